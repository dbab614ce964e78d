"""The exact value at risk: a binary for each sample says whether its loss may pass the level."""

import math
from typing import Any

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats, Ints
from kelvolt.twostage.master import Master

_MOST_DECISIONS = 12  # beyond this the dense LPs cost more than their cuts save
_DIRECTIONS = 8  # in each pass: more tighten the bound sooner, and fill the master
_VIOLATED = 1e-6  # of its right-hand side: a cut that is violated less is not added


class Exceedances:
    """The big M alone bounds nothing, so cuts are shared among the samples (Luedtke's mixing cuts).

    Let ``need[m]`` be the least ``a @ x`` at which sample m keeps the limit. At most ``allowed``
    samples are excused, so ``a @ x`` reaches the next greatest need in any case, and a greater need
    unless its sample is excused.
    """

    def __init__(
        self, master: Master, losses: Ints, threshold: int, spread: float, allowed: int, count: int
    ) -> None:
        self._master, self._allowed, self._x = master, allowed, np.arange(count)
        self._excused = master.add_columns(len(losses), 1.0, 0, 1, integer=True)
        beyond: list[Any] = [(1, losses), (-1, threshold), (-spread, self._excused)]
        master.lp.add_rows("excused", len(losses), beyond, upper=0)
        master.lp.add_rows("excused", 1, [(1, self._excused[:, None])], upper=allowed)
        self._unit = unit = master.typical[:count]
        self._bounds = (master.lower[:count] / unit, master.upper[:count] / unit)
        self._kept = [_core.DenseLp(count) for _ in losses if count <= _MOST_DECISIONS]

    def tighten(self, point: Floats, losses: Floats, tangents: Floats, limit: float) -> None:
        """Add cuts that hold under this limit, from the tangents of the losses at a point."""
        if not self._kept:
            return
        x, excused = point[self._x], point[self._excused]
        beyond = tangents[:, 0] - np.where(np.isfinite(losses), limit, 0)
        for n in np.flatnonzero(beyond > 0):
            self._kept[n].add_row(-tangents[n, 1:] * self._unit, beyond[n] - tangents[n, 1:] @ x)
        violations = beyond * (1 - excused)
        rows, lower = [], []
        for n in np.argsort(-violations)[: min(_DIRECTIONS, np.sum(violations > 0))]:
            direction = -tangents[n, 1:]
            needs = np.array([self._need(kept, direction) for kept in self._kept])
            *top, floor = np.argsort(-needs)[: self._allowed + 1]
            if needs[floor] == -math.inf:
                continue
            # The most violated chain: each sample is less excused than the one before.
            chain = top[:1]
            for m in top[1:]:
                chain += [m] if excused[m] < excused[chain[-1]] else []
            for links in ([*chain, floor], *([[n, floor]] if n in top else [])):
                row = np.zeros(len(point))
                row[self._x], row[self._excused[links[:-1]]] = direction, -np.diff(needs[links])
                if row @ point < needs[links[0]] - _VIOLATED * abs(needs[links[0]]):
                    rows.append(row)
                    lower.append(needs[links[0]])
        if rows:
            self._master.add_cuts(np.array(rows), np.array(lower))

    def _need(self, kept: _core.DenseLp, direction: Floats) -> float:
        cost = direction * self._unit
        kept.set_columns(cost, *self._bounds)
        return float(cost @ kept.x()) if kept.solve() else -math.inf
