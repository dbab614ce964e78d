"""Return laws from meter readings whose true law is known, and from measured ones."""

import numpy as np
import pandas as pd
import pytest

import kelvolt
from support import run_command, shared
from support.heat_cases import heat_case


def meter(node="A", slope=0.0, steering=0.0, weeks=8, seed=0):
    """A substation that returns 42 °C at a supply of 70 and an outdoor temperature of 0.

    It returns more in the cold, when the curve also raises the supply. At night it stands.
    ``steering`` is the size of the supply's departures from the curve.
    """
    rng, hours = np.random.default_rng(seed), np.arange(168 * weeks)

    def wander(every):
        return np.interp(hours, hours[::every], rng.normal(size=len(hours[::every])))

    outdoor = 5 * wander(40)
    outdoor -= outdoor.mean()
    supply = 82 - 1.3 * outdoor + 0.02 * outdoor**2 + steering * wander(5)
    back = 42 + slope * (supply - 70) - 0.4 * outdoor + wander(9)
    night = hours % 24 < 6
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2025-01-06") + pd.to_timedelta(hours, "h"),
            "node": node,
            "supply_c": np.where(night, 35, supply).round(1),
            "return_c": np.where(night, 22, back).round(1),
            "heat_kw": np.where(night, 4, 500 - 4 * outdoor + 10 * wander(3)).round(),
            "outdoor_c": outdoor.round(1),
        }
    )


def law(*meters, **options):
    return kelvolt.fit(*meters, **options).table.iloc[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_slope_that_is_only_the_weathers_is_not_trusted(seed):
    readings = meter(seed=seed)
    moving = readings.query("heat_kw > 100")
    assert np.polyfit(moving.supply_c, moving.return_c, 1)[0] > 0.2
    found = law(readings)
    assert (found.return_per_supply, found.slope) == (0, "the supply only follows the weather")
    assert found.return_c == pytest.approx(42, abs=0.4)
    assert found.standing == pytest.approx(7 / 24, abs=1e-3)
    assert found.error_k == pytest.approx(moving.return_c.std(), rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_slope_is_found_where_the_supply_was_steered(seed):
    case = heat_case({"S-A": {}}, {"A": 1}, {"S": 30})
    found = law(meter(slope=-0.2, steering=5, seed=seed), case=case)
    assert found.return_per_supply == pytest.approx(-0.2, abs=0.04)
    assert (found.supply_min_c, found.return_c) == (70, pytest.approx(42, abs=0.7))


def test_a_slope_needs_the_weather_enough_weeks_and_the_right_sign():
    steered = meter(slope=-0.2, steering=5)
    reasons = {
        "no outdoor temperature": steered.drop(columns="outdoor_c"),
        "too few weeks": steered[: 3 * 168],
        "not distinct from 0": meter(steering=5),
        "positive, so not trusted": meter(slope=0.2, steering=5),
    }
    for reason, readings in reasons.items():
        assert law(readings)[["return_per_supply", "slope"]].tolist() == [0, reason]


def test_the_error_is_of_weeks_that_the_fit_has_not_seen():
    readings = meter(weeks=2).assign(return_c=np.repeat([30.0, 34.0], 168))
    assert law(readings).error_k == 4
    found = kelvolt.fit(readings[:100])
    assert np.isnan(found.table.error_k[0]) and "not known" in found.notes[0]


def test_other_headings_units_orders_and_gaps_give_the_same_law(tmp_path):
    readings = meter(weeks=2)
    wanted = law(readings)
    flow = readings.heat_kw / 4.19 / (readings.supply_c - readings.return_c)
    other = readings.drop(columns=["heat_kw", "node"]).assign(flow_kg_s=flow)[::-1]
    other = other.rename(columns={"supply_c": "Vorlauf", "return_c": "Return (°C)"})
    other.to_csv(tmp_path / "A.csv", sep=";", decimal=",", index=False)
    assert law(tmp_path / "A.csv", columns={"supply_c": "vorlauf"}).equals(wanted)
    assert law(readings[:200], readings[150:].set_index("time")).equals(wanted)
    readings.loc[[10, 11], "return_c"] = [np.nan, 140]
    found = kelvolt.fit(readings)
    assert found.table.return_c[0] == pytest.approx(wanted.return_c, abs=0.05)
    assert found.notes == ("Left out for a gap or an impossible value: 2 readings",)


def test_the_command_writes_a_table_or_a_case_and_never_over_an_input(tmp_path, capsys):
    meters, case = tmp_path / "meters.csv", tmp_path / "case"
    pd.concat([meter(node, weeks=2) for node in ("A", "Z")]).to_csv(meters, index=False)
    heat_case({"S-A": {}, "A-B": {}}, {"A": 1, "B": 1}, {"S": 30}).save(case)
    assert run_command("fit", meters, "--out", tmp_path / "laws.csv") == 0
    assert pd.read_csv(tmp_path / "laws.csv").node.tolist() == ["A", "Z"]
    assert run_command("fit", meters, "--case", case, "--out", tmp_path / "new") == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "no loads of the case: 'Z'" in said and "steer them: 'B'" in said
    returns = kelvolt.read_case(tmp_path / "new").heat_nodes.return_c
    assert returns.tolist() == pytest.approx([np.nan, 42, np.nan], abs=0.5, nan_ok=True)

    before = {file: file.read_bytes() for file in tmp_path.rglob("*.csv")}
    for out in (meters, case, case / "heat_nodes.csv", tmp_path, case / ".." / "meters.csv"):
        assert run_command("fit", meters, "--case", case, "--out", out, "--force") == 2
    assert run_command("fit", meters, "--out", tmp_path / "laws.csv") == 2
    assert run_command("fit", meters, "--out", tmp_path / "folder") == 2
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.csv")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.drop(columns="heat_kw"), "standing water cannot be told"),
        (lambda r: r.rename(columns={"supply_c": "supply_f"}), "--column supply_c='supply_f'"),
        (lambda r: r.assign(supply_c=r.supply_c + 273), "in °C"),
        (lambda r: r.assign(heat_kw=0), "no substation has 24 readings"),
        (lambda r: r.assign(meter="x").rename(columns={"node": "id"}), "all mean node"),
        (lambda r: r.astype(str).replace({"return_c": {"22.0": "warm"}}), "row 2, column return_c"),
        (lambda r: r.drop(columns="time"), "no column holds times"),
    ],
)
def test_bad_readings_are_named(change, message):
    with pytest.raises(kelvolt.InputError, match=message):
        kelvolt.fit(change(meter(weeks=1)))


def test_measured_substations_keep_their_return_through_the_next_winter():
    first, second = (shared("data", "substations", f"nis_{y}.csv") for y in ("2022_23", "2023_24"))
    laws = kelvolt.fit(first).table.set_index("node")
    assert len(laws) == 5 and laws.return_c.between(38, 44).all()
    assert (laws.return_per_supply == 0).all()
    unseen = pd.read_csv(second)
    unseen = unseen[(unseen.heat_kw > 50) & (unseen.groupby("substation").heat_kw.shift() > 50)]
    error = np.sqrt(np.mean((unseen.return_c - unseen.substation.map(laws.return_c)) ** 2))
    assert error < 3
    assert np.sqrt(np.mean(laws.error_k**2)) == pytest.approx(error, rel=0.25)


@pytest.mark.parametrize(("unit", "zero", "degree"), [("°F", 32, 1.8), ("K", 273.15, 1)])
def test_named_temperatures_in_another_scale_are_converted(unit, zero, degree):
    readings, columns = meter(), {"supply_c": f"In ({unit})", "return_c": f"Out [{unit}]"}
    other = readings.assign(**{name: zero + degree * readings[name] for name in columns})
    found = law(other.rename(columns=columns), columns=columns)
    assert found.return_c == pytest.approx(law(readings).return_c, abs=0.02)


def test_a_running_total_of_heat_is_doubted():
    readings = meter()
    with pytest.warns(kelvolt.InputWarning, match="heat_kw: it never falls"):
        law(readings.assign(heat_kw=readings.heat_kw.cumsum()))
