"""Timestamps in profiles, and wind history as operators record it."""

import numpy as np
import pandas as pd
import pytest

from kelvolt.case.io.series.times import parse_times
from support import shared
from support.village import FILES, findings, places

BERLIN = FILES["case.toml"] + 'time_zone = "Europe/Berlin"\n'


def profiles(labels):
    rows = [f"{label},{hour},1,1,1\n" for hour, label in enumerate(labels)]
    return "time,ambient_c,electric,heat,gusts\n" + "".join(rows)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_on_which_the_clocks_change(tmp_path, day, hours):
    times = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Berlin")
    with_offsets = profiles(time.isoformat() for time in times)
    assert findings(tmp_path, profiles=with_offsets).case.periods == hours
    on_the_clock = profiles(times.strftime("%d.%m.%Y %H:%M"))
    case = findings(tmp_path, profiles=on_the_clock, case=BERLIN).case
    np.testing.assert_array_equal(case.ambient, np.arange(hours))
    (fault,) = findings(tmp_path, profiles=on_the_clock).faults
    assert "time_zone" in fault.remedy


def test_rows_in_reverse_are_put_in_order(tmp_path):
    labels = ["2026-01-01T02:00Z", "2026-01-01T02:00+01:00", "2026-01-01 00:00 UTC"]
    assert findings(tmp_path, profiles=profiles(labels)).case.ambient.tolist() == [2, 1, 0]


def test_gaps_and_other_steps_are_faults(tmp_path):
    gap = findings(tmp_path, profiles=profiles(f"2026-01-01 0{h}:00" for h in (0, 1, 4)))
    assert places(gap.faults) == [("profiles.csv", 4, "time")]
    quarters = findings(tmp_path, profiles=profiles(f"2026-01-01 00:{m}" for m in (15, 30, 45)))
    assert "step_hours = 0.25" in str(quarters)
    skipped = profiles(f"2026-03-29 0{h}:00" for h in (1, 2, 3))
    assert "not a time in Europe/Berlin" in str(findings(tmp_path, profiles=skipped, case=BERLIN))


@pytest.mark.parametrize(
    "labels",
    [
        ("2024/2/1 23:00", "2024/2/1 24:00"),
        ("01/02/2024 23:00", "02/02/2024 00:00"),
        ("2/1/24 11:00 PM", "2/2/24 12:00 AM"),
        ("1 Feb 2024 23:00", "February 2, 2024 00:00"),
        ("2024年2月1日 23:00", "2024年2月2日 0:00"),
    ],
)
def test_ways_to_write_a_time(labels):
    expected = pd.date_range("2024-02-01 23:00", periods=2, freq="h", tz="UTC")
    assert parse_times(labels).tolist() == expected.tolist()


def test_history_in_megawatts_with_gaps(tmp_path):
    history = (
        "Timestamp,forecast_mw,actual_mw\n2026-01-03,5,-0.2\n2026-01-02,4,n/a\n"
        "2026-01-01,10,10.1\n2026-01-04,,3\n"
    )
    found = findings(tmp_path, wind_history=history)
    np.testing.assert_array_equal(found.case.wind_samples(), [[[1], [0.5]], [[1], [0]]])
    assert "2 of 4 samples" in str(found)
    assert "-0.2 is -2 %" in str(found)


def test_history_of_a_fleet_that_grew(tmp_path):
    history = "time,forecast_mw,actual_mw,capacity_mw\nz,2,1,4\na,2,1,\n"
    forecast, _ = findings(tmp_path, wind_history=history).case.wind_samples()
    assert forecast.ravel().tolist() == [0.5, 0.2]


def test_the_hour_that_occurs_twice_is_two_samples(tmp_path):
    history = "time,forecast_pu,actual_pu\n2026-10-25 02:00,.1,0\n2026-10-25 02:00,.2,0\n"
    forecast, _ = findings(tmp_path, wind_history=history, case=BERLIN).case.wind_samples()
    assert forecast.ravel().tolist() == [0.1, 0.2]


def test_a_farm_without_history_is_a_fault(tmp_path):
    assert "'W2'" in str(findings(tmp_path, wind=("gusts\n", "gusts\nW2,NA,5,\n")).faults)


@pytest.mark.parametrize(("name", "samples"), [("caiso", 17520 - 25), ("bpa", 12404)])
def test_measured_histories(tmp_path, name, samples):
    file = shared("data", "wind", f"measured_{name}.csv")
    case = findings(tmp_path, wind=(",10,", ",5000,"), wind_history=file.read_bytes()).case
    expected = pd.read_csv(file).dropna()["actual_mw"].clip(lower=0) / 5000
    assert len(expected) == samples
    np.testing.assert_allclose(case.wind_samples()[1][:, 0], expected)
