"""N-1 security."""

import json
import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.dispatch.audit.grid import PowerFlow
from kelvolt.dispatch.audit.outages import audit_outages
from kelvolt.dispatch.audit.schedule import audit
from kelvolt.options import Options
from kelvolt.power import PowerModel, security
from support.secure_grids import random_grid, secure_dispatch
from support.systems import series

SECURE = Options(uncertainty="none", security="n-1")
ENDS = ["from_bus", "to_bus"]


def two_circuits(local_mw=100, **lines):
    """Cheap power reaches a town of 100 MW over two equal lines of 60 MW, and a spur goes on."""
    ends = {"from_bus": ["far", "far", "town"], "to_bus": ["town", "town", "farm"]}
    units = {"generator": ["cheap", "dear"], "bus": ["far", "town"], "cost_per_mwh": [10, 50]}
    return kelvolt.Case(
        buses=pd.DataFrame({"bus": ["far", "town", "farm"], "load_mw": [0, 95, 5]}),
        lines=pd.DataFrame({"line": ["{a}", "b", "spur"], **ends, **lines}).assign(
            reactance_pu=0.1, limit_mw=60
        ),
        generators=pd.DataFrame(units).assign(p_max_mw=[200, local_mw]),
    )


@pytest.mark.parametrize(("emergency", "carried"), [(np.nan, 60), (75, 75), (500, 100)])
def test_one_of_two_circuits_must_carry_all(emergency, carried):
    result = kelvolt.dispatch(two_circuits(emergency_limit_mw=emergency), security="n-1")
    assert result.cost == pytest.approx(10 * carried + 50 * (100 - carried))
    town = 50 if carried < 100 else 10
    assert result.buses["price_per_mwh"].tolist() == pytest.approx([10, town, town])
    assert result.details["islanding_outages"] == ["spur"]
    assert any("'spur'" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(int(os.environ.get("KELVOLT_SEEDS", 8))))
def test_cost_and_prices_are_those_of_one_plain_lp(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(security, "_BLOCK", 25)
        monkeypatch.setattr(security, "_KEPT_BLOCKS", 1)
    case = random_grid(seed)
    cost, prices, islanding = secure_dispatch(case)
    result = kelvolt.dispatch(case, security="n-1")
    assert result.cost == pytest.approx(cost, rel=1e-8)
    assert series(result.tables, "buses", "price_per_mwh") == pytest.approx(prices, abs=1e-5)
    assert result.details["islanding_outages"] == islanding
    assert PowerModel(case, SECURE, in_full=True).lp.solve().objective == pytest.approx(cost)


def test_only_violated_rows_enter():
    model = PowerModel(random_grid(0), SECURE)
    model.solve()
    assert 0 < model.lp.rows < PowerModel(model.case, SECURE, in_full=True).lp.rows / 5


def test_the_audit_finds_the_overload_of_an_insecure_schedule():
    case = two_circuits()
    failures = audit(case, SECURE, kelvolt.dispatch(case).tables).failures
    assert failures == {"line limits after an outage": pytest.approx(40)}


def largest_overload(case, injections):
    """By a dense solve of the grid without each line."""
    lines, worst = case.lines, 0.0
    ends = [np.eye(len(case.buses))[case.index_of("buses", lines[e])] for e in ENDS]
    limits = case.values("lines", "emergency_limit_mw")
    limits = np.where(np.isnan(limits), case.values("lines", "limit_mw"), limits)
    for rest in ~np.eye(len(lines), dtype=bool):
        incidence = (ends[0] - ends[1])[rest, 1:]
        if np.linalg.matrix_rank(incidence) == incidence.shape[1]:
            weight, shift = lines[["reactance_pu", "phase_shift_deg"]].to_numpy().T[:, rest, None]
            by_angle, driven = incidence / weight, case.base_mva * np.radians(shift) / weight
            angles = np.linalg.solve(incidence.T @ by_angle, injections[1:] + incidence.T @ driven)
            worst = max(worst, (np.abs(by_angle @ angles - driven) - limits[rest]).max())
    return worst


def audited_overload(case, injections):
    checks = Mock()
    audit_outages(case, PowerFlow(case), injections, checks)
    return checks.within.call_args.args[1].item()


@pytest.mark.parametrize("seed", range(6))
def test_the_audit_has_the_flows_of_a_dense_solve(seed):
    case, rng = random_grid(seed, buses=30), np.random.default_rng(seed)
    signs = np.where(rng.random(len(case.lines)) < 0.15 * (seed % 2), -1, 1)
    case = case.replace(lines=case.lines.assign(reactance_pu=signs * case.lines["reactance_pu"]))
    injections = rng.normal(0, 40, (30, 3))
    injections -= injections.mean(0)
    expected = largest_overload(case, injections)
    assert audited_overload(case, injections) == pytest.approx(expected) != 0
    injections[3, 1] = np.nan
    assert np.isnan(audited_overload(case, injections))


def test_the_audit_pivots_where_a_capacitor_cancels_its_line():
    """Bus m lies between two reactances that sum to 0, so it joins a to b as one."""
    lines = pd.DataFrame([*map(list, ["am", "mb", "ab", "ac", "bc", "ac", "bc"])], columns=ENDS)
    lines = lines.assign(line=list("1234567"), reactance_pu=[0.1, -0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    case = two_circuits()
    case = case.replace(
        buses=pd.DataFrame({"bus": list("mabc"), "load_mw": 1}),
        lines=lines.assign(limit_mw=[1, *[np.inf] * 6]),
        generators=case.generators.assign(bus="a"),
    )
    injections = np.array([[0.0], [90], [-60], [-30]])
    assert audited_overload(case, injections) == pytest.approx(largest_overload(case, injections))


def test_wrong_outage_factors_give_no_schedule(monkeypatch):
    right = security.Outages._find_factors
    monkeypatch.setattr(security.Outages, "_find_factors", lambda *given: 0.99 * right(*given))
    with pytest.raises(kelvolt.NoSolutionError, match="after an outage"):
        kelvolt.dispatch(two_circuits(), security="n-1")


def test_the_diagnosis_names_the_line_and_the_outage():
    words = r"after the loss of line \{a\}, line b must carry 10(.0*)? MW more"
    with pytest.raises(kelvolt.NoSolutionError, match=words) as caught:
        kelvolt.dispatch(two_circuits(30, emergency_limit_mw=[90, 60, 60]), security="n-1")
    assert caught.value.proven


@pytest.mark.parametrize("name", ["town", "utility"])
def test_it_holds_with_pipes_and_wind(name):
    case = kelvolt.example(name, step_hours=4)
    bus = case.buses["bus"].iloc[-1]
    added = two_circuits().lines.iloc[:2].assign(to_bus=bus, limit_mw=2.0)
    cheap = two_circuits().generators.iloc[:1].assign(cost_per_mwh=-50.0)
    case = case.replace(
        buses=pd.concat([case.buses, two_circuits().buses.iloc[:1]]),
        lines=pd.concat([case.lines.assign(emergency_limit_mw=1e4), added]),
        generators=pd.concat([case.generators, cheap]),
    )
    result = kelvolt.dispatch(case, security="n-1", gap=0.01)
    assert result.generators.query("generator == 'cheap'")["p_mw"].max() == pytest.approx(2)
    assert "islanding_outages" in result.details


def test_the_command_line_has_it(tmp_path):
    two_circuits().save(tmp_path / "case")
    words = ["dispatch", str(tmp_path / "case"), "--security", "n-1", "--out", str(tmp_path / "r")]
    ran = subprocess.run([sys.executable, "-m", "kelvolt", *words], capture_output=True, text=True)
    assert "island" in ran.stdout
    assert json.loads((tmp_path / "r" / "summary.json").read_text())["cost"] == pytest.approx(2600)
