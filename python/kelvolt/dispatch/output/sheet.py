"""What a control room reads: the sheet of set-points, and the time on every row of a result."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.state import likeliest

SET_POINTS = "set_points"
# The columns of a device's result that are orders to it, with their names on the sheet.
_OF_UNITS = {
    "p_mw": "power_mw",
    "h_mw": "heat_mw",
    **{column: column for column in ("charge_mw", "discharge_mw", "bought_mw", "sold_mw")},
}
_OF_PLANTS = {"outlet_c": "supply_c", "flow_kg_s": "flow_kg_s"}
# The decimals of each unit of measure. A small system gets more, to show 3 digits of its largest.
DECIMALS = {"mw": 2, "c": 1, "kg_s": 1}
_MOST_DECIMALS, _DIGITS = 4, 3


class Order(NamedTuple):
    """A column of the sheet, and the result table, id and column that it shows."""

    owner: str
    quantity: str
    table: str
    key: str
    id: str
    column: str

    @property
    def heading(self) -> str:
        return f"{self.owner} {self.quantity}"

    @property
    def measure(self) -> str:
        return self.quantity.partition("_")[2]


def orders(case: Case, tables: Mapping[str, pd.DataFrame]) -> list[Order]:
    """Plants first, then units. An id that two kinds of unit share gets its kind before it."""
    nodes = case.heat_nodes["node"].iloc[case.sources]
    piped = nodes[nodes.isin(case.pipes["from_node"]) | nodes.isin(case.pipes["to_node"])]
    found = [
        Order(node, quantity, "heat_nodes", "node", node, column)
        for node in piped
        for column, quantity in _OF_PLANTS.items()
    ]
    devices = devices_of(case)
    names = pd.Series([name for device in devices for name in device.units.ids], dtype=object)
    shared = set(names[names.duplicated()])
    for device in devices:
        units = device.units
        columns = [column for column in _OF_UNITS if column in tables.get(units.name, ())]
        for name in units.ids:
            owner = f"{device.noun} {name}" if name in shared else name
            found += [Order(owner, _OF_UNITS[c], units.name, units.key, name, c) for c in columns]
    return found


def set_points(case: Case, result: Result) -> pd.DataFrame:
    """A row for each period. With load scenarios, it shows the likeliest."""
    periods = np.arange(1, case.periods + 1)
    columns = {o.heading: values.round(places) + 0.0 for o, values, places in shown(case, result)}
    return pd.DataFrame({"period": periods, "time": period_labels(case), **columns})


def shown(case: Case, result: Result) -> Iterator[tuple[Order, Floats, int]]:
    """Each order with its exact values by period, and the decimals that it is rounded to."""
    read: dict[str, tuple[pd.DataFrame, dict[str, np.ndarray]]] = {}
    found, peaks = [], dict.fromkeys(DECIMALS, 0.0)
    for order in orders(case, result.tables):
        if order.table not in read:
            table = likeliest(result, order.table).sort_values("period", kind="stable")
            read[order.table] = table, table.groupby(order.key).indices
        table, rows = read[order.table]
        values = table[order.column].to_numpy(float)[rows[order.id]]
        found.append((order, values))
        peaks[order.measure] = max(peaks[order.measure], np.abs(values).max())
    for order, values in found:
        needed = _DIGITS - 1 - np.floor(np.log10(peaks[order.measure] or 1.0))
        yield order, values, int(np.clip(needed, DECIMALS[order.measure], _MOST_DECIMALS))


def period_labels(case: Case) -> np.ndarray:
    """The case's own times, or else the hours and minutes since its start."""
    labels = case.profiles["time"].to_numpy(object)
    if labels.any():
        return labels
    minutes = np.round(60 * case.step_hours * np.arange(case.periods)).astype(int)
    return np.array([f"{m // 60:02}:{m % 60:02}" for m in minutes], object)


def with_sheet(case: Case, result: Result) -> Result:
    """The result with its sheet first, and with the case's times, if it has any, in every table.

    ``time`` comes last, so that the other columns keep their places.
    """
    if result.cost is None:
        return result
    labels, tables = case.profiles["time"], dict(result.tables)
    for name, table in tables.items() if (labels != "").any() else ():
        if "period" in table:
            tables[name] = table.assign(time=labels.array.take(table["period"].to_numpy(int) - 1))
    return replace(result, tables={SET_POINTS: set_points(case, result), **tables})
