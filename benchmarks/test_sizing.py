"""The speed of sizing, and the method comparisons and sweeps of Xie (2022)."""

import pandas as pd
import pytest

import kelvolt
from support import sizing_studies as studies

SIZES = {
    "generation_mw": "Generation, MW",
    "line_mw": "Line, MW",
    "power_mw": "Store, MW",
    "energy_mwh": "Store, MWh",
    "new_circuits": "New circuits",
}


def row(result):
    sizes = {heading: result.design[key] for key, heading in SIZES.items() if key in result.design}
    return {"Cost": f"{result.cost:.6g}", **sizes}


def test_microgrid_against_the_single_lp(measure, record, full):
    study = studies.microgrid(182 if full else 40)
    split = measure(lambda: kelvolt.size(study), repeats=10)
    whole = measure(lambda: kelvolt.size(study, algorithm="single-lp"))
    assert split.value.cost == pytest.approx(whole.value.cost, rel=1e-7)
    times = {"Decomposition, s": split.seconds, "Single LP, s": whole.seconds}
    ratio = whole.seconds / split.seconds
    record("sizing_speed", {"Samples": len(study.tables["samples"]) // 96, **times, "Ratio": ratio})
    assert not full or ratio >= 200


def test_ten_times_the_samples(measure, record, full):
    times = []
    for count in (200, 2000, 20_000)[: 3 if full else 2]:
        study = kelvolt.example_study("microgrid", samples=count)
        timed = measure(lambda study=study: kelvolt.size(study), repeats=5)
        times.append(timed.seconds)
        growth = times[-1] / times[-2] if times[1:] else None
        passes = timed.value.details["passes"]
        record(
            "sizing_growth",
            {"Samples": count, "Passes": passes, "Seconds": times[-1], "Growth": growth},
        )
        assert not (full and growth) or growth <= 12


def test_microgrid_methods(measure, record, full):
    study = studies.microgrid(182 if full else 40, test=True)
    runs = {
        m: (study, {"method": m}) for m in ("sp", "dro-samples", "dro-lipschitz", "ro", "search")
    }
    runs["dro-lipschitz, radius auto"] = (study, {"radius": "auto"})
    divergence = {"method": "dro-kl", "radius": 0.005}
    runs["dro-kl"] = (study, divergence)
    runs["dro-kl, chance 0.874"] = (study.replace(risk={"confidence": 0.874}), divergence)
    for name, (given, options) in runs.items():
        result = measure(lambda given=given, options=options: kelvolt.size(given, **options)).value
        shed = result.tables["losses"].query("split == 'test'")["shed_mwh"].mean()
        scores = {"Test shed, MWh": shed, "Seconds": result.seconds}
        record("sizing_microgrid_methods", {"Method": name, **row(result), **scores})


def test_microgrid_front(measure, record, full):
    study = studies.microgrid(182 if full else 10)
    for method in ("sp", "dro-lipschitz"):
        timed = measure(lambda method=method: kelvolt.size(study, method=method, front=True))
        corners = len(timed.value.tables["front"])
        record("sizing_front", {"Method": method, "Corners": corners, "Seconds": timed.seconds})


def test_plant_methods(measure, record, full):
    study = studies.plant(test=True)
    methods = ["sp", "dro-samples", "dro-lipschitz", *["dro-piecewise"] * full, "ro"]
    runs = {method: study.replace(method=method) for method in methods}
    runs["dro-lipschitz, three candidate lines"] = study.replace(
        line_candidates=studies.line_candidates()
    )
    runs["dro-lipschitz, no burning"] = study.replace(storage={"simultaneous": False})
    for name, given in runs.items():
        result = measure(lambda given=given: kelvolt.size(given)).value
        scores = {"Test CVaR, MWh": result.risks[0]["estimated"], "Seconds": result.seconds}
        record("sizing_plant_methods", {"Method": name, **row(result), **scores})


def test_sweeps(measure, record, full):
    microgrid, plant = studies.microgrid(), studies.plant()

    def first_days(count):
        """Of each month, as in the thesis."""
        days = plant.tables["samples"]
        return plant.replace(samples=days[days.index // 24 % 10 < count // 12])

    def key(study, name):
        return lambda value: study.replace(**{name: value})

    sweeps = {
        "Microgrid: radius": (key(microgrid, "radius"), [0.002, 0.005, 0.01, 0.04]),
        "Microgrid: samples": (studies.microgrid, [91, 273, 364, 455]),
        "Microgrid: shed, MWh": (key(microgrid, "risk.shed_mwh"), [0.9636, 2.409, 3.212, 4.015]),
        "Microgrid: store price": (
            lambda f: microgrid.replace(**studies.store_price(f)),
            [0.4, 0.6, 0.8, 1.2],
        ),
        "Plant: radius, MW": (key(plant, "radius"), [0, 1, 2, 10]),
        "Plant: samples": (first_days, [48, 72, 96, 120]),
        "Plant: curtailed share": (key(plant, "risk.curtailed_share"), [0.03, 0.07, 0.1, 0.15]),
        "Plant: confidence": (key(plant, "risk.confidence"), [0.8, 0.84, 0.87, 0.93]),
        "Plant: line price": (key(plant, "cost.line_per_mw"), [12, 14, 16, 18]),
    }

    def run():
        for name, (make, values) in sweeps.items():
            record("sizing_sweeps", sweep_row(name, make, values if full else values[:1]))

    measure(run)


def sweep_row(name, make, values):
    costs = []
    for value in values:
        try:
            costs.append(f"{kelvolt.size(make(value)).cost:.6g}")
        except kelvolt.NoSolutionError as error:
            costs.append("impossible" if error.proven else "not found")
    return {"Sweep": name, "Values": ", ".join(map(str, values)), "Costs": ", ".join(costs)}


def record_grid(record, name, result):
    proof = {"Gap, %": 100 * result.gap, "Passes": result.details["passes"]}
    record("sizing_grid", {"Study": name, **row(result), **proof, "Seconds": result.seconds})


def test_small_grid(measure, record):
    result = measure(lambda: kelvolt.size(studies.grid(3, 6), gap=1e-6)).value
    record_grid(record, "3 + 6 days", result)
    assert result.cost == pytest.approx(3569.229992, rel=1e-5)


@pytest.mark.full
def test_grid_with_the_published_circuits(measure, record):
    study = studies.grid(circuits=studies.PUBLISHED_CIRCUITS)
    result = measure(lambda: kelvolt.size(study, gap=1e-6)).value
    record_grid(record, "12 + 48 days, published circuits", result)
    assert result.cost == pytest.approx(3535.732982, rel=1e-5)


@pytest.mark.full
@pytest.mark.parametrize(("siting", "gap", "limit"), [(False, 0.005, 180), (True, 0.01, 900)])
def test_grid_with_free_circuits(measure, record, siting, gap, limit):
    study = studies.grid(siting=siting)
    result = measure(lambda: kelvolt.size(study, gap=gap, time_limit=limit)).value
    record_grid(record, "12 + 48 days" + ", stores and circuits anywhere" * siting, result)
    assert result.status == "optimal"


@pytest.mark.full
def test_grid_methods(measure, record):
    study = studies.grid(test=True)
    changes = {
        "sp": {},
        "dro-samples": {"method": "dro-samples", "radius": 0.2, "normal_radius": 0.1},
        "dro-lipschitz, hull": {"method": "dro-lipschitz", "normal_support": "hull"},
        "dro-lipschitz": {"method": "dro-lipschitz"},
        "ro": {"method": "ro"},
    }
    for method, change in changes.items():
        result = measure(lambda change=change: kelvolt.size(study.replace(**change))).value
        headings = ("Test shed, MWh", "", "Test emissions, t", "Test days not served")
        scores = {h: risk["estimated"] for h, risk in zip(headings, result.risks, strict=True) if h}
        constants = ", ".join(f"{c:.0f}" for c in result.details.get("lipschitz", {}).values())
        scores |= {"Lipschitz constants": constants, "Seconds": result.seconds}
        record("sizing_grid_methods", {"Method": method, **row(result), **scores})


def test_grid_budgets(measure, record, full):
    """Algorithm 5.1: the least emissions for each budget."""
    ends = {"budget_low": 3600, "budget_high": 4800, "points": 4 if full else 2}
    study = studies.grid(*((6, 12) if full else (2, 2))).replace(front=ends)
    for method in ("sp", "dro-lipschitz")[: 2 if full else 1]:
        result = measure(lambda method=method: kelvolt.size(study, method=method, front=True)).value
        designs = result.tables["front_designs"].set_index(["point", "item", "component"])["size"]
        for number, point in list(enumerate(result.tables["front"].to_dict("records"), 1))[::-1]:
            plants = designs[number, "generation"]
            record(
                "sizing_grid_budgets",
                {
                    "Method": method,
                    "Cost": point["cost"],
                    "Emissions, t": point["risk"],
                    "Renewable share": point["renewable_share"],
                    **{f"{name}, MW": size for name, size in plants.items()},
                    **{
                        p.capitalize(): point[f"cost_of_{p}"]
                        for p in ("generation", "stores", "circuits")
                    },
                },
            )


def test_picked_extreme_days(measure, record, full):
    """Section 5.4.1: how the days picked by net load compare with the author's own."""
    marked = studies.grid(*((6, 18) if full else (1, 3)), test=full)
    picked = marked.replace(
        samples=marked.tables["samples"].drop(columns="day"), extreme_share=0.25
    )
    kinds = marked.tables["samples"].query("period == 1")["day"].to_numpy() == "extreme"
    for name, study in {"the author's": marked, "by net load": picked}.items():
        result = measure(lambda study=study: kelvolt.size(study)).value
        extreme = result.tables["losses"]["shed_mwh"].notna()
        counts = {
            "Days": len(kinds),
            "Extreme": extreme.sum(),
            "Also the author's": extreme[kinds].sum(),
        }
        record("sizing_extreme_days", {"Extreme days": name, **counts, **row(result)})


def test_pieces_of_the_curtailment(measure, record, full):
    """Section 4.4.2, where 46 pieces took 248 s."""
    study = studies.plant(test=True) if full else studies.plant("year == 1 and day % 60 == 0")
    result = measure(lambda: kelvolt.size(study, pieces=True)).value
    found = result.details["pieces"]
    row = {
        "Pieces": found["count"],
        "Test days": found["tested"],
        "Share exact": found["exact_share"],
    }
    row |= {"Worst error, MWh": found["worst_error_mwh"]}
    record("sizing_pieces", row | {"Seconds": result.details["phases"]["pieces"]})


@pytest.mark.full
def test_grid_sweeps(measure, record):
    study = studies.grid(6, 12)
    buses, generators = study.tables["buses"], study.tables["generators"]

    def loaded(factor):
        return buses.assign(load_mw=factor * buses["load_mw"])

    def retiring(count):
        most = pd.Series([55, 50, 40, 30, 80, 80])
        fleet = {"generator": list("ABCDEF"), "bus": [27, 22, 13, 23, 1, 2]}
        return study.replace(
            buses=loaded(0.87),
            circuits=None,
            generators={**fleet, "p_min_mw": 0.4 * most, "p_max_mw": most},
            units={
                "generator": list("ABCDEF"),
                "emissions_t_per_mwh": 0.875,
                "retired": most.index < count,
            },
            risk={"emissions_t": 3790 * most[count:].sum() / most.sum()},
        )

    sweeps = {
        "Shed, MWh": (lambda shed: study.replace(risk={"shed_mwh": shed}), [51.1, 76.7, 127.8]),
        "Thermal, MW": (
            lambda mw: study.replace(generators=generators.assign(p_max_mw=mw / 2)),
            [150, 170, 180],
        ),
        "Store price": (
            lambda factor: study.replace(**studies.store_price(factor)),
            [2, 0.5, 0.25],
        ),
        "Load": (lambda factor: study.replace(buses=loaded(factor)), [1.05, 0.95, 0.9]),
        "Emissions, t": (
            lambda most: study.replace(risk={"emissions_t": most}),
            [2000, 2200, 2600],
        ),
        "Units retired": (retiring, [0, 1, 3, 4]),
    }

    def run():
        for name, (make, values) in sweeps.items():
            record("sizing_grid_sweeps", sweep_row(name, make, values))

    measure(run)
