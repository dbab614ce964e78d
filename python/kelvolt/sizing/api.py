"""``kelvolt.size``: from a study to an audited design."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from kelvolt.arrays import Bools
from kelvolt.case.io.results import refuse_other_result
from kelvolt.case.io.storage import PathLike
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.options import Options, choice_fault
from kelvolt.run import Progress, Run
from kelvolt.sizing.audit import audit_design
from kelvolt.sizing.diagnosis import explain
from kelvolt.sizing.examples import example_study
from kelvolt.sizing.grid.sizer import Grid
from kelvolt.sizing.microgrid import Microgrid
from kelvolt.sizing.pieces import curtailment_pieces
from kelvolt.sizing.plant import Plant
from kelvolt.sizing.result import Item, SizingResult
from kelvolt.sizing.schema import KINDS, METHODS
from kelvolt.sizing.scoring import Choice, Columns, broken_limits, choose_radius, risk_rows
from kelvolt.sizing.scoring import cross_validate as cross_validated
from kelvolt.sizing.sizer import Plan, Sizer
from kelvolt.sizing.study import Study, read_study
from kelvolt.twostage.solver import Algorithm, InfeasibleError

_SIZERS: dict[str, type[Sizer]] = {"microgrid": Microgrid, "plant": Plant, "grid": Grid}
_TUNING_TIME = 0.7  # the share of a time limit that may go into choosing the radius
_UNTUNED = ("sp", "ro", "search")


def size(
    study: Study | PathLike | None = None,
    *,
    method: str | None = None,
    radius: float | Literal["auto"] | None = None,
    algorithm: Algorithm = "decomposition",
    gap: float | None = None,
    front: bool = False,
    cross_validate: bool = False,
    budget: float | None = None,
    pieces: bool = False,
    time_limit: float | None = None,
    threads: int | None = None,
    out: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> SizingResult:
    """Find the cheapest design that keeps a study's risks, with a lower bound on its cost.

    Args:
        study: A study or its path. By default, the example microgrid.
        method, radius: Replace the study's own. "auto" picks the radius by cross-validation.
        algorithm: "single-lp" solves all samples as one program, as a slow reference.
        gap: Stop this close to the bound. By default 0.5 % for a grid, and 1e-8 otherwise.
        front: Also find the Pareto front of cost against risk.
        cross_validate: Estimate the real risk that way if the study holds no samples out.
        budget: For a grid, seek the least emissions that this investment can buy, in place of the
            study's limit on them.
        pieces: For a plant, also find its curtailment as the greatest of affine pieces.
        time_limit: In seconds. At the limit or Ctrl-C, the best design so far is returned.
        threads: By default, all cores.
        out: A folder, or an .xlsx file, to save the result to.
        progress: Called as the cost and the bound improve.

    Raises:
        InputError: For an option that cannot be used.
        NoSolutionError: If no design keeps the risks, or none was found in time.
    """
    study = example_study() if study is None else study
    study = read_study(study) if isinstance(study, str | os.PathLike) else study
    if not isinstance(study, Study):
        raise InputError(Fault("size takes a Study", "Read one with kelvolt.read_study"))
    if out is not None:
        refuse_other_result(out, KINDS)
    limit = float(time_limit) if isinstance(time_limit, Real) and time_limit < math.inf else None
    run = Run(limit, progress)
    sizer = _SIZERS[study.kind](study)
    plan = _plan(sizer, method, radius, algorithm, gap, time_limit, threads)
    plan = replace(plan, budget=_budget(sizer, budget))
    if pieces and not (isinstance(sizer, Plant) and sizer.cycles):
        remedy = "Give a plant study with storage.simultaneous = true"
        raise InputError(Fault("only a convex loss of curtailment has pieces", remedy))
    if front:
        sizer.front_range(plan)  # refuses a front that cannot be had, before any work
    chosen, held_out = ~sizer.samples.held_out, sizer.samples.held_out
    notes, unseen = [str(warning) for warning in study.warnings], None
    with run.catching_interrupt():
        if radius == "auto":
            with run.phase("choosing the radius"):
                found = _tuned(sizer, chosen, plan, run)
            plan, unseen = replace(plan, radius=found.radius), found.columns
            notes += found.notes
        with run.phase("sizing"), _explained(sizer, chosen, plan, run):
            design = sizer.design(chosen, plan, run)
        with run.phase("audit"):
            seen, items = sizer.operate(design.x, chosen, plan), sizer.items(design.x)
            audit = audit_design(study, items, seen, sizer.claim(design, plan))
        with run.phase("scoring"), _optional(notes, "cross-validation"):
            if held_out.any():
                unseen = sizer.operate(design.x, held_out, plan).columns
            elif cross_validate and unseen is None:
                unseen = cross_validated(sizer, chosen, plan, run)
        tables = _tables(sizer, items, seen.columns, unseen)
        details = {"passes": design.solver.passes, "phases": run.phases, **design.details}
        if seen.renewable_share is not None:
            details["renewable_share"] = seen.renewable_share
        if front:
            with run.phase("front"), _optional(notes, "the front"):
                points, exact = sizer.front(chosen, plan, run)
                tables |= sizer.front_tables(points, chosen, plan)
                details |= {"front_risk": sizer.front_risk(plan), "front_exact": exact}
        if pieces and isinstance(sizer, Plant):
            with run.phase("pieces"), _optional(notes, "the pieces"):
                tables["pieces"], details["pieces"] = curtailment_pieces(sizer, design.x, run)
    notes += [*design.notes, *sizer.notes(design, chosen)]
    if run.stopped:
        notes.append("The run was stopped early; this is the best that was found by then.")
    if design.exactness == "lower bound":
        notes.append("Pieces of the loss may be missing, so the design may be too small.")
    notes += broken_limits(sizer, plan, seen.columns, unseen) if unseen else []
    basis = "held-out samples" if held_out.any() else "cross-validation"
    result = SizingResult(
        kind=study.kind,
        name=study.name,
        status="optimal" if design.finished else "feasible",
        cost=float(design.cost),
        lower_bound=max(float(design.bound), 0.0),
        exactness=design.exactness,
        design=sizer.sizes(design.x),
        risks=risk_rows(sizer, plan, seen.columns, unseen, basis),
        options=vars(plan) | {"radius_auto": radius == "auto", "time_limit": limit},
        audit=audit,
        notes=notes,
        details=details | {"interrupted": run.interrupted},
        seconds=run.seconds,
        _columns=tables,
    )
    if out is not None:
        result.save(out)
    return result


def refuse_unusable(study: Study) -> None:
    """Raise what ``size`` would for the study's own settings, without solving it."""
    sizer = _SIZERS[study.kind](study)
    plan = _plan(sizer, None, None, "decomposition", None, None, None)
    sizer.state(~sizer.samples.held_out, replace(plan, budget=_budget(sizer, None)), None)


def _plan(
    sizer: Sizer,
    method: str | None,
    radius: Any,
    algorithm: Algorithm,
    gap: float | None,
    time_limit: float | None,
    threads: int | None,
) -> Plan:
    settings = sizer.settings
    method = settings["method"] if method is None else method
    faults = [
        choice_fault("method", method, METHODS[settings["kind"]]),
        choice_fault("algorithm", algorithm, get_args(Algorithm)),
    ]
    if radius == "auto" and method in _UNTUNED:
        faults.append(Fault(f"the method {method} has no radius to choose", "Use dro-lipschitz"))
    radius = settings["radius"] if radius is None or radius == "auto" else radius
    gap = sizer.default_gap if gap is None else gap
    try:
        Options(radius=radius, gap=gap, time_limit=time_limit, threads=threads)
    except InputError as error:
        faults += error.faults
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    radius = 0.0 if method in _UNTUNED else float(radius)
    return Plan(method, radius, algorithm, float(gap), threads and int(threads))


def _budget(sizer: Sizer, budget: Any) -> float | None:
    budget = sizer.settings.get("limits.budget", math.inf) if budget is None else budget
    if not isinstance(budget, Real) or not float(budget) >= 0:
        raise InputError(Fault(f"the option budget cannot be {budget!r}", "Give a number from 0"))
    if budget == math.inf:
        return None
    if not isinstance(sizer, Grid) or (sizer.samples.extreme | sizer.samples.held_out).all():
        problem = "a budget buys lower emissions, which only a grid's normal days have"
        raise InputError(Fault(problem, "Leave it out, and use front to see what less risk costs"))
    return float(budget)


def _tuned(sizer: Sizer, chosen: Bools, plan: Plan, run: Run) -> Choice:
    try:
        return choose_radius(sizer, chosen, plan, run.part(_TUNING_TIME))
    except NoSolutionError:
        with _explained(sizer, chosen, plan.on_samples, run):
            sizer.design(chosen, plan.on_samples, run.part())
        raise


@contextmanager
def _explained(sizer: Sizer, chosen: Bools, plan: Plan, run: Run) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise explain(sizer, chosen, plan, run, error) from None


def _tables(
    sizer: Sizer, items: list[Item], seen: Columns, unseen: Columns | None
) -> dict[str, Any]:
    held_out = sizer.samples.held_out
    losses = {"sample": sizer.samples.ids, "split": np.where(held_out, "test", "train")}
    for name, values in seen.items():
        losses[name] = np.empty(len(held_out))
        losses[name][~held_out] = values
        losses[name][held_out] = unseen[name] if unseen and held_out.any() else np.nan
    design = {name: [item[k] for item in items] for k, name in enumerate(Item._fields)}
    return {"design": design, "losses": losses}


@contextmanager
def _optional(notes: list[str], what: str) -> Iterator[None]:
    """An extra that fails must not cost the design."""
    try:
        yield
    except NoSolutionError as error:
        notes.append(f"There is no result for {what}: {error.reason}.")
