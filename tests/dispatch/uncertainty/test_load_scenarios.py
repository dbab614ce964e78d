import itertools
import sys

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.dispatch.day import solve_day
from kelvolt.options import Options
from kelvolt.power import PowerModel
from kelvolt.power.search import commit
from kelvolt.run import Run
from support.systems import small_system

LOADS = {"calm": (0.7, [0.5, 0.6]), "busy": (0.3, [0.7, 1.3])}
HEATS = {"mild": (0.4, [0.6, 0.7]), "cold": (0.6, [1.1, 1.0])}


def with_scenarios(case, **groups):
    rows = [
        (profile, name, probability, profile, period, value)
        for profile, scenarios in groups.items()
        for name, (probability, values) in scenarios.items()
        for period, value in enumerate(values, 1)
    ]
    columns = ["group", "scenario", "probability", "profile", "period", "value"]
    return case.replace(load_scenarios=pd.DataFrame(rows, columns=columns))


@pytest.fixture(scope="module")
def base():
    units = {"committable": [0, 1, 1], "cost_fixed_per_h": [0, 400, 350], "start_cost": 80}
    return small_system(
        2, periods=2, generators=units | {"ramp_mw_per_h": np.inf, "initially_on": [1, 0, 0]}
    )


def pairs(base):
    for (p, load), (q, heat) in itertools.product(LOADS.values(), HEATS.values()):
        yield p * q, base.replace(profiles=base.profiles.assign(load=load, heat=heat))


def cost_with(case, on, options):
    model = PowerModel(case, options)
    model.narrow(*[np.reshape(on, (2, 2))] * 2)
    demand = case.series("heat_nodes", "load_mw")
    model.lp.set_bounds(model.heat, demand, demand)
    return commit(model, Run(), 1e-4)[1].objective


def test_a_shared_commitment_matches_enumeration(base):
    uncertainty = "conditional"
    cases, options = list(pairs(base)), Options(uncertainty=uncertainty)
    plans = itertools.product([0.0, 1.0], repeat=4)
    costs = np.array([[p * cost_with(case, on, options) for p, case in cases] for on in plans])
    case = with_scenarios(base, load=LOADS, heat=HEATS)
    shared = kelvolt.dispatch(case, uncertainty=uncertainty, workers=1)
    assert shared.cost == pytest.approx(costs.sum(1).min(), rel=1e-4)
    assert shared.status == "optimal"
    assert sum(shared.costs.values()) == pytest.approx(shared.cost)
    assert (shared.generators.groupby(["generator", "period"])["on"].nunique() == 1).all()
    apart = kelvolt.dispatch(case, uncertainty=uncertainty, commitment="per-scenario", workers=1)
    assert apart.cost == pytest.approx(costs.min(0).sum(), rel=1e-4)
    assert apart.cost < shared.lower_bound


def test_too_many_scenarios_for_one_program_still_share_a_commitment(base, monkeypatch):
    case = with_scenarios(base, load=LOADS, heat=HEATS)
    best = kelvolt.dispatch(case, uncertainty="none", workers=1)
    monkeypatch.setattr(sys.modules["kelvolt.dispatch.scenarios.commitment"], "_MOST_JOINT_ROWS", 0)
    result = kelvolt.dispatch(case, uncertainty="none", workers=1)
    assert result.lower_bound < best.cost <= result.cost + 1e-6 < 1.02 * best.cost
    assert (result.generators.groupby(["generator", "period"])["on"].nunique() == 1).all()


@pytest.mark.parametrize(("operation", "step"), [("coordinated", 4), ("heat-led", 6)])
def test_a_shared_commitment_asks_no_more_of_the_pipes_than_they_can_store(operation, step):
    """The CHP unit ramps slowly, and the cheapest commitment leaves it to follow the power load."""
    case = kelvolt.example("twin-pipes", step_hours=step)
    name = case.buses["profile"].max()
    load = case.profiles[name].to_numpy()
    case = with_scenarios(case, **{name: {"low": (0.5, 0.95 * load), "high": (0.5, 1.02 * load)}})
    options = {"operation": operation, "flow": "constant", "uncertainty": "none", "gap": 0.002}
    result = kelvolt.dispatch(case, **options, workers=1)
    assert (result.generators.groupby(["generator", "period"])["on"].nunique() == 1).all()
    # Committing for level heat would serve too, but forgoes all that the pipes can store.
    assert 0 <= result.gap < (0.02 if operation == "coordinated" else 0.15)


def test_workers_give_the_same_result_and_it_reads_back(tmp_path):
    town = kelvolt.example(periods=4, step_hours=6.0)
    profile = town.heat_nodes["profile"].max()
    heat = town.profiles[profile].to_numpy()
    case = with_scenarios(town, **{profile: {"01": (0.25, 0.9 * heat), "02": (0.75, heat)}})
    serial = kelvolt.dispatch(case, workers=1)
    kelvolt.dispatch(case, workers=2, out=tmp_path)
    read = kelvolt.read_result(tmp_path)
    assert read.cost == serial.cost
    assert read.scenarios["scenario"].tolist() == ["01", "02"]
    assert read.scenarios["cost"][1] == pytest.approx(solve_day(town, Options(), Run()).cost)
    assert kelvolt.evaluate(case, read, draws=200).cost == pytest.approx(read.cost, rel=0.05)


@pytest.mark.parametrize("commitment", ["shared", "per-scenario"])
def test_a_scenario_that_cannot_be_served_is_named(base, commitment):
    case = with_scenarios(base, load={"usual": (0.9, [0.8]), "peak": (0.1, [3.0])})
    with pytest.raises(kelvolt.NoSolutionError, match="in the load scenario peak") as caught:
        kelvolt.dispatch(case, commitment=commitment, workers=1)
    assert caught.value.proven
