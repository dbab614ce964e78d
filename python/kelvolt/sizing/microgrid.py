"""A stand-alone microgrid: generation and a store, under a limit on the energy shed."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kelvolt._core import StoreSamples
from kelvolt.arrays import Bools, Floats
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run
from kelvolt.sizing.result import Item
from kelvolt.sizing.sizer import Criterion, Design, Plan, Sizer
from kelvolt.sizing.store import Store
from kelvolt.sizing.study import Study
from kelvolt.twostage import TwoStageProblem

_CHANCE_GAP = 1e-4  # the default for a chance constraint, whose last digits take the longest
# The direct search: its first and last relative steps, and the hours of its first store.
_FIRST_STEP, _LAST_STEP, _FIRST_HOURS = 0.5, 1e-4, 8


class Microgrid(Sizer):
    """The sizes are the generation, the store's power and its energy."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.store = Store(self.settings)
        self.tolerated: float = self.settings["risk.shed_mwh"]
        self.confidence: float = self.settings["risk.confidence"]
        self.by_chance = not math.isnan(self.confidence)
        self.typical_power = float(self.samples.series["load_mw"].max()) or 1.0
        self.default_gap = _CHANCE_GAP if self.by_chance else self.default_gap

    def state(self, chosen: Bools, plan: Plan, limit: float | None) -> TwoStageProblem:
        if plan.method == "search":
            if self.by_chance or not math.isnan(self.settings["storage.hours"]):
                fault = "the method search takes neither risk.confidence nor storage.hours"
                raise InputError(Fault(fault, "Choose ro"))
            plan = replace(plan, method="ro")  # whose problem it searches
        sun, load = self._series(chosen)
        problem, prices = TwoStageProblem(), self.settings
        most = prices["limits.generation_mw"]
        sizes = self.store.decide_sizes(problem, 0, most, prices["cost.generation_per_mw"])
        # One MW more load, or one MW less generation, sheds at most that for one period.
        slopes = [self.hours, self.hours * sizes[0]]
        top = [[1], [load.max()]]
        stage = problem.stage(np.stack([sun, load], 1), lower=0, upper=top, lipschitz=slopes)
        packed = StoreSamples(sun), StoreSamples(load)
        shedding = partial(self.store.kernel.shed, *packed)
        stage._closed_form = self.store.closed_form(shedding, self.typical_power)
        if plan.algorithm == "single-lp" or plan.method == "dro-piecewise":
            charge, discharge = self.store.add_to(stage, sun.shape[1:], sizes[1], sizes[2])
            shed, (output, demand) = stage.decide("shed", sun.shape[1:]), stage.uncertain
            stage.require(sizes[0] * output + discharge - charge + shed >= demand)
            stage.minimize(self.hours * shed.sum())
        if self.by_chance:
            confidence = self.confidence if limit is None else min(max(1 - limit, 0), 1 - 1e-9)
            spread = self.hours * float(load.sum(1).max())
            problem.limit(stage.var(confidence, spread=spread, **plan.ball), self.tolerated)
        elif plan.method == "ro":
            problem.limit(stage.mean(method="ro"), 0)
        else:
            problem.limit(stage.shortfall(self.tolerated, **plan.ball), 0)
        return problem

    def design(self, chosen: Bools, plan: Plan, run: Run, limit: float | None = None) -> Design:
        if plan.method != "search":
            return super().design(chosen, plan, run, limit)
        proven = super().design(chosen, plan, run.part())
        x = self._search(proven, run)
        cost = float(proven.solver.prices[1:] @ x)
        return replace(proven, x=x, cost=cost, finished=cost - proven.bound <= plan.gap * cost)

    def criteria(self, plan: Plan) -> list[Criterion]:
        if self.by_chance:
            name = "samples that shed too much"
            return [Criterion(name, "share", "over_limit", Measure("mean"), 1 - self.confidence)]
        shortfall = Measure("shortfall", tolerated=self.tolerated)
        return [
            Criterion("mean shed", "MWh", "shed_mwh", Measure("mean"), self.tolerated),
            Criterion("shortfall risk", "MWh", "shed_mwh", shortfall, 0.0, tuned=False),
        ]

    def items(self, x: Floats) -> list[Item]:
        cost = x[0] * self.settings["cost.generation_per_mw"]
        return [Item("generation", "", x[0], "MW", cost), *self.store.items(x[1], x[2])]

    def sizes(self, x: Floats) -> dict[str, Any]:
        return dict(zip(("generation_mw", "power_mw", "energy_mwh"), x.tolist(), strict=True))

    def front_risk(self, plan: Plan) -> str:
        if self.by_chance:
            return "share_over_limit"
        return "worst_shed_mwh" if plan.method == "ro" else "shortfall_mwh"

    def front_range(self, plan: Plan) -> tuple[float, float] | None:
        if plan.method == "search":
            raise InputError(Fault("the method search has no Pareto front", "Choose ro"))
        return (0.0, min(2 * (1 - self.confidence), 0.9)) if self.by_chance else None

    def _series(self, chosen: Bools) -> tuple[Floats, Floats]:
        return self.samples.series["renewable_pu"][chosen], self.samples.series["load_mw"][chosen]

    def _search(self, proven: Design, run: Run) -> Floats:
        """The baseline of simulation: a compass search among designs that shed nothing."""
        oracle, prices = proven.solver.terms[0].oracle, proven.solver.prices[1:]
        load = self.samples.series["load_mw"]
        most = [self.settings[f"limits.{size}"] for size in self.sizes(proven.x)]

        def serves(x: Floats) -> bool:
            return bool(np.all(x <= most) and oracle.at(x)[0].max() <= 1e-9 * load.max())

        starts = (
            np.minimum(load.max() * 2.0**k * np.array([1, 1, _FIRST_HOURS]), most)
            for k in range(40)
        )
        x, step = next(filter(serves, starts), None), _FIRST_STEP
        if x is None:
            raise NoSolutionError("the search found no design that sheds nothing")
        moves = np.array(np.meshgrid(*[[-1, 0, 1]] * 3)).reshape(3, -1).T
        while step > _LAST_STEP and not run.stopped:
            trials = sorted(x * (1 + step * moves), key=lambda trial: prices @ trial)
            cheaper = (trial for trial in trials if prices @ trial < prices @ x * (1 - 1e-6))
            better = next(filter(serves, cheaper), None)
            x, step = (x, step / 2) if better is None else (better, step)
        return x
