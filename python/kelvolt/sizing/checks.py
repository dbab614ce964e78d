"""Checks of a study that need more than one cell."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, Sheets, listing, nearest, quote
from kelvolt.sizing.samples import Samples
from kelvolt.sizing.schema import METHODS, TABLES


def check_study(
    settings: Mapping[str, Any], file: str, sheets: Sheets, samples: Samples | None
) -> None:
    """Add to the sheets' faults. ``file`` is where the settings came from."""
    kind, faults = settings["kind"], sheets["samples"].faults
    if settings["method"] not in METHODS[kind]:
        problem = f"method: {quote(settings['method'])} is not a method for a {kind} study"
        faults.append(Fault(problem, f"Choose from {', '.join(METHODS[kind])}", file))
    if (support := settings.get("normal_support", "served")) not in ("served", "hull"):
        problem = f"normal_support: {quote(support)} is not a support"
        faults.append(Fault(problem, "Choose served or hull", file))
    if kind == "plant":
        priced, listed = (
            not math.isnan(settings["cost.line_per_mw"]),
            len(sheets["line_candidates"]),
        )
        if not priced and not listed and not any("line_per_mw" in f.problem for f in faults):
            remedy = "Give cost.line_per_mw, or the table line_candidates"
            faults.append(Fault("the line has no price", remedy, file))
    if kind == "grid":
        _check_grid(sheets, samples)
        if samples and samples.extreme.any() and not math.isnan(settings["extreme_share"]):
            problem = "extreme_share picks the extreme days, but the samples' column day marks some"
            faults.append(Fault(problem, "Remove one of the two", file))


def _check_grid(sheets: Sheets, samples: Samples | None) -> None:
    buses, lines, stores, circuits = (sheets[n] for n in ("buses", "lines", "stores", "circuits"))
    if not len(buses):
        remedy = "Give the key case, or the tables buses, lines and generators"
        buses.faults.append(Fault("the study has no grid", remedy, buses.file))
        return
    for table in TABLES["grid"][1:5]:
        for column in (column for column in table.columns if column.refers):
            known = sheets[column.refers][column.name]
            _refer(sheets[table.name], column.name, known, f"in the grid's {column.refers}")
    for sheet in (sheets["generators"], sheets["wind"]):
        remedy = "Lower the rating in its place"
        sheet.fault(sheet["available"] < 1, "available", "a study has no outages", remedy)
    if samples:
        for name in ("renewables", "buses", "wind"):
            _refer(sheets[name], "profile", list(samples.series), "a column of the samples")
        outputs = {*sheets["renewables"]["profile"], *sheets["wind"]["profile"]}
        for name in sorted(outputs & set(samples.series)):
            remedy = "Give the output per MW of capacity"
            sheets["samples"].fault(sheets["samples"][name] > 1, name, "this is above 1", remedy)
    unlimited = np.isin(circuits["line"], lines["line"][np.isinf(lines["limit_mw"])])
    circuits.fault(unlimited, "line", "this line has no limit_mw", "Give it one, or remove the row")
    open_ended = (stores["site_cost"] > 0) & np.isinf(stores["max_power_mw"])
    stores.fault(open_ended, "max_power_mw", "a site with a cost needs a limit", "Fill it in")
    if len(sheets["generators"]) and not len(sheets["units"]):
        doubt = Fault("no unit has an emission rate", "List them here", sheets["units"].file)
        buses.warnings.append(doubt)


def _refer(sheet: Sheet, column: str, known: Any, place: str) -> None:
    given = sheet[column]

    def remedy(row: int) -> str:
        meant = nearest(given[row], known)
        return f"Did you mean {quote(meant)}?" if meant else f"Choose from {listing(known)}"

    unknown = (given != "") & ~np.isin(given, np.asarray(known, object))
    sheet.fault(unknown, column, lambda row: f"{quote(given[row])} is not {place}", remedy)
