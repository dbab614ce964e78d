import numpy as np
import pandas as pd
import pytest

import kelvolt
from support import run_command
from support.sizing_studies import long_table


@pytest.fixture(scope="module")
def grid():
    """The example at four-hour steps."""
    study = kelvolt.example_study("grid", samples=4)
    days = study.tables["samples"].query("period % 4 == 1")
    return study.replace(samples=days.assign(period=days["period"] // 4 + 1), step_hours=4)


def triangle(**changes):
    """Sun at A serves 90 MW at C. Of what it sends, line AC carries two thirds at first."""
    lines = {"line": ["AB", "BC", "AC"], "from_bus": list("ABA"), "to_bus": list("BCC")}
    contents = {
        "samples": long_table(sun=np.array([[0.5]])),
        "buses": {"bus": list("ABC"), "load_mw": [0, 0, 90]},
        "lines": {**lines, "reactance_pu": 0.1, "limit_mw": [99, 99, 30]},
        "renewables": {"renewable": ["sun"], "bus": "A", "profile": "sun", "cost_per_mw": 1},
        "circuits": {"line": ["AC"], "max_new": 3, "cost": 7},
        "cost": {"power_per_mw": 1, "energy_per_mwh": 1},
        "risk": {"shed_mwh": 0},
    }
    return kelvolt.Study("grid", **contents).replace(**changes)


def test_new_circuits_obey_the_angle_law():
    """With k circuits each carries 2 / (2 k + 1) of 90 MW, so two circuits are one too few."""
    result = kelvolt.size(triangle(), gap=1e-8)
    assert (result.design["new_circuits"], result.cost) == (2, pytest.approx(180 + 14))


def test_a_phase_shift_can_spare_a_circuit():
    lines = triangle().tables["lines"].assign(phase_shift_deg=[0, 0, np.degrees(0.03)])
    assert kelvolt.size(triangle(lines=lines), gap=1e-8).design["new_circuits"] == 1


@pytest.mark.parametrize(
    ("unit", "cost"),
    [
        ({"keep_cost": 5}, 5 + 90),  # the emission limit lets it give half the load
        ({"keep_cost": 150}, 194),
        ({"retired": True}, 194),
    ],
)
def test_a_unit_is_retired_when_told_to_or_when_it_pays(unit, cost):
    study = triangle(
        generators={"generator": ["coal"], "bus": "C", "p_min_mw": 10, "p_max_mw": 90},
        units={"generator": ["coal"], "emissions_t_per_mwh": 2, **unit},
        risk={"emissions_t": 90},
    )
    assert kelvolt.size(study, gap=1e-8).cost == pytest.approx(cost)


@pytest.mark.parametrize("method", ["sp", "dro-hull"])
def test_decomposition_agrees_with_one_milp(grid, method):
    study = grid.replace(method=method, radius=0.2, risk={"emissions_t": 1400})
    split = kelvolt.size(study, gap=1e-4, threads=2)
    whole = kelvolt.size(study, gap=1e-6, algorithm="single-lp")
    assert split.lower_bound - 1e-6 <= whole.cost <= split.cost * (1 + 1e-6)
    assert (split.status, split.gap <= 1e-4) == ("optimal", True)


def test_the_example_has_proven_constants_and_a_front(grid):
    result = kelvolt.size(grid.replace(front={"points": 2}), front=True, gap=0.02)
    assert result.exactness == "conservative"
    assert "proven from each sample to every output and load" in result.notes[0]
    assert result.cost == pytest.approx(result.tables["design"]["cost"].sum())
    assert result.tables["front"]["cost"].between(0, result.cost).tolist() == [False, True]


def test_any_case_can_give_the_grid(tmp_path):
    case = kelvolt.example("town", periods=4, step_hours=6)
    samples = case.profiles.drop(columns=["time", "ambient_c"]).assign(
        sample="a", sun=[0, 1, 0.5, 0]
    )
    units = pd.DataFrame({"generator": [*case.generators["generator"], *case.chp["chp"]]})
    study = kelvolt.Study(
        "grid",
        case=case,
        samples=samples,
        step_hours=6,
        renewables={
            "renewable": ["sun"],
            "bus": case.buses["bus"][0],
            "profile": "sun",
            "cost_per_mw": 1,
        },
        units=units.assign(emissions_t_per_mwh=1),
        cost={"power_per_mw": 1, "energy_per_mwh": 1, "emissions_per_t": 1},
        risk={"shed_mwh": 0},
    )
    result = kelvolt.size(study, gap=1e-7)
    assert result.design["generation_mw"] > 0

    case.save(tmp_path / "town")
    study.save(tmp_path / "study")
    for name in ("buses", "lines", "generators", "wind"):
        (tmp_path / "study" / f"{name}.csv").unlink()
    settings = tmp_path / "study" / "study.toml"
    settings.write_text('case = "../town"\n' + settings.read_text())
    assert kelvolt.size(kelvolt.read_study(settings), gap=1e-7).cost == pytest.approx(result.cost)


def test_days_that_no_design_can_serve_are_named():
    with pytest.raises(kelvolt.NoSolutionError, match=r"not served.*sample '0'"):
        kelvolt.size(triangle(circuits={"line": ["AC"], "max_new": 1, "cost": 7}))


def congested(load, **changes):
    """Line AC takes 2/3 of what A sends to C, and 1/3 of what B sends. Beyond 6 MW it is full, and
    one MW more takes two from the dirty unit at B in place of one from the clean unit at A."""
    contents = {
        "samples": long_table(load_pu=np.array(load), sun=np.ones(np.shape(load))),
        "base_mva": 1,
        "buses": {"bus": list("ABC"), "load_mw": [0, 0, 1]},
        "lines": triangle().tables["lines"].assign(limit_mw=[99, 99, 4]),
        "circuits": {"line": ["AC"], "max_new": 1, "cost": 7},
        "renewables": None,
        "generators": {"generator": ["clean", "dirty"], "bus": list("AB"), "p_max_mw": 20},
        "units": {"generator": ["clean", "dirty"], "emissions_t_per_mwh": [0.1, 1]},
        "radius": 2,
    }
    return triangle(**contents | changes)


@pytest.mark.parametrize("periods", [1, 8])
def test_a_line_that_fills_just_beyond_the_samples_sets_the_constant(periods):
    """A slow unit ties eight periods together, which are too many to list their pieces."""
    units = {"generator": ["clean", "dirty"], "bus": list("AB"), "p_max_mw": 20}
    study = congested([[5.99] * periods], generators=units | {"ramp_mw_per_h": [19, 20]})
    usual = 0.599 * periods
    loose = kelvolt.size(study.replace(risk={"emissions_t": usual + 4.7}), gap=1e-8)
    # Once the clean unit is off, dumping at A relieves the line, at 2 t for each MW more.
    assert 1.9 < loose.details["lipschitz"]["emissions_t"] < (2.0001 if periods == 1 else 2.35)
    assert (loose.cost, loose.exactness) == (0, "conservative")
    assert "every day that can be served" in loose.notes[0]
    # Moving the load up by 2 MW emits 3.78 t more, where a grid with no full line allows 2.2.
    with pytest.raises(kelvolt.NoSolutionError, match="conservative") as refusal:
        kelvolt.size(study.replace(risk={"emissions_t": usual + 3}), gap=1e-8)
    assert not refusal.value.proven


def test_lost_sun_that_relieved_a_full_line_sheds_more_than_itself():
    """With reactances 1, 3 and 1, line AB carries a fifth of what A sends to C, and 3/5 of what B
    sends the other way. It is full, so each MW of sun lost at B takes three more from A."""
    lines = {"reactance_pu": [0.1, 0.3, 0.1], "limit_mw": [1, 99, 99]}
    study = triangle(
        samples=long_table(sun=np.array([[0.5]])).assign(day="extreme"),
        lines=triangle().tables["lines"].assign(**lines),
        generators={"generator": ["gas"], "bus": "A", "p_max_mw": 90},
        renewables={"renewable": ["sun"], "bus": "B", "profile": "sun", "cost_per_mw": 1},
        circuits=None,
        risk={"shed_mwh": 45},
        radius=0.1,
    )
    result = kelvolt.size(study, gap=1e-8)
    # It sheds 90 - 5 - 4 (0.5 - 0.1) x at worst.
    assert (result.cost, result.exactness) == (pytest.approx(25, rel=1e-5), "conservative")


@pytest.fixture
def with_coal():
    """Coal at C emits 2 t/MWh. Sun costs 2 for each MW that it gives: 45 at most over the present
    lines, 75 with one more circuit, and all 90 with two."""
    return triangle(
        generators={"generator": ["coal"], "bus": "C", "p_max_mw": 90},
        units={"generator": ["coal"], "emissions_t_per_mwh": 2},
        risk={"emissions_t": 1},
    )


@pytest.mark.parametrize(
    ("budget", "emissions", "cost"), [(60, 120, 60), (95, 90, 90), (107, 80, 107), (500, 0, 194)]
)
def test_a_budget_buys_the_least_emissions_and_spends_no_more(with_coal, budget, emissions, cost):
    result = kelvolt.size(with_coal, budget=budget, gap=1e-8)
    found = [result.details[key] for key in ("emissions_t", "emissions_bound_t")]
    assert found == pytest.approx([emissions] * 2, abs=1e-5)
    assert (result.status, result.cost) == ("optimal", pytest.approx(cost, abs=1e-5))
    assert result.details["renewable_share"] == pytest.approx(1 - emissions / 180, abs=1e-6)


def test_a_front_over_budgets_has_sizes_by_site_and_the_cost_split(with_coal, tmp_path, capsys):
    with_coal.replace(front={"budget_low": 60, "budget_high": 180, "points": 3}).save(
        tmp_path / "in"
    )
    out = tmp_path / "out"
    assert run_command("size", tmp_path / "in", "--budget", 60, "--front", "--out", out) == 0
    assert "120 t, at least 120 for a budget of 60" in capsys.readouterr().out
    result = kelvolt.read_sizing_result(out)
    front = result.tables["front"]
    columns = ["risk", "cost_of_generation", "cost_of_circuits", "renewable_share"]
    wanted = [[14, 166, 14, 83 / 90], [67, 113, 7, 56.5 / 90], [120, 60, 0, 1 / 3]]
    assert front[columns].to_numpy() == pytest.approx(np.array(wanted), rel=0.01)
    sites = result.tables["front_designs"].query("item == 'circuits'")
    assert sites[["point", "component", "size"]].to_numpy().tolist() == [[1, "AC", 2], [2, "AC", 1]]
    pytest.importorskip("plotly")
    kelvolt.report(result, out=tmp_path / "page.html")
    assert "Circuits AC, new" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("budget", [-1, "much", np.nan])
def test_a_bad_budget_is_named(with_coal, budget):
    with pytest.raises(kelvolt.InputError, match="option budget"):
        kelvolt.size(with_coal, budget=budget)
    with pytest.raises(kelvolt.InputError, match="only a grid"):
        kelvolt.size(budget=5)


def test_extreme_days_are_picked_by_their_net_load():
    """Scaled to the mean load, the sun leaves net loads of -0.5, 0.6, 0.2, -0.3; 0.8, -0.1."""
    sun = np.array([[0.7], [0.2], [0.5], [0.6], [0.1], [0.5]])
    load = np.array([[0.9], [1.0], [1.2], [0.9], [1.0], [0.9]])
    samples = long_table(["train"] * 4 + ["test"] * 2, sun=sun, load_pu=load)
    study = triangle(samples=samples, extreme_share=0.5, risk={"shed_mwh": 90})
    result = kelvolt.size(study, gap=1e-8)
    assert result.tables["losses"]["shed_mwh"].notna().tolist() == [0, 1, 1, 0, 1, 0]
    assert result.design["generation_mw"] == pytest.approx(81 / 0.6)
    with pytest.raises(kelvolt.InputError, match="Remove one of the two"):
        study.replace(samples=samples.assign(day="extreme"))


def test_a_study_and_a_dispatch_run_a_day_alike():
    """With fuel priced at its emissions, and a given battery, loop and phase shift."""
    lines = triangle().tables["lines"].assign(limit_mw=[99, 99, 4], phase_shift_deg=[0, 0, 0.1])
    load, losses = [3.0, 5, 9, 8], {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    units = {"generator": ["clean", "dirty"], "bus": list("AB"), "p_max_mw": 20}
    battery = {"capacity_mwh": 4, "charge_max_mw": 2, "discharge_max_mw": 2, **losses}
    case = kelvolt.Case(
        buses={"bus": list("ABC"), "load_mw": [0, 0, 1], "profile": ["", "", "load_pu"]},
        lines=lines,
        generators=units | {"cost_per_mwh": [0.1, 1]},
        batteries={"battery": ["b"], "bus": "C", **battery},
        profiles={"period": [1, 2, 3, 4], "load_pu": load},
        step_hours=2,
    )
    study = congested(
        [load],
        lines=lines,
        circuits=None,
        base_mva=100,
        step_hours=2,
        storage=losses,
        stores={"bus": ["C"], "max_power_mw": 2, "max_energy_mwh": 4},
        cost={"power_per_mw": 0, "energy_per_mwh": 0, "emissions_per_t": 1},
    )
    sized = kelvolt.size(study, method="sp", gap=1e-8)
    assert sized.cost == pytest.approx(kelvolt.dispatch(case, gap=1e-8).cost, rel=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("p_max_mw", "sun", "not a number"), ("available", 0.5, "outages")],
)
def test_ratings_that_vary_are_refused(with_coal, column, value, words):
    with pytest.raises(kelvolt.InputError, match=f"row 2, column {column}: .*{words}"):
        with_coal.replace(generators=with_coal.tables["generators"].assign(**{column: value}))


def test_a_case_gives_its_solar_farms_and_says_what_it_cannot_give():
    case = kelvolt.Case(
        buses={"bus": ["A"], "load_mw": 10},
        generators={"generator": ["gas"], "bus": "A", "p_max_mw": 3, "cost_per_mwh": "price"},
        solar={"farm": ["roof"], "bus": "A", "capacity_mw": 8, "profile": "sun"},
        batteries={"battery": ["b"], "bus": "A", "capacity_mwh": 1}
        | {"charge_max_mw": 1, "discharge_max_mw": 1},
        profiles={"period": [1], "price": 30, "sun": 1},
    )
    with pytest.warns(UserWarning, match="batteries play no part"):
        study = kelvolt.Study(
            "grid",
            case=case,
            samples=long_table(sun=np.array([[0.5]])),
            renewables={"renewable": ["field"], "bus": "A", "profile": "sun", "cost_per_mw": 1},
            units={"generator": ["gas"]},
            cost={"power_per_mw": 1, "energy_per_mwh": 1},
            risk={"shed_mwh": 0},
        )
    assert kelvolt.size(study).design["generation_mw"] == pytest.approx((10 - 3 - 4) / 0.5)
