"""The part of MATLAB in which MATPOWER stores data: constants and arithmetic. Nothing is run."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.case.importers.matpower.arithmetic import NotArithmeticError, Scope
from kelvolt.case.io.cells import refuse_size
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import LISTED_ROWS, quote

# A quote that follows a value transposes it; any other opens a string.
_NOISE = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+"|[%#].*|\.\.\..*""")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+%\{[ \t]*+$.*?(?:^[ \t]*+%\}[ \t]*+$|\Z)", re.M | re.S)
_ASSIGNMENT = re.compile(
    r"([A-Za-z][\w.]*+)[ \t]*+=[ \t]*+(?:\\\n\s*+)?"
    r"(\[[^\[\]]*+\]|\{[^{}]*+\}|''|[\w.+-]++)[ \t]*+(?=[;,\n]|\Z)"
)
_HARMLESS = re.compile(
    r"\[[\w\s,\\]*+\][ \t]*+=[ \t]*+idx_(?:bus|brch|gen|cost)\b|"
    r"function\b.*|(?:end|endfunction|return|define_constants)\b[ \t]*+(?=[;\n]|\Z)"
)
_COMPUTED = re.compile(r"([A-Za-z][\w.]*+)(\([^=;\n]*\))?[ \t]*+=((?:\\\n|[^;\n])++)")
# A switch at the top of a file may turn a block off. One with a branch or another inside is code.
_SWITCHED = re.compile(
    r"if[ \t]++(\w++)[ \t]*+\n((?:(?!\b(?:if|else|elseif|for|while|switch|try|end)\b).)*+)end\b",
    re.S,
)
_GAP = re.compile(r"[\s;,]*+")
_REST = re.compile(r".*")
_FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost")
_SAVE = "Load the case in MATPOWER and write it with savecase, which stores plain numbers"


@dataclass(frozen=True)
class Value:
    """A matrix with the line of each row. Text and cell arrays have no ``numbers``."""

    line: int
    numbers: Floats | None
    lines: Ints


def parse_assignments(text: str, file: str) -> dict[str, Value]:
    """The value of each variable, by its name without the leading ``mpc.``.

    Single numbers that only served to compute others are left out.
    """
    refuse_size(file, rows=text.count("\n"))
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    # Strings are emptied and a continuation becomes a backslash; every line keeps its number.
    text = _NOISE.sub(lambda m: {"%": "", "#": "", ".": "\\"}.get(m[0][0], "''"), text)
    values: dict[str, Value] = {}
    faults: list[Fault] = []
    scope = Scope(lambda name: values[name].numbers if name in values else None)
    position, counted, line = 0, 0, 1
    while (position := _end(_GAP, text, position)) < len(text) and len(faults) < LISTED_ROWS:
        line, counted = line + text.count("\n", counted, position), position
        if match := _HARMLESS.match(text, position):
            position = match.end()
        elif (match := _SWITCHED.match(text, position)) and match[1] in values:
            position = match.start(2) if _is_on(scope, match[1]) else match.end()
        elif (match := _ASSIGNMENT.match(text, position)) and match[2] not in values:
            name = match[1].partition(".")[2] or match[1]
            first = line + text.count("\n", position, match.start(2))
            values[name] = _value(match[2], name, first, file, faults)
            position = match.end()
        elif (match := _COMPUTED.match(text, position)) and _compute(match, line, scope, values):
            position = match.end()
        else:
            code = text[position : (position := _end(_REST, text, position))].strip()
            if code.count("[") > code.count("]"):
                problem = f"the matrix at {quote(code)} is not closed, or is not plain numbers"
                raise InputError([*faults, Fault(problem, _SAVE, file, line)])
            faults.append(Fault(f"{quote(code)} is code, which is not run", _SAVE, file, line))
    if faults:
        raise InputError(faults)
    return {
        name: value
        for name, value in values.items()
        if name in _FIELDS
        or name not in scope.used
        or value.numbers is None
        or value.numbers.size > 1
    }


def _is_on(scope: Scope, name: str) -> bool:
    try:
        return bool(scope.value(name).all())
    except NotArithmeticError:
        return True


def _compute(match: re.Match[str], line: int, scope: Scope, values: dict[str, Value]) -> bool:
    target, part, text = match[1], match[2], match[3].replace("\\\n", " ")
    try:
        if part:
            scope.assign(target + part, text)
        else:
            numbers = scope.value(text)
            values[target.partition(".")[2] or target] = Value(
                line, numbers, np.full(len(numbers), line)
            )
    except NotArithmeticError:
        return False
    return True


@lru_cache(256)
def _constant(word: str) -> float:
    """An entry such as 12/sqrt(3)."""
    return float(Scope(lambda _: None).value(word)[0, 0])


def _end(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _value(text: str, name: str, line: int, file: str, faults: list[Fault]) -> Value:
    if text[0] in "{'":
        return Value(line, None, np.zeros(0, int))
    rows: list[list[float]] = []
    lines = []
    carried = ""
    for number, part in enumerate(text.strip("[]").replace(",", " ").split("\n"), line):
        if part.endswith("\\"):
            carried += f"{part[:-1]} "
            continue
        for row in f"{carried}{part}".split(";"):
            if words := row.split():
                rows.append([_number(word, name, file, number, faults) for word in words])
                lines.append(number)
        carried = ""
    widths = np.array([len(row) for row in rows], int)
    usual = int(np.bincount(widths, minlength=1).argmax())
    # Costs differ in their count of terms, and people leave out the zeros that should pad them.
    if name != "gencost":
        for i in np.flatnonzero(widths != usual)[:LISTED_ROWS]:
            problem = f"this row of {name} has {widths[i]} numbers, and most have {usual}"
            faults.append(Fault(problem, "Give each row the same columns", file, lines[i]))
    refuse_size(file, cells=len(rows) * widths.max(initial=0))
    numbers = np.full((len(rows), widths.max(initial=0)), np.nan)
    for target, row_numbers in zip(numbers, rows, strict=True):
        target[: len(row_numbers)] = row_numbers
    return Value(line, numbers, np.array(lines, int))


def _number(word: str, name: str, file: str, line: int, faults: list[Fault]) -> float:
    try:
        return (
            float(word.replace("_", "?"))
            if "/" not in word and "*" not in word
            else _constant(word)
        )
    except (ValueError, NotArithmeticError):
        if len(faults) < LISTED_ROWS:
            faults.append(
                Fault(f"{quote(word)} in {name} is not a plain number", _SAVE, file, line)
            )
        return np.nan
