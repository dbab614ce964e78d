"""How fast a grid's losses can grow, from its samples to any other day of their support.

A Lipschitz bound on the worst mean needs no more than that. A full line in a loop can make a MW
worth several, so the constants of a grid with no full line must be checked at each design.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.errors import InputError
from kelvolt.risk.reweighting import wasserstein_on_hull
from kelvolt.run import Run
from kelvolt.sizing.grid.model import Built, GridModel, circuit_flows
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.regions import find_regions
from kelvolt.twostage.risks.term import Term

_MOST_SOURCES = 9  # in one period; each doubles the LPs of the proof for extreme days
_STORE_ROUNDS = 5  # in which the worth of stored energy must settle
_MOST_ENUMERATED = 6  # uncertain numbers, up to which a normal day's pieces are all listed
_MOST_CORNERS = 600  # of their regions: the work grows with the cube of this
_UNSERVED = 1e3  # times the dirtiest rate: a MWh that emits more than this counts as not served
_PROBED_ENTRIES, _LEAST_PROBES = 200_000, 12  # more probes meet steeper days, and take longer
_ROUNDING = 1e-7  # of a period's load, or of a loss


class Growth(NamedTuple):
    """The constant that a design needs, and where that is proven: nowhere, if ``support`` is ""."""

    constant: float
    support: str


def shedding_growth(model: GridModel, term: Term, x: Floats) -> Growth:
    """On extreme days, for every output from 0 to 1 and every load.

    More load can be shed, and more output dumped, so only lost supply can cost over a MW per MW.
    Let each store keep its sample's schedule, except that charging may be cut at the price of the
    discharge that this loses later. The periods are then apart. In each, shedding is convex in the
    supplies that are lost, so it is enough to lose each one wholly or not at all.
    """
    network, store, built = model.network, model.store, model.built(x)
    everywhere = "every output and load"
    if not len(network.loops) and (network.units["p_max_mw"] >= 0).all():
        return Growth(0.0, everywhere)
    term.oracle.at(x)
    stage = term.risk.stage
    days = dict(stage._own.named(np.array([answer.operation for answer in term.oracle.answers])))
    series, sites = (
        _by_period(stage._samples.reshape(-1, *stage.uncertain.shape)),
        network.at(network.stores),
    )
    charge, discharge = (np.maximum(_by_period(days[name]), 0) for name in ("charge", "discharge"))
    shed = _by_period(days["shed"]).sum(1)
    per_unit = network.at(network.renewables) @ (built.renewables[:, None] * network.output)
    per_unit += network.wind + np.maximum(-network.load, 0)
    steady = network.at(network.units) @ (built.kept * network.units["p_max_mw"].to_numpy())
    # The sources are the series that supply something, and then the stores.
    feeds, amounts = np.hstack([per_unit[:, :-1], sites]), np.hstack([series[:, :-1], discharge])
    load = series @ np.maximum(network.load, 0).T
    noise = _ROUNDING * load.sum(1).max()
    active = amounts * feeds.sum(0) > noise
    complete = bool(active.sum(1).max() <= _MOST_SOURCES)
    period, lost = _corners(active)
    supply = steady + per_unit[:, -1] + (amounts[period] * ~lost) @ feeds.T
    points = np.stack([supply, load[period], charge[period] @ sites.T], 1)
    gone, count = amounts[period] * lost, series.shape[1] - 1
    distance, undelivered = gone[:, :count].sum(1), gone[:, count:].sum(1)

    worth, stores_only = 1.0, distance == 0  # of a MWh that is not discharged
    for _ in range(_STORE_ROUNDS):
        price = worth * store.charging * store.discharging
        rise = (
            _least_shed(model, built, points[stores_only], price, term) - shed[period][stores_only]
        )
        needed = ((rise - noise) / undelivered[stores_only]).max(initial=0)
        if needed <= worth or needed == math.inf:
            break
        worth = 1.02 * needed
    rest = ~stores_only
    rise = _least_shed(model, built, points[rest], price, term) - shed[period][rest]
    slopes = store.hours * (rise - noise - worth * undelivered[rest]) / distance[rest]
    proven = complete and needed * store.charging * store.discharging <= price
    finite = np.isfinite(slopes)
    return Growth(slopes[finite].max(initial=0), everywhere if proven and finite.all() else "")


def emission_growth(model: GridModel, term: Term, x: Floats) -> Growth:
    """On normal days. They shed nothing, so their loss is only finite on days that can be served.

    All of those are covered on a simple or a small grid. Otherwise the proof is for the samples'
    convex hull, the support of (5.20) in Xie (2022), and days beyond it are only probed.
    """
    network, built, served = model.network, model.built(x), "every day that can be served"
    stores = np.count_nonzero(np.minimum(built.power, built.energy))
    ramps = len(model.slow_units()) > 0
    if not term.constant(x) or not (len(network.loops) or ramps or stores > 1):
        # A MWh then comes from one unit, through the store at most once.
        return Growth(0.0, served)
    periods = network.values.shape[2] if stores or ramps else 1
    if (steepest := _steepest_piece(model, x, periods, term.oracle.run)) is not None:
        return Growth(steepest, served)
    probed, losses = _probed_growth(model, term, x), term.oracle.at(x)[0]
    try:
        weights = wasserstein_on_hull(term.risk.stage._samples, term.risk.radius)(losses)
    except InputError:  # too many samples
        return Growth(probed, "")
    rise = weights @ losses - losses.mean() - _ROUNDING * losses.max()
    return Growth(max(probed, rise / term.risk.radius), "the convex hull of the samples")


def _by_period(values: Floats) -> Floats:
    """From (day, component, period) to (period of any day, component)."""
    return np.moveaxis(values, 1, 2).reshape(len(values) * values.shape[2], values.shape[1])


def _corners(active: Bools) -> tuple[Ints, Bools]:
    """For each period, every set of its sources; or only each one, where there are too many."""
    periods, sets = [], []
    for period, row in enumerate(active):
        count = int(row.sum())
        subsets = (
            np.arange(1, 2**count)[:, None] >> np.arange(count) & 1
            if count <= _MOST_SOURCES
            else np.eye(count)
        )
        sets.append(np.zeros((len(subsets), len(row)), bool))
        sets[-1][:, row] = subsets
        periods.append(np.full(len(subsets), period))
    return np.concatenate(periods), np.concatenate(sets)


def _least_shed(model: GridModel, built: Built, points: Floats, price: float, term: Term) -> Floats:
    """Of single periods, each given as the supply, load and charging at each bus."""
    if not len(points):
        return np.empty(0)
    network, problem = model.network, TwoStageProblem()
    circuits = np.ones(len(network.limit))
    circuits[network.expandable] += built.circuits
    stage = problem.stage(points)
    supply, load, charge = stage.uncertain
    shed, cut = (stage.decide(name, len(network.load)) for name in ("shed", "cut"))
    exports = network.leaving * circuits @ circuit_flows(stage, network, 1)[:, 0]
    stage.require(shed <= load, cut <= charge, supply + shed + cut >= load + charge + exports)
    stage.minimize(shed.sum() + price * cut.sum())
    recourse = Recourse(stage._form(), term.oracle.run, once=True)
    return np.array([answer.loss for answer in recourse.solve_all(np.empty(0), stage._samples)])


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
            if distance > 1e3 * _ROUNDING * size:
                fastest = max(fastest, (loss - losses[day] - _ROUNDING * loss) / distance)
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
        share *= at_start / (at_start - here) * (1 - _ROUNDING) if here > 0 else 0
    return 0.0, 0.0
