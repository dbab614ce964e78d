"""A bound on the worst mean emissions over every day that a grid of any size can serve.

Let a sample's *headroom* be how far any one of its numbers can move with the day still served. By
convexity, every day within that 1-norm distance is served too. No day emits more than all units at
full output, so at a distance d the emissions rise by at most

    (full output - the sample's emissions) * min(1, d / headroom).

The worst use of the radius is then a fractional knapsack. A sample with no headroom counts at full
output: at the edge of what can be served, a full line can make the true slope as steep as any.

Without a store, all this holds for each period on its own, which is far tighter. With one, the few
tightest days decide the bound, and it is cheaper to build for their headroom than to pay for it.
"""

import math

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.sizing.grid.model import SERVED, GridModel, Growth, by_period, operations
from kelvolt.twostage.form import with_one
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.risks.term import Term

# A headroom that fails is cut by at least this factor. Nearer 1 is tighter, and takes more LPs.
_SHRINK = 0.95
_NEGLIGIBLE = 1e-4  # of the radius times the samples: less headroom counts as none
# Every day is asked for the headroom that half of them have at the first design,
# and for at most this many times the radius. More lowers the bound, and needs more to be built.
_ASKED_QUANTILE, _MOST_ASKED = 0.5, 100
_REACHED = 0.8  # the share of that which the next design is expected to have


class Headroom:
    """For the designs of one search, which may be asked to ``build`` for headroom."""

    def __init__(self, build: bool) -> None:
        self._build, self._asked = build, math.nan

    @property
    def has_asked(self) -> bool:
        return not math.isnan(self._asked)

    def growth(self, model: GridModel, term: Term, x: Floats, stores: bool) -> Growth:
        stage, spare = term.risk.stage, _spare(model, term, x, stores)
        samples, form = stage._samples, term.oracle.recourse.form
        budget = term.risk.radius * len(samples)
        if not stores:
            samples = by_period(samples.reshape(-1, *stage.uncertain.shape))
            form = GridModel(model.network, model.store).day(samples[:, :, None], False)._form()
        days = _Days(model, Recourse(form, term.oracle.run, once=True), x, samples.shape[1])
        asking = stores and self._build
        least = np.fmin(self._asked, _MOST_ASKED * term.risk.radius) if asking else 0.0
        headroom, slope = np.full(len(spare), math.inf), term.constant(x)
        # Heavy days have the least. Once they use up the radius, the others need only so much.
        for n in np.argsort(spare, kind="stable"):
            if spare[n] > 0:
                enough = max(spare[n] / slope, least)
                headroom[n] = days.headroom(samples[n], enough, _NEGLIGIBLE * budget)
                if headroom[n] < enough:
                    slope = max(slope, _knapsack(spare, headroom, budget)[1])
        growth = Growth(_knapsack(spare, headroom, budget)[0] / budget, SERVED, of_mean=True)
        if not asking:
            return growth
        if not self.has_asked:
            self._asked = min(least, np.quantile(headroom, _ASKED_QUANTILE, method="lower"))
        hoped = _knapsack(spare, headroom.clip(_REACHED * self._asked), budget)[0] / budget
        return growth._replace(extra=days.unserved(self._asked), with_extra=hoped)


def _spare(model: GridModel, term: Term, x: Floats, by_day: bool) -> Floats:
    """What full output would emit beyond each sample, or beyond each of its periods."""
    units, hours = model.network.units, model.store.hours
    made, rates = operations(term, x)["made"], hours * units["emissions_t_per_mwh"].to_numpy()
    below = ((model.built(x).kept * units["p_max_mw"].to_numpy())[:, None] - made).clip(0)
    if by_day:
        return below.sum(2) @ rates
    # A slow unit must also climb before that period and come down after it, dumping the surplus.
    periods = np.arange(made.shape[2])
    for unit in model.slow_units():
        fallen = hours * units["ramp_mw_per_h"][unit] * np.abs(periods[:, None] - periods)
        below[:, unit] = (below[:, unit, None, :] - fallen).clip(0).sum(2)
    return by_period(below) @ rates


def _knapsack(gains: Floats, sizes: Floats, budget: float) -> tuple[float, float]:
    """The greatest total gain, and what one more unit of the budget would add."""
    total, known = 0.0, np.flatnonzero(sizes < math.inf)
    for n in known[np.argsort(sizes[known] / gains[known], kind="stable")]:
        if sizes[n] > budget:
            return total + gains[n] * budget / sizes[n], gains[n] / sizes[n]
        total, budget = total + gains[n], budget - sizes[n]
    return total, 0.0


class _Days:
    """Which days a design serves. More output or less load never harms, as power may be dumped."""

    def __init__(self, model: GridModel, recourse: Recourse, x: Floats, numbers: int) -> None:
        network, self._recourse, self._x = model.network, recourse, x
        supplied = model.built(x).renewables @ network.output + network.wind.sum(0)
        self._supplies = (supplied - network.load.clip(max=0).sum(0))[:-1] > 0
        self._loads = network.load.clip(0).sum(0)[:-1] > 0
        self._places = np.arange(numbers).reshape(network.load.shape[1], -1)[:-1]
        # For each move that failed: its sample, its direction, and how far it may go at most.
        self._failures: dict[bytes, tuple[Floats, Floats, float]] = {}

    def headroom(self, sample: Floats, enough: float, negligible: float) -> float:
        """At most the sample's headroom, and no more than ``enough``."""
        waiting: list[tuple[int, Ints]] = []
        for places, supply, load in zip(self._places, self._supplies, self._loads, strict=True):
            falling, rising = places[supply & (sample[places] > 0)], places if load else places[:0]
            for sign, group in ((-1, falling), (1, rising)):
                # The periods of a series are tried together first, unless it can harm either way.
                parts = list(group[:, None]) if supply and load else [group]
                waiting += [(sign, part) for part in parts if len(part)]
        step = enough
        while waiting and step > min(negligible, enough / 2):
            sign, group = waiting.pop()
            day = sample.copy()
            day[group] += sign * step
            if (allowed := self._allowed(sample, day)) is None:
                continue
            if allowed < step or len(group) == 1:
                step = min(allowed, step) * _SHRINK
                waiting.append((sign, group))
            else:
                waiting += [(sign, half) for half in np.array_split(group, 2)]
        return 0.0 if waiting else step

    def unserved(self, headroom: float) -> tuple[tuple[Floats, Floats], ...]:
        """The days found short of this headroom: each moved nearly that far, and fully."""
        return tuple(
            (sample + _SHRINK * headroom * move, sample + headroom * move)
            for sample, move, allowed in self._failures.values()
            if allowed < _SHRINK * headroom
        )

    def _allowed(self, sample: Floats, day: Floats) -> float | None:
        """None if the day is served. Else the furthest that its cut lets one moved number go."""
        form, x = self._recourse.form, self._x
        answer = self._recourse.solve(form.monomials(x, day))
        if answer.loss < math.inf:
            return None
        cut, move = form.in_uncertain(answer.piece, x), np.sign(day - sample)
        harm = cut[1:] * move
        if harm.max() <= 0:
            return 0.0
        allowed = max(-cut @ with_one(sample), 0.0) / harm.max()
        worst = move * (np.arange(len(move)) == harm.argmax())
        self._failures[sample.tobytes() + worst.tobytes()] = (sample, worst, allowed)
        return allowed
