"""The Pareto front of cost against one risk."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.errors import NoSolutionError
from kelvolt.run import Run
from kelvolt.twostage.risks.term import Term
from kelvolt.twostage.solver import InfeasibleError, Solver

_GAP = 1e-11  # of each solve: well below the least corner
# A corner closer than this share of the cost to the line through its neighbours is rounding.
_CORNER = 1e-9
_TILT = 1e-7  # of the mean slope: on a flat stretch, this weight on the risk finds its safest end


class Point(NamedTuple):
    risk: float
    cost: float
    x: Floats


def exact_front(
    solver: Solver, term: Term, low: float, high: float, run: Run
) -> tuple[list[Point], bool]:
    """Every corner of a convex front between two risks, and whether the search was finished.

    Weighing the risk by the slope between two known points finds the point furthest below the line
    that joins them. If there is none, that line is part of the front. So no region is skipped,
    however narrow, and no optimum needs to be unique.
    """
    riskiest = point_at(solver, term, high, _GAP)
    safest = safest_point(solver, term, low, _GAP)
    if safest.risk >= riskiest.risk:
        return [safest], True
    size = max(abs(safest.cost), abs(riskiest.cost))
    done, waiting, complete = [safest], [riskiest], True
    while waiting and not run.stopped:
        left, right = done[-1], waiting[-1]
        weight = max((left.cost - right.cost) / (right.risk - left.risk), 0.0)
        try:
            middle = point_at(
                solver, term, right.risk, _GAP, weight or size / (right.risk - left.risk) * _TILT
            )
        except NoSolutionError:
            middle, complete = right, False
        below = left.cost - middle.cost + weight * (left.risk - middle.risk)
        flat = weight == 0 and below > -_CORNER * size
        if (
            below > _CORNER * size or flat
        ) and left.risk < middle.risk < right.risk - _CORNER * abs(right.risk):
            waiting.append(middle)
        else:
            done.append(waiting.pop())
    return undominated(_corners(done + waiting[::-1], size)), complete and not run.stopped


def sampled_front(
    point: Callable[[float], Point], limits: Iterable[float], run: Run
) -> list[Point]:
    """The cheapest design under each of some limits, for a front that is not convex."""
    points = []
    for limit in limits:
        try:
            points.append(point(limit))
        except NoSolutionError:
            if run.stopped:
                break
    return undominated(sorted(points, key=lambda found: found[:2]))


def point_at(solver: Solver, term: Term, limit: float, gap: float, weight: float = 0.0) -> Point:
    term.limit, term.weight = limit, weight
    x = solver.minimize(gap).x
    others = sum(t.weight * t.value(x) for t in solver.terms if t.weight and t is not term)
    return Point(term.value(x), solver.prices[0] + solver.prices[1:] @ x + others, x)


def safest_point(solver: Solver, term: Term, low: float, gap: float) -> Point:
    """The cheapest design at a risk of ``low``, or else at the least risk there is."""
    if low > -math.inf:
        with contextlib.suppress(InfeasibleError):
            return point_at(solver, term, low, gap)
    weights = [other.weight for other in solver.terms]
    for other in solver.terms:
        other.weight = float(other is term)
    term.limit = math.inf
    least = term.value(solver.minimize(gap, price_weight=0.0).x)
    for other, weight in zip(solver.terms, weights, strict=True):
        other.weight = weight
    return point_at(solver, term, least + _CORNER * abs(least), gap)


def undominated(points: list[Point]) -> list[Point]:
    """Of points in order of rising risk, those that are cheaper than every safer one."""
    kept = points[:1]
    for point in points[1:]:
        if point.cost < kept[-1].cost - _CORNER * abs(kept[-1].cost):
            kept.append(point)
    return kept


def _corners(points: list[Point], size: float) -> list[Point]:
    """A tie may have given a point inside a straight piece."""
    kept = points[:1]
    for point, after in itertools.pairwise(points[1:]):
        line = np.interp(point.risk, [kept[-1].risk, after.risk], [kept[-1].cost, after.cost])
        if line - point.cost > 1e-3 * _CORNER * size:
            kept.append(point)
    return kept + points[1:][-1:]
