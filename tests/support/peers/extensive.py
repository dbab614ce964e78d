"""Two-stage problems as one plain LP for SciPy, with nothing of Kelvolt's."""

import itertools
import math
import os

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, linprog


def seeds(quick):
    """KELVOLT_DRAWS sets how many random cases are drawn, and KELVOLT_FIRST_SEED from where."""
    first = int(os.environ.get("KELVOLT_FIRST_SEED", 0))
    return range(first, first + int(os.environ.get("KELVOLT_DRAWS", quick)))


class Sum(dict):
    """Coefficients by column, with the constant at None."""

    __array_priority__ = 1

    def __add__(self, other):
        total = Sum(self)
        for key, value in (other if isinstance(other, Sum) else {None: other}).items():
            total[key] = total.get(key, 0) + value
        return total

    def __mul__(self, factor):
        return Sum({key: factor * value for key, value in self.items()})

    def __sub__(self, other):
        return self + other * -1

    def __rsub__(self, other):
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__


def dot(factors, sums):
    return sum((part * float(factor) for factor, part in zip(factors, sums, strict=True)), Sum())


class Program:
    def __init__(self):
        self.bounds, self.rows, self._tilted = [], [], []

    def new(self, low=0.0, high=math.inf):
        self.bounds.append((low, high))
        return Sum({len(self.bounds) - 1: 1.0})

    def at_least_0(self, *sums):
        self.rows += [Sum() + part for part in sums]

    def equal_0(self, part):
        self.at_least_0(part, part * -1)

    def minimize(self, cost):
        """The least cost, infinite if there is no solution."""
        for _ in range(300):
            rows, cost = [*self.rows, Sum() + cost], Sum() + cost
            width = len(self.bounds)
            entries = [
                (value, i, width if key is None else key)
                for i, row in enumerate(rows)
                for key, value in row.items()
            ]
            value, i, j = zip((0.0, 0, 0), *entries, strict=True)
            table = sparse.csr_array((value, (i, j)), (len(rows), width + 1))
            last, sides = table[[-1]].toarray()[0], table[:-1, [-1]].toarray()[:, 0]
            tight = dict.fromkeys(
                ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9
            )
            found = linprog(last[:-1], -table[:-1, :-1], sides, bounds=self.bounds, options=tight)
            if found.status == 2:
                return math.inf
            assert found.status == 0, found.message
            self.x = found.x
            if not sum(self._cut_tilt(*tilted) for tilted in self._tilted):
                return found.fun + last[-1]
        raise AssertionError("the cuts of the divergence ball did not settle")

    def value(self, part):
        return sum(v * (1 if key is None else self.x[key]) for key, v in (Sum() + part).items())

    def worst_mean(self, losses, ball):
        """At least the worst mean of losses, given at each of the ball's points."""
        count, mean = len(ball.samples), self.new(-math.inf)
        plain = dot(np.full(count, 1 / count), losses[:count])
        self.at_least_0(mean - plain)
        if ball.method == "ro":
            self.at_least_0(*(mean - loss for loss in losses))
        elif ball.method == "dro-lipschitz":
            self.at_least_0(*(mean - plain - slope * ball.radius for slope in ball.slopes))
        elif ball.method == "dro-kl":
            self._tilted.append((mean, losses, ball.radius))
        elif ball.method != "sp":
            price, tops = self.new(), [self.new(-math.inf) for _ in range(count)]
            self.at_least_0(mean - price * ball.radius - dot(np.full(count, 1 / count), tops))
            for sample, top in zip(ball.samples, tops, strict=True):
                slopes = [self.new(-math.inf) for _ in sample if ball.method == "dro-hull"]
                self.at_least_0(*(price + z * sign for z in slopes for sign in (1, -1)))
                for point, loss in zip(ball.points, losses, strict=True):
                    move = point - sample
                    paid = dot(move, slopes) if slopes else price * np.abs(move).sum()
                    self.at_least_0(top + paid - loss)
        return mean

    def penalised(self, losses, threshold, lines=((0, 0), (1, 0))):
        penalties = [self.new(-math.inf) for _ in losses]
        for penalty, loss in zip(penalties, losses, strict=True):
            self.at_least_0(*(penalty - (loss - threshold) * a - b for a, b in lines))
        return penalties

    def cvar(self, losses, ball, confidence):
        threshold = self.new(-math.inf)
        beyond = self.worst_mean(self.penalised(losses, threshold), ball)
        return threshold + beyond * (1 / (1 - confidence))

    def _cut_tilt(self, mean, losses, radius):
        values = np.array([self.value(loss) for loss in losses])
        weights = tilted(values, radius)
        if violated := weights @ values > self.value(mean) + 1e-8 * (1 + np.abs(values).max()):
            self.at_least_0(mean - dot(weights, losses))
        return violated


def tilted(values, radius):
    """Within a Kullback-Leibler divergence of equal weights, those with the greatest mean."""

    def weights(tilt):
        raised = np.exp(np.exp(tilt) * (values - values.max()) / (np.ptp(values) or 1))
        return raised / raised.sum()

    def beyond(tilt):
        return weights(tilt) @ np.log(weights(tilt) * len(values) + 1e-300) - radius

    return weights(25 if beyond(25) <= 0 else brentq(beyond, -25, 25))


class Ball:
    """``points`` are where the worst distribution can sit, the samples first. In a box, each number
    of a sample stays or moves to an end, as the loss is convex and the distance is the 1-norm."""

    def __init__(self, method, radius, samples, slopes=(), box=None):
        self.method = method if radius or method == "ro" else "sp"
        self.radius, self.slopes = radius, [Sum() + slope for slope in slopes]
        self.samples = self.points = np.reshape(samples, (len(samples), -1))
        if self.method == "dro-piecewise":
            moved = (itertools.product(*zip(own, *box, strict=True)) for own in self.samples)
            self.points = np.vstack([self.samples, np.unique([*itertools.chain(*moved)], axis=0)])

    def kept_sets(self, confidence):
        """Each least set of samples to which every member gives at least this probability."""
        count = len(self.samples)

        def lost(excused):
            marks = 1.0 * (np.arange(count) < excused)
            return marks.mean() if self.method == "sp" else tilted(marks, self.radius) @ marks

        most = max(k for k in range(count) if lost(k) <= 1 - confidence + 1e-9)
        return list(itertools.combinations(range(count), count - most))
