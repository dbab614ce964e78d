"""The one reader of time series that come as files or frames of their own."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case.io.conform import conform
from kelvolt.case.io.headers import heading_for
from kelvolt.case.io.series.time_columns import with_time_column
from kelvolt.case.io.series.times import HOUR, read_times, refuse_unread
from kelvolt.case.io.source import read_sheet
from kelvolt.case.io.values import as_text, holds_numbers
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, listing
from kelvolt.schema.table import Column, Table

SeriesSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series

_TIME = Column("time", "text", "", "a timestamp, such as 2025-01-31 18:00")
SERIES = Table("history", (replace(_TIME, default=""),), others=Column("reading"))


@dataclass(frozen=True)
class Series:
    """Readings in the order of time. The sheet has the column ``time``, and keeps its row numbers.

    Attributes:
        instants: In UTC. Unless ``zoned``, the times were in no known zone, and are as they stood.
        clock: What the labels show, or the clock of the zone that was asked for.
    """

    sheet: Sheet
    instants: pd.DatetimeIndex
    clock: pd.DatetimeIndex
    zoned: bool

    @property
    def names(self) -> list[str]:
        return list(self.sheet.frame.columns[1:])

    def readings(self, name: str, origin: pd.Timestamp) -> tuple[Floats, Floats]:
        """Distinct times in hours from ``origin``, and the mean of the readings at each.

        An origin with no zone counts by the clock on the wall.
        """
        times = self.instants if origin.tzinfo else self.clock
        means = pd.Series(self.sheet[name], (times - origin) / HOUR).groupby(level=0).mean()
        return means.index.to_numpy(float), means.to_numpy(float)


def source_name(source: SeriesSource) -> str:
    return "history" if isinstance(source, pd.DataFrame | pd.Series) else Path(source).name


def series_sheet(source: SeriesSource, warnings: list[Fault]) -> Sheet:
    """The cells of a file or frame. A frame's times may be its index."""
    faults: list[Fault] = []
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(source)
        if frame.index.dtype.kind not in "iu" or frame.index.name == "time":
            if isinstance(frame.index, pd.DatetimeIndex):
                frame = frame.drop(columns="time", errors="ignore").rename_axis("time")
            frame = frame.reset_index(allow_duplicates=True)
        frame = frame.set_axis(pd.RangeIndex(2, len(frame) + 2)).rename(columns=str)
        return Sheet(source_name(source), frame, faults, warnings)
    if not isinstance(source, str | os.PathLike):
        problem = f"a time series cannot be a {type(source).__name__}"
        raise InputError(Fault(problem, "Give a file, a data frame or a series with times"))
    sheet = read_sheet(Path(source), SERIES, faults, warnings)
    if faults:
        raise InputError(faults)
    return sheet


def read_series(
    sheet: Sheet, choose: Callable[[list[str]], list[Column]], zone: str = ""
) -> Series:
    """Read the columns that ``choose`` describes, given the headings of those with numbers.

    Times that state no zone, in themselves or their heading, are clock times in ``zone``.
    """
    if not len(sheet):
        raise InputError(Fault("there are no rows", "Give a row for each time", sheet.file))
    known = len(sheet.faults)
    sheet, stated = with_time_column(sheet, zone)
    if "time" not in sheet.frame:
        raise InputError(_no_times(sheet))
    headings = [str(heading) for heading in sheet.frame.columns]
    numeric = [h for i, h in enumerate(headings) if h and holds_numbers(sheet.frame.iloc[:, i])]
    columns = choose([heading for heading in numeric if heading != "time"])
    names = ["time", *(column.name for column in columns)]
    used = {heading_for(name, headings): name for name in names}
    unused = sheet.frame.loc[:, [h not in used and h not in numeric for h in headings]]
    frame = sheet.frame.loc[:, [heading in used for heading in headings]].rename(columns=used)
    sheet = conform(replace(sheet, frame=frame), Table("history", (_TIME, *columns)))
    times = read_times(sheet["time"])
    instants = times.instants(stated or zone)
    refuse_unread(sheet, instants, times.clock, stated or zone)
    if len(sheet.faults) > known:
        raise InputError(sheet.faults)
    if all(column.kind != "text" for column in columns):
        _refuse_several_series(unused, instants, sheet.file)
    order = instants.argsort(kind="stable")
    clock = instants.tz_convert(zone).tz_localize(None) if zone else times.clock
    zoned = bool(zone or stated or times.zoned.any())
    sheet = replace(sheet, frame=sheet.frame[names].iloc[order])
    return Series(sheet, instants[order], clock[order], zoned)


def _refuse_several_series(labels: pd.DataFrame, instants: pd.DatetimeIndex, file: str) -> None:
    """An export may list each time once for each area or meter. Their mean is none of them."""
    if 2 * instants.duplicated(keep=False).sum() <= len(instants):
        return
    for heading, cells in labels.items():
        names = pd.Series(as_text(cells.to_numpy(object)), instants)
        if 2 * (names.groupby(level=0).transform("nunique") > 1).sum() > len(names):
            problem = f"the times repeat for each of {listing(names.unique())}"
            remedy = "Keep the rows of one, or give each a column of its own"
            raise InputError(Fault(problem, remedy, file, None, str(heading)))


def _no_times(sheet: Sheet) -> Fault:
    remedy = "Write times as 2025-01-31 18:00"
    first = as_text(sheet.frame.iloc[0].to_numpy(object))
    return Fault(f"no column holds times; the first row is {listing(first)}", remedy, sheet.file)
