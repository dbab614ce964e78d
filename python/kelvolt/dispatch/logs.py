"""The water in the pipes, estimated from what the plants logged over the last day.

The logged supply temperatures and shares of the flow are run through the simulator with the logged
loads. After a day, all moving water has come from the plants, so how the run began does not matter.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case, Column
from kelvolt.case.io.headers import heading_for
from kelvolt.case.io.series.reader import (
    Series,
    SeriesSource,
    read_series,
    series_sheet,
    source_name,
)
from kelvolt.case.io.series.times import HOUR, parse_times, read_times
from kelvolt.case.io.workbook import WORKBOOK_SUFFIXES, Workbook
from kelvolt.devices.parts.commitment import STATE
from kelvolt.dispatch.audit.heat.layout import STILL, Layout, summing
from kelvolt.dispatch.audit.heat.replay import end_state, replay
from kelvolt.dispatch.load_margin import ACTUAL, load_profiles
from kelvolt.errors import Fault, InputError, warn
from kelvolt.schema.columns import celsius
from kelvolt.schema.sheet import listing

# The hours of log that are used, and the least that will do.
_HOURS, _LEAST_HOURS = 24.0, 3.0
_STEP_HOURS, _SEGMENTS = 0.25, 16
# No reading may be older than this many hours, or two of the log's steps, when the next comes.
_LONGEST_GAP = 3.0
# A note says so if the logged flow and that which the loads would draw differ by this share.
_FLOW_DOUBT = 0.15
_TOTAL = "load_mw"


def is_log(state: Any) -> bool:
    """Whether a state is given as a table of readings, and not as a result."""
    if isinstance(state, pd.DataFrame):
        return True
    if not isinstance(state, str | Path) or not Path(state).is_file():
        return False
    if Path(state).suffix.lower() in WORKBOOK_SUFFIXES:
        return "summary" not in Workbook(Path(state)).titles
    return Path(state).suffix.lower() != ".json"


def start_from_log(case: Case, log: SeriesSource) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The state tables at the start of the case, or at the log's end if the case has no times."""
    layout, file = Layout(case), source_name(log)
    if not layout.plant.any():
        raise InputError(Fault("the case has no pipes whose state a log could give", "", file))
    ids = layout.nodes["node"].to_numpy(object)
    readings = _Readings(case, _read(case, layout, log), file)
    outlet, flow = np.zeros((2, len(ids), readings.count))
    for plant in np.flatnonzero(layout.plant):
        outlet[plant] = readings(f"{ids[plant]} supply_c")
        flow[plant] = readings(f"{ids[plant]} flow_kg_s")
    demand = _demand(layout, readings) * layout.piped[:, None]

    part = layout.parts()
    in_network = summing(part, part.max() + 1)
    # Loads with no return law share the logged flow by their demand.
    load_flow = demand * (in_network @ flow / (in_network @ demand).clip(1e-12))[part]
    past = Layout(_logged_case(case, readings))
    water = replay(past, _SEGMENTS, outlet, flow, load_flow.clip(0), demand)
    end = end_state(past, water)
    pipes = {
        "pipe": case.pipes["pipe"].array.repeat(_SEGMENTS),
        "segment": np.tile(np.arange(_SEGMENTS) + 1, len(case.pipes)),
        "supply_c": end[0].ravel(),
        "return_c": end[1].ravel(),
        "target_c": np.nan,
    }
    sent = np.where(flow[:, -1] > STILL, outlet[:, -1], np.nan)
    tables = {
        "pipe_state": pd.DataFrame(pipes),
        "plant_state": pd.DataFrame({"node": ids, "supply_c": sent})[layout.plant],
        STATE: pd.DataFrame(columns=["kind", "unit", "p_mw", "on", "hours"]),
    }
    hours = readings.count * _STEP_HOURS
    notes = [
        f"The water in the pipes was estimated from {hours:g} h of {file}. Units and stores start"
        " as the case says."
    ]
    logged, drawn = flow.sum(), water.mean(water.plant_flow).sum()
    if abs(logged - drawn) > _FLOW_DOUBT * drawn:
        notes.append(
            f"The plants logged a mean flow of {logged / readings.count:,.1f} kg/s, but the loads"
            f" would draw {drawn / readings.count:,.1f}. Check the units, the loads and return_c."
        )
    return tables, notes


def _read(case: Case, layout: Layout, log: SeriesSource) -> Series:
    ids = layout.nodes["node"].to_numpy(object)
    profiles = [name for name in load_profiles(case).index if name]
    optional = [_TOTAL, "ambient_c", *(f"{node} load_mw" for node in ids[layout.load])]
    optional += [*profiles, *(name + ACTUAL for name in profiles)]
    reading: dict[str, Any] = {"default": np.nan, "gaps": True, "core": True}

    def choose(headings: list[str]) -> list[Column]:
        plants = ids[layout.plant]
        columns = [celsius(f"{node} supply_c", meaning="", **reading) for node in plants]
        columns += [Column(f"{node} flow_kg_s", unit="kg/s", **reading) for node in plants]
        return columns + [
            Column(name, **reading) for name in optional if heading_for(name, headings)
        ]

    doubts: list[Fault] = []
    series = read_series(series_sheet(log, doubts), choose, case.time_zone)
    warn(doubts)
    return series


class _Readings:
    """Each reading holds until the next. Calling gives a column over the last steps."""

    def __init__(self, case: Case, series: Series, file: str) -> None:
        self._series, self.file, self.names = series, file, series.names
        if not len(series.instants):
            raise InputError(Fault("there are no rows", "Give the last day's readings", file))
        labels = case.profiles["time"]
        start = parse_times(labels, case.time_zone)[0] if (labels != "").all() else pd.NaT
        steps = np.diff(series.instants.unique()) / HOUR
        step = float(np.median(steps)) if len(steps) else 0.0
        self._end = series.instants[-1] + step * HOUR if pd.isna(start) else start
        if not (pd.isna(start) or series.zoned):
            self._end = read_times(labels).clock[0]
        self._gap = max(_LONGEST_GAP, 2 * step)
        first = series.instants[0] if self._end.tzinfo else series.clock[0]
        hours = min((self._end - first) / HOUR, _HOURS)
        if hours < _LEAST_HOURS:
            problem = f"the log covers {max(hours, 0):g} h before the run starts"
            raise InputError(Fault(problem, "Give the last day's readings", file, None, "time"))
        self.count = int(hours / _STEP_HOURS + 1e-9)

    def __call__(self, name: str) -> Floats:
        hours, values = self._series.readings(name, self._end)
        known = np.isfinite(values) & (hours < 0)
        hours, values = hours[known], values[known]
        edges = _STEP_HOURS * np.arange(-self.count, 1)
        used = np.r_[edges[0], hours[hours > edges[0]], 0]
        if not len(hours) or np.diff(used).max() > self._gap:
            gap = int(np.diff(used).argmax())
            problem = f"there is no reading from {-used[gap]:g} to {abs(used[gap + 1]):g} h before"
            remedy = "Give the last day's readings, up to the case's first period"
            raise InputError(Fault(f"{problem} the run starts", remedy, self.file, None, name))
        times = np.r_[min(hours[0], edges[0]), hours[1:], 0]
        summed = np.r_[0, np.cumsum(values * np.diff(times))]
        return np.diff(np.interp(edges, times, summed)) / _STEP_HOURS


def _demand(layout: Layout, readings: _Readings) -> Floats:
    """By node: its own meter, or else its profile, or else its share of what the total leaves."""
    nodes = layout.nodes
    size = nodes["load_mw"].to_numpy(float) * layout.load
    demand = np.zeros((len(nodes), readings.count))
    unknown = np.zeros(len(nodes), bool)
    for row in np.flatnonzero(layout.load):
        meter, profile = f"{nodes['node'][row]} load_mw", nodes["profile"][row]
        shapes = [name for name in (profile + ACTUAL, profile) if name in readings.names]
        if meter in readings.names:
            demand[row] = readings(meter)
        elif shapes:
            demand[row] = size[row] * readings(shapes[0])
        elif profile or _TOTAL in readings.names:
            unknown[row] = True
        else:
            demand[row] = size[row]
    if unknown.any():
        if _TOTAL not in readings.names:
            problem = f"the log has no load for {listing(nodes['node'][unknown])}"
            remedy = "Add a column load_mw with the total, the loads' profile, or 'NODE load_mw'"
            raise InputError(Fault(problem, remedy, readings.file))
        weight = (layout.demand.mean(1) + 1e-12) * unknown
        demand += (weight / weight.sum())[:, None] * (readings(_TOTAL) - demand.sum(0))
    return demand.clip(0)


def _logged_case(case: Case, readings: _Readings) -> Case:
    """The case over the logged steps. What the log lacks is as at the same time of its own day."""
    hour = (_STEP_HOURS * np.arange(-readings.count, 0)) % _HOURS
    rows = np.minimum((hour / case.step_hours).astype(int), case.periods - 1)
    profiles = case.profiles.iloc[rows].assign(period=np.arange(readings.count) + 1, time="")
    if "ambient_c" in readings.names:
        profiles = profiles.assign(ambient_c=readings("ambient_c"))
    return case.replace(
        step_hours=_STEP_HOURS,
        profiles=profiles.reset_index(drop=True),
        **dict.fromkeys(["pipe_state", "pipe_flows", "load_scenarios"]),
    )
