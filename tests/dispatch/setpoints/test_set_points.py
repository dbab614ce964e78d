"""Dispatch for real substations. Every schedule here has passed the audit's own replay."""

import signal

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import kelvolt
from kelvolt.dispatch.audit.schedule import audit
from kelvolt.dispatch.problem import Problem
from kelvolt.errors import InternalError
from kelvolt.heat.hydraulics import Hydraulics
from kelvolt.power import Bound
from kelvolt.run import Run
from support import shared
from support.heat_cases import changed
from support.set_points import FLAT, tangle, with_law

SWING = {"spot": 60 + 45 * np.sin(np.arange(12) * np.pi / 6)}


def series(result, table, column, name):
    frame = result.tables[table]
    return frame[column][frame.iloc[:, 1] == name].to_numpy()


def trading(pipes=None, nodes=None, profiles=SWING, boilers=None, **more):
    """An electric boiler on a swinging price, so that storing heat in the pipes pays."""
    tables = {
        "buses": pd.DataFrame({"bus": ["site"]}),
        "markets": pd.DataFrame({"market": ["m"], "bus": "site", "price_per_mwh": "spot"}),
        "heat_pumps": pd.DataFrame(
            {"heat_pump": ["e"], "bus": "site", "node": "a", "p_max_mw": 20}
        ),
    }
    pipes = pipes or {"a-j": {"length_m": 2500}, "j-x": {}, "y-j": {"diameter_m": 0.15}}
    plant = {"a": {"supply_ramp_k_per_h": 6}}
    nodes = plant | {name: plant.get(name, {}) | values for name, values in (nodes or {}).items()}
    return with_law(
        pipes, {"x": 5, "y": 2}, boilers or {"a": 90}, nodes, profiles=profiles, **tables | more
    )


def steady(outlet, length=3000):
    """Supply at the load and heat of the plant, for one pipe and 4 MW."""

    def flow(supply):
        return 4e6 / (4200 * (supply - 44 + 0.1 * (supply - 70)))

    def kept(supply):
        return np.exp(-0.4 * length / (4200 * flow(supply)))

    supply = brentq(lambda s: 5 + (outlet - 5) * kept(s) - s, 50, 150)
    back = 5 + (39 - 0.1 * (supply - 70)) * kept(supply)
    return supply, 4200e-6 * flow(supply) * (outlet - back)


def test_a_boiler_sends_the_coldest_water_that_serves():
    case = with_law({"x-a": {"length_m": 3000}}, {"x": 4}, {"a": 30}, profiles=FLAT)
    result = kelvolt.dispatch(case)
    outlet = brentq(lambda t: steady(t)[0] - 70, 70, 80)
    assert series(result, "heat_nodes", "outlet_c", "a") == pytest.approx(outlet, abs=0.1)
    assert result.cost == pytest.approx(12 * 30 * steady(outlet)[1], rel=1e-4)
    assert result.cost * 0.998 < result.lower_bound <= result.cost
    assert not any("steered" in note for note in result.notes)


def test_a_heat_pump_weighs_its_cop_against_the_pumping():
    pump = {"pump_efficiency": 0.7, "pump_cost_per_mwh": 400}
    case = with_law(
        {"a-x": {"length_m": 3000, "diameter_m": 0.13}},
        {"x": 4},
        {},
        {"a": pump},
        profiles=FLAT,
        buses=pd.DataFrame({"bus": ["site"]}),
        markets=pd.DataFrame({"market": ["m"], "bus": "site", "price_per_mwh": 100}),
        heat_pumps=pd.DataFrame(
            {"heat_pump": ["h"], "bus": "site", "node": "a", "p_max_mw": 5}
            | {"carnot_efficiency": 0.5, "source_c": 8}
        ),
    )

    def cost(outlet):
        supply, heat = steady(outlet)
        flow = 4e6 / (4200 * (supply - 44 + 0.1 * (supply - 70)))
        head = 2 * Hydraulics(case).pressure_drop(np.array([[flow]]))[0, 0]
        power = heat * (outlet - 8) / (0.5 * (outlet + 273.15))
        return 12 * (100 * power + 400 * flow * head / 0.7e9)

    best = minimize_scalar(cost, bounds=(71, 110))
    result = kelvolt.dispatch(case, operation="heat-led", gap=1e-6)
    assert 75 < best.x < 105
    assert result.cost == pytest.approx(best.fun, rel=2e-4)
    assert result.lower_bound < kelvolt.dispatch(case).cost <= best.fun * 1.0002
    tables = dict(result.tables)
    tables["heat_pumps"] = result.heat_pumps.assign(h_mw=result.heat_pumps["h_mw"] * 1.002)
    assert "heat of heat pumps" in audit(case, result.options, tables).failures


def test_the_pipes_store_heat_within_the_ramp():
    case = trading()
    result, level = kelvolt.dispatch(case), kelvolt.dispatch(case, operation="heat-led")
    outlet = series(result, "heat_nodes", "outlet_c", "a")
    assert np.abs(outlet - np.roll(outlet, 1)).max() == pytest.approx(6, abs=1e-5)
    assert np.ptp(series(level, "heat_nodes", "outlet_c", "a")) == 0
    assert result.lower_bound < result.cost < 0.98 * level.cost
    assert kelvolt.dispatch(case, threads=1).cost == result.cost


def test_the_saving_is_against_the_usual_operation():
    case = trading(nodes={"a": {"usual_supply_c": 90}})
    result, usual = kelvolt.dispatch(case), kelvolt.dispatch(case, operation="usual")
    assert series(usual, "heat_nodes", "outlet_c", "a") == pytest.approx(90)
    found = result.details["usual"]
    assert found["keeps_limits"]
    assert found["saving"] == pytest.approx(usual.cost - result.cost)
    assert found["saving_per_mwh"] == pytest.approx(found["saving"] / (7 * 12))
    too_cold = kelvolt.dispatch(trading(nodes={"a": {"usual_supply_c": 70}}))
    assert not too_cold.details["usual"]["keeps_limits"]
    assert any("curve does not keep" in note and "too cold" in note for note in too_cold.notes)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"usual_supply_c": 95, "supply_max_c": 92}, "supply_max_c by 3 K"),
        ({"usual_supply_c": 88, "supply_min_c": 92}, "supply_min_c by 4 K"),
        ({"usual_supply_c": "curve"}, "supply_ramp_k_per_h by 4 K/h"),
    ],
)
def test_a_curve_beyond_the_limits_of_its_own_plant_is_named(plant, words):
    case = trading(nodes={"a": plant}, profiles=SWING | {"curve": np.repeat([85.0, 95.0], 6)})
    result = kelvolt.dispatch(case)
    assert not result.details["usual"]["keeps_limits"]
    assert any(f"node a passes its {words}" in note for note in result.notes)
    with pytest.raises(kelvolt.NoSolutionError, match=words):
        kelvolt.dispatch(case, operation="usual")


@pytest.mark.parametrize("most", [0.5, 5])
def test_a_shortage_of_heat_is_spread_over_the_day(most):
    """The loads take 7 MW in every hour, and the pipes lose less than 0.5."""
    case = trading()
    with pytest.raises(kelvolt.NoSolutionError) as caught:
        kelvolt.dispatch(case.replace(heat_pumps=None, boilers=case.boilers.assign(h_max_mw=most)))
    (blocker,) = caught.value.blockers
    assert caught.value.proven
    assert 7 - most <= blocker.amount < 7.5 - most


def test_a_least_return_at_a_plant_that_substations_undercut_is_warned_of():
    with pytest.warns(kelvolt.InputWarning, match="return_min_c: it is ignored"):
        trading(nodes={"a": {"return_min_c": 58}})


def test_a_load_margin_keeps_the_flows_under_more_load():
    case = changed(trading(), "pipes", "a-j", flow_max_kg_s=42)
    plain, cautious = kelvolt.dispatch(case), kelvolt.dispatch(case, load_margin=0.15)
    assert cautious.cost > plain.cost
    assert "replayed flow limits, %" in audit(case, cautious.options, plain.tables).failures


def two_plants(prices, **more):
    pipes = {"a-x": {}, "x-y": {"length_m": 300}, "y-b": {"length_m": 100, "diameter_m": 0.2}}
    case = with_law(pipes, {"x": 4, "y": 3}, {"a": 50, "b": 50}, profiles=FLAT | prices, **more)
    return case.replace(boilers=case.boilers.assign(cost_per_mwh=["pa", "pb"]))


def test_plants_take_turns_and_the_flow_between_them_reverses():
    first = np.arange(12) < 6
    case = two_plants({"pa": np.where(first, 20, 80), "pb": np.where(first, 80, 20)})
    result = kelvolt.dispatch(case)
    flow = series(result, "pipes", "flow_kg_s", "x-y")
    assert flow[2] > 0 > flow[8]
    assert result.cost < 1.03 * 12 * 7 * 20
    pipes = case.pipes
    turned = case.replace(pipes=pipes.assign(from_node=pipes.to_node, to_node=pipes.from_node))
    assert kelvolt.dispatch(turned).cost == pytest.approx(result.cost, rel=1e-9)


def test_a_dear_plant_shuts_unless_it_has_a_least_flow():
    case = two_plants({"pa": np.full(12, 20), "pb": np.full(12, 80)})
    assert not series(kelvolt.dispatch(case), "heat_nodes", "flow_kg_s", "b").any()
    held = kelvolt.dispatch(changed(case, "heat_nodes", "b", flow_min_kg_s=5))
    assert series(held, "heat_nodes", "flow_kg_s", "b") == pytest.approx(5, rel=0.01)


def test_a_tank_in_town_charges_from_the_network():
    tank = {
        "store": ["t"],
        "node": "t",
        "capacity_mwh": 12,
        "charge_max_mw": 3,
        "discharge_max_mw": 3,
    }
    pipes = {"a-j": {}, "j-x": {}, "y-j": {"diameter_m": 0.15}, "t-j": {"length_m": 30}}
    result = kelvolt.dispatch(trading(pipes, heat_stores=pd.DataFrame(tank)))
    flow, heat = (
        series(result, *at, "t")
        for at in (("heat_nodes", "flow_kg_s"), ("heat_sources", "heat_mw"))
    )
    assert flow[2] > 0 > flow[8] and heat.min() == pytest.approx(-3, abs=0.01)
    assert result.cost < kelvolt.dispatch(trading(pipes)).cost - 12 * 50


def test_an_engine_is_committed_against_the_real_pipes():
    """The relaxation would store the engine's surplus, which so slow a ramp cannot."""
    chp = {
        "chp": ["engine"],
        "bus": "site",
        "node": "a",
        "committable": True,
        "initially_on": False,
    }
    points = {"chp": "engine", "p_mw": [10, 12], "h_mw": [10, 12], "cost_per_h": [1500, 1800]}
    case = trading(
        nodes={"a": {"supply_ramp_k_per_h": 0.5}},
        profiles=FLAT | {"spot": np.where(np.arange(12) == 5, 300.0, 50)},
        chp=pd.DataFrame(chp),
        chp_points=pd.DataFrame(points),
    )
    assert not kelvolt.dispatch(case).chp["on"].any()
    free = kelvolt.dispatch(changed(case, "heat_nodes", "a", supply_ramp_k_per_h=np.inf))
    assert free.chp["on"].tolist() == [t == 5 for t in range(12)]


@pytest.mark.parametrize("hours", [0.25, 2.0])
def test_any_network_at_any_step(hours):
    case = changed(tangle().replace(step_hours=hours), "heat_nodes", "a", pump_head_max_bar=1.6)
    result = kelvolt.dispatch(case)
    assert result.lower_bound <= result.cost < 1.1 * result.lower_bound
    assert result.audit["replayed temperature limits, K"] < 0.3


def test_days_follow_each_other_without_a_jump():
    case = trading()
    before = kelvolt.dispatch(case)
    for shift in (3, 7):
        case = case.replace(profiles=case.profiles.assign(spot=np.roll(SWING["spot"], shift)))
        after = kelvolt.dispatch(case, state=before)
        outlets = [series(day, "heat_nodes", "outlet_c", "a") for day in (before, after)]
        assert abs(outlets[1][0] - outlets[0][-1]) <= 6 + 1e-6
        assert after.audit["final stored heat, K"] < 0.1
        assert after.lower_bound < after.cost
        before = after


def test_heat_that_a_curve_leaves_in_the_pipes_is_no_saving():
    """At one price only the losses can be saved, however warm the two end."""
    level = FLAT | {"spot": np.full(12, 50.0)}
    cold, warm = (trading(nodes={"a": {"usual_supply_c": c}}, profiles=level) for c in (76, 82))
    found = kelvolt.dispatch(warm, state=kelvolt.dispatch(cold, operation="usual")).details["usual"]
    assert found["more_heat_left_mwh"] > 1
    assert 0 < found["saving"] < 50 * 12 * 2 * 0.4e-6 * 4100 * 11
    drained = kelvolt.dispatch(
        cold, state=kelvolt.dispatch(warm, operation="usual"), operation="usual"
    )
    assert drained.lower_bound < drained.cost < 12 * 7 * 50 + 100


def test_limits_may_follow_profiles():
    needed = np.where(np.arange(12) == 7, 88.0, 70)
    case = trading(nodes={"x": {"supply_min_c": "needed"}}, profiles=SWING | {"needed": needed})
    supply = series(kelvolt.dispatch(case), "heat_nodes", "supply_c", "x")
    assert (supply > needed - 0.1).all() and supply.min() < 87


@pytest.mark.parametrize("steps", [0, 3])
def test_ctrl_c_keeps_an_audited_schedule(steps):
    seen = []

    def interrupt(progress):
        seen.append(progress.phase)
        if seen.count("search") == steps + 1 and progress.phase == "search":
            signal.raise_signal(signal.SIGINT)

    result = kelvolt.dispatch(trading(), progress=interrupt)
    assert result.status == "interrupted" and result.cost > result.lower_bound


def test_a_search_with_no_time_offers_its_warm_start(monkeypatch):
    def stop(progress):
        if progress.phase == "search":
            monkeypatch.setattr(Run, "seconds", 2e6)

    result = kelvolt.dispatch(trading(), progress=stop, time_limit=1e6)
    assert result.status == "time limit" and result.details["steps"] == 0


def test_a_generator_starts_for_the_pumps_alone():
    generator = {"generator": ["g"], "bus": "site", "p_max_mw": 1, "cost_per_mwh": 200}
    case = with_law(
        {"a-x": {"diameter_m": 0.15}},
        {"x": 4},
        {"a": 30},
        {"a": {"pump_efficiency": 0.7, "pump_bus": "site"}},
        buses=pd.DataFrame({"bus": ["site"]}),
        generators=pd.DataFrame(generator | {"committable": True, "cost_fixed_per_h": 2}),
    )
    result = kelvolt.dispatch(case)
    assert result.generators["on"].all()
    assert result.audit["pump power off plan, %"] < 0.5


def test_a_pump_that_is_paid_to_charge_a_tank_needs_limits_on_the_pipes():
    tank = {"store": ["t"], "node": "y", "capacity_mwh": 10}
    case = with_law(
        {"a-x": {}, "x-y": {}},
        {"x": 4},
        {"a": 30},
        {"a": {"pump_efficiency": 0.7, "pump_bus": "site"}},
        profiles=FLAT,
        buses=pd.DataFrame({"bus": ["site"]}),
        markets=pd.DataFrame({"market": ["m"], "bus": "site", "price_per_mwh": -5}),
        heat_stores=pd.DataFrame(tank | {"charge_max_mw": 2, "discharge_max_mw": 2}),
    )
    with pytest.raises(kelvolt.InputError, match=r"pipes\.csv, column flow_max_kg_s: a pump earns"):
        kelvolt.dispatch(case.replace(pipes=case.pipes.assign(flow_max_kg_s=np.inf)))
    result = kelvolt.dispatch(case.replace(pipes=case.pipes.assign(flow_max_kg_s=60)))
    assert result.lower_bound <= result.cost


def test_a_bound_above_the_cost_is_withheld_or_an_error(monkeypatch):
    case = with_law({"a-x": {}}, {"x": 4}, {"a": 30}, profiles=FLAT)
    cost = kelvolt.dispatch(case).cost

    def claim(factor):
        monkeypatch.setattr(
            Problem, "raise_bound", lambda p, _: setattr(p, "bound", Bound(factor * cost))
        )
        return kelvolt.dispatch(case)

    result = claim(1.002)
    assert (result.lower_bound, result.status) == (None, "feasible")
    assert any("No bound" in note for note in result.notes)
    with pytest.raises(InternalError):
        claim(1.02)


def test_load_scenarios_share_a_commitment():
    boilers = pd.DataFrame(
        {"boiler": ["B"], "node": "a", "h_max_mw": 9, "h_min_mw": 2, "cost_per_mwh": 55}
        | {"committable": True, "start_cost": 20}
    )
    rows = [
        {"scenario": name, "probability": 0.5, "period": t + 1, "profile": "heat", "value": heat}
        for name, heat in (("mild", 0.8), ("cold", 1.2))
        for t in range(12)
    ]
    case = trading().replace(boilers=boilers, load_scenarios=pd.DataFrame(rows))
    result = kelvolt.dispatch(case, workers=1)
    on = result.boilers.pivot(index="period", columns="scenario", values="on")
    assert on["mild"].equals(on["cold"]) and on["mild"].any()
    assert result.lower_bound < result.cost


def test_what_cannot_be_served_is_named():
    with pytest.raises(kelvolt.NoSolutionError, match="pipe j-x must pass") as narrow:
        kelvolt.dispatch(changed(trading(), "pipes", "j-x", flow_max_kg_s=15))
    assert narrow.value.proven
    leaky = changed(trading(), "pipes", "y-j", loss_w_per_m_k=90, length_m=3000)
    # Between two plants, nothing shows how much of the water passes the leaky pipe.
    between = trading(
        {"a-y": {"loss_w_per_m_k": 90, "length_m": 3000}, "y-x": {}, "x-b": {}},
        boilers={"a": 90, "b": 90},
        nodes={"b": {"flow_max_kg_s": 1}},
    )
    for case, proven in ((leaky, True), (between, False)):
        with pytest.raises(kelvolt.NoSolutionError, match=r"supply at node . is too cold") as cold:
            kelvolt.dispatch(changed(case, "heat_nodes", "x", flow_max_kg_s=45))
        assert cold.value.proven == proven


@pytest.mark.parametrize(
    "options",
    [{"flow": "constant"}, {"pipe_model": "node"}, {"method": "ipopt"}, {"shed_heat_cost": 1e3}],
    ids=str,
)
def test_options_of_the_steered_model_are_refused_by_name(options):
    with pytest.raises(kelvolt.InputError, match=f"option {next(iter(options))} cannot"):
        kelvolt.dispatch(trading(), **options)


def test_without_a_return_law_the_summary_says_so():
    case = trading()
    columns = ["return_c", "return_per_supply", "supply_ramp_k_per_h"]
    case = case.replace(heat_nodes=case.heat_nodes.drop(columns=columns))
    assert sum("can be steered" in n and "return_c" in n for n in kelvolt.dispatch(case).notes) == 1
    for options in ({"operation": "usual"}, {"load_margin": 0.1}):
        with pytest.raises(kelvolt.InputError, match="needs real substations"):
            kelvolt.dispatch(case, **options)
    with pytest.raises(kelvolt.InputError, match="Give it a cop"):
        kelvolt.dispatch(changed(case, "heat_pumps", carnot_efficiency=0.5, source_c=4))
    with pytest.raises(kelvolt.InputError, match="not below the supply_min_c"):
        changed(case, "heat_nodes", "x", return_c=75)


@pytest.mark.parametrize(
    ("name", "level", "best"), [("utility12", 13902.7, 12993.8), ("utility200", 15176.9, 14787.8)]
)
def test_the_best_known_saving_is_reached(name, level, best):
    result = kelvolt.dispatch(shared("cases", name))
    assert level - result.cost >= 0.99 * (level - best)
