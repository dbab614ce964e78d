"""The split method: its speed, its scaling, its robustness, and studies of the pipe model."""

import json
import subprocess
import sys

import numpy as np
import pytest

import kelvolt
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.search.descent import NetworkSearch
from kelvolt.options import Options
from support import shared
from support.heat_cases import varied_city

full_only = pytest.mark.full
BEST_KNOWN = {
    ("p6h6", "none"): 112_890.2,
    ("p6h6", "conditional"): 151_758.2,
    ("p24h67", "none"): 1_428_717,
    ("p24h67", "conditional"): 1_509_299,
    ("p118h1000", "none"): 1_575_304,
    ("p118h1000", "conditional"): 1_674_123,
}


def case_named(name):
    return kelvolt.example() if name == "town" else kelvolt.read_case(shared("cases", name))


def dispatch_alone(case, folder, *flags):
    """Dispatch in a process of its own, so that the peak memory is that of this run."""
    program = (
        "import sys, conftest, kelvolt.cli\n"
        "try: kelvolt.cli.main(sys.argv[1:])\n"
        "finally: print(conftest.peak_memory_mb())"
    )
    search_path = f"import sys; sys.path[:0] = {sys.path!r}\n"
    command = [
        sys.executable,
        "-c",
        search_path + program,
        "dispatch",
        case,
        "--out",
        folder,
        *flags,
    ]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return json.loads((folder / "summary.json").read_text()), float(printed.split()[-1])


def figures(summary, peak_mb):
    phases = summary["phases"]
    return {
        "Gap (%)": 100 * summary["gap"],
        "Audit miss": f"{max(summary['audit'].values()):.0e}",
        "Time (s)": summary["seconds"],
        **{f"in {name}": round(phases.get(name, 0), 2) for name in ("bound", "network", "grid")},
        "Peak (MB)": round(peak_mb),
    }


@pytest.mark.parametrize(
    ("name", "uncertainty"),
    [pytest.param(*key, marks=[full_only] * (key[0] == "p118h1000")) for key in BEST_KNOWN],
)
def test_reference_cases(name, uncertainty, measure, record, tmp_path):
    case = shared("cases", name)
    summary, peak = measure(
        lambda: dispatch_alone(case, tmp_path, "--uncertainty", uncertainty)
    ).value
    above = round(100 * (summary["cost"] / BEST_KNOWN[name, uncertainty] - 1), 4)
    row = {"Case": name, "Uncertainty": uncertainty, "Cost": summary["cost"]}
    record("reference_cases", row | {"Above best known (%)": above} | figures(summary, peak))


def test_growth_with_size(measure, record, full, tmp_path):
    runs = {}
    for nodes in (100, 1000, 10_000) if full else (30, 300):
        kelvolt.example("city", nodes=nodes).save(folder := tmp_path / str(nodes))
        summary, peak = measure(lambda case=folder: dispatch_alone(case, tmp_path / "out")).value
        row = runs[nodes] = {"Nodes": nodes} | figures(summary, peak)
        if smaller := runs.get(nodes // 10):
            row["Time ratio"] = row["Time (s)"] / smaller["Time (s)"]
            row["Memory ratio"] = row["Peak (MB)"] / smaller["Peak (MB)"]
        record("city_size", row)


def test_growth_with_periods(record, full):
    """The two take turns, so that a slow spell of the machine meets both."""
    nodes, turns = (1000, 3) if full else (20, 1)
    cases = [kelvolt.example("city", nodes=nodes, step_hours=step) for step in (1.0, 0.25)]
    runs = zip(*([kelvolt.dispatch(case) for case in cases] for _ in range(turns)), strict=True)
    best = [min(results, key=lambda result: result.seconds) for results in runs]
    for case, result in zip(cases, best, strict=True):
        row = {"Periods": case.periods, "Gap (%)": 100 * result.gap, "Time (s)": result.seconds}
        record("city_periods", row | {"Time ratio": result.seconds / best[0].seconds})


@full_only
def test_a_year_of_hours(measure, record, tmp_path):
    case = shared("faults", "runs", "a-year")
    summary, peak = measure(lambda: dispatch_alone(case, tmp_path)).value
    record("a_year", {"Periods": 8760} | figures(summary, peak))


def test_varied_cities(measure, record, full):
    cities = [varied_city(seed) for seed in range(0, 30, 1 if full else 7)]
    results = measure(lambda: [kelvolt.dispatch(city) for city in cities]).value
    gaps = 100 * np.array([result.gap for result in results])
    row = {"Cities": len(cities), "Passed the audit": sum(bool(r.audit) for r in results)}
    row |= {"Median gap (%)": np.median(gaps), "Worst gap (%)": gaps.max()}
    record("varied_cities", row | {"Longest (s)": max(result.seconds for result in results)})


def test_simulation_with_gradient(measure, record):
    case = kelvolt.example("city", nodes=1000)
    network = HeatNetwork(case, Options(), np.ones((len(case.sources), case.periods)))
    box, plain = network.tighten(), None
    for label, lanes, threads in (("Neither", 1, 1), ("SIMD", 8, 1), ("SIMD and 2 threads", 8, 2)):
        kernel = NetworkSearch(network, box, 1.0, lanes=lanes, threads=threads).kernel
        run = measure(lambda kernel=kernel: [kernel.descend(0, 0.0) for _ in range(50)], repeats=5)
        plain = plain or run.seconds
        record(
            "sweeps",
            {"With": label, "Time (ms)": 20 * run.seconds, "Speed-up": plain / run.seconds},
        )


@pytest.mark.parametrize("name", ["town", "p6h6", pytest.param("p24h67", marks=full_only)])
def test_ways_to_operate(name, measure, record):
    case, variable = case_named(name), None
    ways = {
        "variable flow": {},
        "constant flow": {"flow": "constant"},
        "node method": {"pipe_model": "node"},
        "steady pipes": {"pipe_model": "steady"},
        "heat-led": {"operation": "heat-led"},
    }
    for way, options in ways.items():
        try:
            result = measure(lambda options=options: kelvolt.dispatch(case, **options)).value
        except kelvolt.NoSolutionError:
            record("operation", {"Case": name, "Way": way, "Cost": "none found"})
            continue
        variable = variable or result.cost
        row = {"Case": name, "Way": way, "Cost": result.cost}
        row["Above variable flow (%)"] = 100 * (result.cost / variable - 1)
        record("operation", row | {"Curtailed (MWh)": result.curtailed_mwh})


@pytest.mark.parametrize("name", ["town", pytest.param("p6h6", marks=full_only)])
def test_segments(name, measure, record, full):
    case, first = case_named(name), None
    for segments in (1, 2, 3, 4, 5, 8, 16) if full else (1, 4, 16):
        result = measure(lambda count=segments: kelvolt.dispatch(case, segments=count)).value
        first = first or result.cost
        row = {
            "Case": name,
            "Segments": segments,
            "Cost change (%)": 100 * (result.cost / first - 1),
        }
        record("segments", row | {"From node method (K)": result.details["node_replay"]["mean_k"]})
    record.plot("segments", "Segments", ["Cost change (%)", "From node method (K)"], by="Case")
