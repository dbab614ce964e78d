"""Profiles that come from files of their own, at any step, and are aligned with the periods."""

import re
from dataclasses import dataclass
from math import nan
from numbers import Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case.io.headers import heading_for, plain
from kelvolt.case.io.series.reader import Series, read_series
from kelvolt.case.io.series.resampling import Readings, interval_lengths, resample
from kelvolt.case.io.series.times import read_times
from kelvolt.case.io.series.zones import is_zone
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, count, listing, quote
from kelvolt.schema.table import Column, Table

PROFILE_FILES = Table(
    "profile_files",
    (
        Column("profile", "text", "", "The name that the other tables use"),
        Column("file", "text", "", "A time series, by its path from the case's folder"),
        Column("column", "text", "", "Its heading there, if there is a choice", default=""),
        Column("readings", "text", "", "mean, instant, energy or counter", default=""),
        Column("stamps", "text", "", "A time is the start or end of its interval", default="start"),
        Column("scale", "number", "", "Multiplies the values, as 0.001 for kW", default=1.0),
        Column("time_zone", "text", "", "Of times that state none; else the case's", default=""),
    ),
    "Profiles to read from files of their own, such as a price export or a meter log.",
    key=("profile",),
)
_ENERGY = re.compile(r"(?<![/a-z])(?<!per[ _])(?:[kmg]?wh|[mg]j)\b(?!/)", re.I)


@dataclass(frozen=True)
class ProfileFile:
    """One row of ``profile_files``, but for the file."""

    profile: str
    column: str = ""
    readings: str = ""
    stamps: str = "start"
    scale: float = 1.0
    time_zone: str = ""

    def check(self, file: str | None = None, row: int | None = None) -> None:
        wrong = {
            "profile": plain(self.profile) in ("", "time", "period") and "Give another name",
            "readings": self.readings not in ("", *get_args(Readings))
            and "Give mean, instant, energy or counter",
            "stamps": self.stamps not in ("start", "end") and "Give start or end",
            "scale": not isinstance(self.scale, Real) and "Give a number",
            "time_zone": self.time_zone
            and not is_zone(self.time_zone)
            and "Give a name such as Europe/Berlin",
        }
        if any(wrong.values()):
            raise InputError(
                Fault(f"{name} cannot be {quote(getattr(self, name))}", str(remedy), file, row)
                for name, remedy in wrong.items()
                if remedy
            )


@dataclass(frozen=True)
class Horizon:
    """The periods that a profile must cover. Unless ``zoned``, they are in no known zone."""

    start: pd.Timestamp
    step_hours: float
    periods: int
    zone: str
    zoned: bool

    @classmethod
    def of(cls, labels: Any, step_hours: float, zone: str, zoned: bool, file: str) -> "Horizon":
        times = read_times(labels)
        start = times.instants(zone).min()
        if start is pd.NaT:
            problem = "a profile from a file of its own needs the time of each period"
            raise InputError(Fault(problem, "Add the column time", file, None, "time"))
        return cls(start, step_hours, len(labels), zone, zoned or bool(zone or times.zoned.any()))

    def show(self, instant: pd.Timestamp) -> str:
        text = instant.tz_convert(self.zone or "UTC").strftime("%Y-%m-%d %H:%M")
        return f"{text} UTC" if self.zoned and not self.zone else text


def aligned_profile(sheet: Sheet, wanted: ProfileFile, horizon: Horizon) -> Floats:
    """The profile's mean in each period. The sheet's warnings gain how it was made."""

    def choose(headings: list[str]) -> list[Column]:
        heading = heading_for(wanted.column or wanted.profile, headings)
        if heading is None and len(headings) == 1 and not wanted.column:
            heading = headings[0]
        if heading is None:
            problem = f"no column of numbers is named {quote(wanted.column or wanted.profile)}"
            remedy = f"Give as column one of {listing(headings, 20)}" if headings else ""
            raise InputError(Fault(problem, remedy, sheet.file))
        return [Column(heading, default=nan, gaps=True)]

    series = read_series(sheet, choose, wanted.time_zone or horizon.zone)
    if series.zoned != horizon.zoned:
        which = "these times are" if series.zoned else "the case's times are"
        problem = f"only {which} in a known zone, so the two cannot be aligned"
        remedy = "Set time_zone in case.toml, such as Europe/Berlin or UTC"
        raise InputError(Fault(problem, remedy, sheet.file))
    (name,) = series.names
    if not wanted.readings and _ENERGY.search(name):
        problem = f"{quote(name)} may be the energy of each interval, or a meter's running total"
        raise InputError(Fault(problem, "Give as readings energy, counter or mean", sheet.file))
    readings: Readings = wanted.readings or "mean"  # type: ignore[assignment]
    values, how = align(series, name, horizon, readings, wanted.stamps == "end")
    scaled = f", times {wanted.scale:g}" * (wanted.scale != 1)
    note = f"the profile {quote(wanted.profile)} is {quote(name)}{scaled}"
    sheet.warnings.append(
        Fault(f"{note}, from {horizon.show(horizon.start)}: {how}", "", sheet.file)
    )
    return wanted.scale * values


def align(
    series: Series, name: str, horizon: Horizon, readings: Readings = "mean", ending: bool = False
) -> tuple[Floats, str]:
    """A column's mean in each period, and in words how it was resampled."""
    times, values = series.readings(name, horizon.start)
    edges = horizon.step_hours * np.arange(horizon.periods + 1)
    ending = ending and readings in ("mean", "energy")
    means, share = resample(times, values, edges, readings, ending)
    if not share.all():
        first = horizon.start + pd.Timedelta(hours=edges[np.argmin(share > 0)])
        problem = f"there is no reading for {count((share == 0).sum(), 'period')}, first at "
        span = " to ".join(horizon.show(time) for time in series.instants[[0, -1]])
        remedy = f"Fill the gap, or give a file that covers the horizon; this runs from {span}"
        raise InputError(
            Fault(problem + horizon.show(first), remedy, series.sheet.file, None, name)
        )
    lengths = interval_lengths(times, horizon.step_hours)
    inside = (times + lengths > 1e-9) & (times < edges[-1] - 1e-9)
    steps = lengths[inside] if inside.any() else lengths
    how = _how(readings, steps, horizon.step_hours, times[inside])
    how += ", each ending at its time" * ending
    if (share < 1).any():
        how += f"; {count((share < 1).sum(), 'period')} with a gap took the mean of the rest"
    if (
        series.instants[series.instants.duplicated()]
        .to_series()
        .between(horizon.start, horizon.start + pd.Timedelta(hours=edges[-1]), "left")
        .any()
    ):
        how += "; readings with the same time were averaged"
    return means, how


def _how(readings: Readings, steps: Floats, period: float, times: Floats) -> str:
    every = " to ".join(dict.fromkeys(_duration(step) for step in (steps.min(), steps.max())))
    if readings == "instant":
        return f"readings every {every}, joined by straight lines and averaged over each period"
    if readings == "counter":
        return f"a running total every {every}, whose rise per hour is taken over each period"
    what = f"values of {every}" if readings == "mean" else f"energies of {every}, per hour"
    if np.allclose(steps, period) and np.allclose(times / period, np.round(times / period)):
        return f"{what}, one for each period"
    if steps.min() > period:
        return f"{what}, held over periods of {_duration(period)}"
    return f"{what}, averaged over periods of {_duration(period)}"


def _duration(hours: float) -> str:
    return f"{hours:.3g} h" if hours >= 1 else f"{60 * hours:.3g} min"
