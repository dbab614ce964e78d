"""The load margin that past errors of the heat forecast call for."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case, Column
from kelvolt.case.io.headers import heading_for
from kelvolt.case.io.series.reader import SeriesSource, read_series, series_sheet, source_name
from kelvolt.errors import Fault, InputError, warn
from kelvolt.schema.sheet import listing

ACTUAL = "_actual"
# Errors last for hours, so less than a week of them says little about their tails. Until then the
# margin is at least that of normal errors with this standard deviation.
_ENOUGH_HOURS, _ASSUMED_ERROR = 168.0, 0.1
_WIDEST = 0.9
# A forecast below this share of the mean counts as that much, as a small load strains no pipe.
_LEAST_LOAD = 0.1


def load_profiles(case: Case, table: str = "heat_nodes") -> pd.Series:
    """The MW that each profile of a table's loads stands for; "" is the constant load."""
    return getattr(case, table).groupby("profile")["load_mw"].sum()


def forecast_errors(case: Case, profiles: pd.DataFrame) -> Floats:
    """For each row: the heat load that came over its forecast, less 1. Empty without actuals."""
    forecast, error, known = np.zeros(len(profiles)), np.zeros(len(profiles)), False
    for name, size in load_profiles(case).items():
        shape = profiles[name].to_numpy(float) if name else 1.0
        forecast += size * shape
        if name and f"{name}{ACTUAL}" in profiles:
            error, known = (
                error + size * (profiles[f"{name}{ACTUAL}"].to_numpy(float) - shape),
                True,
            )
    if not known or not np.isfinite(forecast).any():
        return np.empty(0)
    return error / np.maximum(forecast, max(_LEAST_LOAD * np.nanmean(forecast), 1e-9))


def margin_for(errors: Floats, step_hours: float, risk: float) -> float:
    """The least margin that the errors pass in no more than ``risk`` of the time on either side."""
    errors, risk = errors[np.isfinite(errors)], min(risk, 0.5)
    margin = 0.0
    if len(errors):
        margin = float(np.quantile([errors, -errors], 1 - risk, axis=1, method="higher").max())
    if len(errors) * step_hours < _ENOUGH_HOURS:
        margin = max(margin, _ASSUMED_ERROR * NormalDist().inv_cdf(1 - risk))
    return round(min(max(margin, 0.0), _WIDEST), 3)


def margin_from_history(case: Case, history: SeriesSource | None, risk: float) -> tuple[float, str]:
    """The margin, and a note on it. Without a history, the case's own profiles serve as one."""
    names = [name for name in load_profiles(case).index if name]
    profiles, step, file = case.profiles, case.step_hours, "profiles.csv"
    if history is not None:

        def choose(headings: list[str]) -> list[Column]:
            actual = [name + ACTUAL for name in names if heading_for(name + ACTUAL, headings)]
            return [Column(name, default=np.nan, gaps=True, core=True) for name in names + actual]

        doubts: list[Fault] = []
        series = read_series(series_sheet(history, doubts), choose, case.time_zone)
        warn(doubts)
        profiles, file = series.sheet.frame, source_name(history)
        steps = np.diff(series.instants.unique()) / pd.Timedelta(hours=1)
        step = float(np.median(steps)) if len(steps) else step
    errors = forecast_errors(case, profiles)
    if not (hours := step * np.isfinite(errors).sum()):
        wanted = listing([name + ACTUAL for name in names or ["PROFILE"]])
        problem = "the load margin auto needs past heat loads beside their forecasts"
        remedy = f"Give --load-history, with the heat profiles and {wanted}, or give a number"
        raise InputError(Fault(problem, remedy, file))
    margin = margin_for(errors, step, risk)
    note = f"The load margin of {margin:.1%} comes from {hours:,.0f} h of forecast errors in {file}"
    if hours < _ENOUGH_HOURS:
        note += f"; as that is under a week, errors of at least {_ASSUMED_ERROR:.0%} were assumed"
    return margin, note + "."
