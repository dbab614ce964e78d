"""A two-stage problem as its user states it, and its answers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kelvolt.arrays import Floats
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.options import Options
from kelvolt.run import Progress, Run, relative_gap
from kelvolt.twostage.pareto import (
    Point,
    exact_front,
    point_at,
    safest_point,
    sampled_front,
    undominated,
)
from kelvolt.twostage.recourse import Recourse, Stopped
from kelvolt.twostage.risks.term import Exactness, Term, combined
from kelvolt.twostage.solver import Algorithm, InfeasibleError, Solver, Use
from kelvolt.twostage.statement.expression import Constraint, Expression
from kelvolt.twostage.statement.stage import LARGEST, Risk, Stage, require_number, scalar
from kelvolt.twostage.statement.variables import Numbering, Variables
from kelvolt.twostage.verdict import verdict


@dataclass(frozen=True)
class TwoStageResult:
    """``lower_bound`` is for the reformulation, and ``exactness`` relates that to the problem.

    ``status`` is "optimal" if the gap was reached, else "feasible". ``risks`` holds the value of
    each risk that has a limit or a cost.
    """

    status: str
    cost: float
    lower_bound: float
    exactness: Exactness
    decisions: dict[str, Floats]
    risks: dict[Risk, float]
    seconds: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound) or 0.0


@dataclass(frozen=True)
class Front:
    """Points in order of rising risk. If ``exact``, the front is the lines between them."""

    risk: Floats
    cost: Floats
    decisions: dict[str, Floats]
    exact: bool


class TwoStageProblem:
    """Decide now, at least cost, under limits on the risk of losses that depend on what comes."""

    def __init__(self) -> None:
        self._first = Variables(Numbering())
        self._uses: dict[Risk, Use] = {}
        self._stages: list[Stage] = []

    def decide(
        self,
        name: str,
        shape: int | tuple[int, ...] = (),
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        integer: bool = False,
    ) -> Expression:
        """Add an array of first-stage decisions."""
        return self._first.add(name, shape, lower, upper, integer)

    def require(self, *constraints: Constraint) -> None:
        self._first.require(constraints)

    def minimize(self, cost: Expression) -> None:
        """Set the first stage's cost."""
        self._first.cost = scalar(cost)

    def stage(
        self,
        samples: ArrayLike,
        *,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        lipschitz: Any = None,
    ) -> Stage:
        """Add a second stage, with one sample of its uncertain numbers in each row of ``samples``.

        ``lower`` and ``upper`` bound those numbers. ``lipschitz`` is a known bound on the loss's
        slope by any one of them: a number, an expression of the decisions, or a list whose greatest
        counts. Without it, one is computed if a method needs it.
        """
        self._stages.append(Stage(self._first, samples, lower, upper, lipschitz))
        return self._stages[-1]

    def limit(self, risk: Risk, at_most: float) -> None:
        require_number("the limit", at_most, -LARGEST, LARGEST)
        self._uses[risk] = self._use(risk)._replace(limit=at_most)

    def add_cost(self, risk: Risk, weight: float = 1.0) -> None:
        """Add a risk, times a weight, to the cost."""
        require_number("the weight", weight, 0, LARGEST)
        limit, earlier = self._use(risk)
        self._uses[risk] = Use(limit, earlier + weight)

    def solve(
        self,
        *,
        algorithm: Algorithm = "decomposition",
        gap: float = 1e-8,
        time_limit: float | None = None,
        threads: int | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> TwoStageResult:
        """Find the cheapest decisions. At the time limit or Ctrl-C, return the best so far."""
        Options(gap=gap, time_limit=time_limit, threads=threads)
        run = Run(time_limit, progress)
        with (
            run.catching_interrupt(),
            run.phase("cutting"),
            self._judging(self._uses, run, threads),
        ):
            solver = self._solver(run, algorithm, threads)
            outcome = solver.minimize(gap)
        solver.release()
        return TwoStageResult(
            "optimal" if outcome.finished else "feasible",
            outcome.cost,
            outcome.bound,
            combined([term.exactness(outcome.x) for term in solver.terms]),
            dict(self._first.named(outcome.x)),
            {term.risk: term.value(outcome.x) for term in solver.terms if term.risk in self._uses},
            run.seconds,
        )

    def front(
        self,
        risk: Risk,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        points: int = 11,
        gap: float = 1e-6,
        time_limit: float | None = None,
        threads: int | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Front:
        """The least cost at each value of a risk from ``low`` to ``high``, in place of its limit.

        Without integer decisions these are all the corners of the front. With them the front is
        not convex, and these are the best designs, to within ``gap``, under ``points`` even limits.
        """
        Options(gap=gap, time_limit=time_limit, threads=threads)
        require_number("points", points, 2, 10_000)
        if not low <= high:
            raise InputError("low must not be above high")
        run = Run(time_limit, progress)
        uses = {**self._uses, risk: self._use(risk)._replace(limit=high)}
        with run.catching_interrupt(), run.phase("front"), self._judging(uses, run, threads):
            found, exact = self._front(risk, low, high, int(points), gap, run, threads)
        risks, costs, x = map(np.array, zip(*found, strict=True))
        return Front(risks, costs, dict(self._first.named(x)), exact)

    def losses(
        self, stage: Stage, decisions: dict[str, ArrayLike], samples: ArrayLike | None = None
    ) -> Floats:
        """The loss of each sample at given decisions: infinite where the stage has no solution.

        Pass other ``samples`` than the stage's own to score decisions on unseen data.
        """
        recourse, shape = Recourse(stage._form(), once=True), stage.uncertain.shape
        given = stage._samples if samples is None else np.asarray(samples, float)
        if samples is not None and (given.shape[1:] != shape or not np.isfinite(given).all()):
            raise InputError(f"each sample must be finite numbers of shape {shape}")
        answers = recourse.solve_all(stage._flat(decisions), given.reshape(len(given), -1))
        return np.array([answer.loss for answer in answers])

    def _use(self, risk: Risk) -> Use:
        if not isinstance(risk, Risk) or risk.stage._first is not self._first:
            remedy = "Take it from a stage's mean, cvar, var or shortfall"
            raise InputError(Fault("this is not a risk of this problem", remedy))
        return self._uses.get(risk, Use())

    def _solver(
        self, run: Run, algorithm: Algorithm, threads: int | None, also: Risk | None = None
    ) -> Solver:
        if not len(self._first):
            raise InputError(Fault("the problem has no decisions", "Add some with decide"))
        uses = self._uses if also is None else {**self._uses, also: self._use(also)}
        try:
            return Solver(self._first, self._with_every_stage(uses), run, algorithm, threads)
        except Stopped:
            raise NoSolutionError("the search was stopped while it bounded the slopes") from None

    def _with_every_stage(self, uses: dict[Risk, Use]) -> dict[Risk, Use]:
        """A stage that no risk uses must still have a solution in each sample."""
        used = {risk.stage for risk in uses}
        idle = [stage for stage in self._stages if stage not in used and stage._own.constraints]
        return uses | {stage._without_loss().mean(method="sp"): Use() for stage in idle}

    @contextmanager
    def _judging(self, uses: dict[Risk, Use], run: Run, threads: int | None) -> Iterator[None]:
        try:
            yield
        except InfeasibleError as error:
            if error.proven:
                raise NoSolutionError(error.reason, True) from None
            raise verdict(self._first, self._with_every_stage(uses), run, threads) from None

    def _front(
        self,
        risk: Risk,
        low: float,
        high: float,
        points: int,
        gap: float,
        run: Run,
        threads: int | None,
    ) -> tuple[list[Point], bool]:
        solver = self._solver(run, "decomposition", threads, risk)
        solver.reports = False
        term: Term = next(term for term in solver.terms if term.risk is risk)
        term.limit_is_final = False
        if not solver.mixed:
            return exact_front(solver, term, low, high, run)
        ends = [
            safest_point(solver, term, low, gap),
            point_at(solver, term, high, gap),
        ]
        limits = np.linspace(ends[0].risk, ends[1].risk, points)[1:-1]
        between = sampled_front(lambda at: point_at(solver, term, at, gap), limits, run)
        return undominated(sorted(ends + between, key=lambda point: point[:2])), False
