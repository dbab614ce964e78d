"""The local clock of a case's periods."""

import pandas as pd

from kelvolt.case.io.series.times import read_times
from kelvolt.case.model import Case
from kelvolt.schema.sheet import count


def wall_clock(labels: pd.Series, zone: str = "") -> pd.DatetimeIndex | None:
    """What the clock shows at each label: that of ``zone``, or else the label's own.

    None unless every label is a date with a time.
    """
    if not len(labels) or (labels == "").any():
        return None
    times = read_times(labels)
    clock = times.instants(zone).tz_convert(zone).tz_localize(None) if zone else times.clock
    return None if clock.hasnans else clock


def span_text(case: Case) -> str:
    """The horizon in words, with its start if the case has times."""
    length = f"{count(case.periods, 'period')} of {case.step_hours:g} h"
    clock = wall_clock(case.profiles["time"], case.time_zone)
    if clock is None:
        return length
    return f"{length} from {clock[0]:%a} {clock[0].day} {clock[0]:%b %Y %H:%M}"
