"""The heat audit passes what is right, and catches each wrong number and each wrong equation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import kelvolt
from kelvolt.dispatch.audit.heat.hydraulics import resistance
from kelvolt.dispatch.audit.heat.layout import Layout
from kelvolt.options import Options
from support import ROOT
from support.heat_audit import COLUMNS, PUBLISHED, heat_checks, planned_heat, spoiled
from support.heat_cases import changed, heat_case

PUMP = {"pump_efficiency": 0.7, "pump_cost_per_mwh": 80}
KINDS = ["upwind", "node", "steady", "from a state"]


@cache
def solved(kind):
    """A loop, a twin pipe, a pipe drawn backwards, a dead end, pumps and a node without pipes."""
    pipes = {
        "S-J": {"coupling_w_per_m_k": 0.3, "length_m": 2500},
        "A-J": {},
        "J-B": {"length_m": 2400},
        "B-A": {"diameter_m": 0.15},
        "B-C": {},
        "T-C": {"diameter_m": 0.15},
        "D-A": {"length_m": 90},
    }
    nodes = {"S": PUMP, "T": PUMP | {"flow_min_kg_s": 3}, "A": {"pressure_difference_min_bar": 1}}
    profiles = {"day": [1.0, 1.0, 0.5, 0.6]}
    loads, boilers = {"A": 6, "B": 4, "C": 5, "N": 1}, {"S": 40, "T": 30, "N": 20}
    case = heat_case(pipes, loads, boilers, 4, nodes, profiles=profiles)
    case = changed(case, "boilers", "BT", h_max_mw=2, profile="day")
    if kind == "from a state":
        case, kind = case.replace(pipe_state=solved("upwind")[1].pipe_state), "upwind"
    return case, kelvolt.dispatch(case, pipe_model=kind, segments=3, gap=0.02, threads=1)


def failures(kind, case=None, tables=None, **options):
    own, result = solved(kind)
    made, options = planned_heat(own, result.tables), replace(result.options, **options)
    return heat_checks(case or own, options, tables or result.tables, made).failures


@pytest.mark.parametrize("kind", KINDS)
def test_a_schedule_passes_with_its_rows_in_any_order(kind):
    tables = {name: t.sample(frac=1, random_state=1) for name, t in solved(kind)[1].tables.items()}
    assert not failures(kind, tables=tables)


def test_a_stored_result_passes():
    stored = ROOT / "tests/formats/1"
    case, result = kelvolt.read_case(stored / "case"), kelvolt.read_result(stored / "result")
    assert max(heat_checks(case, result.options, result.tables).violations.values()) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("table", "column"), COLUMNS)
def test_one_wrong_cell_of_any_column_is_caught(kind, table, column):
    tables = solved(kind)[1].tables
    rng = np.random.default_rng([KINDS.index(kind), COLUMNS.index((table, column))])
    # Still water forgets slowly, so a day's repeat shows only a part of an error in it.
    for row in rng.choice(len(tables[table]), 3, replace=False):
        change = rng.choice([-0.2, 0.2, 1000])
        assert failures(kind, tables=spoiled(tables, table, column, row, change)), (row, change)


@pytest.mark.parametrize("table", PUBLISHED)
def test_a_missing_row_column_or_number_fails(table):
    tables = solved("upwind")[1].tables
    whole, column = tables[table], PUBLISHED[table].split()[0]
    for frame in (
        whole.iloc[1:],
        pd.concat([whole, whole.iloc[:1]]),
        pd.concat([whole.iloc[:1], whole.iloc[:-1]]),
        whole.drop(columns=column),
        whole.drop(columns=whole.columns[0]),
        spoiled(tables, table, column, 0, np.nan)[table],
        spoiled(tables, table, column, 0, np.inf)[table],
        pd.DataFrame(),
    ):
        assert "heat tables complete" in failures("upwind", tables={**tables, table: frame})


def scaled(table, column, factor):
    def spoil(case):
        frame = getattr(case, table)
        return case.replace(**{table: frame.assign(**{column: factor * frame[column]})})

    return spoil


def water(**values):
    return lambda case: case.replace(water=replace(case.water, **values))


# A solver with a wrong equation solves another case than the one that the audit is given.
PHYSICS = {
    "no losses": (scaled("pipes", "loss_w_per_m_k", 0), "mixing"),
    "losses": (scaled("pipes", "loss_w_per_m_k", 1.02), "mixing"),
    "coupling": (scaled("pipes", "coupling_w_per_m_k", 0.9), "mixing"),
    "ambient": (scaled("profiles", "ambient_c", 0.5), "mixing"),
    "heat capacity": (water(heat_capacity_j_per_kg_k=4190), "load heat"),
    "storage": (water(density_kg_per_m3=980), "mixing"),
    "friction in loops": (scaled("pipes", "roughness_m", 1.5), "pressure law"),
    "friction": (water(viscosity_pa_s=4.4e-4), "reported pump head"),
    "least pressure": (
        scaled("heat_nodes", "pressure_difference_min_bar", 2),
        "reported pump head",
    ),
    "pump power": (scaled("heat_nodes", "pump_efficiency", 0.95), "pump power"),
    "demand": (scaled("heat_nodes", "load_mw", 1.001), "load heat"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("piece", PHYSICS)
def test_each_piece_of_physics_is_checked(kind, piece):
    spoil, check = PHYSICS[piece]
    stores_nothing = (kind, piece) == ("steady", "storage")
    assert (check in failures(kind, spoil(solved(kind)[0]))) != stores_nothing


@pytest.mark.parametrize("kind", KINDS)
def test_streams_that_merge_in_the_wrong_shares_are_caught(kind):
    """The load's outlet is moved along, so that its own equation still holds."""
    tables = solved(kind)[1].tables
    for column in ("supply_c", "outlet_c", "load_outlet_c"):
        tables = spoiled(tables, "heat_nodes", column, tables["heat_nodes"]["node"] == "C", 0.01)
    found = failures(kind, tables=tables)
    assert "mixing" in found and "load heat" not in found


@pytest.mark.parametrize("solved_by", KINDS[:3])
def test_one_pipe_model_does_not_pass_for_another(solved_by):
    for model in KINDS[:3]:
        assert bool(failures(solved_by, pipe_model=model)) == (model != solved_by)


@pytest.mark.parametrize(
    ("table", "ids", "values", "check"),
    [
        ("heat_nodes", "J", {"supply_min_c": 109.9}, "temperature limits"),
        ("heat_nodes", "A", {"return_min_c": 64.9}, "temperature limits"),
        ("heat_nodes", "A", {"flow_max_kg_s": 1}, "flow limits"),
        ("heat_nodes", "S", {"flow_min_kg_s": 900}, "flow limits"),
        ("heat_nodes", "S", {"pump_head_max_bar": 1}, "pump head"),
        ("pipes", "A-J", {"flow_max_kg_s": 1}, "flow limits"),
        ("pipes", "A-J", {"flow_min_kg_s": 900}, "flow limits"),
        ("pipes", "D-A", {"flow_min_kg_s": 900}, None),
        ("heat_nodes", "D", {"supply_min_c": 109.9}, None),
    ],
)
def test_limits_hold_where_water_moves(table, ids, values, check):
    found = failures("upwind", changed(solved("upwind")[0], table, ids, **values))
    assert list(found) == [check] * bool(check)


def test_a_run_from_a_state_may_not_drain_the_pipes():
    case = solved("from a state")[0]
    greedy = case.replace(pipe_state=case.pipe_state.assign(target_c=100.0))
    assert "final stored heat" in failures("from a state", greedy)
    assert "mixing" in failures("from a state", scaled("pipe_state", "supply_c", 1.01)(case))


def test_friction_is_that_of_colebrook_and_poiseuille():
    layout = Layout(heat_case({"S-A": {"length_m": 100, "diameter_m": 0.1}}, {"A": 1}, {"S": 1}))
    for flow in (0.01, 0.2, 5.0, 300.0):
        re = 4 * flow / (np.pi * 0.1 * 4e-4)
        x = brentq(lambda x, re=re: x + 2 * np.log10(1e-3 / 3.7 + 2.51 * x / re), 1, 20)
        friction = 64 / re if re < 2000 else x**-2
        bar = friction * 100 / 0.1 * flow**2 / (2 * 1000 * (np.pi / 400) ** 2) / 1e5
        assert flow * resistance(layout, np.array([[flow]])).item() == pytest.approx(bar, rel=3e-4)


def sloshing(seed, periods=5, segments=3):
    """A schedule made by one dense solve: a tank that charges, and a twin pipe that reverses."""
    rng, c = np.random.default_rng(seed), 4200 / 1e6
    wide = {"supply_min_c": 0, "supply_max_c": 200, "return_min_c": 0, "return_max_c": 200}
    tank = {"store": "tank", "node": "T", "capacity_mwh": 99, "charge_max_mw": 9}
    case = heat_case(
        {"S-T": {"coupling_w_per_m_k": 0.5, "length_m": 1500}},
        {"S": 3},
        {"S": 30, "T": 30},
        periods,
        {"S": wide, "T": wide},
        heat_stores=[tank | {"discharge_max_mw": 9}],
    )
    m = rng.uniform(5, 20, periods) * np.resize([1, -1, -1, 1, 0], periods)
    drawn, demand = np.full(periods, 25.0), case.series("heat_nodes", "load_mw")[0]
    sent, hot = drawn + m, rng.uniform(80, 100, periods)
    from_tank = np.where(m > 0, 45.0, 85.0)
    store = 1000 * np.pi / 4 * 0.25**2 * 1500 * c / 3600 / segments
    loss, coupling = 0.4 * 1500e-6 / segments, 0.5 * 1500e-6 / segments

    def residual(x):  # x[side, place, period], with S at place 0 and T at the last
        x = x.reshape(2, segments + 2, periods)
        inside, out, back = x[:, 1:-1], m.clip(0), (-m).clip(0)
        upstream = np.where(m > 0, [x[0, :-2], x[1, 2:]], [x[0, 2:], x[1, :-2]])
        r = np.empty_like(x)
        r[:, 1:-1] = (
            store * (inside - np.roll(inside, 1, 2))
            + c * abs(m) * (inside - upstream)
            + loss * (inside - case.ambient)
            + coupling * (inside - inside[::-1])
        )
        r[0, 0] = sent * (hot - x[0, 0]) + back * (x[0, 1] - x[0, 0])
        r[1, 0] = drawn * (x[0, 0] - x[1, 0]) - demand / c + out * (x[1, 1] - x[1, 0])
        at_tank = np.where(m > 0, [x[0, -2], from_tank], [from_tank, x[1, -2]])
        r[:, -1] = x[:, -1] - np.where(m == 0, case.ambient, at_tank)
        return r.ravel()

    size = 2 * (segments + 2) * periods
    zero = residual(np.zeros(size))
    matrix = np.array([residual(unit) - zero for unit in np.eye(size)]).T
    x = np.linalg.solve(matrix, -zero).reshape(2, segments + 2, periods)
    made = c * np.array([sent * (hot - x[1, 0]), -m * (x[0, -1] - x[1, -1])])
    mean, blank = x[:, 1:-1].mean(1).sum(0), np.full(periods, np.nan)
    losses = loss * segments * (mean - 2 * case.ambient)

    def table(key, ids, **columns):
        keys = {"period": np.tile(np.arange(periods) + 1, len(ids)), key: np.repeat(ids, periods)}
        return pd.DataFrame(
            keys | {k: np.ravel(v) if np.ndim(v) else v for k, v in columns.items()}
        )

    return case, {
        "pipes": table("pipe", ["S-T"], flow_kg_s=m),
        "heat_nodes": table(
            "node",
            ["S", "T"],
            flow_kg_s=[sent, -m],
            supply_c=x[0, [0, -1]],
            return_c=x[1, [0, -1]],
            outlet_c=[hot, from_tank],
            load_flow_kg_s=[drawn, blank],
            load_outlet_c=[x[0, 0] - demand / (c * drawn), blank],
            shed_mw=0.0,
        ),
        "heat_sources": table(
            "node", ["S", "T"], heat_mw=made, price_per_mwh=30.0, pump_mw=0.0, pump_head_bar=0.0
        ),
        "heat_balance": table(
            "unused",
            [""],
            made_mw=made.sum(0),
            demand_mw=demand,
            shed_mw=0.0,
            losses_mw=losses,
            to_pipes_mw=made.sum(0) - demand - losses,
            stored_mwh=store * segments * mean,
        ),
        "pipe_state": pd.DataFrame(
            {"pipe": "S-T", "segment": np.arange(segments) + 1}
            | {"supply_c": x[0, 1:-1, -1], "return_c": x[1, 1:-1, -1]}
        ),
    }


@pytest.mark.parametrize("seed", range(3))
def test_flows_that_reverse_and_a_tank_that_charges_match_a_dense_solve(seed):
    case, tables = sloshing(seed, periods=5 + seed)
    options = Options(segments=3)
    assert max(heat_checks(case, options, tables).violations.values()) < 1e-6
    assert "flow limits" in heat_checks(case.replace(heat_stores=None), options, tables).failures
    must_run = changed(case, "heat_nodes", "T", flow_min_kg_s=1)
    assert list(heat_checks(must_run, options, tables).failures) == ["flow limits"]
    warm_return = changed(case, "heat_nodes", "T", return_max_c=44)
    assert list(heat_checks(warm_return, options, tables).failures) == ["temperature limits"]


def test_the_audit_has_no_compiled_part_but_the_replay():
    """The contract of import-linter cannot see the compiled module."""
    files = list((ROOT / "python/kelvolt/dispatch/audit/heat").glob("*.py"))
    assert files and not [file.name for file in files if "_core" in file.read_text("utf-8")]
