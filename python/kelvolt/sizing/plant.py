"""A remote plant: a line and a store, under a CVaR limit on the energy curtailed."""

from functools import partial
from typing import Any

import numpy as np

from kelvolt._core import StoreSamples
from kelvolt.arrays import Bools, Floats
from kelvolt.errors import Fault, InputError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run
from kelvolt.sizing.audit import replay
from kelvolt.sizing.rating import best_rating
from kelvolt.sizing.result import Item
from kelvolt.sizing.sizer import Criterion, Design, Plan, Sizer
from kelvolt.sizing.store import Store
from kelvolt.sizing.study import Study
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.statement.stage import Stage

Ratings = tuple[float, float]  # the least and greatest rating of the line


class Plant(Sizer):
    """The sizes are the line's rating, the store's power and its energy."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.store = Store(self.settings)
        self.capacity: float = self.settings["capacity_mw"]
        self.typical_power = self.capacity
        self.output = self.capacity * self.samples.series["renewable_pu"]
        self.share: float = self.settings["risk.curtailed_share"]
        self.measure = Measure("cvar", self.settings["risk.confidence"])
        self.cycles: bool = self.settings["storage.simultaneous"]
        # Of two lines with one rating, the cheaper.
        offers = self.tables["line_candidates"].sort_values("cost", ascending=False)
        self.offers = {row.capacity_mw: (row.line, row.cost) for row in offers.itertuples()}

    def state(
        self, chosen: Bools, plan: Plan, limit: float | None, ratings: Ratings | None = None
    ) -> TwoStageProblem:
        as_lp = plan.algorithm == "single-lp" or plan.method == "dro-piecewise"
        if not self.cycles and (as_lp or plan.method == "dro-hull"):
            what = "single-lp" if plan.algorithm == "single-lp" else plan.method
            problem = f"{what} needs a convex loss, which a store that cannot burn energy lacks"
            raise InputError(
                Fault(problem, "Set storage.simultaneous = true, or use dro-lipschitz")
            )
        stated, stage = self.stage(chosen, ratings or self._widest(), as_lp)
        stated.limit(stage.cvar(self.measure.confidence, **plan.ball), limit or 0.0)
        return stated

    def design(self, chosen: Bools, plan: Plan, run: Run, limit: float | None = None) -> Design:
        """Branch and bound on the line: candidates, or a real store, make its cost non-convex."""
        if self.cycles and not self.offers:
            return super().design(chosen, plan, run, limit)

        def within(low: float, high: float) -> Design:
            problem = self.state(chosen, plan, limit, (low, high))
            solver = problem._solver(run.part(), plan.algorithm, plan.threads)
            return self.solve(solver, plan.gap / 4)

        ranges = [(rating, rating) for rating in self.offers] or [(0.0, self.capacity)]
        return best_rating(within, ranges, self.output[chosen], plan.gap, run)

    def schedule(self, x: Floats, chosen: Bools, plan: Plan) -> dict[str, Floats] | None:
        if not self.cycles:
            return None
        stage = self.stage(chosen, (x[0], x[0]), as_lp=True)[1]
        answers = Recourse(stage._form(), once=True).solve_all(x, stage._samples)
        return dict(stage._own.named(np.array([answer.operation for answer in answers])))

    def criteria(self, plan: Plan) -> list[Criterion]:
        return [Criterion("CVaR of excess curtailment", "MWh", "excess_mwh", self.measure, 0.0)]

    def items(self, x: Floats) -> list[Item]:
        name, cost = self.offers.get(x[0], ("", x[0] * self.settings["cost.line_per_mw"]))
        return [Item("line", name, x[0], "MW", cost), *self.store.items(x[1], x[2])]

    def sizes(self, x: Floats) -> dict[str, Any]:
        sizes = dict(zip(("line_mw", "power_mw", "energy_mwh"), x.tolist(), strict=True))
        return sizes | ({"line": self.offers[x[0]][0]} if self.offers else {})

    def front_risk(self, plan: Plan) -> str:
        return "cvar_mwh"

    def front_range(self, plan: Plan) -> tuple[float, float] | None:
        if self.cycles and not self.offers:
            return None
        allowed = self.share * self.hours * self.output.sum(1)
        return self.measure.of(-allowed) / 2, float(allowed.mean()) or 0.05 * self.capacity

    def notes(self, design: Design, chosen: Bools) -> list[str]:
        if not self.cycles:
            return []
        by_rule = replay(self.study, self.items(design.x), chosen, None)
        risk = self.measure.of(by_rule.columns["excess_mwh"])
        return [
            "With simultaneous = true the store may burn energy by charging and discharging in one "
            "period, and that counts as not curtailed. A store that does not do so gives this "
            f"design a CVaR of {risk:,.4g} MWh on the sizing samples, against a limit of 0."
        ]

    def _widest(self) -> Ratings:
        return (max(self.offers),) * 2 if self.offers else (0.0, self.capacity)

    def stage(self, chosen: Bools, ratings: Ratings, as_lp: bool) -> tuple[TwoStageProblem, Stage]:
        problem, output = TwoStageProblem(), self.output[chosen]
        prices = (
            (0, self.offers[ratings[0]][1]) if self.offers else (self.settings["cost.line_per_mw"],)
        )
        sizes = self.store.decide_sizes(problem, *ratings, *prices)
        # One MW more output can always be curtailed, and one MW less can be spared from the line.
        slope = self.hours * max(self.share, 1 - self.share)
        stage = problem.stage(output, lower=0, upper=self.capacity, lipschitz=slope)
        allowed = self.share * self.hours * output.sum(1)
        excess = partial(self._excess, StoreSamples(output), allowed, ratings)
        stage._closed_form = self.store.closed_form(excess, self.capacity)
        if as_lp:
            charge, discharge = self.store.add_to(stage, output.shape[1:], sizes[1], sizes[2])
            curtailed = stage.decide("curtailed", output.shape[1:])
            sent = stage.uncertain - curtailed - charge
            stage.require(sent >= 0, sent + discharge <= sizes[0], charge + discharge <= sizes[1])
            stage.minimize(self.hours * (curtailed - self.share * stage.uncertain).sum())
        return problem, stage

    def _excess(self, output: StoreSamples, allowed: Floats, ratings: Ratings, x: Floats) -> Floats:
        kernel = self.store.kernel
        rows = (
            kernel.curtailed_cycling(output, x)
            if self.cycles
            else kernel.curtailed(output, x, *ratings)
        )
        rows[:, 0] -= allowed
        return rows
