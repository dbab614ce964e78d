"""``kelvolt.scenarios``: read, generate, reduce, and fit the days to a case."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case, Column
from kelvolt.case.io.headers import heading_for
from kelvolt.case.io.series.reader import Series, SeriesSource, read_series, series_sheet
from kelvolt.errors import Fault, InputError, warn
from kelvolt.options import choice_fault, count_fault
from kelvolt.scenarios.gan import Form, Network, wasserstein_gan
from kelvolt.scenarios.history import past_days
from kelvolt.scenarios.reduction import fast_forward, k_medoids, reduce_days
from kelvolt.scenarios.sampling import latin_hypercube, resample
from kelvolt.schema.sheet import listing, quote

Generator = Literal[
    "resample", "latin-hypercube", "gan-normalisation", "gan-penalty", "gan-clipping"
]
Reduction = Literal["fast-forward", "k-medoids"]

GAN_STEPS = 1500
# Reduction holds the distance between every pair of draws.
_MOST_DRAWS = 10_000


def generators(
    gan_steps: int, network: Network = "dense", curves: dict[str, list[float]] | None = None
) -> dict[str, Callable[[Floats, int, np.random.Generator], Floats]]:
    gan = partial(wasserstein_gan, steps=gan_steps, network=network, curves=curves)
    gans = {f"gan-{form}": partial(gan, form=form) for form in get_args(Form)}
    return {"resample": resample, "latin-hypercube": latin_hypercube, **gans}


def scenarios(
    *histories: SeriesSource,
    case: Case | None = None,
    columns: Mapping[str, str] | None = None,
    months: Sequence[int] | None = None,
    joint: bool = False,
    generator: Generator = "resample",
    reduction: Reduction = "fast-forward",
    count: int | None = None,
    draws: int = 1000,
    spread: float = 1.0,
    gan_steps: int = GAN_STEPS,
    seed: int = 0,
    gan_network: Network = "dense",
) -> pd.DataFrame:
    """Turn load histories into a ``load_scenarios`` table of a few weighted days.

    Args:
        histories: Files or frames, each with timestamps and one column for each load.
        case: The days take its horizon, and are scaled so that their weighted mean is its
            profile. Without it they are 24 hours, as shares of the history's peak.
        columns: For each profile, its column in a history. By default, the columns named like
            the case's profiles, or all columns if there is no case.
        months: Use only days in these months, 1 to 12.
        joint: Keep the columns of one history together as one group. By default each is a group
            of its own, and dispatch runs over every combination.
        generator: How to draw days. The GANs need the ``gan`` extra.
        reduction: How to choose a few of them.
        count: Days to keep in each group. By default 5 for fast-forward, and for k-medoids the
            count from 2 to 10 with the lowest Davies-Bouldin index.
        draws: Days to draw.
        spread: Multiplies each day's departure from the mean day.
        gan_steps: Training steps of a GAN.
        seed: The same seed gives the same table.
        gan_network: Small dense networks, or the convolutional ones of Liu et al., which are
            far slower.

    Returns:
        The table. For each group, its ``attrs["davies_bouldin"]`` holds the index of each count
        that was tried, and ``attrs["training"]`` a GAN's curves: the critic's mean verdict on
        ``real`` and on ``generated`` days at each step.
    """
    if fault := choice_fault("gan_network", gan_network, get_args(Network)):
        raise InputError(fault)
    _check(histories, months, generator, reduction, count, draws, spread, gan_steps, seed)
    select = fast_forward if reduction == "fast-forward" else k_medoids
    count = count or (5 if reduction == "fast-forward" else None)
    tables: list[pd.DataFrame] = []
    doubts: list[Fault] = []
    indices: dict[str, dict[int, float]] = {}
    curves: dict[str, dict[str, list[float]]] = {}
    for history, headings in _groups(histories, case, columns, joint, doubts):
        names = list(headings)
        past = _shares_of_peak(history, list(headings.values()), case, months)
        rng = np.random.default_rng([seed, len(tables)])
        group = "+".join(names)
        generate = generators(gan_steps, gan_network, curves.setdefault(group, {}))[generator]
        drawn = generate(past.reshape(len(past), -1), draws, rng)
        days, probability = reduce_days(drawn, select, count, indices.setdefault(group, {}))
        mean = probability @ days
        days = mean + spread * (days - mean)
        if (past >= 0).all():
            days = np.maximum(days, 0)
        if case:
            mean = probability @ days
            ratio = np.divide(days, mean, out=np.ones_like(days), where=mean != 0)
            days = ratio * case.profiles[names].to_numpy().T.ravel()
        tables.append(_table(names, days, probability))
    warn(doubts)
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {"davies_bouldin": indices, "training": {g: c for g, c in curves.items() if c}}
    return table


def _check(
    histories: Sequence[SeriesSource],
    months: Sequence[int] | None,
    generator: str,
    reduction: str,
    count: int | None,
    draws: int,
    spread: float,
    gan_steps: int,
    seed: int,
) -> None:
    faults = [
        choice_fault("generator", generator, get_args(Generator)),
        choice_fault("reduction", reduction, get_args(Reduction)),
        count_fault("count", 1 if count is None else count, 1),
        count_fault("draws", draws, 2),
        count_fault("gan_steps", gan_steps, 1),
        count_fault("seed", seed, 0),
    ]
    if not histories:
        faults.append(Fault("no history was given", "Give a CSV file or a frame"))
    if not any(faults) and not (count or 1) <= draws <= _MOST_DRAWS:
        faults.append(Fault(f"there cannot be {draws} draws", f"Give count to {_MOST_DRAWS}"))
    if not set(months or ()) <= set(range(1, 13)):
        faults.append(Fault(f"the option months cannot be {months!r}", "Give numbers, 1 to 12"))
    if not 0 <= spread < math.inf:
        faults.append(Fault(f"the option spread cannot be {spread!r}", "Give a number from 0"))
    if any(faults):
        raise InputError(fault for fault in faults if fault)


def _groups(
    histories: Sequence[SeriesSource],
    case: Case | None,
    columns: Mapping[str, str] | None,
    joint: bool,
    doubts: list[Fault],
) -> list[tuple[Series, dict[str, str]]]:
    """Each group's history, and the heading there of each of its profiles."""
    if case and columns and (unknown := [p for p in columns if p not in case.profile_names]):
        remedy = f"Its profiles are {listing(case.profile_names)}"
        raise InputError(Fault(f"the case has no profile {listing(unknown)}", remedy))
    loads = (
        [name for name in case.profile_names if name not in {*case.wind.profile}] if case else []
    )
    wanted = dict(columns or {name: name for name in loads})
    offered: list[str] = []

    def choose(headings: list[str]) -> list[Column]:
        offered.extend(headings)
        meant = [heading_for(name, headings) for name in wanted.values()]
        used = [name for name in headings if name in meant or not (wanted or case)]
        return [Column(name, default=math.nan, gaps=True) for name in used]

    groups, faults = [], []
    seen: set[str] = set()
    for source in histories:
        history = read_series(series_sheet(source, doubts), choose, case.time_zone if case else "")
        file, names = history.sheet.file, history.names
        asked = wanted or {name: name for name in names}
        here = {p: h for p, name in asked.items() if (h := heading_for(name, names))}
        if not here:
            problem = f"no column is named {listing(wanted.values()) or 'like a load profile'}"
            remedy = f"Match profiles to columns, as in --column heat=COLUMN ({listing(offered)})"
            faults.append(Fault(problem, remedy, file))
        for name in seen.intersection(here):
            faults.append(Fault(f"{quote(name)} is in two histories", "Rename one", file))
        seen.update(here)
        groups += [(history, here)] if joint else [(history, {p: h}) for p, h in here.items()]
    absent = [name for profile, name in (columns or {}).items() if profile not in seen]
    if absent and not faults:
        remedy = f"The columns are {listing(offered)}"
        faults.append(Fault(f"no history has a column {listing(absent)}", remedy))
    if faults:
        raise InputError(faults)
    return groups


def _shares_of_peak(
    history: Series, names: list[str], case: Case | None, months: Sequence[int] | None
) -> Floats:
    horizon = (case.periods, case.step_hours) if case else (24, 1.0)
    days, dates = past_days(history, names, *horizon)
    peak = np.abs(days).max(axis=(0, 2), initial=1e-300)[:, None]
    days = days[dates.month.isin(months or range(1, 13))]
    if len(days) < 2:
        problem = f"{listing(names)} has fewer than two whole days without a gap"
        raise InputError(
            Fault(problem, "Give a longer history, or more months", history.sheet.file)
        )
    return days / peak


def _table(profiles: list[str], days: Floats, probability: Floats) -> pd.DataFrame:
    periods = days.shape[1] // len(profiles)
    return pd.DataFrame(
        {
            "group": "+".join(profiles),
            "scenario": np.repeat([str(day + 1) for day in range(len(days))], days.shape[1]),
            "probability": np.repeat(probability, days.shape[1]),
            "profile": np.tile(np.repeat(profiles, periods), len(days)),
            "period": np.resize(np.arange(1, periods + 1), days.size),
            "value": days.ravel(),
        }
    )
