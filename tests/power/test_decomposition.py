"""The search of a large fleet, against HiGHS on whole models."""

import math
import os

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.options import Options
from kelvolt.power import PowerModel
from kelvolt.power.search import integer
from kelvolt.power.search.pricing import Pricing
from support.peers.pglib_uc import PublishedModel, commitment_of, instance_path, random_instance

SEEDS = int(os.environ.get("KELVOLT_SEEDS", 2))
pytestmark = pytest.mark.filterwarnings("ignore::kelvolt.InputWarning")


def varied_fleet(folder, seed, units, periods):
    """A random instance with what PGLib-UC lacks: half hours, deratings, prices that vary."""
    rng = np.random.default_rng(seed)
    case = kelvolt.import_case(random_instance(folder / "uc.json", seed, units, periods))
    fleet = case.generators

    def some(value, otherwise, share=0.3):
        return [value if chosen else otherwise for chosen in rng.random(units) < share]

    generators = fleet.assign(
        available=some("derated", 1.0),
        stop_cost=some("dear", 0.0),
        reserve_cost_per_mwh=some(2.0, 0.0),
        reserve_max_mw=rng.choice([0, 8, np.inf, np.inf], units),
        max_switches=some(2, np.inf, 0.1),
        initial_p_mw=fleet["initial_p_mw"].where(rng.random(units) < 0.7),
        ramp_mw_per_h=fleet["ramp_mw_per_h"] * some(np.inf, 1.5),
    ).fillna({"ramp_mw_per_h": np.inf})
    shapes = {"derated": rng.uniform(0.8, 1, periods), "dear": rng.uniform(0, 90, periods)}
    profiles = case.profiles.assign(**shapes)
    return case.replace(generators=generators, profiles=profiles, step_hours=1 / (1 + seed % 2))


@pytest.mark.parametrize("seed", range(5 * SEEDS))
def test_the_dynamic_program_finds_each_units_best_schedule(seed, tmp_path):
    model = PowerModel(varied_fleet(tmp_path, seed, 8, 12), Options(uncertainty="none"))
    lp, pricing, rng = model.lp, Pricing(model), np.random.default_rng(seed)
    cost, lower, upper = lp.arrays()[:3]
    pricing.prepare(upper)
    bounds = np.array([lower[pricing.on], upper[pricing.on]]) > 0.5
    bounds |= pricing.on < 0
    prices = rng.uniform(-5, 70, pricing.output.shape) * model.case.step_hours
    prices[:, 1] = (prices[:, 1] - 15).clip(0) / 3
    values, found = pricing.plan(prices / lp.cost_unit, bounds)
    assert np.isfinite(values).all()

    # The same units in the whole model, with the rows that join them replaced by the prices.
    lp.delete_rows(
        np.concatenate([model.balance.total, *lp.row_blocks.get("spinning reserve", [])])
    )
    there = pricing.output >= 0
    cost[pricing.output[there]] -= prices[there]
    lp.set_costs(np.arange(lp.columns), np.where(pricing.owners() >= 0, cost, 0))
    lp.set_integer(model.choices.columns, True)
    lp.offset, wanted = 0.0, pytest.approx(values.sum() * lp.cost_unit, rel=1e-7, abs=1e-4)
    assert lp.solve(mip_rel_gap=0.0).objective == wanted
    for columns, plan in ((pricing.on, found.on), (pricing.output, found.output)):
        chosen = plan[columns >= 0].astype(float)
        lp.set_bounds(columns[columns >= 0], chosen, chosen)
    assert lp.solve().objective == wanted


def on_a_ring(case, seed):
    """The fleet over three buses with a tight line, beside a market and a battery."""
    rng, peak = np.random.default_rng(seed), case.profiles["demand"].max()
    ring = {"line": list("xyz"), "from_bus": list("abc"), "to_bus": list("bca")}
    market = {"market": ["spot"], "bus": "c", "price_per_mwh": 45, "buy_fee_per_mwh": 60}
    store = {"capacity_mwh": 30, "charge_max_mw": 10, "discharge_max_mw": 10}
    return case.replace(
        buses=pd.DataFrame({"bus": list("abc"), "load_mw": [0.1, 0.2, 0.7], "profile": "demand"}),
        lines=pd.DataFrame(ring).assign(reactance_pu=0.1, limit_mw=[peak, peak, 0.15 * peak]),
        generators=case.generators.assign(bus=rng.choice(list("aabc"), len(case.generators))),
        wind=case.wind.assign(bus="a"),
        batteries=pd.DataFrame({"battery": ["cells"], "bus": "b", **store}),
        markets=pd.DataFrame(market).assign(sell_max_mw=10),
    )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_bound_and_the_cost_bracket_the_optimum(seed, tmp_path, monkeypatch):
    case = on_a_ring(varied_fleet(tmp_path, seed, 12, 6), seed)
    best = kelvolt.dispatch(case, gap=0).cost
    for threshold in ("_MANY_CHOICES", "FEW_CHOICES", "SLOW_SIMPLEX_ROWS"):
        monkeypatch.setattr(integer, threshold, 0)
    monkeypatch.setattr(integer.IntegerSearch, "branch", None)
    result = kelvolt.dispatch(case)
    assert result.lower_bound <= best * (1 + 1e-8)
    assert best * (1 - 1e-8) <= result.cost <= best * 1.02
    assert result.gap < 0.04


def test_a_gap_of_nothing_is_still_closed(tmp_path, monkeypatch):
    for threshold in ("_MANY_CHOICES", "_NARROW_GAP"):
        monkeypatch.setattr(integer, threshold, 0)
    path = random_instance(tmp_path / "uc.json", 3, 6, 6)
    result = kelvolt.dispatch(kelvolt.import_case(path), gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(PublishedModel(path).cost(), rel=1e-7)


def test_a_fleet_that_is_too_small_is_proven_so(tmp_path):
    case = kelvolt.import_case(random_instance(tmp_path / "uc.json", 1, 40, 16))
    with pytest.raises(kelvolt.NoSolutionError, match=r"needs .* more") as caught:
        kelvolt.dispatch(case.replace(buses=case.buses.assign(load_mw=2.5), reserves=None))
    assert caught.value.proven


def test_a_public_instance_costs_what_the_published_model_says():
    path = instance_path("rts_gmlc/2020-07-06")
    result = kelvolt.dispatch(kelvolt.import_case(path), gap=0.01)
    assert result.status == "optimal"
    same = PublishedModel(path).cost(commitment=commitment_of(result))
    assert math.isclose(result.cost, same, rel_tol=1e-8)
