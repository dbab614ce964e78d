"""Size a grid again and again, until its Lipschitz constants are proven at its own design."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from kelvolt.arrays import Floats
from kelvolt.errors import NoSolutionError
from kelvolt.run import Run
from kelvolt.sizing.grid.headroom import Headroom
from kelvolt.sizing.grid.model import HULL, GridModel, Growth
from kelvolt.sizing.grid.shedding import shedding_growth
from kelvolt.sizing.grid.slopes import emission_growth
from kelvolt.sizing.sizer import Design
from kelvolt.twostage.recourse import Stopped
from kelvolt.twostage.risks.term import Term

# A constant that proves too small is raised this far beyond the need, at each try. More saves
# tries, as the next design may need more again, and makes the design dearer.
_MARGINS = (1e-7, 0.05, 0.05, 0.1, 0.1, 0.25, 0.5)
_BUILDING_TRIES = 4  # of those, in which a design may be asked for more headroom instead
_DAYS = {"shed_mwh": "extreme", "emissions_t": "normal"}
_UNPROVEN = Growth(0.0, "")


def proven_design(
    model: GridModel,
    terms: Mapping[str, Term],
    best: Callable[[], Design],
    gap: float,
    run: Run,
    headroom: Headroom | None,
) -> tuple[Design, bool]:
    """``best`` solves the study with the constants as they stand.

    Also says whether the bound on emissions, if there is one, holds for all days that are served.
    """
    design = best()
    if not terms:
        return design, True
    growths: dict[str, Callable[[GridModel, Term, Floats], Growth]]
    growths = {
        "emissions_t": partial(emission_growth, headroom=headroom),
        "shed_mwh": shedding_growth,
    }
    proofs: dict[str, Growth] = {}
    with contextlib.suppress(Stopped):
        for tries, margin in enumerate((*_MARGINS, None)):
            proofs = {}
            # The proof for extreme days waits for a design that may stay.
            for name in sorted(terms):
                growth = growths[name](model, terms[name], design.x)
                if growth.constant > (constant := terms[name].constant(design.x)) * (1 + 1e-9):
                    break
                proofs[name] = growth
            if len(proofs) == len(terms) or not constant or margin is None or run.stopped:
                break
            margin = max(margin, min(10 * gap, _MARGINS[1]))  # a loose gap wanders more
            term, earlier = terms[name], terms[name].slope_bounds
            needed = growth.constant
            if growth.extra and tries < _BUILDING_TRIES:
                term.extra += growth.extra
                needed = growth.with_extra
            term.bound_steepness(max(needed / constant * (1 + margin), 1.0))
            try:
                design = best()
            except NoSolutionError:
                # A loose bound on the mean may be all that leaves no design.
                loose = headroom and proofs.get("emissions_t", growth).of_mean
                if not (run.stopped or loose):
                    raise
                term.slope_bounds, proofs = earlier, {}  # the last design stands, unproven
                design.solver.release()
                break
    found = {name: proofs.get(name, _UNPROVEN) for name in terms}
    constants = {name: term.constant(design.x) for name, term in terms.items()}
    design = replace(
        design,
        exactness=design.exactness if all(g.support for g in found.values()) else "approximate",
        notes=tuple(_note(_DAYS[name], constants[name], found[name]) for name in terms),
        details=design.details | {"lipschitz": constants},
    )
    return design, "emissions_t" not in found or found["emissions_t"].support not in ("", HULL)


def _note(days: str, constant: float, growth: Growth) -> str:
    start = f"On {days} days the Lipschitz constant is {constant:,.4g}."
    if not growth.support:
        return f"{start} It could not be proven."
    if growth.of_mean:
        start += " Times the radius, it is proven to bound the rise of the mean"
        return f"{start} over {growth.support}."
    return f"{start} It is proven from each sample to {growth.support}."
