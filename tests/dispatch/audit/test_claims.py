"""Bounds and verdicts that were once false, each with its right answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.devices import boiler
from kelvolt.errors import InternalError
from kelvolt.power import network
from support.heat_cases import changed, heat_case

# The small unit is cheaper while the big one is on anyway, so a bound must leave both open.
UNITS = {
    "buses": pd.DataFrame({"bus": ["b"], "load_mw": 8}),
    "generators": pd.DataFrame(
        {"generator": ["big", "small"], "bus": "b", "p_max_mw": [20, 8]}
    ).assign(cost_per_mwh=[25, 27], cost_fixed_per_h=[30, 0], committable=True),
}


def pinned(case, flow=55.0):
    pins = {"pipe": "S-A", "period": np.arange(case.periods) + 1, "flow_kg_s": flow}
    return case.replace(pipe_flows=pins)


def test_a_penalty_that_steers_heat_led_operation_does_not_raise_the_bound():
    case = pinned(heat_case({"S-A": {"length_m": 2500}}, {"A": 9}, {"S": 40}, periods=6))
    best, led = kelvolt.dispatch(case), kelvolt.dispatch(case, operation="heat-led")
    assert best.status == "optimal"
    assert led.lower_bound <= best.cost < led.cost


@pytest.mark.parametrize("pipe_model", ["upwind", "node"])
def test_a_commitment_that_was_only_chosen_does_not_raise_the_bound(pipe_model):
    case = heat_case({"S-A": {}}, {"A": 9}, {"S": 40}, periods=4, **UNITS)
    case = pinned(case) if pipe_model == "node" else case
    best = kelvolt.dispatch(case, pipe_model=pipe_model)
    assert best.costs["fuel"] == pytest.approx(4 * 8 * 27)
    rough = kelvolt.dispatch(case, pipe_model=pipe_model, method="adaptive-mccormick", gap=0.05)
    assert rough.lower_bound <= best.cost * (1 + 1e-9)


def test_commitment_sees_that_pipes_cannot_shift_the_whole_load():
    """The aggregated network would make all the heat in a short run of the generator."""
    unit = {"generator": ["g"], "bus": "b", "p_min_mw": 2.4, "p_max_mw": 12, "cost_per_mwh": 10}
    case = heat_case(
        {"S-A": {"length_m": 1600, "diameter_m": 0.4}},
        {"A": 10},
        {"S": 70},
        periods=4,
        buses=pd.DataFrame({"bus": ["b"]}),
        generators=pd.DataFrame(unit | {"cost_fixed_per_h": 140, "committable": True}),
        heat_pumps=pd.DataFrame(
            {"heat_pump": ["h"], "bus": "b", "node": "S", "p_max_mw": 12, "cop": 3}
        ),
    )
    always_on = kelvolt.dispatch(changed(case, "generators", committable=False))
    assert kelvolt.dispatch(case).cost <= always_on.cost


def test_a_bound_above_the_audited_cost_is_an_internal_error(monkeypatch):
    fixed = boiler.commitment.add_cost_of_being_on

    def too_dear(builder, *arguments):
        fixed(builder, *arguments)
        builder.lp.offset += 0.01

    monkeypatch.setattr(boiler.commitment, "add_cost_of_being_on", too_dear)
    with pytest.raises(InternalError, match="above the audited cost"):
        kelvolt.dispatch(heat_case({}, {"S": 1}, {"S": 40}, periods=2))


def test_a_solver_with_wrong_distribution_factors_cannot_overload_a_line(monkeypatch):
    response = network.Network.response
    monkeypatch.setattr(network.Network, "response", lambda *given: response(*given) / 2)
    case = kelvolt.Case(
        buses={"bus": ["a", "b"], "load_mw": [0, 20]},
        lines={"line": ["ab"], "from_bus": "a", "to_bus": "b", "reactance_pu": 1, "limit_mw": 10},
        generators={"generator": ["g"], "bus": "a", "p_max_mw": 50},
    )
    with pytest.raises(kelvolt.NoSolutionError, match="line limits by 10"):
        kelvolt.dispatch(case)


def test_with_a_negative_price_of_curtailment_the_low_wind_is_the_dear_one():
    case = kelvolt.Case(
        buses={"bus": ["a"], "load_mw": 100},
        generators={"generator": ["g"], "bus": "a", "p_max_mw": 100, "cost_per_mwh": 10},
        wind={"farm": ["w"], "bus": "a", "capacity_mw": 100, "curtailment_cost_per_mwh": -4}
        | {"profile": "w"},
        profiles={"period": [1], "w": 0.5},
    )
    row = kelvolt.robustness(case, margins=0.15).iloc[0]
    assert row["deviation"] == pytest.approx(0.15, abs=1e-3)
    assert max(row["cost_at_low_wind"], row["cost_at_high_wind"]) <= row["allowed_cost"]


class TestReport:
    """A report audits the pair that it is given."""

    @pytest.fixture(scope="class")
    def days(self):
        pytest.importorskip("plotly")
        case = heat_case({"S-A": {}}, {"A": 9}, {"S": 40}, periods=3, **UNITS)
        first = kelvolt.dispatch(case)
        return case, first, kelvolt.dispatch(case, state=first)

    @pytest.mark.parametrize(
        ("table", "change"),
        [
            ("boilers", {"cost_per_mwh": 41}),
            ("pipes", {"loss_w_per_m_k": 2}),
            ("generators", {"p_max_mw": 7.5}),
        ],
    )
    def test_it_refuses_a_case_that_was_edited_since(self, days, table, change):
        case, first, _ = days
        with pytest.raises(kelvolt.InputError, match="not a schedule of this case"):
            kelvolt.report(changed(case, table, **change), first)

    def test_a_run_from_a_state_is_audited_from_that_state(self, days, tmp_path):
        case, _, second = days
        second.save(tmp_path / "second")
        assert "Not repeated" not in kelvolt.report(case, tmp_path / "second").html
        colder = second.start_pipe_state.assign(supply_c=lambda state: state["supply_c"] - 5)
        with pytest.raises(kelvolt.InputError, match="pipe equations"):
            kelvolt.report(
                case, replace(second, tables={**second.tables, "start_pipe_state": colder})
            )
