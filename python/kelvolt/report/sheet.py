"""The sheet of set-points, as a table that prints on one page."""

import numpy as np
import pandas as pd

from kelvolt.dispatch.output.sheet import shown
from kelvolt.report.day import Day
from kelvolt.report.page import Section, names

_MEASURES = {"mw": "MW", "c": "°C", "kg_s": "kg/s"}
_SHUT = "shut"


def set_point_sheet(day: Day) -> Section:
    columns, idle = {}, dict[str, bool]()
    found = list(shown(day.case, day.result))
    flows = {order.id: values for order, values, _ in found if order.quantity == "flow_kg_s"}
    for order, values, places in found:
        cells = np.array([f"{round(x, places) + 0.0:,.{places}f}" for x in values.tolist()], object)
        if order.quantity == "supply_c":
            cells[flows[order.id] == 0] = _SHUT
        used = bool(values.round(places).any())
        idle[order.owner] = idle.get(order.owner, True) and not used
        if used:
            word = order.quantity.partition("_")[0]
            columns[f"{order.owner}\n{word}\n{_MEASURES[order.measure]}"] = cells
    text = f"{day.case.name}, {day.span}. Each row holds from its time until the next."
    if len(flows) > 1:
        text += " The loads set the total flow, and plants share it as their flows show."
    if unused := [owner for owner, still in idle.items() if still]:
        text += f" At 0 throughout: {names(unused, 30)}."
    table = pd.DataFrame({"Time": day.row_labels, **columns})
    return Section("set_points", "Set-points", text, table=table, wide=True, printable=True)
