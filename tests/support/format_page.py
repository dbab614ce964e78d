"""The reference part of docs/formats.md. Run this file to rewrite it from the schema."""

import math
import re
from dataclasses import replace
from pathlib import Path

from kelvolt.case.io import limits
from kelvolt.case.io.series.history import IN_MEGAWATTS
from kelvolt.case.io.series.profile_files import PROFILE_FILES
from kelvolt.case.tables import SETTINGS, TABLES

PAGE = Path(__file__).parents[2] / "docs" / "formats.md"


def _default(column):
    if column.required:
        return "required"
    if column.kind == "text":
        return f"`{column.default}`" if column.default else "none"
    if math.isfinite(column.default):
        return f"{column.default:g}"
    return "none" if math.isnan(column.default) else "no limit"


def _type(column):
    if column.refers:
        return "name of a profile" if column.refers == "profiles" else f"id in `{column.refers}`"
    kind = {"whole": "whole number", "flag": "0 or 1"}.get(column.kind, column.kind)
    low = "above 0" if column.positive else f"from {column.low:g}" * math.isfinite(column.low)
    high = f"up to {column.high:g}" * math.isfinite(column.high)
    return " ".join(filter(None, [kind, low, high])) + ", or a profile" * column.varies


def _columns(table, first="Column"):
    rows = [[first, "Type", "Unit", "Default", "Meaning"], ["---"] * 5]
    rows += [[f"`{c.name}`", _type(c), c.unit, _default(c), c.meaning] for c in table.columns]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _tables():
    parts = [f"### case.toml\n\n{_columns(SETTINGS, 'Key')}"]
    for table in (*TABLES.values(), PROFILE_FILES):
        if table.name == "wind_history":
            table = replace(table, columns=table.columns + IN_MEGAWATTS)
        parts.append(f"### {table.name}\n\n{table.meaning}\n\n{_columns(table)}")
    return "\n".join(parts)


def _limits():
    rows = {
        "Bytes in a file, or in a workbook once unpacked": limits.FILE_BYTES,
        "Bytes in a TOML file": limits.SETTINGS_BYTES,
        "Rows in a table": limits.ROWS,
        "Columns in a table": limits.COLUMNS,
        "Cells in a table": limits.CELLS,
        "Periods": limits.PERIODS,
        "Components of one kind, times periods": limits.COMPONENT_PERIODS,
    }
    lines = [f"| {what} | {f'{most:,}'.replace(',', ' ')} |\n" for what, most in rows.items()]
    return "| Of | At most |\n| --- | --- |\n" + "".join(lines)


def refreshed(page):
    blocks = {"tables": _tables(), "limits": _limits()}
    return re.sub(
        r"(<!-- schema (\w+) -->\n).*?(?=<!-- end -->)",
        lambda block: block[1] + blocks[block[2]],
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
