"""The rows of kelvolt.heat.rows in vectorised SciPy, for tests and as the benchmark's peer.

It covers single pipes over a cyclic day in which water flows everywhere.
"""

import numpy as np
from scipy import sparse

from kelvolt.heat.replay import OperatingPoint
from kelvolt.heat.rows import column_shapes


def random_operation(net, seed=0, still=0.0):
    """Flows that balance and change by the period. The share ``still`` of the loads is shut."""
    rng = np.random.default_rng(seed)
    demand = net.demand * (rng.random(net.demand.shape) >= still)
    load_flow = demand / (net.c * rng.uniform(20, 50, demand.shape))
    through, into = net.at_nodes(net.loads, load_flow), np.r_[net.head, net.sources]
    flows = rng.uniform(0.1, 1, (len(into), net.periods))
    for node in net.kernel.order[::-1]:
        through[node] += flows[: net.pipes][net.tail == node].sum(0)
        flows[into == node] *= through[node] / flows[into == node].sum(0)
    outlet = rng.uniform(80, 110, (len(net.sources), net.periods))
    return OperatingPoint(flows[: net.pipes], flows[net.pipes :], load_flow, outlet, demand)


def scipy_rows(net, operation):
    at, first = {}, 0
    for name, shape in column_shapes(net).items():
        at[name] = np.arange(first, first + np.prod(shape), dtype=np.int32).reshape(shape)
        first += at[name].size
    water, count = at["water"], first - at["outlet"].size
    right, diagonal = np.zeros(count), np.arange(count, dtype=np.int32)
    parts = [(diagonal, diagonal, 1.0)]
    for side, name, nodes, own, flow in (
        (0, "supply", np.r_[net.head, net.sources], "outlet", operation.source_flow),
        (1, "return", np.r_[net.tail, net.loads], "load_outlet", operation.load_flow),
    ):
        flow = np.r_[operation.flow, flow]
        inlets = (np.ones(len(nodes)), (nodes, np.arange(len(nodes))))
        total = sparse.csr_array(inlets, shape=(net.nodes, len(nodes))) @ flow
        parts.append((at[name][nodes], np.r_[water[side, :, -1], at[own]], -flow / total[nodes]))
    parts.append((at["load_outlet"], at["supply"][net.loads], -1.0))
    right[at["load_outlet"]] = -operation.demand / (net.c * operation.load_flow)
    carried = net.c * operation.source_flow
    parts += [
        (at["heat"], at["outlet"], -carried),
        (at["heat"], at["return"][net.sources], carried),
    ]
    inlets = np.array([at["supply"][net.tail], at["return"][net.head]])
    pipes = _upwind if net.options.pipe_model == "upwind" else _node
    entries, right[water] = pipes(net, operation.flow, water, inlets)
    flat = [[a.ravel() for a in np.broadcast_arrays(*part)] for part in parts + entries]
    rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(count, first)), right


def _upwind(net, flow, water, inlets):
    store = (net.stores_heat / net.case.step_hours / net.options.segments)[:, None, None]
    loss, carried = (net.loss / net.options.segments)[:, None, None], net.c * flow[:, None]
    scale = 1 / (store + loss + carried)
    upstream = np.concatenate([inlets[:, :, None], water[:, :, :-1]], axis=2)
    entries = [(water, upstream, -carried * scale), (water, np.roll(water, 1, 3), -store * scale)]
    return entries, loss * net.case.ambient * scale


def _node(net, flow, water, inlets):
    """Each pipe's day is a circle of water, cut where a period's inflow or outflow ends."""
    pipes, periods = flow.shape
    step = 3600 * net.case.step_hours
    entered = np.cumsum(flow, axis=1)
    day = entered[:, -1:]
    days, held = np.divmod(net.water[:, None] / step, day)
    # Positions on two days of inflow; the water that leaves on the second is `held` behind.
    ends = np.c_[entered, day + entered, day + entered - held, day - held]
    order = np.argsort(ends, axis=1, kind="stable")
    cuts = np.take_along_axis(ends, order, axis=1)
    came = np.cumsum(order < 2 * periods, axis=1)[:, :-1]
    left = np.cumsum(order >= 2 * periods, axis=1)[:, :-1] - 1
    pipe, cut = np.nonzero((left >= 0) & (left < periods) & (np.diff(cuts) > 0))
    k, t, low, high = came[pipe, cut], left[pipe, cut], cuts[pipe, cut], cuts[pipe, cut + 1]
    weight, middle = (high - low) / flow[pipe, t], (low + high) / 2
    entry = k - (ends[pipe, k] - middle) / flow[pipe, k % periods]
    leaving = periods + t - (ends[pipe, 2 * periods + t] - middle) / flow[pipe, t]
    inside = np.bincount(pipe * periods + t, weight * (leaving - entry)).reshape(pipes, periods)
    rate = net.loss / (net.c * net.water)
    kept = np.exp(-rate[:, None] * step * (inside + days * periods))
    entries = [(water[:, pipe, 0, t], inlets[:, pipe, k % periods], -weight * kept[pipe, t])]
    return entries, ((1 - kept) * net.case.ambient)[:, None]
