"""Solves one day with settled options: the bound first, then a method, then the audited result."""

import copy
from dataclasses import replace

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.dispatch.bound import AggregatedRelaxation, add_heat_led_rule, add_unpiped_nodes
from kelvolt.dispatch.diagnosis import explain_network, explain_plant, explain_search
from kelvolt.dispatch.diagnosis.network import no_directions
from kelvolt.dispatch.methods.admm.passes import finish
from kelvolt.dispatch.methods.admm.routing import solve_split
from kelvolt.dispatch.methods.fixed_flow import Candidate
from kelvolt.dispatch.methods.others import RELAXATIONS, check_method, solve_other
from kelvolt.dispatch.methods.setpoints.bound.balance import EnergyBalance
from kelvolt.dispatch.methods.setpoints.diagnosis import check_options
from kelvolt.dispatch.methods.setpoints.method import add_energy_balance, solve_set_points
from kelvolt.dispatch.output.remarks import add_remarks
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.problem import Problem
from kelvolt.dispatch.recommit import DEPARTURE_PRICE, other_commitments
from kelvolt.errors import NoSolutionError
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.heat.substation import has_return_law
from kelvolt.lp import Status
from kelvolt.options import Options
from kelvolt.power import Relaxation
from kelvolt.power.search import commit
from kelvolt.run import Run


def solve_day(
    case: Case,
    options: Options,
    run: Run,
    start: Result | None = None,
    commitment: Floats | None = None,
) -> Result:
    """A given ``commitment`` shows nothing about any other, so it gives no bound and no proof."""
    with run.phase("build"):
        relaxation = Relaxation(case, options, commitment)
        network = OpenNetwork(case, options, relaxation.heat_range())
    problem = Problem(case, options, run, relaxation, network)
    if commitment is None:
        return _solve(problem, start)
    try:
        result = _solve(problem, start)
    except NoSolutionError as error:
        raise NoSolutionError(error.reason, False, error.blockers) from None
    status = "feasible" if result.status == "optimal" else result.status
    return replace(result, lower_bound=None, status=status)


def _solve(problem: Problem, start: Result | None) -> Result:
    aggregate = add_heat_side(problem)
    check_method(problem)
    _bound(problem)
    if aggregate is None:
        problem.offer(Candidate(None, problem.model, problem.relaxed))
    elif isinstance(aggregate, EnergyBalance):
        solve_set_points(problem, aggregate, start)
    else:
        if problem.options.operation == "heat-led":
            _follow_heat(problem)
        _search(problem, aggregate, start)
    if problem.best is None and (aggregate is None or problem.options.method not in RELAXATIONS):
        raise _not_found(problem)
    with problem.run.phase("audit"):
        add_remarks(problem)
    return problem.result()


def add_heat_side(problem: Problem) -> AggregatedRelaxation | EnergyBalance | None:
    """Give the relaxation the heat balances that every schedule obeys. None without pipes."""
    check_options(problem.case, problem.options)
    network, tighten = problem.open_network, problem.relaxation.tighten
    problem.heat_limits = [tighten(lambda model: add_unpiped_nodes(model, network))]
    if not network.pipes:
        return None
    if has_return_law(problem.case):
        return add_energy_balance(problem)
    with problem.run.phase("bound"):
        box = network.tighten()
        if box is None:
            reason = "the heat network's limits conflict"
            raise NoSolutionError(reason, True, explain_network(network))
        problem.open_box = box
        aggregate = problem.aggregate = tighten(
            lambda model: AggregatedRelaxation(model, network, box)
        )
    problem.heat_limits += aggregate.limits
    return aggregate


def _bound(problem: Problem) -> None:
    """Solve the relaxation, which also gives the first commitment."""
    run, relaxation = problem.run, problem.relaxation
    with run.phase("bound"):
        bound, problem.model, problem.relaxed = relaxation.commit(run, problem.options.gap)
    if bound.impossible:
        with run.phase("diagnosis"):
            found = explain_plant(relaxation.restriction(), problem.heat_limits, run)
        raise NoSolutionError("the plants and the grid cannot meet their limits", True, found)
    problem.raise_bound(bound)
    if not problem.relaxed.feasible:
        raise _not_found(problem)


def _follow_heat(problem: Problem) -> None:
    """Commit under the heat-led rule, then let plants depart from it where the network must.

    With constant flow nothing is left to steer by, and plants make what the water brings back.
    """
    rule = add_heat_led_rule(problem.model, problem.open_network)
    with problem.run.phase("bound"):
        problem.model, problem.relaxed = commit(problem.model, problem.run, problem.options.gap)
    if problem.relaxed.status is Status.INFEASIBLE:
        raise NoSolutionError(
            "the plants cannot follow the heat demand without using the pipes as a store"
        )
    if not problem.relaxed.feasible:
        raise _not_found(problem)
    lp = problem.model.lp
    lp.add_slack(rule, 0 if problem.options.flow == "constant" else DEPARTURE_PRICE * lp.cost_unit)
    problem.search_rules = rule


def _search(problem: Problem, aggregate: AggregatedRelaxation, start: Result | None) -> None:
    """The chosen method, and again under other commitments that may pay."""
    split, choices = problem.options.method == "split", problem.model.choices.commitment
    spare = (
        copy.deepcopy(problem.model) if split and (choices.lower < choices.upper).any() else None
    )
    aggregate.release(problem.model.lp)
    if not split:
        return solve_other(problem)
    solve_split(problem, start)
    for model, solution in other_commitments(problem, spare) if spare else ():
        problem.model, problem.relaxed = model, solution
        aggregate.release(problem.model.lp)
        best, steered = problem.best, len(problem.search_rules)
        if best and best.operation and isinstance(best.network, HeatNetwork) and not steered:
            problem.network = best.network
            finish(problem, problem.model, best.operation, hurry=True)
        solve_split(problem, None)


def _not_found(problem: Problem) -> NoSolutionError:
    run, network = problem.run, problem.open_network
    if run.stopped or run.interrupted:
        cause = "interrupted" if run.interrupted else "stopped by the time limit"
        return NoSolutionError(f"the search was {cause} before any schedule passed the audit")
    steered = network.pipes and not has_return_law(problem.case)
    if steered and (found := explain_network(network)):
        return NoSolutionError("the heat network's limits conflict", True, found)
    if problem.search_violations and (
        found := explain_search(problem.network, problem.search_violations)
    ):
        return NoSolutionError("the search could not keep every limit", False, found)
    if steered and not problem.directions_tried:
        return NoSolutionError(no_directions(problem.options))
    missed = ", ".join(f"{name} by {miss:.3g}" for name, miss in problem.rejected.items())
    return NoSolutionError(f"the last schedule missed {missed}" if missed else "the solver gave up")
