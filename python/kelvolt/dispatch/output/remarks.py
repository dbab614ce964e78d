"""What a reader of a schedule should know about the model behind it."""

import numpy as np

from kelvolt.dispatch.problem import Problem
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipes import PIPE_MODELS
from kelvolt.heat.pipework import STILL
from kelvolt.heat.replay import OperatingPoint, Replay, excess
from kelvolt.power.reserves.envelope import Envelope
from kelvolt.power.security import outages_of
from kelvolt.schema.sheet import count, listing


def add_remarks(problem: Problem) -> None:
    options, best = problem.options, problem.best
    if isinstance(problem.model.reserves, Envelope):
        problem.notes.append(
            "With this many units the CVaR form is kept by a cautious envelope, which widens the "
            "gap. The reserve form band is exact, cheaper and faster."
        )
    if options.security == "n-1":
        _list_islanding(problem)
    if best is None:
        if not problem.box_holds_every_schedule:
            problem.notes.append(
                "This method holds one direction for each pipe and keeps its plants running. Other "
                "choices may cost less, so the bound is that of the aggregated relaxation."
            )
        return
    net = best.network
    for kind, table in (("power", "buses"), ("heat", "heat_nodes")):
        shed = float(np.sum(best.tables[table]["shed_mw"])) * net.case.step_hours
        if shed > 1e-3:
            problem.notes.append(f"{shed:,.1f} MWh of {kind} are shed: see shed_mw in {table}.")
    if best.operation is None or not isinstance(net, HeatNetwork):
        return
    problem.notes.append(
        "This schedule assumes that every substation can be steered. For one that a control room "
        "can run, give the loads a return_c in heat_nodes; kelvolt fit finds it from meters."
    )
    _describe_directions(problem, net)
    if options.operation == "heat-led":
        problem.notes.append(
            "Heat-led operation is a baseline. The bound is that of co-ordination, so the gap "
            "includes what co-ordination could save."
        )
    if net.pipe_model.segmented and net.cyclic and not net.two_way:
        _compare_with_plugs(problem, net, best.operation)


def _list_islanding(problem: Problem) -> None:
    outages = outages_of(problem.case)
    left_out = problem.details["islanding_outages"] = outages.ids[outages.islanding].tolist()
    if left_out:
        problem.notes.append(
            f"N-1 leaves out {count(len(left_out), 'line')} whose loss would island a bus: "
            f"{listing(left_out)}. The details list all as islanding_outages."
        )


def _describe_directions(problem: Problem, network: HeatNetwork) -> None:
    """Say what the search chose, where the case left it a choice."""
    low, high = problem.open_box["flow"]
    pipes = ((low < -STILL) & (high > STILL)).any(1)
    if not (pipes.any() or problem.directions_tried > 1 or network.two_way):
        return
    net, ids = network, network.table["node"].to_numpy()[network.sources]
    turns = (net.direction < 0).any(1) & (net.direction > 0).any(1)
    shuts = (problem.open_network.supplying & ~net.supplying & ~net.charging).any(1)
    problem.details["directions_held"] = int((pipes & ~turns).sum())
    problem.details["directions_tried"] = problem.directions_tried
    found = [
        f" {lead} {listing(names)}."
        for lead, names in (
            ("The flow reverses in", net.case.pipes["pipe"].to_numpy()[turns]),
            ("For some or all of the time no water passes the plant at", ids[shuts]),
            ("A tank charges from the network at", ids[net.charging.any(1)]),
        )
        if len(names)
    ]
    problem.notes.append(
        "Which plants run, and the directions of flow, were chosen by cost. The bound holds for "
        "every choice." + "".join(found)
    )


def _compare_with_plugs(problem: Problem, net: HeatNetwork, operation: OperatingPoint) -> None:
    """The upwind scheme smears temperature fronts, and the node method keeps them sharp."""
    smeared, sharp = (
        Replay(net, operation, PIPE_MODELS[m])(operation.outlet) for m in ("upwind", "node")
    )
    departure = np.concatenate(
        [np.abs(smeared[k] - sharp[k])[net.passed] for k in ("supply", "return")]
    )
    if not departure.size:
        return
    beyond = max(
        excess(sharp[k], net.limits[k]).max(initial=0) for k in ("supply", "return", "load_outlet")
    )
    found = problem.details["node_replay"] = {
        "mean_k": float(departure.mean()),
        "largest_k": float(departure.max()),
        "beyond_limits_k": float(beyond),
        "heat_mw": float(np.abs(smeared["heat"] - sharp["heat"]).max()),
    }
    problem.notes.append(
        f"Replayed by the node method, temperatures differ by {found['mean_k']:.2f} K on average "
        f"and {found['largest_k']:.1f} K at most, and pass a limit by up to {beyond:.1f} K."
    )
