"""The limits of a heat network, on what its simulator measures in each window."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.setpoints.network import SetPointNetwork, SetPoints

# Violations are counted in K, or in what 1 K of supply temperature does to a flow or a head.
_FLOW_PER_KELVIN, _HEAD_PER_KELVIN = 0.03, 0.05
# The least flow of a pipe between plants is counted against this share of the network's flow, and
# is kept with so many of those K to spare.
_BETWEEN_PLANTS, _CAUTION = 0.1, 0.4


class Rule(NamedTuple):
    """``sign * (gauge - bound) <= 0``, with the bound from a ``column`` of the case.

    ``words`` say that it is passed. It holds in the windows that ``when`` names, or always.
    """

    words: str
    column: str
    gauge: str
    sign: int
    when: str = ""
    of_size: bool = False  # whether it limits the size of a flow that may run either way


_COLD = Rule("the supply at node {id} is too cold", "supply_min_c", "supply", -1, "drawing")
_HOT = Rule("the supply at node {id} is too hot", "supply_max_c", "supply", 1, "drawing")
_COOLED = Rule("node {id} returns its water too cold", "return_min_c", "load_outlet", -1, "drawing")
_UNCOOLED = Rule("node {id} returns its water too hot", "return_max_c", "load_outlet", 1, "drawing")
_VALVE = Rule("the flow at node {id} is too high", "flow_max_kg_s", "load_flow", 1)
_FAST = Rule("the flow in pipe {id} is too high", "flow_max_kg_s", "pipe_flow", 1)
_SLOW = Rule("the flow in pipe {id} is too low", "flow_min_kg_s", "pipe_flow", -1, "flowing", True)
_MUCH = Rule("the flow of plant {id} is too high", "flow_max_kg_s", "plant_flow", 1, "", True)
_LITTLE = Rule("the flow of plant {id} is too low", "flow_min_kg_s", "plant_flow", -1, "able", True)
_RETURN = Rule("the return at plant {id} is too hot", "return_max_c", "plant_return", 1, "running")
_HEAD = Rule("the pump head at plant {id} is too high", "pump_head_max_bar", "head", 1, "running")
_DRAINED = Rule("the pipes of plant {id} end too cold", "target_c", "stored", -1, "closing")


@dataclass(frozen=True)
class Kind:
    """A rule for some components, which have the ``columns`` of an excess in their ``unit``."""

    rule: Rule
    ids: np.ndarray
    places: Ints  # among the loads, pipes, plants or networks
    unit: Floats
    columns: slice


class Limits:
    """All kinds side by side. An excess is shaped (window, limit), and is -inf where none holds.

    ``when`` gives the period of the case that each simulated period stands for. With ``refill``
    a run from a state must leave the pipes their heat.
    """

    def __init__(
        self, network: SetPointNetwork, gauges: dict[str, Ints], when: Ints, refill: bool
    ) -> None:
        net = self.network = network
        self._gauges, self._when = gauges, np.repeat(when, net.windows)
        self.kinds: list[Kind] = []
        self.gauge: Ints = np.empty(0, int)
        self._bound: Floats = np.empty((len(self._when), 0))
        self._add_loads(net.node_ids[net.loads])
        self._add_pipes(net.pipe_ids)
        self._add_plants(net.node_ids[net.plants])
        if refill and not net.cyclic:
            ids, kelvin = (
                net.node_ids[net.plants[net.roots]],
                2 * net.total(net.ends[0], net.storing),
            )
            self._add(_DRAINED, ids, np.zeros(net.count), kelvin, kelvin > 0)
        sizes = [len(kind.ids) for kind in self.kinds]
        self.kind_of = np.repeat(np.arange(len(sizes)), sizes)
        self._factor = np.concatenate([[], *(kind.rule.sign / kind.unit for kind in self.kinds)])
        self._of_size = np.repeat([kind.rule.of_size for kind in self.kinds], sizes).astype(bool)

    def excess(self, measured: Floats, points: SetPoints, forecast: bool = True) -> Floats:
        """Only under the ``forecast`` load must the pipes end with their heat."""
        net, values = self.network, measured[:, self.gauge]
        flowing = measured[:, self._gauges["pipe_flow"]] != 0
        if self.kinds and (last := self.kinds[-1]).rule is _DRAINED:
            standing = np.count_nonzero(flowing[: net.periods * net.windows], axis=0) == 0
            values[:, last.columns] -= net.target(standing)[last.places]
        values[:, self._of_size] *= self._ways(values[:, self._of_size])
        excess = (values - self._bound) * self._factor
        drawing = measured[:, self._gauges["load_flow"]] > 0
        busy = net.total(net.loads, drawing.T).T[:, net.part[net.plants]] > 0
        holds: dict[str, Bools] = {
            "drawing": drawing,
            "flowing": flowing,
            "running": (np.repeat(points.share.T, net.windows, axis=0) > 0) & busy,
            "able": (net.capacity.T[self._when] > 0) & busy,
            "closing": (measured[:, self._gauges["stored"]] != 0) & forecast,
        }
        for kind in self.kinds:
            if kind.rule.when:
                excess[:, kind.columns][~holds[kind.rule.when][:, kind.places]] = -np.inf
        return excess

    def factors(self, measured: Floats, windows: Ints, limits: Ints) -> Floats:
        """The derivative of some excesses by their gauges."""
        ways = np.ones((len(measured), len(self.gauge)))
        ways[:, self._of_size] = self._ways(measured[:, self.gauge[self._of_size]])
        return ways[windows, limits] * self._factor[limits]

    def worst(self, excess: Floats) -> Floats:
        """By window and kind."""
        starts = [kind.columns.start for kind in self.kinds]
        return np.maximum.reduceat(excess, starts, axis=1) if starts else excess

    def nearest(self, excess: Floats, count: int, within: float) -> Bools:
        """In each window, so many limits of each kind that are nearest to binding."""
        chosen = excess > -within
        for kind in self.kinds:
            if len(kind.ids) > count:
                far = np.argpartition(-excess[:, kind.columns], count, axis=1)[:, count:]
                np.put_along_axis(chosen[:, kind.columns], far, False, axis=1)
        return chosen

    def _ways(self, flows: Floats) -> Floats:
        """1 or -1, alike for the windows of a period, as set-points can turn only all or none."""
        windows = self.network.windows
        sums = flows.reshape(len(flows) // windows, windows, flows.shape[1]).sum(1)
        return np.where(sums < 0, -1.0, 1.0).repeat(windows, axis=0)

    def _add(
        self,
        rule: Rule,
        ids: np.ndarray,
        bound: Floats,
        unit: Floats | float = 1.0,
        only: Bools | bool = True,
    ) -> None:
        """``bound`` is by component, or by component and period."""
        if not len(ids):
            return
        bound = np.broadcast_to(bound.reshape(len(ids), -1), (len(ids), self.network.periods))
        places = np.flatnonzero(np.isfinite(bound[:, 0]) & np.ravel(only))
        if len(places):
            units = np.broadcast_to(np.ravel(unit), len(ids))[places]
            columns = slice(len(self.gauge), len(self.gauge) + len(places))
            self.kinds.append(Kind(rule, ids[places], places, units, columns))
            self.gauge = np.r_[self.gauge, self._gauges[rule.gauge][places]]
            self._bound = np.c_[self._bound, bound[places].T[self._when]]

    def _add_loads(self, ids: np.ndarray) -> None:
        net, loads = self.network, self.network.substations
        hottest = net.plant_column("supply_max_c").max()
        if net.start is not None:
            hottest = max(hottest, net.start[0].max())
        self._add(_COLD, ids, loads.supply_min)
        self._add(_HOT, ids, loads.supply_max, only=loads.supply_max.min(1) < hottest)
        self._add(_COOLED, ids, loads.return_min, only=loads.steered)
        self._add(_UNCOOLED, ids, loads.return_max, only=loads.steered)
        self._add(_VALVE, ids, loads.flow_max, _flow_unit(loads.flow_max), ~loads.steered)

    def _add_pipes(self, ids: np.ndarray) -> None:
        net, run = self.network, _runs(self.network)
        least, most = net.pipe_column("flow_min_kg_s"), net.pipe_column("flow_max_kg_s")
        tightest, unit = _first_of_each(run, most), _flow_unit(most)
        self._add(_FAST, ids, most, unit, tightest & ~net.trunk)
        # Shares move these flows far and either way, so they are not ranked among the others.
        for sign in (1, -1):
            self._add(_FAST._replace(sign=sign), ids, sign * most, unit, tightest & net.trunk)
        # Between plants a flow is a difference of large ones, and errs by a share of those.
        drawn = net.total(net.loads, net.typical_draw)[net.part[net.ends[0]]]
        unit = _flow_unit(np.maximum(least, _BETWEEN_PLANTS * net.trunk * drawn))
        aim = least + _CAUTION * (unit - _flow_unit(least))
        self._add(_SLOW, ids, aim, unit, _first_of_each(run, -least) & (least > 0))

    def _add_plants(self, ids: np.ndarray) -> None:
        net, column = self.network, self.network.plant_column
        least, most = column("flow_min_kg_s")[:, 0], column("flow_max_kg_s")[:, 0]
        self._add(_MUCH, ids, most, _flow_unit(most))
        self._add(_LITTLE, ids, least, _flow_unit(least), least > 0)
        hottest, head = column("return_max_c"), PA_PER_BAR * column("pump_head_max_bar")[:, 0]
        self._add(_RETURN, ids, hottest, only=hottest.min(1) < column("supply_max_c").max())
        self._add(_HEAD, ids, head, _HEAD_PER_KELVIN * head.clip(1), net.pumped)


def _flow_unit(limit: Floats) -> Floats:
    return _FLOW_PER_KELVIN * limit.clip(1e-3)


def _runs(network: SetPointNetwork) -> Ints:
    """By pipe: the first of those in series with it, which all carry one flow."""
    net, (near, far) = network, network.ends
    plain = np.bincount(net.ends.ravel()) == 2
    plain[np.r_[net.loads, net.plants]] = False
    before = np.arange(len(near))
    leading = np.full(len(plain), -1)
    leading[far[: net.branches]] = before[: net.branches]
    before = np.where(plain[near] & (before < net.branches), leading[near], before)
    while not np.array_equal(before, before[before]):
        before = before[before]
    return before


def _first_of_each(group: Ints, key: Floats) -> Bools:
    order = np.lexsort((key, group))
    first = np.zeros(len(group), bool)
    first[order[np.unique(group[order], return_index=True)[1]]] = True
    return first
