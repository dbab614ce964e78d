"""The profiles table: its periods, its timestamps and its values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case.io import limits
from kelvolt.case.io.conform import conform
from kelvolt.case.io.headers import column_for, known_headings, meant_for, plain
from kelvolt.case.io.series.time_columns import with_time_column
from kelvolt.case.io.series.times import (
    Zone,
    hours_between,
    is_zone,
    parse_times,
    read_times,
    refuse_unread,
)
from kelvolt.case.io.values import as_text, holds_numbers, sentinels
from kelvolt.case.tables import FARMS, TABLES
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, Sheets, quote
from kelvolt.schema.table import Table

_TABLE = TABLES["profiles"]
# For the tables whose column `profile` has limits: its greatest value, and the remedy.
SHAPED = {
    **dict.fromkeys(
        FARMS, (1 + 1e-9, "Give a forecast as a share of capacity, 0 to 1, not in MW or %")
    ),
    "heat_nodes": (np.inf, "Heat demand cannot be negative"),
    "boilers": (np.inf, "Availability cannot be negative"),
}


def conform_profiles(sheet: Sheet, zone: str = "") -> Sheet:
    """As ``conform``. Timestamps can stand in for periods, and a gap is never filled."""
    sheet = _conformed(with_periods(sheet, zone)[0])
    for name in sheet.frame.columns[len(_TABLE.columns) :]:
        question_sentinels(sheet, name)
    return sheet


def with_periods(sheet: Sheet, zone: str) -> tuple[Sheet, Zone]:
    """As ``with_time_column``. The row numbers that pandas writes without a heading are periods."""
    sheet, stated = with_time_column(sheet, zone if is_zone(zone) else "")
    headings = [plain(str(heading)) for heading in sheet.frame.columns]
    if headings[:1] in ([""], ["unnamed_0"]):
        numbers = as_text(sheet.frame.iloc[:, 0]).tolist()
        if any(numbers == [str(n + first) for n in range(len(sheet))] for first in (0, 1)):
            frame = sheet.frame.iloc[:, 1:]
            if {"time", "period"}.isdisjoint(headings):
                frame = frame.assign(period=np.arange(len(sheet)) + 1)
            sheet = replace(sheet, frame=frame)
    return sheet, stated


def question_sentinels(sheet: Sheet, name: str) -> None:
    """No load or price is -9999, but 9999 may be a price that is meant to forbid."""
    values = sheet[name]
    marks = sentinels(values)

    def problem(i: int) -> str:
        return f"{values[i]:.10g} looks like the mark of a missing reading"

    remedy = "Give the period's value; if it is meant, change its last digit"
    sheet.fault(marks & (values < -1000), name, problem, remedy)
    sheet.warn(marks & (values >= -1000), name, problem, "It is taken as it stands")


def _conformed(sheet: Sheet) -> Sheet:
    if sheet.frame.shape == (0, 0) and not sheet.missing:
        sheet = replace(sheet, frame=pd.DataFrame({"period": [1]}, [2]))
    elif not len(sheet) and not sheet.missing:
        sheet.faults.append(Fault("there are no rows", "Add one for each period", sheet.file))
    known = known_headings(_TABLE)
    sheet = without_notes(sheet, _TABLE)
    present = {column_for(str(heading), _TABLE, known) for heading in sheet.frame}
    table = _TABLE
    if "ambient_c" in present:
        columns = (*table.columns[:2], replace(table["ambient_c"], default=None))
        table = replace(table, columns=columns)
    if "time" not in present or "period" in present:
        return conform(sheet, table)
    sheet = conform(
        replace(sheet, frame=sheet.frame.assign(period=np.arange(len(sheet)) + 1)), table
    )
    times = parse_times(sheet["time"])
    if times.is_unique and not times.hasnans:
        sheet.frame = sheet.frame.assign(period=times.argsort().argsort() + 1)
    return sheet


def without_notes(sheet: Sheet, table: Table) -> Sheet:
    """Leave out columns with no heading or no number, such as the names of weekdays."""
    keep, known = [], known_headings(table)
    for heading, cells in sheet.frame.items():
        named = column_for(str(heading), table, known)
        keep.append(heading != "" and bool(named or holds_numbers(cells)))
        if not keep[-1]:
            problem = f"the column {quote(heading)} is not a profile and is ignored"
            sheet.warnings.append(Fault(problem, "", sheet.file))
    return sheet if all(keep) else replace(sheet, frame=sheet.frame.loc[:, keep])


def check_periods(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    sheet = sheets["profiles"]
    if len(sheet) > limits.PERIODS:
        problem = f"{len(sheet):,} periods are more than the limit of {limits.PERIODS:,}"
        sheet.faults.append(Fault(problem, "Split the horizon", sheet.file))
    if not len(sheet) or not sheet["period"].all():
        return
    sheet = replace(sheet, frame=sheet.frame.sort_values("period", kind="stable"))
    periods = sheet["period"]
    before = np.r_[0, periods[:-1]]
    sheet.fault(
        periods - before > 1,
        "period",
        lambda i: f"gap: period {before[i] + 1} is missing before period {periods[i]}",
        "Number the periods 1, 2, 3 and so on",
    )
    zone = settings["time_zone"]
    if sheet["time"].any() and (not zone or is_zone(zone)):
        _check_times(sheet, settings["step_hours"], zone)


def _check_times(sheet: Sheet, step: float, zone: str) -> None:
    labels = sheet["time"]
    read = read_times(labels)
    times = read.instants(zone)
    if read.clock.isna().all():
        problem = "these are not dates with times, so their spacing is not checked"
        sheet.warnings.append(Fault(problem, "Write 2026-03-29 01:00", sheet.file, None, "time"))
        return
    sheet.fault(labels == "", "time", "the value is missing", "Give every period its time")
    refuse_unread(sheet, times, read.clock, zone)
    hours = np.r_[step, hours_between(times)]
    wrong = np.abs(hours - step) > 1e-3 * step
    if wrong[1:].all() and len(set(hours[1:])) == 1 and hours[1] > 0:
        problem = f"the times are {hours[1]:g} h apart, but step_hours is {step:g}"
        remedy = f"Set step_hours = {hours[1]:.10g}"
        sheet.faults.append(Fault(problem, remedy, sheet.file, None, "time"))
        return

    def remedy_for(i: int) -> str:
        if not zone and np.isclose(abs(hours[i] - step), 1):
            return (
                "If the clocks change here, add offsets such as +01:00 or set time_zone in "
                "case.toml; else give one row for each period"
            )
        return "Give one row for each period, in order"

    sheet.fault(
        wrong,
        "time",
        lambda i: f"{quote(labels[i])} is {hours[i]:g} h after the period before, not {step:g} h",
        remedy_for,
    )


def check_ambient(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    sheet = sheets["profiles"]
    if "ambient_c" not in sheet.absent or not (sheets["pipes"]["loss_w_per_m_k"] > 0).any():
        return
    for heading in sheet.frame.columns[len(_TABLE.columns) :]:
        if meant_for(heading, ["ambient_c"]):
            problem = f"this column is missing, and {quote(heading)} would count as a profile"
            remedy = "Did you mean ambient_c, with values in °C?"
            sheet.faults.append(Fault(problem, remedy, sheet.file, None, "ambient_c"))
            return
    problem = f"pipes lose heat, and without this column to {_TABLE['ambient_c'].default:g} °C"
    sheet.warnings.append(Fault(problem, "Add it", sheet.file, None, "ambient_c"))


def check_profile_values(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    """A profile must suit what it multiplies, in every scenario too."""
    profiles, scenarios = sheets["profiles"], sheets["load_scenarios"]
    for table, (highest, remedy) in SHAPED.items():
        used = set(sheets[table]["profile"]).intersection(profiles.frame.columns) - {"time"}
        for name in sorted(used):
            _refuse_outside(profiles, name, True, highest, remedy)
        if len(scenarios):
            rows = scenarios.frame["profile"].isin(used).to_numpy()
            _refuse_outside(scenarios, "value", rows, highest, remedy)


def _refuse_outside(sheet: Sheet, column: str, rows: Any, highest: float, remedy: str) -> None:
    values = sheet[column]
    outside = rows & ((values < 0) | (values > highest))
    sheet.fault(outside, column, lambda i: f"{values[i]:g} is out of range", remedy)
