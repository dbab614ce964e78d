"""The audit of a result's sheet of set-points and of its times, against its other tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.dispatch.output.sheet import DECIMALS, SET_POINTS, orders, period_labels
from kelvolt.schema.audit import Checks

SHEET_CHECK = "sheet of set-points"


def check_sheet(case: Case, tables: Mapping[str, pd.DataFrame], checks: Checks) -> None:
    """``tables`` are those of one scenario. A violation is what rounding cannot explain."""
    sheet, wanted = tables.get(SET_POINTS, pd.DataFrame()), orders(case, tables)
    periods = np.arange(1, case.periods + 1)
    whole = set(sheet) == {"period", "time", *(order.heading for order in wanted)}
    whole = whole and np.array_equal(np.sort(_numbers(sheet["period"])), periods)
    checks.equal(SHEET_CHECK, float(not whole))
    if not whole:
        return
    rows: dict[str, dict[str, np.ndarray]] = {}
    for order in wanted:
        table = tables[order.table]
        if order.table not in rows:
            rows[order.table] = table.groupby(order.key).indices if order.key in table else {}
        own = rows[order.table].get(order.id, np.empty(0, int))
        if len(own) != case.periods or not {order.column, "period"} <= set(table):
            return checks.equal(SHEET_CHECK, np.inf)
        exact = _numbers(table[order.column])[own][_numbers(table["period"])[own].argsort()]
        stated = _numbers(sheet[order.heading])[_numbers(sheet["period"]).argsort()]
        half = 0.5 * 10.0 ** -DECIMALS[order.measure]
        checks.within(SHEET_CHECK, stated - exact, -half, half)


def check_times(case: Case, tables: Mapping[str, pd.DataFrame], checks: Checks) -> None:
    """Counts the rows whose time is not that of their period."""
    labels, dated = period_labels(case), (case.profiles["time"] != "").any()
    for name, table in tables.items():
        if "period" in table and (dated or name == SET_POINTS or "time" in table):
            period = np.nan_to_num(_numbers(table["period"])).clip(1, case.periods).astype(int)
            stated = table["time"].to_numpy(object) if "time" in table else None
            checks.equal("times", np.count_nonzero(labels[period - 1] != stated))


def _numbers(cells: pd.Series) -> Floats:
    return np.asarray(cells if cells.dtype.kind in "if" else pd.to_numeric(cells, "coerce"), float)
