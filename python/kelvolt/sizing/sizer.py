"""What the three kinds of study share: from a stated problem to a design, and its risks."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from kelvolt.arrays import Bools, Floats
from kelvolt.errors import NoSolutionError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run
from kelvolt.sizing.audit import Claim, Replay, replay
from kelvolt.sizing.result import Item
from kelvolt.sizing.study import Study
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.pareto import Point, exact_front, sampled_front
from kelvolt.twostage.risks.term import Exactness, combined
from kelvolt.twostage.solver import Algorithm, Outcome, Solver


@dataclass(frozen=True)
class Plan:
    """The settled options of one run."""

    method: Any
    radius: float
    algorithm: Algorithm
    gap: float
    threads: int | None
    budget: float | None = None

    @property
    def ball(self) -> dict[str, Any]:
        return {"method": self.method, "radius": self.radius}

    @property
    def on_samples(self) -> "Plan":
        return replace(self, method="sp", radius=0.0, algorithm="decomposition")


@dataclass(frozen=True)
class Design:
    """``solver`` holds the risks that the design must keep. ``details`` go to the result."""

    x: Floats
    cost: float
    bound: float
    finished: bool
    exactness: Exactness
    solver: Solver
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


class Criterion(NamedTuple):
    """A measure of one column of the losses, and its limit. A radius is tuned to ``tuned`` ones."""

    name: str
    unit: str
    column: str
    measure: Measure
    limit: float
    tuned: bool = True


_ROUNDING = 1e-12  # of a typical size: less is published as 0


class Sizer:
    """One kind of study. ``chosen`` marks the samples to use, and ``limit`` replaces the limit of
    the risk that the Pareto front trades against cost."""

    default_gap = 1e-8
    folds = 5
    by_chance = False  # whether the limit is on a probability
    typical_power: float

    def __init__(self, study: Study) -> None:
        self.study = study
        self.settings, self.samples, self.tables = study.settings, study._samples, study._frames
        self.hours: float = self.settings["step_hours"]

    def state(self, chosen: Bools, plan: Plan, limit: float | None) -> TwoStageProblem:
        raise NotImplementedError

    def schedule(self, x: Floats, chosen: Bools, plan: Plan) -> dict[str, Floats] | None:
        """How to run a design in each sample, for the audit to check. None if a rule does."""
        return None

    def operate(self, x: Floats, chosen: Bools, plan: Plan) -> Replay:
        return replay(self.study, self.items(x), chosen, self.schedule(x, chosen, plan))

    def claim(self, design: Design, plan: Plan) -> Claim:
        term = design.solver.terms[0]
        threshold = term.measured(design.x).threshold if term.measure.kind == "cvar" else 0.0
        return Claim(design.cost, design.bound, plan.method, plan.radius, threshold)

    def criteria(self, plan: Plan) -> list[Criterion]:
        raise NotImplementedError

    def items(self, x: Floats) -> list[Item]:
        raise NotImplementedError

    def sizes(self, x: Floats) -> dict[str, Any]:
        """The design as summary.json holds it."""
        raise NotImplementedError

    def front_risk(self, plan: Plan) -> str:
        """What the front's column ``risk`` holds."""
        raise NotImplementedError

    def front_range(self, plan: Plan) -> tuple[float, float] | None:
        """The default ends of a front that is not convex; None if it is convex."""
        return None

    def notes(self, design: Design, chosen: Bools) -> list[str]:
        return []

    def upper_sizes(self, chosen: Bools, plan: Plan) -> Floats:
        return self.state(chosen, plan, None)._first.upper

    def design(self, chosen: Bools, plan: Plan, run: Run, limit: float | None = None) -> Design:
        return self.solve(
            self.state(chosen, plan, limit)._solver(run, plan.algorithm, plan.threads), plan.gap
        )

    def solve(self, solver: Solver, gap: float) -> Design:
        return self.read(solver, solver.minimize(gap))

    def read(self, solver: Solver, outcome: Outcome) -> Design:
        solver.release()
        exactness = combined([term.exactness(outcome.x) for term in solver.terms])
        x = np.where(outcome.x > _ROUNDING * solver.typical, outcome.x, 0.0)
        return Design(x, *outcome[1:], exactness, solver)

    def front_tables(self, points: list[Point], chosen: Bools, plan: Plan) -> dict[str, Any]:
        return {"front": [{"risk": r, "cost": c, **self.sizes(x)} for r, c, x in points]}

    def front(self, chosen: Bools, plan: Plan, run: Run) -> tuple[list[Point], bool]:
        """Points of cost against risk, and whether they are all the corners of the front."""
        defaults = self.front_range(plan)
        given = (self.settings["front.low"], self.settings["front.high"])
        low, high = np.where(np.isnan(given), defaults or (-math.inf, math.inf), given)
        if defaults is None:
            solver = self.state(chosen, plan, None)._solver(run, "decomposition", plan.threads)
            solver.reports = False
            return exact_front(solver, solver.terms[0], low, max(low, high), run)

        def point(limit: float) -> Point:
            design = self.design(chosen, plan, run.part(), limit)
            return Point(limit, design.cost, design.x)

        limits = np.linspace(low, high, self.settings["front.points"])
        if points := sampled_front(point, limits, run):
            return points, False
        raise NoSolutionError("no design was found within its range")
