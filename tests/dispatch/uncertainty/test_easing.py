"""A day that can keep its risk level gets a schedule, and one that cannot is told the least."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt import Case, NoSolutionError
from kelvolt.dispatch.audit.schedule import audit
from kelvolt.dispatch.day import solve_day
from kelvolt.options import Options
from kelvolt.risk.wind import FixedWind
from kelvolt.run import Run
from support import run_command, shared


def grid(outcomes, forecast=0.8, limit=np.inf, load=(50, 100), **unit):
    """A farm of 100 MW and some load at the end of a line, and a generator at its start."""
    generator = {"generator": ["g"], "bus": "a", "p_max_mw": 300, "cost_per_mwh": 10}
    line = {"line": ["l"], "from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "limit_mw": limit}
    hours = {"time": range(len(outcomes)), "forecast_pu": forecast, "actual_pu": outcomes}
    return Case(
        buses={"bus": ["b", "a"], "load_mw": load},
        lines=line,
        generators=generator | {"reserve_cost_per_mwh": 2} | unit,
        wind={"farm": ["w"], "bus": "b", "capacity_mw": 100, "profile": "w"},
        profiles={"period": [1], "w": [forecast]},
        wind_history=hours | {"farm": "w"},
    )


CALM_AT_TIMES = [0.0, 0.8, 0.8, 0.8] * 10


def stochastic(case, **options):
    return kelvolt.dispatch(case, uncertainty="stochastic", **options)


def refusal(case, **options):
    with pytest.raises(NoSolutionError) as caught:
        stochastic(case, **options)
    return caught.value


def test_the_published_model_is_kept_where_it_has_a_schedule():
    result = stochastic(grid(CALM_AT_TIMES))
    assert "eased" not in result.details
    assert (result.options.reserve_form, result.options.wind_floor) == ("cvar", "none")


def test_a_curtailed_farm_cannot_draw_power_through_a_line():
    # The unit's minimum leaves 30 MW for the wind, so the line never carries more than 50 MW.
    case = grid(CALM_AT_TIMES, limit=55, p_min_mw=120)
    result = stochastic(case, reserve_form="band")
    assert result.details["eased"] == {"wind_floor": "zero"}
    assert "wind_floor=zero" in result.notes[0]
    assert result.cost == pytest.approx(10 * (120 + 80 / 4) + 2 * 30)
    assert result.status == "optimal"
    unfloored = audit(case, replace(result.options, wind_floor="none"), result.tables)
    assert unfloored.failures.keys() >= {"reserve chance constraint", "line chance constraint"}
    seen = kelvolt.evaluate(case, result, history=case.wind_history.iloc[:-1])
    assert (seen.reserve_risk, seen.line_risk) == (0, 0)
    kelvolt.report(case, result)


@pytest.mark.parametrize("method", ["split", "ipopt"])
def test_wind_is_curtailed_to_what_the_reserves_can_replace(method):
    if method == "ipopt":
        pytest.importorskip("casadi")
    case = grid([0.2, 0.8, 0.8, 0.8] * 10, reserve_max_mw=25)
    result = stochastic(case, method=method)
    best = 10 * (150 - 25 + 60 / 4) + 2 * 25
    assert result.lower_bound <= best <= result.cost <= 1.003 * best
    assert 24.5 <= result.wind.p_mw[0] <= 25 + 1e-6


def test_ramps_are_guarded_over_the_reserves_when_the_box_is_too_wide():
    case = grid([0.07, 0.13] * 20, 0.1, ramp_mw_per_h=40, initial_p_mw=150)
    result = stochastic(case)
    assert result.details["eased"] == {"ramp_guard": "reserves"}
    assert result.cost == pytest.approx(10 * 140 + 2 * 6)
    error = refusal(case, ramp_guard="box")
    assert not error.proven
    assert "try ramp_guard=reserves" in str(error)
    assert stochastic(case, reserve_form="cvar").options.reserve_form == "cvar"


def test_the_band_is_tried_first_and_a_given_form_is_kept():
    case = grid([1.0] + [0.5] * 19, 0.5, reserve_max_mw=10)
    assert stochastic(case).details["eased"] == {"reserve_form": "band"}
    error = refusal(case, reserve_form="cvar")
    assert not error.proven
    assert "try reserve_form=band" in str(error)


def test_a_risk_that_no_form_can_keep_is_proven_so_and_the_least_is_named():
    # No curtailment helps against a surplus, which comes in 7 hours of 20.
    case = grid([1.0] * 7 + [0.5] * 13, 0.5, reserve_max_mw=10)
    error = refusal(case)
    assert error.proven
    assert [(b.kind, b.amount) for b in error.blockers] == [("reserve", 40), ("risk", 0.35)]
    assert stochastic(case, risk=0.35).cost
    assert refusal(case, risk=0.34).proven


def test_the_cvar_of_the_lines_proves_nothing():
    # The line overloads in 1 hour of 20, by 20 MW, and has 10 MW to spare in the others.
    case = grid([0.2] + [0.5] * 19, 0.5, limit=60, load=(100, 0))
    error = refusal(case, risk=0.06)
    assert not error.proven
    assert (error.blockers[0].kind, error.blockers[-1].amount) == ("line", 0.15)
    apart = stochastic(case, risk=0.02, line_risk=0.15)
    assert apart.generators.reserve_up_mw[0] == pytest.approx(30)
    assert apart.details["risk"]["promised_lines"] == 0.15
    same = audit(case, replace(apart.options, line_risk=None), apart.tables)
    assert list(same.failures) == ["line chance constraint"]


def test_a_day_that_is_impossible_in_any_wind_is_proven_so():
    error = refusal(grid(CALM_AT_TIMES, p_max_mw=20))
    assert error.proven
    assert "risk" not in [blocker.kind for blocker in error.blockers]


def test_load_scenarios_and_the_radius_auto_are_eased_too():
    case = grid(CALM_AT_TIMES, limit=55, p_min_mw=120, committable=True)
    assert kelvolt.dispatch(case, radius="auto").options.wind_floor == "zero"
    loads = {"scenario": ["low", "high"], "probability": 0.5, "profile": "load", "period": 1}
    case = case.replace(
        buses=case.buses.assign(profile=["", "load"]),
        profiles=case.profiles.assign(load=1.0),
        load_scenarios=loads | {"value": [0.9, 1.1]},
    )
    result = stochastic(case, workers=1)
    assert list(result.wind.p_mw) == pytest.approx([20, 40], abs=1e-3)
    assert result.lower_bound <= result.cost == pytest.approx(10 * 140 + 2 * 30, abs=0.01)


def test_the_command_says_what_it_eased(tmp_path, capsys):
    grid(CALM_AT_TIMES, limit=55, p_min_mw=120).save(tmp_path / "case")
    command = "dispatch", tmp_path / "case", "--out", tmp_path / "result", "--quiet"
    assert run_command(*command) == 0
    assert "floored" in capsys.readouterr().out
    assert kelvolt.read_result(tmp_path / "result").options.wind_floor == "zero"
    assert run_command(*command, "--wind-floor", "none") == 3


def triangle(rng):
    """Two farms on a ring of three buses, with units that often force curtailment."""
    past = rng.uniform(0.2, 0.9, (20, 2))
    actual = np.clip(past + rng.normal(0, 0.3, past.shape), 0, 1)
    hours = {"time": np.arange(20).repeat(2), "farm": ["v", "w"] * 20}
    return Case(
        buses={"bus": list("abc"), "load_mw": rng.uniform(40, 70, 3)},
        lines={"line": ["ab", "bc", "ca"], "from_bus": list("abc"), "to_bus": list("bca")}
        | {"reactance_pu": 0.1, "limit_mw": rng.uniform(35, 90, 3)},
        generators={"generator": ["g", "h"], "bus": ["a", "b"], "p_max_mw": 150}
        | {"p_min_mw": rng.uniform(0, 45, 2), "reserve_max_mw": rng.uniform(12, 45, 2)}
        | {"ramp_mw_per_h": rng.uniform(40, 150, 2), "cost_per_mwh": [10, 14]}
        | {"reserve_cost_per_mwh": rng.uniform(0, 9, 2)},
        wind={"farm": ["v", "w"], "bus": ["b", "c"], "capacity_mw": 60, "profile": ["v", "w"]},
        profiles={"period": [1, 2], "v": rng.uniform(0.4, 1, 2), "w": rng.uniform(0.4, 1, 2)},
        wind_history=hours | {"forecast_pu": past.ravel(), "actual_pu": actual.ravel()},
    )


def physical_rates(case, result):
    """The greatest shares of a period's samples that leave reserves short, and a line over."""
    past, actual = case.wind_samples()
    rates = []
    for t in (1, 2):
        units, farms = (x[x.period == t] for x in (result.generators, result.wind))
        planned, curtailed = farms.p_mw.to_numpy(), farms.curtailed_mw.to_numpy()
        blowing = np.clip(planned + curtailed + 60 * (actual - past), 0, 60)
        delivered = np.maximum(blowing - curtailed, 0)
        move = -np.outer((delivered - planned).sum(1), units.participation)
        short = np.maximum(move - units.reserve_up_mw.values, -move - units.reserve_down_mw.values)
        net = np.pad(units.p_mw.to_numpy() + move, ((0, 0), (0, 1)))
        net += np.pad(delivered, ((0, 0), (1, 0))) - case.buses.load_mw.to_numpy()
        over = np.abs(net - np.roll(net, -1, 1)) / 3 - case.lines.limit_mw.to_numpy()
        rates.append([(x.max(1) > 1e-3).mean() for x in (short, over)])
    return np.max(rates, axis=0)


@pytest.mark.parametrize("seed", range(int(os.environ.get("KELVOLT_FLOOR_TRIALS", 10))))
def test_under_the_floor_the_risk_is_kept_and_no_curtailment_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    case = triangle(rng)
    chosen = {
        "uncertainty": ["stochastic", "wasserstein", "conditional"][seed % 3],
        "reserve_form": rng.choice(["band", "cvar"]),
        "ramp_guard": rng.choice(["box", "reserves"]),
        "wind_floor": "zero",
        "risk": rng.choice([0.1, 0.25]),
    }
    try:
        result = kelvolt.dispatch(case, **chosen)
        bound = result.lower_bound
        assert seed % 3 == 2 or (physical_rates(case, result) <= chosen["risk"] + 1e-9).all()
    except NoSolutionError as error:
        bound = np.inf if error.proven else -np.inf
    forecast = case.series("wind", "capacity_mw")
    for share in (1, 0.7, 0.3, *rng.random((3, 2, 2))):
        try:
            fixed = solve_day(case, FixedWind.of(Options(**chosen), share * forecast), Run())
        except NoSolutionError:
            continue
        assert bound <= fixed.cost * (1 + 1e-6)


@pytest.mark.parametrize("gap", [1e-4, 0.02])
def test_a_winter_history_on_24_buses_gets_a_schedule_at_the_same_risk(gap):
    case = kelvolt.read_case(shared("cases", "p24h67"))
    wind = pd.read_csv(shared("data", "wind", "history.csv"))[:4000]
    wind = wind.assign(farm=wind.farm.map({"122_WIND_1": "W1", "303_WIND_1": "W2"})).dropna()
    case = case.replace(wind_history=wind)
    result = kelvolt.dispatch(case, gap=gap, threads=1, directions="drawn")
    assert (result.options.risk, result.details["eased"]) == (0.1, {"reserve_form": "band"})
    assert result.cost == pytest.approx(1_521_000, rel=max(gap, 0.002))
