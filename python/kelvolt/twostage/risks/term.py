"""One risk inside the master problem: its columns, and what the ways of cutting it share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.risk import reweighting
from kelvolt.risk.measures import Level, Measure
from kelvolt.run import Run
from kelvolt.twostage.form import Form, scale_forms, with_one
from kelvolt.twostage.master import Master
from kelvolt.twostage.recourse import Answer, Recourse
from kelvolt.twostage.statement.stage import Risk, Stage
from kelvolt.twostage.statement.variables import Variables

Exactness = Literal["exact", "conservative", "lower bound", "approximate"]

# Where a loss is flat at 0 it shows no size of its own, and this share of its unit stands in.
_LEAST_SCALE = 1e-2
_MOST_CORNERS = 64  # of a box, at each of which a stage is solved once


class Reading(NamedTuple):
    """The risk at a trial is at most ``level``, if ``excess`` is 0. Both are of size ``scale``."""

    level: float
    excess: float
    scale: float


class Oracle:
    """The losses of one stage. The risks of that stage share it, and so share its passes."""

    def __init__(self, stage: Stage, form: Form | None, run: Run, threads: int) -> None:
        self.stage, self.run, self.threads = stage, run, threads
        self.form = form  # not needed while a closed form serves
        source = stage._closed_form or form
        assert source
        self.loss_unit = source.loss_unit
        self.answers: list[Answer] = []
        self.columns: Ints | None = None  # of each sample's loss, if the master has them
        self.cut_at: Floats | None = None
        self._last: tuple[bytes, Floats, Floats] | None = None

    @cached_property
    def recourse(self) -> Recourse:
        return Recourse(self.form or self.stage._form(), self.run, self.threads)

    @cached_property
    def extra_recourse(self) -> Recourse:
        """For points that are no samples, so that those keep their bases."""
        return Recourse(self.recourse.form, once=True)

    @cached_property
    def slope_bounds(self) -> Floats:
        return self.stage._slope_bounds(lambda: self.recourse.form, self.run)

    def serves_corners(self, x: Floats) -> bool:
        """Whether the loss is finite at the corners of the box, and so in all of it. Of many
        corners only some are tried, and a box that is not finite is taken on trust."""
        low, high = self.stage._support
        if self.stage._closed_form or not np.isfinite(high - low).all():
            return True
        upper = np.arange(_MOST_CORNERS)[:, None] >> np.arange(min(len(low), 62)) & 1
        if 2 ** len(low) > _MOST_CORNERS:
            upper = np.random.default_rng(0).integers(0, 2, (_MOST_CORNERS, len(low)))
            upper[0], upper[1] = 0, 1
        corners = np.unique(np.where(upper, high, low), axis=0)
        answers = Recourse(self.recourse.form, once=True).solve_all(x, corners)
        return all(answer.loss < math.inf for answer in answers)

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Each sample's loss, and a row for each: a value at x and its slope by each decision.

        That value is the loss, unless the loss is infinite: then it must be brought down to 0.
        """
        if self._last is None or self._last[0] != x.tobytes():
            if self.stage._closed_form:
                tangents = self.stage._closed_form.tangents(x)
                losses = tangents[:, 0]
            else:
                self.answers = self.recourse.solve_all(x, self.stage._samples)
                losses = np.array([answer.loss for answer in self.answers])
                pieces = np.array([answer.piece for answer in self.answers])
                tangents = self.recourse.form.in_decisions(pieces, self.stage._samples)
                tangents[:, 0] += tangents[:, 1:] @ x
            self._last = (x.tobytes(), losses, tangents)
        return self._last[1:]


def stage_oracles(
    first: Variables, stages: Sequence[Stage], run: Run, threads: int
) -> tuple[Floats, dict[Stage, Oracle]]:
    """The typical size of each decision, and an oracle for each of these stages."""
    stages = list(dict.fromkeys(stages))
    if len(stages) == 1 and (closed := stages[0]._closed_form):
        return closed.decision_units, {stages[0]: Oracle(stages[0], None, run, threads)}
    typical, forms = scale_forms(first, [stage._unscaled_form() for stage in stages])
    return typical, {s: Oracle(s, f, run, threads) for s, f in zip(stages, forms, strict=True)}


class Term:
    """The decisions are the master's first columns. A term adds

    - ``threshold``, the r of the measure;
    - ``mean``, at least the worst mean of the penalty beyond r;
    - ``steepness``, at least the Lipschitz constant, which costs ``price`` in that mean;
    - ``level``, at least the risk, which is what gets a limit or a cost.
    """

    def __init__(self, risk: Risk, oracle: Oracle, master: Master) -> None:
        self.risk, self.oracle, self.master = risk, oracle, master
        self.limit, self.weight = math.inf, 0.0
        self.extra: list[tuple[Floats, Floats]] = []  # see ``serves_extra``
        self.least_scale = _LEAST_SCALE * oracle.loss_unit
        self.limit_is_final = True  # if not, no cut may depend on it
        self.measure = measure = workable_measure(risk)
        self.decisions = len(risk.stage._first)
        self.price = risk.radius * measure.steepest if risk.ball == "dro-lipschitz" else 0.0
        self.slope_bounds = oracle.slope_bounds if self.price else np.zeros((0, 1))
        floor = max((b for a, b in measure.lines.T if a == 0), default=-math.inf)
        free = 0.0 if measure.kind == "mean" else math.inf
        ceiling = measure.tolerated if measure.kind == "shortfall" else math.inf
        sizes = with_one(master.typical[: self.decisions])
        self.penalty_unit = oracle.loss_unit * measure.steepest
        steep = float((np.abs(self.slope_bounds) @ sizes).max()) if self.price else 0.0
        units = [
            oracle.loss_unit,
            self.penalty_unit,
            steep or self.penalty_unit / (self.price or 1),
        ]
        columns = master.add_columns(3, units, [-free, floor, 0], [free, ceiling, math.inf])
        self.threshold, self.mean, self.steepness = map(int, columns)
        self.level = self.mean if measure.kind == "mean" else self.threshold
        if measure.kind == "cvar":
            self.level = int(master.add_columns(1, oracle.loss_unit)[0])
            row = np.zeros((1, master.width))
            row[0, [self.level, self.threshold, self.mean]] = 1, -1, -1 / (1 - measure.confidence)
            master.add_rows(row, np.zeros(1))
        self.bound_steepness(1.0)

    @cached_property
    def weigh(self) -> reweighting.Reweighting:
        samples, radius = self.risk.stage._samples, self.risk.radius
        match self.risk.ball:
            case "ro":
                return reweighting.worst_sample
            case "dro-samples":
                return reweighting.wasserstein_on_samples(samples, radius)
            case "dro-hull":
                return reweighting.wasserstein_on_hull(samples, radius)
            case "dro-kl":
                return reweighting.kullback_leibler(radius)
        return reweighting.equal_weights

    def bound_steepness(self, factor: float) -> None:
        """Multiply the Lipschitz constant by a factor of at least 1."""
        if self.price:
            self.slope_bounds = self.slope_bounds * factor
            rows = np.zeros((len(self.slope_bounds), self.master.width))
            rows[:, : self.decisions], rows[:, self.steepness] = -self.slope_bounds[:, 1:], 1
            self.master.add_rows(rows, self.slope_bounds[:, 0])

    def serves_extra(self, x: Floats) -> bool:
        """Whether the loss is finite at the first point of each pair in ``extra``. If not, it cuts
        for the second, which lies further out so that rounding cannot stall the search."""
        served = True
        for near, far in self.extra:
            recourse = self.oracle.extra_recourse
            answer = recourse.solve(recourse.form.monomials(x, near))
            if answer.loss == math.inf:
                cut, served = recourse.form.in_decisions(answer.piece, far), False
                row = np.zeros((1, self.master.width))
                row[0, : self.decisions] = -cut[1:]
                self.master.add_rows(row, cut[:1])
        return served

    def constant(self, x: Floats) -> float:
        """The Lipschitz constant at these decisions, or 0 if the method needs none."""
        if not self.price:
            return 0.0
        return max(float((self.slope_bounds[:, 0] + self.slope_bounds[:, 1:] @ x).max()), 0.0)

    def value(self, x: Floats, losses: Floats | None = None) -> float:
        """The risk at these decisions, from the given losses or else the oracle's."""
        return self.measured(x, losses).value

    def measured(self, x: Floats, losses: Floats | None = None) -> Level:
        losses = self.oracle.at(x)[0] if losses is None else losses
        if not np.isfinite(losses).all():
            return Level(math.inf, math.inf)
        return self.measure.level(losses, self.weigh, self.price * self.constant(x))

    def examine(self, point: Floats) -> Reading:
        """Read the risk at a point of the master, and add the cuts found there."""
        raise NotImplementedError

    def learn(self, point: Floats) -> bool:
        """Before a point is accepted: whether a closer look found the risk there to be higher."""
        return False

    @property
    def conservative(self) -> bool:
        """Whether the master holds an upper bound on the risk in place of the risk itself."""
        stood_in = self.risk.measure.kind == "var" and self.measure.kind == "cvar"
        return stood_in or self.risk.ball in ("dro-lipschitz", "dro-hull")

    @property
    def restricts(self) -> bool:
        """Whether the master may refuse decisions that the problem allows."""
        limited = self.limit < math.inf or self.measure.kind == "shortfall"
        return (self.conservative and limited) or self.measure.kind == "var" or bool(self.extra)

    def exactness(self, x: Floats) -> Exactness:
        if self.price and not self.oracle.serves_corners(x):
            return "approximate"  # the true worst case is infinite
        return "conservative" if self.conservative else "exact"


def workable_measure(risk: Risk) -> Measure:
    """The measure that the master holds: the value at risk is not convex."""
    measure = risk.measure
    if measure.kind != "var":
        return measure
    if risk.ball == "ro":
        return Measure("mean")
    if risk.spread is None or risk.ball not in ("sp", "dro-kl"):
        return replace(measure, kind="cvar")
    if risk.ball == "sp" or measure.confidence == 0:
        return measure
    share = reweighting.kullback_leibler_share(1 - measure.confidence, risk.radius)
    return replace(measure, confidence=1 - share)


def combined(verdicts: list[Exactness]) -> Exactness:
    inexact = set(verdicts) - {"exact"}
    return "approximate" if len(inexact) > 1 else next(iter(inexact), "exact")
