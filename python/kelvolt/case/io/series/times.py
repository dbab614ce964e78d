"""A column of timestamps as instants. What one label leaves open, the others may settle."""

import datetime
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats
from kelvolt.case.io.numerals import parse_number
from kelvolt.case.io.series.stamps import Stamp, read_stamp, spell_out_ranges
from kelvolt.case.io.series.zones import is_zone
from kelvolt.schema.sheet import Sheet, quote

__all__ = ["HOUR", "Times", "hours_between", "is_zone", "parse_times", "read_times"]

Zone: TypeAlias = str | datetime.timezone

HOUR = pd.Timedelta(hours=1)
_PLAIN = re.compile(r"(?:(?:19|2[01])\d\d-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)?\n)*+")
_UNREAD = Stamp(0, 0, 0, True, 0.0, None, "", "", False)
# Times that are numbers: the range that marks each kind, its unit in seconds, and its origin.
_SERIALS = ((1e9, 2e9, 1.0, "1970-01-01"), (1e12, 2e12, 1e-3, "1970-01-01"))
_SPREADSHEET_DAYS = (3e4, 6e4, 86400.0, "1899-12-30")


@dataclass(frozen=True)
class Times:
    """Labels as read. Each array has an item for each label, and NaT where it is not a time.

    Attributes:
        clock: What the label shows, without any offset.
        offsets: Hours ahead of UTC; NaN where the label states none.
        repeats: "A" or "B" where a label marks the first or second of two equal clock times.
        zone: That the labels' abbreviations point to.
        ranged, serial: The labels are ranges, or counts of seconds or days.
    """

    clock: pd.DatetimeIndex
    offsets: Floats
    repeats: Any
    zone: str = ""
    ranged: bool = False
    serial: bool = False

    @property
    def zoned(self) -> Bools:
        return ~np.isnan(self.offsets)

    @property
    def newest_first(self) -> bool:
        return bool(np.nansum(np.sign(hours_between(self.clock))) < 0)

    def written(self) -> Any:
        """The labels in ISO form, each with any offset or mark that it had."""
        minutes = np.nan_to_num(60 * self.offsets).round().astype(int).tolist()
        offsets = [f"{'-+'[m >= 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
        tails = np.where(self.zoned, np.array(offsets, object), self.repeats)
        return np.asarray(self.clock.strftime("%Y-%m-%dT%H:%M:%S").fillna(""), object) + tails

    def instants(self, zone: Zone = "", groups: Any = None) -> pd.DatetimeIndex:
        """In UTC. Labels with no offset are clock times in ``zone``, and NaT if it skips them.

        Of two equal clock times in one of the ``groups``, the first is the earlier, unless the
        newest rows come first.
        """
        shift = pd.to_timedelta(np.nan_to_num(self.offsets), "h")
        stated = (self.clock - shift).tz_localize("UTC")
        zone = zone or self.zone
        if not zone or self.zoned.all():
            return stated
        rows = pd.DataFrame({"clock": self.clock, "group": 0 if groups is None else groups})
        later = rows.duplicated(keep="last" if self.newest_first else "first").to_numpy()
        earlier = np.where(self.repeats == "", ~later, self.repeats == "A")
        local = self.clock.tz_localize(zone, ambiguous=earlier, nonexistent="NaT")
        return stated.where(self.zoned, local.tz_convert("UTC"))


def read_times(labels: Any, numbers: bool = False) -> Times:
    """With ``numbers``, labels may also be Unix times or a spreadsheet's count of days.

    If dates such as 01/02/2024 could have either the day or the month first, they are read in the
    way in which they lie closer together. If both ways do, the day is first, unless hours are
    AM and PM.
    """
    codes, distinct = pd.factorize(np.asarray(labels, object), use_na_sentinel=False)
    texts = [label if isinstance(label, str) else "" for label in distinct]
    unmarked = np.full(len(codes), "", object)
    if _PLAIN.fullmatch("\n".join([*texts, ""])):
        clock = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
        if not clock.hasnans:
            return Times(clock.as_unit("us")[codes], np.full(len(codes), np.nan), unmarked)
    stamps = [read_stamp(text) or _UNREAD for text in spell_out_ranges(texts)]
    if numbers and not any(stamp.year for stamp in stamps):
        clock, offset = _from_numbers(texts)
        return Times(clock[codes], np.full(len(codes), offset), unmarked, serial=True)
    parts = pd.DataFrame(stamps, columns=Stamp._fields)
    orders = [True]
    if not (parts["year_first"].all() or all(re.match(r"\d\d?\.|$", text) for text in texts)):
        orders = [False, True] if re.search(r"(?i)\d ?[AP]M", " ".join(texts)) else [True, False]
    clock = min(
        (_clock(parts, day_first)[codes] for day_first in orders),
        key=lambda times: (times.isna().sum(), np.abs(hours_between(times.dropna())).sum()),
    )
    offsets, repeats = parts["offset"].to_numpy(float), parts["repeat"].to_numpy(object)
    zone = next(filter(None, parts["zone"]), "")
    return Times(clock, offsets[codes], repeats[codes], zone, bool(parts["ranged"].any()))


def _clock(parts: pd.DataFrame, day_first: bool) -> pd.DatetimeIndex:
    swap = day_first & ~parts["year_first"].to_numpy(bool)
    year, first, second = (parts[name].to_numpy(int) for name in ("year", "first", "second"))
    month, day = np.where(swap, second, first), np.where(swap, first, second)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12)
    real &= dates.astype("datetime64[M]") == months
    since = (1e6 * parts["seconds"].to_numpy(float)).round().astype("timedelta64[us]")
    return pd.DatetimeIndex(np.where(real, dates + since, np.datetime64("NaT", "us")))


def _from_numbers(texts: list[str]) -> tuple[pd.DatetimeIndex, float]:
    values = np.array([parse_number(text.replace(",", "."), ".") for text in texts])
    # Whole numbers of five digits are more likely to count rows than days.
    fractions = (values[np.isfinite(values)] % 1 > 0).any()
    for kind in (*_SERIALS, *[_SPREADSHEET_DAYS] * bool(fractions)):
        low, high, unit, origin = kind
        inside = (low <= values) & (values < high)
        if inside.mean() > 0.5:
            since = pd.to_timedelta(np.where(inside, values * unit, np.nan).round(), "s")
            clock = pd.DatetimeIndex(pd.Timestamp(origin) + since).as_unit("us")
            return clock, 0.0 if kind in _SERIALS else np.nan
    return pd.DatetimeIndex([pd.NaT] * len(texts)).as_unit("us"), np.nan


def parse_times(labels: Any, zone: str = "") -> pd.DatetimeIndex:
    """The labels as instants in UTC, NaT where one is not a timestamp."""
    return read_times(labels).instants(zone)


def hours_between(times: pd.DatetimeIndex) -> Any:
    return np.asarray((times[1:] - times[:-1]) / HOUR)


def refuse_unread(sheet: Sheet, instants: Any, clock: Any, zone: Zone) -> None:
    """Record a fault for each label that is not a time, or is one that the clocks skip."""
    labels = sheet["time"]
    sheet.fault(
        np.asarray(clock.isna()) & (labels != ""),
        "time",
        lambda i: f"{quote(labels[i])} is not a time",
        "Write it like 2026-03-29 01:00 or 2026-03-29T01:00+01:00",
    )
    sheet.fault(
        np.asarray(instants.isna() & clock.notna()),
        "time",
        lambda i: f"{quote(labels[i])} is not a time in {zone}, whose clocks skip that hour",
        "Delete the row or leave its values empty. If these clocks never change, state their "
        "zone in the heading, as in 'time (UTC+1)'",
    )
