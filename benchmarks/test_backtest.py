"""A winter on p24h67, a utility's season, the models of uncertainty, and two workers against one.

KELVOLT_BACKTEST_DAYS and KELVOLT_BACKTEST_POLICIES (separated by spaces) shorten the comparison.
"""

import os

import pandas as pd
import pytest

import kelvolt
from kelvolt.daily.policies import DEFAULT
from kelvolt.run import usable_cores
from support import shared

FARMS = {"122_WIND_1": "W1", "303_WIND_1": "W2"}
HOURS = 90 * 24


@pytest.fixture(scope="module")
def winter():
    """The last 90 days of the RTS-GMLC year, with the first 90 of Flensburg's heat in 2016.

    Earlier wind is the history. Heat is scaled to the case's peak, and its electric day repeats.
    """
    case = kelvolt.read_case(shared("cases", "p24h67"))
    wind = pd.read_csv(shared("data", "wind", "history.csv"))
    wind = wind.assign(farm=wind.farm.map(FARMS)).dropna()
    forecast, actual = (
        wind.pivot(index="time", columns="farm", values=name)[-HOURS:]
        for name in ("forecast_pu", "actual_pu")
    )
    town = pd.read_csv(shared("data", "loads", "flensburg_heat.csv")).query("time >= '2016'")[
        :HOURS
    ]
    series = forecast.join(actual.add_suffix("_actual")).assign(
        heat=town.heat_mw.to_numpy() * case.profiles.heat.max() / town.heat_mw.max(),
        ambient_c=town.outdoor_c.to_numpy(),
    )
    return {"case": case.replace(wind_history=wind), "series": series}


@pytest.mark.parametrize("name", ["season", pytest.param("policies", marks=pytest.mark.full)])
def test_a_winter(name, winter, measure, record, full, tmp_path):
    days, policies = 90 if full else 2, ["variable-flow"]
    if name == "policies":
        days = int(os.environ.get("KELVOLT_BACKTEST_DAYS", days))
        policies = os.environ.get("KELVOLT_BACKTEST_POLICIES", "").split() or DEFAULT
    run = measure(lambda: kelvolt.backtest(**winter, days=days, policies=policies, out=tmp_path))
    table = run.value.policies
    print(table.T.to_string(), run.value.failures.to_string(), sep="\n")
    for row in table.itertuples() if full else ():
        figures = {
            "Policy": row.policy,
            "Days compared": row.compared_days,
            "Eased": row.eased_days,
            "Fallbacks": row.fallback_days,
            "Failed": row.failed_days,
            "Realised cost": row.realised_cost,
            "Curtailed, MWh": row.curtailed_mwh,
            "Reserves short, %": 100 * row.realised_risk,
            "Overloads, h": row.line_overload_hours,
            "Worst gap, %": 100 * row.worst_gap,
            "Heat error, MWh": row.worst_heat_error_mwh,
            "Solving, min": row.seconds / 60,
        }
        record(f"backtest-{name}", figures)
    assert table.worst_heat_error_mwh.max() < 1e-3
    assert not table.failed_days.any()
    assert name == "policies" or not table.fallback_days.any()
    assert name == "policies" or run.seconds <= 15 * 60


def test_a_season_on_the_water(measure, record, full, tmp_path):
    """Each day is planned on the forecast, and run in closed loop with the load that came."""
    case = kelvolt.read_case(shared("cases", "utility-season"))
    days = int(os.environ.get("KELVOLT_BACKTEST_DAYS", 84)) if full else 1
    run = measure(lambda: kelvolt.backtest(case, days=days, risk=0.02, workers=1, out=tmp_path))
    table = run.value.policies.set_index("policy", drop=False)
    for row in table.itertuples() if full else ():
        record("backtest-water", water_figures(row) | {"Planning, min": row.seconds / 60})
    assert not table.failed_days.any()
    assert table.worst_heat_error_mwh.max() < 1e-3
    if days == 84:
        best = table.loc["optimised"]
        assert best.saving > 0
        assert max(best.cold_hours, best.flow_hours) <= 0.02 * best.hours
        assert best.seconds + run.seconds - table.seconds.sum() <= 15 * 60


def water_figures(row):
    return {
        "Policy": row.policy,
        "Days": row.compared_days,
        "Planned cost": row.planned_cost,
        "Realised cost": row.realised_cost,
        "Of it, imbalance": row.imbalance_cost,
        "Saving per MWh of heat": row.saving_per_mwh,
        "Too cold, % of hours": 100 * row.cold_hours / row.hours,
        "Flow over, % of hours": 100 * row.flow_hours / row.hours,
        "Unmet heat, MWh": round(row.unmet_heat_mwh, 1),
        "Losses, MWh": row.heat_losses_mwh,
        "Fuel, MWh": row.fuel_mwh,
        "Fallbacks": row.fallback_days,
        "Failed": row.failed_days,
    }


def test_models_of_uncertainty_on_unseen_wind(measure, record, full):
    """The last days of one RTS-GMLC farm's year. Each is settled against the wind that came."""
    case = kelvolt.read_case(shared("cases", "p6h6"))
    wind = pd.read_csv(shared("data", "wind", "history.csv")).query("farm == '122_WIND_1'")
    names = {"forecast_pu": "W1", "actual_pu": "W1_actual"}
    series = wind.set_index("time")[list(names)].rename(columns=names)[-60 * 24 :]
    policies = ["none", "robust", "stochastic", "wasserstein", "conditional"]
    policies += ["reserve_form=band", "radius=auto"]
    chosen = {"policies": policies, "days": 60 if full else 1, "history": 1000, "gap": 0.002}
    case = case.replace(wind_history=wind.assign(farm="W1"))
    table = measure(lambda: kelvolt.backtest(case, series=series, **chosen)).value.policies
    for row in table.itertuples() if full else ():
        figures = {
            "Policy": row.policy,
            "Planned cost": row.planned_cost,
            "Realised cost": row.realised_cost,
            "Of it, imbalance": row.imbalance_cost,
            "Reserves short, %": 100 * row.realised_risk,
            "Overloads, h": row.line_overload_hours,
            "Eased": row.eased_days,
            "Fallbacks": row.fallback_days,
        }
        record("backtest-models", figures)
    assert not table.failed_days.any()


@pytest.mark.full
@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_two_workers_against_one(winter, measure, record):
    """Two chains of like size. Starting the workers is counted."""
    chosen = {"days": 8, "policies": ["conditional", "wasserstein"]}
    one, two = (
        measure(lambda n=n: kelvolt.backtest(**winter, **chosen, workers=n)) for n in (1, 2)
    )
    speed = one.seconds / two.seconds
    record(
        "backtest-workers",
        {"One worker, s": one.seconds, "Two workers, s": two.seconds, "Speed-up": speed},
    )
    assert one.value.days.realised_cost.equals(two.value.days.realised_cost)
    assert speed >= 1.7
