"""The search's simulator: against closed forms, `simulate`'s kernel and finite differences."""

import numpy as np
import pandas as pd
import pytest

from kelvolt.dispatch.audit.replay import replayed
from kelvolt.heat.hydraulics import Hydraulics
from kelvolt.heat.setpoints.network import SetPoints
from kelvolt.heat.setpoints.plug_flow import PlugFlow
from kelvolt.heat.setpoints.response import Response
from kelvolt.options import Options
from support.set_points import controls_of, random_vector, tangle, with_law


def from_a_state(case):
    rng, pipes = np.random.default_rng(5), case.pipes["pipe"].repeat(3)
    state = {"pipe": pipes, "segment": np.resize([1, 2, 3], len(pipes))}
    state |= {
        "supply_c": rng.uniform(82, 95, len(pipes)),
        "return_c": rng.uniform(40, 46, len(pipes)),
    }
    return case.replace(pipe_state=pd.DataFrame(state))


def by_node(net, values, nodes):
    spread = np.zeros((len(net.case.heat_nodes), net.periods))
    spread[net.node_rows[nodes]] = values
    return spread


def test_one_pipe_in_its_steady_state():
    flat = {"heat": np.ones(12), "ambient_c": np.full(12, 5.0)}
    case = with_law({"a-x": {"length_m": 3000}}, {"x": 4}, {"a": 30}, profiles=flat)
    water = PlugFlow(controls_of(case).network, 30)
    one = np.ones((1, 12))
    last = water.run(SetPoints(90 * one, one, 0 * one), 1e-9)[-1]
    supply, flow, heat = (last[water.gauges[name][0]] for name in ("supply", "plant_flow", "heat"))
    kept, returned = np.exp(-0.4 * 3000 / (4200 * flow)), 44 - 0.1 * (supply - 70)
    assert supply == pytest.approx(5 + 85 * kept, abs=1e-3)
    assert flow == pytest.approx(4e6 / (4200 * (supply - returned)))
    assert heat == pytest.approx(4200e-6 * flow * (85 - (returned - 5) * kept), rel=1e-4)


@pytest.mark.parametrize("start", [lambda case: case, from_a_state], ids=["cyclic", "state"])
@pytest.mark.parametrize("hours", [0.25, 1.0])
def test_it_agrees_with_the_replay(start, hours):
    controls = controls_of(start(tangle().replace(step_hours=hours)))
    net = controls.network
    reading = Response(controls, 20, 20, 0, 1).at(random_vector(controls, 1))
    points = reading.points
    given = [by_node(net, values, net.plants) for values in (points.outlet, points.share)]
    other = replayed(net.case, Options(), *given, by_node(net, points.load_flow, net.loads))
    plants, gauges = net.node_rows[net.plants], PlugFlow(net, 20).gauges
    assert (np.ptp(np.sign(other.flow), axis=1) == 2).sum() >= 2
    heat = other.mean(other.heat)[plants]
    assert np.abs(reading.heat - heat).sum() <= 0.005 * heat.sum()
    assert reading.pump == pytest.approx(other.mean(other.pump)[plants], rel=0.02)
    supply = reading.measured[0][:, gauges["supply"]].T
    assert supply == pytest.approx(other.supply[net.node_rows[net.loads]], abs=0.4)


@pytest.mark.parametrize("start", [lambda case: case, from_a_state], ids=["cyclic", "state"])
@pytest.mark.parametrize("seconds", [60, 300])
def test_derivatives_match_finite_differences(start, seconds):
    controls = controls_of(start(tangle()))
    net, x = controls.network, random_vector(controls, 2)
    water = PlugFlow(net, seconds)
    points = controls.set_points(x)
    rows = np.arange(water.run(points, 1e-12).size)
    slopes = water.jacobian(points, controls.directions, rows, days=3)
    assert np.array_equal(slopes, water.jacobian(points, controls.directions, rows, 3, threads=3))
    # Following each set-point for good changes little.
    whole = water.jacobian(points, controls.directions, rows, 3, forgotten=0)
    assert np.abs(slopes - whole).max() < 1e-3 * np.abs(whole).max()
    assert not (net.cyclic and np.array_equal(slopes, whole))
    slopes = slopes.reshape(-1, water.width, len(controls.moving))
    rng = np.random.default_rng(3)
    for _ in range(3):
        move = np.zeros(controls.size)
        move[controls.moving] = 1e-6 * rng.normal(size=len(controls.moving))
        move *= controls.stride
        move[controls.share[net.roots]] = -net.total(net.plants, move[controls.share])
        up, down = (water.run(controls.set_points(x + m), 1e-12) for m in (move, -move))
        found, wanted = slopes @ move[controls.moving], (up - down) / 2
        for name, gauges in water.gauges.items():
            error = np.abs(found - wanted)[:, gauges]
            # A peak on a plateau has two derivatives.
            error = np.quantile(error, 0.9) if name == "load_flow" else error.max()
            assert error <= 1e-3 * np.abs(wanted[:, gauges]).max(), name


def test_how_pipes_are_drawn_leaves_no_trace():
    case = from_a_state(tangle())
    pipes, state = case.pipes, case.pipe_state
    turned = case.replace(
        pipes=pipes.assign(from_node=pipes["to_node"], to_node=pipes["from_node"]),
        pipe_state=state.assign(segment=4 - state["segment"]),
    )
    first, second = (
        Response(c, 60, 60, 0, 1).at(random_vector(c, 4)) for c in map(controls_of, (case, turned))
    )
    assert first.measured[0] == pytest.approx(second.measured[0], rel=1e-9, abs=1e-9)


def test_the_kernel_refuses_set_points_that_are_not_numbers():
    controls = controls_of(tangle())
    with pytest.raises(ValueError, match="not finite"):
        PlugFlow(controls.network, 300).run(controls.set_points(np.full(controls.size, np.nan)))


@pytest.mark.parametrize("loops", [0, 1, 2])
def test_typical_flows_are_near_those_of_the_pressure_law(loops):
    pipes = {"a-j": {}, "x-j": {}, "a-x": {"diameter_m": 0.15}, "j-a": {"length_m": 2000}}
    case = with_law(dict(list(pipes.items())[: 2 + loops]), {"x": 4}, {"a": 30})
    net = controls_of(case).network
    injection = net.typical_draw * case.heat_nodes["node"].map({"a": 1, "j": 0, "x": -1}).to_numpy()
    flow = Hydraulics(case).solve(injection[:, None])[0][net.pipe_rows, 0]
    assert net.typical_flow == pytest.approx(np.abs(flow), rel=0.15)
