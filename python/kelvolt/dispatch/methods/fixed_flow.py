"""From an operation of the network to a whole schedule, with the flows held.

With fixed flows the network is linear in the plants' outlet temperatures. So it condenses to a
column for each plant and period, and the few temperature limits that bind.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.replay import OperatingPoint, Replay, excess, pumping, temperature_limits
from kelvolt.lp import Solution
from kelvolt.power import PowerModel
from kelvolt.run import Run

_TOLERANCE = 1e-5  # K
_NEGLIGIBLE = 1e-7  # K or MW for 1 K at an outlet
_KEPT_RESPONSES = 4_000_000  # numbers held at once
_ROWS_AT_ONCE = 150
_NEARLY_BINDING = 0.05  # K: a limit this near gets its row from the start
# A limit may be violated at this price for 1 K, in the LP's unit of cost for each MW of the day's
# heat: about ten times what that heat costs. With hard limits that no outlets can keep, the duals
# grow without bound, and HiGHS can loop for ever in a singular basis.
_VIOLATION_PRICE = 100.0


@dataclass(frozen=True)
class Candidate:
    """A schedule that has not been audited yet. Without pipes there is no operation."""

    operation: OperatingPoint | None
    model: PowerModel
    solution: Solution


def hold_heat(
    model: PowerModel, network: HeatNetwork, operation: OperatingPoint, run: Run
) -> Candidate | None:
    """The best use of the plants that gives exactly the heat which an operation draws."""
    values = Replay(network, operation)(operation.outlet)
    limits = temperature_limits(network)
    if any(excess(values[k], ends).max(initial=0) > _TOLERANCE for k, ends in limits.items()):
        return None
    model = copy.deepcopy(model)
    _fix_pumps(model, network, operation)
    heat = values["heat"]
    model.lp.add_rows("network heat", heat.shape, [(1, model.heat[network.plants])], heat, heat)
    solution = solve_plant(model, run)
    return Candidate(operation, model, solution) if solution.optimal else None


def best_temperatures(
    model: PowerModel,
    network: HeatNetwork,
    operation: OperatingPoint,
    run: Run,
    reluctance: float = 0,
) -> Candidate | None:
    """The cheapest schedule with an operation's flows, or None if none is found.

    Undoing the pipes' smoothing is ill-conditioned. A ``reluctance``, in money for each MWh by
    which an outlet moves, keeps the LP small and sound where a slight repair is all that is wanted.
    """
    model = copy.deepcopy(model)
    condensed, exact = CondensedNetwork(model, network, operation, run, reluctance), False
    while not run.stopped:
        # Risk cuts are worth adding only once the temperatures have settled.
        solution = (
            solve_plant(model, run)
            if exact
            else model.lp.solve(run, simplex_iteration_limit=condensed.most_iterations)
        )
        if not solution.optimal or condensed.violated(solution):
            return None
        if not condensed.add_broken_limits(solution):
            if exact:
                return Candidate(condensed.operation(solution), model, solution)
            exact = True
    return None


class CondensedNetwork:
    """Adds a column for each outlet's change from an operation's, and the heat that this draws.

    Temperature limits become rows as they are found broken. With ``relaxed``, each row is widened
    by the most that its negligible slopes can add, so every schedule with these flows obeys it.
    """

    def __init__(
        self,
        model: PowerModel,
        network: HeatNetwork,
        operation: OperatingPoint,
        run: Run,
        reluctance: float = 0,
        relaxed: bool = False,
    ) -> None:
        _fix_pumps(model, network, operation)
        lp, response = model.lp, _Response(network, operation)
        self._lp, self._response, self._operation, self._run = lp, response, operation, run
        low, high = network.outlet_limits - operation.outlet
        if response.level:
            low, high = low.max(1), high.min(1)
        cost = reluctance * network.case.step_hours * network.c * np.abs(operation.source_flow)
        cost = cost.sum(1) if response.level else cost.ravel()
        ends = np.array([low.ravel(), high.ravel()])
        rise, fall = ends.clip(0), (-ends[::-1]).clip(0)
        self._warmer = lp.add_columns("warmer outlet", len(cost), rise[0], rise[1], cost)
        self._colder = lp.add_columns("colder outlet", len(cost), fall[0], fall[1], cost)
        self._reach = np.array([[-1], [1]]) * (np.abs(ends).max(initial=0) if relaxed else 0.0)

        heat = model.heat[network.plants].ravel()
        made = (np.ones(len(heat)), (np.arange(len(heat)), heat))
        made = sparse.csr_array(made, shape=(len(heat), lp.columns))
        slack = response.slack(response.base)
        response.prepare(slack, run)
        room = response.base_heat + self._reach * response.heat_dropped
        lp.add_matrix("network heat", made - self._on_change(response.heat), *room)
        self.most_iterations = 1000 + 20 * len(cost) + lp.rows
        self._price = _VIOLATION_PRICE * lp.cost_unit * (1 + np.abs(response.base_heat).sum())
        self._held, self._violations = np.zeros(len(slack), bool), np.empty(0, int)
        self._hold(_most_pressing(slack, 0 if reluctance else _NEARLY_BINDING))

    def operation(self, solution: Solution) -> OperatingPoint:
        change = solution.x[self._warmer] - solution.x[self._colder]
        return replace(self._operation, outlet=self._response.outlet(change))

    def violated(self, solution: Solution) -> bool:
        """Whether a solution pays to break a limit that has a row."""
        return bool(solution.x[self._violations].max(initial=0) > _NEGLIGIBLE)

    def add_broken_limits(self, solution: Solution) -> bool:
        """Give rows to the worst of the other limits that it breaks. Says whether it breaks any."""
        response, outlet = self._response, self.operation(solution).outlet
        slack = np.where(self._held, np.inf, response.slack(response.observe(outlet)[0]))
        broken = slack < -_TOLERANCE
        if broken.any() and not (broken & response.known).any():
            response.prepare(slack, self._run)
        self._hold(_most_pressing(np.where(response.known, slack, np.inf), -_TOLERANCE))
        return bool(broken.any())

    def _hold(self, limits: Ints) -> None:
        # A stop leaves the responses half made.
        if len(limits) and not self._run.stopped:
            response, lp = self._response, self._lp
            slopes, dropped = response.rows(limits)
            room = response.limits[:, limits] - response.base[limits] + self._reach * dropped
            rows = lp.add_matrix("temperature", self._on_change(slopes), *room)
            self._violations = np.append(self._violations, lp.add_slack(rows, self._price))
            self._held[limits] = True

    def _on_change(self, slopes: sparse.csr_array) -> sparse.csr_array:
        both = sparse.hstack([slopes, -slopes], format="coo")
        entries = (both.data, (both.row, np.r_[self._warmer, self._colder][both.col]))
        return sparse.csr_array(entries, shape=(slopes.shape[0], self._lp.columns))


def condenses_cheaply(network: HeatNetwork) -> bool:
    """Whether ``best_temperatures`` costs little beside a search."""
    columns = len(network.sources) * network.periods
    return columns <= 72 and columns * network.pipes * network.periods <= 500_000


def solve_plant(model: PowerModel, run: Run) -> Solution:
    """Solve exactly, with no store charging and discharging at once."""
    solution = model.solve(run)
    while solution.optimal and model.separate_stores(solution):
        solution = model.solve(run)
    return solution


def _fix_pumps(model: PowerModel, network: HeatNetwork, operation: OperatingPoint) -> None:
    power = pumping(network, operation)[1]
    model.lp.set_bounds(model.pump[network.plants], power, power)


def _most_pressing(slack: Floats, below: float, count: int = _ROWS_AT_ONCE) -> Ints:
    rows = np.flatnonzero(slack < below)
    return rows if len(rows) <= count else rows[np.argpartition(slack[rows], count)[:count]]


class _Response:
    """How the limited temperatures, in one long vector, and the heat answer the outlets."""

    def __init__(self, network: HeatNetwork, operation: OperatingPoint) -> None:
        self._replay, self._start = Replay(network, operation), operation.outlet
        self._names = temperature_limits(network)
        self.level = network.options.operation == "heat-led"
        self.limits = np.concatenate([ends.reshape(2, -1) for ends in self._names.values()], axis=1)
        self.base, self.base_heat = self.observe(self._start)
        self._columns = len(self._start) if self.level else self._start.size
        self._place = np.full(len(self.base), -1)
        self._slopes = np.empty((self._columns, 0))
        self.heat = sparse.csr_array((len(self.base_heat), self._columns))
        self.heat_dropped = np.zeros(len(self.base_heat))  # the sum of its negligible slopes

    def outlet(self, change: Floats) -> Floats:
        return self._start + change.reshape(len(self._start), -1)

    def observe(self, outlet: Floats) -> tuple[Floats, Floats]:
        values = self._replay(outlet)
        return np.concatenate([values[name].ravel() for name in self._names]), values[
            "heat"
        ].ravel()

    def slack(self, values: Floats) -> Floats:
        return -excess(values, self.limits)

    def prepare(self, slack: Floats, run: Run) -> None:
        """Simulate a step in each outlet, and keep the answers of the limits with least slack."""
        kept = _most_pressing(slack, np.inf, max(_KEPT_RESPONSES // self._columns, _ROWS_AT_ONCE))
        self._place[:] = -1
        self._place[kept] = np.arange(len(kept))
        self._slopes = np.zeros((self._columns, len(kept)))
        # A step dies away within hours, so over a long horizon the heat's answers are sparse.
        rows, slopes, self.heat_dropped[:] = [], [], 0
        for column in range(self._columns):
            if run.stopped:
                return
            values, heat = self.observe(self.outlet(1.0 * (np.arange(self._columns) == column)))
            self._slopes[column] = values[kept] - self.base[kept]
            size = np.abs(heat - self.base_heat)
            rows.append(np.flatnonzero(size > _NEGLIGIBLE))
            slopes.append((heat - self.base_heat)[rows[-1]])
            self.heat_dropped += size * (size <= _NEGLIGIBLE)
        starts = np.cumsum([0, *map(len, rows)])
        by_column = (np.concatenate(slopes), np.concatenate(rows), starts)
        self.heat = sparse.csc_array(by_column, shape=self.heat.shape).tocsr()

    @property
    def known(self) -> Bools:
        return self._place >= 0

    def rows(self, rows: Ints) -> tuple[sparse.csr_array, Floats]:
        """Their slopes, and for each the sum of those that are left out as negligible."""
        slopes = self._slopes[:, self._place[rows]].T
        large = np.abs(slopes) > _NEGLIGIBLE
        return sparse.csr_array(slopes * large), np.abs(slopes * ~large).sum(1)
