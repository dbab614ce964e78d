"""Checks of the columns for real substations, and for the plants that serve them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools
from kelvolt.case.tables import PLANTS
from kelvolt.schema.sheet import Sheets
from kelvolt.schema.varying import by_period, names_in, numbers_in


def check_substations(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    nodes, pipes = sheets["heat_nodes"], sheets["pipes"]
    ids = pd.Index(nodes["node"], object)
    piped = ids.isin(pipes["from_node"]) | ids.isin(pipes["to_node"])
    plant = ids.isin(np.concatenate([sheets[table]["node"] for table in PLANTS]))

    def given(column: str) -> Bools:
        return (names_in(nodes[column]) != "") | np.isfinite(numbers_in(nodes[column]))

    law = given("return_c") & (nodes["load_mw"] > 0) & piped
    if law.any() and len(sheets["profiles"]):
        returned, supply = (
            by_period(nodes[column], sheets["profiles"].frame)
            for column in ("return_c", "supply_min_c")
        )
        nodes.fault(
            law & (returned >= supply).any(1),
            "return_c",
            lambda i: f"a return of {returned[i].max():g} °C is not below the supply_min_c",
            "Give what the load returns when its supply is at supply_min_c, and check that too",
        )
        floor = by_period(nodes["return_min_c"], sheets["profiles"].frame)
        nodes.warn(
            piped & (nodes["load_mw"] == 0) & (floor > returned[law].max(0)).any(1),
            "return_min_c",
            "it is ignored for the water that comes back, which the substations return colder",
            "Lower it, and let the plant's own mixing valve keep that limit",
        )
        ceiling = by_period(nodes["return_max_c"], sheets["profiles"].frame)
        for column, passed in (
            ("return_min_c", returned < floor),
            ("return_max_c", returned > ceiling),
        ):
            problem = "this load's return_c passes it, and no set-point is chosen to keep it"
            nodes.warn(law & ~plant & passed.any(1), column, problem, "Correct one of the two")
    nodes.warn(
        ~given("return_c") & (nodes["return_per_supply"] != 0),
        "return_per_supply",
        "it is ignored, as this node has no return_c",
        "Fill that in",
    )
    nodes.warn(
        given("return_c") & (nodes["load_mw"] == 0) & ~ids.isin(sheets["heat_stores"]["node"]),
        "return_c",
        "it is ignored, as this node has neither a load nor a store",
        "Give it at the loads",
    )
    nodes.warn(
        given("initial_supply_c") & plant & law.any() & (len(sheets["pipe_state"]) == 0),
        "initial_supply_c",
        "it is ignored, as a day without a pipe_state follows on from its own end",
        "Start from a state",
    )
    for column in ("supply_ramp_k_per_h", "usual_supply_c", "initial_supply_c"):
        if law.any():
            problem = "it is ignored, as this node has no unit or store"
            nodes.warn(given(column) & ~plant, column, problem, "Give it at the plant")
        else:
            problem = "it is ignored, as no load on a pipe has a return_c"
            nodes.warn(given(column), column, problem, "Fill that in; kelvolt fit finds it")
