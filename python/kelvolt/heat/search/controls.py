"""The variables of cpp/heat/search/controls.hpp: their start, box and scale.

Flows are sizes here, as in the kernel.
"""

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipework import Box
from kelvolt.heat.replay import OperatingPoint

TYPICAL_DROP = 50.0  # K between supply and return: only sets scales
_LEAST_DROP = 5.0  # K: a smaller drop would make a load's flow seem to cost nothing
_WEIGHT_RANGE = np.array([1e-6, 3.0])  # of an inlet; those of a node start with a sum of 1
_FLOW_RANGE = (1e-6, 100.0)  # of a load without limits, against its usual flow
_LEAST_START = 0.02  # of the mean flow: an inlet that starts smaller is slow to open

# The curvature is only an estimate, and these factors were set by the steps that L-BFGS needed.
# Too small a factor lets that kind of control take over each step; too large a one freezes it.
_LOADS_TOGETHER = 0.1  # the share of a network's heat that moves along with one load's
_LIMITS_PER_OUTLET = 3.0  # how many binding limits an outlet's change reaches
_INLET_CAUTION = 3.0  # an inlet that closes in haste leaves cold water behind, and stays closed
_SHARE_RANGE = (0.02, 0.98)  # an inlet's curvature is taken inside these shares
_LEAST_CURVATURE = 1e-3  # of a control's mean over the periods


class Controls:
    """Rows for the loads' flows, the inlets of merges, the tanks' charging flows if the kernel
    has a trunk, the outlets, and any shares served. ``box`` is from ``HeatNetwork.sizes``."""

    def __init__(self, network: HeatNetwork, box: Box) -> None:
        net, options = network, network.options
        self._net, self._box = net, box
        self._shedding = options.shed_heat_cost is not None
        # The inlets are the pipes at their heads, the sources, and pipes that reverse at their
        # tails. Each of a node that has several gets a control.
        reversing = np.flatnonzero((net.direction < 0).any(1))
        inlet_node = np.r_[net.head, net.sources, net.tail[reversing]]
        merging = np.flatnonzero(np.bincount(inlet_node)[inlet_node] > 1)
        inlets = merging[np.argsort(inlet_node[merging], kind="stable")]
        self._merge = inlet_node[inlets]
        # Each one's row among the flows of pipes and sources, and the periods in which it feeds.
        self._inlets = np.r_[np.arange(net.pipes + len(net.sources)), reversing][inlets]
        self._feeds = np.r_[net.direction > 0, net.supplying, net.direction[reversing] < 0][inlets]
        self._tanks = slice(None if net.two_way or net.limits_segments else 0)
        self.open = np.r_[net.drawing, self._feeds, net.charging[self._tanks]]
        self.weights = slice(len(net.loads), len(net.loads) + len(inlets))
        self.outlets = slice(len(self.open), len(self.open) + len(net.sources))
        self.tied = np.zeros(self.outlets.stop + len(net.loads) * self._shedding, bool)
        self.tied[: len(self.open)] = options.flow == "constant"
        self.tied[self.outlets] = options.operation == "heat-led"

    def first_guess(self) -> OperatingPoint:
        """Middling temperatures, and flows divided as they were to choose the directions."""
        net, box = self._net, self._box
        outlet = box["outlet"].mean(0)
        sent = net.by_system(net.sources, outlet * ~net.charging)
        count = net.by_system(net.sources, 1.0 * ~net.charging).clip(1)
        supply = np.clip((sent / count)[net.system[net.loads]], *box["supply"][:, net.loads])
        low, high = box["load_outlet"]
        drop = np.maximum(supply - (2 * low + np.minimum(high, supply)) / 3, _LEAST_DROP)
        given = np.abs(np.r_[net.directions.flow, net.directions.source_flow])
        typical = np.maximum(given, _LEAST_START * given.mean())
        if net.pressure_law:
            typical[: net.pipes] = given[: net.pipes]
        flow = np.clip(typical[: net.pipes], *box["flow"])
        source_flow = np.clip(typical[net.pipes :], *box["source_flow"])
        return OperatingPoint(flow, source_flow, net.demand / (net.c * drop), outlet, net.demand)

    def of(self, operation: OperatingPoint) -> Floats:
        inflow, through = self._inflows(operation)
        charge = (operation.source_flow * self._net.charging)[self._tanks]
        rows = [np.log(operation.load_flow.clip(1e-12)), inflow / through, charge, operation.outlet]
        served = operation.demand / self._net.demand.clip(1e-300)
        return self._levelled(np.concatenate(rows + [served] * self._shedding))

    def bounds(self, start: OperatingPoint, outlet_limits: Floats) -> Floats:
        net, box = self._net, self._box
        usual = np.maximum(start.load_flow, net.demand / (net.c * TYPICAL_DROP))
        usual = usual.max(1, keepdims=True) + 1e-9
        low, high = box["load_flow"]
        low = np.maximum(low, np.minimum(_FLOW_RANGE[0] * usual, high))
        high = np.minimum(high, np.maximum(_FLOW_RANGE[1] * usual, low))
        load = np.log(np.array([low, high]).clip(1e-12))
        weights = np.ones((len(self._inlets), net.periods)) * _WEIGHT_RANGE[:, None, None]
        low, high = box["source_flow"]
        low = np.maximum(low, np.minimum(_FLOW_RANGE[0] * usual.sum(), high))
        charge = np.where(net.charging, [low, high], 0)[:, self._tanks]
        rows = [load, weights, charge, np.clip(outlet_limits, *box["outlet"])]
        served = np.array([0 * net.demand, net.drawing])
        low, high = np.concatenate(rows + [served] * self._shedding, axis=1)
        low[self.tied] = low[self.tied].max(1, keepdims=True)
        high[self.tied] = high[self.tied].min(1, keepdims=True)
        return np.array([low, np.maximum(low, high)])

    def least_weights(self, controls: Floats, now: OperatingPoint, extent: float) -> Floats:
        """Those that give each inlet some of an equal share, as far as its limits allow."""
        net, merge, weights = self._net, self._merge, controls[self.weights]
        most = np.r_[self._box["flow"][1], self._box["source_flow"][1]][self._inlets]
        count = net.at_nodes(merge, self._feeds)[merge].clip(1)
        share = np.minimum(1 / count, most / self._inflows(now)[1]) * self._feeds
        if net.pressure_law:
            share[np.isin(self._inlets, net.forest.loops.indices)] = 0
            share[np.isin(merge, net.head[net.forest.loops.indices])] = 0
        least = extent * share * net.at_nodes(merge, weights * self._feeds)[merge]
        least = np.where(self.tied[self.weights, None], least.min(1, keepdims=True), least)
        return least.clip(*_WEIGHT_RANGE)

    def normalised(self, controls: Floats) -> Floats:
        """The same shares, from weights that sum to 1 at each merge, as ``curvature`` assumes."""
        scaled, merge = controls.copy(), self._merge
        total = self._net.at_nodes(merge, controls[self.weights] * self._feeds)[merge]
        total = np.where(self.tied[self.weights, None], total.max(1, keepdims=True), total)
        scaled[self.weights] /= np.where(total > 0, total, 1)
        return scaled

    def curvature(
        self, now: OperatingPoint, heat: Floats, rho: Floats, stiffness: float, by_pipe: Floats
    ) -> Floats:
        """The preconditioner: an estimate of the Hessian's diagonal, in the manner of Gauss-Newton.

        The objective is a sum of squares, rho / 2 (heat - wanted)^2 for each plant and
        stiffness c q / 2 (temperature - limit)^2 for each limit that binds on a flow q. So a
        control x has the curvature rho (d heat / dx)^2 + stiffness c q (d temperature / dx)^2:

            control          d heat / dx                 d temperature / dx
            log(load flow)   c q drop                    drop
            inlet weight     c drop through (1 - share)  drop (1 - share) / share
            tank's flow      c drop                      drop / q
            outlet           c q                         1

        ``by_pipe`` is the weight of the pressure law round the loops that each pipe is in. A loop's
        imbalance is the logarithm of drops that go as the square of the flow, so it moves by
        2 (1 - share) / share.
        """
        net = self._net
        # Plants that share a change in heat act like springs in series.
        system_rho = 1 / net.by_system(net.sources, 1 / rho).clip(1e-300)
        pull = system_rho * net.by_system(net.sources, heat.clip(0).mean(1))
        drop = np.where(net.drawing, now.demand / (net.c * now.load_flow + 1e-12), 0)
        drop = drop.clip(_LEAST_DROP)
        load = _LOADS_TOGETHER * pull[net.system[net.loads], None] * net.c * now.load_flow * drop
        load += stiffness * net.c * now.load_flow.mean(1, keepdims=True) * drop**2

        inflow, through = self._inflows(now)
        share = np.clip(inflow / through, *_SHARE_RANGE)
        moved = net.c * TYPICAL_DROP * through * (1 - share)
        limited = stiffness * TYPICAL_DROP * moved * (1 - share) / share.clip(0.1)
        looped = np.r_[by_pipe, np.zeros(len(net.sources))][self._inlets, None]
        # What one inlet gains another loses, so each change counts twice.
        inlet = 2 * (rho.mean() * moved**2 + limited) + 4 * looped * ((1 - share) / share) ** 2
        inlet *= _INLET_CAUTION
        # The main inlet's weight has little effect only while it stays large. Left that free, it
        # soon falls to the size of the others, where the least change moves every share.
        stiffest = np.zeros((net.nodes, net.periods))
        np.maximum.at(stiffest, self._merge, inlet * self._feeds)
        inlet = np.where(share > 0.5, np.maximum(inlet, stiffest[self._merge]), inlet)

        flow = np.maximum(now.source_flow, 0.1 * now.source_flow.mean(1, keepdims=True))
        usual = net.by_system(net.sources, flow.mean(1))[net.system[net.sources], None] + 1e-12
        tank = 2 * rho[:, None] * net.c + stiffness / usual
        tank = (tank * net.c * TYPICAL_DROP**2 * np.ones(net.periods))[self._tanks]
        outlet = rho[:, None] * (net.c * flow) ** 2 + _LIMITS_PER_OUTLET * stiffness * net.c * flow
        diagonal = np.concatenate([load, inlet, tank, outlet] + [2 * load] * self._shedding)
        floor = _LEAST_CURVATURE * diagonal.mean(1, keepdims=True) + 1e-12 * diagonal.max() + 1e-30
        return np.maximum(self._levelled(diagonal), floor)

    def _inflows(self, operation: OperatingPoint) -> tuple[Floats, Floats]:
        """The flow of each inlet with a control, and all that passes its node."""
        inflow = np.r_[operation.flow, operation.source_flow][self._inlets] * self._feeds + 1e-12
        return inflow, self._net.at_nodes(self._merge, inflow)[self._merge]

    def _levelled(self, rows: Floats) -> Floats:
        return np.where(self.tied[:, None], rows.mean(1, keepdims=True), rows)
