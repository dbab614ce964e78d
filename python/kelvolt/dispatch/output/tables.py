"""The heat side of a result, as tables. Pipe flows are positive from from_node to to_node."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipework import Pipework
from kelvolt.heat.replay import OperatingPoint, Replay, pumping


def by_period(key: str, ids: pd.Series, **series: Floats) -> pd.DataFrame:
    """A row for each period and component, from series shaped (component, period)."""
    periods = next(iter(series.values())).shape[1]
    index = {
        "period": np.repeat(np.arange(1, periods + 1), len(ids)),
        key: ids.array.take(np.tile(np.arange(len(ids)), periods)),
    }
    return pd.DataFrame(index | {name: values.T.ravel() for name, values in series.items()})


def series_of(table: pd.DataFrame, column: str, periods: int) -> Floats:
    """The reverse of ``by_period``, for one column."""
    return table[column].to_numpy(float).reshape(periods, -1).T


def heat_tables(
    network: Pipework, operation: OperatingPoint | None, made: Floats, prices: Floats
) -> dict[str, pd.DataFrame]:
    """``made`` and ``prices`` are by source of the case. Without pipes there is no operation."""
    net, case = network, network.case
    names = ("flow_kg_s", "supply_c", "return_c", "outlet_c", "load_flow_kg_s", "load_outlet_c")
    nodes = {name: np.full((net.nodes, net.periods), np.nan) for name in names}
    served = net.node_demand.copy()
    served[net.unpiped] = net.at_nodes(case.sources, made)[net.unpiped]
    head, pump = np.zeros((2, *made.shape))
    flow: Floats = np.zeros((net.pipes, net.periods))
    segments: Floats = np.zeros((2, net.pipes, net.options.segments, net.periods))
    if operation and isinstance(net, HeatNetwork):
        values = Replay(net, operation)(operation.outlet, segments=True)
        piped = np.setdiff1d(np.arange(net.nodes), net.unpiped)
        nodes["supply_c"][piped], nodes["return_c"][piped] = (
            values["supply"][piped],
            values["return"][piped],
        )
        nodes["flow_kg_s"][piped] = 0
        outlet = np.where(net.drawing, values["load_outlet"], values["supply"][net.loads])
        for prefix in ("", "load_"):
            nodes[f"{prefix}flow_kg_s"][net.loads] = operation.load_flow
            nodes[f"{prefix}outlet_c"][net.loads] = outlet
        nodes["flow_kg_s"][net.sources] = operation.source_flow
        nodes["outlet_c"][net.sources] = operation.outlet
        served[net.loads], flow, segments = (
            operation.demand,
            operation.flow,
            values["segments"][:, :, 1:],
        )
        head[net.plants], pump[net.plants] = pumping(net, operation)

    mean = segments.mean(2).sum(0)
    surplus, lost = made.sum(0) - served.sum(0), net.loss @ (mean - 2 * case.ambient)
    losses, held = net.pipe_model.account(surplus, lost, net.stores_heat @ mean, case.step_hours)
    shed = (net.node_demand - served).clip(0) * (net.options.shed_heat_cost is not None)
    state = net.along_flow(segments[..., -1])
    count = net.options.segments
    return {
        "pipes": by_period("pipe", case.pipes["pipe"], flow_kg_s=flow * net.sign[:, None] + 0.0),
        "heat_nodes": by_period("node", net.table["node"], **nodes, shed_mw=shed),
        "heat_sources": by_period(
            "node",
            net.table["node"].iloc[case.sources],
            heat_mw=made,
            price_per_mwh=prices,
            pump_mw=pump,
            pump_head_bar=head / PA_PER_BAR,
        ),
        "heat_balance": pd.DataFrame(
            {
                "period": np.arange(1, net.periods + 1),
                "made_mw": made.sum(0),
                "demand_mw": net.node_demand.sum(0),
                "shed_mw": shed.sum(0),
                "losses_mw": losses,
                "to_pipes_mw": surplus - losses,
                "stored_mwh": held,
            }
        ),
        "pipe_state": pd.DataFrame(
            {
                "pipe": case.pipes["pipe"].array.repeat(count),
                "segment": np.tile(np.arange(1, count + 1), net.pipes),
                "supply_c": state[0].ravel(),
                "return_c": state[1].ravel(),
            }
        ),
    }


def read_operation(network: Pipework, tables: Mapping[str, pd.DataFrame]) -> OperatingPoint:
    """The reverse of ``heat_tables``. The tables may cover another number of periods."""
    net, periods = network, len(tables["heat_nodes"]) // network.nodes

    def read(table: str, column: str) -> Floats:
        return series_of(tables[table], column, periods)[:, np.arange(net.periods) % periods]

    return OperatingPoint(
        flow=read("pipes", "flow_kg_s") * net.sign[:, None],
        source_flow=read("heat_nodes", "flow_kg_s")[net.sources],
        load_flow=read("heat_nodes", "load_flow_kg_s")[net.loads],
        outlet=read("heat_nodes", "outlet_c")[net.sources],
        demand=net.demand - read("heat_nodes", "shed_mw")[net.loads],
    )
