"""An operation of the network, and the temperatures that follow from it."""

from dataclasses import dataclass

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipes import PipeModel
from kelvolt.heat.pipework import Box

# At the end of a run from a state, water in the pipes stays this far above the lower limits, in K,
# so that it can cool on its way to a node in the first period of the next run.
_HANDOVER_MARGIN = 0.5
# That is not asked of water that began this much colder, as in the spur of an idle plant.
_ALREADY_COLD = 10.0


@dataclass(frozen=True)
class OperatingPoint:
    """Everything that an operator sets. Flows have the signs that ``Pipework`` gives them."""

    flow: Floats
    source_flow: Floats
    load_flow: Floats
    outlet: Floats
    demand: Floats  # what is served


class Replay:
    """Simulates one set of flows, for any outlet temperatures."""

    def __init__(
        self, network: HeatNetwork, operation: OperatingPoint, pipe_model: PipeModel | None = None
    ) -> None:
        self._network = network
        self._sweeps = _core.HeatSweeps(network.compiled(pipe_model or network.pipe_model))
        flows = (np.abs(operation.flow), np.abs(operation.source_flow), operation.load_flow)
        self._sweeps.set_flows(*flows, operation.demand)

    def __call__(self, outlet: Floats, segments: bool = False) -> dict[str, Floats]:
        """Gives supply, return, load_outlet and heat, from a state also last and stored, and
        where pipes have limits, the water in each segment.

        ``segments`` is shaped (side, pipe, the inlet and then each segment, period).
        """
        values = self._sweeps.run(outlet, segments)
        if "last" in values:
            net = self._network
            held = values["last"].reshape(2, net.pipes, -1).mean(2).sum(0) * net.counted_store
            values["stored"] = net.by_system(net.head, held)[:, None]
        return values


def temperature_limits(network: HeatNetwork) -> Box:
    """The limits on what a replay returns, with the terminal condition of a run from a state."""
    limits = {name: network.limits[name] for name in ("supply", "return", "load_outlet")}
    if network.limits_segments:
        unlimited = np.array([-np.inf, np.inf])[:, None, None, None]
        water = np.where(network.carrying, network.segment_limits[..., None], unlimited)
        limits["water"] = water.reshape(2, -1, network.periods).repeat(network.options.segments, 1)
    if network.start is not None:
        tail, head = network.tail, network.head
        tail, head = np.where(network.direction[:, -1] < 0, [head, tail], [tail, head])
        ends = np.concatenate(
            [limits["supply"][:, head, -1], limits["return"][:, tail, -1]], axis=1
        )
        low = ends[0] + np.minimum(_HANDOVER_MARGIN, (ends[1] - ends[0]) / 4)
        low = np.where(np.tile(network.carrying[:, -1], 2), low, -np.inf)
        low = np.repeat(low[:, None], network.options.segments, axis=1)
        low[network.start.reshape(low.shape) < low - _ALREADY_COLD] = -np.inf
        limits["last"] = np.array([low, np.full_like(low, np.inf)])
        target = network.target[:, None]
        limits["stored"] = np.array([target, np.full_like(target, np.inf)])
    return limits


def pumping(network: HeatNetwork, operation: OperatingPoint) -> tuple[Floats, Floats]:
    """By source and period: the pump's head in Pa and its electric power in MW."""
    if not network.pumped.any():
        return np.zeros_like(operation.outlet), np.zeros_like(operation.outlet)
    hydraulics, sources = network.hydraulics, network.case.sources
    pressure = np.zeros((network.nodes, network.periods))
    drop = hydraulics.pressure_drop(operation.flow)
    for node, pipe in zip(network.forest.nodes, network.forest.pipes, strict=True):
        if pipe >= 0 and network.head[pipe] == node:
            pressure[node] = pressure[network.tail[pipe]] - drop[pipe]
        elif pipe >= 0:
            pressure[node] = pressure[network.head[pipe]] + drop[pipe]
    head = hydraulics.pressure_difference(pressure)[sources]
    if network.options.loops == "free" and network.forest.loops.shape[0]:
        head = np.maximum(head, _worst_path(network, drop)[sources])
    flow = network.at_nodes(network.sources, operation.source_flow.clip(0))[sources]
    return head[network.plants], hydraulics.pump_power(flow, head)[network.plants]


def _worst_path(network: HeatNetwork, drop: Floats) -> Floats:
    """By node: the head in Pa that its hardest way to a load needs. Valves throttle the others."""
    net = network
    need = np.full((net.nodes, net.periods), -np.inf)
    need[net.loads] = PA_PER_BAR * net.column("pressure_difference_min_bar")[net.loads, None]
    pipe, t = np.nonzero(net.carrying)
    ends = np.array([net.tail[pipe], net.head[pipe]])
    tail, head = np.where(net.direction[pipe, t] > 0, ends, ends[::-1])
    while ((beyond := need[head, t] + 2 * np.abs(drop[pipe, t])) > need[tail, t]).any():
        np.maximum.at(need, (tail, t), beyond)
    return need


def excess(values: Floats, limits: Floats) -> Floats:
    """How far each value lies outside its limits; negative inside."""
    return np.maximum(limits[0] - values, values - limits[1])
