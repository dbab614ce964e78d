"""The arithmetic with which MATPOWER's cases convert their units. It is evaluated, never run."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from kelvolt.arrays import Floats

_COLUMN_NAMES = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
)
_CONSTANTS = {name: float(i) for names in _COLUMN_NAMES for i, name in enumerate(names.split(), 1)}
_CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "acos": np.arccos,
}
# Python's parser reads the text once MATLAB's own signs are replaced.
_SIGNS = {".*": "@", "./": "//", "^": "**", ":": "..."}
_OPERATIONS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}
_LONGEST = 300


class NotArithmeticError(Exception):
    """The text does more than this module understands."""


class Scope:
    """Evaluates with the matrices in ``variables``, and notes which of them were ``used``."""

    def __init__(self, variables: Callable[[str], Floats | None]) -> None:
        self._variables = variables
        self.used: set[str] = set()

    def value(self, text: str) -> Floats:
        """A matrix; a single number is one of one row and one column."""
        return self._guarded(lambda: self._value(_parse(text)))

    def assign(self, target: str, text: str) -> None:
        """Carry out ``matrix(rows, columns) = text``."""

        def store() -> None:
            matrix, place = self._part(_parse(target))
            value = self._value(_parse(text))
            if value.size != 1 and value.shape != matrix[place].shape:
                raise NotArithmeticError
            matrix[place] = value

        self._guarded(store)

    @staticmethod
    def _guarded(work: Callable[[], Any]) -> Any:
        try:
            with np.errstate(all="raise", under="ignore"):
                return work()
        except (SyntaxError, ValueError, LookupError, ArithmeticError, RecursionError) as error:
            raise NotArithmeticError from error

    def _value(self, node: ast.expr) -> Floats:
        match node:
            case ast.Constant(int() | float() as number):
                return np.array([[number]], float)
            case ast.Name(name) if name in _CONSTANTS and self._variables(name) is None:
                return np.array([[_CONSTANTS[name]]])
            case ast.Name() | ast.Attribute():
                return self._variable(node).copy()
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow())):
                pass  # MATLAB takes a chain of powers from the left, and Python from the right.
            case ast.BinOp(left, sign, right):
                one, other = self._value(left), self._value(right)
                by_matrix = other.size > 1 and (one.size > 1 or isinstance(sign, ast.Div))
                algebra = isinstance(sign, ast.Mult | ast.Div) and by_matrix
                algebra |= isinstance(sign, ast.Pow) and one.size * other.size > 1
                if not algebra and (1 in (one.size, other.size) or one.shape == other.shape):
                    return _OPERATIONS[type(sign)](one, other)
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument))
            case ast.Call():
                matrix, place = self._part(node)
                return matrix[place]
        raise NotArithmeticError

    def _variable(self, node: ast.expr) -> Floats:
        match node:
            case ast.Name(name) | ast.Attribute(ast.Name(), name):
                if (matrix := self._variables(name)) is not None:
                    self.used.add(name)
                    return matrix
        raise NotArithmeticError

    def _part(self, node: ast.expr) -> tuple[Floats, Any]:
        match node:
            case ast.Call(name, [rows, columns], []):
                matrix = self._variable(name)
                return matrix, np.ix_(*map(self._indices, (rows, columns), matrix.shape))
        raise NotArithmeticError

    def _indices(self, node: ast.expr, size: int) -> Any:
        if isinstance(node, ast.Constant) and node.value is Ellipsis:
            return np.arange(size)
        items = node.elts if isinstance(node, ast.List) else [node]
        numbers = np.concatenate([self._value(item).ravel() for item in items])
        if (numbers % 1).any() or (numbers < 1).any() or len(numbers) > size:
            raise NotArithmeticError
        return numbers.astype(int) - 1


def _parse(text: str) -> ast.expr:
    if len(text) > _LONGEST or re.search(r"\*\*|//|[@'\"]|\b\d\w*_|\b0[xob]", text):
        raise NotArithmeticError
    text = re.sub(r"\[[\w\s]*\]", lambda row: f"[{','.join(row[0][1:-1].split())}]", text)
    text = re.sub(r"\.\*|\./|\^|:", lambda sign: f" {_SIGNS[sign[0]]} ", text)
    return ast.parse(text.strip(), mode="eval").body
