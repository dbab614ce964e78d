"""The tables in a file from pandapipes.to_json.

pandapipes itself imports and builds whatever classes such a file names. Here it is only JSON.
"""

import json
from dataclasses import dataclass
from functools import partial
from math import nan
from pathlib import Path
from typing import Any

import pandas as pd

from kelvolt.case.importers.pandapipes.controllers import Played, add_controller
from kelvolt.case.io.cells import refuse_size
from kelvolt.case.io.conform import conform
from kelvolt.case.io.text import read_text
from kelvolt.case.io.values import as_text
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, quote
from kelvolt.schema.table import Column, Table

_SAVE = "Save the network with pandapipes.to_json, without encryption"


def _ids(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, "text") for name in names)


def _numbers(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, default=nan) for name in names)


_BRANCH = _ids("from_junction", "to_junction")
# Later versions give diameters in mm, and have renamed the heat transfer coefficient.
_BORE = _numbers("diameter_m", "inner_diameter_mm", "outer_diameter_mm", "loss_coefficient")
_PUMP = (
    Column("return_junction", "text", aliases=("from_junction",)),
    Column("flow_junction", "text", aliases=("to_junction",)),
    Column("t_flow_k", default=nan, aliases=("t_k",)),
    Column("mdot_flow_kg_per_s", default=nan, aliases=("mdot_kg_per_s",)),
)
_FLOW = (*_ids("junction"), Column("mdot_kg_per_s"), Column("scaling", default=1.0))
_COLUMNS = {
    "junction": (),
    "junction_geodata": _numbers("x", "y"),
    "pipe": (
        *_BRANCH,
        *_BORE,
        Column("length_km", low=0),
        *_numbers("k_mm", "text_k", "qext_w"),
        Column("u_w_per_m2k", default=nan, low=0, aliases=("alpha_w_per_m2k",)),
    ),
    "valve": (
        Column("from_junction", "text", aliases=("junction",)),
        Column("to_junction", "text", aliases=("element",)),
        Column("et", "text", default="ju"),
        Column("opened", "flag", default=True),
        *_BORE,
    ),
    "flow_control": (
        *_BRANCH,
        *_BORE,
        *_numbers("controlled_mdot_kg_per_s"),
        Column("control_active", "flag", default=True),
    ),
    "heat_exchanger": (*_BRANCH, Column("qext_w")),
    "heat_consumer": (
        *_BRANCH,
        *_numbers("qext_w", "controlled_mdot_kg_per_s", "deltat_k", "treturn_k"),
    ),
    "circ_pump_mass": _PUMP,
    "circ_pump_pressure": _PUMP,
    "ext_grid": (*_ids("junction"), *_numbers("t_k")),
    "sink": _FLOW,
    "source": _FLOW,
}
_COMMON = (
    Column("index", "text"),
    Column("name", "text", default=""),
    Column("in_service", "flag", default=True),
)


@dataclass(frozen=True)
class Stored:
    """Each kind of element that can be imported, indexed by its index in pandapipes as text."""

    elements: dict[str, pd.DataFrame]
    played: Played
    ambient_k: float  # of the options for a pipe flow, or NaN


def read_network(path: Path, faults: list[Fault], warnings: list[Fault]) -> Stored:
    net = _unwrap(_json(read_text(path, warnings), path.name), path.name)
    if not isinstance(net, dict) or "junction" not in net:
        raise InputError(Fault("this is not a pandapipes network", _SAVE, path.name))
    fluid = _unwrap(net.get("fluid"), path.name)
    if isinstance(fluid, dict) and (fluid.get("is_gas") or fluid.get("fluid_type") == "gas"):
        problem = f"the fluid {quote(fluid.get('name'))} is a gas"
        raise InputError(Fault(problem, "Only networks of hot water can be imported", path.name))
    frames = {
        kind: _frame(value, f"{path.name}, table {quote(kind)[1:-1]}")
        for kind, value in net.items()
        if isinstance(value, dict) and value.get("_class") == "DataFrame" and kind[:4] != "res_"
    }
    elements = {}
    for kind, columns in _COLUMNS.items():
        table = Table(kind, (*_COMMON, *columns), key=("index",))
        frame = frames.pop(kind, pd.DataFrame())
        wanted = [name for column in table.columns for name in (column.name, *column.aliases)]
        given = Sheet(f"{path.name}, table {kind}", frame.filter(wanted), faults, [])
        elements[kind] = conform(given, table).frame.set_index("index")
    played: Played = {}
    for kind, frame in frames.items():
        if kind == "controller" or any("junction" in heading for heading in frame):
            active = frame.loc[[bool(on) for on in frame.get("in_service", frame["index"] != "")]]
            remedy = "Take it out of service, or replace it with a valve or a heat consumer"
            if kind == "controller":
                remedy = "Only series of heat, flow and feed temperature of one length are read"
                unwrap = partial(_unwrap, file=path.name)
                stored = active.get("object", active["index"])
                active = active.loc[[not add_controller(c, unwrap, played) for c in stored]]
            problems = [
                f"{quote(kind)[1:-1]} {quote(i)} cannot be represented" for i in active["index"]
            ]
            faults.extend(Fault(problem, remedy, path.name) for problem in problems[:100])
    options = _unwrap(net.get("user_pf_options"), path.name)
    ambient = options.get("ambient_temperature") if isinstance(options, dict) else None
    ambient = _unwrap(ambient, path.name)
    return Stored(elements, played, float(ambient) if isinstance(ambient, int | float) else nan)


def _json(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError as error:
        raise InputError(Fault("this is nested too deeply to be a network", "", file)) from error
    except ValueError as error:
        raise InputError(Fault(f"this is not valid JSON: {error}", _SAVE, file)) from error


def _unwrap(value: Any, file: str) -> Any:
    """An object is stored under the key _object, often as JSON within a string."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        return _json(value, file) if isinstance(value, str) and value[:1] in "{[" else value
    return value


def _frame(value: Any, file: str) -> pd.DataFrame:
    match _unwrap(value, file):
        case {"columns": [*columns], "index": [*index], "data": [*rows]} if (
            len(index) == len(rows)
            and len(set(map(str, columns))) == len(columns)
            and all(isinstance(row, list) and len(row) == len(columns) for row in rows)
        ):
            refuse_size(file, len(rows), len(columns))
            cells = {str(name): [row[i] for row in rows] for i, name in enumerate(columns)}
            frame = pd.DataFrame({name: pd.Series(c, dtype=object) for name, c in cells.items()})
            frame["index"] = as_text(pd.Series(index, dtype=object))
            return frame.set_axis(range(1, len(rows) + 1))
    raise InputError(Fault("this table is not laid out as pandapipes writes it", _SAVE, file))
