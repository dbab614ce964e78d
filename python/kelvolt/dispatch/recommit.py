"""Other commitments to try, from what a search of the real network has learnt.

The first commitment is chosen on the aggregated network, which needs next to no pumping and shifts
heat far more freely than pipes do. Where the schedule then costs more than that network foretold,
units are committed again:

- for the heat and the pumping that the search arrived at,
- for a network that shifts no heat at all,
- and, among few choices, for the aggregated network without the commitments already tried.

The aggregated cost of a commitment bounds its real one, so only those that could pay are searched.
"""

import copy
from collections.abc import Iterator

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.dispatch.bound import add_heat_led_rule
from kelvolt.dispatch.output.tables import series_of
from kelvolt.dispatch.problem import Problem
from kelvolt.lp import Solution
from kelvolt.power import PowerModel
from kelvolt.power.model import TYPICAL_COST
from kelvolt.power.search import FEW_CHOICES, commit

# For 1 MW away from a wanted heat, in the LP's unit of cost.
DEPARTURE_PRICE = 5 * TYPICAL_COST
# A saving below this share of the turnover is not worth another search, unless the gap is tighter.
_WORTHWHILE = 1e-3
# The most commitments to search after the first: with few choices, and with many.
_MOST_SEARCHES = 8, 2
# With no more choices than this, the next best on the aggregated network are tried in turn.
_COUNTABLE_CHOICES = 24


def other_commitments(problem: Problem, model: PowerModel) -> Iterator[tuple[PowerModel, Solution]]:
    """Copies of ``model``, which has the aggregated network, each solved with a new commitment.

    The caller searches each before it asks for the next.
    """
    choices = model.choices.commitment
    tried = [choices.nearest(problem.relaxed.x)]
    few = len(choices) <= FEW_CHOICES
    foretold = problem.relaxed.objective
    margin = max(problem.options.gap, _WORTHWHILE * (not few)) * model.turnover(problem.relaxed)

    def may_pay(cost: float) -> bool:
        return problem.best is None or cost < problem.best.cost - margin

    def proposals() -> Iterator[Floats | None]:
        asked: Floats = np.empty(0)
        while (needs := _needs(problem)) is not None and not np.array_equal(needs, asked):
            asked = needs
            yield _for_needs(problem, model, needs)
        if few or problem.best is None:
            yield _for_level_heat(problem, model)
        for _ in range(_MOST_SEARCHES[0] * (len(choices) <= _COUNTABLE_CHOICES)):
            on, cost = _next_best(problem, model, tried)
            if on is None or not may_pay(cost):
                break
            yield on
        if (needs := _needs(problem)) is not None and not np.array_equal(needs, asked):
            yield _for_needs(problem, model, needs)

    def worth_going_on() -> bool:
        left = len(tried) <= _MOST_SEARCHES[not few] and not problem.run.stopped
        return left and may_pay(foretold) and not problem.closed

    for on in proposals() if worth_going_on() else ():
        if on is not None and not any(np.array_equal(on, other) for other in tried):
            tried.append(on)
            fixed = copy.deepcopy(model)
            choices.fix(fixed.lp, on)
            with problem.run.phase("commitment"):
                solution = fixed.solve(problem.run)
            if solution.optimal and may_pay(solution.objective):
                yield fixed, solution
        if not worth_going_on():
            return


def _needs(problem: Problem) -> Floats | None:
    """The heat and the pump power of each plant in the best schedule, or in the failed search."""
    if problem.best is None:
        return np.array(problem.search_needs) if problem.search_needs else None
    table, periods = problem.best.tables["heat_sources"], problem.case.periods
    series = [series_of(table, column, periods) for column in ("heat_mw", "pump_mw")]
    return np.array(series)[:, problem.open_network.plants]


def _chosen(problem: Problem, model: PowerModel) -> tuple[Floats | None, float]:
    with problem.run.phase("commitment"):
        model, solution = commit(model, problem.run, problem.options.gap)
    on = model.choices.commitment.nearest(solution.x) if solution.feasible else None
    return on, solution.objective


def _for_needs(problem: Problem, model: PowerModel, needs: Floats) -> Floats | None:
    model, plants, (heat, pump) = copy.deepcopy(model), problem.open_network.plants, needs
    lp = model.lp
    lp.set_bounds(model.pump[plants], pump.clip(0), pump.clip(0))
    rows = lp.add_rows("heat as drawn", heat.shape, [(1, model.heat[plants])], heat, heat)
    lp.add_slack(rows.ravel(), DEPARTURE_PRICE * lp.cost_unit)
    return _chosen(problem, model)[0]


def _for_level_heat(problem: Problem, model: PowerModel) -> Floats | None:
    model = copy.deepcopy(model)
    rows = add_heat_led_rule(model, problem.open_network)
    model.lp.add_slack(rows, DEPARTURE_PRICE * model.lp.cost_unit)
    return _chosen(problem, model)[0]


def _next_best(
    problem: Problem, model: PowerModel, tried: list[Floats]
) -> tuple[Floats | None, float]:
    model = copy.deepcopy(model)
    for on in tried:
        terms = [(1 - 2 * on, model.choices.commitment.columns)]
        model.lp.add_rows("another commitment", (), terms, lower=1 - on.sum())
    return _chosen(problem, model)
