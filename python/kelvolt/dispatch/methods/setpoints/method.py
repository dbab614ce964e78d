"""Solves a day whose loads have real substations, and offers its schedule to the audit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.dispatch.audit.replay import heat_tables
from kelvolt.dispatch.methods.setpoints.bound.balance import EnergyBalance
from kelvolt.dispatch.methods.setpoints.commitments import commit_for
from kelvolt.dispatch.methods.setpoints.descent import Outcome, Point
from kelvolt.dispatch.methods.setpoints.diagnosis import (
    conflicts,
    curve_breaches,
    has_curve,
    passed_limits,
)
from kelvolt.dispatch.methods.setpoints.search import Search
from kelvolt.dispatch.methods.setpoints.starts import earlier_start, fresh_starts
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.problem import Problem
from kelvolt.errors import Blocker, NoSolutionError
from kelvolt.heat.setpoints.network import SetPointNetwork, SetPoints
from kelvolt.lp import Solution
from kelvolt.run import Run

# The share of a time limit for exploring, which leaves the rest for the finish and its audit.
_EXPLORING_SHARE = 0.5
# Up to so many set-points and pipes, a second descent with more units running is worth its time.
_FEW_SET_POINTS, _FEW_PIPES = 150, 500
# Two starts that end with violations this alike have met the same obstacle.
_ALIKE = 0.1
# No finish mends a limit that exploring has left passed by so many K.
_HOPELESS = 2.0
# Units are committed so often for the heat that a failed descent drew.
_MOST_RECOMMITS = 3


def add_energy_balance(problem: Problem) -> EnergyBalance:
    """Give the relaxation its rows for the pipes, unless the network's own limits conflict."""
    with problem.run.phase("bound"):
        network = SetPointNetwork(problem.case, problem.relaxation.heat_range()[1])
        if found := conflicts(network, problem.options.load_margin):
            raise NoSolutionError("the heat network's limits conflict", True, found)
        balance = problem.relaxation.tighten(lambda model: EnergyBalance(model, network))
    problem.heat_limits += balance.limits
    return balance


def solve_set_points(problem: Problem, balance: EnergyBalance, start: Result | None) -> None:
    run, operation, network = problem.run, problem.options.operation, balance.network
    balance.release(problem.model.lp)
    made = problem.relaxed.x[problem.model.heat[network.sources]]
    failed: list[Point] = []
    with run.phase("search"):
        search = _search(problem, network, operation)
        recommitted = False
        for outcome in _outcomes(search, earlier_start(network, start), made, run):
            failed += _finish(problem, search, outcome)
            if problem.best or run.stopped:
                break
            if not recommitted and failed and failed[-1].costing.off_plan:
                recommitted = True
                failed += _try_commitments(problem, search, made, failed[-1])
        if run.stopped and not problem.best:
            # Warm water that does not change keeps the limits more often than half a search.
            _, warm, *_ = fresh_starts(network, made)
            if (point := search.start(search.fine, warm)) and search.descent.keeps_limits(point):
                _offer(problem, search, point)
        if problem.best and operation != "usual" and has_curve(problem.case) and not run.stopped:
            _compare_with_curve(problem, search, made)
    problem.details["steps"] = search.descent.steps
    if problem.best and operation != "coordinated":
        problem.notes.append(
            f"The operation '{operation}' is a baseline. The bound is that of free set-points, so "
            "the gap includes what they could save."
        )
    gave_up = failed and not (problem.best or run.stopped or run.interrupted)
    if gave_up and (found := _passed(search, min(failed, key=search.descent.rank))):
        raise NoSolutionError("the search could not keep every limit", False, found)


def _try_commitments(problem: Problem, search: Search, made: Floats, stuck: Point) -> list[Point]:
    """Search with each of some commitments held, and return the points that were rejected."""
    model, run, net = problem.model, problem.run, search.fine.network
    units, failed = model.choices.commitment, [stuck]

    def candidates() -> Iterator[Solution | None]:
        yield problem.relaxed
        # Water sent at a level temperature shifts little heat.
        level = search.fine.at(search.fine.controls.vector(next(fresh_starts(net, made))))
        yield commit_for(model, net, level, run)
        for _ in range(_MOST_RECOMMITS):
            if not problem.best:
                yield commit_for(model, net, failed[-1].reading, run)

    tried: list[Floats] = []
    for solution in filter(None, candidates()) if (units.lower < units.upper).any() else ():
        on = units.nearest(solution.x)
        if not any(np.array_equal(on, other) for other in tried):
            tried.append(on)
            start = next(fresh_starts(net, solution.x[model.heat[net.sources]]))
            if outcome := search.explore_held(start, on, run):
                failed += _finish(problem, search, outcome)
        if run.stopped or problem.closed:
            break
    return failed[1:]


def _passed(search: Search, point: Point) -> list[Blocker]:
    columns = search.descent.plants.model.heat[search.fine.network.sources]
    found = passed_limits(search.fine, point, point.costing.solution.x[columns])
    return _curve_breaches(search, point) + found


def _curve_breaches(search: Search, point: Point) -> list[Blocker]:
    net = search.fine.network
    running = point.reading.points.share[:, : net.periods] > 0
    return curve_breaches(net, running) if search.fine.controls.follows_curve else []


def _outcomes(
    search: Search, earlier: SetPoints | None, made: Floats, run: Run
) -> Iterator[Outcome]:
    """The first few descents, best first, and then one more each time that the caller asks."""
    controls, exploring = search.fine.controls, run.part(_EXPLORING_SHARE)
    fresh = fresh_starts(controls.network, made)
    first = [found] if (found := search.explore(next(fresh), exploring)) else []
    if earlier and not exploring.stopped:
        first += filter(None, [search.explore(earlier, exploring)])
    small = len(controls.moving) <= _FEW_SET_POINTS and len(controls.network.water) <= _FEW_PIPES
    if first and small and not exploring.stopped:
        first += filter(None, [search.explore_longer_runs(min(first, key=_prospect), exploring)])
    yield from sorted(first, key=_prospect)
    stuck = [outcome.stuck for outcome in first]
    for points in fresh if len(controls.moving) else ():
        if any(a and abs(a - b) < _ALIKE * a for a, b in combinations(stuck, 2)):
            break
        if outcome := search.explore(points, run):
            stuck.append(outcome.stuck)
            yield outcome


def _prospect(outcome: Outcome) -> tuple[float, float]:
    return outcome.stuck, outcome.outlook


def _search(problem: Problem, network: SetPointNetwork, operation: str) -> Search:
    held = network.plant_column("usual_supply_c") if operation == "usual" else None
    return Search(
        problem.model,
        problem.relaxed,
        network,
        problem.run.report,
        operation != "coordinated",
        held,
    )


def _finish(problem: Problem, search: Search, outcome: Outcome) -> list[Point]:
    """Returns the points that the audit rejected, before any that it passed."""
    if outcome.stuck and search.descent.excess(outcome.best) > _HOPELESS:
        return [outcome.best]
    failed = []
    for point in search.finishes(outcome, problem.run):
        if _offer(problem, search, point):
            break
        failed.append(point)
    return failed


def _offer(problem: Problem, search: Search, point: Point) -> bool:
    net, plants, points = search.fine.network, search.descent.plants, point.reading.points
    # The audit's allowance on heat is for the difference between two simulators, not for slack.
    if not search.descent.makes_heat(point, problem.bound.cost):
        return False
    # The last solve is a warm one, and without it all the time spent would give nothing.
    solution = plants.settle(point.reading, point.commitment, Run())
    if solution is None:
        return False
    case, model = problem.case, plants.model

    def by_node(nodes: Ints, values: Floats) -> Floats:
        spread = np.zeros((len(case.heat_nodes), net.periods))
        spread[net.node_rows[nodes]] = values[:, : net.periods]
        return spread

    charging = points.share[:, : net.periods] < 0
    outlet = np.where(charging, net.charging_return, points.outlet[:, : net.periods])
    made = solution.x[model.heat]
    with problem.run.phase("audit"):
        tables = model.tables(solution) | heat_tables(
            case,
            problem.options,
            by_node(net.plants, outlet),
            by_node(net.plants, points.share),
            by_node(net.loads, points.load_flow),
            made=made,
            prices=model.heat_prices(solution),
            pump=solution.x[model.pump],
        )
    return problem.offer_tables(None, tables)


def _compare_with_curve(problem: Problem, search: Search, made: Floats) -> None:
    """Cost the heating curve as the operation 'usual' would. If it is cheaper, search from it."""
    net, run = search.fine.network, problem.run
    usual = _search(problem, net, "usual")
    outcome = usual.explore(next(fresh_starts(net, made)), run)
    point = next(usual.finishes(outcome, run), None) if outcome else None
    if point is None or run.stopped or run.interrupted:
        return
    costing = usual.descent.plants.cost(point.reading, point.commitment, run, exact=True)
    if costing is None:
        return
    assert problem.best
    cost = costing.cost
    kept = usual.descent.keeps_limits(point) and not _curve_breaches(usual, point)
    if kept and net.cyclic and cost < problem.best.cost - search.gain:
        if onward := search.explore(point.reading.points, run, point.commitment):
            _finish(problem, search, onward)
        if cost < problem.best.cost - search.gain:
            _offer(problem, usual, point)
    # From a state the two end with different heat in the pipes, which is worth its mean price.
    left = 0.0
    if not net.cyclic:
        ours = problem.best.tables["pipe_state"][["supply_c", "return_c"]].to_numpy().sum(1)
        by_pipe = ours.reshape(len(problem.case.pipes), -1).mean(1)[net.pipe_rows]
        left = usual.fine.stored(point.reading) - float(by_pipe @ net.storing)
    prices = usual.descent.plants.model.heat_prices(costing.solution)[net.sources]
    weights = point.reading.heat.clip(1e-9)
    saving = cost - problem.best.cost - left * float(np.average(prices, weights=weights))
    heat = problem.case.step_hours * float(net.substations.demand.sum())
    problem.details["usual"] = {
        "cost": cost,
        "more_heat_left_mwh": left,
        "saving": saving,
        "saving_per_mwh": saving / max(heat, 1e-9),
        "keeps_limits": kept,
    }
    if not kept:
        found = _passed(usual, point)
        reason = f": {found[0].message.split('. ')[0]}" if found else ""
        problem.notes.append(f"The heating curve does not keep every limit{reason}.")
