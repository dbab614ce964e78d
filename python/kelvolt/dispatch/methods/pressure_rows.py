"""The pressure law in loops, and pump power, for a solver that takes any smooth function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kelvolt.arrays import Floats, Ints
from kelvolt.dispatch.methods.full_network import BilinearNetwork
from kelvolt.heat import PA_PER_BAR
from kelvolt.power import PowerModel


@dataclass(frozen=True)
class Pressures:
    """``derived`` lists the columns that are functions of others: drops in bar, then pump power."""

    derived: Ints
    flow: Ints
    friction: Floats  # the constants of cpp/heat/hydraulics/friction.hpp, for each of ``flow``
    pump_flow: Ints
    pump_head: Ints
    pump_factor: Floats

    def values(self, casadi: Any, x: Any) -> Any:
        """The derived columns, given CasADi's symbols for all."""
        if not len(self.derived):
            return casadi.SX(0, 1)
        drops = pressure_drop(casadi, x[self.flow], *self.friction) / PA_PER_BAR
        if not len(self.pump_flow):
            return drops
        return casadi.vertcat(drops, x[self.pump_flow] * x[self.pump_head] * self.pump_factor)


def pressure_drop(casadi: Any, flow: Any, scale: Floats, reynolds: Floats, rough: Floats) -> Any:
    """The law of cpp/heat/hydraulics/friction.hpp, in symbols, for flows that are not negative."""
    re, two_log = casadi.fmax(flow * reynolds, 2000), 2 / np.log(10)
    guess = -two_log * casadi.log(5 * 2.51 / re + rough)
    total = 2.51 * guess / re + rough
    root = guess - (guess + two_log * casadi.log(total)) / (1 + two_log * 2.51 / (re * total))
    u = casadi.fmin((re - 2000) / 1000, 1)
    return flow * scale * (64 + u * u * (3 - 2 * u) * (re / root**2 - 64))


def add_pressures(model: PowerModel, full: BilinearNetwork) -> Pressures:
    net, lp, none = full.network, model.lp, np.empty(0, int)
    if not (net.pressure_law or net.pumped.any()):
        return Pressures(none, none, np.empty((3, 0)), none, none, np.empty(0))
    drop = lp.add_columns("pressure drop", (net.pipes, net.periods), -np.inf)
    if net.pressure_law:
        # With constant flows, every period would repeat the same row.
        held = drop[:, :1] if net.options.flow == "constant" else drop
        law = sparse.kron(net.forest.loops, sparse.eye(held.shape[1])).tocoo()
        entries = (law.data, (law.row, held.ravel()[law.col]))
        lp.add_matrix("loop", sparse.csr_array(entries, (law.shape[0], lp.columns)), 0, 0)

    sources = net.sources[net.pumped]
    most = np.where(
        net.supplying[net.pumped], net.column("pump_head_max_bar")[sources, None], np.inf
    )
    # The slight cost picks the least head even while power is free.
    head = lp.add_columns("pump head", most.shape, 0, most, cost=1e-4)
    pumped = np.isin(net.system, net.system[sources])[:, None]
    least = np.full((net.nodes, 1), -np.inf)
    least[net.loads, 0] = net.column("pressure_difference_min_bar")[net.loads]
    low, high = (np.where(pumped, end, 0) for end in (least, np.inf))
    difference = lp.add_columns("pressure difference", (net.nodes, net.periods), low, high)
    pipes = net.forest.pipes[net.forest.pipes >= 0]
    pipes = pipes[pumped[net.head[pipes], 0]]
    terms = [(1, difference[net.head[pipes]]), (-1, difference[net.tail[pipes]]), (2, drop[pipes])]
    lp.add_rows("pressure", (len(pipes), net.periods), terms, 0, 0)
    lp.add_rows("pump head", head.shape, [(1, head), (-1, difference[sources])], lower=0)

    efficiency = net.column("pump_efficiency")[sources]
    factor = PA_PER_BAR / (1e6 * net.case.water.density_kg_per_m3 * efficiency)
    return Pressures(
        derived=np.r_[drop, model.pump[net.plants[net.pumped]]].ravel(),
        flow=full.at["flow"].ravel(),
        friction=net.hydraulics.kernel.friction().repeat(net.periods, axis=1),
        pump_flow=full.at["source_flow"][net.pumped].ravel(),
        pump_head=head.ravel(),
        pump_factor=factor.repeat(net.periods),
    )
