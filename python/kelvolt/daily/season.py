"""A case that spans many days, handed out one day at a time with only what was known by then."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timezone

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats, Ints
from kelvolt.case import TABLES, Case, Column
from kelvolt.case.clock import wall_clock
from kelvolt.case.io.headers import heading_for
from kelvolt.case.io.series.profile_files import Horizon, align
from kelvolt.case.io.series.reader import (
    Series,
    SeriesSource,
    read_series,
    series_sheet,
    source_name,
)
from kelvolt.case.io.series.resampling import interval_lengths
from kelvolt.case.io.series.times import HOUR, hours_between, parse_times
from kelvolt.case.tables import FARMS
from kelvolt.devices import devices_of
from kelvolt.devices.renewable import Farms
from kelvolt.dispatch.load_margin import ACTUAL, forecast_errors, load_profiles
from kelvolt.errors import Fault, InputError, warn
from kelvolt.heat.substation import has_return_law
from kelvolt.schema.sheet import count, listing

# Meters read a little outside 0 to 1; anything above this is in another unit.
_MOST_PU = 1.5
# Likewise a load that came, if on average it differs from its forecast by this factor.
_MOST_BIAS = 3.0


@dataclass(frozen=True)
class Day:
    """``case`` spans the day's ``periods``, and any more that the plan looks ahead.

    It knows neither ``actual_pu`` (farm, period), the wind that came, nor ``loads``, the load
    profiles as they came.
    """

    number: int
    time: str
    case: Case
    actual_pu: Floats
    periods: int
    loads: Mapping[str, Floats]


class Season:
    """Days follow the local clock if ``by_clock``, and are else 24 hours from the first row on."""

    def __init__(
        self,
        case: Case,
        series: SeriesSource | None,
        history: int,
        look_ahead: float = 24.0,
        by_clock: bool = True,
    ) -> None:
        self.warnings: list[Fault] = []
        self.closed_loop, self._by_clock = has_return_law(case), by_clock
        self._beyond = int(np.ceil((look_ahead - 24) / case.step_hours - 1e-6))
        if abs(round(24 / case.step_hours) * case.step_hours - 24) > 1e-3:
            problem = f"steps of {case.step_hours:g} h do not fill a day"
            raise InputError(Fault(problem, "Use a step that divides 24 hours", "case.toml"))
        farms = Farms.among(devices_of(case))
        self.farms, self._shapes = farms.ids, farms.profiles
        self._actuals = [f"{farm}_actual" for farm in self.farms]
        loads = {*load_profiles(case).index, *load_profiles(case, "buses").index} - {""}
        self._load_actuals = {name: name + ACTUAL for name in sorted(loads)}
        file = "profiles.csv" if series is None else source_name(series)
        self._profiles = case.profiles if series is None else self._joined(case, series)
        if absent := [name for name in self._actuals if name not in self._profiles]:
            remedy = "Add the wind that came, as a share of capacity; see `kelvolt example season`"
            raise InputError(Fault(f"there is no column {listing(absent)}", remedy, file))
        certain = {f"{farm}_actual" for table in FARMS for farm in getattr(case, table)["farm"]}
        for column in sorted(certain.difference(self._actuals).intersection(self._profiles))[:1]:
            problem = "this farm has no history, so each day takes its forecast as certain"
            remedy = "Give it rows in wind_history, or remove this column"
            raise InputError(Fault(problem, remedy, file, None, column))
        self._starts = self._day_starts(case)
        self.days, self.left_over = len(self._starts) - 1, len(self._profiles) - self._starts[-1]
        if not self.days:
            raise InputError(Fault("this is shorter than one day", "Add more rows", file))
        actual = self._profiles[self._actuals].to_numpy(float)
        for row, farm in np.argwhere(np.abs(actual) > _MOST_PU)[:1]:
            problem = f"{actual[row, farm]:g} is not a share of capacity"
            remedy = "Is it in MW? Divide by the capacity"
            raise InputError(Fault(problem, remedy, file, int(row) + 2, self._actuals[farm]))

        given = set(self._profiles) - loads - {*self._actuals}
        self._load_actuals = {name: c for name, c in self._load_actuals.items() if c in given}
        self.unused = [] if self.closed_loop else list(self._load_actuals.values())
        self._load_actuals = self._load_actuals if self.closed_loop else {}
        self._errors = forecast_errors(case, self._profiles) if self.closed_loop else np.empty(0)
        for column in self._load_actuals.values():
            _check_load(self._profiles, column, file)

        self._pinned = case.pipe_flows
        if series is not None and len(self._pinned):
            remedy = "Put the whole season in profiles.csv, and pin flows for all of its periods"
            raise InputError(
                Fault("pinned flows cannot be used with a series", remedy, "pipe_flows")
            )
        self._case = case.replace(
            profiles=self._profiles,
            wind_history=self._earlier_history(case),
            load_scenarios=None,
        )
        self._stateless = {"pipe_state": None} | {
            units.name: units.frame.drop(columns=["initial_p_mw", "initial_hours"], errors="ignore")
            for units in (device.units for device in devices_of(case))
        }
        profiles = self._case.profiles
        forecast = np.ones_like(actual)
        for farm, name in enumerate(self._shapes):
            forecast[:, farm] = profiles[name] if name else 1.0
        earlier = np.array(self._case.wind_samples())
        self.earlier_samples, self._history = earlier.shape[1], history
        self._wind = np.concatenate([earlier, [forecast, actual.clip(0, 1)]], axis=1)
        warn(self.warnings)

    @property
    def has_actual_heat(self) -> bool:
        return bool(len(self._errors))

    def errors_before(self, number: int) -> Floats:
        """Those of the heat forecast, as shares of it, in all the periods before a day."""
        return self._errors[: self._starts[number - 1]]

    def _day_starts(self, case: Case) -> Ints:
        """The first row of each whole day, and the row after the last.

        A day begins when the clock next shows the time of the first row.
        """
        hours = self._hours(case, self._profiles["time"])
        day = np.maximum.accumulate(np.r_[hours, hours[-1] + case.step_hours] / 24 + 1e-6) // 1
        return np.flatnonzero(np.diff(day, prepend=-1))

    def _hours(self, case: Case, labels: pd.Series) -> Floats:
        """Since the first row, as the clock on the wall counts them."""
        elapsed = 24 / round(24 / case.step_hours) * np.arange(len(labels))
        clock = wall_clock(labels, case.time_zone) if self._by_clock else None
        if clock is None:
            return elapsed
        # Clocks change by whole or half hours. Anything less is a logger's jitter.
        return elapsed + np.round(2 * (np.asarray((clock - clock[0]) / HOUR) - elapsed)) / 2

    def _joined(self, case: Case, series: SeriesSource) -> pd.DataFrame:
        """The series, with the case's own day repeated for each profile that it leaves out."""
        wind = {*self._shapes, *self._actuals} - {""}
        optional = [name for name in case.profile_names if name not in wind]
        if self.closed_loop:
            optional += [name for name in self._load_actuals.values() if name not in optional]

        def choose(headings: list[str]) -> list[Column]:
            given = [Column(name) for name in optional if heading_for(name, headings)]
            ambient = [TABLES["profiles"]["ambient_c"]] * ("ambient_c" in headings)
            return [*ambient, *given, *(Column(name) for name in sorted(wind))]

        read = read_series(series_sheet(series, self.warnings), choose, case.time_zone)
        frame = _at_step(read, case)
        rows = np.round(self._hours(case, frame["time"]) / case.step_hours).astype(int)
        repeated = case.profiles.iloc[rows % case.periods].reset_index(drop=True)
        if self.closed_loop:  # what came on the case's own day says nothing of the season
            repeated = repeated.drop(columns=list(self._load_actuals.values()), errors="ignore")
        columns = {name: frame[name].to_numpy() for name in frame}
        return repeated.assign(period=np.arange(1, len(frame) + 1), **columns)

    def day(self, number: int, opening: bool) -> Day:
        """Days count from 1. The case's own start state holds only for the ``opening`` day."""
        first, end = (int(row) for row in self._starts[number - 1 : number + 1])
        rows = self._profiles.iloc[first : end + self._beyond]
        profiles = rows.drop(columns=[*self._actuals, *self._load_actuals.values()])
        pinned = self._pinned.assign(period=self._pinned["period"] - first)
        known = self.earlier_samples + first
        # Errors last for hours, so samples spread over all the past tell more than the latest.
        kept = np.linspace(known - 1, 0, min(self._history, known)).round().astype(int)[::-1]
        farms = self.farms
        history = {
            "time": np.repeat([f"sample {sample + 1}" for sample in kept], len(farms)),
            "farm": np.tile(farms, len(kept)),
            "forecast_pu": self._wind[0, kept].ravel(),
            "actual_pu": self._wind[1, kept].ravel(),
        }
        case = self._case.replace(
            profiles=profiles.assign(period=np.arange(1, len(rows) + 1)),
            pipe_flows=pinned[pinned["period"].between(1, len(rows))],
            wind_history=history,
            **({} if opening else self._stateless),
        )
        periods = end - first
        actual = self._wind[1, known : known + periods].T
        loads = {name: rows[c].to_numpy(float)[:periods] for name, c in self._load_actuals.items()}
        return Day(number, profiles["time"].iloc[0], case, actual, periods, loads)

    def _earlier_history(self, case: Case) -> pd.DataFrame:
        """Without the samples dated from the season's start on."""
        history = case.wind_history
        if history.empty:
            return history
        start = parse_times(self._profiles["time"], case.time_zone)[0]
        times = parse_times(history["time"], case.time_zone)
        if undated := history["time"][np.asarray(times.isna()) | (start is pd.NaT)].nunique():
            problem = f"{count(undated, 'sample')} cannot be dated against the season"
            remedy = "They count as earlier; if they are not, the backtest sees its future"
            self.warnings.append(Fault(problem, remedy, "wind_history"))
        return history[~(times >= start)]


def _at_step(series: Series, case: Case) -> pd.DataFrame:
    """A row for each period. A series at another step is resampled."""
    sheet, step = series.sheet, case.step_hours
    hours = hours_between(series.instants)
    wrong = np.abs(hours - step) > 1e-3
    if not wrong.any():
        return sheet.frame
    if 2 * wrong.sum() <= len(wrong) or not hours.all():
        problem = f"this is not {step:g} h after the row before"
        remedy = "Leave no gaps; if the clocks change here, set time_zone in case.toml"
        row = int(sheet.frame.index[1 + wrong.argmax()])
        raise InputError(Fault(problem, remedy, sheet.file, row, "time"))
    since = np.r_[0, np.cumsum(hours)]
    periods = max(int((since[-1] + interval_lengths(since)[-1]) / step + 1e-6), 1)
    horizon = Horizon(series.instants[0], step, periods, case.time_zone, series.zoned)
    starts = [horizon.start + step * period * HOUR for period in range(periods)]
    zones: list[str | timezone | None] = [case.time_zone or None] * periods
    if series.zoned and not case.time_zone:  # each keeps the offset of the reading that it lies in
        offsets = series.clock - series.instants.tz_localize(None)
        zones = list(map(timezone, offsets[series.instants.searchsorted(starts, "right") - 1]))
    times = [start.tz_convert(zone).isoformat() for start, zone in zip(starts, zones, strict=True)]
    frame = pd.DataFrame({"time": times})
    for name in series.names:
        frame[name], how = align(series, name, horizon)
        sheet.warnings.append(Fault(f"the series are {how}", "", sheet.file))
    return frame


def _check_load(profiles: pd.DataFrame, column: str, file: str) -> None:
    actual, forecast = (profiles[c].to_numpy(float) for c in (column, column.removesuffix(ACTUAL)))
    for row in np.flatnonzero(np.isnan(actual) | ((actual < 0) & (forecast.min() >= 0)))[:1]:
        problem = f"the load that came cannot be {actual[row]:g}"
        raise InputError(Fault(problem, "Give a number from 0", file, int(row) + 2, column))
    sizes = sorted(np.abs([actual, forecast]).mean(1))
    if sizes[1] > _MOST_BIAS * sizes[0] > 0:
        problem = f"its mean is {actual.mean():.4g}, and that of its forecast {forecast.mean():.4g}"
        raise InputError(Fault(problem, "Give both in the same unit", file, None, column))
