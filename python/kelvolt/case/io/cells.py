"""Find a table among the cells of a text file or a worksheet: its delimiter, header and rows."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case.io import limits
from kelvolt.case.io.headers import column_for, known_headings, names_a_time, plain, same_unit
from kelvolt.case.io.numerals import parse_number
from kelvolt.case.io.series.stamps import read_stamp
from kelvolt.case.io.series.zones import zones_in
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, count
from kelvolt.schema.table import Table

Rows = Sequence[Sequence[str]]

# The comma comes last, as it may also be a decimal mark.
_DELIMITERS = ";\t|,"
# The header is looked for this far down, below any title and notes.
_TOP_ROWS = 100
_UNIT = re.compile(
    r"\[.*\]|\(.*\)|[kmg]?wh?|[mg]j|°[cf]|deg ?c|p\.?u\.?|[%$€£¥]|bar|"
    r"[^\d/ ]{1,4} ?/ ?[^\d/ ]{1,4}",
    re.I,
)
_QUOTED = re.compile(r'"[^"\n]*"')
_TIME_FORMAT = re.compile(r"\[\D*\]|\(\D*\)|[-dmyhstj:./ ]*|min|time|date|local", re.I)
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "合计", "总计"}


def sheet_from_text(text: str, table: Table, file: str, warnings: list[Fault]) -> Sheet:
    refuse_size(file, rows=text.count("\n"))
    top = "\n".join(line[:2000] for line in text[:1_000_000].split("\n", _TOP_ROWS)[:_TOP_ROWS])
    marks = [mark for mark in _DELIMITERS if mark in top] or [","]
    delimiter = max(marks, key=lambda mark: _fit(_split_lines(top, mark), table))
    refuse_size(file, cells=text.count(delimiter))
    sheet = sheet_from_rows(list(_split(text, delimiter, file)), table, file, warnings)
    sheet.delimiter = delimiter
    return sheet


def refuse_size(file: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for size, most, what in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (cells, limits.CELLS, "cells"),
    ):
        if size > most:
            problem = f"the table has more than {most:,} {what}, which is the limit"
            raise InputError(Fault(problem, "Check that it is the right file", file))


def _split_lines(text: str, delimiter: str) -> Rows:
    """A mark inside a quoted cell separates nothing, as in "BZN|DK1"."""
    text = _QUOTED.sub(lambda cell: cell[0].replace(delimiter, " "), text)
    return [line.split(delimiter) for line in text.split("\n")]


def _fit(rows: Rows, table: Table) -> tuple[int, int, bool]:
    """How well a delimiter fits: by the headings that it shows, then by the cells that it gives.

    One that splits the first row as well beats one that is only in the cells, as in BZN|DK1.
    """
    split = [len(row) > 1 for row in rows]
    return max(_scores(rows, table), default=0), sum(split[len(rows) // 2 :]), any(split[:1])


def _scores(rows: Rows, table: Table) -> list[int]:
    known = known_headings(table)
    return [
        len({column_for(cell[:100].strip(' "'), table, known) for cell in row[:200]} - {None})
        for row in rows
    ]


def _split(text: str, delimiter: str, file: str) -> Iterator[list[str]]:
    if '"' in text:
        # Padding after a closing quote is harmless, but the strict reader would refuse it.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    row = 1
    try:
        for cells in reader:
            yield cells
            row += 1
    except csv.Error as error:
        problem = f"a quotation mark is not closed, or a cell is far too long ({error})"
        raise InputError(
            Fault(problem, 'Write a " inside a quoted cell as ""', file, row)
        ) from error


def sheet_from_rows(rows: Rows, table: Table, file: str, warnings: list[Fault]) -> Sheet:
    """The table under the row that looks most like its header. Rows may differ in length."""
    filled = (number for number, row in enumerate(rows) if "".join(row).strip())
    top = list(islice(filled, _TOP_ROWS))
    if not top:
        warnings.append(Fault("this is empty, so the table counts as absent", "", file))
        return Sheet(file, pd.DataFrame(), [], warnings)
    start = _find_header([rows[number] for number in top], table, file)
    header = [cell.strip() for cell in rows[top[start]]]
    width = max(position for position, cell in enumerate(header, 1) if cell)
    header = header[:width]
    numbers = [n for n in range(top[start] + 1, len(rows)) if _holds_data(rows[n], header)]
    if numbers and _holds_units(rows[numbers[0]], header, table):
        header = _with_units(header, rows[numbers.pop(0)], table)
    if len(numbers) > 1 and _holds_totals(rows[numbers[-1]], [rows[n] for n in numbers[:-1]]):
        warnings.append(Fault("this row of totals is ignored", "", file, numbers.pop() + 1))
    refuse_size(file, columns=width, cells=width * len(numbers))
    body = [rows[number] for number in numbers]
    lengths = np.array([len(row) for row in body], int)
    too_long = np.zeros(len(body), bool)
    for i in np.flatnonzero(lengths != width):
        too_long[i] = bool("".join(body[i][width:]).strip())
        body[i] = [*body[i][:width], *[""] * (width - lengths[i])]
    cells = np.array(body, object).reshape(len(body), width)
    index = pd.Index(numbers, dtype=int) + 1
    sheet = Sheet(file, pd.DataFrame(cells, index, pd.Index(header, object), object), [], warnings)

    def problem(i: int) -> str:
        return f"this row has {count(lengths[i], 'cell')}, but the header has {width}"

    remedy = "Give each column a heading. With decimal commas, separate the cells by semicolons"
    sheet.fault(too_long, None, problem, remedy)
    sheet.warn(lengths < width, None, problem, "The rest count as empty; check that none is lost")
    used = [bool(name or "".join(cells[:, i]).strip()) for i, name in enumerate(header)]
    sheet.frame = sheet.frame.loc[:, used]
    return sheet


def _find_header(rows: Rows, table: Table, file: str) -> int:
    scores = _scores(rows, table)
    if "time" in table.names and (found := _above_times(rows, scores)) is not None:
        return found
    if max(scores):
        # A note above may name a column as well, but does not fill a row as the header does.
        ranks = [(score, sum(map(bool, row))) for score, row in zip(scores, rows, strict=True)]
        return ranks.index(max(ranks))
    if table.others and not rows[0][0].strip():
        return 0  # pandas gives its index no heading.
    if any(column.required for column in table.columns):
        remedy = f"Start the table with a row of headings, such as {','.join(table.names[:5])}"
        raise InputError(Fault("no row of headings was found", remedy, file))
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    return widths.index(max(widths))


def _above_times(rows: Rows, scores: list[int]) -> int | None:
    """The header of a time series, whose headings may all be unknown: the last full row above the
    times, other than one of units. An export may state dates in its title rows as well."""
    sample = rows[-2] if len(rows) > 3 else rows[-1]
    column = next((i for i, cell in enumerate(sample[:20]) if _is_dated(cell)), None)
    if column is None:
        return None
    cells = [row[column].strip() if column < len(row) else "" for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    width = min(filled[-3:][len(rows) < 4 :] or [1])
    undated = [n for n, cell in enumerate(cells) if not _is_dated(cell)]

    def rank(n: int) -> tuple[Any, ...]:
        words = [cell.strip() for cell in rows[n] if cell.strip()]
        titled = names_a_time(cells[n]) or not cells[n]
        units = all(map(_is_unit, words[-1:]))
        heads = n + 1 < len(rows) and not words[0].startswith("#") and not cells[n][:1].isdigit()
        full = filled[n] + (not cells[n]) >= max(width, 2)
        return heads, full, scores[n] > 1 and scores[n], not units, titled, leads(n), scores[n], -n

    def leads(n: int) -> bool:
        return any(map(_is_dated, cells[n + 1 : n + 3]))

    best = max(undated, key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def _is_dated(cell: str) -> bool:
    cell = cell.strip()
    return bool(
        re.match(r"1\d{9}(?:\d{3})?$", cell) or read_stamp(re.sub(r"-[\d:]{5,}$", "", cell))
    )


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def _holds_data(row: Sequence[str], header: list[str]) -> bool:
    """Not so for empty rows, comments and the repeated header of a joined file."""
    text = "".join(row).strip()
    if not text or row == header:
        return False
    # An id such as "#1" has a full row of cells beside it.
    marked = text[0] == "#" or text.startswith("```")
    return not marked or (len(row) == len(header) and bool("".join(row[1:]).strip()))


def _holds_units(row: Sequence[str], header: list[str], table: Table) -> bool:
    """A row that repeats the right units. One with other units is left to be refused."""
    known, cells = known_headings(table), [cell.strip() for cell in row]
    for cell, heading in zip(cells, header, strict=False):
        name = column_for(heading, table, known)
        if names_a_time(heading) or not heading:
            fits = bool(_TIME_FORMAT.fullmatch(cell) or (zones_in(cell) and not _is_dated(cell)))
        elif name and table[name].kind == "text":
            fits = not plain(cell) or cell[0] + cell[-1] in ("[]", "()")
        elif name:
            fits = not cell[:1].isdigit() and same_unit(cell, table[name].unit)
        else:
            fits = not plain(cell) or _is_unit(cell) or bool(table.others and cell[0].isalpha())
        if not fits:
            return False
    stated = [c for c, heading in zip(cells, header, strict=False) if not names_a_time(heading)]
    return any(stated)


def _with_units(header: list[str], units: Sequence[str], table: Table) -> list[str]:
    """The headings with what only the row of units says: a time zone, or a unit to convert from."""
    known, converted = known_headings(table), bool(table.others and table.others.unit)
    headings = list(header)
    for i, (heading, cell) in enumerate(zip(header, units, strict=False)):
        unit = cell.strip(" []()")
        if zones_in(unit) or (converted and plain(unit) and not names_a_time(heading)):
            headings[i] += f" [{unit}]" * (bool(zones_in(unit)) or plain(heading) not in known)
    return headings


def _holds_totals(row: Sequence[str], above: Rows) -> bool:
    """A row that is called a total and does sum a column, unlike a unit that is named Total."""
    if plain(row[0]) not in _TOTALS:
        return False
    for position, cell in enumerate(row):
        for mark in ".,":
            total = parse_number(cell.strip(), mark)
            parts = (parse_number(r[position].strip(), mark) for r in above if len(r) > position)
            if abs(total) > 0 and math.isclose(
                total, sum(filter(math.isfinite, parts)), rel_tol=1e-3
            ):
                return True
    return False
