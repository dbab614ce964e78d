"""A draft's heat network as arrays, for the estimates that complete it."""

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.case.checks.topology import components, positions
from kelvolt.case.importers.draft import Draft
from kelvolt.case.model import Water
from kelvolt.case.tables import TABLES

WATER = Water()

_DIAMETER = TABLES["pipes"]["diameter_m"]


class Layout:
    """Pipes at fault are not ``sound``, and are reported with the finished case."""

    def __init__(self, draft: Draft, plants: list[str]) -> None:
        pipes = draft.frames["pipes"]
        self.ids = draft.frames["heat_nodes"]["node"].to_numpy()
        ends = np.array([positions(self.ids, pipes[end]) for end in ("from_node", "to_node")])
        bore = pipes["diameter_m"].to_numpy(float)
        self.sound = (ends >= 0).all(0) & (ends[0] != ends[1])
        self.sound &= pipes["roughness_m"].between(0, bore).to_numpy()
        self.sound &= (_DIAMETER.low <= bore) & (bore <= _DIAMETER.high)
        self.ends = ends[:, self.sound]
        self.area = np.pi / 4 * bore**2
        self.loss_w_per_k = (pipes["loss_w_per_m_k"] * pipes["length_m"]).to_numpy(float)
        self.part = components(len(self.ids), *self.ends)
        sited = [*draft.column("chp", "node"), *draft.column("boilers", "node")]
        self.equipped = np.isin(self.ids, sited)
        self.plant = self.equipped | np.isin(self.ids, plants)
        # A plant's set flow limits it, if another in its network is free to give the rest.
        flows = np.array([np.max(draft.plant_flows.get(node, np.inf)) for node in self.ids])
        free = self.plant & np.isinf(flows)
        self.set_flow = np.where(np.isin(self.part, self.part[free]), flows, np.inf)
        tails, heads = self.ends
        length, roughness = pipes.loc[self.sound, ["length_m", "roughness_m"]].to_numpy(float).T
        water = WATER.density_kg_per_m3, WATER.viscosity_pa_s
        self._hydraulics = _core.Hydraulics(
            len(self.ids), tails, heads, length, bore[self.sound], roughness, *water
        )

    def around(self, values: Floats) -> Floats:
        """For each node, the sum over the pipes that end there."""
        both = np.tile(values[self.sound], 2)
        return np.bincount(self.ends.ravel(), both, len(self.ids)).astype(float)

    def narrowest(self) -> Floats:
        area = np.full(len(self.ids), np.inf)
        np.minimum.at(area, self.ends.ravel(), np.tile(self.area[self.sound], 2))
        return np.where(np.isfinite(area), area, 0)

    def shares(self, demand: Floats, plants: np.ndarray | None = None) -> Floats:
        """Each network's demand, shared among its plants by the cross-section of their pipes."""
        weight = (self.plant if plants is None else plants) * (self.around(self.area) + 1e-9)
        total, weights = (np.bincount(self.part, values)[self.part] for values in (demand, weight))
        return total * weight / np.where(weights > 0, weights, 1)

    def duties(self, demand: Floats, mj_per_kg: float) -> Floats:
        """As ``shares``, but plants with a set flow only add what that carries at this heat."""
        limited = np.isfinite(self.set_flow)
        return np.where(
            limited, self.set_flow * mj_per_kg, self.shares(demand, self.plant & ~limited)
        )

    def flows(self, injection: Floats) -> Floats:
        """In each pipe, for these flows into the nodes."""
        flows = np.zeros(len(self.sound))
        flows[self.sound] = self._hydraulics.solve(injection[None])[0][0]
        return flows
