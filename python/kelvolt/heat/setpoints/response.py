"""What a network asks of its plants and how near it comes to its limits, by the set-points."""

from dataclasses import dataclass

import numpy as np

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.heat.setpoints.controls import Controls
from kelvolt.heat.setpoints.limits import Limits
from kelvolt.heat.setpoints.network import SetPoints
from kelvolt.heat.setpoints.plug_flow import PlugFlow

# Valves on very leaky pipes hunt, and slopes then grow without end. A solver takes none steeper.
_STEEPEST = 1e9


@dataclass(frozen=True)
class Reading:
    """``heat`` and ``pump`` are in MW by plant and period.

    ``excess`` is (window, limit) and ``worst`` (window, kind of limit). Under a load margin, the
    windows of the higher and of the lower load follow those of the forecast.
    """

    x: Floats
    points: SetPoints
    heat: Floats
    pump: Floats
    excess: Floats
    worst: Floats
    measured: list[Floats]


@dataclass(frozen=True)
class Slopes:
    """Derivatives by ``Controls.moving``: of a reading's heat, pump and ``excess.flat[cells]``."""

    heat: Floats
    pump: Floats
    cells: Ints
    excess: Floats


class Response:
    """Values come from steps of at most ``seconds``, and derivatives from ``slope_seconds``."""

    def __init__(
        self, controls: Controls, seconds: float, slope_seconds: float, margin: float, threads: int
    ) -> None:
        net = self.network = controls.network
        self.controls, self._threads = controls, threads
        beyond = len(controls.when) - net.periods
        loads = [1.0, 1 + margin, 1 - margin] if margin else [1.0]
        self._values = self._slopes = [PlugFlow(net, seconds, load, beyond) for load in loads]
        if slope_seconds != seconds:
            self._slopes = [PlugFlow(net, slope_seconds, load, beyond) for load in loads]
        self._gauges = self._values[0].gauges
        self.limits = Limits(net, self._gauges, controls.when, not controls.follows_curve)
        self.loads = loads
        self.windows = len(controls.when) * net.windows  # for each load
        # By window: whether it lies within the horizon.
        self.inside = np.tile(np.arange(self.windows) < net.periods * net.windows, len(loads))
        efficiency = net.column("pump_efficiency")[net.plants]
        self._mw = np.nan_to_num(1e-6 / (net.case.water.density_kg_per_m3 * efficiency))

    def at(self, x: Floats) -> Reading:
        points, limits = self.controls.set_points(x), self.limits
        measured = [water.run(points) for water in self._values]
        excess = np.vstack([limits.excess(m, points, m is measured[0]) for m in measured])
        heat, flow, head = self._at_plants(measured[0])
        pump = self._mw * flow.clip(0) * head.clip(0)
        means = self._by_period(heat), self._by_period(pump)
        return Reading(x, points, *means, excess, limits.worst(excess), measured)

    def slopes(self, reading: Reading, wanted: Bools) -> Slopes:
        """``wanted`` marks the cells of the reading's excess to differentiate."""
        net, width = self.network, self._values[0].width
        cells = np.flatnonzero(wanted)
        window, limit = np.divmod(cells, wanted.shape[1])
        load, window = np.divmod(window, self.windows)
        names = ("heat", "plant_flow", "head") if net.pumped.any() else ("heat",)
        starts = width * np.arange(net.periods * net.windows)[:, None]
        at_plants = np.array([starts + self._gauges[name] for name in names])
        excess = []
        for number, water in enumerate(self._slopes):
            own = load == number
            gauged = window[own] * width + self.limits.gauge[limit[own]]
            rows = np.union1d(gauged, at_plants if number == 0 else gauged)
            days = self._values[number].memory_days
            found = water.jacobian(
                reading.points, self.controls.directions, rows, days, self._threads
            )
            found = np.fmin(np.fmax(found, -_STEEPEST, out=found), _STEEPEST, out=found)
            factors = self.limits.factors(reading.measured[number], window[own], limit[own])
            excess.append(
                found[np.searchsorted(rows, gauged)] * factors[:, None].astype(np.float32)
            )
            if number == 0:
                heat, *pumping = found[np.searchsorted(rows, at_plants)]
        pump = np.zeros_like(heat)
        if pumping:
            _, flow, head = (v[:, :, None] for v in self._at_plants(reading.measured[0]))
            rise = head * pumping[0] + flow * pumping[1]
            pump = self._mw[:, None] * rise * ((flow >= 0) & (head > 0))
        return Slopes(self._by_period(heat), self._by_period(pump), cells, np.vstack(excess))

    def stored(self, reading: Reading) -> float:
        """The MWh in the pipes at the end of a run from a state; 0 on a cyclic day."""
        return float(reading.measured[0][:, self._gauges["stored"]].sum())

    def _at_plants(self, measured: Floats) -> list[Floats]:
        """Heat, flow and head, by window of the horizon and plant."""
        inside = measured[: self.network.periods * self.network.windows]
        return [inside[:, self._gauges[name]] for name in ("heat", "plant_flow", "head")]

    def _by_period(self, values: Floats) -> Floats:
        """Means, with the plants first."""
        shape = (self.network.periods, self.network.windows, *values.shape[1:])
        return values.reshape(shape).mean(1, dtype=float).swapaxes(0, 1)
