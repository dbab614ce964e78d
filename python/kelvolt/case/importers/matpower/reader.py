"""MATPOWER grids, in the convention of MATPOWER's own DC optimal power flow."""

from pathlib import Path

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats
from kelvolt.case.checks.topology import components, positions
from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.matpower.costs import add_costs
from kelvolt.case.importers.matpower.links import dc_line_loads, tie_islands, tie_references
from kelvolt.case.importers.matpower.matlab import Value, parse_assignments
from kelvolt.case.io.conform import conform
from kelvolt.case.io.text import read_text
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, count, listing, quote
from kelvolt.schema.table import Column, Table

# Stands in for a reactance of 0, which DC flow cannot divide by.
SHORT_CIRCUIT_PU = 1e-6

_REFERENCE, _ISOLATED = 3, 4
_DESCRIPTIVE = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline"}
# Fields that hold no constraint and no cost.
_HARMLESS = {"areas", "dclinecost", "f", "et", "success", "iterations", "bus_coords"}
# The columns that are read, by their position from 1.
_COLUMNS = {
    "bus": {
        1: Column("BUS_I", "text"),
        2: Column("BUS_TYPE", "whole", low=1, high=4),
        3: Column("PD"),
        5: Column("GS"),
        9: Column("VA", default=0.0),
    },
    "gen": {
        1: Column("GEN_BUS", "text"),
        8: Column("GEN_STATUS"),
        9: Column("PMAX", default=np.inf, needed_with="GEN_BUS"),
        10: Column("PMIN"),
        18: Column("RAMP_10", default=np.inf, low=0),
        19: Column("RAMP_30", default=np.inf, low=0),
    },
    "branch": {
        1: Column("F_BUS", "text"),
        2: Column("T_BUS", "text"),
        4: Column("BR_X"),
        6: Column("RATE_A", default=np.inf, low=0, needed_with="F_BUS"),
        9: Column("TAP", low=0),
        10: Column("SHIFT"),
        11: Column("BR_STATUS"),
        12: Column("ANGMIN", default=0.0),
        13: Column("ANGMAX", default=0.0),
    },
}


def read_matpower(path: Path, draft: Draft) -> None:
    file = path.name
    # Only comments and names can hold other than ASCII, so a guessed code page does no harm.
    fields = parse_assignments(read_text(path, []), file)
    _refuse_other_fields(fields, file, draft)
    base = _matrix(fields, "baseMVA", 1, file, draft)
    buses, units, branches = (_sheet(fields, name, file, draft) for name in _COLUMNS)
    if base.size and not (base.size == 1 and 0 < base.flat[0] < 1e9):
        draft.faults.append(
            Fault("baseMVA is not a positive number", "", file, fields["baseMVA"].line)
        )
    for sheet, column in ((units, "GEN_BUS"), (branches, "F_BUS"), (branches, "T_BUS")):
        _refuse_unknown_buses(sheet, column, buses)
    draft.stop_on_faults()
    draft.settings["base_mva"] = float(base.flat[0])

    bus_on = buses["BUS_TYPE"] != _ISOLATED
    at, tail, head = (
        positions(buses["BUS_I"], ids)
        for ids in (units["GEN_BUS"], branches["F_BUS"], branches["T_BUS"])
    )
    unit_on = (units["GEN_STATUS"] > 0) & bus_on[at]
    branch_on = (branches["BR_STATUS"] > 0) & bus_on[tail] & bus_on[head]
    load = buses["PD"] + buses["GS"] + dc_line_loads(fields, buses["BUS_I"], bus_on, file, draft)
    grid = pd.DataFrame({"bus": buses["BUS_I"], "load_mw": load}, buses.frame.index)
    generators = _generators(units, load, draft)
    lines = _lines(branches, branch_on, draft)
    for table, frame, on in (
        ("buses", grid, bus_on),
        ("generators", generators, unit_on),
        ("lines", lines, branch_on),
    ):
        if not on.all():
            left_out = listing(frame.iloc[~on, 0], 1000)
            draft.assume(table, f"Left out, as out of service or isolated: {left_out}")
    draft.add("buses", grid[bus_on], file)
    draft.add("lines", lines[branch_on], file)
    draft.add(
        "generators", add_costs(generators, unit_on, fields.get("gencost"), file, draft), file
    )
    island = components(len(buses), tail[branch_on], head[branch_on])
    tie_islands(buses, np.where(bus_on, island, -1), island[at[unit_on]], load, draft)
    tie_references(buses, buses["BUS_TYPE"] == _REFERENCE, island, draft)
    draft.assume(
        "lines",
        "DC flow: resistance, charging, voltages and reactive power are left out. A reactance is "
        "BR_X times TAP, where a tap of 0 means 1; a limit is RATE_A in MW, where 0 means none",
    )
    if buses["GS"].any():
        draft.assume("buses.load_mw", "Includes the shunt conductance GS, at 1 pu voltage")


def _refuse_other_fields(fields: dict[str, Value], file: str, draft: Draft) -> None:
    for name, value in fields.items():
        numbers = value.numbers
        if name in _DESCRIPTIVE or (numbers is not None and not numbers.size):
            continue
        if numbers is None or name in _HARMLESS:
            draft.assume(quote(file)[1:-1], f"Not used: the field {quote(name)}")
        else:
            problem = f"the field {quote(name)} cannot be represented"
            draft.faults.append(Fault(problem, "Remove it if it may be ignored", file, value.line))


def _matrix(fields: dict[str, Value], name: str, width: int, file: str, draft: Draft) -> Floats:
    value = fields.get(name)
    if value is None or value.numbers is None:
        draft.faults.append(Fault(f"there is no mpc.{name}", "Is this a MATPOWER case?", file))
    elif value.numbers.shape[1] >= width:
        return value.numbers
    elif value.numbers.size or name != "branch":
        problem = f"{name} has {count(value.numbers.shape[1], 'column')}, and needs {width}"
        draft.faults.append(Fault(problem, "", file, value.line))
    return np.zeros((0, width))


def _sheet(fields: dict[str, Value], name: str, file: str, draft: Draft) -> Sheet:
    columns = _COLUMNS[name]
    needed = max(position for position, column in columns.items() if column.required)
    numbers = _matrix(fields, name, needed, file, draft)
    cells = {c.name: numbers[:, i - 1] for i, c in columns.items() if i <= numbers.shape[1]}
    if "PMIN" in cells and np.isneginf(cells["PMIN"]).any():
        bus = fields["bus"].numbers if "bus" in fields else None
        least = -np.abs(bus[:, 2:3]).sum() if bus is not None else 0.0
        cells["PMIN"] = np.where(np.isneginf(cells["PMIN"]), least, cells["PMIN"])
        draft.assume("generators.p_min_mw", f"An infinite PMIN is {least:g} MW, the whole load")
    frame = pd.DataFrame(cells, fields[name].lines if len(numbers) else None)
    table = Table(name, tuple(columns.values()), key=("BUS_I",) if name == "bus" else ())
    return conform(Sheet(file, frame, draft.faults, draft.warnings), table)


def _refuse_unknown_buses(sheet: Sheet, column: str, buses: Sheet) -> None:
    ids = sheet[column]
    unknown = (positions(buses["BUS_I"], ids) < 0) & (ids != "") & (len(buses) > 0)
    sheet.fault(
        unknown, column, lambda i: f"there is no bus {ids[i]}", "Correct it, or add the bus"
    )


def _generators(units: Sheet, load: Floats, draft: Draft) -> pd.DataFrame:
    most = units["PMAX"]
    if np.isinf(most).any():
        enough = np.abs(load).sum() + np.abs(units["PMIN"]).sum()
        most = np.where(np.isinf(most), enough, most)
        draft.assume("generators.p_max_mw", f"An infinite PMAX is {enough:g} MW, which cannot bind")
    draft.assume(
        "generators",
        "G1 is the first row of gen, and L1 of branch. Units stay on. The ramp is twice RAMP_30 "
        "and the greatest reserve RAMP_10, where 0 means no limit; reserve is free",
    )
    table = {
        "generator": [f"G{row}" for row in range(1, len(units) + 1)],
        "bus": units["GEN_BUS"],
        "p_min_mw": units["PMIN"],
        "p_max_mw": most,
        "ramp_mw_per_h": 2 * _zero_is_none(units["RAMP_30"]),
        "reserve_max_mw": _zero_is_none(units["RAMP_10"]),
    }
    return pd.DataFrame(table, units.frame.index)


def _zero_is_none(limits: Floats) -> Floats:
    return np.where(limits == 0, np.inf, limits)


def _lines(branches: Sheet, on: Bools, draft: Draft) -> pd.DataFrame:
    ids = np.array([f"L{row}" for row in range(1, len(branches) + 1)], object)
    reactance = branches["BR_X"] * np.where(branches["TAP"] == 0, 1, branches["TAP"])
    shorted = np.abs(reactance) < 1e-12
    reactance[shorted] = SHORT_CIRCUIT_PU
    if (on & shorted).any():
        assumption = f"{SHORT_CIRCUIT_PU:g} in place of 0 for {listing(ids[on & shorted], 1000)}"
        draft.assume("lines.reactance_pu", assumption)
    table = {
        "line": ids,
        "from_bus": branches["F_BUS"],
        "to_bus": branches["T_BUS"],
        "reactance_pu": reactance,
        "limit_mw": _limits(branches, reactance, ids, on, draft),
        "phase_shift_deg": branches["SHIFT"],
    }
    return pd.DataFrame(table, branches.frame.index)


def _limits(branches: Sheet, reactance: Floats, ids: Floats, on: Bools, draft: Draft) -> Floats:
    """A limit on the angle across a line is one on its flow, and must be alike both ways."""
    rating, low, high = _zero_is_none(branches["RATE_A"]), branches["ANGMIN"], branches["ANGMAX"]
    free = (low == 0) & (high == 0)
    low = np.where(free | (low <= -360), -np.inf, low)
    high = np.where(free | (high >= 360), np.inf, high)
    per_degree = draft.settings["base_mva"] * np.radians(1) / np.abs(reactance)
    one_way = np.minimum(rating, per_degree * (high - branches["SHIFT"]))
    other_way = np.minimum(rating, per_degree * (branches["SHIFT"] - low))
    branches.fault(
        on & ~np.isclose(one_way, other_way, 1e-9, 0),
        "ANGMAX",
        lambda i: (
            f"the angle limits of {ids[i]} allow more flow one way, which cannot be represented"
        ),
        "Set ANGMIN and ANGMAX equally far from SHIFT, or both to 0",
    )
    tighter = on & (one_way < rating)
    if tighter.any():
        assumption = f"From the angle limits, where tighter than RATE_A: {listing(ids[tighter])}"
        draft.assume("lines.limit_mw", assumption)
    return np.minimum(one_way, other_way)
