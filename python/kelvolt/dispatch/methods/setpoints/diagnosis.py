"""What blocks a network of real substations, and the options that it cannot take."""

import numpy as np

from kelvolt.arrays import Bools
from kelvolt.case import Case
from kelvolt.dispatch.diagnosis.wording import MOST_BLOCKERS, blockers, figure
from kelvolt.dispatch.methods.setpoints.descent import Point
from kelvolt.errors import Blocker, Fault, InputError
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.setpoints.limits import Kind
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.heat.setpoints.ranges import ALLOWED_FACTOR, ALLOWED_KELVIN, Ranges
from kelvolt.heat.setpoints.response import Response
from kelvolt.heat.substation import has_return_law
from kelvolt.options import Options
from kelvolt.schema.sheet import quote

# The options that only the papers' model can take, and why.
_ONLY_STEERED = {
    "flow": "substations set their own flows",
    "pipe_model": "the water moves as plugs",
    "loops": "the pressure law divides the flow",
    "directions": "the plants' shares decide which way the water runs",
    "method": "the set-points have a method of their own",
    "shed_heat_cost": "no set-point makes a substation take less heat",
}
# By how the column of a limit ends: its kind, its unit, and the simulator's units in one.
_UNITS = {
    "_c": ("temperature", "K", 1.0),
    "_kg_s": ("flow", "kg/s", 1.0),
    "_bar": ("pressure", "bar", PA_PER_BAR),
}
# A limit passed by less than this, in K or its like, is not worth naming.
_NOTABLE = 0.1


def check_options(case: Case, options: Options) -> None:
    """Refuse what cannot work with the case's kind of load."""
    faults = []
    if has_return_law(case):
        for name, reason in _ONLY_STEERED.items():
            if (value := getattr(options, name)) != getattr(Options, name):
                problem = f"the option {name} cannot be {value!r} where loads have a return_c"
                faults.append(Fault(f"{problem}: {reason}", "Leave the option out"))
        if len(case.pipe_flows):
            problem = "flows cannot be pinned where loads have a return_c: they draw what they need"
            faults.append(Fault(problem, "Remove this table, or return_c", "pipe_flows.csv"))
        for column in ("supply_min_c", "supply_max_c", "return_min_c", "return_max_c"):
            if case.pipes[column].notna().any():
                problem = "a pipe cannot have temperature limits where loads have a return_c"
                faults.append(Fault(problem, "Limit the nodes instead", "pipes.csv", None, column))
        if options.operation == "usual" and not has_curve(case):
            problem = "the operation 'usual' needs the supply temperature that a plant sends today"
            faults.append(Fault(problem, "Fill it in", "heat_nodes.csv", None, "usual_supply_c"))
    else:
        asked = {
            "operation 'usual'": options.operation == "usual",
            "option load_margin": options.load_margin,
        }
        remedy = "Give the loads a return_c, or leave the option out"
        faults += [
            Fault(f"the {name} needs real substations", remedy, "heat_nodes.csv", None, "return_c")
            for name, given in asked.items()
            if given
        ]
    pumps = case.heat_pumps
    if pumps["carnot_efficiency"].notna().any():
        piped = pumps["node"].isin(case.pipes["from_node"]) | pumps["node"].isin(
            case.pipes["to_node"]
        )
        lost = pumps["carnot_efficiency"].notna() & ~(piped & has_return_law(case))
        for name in pumps["heat_pump"][lost]:
            problem = (
                f"the COP of {quote(name)} can follow the supply only where loads have a return_c"
            )
            remedy = "Give it a cop, or the loads on its pipes a return_c"
            faults.append(Fault(problem, remedy, "heat_pumps.csv", None, "carnot_efficiency"))
    if faults:
        raise InputError(faults)


def has_curve(case: Case) -> bool:
    return bool(case.heat_nodes["usual_supply_c"].iloc[case.sources].notna().any())


def curve_breaches(network: SetPointNetwork, running: Bools) -> list[Blocker]:
    """Where the heating curve passes a limit of its own plant, in periods when that is running."""
    net, step, column = network, network.case.step_hours, network.plant_column
    ids, curve = net.node_ids[net.plants], np.where(running, column("usual_supply_c"), np.nan)
    first = curve[:, -1] if net.cyclic else column("initial_supply_c")[:, 0]
    change = np.abs(np.diff(curve, axis=1, prepend=first[:, None])) / step
    found = []
    for name, excess, unit in (
        ("supply_max_c", curve - column("supply_max_c"), "K"),
        ("supply_min_c", column("supply_min_c") - curve, "K"),
        ("supply_ramp_k_per_h", change - column("supply_ramp_k_per_h"), "K/h"),
    ):

        def sentence(row: int, _: int, amount: str, periods: str, name: str = name) -> str:
            return (
                f"the usual_supply_c of node {ids[row]} passes its {name} by {amount} in "
                f"{periods}. Correct one of the two"
            )

        found += blockers("temperature", ids, np.fmax(excess, 0), unit, step, sentence)
    return found


def conflicts(network: SetPointNetwork, margin: float) -> list[Blocker]:
    """Limits that no set-points can keep, even with the hottest water. These are proven."""
    net, loads, step = network, network.substations, network.case.step_hours
    ranges = Ranges(net)
    ids, hottest = net.node_ids[net.loads], ranges.sent[1, net.part[net.loads], None]

    def too_cold(row: int, _: int, amount: str, periods: str) -> str:
        return (
            f"node {ids[row]} needs its supply {amount} hotter in {periods} than any plant sends. "
            f"Lower its supply_min_c to below {figure(hottest[row, 0])}, or raise a supply_max_c"
        )

    short = (loads.supply_min - hottest) * loads.drawing
    found = blockers("temperature", ids, short, "K", step, too_cold, ALLOWED_KELVIN)

    def cooled(row: int, _: int, amount: str, periods: str) -> str:
        return (
            f"the supply at node {ids[row]} is too cold by {amount} in {periods}, as even the "
            "hottest water cools on its way there. Give it a bypass as its flow_min_kg_s, or check "
            "the loss_w_per_m_k of its pipes"
        )

    short = (loads.supply_min - ranges.arriving) * loads.drawing
    found = found or blockers("temperature", ids, short, "K", step, cooled, ALLOWED_KELVIN)
    returned = np.where(
        loads.steered[:, None], loads.return_min - ALLOWED_KELVIN, loads.returned(hottest)
    )
    least = (1 + margin) * loads.demand / (net.c * (hottest - returned).clip(1))
    feeders = ~net.trunk[: net.branches]
    for noun, names, flow, most in (
        ("node", ids, least, loads.flow_max),
        (
            "pipe",
            net.pipe_ids[: net.branches][feeders],
            net.beyond(net.loads, least)[feeders],
            net.pipe_column("flow_max_kg_s")[: net.branches][feeders, None],
        ),
    ):

        def too_narrow(
            row: int, _: int, amount: str, periods: str, noun: str = noun, names: np.ndarray = names
        ) -> str:
            return (
                f"{noun} {names[row]} must pass {amount} over its limit in {periods}, even with "
                "the hottest supply. Raise its flow_max_kg_s, or the plants' supply_max_c"
            )

        over = np.where(flow > ALLOWED_FACTOR * most, flow - most, 0)
        found += blockers("flow", names, over, "kg/s", step, too_narrow)
    return found[:MOST_BLOCKERS]


def passed_limits(response: Response, point: Point, made: np.ndarray) -> list[Blocker]:
    """The limits that a search's best point passes. They show where to look, and prove nothing."""
    net, limits, step = response.network, response.limits, response.network.case.step_hours
    shape = (len(response.loads), net.periods, net.windows, len(limits.gauge))
    excess = point.reading.excess[response.inside].reshape(shape).max((0, 2)).T
    ranked = []
    for kind in limits.kinds:
        own = excess[kind.columns]
        sort, unit, size = next(v for end, v in _UNITS.items() if kind.rule.column.endswith(end))
        # Stored heat is told in the K of the water that holds it.
        scale = 1 if kind.rule.when == "closing" else kind.unit[:, None] / size

        def sentence(row: int, _: int, amount: str, periods: str, kind: Kind = kind) -> str:
            what = kind.rule.words.format(id=kind.ids[row])
            return f"{what} by {amount} in {periods}. Try easing {kind.rule.column}"

        found = blockers(
            sort, kind.ids, np.where(own > _NOTABLE, own, 0) * scale, unit, step, sentence
        )
        ranked += [(-own.max(), blocker) for blocker in found[:2]]
    ids, off = net.node_ids[net.plants], point.reading.heat - made

    def missed(row: int, period: int, amount: str, periods: str) -> str:
        word = "less" if off[row, period] > 0 else "more"
        return (
            f"the plant at node {ids[row]} makes {amount} {word} than the water draws in {periods}"
        )

    typical = max(net.substations.demand.sum(0).mean(), 1e-6)
    for blocker in blockers("heat", ids, np.abs(off), "MW", step, missed, 0.003 * typical):
        ranked.append((-blocker.amount / (0.03 * typical), blocker))
    return [blocker for _, blocker in sorted(ranked, key=lambda pair: pair[0])][:MOST_BLOCKERS]
