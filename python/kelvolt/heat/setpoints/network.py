"""A case's heat networks in the order that the set-point simulator wants."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.case import Case
from kelvolt.heat.substation import Substations
from kelvolt.schema.varying import by_period

_UNITS = ("chp", "boilers", "heat_pumps")
_ENDS = ("from_node", "to_node")
_TYPICAL_HEADROOM = 30.0  # K, at most
_LINEAR_SOLVES = 4


@dataclass(frozen=True)
class SetPoints:
    """All that an operator sets, by plant or load and period. Only a steered load heeds a flow.

    The shares of a network's flow sum to 1. That of a tank is negative while it charges.
    """

    outlet: Floats
    share: Floats
    load_flow: Floats


class SetPointNetwork:
    """The nodes and pipes that a plant reaches, growing outwards from each network's largest.

    ``node_rows``, ``pipe_rows`` and ``sources`` give the place of each node, pipe and plant in the
    case's ``heat_nodes``, ``pipes`` and ``sources``. All other indices are this network's own. The
    first ``branches`` pipes are a spanning forest, so how a pipe is drawn leaves no trace but
    ``turned``. ``capacity`` is the most heat that each of ``case.sources`` can give by period.
    """

    def __init__(self, case: Case, capacity: Floats) -> None:
        self.case, self.periods = case, case.periods
        # Each look at a case's table copies it.
        self._nodes, self._pipes = (
            {name: cells.to_numpy() for name, cells in table.items()}
            for table in (case.heat_nodes, case.pipes)
        )
        self._profiles, self.ambient = case.profiles, case.ambient
        self.c = case.water.heat_capacity_j_per_kg_k / 1e6
        self.windows = max(1, round(4 * case.step_hours))  # of a period; limits hold for each
        ends = np.array([case.index_of("heat_nodes", self._pipes[end]) for end in _ENDS])
        piped = np.flatnonzero(np.isin(case.sources, ends))
        largest = piped[np.argsort(-capacity[piped].sum(1).clip(max=1e12), kind="stable")]
        self._grow(ends, case.sources[largest])

        place = np.full(len(case.heat_nodes), -1)
        place[self.node_rows] = np.arange(len(self.node_rows))
        self.ends = place[
            np.where(self.turned, ends[::-1, self.pipe_rows], ends[:, self.pipe_rows])
        ]
        self.node_ids = self._nodes["node"][self.node_rows]
        self.pipe_ids = self._pipes["pipe"][self.pipe_rows]
        self.sources = piped[np.argsort(place[case.sources[piped]])]
        self.plants = place[case.sources[self.sources]]
        self.capacity = capacity[self.sources]
        self.loads = np.flatnonzero(self.column("load_mw") > 0)
        self.substations = Substations(case, self.node_rows[self.loads])
        self.count = int(self.part.max()) + 1
        self.roots = np.unique(self.part[self.plants], return_index=True)[1]
        self.pumped = np.isfinite(self.column("pump_efficiency")[self.plants])
        units = np.concatenate([case.index_of("heat_nodes", getattr(case, t).node) for t in _UNITS])
        self.tanks = ~np.isin(self.node_rows[self.plants], units)

        length = self.pipe_column("length_m")
        area = np.pi / 4 * self.pipe_column("diameter_m") ** 2
        self.water = case.water.density_kg_per_m3 * area * length
        self.mass = self.water + self.pipe_column("wall_j_per_m_k") * length / (1e6 * self.c)
        self.loss = self.pipe_column("loss_w_per_m_k") * length / 1e6
        self.coupling = self.pipe_column("coupling_w_per_m_k") * length / 1e6
        self.trunk = self._between(self.plants)
        # MWh/K of one side. Water in a dead end only cools, so nothing can be asked of it.
        self.storing = self.water * self.c / 3600 * self._between(np.r_[self.plants, self.loads])
        self.start, self.owed = self._state()

    @property
    def cyclic(self) -> bool:
        return self.start is None

    def column(self, name: str) -> Floats:
        return self._nodes[name].astype(float)[self.node_rows]

    def pipe_column(self, name: str) -> Floats:
        return self._pipes[name].astype(float)[self.pipe_rows]

    def plant_column(self, name: str) -> Floats:
        """Shaped (plant, period)."""
        cells = self._nodes[name][self.node_rows[self.plants]]
        return by_period(cells, self._profiles)

    def extreme(self, pick: np.ufunc, nodes: Ints, values: Floats) -> Floats:
        """The least or greatest in each network of some rows of values that belong to nodes."""
        found = np.full(self.count, np.inf if pick is np.minimum else -np.inf)
        pick.at(found, self.part[nodes], values if values.ndim == 1 else pick.reduce(values, 1))
        return found

    @cached_property
    def needed_supply(self) -> Floats:
        """By network: the highest supply_min_c of its plants and loads."""
        least = np.r_[self.plant_column("supply_min_c"), self.substations.supply_min]
        return self.extreme(np.maximum, np.r_[self.plants, self.loads], least)

    @cached_property
    def typical_supply(self) -> Floats:
        """By network: a supply temperature between what its loads need and its plants can give."""
        hottest = self.extreme(np.maximum, self.plants, self.plant_column("supply_max_c"))
        coldest = self.needed_supply
        return np.minimum((hottest + coldest) / 2, coldest + _TYPICAL_HEADROOM)

    @cached_property
    def typical_draw(self) -> Floats:
        """By load: its mean flow at that temperature."""
        return self.substations.flow(self.typical_supply[self.part[self.loads], None]).mean(1)

    @cached_property
    def typical_flow(self) -> Floats:
        """By pipe: the size of its flow then, if the plants shared the load by their capacity."""
        able, part = self.capacity.mean(1).clip(1e-9, 1e9), self.part[self.plants]
        share = able / self.total(self.plants, able)[part]
        sent = share * self.total(self.loads, self.typical_draw)[part]
        flow = np.zeros(len(self.pipe_rows))
        flow[: self.branches] = self.beyond(
            np.r_[self.loads, self.plants], np.r_[self.typical_draw, -sent]
        )
        # Round loops it divides by a square law, which a few linear solves approach.
        loops, size = self._loops, np.ones(len(flow))
        resistance = self.pipe_column("length_m").clip(1) / self.pipe_column("diameter_m") ** 5
        for _ in range(_LINEAR_SOLVES if loops.shape[1] else 0):
            weighted = (loops.T * (resistance * size)).tocsr()
            flow -= loops @ linalg.spsolve((weighted @ loops).tocsc(), weighted @ flow)
            size = np.sqrt(size * (np.abs(flow) + 1e-3 * np.abs(flow).max() + 1e-9))
        return np.abs(flow)

    @property
    def looped(self) -> Bools:
        """By pipe: whether it lies on a loop."""
        return np.diff(self._loops.indptr) > 0

    @cached_property
    def _loops(self) -> sparse.csr_array:
        """By pipe and chord: its flow if 1 kg/s circles along the chord and back by branches."""
        chords = self.ends[:, self.branches :]
        each = np.eye(chords.shape[1])
        return sparse.csr_array(np.r_[self.beyond(chords.ravel(), np.r_[each, -each]), each])

    def total(self, nodes: Ints, values: Floats | Bools) -> Floats:
        """Sum rows of ``values``, which belong to ``nodes``, over each separate network."""
        total = np.zeros((self.count, *values.shape[1:]))
        np.add.at(total, self.part[nodes], values)
        return total

    def beyond(self, nodes: Ints, values: Floats) -> Floats:
        """By branch: the sum of ``values``, which belong to ``nodes``, on its far side."""
        held = np.zeros((len(self.node_rows), *values.shape[1:]))
        np.add.at(held, nodes, values)
        for near, far in self.ends[:, : self.branches].T[::-1].tolist():
            held[near] += held[far]
        return held[self.ends[1, : self.branches]]

    @cached_property
    def charging_return(self) -> Floats:
        """By plant and period: what a tank puts into the return side while it charges.

        That is its own ``return_c``, or else the water that its network's loads return.
        """
        loads = self.substations
        weight = loads.demand + 1e-9
        returned = self.total(self.loads, weight * loads.returned(loads.supply_min))
        typical = returned / self.total(self.loads, weight).clip(1e-300)
        own = self.plant_column("return_c")
        chosen = np.where(np.isnan(own), typical[self.part[self.plants]], own)
        return chosen.clip(self.plant_column("return_min_c"), self.plant_column("return_max_c"))

    def target(self, standing: Bools) -> Floats:
        """The MWh that each network must end with, if some pipes stand still throughout.

        Those can only cool, and the others need not make up for it.
        """
        assert self.start is not None
        both = self.start.mean(2).sum(0)
        kept = np.exp(-3600 * self.case.step_hours * self.loss / (self.c * self.mass).clip(1e-300))
        for ambient in self.ambient:
            both = 2 * ambient + kept * (both - 2 * ambient)
        owed = np.where(standing, np.minimum(self.owed, both * self.storing), self.owed)
        return self.total(self.ends[0], owed)

    def _grow(self, ends: Ints, plants: Ints) -> None:
        """Span each network by its least resistant pipes, which keeps its loops well apart."""
        pipes, nodes = self.case.pipes, len(self.case.heat_nodes)
        resistance = pipes["length_m"].to_numpy(float) / pipes["diameter_m"].to_numpy(float) ** 5
        by_rank = np.argsort(resistance, kind="stable")
        low, high = np.sort(ends, axis=0)[:, by_rank]
        rank = np.unique(low * nodes + high, return_index=True)[1]  # the best of parallel pipes
        graph = sparse.csr_matrix((rank + 1.0, (low[rank], high[rank])), (nodes, nodes))
        branches = by_rank[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1]
        joined = tuple(np.sort(ends[:, branches], axis=0))
        forest = sparse.csr_matrix((np.ones(len(branches)), joined), graph.shape)
        part = csgraph.connected_components(forest, directed=False)[1]
        roots = plants[np.sort(np.unique(part[plants], return_index=True)[1])]
        orders = [csgraph.breadth_first_order(forest, root, False, False) for root in roots]
        self.node_rows = np.concatenate(orders).astype(int)
        self.part = np.repeat(np.arange(len(orders)), [len(order) for order in orders])

        place = np.full(nodes, -1)
        place[self.node_rows] = np.arange(len(self.node_rows))
        far = place[ends].max(0)
        branches = branches[far[branches] >= 0]
        chords = np.setdiff1d(np.flatnonzero(far >= 0), branches)
        self.branches = len(branches)
        self.pipe_rows = np.r_[branches[np.argsort(far[branches])], chords]
        self.turned = np.greater(*place[ends[:, self.pipe_rows]])

    def _between(self, nodes: Ints) -> Bools:
        """By pipe: whether it is left when all dead ends without one of ``nodes`` are cut off."""
        kept = np.r_[nodes, self.ends[:, self.branches :].ravel()]
        chords = np.ones(len(self.pipe_rows) - self.branches, bool)
        return np.r_[self.beyond(kept, np.ones(len(kept))) > 0, chords]

    def _state(self) -> tuple[Floats | None, Floats]:
        """The start as (side, pipe, length), and the MWh that each pipe should end with."""
        state = self.case.pipe_state
        if state.empty:
            return None, np.empty(0)
        pipe = self.case.index_of("pipes", state["pipe"])
        given = np.bincount(pipe, minlength=len(self.case.pipes))[pipe]
        count, segment = int(given.max()), state["segment"].to_numpy(float)[:, None]
        # Each given segment spreads over ours by the length that they share, which keeps its heat.
        edges = np.clip(np.arange(count + 1) / count * given[:, None], segment - 1, segment)
        sides = state[["supply_c", "return_c"]].to_numpy(float).T
        start = np.zeros((len(self.case.pipes), 2, count))
        overlap = np.diff(edges) * count / given[:, None]
        np.add.at(start, pipe, sides.T[:, :, None] * overlap[:, None])
        start = start[self.pipe_rows].transpose(1, 0, 2)
        wanted = state["target_c"].to_numpy(float)
        wanted = np.where(np.isnan(wanted), sides.mean(0), wanted)
        both = np.bincount(pipe, 2 * wanted / given, len(self.case.pipes))[self.pipe_rows]
        start = np.where(self.turned[:, None], start[:, :, ::-1], start)
        return start, both * self.storing
