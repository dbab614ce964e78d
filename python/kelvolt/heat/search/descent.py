"""The compiled search over flows and outlet temperatures, with its limits and their weights.

cpp/heat/search/search.hpp states the objective.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipework import Box
from kelvolt.heat.replay import OperatingPoint, excess, temperature_limits
from kelvolt.heat.search.controls import TYPICAL_DROP, Controls

# The search aims this far inside the limits, so that what it leaves unconverged is still feasible.
MARGIN_K = 0.005
_MARGIN_FLOW = 1e-4  # as a share of the typical flow


class NetworkSearch:
    """``stiffness`` weighs a temperature limit, in money per hour, K, and MW of water flowing."""

    def __init__(
        self,
        network: HeatNetwork,
        box: Box,
        stiffness: float,
        start: OperatingPoint | None = None,
        margin: float = MARGIN_K,
        threads: int = 1,
        lanes: int = 8,
    ) -> None:
        self.network, self._stiffness, options = network, stiffness, network.options
        controls = self._controls = Controls(network, network.sizes(box))
        start = _sizes(start) if start else controls.first_guess()
        low, high = controls.bounds(start, _inside(network.outlet_limits, np.array([margin])))

        self._lower, self._mixing = low, False

        def compile_with(limits: dict[str, tuple[Floats, ...]]) -> _core.HeatSearch:
            kernel = _core.HeatSearch(
                network.kernel,
                lower=low,
                upper=high,
                open=controls.open,
                tied=controls.tied,
                system=network.system,
                shed_price=options.shed_heat_cost,
                counted_store=network.counted_store / options.segments,
                pressure=self._pressure_data(),
                limits=limits,
                threads=threads,
                lanes=lanes,
            )
            kernel.controls = controls.of(start)
            kernel.descend(0, 0.0)
            return kernel

        self.limits = self._all_limits()
        # The weights go by the typical flows, and a first evaluation gives those.
        self.kernel = compile_with(
            {name: (*x, *np.ones((2, x.shape[1]))) for name, x in self.limits.items()}
        )
        self._weights, self._margins = self._scales(margin)
        self.kernel = compile_with({name: self._aimed(name) for name in self.limits})

    def operation(self) -> OperatingPoint:
        net, now = self.network, self._now()
        source_flow = np.where(net.charging, -now.source_flow, now.source_flow)
        return replace(now, flow=net.direction * now.flow, source_flow=source_flow)

    def _now(self) -> OperatingPoint:
        """As the kernel holds it, with the size of each flow."""
        get, outlet = self.kernel.quantity, self.kernel.controls[self._controls.outlets]
        return OperatingPoint(
            get("flow"), get("source_flow"), get("load_flow"), outlet, get("demand")
        )

    def violations(self) -> dict[str, Floats]:
        """By kind of limit: how far each value lies outside the true limits."""
        return {
            name: excess(self.kernel.quantity(name), ends) for name, ends in self.limits.items()
        }

    def worst_violation(self) -> float:
        """The largest violation, as a multiple of its margin."""
        scaled = (
            violation / self._margins[name][:, None]
            for name, violation in self.violations().items()
        )
        return max(violation.max(initial=0.0) for violation in scaled)

    def open_inlets(self, extent: float) -> None:
        """Keep the streams at every merge mixed: fully for an extent of 1, and not for 0."""
        controls, lower = self._controls, self._lower.copy()
        if extent > 0:
            lower[controls.weights] = controls.least_weights(
                self.kernel.controls, self._now(), extent
            )
        self.kernel.set_lower(lower)
        self._mixing = extent > 0

    def precondition(self, rho: Floats, growth: float) -> None:
        """``growth`` is that of the limits' weights since the start."""
        net, looped = self.network, np.zeros(self.network.pipes)
        if net.pressure_law:
            looped = growth * abs(net.forest.loops).T @ self._weights["imbalance"]
        now, heat = self._now(), self.kernel.quantity("heat")
        stiffness = growth * self._stiffness
        if not self._mixing:
            self.kernel.controls = self._controls.normalised(self.kernel.controls)
        self.kernel.precondition(self._controls.curvature(now, heat, rho, stiffness, looped))

    def _all_limits(self) -> Box:
        net = self.network
        loops = net.forest.loops.shape[0] if net.pressure_law else 0
        sizes = net.sizes(net.limits)
        limits = temperature_limits(net) | {k: sizes[k] for k in ("flow", "source_flow")}
        limits["imbalance"] = np.zeros((2, loops, net.periods))
        most = np.where(net.pumped, net.column("pump_head_max_bar")[net.sources], np.inf)
        most = np.where(net.supplying, PA_PER_BAR * most[:, None], np.inf)
        limits["head"] = np.array([np.full_like(most, -np.inf), most])
        return limits

    def _scales(self, margin: float) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The weight and the margin of each row of limits."""
        net, now = self.network, self._now()
        flow, source, load = (
            series.mean(1) + 1e-6 * now.source_flow.mean() + 1e-12
            for series in (now.flow, now.source_flow, now.load_flow)
        )
        turned = (now.flow * (net.direction < 0)).mean(1)
        node = net.at_nodes(np.r_[net.head, net.sources, net.tail], np.r_[flow, source, turned])
        node += 1e-12
        per_kelvin = self._stiffness * net.c
        per_share = per_kelvin * TYPICAL_DROP**2
        total = net.by_system(net.sources, source)[net.system[net.sources]]
        weights = {
            "supply": per_kelvin * node,
            "return": per_kelvin * node,
            "load_outlet": per_kelvin * load,
            "flow": per_share / flow,
            "source_flow": per_share / source,
            "imbalance": np.empty(0),
            "head": per_share * total / self.limits["head"][1].min(1).clip(1e4, 1e7) ** 2 / 4,
        }
        if net.limits_segments:
            count = net.options.segments
            weights["water"] = np.tile(per_kelvin * flow / count, 2).repeat(count)
        margins = {name: np.full(len(weight), margin) for name, weight in weights.items()}
        margins |= {"flow": _MARGIN_FLOW * flow, "source_flow": _MARGIN_FLOW * source}
        margins["head"] = np.full(len(source), 100.0)
        if net.pressure_law:
            loops = abs(net.forest.loops)
            mean_flow = loops @ flow / loops.sum(1)
            weights["imbalance"] = 0.05 * per_share * mean_flow
            margins["imbalance"] = np.full(loops.shape[0], 1e-4)
        if not net.cyclic:
            held = net.by_system(net.head, 2 * net.stores_heat) + 1e-12
            through = net.by_system(net.sources, source) + 1e-12
            weights |= {
                "last": np.tile(per_kelvin * flow / net.options.segments, 2),
                "stored": 4 * per_kelvin * through / held**2,
            }
            margins |= {"last": np.full(2 * net.pipes, margin), "stored": MARGIN_K * held}
        return weights, margins

    def _aimed(self, name: str) -> tuple[Floats, ...]:
        ends, margin = self.limits[name], self._margins[name]
        low, high = _inside(ends, margin)
        if name in ("flow", "source_flow"):
            # Flows are never negative, but in a loop the exact flows must keep their direction.
            held = name == "flow" and self.network.pressure_law
            looped = abs(self.network.forest.loops).sum(0)[:, None] > 0 if held else False
            least = np.where(looped & (ends[1] > 0), 10 * margin[:, None], -np.inf)
            low = np.where(ends[0] > 0, low, least)
            high = np.where(ends[1] > 0, high, np.inf)
        return low, high, self._weights[name], margin

    def _pressure_data(self) -> dict[str, Any]:
        net, water = self.network, self.network.case.water
        loops = net.forest.loops if net.pressure_law else net.forest.loops[:0]
        efficiency = net.column("pump_efficiency")[net.sources]
        return {
            "pipes": net.case.pipes[["length_m", "diameter_m", "roughness_m"]].to_numpy(float),
            "density": water.density_kg_per_m3,
            "viscosity": water.viscosity_pa_s,
            "loop_start": loops.indptr,
            "loop_pipe": loops.indices,
            "loop_sign": loops.data,
            "forest_node": net.forest.nodes,
            "forest_pipe": net.forest.pipes,
            "least_difference": PA_PER_BAR * net.column("pressure_difference_min_bar")[net.loads],
            "pump_factor": np.nan_to_num(1e-6 / (water.density_kg_per_m3 * efficiency)),
        }


def _sizes(operation: OperatingPoint) -> OperatingPoint:
    flow, source_flow = np.abs(operation.flow), np.abs(operation.source_flow)
    return replace(operation, flow=flow, source_flow=source_flow)


def _inside(ends: Floats, margin: Floats) -> Floats:
    """Limits drawn in by a margin for each row, but never past each other."""
    inset = np.minimum(margin[:, None], (ends[1] - ends[0]) / 2)
    return np.array([ends[0] + inset, ends[1] - inset])
