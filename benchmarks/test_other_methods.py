"""The comparison of algorithms, and the assembly of the full network's rows."""

import numpy as np
import pytest

import kelvolt
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.rows import network_rows
from kelvolt.options import Options
from support import shared
from support.peers.scipy_rows import random_operation, scipy_rows

# Time limits in seconds. Piecewise McCormick uses all that it is given.
LIMITS = {
    "split": None,
    "ipopt": 120,
    "adaptive-mccormick": 60,
    "mccormick": 60,
    "tightening-mccormick": 60,
    "piecewise-mccormick": 15,
}


def case_named(name, full):
    if name == "p6h6":
        return kelvolt.read_case(shared("cases", name))
    return kelvolt.example() if full else kelvolt.example(nodes=5, periods=4, step_hours=3)


@pytest.mark.parametrize("name", ["town", pytest.param("p6h6", marks=pytest.mark.full)])
def test_algorithms(name, measure, record, full):
    pytest.importorskip("casadi")
    case, results = case_named(name, full), []
    for method, limit in LIMITS.items():
        limit = 2 if method == "piecewise-mccormick" and not full else limit
        options = {"method": method, "time_limit": limit, "uncertainty": "none"}
        run = measure(lambda options=options: kelvolt.dispatch(case, **options))
        results.append(result := run.value)
        phases = sorted(result.phases.items(), key=lambda phase: -phase[1])[:2]
        share = result.details.get("violated_share")
        row = {
            "Case": name,
            "Method": method,
            "Cost": result.cost,
            "Bound": result.lower_bound,
            "Gap (%)": result.gap and 100 * result.gap,
            "Audit": "passed" if result.audit else "no schedule",
            "Products violated (%)": share and 100 * share,
            "Time (s)": result.seconds,
            "Longest phases (s)": ", ".join(f"{phase} {time:.2g}" for phase, time in phases),
            "Peak (MB)": round(run.peak_mb),
        }
        record("algorithms", row)
    cheapest = min(result.cost for result in results if result.cost)
    assert max(result.lower_bound for result in results) <= cheapest


@pytest.mark.full
def test_split_against_ipopt(measure, record):
    pytest.importorskip("casadi")
    case = case_named("p6h6", full=True)
    split = measure(lambda: kelvolt.dispatch(case), repeats=3).value
    ipopt = measure(lambda: kelvolt.dispatch(case, method="ipopt", time_limit=300)).value
    row = {
        "Split (s)": split.seconds,
        "IPOPT (s)": ipopt.seconds,
        "IPOPT's iterations": ipopt.details["iterations"],
        "Times faster": ipopt.seconds / split.seconds,
        "Split cost": split.cost,
        "IPOPT cost": ipopt.cost,
        "Split above IPOPT (%)": 100 * (split.cost / ipopt.cost - 1),
    }
    record("split_against_ipopt", row)
    assert ipopt.details["ipopt_status"] == "Solve_Succeeded"


@pytest.mark.parametrize("model", ["upwind", "node"])
def test_assembly_against_scipy(model, measure, record):
    case = kelvolt.example("city", nodes=1000)
    net = HeatNetwork(case, Options(pipe_model=model), np.ones((len(case.sources), case.periods)))
    operation = random_operation(net)
    ours = measure(lambda: network_rows(net, operation), repeats=20)
    peer = measure(lambda: scipy_rows(net, operation), repeats=20)
    assert abs(ours.value[0] - peer.value[0]).max() < 1e-9
    row = {
        "Pipe model": model,
        "Rows": ours.value[0].shape[0],
        "Entries": ours.value[0].nnz,
        "C++ (ms)": 1e3 * ours.seconds,
        "SciPy (ms)": 1e3 * peer.seconds,
        "Times faster": peer.seconds / ours.seconds,
    }
    record("assembly", row)
