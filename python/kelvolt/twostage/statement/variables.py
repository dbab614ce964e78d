"""What the first stage and every second stage share: variables, constraints and a cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kelvolt.arrays import Floats, Ints
from kelvolt.errors import Fault, InputError
from kelvolt.twostage.statement.expression import Constraint, Expression, symbols


class Numbering:
    """Hands out the numbers of one problem's variables and uncertain numbers."""

    def __init__(self) -> None:
        self.count = 1  # 0 is the constant

    def take(self, shape: int | tuple[int, ...]) -> Ints:
        numbers = self.count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.count += numbers.size
        return numbers

    def places(self, numbers: Ints) -> Ints:
        """For each number, 1 plus its place among these; 0 for the constant and -1 for others."""
        places = np.full(self.count, -1)
        places[0], places[numbers] = 0, 1 + np.arange(len(numbers))
        return places


class Variables:
    def __init__(self, numbering: Numbering) -> None:
        self.numbering = numbering
        self.blocks: dict[str, Ints] = {}  # the places of each named array
        self.numbers: Ints = np.empty(0, int)
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.integer = np.empty(0, bool)
        self.constraints: list[Constraint] = []
        self.cost: Expression | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def add(
        self,
        name: str,
        shape: int | tuple[int, ...],
        lower: ArrayLike,
        upper: ArrayLike,
        integer: bool = False,
    ) -> Expression:
        if name in self.blocks:
            raise InputError(Fault(f"there is already a variable {name!r}", "Choose another name"))
        numbers = self.numbering.take(shape)
        low, high = bounds(name, lower, upper, numbers.shape)
        self.blocks[name] = len(self) + np.arange(numbers.size).reshape(numbers.shape)
        self.numbers = np.append(self.numbers, numbers)
        self.lower, self.upper = np.append(self.lower, low), np.append(self.upper, high)
        self.integer = np.append(self.integer, np.full(numbers.size, integer))
        return symbols(self.numbering, numbers)

    def require(self, constraints: tuple[Any, ...]) -> None:
        if not all(isinstance(constraint, Constraint) for constraint in constraints):
            raise InputError("require takes comparisons of expressions by <=, >= or ==")
        self.constraints.extend(constraints)

    def named(self, values: Floats) -> Iterator[tuple[str, Floats]]:
        """Split the last axis of ``values`` into the named arrays."""
        return ((name, values[..., places]) for name, places in self.blocks.items())


def bounds(
    name: str, lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    if isinstance(lower, Expression) or isinstance(upper, Expression):
        raise InputError(Fault(f"the bounds of {name} must be numbers", "Use require for others"))
    try:
        low, high = (np.full(shape, end, float).ravel() for end in (lower, upper))
    except (TypeError, ValueError):
        raise InputError(f"the bounds of {name} must be numbers that fit shape {shape}") from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(f"a lower bound of {name} is not at or below its upper bound")
    return low, high
