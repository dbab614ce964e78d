"""Wind history as operators record it: in MW, with gaps, and a little beyond what is possible."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case.io.conform import conform
from kelvolt.case.io.headers import plain
from kelvolt.case.io.series.time_columns import with_time_column
from kelvolt.case.io.series.times import is_zone, parse_times
from kelvolt.case.tables import FARMS, TABLES
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, Sheets, count, listing, quote
from kelvolt.schema.table import Column

# An idle farm draws a little power, and meters err. Readings this share of capacity beyond 0 or
# 1 are moved onto the limit; those further out are faults.
SLACK = 0.05

_LOOKS_DATED = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|[-/. ](?:19|20)\d\d\W|\b(?:19|20)\d\d[-/.]")
_TABLE = TABLES["wind_history"]
IN_MEGAWATTS = (
    Column("forecast_mw", "number", "MW", "In place of `forecast_pu`", default=np.nan, gaps=True),
    Column("actual_mw", "number", "MW", "In place of `actual_pu`", default=np.nan, gaps=True),
    Column(
        "capacity_mw",
        "number",
        "MW",
        "Capacity at that time, for readings in MW; none means the farm's",
        default=np.nan,
        positive=True,
    ),
)


def conform_history(sheet: Sheet, wind: Sheet, zone: str) -> Sheet:
    """As ``conform``, with readings as shares of capacity from 0 to 1."""
    present = {plain(str(heading)) for heading in sheet.frame}
    farm = _TABLE["farm"]
    if len(wind) == 1 and "farm" not in present:
        farm = replace(farm, default=wind["farm"][0])
    columns = (_TABLE["time"], farm, *_TABLE.columns[2:], *IN_MEGAWATTS)
    zone = zone if is_zone(zone) else ""
    sheet = conform(with_time_column(sheet, zone, "farm")[0], replace(_TABLE, columns=columns))
    _question_labels(sheet, zone)
    capacities = dict(zip(wind["farm"], wind["capacity_mw"], strict=True))
    capacity = sheet.frame["capacity_mw"].fillna(sheet.frame["farm"].map(capacities).astype(float))
    shares = {}
    for kind in ("forecast", "actual"):
        pu, mw = f"{kind}_pu", f"{kind}_mw"
        if {pu, mw} <= sheet.absent - sheet.missing and len(sheet):
            remedy = f"Add it, or {mw} for readings in MW"
            sheet.faults.append(Fault("this column is missing", remedy, sheet.file, None, pu))
            sheet.missing.add(pu)
        in_mw = np.isnan(sheet[pu]) & ~np.isnan(sheet[mw])
        # A farm of no capacity gives nothing, whatever its history.
        divisor = capacity.replace(0.0, np.inf).to_numpy()
        with np.errstate(over="ignore"):
            values = np.where(in_mw, sheet[mw] / divisor, sheet[pu])
        _check_shares(sheet, pu, ~in_mw, values, f"If it is in MW, name the column {mw}")
        _check_shares(sheet, mw, in_mw, values, "Give the capacity of that time in capacity_mw")
        shares[pu] = values.clip(0, 1)
    return replace(sheet, frame=sheet.frame[_TABLE.names].assign(**shares))


def _question_labels(sheet: Sheet, zone: str) -> None:
    """A label need not be a time, but one that was meant as such must not pass unread."""
    labels = sheet["time"]
    codes, distinct = pd.factorize(labels)
    if not _LOOKS_DATED.search("\n".join(distinct)):
        return
    sheet.warn(
        np.asarray(parse_times(distinct, zone).isna())[codes] & (labels != ""),
        "time",
        lambda i: (
            f"{quote(labels[i])} is not a time{f' in {zone}' * bool(zone)}, so it only "
            "labels its sample, and samples keep the order of the rows"
        ),
        "Write times like 2026-03-29 01:00",
    )


def _check_shares(sheet: Sheet, column: str, rows: Any, shares: Any, too_large: str) -> None:
    beyond = np.where(rows, np.maximum(-shares, shares - 1), 0)

    def problem(i: int) -> str:
        return f"{sheet[column][i]:g} is {100 * shares[i]:.4g} % of the farm's capacity"

    sheet.fault(
        beyond > SLACK,
        column,
        problem,
        lambda i: too_large if shares[i] > 1 else "Leave the cell empty if the reading is missing",
    )
    slight = (beyond > 0) & (beyond <= SLACK)
    sheet.warn(slight, column, problem, "Such readings count as 0 or as full capacity")


def check_samples(sheets: Sheets, settings: Mapping[str, Any]) -> None:
    history, farms = sheets["wind_history"], set(sheets["wind"]["farm"])
    if not len(history) or history.missing:
        return
    # Every wind farm needs a history. Any other farm is uncertain only if it has one.
    farms |= {farm for table in FARMS for farm in sheets[table]["farm"]} & set(history["farm"])
    if not farms:
        return
    unseen = [farm for farm in set(farms) - set(history["farm"]) if farm]
    if unseen:
        problem = f"there are no rows for {listing(sorted(unseen))}"
        remedy = "Give every farm a history, or remove this table"
        history.faults.append(Fault(problem, remedy, history.file, None, "farm"))
        return
    sample, labels = pd.factorize(history["time"])
    both = ~np.isnan(history["forecast_pu"] + history["actual_pu"])
    complete = np.bincount(sample, both) >= len(set(farms))
    if not complete.any():
        problem = "no time has both a forecast and an outcome for every farm"
        remedy = "Write the time of one sample alike for all farms"
        history.faults.append(Fault(problem, remedy, history.file, None, "time"))
    elif not complete.all():
        row = int(history.frame.index[np.argmin(complete[sample])])
        problem = f"{(~complete).sum():,} of {count(len(labels), 'sample')} lack a reading"
        history.warnings.append(Fault(problem, "They are left out", history.file, row))
