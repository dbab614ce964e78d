"""Checks of how the grid and the heat network are joined."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Ints
from kelvolt.case.io.conform import check_order
from kelvolt.case.tables import PLANTS
from kelvolt.devices import DEVICES
from kelvolt.schema.sheet import Sheet, Sheets, count, listing, quote
from kelvolt.schema.varying import numbers_in


def components(size: int, tails: Ints, heads: Ints) -> Ints:
    """For each node, the first node of its connected part."""
    root = np.arange(size)
    while True:
        low, high = np.minimum(root[tails], root[heads]), np.maximum(root[tails], root[heads])
        if (low == high).all():
            return root
        np.minimum.at(root, high, low)
        while (root != root[root]).any():
            root = root[root]


def positions(ids: Any, wanted: Any) -> Ints:
    """The first row of each wanted id, or -1."""
    first = {name: row for row, name in reversed(list(enumerate(ids)))}
    return np.array([first.get(name, -1) for name in wanted], int)


def _parts(ids: Any, links: Sheet, start: str, end: str) -> tuple[Ints, Bools]:
    """The part that each node is in, and whether a link at fault may be what cuts it off."""
    links.fault(
        (links[start] == links[end]) & (links[end] != ""),
        end,
        lambda i: f"both ends are at {quote(links[end][i])}",
        "Correct one end",
    )
    tails, heads = positions(ids, links[start]), positions(ids, links[end])
    sound = (tails >= 0) & (heads >= 0)
    part = components(len(ids), tails[sound], heads[sound])[positions(ids, ids)]
    loose = np.r_[tails[~sound], heads[~sound]]
    unreadable = ((tails < 0) & (heads < 0)).any() or bool(links.missing & {start, end})
    return part, np.isin(part, part[loose[loose >= 0]]) | (ids == "") | unreadable


def check_grid(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    buses, lines = sheets["buses"], sheets["lines"]
    lines.fault(
        np.abs(lines["reactance_pu"]) < 1e-12,
        "reactance_pu",
        "a reactance of 0 leaves the flow undefined",
        "Merge the two buses, or give a small value such as 1e-5",
    )
    part, excused = _parts(buses["bus"], lines, "from_bus", "to_bus")
    if not len(buses):
        return
    main = np.bincount(part).argmax()
    # A link with one unknown end could have joined the main part to any other.
    if excused[main] and (part[excused] == main).all() and len(set(part)) == 2:
        return

    def problem(i: int) -> str:
        island = buses["bus"][part == i]
        size = count(len(island), "bus", "buses")
        return (
            f"island: no line joins {size} ({listing(island)}) to bus {quote(buses['bus'][main])}"
        )

    first = part == np.arange(len(buses))
    remedy = "Add a line, or make the island a case of its own"
    buses.fault(first & (part != main) & ~excused, "bus", problem, remedy)


def _check_stores(sheets: Sheets, part: Ints, excused: Bools) -> None:
    """A store charges from the units at its node, or through the pipes if its plant may shut."""
    nodes = sheets["heat_nodes"]
    storing = [device.table.name for device in DEVICES if device.stores]
    units = np.concatenate([sheets[table]["node"] for table in PLANTS if table not in storing])
    heated = pd.Index(nodes["node"], object).isin(units)
    joined = np.isin(part, part[heated]) | excused
    for stores in (sheets[table] for table in PLANTS if table in storing):
        at = positions(nodes["node"], stores["node"])
        stores.fault(
            ~joined[at],
            "node",
            "no unit at this node or in its network can charge this store",
            "Move it, or join its node by pipes to that of a CHP unit, boiler or heat pump",
        )
        stores.fault(
            (joined & ~heated & (nodes["flow_min_kg_s"] > 0))[at],
            "node",
            "this store cannot charge from the network, as its node has a least flow",
            "Set that flow_min_kg_s to 0, or give the store a node of its own",
        )


def check_heat_network(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    nodes = sheets["heat_nodes"]
    ids = nodes["node"]
    part, excused = _parts(ids, sheets["pipes"], "from_node", "to_node")
    sited = np.concatenate([sheets[table]["node"] for table in PLANTS])
    plant = pd.Index(ids, object).isin(sited)
    load = nodes["load_mw"] > 0
    unsure = (positions(ids, sited) < 0).any() or any(sheets[t].missing for t in PLANTS)
    nodes.fault(
        load & ~np.isin(part, part[plant]) & ~excused & (not unsure),
        "node",
        lambda i: f"the load at {quote(ids[i])} is unreachable: no pipes lead to it from a plant",
        "Add a pipe, or a boiler, CHP unit or heat pump in its part of the network",
    )
    if not unsure:
        _check_stores(sheets, part, excused)
    least = np.where(plant | load, nodes["flow_min_kg_s"], 0)
    check_order(nodes, "flow_min_kg_s", "flow_max_kg_s", least, nodes["flow_max_kg_s"])
    pumped = ~np.isnan(nodes["pump_efficiency"])
    nodes.warn(pumped & ~plant, "pump_efficiency", "only a plant has a pump", "It is ignored here")
    nodes.warn(
        ~pumped & ((nodes["pump_bus"] != "") | (numbers_in(nodes["pump_cost_per_mwh"]) != 0)),
        "pump_efficiency",
        "the pump is left out, because it has no efficiency",
        "Fill it in",
    )
    nodes.warn(
        plant & ~pumped & np.isfinite(nodes["pump_head_max_bar"]),
        "pump_head_max_bar",
        "dispatch ignores this limit, because the pump has no efficiency",
        "Fill in pump_efficiency",
    )
