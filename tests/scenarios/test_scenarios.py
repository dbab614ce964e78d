from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import kelvolt
from kelvolt.case import Column
from kelvolt.case.io.series.reader import read_series, series_sheet
from kelvolt.examples.weather import load_history
from kelvolt.scenarios.gan import wasserstein_gan
from kelvolt.scenarios.history import past_days
from kelvolt.scenarios.reduction import davies_bouldin, fast_forward, k_medoids, reduce_days
from kelvolt.scenarios.sampling import latin_hypercube
from support import run_command


def heat_days():
    return load_history()["heat"].to_numpy().reshape(-1, 24)


def days_of(history, periods, step_hours):
    column = Column("load", default=np.nan, gaps=True)
    series = read_series(series_sheet(history, []), lambda _: [column])
    return past_days(series, ["load"], periods, step_hours)


def test_a_history_may_change_its_step():
    times = pd.date_range("2026-01-01", periods=72, freq="h").union(
        pd.date_range("2026-01-04", periods=192, freq="15min")
    )
    days, _ = days_of(pd.DataFrame({"load": times.day * 10.0 + times.hour}, times), 24, 1.0)
    assert days[:, 0] == pytest.approx(10 * np.arange(1, 6)[:, None] + np.arange(24))


def test_a_sentinel_is_a_gap_and_its_day_is_named():
    history = pd.Series(80.0, pd.date_range("2026-01-01", periods=96, freq="h"), name="heat")
    history.iloc[30] = -9999
    with pytest.warns(kelvolt.InputWarning) as caught:
        assert kelvolt.scenarios(history)["value"].tolist() == [1] * 24
    assert "-9999 is read as a gap" in str(caught[0].message)
    assert "1 of 4 days of 'heat' have a gap and are left out: '2026-01-02'" in str(
        caught[1].message
    )


def test_days_are_averaged_to_the_step_and_those_with_gaps_dropped():
    times = pd.date_range("2025-03-28 12:00", "2025-04-01 23:45", freq="15min", tz="Europe/Berlin")
    history = pd.DataFrame({"time": times.astype(str), "load": times.hour + 100.0 * times.day})
    history.loc[len(times) - 5, "load"] = np.nan
    days, dates = days_of(history[::-1], 12, 2.0)
    # The 28th starts at noon, the clocks skip an hour on the 30th, and 1 April has a gap.
    assert list(dates.day) == [29, 31]
    assert days[1, 0] == pytest.approx(3100.5 + np.arange(0, 24, 2))


def test_latin_hypercube_fills_every_slice_and_keeps_days_smooth():
    past = heat_days()
    made = latin_hypercube(past, 500, np.random.default_rng(0))
    slices = np.quantile(past, (np.arange(500) + 0.5) / 500, axis=0)
    assert np.sort(made, axis=0) == pytest.approx(slices)
    assert np.abs(np.corrcoef(made.T) - np.corrcoef(past.T)).max() < 0.08


@pytest.mark.parametrize("form", ["normalisation", "penalty", "clipping"])
def test_a_gan_learns_the_spread_of_days(form):
    pytest.importorskip("torch")
    past = heat_days()

    def distance(steps):
        made = wasserstein_gan(past, 400, np.random.default_rng(0), form=form, steps=steps)
        return 2 * cdist(made, past).mean() - cdist(made, made).mean() - cdist(past, past).mean()

    steps = 480 if form == "normalisation" else 120  # it learns at a quarter of the rate
    assert distance(steps) < 0.3 * distance(1)


@pytest.mark.parametrize("seed", range(3))
def test_reduction_comes_close_to_the_best_subset(seed):
    days = np.random.default_rng(seed).normal(size=(18, 3))
    distance = cdist(days, days)

    def miss(rows):
        return distance[list(rows)].min(0).mean()

    best = min(map(miss, combinations(range(18), 3)))
    assert fast_forward(distance, 3)[0] == distance.sum(0).argmin()
    assert best <= miss(k_medoids(distance, 3)) <= min(miss(fast_forward(distance, 3)), 1.03 * best)


def test_davies_bouldin_finds_the_number_of_clusters():
    line = np.array([[0.0], [2], [10], [14]])
    assert davies_bouldin(line, np.array([0, 0, 1, 1])) == pytest.approx((1 + 2) / 11)
    centres = np.repeat(10 * np.eye(4), [40, 30, 20, 10], axis=0)
    noise = np.random.default_rng(0).normal(0, 0.3, centres.shape)
    days, probability = reduce_days(centres + noise, k_medoids, None)
    assert probability == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert days == pytest.approx(10 * np.eye(4), abs=0.5)


def test_the_days_of_a_case_average_to_its_profiles():
    case = kelvolt.example(step_hours=0.5)
    table = kelvolt.scenarios(load_history(), case=case, count=3, draws=200)
    mean = (table.value * table.probability).groupby([table.profile, table.period]).sum()
    for profile in ("electric", "heat"):
        assert mean[profile].to_numpy() == pytest.approx(case.profiles[profile])
    assert len(case.replace(load_scenarios=table).load_scenarios) == 2 * 3 * 48


def test_joint_resampled_days_really_happened():
    history = load_history(30)
    table = kelvolt.scenarios(history, joint=True, count=2, draws=30)
    loads = history[["electric", "heat"]]
    past = (loads / loads.max()).to_numpy().reshape(30, 24, 2).transpose(0, 2, 1).reshape(30, 48)
    assert set(table.group) == {"electric+heat"}
    assert cdist(table.value.to_numpy().reshape(2, 48), past).min(1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("generator", ["resample", "latin-hypercube"])
def test_a_flat_history_gives_one_certain_day(generator):
    flat = load_history(5)[["time"]].assign(heat=7.0)
    table = kelvolt.scenarios(flat, generator=generator, reduction="k-medoids", draws=20)
    assert table[["probability", "value"]].to_numpy() == pytest.approx(np.ones((24, 2)))


def test_the_command_adds_the_table_to_a_case(tmp_path):
    kelvolt.example().save(tmp_path / "town")
    history = load_history().rename(columns={"time": "stamp", "heat": "heat_mw"})
    history[["stamp", "heat_mw"]].assign(remark="text").to_csv(tmp_path / "past.csv", index=False)
    command = "scenarios", tmp_path / "past.csv", "--case", tmp_path / "town", "--draws", 100
    assert run_command(*command) == 2
    options = "--column", "heat=heat_mw", "--months", "1,2", "--out", tmp_path / "town"
    assert run_command(*command, *options) == 0
    assert kelvolt.read_case(tmp_path / "town").load_scenarios.scenario.nunique() == 5


def test_faults_name_their_row():
    history = load_history(3).astype(object)
    history.loc[3, "heat"], history.loc[7, "time"] = "warm", "Tuesday"
    with pytest.raises(kelvolt.InputError) as caught:
        kelvolt.scenarios(history)
    assert {(f.row, f.column) for f in caught.value.faults} == {(5, "heat"), (9, "time")}
    with pytest.raises(kelvolt.InputError, match="fewer than two whole days"):
        kelvolt.scenarios(load_history(3), months=[7])


def test_the_count_is_the_one_with_the_lowest_index_returned():
    table = kelvolt.scenarios(load_history()[["time", "heat"]], reduction="k-medoids", draws=60)
    indices = table.attrs["davies_bouldin"]["heat"]
    assert list(indices) == list(range(2, 11))
    assert table["scenario"].nunique() == min(indices, key=indices.get)


@pytest.mark.parametrize("values", [7, 24])
def test_the_convolutional_critic_learns_to_tell_days_apart(values):
    pytest.importorskip("torch")
    curves, past, rng = {}, heat_days()[:, :values], np.random.default_rng(0)
    settings = {"form": "penalty", "steps": 6, "network": "convolutional", "curves": curves}
    assert wasserstein_gan(past, 5, rng, **settings).shape == (5, values)
    apart = np.subtract(curves["real"], curves["generated"])
    assert len(apart) == 6 and apart[-1] > max(apart[0], 0)
