"""One day's problem as every method sees it, with the best audited schedule so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats, Ints
from kelvolt.case import Case
from kelvolt.devices.limits import Limit
from kelvolt.dispatch.audit.schedule import Audit, audit
from kelvolt.dispatch.bound import AggregatedRelaxation
from kelvolt.dispatch.methods.fixed_flow import Candidate
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.tables import heat_tables
from kelvolt.errors import InternalError
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.heat.pipework import Box, Pipework
from kelvolt.heat.replay import OperatingPoint
from kelvolt.heat.substation import has_return_law
from kelvolt.lp import Solution
from kelvolt.options import Options
from kelvolt.power import Bound, PowerModel, Relaxation
from kelvolt.power.chance import TOLERANCE
from kelvolt.power.model import typical_price
from kelvolt.run import Run, relative_gap

# Rounding may leave a bound above a cost by this share of the turnover.
_ROUNDING = 1e-6
# The replay of set-points lets the units make this share less heat than the water draws.
_OFF_PLAN = 0.01


def checked_bound(
    bound: Bound, costs: Mapping[str, float], case: Case, options: Options
) -> float | None:
    """The bound to publish beside a schedule's audited costs.

    There is none if set-points undercut it only by the heat that their replay lets go missing.
    """
    cost, typical = sum(costs.values()), typical_price(case) * case.step_hours * case.periods
    # A schedule may also break a chance constraint by its tolerance in every period.
    slack = TOLERANCE * typical * (options.uncertainty != "none")
    slack += _ROUNDING * (sum(map(abs, costs.values())) + typical)
    if bound.cost > cost + slack:
        heat = typical * case.series("heat_nodes", "load_mw").sum(0).mean()
        if has_return_law(case) and bound.cost <= cost + slack + _OFF_PLAN * heat:
            return None
        raise InternalError(f"the bound {bound.cost:.9g} is above the audited cost {cost:.9g}")
    return min(bound.cost, cost) if math.isfinite(bound.cost) else None


@dataclass(frozen=True)
class Schedule:
    network: Pipework  # the one whose directions the operation follows, if there is one
    operation: OperatingPoint | None
    tables: dict[str, pd.DataFrame]
    audit: Audit

    @property
    def cost(self) -> float:
        return sum(self.audit.costs.values())

    @property
    def turnover(self) -> float:
        return sum(map(abs, self.audit.costs.values()))


class Problem:
    """A method gets ``model`` with the commitment fixed and no rows for the pipes. Only
    ``relaxation``, which has the aggregated network, and copies of it can raise the bound.

    ``open_network`` and its tightened ``open_box`` hold every schedule. ``network`` and ``box`` are
    those of the directions that a method holds just now. ``relaxed`` gave the commitment.
    """

    open_box: Box
    network: HeatNetwork
    box: Box
    aggregate: AggregatedRelaxation
    model: PowerModel
    relaxed: Solution

    def __init__(
        self, case: Case, options: Options, run: Run, relaxation: Relaxation, network: OpenNetwork
    ) -> None:
        self.case, self.options, self.run = case, options, run
        self.relaxation, self.open_network = relaxation, network
        self.best: Schedule | None = None
        self.bound = Bound()
        self.heat_limits: list[Limit] = []
        self.search_rules: Ints = np.empty(0, int)  # rows that steer a search and bind no schedule
        self.rejected: dict[str, float] = {}  # what the last schedule to fail its audit missed
        self.search_violations: dict[str, Floats] = {}  # and where the last failed search ended
        self.search_needs: list[Floats] = []  # the heat and pump power that it then drew
        self.directions_tried = self.passed_audits = 0
        self.notes: list[str] = []
        self.details: dict[str, Any] = {}

    @property
    def closed(self) -> bool:
        """Whether the best schedule is within the gap that was asked for."""
        best = self.best
        gap = relative_gap(best.cost, self.bound.cost, best.turnover) if best else None
        return gap is not None and gap <= max(self.options.gap, 1e-9)

    @property
    def box_holds_every_schedule(self) -> bool:
        """Whether ``network`` holds the only directions and roles of plants that are possible."""
        return not self.open_network.leaves_choice(self.open_box)

    def raise_bound(self, bound: Bound) -> None:
        if bound > self.bound:
            self.bound = bound
            self.run.report(lower_bound=None if bound.impossible else bound.cost)

    def offer(self, candidate: Candidate | None) -> bool:
        """Audit a schedule, and keep it if it is the cheapest to pass. Says whether it passed."""
        if candidate is None:
            return False
        model, solution = candidate.model, candidate.solution
        with self.run.phase("audit"):
            made, prices = solution.x[model.heat], model.heat_prices(solution)
            tables = model.tables(solution)
            network = self.network if candidate.operation else self.open_network
            tables |= heat_tables(network, candidate.operation, made, prices)
        return self.offer_tables(candidate.operation, tables)

    def offer_tables(
        self, operation: OperatingPoint | None, tables: dict[str, pd.DataFrame]
    ) -> bool:
        """As ``offer``, for a method that makes its own tables."""
        with self.run.phase("audit"):
            network = self.network if operation else self.open_network
            schedule = Schedule(network, operation, tables, audit(self.case, self.options, tables))
        if schedule.audit.failures:
            self.rejected = schedule.audit.failures
            return False
        self.passed_audits += 1
        if self.best is None or schedule.cost < self.best.cost:
            self.best = schedule
            self.run.report(cost=schedule.cost, turnover=schedule.turnover)
        return True

    def result(self) -> Result:
        """The best schedule, or without one the bound alone."""
        run, best = self.run, self.best
        bound = self.bound.cost if math.isfinite(self.bound.cost) else None
        if best:
            bound = checked_bound(self.bound, best.audit.costs, self.case, self.options)
            if bound is None and math.isfinite(self.bound.cost):
                self.bound = Bound()
                self.notes.append(
                    "No bound is given. The units make slightly less heat than the water draws, as "
                    "the audit allows, and so cost less than any schedule that makes it all."
                )
        status = "optimal" if self.closed else "feasible"
        if best is None:
            status = "bound"
        elif (run.stopped or run.interrupted) and not self.closed:
            status = "interrupted" if run.interrupted else "time limit"
        return Result(
            status=status,
            cost=best.cost if best else None,
            lower_bound=bound,
            seconds=run.seconds,
            options=self.options,
            name=self.case.name,
            step_hours=self.case.step_hours,
            tables=best.tables if best else {},
            costs=best.audit.costs if best else {},
            audit=best.audit.violations if best else {},
            phases=dict(run.phases),
            notes=tuple(self.notes),
            details=self.details,
        )
