"""The limits on temperatures and flows that a source leaves open."""

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.layout import WATER, Layout
from kelvolt.case.importers.operating_point import DESIGN_SPREAD_K, MJ_PER_KG_K, OperatingRange
from kelvolt.errors import Fault
from kelvolt.schema.sheet import listing, quote

SUPPLY_C = 95.0
# Plants and pipes are this much larger than their duty at the peak.
MARGIN = 1.5
# An assumed temperature limit stays this far from the source's operating point.
CLEARANCE_K = 1.0
# A load with a return temperature is supplied at least this much hotter.
ABOVE_RETURN_K = 5.0
# A load may draw enough water to cool it by only this much, or enough to keep its pipe warm.
LEAST_SPREAD_K, WARMING_M_S = 10.0, 0.5
FASTEST_M_S = 3.0
# Water that would have to flow faster than this shows a slip of units.
ABSURD_M_S = 30.0


def round_up(values: Floats) -> Floats:
    """Up to three significant digits, as a rating would be written."""
    unit = 10 ** (np.floor(np.log10(np.where(values > 0, values, 1))) - 2)
    return np.array([float(f"{value:.3g}") for value in np.ceil(values / unit) * unit])


def _given(draft: Draft, column: str, choose: str, otherwise: float) -> float:
    value = draft.column("heat_nodes", column).agg(choose)
    return otherwise if np.isnan(value) else value


def hottest_supply(draft: Draft) -> float:
    if draft.feeds_c:
        draft.assume("heat_nodes.supply_max_c", "The hottest feed is the hottest supply")
        return float(max(map(np.max, draft.feeds_c.values())))
    floor = max(_given(draft, name, "max", 0) for name in ("supply_min_c", "return_c"))
    return _given(draft, "supply_max_c", "max", max(SUPPLY_C, floor + 20))


def _just_below(celsius: Floats, ambient: float) -> Floats:
    """Near the ambient a whole kelvin less would let the ground supply the load."""
    clearance = np.minimum(CLEARANCE_K, np.abs(celsius - ambient) / 20)
    return np.floor(100 * (celsius - clearance)) / 100


def add_temperatures(
    draft: Draft, hottest: float, operated: OperatingRange | None, held: bool
) -> None:
    """One band for the whole network, widened at each node to admit the operating point."""
    nodes = draft.frames["heat_nodes"]
    coldest = _given(
        draft, "supply_min_c", "min", min(60.0, max(hottest - 25, round(hottest / 2.25, 1)))
    )
    warmest = _given(draft, "return_max_c", "max", hottest - min(15, round(hottest / 3, 1)))
    band = {
        "supply_max_c": hottest,
        "supply_min_c": coldest,
        "return_max_c": max(warmest, _given(draft, "return_min_c", "max", 0)),
        "return_min_c": _given(
            draft, "return_min_c", "min", min(35.0, max(coldest - 20, 0), warmest)
        ),
    }
    limits = {column: np.full(len(nodes), value) for column, value in band.items()}
    if operated:
        returns = np.asarray(nodes.get("return_c", np.nan), float)
        useful = np.fmax(coldest, returns + ABOVE_RETURN_K)
        ambient = draft.profiles["ambient_c"].min()
        lowest = _just_below(operated.supply_min_c, ambient)
        limits["supply_min_c"] = np.fmin(useful, lowest)
        if held and (lowest < useful).any():
            # On real water the coldest node leaves the others no room. A few upwind segments
            # understate such losses, and would seem to allow a colder supply.
            limits["supply_min_c"] = np.where(np.isnan(lowest), useful, lowest)
        low = _just_below(operated.return_min_c, ambient)
        high = operated.return_max_c + CLEARANCE_K
        # A set flow may be too small for its heat, and no limit should admit ice.
        limits["return_min_c"] = np.fmin(limits["return_min_c"], low.clip(min(0, ambient - 1)))
        limits["return_max_c"] = np.fmax(limits["return_max_c"], np.ceil(high))
    for column, values in limits.items():
        assumption = f"{band[column]:.4g} °C"
        if (values != band[column]).any():
            span = " to ".join(dict.fromkeys(f"{v:.4g}" for v in (values.min(), values.max())))
            assumption = f"{span} °C: {assumption}, moved to suit the source's operating point"
        draft.fill("heat_nodes", column, values, assumption)
    if varying := {node: feed for node, feed in draft.feeds_c.items() if np.ndim(feed)}:
        draft.profiles |= {f"supply_{node}": feed for node, feed in varying.items()}
        nodes["usual_supply_c"] = [f"supply_{n}" if n in varying else None for n in nodes["node"]]


def add_flow_limits(
    draft: Draft, network: Layout, demand: Floats, operated: OperatingRange | None
) -> None:
    nodes, density = draft.frames["heat_nodes"], WATER.density_kg_per_m3
    load = nodes["load_mw"].to_numpy(float)
    share = network.shares(demand, network.plant & np.isinf(network.set_flow))
    at_loads = np.maximum(
        load / (MJ_PER_KG_K * LEAST_SPREAD_K), WARMING_M_S * density * network.narrowest()
    )
    most = np.where(load > 0, at_loads, 0) + MARGIN * share / (MJ_PER_KG_K * LEAST_SPREAD_K)
    design = np.abs(network.flows((share - demand) / (MJ_PER_KG_K * DESIGN_SPREAD_K)))
    _question_speed(draft, network, np.abs(network.flows(network.shares(load) - load)))
    if operated:
        most = np.maximum(most, MARGIN * operated.node_flow_kg_s)
        design = np.maximum(design, operated.pipe_flow_kg_s)
    limited = np.isfinite(network.set_flow) & (load == 0)
    own = f", or {MARGIN:g} times the source's own flow" * bool(operated)
    draft.fill(
        "heat_nodes",
        "flow_max_kg_s",
        np.where(limited, network.set_flow, np.where(most > 0, round_up(most), np.inf)),
        f"Enough for a difference of {LEAST_SPREAD_K:g} K at the peak, and at a load at least "
        f"{WARMING_M_S:g} m/s in its narrowest pipe{own}",
    )
    if limited.any():
        assumption = (
            f"The flow that the source sets is the greatest at {listing(network.ids[limited])}"
        )
        draft.assume("heat_nodes.flow_max_kg_s", assumption)
    if draft.bypasses:
        nodes["flow_min_kg_s"] = [draft.bypasses.get(node, 0.0) for node in network.ids]
    most = np.maximum(FASTEST_M_S * density * network.area, MARGIN * design)
    assumption = f"{FASTEST_M_S:g} m/s, or {MARGIN:g} times the flow at the peak if that is more"
    draft.fill("pipes", "flow_max_kg_s", round_up(most), assumption)


def _question_speed(draft: Draft, network: Layout, carried_mw: Floats) -> None:
    """Limits are made to fit the loads, so nothing later would notice loads in kW."""
    flows = carried_mw / (MJ_PER_KG_K * DESIGN_SPREAD_K)
    speed = np.divide(
        flows, WATER.density_kg_per_m3 * network.area, where=network.sound, out=0 * flows
    )
    if speed.max(initial=0) > ABSURD_M_S:
        pipe = draft.frames["pipes"].iloc[speed.argmax()]
        problem = (
            f"pipe {quote(pipe['pipe'])} of {pipe['diameter_m']:g} m would carry "
            f"{carried_mw[speed.argmax()]:.4g} MW, at {speed.max():.0f} m/s"
        )
        remedy = "Are the loads in kW? Divide by 1000, or head a series as in 'A [kW]'"
        draft.warnings.append(Fault(problem, remedy, draft.files["pipes"]))
