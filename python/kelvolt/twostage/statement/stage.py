"""A second stage: an LP that is solved once the uncertain numbers are known, and its risks."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from kelvolt.arrays import Floats
from kelvolt.errors import Fault, InputError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run
from kelvolt.twostage.form import Form, affine, compile_form, scale_forms, with_one
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.regions import Regions, find_regions
from kelvolt.twostage.risks.lipschitz import slope_bounds
from kelvolt.twostage.statement.expression import Constraint, Expression, as_expression, symbols
from kelvolt.twostage.statement.variables import Variables, bounds

LARGEST = 1e30  # of a limit, a weight or a radius
Method = Literal["sp", "ro", "dro-samples", "dro-lipschitz", "dro-piecewise", "dro-kl", "dro-hull"]


class ClosedForm(NamedTuple):
    """Stands in for a stage's LP, and so must say what its coefficients would tell of the sizes."""

    tangents: Callable[[Floats], Floats]  # by sample: the loss, then its slope by each decision
    decision_units: Floats
    loss_unit: float


@dataclass(frozen=True, eq=False)
class Risk:
    """A measure of a stage's loss, at its worst over the distributions of a method."""

    stage: "Stage"
    measure: Measure
    method: Method
    radius: float
    spread: float | None = None

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            choices = ", ".join(get_args(Method))
            raise InputError(Fault(f"there is no method {self.method!r}", f"Choose from {choices}"))
        require_number("radius", self.radius, 0, LARGEST)
        require_number("confidence", self.measure.confidence, 0, 1 - 1e-9)
        if self.spread is not None:
            require_number("spread", self.spread, 0, LARGEST)

    @property
    def ball(self) -> Method:
        """The method, unless a radius of 0 leaves only the samples' own distribution."""
        return self.method if self.radius or self.method == "ro" else "sp"


class Stage:
    """Made by ``TwoStageProblem.stage``. ``uncertain`` stands for one sample in expressions."""

    def __init__(
        self,
        first: Variables,
        samples: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        lipschitz: Any,
    ) -> None:
        try:
            given = np.array(samples, float)
        except (TypeError, ValueError):
            given = np.array(np.nan)
        if given.ndim == 0 or given.size == 0 or not np.isfinite(given).all():
            raise InputError("samples must be finite numbers, with one sample in each row")
        self._first, self._own = first, Variables(first.numbering)
        self._samples: Floats = given.reshape(len(given), -1)
        self._support = bounds("the samples", lower, upper, given.shape[1:])
        outside = (self._samples < self._support[0]) | (self._samples > self._support[1])
        if outside.any():
            where = f"samples[{outside.any(1).argmax()}]"
            raise InputError(Fault(f"{where} is outside lower and upper", "Widen them"))
        self._numbers = first.numbering.take(given.shape[1:])
        self._lipschitz = lipschitz
        self._closed_form: ClosedForm | None = None
        self.uncertain = symbols(first.numbering, self._numbers, uncertain=True)

    def decide(
        self,
        name: str,
        shape: int | tuple[int, ...] = (),
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
    ) -> Expression:
        """Add an array of continuous variables, chosen anew for each sample."""
        return self._own.add(name, shape, lower, upper)

    def require(self, *constraints: Constraint) -> None:
        self._own.require(constraints)

    def minimize(self, loss: Expression) -> None:
        """Set the loss. Without one it is the worst violation of the stage's inequalities."""
        self._own.cost = scalar(loss)

    def mean(self, *, method: Method = "dro-lipschitz", radius: float = 0.0) -> Risk:
        return Risk(self, Measure("mean"), method, radius)

    def cvar(
        self, confidence: float, *, method: Method = "dro-lipschitz", radius: float = 0.0
    ) -> Risk:
        """The mean of the worst ``1 - confidence`` of the losses."""
        return Risk(self, Measure("cvar", confidence), method, radius)

    def var(
        self,
        confidence: float,
        *,
        method: Method = "dro-lipschitz",
        radius: float = 0.0,
        spread: float | None = None,
    ) -> Risk:
        """The level that the loss keeps with this probability: with a limit, a chance constraint.

        CVaR stands in for it, which is conservative. With the methods sp and dro-kl, ``spread``,
        the most by which any loss can exceed the level, selects the exact mixed-integer form.
        """
        return Risk(self, Measure("var", confidence), method, radius, spread)

    def shortfall(
        self,
        tolerated: float,
        *,
        penalty: Sequence[tuple[float, float]] = ((0, 0), (1, 0)),
        method: Method = "dro-lipschitz",
        radius: float = 0.0,
    ) -> Risk:
        """The least r for which the mean of ``penalty(loss - r)`` is at most ``tolerated``.

        The penalty is the greatest of some lines, each given as a slope and an intercept.
        """
        require_number("tolerated", tolerated, -LARGEST, LARGEST)
        lines = np.array(penalty, float)
        fits = lines.ndim == 2 and lines.shape[1] == 2 and np.isfinite(lines).all()
        if not fits or lines[:, 0].min() < 0 or lines[:, 0].max() == 0:
            remedy = "Give pairs of slope and intercept, with no slope below 0 and one above"
            raise InputError(Fault("the penalty must rise with the loss", remedy))
        measure = Measure("shortfall", tolerated=tolerated, penalty=tuple(map(tuple, lines)))
        return Risk(self, measure, method, radius)

    def lipschitz(self, decisions: dict[str, ArrayLike]) -> float:
        """A bound on the loss's slope by any one uncertain number, at these decisions."""
        return float(
            np.max(self._slope_bounds(self._form, Run()) @ with_one(self._flat(decisions)))
        )

    def regions(self, decisions: dict[str, ArrayLike] | None = None) -> Regions:
        """The loss as affine pieces, over all decisions within bounds or at the given ones."""
        form, ends = self._form(), (self._first.lower, self._first.upper)
        if decisions is not None:
            ends = (self._flat(decisions),) * 2
        varying = with_one(ends[0])[form.decision] < with_one(ends[1])[form.decision]
        if np.any(varying & (form.uncertain > 0)):
            problem = "a decision multiplies an uncertain number, so the loss is not convex in both"
            raise InputError(Fault(problem, "Give the decisions"))
        low, high = (np.concatenate(end) for end in zip(ends, self._support, strict=True))
        if not np.isfinite(high - low).all():
            raise InputError("regions need finite bounds on the decisions and the samples")
        x = np.random.default_rng(0).uniform(*ends, (len(self._samples), len(self._first)))
        return find_regions(Recourse(form), low, high, np.hstack([x, self._samples]), [])

    def _unscaled_form(self) -> Form:
        return compile_form(self._first, self._own, self._numbers.ravel(), self._samples)

    def _form(self) -> Form:
        return scale_forms(self._first, [self._unscaled_form()])[1][0]

    def _without_loss(self) -> "Stage":
        """The same constraints, all binding, with a loss of 0."""
        stage = copy.copy(self)
        stage._own = copy.copy(self._own)
        stage._own.cost = as_expression(0.0)
        return stage

    def _slope_bounds(self, form: Callable[[], Form], run: Run) -> Floats:
        if self._lipschitz is None:
            return slope_bounds(form(), (self._first.lower, self._first.upper), self._support, run)
        given = self._lipschitz if isinstance(self._lipschitz, list | tuple) else [self._lipschitz]
        return affine(self._first, [as_expression(bound) for bound in given])

    def _flat(self, decisions: dict[str, ArrayLike]) -> Floats:
        x = np.zeros(len(self._first))
        for name, places in self._first.blocks.items():
            if name not in decisions:
                raise InputError(f"the decisions lack {name!r}")
            x[places.ravel()] = bounds(name, decisions[name], decisions[name], places.shape)[0]
        return x


def scalar(cost: Any) -> Expression:
    cost = as_expression(cost)
    if cost.size != 1:
        raise InputError(Fault(f"a cost has shape {cost.shape}", "Add it up with .sum()"))
    return cost


def require_number(name: str, value: Any, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        top = f" to {high:g}" if high < LARGEST else ""
        remedy = "Give a finite number" if low <= -LARGEST else f"Give a number from {low:g}{top}"
        raise InputError(Fault(f"{name} cannot be {value!r}", remedy))
