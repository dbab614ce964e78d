"""Small networks with real substations, for the tests of the set-point method."""

from unittest import mock

import numpy as np
import pandas as pd

import kelvolt
from kelvolt.dispatch.methods.setpoints import method
from kelvolt.heat.setpoints.controls import Controls
from kelvolt.heat.setpoints.network import SetPointNetwork, SetPoints
from support import shared
from support.heat_cases import heat_case

LAW = {"return_c": 44.0, "return_per_supply": -0.1}

FLAT = {"heat": np.ones(12), "ambient_c": np.full(12, 5.0)}


def with_law(pipes, loads, boilers, nodes=None, **more):
    """As ``heat_case``, with a return law at every load unless ``nodes`` says otherwise."""
    given = nodes or {}
    nodes = {name: dict(LAW) for name in loads}
    for name, values in given.items():
        nodes[name] = nodes.get(name, {}) | values
    return heat_case(pipes, loads, boilers, nodes=nodes, **more)


def tangle(**more):
    """Two networks with a bit of everything: loops, twins, walls, a valve, a dead end, pumps, a
    plant that is also a load, a bypass and a steered load."""
    twin = {"coupling_w_per_m_k": 0.1, "wall_j_per_m_k": 9000}
    pipes = {
        "a-j": twin,
        "j-x": {"length_m": 1500, "diameter_m": 0.2},
        "k-j": twin | {"length_m": 300},
        "k-x": {"length_m": 900, "diameter_m": 0.15},
        "y-k": {"length_m": 0},
        "b-y": {"length_m": 500, "diameter_m": 0.2},
        "x-y": {"length_m": 2000, "diameter_m": 0.1},
        "x-z": {"length_m": 40, "diameter_m": 0.1},
        "k-s": {"length_m": 200, "diameter_m": 0.1},
        "j-d": {},
        "c-w": {"length_m": 1200, "diameter_m": 0.15},
    }
    pump = {"pump_efficiency": 0.7, "pump_cost_per_mwh": 80}
    nodes = {
        "a": pump,
        "b": pump,
        "x": {"pressure_difference_min_bar": 1.0},
        "z": {"flow_min_kg_s": 5.0},
        "s": {"return_c": np.nan, "return_per_supply": 0},
    }
    loads = {"x": 5, "y": 4, "z": 1, "s": 1, "b": 2, "w": 3}
    return with_law(pipes, loads, {"a": 30, "b": 25, "c": 40}, nodes, **more)


def controls_of(case, **settings):
    return Controls(SetPointNetwork(case, case.series("boilers", "h_max_mw")), **settings)


def random_vector(controls, seed):
    """Set-points under which flows between plants reverse."""
    net, rng = controls.network, np.random.default_rng(seed)
    shape = (len(net.plants), net.periods)
    loads = net.substations
    flow = loads.demand / (net.c * rng.uniform(35, 45, loads.demand.shape))
    share = rng.uniform(0.3, 1, shape) ** 3
    share /= net.total(net.plants, share)[net.part[net.plants]]
    return controls.vector(SetPoints(rng.uniform(85, 100, shape), share, flow))


def seeded_utility(seed):
    """5 to 300 nodes and 1 to 3 plants, some meshed or by quarter hours, on a real day's prices."""
    rng = np.random.default_rng(seed)
    nodes, step = round(5 * 60 ** rng.random()), 0.25 if rng.random() < 0.3 else 1.0
    size = {"nodes": nodes, "plants": int(rng.integers(1, 4)), "meshed": bool(rng.random() < 0.3)}
    case = kelvolt.example("utility", seed=seed, step_hours=step, periods=round(24 / step), **size)
    prices = pd.read_csv(shared("data", "prices", "dk1_2021_2023.csv")).iloc[:, 1].to_numpy()
    first = 24 * rng.integers(len(prices) // 24)
    spot = prices[first : first + 24].repeat(round(1 / step))
    return case.replace(profiles=case.profiles.assign(spot=spot))


def grid_with_law(name, return_c):
    """A shared case with a grid, whose loads all get one law."""
    case = kelvolt.read_case(shared("cases", name))
    nodes = case.heat_nodes
    load = nodes["load_mw"] > 0
    law = {"return_c": np.where(load, return_c, np.nan), "return_per_supply": -0.1 * load}
    return case.replace(heat_nodes=nodes.assign(**law))


def verbier_with_law():
    """The real mesh, loads and returns, with the plant and prices of a generated utility.

    Each load needs a supply 5 K below the measured one, but no more than 65 °C. Each has a
    bypass of 20 g/s, or the service pipes of the smallest would go cold.
    """
    folder = shared("data", "networks", "verbier")
    pipes = pd.read_csv(folder / "pipes.csv", dtype={"from_node": str, "to_node": str}).iloc[:, :7]
    measured = pd.read_csv(folder / "measured.csv", dtype={"node": str}).set_index("node")
    plant = measured["station"].str.startswith("HS")
    loads, needed = measured[~plant], (measured["supply_c"] - 5).clip(upper=65)[~plant]
    at_loads = {"load_mw": 1.3e-6 * loads["power_w"], "profile": "heat", "supply_min_c": needed}
    at_loads |= {"return_c": loads["return_c"].clip(upper=needed - 10), "return_per_supply": -0.1}
    at_loads["flow_min_kg_s"] = 0.02
    at_plants = {"supply_min_c": 65, "supply_max_c": 100, "supply_ramp_k_per_h": 8}
    ids = pd.Index(pd.unique(pipes[["from_node", "to_node"]].to_numpy().ravel()), name="node")
    nodes = pd.concat([pd.DataFrame(at_loads), pd.DataFrame(at_plants, measured.index[plant])])
    nodes = nodes.reindex(ids).fillna({"load_mw": 0}).reset_index()
    names = dict(zip(measured.index[plant], ("main", "east"), strict=True))
    utility = kelvolt.example("utility", nodes=5, plants=2)
    return utility.replace(
        name="Verbier",
        heat_nodes=nodes.replace({"node": names}),
        pipes=pipes.replace({"from_node": names, "to_node": names}),
    )


def random_starts(network, count, seed=0):
    """Outlets that swing about any level, and any shares."""
    rng, (plants, periods) = np.random.default_rng(seed), network.capacity.shape
    low, high = (network.plant_column(f"supply_{end}_c") for end in ("min", "max"))
    for _ in range(count):
        angle = 2 * np.pi * (rng.integers(1, 4) * np.arange(periods) / periods + rng.random())
        part = rng.random() + 0.3 * rng.random() * np.sin(angle)
        share = rng.dirichlet(np.ones(plants), periods).T
        yield SetPoints(low + part * (high - low), share, network.substations.flow(high.mean()))


def cost_from(case, start, **options):
    """The cost of a dispatch that searches from these set-points alone."""
    with mock.patch.object(method, "fresh_starts", lambda *_: iter([start])):
        return kelvolt.dispatch(case, **options).cost
