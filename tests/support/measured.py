"""Measured pipes and networks as cases, for tests and benchmarks. Nothing here is fitted."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kelvolt
from support import shared

# Water at 45 degrees C for the benches, and at 80 for the networks.
WARM = kelvolt.Water(4180.0, 990.0, 6.0e-4)
HOT = kelvolt.Water(4197.0, 972.0, 3.55e-4)
LIEGE_ROOM_C = 18.0
VERBIER_GROUND_C = 5.0  # assumed: the data give none
RUNS = ["150801", "151202", "151204_1", "151204_2", "151204_4", "160104_2", "160118_1"]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def heat_case(pipes, plants, ambient, step_s, water):
    return kelvolt.Case(
        step_hours=step_s / 3600,
        water=water,
        heat_nodes={"node": pd.unique(pipes[["from_node", "to_node"]].to_numpy().ravel())},
        pipes=pipes,
        boilers={"boiler": plants, "node": plants, "h_max_mw": 100.0},
        profiles={"period": np.arange(len(ambient)) + 1, "ambient_c": ambient},
    )


def _replay(name, data, plant, flows, step_s, water, initial, wall):
    """Simulated supply temperatures at the data's times. Inputs are straight between readings."""
    rows = pd.read_csv(shared("data", "pipes", "geometry.csv"), dtype={"pipe": str})
    rows = rows[rows.dataset == name].rename(columns={"inner_diameter_m": "diameter_m"})
    steel = np.pi * (rows.diameter_m + rows.wall_m) * rows.wall_m * rows.wall_density_kg_m3
    pipes = rows[["pipe", "from_node", "to_node", "length_m", "diameter_m", "loss_w_per_m_k"]]
    pipes = pipes.assign(wall_j_per_m_k=wall * steel * rows.wall_cp_j_kg_k)
    middles = np.arange(data.time_s.min() + step_s / 2, data.time_s.max(), step_s)
    period = np.arange(len(middles)) + 1

    def at(values):
        return np.interp(middles, data.time_s, values)

    orders = [{"node": plant, "supply_c": at(data.inlet_water_c)}] + [
        {"node": node, "load_flow_kg_s": at(flow), "demand_mw": 0.0} for node, flow in flows.items()
    ]
    operation = pd.concat(pd.DataFrame({"period": period} | order) for order in orders)
    case = heat_case(pipes, [plant], at(data.ambient_c), step_s, water)
    found = kelvolt.simulate(case, operation, initial=initial).loads
    return {
        node: np.interp(data.time_s, middles, part.supply_c) for node, part in found.groupby("node")
    }


def _bench(name, data, flow, step_s, wall):
    start = data.outlet_water_c.iloc[0]
    found = _replay(name, data, "inlet", {"outlet": flow}, step_s, WARM, start, wall)
    return found["outlet"] - data.outlet_water_c.to_numpy()


def liege_errors(run, wall=True):
    data = pd.read_csv(shared("data", "pipes", "liege.csv"))
    data = data[data.run == f"ulg_{run}"].assign(ambient_c=LIEGE_ROOM_C)
    return _bench(
        "liege", data, data.mass_flow_kg_s, 1.0 if data.time_s.max() < 3600 else 5.0, wall
    )


def graz_errors(wall=True):
    data = pd.read_csv(shared("data", "pipes", "graz.csv"))
    return _bench("graz", data, data.flow_l_per_h * WARM.density_kg_per_m3 / 3.6e6, 1.0, wall)


def pongau_errors(wall=True):
    """By substation, after the first 10 000 s, while that substation draws water."""
    data = pd.read_csv(shared("data", "pipes", "pongau.csv"))
    data = data.rename(columns={"t1_c": "inlet_water_c", "outdoor_c": "ambient_c"})
    flows = {node: data[f"m{node}_kg_s"] for node in "234"}
    flows["a"] = data.m1_kg_s - sum(flows.values())
    found = _replay("pongau", data, "1", flows, 180.0, HOT, "steady", wall)
    drawing = {node: flows[node] > 0.001 for node in "234"}
    return {n: (found[n] - data[f"t{n}_c"])[(data.time_s > 1e4) & drawing[n]] for n in "234"}


def verbier(periods=1, ground_c=VERBIER_GROUND_C):
    """The case, its operation and the measurements. Over several periods, a day is made up from
    the measured state: flows swing by 30 % and the plants' temperatures by 5 K."""
    folder = shared("data", "networks", "verbier")
    pipes = pd.read_csv(folder / "pipes.csv", dtype={"from_node": str, "to_node": str}).iloc[:, :7]
    measured = pd.read_csv(folder / "measured.csv", dtype={"node": str})
    plant = measured.station.str.startswith("HS")
    case = heat_case(pipes, list(measured.node[plant]), [ground_c] * periods, 86400 / periods, HOT)
    orders = []
    for period in range(periods):
        angle = 2 * np.pi * period / periods
        flow = measured.mass_flow_kg_s * (1 + 0.3 * np.sin(angle * (1 + measured.index % 2)))
        order = {
            "period": period + 1,
            "node": measured.node,
            "supply_c": measured.supply_c[plant] + 5 * np.sin(angle),
            "plant_flow_kg_s": flow[plant].iloc[1:],  # the main plant takes the rest
            "load_flow_kg_s": flow[~plant],
            "return_c": measured.return_c[~plant],
        }
        orders.append(pd.DataFrame(order))
    return case, pd.concat(orders), measured.set_index("node")


def run_pandapipes(case, operation, friction="colebrook"):
    """Pipe flows, supply temperatures, pressures in bar, each (period, component), and seconds.

    pandapipes pins old versions of pandas and SciPy, so KELVOLT_PANDAPIPES_PYTHON may name the
    interpreter of another environment.
    """
    python = os.environ.get("KELVOLT_PANDAPIPES_PYTHON")
    if not python and not find_spec("pandapipes"):
        pytest.skip("needs pandapipes, or KELVOLT_PANDAPIPES_PYTHON")
    job = {
        "friction": friction,
        "water": vars(case.water),
        "ambient_c": case.ambient[0],
        "nodes": list(case.heat_nodes.node),
        "pipes": case.pipes.to_dict("list"),
        "operation": operation.to_dict("list"),
    }
    script = Path(__file__).parent / "peers" / "pandapipes_flows.py"
    answer = subprocess.run(
        [python or sys.executable, script], input=json.dumps(job), capture_output=True, text=True
    )
    assert answer.returncode == 0, answer.stderr
    return {name: np.array(v) for name, v in json.loads(answer.stdout.splitlines()[-1]).items()}
