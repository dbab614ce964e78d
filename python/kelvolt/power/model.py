"""The linear program of everything on the plant and grid side of a dispatch."""

import copy
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.case import Case
from kelvolt.case.checks.topology import components
from kelvolt.devices import devices_of
from kelvolt.devices.builder import Builder
from kelvolt.devices.choices import Choice, Choices
from kelvolt.devices.limits import Limit
from kelvolt.devices.renewable import Farms, Renewable
from kelvolt.errors import Fault, InputError
from kelvolt.lp import Lp, Solution, Status
from kelvolt.lp.model import SLOW_SIMPLEX_ROWS
from kelvolt.lp.terms import values_of
from kelvolt.options import Options
from kelvolt.power import dual_form
from kelvolt.power.balance import LINE_RISK, Balance
from kelvolt.power.chance import TOLERANCE, ChanceCuts
from kelvolt.power.fleet import Fleet
from kelvolt.power.losses import LineLoss
from kelvolt.power.network import network_of
from kelvolt.power.reserves import FORMS, AnyForm, ReserveForm
from kelvolt.power.running_cost import RunningCost
from kelvolt.power.security import outages_of
from kelvolt.power.tables import device_tables, long_table
from kelvolt.risk import wind_errors
from kelvolt.risk.wind import FixedWind
from kelvolt.run import Run

# The shares of the wanted gap that the chance constraints and the running cost may each use up,
# and the least gap that they work to. The audit finds the running cost exactly.
_RISK_SHARE, _COST_SHARE, _LEAST_GAP = 0.5, 0.1, 1e-6
# Cuts that have not closed in after this many rounds are given a margin.
_ROUNDS_WITHOUT_MARGIN = 30
# More units than this keep the joint reserve constraint by an envelope, unless the wanted gap is
# below the second figure.
_LARGE_FLEET, _EXACT_GAP = 30, 1e-5
# After this many rounds of one solve no row is dropped, so that it must end.
_DROPPING_ROUNDS = 60
_MOST_ROUNDS = 300
# A round that raises the objective by less than this share is near the end.
_SETTLED = 5e-5
# HiGHS's tolerances are absolute, so it sees a typical MW for one period cost this much.
TYPICAL_COST = 10.0


def typical_price(case: Case) -> float:
    """Money per MWh, from the case itself, so that nothing depends on the currency."""
    prices = np.concatenate([device.typical_prices() for device in devices_of(case)])
    return float(np.median(prices[prices > 0])) if prices.any() else TYPICAL_COST


class PowerModel:
    """The devices, reserves, lines and risk in ``lp``, whose objective is money.

    ``heat`` is the net heat given at each source node, and ``pump`` the power of its pump, which is
    held at 0 until its bounds are set. Both are columns shaped (source, period).

    Line limits and risk enter as they are violated. With ``in_full``, every row is there from the
    start, in the dual form that has rows for each sample.

    Where the wind is floored at 0, the errors depend on the columns ``curtailed`` (farm, period).
    Unless the options are a ``FixedWind``, the model is then only a relaxation of them all.
    """

    def __init__(self, case: Case, options: Options, *, in_full: bool = False) -> None:
        self.case, self.options, self.devices = case, options, devices_of(case)
        # Devex pricing: steepest-edge weights would be computed afresh after each change of rows.
        unit = typical_price(case) * case.step_hours / TYPICAL_COST
        lp = self.lp = Lp(unit, simplex_dual_edge_weight_strategy=1)
        errors = wind_errors(case, options)
        wind = np.array(options.wind) if isinstance(options, FixedWind) else None
        errors = self.errors = errors.floored(wind) if errors and wind is not None else errors
        any_floor = options.wind_floor == "zero" and wind is None
        box = (
            np.array([errors.low.sum(0) * (not any_floor), errors.high.sum(0)]) if errors else None
        )
        loads = case.series("buses", "load_mw")
        builder = Builder(lp, options, loads, len(case.sources), box)
        self.columns = [device.build(builder) for device in self.devices]
        built = zip(self.devices, self.columns, strict=True)
        self.curtailed = np.vstack(
            [own[d.uncertain] for d, own in built if isinstance(d, Renewable)]
        )
        if errors and wind is not None:
            lp.set_bounds(self.curtailed, errors.forecast - wind, errors.forecast - wind)
        self.choices = Choices(case.periods, builder.choices)
        self.fleet = Fleet(builder.responders)
        self._add_heat(builder)
        self._add_power(builder, loads)
        self._costs, self._limits = builder.costs, builder.limits
        self.cold = True  # whether the basis is of little use

        self.reserves, lines = ReserveForm(), None
        if errors and any_floor:
            self._add_shares()
            self.reserves = AnyForm(self.fleet, errors, options.risk, self.curtailed)
        elif errors:
            self._add_shares()
            self.reserves = FORMS[options.reserve_form](self.fleet, errors, options.risk)
            if np.isfinite(self.balance.network.limits).any():
                lines = LineLoss(self.balance, self.fleet, errors, Farms.among(self.devices).bus)
        self._running_cost: RunningCost | None = None
        self._line_cuts: ChanceCuts | None = None
        if in_full:
            self.balance.monitor_all(lp)
        if in_full and errors:
            dual_form.add_worst_cost(lp, self.fleet, errors, case.step_hours)
            self.reserves.add_in_full(lp)
            if lines:
                dual_form.add_chance_constraint(lp, lines, options.risk_of_lines)
        else:
            self._running_cost = RunningCost(lp, self.fleet, errors, case.step_hours)
            self._line_cuts = ChanceCuts(lp, lines, options.risk_of_lines) if lines else None
            self.reserves.begin(lp, defer=bool(len(self.choices.commitment)) or self._large)

    def _add_heat(self, builder: Builder) -> None:
        least, most = builder.heat_range
        lower = np.where(_can_take_heat(self.case)[:, None], least.clip(max=0), 0)
        self._heat_range = np.maximum(least, lower), most
        self.heat = self.lp.add_columns("source heat", most.shape, np.where(lower < 0, -np.inf, 0))
        terms = [*builder.heat, (-1, self.heat)]
        self._heat_rows = self.lp.add_rows("source heat", most.shape, terms, 0, 0)

    def _add_power(self, builder: Builder, loads: Floats) -> None:
        case, step, price = self.case, self.case.step_hours, self.options.shed_power_cost
        self._shed: Ints = np.full(loads.shape, -1)
        shedding = np.flatnonzero((loads > 0).any(1) & (price is not None))
        most = np.maximum(loads[shedding], 0)
        self._shed[shedding] = self.lp.add_columns("shed", most.shape, 0, most, step * (price or 0))
        money = step * case.values("heat_nodes", "pump_cost_per_mwh")[case.sources]
        self.pump = self.lp.add_columns("pump power", self.heat.shape, 0, 0, money)
        buses = case.heat_nodes["pump_bus"].to_numpy(object)[case.sources]
        fed = buses != ""
        parts = [
            *builder.power,
            (case.index_of("buses", buses[fed]), -1.0, self.pump[fed]),
            (shedding, 1.0, self._shed[shedding]),
        ]
        outages = outages_of(case) if self.options.security == "n-1" else None
        self.balance = Balance(self.lp, network_of(case), builder.fixed_power, parts, outages)

    def _add_shares(self) -> None:
        if not self.fleet.size:
            remedy = (
                "Add a generator, give a CHP unit reserve_max_mw or a market "
                "imbalance_cost_per_mwh, or use the uncertainty 'none'"
            )
            raise InputError(Fault("no unit can answer the wind's forecast error", remedy))
        self.lp.add_rows("participation", self.case.periods, [(1, self.fleet.share)], 1, 1)

    @property
    def _large(self) -> bool:
        return self.fleet.size > _LARGE_FLEET and self.options.gap >= _EXACT_GAP

    @property
    def needs_restatement(self) -> bool:
        """Whether the reserve constraint is still incomplete, and too large for cuts."""
        return self.reserves.incomplete and self._large

    def restated(self) -> "PowerModel":
        """The model to make schedules with: itself, or a copy with conservative reserves."""
        if not self.needs_restatement:
            return self
        twin = copy.deepcopy(self)
        twin.reserves, twin.cold = twin.reserves.restatement(twin.lp), True
        return twin

    def narrow(self, lower: Floats, upper: Floats) -> None:
        """Leave only the commitments between two, each (committable unit, period)."""
        now = self.choices.commitment
        lower, upper = np.clip([lower, upper], now.lower, now.upper)
        narrowed = Choice(now.columns, lower, upper, now.sizes)
        self.choices = Choices(self.case.periods, [narrowed, *self.choices.others])
        self.choices.free(self.lp)

    def heat_range(self) -> tuple[Floats, Floats]:
        """The least and greatest heat of each source, from the limits of its units."""
        return self._heat_range[0].copy(), self._heat_range[1].copy()

    def turnover(self, solution: Solution) -> float:
        """The sum of the sizes of the costs by kind, which a gap is a share of."""
        kinds: dict[str, float] = {}
        for kind, columns, money in self._costs:
            kinds[kind] = kinds.get(kind, 0.0) + float((money * solution.x[columns]).sum())
        return abs(solution.objective - sum(kinds.values())) + sum(map(abs, kinds.values()))

    @property
    def _chances(self) -> list[ChanceCuts]:
        return [cuts for cuts in (self.reserves.cuts, self._line_cuts) if cuts]

    @property
    def smooth(self) -> bool:
        """Whether the history is so long that cuts close in only slowly."""
        return any(chance.smooth for chance in self._chances)

    def refine(self, solution: Solution, drop: bool = True) -> int:
        """Add what a solution violates by more than a little, and drop rows that are long slack.

        Returns how many rows were added.
        """
        return self._refine(solution, exact=False, rivals=False, drop=drop)

    def _allowance(self, solution: Solution) -> float:
        """The wanted gap, in money for each period."""
        return max(self.options.gap, _LEAST_GAP) * self.turnover(solution) / self.case.periods

    def _refine(self, solution: Solution, exact: bool, rivals: bool, drop: bool) -> int:
        lp, money = self.lp, self._allowance(solution)
        for chance in self._chances if drop else []:
            chance.drop_slack(lp, solution)
        if drop and self._running_cost:
            self._running_cost.drop_slack(lp, solution)
        added = self.balance.refine(lp, solution.x)
        for chance in self._chances:
            allowed = TOLERANCE if exact else chance.allowance(solution, _RISK_SHARE * money)
            added += chance.refine(lp, solution, allowed)
        if self._running_cost:
            added += self._running_cost.refine(lp, solution, _COST_SHARE * money, rivals)
        return added

    def solve(self, run: Run | None = None, exact: bool = True, drop: bool = True) -> Solution:
        """Solve and refine until nothing is violated, or unless ``exact``, only a little.

        Choices stay relaxed or fixed as they are. The solution's ``bound`` is on this model, also
        after a stop; the objective of an exact solution may be above it by a part of the gap.
        """
        if exact:
            self.reserves.complete(self.lp)
        solution = self._converge(run, exact, drop, margins=exact)
        asked = any(chance.has_margins for chance in self._chances)
        for chance in self._chances:
            chance.clear_margins(self.lp)
        if asked and solution.status is Status.INFEASIBLE:
            solution = self._converge(run, exact, drop, margins=False)
        return solution

    def solve_once(self, run: Run | None) -> Solution:
        """Solve ``lp`` as it stands."""
        cold, self.cold = self.cold, False
        if cold and self.lp.rows > SLOW_SIMPLEX_ROWS:
            self.lp.solve(run, solver="ipm")
            effort = self.reserves.warm_effort or self.lp.rows
            solution = self.lp.solve(run, solver="choose", simplex_iteration_limit=effort)
        else:
            solution = self.lp.solve(run)
        if solution.status is not Status.UNBOUNDED:
            return solution
        if self.balance.monitor_all(self.lp):
            return self.solve_once(run)
        raise InputError(self._why_unbounded(run))

    def _why_unbounded(self, run: Run | None) -> Fault:
        still = copy.deepcopy(self.lp)
        still.set_bounds(self.pump, 0, 0)
        if still.solve(run).status is Status.UNBOUNDED:
            problem = (
                "there is no limit to what can be earned by buying in one market to sell dearer in "
                "another"
            )
            remedy = "Give the markets buy_max_mw or sell_max_mw"
            return Fault(problem, remedy, "markets.csv", None, "buy_max_mw")
        problem = "a pump earns money at a negative price, and no limit on its power can be proven"
        return Fault(problem, "Give the pipes flow_max_kg_s", "pipes.csv", None, "flow_max_kg_s")

    def _converge(self, run: Run | None, exact: bool, drop: bool, margins: bool) -> Solution:
        bound, last = -math.inf, -math.inf
        for count in range(_MOST_ROUNDS):
            solution = self.solve_once(run)
            if solution.status is Status.STOPPED:
                break
            if not solution.optimal:
                return solution
            bound = solution.objective - sum(c.cost_of_margins(solution) for c in self._chances)
            # Worse distributions of the running cost are worth seeking only near the end.
            rise = (solution.objective - last) / (self.turnover(solution) or 1)
            last, settled = solution.objective, rise < _SETTLED
            if not exact and max(rise, _SETTLED) < self.options.gap / 20:  # enough for a wide gap
                return replace(solution, bound=bound)
            added = self._refine(solution, exact, settled, drop and count < _DROPPING_ROUNDS)
            if not added and not settled and self._running_cost:
                allowed = _COST_SHARE * self._allowance(solution)
                added = self._running_cost.refine(self.lp, solution, allowed, rivals=True)
            if not added:
                return replace(solution, bound=bound)
            if run and run.stopped:
                break
            for chance in self._chances if margins else []:
                if chance.smooth or count >= _ROUNDS_WITHOUT_MARGIN:
                    money = _RISK_SHARE * self._allowance(solution)
                    chance.widen_margins(self.lp, chance.allowance(solution, money))
        status = Status.STOPPED if run and run.stopped else Status.FAILED
        return replace(solution, status=status, feasible=False, objective=math.inf, bound=bound)

    def cost_with(self, on: Floats, run: Run) -> float:
        """The least cost with one commitment, which is then left open again."""
        choices = self.choices.commitment
        if ((on < choices.lower) | (on > choices.upper)).any():
            return math.inf
        choices.fix(self.lp, on)
        cost = self.solve(run, drop=False).objective
        choices.free(self.lp)
        return cost

    def separate_stores(self, solution: Solution) -> int:
        """Where a store charges and discharges at once, close the smaller direction."""
        others = self.choices.others
        unmade = others.unmade(solution.x)
        if unmade.any():
            direction = others.nearest(solution.x)[unmade]
            self.lp.set_bounds(others.columns[unmade], direction, direction)
        return int(unmade.sum())

    def tables(self, solution: Solution) -> dict[str, pd.DataFrame]:
        case, x = self.case, solution.x
        prices, shed = self.balance.prices(solution) / case.step_hours, values_of(x, self._shed)
        return device_tables(case, self.columns, x) | {
            "lines": long_table("line", case.lines["line"], flow_mw=self.balance.flows(x)),
            "buses": long_table("bus", case.buses["bus"], price_per_mwh=prices, shed_mw=shed),
        }

    def heat_prices(self, solution: Solution) -> Floats:
        """The cost of one more MWh from each source."""
        return values_of(solution.dual, self._heat_rows) / self.case.step_hours

    def riskiest_line(self, solution: Solution, period: int) -> str:
        assert self._line_cuts and isinstance(self._line_cuts.loss, LineLoss)
        return str(self.case.lines["line"].iloc[self._line_cuts.loss.riskiest(solution.x, period)])

    def limits(self) -> list[Limit]:
        """The rows now in ``lp`` that stand for something a user can change."""
        found = [*self.balance.limits(self.case), *self.reserves.limits(), *self._limits]
        if self._line_cuts:
            found.append(Limit.of(LINE_RISK, self._line_cuts.rows[None]))
        return [limit for limit in found if len(limit.rows)]


def _can_take_heat(case: Case) -> Bools:
    """By source: whether pipes join it to another, and no least flow keeps it sending water out."""
    ends = (case.index_of("heat_nodes", case.pipes[end]) for end in ("from_node", "to_node"))
    part = components(len(case.heat_nodes), *ends)[case.sources]
    may_shut = case.heat_nodes["flow_min_kg_s"].to_numpy(float)[case.sources] == 0
    return may_shut & (np.bincount(part)[part] > 1)
