"""Fit each substation's return law, and put it into a table or a case."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case import Case, read_case
from kelvolt.case.io.series.reader import SeriesSource
from kelvolt.case.io.storage import PathLike, refuse_case_table, refuse_existing_tables, write_file
from kelvolt.errors import Fault, InputError, warn
from kelvolt.heat.fitting.law import fit_law, held_out_error, prepared
from kelvolt.heat.fitting.readings import METERS, read_meters, sift
from kelvolt.options import choice_fault
from kelvolt.schema.sheet import count, listing

_LEAST_READINGS = 24
_LAW = ["return_c", "return_per_supply"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What ``fit`` found.

    Attributes:
        table: A row for each substation. ``node``, ``supply_min_c``, ``return_c`` and
            ``return_per_supply`` are columns of ``heat_nodes``. ``error_k`` is the RMS error on
            held-out weeks, ``slope`` says why the slope is what it is, ``readings`` and ``weeks``
            count what was used, and ``standing`` is the share left out as standing water.
        case: The case that was given, with those laws; or None.
        notes: What was left out.
    """

    table: pd.DataFrame
    case: Case | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Fit of {count(len(self.table), 'substation')}>"


def fit(
    *meters: SeriesSource,
    case: Case | PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    out: PathLike | None = None,
    force: bool = False,
) -> Fit:
    """Find ``return_c`` and ``return_per_supply`` for each substation from its meter readings.

    Standing water is left out. The slope is 0 unless the supply has varied apart from the weather.

    Args:
        meters: Files or data frames with times, node, supply_c, return_c, and one of heat_kw,
            heat_mw, flow_kg_s and flow_m3_h. A slope also needs outdoor_c. A file with no column
            node holds one substation, which is named after the file.
        case: The case whose loads these are. ``return_c`` then holds at each load's supply_min_c.
            Without it, that is the supply which 95 % of the substation's readings reach.
        columns: Other headings for those columns, such as ``{"supply_c": "T1"}``.
        out: A .csv file for the table. With a case, a folder or .xlsx file for a copy of it that
            has the laws.
        force: Replace what is already at ``out``. An input is never replaced.
    """
    _check(meters, case, columns or {}, out, force)
    case = read_case(case) if isinstance(case, str | os.PathLike) else case
    doubts: list[Fault] = []
    readings = pd.concat([read_meters(source, columns or {}, doubts) for source in meters])
    warn(doubts)
    notes = list(map(str, doubts))
    coldest: dict[str, float] = {}
    if case is not None:
        coldest = _loads(case, readings, notes)
        readings = readings[readings["node"].isin(list(coldest))]
    table = _fit_all(readings, coldest, notes)
    found = Fit(table, None if case is None else _with_laws(case, table, notes), tuple(notes))
    if out is not None and Path(out).suffix.lower() == ".csv":
        write_file(out, table)
    elif out is not None and found.case is not None:
        found.case.save(out)
    return found


def _check(
    meters: tuple[Any, ...], case: Any, columns: Mapping[str, str], out: Any, force: bool
) -> None:
    faults = [choice_fault("columns", name, METERS.names) for name in columns]
    if not meters or not all(isinstance(m, str | os.PathLike | pd.DataFrame) for m in meters):
        faults.append(Fault("fit needs meter readings", "Give one or more files or data frames"))
    if not isinstance(case, Case | str | os.PathLike | None):
        faults.append(Fault("the option case is not a case", "Give a Case, or its folder"))
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    if out is None:
        return
    out, inputs = Path(out), [x for x in (*meters, case) if isinstance(x, str | os.PathLike)]
    places = [place for x in map(Path, inputs) if x.exists() for place in (x, x.resolve().parent)]
    if out.exists() and any(out.samefile(place) for place in places):
        raise InputError(Fault("this is or holds an input", "Choose another place", str(out)))
    if out.suffix.lower() == ".csv":
        refuse_case_table(out)
    elif case is None:
        remedy = "Give a .csv file, or give a case to write a copy of"
        raise InputError(Fault("only the table can be written", remedy, str(out)))
    if not force:
        refuse_existing_tables(out)


def _loads(case: Case, readings: pd.DataFrame, notes: list[str]) -> dict[str, float]:
    """Each load's supply_min_c, or the mean of its profile."""
    nodes = case.heat_nodes
    coldest = pd.Series(case.values("heat_nodes", "supply_min_c").mean(1), nodes["node"])
    coldest, metered = coldest[nodes["load_mw"].to_numpy() > 0], readings["node"].unique()
    strangers = [node for node in metered if node not in coldest.index]
    if len(strangers) == len(metered):
        problem = f"no meter belongs to a load of the case; they are named {listing(strangers)}"
        raise InputError(Fault(problem, "Use the ids of heat_nodes", column="node"))
    if strangers:
        notes.append(f"Left out, as they are no loads of the case: {listing(strangers)}")
    return coldest.to_dict()


def _fit_all(readings: pd.DataFrame, coldest: dict[str, float], notes: list[str]) -> pd.DataFrame:
    rows, sparse, unusable = [], [], 0
    for node, own in readings.groupby("node", sort=False):
        own = own.drop_duplicates().sort_values("time", kind="stable")
        moving, standing = sift(own)
        unusable += int(np.sum(~moving & ~standing))
        if moving.sum() < _LEAST_READINGS:
            sparse.append(node)
            continue
        used = prepared(own, moving)
        law, at = fit_law(used), coldest.get(node, float(np.quantile(used.supply, 0.05) // 1))
        rows.append(
            {
                "node": node,
                "supply_min_c": at,
                "return_c": round(float(law.at(at)), 2),
                "return_per_supply": law.slope,
                "error_k": round(held_out_error(used), 2),
                "slope": law.reason,
                "readings": len(used.returned),
                "weeks": len(np.unique(used.week)),
                "standing": round(float(standing.mean()), 3),
            }
        )
    if not rows:
        problem = f"no substation has {_LEAST_READINGS} readings of moving water"
        remedy = "Give temperatures in °C, with the supply above the return, while heat is taken"
        raise InputError(Fault(problem, remedy))
    table = pd.DataFrame(rows)
    if unusable:
        notes.append(f"Left out for a gap or an impossible value: {count(unusable, 'reading')}")
    if sparse:
        notes.append(
            f"Under {_LEAST_READINGS} readings of moving water, so no law: {listing(sparse)}"
        )
    if len(brief := table["node"][table["weeks"] < 2]):
        notes.append(f"No week could be held out, so the error is not known: {listing(brief)}")
    return table


def _with_laws(case: Case, table: pd.DataFrame, notes: list[str]) -> Case:
    nodes = case.heat_nodes
    nodes.loc[nodes.index[case.index_of("heat_nodes", table["node"])], _LAW] = table[
        _LAW
    ].to_numpy()
    if len(bare := nodes["node"][(nodes["load_mw"] > 0) & nodes["return_c"].isna()]):
        notes.append(f"Still without a return_c, so dispatch may steer them: {listing(bare)}")
    return case.replace(heat_nodes=nodes)
