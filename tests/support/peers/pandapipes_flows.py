"""Solve the supply side of a network in pandapipes, one steady state a period.

Reads the job that measured.run_pandapipes writes to standard input, and prints JSON.
"""

import json
import sys
import time

import pandapipes as pp
import pandas as pd

KELVIN = 273.15

job = json.load(sys.stdin)
water, pipes, orders = job["water"], pd.DataFrame(job["pipes"]), pd.DataFrame(job["operation"])
place = {node: row for row, node in enumerate(job["nodes"])}
orders["junction"] = orders.node.map(place)

net = pp.create_empty_network(fluid="water")
for name, key in [
    ("density", "density_kg_per_m3"),
    ("viscosity", "viscosity_pa_s"),
    ("heat_capacity", "heat_capacity_j_per_kg_k"),
]:
    pp.create_constant_property(net, name, water[key], overwrite=True, warn_on_duplicates=False)
pp.create_junctions(net, len(place), pn_bar=20, tfluid_k=350)
pp.create_pipes_from_parameters(
    net,
    pipes.from_node.map(place),
    pipes.to_node.map(place),
    length_km=pipes.length_m / 1e3,
    inner_diameter_mm=pipes.diameter_m * 1e3,
    k_mm=pipes.roughness_m * 1e3,
    u_w_per_m2k=pipes.loss_w_per_m_k / (3.141592653589793 * pipes.diameter_m),
    text_k=job["ambient_c"] + KELVIN,
)
first = orders[orders.period == 1]
plant, given = first.supply_c.notna().to_numpy(), first.plant_flow_kg_s.notna().to_numpy()
for junction, has_flow in zip(first.junction[plant], given[plant], strict=True):
    pp.create_ext_grid(net, junction, p_bar=20, t_k=350, type="t" if has_flow else "pt")
pp.create_sources(net, first.junction[given], 0.0)
pp.create_sinks(net, first.junction[~plant], 0.0)


def solve(order):
    net.ext_grid["t_k"] = order.supply_c.to_numpy()[plant] + KELVIN
    net.source["mdot_kg_per_s"] = order.plant_flow_kg_s.to_numpy()[given]
    net.sink["mdot_kg_per_s"] = order.load_flow_kg_s.to_numpy()[~plant]
    pp.pipeflow(
        net, mode="sequential", friction_model=job["friction"], iter=100, max_iter_colebrook=200
    )
    nodes = net.res_junction
    return net.res_pipe.mdot_from_kg_per_s.tolist(), list(nodes.t_k - KELVIN), list(nodes.p_bar)


solve(first)  # so that no compiling or importing is timed
began = time.perf_counter()
flow, supply, pressure = zip(*(solve(order) for _, order in orders.groupby("period")), strict=True)
seconds = time.perf_counter() - began
print(json.dumps({"flow": flow, "supply_c": supply, "pressure_bar": pressure, "seconds": seconds}))
