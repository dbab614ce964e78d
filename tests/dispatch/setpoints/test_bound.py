"""The bound's rows admit whatever the water really does, and are close where that can be shown."""

import os

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.dispatch.audit.replay import replayed
from kelvolt.dispatch.methods.setpoints.bound.balance import EnergyBalance
from kelvolt.dispatch.methods.setpoints.plants import carnot_pumps
from kelvolt.heat.setpoints import ranges
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.options import Options
from kelvolt.power import PowerModel
from kelvolt.run import Run
from support.heat_cases import PERIODS, changed
from support.set_points import with_law

OPTIONS = Options(uncertainty="none")
FLAT = {"heat": np.ones(PERIODS), "ambient_c": np.full(PERIODS, 5.0)}


def with_heat_pumps(pipes, loads, plants, nodes=None, **more):
    pumps = {"heat_pump": plants, "bus": "site", "node": plants, "p_max_mw": 50}
    return with_law(
        pipes,
        loads,
        {},
        nodes,
        buses=pd.DataFrame({"bus": ["site"]}),
        markets=pd.DataFrame({"market": ["m"], "bus": "site", "price_per_mwh": 100}),
        heat_pumps=pd.DataFrame(pumps | {"carnot_efficiency": 0.5, "source_c": 8}),
        **more,
    )


def random_network(rng):
    """A chain of loads with side plants, and perhaps a loop, twins, bypasses and a state."""
    count, plants = int(rng.integers(2, 6)), ["a", "b", "c"][: rng.integers(1, 4)]
    names = ["a", *(f"n{k}" for k in range(count))]
    links = [f"{names[k]}-{names[k + 1]}" for k in range(count)]
    links += [f"{plant}-{rng.choice(names[1:])}" for plant in plants[1:]]
    links += [f"n0-n{count - 1}"] * (count > 2 and rng.random() < 0.4)
    twin, bypass = rng.random(2) < 0.3
    pipes = {
        link: {"length_m": rng.uniform(100, 1200), "diameter_m": rng.uniform(0.1, 0.2)}
        | {"loss_w_per_m_k": rng.uniform(0.2, 1), "coupling_w_per_m_k": 0.3 * twin}
        for link in links
    }
    size = rng.choice([0.05, 1])  # small loads lose much of their heat on the way
    loads, slope = (
        {name: size * rng.uniform(1, 5) for name in names[1:]},
        rng.choice([-0.2, 0, 0.1]),
    )
    spread = rng.choice([0, 7])
    nodes = {
        name: {"return_c": 43 + spread * rng.uniform(-1, 1), "return_per_supply": slope}
        | {"flow_min_kg_s": bypass * 6 * mw, "return_min_c": 0}
        for name, mw in loads.items()
    }
    profiles = dict(FLAT) if rng.random() < 0.5 else {}
    case = with_heat_pumps(pipes, loads, plants, nodes, profiles=profiles)
    if rng.random() < 0.4:
        state = {"pipe": links, "segment": 1, "supply_c": rng.uniform(78, 88, len(links))}
        state |= {"return_c": rng.uniform(25, 45, len(links)), "target_c": 0}
        case = case.replace(pipe_state=pd.DataFrame(state))
    return case


def random_operation(rng, case):
    """Outlets and shares by node. Side plants give a small share, and may shut for a while."""
    shape, plants = (len(case.heat_nodes), PERIODS), case.sources
    outlet, share = np.zeros((2, *shape))
    swing = rng.choice([0, 0, 5, 20]) * rng.random((len(plants), PERIODS))
    outlet[plants] = rng.uniform(78, 85, (len(plants), 1)) + swing
    side = rng.uniform(0.05, 0.3, (len(plants) - 1, 1)) * np.ones(PERIODS)
    share[plants[1:]] = side * (rng.random(side.shape) < rng.choice([0.3, 1]))
    share[plants[0]] = 1 - share.sum(0)
    return outlet, share


def tightly_round(case, water, outlet):
    """The narrowest limits that the water keeps."""
    nodes, plant = case.heat_nodes, np.isin(np.arange(len(outlet)), case.sources)
    coldest = np.where(plant, outlet.min(1), water.supply.min(1))
    nodes["return_c"] += nodes["return_per_supply"] * (coldest - nodes["supply_min_c"])
    nodes["supply_min_c"] = coldest
    nodes["supply_max_c"] = np.where(plant, outlet.max(1), 110)
    most = np.maximum(water.plant_flow, water.load_flow).max(1)
    nodes["flow_max_kg_s"] = np.maximum(most, nodes["flow_min_kg_s"]) + 1e-3
    nodes.loc[plant, "flow_min_kg_s"] = water.plant_flow.min(1)[plant].clip(0)
    heat = water.mean(water.heat)[case.sources]
    power = heat * (outlet[case.sources] - 8) / (0.5 * (outlet[case.sources] + 273.15))
    # A plant that may send colder water lets the bound choose its outlet.
    nodes.loc[plant, "supply_min_c"] -= 10 * (len(nodes) % 2)
    case = case.replace(heat_nodes=nodes)
    return changed(case, "heat_pumps", p_max_mw=power.max(1) + 1e-6), heat, power


@pytest.mark.filterwarnings("ignore::kelvolt.errors.InputWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("KELVOLT_DRAWS", 30))))
def test_the_rows_admit_any_replayed_operation(seed, monkeypatch):
    # With the audit's allowances, the rows would have room to be wrong.
    monkeypatch.setattr(ranges, "ALLOWED_KELVIN", 0.05)
    monkeypatch.setattr(ranges, "ALLOWED_FACTOR", 1.002)
    rng = np.random.default_rng(seed)
    case = random_network(rng)
    outlet, share = random_operation(rng, case)
    water = replayed(case, OPTIONS, outlet, share, 0 * share)
    case, heat, power = tightly_round(case, water, outlet)
    model = PowerModel(case, OPTIONS)
    network = SetPointNetwork(case, model.heat_range()[1])
    EnergyBalance(model, network)
    pumps = carnot_pumps(model, network)[0]
    # A cyclic replay does not quite come back to its start.
    drift = abs(water.stored[-1] - water.stored[0]) * network.cyclic / PERIODS + 1e-4
    model.lp.set_bounds(pumps.heat, heat - drift, heat + drift)
    model.lp.set_bounds(pumps.power, (power - drift).clip(0), power + drift)
    assert model.solve(Run()).optimal


def test_a_narrow_pipe_costs_a_heat_pump_its_cop_in_the_bound_too():
    """4 MW at 25 kg/s need a lift of 38 K, so the outlet is 82 °C where 70 would serve."""
    pipe = {"length_m": 300, "flow_max_kg_s": 25}
    nodes = {"x": {"return_per_supply": 0}}
    case = with_heat_pumps({"a-x": pipe}, {"x": 4}, ["a"], nodes, profiles=dict(FLAT))
    result = kelvolt.dispatch(changed(case, "heat_pumps", p_max_mw=1.7))
    outlet = 44 + 4e6 / (4200 * 25)
    assert result.cost == pytest.approx(1200 * 4 * (outlet - 8) / (0.5 * (outlet + 273.15)), 0.01)
    # The replay allows 2 % more flow. At the best COP the bound would be 13 % lower.
    assert 0.97 * result.cost < result.lower_bound < result.cost


def test_a_main_that_always_runs_loses_heat_in_the_bound_too():
    """The side plant can send only a fifth of what the load draws."""
    pipes = {"a-x": {"length_m": 5000}, "b-x": {"length_m": 50}}
    nodes = {"b": {"flow_max_kg_s": 6}}
    case = with_law(pipes, {"x": 5}, {"a": 30, "b": 31}, nodes, profiles=dict(FLAT))
    result = kelvolt.dispatch(case)
    lost = result.heat_balance["losses_mw"].sum()
    assert result.cost - result.lower_bound < 0.15 * 30 * lost


def test_a_long_feeder_loses_heat_along_its_whole_length_in_the_bound():
    """The pipe loses more than the load takes, and its supply must start 11 K above the limit."""
    nodes = {"a": {"supply_max_c": 85}, "x": {"return_c": 60, "return_per_supply": 0}}
    pipe = {"length_m": 1000, "diameter_m": 0.05}
    case = with_law({"a-x": pipe}, {"x": 0.025}, {"a": 30}, nodes, profiles=dict(FLAT))
    result = kelvolt.dispatch(case)
    assert result.heat_balance["losses_mw"].min() > 0.025
    assert 0 < result.gap < 0.03
