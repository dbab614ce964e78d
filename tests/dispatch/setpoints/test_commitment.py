"""Loads just past what a commitment can serve. Pipes lose nothing, so costs have closed forms."""

import numpy as np
import pandas as pd
import pytest

import kelvolt
from support.set_points import with_law

HOURS = 4
SHORT = {"length_m": 250, "loss_w_per_m_k": 0}


def town(load, boilers, **more):
    """A level load at x, between plants at a and, if any unit stands there, b."""
    two = "heat_stores" in more or any(boiler["node"] == "b" for boiler in boilers)
    usual = {"h_min_mw": 0, "h_max_mw": 25, "committable": False, "start_cost": 0}
    rows = [{"boiler": f"B{n}", "initially_on": False} | usual | b for n, b in enumerate(boilers)]
    profiles = {"heat": np.ones(HOURS)} | more.pop("profiles", {})
    pipes = {"a-x": SHORT} | ({"x-b": SHORT} if two else {})
    case = with_law(pipes, {"x": load}, {"a": 1}, periods=HOURS, profiles=profiles, **more)
    return case.replace(boilers=pd.DataFrame(rows))


def block_and_free(load, **more):
    block = {"node": "a", "h_min_mw": 8, "h_max_mw": 8, "cost_per_mwh": 25, "committable": True}
    return town(load, [block, {"node": "b", "cost_per_mwh": 70}], **more)


def heat_made(result):
    return result.boilers["h_mw"].sum()


@pytest.mark.parametrize("load", [8.001, 8.04])
def test_a_load_just_over_the_base_boiler_starts_the_peak_boiler(load):
    base = {"node": "a", "h_max_mw": 8, "cost_per_mwh": 25}
    peak = {"node": "a", "h_min_mw": 1, "cost_per_mwh": 70, "committable": True, "start_cost": 400}
    result = kelvolt.dispatch(town(load, [base, peak]))
    assert heat_made(result) == pytest.approx(HOURS * load, rel=1e-6)
    assert result.cost == pytest.approx(25 * (HOURS * load - 1) + 70 + 400, rel=1e-5)


@pytest.mark.parametrize("load", [7.96, 7.999])
def test_a_load_just_under_the_least_output_stops_the_boiler(load):
    big = {"node": "a", "h_min_mw": 8, "h_max_mw": 12, "cost_per_mwh": 25, "committable": True}
    result = kelvolt.dispatch(town(load, [big, {"node": "a", "cost_per_mwh": 70}]))
    assert heat_made(result) == pytest.approx(HOURS * load, rel=1e-6)
    assert result.boilers.query("boiler == 'B0'")["on"].sum() == HOURS - 1
    assert result.lower_bound <= result.cost <= load * (25 * (HOURS - 1) + 70) + 1e-3


@pytest.mark.parametrize("operation", ["coordinated", "heat-led"])
def test_a_boiler_stays_off_if_the_pipes_cannot_take_its_surplus(operation):
    result = kelvolt.dispatch(block_and_free(7), operation=operation)
    assert result.cost == pytest.approx(HOURS * 7 * 70, rel=1e-6)


def test_a_shared_commitment_serves_a_scenario_under_the_least_output():
    rows = [
        {"scenario": name, "probability": 0.5, "period": t + 1, "profile": "heat", "value": heat}
        for name, heat in (("mild", 0.7), ("cold", 1.3))
        for t in range(HOURS)
    ]
    result = kelvolt.dispatch(block_and_free(10, load_scenarios=pd.DataFrame(rows)), workers=1)
    assert result.cost == pytest.approx(HOURS * 10 * 70, rel=1e-6)
    # The bound is still that of pipes which may store the surplus.
    assert result.status == "feasible" and result.lower_bound < 0.99 * result.cost


def test_a_boiler_of_one_output_gives_no_free_heat():
    result = kelvolt.dispatch(block_and_free(13))
    assert result.cost == pytest.approx(HOURS * (8 * 25 + 5 * 70), rel=1e-6)
    assert result.status == "optimal"


@pytest.mark.parametrize("margin", [0, 0.1])
def test_a_tank_gives_no_free_heat(margin):
    tank = {"store": ["S"], "node": "b", "capacity_mwh": 30}
    case = town(
        7,
        [{"node": "a", "cost_per_mwh": "spot"}],
        heat_stores=pd.DataFrame(tank | {"charge_max_mw": 7, "discharge_max_mw": 7}),
        profiles={"spot": np.array([15, 150, 15, 150])},
    )
    result = kelvolt.dispatch(case, load_margin=margin)
    assert heat_made(result) == pytest.approx(HOURS * 7, rel=1e-6)
    assert result.cost == pytest.approx(HOURS * 7 * 15, rel=1e-5)
    assert result.lower_bound == pytest.approx(result.cost, rel=1e-5)
