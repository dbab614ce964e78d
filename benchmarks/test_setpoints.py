"""Schedules for real substations: their cost, their speed, and how they fare on the water."""

import time

import numpy as np
import pytest

import kelvolt
from kelvolt.heat.setpoints.controls import Controls
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.heat.setpoints.plug_flow import PlugFlow
from kelvolt.options import Options
from kelvolt.power import PowerModel
from support import shared
from support.peers.operate import reference
from support.set_points import (
    cost_from,
    grid_with_law,
    random_starts,
    seeded_utility,
    verbier_with_law,
)

# The best level all day, and the best known cost.
KNOWN = {
    "utility12": (13_902.7, 12_993.8),
    "utility200": (15_176.9, 14_787.8),
    "utility1000": (70_841.5, 69_367.0),
}
OFF_PLAN = "plant heat off plan, %"


def network_of(case):
    return SetPointNetwork(case, PowerModel(case, Options(uncertainty="none")).heat_range()[1])


@pytest.mark.parametrize("name", KNOWN)
def test_shared_utilities(name, measure, record, tmp_path):
    case = kelvolt.read_case(shared("cases", name))
    found = measure(lambda: kelvolt.dispatch(case), repeats=1 if name == "utility1000" else 3)
    result, (level, best), judge = found.value, KNOWN[name], reference(name)
    result.save(tmp_path)
    cold, flow, unmet, off_plan, worst, ramp = judge.judge(*judge.set_points(tmp_path)).values()
    assert np.less_equal(
        [cold, flow, unmet, off_plan, worst, ramp], [0.5, 2, 0.01, 1, 3, 1e-3]
    ).all()
    saving = 100 * (level - result.cost) / (level - best)
    assert saving >= 90
    row = {"Case": name, "Cost": result.cost, "Of the best known saving (%)": saving}
    row |= {"Gap (%)": 100 * result.gap, "Too cold (K)": cold, "Flow over (%)": flow}
    row |= {"Heat off plan (%)": off_plan, "Time (s)": found.seconds}
    record("setpoints", row | {"Memory (MB)": found.peak_mb})


@pytest.mark.parametrize("name", KNOWN)
def test_jacobian(name, measure, record):
    """Forward differences need a simulation for each set-point, and a few stand for them all."""
    net = network_of(kelvolt.read_case(shared("cases", name)))
    controls, water = Controls(net), PlugFlow(net, 300)
    x = controls.vector(next(random_starts(net, 1)))
    points, count = controls.set_points(x), len(controls.moving)
    size = water.run(points).size
    rows = np.unique(np.linspace(0, size - 1, 2000).astype(int))
    seconds = [
        measure(lambda n=n: water.jacobian(points, controls.directions, rows, 1, n), 20).seconds
        for n in (1, 2)
    ]
    # Two passes: one in which the change settles, and one that counts.
    each = measure(lambda: water.run(points, np.inf), 20).seconds
    row = {"Case": name, "Set-points": count, "Finite differences (s)": count * each}
    row |= {"One thread (s)": seconds[0], "Times as fast": count * each / seconds[0]}
    record("setpoints_jacobian", row | {"Two threads (s)": seconds[1]})


@pytest.mark.parametrize("nodes", [30, 300, pytest.param(3000, marks=pytest.mark.full)])
def test_scaling(nodes, measure, record):
    case = kelvolt.example("utility", nodes=nodes, plants=3)
    found = measure(lambda: kelvolt.dispatch(case))
    row = {"Nodes": nodes, "Steps": found.value.details["steps"], "Gap (%)": 100 * found.value.gap}
    record("setpoints_scaling", row | {"Time (s)": found.seconds, "Memory (MB)": found.peak_mb})


def test_random_starts(full, measure, record):
    case = kelvolt.read_case(shared("cases", "utility12"))
    ours = measure(lambda: kelvolt.dispatch(case)).value.cost
    costs = [cost_from(case, s) for s in random_starts(network_of(case), 50 if full else 5)]
    assert ours <= 1.001 * min(costs)
    row = {"Starts": len(costs), "Best": min(costs), "Median": np.median(costs)}
    record("setpoints_starts", row | {"Worst": max(costs), "Default": ours})


def test_seeded_utilities(full, measure, record):
    def run(seed):
        case, began = seeded_utility(seed), time.perf_counter()
        result = kelvolt.dispatch(case)
        seconds, saving = time.perf_counter() - began, result.details["usual"]["saving_per_mwh"]
        return 100 * result.gap, saving, result.audit[OFF_PLAN], seconds

    found = np.array(measure(lambda: [run(seed) for seed in range(100 if full else 4)]).value)
    names = "Gap (%)", "Saving per MWh", "Heat off plan (%)", "Time (s)"
    for label, pick in (("Least", np.min), ("Median", np.median), ("Greatest", np.max)):
        row = {f"Of {len(found)} utilities": label}
        record("setpoints_seeded", row | dict(zip(names, pick(found, axis=0), strict=True)))


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(lambda: grid_with_law("p24h67", 55), id="p24h67"),
        pytest.param(
            lambda: grid_with_law("p118h1000", 50), id="p118h1000", marks=pytest.mark.full
        ),
        pytest.param(verbier_with_law, id="Verbier", marks=pytest.mark.full),
    ],
)
def test_grids_and_a_real_mesh(build, measure, record):
    case = build()
    found = measure(lambda: kelvolt.dispatch(case, uncertainty="conditional"))
    result = found.value
    row = {"Case": case.name, "Cost": result.cost, "Gap (%)": 100 * result.gap}
    row |= {"Heat off plan (%)": result.audit[OFF_PLAN], "Time (s)": found.seconds}
    record("setpoints_grids", row | {"Memory (MB)": found.peak_mb})
