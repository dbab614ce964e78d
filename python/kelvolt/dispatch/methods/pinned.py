"""A network whose limits leave the flows no choice. It is linear, so one program is exact."""

from dataclasses import replace

import numpy as np

from kelvolt.dispatch.methods.fixed_flow import Candidate, CondensedNetwork, best_temperatures
from kelvolt.dispatch.methods.full_network import FLOWS, add_fixed_flows
from kelvolt.dispatch.problem import Problem
from kelvolt.errors import NoSolutionError
from kelvolt.heat.replay import OperatingPoint
from kelvolt.power import Bound

# A range narrower than this, in kg/s or MW, is a point.
_POINT = 1e-7
# Segments times periods. Above this, a pinned network is quicker condensed than stated in full.
_MOST_SEGMENTS_IN_FULL = 3000


def solve_pinned(problem: Problem) -> bool:
    """If the limits leave the flows no choice, one LP gives the schedule. Says whether it did."""
    net, operation, before = problem.network, pinned_operation(problem), problem.passed_audits
    if operation is None:
        return False
    with problem.run.phase("finish"):
        small = net.pipes * net.options.segments * net.periods <= _MOST_SEGMENTS_IN_FULL
        steered = problem.options.operation == "heat-led"
        if small and not steered and not net.two_way:
            solve_in_full(problem, operation)
        if problem.passed_audits == before:
            found = best_temperatures(problem.model, net, operation, problem.run)
            problem.offer(found)
            if not (steered or problem.closed):
                solve_condensed(problem, (found and found.operation) or operation)
    return problem.passed_audits > before


def pinned_operation(problem: Problem) -> OperatingPoint | None:
    """The only flows that the box holds, if it holds no others."""
    box = problem.box
    if any(np.ptp(box[kind], axis=0).max(initial=0) > _POINT for kind in (*FLOWS, "demand")):
        return None
    flow, source_flow, load_flow = (box[kind].mean(0) for kind in FLOWS)
    outlet = problem.network.sizes(box)["outlet"].mean(0)
    return OperatingPoint(flow, source_flow, load_flow, outlet, problem.network.demand)


def solve_in_full(problem: Problem, operation: OperatingPoint) -> None:
    """With a column for every temperature, so that the commitment and the bound see the pipes."""
    network, relaxation = problem.network, problem.relaxation.copy()
    outlet = relaxation.tighten(lambda model: add_fixed_flows(model, network, operation))
    bound, model, solution = relaxation.commit(problem.run, problem.options.gap)
    _keep_bound(problem, bound)
    if solution.feasible:
        problem.offer(Candidate(replace(operation, outlet=solution.x[outlet]), model, solution))


def solve_condensed(problem: Problem, operation: OperatingPoint) -> None:
    """The same with only the limits that bind. Leaving the others out keeps each bound valid."""
    run, relaxation = problem.run, problem.relaxation.copy()
    condensed = relaxation.tighten(
        lambda model: CondensedNetwork(model, problem.network, operation, run, relaxed=True)
    )
    # Limits are found with the choices continuous first, as those solves are the quicker.
    while not run.stopped:
        solution = relaxation.solve_once(run, simplex_iteration_limit=condensed.most_iterations)[1]
        if not (solution.optimal and condensed.add_broken_limits(solution)):
            break
    while not (run.stopped or problem.closed):
        bound, model, solution = relaxation.commit(run, problem.options.gap)
        _keep_bound(problem, bound)
        if not solution.feasible or condensed.violated(solution):
            return
        if not condensed.add_broken_limits(solution):
            problem.offer(Candidate(condensed.operation(solution), model, solution))
            return


def _keep_bound(problem: Problem, bound: Bound) -> None:
    if problem.box_holds_every_schedule:
        if bound.impossible:
            raise NoSolutionError("no temperatures keep every limit with these flows", True)
        problem.raise_bound(bound)
