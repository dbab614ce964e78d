"""Risks that give the master one cut for all samples together, as suits cheap losses."""

import math

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.errors import Fault, InputError
from kelvolt.risk.ambiguity import AmbiguitySet, worst_tails
from kelvolt.risk.measures import Level
from kelvolt.twostage.form import with_one
from kelvolt.twostage.master import Master
from kelvolt.twostage.regions import distinct, find_regions, require_operation
from kelvolt.twostage.risks.term import Exactness, Oracle, Reading, Term, combined
from kelvolt.twostage.statement.stage import Risk

# A piece is new if it rises above the known ones by this share of the losses.
_NEW_PIECE = 1e-9


class AggregatedTerm(Term):
    _begun = False

    def worst(self, x: Floats, threshold: float) -> tuple[Floats, Floats]:
        """The worst distribution: the weight of each point, and the loss and its slopes there."""
        losses, tangents = self.oracle.at(x)
        if self.risk.ball in ("sp", "dro-lipschitz"):
            return self.weigh(losses), tangents
        return self.weigh(self.measure.penalise(losses - threshold)[0]), tangents

    def examine(self, point: Floats) -> Reading:
        x, threshold = point[: self.decisions], point[self.threshold]
        weights, tangents = self.worst(x, threshold)
        penalties, slopes = self.measure.penalise(tangents[:, 0] - threshold)
        mean = float(weights @ penalties)
        scale = self._cut(point, mean, weights * slopes, tangents)
        if not self._begun:
            # Each line of the penalty is a cut too, and together they bound the threshold.
            self._begun = True
            for slope, intercept in self.measure.lines.T:
                value = slope * (weights @ tangents[:, 0] - threshold) + intercept
                self._cut(point, value, weights * slope, tangents)
        mean += self.price * self.constant(x)
        scale += abs(mean)
        if self.measure.kind == "shortfall":
            excess, size = np.divide([mean - self.measure.tolerated, scale], self.measure.steepest)
            return Reading(threshold, excess, size)
        level = threshold + mean / (1 - self.measure.confidence)
        return Reading(level, 0.0, scale)

    def _cut(self, point: Floats, value: float, shares: Floats, tangents: Floats) -> float:
        """Add a tangent of the worst mean, and return the size of its terms."""
        row = np.zeros(len(point))
        row[: self.decisions], row[self.threshold] = -(shares @ tangents)[1:], shares.sum()
        parts = row * point
        row[self.mean], row[self.steepness] = 1, -self.price
        self.master.add_cuts(row[None], np.array([value + parts.sum()]))
        return float(np.abs(parts).sum())


class PiecewiseTerm(AggregatedTerm):
    """The exact worst case within the support, of the greatest of the loss's known pieces.

    Pieces are sought only at decisions that are about to be accepted. There the loss is convex in
    the uncertain numbers alone, whatever products the stage holds.
    """

    def __init__(self, risk: Risk, oracle: Oracle, master: Master) -> None:
        super().__init__(risk, oracle, master)
        low, high = risk.stage._support
        if not np.isfinite(high - low).all():
            remedy = "Give the stage lower and upper, or use dro-lipschitz"
            raise InputError(Fault("dro-piecewise needs finite bounds on the samples", remedy))
        self._span = span = float((high - low).max()) or 1.0  # the unit of distances
        samples, radius = risk.stage._samples / span, risk.radius / span
        self._ball = AmbiguitySet(samples, low / span, high / span, radius)
        self._form = oracle.recourse.form
        self._pieces: Floats = np.empty((0, len(self._form.direct)))
        self._points: Floats = risk.stage._samples
        self._complete: dict[bytes, bool] = {}

    def worst(self, x: Floats, threshold: float) -> tuple[Floats, Floats]:
        if not len(self._pieces):
            self._visit(x, self._points)
        pieces = self._form.in_uncertain(self._pieces, x)
        lines = []
        for slope, intercept in self.measure.lines.T:
            lines.append(slope * (pieces if slope else pieces[:1]))
            lines[-1][:, 0] += intercept - slope * threshold
        rows = np.concatenate(lines)[None] / self.penalty_unit
        slopes, levels = rows[..., 1:] * self._span, rows[..., 0]
        accuracy = 1e-12 * float(np.abs(levels).max())
        tails = worst_tails([self._ball], slopes, levels, 1.0, absolute=accuracy, most_exact=10**9)
        self._points = points = np.clip(tails.points * self._span, *self.risk.stage._support)
        highest = self._pieces[np.argmax(with_one(points) @ pieces.T, axis=1)]
        tangents = self._form.in_decisions(highest, points)
        tangents[:, 0] += tangents[:, 1:] @ x
        return tails.weights, tangents

    def measured(self, x: Floats, losses: Floats | None = None) -> Level:
        pieces = self._form.in_uncertain(self._pieces, x)
        ends = np.array([pieces[:, 1:] * end for end in self.risk.stage._support])
        least, most = ((pieces[:, 0] + end.sum(1)).max() for end in (ends.min(0), ends.max(0)))
        return self.measure.solve(lambda threshold: self._mean(x, threshold), least, most)

    def learn(self, point: Floats) -> bool:
        x, threshold = point[: self.decisions], point[self.threshold]
        if self._visit(x, distinct(np.concatenate([self.risk.stage._samples, self._points]))):
            return True
        if x.tobytes() in self._complete:
            return False
        before, found = self._mean(x, threshold)[0], list(self._pieces)
        low, high = (np.concatenate([x, end]) for end in self.risk.stage._support)
        seeds = np.hstack([np.tile(x, (len(self._points), 1)), self._points])
        regions = find_regions(self.oracle.recourse, low, high, seeds, found)
        self._complete[x.tobytes()] = regions.complete
        self._pieces = distinct(np.array(found))
        return self._mean(x, threshold)[0] > before + 1e-10 * abs(before)

    def exactness(self, x: Floats) -> Exactness:
        proven = self._complete.get(x.tobytes(), False)
        if not proven and self.risk.stage._lipschitz is not None:
            # No piece can be missing where the known ones already reach the Lipschitz bound.
            constant = (self.oracle.slope_bounds @ with_one(x)).max()
            losses, tangents = self.oracle.at(x)
            extra = self.risk.radius * self.measure.steepest * constant
            scale = (np.abs(tangents) @ with_one(np.abs(x))).mean()
            proven = self.measure.of(losses, extra=extra) <= self.value(x) + 1e-7 * scale
        return combined([super().exactness(x), "exact" if proven else "lower bound"])

    def _mean(self, x: Floats, threshold: float) -> tuple[float, float]:
        weights, tangents = self.worst(x, threshold)
        penalties, slopes = self.measure.penalise(tangents[:, 0] - threshold)
        return float(weights @ penalties), -float(weights @ slopes)

    def _visit(self, x: Floats, points: Floats) -> bool:
        """Solve the stage at some points, and say whether that gave a higher piece at any."""
        answers = self.oracle.recourse.solve_all(x, points)
        losses = np.array([answer.loss for answer in answers])
        require_operation(losses.max())
        monomials, pieces = self._form.monomials(x, points), np.array([a.piece for a in answers])
        known, count = (monomials @ self._pieces.T).max(1, initial=-math.inf), len(self._pieces)
        room = _NEW_PIECE * (self.least_scale + np.abs(losses).max())
        higher = (monomials * pieces).sum(1) > known + room
        self._pieces = distinct(np.concatenate([self._pieces, pieces[higher]]))
        return len(self._pieces) > count
