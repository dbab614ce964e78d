"""The balance of heat in each network.

Plug flow keeps energy, so in each network  heat made = demand + losses + the rise in stored heat.

The stored heat is what the pipes would hold with all colder water at its floor, which has a known
range, less a deficit. Mixing cannot add to the deficit, so it grows no faster than water at the
floor loses heat. That covers spurs that stand still and plants that shut. In pipes that are always
flushed it cannot grow at all, if the floor is taken to sag along them.
"""

import numpy as np

from kelvolt.arrays import Bools, Ints
from kelvolt.devices.limits import Limit
from kelvolt.dispatch.bound import NETWORK_HEAT, PLANT_FLOW
from kelvolt.dispatch.methods.setpoints.bound.lift import add_lift_rows
from kelvolt.dispatch.methods.setpoints.bound.rows import BoundRows
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.hydraulics import Hydraulics
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.heat.setpoints.ranges import ALLOWED_FACTOR, ALLOWED_KELVIN, Ranges
from kelvolt.lp import Lp, Term
from kelvolt.power import PowerModel

# Tangents to the greatest loss that a deficit can spare. More would tighten it very little.
_TANGENTS = 8


class EnergyBalance:
    """``limits`` are its rows that a user can change. ``release`` makes all bind no more."""

    def __init__(self, model: PowerModel, network: SetPointNetwork) -> None:
        self.network, self._ranges, self._model = network, Ranges(network), model
        self._rows = BoundRows(model.lp, network)
        ids, parts = network.node_ids[network.plants], network.part[network.plants]
        plants = [", ".join(ids[parts == part]) for part in range(network.count)]
        self.limits = [
            Limit.of(NETWORK_HEAT, rows[None], [plants[part]])
            for part in range(network.count)
            for rows in self._add_balance(part)
        ]
        self.limits.append(Limit.of(PLANT_FLOW, self._limit_plants(), ids))
        add_lift_rows(model, self._ranges, self._rows)

    def release(self, lp: Lp) -> None:
        self._rows.release(lp)

    def _add_balance(self, part: int) -> list[Ints]:
        net, ranges, rate = self.network, self._ranges, 1 / self.network.case.step_hours
        pipes = net.part[net.ends[0]] == part
        capacity, loss = ranges.capacity[pipes], net.loss[pipes]
        floor, span = ranges.floor[:, pipes], (ranges.ceiling - ranges.floor)[:, pipes].sum(0)
        above = below = 0.0
        if net.start is not None:
            excess = net.start[:, pipes] - floor[:, :, None]
            above, below = (capacity @ x.clip(0).mean(2).sum(0) for x in (excess, -excess))
        sag = ranges.sag[:, pipes].sum(0)
        held, before = self._rows.store(
            "heat stored", -capacity @ sag, capacity @ (span + sag), above
        )
        lost = self._rows.series("heat lost", -loss @ sag, loss @ span)
        deficit, spared = self._add_deficit(pipes & ranges.may_sink, below)
        made = self._model.heat[net.sources[net.part[net.plants] == part]]
        needed = net.substations.demand[net.part[net.loads] == part].sum(0)
        needed = needed + loss @ (floor.sum(0)[:, None] - 2 * net.ambient)
        if net.start is not None and self._model.options.operation != "usual":
            self._add_target(part, pipes, [(1, held[-1]), (-1, deficit)])
        terms = [(1, made), (-rate, held), (rate, before), (-1, lost), *spared]
        rows = [self._rows.add("network balance", terms, needed, needed)]
        if not net.tanks[net.part[net.plants] == part].any():
            drawn = net.total(net.loads, ranges.drawn[0])[part]
            lift = ranges.sent[0, part] - ranges.returned[1, part]
            if lift > 0:
                rows.append(self._rows.add("least heat", [(1, made)], net.c * drawn * lift, np.inf))
        return rows

    def _add_deficit(self, pipes: Bools, start: float) -> tuple[Ints, list[Term]]:
        """Its last content, and terms for the heat that it spares the plants in each period."""
        net, ranges, step = self.network, self._ranges, self.network.case.step_hours
        depth = (ranges.floor[:, pipes] - ranges.cold).clip(0).sum(0)
        capacity, loss = ranges.capacity[pipes], net.loss[pipes]
        held, before = self._rows.store("heat deficit", 0, capacity @ depth, start)
        unlost = self._rows.series("loss spared", 0, loss @ depth)
        spared: list[Term] = [(1 / step, held), (-1 / step, before), (1, unlost)]
        exposed = (ranges.floor[:, pipes, None] - net.ambient).clip(0).sum(0)
        slow = ~ranges.flushed[pipes]
        growth = (slow * loss) @ exposed + (slow * net.coupling[pipes]) @ depth
        nothing = np.full(net.periods, -np.inf)
        self._rows.add("deficit", spared, nothing, growth)
        # A deficit spares most where it lies in the pipes that cool fastest.
        rates = loss / capacity.clip(1e-300)
        for rate in np.unique(
            np.quantile(rates, np.linspace(0, 1, _TANGENTS)) if pipes.any() else []
        ):
            most = ((loss - rate * capacity).clip(0) @ depth) + rate * step * growth
            self._rows.add("loss spared", [(1, unlost), (-rate, before)], nothing, most)
        return held[-1], spared

    def _add_target(self, part: int, pipes: Bools, above_floor: list[Term]) -> None:
        """The target counts neither walls nor dead ends, which hold at least cold water."""
        net, ranges = self.network, self._ranges
        counted, capacity = net.storing[pipes], ranges.capacity[pipes]
        fed = np.r_[net.beyond(net.loads, ranges.drawn[0].sum(1)), net.trunk[net.branches :]] > 0
        least = net.target(net.trunk | ~fed)[part] - 2 * ALLOWED_KELVIN * counted.sum()
        # A wall is as warm as its water, so each pipe's counted heat stands for this much at least.
        ratio = float((capacity / counted.clip(1e-300))[counted > 0].min(initial=np.inf))
        if np.isfinite(ratio):
            least = ratio * least + 2 * ranges.cold * (capacity - ratio * counted).sum()
            least -= capacity @ ranges.floor[:, pipes].sum(0)
            self._rows.add("final heat", above_floor, np.array(least), np.inf)

    def _limit_plants(self) -> Ints:
        """A plant gives c q (outlet - return), and its pump takes q head / efficiency."""
        net, ranges, model = self.network, self._ranges, self._model
        part, flow = net.part[net.plants], ranges.sendable
        narrowest = net.plant_column("supply_min_c") - ranges.returned[1, part, None]
        widest = (net.plant_column("supply_max_c") - ranges.returned[0, part, None]).clip(1e-3)
        signed = net.tanks[:, None] | (narrowest < 0)
        least = np.where(signed, -np.inf, net.c * ranges.least_sent * narrowest)
        most = np.maximum(net.c * flow * widest, least)
        rows = self._rows.add("plant flow", [(1, model.heat[net.sources])], least, most)
        if net.pumped.any():
            self._limit_pumps()
        return rows

    def _limit_pumps(self) -> None:
        """Friction along every pipe at once is more than that along any path."""
        net, ranges = self.network, self._ranges
        allowed = ALLOWED_FACTOR * net.pipe_column("flow_max_kg_s")[:, None].clip(max=1e9)
        flows = np.zeros((len(net.case.pipes), net.periods))
        flows[net.pipe_rows] = np.minimum(allowed, ranges.most_drawn[net.part[net.ends[0]]])
        drops = net.total(net.ends[0], Hydraulics(net.case).pressure_drop(flows)[net.pipe_rows])
        wanted = PA_PER_BAR * net.column("pressure_difference_min_bar")[net.loads].max(initial=0)
        allowed = ALLOWED_FACTOR * PA_PER_BAR * net.plant_column("pump_head_max_bar")
        head = np.minimum(2 * drops[net.part[net.plants]] + wanted, allowed)
        per_mw = 1e6 * net.case.water.density_kg_per_m3 * net.plant_column("pump_efficiency")
        most = (ranges.sendable.clip(max=1e12) * head / per_mw)[net.pumped]
        columns = self._model.pump[net.sources[net.pumped]]
        self._model.lp.set_bounds(columns, 0, np.where(most < 1e9, most, np.inf))
