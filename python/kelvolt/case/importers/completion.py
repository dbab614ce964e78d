"""Give a bare heat network what dispatch needs: a day, plants, and limits that it can meet."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case.importers.draft import Draft, Steps
from kelvolt.case.importers.layout import WATER, Layout
from kelvolt.case.importers.limits import (
    MARGIN,
    add_flow_limits,
    add_temperatures,
    hottest_supply,
    round_up,
)
from kelvolt.case.importers.operating_point import (
    DESIGN_SPREAD_K,
    MJ_PER_KG_K,
    OperatingPoint,
)
from kelvolt.case.importers.series import add_load_series
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault
from kelvolt.schema.sheet import count, listing, quote

# If pipes lose more of the heat than this, the cost turns on the flows, and limits assumed for them
# would decide it. Flows that the source sets are then held.
LOSSY = 0.2
# A sink or a bypass cools its water by at least this, as only a node that takes heat draws water.
LEAST_COOLING_K = 0.1
BOILER_COST, BOILER_COST_STEP = 30.0, 3.0
# An extraction unit: power and heat per MW of its greatest heat, and the price of its fuel.
CHP_CORNERS = ((0.0, 0.0), (0.95, 0.0), (0.8, 1.0), (0.5, 1.0))
CHP_POWER_COST, CHP_HEAT_COST = 25.0, 8.0


def complete_heat_network(draft: Draft, chp: Mapping[str, str]) -> None:
    """Fill in the draft's heat side. ``chp`` gives the bus of each node that gets a CHP unit."""
    _add_pipe_constants(draft)
    layout, hottest = Layout(draft, [*draft.plants, *chp]), hottest_supply(draft)
    point = OperatingPoint(draft, layout, hottest)
    of_sinks = any(map(np.ndim, draft.sinks.values()))
    shaped = not (of_sinks or draft.column("heat_nodes", "profile").any())
    if shaped and not draft.steps:
        draft.add_series({}, Steps(24, 1.0), "")
    _add_ambient(draft)
    _add_sink_loads(draft, layout, point)
    if shaped:
        _add_day(draft)
    operated = point.over(_loads(draft)) if point.stated else None
    flows_set = set(layout.ids[_loads(draft).any(1)]) <= {*draft.load_flows} and layout.sound.all()
    held = bool(operated and operated.lost_share > LOSSY and flows_set)
    add_temperatures(draft, hottest, operated, held)
    demand = _peak_demand(draft, layout)
    lift = max(hottest - draft.frames["heat_nodes"]["return_min_c"].min(), DESIGN_SPREAD_K)
    _add_plants(draft, layout, layout.duties(demand, MJ_PER_KG_K * lift), chp)
    add_flow_limits(draft, layout, demand, operated)
    if operated and held:
        _hold_flows(draft, point, operated.lost_share)


def _loads(draft: Draft) -> Floats:
    """In MW, shaped (node, period)."""
    nodes, level = draft.frames["heat_nodes"], np.ones(draft.periods)
    shapes = [draft.profiles.get(name, level) for name in nodes.get("profile", [""] * len(nodes))]
    return nodes["load_mw"].to_numpy(float)[:, None] * np.array(shapes)


def _peak_demand(draft: Draft, layout: Layout) -> Floats:
    """Each node's load, and half the greatest losses of its pipes."""
    nodes = draft.frames["heat_nodes"]
    above_ambient = nodes["supply_max_c"].max() + nodes["return_max_c"].max()
    above_ambient -= 2 * draft.profiles["ambient_c"].min()
    losses = layout.around(layout.loss_w_per_k / 1e6 * max(above_ambient, 0) / 2)
    return nodes["load_mw"].to_numpy(float) + losses


def _add_day(draft: Draft) -> None:
    nodes, periods, step = draft.frames["heat_nodes"], draft.periods, draft.settings["step_hours"]
    hour = (np.arange(periods) + 0.5) * step % 24
    shape = 1 + 0.4 * np.exp(-(((hour - 7.5) / 2.5) ** 2))
    shape += 0.25 * np.exp(-(((hour - 19) / 3) ** 2))
    shape = draft.profiles["heat"] = (shape / shape.max()).round(3)
    nodes["profile"] = np.where(nodes["load_mw"] > 0, "heat", "")
    draft.assume(
        "profiles.heat",
        f"Heat loads are peaks, and follow a day of {periods} periods of {step:g} h that "
        f"rises in the morning and evening from {shape.min():.0%} at night",
    )


def _add_ambient(draft: Draft) -> None:
    if draft.ambient_c is None and "ambient_c" not in draft.profiles:
        draft.ambient_c = TABLES["profiles"]["ambient_c"].default
        draft.assume("profiles.ambient_c", f"{draft.ambient_c:g} °C around every pipe")
    if draft.ambient_c is not None:
        draft.profiles["ambient_c"] = np.full(draft.periods, draft.ambient_c, float)


def _add_sink_loads(draft: Draft, layout: Layout, point: OperatingPoint) -> None:
    """Give heat to the nodes that the source states only a flow for."""
    nodes, loads = draft.frames["heat_nodes"], _loads(draft)
    if not (draft.sinks or draft.bypasses):
        return
    varying = bool(
        draft.column("heat_nodes", "profile").any() or any(map(np.ndim, draft.sinks.values()))
    )
    periods = range(draft.periods if varying else 1)
    supply = np.array([point.supply_c(loads[:, period], period) for period in periods]).T
    cooling = np.floor(10 * (supply - draft.profiles["ambient_c"][periods])) / 10
    cooling = np.nan_to_num(cooling, nan=DESIGN_SPREAD_K).clip(LEAST_COOLING_K, DESIGN_SPREAD_K)
    bare = []
    for row, node in enumerate(layout.ids):
        loads[row] += draft.sinks.get(node, 0.0) * MJ_PER_KG_K * cooling[row]
        if node in draft.bypasses and not loads[row].any():
            loads[row] = draft.bypasses[node] * MJ_PER_KG_K * LEAST_COOLING_K
            bare.append(node)
    if varying and draft.steps:
        add_load_series(draft, "heat_nodes", dict(enumerate(loads)), draft.steps, "the source")
    else:
        nodes["load_mw"] = loads[:, 0].round(12)
    if draft.sinks:
        draft.assume(
            "heat_nodes.load_mw",
            f"A sink is a load that cools its flow by {DESIGN_SPREAD_K:g} K, or to the ambient if "
            f"its water arrives too cold for that ({count(len(draft.sinks), 'node')})",
        )
    if bare:
        assumption = f"A bypass with no load cools its water by {LEAST_COOLING_K:g} K"
        draft.assume("heat_nodes.load_mw", f"{assumption}: {listing(bare)}")


def _add_pipe_constants(draft: Draft) -> None:
    typical = (0.15 + 0.9 * draft.frames["pipes"]["diameter_m"]).round(4)
    assumption = "0.15 + 0.9 * diameter_m, like a buried pre-insulated pipe"
    draft.fill("pipes", "loss_w_per_m_k", typical, assumption)
    roughness = TABLES["pipes"]["roughness_m"].default
    draft.fill("pipes", "roughness_m", roughness, f"{roughness * 1000:g} mm")
    draft.assume(
        "water",
        f"{WATER.heat_capacity_j_per_kg_k:g} J/(kg K) and {WATER.density_kg_per_m3:g} kg/m³; "
        "the return side mirrors the supply side, and pumping is left out",
    )


def _add_plants(draft: Draft, network: Layout, share: Floats, chp: Mapping[str, str]) -> None:
    bare = network.plant & ~network.equipped
    if bare.any():
        nodes = network.ids[bare]
        boilers = {
            "boiler": [f"boiler {node}" for node in nodes],
            "node": nodes,
            "h_max_mw": round_up(MARGIN * share[bare]),
            "cost_per_mwh": BOILER_COST + BOILER_COST_STEP * (np.arange(len(nodes)) % 10),
        }
        draft.add("boilers", pd.DataFrame(boilers))
        draft.assume(
            "boilers",
            f"A boiler at each plant with no unit ({listing(nodes)}), of {MARGIN:g} times its "
            "share of the peak load and losses; plants share by the cross-section of their pipes"
            + ", and one with a set flow adds what that carries"
            * bool(np.isfinite(network.set_flow).any()),
        )
        draft.assume(
            "boilers.cost_per_mwh",
            f"{BOILER_COST:g} at the first such plant and {BOILER_COST_STEP:g} more at the next",
        )
    for node, bus in chp.items():
        _add_chp(draft, network, share, node, bus)
    if "buses" in draft.frames and "chp" not in draft.frames:
        draft.assume("chp", "No unit joins the grid to the heat network; --chp NODE=BUS adds one")


def _add_chp(draft: Draft, network: Layout, share: Floats, node: str, bus: str) -> None:
    if node not in network.ids or bus not in draft.column("buses", "bus").tolist():
        what = f"bus {quote(bus)}" if node in network.ids else f"heat node {quote(node)}"
        remedy = f"Give NODE=BUS; the plants are at {listing(draft.plants)}"
        draft.faults.append(Fault(f"a CHP unit cannot be placed: there is no {what}", remedy))
        return
    name, heat = f"CHP {node}", round_up(share[network.ids == node])[0]
    p, h = (heat * np.array(CHP_CORNERS).T).round(9)
    cost = (CHP_POWER_COST * p + CHP_HEAT_COST * h).round(9)
    draft.add("chp", pd.DataFrame({"chp": [name], "bus": bus, "node": node}))
    draft.add("chp_points", pd.DataFrame({"chp": name, "p_mw": p, "h_mw": h, "cost_per_h": cost}))
    draft.assume(
        "chp_points",
        f"{quote(name)} is an extraction unit of {heat:g} MW of heat and {p.max():g} MW of power, "
        f"at {CHP_POWER_COST:g} per MWh of power and {CHP_HEAT_COST:g} per MWh of heat",
    )


def _hold_flows(draft: Draft, point: OperatingPoint, lost_share: float) -> None:
    pipes, flows = draft.frames["pipes"]["pipe"].to_numpy(), point.flows(_loads(draft))
    periods = np.repeat(np.arange(draft.periods) + 1, len(pipes))
    table = {"period": periods, "pipe": np.resize(pipes, flows.size), "flow_kg_s": flows.ravel()}
    draft.add("pipe_flows", pd.DataFrame(table))
    draft.assume(
        "pipe_flows",
        f"The source's own flows are held, as with them its pipes lose {lost_share:.0%} of the "
        "heat. Remove this table to let dispatch choose flows, at a wide gap",
    )
