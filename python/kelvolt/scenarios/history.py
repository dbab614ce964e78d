"""Cut a table of measurements over time into days."""

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case.io.series.reader import Series
from kelvolt.case.io.series.resampling import resample
from kelvolt.case.io.series.times import HOUR
from kelvolt.errors import Fault
from kelvolt.schema.sheet import count, listing

# A logger's times jitter, so this share of a step may have no reading.
_UNCOVERED = 0.05


def past_days(
    history: Series, names: list[str], periods: int, step_hours: float
) -> tuple[Floats, pd.DatetimeIndex]:
    """Each stretch of ``periods`` steps that starts at a midnight and has no gap.

    Returns means over each step, shaped (day, column, period), and the dates. Loads follow the
    clock on the wall. The sheet's warnings gain the days that are left out.
    """
    midnights = history.clock.normalize().unique().sort_values()
    first = np.asarray((midnights - midnights[0]) / HOUR)
    edges = first[:, None] + step_hours * np.arange(periods + 1)
    means, shares = zip(
        *(resample(*history.readings(name, midnights[0]), edges) for name in names), strict=True
    )
    whole = np.min(shares, axis=(0, 2)) >= 1 - _UNCOVERED
    # A horizon of several days cannot start on the last ones, but still uses them.
    ends = np.maximum.accumulate(np.where(whole, edges[:, -1], -np.inf))
    if len(unused := midnights[ends <= first]):
        days = f"{len(unused):,} of {count(len(midnights), 'day')} of {listing(names)}"
        problem = f"{days} have a gap and are left out: {listing(unused.strftime('%Y-%m-%d'), 3)}"
        history.sheet.warnings.append(Fault(problem, "", history.sheet.file))
    return np.stack(means, axis=1)[whole], midnights[whole]
