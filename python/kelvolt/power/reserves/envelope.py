"""The joint reserve constraint of a large fleet, as a safe restriction that needs no cuts.

When dozens of units share the error, cuts need a row for each of them at every point of every tail.
Instead, every unit's shortfall must lie under one envelope: a sum of multiples of fixed shapes

    max(W - upper knot, lower knot - W, 0) - (the worst CVaR of that maximum).

Each shape has a worst CVaR of 0, and CVaR is subadditive, so the envelope keeps the constraint. It
is convex, so a unit lies under it if it does at the knots and at the end of the box.
"""

import itertools
import math

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.devices.limits import Limit
from kelvolt.lp import Lp, Solution, Term
from kelvolt.power.reserves.form import RESERVES, ReserveForm
from kelvolt.power.reserves.shortfall import Shortfall
from kelvolt.risk import worst_tails

# Each side's knots leave these shares of its half of the tail beyond them.
_BEYOND = np.array([0.85, 0.5, 0.15])
_WARM_STEPS, _HELD_WARM_STEPS = 300, 3000


class Envelope(ReserveForm):
    """``rows`` is shaped (knot and piece of the loss, period)."""

    def __init__(self, lp: Lp, loss: Shortfall, risk: float) -> None:
        places, shapes = _shapes(loss, risk)
        periods = len(loss.sets)
        amounts = lp.add_columns("envelope shapes", (len(shapes), 1, 1, periods))
        heights = lp.add_columns("envelope", places.shape, -np.inf)
        lp.add_rows("envelope", places.shape, [(shapes, amounts), (-1, heights)], 0, 0)

        place, piece, period = np.indices((places.shape[1], loss.size, periods)).reshape(3, -1)
        sides = 2 * piece // loss.size
        errors = (2 * sides - 1) * places[sides, place, period]
        self._name, self._heights = loss.name, heights[sides, place, period]
        self._shortfall = loss.shortfall(period, piece, errors)
        terms, constants = loss.terms(lp, period, piece, errors[:, None])
        self._free_rows = [*terms, (-1, self._heights)], -constants
        self.rows: Ints = np.empty((0, periods), int)
        self.release(lp)

    def _replace_rows(self, lp: Lp, terms: list[Term], upper: Floats) -> None:
        lp.delete_rows(self.rows)
        rows = lp.add_rows(self._name, len(upper), terms, upper=upper)
        self.rows = rows.reshape(-1, self.rows.shape[1])

    def release(self, lp: Lp) -> None:
        self._replace_rows(lp, *self._free_rows)
        self.held = False

    def hold(self, lp: Lp, solution: Solution) -> None:
        """Keep the heights of a solution. The rows then read shortfall <= height * on.

        Those tie no unit to another, and a relaxed commitment cannot dodge them.
        """
        heights, (terms, on) = solution.x[self._heights], self._shortfall
        self._replace_rows(lp, [*terms, (-heights, on)], heights * (on < 0))
        self.held = True

    @property
    def warm_effort(self) -> int | None:
        """A warm solve of more steps can take minutes, above all while the heights are free."""
        return _HELD_WARM_STEPS if self.held else _WARM_STEPS

    def limits(self) -> list[Limit]:
        return [Limit.of(RESERVES, self.rows)]


def _shapes(loss: Shortfall, risk: float) -> tuple[Floats, Floats]:
    """The knots and the box's end, (side, place, period), and each shape's height at those."""
    periods, knots = len(loss.sets), len(_BEYOND)
    # Each side is measured outwards, shortage as -W and surplus as W.
    places = np.zeros((2, knots + 1, periods))
    for t, ball in enumerate(loss.sets):
        nearest = ball.samples[: math.ceil(ball.kept), 0]
        for side, (sign, end) in enumerate([(-1, ball.low[0]), (1, ball.high[0])]):
            places[side, :, t] = *np.quantile(sign * nearest, 1 - risk / 2 * _BEYOND), sign * end

    slopes = np.tile([[-1.0], [1.0], [0.0]], (periods, 1, 1))
    shapes = []
    for pair in itertools.product(range(knots), repeat=2):
        hinges = places[[0, 1], pair]
        levels = np.vstack([-hinges, np.zeros(periods)]).T
        cvar = worst_tails(loss.sets, slopes, levels, risk, absolute=1e-4).cvar
        shapes.append(np.maximum(places - hinges[:, None], 0) - cvar)
    return places, np.array(shapes)
