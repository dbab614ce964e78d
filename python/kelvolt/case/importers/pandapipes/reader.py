"""pandapipes heat networks. A case has one side, so the supply side is found and kept."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case.importers.draft import Draft, Steps
from kelvolt.case.importers.limits import SUPPLY_C
from kelvolt.case.importers.operating_point import KELVIN, MJ_PER_KG_K
from kelvolt.case.importers.pandapipes.controllers import Played
from kelvolt.case.importers.pandapipes.file import read_network
from kelvolt.case.importers.pandapipes.pipes import add_pipes, links_of, names_of
from kelvolt.case.importers.pandapipes.sides import RETURN, SUPPLY, Sides
from kelvolt.case.importers.series import add_load_series
from kelvolt.errors import Fault
from kelvolt.schema.sheet import LISTED_ROWS, listing

# Where nothing takes heat, a colder feed is the placeholder of a hydraulic study.
LEAST_FEED_C = 30.0

Elements = dict[str, pd.DataFrame]


def read_pandapipes(path: Path, draft: Draft) -> None:
    file = path.name
    stored = read_network(path, draft.faults, draft.warnings)
    draft.stop_on_faults()
    net, played = _in_service(stored.elements, file, draft), stored.played
    draft.stop_on_faults()
    links = links_of(net)
    sides, bypasses = _find_sides(net, links)
    exchanges = list(_exchanges(net, played, sides, file, draft))
    sinks = [sink for sink in _rows(net, played, "sink") if sides[sink["junction"]] != RETURN]
    taking = [exchange for exchange in exchanges if not np.any(exchange["qext_w"] < 0)]
    if not (taking or sinks):
        problem = "there is no heat consumer, heat exchanger or sink in service"
        draft.faults.append(Fault(problem, "Add the loads", file))
    draft.stop_on_faults()

    loaded = {sides.part(element["junction"]) for element in taking + sinks}
    returning = {sides.part(exchange["other"]) for exchange in taking}
    parts = net["junction"].index.map(sides.part)
    names = names_of(net["junction"][parts.isin(loaded)])
    place = net["junction_geodata"].reindex(names.index)
    nodes = {"node": names, "load_mw": 0.0, "x_m": place["x"], "y_m": place["y"]}
    draft.add("heat_nodes", pd.DataFrame(nodes))
    if played:
        periods = len(next(iter(next(iter(played.values())).values())))
        draft.add_series({}, Steps(periods, 1.0), file)
        draft.assume("step_hours", "1 h, as the series of the controllers have no times")
    _add_plants(draft, net, played, names, heated=bool(taking))
    giving = [exchange["junction"] for exchange in exchanges if np.any(exchange["qext_w"] < 0)]
    draft.plants += names[names.index.intersection(giving)].tolist()
    controls = links[links["kind"] == "flow_control"].drop(bypasses.index)
    _add_loads(draft, controls, taking, names, file)
    for sink in sinks:
        for flows in (draft.sinks, draft.load_flows):
            _add(flows, names[sink["junction"]], sink["mdot_kg_per_s"] * sink["scaling"])
    _add_bypasses(draft, bypasses, names, file)
    back = net["junction"].index[parts.isin(returning)]
    add_pipes(links.drop(bypasses.index), names, back, stored.ambient_k, file, draft)
    draft.assume(
        "heat_nodes",
        "Dispatch chooses the temperatures; pressures and heights are not kept",
    )


def _add(totals: dict[str, Any], node: str, value: Any) -> None:
    totals[node] = totals.get(node, 0.0) + value


def _rows(net: Elements, played: Played, kind: str) -> Iterator[dict[str, Any]]:
    """The elements of one kind. A value that a controller plays is an array."""
    for index, row in net[kind].to_dict("index").items():
        series = {
            name: by[index] for (of, name), by in played.items() if of == kind and index in by
        }
        yield row | series | {"kind": kind, "index": index}


def _in_service(net: Elements, file: str, draft: Draft) -> Elements:
    """Without what is out of service, closed, or attached to a junction that is."""
    junctions, valves = net["junction"], net["valve"]
    on_pipe = valves["et"] == "pi"
    shut = valves["to_junction"][on_pipe & ~valves["opened"]]
    net = net | {"valve": valves[~on_pipe]}
    kept = {}
    for kind, frame in net.items():
        on = frame["in_service"] & frame.get("opened", True)
        if kind == "pipe":
            on &= ~frame.index.isin(shut)
        for column in frame.columns[frame.columns.str.endswith("junction")]:
            on &= frame[column].isin(junctions.index[junctions["in_service"]])
            for index in frame.index[~frame[column].isin(junctions.index)][:LISTED_ROWS]:
                problem = f"the {column} of {kind} {listing([index])} does not exist"
                draft.faults.append(Fault(problem, "Correct it", file))
        if not on.all():
            left_out = listing(frame.index[~on], 1000)
            draft.assume(kind, f"Left out, as closed or out of service: {left_out}")
        kept[kind] = frame[on]
    return kept


def _find_sides(net: Elements, links: pd.DataFrame) -> tuple[Sides, pd.DataFrame]:
    """The sides, and the flow controls that lead from one to the other."""
    controls = links[links["kind"] == "flow_control"]
    sides = Sides(net["junction"].index, links.drop(controls.index))
    pumps = pd.concat([net["circ_pump_mass"], net["circ_pump_pressure"]])
    consumers = net["heat_consumer"][~(net["heat_consumer"]["qext_w"] < 0)]
    sides.mark(consumers["from_junction"], SUPPLY)
    sides.mark([*consumers["to_junction"], *pumps["return_junction"]], RETURN)
    sides.mark(pumps["flow_junction"], SUPPLY)
    joined = list(map(sides.join, controls["from_junction"], controls["to_junction"]))
    fed = {sides.part(junction) for junction in net["ext_grid"]["junction"]}
    for one, other, heat in net["heat_exchanger"][
        ["from_junction", "to_junction", "qext_w"]
    ].values:
        # An exchanger works whichever way it is drawn.
        only_other_fed = sides.part(other) in fed and sides.part(one) not in fed
        known = sides[one] or sides[other]
        backwards = sides[one] == RETURN or sides[other] == SUPPLY
        if backwards if known else heat < 0 or only_other_fed:
            one, other = other, one
        sides.mark([one], SUPPLY)
        sides.mark([other], RETURN)
    return sides, controls.loc[[not done for done in joined]]


def _exchanges(
    net: Elements, played: Played, sides: Sides, file: str, draft: Draft
) -> Iterator[dict[str, Any]]:
    """Heat consumers and exchangers, with their ``junction`` on the supply side."""
    for element in (*_rows(net, played, "heat_consumer"), *_rows(net, played, "heat_exchanger")):
        one, other = element["from_junction"], element["to_junction"]
        gives = np.any(element["qext_w"] < 0)
        if sides[one] != SUPPLY and (gives or element["kind"] == "heat_exchanger"):
            one, other = other, one
        if not gives and (sides[one], sides[other]) != (SUPPLY, RETURN):
            problem = (
                f"{element['kind']} {listing([element['index']])} is fed from the return side, or "
                "a bypass with no set flow joins its two sides, which cannot be represented"
            )
            remedy = "Make each bypass a flow control, and merge loads in series"
            draft.faults.append(Fault(problem, remedy, file))
        yield element | {"junction": one, "other": other}


def _add_plants(
    draft: Draft, net: Elements, played: Played, names: pd.Series, heated: bool
) -> None:
    feeds: dict[str, Any] = {}
    for kind in ("circ_pump_mass", "circ_pump_pressure", "ext_grid", "source"):
        for plant in _rows(net, played, kind):
            node = names.get(plant.get("flow_junction") or plant["junction"])
            if node is None:
                continue
            draft.plants += [node] * (node not in draft.plants)
            feed = np.round(plant.get("t_flow_k", plant.get("t_k", np.nan)) - KELVIN, 6)
            if np.all(feed > 0):
                feeds[node] = np.maximum(feed, feeds.get(node, 0))
            flow = plant.get("mdot_flow_kg_per_s", plant.get("mdot_kg_per_s", np.nan))
            if np.all(flow > 0):
                _add(draft.plant_flows, node, flow * plant.get("scaling", 1))
    if feeds and (heated or max(map(np.max, feeds.values())) >= LEAST_FEED_C):
        draft.feeds_c |= feeds


def _add_loads(
    draft: Draft, controls: pd.DataFrame, taking: list[dict[str, Any]], names: pd.Series, file: str
) -> None:
    hottest = max(map(np.max, draft.feeds_c.values()), default=SUPPLY_C)
    controls = controls[controls["control_active"].astype(bool)]
    set_flows = {
        junction: abs(flow)
        for end in ("from_junction", "to_junction")
        for junction, flow in zip(controls[end], controls["controlled_mdot_kg_per_s"], strict=True)
    }
    loads: dict[str, Any] = {}
    flows: dict[str, Any] = {}
    weighted: dict[str, Any] = {}  # the flow at the hottest supply times its return, and that flow
    for load in taking:
        label, node = f"{load['kind']} {listing([load['index']])}", names[load["junction"]]
        beside = set_flows.get(load["junction"], set_flows.get(load["other"], np.nan))
        flow, heat = load.get("controlled_mdot_kg_per_s", beside), load["qext_w"] / 1e6
        returned, drop = load.get("treturn_k", np.nan) - KELVIN, load.get("deltat_k", np.nan)
        if 0 < returned + KELVIN < hottest:
            returned += KELVIN
            problem = f"the treturn_k of {label} is {returned:.5g}, and is read as °C"
            draft.warnings.append(Fault(problem, "Give it in K", file))
        if returned <= 0 or returned >= hottest:
            problem = f"the treturn_k of {label} is {returned:.5g} °C, and is ignored"
            draft.warnings.append(Fault(problem, "Give it in K, below the supply", file))
            returned = np.nan
        if np.isnan(heat).any():
            heat = flow * MJ_PER_KG_K * (hottest - returned if np.isnan(drop) else drop)
            assumption = (
                "A heat consumer with no qext_w takes its flow times its fall in temperature"
            )
            draft.assume("heat_nodes.load_mw", assumption)
        if np.isnan(heat).any():
            problem = f"the demand of {label} is not given"
            draft.faults.append(Fault(problem, "Give qext_w, or a flow and a temperature", file))
        _add(loads, node, heat)
        _add(flows, node, heat / (MJ_PER_KG_K * drop) if drop > 0 else flow)
        _add(weighted, node, np.array([returned, 1.0]) * np.mean(heat) / (hottest - returned))
    draft.stop_on_faults()
    draft.load_flows |= {node: flow for node, flow in flows.items() if not np.isnan(flow).any()}
    nodes = draft.frames["heat_nodes"]
    returns = {node: round(a / b, 6) for node, (a, b) in weighted.items() if b > 0}
    if returns:
        nodes["return_c"] = nodes["node"].map(returns).astype(float)
        draft.assume("heat_nodes.return_c", "A heat consumer's treturn_k, at any supply")
    if draft.steps and any(map(np.ndim, loads.values())):
        rows = {row: loads[node] for row, node in enumerate(names) if node in loads}
        series = {row: np.broadcast_to(load, draft.periods) for row, load in rows.items()}
        add_load_series(draft, "heat_nodes", series, draft.steps, file)
    else:
        nodes["load_mw"] = [loads.get(node, 0.0) for node in names]


def _add_bypasses(draft: Draft, bypasses: pd.DataFrame, names: pd.Series, file: str) -> None:
    for label, bypass in bypasses.iterrows():
        node = names.get(bypass["from_junction"], names.get(bypass["to_junction"]))
        flow = abs(bypass["controlled_mdot_kg_per_s"])
        if not (bypass["control_active"] and flow >= 0):
            problem = f"{label} is a bypass with no set flow, which cannot be represented"
            draft.faults.append(Fault(problem, "Give it a flow, or take it out of service", file))
        elif node is not None and flow:
            _add(draft.bypasses, node, flow)
            draft.assume("heat_nodes.flow_min_kg_s", "A bypass is the least flow of its node")
