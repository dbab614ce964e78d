"""How fast a grid's emissions can grow, from its samples to any other normal day.

A Lipschitz bound on the worst mean needs no more than that. A full line in a loop can make a MW
worth several, so the constant of a grid with no full line must be checked at each design.
"""

import itertools
import math

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.errors import InputError
from kelvolt.risk.reweighting import wasserstein_on_hull
from kelvolt.run import Run
from kelvolt.sizing.grid.headroom import Headroom
from kelvolt.sizing.grid.model import HULL, ROUNDING, SERVED, GridModel, Growth
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.regions import find_regions
from kelvolt.twostage.risks.term import Term

_MOST_ENUMERATED = 6  # uncertain numbers, up to which a normal day's pieces are all listed
_MOST_CORNERS = 600  # of their regions: the work grows with the cube of this
_UNSERVED = 1e3  # times the dirtiest rate: a MWh that emits more than this counts as not served
_PROBED_ENTRIES, _LEAST_PROBES = 200_000, 12  # more probes meet steeper days, and take longer


def emission_growth(model: GridModel, term: Term, x: Floats, headroom: Headroom | None) -> Growth:
    """Normal days shed nothing, so their loss is only finite on days that can be served.

    A simple or a small grid gets its steepest slope on those. Any other gets a looser bound for
    them from its ``headroom``. Without that, the bound is for the samples' convex hull, the support
    of (5.20) in Xie (2022), and days beyond it are only probed.
    """
    network, built = model.network, model.built(x)
    stores = np.count_nonzero(np.minimum(built.power, built.energy))
    ramps = len(model.slow_units()) > 0
    if not term.constant(x) or not (len(network.loops) or ramps or stores > 1):
        # A MWh then comes from one unit, through the store at most once.
        return Growth(0.0, SERVED)
    periods = network.values.shape[2] if stores or ramps else 1
    if (steepest := _steepest_piece(model, x, periods, term.oracle.run)) is not None:
        limit = f"at under {_UNSERVED:g} times the dirtiest unit's rate for one more MWh"
        return Growth(steepest, f"{SERVED} {limit}")
    if headroom:
        return headroom.growth(model, term, x, bool(stores))
    probed, losses = _probed_growth(model, term, x), term.oracle.at(x)[0]
    try:
        weights = wasserstein_on_hull(term.risk.stage._samples, term.risk.radius)(losses)
    except InputError:  # too many samples
        return Growth(probed, "")
    rise = weights @ losses - losses.mean() - ROUNDING * losses.max()
    return Growth(max(probed, rise / term.risk.radius), HULL, of_mean=True)


def _steepest_piece(model: GridModel, x: Floats, periods: int, run: Run) -> float | None:
    """The steepest slope on any day that can be served, or None if the pieces are too many."""
    network, built = model.network, model.built(x)
    values = network.values[:1, :, :periods]
    if values[0, :-1].size > _MOST_ENUMERATED or (network.load[:, :-1] < 0).any():
        return None
    # No load beyond all that could be supplied is served.
    outputs = network.output.any(0) | network.wind.any(0)
    most = np.where(outputs, network.unit, 1.0)
    supply = (built.renewables @ network.output + network.wind.sum(0)) @ most + built.power.sum()
    supply += network.units["p_max_mw"].clip(lower=0).sum() - network.load[:, -1].clip(max=0).sum()
    demand = network.load.sum(0)
    most = np.divide(supply, demand, out=most, where=~outputs & (demand > 0))
    low, high = np.zeros_like(values[0]), np.maximum(most[:, None], values[0])
    low[-1] = high[-1] = 1
    twin = GridModel(network, model.store)
    price = _UNSERVED * network.units["emissions_t_per_mwh"].max()
    recourse = Recourse(twin.day(values, False, shed_price=price)._form(), run)
    box = (np.r_[x, low.ravel()], np.r_[x, high.ravel()])
    try:
        regions = find_regions(recourse, *box, np.empty(0), [], _MOST_CORNERS)
    except InputError:  # some day has no flows at all
        return None
    if not regions.complete:
        return None
    centres = np.array([corners.mean(0)[len(x) :] for corners in regions.corners])
    answers = Recourse(twin.day(values, False)._form(), run, once=True).solve_all(x, centres)
    losses = [answer.loss for answer in answers]
    return float(np.abs(regions.slopes[np.isfinite(losses), len(x) :]).max(initial=0))


def _probed_growth(model: GridModel, term: Term, x: Floats) -> float:
    """The fastest growth met on the way from samples to the edge of what can be served.

    In one period, some outputs fall to 0 and then the loads rise. The heaviest periods go first.
    """
    network, stage, losses = model.network, term.risk.stage, term.oracle.at(x)[0]
    samples = stage._samples.reshape(-1, *stage.uncertain.shape)
    recourse = Recourse(term.oracle.recourse.form, term.oracle.run, once=True)
    supplied = model.built(x).renewables @ network.output + network.wind.sum(0)
    outputs, loads = (np.flatnonzero(mw[:-1] > 0) for mw in (supplied, network.load.sum(0)))
    falls = list(dict.fromkeys([(), *((j,) for j in outputs), tuple(outputs)]))
    heaviest = np.argsort(-(network.load.sum(0) @ samples), axis=None, kind="stable")
    count = max(_PROBED_ENTRIES // recourse.form.matrix.nnz, _LEAST_PROBES)
    fastest, size = 0.0, float(samples.max())
    for place, fall in itertools.islice(itertools.product(heaviest, falls), count):
        day, period = divmod(int(place), samples.shape[2])
        dark = samples[day].copy()
        dark[list(fall), period] = 0
        heavy = dark.copy()
        heavy[loads, period] += 10 * samples[:, loads].max((0, 2))
        for start, end in ((samples[day], dark), (dark, heavy)):
            share, loss = _edge(recourse, x, start.ravel(), end.ravel())
            distance = np.abs(start + share * (end - start) - samples[day]).sum()
            if distance > 1e3 * ROUNDING * size:
                fastest = max(fastest, (loss - losses[day] - ROUNDING * loss) / distance)
            if share < 1:
                break
    return fastest


def _edge(recourse: Recourse, x: Floats, start: Floats, end: Floats) -> tuple[float, float]:
    """How far along a line days can be served, and the loss there. Each day that cannot gives a
    cut, whose root is the next try."""
    share, form = 1.0, recourse.form
    while share > 0:
        monomials = form.monomials(x, start + share * (end - start))
        answer = recourse.solve(monomials)
        if answer.loss < math.inf:
            return share, answer.loss
        here = float(answer.piece @ monomials)
        at_start = min(float(answer.piece @ form.monomials(x, start)), 0.0)
        share *= at_start / (at_start - here) * (1 - ROUNDING) if here > 0 else 0
    return 0.0, 0.0
