"""From settings and tables as given to the checked contents of a case."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd

from kelvolt.case.checks.catalogue import CHECKS
from kelvolt.case.checks.references import respell_references
from kelvolt.case.io.conform import conform
from kelvolt.case.io.series.history import conform_history
from kelvolt.case.io.series.profiles import conform_profiles
from kelvolt.case.io.series.times import is_zone
from kelvolt.case.io.settings import conform_settings
from kelvolt.case.tables import FARMS, SETTINGS, TABLES
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, Sheets, quote
from kelvolt.schema.table import Table
from kelvolt.schema.varying import by_period


@dataclass(frozen=True)
class Contents:
    """Sound settings and tables. ``doubts`` keeps warnings under the step that gave them."""

    settings: dict[str, Any]
    frames: dict[str, pd.DataFrame]
    doubts: dict[str | int, list[Fault]]
    files: dict[str, str]  # what each table is called in a fault


def build(
    base: Contents | None,
    document: Mapping[str, Any],
    tables: Mapping[str, Any],
    faults: list[Fault],
    warnings: list[Fault],
    settings_file: str = "case",
) -> Contents:
    """Take ``base`` with some changes, and run only the checks that those can affect.

    ``faults`` and ``warnings`` come with what the caller has found, and gain what is found here.
    """
    doubts: dict[str | int, list[Fault]]
    doubts = dict(base.doubts) if base else {"reading": list(warnings)}
    settings = base.settings if base else {}
    if document or not base:
        found = doubts["settings"] = []
        settings = conform_settings(
            {**settings, **document}, SETTINGS, settings_file, faults, found
        )
        if settings["time_zone"] and not is_zone(settings["time_zone"]):
            problem = f"time_zone: {quote(settings['time_zone'])} is not a known time zone"
            faults.append(Fault(problem, "Give a name such as Europe/Berlin", settings_file))
    sheets: dict[str, Sheet] = {}
    for name in sorted(TABLES, key=lambda name: name != "profiles"):  # others may name a profile
        if base and name not in tables:
            sheets[name] = _numbered(name, base.frames[name], faults)
        else:
            sheets[name] = _conformed(name, tables.get(name), sheets, settings, faults)
            doubts[name] = sheets[name].warnings
    sheets = {name: sheets[name] for name in TABLES}
    changed = {*document, *tables}
    respell_references(sheets, changed)
    for number, (check, reads) in enumerate(CHECKS):
        if not base or not reads.isdisjoint(changed):
            found = doubts[number] = []
            check({n: replace(sheets[n], warnings=found) for n in reads if n in sheets}, settings)
    warnings[:] = [doubt for found in doubts.values() for doubt in found]
    if faults:
        raise InputError(sorted(faults, key=lambda fault: (fault.file or "", fault.row or 0)))
    frames = {name: sheet.frame for name, sheet in sheets.items()}
    for name, order in (("profiles", ["period"]), ("generator_costs", ["generator", "p_mw"])):
        if name in tables:
            frames[name] = frames[name].sort_values(order)
    # A deep copy joins the columns of one type, which makes every later copy quick.
    frames = {name: frame.reset_index(drop=True).copy() for name, frame in frames.items()}
    return Contents(settings, frames, doubts, {name: sheet.file for name, sheet in sheets.items()})


def _numbered(name: str, frame: pd.DataFrame, faults: list[Fault]) -> Sheet:
    return Sheet(name, frame.set_axis(pd.RangeIndex(2, len(frame) + 2)), faults, [])


@cache
def _empty(name: str) -> pd.DataFrame:
    return conform(Sheet(name, pd.DataFrame(), [], []), TABLES[name]).frame


def _conformed(
    name: str, table: Any, earlier: Sheets, settings: Mapping[str, Any], faults: list[Fault]
) -> Sheet:
    sheet = (
        replace(table, warnings=[])
        if isinstance(table, Sheet)
        else given_sheet(TABLES[name], table, faults)
    )
    if name == "profiles":
        return conform_profiles(sheet, settings["time_zone"])
    if sheet.frame.shape == (0, 0):
        return replace(sheet, frame=_empty(name))
    if name == "wind_history":
        return conform_history(sheet, _farms(earlier), settings["time_zone"])
    profiles = earlier["profiles"].frame.columns.drop(["period", "time"])
    return conform(sheet, TABLES[name], list(profiles))


def _farms(sheets: Sheets) -> Sheet:
    """All farms with their greatest capacities."""
    profiles = sheets["profiles"].frame
    frames = [
        sheet.frame[["farm"]].assign(
            capacity_mw=by_period(sheet["capacity_mw"], profiles).max(1, initial=0)
        )
        for sheet in (sheets[name] for name in FARMS)
    ]
    return replace(sheets[FARMS[0]], frame=pd.concat(frames))


def given_sheet(schema: Table, table: Any, faults: list[Fault]) -> Sheet:
    """A table from Python. Its rows are numbered as they would be in a saved file."""
    name = schema.name
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        faults.append(Fault(f"this is not a table ({error})", "Give a data frame", name))
        return Sheet(name, pd.DataFrame(), faults, [], set(schema.names))
    if name == "profiles" and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time")
    if frame.index.name in schema.names and frame.index.name not in frame:
        frame = frame.reset_index()
    return _numbered(name, frame, faults)
