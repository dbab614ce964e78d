"""A result beside its case, read as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.case.clock import span_text, wall_clock
from kelvolt.devices.device import Device
from kelvolt.devices.units import Units
from kelvolt.dispatch.evaluation.outcomes import schedules
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.sheet import period_labels
from kelvolt.dispatch.state import likeliest
from kelvolt.errors import Fault, InputError
from kelvolt.report import charts


class Day:
    """With load scenarios, the likeliest one.

    ``x`` places each period on a chart: by its date and time if the case has those, and else by
    the hour of its middle.
    """

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        self.clock = wall_clock(case.profiles["time"], case.time_zone)
        if self.clock is None:
            self.x, self.axis = charts.hour_axis(case.periods, case.step_hours)
        else:
            self.x, self.axis = charts.clock_axis(self.clock)
        self.tables = {
            name: likeliest(result, name) for name in result.tables if name != "scenarios"
        }
        _, self.plant = max(schedules(case, result), key=lambda scenario: scenario[0])
        self.case = self.plant.case

    @property
    def span(self) -> str:
        return span_text(self.case)

    @property
    def row_labels(self) -> list[str]:
        """The time of each period, with the date wherever it changes."""
        if self.clock is None:
            return list(period_labels(self.case))
        new = np.r_[True, np.diff(self.clock.normalize()).astype(bool)]
        return [
            f"{time.day} {time:%b} " * bool(dated) + f"{time:%H:%M}"
            for time, dated in zip(self.clock, new, strict=True)
        ]

    def chart(self, traces: list[charts.Trace], unit: str, **layout: Any) -> Any:
        return charts.chart(traces, "", unit, **{"xaxis": self.axis, "showlegend": True} | layout)

    def stack(self, device: Device, series: Floats, some: Any = slice(None)) -> list[charts.Trace]:
        """Bars for some units of a device, in shades of its colour."""
        named = charts.largest(device.nouns, device.units.ids[some], series[some])
        return [
            charts.bars(name, self.x, values, charts.shade(device.colour, shade))
            for shade, (name, values) in enumerate(named)
        ]

    def by_device(self, entered: Mapping[Units, Floats]) -> list[tuple[Device, Floats]]:
        """Series from the audit's ledger, each with its device."""
        devices = self.plant.devices
        return [
            (one, entered[one.units]) for one in devices if len(one.units) and one.units in entered
        ]

    def ids(self, table: str) -> pd.Series:
        if table == "heat_sources":
            return self.case.heat_nodes["node"].iloc[self.case.sources]
        return getattr(self.case, table).iloc[:, 0]

    def __call__(self, table: str, column: str) -> Floats:
        """One column, shaped (component, period), in the order of the case."""
        ids, frame, periods = self.ids(table), self.tables.get(table), self.case.periods
        if not len(ids):
            return np.zeros((0, periods))
        if frame is not None and {ids.name, "period", column} <= set(frame):
            rows, times = pd.Index(ids).get_indexer(frame[ids.name]), frame["period"].to_numpy() - 1
            place = rows * periods + times
            if np.array_equal(np.sort(place), np.arange(len(ids) * periods)):
                return frame[column].to_numpy(float)[np.argsort(place)].reshape(-1, periods)
        remedy = "Give the case that this result was made from"
        raise InputError(Fault(f"the result's {table} are not those of the case", remedy))

    def limit(self, table: str, column: str) -> Floats:
        return self.case.values(table, column)
