"""Find the time of each row among the columns of an export, and make it one column ``time``."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools
from kelvolt.case.io.headers import heading_words, names_a_time, plain
from kelvolt.case.io.series.resampling import interval_lengths
from kelvolt.case.io.series.stamps import read_stamp, time_of_day
from kelvolt.case.io.series.times import HOUR, Times, Zone, read_times
from kelvolt.case.io.series.zones import zones_in
from kelvolt.case.io.values import as_text
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, quote

_USUAL = {"time", *TABLES["profiles"]["time"].aliases}
_ENDS = {"end", "ending", "ende", "to", "bis", "until", "stop", "slut", "he"}
_HOURS = {"hour", "hours", "he", "stunde", "time", "period", "interval", "quarter", "时刻", "小时"}
# A column is judged by this many of its cells.
_SAMPLE = 30
# Numbered parts of a day are hours, half hours, quarter hours or five minutes.
_PARTS_OF_A_DAY = np.array([24, 48, 96, 288])


def with_time_column(sheet: Sheet, zone: str = "", group: str = "") -> tuple[Sheet, Zone]:
    """The sheet with the start of each row under ``time``, and the zone that its heading stated.

    The labels stay as typed if they say all by themselves, as clock times in ``zone`` or with an
    offset. Else they are written anew. ``group`` names a column whose values each have their own
    run of times. A sheet with no times is returned as it is.
    """
    found = _find(sheet.frame, zone)
    if found is None:
        return sheet, ""
    labels, times, used, twins = found
    frame, headings = sheet.frame, [str(sheet.frame.columns[i]) for i in used]
    rest = frame.iloc[:, [i for i in range(frame.shape[1]) if i not in used + twins]]
    groups = next((as_text(c) for h, c in rest.items() if group and plain(str(h)) == group), None)
    stated = zones_in(" ".join(headings))
    own = _likeliest(stated, times, rest) if stated else zone or times.zone
    heading = headings[min(1, len(used) - 1)]
    numbered = len(used) > 1 and not time_of_day(_first(frame.iloc[:, used[1]]))
    ending = _is_end(heading) and not (numbered or times.ranged)
    if ending:
        times = _starts(times, own, groups)
        problem = f"{quote(heading)} is read as the end of each row's interval"
        sheet.warnings.append(Fault(problem, "If it is the start, name it time", sheet.file))
    instants = times.instants(own, groups)
    if times.ranged or times.serial or ending or len(used) > 1:
        labels = np.where(times.clock.isna(), labels, times.written())
    labels = _with_offsets(labels, times, instants, own, zone, bool(group))
    skipped = np.asarray(instants.isna() & times.clock.notna())
    skipped &= ~_holds_numbers(rest, skipped)
    if skipped.any():
        rest = rest.loc[:, [plain(str(h)) != "period" for h in rest]]
    rest = rest.copy(deep=False)
    rest.insert(0, "time", pd.Series(labels, frame.index, object), allow_duplicates=True)
    return replace(sheet, frame=rest[~skipped]), own if stated else ""


def _find(frame: pd.DataFrame, zone: str) -> tuple[Any, Times, list[int], list[int]] | None:
    """The labels, as typed and as read; the columns that give them; and those that repeat them."""
    headings = [str(heading) for heading in frame.columns]
    dated = [i for i, (h, cells) in enumerate(frame.items()) if _holds_dates(cells, str(h))]
    named = [i for i, heading in enumerate(headings) if plain(heading) in _USUAL]
    if not dated or len({plain(headings[i]) for i in named}) < len(named):
        return None

    def rank(i: int) -> tuple[Any, ...]:
        distinct = len(set(as_text(frame.iloc[:_SAMPLE, i])))
        return _is_end(headings[i]), i not in named, not zones_in(headings[i]), -distinct

    main = min(dated, key=rank)
    labels = as_text(frame.iloc[:, main])
    more: list[int] = []
    times = read_times(labels, numbers=True)
    clock = times.clock.dropna()
    if (clock == clock.normalize()).all() and not times.zoned.any():
        labels, more = _with_times_of_day(frame, labels, times, zone, named)
        times = read_times(labels) if more else times
    twins = [
        i
        for i in dated
        if i != main and names_a_time(headings[i]) and _keeps_pace(frame.iloc[:, i], times)
    ]
    # A column that is called the time, and holds something else, labels the rows.
    return None if set(named) - {main, *more, *twins} else (labels, times, [main, *more], twins)


def _first(cells: pd.Series) -> str:
    return next(filter(None, as_text(cells.iloc[:_SAMPLE])), "")


def _sample(cells: pd.Series) -> list[str]:
    rows = np.unique(np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE)).astype(int))
    return list(filter(None, as_text(cells.iloc[rows])))


def _holds_dates(cells: pd.Series, heading: str) -> bool:
    """Plain numbers count as dates only under a heading that says so."""
    numbers = names_a_time(heading)
    if cells.dtype.kind in "biuf" and not numbers:
        return False
    texts = _sample(cells)
    dated = [text for text in texts if numbers or re.search(r"\d\D+\d+\D+\d|[a-z]{3}", text, re.I)]
    if not (any(map(read_stamp, dated)) or (numbers and any(t[:5].isdigit() for t in dated))):
        return False
    return 2 * read_times(dated, numbers).clock.notna().sum() >= len(texts)


def _is_end(heading: str) -> bool:
    words = heading_words(heading)
    return not _ENDS.isdisjoint(words) and {"from", "von", "start"}.isdisjoint(words)


def _with_times_of_day(
    frame: pd.DataFrame, dates: Any, times: Times, zone: str, named: list[int]
) -> tuple[Any, list[int]]:
    """Dates joined to the column that holds the time of day, and the columns so used."""
    headings = [str(heading) for heading in frame.columns]
    days = np.asarray(times.clock.strftime("%Y-%m-%d"), object)
    clocks = [
        i
        for i, heading in enumerate(headings)
        if (texts := _sample(frame.iloc[:, i]))
        and 2 * sum(bool(time_of_day(text)) for text in texts) > len(texts)
        and (names_a_time(heading) or ":" in texts[0] or "-" in texts[0][1:])
    ]
    if clocks:
        clocks.sort(key=lambda i: (_is_end(headings[i]), i not in named))
        hours = as_text(frame.iloc[:, clocks[0]])
        joined = [
            f"{day} {time_of_day(hour) or hour or '?'}" if isinstance(day, str) else date
            for date, day, hour in zip(dates, days, hours, strict=True)
        ]
        return np.array(joined, object), clocks
    for i, heading in enumerate(headings if times.clock.has_duplicates else []):
        numbers = pd.to_numeric(as_text(frame.iloc[:, i]), errors="coerce")
        if not _HOURS.isdisjoint(heading_words(heading)) and np.isin(numbers, range(301)).all():
            own = zones_in(" ".join(headings))
            return _numbered(dates, times, numbers, own[0] if own else zone), [i]
    return dates, []


def _numbered(dates: Any, times: Times, numbers: Any, zone: Zone) -> Any:
    """Parts of a day counted from 0 or from 1, through 23 or 25 hours as the clocks change."""
    parts = _PARTS_OF_A_DAY[np.searchsorted(_PARTS_OF_A_DAY * 25 / 24, numbers.max())]
    since = pd.to_timedelta((numbers - min(numbers.min(), 1)) * 24 / parts, "h")
    days = (
        pd.Series(numbers).groupby(np.asarray(times.clock)).agg(["min", "max", "size", "nunique"])
    )
    unbroken = (days["max"] - days["min"] + 1 == days["size"]) & (days["size"] == days["nunique"])
    midnights = times.clock
    if zone and unbroken.all():
        midnights = midnights.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
    return np.where(midnights.isna(), dates, _written(midnights + since))


def _keeps_pace(cells: pd.Series, times: Times) -> bool:
    """A second column of times is the end of each interval, the same time elsewhere, or its day."""
    lead = np.asarray((read_times(as_text(cells), numbers=True).clock - times.clock) / HOUR)
    known = lead[~np.isnan(lead)]
    return len(np.unique(known)) <= 5 or bool(np.abs(known).max() <= 25)


def _holds_numbers(frame: pd.DataFrame, rows: Bools) -> Bools:
    """Which of the marked rows hold a reading."""
    readings = frame.loc[:, [plain(str(h)) not in ("period", "farm") for h in frame]]
    found = np.zeros(len(frame), bool)
    for row in np.flatnonzero(rows):
        cells = as_text(readings.iloc[row].to_numpy(object))
        found[row] = any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells)
    return found


def _likeliest(zones: list[Zone], times: Times, rest: pd.DataFrame) -> Zone:
    """Readings at a time that the first zone skips show that its clocks do not change."""
    lost = times.instants(zones[0]).isna() & times.clock.notna()
    return zones[-1] if _holds_numbers(rest, lost).any() else zones[0]


def _starts(times: Times, zone: Zone, groups: Any) -> Times:
    """The starts of the intervals that end at these times."""
    instants = times.instants(zone, groups)
    if not zone or times.zoned.any() or instants.isna().sum() > times.clock.isna().sum():
        instants, zone = times.instants("UTC"), ""
    ends = instants.dropna().unique().sort_values(ascending=False)
    hours = pd.Series(interval_lengths(np.asarray((ends[0] - ends) / HOUR)), ends)
    lengths = pd.to_timedelta(hours.reindex(instants).to_numpy(), "h").round("s")
    if not zone:
        return replace(times, clock=times.clock - lengths)
    starts = instants - lengths
    clock = starts.tz_convert(zone).tz_localize(None)
    return replace(
        times, clock=clock, offsets=np.asarray((clock - starts.tz_localize(None)) / HOUR)
    )


def _with_offsets(
    labels: Any, times: Times, instants: pd.DatetimeIndex, own: Zone, zone: str, grouped: bool
) -> Any:
    """Labels that mean ``instants`` to one who knows only ``zone``, also once they are sorted."""
    if not own:
        return labels
    unclear = ~times.zoned & (own != (zone or "UTC"))
    if grouped or times.newest_first or (times.repeats != "").any():
        earlier = replace(times, repeats=np.full(len(labels), "A", object)).instants(own)
        unclear |= np.asarray((earlier != instants) & instants.notna())
    if unclear.any() and not grouped:
        unclear[:] = True
    unclear &= np.asarray(instants.notna())
    labels = labels.copy()
    labels[unclear] = _written(instants[unclear].tz_convert(own))
    return labels


def _written(times: pd.DatetimeIndex) -> Any:
    return np.array([time.isoformat() for time in times], object)
