"""Read heat meters' files, and keep the readings that are of moving water."""

from collections.abc import Mapping
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools
from kelvolt.case.io.headers import (
    column_for,
    heading_for,
    known_headings,
    meant_for,
    plain,
    split_unit,
)
from kelvolt.case.io.series.reader import SeriesSource, read_series, series_sheet
from kelvolt.case.io.series.time_columns import with_time_column
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, listing, quote
from kelvolt.schema.table import Column, Table

# Water stands while a substation takes less than this share of its 95th percentile of heat, and
# for so long afterwards its meter may still feel what stood in the building.
_STANDING_SHARE, _FLUSHING = 0.1, pd.Timedelta(hours=1)
# Meters register no heat below this difference of temperatures, in K, and no supply is hotter.
_LEAST_COOLING, _HOTTEST = 3.0, 230.0


def _reading(name: str, unit: str, meaning: str, *aliases: str) -> Column:
    return Column(name, "number", unit, meaning, default=nan, gaps=True, aliases=aliases)


METERS = Table(
    "meters",
    (
        Column("node", "text", "", "Whose meter this is", aliases=("substation", "meter", "id")),
        _reading("supply_c", "°C", "Supply temperature on the network's side", "supply"),
        _reading("return_c", "°C", "Return temperature on the network's side", "return"),
        _reading("outdoor_c", "°C", "Outdoor temperature", "outdoor"),
        _reading("heat_kw", "kW", "Heat taken"),
        _reading("heat_mw", "MW", "Heat taken"),
        _reading("flow_kg_s", "kg/s", "Flow on the network's side"),
        _reading("flow_m3_h", "m³/h", "Flow on the network's side"),
    ),
)
# In kW for each unit of the column, and for flows for each kelvin of cooling.
_SIZES = {"heat_kw": 1.0, "heat_mw": 1e3, "flow_kg_s": 4.19, "flow_m3_h": 1.15}
# By the unit in a heading: the reading at 0 °C, and the size of its degree in K.
_SCALES = dict.fromkeys(["f", "degf", "fahrenheit"], (32.0, 5 / 9))
_SCALES |= dict.fromkeys(["k", "kelvin"], (273.15, 1.0))
_TELLING_RISES = 24  # no load rises so often without once falling


def read_meters(
    source: SeriesSource, columns: Mapping[str, str], warnings: list[Fault]
) -> pd.DataFrame:
    """The columns node, time (the clock on the wall), supply, returned, outdoor and heat.

    A file with no column of ids holds one substation, which is named after it.
    """
    sheet = series_sheet(source, warnings)
    if isinstance(source, pd.DataFrame):
        sheet = replace(sheet, file="meters")
    found = _find_columns(sheet, columns)
    size = next(name for name in _SIZES if name in found)
    used = [name for name in found if name == size or name not in _SIZES]
    names = {found[name]: name for name in used}
    frame = sheet.frame.drop(columns=[n for n in used if n in sheet.frame and n not in names])
    sheet = replace(sheet, frame=frame.rename(columns=names))
    sheet = with_time_column(sheet, group="node")[0]
    series = read_series(sheet, lambda _: [METERS[name] for name in used])
    read = {name: series.sheet[name] for name in used}
    for name in (name for name in used if name.endswith("_c")):
        zero, degree = _SCALES.get(plain(split_unit(found[name])[1]), (0.0, 1.0))
        read[name] = (read[name] - zero) * degree
    heat = _SIZES[size] * read[size]
    nodes = read["node"] if "node" in used else Path(sheet.file).stem
    if _only_rises(pd.DataFrame({"node": nodes, "time": series.clock, "heat": heat})):
        remedy = "If it is a meter's running total, give its rise from each reading to the next"
        warnings.append(Fault("it never falls", remedy, sheet.file, None, found[size]))
    if size.startswith("flow"):
        heat *= read["supply_c"] - read["return_c"]
    return pd.DataFrame(
        {
            "node": nodes,
            "time": series.clock,
            "supply": read["supply_c"],
            "returned": read["return_c"],
            "outdoor": read["outdoor_c"] if "outdoor_c" in used else nan,
            "heat": heat,
        }
    )


def _only_rises(readings: pd.DataFrame) -> bool:
    rises = readings.dropna().sort_values("time", kind="stable").groupby("node")["heat"].diff()
    return (rises > 0).sum() >= _TELLING_RISES and not (rises < 0).any()


def _find_columns(sheet: Sheet, columns: Mapping[str, str]) -> dict[str, str]:
    """The heading of each column of ``METERS`` that the sheet has."""
    headings, known = [str(heading) for heading in sheet.frame.columns], known_headings(METERS)
    meaning = {heading: column_for(heading, METERS, known) for heading in headings}
    found, faults = {}, []
    for name in METERS.names:
        alike = [heading for heading in headings if meaning[heading] == name]
        if name in columns and (heading := heading_for(columns[name], headings)):
            alike = [heading]
        elif name in columns:
            problem = f"there is no column {quote(columns[name])}"
            faults.append(Fault(problem, f"Choose from {listing(headings)}", sheet.file))
        elif name in alike:
            alike = [name]
        else:
            alike = [heading for heading in alike if heading not in columns.values()]
        if len(alike) > 1 or (alike and headings.count(alike[0]) > 1):
            remedy = f"Keep one, or name it as {name}=HEADING under columns"
            faults.append(Fault(f"{listing(alike)} all mean {name}", remedy, sheet.file))
        elif alike:
            found[name] = alike[0]
    for choices in (["supply_c"], ["return_c"], list(_SIZES)):
        if not faults and not any(name in found for name in choices):
            near = [h for h in headings if not meaning[h] and meant_for(h, choices)] or ["HEADING"]
            remedy = f"Add it, or name it with --column {choices[0]}={quote(near[0])}"
            if len(choices) > 1:
                remedy += ". Without it, standing water cannot be told from a substation's return"
            problem = f"there is no column {' or '.join(choices)}"
            faults.append(Fault(problem, remedy, sheet.file))
    if faults:
        raise InputError(faults)
    return found


def sift(readings: pd.DataFrame) -> tuple[Bools, Bools]:
    """Of one substation's readings in order of time: those of moving, and of standing, water.

    The rest have a gap, or cannot be true.
    """
    heat, supply, returned = (readings[name].to_numpy() for name in ("heat", "supply", "returned"))
    if not (heat > 0).any():
        return np.zeros(len(heat), bool), heat <= 0
    standing = heat < _STANDING_SHARE * np.quantile(heat[heat > 0], 0.95)
    time = readings["time"]
    standing |= (time - time.where(standing).ffill() <= _FLUSHING).to_numpy()
    possible = (returned > 0) & (supply - returned >= _LEAST_COOLING) & (supply < _HOTTEST)
    return possible & (heat > 0) & ~standing, standing
