"""Risks that give the master a column for each sample's loss, held up by cuts or by its LP."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.twostage.form import with_one
from kelvolt.twostage.level import LevelMethod
from kelvolt.twostage.master import Master
from kelvolt.twostage.risks.chance import Exceedances
from kelvolt.twostage.risks.term import Exactness, Oracle, Reading, Term
from kelvolt.twostage.statement.stage import Risk
from kelvolt.twostage.subsample import Subsample

_LEAST_WEIGHT = 1e-12  # of a sample: less is rounding, or the far tail of an exponential tilt


class SampledTerm(Term):
    """One cut for each sample in each pass: few passes, for losses that are dear to find."""

    level_method: LevelMethod | None = None
    subsample: Subsample | None = None
    _exceedances: Exceedances | None = None

    def __init__(self, risk: Risk, oracle: Oracle, master: Master) -> None:
        super().__init__(risk, oracle, master)
        count = len(risk.stage._samples)
        if oracle.columns is None:
            oracle.columns = self._add_losses(count)
        self.losses = self.penalties = oracle.columns
        beyond: list[Any] = [(1, self.losses), (-1, self.threshold)]
        if self.measure.kind == "var":
            numbers = (risk.spread or 0.0, self.measure.allowed(count), self.decisions)
            self._exceedances = Exceedances(master, self.losses, self.threshold, *numbers)
            return
        if self.measure.kind != "mean":
            self.penalties = master.add_columns(count, self.penalty_unit)
            for slope, intercept in self.measure.lines.T:
                terms = [(1, self.penalties), *((-slope * sign, at) for sign, at in beyond)]
                master.lp.add_rows("penalty", count, terms, intercept)
        if risk.ball == "ro":
            master.lp.add_rows("worst", count, [(1, self.mean), (-1, self.penalties)], 0)
        else:
            self._reweigh(np.full(count, 1 / count))

    def examine(self, point: Floats) -> Reading:
        x = point[: self.decisions]
        losses, scale = self._cut_losses(point)
        reweighs = self.risk.ball in ("dro-samples", "dro-hull", "dro-kl")
        if reweighs and self.measure.kind != "var" and np.isfinite(losses).all():
            self._reweigh(self.weigh(self.measure.penalise(losses - point[self.threshold])[0]))
        return Reading(self.value(x, losses), 0.0, scale)

    def exactness(self, x: Floats) -> Exactness:
        if self.measure.kind == "var" and self.risk.spread is not None:
            beyond = self.oracle.at(x)[0].max() - self.value(x)
            return "conservative" if beyond >= self.risk.spread * (1 - 1e-7) > 0 else "exact"
        return super().exactness(x)

    def _add_losses(self, count: int) -> Ints:
        return self.master.add_columns(count, self.oracle.loss_unit)

    def _cut_losses(self, point: Floats) -> tuple[Floats, float]:
        x = point[: self.decisions]
        losses, tangents = (self.subsample or self.oracle).at(x)
        if self._exceedances and self.limit_is_final and math.isfinite(self.limit):
            self._exceedances.tighten(point, losses, tangents, self.limit)
        if self.oracle.cut_at is not point:
            self.oracle.cut_at = point
            solved = self.subsample.picked if self.subsample else slice(None)
            self._add_cuts(x, tangents, self.losses[solved], np.isfinite(losses[solved]))
        return losses, float((np.abs(tangents) @ with_one(np.abs(x))).max())

    def _add_cuts(self, x: Floats, tangents: Floats, losses: Ints, served: Bools) -> None:
        """Each tangent is at most its loss's column, or at most 0 where a sample is not served."""
        slopes, count = tangents[:, 1:], len(losses)
        rows = np.hstack([-slopes, np.zeros((count, 1)), np.ones((count, 1))])
        columns = np.tile(np.arange(self.decisions + 2), (count, 1))
        columns[:, -1] = losses
        if self.level_method:
            rows[:, -2], columns[:, -2] = -self.level_method.reach(slopes), self.level_method.margin
        used = rows != 0
        used[:, -1] = served
        places = (np.nonzero(used)[0], columns[used])
        matrix = sparse.csr_array((rows[used], places), (count, self.master.width))
        self.master.add_cuts(matrix, tangents[:, 0] - slopes @ x)

    def _reweigh(self, weights: Floats) -> None:
        weights = np.where(weights > _LEAST_WEIGHT, weights, 0.0)
        terms: list[Any] = [
            (1, self.mean),
            (-self.price, self.steepness),
            (-weights[:, None], self.penalties[:, None]),
        ]
        self.master.lp.add_rows("mean", 1, terms, 0)


class EmbeddedTerm(SampledTerm):
    """The reference: every sample's LP stands in the master."""

    def _add_losses(self, count: int) -> Ints:
        form, samples = self.oracle.recourse.form, self.risk.stage._samples
        rows, master = len(form.equality), self.master
        losses = super()._add_losses(count)
        before = master.width
        operation = master.add_columns(count * len(form.cost), 1.0).reshape(count, len(form.cost))
        at = (form.sides * xi[form.uncertain] @ form.by_decision for xi in with_one(samples))
        sides = sparse.vstack(list(at), "csc")
        gap = sparse.csr_array((count * rows, before - self.decisions))
        blocks = [-sides[:, 1:], gap, sparse.kron(sparse.eye_array(count), form.matrix, "csr")]
        lower = sides[:, [0]].toarray()[:, 0]
        upper = np.where(np.tile(form.equality, count), lower, np.inf)
        master.lp.add_matrix("second stages", sparse.hstack(blocks), lower, upper)
        direct = form.in_decisions(form.direct, samples).T
        x = np.arange(self.decisions)[:, None]
        terms: list[Any] = [(1, losses), (-form.cost[:, None], operation.T), (-direct[1:], x)]
        master.lp.add_rows("losses", count, terms, direct[0], direct[0])
        return losses

    def _cut_losses(self, point: Floats) -> tuple[Floats, float]:
        return point[self.losses], self.oracle.loss_unit + float(np.abs(point[self.losses]).max())
