"""Time series as exchanges and control systems export them, through every reader of one."""

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.case.io.series.resampling import resample
from kelvolt.case.io.series.times import parse_times

ZONE = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)
DAYS = {"spring": "2026-03-29", "autumn": "2026-10-25"}


def hours_of(day):
    return pd.date_range(day, f"{day} 23:00", freq="h", tz=ZONE)


def table(header, row, top=""):
    """An export whose value is 10 in the first hour of the day, 11 in the next, and so on."""

    def write(times):
        return top + header + "\n" + "".join(row(t, 10 + n) + "\n" for n, t in enumerate(times))

    return write


def newest_first(write):
    def reverse(times):
        header, *rows = write(times).splitlines()
        return "\n".join([header, *rows[::-1]])

    return reverse


def with_skipped_hour(write):
    return lambda times: write(times).replace(
        "\n29.03.2026 03", "\n29.03.2026 02:00;n/e\n29.03.2026 03"
    )


def mark(t):
    return "" if t.hour != 2 or t.month != 10 else "A" if t.dst() else "B"


def clock_end(t):
    return t.tz_localize(None) + HOUR


GERMAN = table("Zeit;load", lambda t, v: f"{t:%d.%m.%Y %H:%M};{v},0")
EXPORTS = {
    "dashed range": table("time,load", lambda t, v: f"{t:%Y-%m-%d %H:%M}-{clock_end(t):%H:%M},{v}"),
    "range of dates": table(
        '"MTU (CET/CEST)","load [MW]","Area"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {clock_end(t):%d.%m.%Y %H:%M}","{v}","DK1"',
    ),
    "range with zones": table(
        "MTU,load",
        lambda t, v: f"{t:%d/%m/%Y %H:%M:%S (%Z)} - {t + HOUR:%d/%m/%Y %H:%M:%S (%Z)},{v}",
    ),
    "ISO interval": table(
        "time,load", lambda t, v: f"{t.isoformat()}/{(t + HOUR).isoformat()},{v}"
    ),
    "end column": table(
        "Datum bis;Datum von;load", lambda t, v: f"{t + HOUR:%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M};{v}"
    ),
    "end alone": table("Interval end,load", lambda t, v: f"{t + HOUR:%Y-%m-%d %H:%M},{v}"),
    "two zones": table(
        "HourDK;HourUTC;load",
        lambda t, v: f"{t:%Y-%m-%d %H:%M};{t.tz_convert('UTC'):%Y-%m-%d %H:%M};{v}",
    ),
    "zone in the heading": table(
        "time_utc,load", lambda t, v: f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M},{v}"
    ),
    "winter time all year": table(
        "Time (UTC+1),load", lambda t, v: f"{t.tz_convert('Etc/GMT-1'):%Y-%m-%d %H:%M},{v}"
    ),
    "zone in the row of units": table(
        "time,load\n[UTC],[MW]", lambda t, v: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{v}"
    ),
    "date and time": table(
        "Datum;Anfang;Ende;load", lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M};{v}"
    ),
    "date and hours": table(
        ";Hours;load", lambda t, v: f"{t:%d-%m-%Y;%H}\xa0-\xa0{clock_end(t):%H};{v}"
    ),
    "numbered hours": table("Date,Hour,load", lambda t, v: f"{t:%Y-%m-%d},{v - 9},{v}"),
    "hours from 0": table("date,hour,load", lambda t, v: f"{t:%Y%m%d},{t.hour},{v}"),
    "unnamed index": table(",load", lambda t, v: f"{t},{v}"),
    "other offsets": table("time,load", lambda t, v: f"{t.tz_convert('America/New_York')},{v}"),
    "Unix time": table("timestamp,load", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "words": table("time;load", lambda t, v: f"{t:%a, %d-%b-%y %I:%M %p};{v}"),
    "A and B": table("time;load", lambda t, v: f"{t:%d.%m.%Y %H}{mark(t)}:00;{v}"),
    "newest first": newest_first(GERMAN),
    "skipped hour": with_skipped_hour(GERMAN),
    "title with dates": table(
        "Zeitstempel;load\n;MW",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{v}",
        "Zähler;4711\nPeriod;2026\nVon;01.01.2026\nBis;31.12.2026\n\n",
    ),
}


def write_case(folder, step_hours=1, zone=ZONE, **files):
    files = {"buses": "bus,load_mw,profile\na,1,load\n", **files}
    files["generators"] = "generator,bus,p_max_mw\ng,a,500\n"
    (folder / "case.toml").write_text(f'step_hours = {step_hours}\ntime_zone = "{zone}"\n')
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return kelvolt.check(folder)


def loads(found):
    assert found.ok, found
    return found.case.series("buses", "load_mw")[0]


def periods(times):
    return "time\n" + "\n".join(time.isoformat() for time in times)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_as_the_profiles_and_as_a_file_of_its_own(tmp_path, form, day):
    times = hours_of(DAYS[day])
    text, wanted = EXPORTS[form](times), 10 + np.arange(len(times))
    found = write_case(tmp_path, profiles=text)
    assert loads(found).tolist() == wanted.tolist()
    assert parse_times(found.case.profiles["time"], ZONE).tolist() == times.tolist()
    listed = "profile,file\nload,export.csv\n"
    found = write_case(tmp_path, profiles=periods(times[1:]), export=text, profile_files=listed)
    assert loads(found).tolist() == wanted[1:].tolist()


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_as_wind_history(tmp_path, form):
    times = hours_of(DAYS["autumn"])
    text = EXPORTS[form](times).replace("load", "actual_mw")
    mark = ";" if ";" in text else ","
    rows = [
        row + mark + ("forecast_mw" if "actual" in row else "MW" if "MW" in row else "50")
        for row in text.splitlines()
    ]
    wind = "farm,bus,capacity_mw\nw,a,100\n"
    found = write_case(
        tmp_path, profiles="period,load\n1,1", wind=wind, wind_history="\n".join(rows)
    )
    assert found.ok, found
    assert 100 * found.case.wind_samples()[1].ravel() == pytest.approx(10 + np.arange(25))
    assert "not a time" not in str(found)


def test_times_of_a_history_that_are_not_understood_are_named(tmp_path):
    history = "time,forecast_pu,actual_pu\nwk 3/2026 Mon 1:00,.1,.2\nwk 3/2026 Mon 2:00,.1,.2\n"
    files = {"profiles": "period,load\n1,1", "wind": "farm,bus,capacity_mw\nw,a,100\n"}
    assert "'wk 3/2026 Mon 1:00' is not a time" in str(
        write_case(tmp_path, **files, wind_history=history)
    )
    empty = write_case(tmp_path, **files, wind_history="time,forecast_pu,actual_pu\n")
    assert "no reserves" in str(empty)


@pytest.mark.parametrize(
    ("labels", "hours"),
    [
        (["2026-01-15 00:00-05:00", "2026-01-15 01:00-05:00"], [5, 6]),
        (["2026-01-15 01:00-04:00", "2026-01-15 01:00-05:00"], [5, 6]),
        (["2026-01-15 00:00-06:00", "2026-01-15 06:00-12:00"], [0, 6]),
        (["2026-01-15 23:00-24:00"], [23]),
        (["2026-01-15T00:00-01:00"], [1]),
        (["20260115T060000Z", "15.01.2026 07.00", "08:00 15.01.2026"], [6, 7, 8]),
    ],
)
def test_a_range_is_told_from_an_offset(labels, hours):
    assert ((parse_times(labels) - pd.Timestamp("2026-01-15", tz="UTC")) / HOUR).tolist() == hours


def test_a_value_in_the_skipped_hour_has_a_remedy_that_works(tmp_path):
    text = "time,load\n" + "".join(f"2026-03-29 0{hour}:00,{hour}\n" for hour in (1, 2, 3))
    assert "time (UTC+1)" in str(write_case(tmp_path, profiles=text))
    assert len(loads(write_case(tmp_path, profiles=text.replace("time", "time (UTC+1)")))) == 3


def test_a_comma_that_may_group_thousands_never_passes_in_silence(tmp_path):
    def read(*values, date="2026-01-15"):
        rows = [f"{date} 0{hour}:00;{value}" for hour, value in enumerate(values)]
        return write_case(tmp_path, profiles="\n".join(["time;load", *rows]))

    assert "ambiguous" in str(read("23,456", "870"))
    assert "ambiguous" in str(read("23,456", "21,004", date="Jan 15, 2026"))
    assert "'23,456' is read as 23.456" in str(read("23,456", "21"))
    sure = read("23,456", "21", date="15.01.2026")
    assert (loads(sure).tolist(), sure.warnings) == ([23.456, 21], ())


def test_the_mark_of_a_missing_reading_is_no_load(tmp_path):
    assert "missing reading" in str(
        write_case(tmp_path, profiles="period,load\n1,40000\n2,-9999\n").faults
    )
    assert loads(write_case(tmp_path, profiles="period,load\n1,4000\n2,9999\n"))[1] == 9999


def test_settings_pasted_from_a_page(tmp_path):
    write_case(tmp_path, profiles="time,load\n2026-01-01 00:00,1\n2026-01-01 06:00,1\n")
    settings = tmp_path / "case.toml"
    settings.write_text(
        "name = \u201cNorth\u201d\nstep_hours\xa0=\u202f6\u200b\n", encoding="utf-8"
    )
    case = kelvolt.read_case(tmp_path)
    assert (case.name, case.step_hours) == ("North", 6)
    settings.write_text("step_hours: 6")
    assert [fault.file for fault in kelvolt.check(tmp_path).faults] == ["case.toml"]


def test_doubts_reach_a_python_caller(tmp_path):
    write_case(tmp_path, profiles=",load\n0,1\n1,2", buses="bus,load_mw,profile,owner\na,1,load,x")
    with pytest.warns(kelvolt.InputWarning, match="'owner'") as caught:
        assert kelvolt.read_case(tmp_path).periods == 2
    assert [warning.filename for warning in caught] == [__file__]
    units = {"generator": ["g"], "bus": "a", "p_max_mw": 1}
    with pytest.warns(kelvolt.InputWarning, match="'owner'"):
        case = kelvolt.Case(buses={"bus": ["a"], "owner": "x"}, generators=units)
    with pytest.warns(kelvolt.InputWarning, match="'colour'") as caught:
        case.replace(generators=units | {"colour": "red"})
    assert len(caught) == 1


def meter(values, minutes, heading="meter"):
    times = pd.date_range("2026-01-15", periods=len(values), freq=f"{minutes}min")
    return pd.Series(values, times, name=heading).to_csv()


@pytest.mark.parametrize(
    ("log", "settings", "wanted", "words"),
    [
        (
            meter([1, 2, 3, 4, 8, 8, 8, 8], 15),
            ",,",
            [2.5, 8],
            "15 min, averaged over periods of 1 h",
        ),
        (meter([7, 9], 120), ",,", [7, 7], "2 h, held"),
        (meter([3, 6, 9], 40), ",,", [4, 8], "40 min, averaged"),
        (meter([1, -9999, 3, "n/a", 5, 5, 5, 5], 15), ",,", [2, 5], "1 period with a gap"),
        (meter([0, 10, 30], 60), "instant,,", [5, 20], "straight lines"),
        (meter([0, 1, 2, 3, 4], 30), "energy,end,", [3, 7], "each ending at its time"),
        (meter([900, 1400, "", 2900, 3100], 30), "counter,,0.001", [1.25, 0.95], "times 0.001"),
    ],
)
def test_a_log_at_another_step(tmp_path, log, settings, wanted, words):
    listed = f"profile,file,readings,stamps,scale\nload,log.csv,{settings}\n"
    hours = periods(hours_of("2026-01-15")[:2])
    found = write_case(tmp_path, profiles=hours, log=log, profile_files=listed)
    assert loads(found) == pytest.approx(wanted)
    assert words in str(found)
    found.case.save(tmp_path)
    assert loads(kelvolt.check(tmp_path)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("log", "zone", "words"),
    [
        (meter([1, 2], 30), ZONE, "no reading for 1 period, first at 2026-01-15 01:00"),
        (meter([1, 2], 60, "heat (kWh)"), ZONE, "energy, counter or mean"),
        (meter([1, 2], 60), "", "Set time_zone"),
        ("time,a,b\n2026-01-15 00:00,1,2\n", ZONE, "one of 'a', 'b'"),
        ("time,a\n2026-01-15 00:00,1\n2026-01-15 01:00,1\nnoon,2", ZONE, "row 4.*'noon'"),
    ],
)
def test_a_file_that_cannot_be_aligned(tmp_path, log, zone, words):
    hours = periods(hours_of("2026-01-15")[:2])
    write_case(
        tmp_path, 1, zone, profiles=hours, log=log, profile_files="profile,file\nload,log.csv"
    )
    with pytest.raises(kelvolt.InputError, match=words):
        kelvolt.read_case(tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_resampling_matches_a_mean_over_minutes(seed):
    random = np.random.default_rng(seed)
    minutes = np.repeat(random.choice([5, 15, 60, 180], 4), 12)
    values, starts = random.normal(size=48), np.r_[0, np.cumsum(minutes)[:-1]]
    whole = minutes.sum() // 45
    means, share = resample(starts / 60, values, 0.75 * np.arange(whole + 1))
    assert share.min() == 1
    assert means == pytest.approx(np.repeat(values, minutes)[: 45 * whole].reshape(-1, 45).mean(1))


def test_a_profile_from_python_keeps_how_it_was_made(tmp_path):
    case = write_case(tmp_path, profiles=GERMAN(hours_of("2026-01-15")[:2])).case
    prices = pd.Series([1.0, 3, 5, 9], pd.date_range("2026-01-14 23:00Z", periods=4, freq="30min"))
    with pytest.warns(kelvolt.InputWarning, match="30 min, averaged"):
        case = case.with_profile("price", prices)
    assert case.profiles["price"].tolist() == [2, 7]
    assert "30 min, averaged" in str(case.replace(name="other").warnings[-1])


def test_an_export_with_no_rows_is_refused(tmp_path):
    case = write_case(tmp_path, profiles=GERMAN(hours_of("2026-01-15")[:2])).case
    export = tmp_path / "export.csv"
    export.write_text("time,price\n")
    for read in (lambda: case.with_profile("price", export), lambda: kelvolt.scenarios(export)):
        with pytest.raises(kelvolt.InputError, match=r"export\.csv: there are no rows"):
            read()


@pytest.mark.parametrize("mark", ['"', ""])
def test_a_bidding_zone_with_a_bar_is_no_delimiter(tmp_path, mark):
    case = write_case(tmp_path, profiles=GERMAN(hours_of("2026-01-15")[:2])).case
    rows = [
        ("MTU (CET/CEST)", "Area", "Day-ahead Price (EUR/MWh)", "Intraday Price (EUR/MWh)"),
        ("15/01/2026 00:00:00 - 15/01/2026 01:00:00", "BZN|DK1", "31.50", ""),
        ("15/01/2026 01:00:00 - 15/01/2026 02:00:00", "BZN|DK1", "-2.25", ""),
    ]
    export = tmp_path / "export.csv"
    export.write_text("".join(",".join(mark + c + mark for c in row) + "\n" for row in rows))
    with pytest.warns(kelvolt.InputWarning, match="one for each period"):
        assert case.with_profile("price", export).profiles["price"].tolist() == [31.5, -2.25]


def test_the_prices_of_two_areas_are_not_averaged(tmp_path):
    hours = hours_of("2026-01-15")[:2]
    case = write_case(tmp_path, profiles=GERMAN(hours)).case
    prices = pd.DataFrame({"area": ["DK1", "DK2"] * 2, "price": [1, 9, 2, 8]}, hours.repeat(2))
    with pytest.raises(kelvolt.InputError, match=r"column area: .* each of 'DK1', 'DK2'"):
        case.with_profile("price", prices)
    with pytest.warns(kelvolt.InputWarning, match="one for each period"):
        assert case.with_profile("price", prices[1::2]).profiles["price"].tolist() == [9, 8]


def test_a_list_is_no_time_series():
    with pytest.raises(kelvolt.InputError, match="cannot be a list"):
        kelvolt.scenarios([1, 2])
