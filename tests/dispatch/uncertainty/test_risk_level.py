"""Evaluation, the estimated risk, and the ways to choose a radius."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kelvolt
from kelvolt import Case, InputError
from kelvolt.options import Options
from kelvolt.risk.beta_wind import draw_wind
from kelvolt.risk.calibration import CrossValidation, radius_for_confidence
from kelvolt.risk.rates import rate_in_history, wilson
from kelvolt.risk.wind import WindErrors, extreme_samples
from support import run_command


def history(samples, seed):
    rng = np.random.default_rng(seed)
    forecast = rng.uniform(0.05, 0.9, samples)
    times = [f"h{n}" for n in range(samples)]
    frame = {"time": times, "forecast_pu": forecast, "actual_pu": draw_wind(forecast, rng)}
    return pd.DataFrame(frame).assign(farm="w")


def one_unit(samples, forecast=(0.3, 0.5, 0.6), seed=0, limit=np.inf):
    """One generator, one farm and one line, so that every figure has a closed form."""
    generator = {"generator": ["g"], "bus": "a", "p_max_mw": 300, "cost_per_mwh": 20}
    line = {"line": ["l"], "from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "limit_mw": limit}
    return Case(
        buses=pd.DataFrame({"bus": ["a", "b"], "load_mw": [0, 150]}),
        lines=pd.DataFrame(line),
        generators=pd.DataFrame(generator).assign(reserve_cost_per_mwh=9),
        wind=pd.DataFrame({"farm": ["w"], "bus": "b", "capacity_mw": 100, "profile": "w"}),
        profiles=pd.DataFrame({"period": np.arange(len(forecast)) + 1, "w": forecast}),
        wind_history=history(samples, seed),
    )


def true_risks(case, result):
    mean = case.profiles["w"].to_numpy()
    size = mean * (1 - mean) / (0.2 * mean + 0.02) ** 2 - 1
    wind, units = stats.beta(mean * size, (1 - mean) * size, scale=100), result.generators
    short = wind.cdf(100 * mean - units["reserve_up_mw"]) + wind.sf(
        100 * mean + units["reserve_down_mw"]
    )
    return short.mean(), wind.cdf(150 - 142).mean()


def test_evaluation_finds_the_closed_form_of_cost_and_risk():
    case = one_unit(200, limit=142)
    result = kelvolt.dispatch(case)
    short, overloaded = true_risks(case, result)
    cost = 20 * (450 - 140) + result.costs["reserve"]
    drawn = kelvolt.evaluate(case, result, draws=200_000)
    assert drawn.reserve_risk == pytest.approx(short, abs=0.001)
    assert drawn.line_risk == pytest.approx(overloaded, abs=2e-4)
    assert drawn.cost == pytest.approx(cost, abs=4)
    unseen = kelvolt.evaluate(case, result, history=history(20_000, 1))
    assert unseen.reserve_interval[0] < short < unseen.reserve_interval[1]
    assert unseen.cost_interval[0] < cost < unseen.cost_interval[1]
    assert "fitted" in kelvolt.evaluate(case, result, history=case.wind_history).notes[0]


def test_a_schedule_without_reserve_is_short_at_nearly_every_error():
    case = one_unit(20)
    result = kelvolt.dispatch(case, uncertainty="none")
    assert "risk" not in result.details
    assert kelvolt.evaluate(case, result, draws=500).reserve_risk > 0.99


def test_the_result_of_another_case_is_refused():
    result = kelvolt.dispatch(one_unit(20))
    for other in (one_unit(20, (0.3, 0.5, 0.7)), one_unit(20, (0.3, 0.5))):
        with pytest.raises(InputError, match="not a schedule of this case"):
            kelvolt.evaluate(other, result)


def test_the_estimated_risk_sees_that_a_band_on_short_history_breaks_its_promise():
    estimated, real = [], []
    for seed in range(12):
        case = one_unit(50, seed=seed)
        result = kelvolt.dispatch(case, reserve_form="band", radius=0)
        estimated.append(result.details["risk"]["reserves"]["value"])
        real.append(true_risks(case, result)[0])
    assert np.mean(real) > 0.13
    assert np.mean(estimated) == pytest.approx(np.mean(real), abs=0.05)


def test_the_radius_auto_keeps_the_promise_for_less():
    risks = []
    for seed in range(4):
        case = one_unit(1000, seed=seed)
        result = kelvolt.dispatch(case, radius="auto")
        assert result.costs["reserve"] < 0.95 * kelvolt.dispatch(case).costs["reserve"]
        risks.append(true_risks(case, result)[0])
    assert 0.06 <= np.mean(risks) <= 0.11
    short = kelvolt.dispatch(one_unit(30), radius="auto", reserve_form="cvar", trimming=0.8)
    assert (short.options.reserve_form, short.options.trimming) == ("cvar", 0.8)
    assert any("too short" in note for note in short.notes)


def test_the_radius_of_a_confidence_level():
    # For errors of two equal sizes the constant tends to sqrt(2) times that size.
    errors = history(400, 0).assign(forecast_pu=0.5, actual_pu=np.resize([0.4, 0.6], 400))
    case = one_unit(20).replace(wind_history=errors)
    radius = kelvolt.dispatch(case, uncertainty="wasserstein", confidence=0.95).options.radius
    assert radius == pytest.approx(0.1 * math.sqrt(2 * math.log(20) / 400), rel=1e-3)
    none = kelvolt.dispatch(case, uncertainty="wasserstein", confidence=0)
    assert none.cost == pytest.approx(kelvolt.dispatch(case, uncertainty="stochastic").cost)


@pytest.mark.parametrize(
    "options",
    [
        {"radius": "auto", "uncertainty": "robust"},
        {"radius": "auto", "confidence": 0.9},
        {"radius": 0.01, "confidence": 0.9},
        {"radius": "large"},
        {"confidence": 1},
    ],
)
def test_conflicting_radii_are_refused(options):
    with pytest.raises(InputError):
        kelvolt.dispatch(one_unit(20), **options)


def test_extreme_samples_are_the_tails_and_the_steepest_ramps():
    errors = np.r_[np.linspace(-1, 1, 100), 0.0]
    assert np.flatnonzero(extreme_samples(errors) & (np.abs(errors) < 0.89))[-1] == 100
    assert extreme_samples(errors)[np.abs(errors) > 0.91].all()
    case = one_unit(300)
    costs = [kelvolt.dispatch(case, samples=which).cost for which in ("ordinary", "all", "extreme")]
    assert costs == sorted(set(costs))


def test_persistent_errors_widen_the_interval():
    hits = (np.random.default_rng(0).random(2000) < 0.1).astype(float)
    loose, runs = (rate_in_history(h, np.ones(2000)) for h in (hits, hits[:100].repeat(20)))
    assert runs.samples < loose.samples / 5
    exact = stats.binomtest(7, 50).proportion_ci(method="wilson")
    assert wilson(7 / 50, 50)[1:3] == pytest.approx(tuple(exact), abs=1e-4)


def test_a_line_that_cannot_bear_the_error_is_named_with_what_it_lacks():
    case = one_unit(50, limit=125)
    with pytest.raises(kelvolt.NoSolutionError) as caught:
        kelvolt.dispatch(case)
    blocker = caught.value.blockers[0]
    assert (blocker.kind, blocker.component) == ("line", "l")
    assert kelvolt.dispatch(one_unit(50, limit=125.001 + blocker.amount)).cost
    with pytest.raises(kelvolt.NoSolutionError):
        kelvolt.dispatch(one_unit(50, limit=124.9 + blocker.amount))


def test_the_commands(tmp_path, capsys):
    case, result = tmp_path / "case", tmp_path / "result"
    one_unit(60).save(case)
    history(300, 1).to_csv(tmp_path / "later.csv", index=False)
    assert run_command("dispatch", case, "--out", result, "--radius", "auto", "--quiet") == 0
    assert "promised 10.0%" in capsys.readouterr().out
    assert (
        run_command("evaluate", case, result, "--history", tmp_path / "later.csv", "--out", result)
        == 0
    )
    assert json.loads((result / "evaluation.json").read_text())["basis"] == "300 hours of history"
    assert run_command("evaluate", case, result, "--history", tmp_path / "absent.csv") == 2
    assert run_command("dispatch", case, "--out", result, "--radius", "wide") == 2
    assert run_command("robustness", case, "--margin", 0.05, "--side", "below", "--quiet") == 0
    assert "5.00%" in capsys.readouterr().out


def test_a_robust_run_prints_no_risk_level(tmp_path, capsys):
    case = one_unit(60)
    case.save(tmp_path / "case")
    paths = tmp_path / "case", tmp_path / "result"
    chosen = "--uncertainty", "robust", "--risk", 0.137, "--robust-share", 0.3, "--quiet"
    assert run_command("dispatch", paths[0], "--out", paths[1], *chosen) == 0
    assert run_command("evaluate", *paths, "--draws", 100) == 0
    assert run_command("report", *paths, "--out", tmp_path / "page.html") == 0
    printed, page = capsys.readouterr().out, (tmp_path / "page.html").read_text("utf-8")
    assert not any(text in printed for text in ("13.7", "; promised"))
    assert not any(text in page for text in ("13.7%", ">0.137<", "of the time"))
    result = kelvolt.read_result(paths[1])
    assert result.details["risk"]["promised"] is None
    assert list(result.generators["reserve_up_mw"]) == pytest.approx([9, 15, 18], abs=1e-3)
    whatever = kelvolt.dispatch(case, uncertainty="robust", reserve_form="band", risk=1)
    assert whatever.reserve_down_mwh == pytest.approx(0.2 * 140)


def test_the_filter_takes_its_tails_and_its_ramp_from_the_options():
    errors = np.array([0, 1, 2, 9, 8, 7, 6, 5, 4, 3]) / 100
    past = history(10, 0).assign(forecast_pu=0.5, actual_pu=0.5 - errors)
    case = one_unit(20, [0.5]).replace(wind_history=past)
    # The mean shortfall of the samples kept shows in the fuel.
    for share, ramp, kept in ((0, 0.05, [9]), (0.15, 1, [0, 1, 8, 9]), (0.05, 1, [0, 9])):
        chosen = {"samples": "extreme", "extreme_share": share, "extreme_ramp": ramp}
        result = kelvolt.dispatch(case, uncertainty="stochastic", **chosen)
        assert result.costs["fuel"] == pytest.approx(20 * (100 + np.mean(kept)))


def test_a_confidence_level_covers_the_mean_of_one_fixed_loss():
    options, covered = Options(uncertainty="wasserstein"), []
    for seed in range(200):
        actual = np.random.default_rng(seed).choice([0.0, 1.0], (100, 1))
        errors = WindErrors(np.zeros((1, 1)), np.ones((1, 1)), (0 * actual, actual), options)
        covered.append(actual.mean() + radius_for_confidence(errors, 0.8) >= 0.5)
    assert 0.8 <= np.mean(covered) < 1


def test_with_several_farms_held_out_hours_are_judged_under_their_own_forecasts():
    """Outcomes that ignore the forecast: errors borrowed from other forecasts then mislead."""
    rng = np.random.default_rng(0)
    forecast, actual = rng.beta(0.4, 0.4, (2, 1200, 4))
    ones, past = np.ones((4, 600)), (forecast[:600], actual[:600])
    validation = CrossValidation(forecast[600:].T, ones, past)
    (first,) = validation.settings(Options(trimming=0.5), ("band",))
    rates = []
    for setting in (first, validation.confirmed(first)):
        short, surplus = WindErrors(forecast[600:].T, ones, past, setting.options).band
        total = (actual - forecast)[600:].sum(1)
        rates.append(((total < -short) | (total > surplus)).mean())
    assert 0.075 < rates[1] < 0.125 < rates[0]  # two standard errors round the level


def test_a_sweep_totals_the_reserves():
    table = kelvolt.sweep(
        one_unit(20), {"robust_share": [0.1, 0.3]}, uncertainty="robust", workers=1
    )
    assert list(table["reserve_up_mwh"]) == pytest.approx([14, 42], abs=1e-3)
