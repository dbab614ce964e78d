"""Readings at any times as means over other intervals. Times are hours from any one origin."""

from typing import Literal

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats

Readings = Literal["mean", "instant", "energy", "counter"]

# A step this many times those around it is a gap. Less would take a logger's jitter for one.
_GAP = 1.5
_NEIGHBOURS = 5


def interval_lengths(times: Floats, alone: float = 1.0) -> Floats:
    """How long each reading holds: until the next, or before a gap as long as its neighbours.

    The times rise, and their step may change. A single reading holds for ``alone``.
    """
    if len(times) < 2:
        return np.full(len(times), alone)
    steps = pd.Series(np.r_[np.diff(times), np.nan])

    def usual(steps: pd.Series) -> pd.Series:
        return steps.shift().rolling(_NEIGHBOURS, 1).quantile(0.5, interpolation="lower")

    before, after = usual(steps), usual(steps[::-1])[::-1]
    gap = (steps > _GAP * np.fmax(before, after)) | steps.isna()
    return np.fmin(steps, steps.mask(gap, before.fillna(after))).to_numpy()


def resample(
    times: Floats, values: Floats, edges: Floats, readings: Readings = "mean", ending: bool = False
) -> tuple[Floats, Floats]:
    """The mean between each two ``edges`` (the last axis), and the share of it that has readings.

    ``mean`` and ``energy`` readings belong to the interval that starts at their time, or with
    ``ending`` ends there. ``instant`` readings are joined by straight lines. A ``counter`` gives
    the mean rate between readings. NaN is a gap.
    """
    first: Floats
    last: Floats
    if readings == "counter":
        known = ~np.isnan(values)
        starts, lengths = times[known][:-1], np.diff(times[known])
        first = last = np.diff(values[known]) / lengths
        first[first < 0] = np.nan  # It was reset or replaced.
    else:
        alone = float(np.diff(edges).flat[0])
        lengths = (
            interval_lengths(-times[::-1], alone)[::-1]
            if ending
            else interval_lengths(times, alone)
        )
        starts = times - lengths if ending else times
        first = last = values / lengths if readings == "energy" else values
        if readings == "instant":
            following = np.r_[values[1:], np.nan]
            joined = np.isclose(starts + lengths, np.r_[starts[1:], np.inf], 0) & ~np.isnan(
                following
            )
            last = np.where(joined, following, values)
    known = ~np.isnan(first)
    if not known.any():
        return np.full(np.diff(edges).shape, np.nan), np.zeros(np.diff(edges).shape)
    starts, lengths, first, last = starts[known], lengths[known], first[known], last[known]
    row = (np.searchsorted(starts, edges, "right") - 1).clip(0)
    into = (edges - starts[row]).clip(0, lengths[row])
    area = np.r_[0, np.cumsum(lengths * (first + last) / 2)][row]
    area += into * (first[row] + (last - first)[row] * into / (2 * lengths[row]))
    covered = np.diff(np.r_[0, np.cumsum(lengths)][row] + into)
    share = (covered / np.diff(edges)).round(6)
    means = np.divide(np.diff(area), covered, out=np.full(share.shape, np.nan), where=share > 0)
    # Within one reading the mean is that reading, to the last digit.
    own = row[..., :-1]
    within = (edges[..., 1:] <= (starts + lengths)[own] + 1e-9) & (first == last)[own] & (share > 0)
    return np.where(within, first[own], means), share
