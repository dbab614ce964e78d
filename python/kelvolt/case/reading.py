"""Read a case from a folder or a workbook, and list what is wrong with one."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kelvolt.case.io.conform import conform
from kelvolt.case.io.headers import plain
from kelvolt.case.io.series.profile_files import (
    PROFILE_FILES,
    Horizon,
    ProfileFile,
    aligned_profile,
)
from kelvolt.case.io.series.profiles import with_periods
from kelvolt.case.io.series.reader import series_sheet
from kelvolt.case.io.series.times import is_zone, parse_times
from kelvolt.case.io.settings import conform_settings, refuse_newer
from kelvolt.case.io.source import Source
from kelvolt.case.io.storage import PathLike
from kelvolt.case.io.values import as_text
from kelvolt.case.model import Case, case_from_sheets
from kelvolt.case.tables import FORMAT, SETTINGS, TABLES
from kelvolt.errors import Fault, InputError, warn
from kelvolt.schema.sheet import Sheet


def read_case(path: PathLike) -> Case:
    """Read and check a case: a folder with case.toml and CSV tables, or one Excel workbook.

    What is doubtful is issued as ``InputWarning``, and kept in ``case.warnings``.

    Raises:
        InputError: With every fault, each naming its file, row and column.
    """
    case = _read(path, [])
    warn(case.warnings)
    return case


@dataclass(frozen=True)
class Findings:
    """What ``check`` found. ``case`` is None if there are faults; warnings do not stop a run."""

    case: Case | None
    faults: tuple[Fault, ...]
    warnings: tuple[Fault, ...]

    @property
    def ok(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        lines = [f"Fault: {fault}" for fault in self.faults]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines) or "No faults and no warnings"


def check_tables(case: Case | PathLike) -> Findings:
    """The faults and doubtful values that reading a case finds, without raising."""
    warnings: list[Fault] = []
    try:
        sound = case if isinstance(case, Case) else _read(case, warnings)
    except InputError as error:
        return Findings(None, error.faults, tuple(warnings))
    return Findings(sound, (), sound.warnings)


def _read(path: PathLike, warnings: list[Fault]) -> Case:
    faults: list[Fault] = []
    source = Source(path, faults, warnings)
    document = source.settings("case")
    if document is None and (source.path / "summary.json").exists():
        raise InputError(Fault("this folder holds a result, not a case", "", str(path)))
    if document is None and not any(name in source for name in TABLES):
        raise InputError(faults)
    file = source.label("case", ".toml")
    refuse_newer(document or {}, FORMAT, file)
    if document is not None and "step_hours" not in map(plain, document):
        warnings.append(Fault("step_hours is not given, so a period is 1 h", "State it", file))
    files = conform(source.sheet(PROFILE_FILES), PROFILE_FILES)
    source.question_others([*TABLES, "case", PROFILE_FILES.name], files["file"])
    sheets = {name: source.sheet(table) for name, table in TABLES.items()}
    history = sheets["wind_history"]
    if history.frame.shape[1] and not len(history) and len(sheets["wind"]):
        problem = "there are no rows, so the wind counts as certain and no reserves are held"
        warnings.append(Fault(problem, "Add past forecasts and outcomes", history.file))
    settings = conform_settings(document or {}, SETTINGS, file, [])
    zone = settings["time_zone"] if is_zone(settings["time_zone"]) else ""
    profiles, stated = with_periods(sheets["profiles"], zone)
    if len(files) and not faults:
        profiles = _with_files(source, files, profiles, settings["step_hours"], zone, bool(stated))
    sheets["profiles"] = profiles
    name = Path(source.path).resolve().stem
    try:
        return case_from_sheets(document or {}, file, name, sheets, faults, warnings)
    except InputError as error:
        if document is not None:
            raise
        # Without the settings, the step and the zone that times were checked against are guesses.
        raise InputError(f for f in error.faults if f.column != "time") from None


def _with_files(
    source: Source, files: Sheet, profiles: Sheet, step_hours: float, zone: str, zoned: bool
) -> Sheet:
    """The profiles, with those of ``profile_files`` in place of any that have their names."""
    frame = profiles.frame
    labels = as_text(frame["time"]) if list(frame).count("time") == 1 else [""]
    horizon = Horizon.of(labels, step_hours, zone, zoned, profiles.file)
    period = parse_times(labels, zone).argsort(kind="stable").argsort()
    folder = source.path if source.path.is_dir() else source.path.parent
    for row, cells in zip(files.frame.index, files.frame.to_dict("records"), strict=True):
        path = _as_on_windows(folder, cells.pop("file"))
        wanted = ProfileFile(**cells | {key: cells[key].lower() for key in ("readings", "stamps")})
        try:
            wanted.check(files.file, row)
            values = aligned_profile(series_sheet(path, source.warnings), wanted, horizon)
        except InputError as error:
            source.faults.extend(error.faults)
            values = np.ones(len(frame))
        if replaced := [h for h in frame if plain(h) == plain(wanted.profile)]:
            problem = f"this column is ignored, as {files.file} gives that profile"
            source.warnings.append(Fault(problem, "", profiles.file, None, replaced[0]))
        frame = frame.drop(columns=replaced).assign(**{wanted.profile: values[period]})
    return replace(profiles, frame=frame)


def _as_on_windows(folder: Path, name: str) -> Path:
    """A file by a path with either kind of slash, and in any letter case."""
    path = folder / name.replace("\\", "/")
    if os.path.exists(path) or not os.path.isdir(path.parent):
        return path
    return next((f for f in path.parent.iterdir() if f.name.lower() == path.name.lower()), path)
