"""Checks that span rows or tables. Each names what it reads, so that it reruns only on a change."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from kelvolt.case.checks.references import REFERENCES, check_references
from kelvolt.case.checks.substations import check_substations
from kelvolt.case.checks.topology import check_grid, check_heat_network
from kelvolt.case.checks.varying import check_varying
from kelvolt.case.io import limits
from kelvolt.case.io.series.history import check_samples
from kelvolt.case.io.series.profiles import (
    SHAPED,
    check_ambient,
    check_periods,
    check_profile_values,
)
from kelvolt.case.tables import FARMS, PLANTS, TABLES
from kelvolt.devices import DEVICES
from kelvolt.devices.device import Device
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheets, listing, quote

Settings = Mapping[str, Any]

# The tables whose rows have an id.
_COMPONENTS = [t.name for t in TABLES.values() if len(t.key) == 1 and t.name != "profiles"]


def _ids(table: str, sheets: Sheets, settings: Settings) -> None:
    sheet, key = sheets[table], TABLES[table].key[0]
    ids = sheet[key]
    sheet.warn(
        np.array([name[:1] in "=+-@" and not name[1:].isdigit() and name != "" for name in ids]),
        key,
        lambda i: f"a spreadsheet would run {quote(ids[i])} as a formula on opening a CSV file",
        "Results keep ids as typed: rename it, or write the result as an .xlsx workbook",
    )
    sheet.warn(
        np.array([name[:1] == "#" and not name[1:2].isdigit() for name in ids]),
        key,
        lambda i: f"{quote(ids[i])} counts as an id, not as a comment",
        "Delete the row to leave it out",
    )


def _size(sheets: Sheets, settings: Settings) -> None:
    periods = len(sheets["profiles"])
    for sheet in (sheets[name] for name in _COMPONENTS):
        if len(sheet) * periods > limits.COMPONENT_PERIODS:
            problem = (
                f"{len(sheet):,} rows times {periods:,} periods are more than the limit of "
                f"{limits.COMPONENT_PERIODS:,}"
            )
            sheet.faults.append(Fault(problem, "Shorten the horizon", sheet.file))
    buses, nodes = sheets["buses"], sheets["heat_nodes"]
    if not (len(buses) or len(nodes) or buses.missing or nodes.missing):
        remedy = f"Give {buses.file}, {nodes.file} or both"
        buses.faults.append(Fault("the case has neither buses nor heat nodes", remedy))


def _device(device: type[Device], sheets: Sheets, settings: Settings) -> None:
    if any(len(sheets[table.name]) for table in (device.table, *device.more_tables)):
        device.check(sheets)


def _within_horizon(table: str, sheets: Sheets, settings: Settings) -> None:
    sheet, profiles = sheets[table], sheets["profiles"]
    last = profiles["period"].max(initial=0)
    sheet.fault(
        (sheet["period"] > last) & (not profiles.missing),
        "period",
        lambda i: f"period {sheet['period'][i]} is after the last, {last}",
        f"Remove the row, or lengthen {profiles.file}",
    )


def _pipe_state(sheets: Sheets, settings: Settings) -> None:
    sheet, pipes = sheets["pipe_state"], sheets["pipes"]["pipe"]
    if not len(sheet) or sheet.missing:
        return
    segments = sheet["segment"].max()
    listed = sheet.frame.groupby("pipe")["segment"].nunique().reindex(pipes, fill_value=0)
    if (listed < segments).any():
        problem = f"gap: some of segments 1 to {segments} are missing for "
        problem += listing(listed.index[listed < segments])
        remedy = "List every segment of every pipe, or remove this table"
        sheet.faults.append(Fault(problem, remedy, sheet.file, None, "segment"))


def _scenarios(sheets: Sheets, settings: Settings) -> None:
    sheet = sheets["load_scenarios"]
    if not len(sheet) or sheet.missing:
        return
    frame = sheet.frame
    stated = frame.groupby(["group", "scenario"])["probability"].transform("first").to_numpy()
    sheet.fault(
        np.abs(sheet["probability"] - stated) > 1e-12,
        "probability",
        lambda i: f"an earlier row gives this scenario the probability {stated[i]:g}",
        "Give it the same one in every row",
    )
    once = frame["probability"].where(~frame.duplicated(["group", "scenario"]), 0.0)
    total = once.groupby(frame["group"]).transform(lambda p: p.sum(skipna=False)).to_numpy()
    sheet.fault(
        (np.abs(total - 1) > 1e-6) & ~frame.duplicated("group").to_numpy(),
        "probability",
        lambda i: f"those of the group {quote(sheet['group'][i])} sum to {total[i]:.9g}",
        "Make them sum to 1",
    )
    owner = frame.groupby("profile")["group"].transform("first").to_numpy()
    sheet.fault(
        (sheet["group"] != owner) & ~frame.duplicated(["group", "profile"]).to_numpy(),
        "profile",
        lambda i: f"the group {quote(owner[i])} already varies {quote(sheet['profile'][i])}",
        "Groups are independent, so keep each profile in one",
    )


def _length_units(sheets: Sheets, settings: Settings) -> None:
    pipes = sheets["pipes"]
    length = pipes["length_m"].sum()
    if 0 < length < 10 * pipes["diameter_m"].clip(max=1).sum():
        problem = f"the pipes are hardly longer than wide, {length:g} m in all"
        remedy = "Is it in km? Multiply by 1000"
        pipes.warnings.append(Fault(problem, remedy, pipes.file, None, "length_m"))


def _read_by(device: type[Device]) -> set[str]:
    own = {table.name for table in (device.table, *device.more_tables)}
    return own | {"profiles"} | (set(FARMS) if device.table.name in FARMS else set())


CHECKS: list[tuple[Callable[[Sheets, Settings], None], set[str]]] = [
    *(
        (partial(check_references, table, column), {table, column.refers, *column.refers_too})
        for table, column in REFERENCES
    ),
    *((partial(_ids, table), {table}) for table in _COMPONENTS),
    *((partial(_within_horizon, t), {t, "profiles"}) for t in ("pipe_flows", "load_scenarios")),
    *(
        (partial(check_varying, table), {table.name, "profiles", "load_scenarios"})
        for table in TABLES.values()
        if any(column.varies for column in table.columns)
    ),
    (_size, {*_COMPONENTS, "profiles"}),
    (check_periods, {"profiles", "step_hours", "time_zone"}),
    (check_ambient, {"profiles", "pipes"}),
    (check_profile_values, {"profiles", "load_scenarios", *SHAPED}),
    (check_samples, {"wind_history", *FARMS}),
    (check_grid, {"buses", "lines"}),
    (check_heat_network, {"heat_nodes", "pipes", *PLANTS}),
    (check_substations, {"heat_nodes", "pipes", "profiles", "pipe_state", *PLANTS}),
    *((partial(_device, device), _read_by(device)) for device in DEVICES),
    (_pipe_state, {"pipe_state", "pipes"}),
    (_scenarios, {"load_scenarios"}),
    (_length_units, {"pipes"}),
]
