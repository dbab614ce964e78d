"""Temperatures and flows that hold under any set-points which keep the limits."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kelvolt.arrays import Bools, Floats
from kelvolt.heat.setpoints.cooling import cooling_along
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.heat.substation import LEAST_COOLING

# What the replay allows a temperature, in K, and a flow or a head, as a factor.
ALLOWED_KELVIN, ALLOWED_FACTOR = 0.5, 1.02
_TRICKLE = 1e-6  # kg/s: a smaller sum of flows may be rounding error


class Ranges:
    """``floor`` and ``ceiling`` are temperatures by side and pipe, and no water is below ``cold``.

    Where a pipe ``may_sink``, its floor is only the coldest water that can enter it, and water that
    lingers there gets colder. The other floors hold outright for the mean along the pipe, and
    ``coldest`` holds at every point.
    Water never lingers in a ``flushed`` pipe: those take it at most ``sag`` below a floor.

    ``sent`` and ``returned`` are the least and greatest temperatures at the plants of each network,
    and ``drawn`` such flows of each load by period. A plant's flow lies between ``least_sent`` and
    ``sendable``. No load's supply is hotter than ``arriving``.
    """

    def __init__(self, network: SetPointNetwork) -> None:
        net = self.network = network
        ambient, part = net.ambient, net.part[net.ends[0]]
        self.capacity = net.mass * net.c / 3600  # MWh/K of one side
        start = np.full((2, len(part), 1), ambient.min()) if net.start is None else net.start
        coldest = net.extreme(np.minimum, net.plants, net.plant_column("supply_min_c"))
        hottest = net.extreme(np.maximum, net.plants, net.plant_column("supply_max_c"))
        hottest = np.maximum(hottest, net.extreme(np.maximum, net.ends[0], start.max((0, 2))))
        self.sent = np.array([coldest, hottest.clip(ambient.max())])

        low, high = self._at_loads()
        charging = net.charging_return[net.tanks]
        nodes = np.r_[net.loads, net.plants[net.tanks]]
        low, high = np.r_[low, charging.min(1)], np.r_[high, charging.max(1)]
        self.cold = float(min(ambient.min(), start.min(), low.min(initial=np.inf)))
        # A twin warms the return no further than to where it loses as much to the ground.
        pull = net.coupling / (net.coupling + net.loss).clip(1e-300)
        warmed = np.maximum(
            ambient.max() + pull * (self.sent[1, part] - ambient.max()), start[1].max(1)
        )
        ceiling = net.extreme(np.maximum, np.r_[nodes, net.ends[0]], np.r_[high, warmed])
        self.ceiling = np.array([self.sent[1, part], ceiling[part]])

        self.floor, self.may_sink = np.empty_like(self.ceiling), np.ones(len(part), bool)
        entering = np.full(len(net.node_rows), np.inf)
        np.minimum.at(entering, nodes, low)
        self.coldest = np.full(self.ceiling.shape, self.cold)
        if net.cyclic:
            self._follow_feeders(entering)
        floor = np.minimum(net.extreme(np.minimum, np.arange(len(entering)), entering), ceiling)
        self.floor[:, self.may_sink] = np.array([coldest, floor])[:, part[self.may_sink]]
        self.floor = np.minimum(self.floor, self.ceiling)
        self.sendable = self._at_plants()
        busy = (net.capacity > 0) & (net.total(net.loads, self.drawn[0])[net.part[net.plants]] > 0)
        self.least_sent = busy * net.plant_column("flow_min_kg_s") / ALLOWED_FACTOR
        self._least_flow = self._least_flows()
        self.flushed, self.sag = self._flush()
        lingers = net.total(net.ends[0], (net.trunk | (not net.cyclic)) * 1.0) > 0
        self.returned = np.array([np.where(lingers, self.cold, floor), ceiling])

    def reach(self, plant: int) -> Bools:
        """By node: whether a plant's water can get there, and so its return to the plant."""
        net, least = self.network, self._least_flow
        steps = np.c_[net.ends[:, least >= 0], net.ends[::-1, least <= 0]]
        count = len(net.node_rows)
        graph = sparse.csr_matrix((np.ones(steps.shape[1]), tuple(steps)), (count, count))
        order = csgraph.breadth_first_order(graph, net.plants[plant], return_predecessors=False)
        return np.isin(np.arange(count), order)

    def returns(self, nodes: Bools) -> tuple[float, float]:
        """The least and greatest return by the laws of some nodes' loads, below their supply."""
        loads, chosen = self.network.substations, nodes[self.network.loads]
        low, high = np.sort(loads.returned(self._supply), axis=0)[:, chosen]
        most = float(self._supply[0, chosen].min() - LEAST_COOLING)
        return min(float(low.min()), most), min(float(high.max()), most)

    def cold_returned(self, level: float) -> Floats:
        """By node and period: the most MW that its return lacks to reach a level of ``returns``.

        That is demand (level - return) / (supply - return), which is monotone in the supply. A
        bypass only lessens it.
        """
        net, loads = self.network, self.network.substations
        coldest, hottest = self._supply
        wide_open = loads.demand / (net.c * self.drawn[1]).clip(1e-300) + loads.intercept
        needed = np.where(loads.steered[:, None], coldest, wide_open / (1 - loads.slope))
        supply = np.array([needed.clip(coldest, hottest), hottest])
        steered = loads.return_min - ALLOWED_KELVIN
        returned = np.where(loads.steered[:, None], steered, loads.returned(supply))
        share = (level - returned).clip(0) / (supply - returned).clip(LEAST_COOLING)
        cold = np.zeros((len(net.node_rows), net.periods))
        cold[net.loads] = loads.demand * share.max(0)
        lacking = (level - net.charging_return) * net.tanks[:, None]
        cold[net.plants] += net.c * np.where(lacking > 0, self.sendable, 0) * lacking.clip(0)
        return cold

    def _at_loads(self) -> tuple[Floats, Floats]:
        """Sets ``drawn``, and gives the coldest and the hottest water that each load returns."""
        net, loads = self.network, self.network.substations
        coldest, steered = loads.supply_min - ALLOWED_KELVIN, loads.steered[:, None]
        most = np.minimum(
            np.where(steered, np.inf, loads.flow(coldest)), ALLOWED_FACTOR * loads.flow_max
        )
        self.arriving = self._hottest(most)[net.loads, None]
        hottest = np.maximum(self.arriving, coldest)
        self._supply = np.array([coldest, hottest])
        low, high = np.sort(loads.returned(self._supply), axis=0)
        # A bypass only warms the return, at most to the supply less the demand at that flow.
        bypassed = hottest - loads.demand / (net.c * loads.flow_min).clip(1e-300)
        high = np.maximum(high, np.where(loads.flow_min > 0, bypassed, -np.inf))
        low = np.minimum(low, coldest - LEAST_COOLING)
        low = np.where(steered, loads.return_min - ALLOWED_KELVIN, low)
        high = np.where(steered, np.minimum(loads.return_max + ALLOWED_KELVIN, hottest), high)
        slowest = np.maximum(loads.demand / (net.c * (hottest - low).clip(1e-3)), loads.flow_min)
        least = np.where(steered, slowest, loads.flow(hottest)) / ALLOWED_FACTOR
        self.drawn = np.minimum([least, most], ALLOWED_FACTOR * loads.flow_max)
        return low.min(1), high.max(1)

    def _at_plants(self) -> Floats:
        """Sets ``most_drawn`` by network. A plant sends no more than that, or than pipes take."""
        net = self.network
        tanks = net.total(net.plants, net.tanks * 1.0)[:, None]
        self.most_drawn = np.where(tanks > 0, np.inf, net.total(net.loads, self.drawn[1]))
        around = np.zeros((len(net.node_rows), net.periods))
        pipe_most = ALLOWED_FACTOR * net.pipe_column("flow_max_kg_s")
        np.add.at(around, net.ends.ravel(), np.tile(pipe_most, 2)[:, None])
        around[net.loads] += self.drawn[1]
        own = ALLOWED_FACTOR * net.plant_column("flow_max_kg_s")
        return np.minimum(
            np.minimum(own, self.most_drawn[net.part[net.plants]]), around[net.plants]
        )

    def _least_flows(self) -> Floats:
        """By pipe, with its sign: what one side must take in, or the other must give out.

        It is 0 in a loop, and wherever the flow can stop or turn.
        """
        net = self.network
        nodes, giving = (
            np.r_[net.loads, net.plants],
            np.where(net.tanks[:, None], -self.sendable, self.least_sent),
        )
        bounds = np.stack([np.r_[self.drawn[0], -self.sendable], np.r_[-self.drawn[1], giving]], 1)
        # No sum is positive with a term that large, and rounding stays small.
        bounds = bounds.clip(-bounds.clip(0).sum(0))
        far = net.beyond(nodes, bounds)  # by pipe: the least that is taken in, and given out
        near = net.total(nodes, bounds)[net.part[net.ends[0, : net.branches]]] - far
        outward, inward = (
            np.maximum(a[:, 0], b[:, 1]).min(1).clip(0) for a, b in ((far, near), (near, far))
        )
        least = np.r_[outward - inward, np.zeros(len(net.pipe_rows) - net.branches)]
        return np.where(net.looped | (np.abs(least) < _TRICKLE), 0.0, least)

    def _flush(self) -> tuple[Bools, Floats]:
        """The pipes that never run slowly, and the most that water cools in all of them.

        A pipe counts if its loss outweighs what that cooling takes from the loss of the others.
        """
        net, part = self.network, self.network.part[self.network.ends[0]]
        carried, leak = net.c * np.abs(self._least_flow), net.loss + net.coupling  # MW/K
        flushed = self.may_sink & (carried > net.total(net.ends[0], leak * self.may_sink)[part])
        cooling = net.total(net.ends[0, flushed], leak[flushed] / carried[flushed])[part]
        return flushed, -np.expm1(-cooling) * (self.floor - self.cold).clip(0) * self.may_sink

    def _hottest(self, most: Floats) -> Floats:
        """By node: the hottest supply, if loads draw at ``most`` so much. Sets ``_fast``."""
        net, warm = self.network, self.network.ambient.max()
        hottest = self.sent[1, net.part]
        self._fast = cooling_along(net, -np.sort(-net.beyond(net.loads, most.clip(max=1e9))), 1)
        for pipe, near, far in self._feeders() if net.cyclic else ():
            # A twin may be the hotter of the two.
            kept = 1.0 if net.coupling[pipe] else 1 / self._fast.end[pipe]
            hottest[far] = warm + kept * (hottest[near] - warm)
        return hottest

    def _feeders(self) -> list[tuple[int, int, int]]:
        """The pipes that lead only to loads, each with its near and far node, from the trunk on."""
        pipes = np.flatnonzero(~self.network.trunk)
        return list(zip(pipes.tolist(), *self.network.ends[:, pipes].tolist(), strict=True))

    def _follow_feeders(self, entering: Floats) -> None:
        """Floors for the feeders of loads that always draw, on a cyclic day.

        All their supply passes such a load, and must still be warm enough then. Their return
        cannot linger. ``entering`` becomes the coldest return that reaches each node.
        """
        net, fast = self.network, self._fast
        flows = net.beyond(net.loads, self.drawn[0])
        slow, flowing = cooling_along(net, np.sort(flows), -1), flows.min(1) > 0
        needed = np.full(len(entering), -np.inf)
        needed[net.loads] = np.where(self.drawn[0] > 0, self._supply[0], -np.inf).min(1)
        cold, warm = float(net.ambient.min()), float(net.ambient.max())
        for pipe, near, far in self._feeders()[::-1]:
            if entering[far] == np.inf:  # a dead end
                continue
            self.floor[:, pipe], self.may_sink[pipe] = self.cold, False
            if not flowing[pipe]:
                entering[near] = self.cold
                continue
            above = entering[far] - cold
            self.coldest[1, pipe] = min(entering[far], cold + above * slow.end[pipe])
            self.floor[1, pipe] = min(entering[far], cold + above * slow.mean[pipe])
            entering[near] = min(entering[near], self.coldest[1, pipe])
            if needed[far] > (max(warm, self.ceiling[1, pipe]) if net.coupling[pipe] else warm):
                self.coldest[0, pipe] = needed[far]
                self.floor[0, pipe] = warm + (needed[far] - warm) * fast.mean[pipe]
                needed[near] = max(needed[near], warm + (needed[far] - warm) * fast.end[pipe])
