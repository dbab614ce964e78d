"""Arrays of expressions that are affine in the variables and affine in the uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.errors import Fault, InputError


class Expression:
    """Behaves like a NumPy array under ``+ - * / @``, indexing, ``sum`` and comparison.

    Each term is ``coefficient * variable * uncertain`` in one cell. Variables and uncertain numbers
    are numbered from 1 throughout a problem, and 0 stands for the constant 1.
    """

    __array_ufunc__ = None  # makes NumPy hand `array * expression` to this class

    def __init__(
        self,
        owner: object,
        shape: tuple[int, ...],
        cell: Ints,
        variable: Ints,
        uncertain: Ints,
        coefficient: Floats,
    ) -> None:
        self.shape = shape
        self._owner = owner
        self._terms = (cell, variable, uncertain, coefficient)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __repr__(self) -> str:
        return f"Expression(shape={self.shape})"

    def __len__(self) -> int:
        return len(self._cells())

    def __iter__(self) -> Iterator["Expression"]:
        return map(self._take, self._cells())

    def __getitem__(self, index: Any) -> "Expression":
        return self._take(self._cells()[index])

    def reshape(self, *shape: Any) -> "Expression":
        return self._take(self._cells().reshape(*shape))

    @property
    def T(self) -> "Expression":
        return self._take(self._cells().T)

    def roll(self, shift: int, axis: int = -1) -> "Expression":
        """As ``numpy.roll``: with a shift of 1, each period holds the one before it."""
        return self._take(np.roll(self._cells(), shift, axis))

    def sum(self, axis: int | None = None) -> "Expression":
        kept = np.zeros(self.shape, bool).any(axis, keepdims=True)
        target = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        cells = target[self._terms[0]]
        return Expression(self._owner, np.squeeze(kept, axis).shape, cells, *self._terms[1:])

    def __add__(self, other: Any) -> "Expression":
        left, right = self._aligned(other)
        terms: Any = map(np.concatenate, zip(left._terms, right._terms, strict=True))
        return Expression(left._owner or right._owner, left.shape, *terms)

    def __mul__(self, other: Any) -> "Expression":
        left, right = self._aligned(other)
        cell, variable, uncertain, coefficient = left._terms
        mate, their_variable, their_uncertain, factor = right._take(cell)._terms
        variable, uncertain = variable[mate], uncertain[mate]
        if np.any(variable * their_variable) or np.any(uncertain * their_uncertain):
            remedy = "Only a first-stage decision and an uncertain number may be multiplied"
            raise InputError(Fault("this product is not linear", remedy))
        terms = (variable + their_variable, uncertain + their_uncertain, coefficient[mate] * factor)
        return Expression(left._owner or right._owner, left.shape, cell[mate], *terms)

    def __rmatmul__(self, matrix: Any) -> "Expression":
        if isinstance(matrix, Expression):
            return matrix @ self
        matrix = _numbers(matrix)
        if matrix.ndim not in (1, 2) or self.shape[:1] != matrix.shape[-1:]:
            raise InputError(f"shapes {matrix.shape} and {self.shape} cannot be multiplied with @")
        rows, columns = np.nonzero(np.atleast_2d(matrix))
        width = int(np.prod(self.shape[1:]))
        cell, variable, uncertain, coefficient = self[columns]._terms
        entry, place = np.divmod(cell, max(width, 1))
        coefficient = coefficient * np.atleast_2d(matrix)[rows, columns][entry]
        shape = matrix.shape[:-1] + self.shape[1:]
        cell = rows[entry] * width + place
        return Expression(self._owner, shape, cell, variable, uncertain, coefficient)

    def __matmul__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return self.T.__rmatmul__(_numbers(other).T).T
        if len(other.shape) == 1:
            return (self * other).sum(-1)
        return (self[..., None] * other).sum(-2)

    def __neg__(self) -> "Expression":
        return Expression(self._owner, self.shape, *self._terms[:3], -self._terms[3])

    def __sub__(self, other: Any) -> "Expression":
        return self + -as_expression(other)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __truediv__(self, other: Any) -> "Expression":
        with np.errstate(divide="ignore"):
            return self * (1 / _numbers(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(self - other, equality=False)

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(-self + other, equality=False)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, equality=True)

    def _cells(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def _take(self, cells: Any) -> "Expression":
        """The expression whose every cell is a copy of the given cell of this one."""
        cell, variable, uncertain, coefficient = self._terms
        counts = np.bincount(cell, minlength=self.size)
        wanted = np.ravel(cells)
        taken = counts[wanted]
        new = np.repeat(np.arange(len(wanted)), taken)
        shift = np.cumsum(counts)[wanted] - np.cumsum(taken)
        source = np.argsort(cell, kind="stable")[np.arange(len(new)) + shift[new]]
        terms = (variable[source], uncertain[source], coefficient[source])
        return Expression(self._owner, np.shape(cells), new, *terms)

    def _aligned(self, other: Any) -> tuple["Expression", "Expression"]:
        other = as_expression(other)
        if self._owner and other._owner and self._owner is not other._owner:
            raise InputError("an expression mixes the variables of two problems")
        if self.shape == other.shape:
            return self, other
        try:
            left, right = np.broadcast_arrays(self._cells(), other._cells())
        except ValueError:
            raise InputError(f"shapes {self.shape} and {other.shape} do not match") from None
        return self._take(left), other._take(right)


@dataclass(frozen=True, eq=False)
class Constraint:
    """``body >= 0``, or ``body == 0``."""

    body: Expression
    equality: bool

    def __bool__(self) -> bool:
        remedy = "Write low <= x <= high as two constraints"
        raise InputError(Fault("a constraint is neither true nor false", remedy))


def symbols(owner: object, numbers: Ints, uncertain: bool = False) -> Expression:
    """An array of variables, or of uncertain numbers."""
    flat, none = numbers.ravel(), np.zeros(numbers.size, int)
    variable, random = (none, flat) if uncertain else (flat, none)
    cell = np.arange(flat.size)
    return Expression(owner, numbers.shape, cell, variable, random, np.ones(flat.size))


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    numbers = _numbers(value)
    cell = np.flatnonzero(numbers)
    none = np.zeros(len(cell), int)
    return Expression(None, numbers.shape, cell, none, none, numbers.ravel()[cell])


def stacked(owner: object, parts: list[Expression]) -> tuple[int, Ints, Ints, Ints, Floats]:
    """The number of cells of several expressions, and their terms with the cells counted on."""
    if any(part._owner not in (None, owner) for part in parts):
        raise InputError("an expression holds the variables of another problem")
    starts = np.cumsum([0] + [part.size for part in parts])
    terms = [as_expression(0.0)._terms]
    terms += [(p._terms[0] + at, *p._terms[1:]) for p, at in zip(parts, starts, strict=False)]
    cell, variable, uncertain, coefficient = map(np.concatenate, zip(*terms, strict=True))
    return int(starts[-1]), cell, variable, uncertain, coefficient


def _numbers(value: Any) -> Floats:
    try:
        numbers = np.asarray(None if isinstance(value, Expression) else value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError("a coefficient is not a finite number")
    return numbers
