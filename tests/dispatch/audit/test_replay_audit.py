"""Schedules for real substations are judged by what their set-points do to the water."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import kelvolt
from kelvolt.dispatch.audit.replay import heat_tables, replayed
from kelvolt.options import Options
from support.heat_audit import COLUMNS, heat_checks, spoiled
from support.heat_cases import changed, heat_case
from support.peers.operate import network_of, reference, restless_set_points

OPTIONS = Options(segments=3)
TANK = {"store": "tank", "node": "K", "capacity_mwh": 50, "charge_max_mw": 9, "discharge_max_mw": 9}


@cache
def town():
    """A loop, twin pipes, walls, pumps, both kinds of load, a plant that shuts and a tank."""
    pipes = {
        "S-J": {"coupling_w_per_m_k": 0.3, "length_m": 2500},
        "A-J": {"wall_j_per_m_k": 9000},
        "J-B": {"length_m": 2400},
        "B-A": {"diameter_m": 0.15},
        "B-C": {"diameter_m": 0.15},
        "T-A": {"diameter_m": 0.1, "length_m": 30},
        "K-J": {"length_m": 0},
    }
    law, pump = {"return_c": 45, "return_per_supply": -0.1}, {"pump_efficiency": 0.7}
    nodes = {"S": pump, "T": pump, "A": law | {"pressure_difference_min_bar": 1}, "B": law}
    nodes["C"] = {"return_min_c": 20, "return_max_c": 80}
    loads = {"A": 9, "B": 6, "C": 2, "N": 1}
    return heat_case(
        pipes, loads, {"S": 40, "T": 30, "N": 20, "K": 99}, 6, nodes, heat_stores=[TANK]
    )


def by_node(case, **rows):
    values = np.zeros((len(case.heat_nodes), case.periods))
    for node, row in rows.items():
        values[case.index_of("heat_nodes", [node])] = row
    return values


def schedule(case):
    """The tables of some set-points, with a plan that is just what the water draws."""
    outlet = by_node(case, S=[90, 96, 99, 94, 88, 86], T=85, K=[45, 45, 0, 88, 88, 0])
    share = by_node(case, S=1, T=[0.2, 0, 0, 0.1, 0.2, 0.2], K=[-0.1, -0.2, 0, 0.1, 0.2, 0])
    set_points = (case, OPTIONS, outlet, share, by_node(case, C=[16, 15, 12, 10, 11, 14]))
    water = replayed(*set_points)
    made = water.mean(water.heat) + by_node(case, N=case.series("heat_nodes", "load_mw")[-1])
    made, pump = made[case.sources], water.mean(water.pump)[case.sources]
    return heat_tables(*set_points, made=made, prices=0 * made, pump=pump)


@cache
def planned(from_state=False):
    case = town()
    if from_state:
        case = case.replace(pipe_state=planned()[1]["pipe_state"])
    tables = schedule(case)
    state = case.pipe_state if from_state else tables["pipe_state"]
    target = state[["supply_c", "return_c"]].mean(axis=1).groupby(state["pipe"]).transform("mean")
    return case, tables | {"pipe_state": tables["pipe_state"].assign(target_c=target)}


def failures(case=None, tables=None, **options):
    own, plan = planned()
    return heat_checks(case or own, replace(OPTIONS, **options), tables or plan).failures


@pytest.mark.parametrize("from_state", [False, True])
def test_a_plan_that_the_water_follows_passes(from_state):
    case, tables = planned(from_state)
    assert not failures(case, {k: t.sample(frac=1, random_state=0) for k, t in tables.items()})
    tank = tables["heat_sources"].query("node == 'K'")["heat_mw"]
    assert np.sign(tank).tolist() == [-1, -1, 0, 1, 1, 0]
    balance = tables["heat_balance"]
    filled = np.diff(balance["stored_mwh"])
    assert filled == pytest.approx(balance["to_pipes_mw"].to_numpy()[1:], abs=1e-6)


@pytest.mark.parametrize(("table", "column"), COLUMNS)
def test_one_wrong_cell_of_any_column_is_caught(table, column):
    tables = planned()[1]
    frame = tables[table]
    rows = frame.index[frame["node"] != "K"] if "node" in frame else frame.index
    rng = np.random.default_rng(COLUMNS.index((table, column)))
    for row in rng.choice(rows, 2, replace=False):
        change = rng.choice([-1, 1]) * (1 if "_c" in column else 0.1 * frame[column].abs().max())
        assert failures(tables=spoiled(tables, table, column, row, change or 0.01)), (row, change)


@pytest.mark.parametrize(
    ("table", "ids", "values", "check"),
    [
        # What a search would get wrong, if its simulator were wrong.
        ("pipes", None, {"loss_w_per_m_k": 0}, "plant heat off plan, %"),
        ("pipes", "S-J", {"diameter_m": 0.45}, "plant heat off plan in the worst period, %"),
        ("pipes", "S-J", {"coupling_w_per_m_k": 3}, "reported temperatures, K"),
        ("pipes", "J-B", {"wall_j_per_m_k": 30_000}, "reported temperatures, K"),
        ("pipes", "J-B", {"roughness_m": 1e-3}, "reported flows and heads, %"),
        ("heat_nodes", "A", {"return_c": 47}, "reported flows and heads, %"),
        ("heat_nodes", "A", {"return_per_supply": 0}, "reported temperatures, K"),
        ("heat_nodes", "S", {"pump_efficiency": 0.6}, "pump power off plan, %"),
        # Limits that the set-points break.
        ("heat_nodes", "C", {"supply_min_c": 88}, "replayed temperature limits, K"),
        ("heat_nodes", "B", {"supply_max_c": 90}, "replayed temperature limits, K"),
        ("heat_nodes", "C", {"return_min_c": 55}, "replayed temperature limits, K"),
        ("heat_nodes", "S", {"return_max_c": 41}, "replayed temperature limits, K"),
        ("heat_nodes", "S", {"supply_max_c": 98.9}, "temperature limits"),
        ("heat_nodes", "K", {"return_max_c": 44.9}, "temperature limits"),
        ("heat_nodes", "S", {"supply_ramp_k_per_h": 5.9}, "supply ramp"),
        ("heat_nodes", "S", {"flow_max_kg_s": 80}, "replayed flow limits, %"),
        ("heat_nodes", "T", {"flow_min_kg_s": 1}, "replayed flow limits, %"),
        ("heat_nodes", "A", {"flow_max_kg_s": 55}, "heat not delivered, %"),
        ("heat_nodes", "S", {"pump_head_max_bar": 2}, "replayed pump head, %"),
        ("pipes", "B-C", {"flow_max_kg_s": 15.6}, "replayed flow limits, %"),
        ("pipes", "B-C", {"flow_min_kg_s": 10.3}, "replayed flow limits, %"),
    ],
)
def test_wrong_physics_and_broken_limits_are_caught(table, ids, values, check):
    assert check in failures(changed(town(), table, ids, **values))


def test_a_limit_has_its_allowance_and_no_limit_holds_for_still_water():
    case = changed(town(), "pipes", "B-C", flow_max_kg_s=15.8)
    case = changed(case, "pipes", "T-A", flow_min_kg_s=1)
    assert not failures(changed(case, "heat_nodes", ["S", "K"], supply_ramp_k_per_h=6))


def test_a_load_margin_holds_the_limits_at_other_loads():
    most = planned()[1]["pipes"].query("pipe == 'S-J'")["flow_kg_s"].max()
    case = changed(town(), "pipes", "S-J", flow_max_kg_s=1.15 * most)
    assert not failures(case, load_margin=0.02)
    assert "replayed flow limits, %" in failures(case, load_margin=0.25)


def test_a_run_from_a_state_keeps_its_ramp_and_its_stored_heat():
    case, tables = planned(True)
    ramp = changed(case, "heat_nodes", "S", supply_ramp_k_per_h=6, initial_supply_c=83)
    assert failures(ramp, tables) == {"supply ramp": pytest.approx(1)}
    warmer = case.replace(
        pipe_state=case.pipe_state.assign(target_c=tables["pipe_state"].target_c + 2)
    )
    assert failures(warmer, tables)["final stored heat, K"] == pytest.approx(2, abs=0.1)


def test_the_usual_operation_must_follow_the_curve():
    case = changed(town(), "heat_nodes", "T", usual_supply_c=85)
    assert not failures(case, operation="usual")
    case = changed(case, "heat_nodes", "S", usual_supply_c=90)
    assert failures(case, operation="usual") == {"usual supply temperature": pytest.approx(9)}


def test_simulate_replays_the_same_set_points():
    case, tables = planned()
    result = kelvolt.Result("feasible", 0.0, 0.0, 0.0, OPTIONS, tables=tables)
    plants = kelvolt.simulate(case, result).plants
    assert plants["heat_mw"].to_numpy() == pytest.approx(tables["heat_sources"].heat_mw, abs=1e-3)


@pytest.mark.parametrize("name", ["utility12", "utility200"])
def test_the_replay_agrees_with_the_reference_program(name):
    case, peer = network_of(name), reference(name)
    outlet, share = restless_set_points(case, seed=1)
    water = replayed(case, OPTIONS, outlet - 12, share)
    rows = case.index_of("heat_nodes", peer.nodes.index)
    found = peer.run(outlet[rows] - 12, share[rows])
    heat = peer.means(found["heat"])
    assert water.mean(water.heat)[rows] == pytest.approx(heat, abs=1e-3 * heat.sum(0).mean())
    supply = peer.means(found["supply"], 4)[peer.loads]
    assert water.supply[rows][peer.loads] == pytest.approx(supply, abs=0.1)
    assert water.mean(water.unmet).sum() == pytest.approx(
        peer.means(found["unmet"]).sum(), 0.02, 1e-6
    )
