"""What blocks the heat network. ``explain_network`` gives only what is proven."""

import heapq
from collections.abc import Iterable
from itertools import product

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.dispatch.diagnosis.wording import MOST_BLOCKERS, blockers, figure
from kelvolt.errors import Blocker
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.heat.pipes import PIPE_MODELS
from kelvolt.heat.pipework import FLOWS, STILL, Box
from kelvolt.lp import Lp
from kelvolt.options import Options

# What each limited temperature is called, and the prefix of its columns in heat_nodes.
_TEMPERATURES = {
    "supply": ("supply", "supply"),
    "return": ("return", "return"),
    "load_outlet": ("load's outlet", "return"),
}
_NO_LIMIT_C = (-273.0, 1000.0)
_ANY_FLOW = np.array([-np.inf, np.inf])[:, None, None]


def explain_network(network: OpenNetwork) -> list[Blocker]:
    """The first of these that finds a conflict, from the most local to the least."""
    limits = _Limits(network)
    for check in (
        limits.unreached,
        limits.too_cold,
        limits.loads,
        limits.flows,
        limits.temperatures,
    ):
        if found := check():
            return found[:MOST_BLOCKERS]
    return []


def _hottest_supply(network: OpenNetwork) -> tuple[Floats, Ints]:
    """By node: the hottest water that can reach it in any period, and the node that sets that.

    Water is never hotter than the limits on its best way from a plant allow.
    """
    net, own = network, network.supply_limits[1].max(1)
    # Warm ground or a warm start can get round a limit upstream.
    floor = max(net.case.ambient.max(), -np.inf if net.start is None else net.start[0].max())
    beside: list[list[int]] = [[] for _ in range(net.nodes)]
    for one, other in net.drawn[:, net.live.any(1)].T:
        beside[one].append(other)
        beside[other].append(one)
    hottest, cap, done = own.copy(), np.arange(net.nodes), set()
    waiting = sorted((-own[node], node, node) for node in net.sources)
    while waiting:
        level, node, source = heapq.heappop(waiting)
        if node in done:
            continue
        done.add(node)
        if floor <= -level < own[node]:
            hottest[node], cap[node] = -level, source
        for other in beside[node]:
            heapq.heappush(waiting, (-hottest[node], other, cap[node]))
    return hottest, cap


class _Limits:
    def __init__(self, network: OpenNetwork) -> None:
        net = self.net = network
        self.step, self.nodes = net.case.step_hours, net.table["node"].to_numpy()
        self.served = net.limits["demand"][0]
        hottest, cap = _hottest_supply(net)
        self.hottest = np.minimum(hottest[:, None], net.supply_limits[1])
        self.cap = np.where(
            self.hottest < hottest[:, None], np.arange(net.nodes)[:, None], cap[:, None]
        )
        self.widest = (self.hottest - net.return_limits[0])[net.loads].clip(1e-9)
        self.narrowest = (net.supply_limits[0] - net.return_limits[1])[net.loads]
        # Limits on temperatures hold only where water passes, whatever those limits are.
        self.passed = net.at_nodes(net.loads, self.served) > 0
        if (box := net.tighten(self._lifted(_TEMPERATURES, (0, 1)))) is not None:
            self.passed |= net.passed(box)

    def _lifted(self, kinds: Iterable[str], ends: Iterable[int]) -> Box:
        limits = dict(self.net.limits)
        for kind, end in product(kinds, ends):
            limits[kind] = limits[kind].copy()
            limits[kind][end] = _NO_LIMIT_C[end]
        return limits

    def unreached(self) -> list[Blocker]:
        ids = self.nodes[self.net.loads]

        def sentence(row: int, _: int, amount: str, periods: str) -> str:
            return (
                f"node {ids[row]} needs {amount} in {periods}, when no water can reach it. "
                "Keep a plant running upstream, and the flow limits on the way above 0"
                + ", or set directions to free"
                * (self.net.options.directions == "drawn")
            )

        return blockers("heat", ids, self.served * ~self.net.drawing, "MW", self.step, sentence)

    def too_cold(self) -> list[Blocker]:
        short = (self.net.supply_limits[0] - self.hottest) * self.passed

        def asks(row: int, t: int, amount: str, periods: str) -> str:
            return (
                f"node {self.nodes[row]} needs its supply {amount} hotter in {periods} than node "
                f"{self.nodes[self.cap[row, t]]} lets through. Lower its supply_min_c to below "
                f"{figure(self.hottest[row, t])}, or raise supply_max_c there"
            )

        def caps(row: int, _: int, amount: str, periods: str) -> str:
            return (
                f"node {self.nodes[row]} holds the supply {amount} below what nodes beyond it need "
                f"in {periods}. Raise its supply_max_c by more than that"
            )

        capped = np.zeros_like(short)
        np.maximum.at(capped, (self.cap, np.arange(self.net.periods)), short)
        asking = blockers("temperature", self.nodes, short, "K", self.step, asks)
        capping = blockers("temperature", self.nodes, capped, "K", self.step, caps)
        return asking + capping if len(asking) <= len(capping) else capping + asking

    def loads(self) -> list[Blocker]:
        net, ids = self.net, self.nodes[self.net.loads]
        low, high = net.limits["load_flow"]
        narrowest = self.narrowest

        def too_little(row: int, t: int, amount: str, periods: str) -> str:
            node, needed = net.loads[row], self.served[row, t] / (net.c * self.widest[row, t])
            return (
                f"node {ids[row]} needs {amount} more in {periods} than its greatest flow brings "
                f"between {figure(self.hottest[node, t])} °C (supply_max_c of node "
                f"{self.nodes[self.cap[node, t]]}) and its return_min_c. Raise its "
                f"flow_max_kg_s to more than {figure(needed)}, or widen those temperatures"
            )

        def too_much(row: int, t: int, amount: str, periods: str) -> str:
            allowed = net.demand[row, t] / (net.c * narrowest[row, t])
            return (
                f"node {ids[row]} takes {amount} too little in {periods} to cool its least flow to "
                f"its return_max_c. Lower its flow_min_kg_s to {figure(allowed)} or less"
            )

        short, over = self.served - net.c * high * self.widest, net.c * low * narrowest - net.demand
        return [
            *blockers("flow", ids, short, "MW", self.step, too_little),
            *blockers("flow", ids, over, "MW", self.step, too_much),
        ]

    def flows(self) -> list[Blocker]:
        """The least breach of the pipes' and plants' flow limits that lets every load be served."""
        net = self.net
        narrowest = self.narrowest
        low, high = net.limits["load_flow"]
        low = np.maximum(low, self.served / (net.c * self.widest))
        most = np.where(narrowest > 0, net.demand / (net.c * narrowest.clip(1e-9)), np.inf)
        drawn = np.array([low, np.maximum(np.minimum(high, most), low)])
        if net.options.flow == "constant":
            least, most = drawn[0].max(1, keepdims=True), drawn[1].min(1, keepdims=True)
            if found := self._not_constant(least - most, drawn):
                return found
            drawn = np.array([least, most]) * np.ones(net.periods)
        limits = np.concatenate([self._pipe_flows(), net.limits["source_flow"]], axis=1)
        above, below = _least_breach(net, limits, drawn)
        # A flow may be too large or too small in either direction.
        over = above * (limits[1] >= 0) + below * (limits[0] <= 0)
        under, size = above + below - over, np.sort(np.abs(limits), axis=0)
        ids = np.r_[net.case.pipes["pipe"].to_numpy(), self.nodes[net.sources]]
        ends = np.array([np.r_[net.head, net.sources], np.r_[net.tail, net.sources]])[:, :, None]
        fed, per_flow = self.nodes[np.where(above > 0, *ends)], net.c * self.widest.max(initial=0)

        def name(row: int) -> str:
            return f"pipe {ids[row]}" if row < net.pipes else f"the plant at node {ids[row]}"

        def too_little(row: int, t: int, amount: str, periods: str) -> str:
            return (
                f"node {fed[row, t]} and those beyond it need {figure(per_flow * over[row, t])} MW "
                f"({amount}) more in {periods} than {name(row)} can carry. Raise its greatest "
                f"flow to more than {figure(size[1, row, t] + over[row, t])} kg/s"
            )

        def too_much(row: int, t: int, amount: str, periods: str) -> str:
            return (
                f"{name(row)} must carry {amount} more in {periods} than the loads can take. "
                f"Lower its least flow to below {figure(size[0, row, t] - under[row, t])} kg/s"
            )

        return [
            *blockers("flow", ids, over, "kg/s", self.step, too_little),
            *blockers("flow", ids, under, "kg/s", self.step, too_much),
        ]

    def _pipe_flows(self) -> Floats:
        """The pipes' limits, with the least flow of each that can run only one way."""
        net, lifted = self.net, self._lifted(_TEMPERATURES, (0, 1))
        for name in FLOWS:
            lifted[name] = np.where([lifted[name][0] < 0, lifted[name][1] > 0], _ANY_FLOW, 0)
        box = net.tighten(lifted, least_flows=False)
        low, high = net.limits["flow"]
        if box is None:
            return net.limits["flow"]
        passed = self.passed | net.passed(box)
        least = net.least_size * (passed[net.tail] & passed[net.head])
        forward, backward = box["flow"][0] >= 0, box["flow"][1] <= 0
        return np.array(
            [
                np.where(forward & ~backward, np.maximum(low, least), low),
                np.where(backward & ~forward, np.minimum(high, -least), high),
            ]
        )

    def _not_constant(self, crossing: Floats, drawn: Floats) -> list[Blocker]:
        ids = self.nodes[self.net.loads]

        def sentence(row: int, _: int, amount: str, periods: str) -> str:
            return (
                f"node {ids[row]} needs {amount} more in {periods} than it can cool at its "
                "lightest load, so no constant flow serves it. Allow variable flow, or raise its "
                "return_max_c"
            )

        above = (drawn[0] - drawn[1].min(1, keepdims=True)) * (crossing > 0)
        return blockers("flow", ids, above, "kg/s", self.step, sentence)

    def temperatures(self) -> list[Blocker]:
        """Lift one kind of limit, or failing that all at one end, and see how far the rest keep
        the temperature from it."""
        net, choices = self.net, [[kind] for kind in _TEMPERATURES] + [list(_TEMPERATURES)]
        for kinds, end in product(choices, (0, 1)):
            if (box := net.tighten(self._lifted(kinds, [end]))) is None:
                continue
            for kind in kinds:
                short = (box[kind][1 - end] - net.limits[kind][end]) * (2 * end - 1)
                if kind == "load_outlet":
                    ids, passed = self.nodes[net.loads], box["load_flow"][0] > STILL
                else:
                    ids, passed = self.nodes, net.passed(box)
                short = np.where(passed, short, 0)
                if found := _temperature_blockers(ids, short, *_TEMPERATURES[kind], end, self.step):
                    return found
        return []


def _temperature_blockers(
    ids: Ints, short: Floats, label: str, prefix: str, end: int, step: float
) -> list[Blocker]:
    side, limit, change = (("below", "min", "Lower"), ("above", "max", "Raise"))[end]

    def sentence(row: int, _: int, amount: str, periods: str) -> str:
        return (
            f"the {label} at node {ids[row]} stays {amount} {side} its {prefix}_{limit}_c in "
            f"{periods}. {change} that limit by at least as much"
        )

    return blockers("temperature", map(str, ids), short, "K", step, sentence, least=1e-3)


def _least_breach(network: OpenNetwork, limits: Floats, drawn: Floats) -> Floats:
    """By pipe or plant and period: the flow above its range, and that below."""
    lp, count = Lp(), limits.shape[1]
    flow = lp.add_columns("flow", count, -np.inf)
    loads = lp.add_columns("load flow", drawn.shape[1])
    lp.add_matrix("mass", network.mass_balance(), 0, 0)
    breach = lp.add_columns("breach", (2, count), cost=1)
    most = lp.add_rows("greatest", count, [(1, flow), (-1, breach[0])])
    least = lp.add_rows("least", count, [(1, flow), (1, breach[1])])
    found = np.zeros((2, count, network.periods))
    # No limit on a flow keeps water from running into a plant, or along a dead end.
    possible = np.r_[network.ways[1], network.supplying], np.r_[network.ways[0], network.can_charge]
    for t in range(network.periods):
        low, high = limits[:, :, t]
        lp.set_bounds(
            flow, np.where(possible[1][:, t], -np.inf, 0), np.where(possible[0][:, t], np.inf, 0)
        )
        lp.set_bounds(loads, *drawn[:, :, t])
        lp.set_row_bounds(most, -np.inf, high)
        lp.set_row_bounds(least, low, np.inf)
        if (solution := lp.solve()).optimal:
            found[:, :, t] = solution.x[breach]
    return found


def explain_search(network: HeatNetwork, violations: dict[str, Floats]) -> list[Blocker]:
    """The limits that the search could not keep. They show where to look, and prove nothing."""
    net, nodes = network, network.table["node"].to_numpy()
    pipes = net.case.pipes["pipe"].to_numpy()
    # The kind, the components, what is limited, its unit, and a violation that counts as large.
    kinds = {
        "heat": (
            "heat",
            nodes[net.sources],
            "the heat of the plant at node",
            "MW",
            1e-3 * net.demand.sum(0).max(),
        ),
        "flow": ("flow", pipes, "the flow in pipe", "kg/s", 0.1),
        "source_flow": ("flow", nodes[net.sources], "the flow of the plant at node", "kg/s", 0.1),
        "load_outlet": ("temperature", nodes[net.loads], "the load's outlet at node", "K", 0.1),
        "supply": ("temperature", nodes, "the supply at node", "K", 0.1),
        "return": ("temperature", nodes, "the return at node", "K", 0.11),
        "head": ("pressure", nodes[net.sources], "the pump head at node", "bar", 0.01),
    }
    if "water" in violations:
        worst = violations["water"].reshape(2, net.pipes, -1, net.periods).max((0, 2))
        violations = violations | {"water": worst}
        kinds["water"] = ("temperature", pipes, "the water in pipe", "K", 0.1)
    ranked = []
    for name, (kind, ids, label, unit, large) in kinds.items():

        def sentence(
            row: int, _: int, amount: str, periods: str, label: str = label, ids: Ints = ids
        ) -> str:
            return f"{label} {ids[row]} missed its limit by {amount} in {periods}. Try easing it"

        violation = np.abs(violations[name]) if name == "heat" else violations[name]
        violation = violation / PA_PER_BAR if name == "head" else violation
        found = blockers(kind, ids, violation, unit, net.case.step_hours, sentence, 0.02 * large)
        ranked += [
            (-blocker.amount / large, rank, blocker) for rank, blocker in enumerate(found[:3])
        ]
    found = [blocker for *_, blocker in sorted(ranked, key=lambda entry: entry[:2])][:MOST_BLOCKERS]
    if (violation := violations["imbalance"].max(initial=0)) > 1e-2:
        text = "the pressure law could not be met round a loop with the pipes' directions held"
        found.append(
            Blocker(
                "pressure",
                "",
                (),
                float(violation),
                "",
                f"{text}. With valves in the loops, choose free loops",
            )
        )
    if (violation := violations.get("stored", np.zeros(1)).max(initial=0)) > 1e-3:
        text = f"the pipes end {figure(violation)} MWh short of the heat that they must hand on"
        found.append(Blocker("heat", "", (net.periods,), float(violation), "MWh", text))
    return found


def no_directions(options: Options) -> str:
    """Why nothing was searched. It proves nothing, since not every choice was tried."""
    reason = "none of the directions of flow that were tried can keep the network's limits"
    if options.method != "split":
        return f"{reason}. The split method tries more, and lets flows reverse"
    if not PIPE_MODELS[options.pipe_model].two_way:
        return f"{reason}. With the upwind or the steady pipe model, flows may also reverse"
    return f"{reason}. Try pinning a flow between the plants, or wider limits on flows"
