"""The compiled plug-flow simulator with its orders: its start, and passes through the horizon."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.heat.hydraulics import Hydraulics
from kelvolt.heat.simulation.orders import Orders, scheduled_orders

# A cyclic start repeats the horizon until no such part of a pipe moves a node by this much, in K.
_SEGMENTS, CYCLE_TOLERANCE_K = 16, 0.02
# It ends after this many repeats in any case. With substations, whose short steps cost more, it
# ends after so many hours, though not before a third pass.
_MOST_CYCLES, _MOST_HOURS = 30, 120
_INSTANT_SECONDS = 1e-6
_PIPE_BUILD = ["length_m", "diameter_m", "loss_w_per_m_k", "coupling_w_per_m_k", "wall_j_per_m_k"]


class Trace(NamedTuple):
    """Means by (step, node) and (step, pipe), in the order of cpp/heat/transient/transient.hpp."""

    supply_c: Floats
    return_c: Floats
    load_outlet_c: Floats
    plant_flow: Floats
    load_flow: Floats
    made_w: Floats
    delivered_w: Floats
    pressure_pa: Floats
    pipe_flow: Floats
    loss_w: Floats
    last_pipe_flow: Floats  # not a mean: as the step ends
    stored_j: Floats  # at the start, and at the end of each step


class Water:
    """``report`` is called after each step."""

    def __init__(
        self,
        case: Case,
        hydraulics: Hydraulics,
        orders: Orders,
        report: Callable[[], None] = lambda: None,
    ) -> None:
        self.case, self.ambient, self.report = case, case.ambient.tolist(), report
        self.ends = np.array([hydraulics.from_node, hydraulics.to_node])
        limits = case.heat_nodes[["flow_min_kg_s", "flow_max_kg_s"]].to_numpy(float).T[:, :, None]
        # At a plant that is also a load, the least flow is the plant's.
        limits = limits.copy()
        limits[0, case.sources] = 0.0
        fields = (  # in the order of Setting in cpp/heat/transient/transient.hpp
            orders.supply_c,
            orders.plant_flow_kg_s,
            orders.weight,
            orders.load_flow_kg_s,
            orders.demand_mw * 1e6,
            orders.return_c,
            orders.slope,
            *limits,
        )
        self.settings = np.stack([field.T for field in np.broadcast_arrays(*fields)], axis=-1)
        self.short_steps = not np.isnan(orders.slope).all()
        water = case.water
        fluid = (water.heat_capacity_j_per_kg_k, water.density_kg_per_m3, water.viscosity_pa_s)
        builds = case.pipes[_PIPE_BUILD].to_numpy(float)
        usual: Floats = np.zeros(len(builds))
        if builds[:, 3:].any():
            bare = _core.Transient(hydraulics.kernel, *fluid, 0 * builds, usual, False)
            usual = self._usual_flows(bare)
        self.kernel = _core.Transient(hydraulics.kernel, *fluid, builds, usual, self.short_steps)

    def _usual_flows(self, bare: _core.Transient) -> Floats:
        """Each pipe's flow, weighted by itself, if pipes held no water. Cells are sized by it."""
        flows = []
        for period in np.unique(np.linspace(0, self.case.periods - 1, 25).astype(int)):
            bare.settle(self.settings[period], self.ambient[period])
            flows.append(bare.advance(self.settings[period], self.ambient[period], 1.0)[1][:, 0])
        return np.square(flows).sum(axis=0) / (np.abs(flows).sum(axis=0) + 1e-12)

    def run(self, initial: str | float | None, steps: int) -> tuple[Trace, float]:
        """The horizon in ``steps`` for each period, and by how many K a cyclic start still drifts.

        ``initial`` is as in ``simulate``; None means the case's pipe_state.
        """
        if initial == "cyclic":
            return self._cycle(steps)
        if initial is None:
            state = self.case.pipe_state.sort_values("segment", kind="stable")
            rows = self.case.index_of("pipes", state["pipe"])
            temperatures = state[["supply_c", "return_c"]].to_numpy(float).T
            for pipe, places in state.groupby(rows).indices.items():
                self.kernel.fill(pipe, temperatures[:, places])
            self._set_valves()
        elif initial == "steady":
            self.kernel.settle(self.settings[0], self.ambient[0])
        else:
            for pipe in range(len(self.case.pipes)):
                self.kernel.fill(pipe, np.full((2, 1), float(initial)))
        return self._trace(steps), 0.0

    def state(self, segments: int) -> Floats:
        """Temperatures now, by (side, pipe, segment from from_node); 0 where there is no water."""
        return self.kernel.state(segments)

    def _set_valves(self) -> None:
        """Let each valve feel the water that flows to it, and not that of a cold spur beside it.

        The first instant finds which pipes stand still, and the second how the others mix.
        """
        for _ in range(2):
            self.kernel.advance(self.settings[0], self.ambient[0], _INSTANT_SECONDS)

    def _cycle(self, steps: int) -> tuple[Trace, float]:
        self.kernel.settle(self.settings[-1], self.ambient[-1])
        hours, passes = self.case.periods * self.case.step_hours, _MOST_CYCLES
        if self.short_steps:
            passes = min(max(math.ceil(_MOST_HOURS / hours), 3), 1000)
        for _ in range(passes):
            before = self.state(_SEGMENTS)
            trace = self._trace(steps if self.short_steps else 1)
            change = np.abs(self.state(_SEGMENTS) - before).max((0, 2)) * self._influence(trace)
            if (drift := float(change.max(initial=0))) <= CYCLE_TOLERANCE_K:
                break
        return trace if self.short_steps else self._trace(steps), drift

    def _influence(self, trace: Trace) -> Floats:
        """By pipe: its share of the water at its quieter node. A trickle in a loop has little."""
        flow = np.abs(trace.pipe_flow).mean(0)
        at_node = np.bincount(self.ends.ravel(), np.tile(flow, 2))
        return (2 * flow / at_node[self.ends].min(0).clip(1e-12)).clip(max=1)

    def _trace(self, steps: int) -> Trace:
        """Go through the horizon once."""
        count, seconds = self.case.periods * steps, 3600 * self.case.step_hours / steps
        nodes = np.empty((8, count, self.settings.shape[1]))
        pipes = np.empty((3, count, len(self.case.pipes)))
        stored = np.full(count + 1, self.kernel.stored())
        for step in range(count):
            period = step // steps
            at_node, in_pipe = self.kernel.advance(
                self.settings[period], self.ambient[period], seconds
            )
            nodes[:, step], pipes[:, step] = at_node.T, in_pipe.T
            stored[step + 1] = self.kernel.stored()
            self.report()
        return Trace._make([*nodes, *pipes, stored])


def run_set_points(
    case: Case,
    steps: int,
    segments: int,
    outlet: Floats,
    flow: Floats,
    load_flow: Floats,
    demand: Floats,
) -> tuple[Trace, Floats]:
    """A schedule's horizon, from the case's pipe_state or else cyclic, and the state it ends in."""
    hydraulics = Hydraulics(case)
    orders = scheduled_orders(case, hydraulics.network, outlet, flow, load_flow, demand)
    water = Water(case, hydraulics, orders)
    return water.run("cyclic" if case.pipe_state.empty else None, steps)[0], water.state(segments)
