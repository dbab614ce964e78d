"""Set-points to search from."""

from collections.abc import Iterator

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.tables import series_of
from kelvolt.errors import Fault, InputError
from kelvolt.heat.setpoints.network import SetPointNetwork, SetPoints

# The first start sends water this many K above the coldest that can serve. Storing heat in the
# pipes is then a choice that must pay, and of all starts this one ends cheapest most often.
_HEADROOM = 4.0
# Plants start with this part of a relaxation's share in each period, and the rest by its mean.
_FOLLOWING = 0.5


def fresh_starts(network: SetPointNetwork, made: Floats) -> Iterator[SetPoints]:
    """The likeliest first. ``made`` is a relaxation's heat, by plant and period."""
    net, part = network, network.part[network.plants]
    weight = made.clip(0) + 1e-9 * net.capacity.clip(max=1e6) + 1e-30
    hourly, mean = (w / net.total(net.plants, w)[part] for w in (weight, weight.mean(1)[:, None]))
    blend = _FOLLOWING * hourly + (1 - _FOLLOWING) * mean
    cold = _coldest(net)
    warm = np.maximum(net.typical_supply, cold + 2 * _HEADROOM)
    able = net.capacity.clip(1e-30, 1e6) * np.where(net.tanks, 1e-6, 1)[:, None]
    even = able / net.total(net.plants, able)[part]
    yield _level(net, cold, blend)
    yield _level(net, warm, (even + mean) / 2)
    yield _level(net, (cold + warm) / 2, hourly)
    yield _level(net, 2 * warm - cold, even)


def earlier_start(network: SetPointNetwork, start: Result | None) -> SetPoints | None:
    """The set-points of an earlier result, which may cover another number of periods."""
    if start is None or "heat_nodes" not in start.tables or "scenario" in start.heat_nodes:
        return None
    net, table = network, start.heat_nodes
    if table.query("period == 1")["node"].tolist() != net.case.heat_nodes["node"].tolist():
        problem = "the result to start from has other heat nodes than this case"
        raise InputError(Fault(problem, "Start from a result on the same network"))
    periods = len(table) // len(net.case.heat_nodes)
    outlet, flow, load_flow = (
        series_of(table, column, periods)[net.node_rows[nodes]][:, np.arange(net.periods) % periods]
        for column, nodes in (
            ("outlet_c", net.plants),
            ("flow_kg_s", net.plants),
            ("load_flow_kg_s", net.loads),
        )
    )
    total = net.total(net.plants, flow)[net.part[net.plants]]
    if not (np.isfinite(outlet).all() and (total > 0).all()):
        return None
    # A plant that is shut or charging has no supply temperature to go by.
    usual = net.total(net.plants, outlet * flow.clip(0)) / net.total(net.plants, flow.clip(0))
    outlet = np.where(flow > 0, outlet, usual[net.part[net.plants]])
    return SetPoints(outlet, flow / total, np.nan_to_num(load_flow))


def _coldest(network: SetPointNetwork) -> Floats:
    """By network: about the coldest level at which loads are warm and flows within their limits."""
    net, loads = network, network.substations
    cooling = loads.demand / (net.c * loads.flow_max.clip(1e-9))
    open_valves = net.extreme(
        np.maximum, net.loads, (cooling + loads.intercept) / (1 - loads.slope)
    )
    return np.maximum(net.needed_supply, open_valves) + _HEADROOM


def _level(network: SetPointNetwork, level: Floats, share: Floats) -> SetPoints:
    net, loads = network, network.substations
    outlet = level[net.part[net.plants], None] + np.zeros(net.periods)
    sent = outlet.clip(net.plant_column("supply_min_c"), net.plant_column("supply_max_c"))
    supply = net.total(net.plants, sent * share)[net.part[net.loads]]
    return SetPoints(outlet, share, loads.flow(supply))
