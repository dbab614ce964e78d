"""What the water does under given set-points, and its derivatives by them."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats, Ints
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.setpoints.network import SetPointNetwork, SetPoints

# A cyclic day is repeated until its water comes back to within this, in K on average.
_CYCLE_TOLERANCE = 2e-3
# But no longer than so many days, within these counts of passes.
_SETTLING_DAYS, _PASSES = 12, (4, 100)
# Past the end, loads are taken to be this many times those of the first or the last periods.
_NEXT_LOAD = 1.1
# Derivatives follow a set-point for no more days than this, nor more cycles of a short horizon.
_MOST_DAYS, _MOST_CYCLES = 3, 24
# Nor once a unit of it moves no pipe's mean temperature by this many K.
_FORGOTTEN = 1e-3
# Derivatives by the share of a shut plant are taken at this one, as still water has none.
_TRICKLE = 1e-7
# In longer steps, in s, a valve follows the trend of its supply, or it would lag too far.
_ANTICIPATING_STEP = 100.0


@dataclass(frozen=True)
class Directions:
    """By period and input of the simulator: the direction that moves it or -1, and by how much.

    The inputs are the plants' outlets, then their shares, then the loads' flows.
    """

    index: Ints
    gain: Floats
    count: int


class PlugFlow:
    """One simulator. Its measurements are (window, gauge); ``gauges`` names their columns.

    It runs in steps of at most ``seconds``, with every demand times ``load``. A run from a state
    goes on for ``beyond`` periods past the end, under a higher load. A cyclic day starts from
    where the last run left the water.
    """

    def __init__(
        self, network: SetPointNetwork, seconds: float, load: float = 1.0, beyond: int = 0
    ) -> None:
        net, loads = network, network.substations
        self.network = network
        period_seconds = 3600 * net.case.step_hours
        steps = max(1, math.ceil(period_seconds / net.windows / seconds - 1e-9))
        self.seconds = period_seconds / net.windows / steps
        when = np.arange(net.periods + beyond) % net.periods
        demand = loads.demand[:, when]
        demand[:, net.periods :] = _NEXT_LOAD * np.maximum(
            demand[:, net.periods :], loads.demand[:, -1:]
        )
        rate = 1 / (net.c * net.mass).clip(1e-300)
        supply = net.typical_supply
        pipes = (net.mass, net.loss * rate, net.coupling * rate, net.typical_flow, net.storing)
        sizes = map(net.pipe_column, ("length_m", "diameter_m", "roughness_m"))
        pressure = PA_PER_BAR * net.column("pressure_difference_min_bar")[net.loads]
        self._kernel = _core.SetPointSimulator(
            ends=net.ends.T,
            pipes=np.column_stack([*pipes, *sizes]),
            branches=net.branches,
            network=net.part,
            plants=net.plants,
            load_nodes=net.loads,
            loads=np.column_stack([loads.slope, loads.flow_min, pressure, loads.steered]),
            ambient=net.ambient[when],
            demand=load * demand.T,
            law=loads.intercept.T[when],
            charging=net.charging_return.T[when],
            heat_capacity=net.c,
            density=net.case.water.density_kg_per_m3,
            viscosity=net.case.water.viscosity_pa_s,
            period_seconds=period_seconds,
            windows=net.windows,
            closing_period=-1 if net.cyclic else net.periods - 1,
            pumped=bool(net.pumped.any()),
            steps_per_window=steps,
            anticipates=self.seconds > _ANTICIPATING_STEP,
        )
        starts = self._kernel.gauge_starts()
        self.gauges: dict[str, Ints] = {
            name: np.arange(a, b) for (name, a), (_, b) in pairwise(starts)
        }
        self.width = starts[-1][1]
        start = net.start
        if start is None:
            returned = net.charging_return.mean(1)[net.roots]
            start = np.array([supply, returned])[:, net.part[net.ends[0]], None]
        self._kernel.fill(start)
        self._passes, self._days = 0, net.periods * net.case.step_hours / 24
        self._settled: SetPoints | None = None

    def run(self, points: SetPoints, tolerance: float = _CYCLE_TOLERANCE) -> Floats:
        if not self.network.cyclic:
            return self._kernel.run(_settings(points))
        most = int(np.clip(_SETTLING_DAYS / self._days, *_PASSES))
        measured, self._passes = self._kernel.cycle(_settings(points), tolerance, most)
        self._settled = points
        return measured

    @property
    def memory_days(self) -> int:
        """For how many days the water remembered the set-points before the last run's."""
        return int(np.clip((self._passes - 1) * self._days // 2, 1, _MOST_DAYS))

    def jacobian(
        self,
        points: SetPoints,
        directions: Directions,
        rows: Ints,
        days: int = 1,
        threads: int = 1,
        forgotten: float = _FORGOTTEN,
    ) -> Floats:
        """The derivatives of ``run(points).flat[rows]``, shaped (row, direction). Rows must rise.

        On a cyclic day a set-point also acts on up to so many later ``days``.
        """
        net = self.network
        if net.cyclic and self._settled is not points:
            self._kernel.cycle(_settings(points), np.inf, 1)
        share = np.where(points.share == 0, _TRICKLE, points.share)
        share /= net.total(net.plants, share)[net.part[net.plants]]
        settings = _settings(SetPoints(points.outlet, share, points.load_flow))
        beyond = math.ceil(min(days / self._days, _MOST_CYCLES) * net.periods - 1e-9) * net.cyclic
        return self._kernel.jacobian(
            settings,
            directions.index,
            directions.gain,
            directions.count,
            rows,
            beyond,
            forgotten,
            threads,
        )


def _settings(points: SetPoints) -> Floats:
    return np.vstack([points.outlet, points.share, points.load_flow]).T
