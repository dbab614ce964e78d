"""Cutting planes over the first stage, inside a loop over its integer choices."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.lp import Status
from kelvolt.run import Run, usable_cores
from kelvolt.twostage.form import affine, first_prices
from kelvolt.twostage.level import LevelMethod
from kelvolt.twostage.master import DenseMaster, Master, Vertex
from kelvolt.twostage.recourse import Stopped
from kelvolt.twostage.risks.aggregated import AggregatedTerm, PiecewiseTerm
from kelvolt.twostage.risks.sampled import EmbeddedTerm, SampledTerm
from kelvolt.twostage.risks.term import Term, stage_oracles, workable_measure
from kelvolt.twostage.standing import Standing
from kelvolt.twostage.statement.stage import Risk
from kelvolt.twostage.statement.variables import Variables
from kelvolt.twostage.subsample import Subsample

Algorithm = Literal["decomposition", "single-lp"]

# By how much a limit may be violated, as a share of the terms that make up the risk: at first, and
# once the master's own tolerance lets no further cut move it.
_TOLERANCE, _LAST_TOLERANCE = 1e-10, 1e-7
STALLED_GAP = 1e-6  # counts as reached, once no cut can narrow it
_RELAXED_GAP = 1e-3  # how closely the integer choices are first cut as fractions
_MOST_DENSE = 12  # decisions, beyond which HiGHS is quicker than the dense solver
_LEAST_STABILISED = 6  # decisions, from which the level method saves more passes than it costs
_LEAST_SUBSAMPLED, _SUBSAMPLE_GAP = 24, 0.02  # samples, and how closely their subsample is solved
_FIRST_REACH = 100.0  # typical sizes: a bound further out may only stand for "none"
_FURTHEST = 1e12  # typical sizes: a cost that still falls there has no lower limit


class Use(NamedTuple):
    limit: float = math.inf
    weight: float = 0.0


class Outcome(NamedTuple):
    x: Floats
    cost: float
    bound: float
    finished: bool


class InfeasibleError(NoSolutionError):
    """The problem as its methods restate it has no solution. Only if no restatement is
    conservative is the problem itself ``proven`` to have none."""


class Solver:
    """Keeps its cuts, so set other limits and weights on ``terms`` and ``minimize`` again."""

    def __init__(
        self,
        first: Variables,
        uses: Mapping[Risk, Use],
        run: Run,
        algorithm: Algorithm = "decomposition",
        threads: int | None = None,
    ) -> None:
        if algorithm not in get_args(Algorithm):
            choices = f"Choose from {', '.join(get_args(Algorithm))}"
            raise InputError(Fault(f"there is no algorithm {algorithm!r}", choices))
        self.passes, self.reports = 0, True
        self._run, self._count, self.prices = run, len(first), first_prices(first)
        kinds = [_kind(risk, algorithm) for risk in uses]
        small = len(first) <= _MOST_DENSE and not first.integer.any()
        dense = small and all(issubclass(kind, AggregatedTerm) for kind in kinds)
        self._master = master = (DenseMaster if dense else Master)(run)
        stages = [risk.stage for risk in uses]
        typical, oracles = stage_oracles(first, stages, run, threads or usable_cores())
        master.add_columns(len(first), typical, first.lower, first.upper, first.integer)
        if first.constraints:
            bodies = [c.body for c in first.constraints]
            rows = affine(first, bodies + [-c.body for c in first.constraints if c.equality])
            master.add_rows(rows[:, 1:], -rows[:, 0])
        self.terms: list[Term] = []
        for kind, (risk, use) in zip(kinds, uses.items(), strict=True):
            self.terms.append(term := kind(risk, oracles[risk.stage], master))
            term.limit, term.weight = use
        self._level_method: LevelMethod | None = None
        if set(kinds) == {SampledTerm} and len(first) >= _LEAST_STABILISED:
            losses = np.array([term.weight * term.oracle.loss_unit for term in self.terms])
            self._level_method = LevelMethod(master, self.prices[1:], losses)
            for term in self.terms:
                assert isinstance(term, SampledTerm)
                term.level_method = self._level_method
        self._last: Floats | None = None
        self._reach = 1.0
        self._standing = Standing(0.0, 1.0, None)

    @property
    def mixed(self) -> bool:
        """Whether there are integer choices, the user's or those of a value at risk."""
        return bool(self._master.integer.any())

    @property
    def typical(self) -> Floats:
        """The size of each decision."""
        return self._master.typical[: self._count]

    def minimize(self, gap: float, price_weight: float = 1.0, resume: bool = False) -> Outcome:
        """Minimise the first stage's cost times ``price_weight``, plus the weighted risks.

        With ``resume``, the last answer is the first trial.
        """
        start = self._standing.point if resume else None
        standing = self._prepare(price_weight)
        self._attend(self._run)
        try:
            if self._last is None:
                self._begin()
            if start is not None:
                self._try(start.copy(), _LAST_TOLERANCE)
            while True:
                (self._search if self.mixed else self._descend)(gap)
                if not self._outdated():
                    break
        except Stopped:
            self.release()
            self._outdated()
        if standing.point is None:
            if standing.bound == math.inf:
                proven = not any(term.restricts for term in self.terms)
                raise InfeasibleError("no decisions keep every constraint and risk limit", proven)
            why = "the search was stopped" if self._run.stopped else "the cuts ceased to improve"
            raise NoSolutionError(f"{why} before any decisions kept every risk limit")
        bound = standing.checked_bound(self._master.cost)
        finished = standing.within(gap if self._run.stopped else max(gap, STALLED_GAP), bound)
        x = standing.point[: self._count]
        return Outcome(x, standing.cost + standing.offset, bound + standing.offset, finished)

    def release(self) -> None:
        """Let the risks be read at the answer even though the search has been stopped."""
        self._attend(None)

    def _attend(self, run: Run | None) -> None:
        for term in self.terms:
            if "recourse" in vars(term.oracle):
                term.oracle.recourse.run = run

    def _prepare(self, price_weight: float) -> Standing:
        master = self._master
        master.cost[: self._count] = price_weight * self.prices[1:]
        for term in self.terms:
            master.cost[term.level], master.upper[term.level] = term.weight, term.limit
            # A threshold that only has a limit does best at that limit.
            held = term.level == term.threshold and not term.weight and term.limit < math.inf
            if term.level == term.threshold:
                master.lower[term.level] = term.limit if held else -math.inf
        master.update()
        master.forget_old_cuts()
        listener = self._run if self.reports else None
        self._standing = Standing(price_weight * self.prices[0], master.money, listener)
        return self._standing

    def _begin(self) -> None:
        """Take the first cuts in the middle of the bounds."""
        lower, upper = self._master.lower, self._master.upper
        self._last = np.clip(0.0, lower, upper)
        bounded = np.flatnonzero(np.isfinite(upper - lower)[: self._count])
        start, reach = self._last[bounded], _FIRST_REACH * self._master.typical[bounded]
        middle = (lower[bounded] + upper[bounded]) / 2
        self._last[bounded] = np.clip(middle, start - reach, start + reach)
        oracles = dict.fromkeys(term.oracle for term in self.terms)
        if self._level_method and sum(len(o.stage._samples) for o in oracles) >= _LEAST_SUBSAMPLED:
            self._approach()
        self._cut_at_last()

    def _cut_at_last(self) -> None:
        assert self._last is not None
        point = self._last.copy()
        for term in self.terms:
            if not isinstance(term, EmbeddedTerm):
                term.examine(point)

    def _approach(self) -> None:
        """Move the last trial near the optimum, on a few samples of each stage."""
        assert self._level_method
        terms = [term for term in self.terms if isinstance(term, SampledTerm)]
        with self._master.restricted():
            oracles = dict.fromkeys(term.oracle for term in terms)
            subsamples = {oracle: Subsample(oracle, self._master) for oracle in oracles}
            for term in terms:
                term.subsample = subsamples[term.oracle]
            try:
                self._cut_at_last()
                self._level_method.expect(self._descend(_SUBSAMPLE_GAP, answers=False))
            finally:
                for term in terms:
                    term.subsample = None
                for subsample in subsamples.values():
                    subsample.remove()

    def _search(self, gap: float) -> None:
        """Let the mixed-integer master propose choices, and cut each until it is settled."""
        master, whole, standing = self._master, self._master.integer, self._standing
        if not any(isinstance(term, EmbeddedTerm) for term in self.terms):
            self._descend(max(gap / 2, _RELAXED_GAP), answers=False)
        tried = set()
        while standing.bound < math.inf and not standing.within(gap):
            proposal = master.solve_integer(gap / 4, standing.point)
            if proposal.status in (Status.UNBOUNDED, Status.FAILED):
                self._descend(gap, answers=False)  # which says so if the cost has no lower limit
                proposal = master.solve_integer(gap / 4, standing.point)
            standing.raise_bound(proposal.bound)
            if proposal.x is None or standing.within(gap):
                return
            choice = np.round(proposal.x[whole]) + 0.0
            if choice.tobytes() in tried:
                return
            tried.add(choice.tobytes())
            if all(isinstance(term, EmbeddedTerm) for term in self.terms) and self._run.stopped:
                proposal.x[whole] = choice  # no time is left to solve it with its choices held
                self._try(proposal.x, _LAST_TOLERANCE)
            with master.restricted():
                master.lower[whole] = master.upper[whole] = choice
                master.update()
                self._descend(gap / 2)

    def _descend(self, gap: float, answers: bool = True) -> float:
        """Cut the continuous problem as it stands, and return its least value.

        Trials with fractional choices, or read on a subsample, are no ``answers``.
        """
        master, standing = self._master, self._standing
        best, tolerance = standing.cost if answers else math.inf, _TOLERANCE
        tried: set[bytes] = set()
        while True:
            lowest = self._lowest()
            standing.raise_bound(lowest.bound)
            wanted = gap * abs(best + standing.offset) if best < math.inf else 0.0
            if lowest.x is None or lowest.value >= best - wanted:
                break
            trial = lowest.x
            if self._level_method and self._last is not None and lowest.value > -math.inf:
                trial = self._level_method.step(lowest, best, gap, self._last)
            # Steps towards the master's optimum can dwindle short of it. That is then tried itself.
            for point in (trial, lowest.x):
                trial = np.minimum(np.maximum(point, master.lower), master.upper)
                if (key := (trial / master.typical).round(10).tobytes()) not in tried:
                    break
            else:
                if tolerance == _LAST_TOLERANCE:
                    break
                tolerance, tried = _LAST_TOLERANCE, set()
            tried.add(key)
            self._last = trial
            cost = self._try(trial, tolerance) if answers else self._examine(trial, tolerance)[0]
            best = min(best, cost)
            if cost < math.inf and answers and standing.within(gap, lowest.value):
                break
        if self.mixed:
            master.keep_binding_cuts()
        return lowest.value

    def _lowest(self) -> Vertex:
        """The master's optimum; while its cuts do not bound it, a point far out."""
        master = self._master
        if self._run.stopped:
            raise Stopped
        lowest = master.solve()
        while lowest.status is Status.UNBOUNDED:
            if self._reach > _FURTHEST:
                raise InputError(Fault("the cost has no lower limit", "Bound the decisions"))
            self._reach *= 4
            low, high, reach = master.lower, master.upper, self._reach * master.typical
            with master.restricted():
                master.lower = np.where(np.isinf(low), np.minimum(high, 0) - reach, low)
                master.upper = np.where(np.isinf(high), np.maximum(low, 0) + reach, high)
                master.update()
                near = master.solve()
            if near.status is not Status.INFEASIBLE:
                lowest = near._replace(value=-math.inf)
        if lowest.x is None and lowest.status is not Status.INFEASIBLE:
            raise Stopped
        return lowest

    def _try(self, point: Floats, tolerance: float) -> float:
        cost, violated = self._examine(point, tolerance)
        self._standing.offer(point, cost, violated)
        return cost

    def _examine(
        self, point: Floats, tolerance: float, learning: bool = True
    ) -> tuple[float, bool]:
        """Cut at a point. Return its true cost, which is infinite if it violates a limit, and
        whether it needed the tolerance."""
        self.passes += 1
        while True:
            cost = float(self._master.cost[: self._count] @ point[: self._count])
            violated = False
            for term in self.terms:
                level, excess, scale = term.examine(point)
                violation = math.inf if level == math.inf else max(excess, level - term.limit)
                violated |= violation > 0
                kept = violation <= tolerance * max(scale, term.least_scale)
                kept &= term.serves_extra(point[: self._count])
                cost += term.weight * level if kept else math.inf
            accepted = learning and cost < self._standing.cost
            if not accepted or not sum(term.learn(point) for term in self.terms):
                return cost, violated

    def _outdated(self) -> bool:
        """Whether pieces found since the best point was accepted show it to be worse."""
        standing = self._standing
        if standing.point is None or not any(isinstance(t, PiecewiseTerm) for t in self.terms):
            return False
        point, before = standing.point.copy(), standing.cost
        cost, violated = self._examine(point, _LAST_TOLERANCE, learning=False)
        standing.withdraw()
        standing.offer(point, cost, violated)
        return not standing.within(_LAST_TOLERANCE, before)


def _kind(risk: Risk, algorithm: Algorithm) -> type[Term]:
    if risk.ball == "dro-piecewise":
        return PiecewiseTerm
    if algorithm == "single-lp":
        return EmbeddedTerm
    cheap = risk.stage._closed_form is not None and workable_measure(risk).kind != "var"
    return AggregatedTerm if cheap else SampledTerm
