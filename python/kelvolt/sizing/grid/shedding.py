"""How fast a grid's shedding can grow, from its extreme days to any output and any load.

More load can be shed, and more output dumped, so only lost supply can cost over a MW per MW. Let
each store keep its sample's schedule, except that charging may be cut at the price of the discharge
that this loses later. The periods are then apart. In each, shedding is convex in the supplies that
are lost, so it is enough to lose each *source* wholly or not at all.

A branch and bound goes through those sets. Shedding only rises as more is lost, so losing some
sources and any of some others sheds at most what losing them all does. Cut short, the search still
gives a bound, which is too steep by at most the number of sources in a period.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.sizing.grid.model import (
    ROUNDING,
    GridModel,
    Growth,
    by_period,
    circuit_flows,
    operations,
)
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.risks.term import Term

_EVERYWHERE = "every output and load"
_MOST_BRANCHES = 10_000  # each is an LP of one period; more give a tighter bound with many sources
_STORE_ROUNDS = 5  # in which the worth of stored energy must settle


class _Sets(NamedTuple):
    """All sets of one period's sources that hold ``lost`` and any of ``open``, largest first."""

    period: int
    lost: Ints
    open: Ints
    rise: float  # in shedding, with all of them lost


def shedding_growth(model: GridModel, term: Term, x: Floats) -> Growth:
    network, store = model.network, model.store
    if not len(network.loops) and (network.units["p_max_mw"] >= 0).all():
        return Growth(0.0, _EVERYWHERE)
    periods, worth = _Periods(model, term, x), 1.0  # of a MWh that is not discharged

    def stored(sets: _Sets) -> float:
        distance, undelivered = periods.gone(sets)
        return -math.inf if distance else sets.rise / undelivered

    def slope(sets: _Sets) -> float:
        distance, undelivered = periods.gone(sets)
        return store.hours * (sets.rise - worth * undelivered) / distance if distance else -math.inf

    for _ in range(_STORE_ROUNDS):
        periods.price_cuts(worth * store.charging * store.discharging)
        needed, remaining = periods.greatest(stored, periods.roots(worth), worth)
        if needed <= worth:
            steepest = periods.greatest(slope, remaining, term.constant(x))[0]
            return Growth(steepest, _EVERYWHERE) if steepest < math.inf else Growth(0.0, "")
        if needed == math.inf:
            break
        worth = 1.02 * needed
    return Growth(0.0, "")


class _Periods:
    """Each period of each sample. Its sources are the series that supply, and then the stores."""

    def __init__(self, model: GridModel, term: Term, x: Floats) -> None:
        network, built, stage = model.network, model.built(x), term.risk.stage
        self._model, self._built, self._run = model, built, term.oracle.run
        days, sites = operations(term, x), network.at(network.stores)
        series = by_period(stage._samples.reshape(-1, *stage.uncertain.shape))
        charge, discharge = (by_period(days[name]).clip(0) for name in ("charge", "discharge"))
        per_unit = network.at(network.renewables) @ (built.renewables[:, None] * network.output)
        per_unit += network.wind + np.maximum(-network.load, 0)
        steady = network.at(network.units) @ (built.kept * network.units["p_max_mw"].to_numpy())
        self._feeds = np.hstack([per_unit[:, :-1], sites])
        self._amounts = np.hstack([series[:, :-1], discharge])
        self._is_series = np.arange(self._feeds.shape[1]) < series.shape[1] - 1
        supply = steady + per_unit[:, -1] + self._amounts @ self._feeds.T
        load = series @ np.maximum(network.load, 0).T
        self._points = np.stack([supply, load, charge @ sites.T], 1)
        self._noise = ROUNDING * load.sum(1).max()
        self._shed = by_period(days["shed"]).sum(1)
        self._per_distance = term.constant(x) / model.store.hours

    def price_cuts(self, price: float) -> None:
        """State one period, in which a MW less charging costs this much."""
        network, problem = self._model.network, TwoStageProblem()
        circuits = np.ones(len(network.limit))
        circuits[network.expandable] += self._built.circuits
        stage = problem.stage(self._points)
        supply, load, charge = stage.uncertain
        shed, cut = (stage.decide(name, len(network.load)) for name in ("shed", "cut"))
        exports = network.leaving * circuits @ circuit_flows(stage, network, 1)[:, 0]
        stage.require(shed <= load, cut <= charge, supply + shed + cut >= load + charge + exports)
        stage.minimize(shed.sum() + price * cut.sum())
        self._recourse = Recourse(stage._form(), self._run, once=True)

    def roots(self, worth: float) -> list[_Sets]:
        """Every set, by its period and its largest source."""
        roots = []
        for period, amounts in enumerate(self._amounts):
            active = np.flatnonzero(amounts * self._feeds.sum(0) > self._noise)
            size = amounts * np.where(self._is_series, self._per_distance, worth)
            order = active[np.argsort(-size[active], kind="stable")]
            for place in range(len(order)):
                roots.append(self._solved(period, order[place : place + 1], order[place + 1 :]))
                if roots[-1].rise <= 0:  # so does every set of the smaller ones
                    break
        return roots

    def gone(self, sets: _Sets) -> tuple[float, float]:
        """The distance from the sample, and the MW not discharged, that all these sets reach."""
        amounts, series = self._amounts[sets.period, sets.lost], self._is_series[sets.lost]
        return float(amounts[series].sum()), float(amounts[~series].sum())

    def greatest(
        self, ratio: Callable[[_Sets], float], start: list[_Sets], floor: float
    ) -> tuple[float, list[_Sets]]:
        """A bound on the ratio that is no lower than ``floor``, and the sets as now divided."""
        heap = [(-ratio(sets), number, sets) for number, sets in enumerate(start)]
        heapq.heapify(heap)
        for _ in range(_MOST_BRANCHES):
            if not heap or -heap[0][0] <= floor or not len(heap[0][2].open):
                break
            _, number, (period, lost, (source, *rest), rise) = heap[0]
            others = np.array(rest, int)
            with_it = _Sets(period, np.append(lost, source), others, rise)
            without = self._solved(period, lost, others)
            heapq.heapreplace(heap, (-ratio(with_it), number, with_it))
            heapq.heappush(heap, (-ratio(without), len(heap), without))
        return max(floor, -heap[0][0] if heap else 0.0), [sets for *_, sets in heap]

    def _solved(self, period: int, lost: Ints, others: Ints) -> _Sets:
        point, sources = self._points[period].copy(), np.r_[lost, others]
        point[0] -= self._feeds[:, sources] @ self._amounts[period, sources]
        shed = self._recourse.solve(self._recourse.form.monomials(np.empty(0), point.ravel())).loss
        return _Sets(period, lost, others, shed - self._shed[period] - self._noise)
