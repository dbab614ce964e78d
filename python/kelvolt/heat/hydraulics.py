"""Flows, pressures and pump power on any mesh of pipes.

Only the supply side is solved. The return side mirrors it, so the pressure difference between the
two falls by twice the supply side's drop on the way from a plant to a load.
"""

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.case import Case
from kelvolt.heat import PA_PER_BAR


class Hydraulics:
    """The pipes of a case under Darcy-Weisbach friction. Series are (component, period).

    ``network`` numbers each node's separate network, and ``loops`` counts the independent loops.
    """

    def __init__(self, case: Case) -> None:
        pipes, self._case = case.pipes, case
        self.from_node: Ints = case.index_of("heat_nodes", pipes["from_node"])
        self.to_node: Ints = case.index_of("heat_nodes", pipes["to_node"])
        self.kernel = _core.Hydraulics(
            len(case.heat_nodes),
            self.from_node,
            self.to_node,
            pipes["length_m"].to_numpy(float),
            pipes["diameter_m"].to_numpy(float),
            pipes["roughness_m"].to_numpy(float),
            case.water.density_kg_per_m3,
            case.water.viscosity_pa_s,
        )
        self.network: Ints = self.kernel.network()
        self.loops: int = self.kernel.loops()

    def solve(self, injection: Floats) -> tuple[Floats, Floats]:
        """Pipe flows, positive from from_node to to_node, and supply pressures in Pa.

        ``injection`` is in kg/s, positive at plants. The first node of each network has pressure
        0, and takes up whatever that network's injections leave unbalanced.
        """
        flows, pressure = self.kernel.solve(np.transpose(injection))
        return flows.T, pressure.T

    def pressure_drop(self, flows: Floats) -> Floats:
        """The fall in supply pressure from from_node to to_node, in Pa."""
        return self.kernel.drops(flows)[0]

    def drop_slope(self, flows: Floats) -> Floats:
        """The derivative of ``pressure_drop`` by the flow; always positive."""
        return self.kernel.drops(flows)[1]

    def pressure_difference(self, pressure: Floats, loads: Bools | None = None) -> Floats:
        """Supply less return pressure at every node, in Pa, with the pumps at their least head.

        That head leaves each of ``loads``, by default the nodes with a load_mw, its
        pressure_difference_min_bar. At a plant the difference is the pump's head.
        """
        nodes = self._case.heat_nodes
        if loads is None:
            loads = nodes["load_mw"].to_numpy(float) > 0
        least = PA_PER_BAR * nodes["pressure_difference_min_bar"].to_numpy(float)
        at_root = np.full(pressure.shape, -np.inf)
        np.maximum.at(at_root, self.network[loads], least[loads, None] - 2 * pressure[loads])
        at_root[np.isneginf(at_root)] = 0.0
        return at_root[self.network] + 2 * pressure

    def pump_power(self, plant_flows: Floats, head: Floats) -> Floats:
        """Electric power in MW from each source's flow and head; 0 where there is no pump data."""
        efficiency = self._case.heat_nodes["pump_efficiency"].to_numpy(float)[self._case.sources]
        hydraulic = plant_flows * np.maximum(head, 0.0) / self._case.water.density_kg_per_m3 / 1e6
        return np.nan_to_num(hydraulic / efficiency[:, None])
