"""The series of an import: a column for each component, by time or by number."""

import re
from dataclasses import replace
from math import nan

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case.importers.draft import Draft, Steps
from kelvolt.case.io.conform import conform
from kelvolt.case.io.headers import split_unit
from kelvolt.case.io.series.profiles import question_sentinels, with_periods, without_notes
from kelvolt.case.io.series.times import hours_between, read_times, refuse_unread
from kelvolt.case.io.series.zones import CHANGING_ZONES
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet
from kelvolt.schema.table import Column, Table

SERIES = Table(
    "series",
    (
        Column("minute", default=nan),
        TABLES["profiles"]["time"],
        Column("period", default=nan, low=0, aliases=("snapshot", "timestep")),
    ),
    others=Column("load", unit="MW"),
)
_MEGAWATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}


def read_steps(draft: Draft, sheet: Sheet) -> tuple[dict[str, Floats], Steps]:
    """The columns by their headings, in the order of time, and the periods that they fill."""
    zone = draft.settings.get("time_zone", "")
    sheet = conform(without_notes(with_periods(sheet, zone)[0], SERIES), SERIES)
    if not len(sheet) and not draft.faults:
        draft.faults.append(Fault("there are no rows", "", sheet.file))
    names = list(sheet.frame.columns[len(SERIES.columns) :])
    for name in names:
        question_sentinels(sheet, name)
    draft.stop_on_faults()
    labels = None
    if "minute" not in sheet.absent:
        column, hours = "minute", np.diff(sheet["minute"]) / 60
    elif "time" not in sheet.absent:
        sheet, hours = _in_order(draft, sheet, zone)
        column, labels = "time", sheet["time"]
    else:
        column, hours = "", np.empty(0)
    if len(hours):
        uneven = ~(np.isclose(hours, hours[0]) & (hours > 0))
        remedy = "Give times at equal steps" + "; if the clocks change, give --time-zone" * (
            column == "time"
        )
        sheet.fault(np.r_[False, uneven], column, "the step from the row before is uneven", remedy)
    else:
        draft.assume("step_hours", "1 h, as the series have no times")
    step = float(hours[0]) if len(hours) else 1.0
    return {name: sheet[name] for name in names}, Steps(len(sheet), step, labels)


def _in_order(draft: Draft, sheet: Sheet, zone: str) -> tuple[Sheet, Floats]:
    """The rows from the earliest, and the hours between them.

    With no zone given, an hour that is skipped or repeated on the right night shows one.
    """
    times = read_times(sheet["time"])

    def even(zone: str) -> bool:
        steps = hours_between(times.instants(zone).sort_values())
        return bool(np.all(steps > 0) and np.allclose(steps, steps[:1]))

    if not zone and not even(zone) and (zone := next(filter(even, CHANGING_ZONES), "")):
        draft.settings["time_zone"] = zone
        draft.assume("time_zone", f"{zone}, whose clocks change as those of {sheet.file} do")
    instants = times.instants(zone)
    refuse_unread(sheet, instants, times.clock, zone)
    draft.stop_on_faults()
    order = instants.argsort(kind="stable")
    return replace(sheet, frame=sheet.frame.iloc[order]), hours_between(instants[order])


def in_megawatts(heading: str) -> tuple[str, float]:
    """A heading without its unit of power, and the MW in that unit; NaN for any other unit."""
    name, unit = split_unit(heading)
    if not unit and (match := re.fullmatch(r"(.+)[_ ]([kmg]w)", heading, re.I)):
        name, unit = match.groups()
    return name, _MEGAWATTS.get(unit.strip().lower() or "mw", nan)


def add_load_series(
    draft: Draft, table: str, loads: dict[int, Floats], steps: Steps, file: str
) -> None:
    """Turn the MW of some rows of ``table`` into a peak and a profile each."""
    frame, key = draft.frames[table], TABLES[table].key[0]
    peaks, profiles, series = frame["load_mw"].to_numpy(float, copy=True), [""] * len(frame), {}
    for row, values in loads.items():
        peaks[row] = np.abs(values).max()
        if peaks[row]:
            profiles[row] = f"{key}_{frame[key].iloc[row]}"
            series[profiles[row]] = values / peaks[row]
    frame["load_mw"], frame["profile"] = peaks, pd.Series(profiles, frame.index)
    if series:
        draft.add_series(series, steps, file)
        draft.assume(f"{table}.load_mw", f"The peak of each series of {file}, with a profile each")
