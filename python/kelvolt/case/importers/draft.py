"""A case in the making."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.case.io.series.times import parse_times
from kelvolt.case.model import Case, case_from_sheets
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import Sheet, count, quote


@dataclass(frozen=True)
class Steps:
    """The periods of a series, with their times if it has any."""

    periods: int
    hours: float
    times: Any = None


@dataclass
class Draft:
    """Tables that may still have gaps, and what has been assumed so far.

    A table keeps the file name and row numbers of its source, so that a fault found in the
    finished case points to a place that the user can correct.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, Any] = field(default_factory=dict)
    assumptions: list[tuple[str, str]] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    plants: list[str] = field(default_factory=list)
    """Heat nodes that the source marks as plants, with or without a unit."""
    ambient_c: float | None = None
    steps: Steps | None = None
    # The source's own operating point, by heat node: one number, or one for each period.
    feeds_c: dict[str, Any] = field(default_factory=dict)
    plant_flows: dict[str, Any] = field(default_factory=dict)
    load_flows: dict[str, Any] = field(default_factory=dict)
    bypasses: dict[str, Any] = field(default_factory=dict)
    sinks: dict[str, Any] = field(default_factory=dict)
    """The part of ``load_flows`` that leaves the network, and whose heat is not stated."""

    def assume(self, subject: str, assumption: str) -> None:
        if (subject, assumption) not in self.assumptions[-100:]:
            self.assumptions.append((subject, assumption))

    def list_ignored(self, notices: list[Fault]) -> None:
        """What was not read is an assumption of the import, and no doubt about the case."""
        ignored: dict[str, list[str]] = {}
        for notice in notices:
            if notice.problem.endswith("is ignored"):
                column = notice.problem.removeprefix("the column ").partition(" is not part")
                part = column[0] if column[1] else "the table"
                ignored.setdefault(str(notice.file), []).append(part)
            else:
                self.warnings.append(notice)
        for file, parts in ignored.items():
            self.assume(quote(file)[1:-1], f"Not used: {', '.join(parts)}")

    def add(self, table: str, frame: pd.DataFrame, file: str = "") -> None:
        """Add rows to a table. With a ``file``, the frame's index holds its row numbers."""
        if not len(frame):
            return
        if not file:
            frame = frame.set_axis([0] * len(frame))
        self.files.setdefault(table, file or table)
        self.frames[table] = pd.concat([self.frames.get(table), frame])

    def fill(self, table: str, column: str, values: object, assumption: str) -> None:
        """Fill the cells that the source left empty, and list that."""
        frame = self.frames[table]
        given = frame[column].to_numpy(float) if column in frame else np.full(len(frame), np.nan)
        filled = np.where(np.isfinite(given), given, np.asarray(values, float))
        frame[column] = filled
        changed = ~np.isfinite(given) & np.isfinite(filled)
        if changed.any():
            self.assume(f"{table}.{column}", f"{assumption} ({count(changed.sum(), 'row')})")

    def column(self, table: str, name: str) -> pd.Series:
        """A column of a table; either may be absent."""
        return self.frames.get(table, pd.DataFrame()).get(name, pd.Series([], dtype=float))

    def add_series(self, series: dict[str, Any], steps: Steps, file: str) -> None:
        """Add profiles, which must share the horizon of any that came before."""
        known = self.steps or steps
        if steps.periods != known.periods or abs(steps.hours - known.hours) > 1e-9:
            problem = (
                f"this has {steps.periods} periods of {steps.hours:g} h, but an earlier series has "
                f"{known.periods} of {known.hours:g} h"
            )
        elif len({self._start(s) for s in (steps, known) if s.times is not None}) > 1:
            problem = f"this starts at {steps.times[0]}, but an earlier series at {known.times[0]}"
        else:
            self.steps = steps if known.times is None else known
            self.settings["step_hours"] = steps.hours
            self.profiles |= series
            return
        self.faults.append(Fault(problem, "Give all series the same times", file))

    def _start(self, steps: Steps) -> Any:
        return parse_times(steps.times, self.settings.get("time_zone", ""))[0]

    @property
    def periods(self) -> int:
        return self.steps.periods if self.steps else 1

    def stop_on_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def finish(self, name: str) -> Case:
        if self.steps and self.steps.times is not None:
            self.profiles["time"] = self.steps.times
        self.add("profiles", pd.DataFrame({"period": range(1, self.periods + 1), **self.profiles}))
        self.add("assumptions", pd.DataFrame(self.assumptions, columns=["subject", "assumption"]))
        sheets = {
            table: Sheet(self.files[table], frame[_known(table, frame)], self.faults, [])
            for table, frame in self.frames.items()
        }
        document = self.settings | {"name": name}
        return case_from_sheets(document, "case", name, sheets, self.faults, self.warnings)


def _known(table: str, frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if name in TABLES[table].names or TABLES[table].others]
