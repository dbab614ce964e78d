"""The aggregated relaxation, which gives the lower bound: each network as one store of heat.

Summing the equations of all pipes and nodes cancels every product of a flow and a temperature,
whichever way the water runs:

    heat made = demand + losses + the change in stored heat.

The last two are linear in the pipes' mean temperatures, which tightening has bounded. Each pipe
model writes them in a few columns, so the size of the LP does not grow with the network.
"""

import numpy as np

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.devices.limits import Limit, Rule
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.heat.pipework import Box, Pipework
from kelvolt.lp import Lp, Term
from kelvolt.power import PowerModel

_NEED = "needs {amount} more heat in {periods} than its plants can give. Add a boiler or a store"
_SURPLUS = (
    "has {amount} too much heat in {periods} from its plants at their least. Lower their least "
    "output, let a unit stop, or add a store"
)
_NODE_HEAT, NETWORK_HEAT = (
    Rule("Heat balance", "heat", "MW", f"{place} {_NEED}", f"{place} {_SURPLUS}", general=True)
    for place in ("node {id}", "the network fed from node {id}")
)
PLANT_FLOW = Rule(
    "Plant flow",
    "flow",
    "MW",
    "the plant at node {id} gives {amount} too little in {periods} to heat its least flow. "
    "Lower its flow_min_kg_s",
    "the plant at node {id} must give {amount} more in {periods} than its greatest flow carries. "
    "Raise its flow_max_kg_s",
)


def add_unpiped_nodes(model: PowerModel, network: Pipework) -> Limit:
    """A node without pipes gets what its own plant gives."""
    case, price = network.case, network.options.shed_heat_cost
    plants = np.flatnonzero(np.isin(case.sources, network.unpiped))
    demand = network.node_demand[case.sources[plants]]
    terms: list[Term] = [(1, model.heat[plants])]
    if price is not None:
        cost = price * case.step_hours
        terms.append((1, model.lp.add_columns("shed heat", demand.shape, 0, demand, cost)))
    rows = model.lp.add_rows("node heat balance", demand.shape, terms, demand, demand)
    return Limit.of(_NODE_HEAT, rows, network.table["node"].to_numpy()[case.sources[plants]])


def add_heat_led_rule(model: PowerModel, network: Pipework) -> Ints:
    """Rows that keep the pipes from being a store: plants make the demand plus a level loss."""
    net, rows = network, []
    for system in np.unique(net.system[net.sources]):
        demand = net.demand[net.system[net.loads] == system].sum(0)
        loss = model.lp.add_columns("level loss", (), -np.inf)
        terms = [(1, model.heat[net.plants[net.system[net.sources] == system]]), (-1, loss)]
        rows.append(model.lp.add_rows("heat-led", net.periods, terms, demand, demand))
    return np.concatenate(rows)


class AggregatedRelaxation:
    """Adds rows that every schedule obeys. ``release`` makes them bind no more.

    ``box`` is the tightened box of ``network``.
    """

    def __init__(self, model: PowerModel, network: OpenNetwork, box: Box) -> None:
        self._model, self._network, self._box = model, network, box
        lp = model.lp
        first_column = lp.columns
        self._rows: list[Ints] = []
        self.limits: list[Limit] = []
        self._ids = network.table["node"].to_numpy()[network.sources]
        for system in np.unique(network.system[network.tail]):
            inside = network.system == system
            terms, needed = self._exchange(inside)
            pipes = network.pipe_ranges(box, system)
            taken, least = network.pipe_model.relax(pipes, lp, self._add_rows)
            rows = self._add_rows(
                "network heat balance", terms + taken, needed + least, needed + least
            )
            plants = ", ".join(self._ids[inside[network.sources]])
            self.limits.append(Limit.of(NETWORK_HEAT, rows[None], [plants]))
        self._limit_heat()
        if network.pumped.any():
            self._limit_pumps()
        self._columns = np.arange(first_column, lp.columns)

    def _add_rows(self, name: str, terms: list[Term], lower: Floats, upper: Floats) -> Ints:
        shape = np.broadcast_shapes(np.shape(lower), np.shape(upper))
        rows = self._model.lp.add_rows(name, shape, terms, lower, upper)
        self._rows.append(rows.ravel())
        return rows

    def _exchange(self, nodes: Bools) -> tuple[list[Term], Floats]:
        """Terms for the heat made or shed at some nodes, and their demand."""
        net, lp, step = self._network, self._model.lp, self._network.case.step_hours
        terms: list[Term] = [(1, self._model.heat[net.plants[nodes[net.sources]]])]
        needed = net.demand[nodes[net.loads]].sum(0)
        if (price := net.options.shed_heat_cost) is not None:
            terms.append((1, lp.add_columns("shed heat", net.periods, 0, needed, price * step)))
        return terms, needed

    def _limit_heat(self) -> None:
        """A plant gives c q (outlet - return), and a tank that charges c q (supply - outlet)."""
        net, box = self._network, self._box
        low, high = flow = box["source_flow"]
        giving = _product(flow.clip(0), box["outlet"] - box["return"][::-1, net.sources])
        taking = _product(
            flow.clip(max=0), box["supply"][:, net.sources] - box["tank_outlet"][::-1]
        )
        ways = np.array([(high > 0) | (low >= 0), low < 0])
        least = net.c * np.min([giving[0], taking[0]], axis=0, where=ways, initial=np.inf)
        most = net.c * np.max([giving[1], taking[1]], axis=0, where=ways, initial=-np.inf)
        rows = self._add_rows("plant flow", [(1, self._model.heat[net.plants])], least, most)
        self.limits.append(Limit.of(PLANT_FLOW, rows, self._ids))

    def _limit_pumps(self) -> None:
        """A pump takes q head / efficiency."""
        net, box, model = self._network, self._box, self._model
        flow = box["source_flow"].clip(0)
        # Friction along every pipe at once is more than that along any path.
        drops = net.by_system(net.head, net.hydraulics.pressure_drop(np.abs(box["flow"]).max(0)))
        wanted = PA_PER_BAR * net.column("pressure_difference_min_bar")[net.loads]
        # A plant's water runs downhill to some load, unless it may all go to a tank.
        least_head = wanted.min() if len(wanted) and not net.can_charge.any() else 0.0
        most_head = 2 * drops[net.system[net.sources]] + wanted.max(initial=0)
        most_head = np.minimum(
            most_head, PA_PER_BAR * net.column("pump_head_max_bar")[net.sources, None]
        )
        efficiency = net.column("pump_efficiency")[net.sources, None]
        factor = np.nan_to_num(1e-6 / (net.case.water.density_kg_per_m3 * efficiency))
        most = factor * flow[1] * most_head
        least = np.minimum(factor * flow[0] * least_head, most)
        model.lp.set_bounds(model.pump[net.plants], least, np.where(most < 1e9, most, np.inf))

    def release(self, lp: Lp) -> None:
        lp.set_row_bounds(np.concatenate(self._rows), -np.inf, np.inf)
        lp.set_bounds(self._columns, 0, 0)


def _product(first: Floats, second: Floats) -> Floats:
    """The range of the product of two ranges."""
    corners = first[:, None] * second
    return np.array([corners.min((0, 1)), corners.max((0, 1))])
