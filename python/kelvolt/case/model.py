"""A case: one grid, one heat network and one horizon, checked once and never changed."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats, Ints
from kelvolt.case.building import Contents, build
from kelvolt.case.checks.ratings import doubt_loads
from kelvolt.case.io.saving import save_case
from kelvolt.case.io.series.profile_files import Horizon, ProfileFile, aligned_profile
from kelvolt.case.io.series.reader import SeriesSource, series_sheet
from kelvolt.case.io.series.times import parse_times
from kelvolt.case.io.storage import PathLike
from kelvolt.case.io.values import as_text
from kelvolt.case.tables import FARMS, PLANTS, SETTINGS, TABLES
from kelvolt.devices import devices_of
from kelvolt.devices.parts.corners import read_corners
from kelvolt.devices.renewable import Farms
from kelvolt.devices.units import Units
from kelvolt.errors import Fault, InputError, called_by_user, warn
from kelvolt.schema.sheet import Sheet, count, listing, nearest, quote
from kelvolt.schema.varying import by_period

# From pandas 3 on, a shallow copy is safe from changes to its original.
_DEEP_COPIES = int(pd.__version__.partition(".")[0]) < 3


@dataclass(frozen=True)
class Water:
    """The properties of the water in the pipes, taken as constant."""

    heat_capacity_j_per_kg_k: float = SETTINGS["water.heat_capacity_j_per_kg_k"].default
    density_kg_per_m3: float = SETTINGS["water.density_kg_per_m3"].default
    viscosity_pa_s: float = SETTINGS["water.viscosity_pa_s"].default


class Case:
    """A power grid, a heat network or both, over a horizon of equal periods.

    Give each table by name, as a data frame or anything that makes one. Columns with a default
    may be left out, and so may tables that the system does not need. ``InputError`` lists every
    fault; ``warnings`` holds what is doubtful but possible.

    Each table is then an attribute with every column filled in. A case never changes: ``replace``
    makes a new one.
    """

    name: str
    step_hours: float
    water: Water
    base_mva: float
    time_zone: str
    co2_price_per_t: float
    _contents: Contents
    _frames: dict[str, pd.DataFrame]
    _rows: dict[str, dict[str, int]]  # of each id, by table

    def __init__(
        self,
        name: str = "case",
        step_hours: float = 1.0,
        water: Water = Water(),
        base_mva: float = 100.0,
        *,
        time_zone: str = "",
        co2_price_per_t: float = 0.0,
        **frames: Any,
    ) -> None:
        settings = {"name": name, "step_hours": step_hours, "water": water, "base_mva": base_mva}
        settings |= {"time_zone": time_zone, "co2_price_per_t": co2_price_per_t}
        self._hold(_changed(None, settings | frames))
        if called_by_user():
            warn(self.warnings)

    def replace(self, **changes: Any) -> "Case":
        """A new case with other tables or settings. ``None`` removes a table."""
        case = object.__new__(Case)
        case._hold(_changed(self._contents, changes))
        if "_wind_samples" in vars(self) and {*FARMS, "wind_history"}.isdisjoint(changes):
            vars(case)["_wind_samples"] = self._wind_samples
        if called_by_user():
            known = {doubt.problem for doubt in self.warnings}
            warn(doubt for doubt in case.warnings if doubt.problem not in known)
        return case

    def with_profile(self, name: str, source: SeriesSource, **settings: Any) -> "Case":
        """A new case with a profile from a time series at any step, aligned with the periods.

        ``source`` is a file, a frame or a series. The settings are ``column``, ``readings``,
        ``stamps``, ``scale`` and ``time_zone``, as in the table ``profile_files``.
        """
        wanted, profiles = ProfileFile(name, **settings), self.profiles
        wanted.check()
        horizon = Horizon.of(profiles["time"], self.step_hours, self.time_zone, False, "profiles")
        sheet = series_sheet(source, [])
        profiles[name] = aligned_profile(sheet, wanted, horizon)
        contents = _changed(self._contents, {"profiles": profiles})
        contents.doubts[f"profile {name}"] = sheet.warnings
        case = object.__new__(Case)
        case._hold(contents)
        warn(doubt for doubt in case.warnings if doubt not in self.warnings)
        return case

    def save(self, path: PathLike) -> None:
        """Write a case folder, or one workbook if the name ends in .xlsx."""
        save_case(path, self._contents.settings, self._frames)

    @cached_property
    def warnings(self) -> tuple[Fault, ...]:
        """What is doubtful, but possible."""
        files, tables = self._contents.files, ("buses", "heat_nodes")
        peaks = {files[table]: self.series(table, "load_mw").max(1) for table in tables}
        found = chain(*self._contents.doubts.values(), doubt_loads(devices_of(self), peaks))
        return tuple(dict.fromkeys(found))

    @property
    def periods(self) -> int:
        return len(self._frames["profiles"])

    @property
    def ambient(self) -> Floats:
        """The temperature around the pipes in each period."""
        return self._frames["profiles"]["ambient_c"].to_numpy(copy=True)

    @property
    def profile_names(self) -> list[str]:
        """The columns of ``profiles`` other than period, time and ambient_c."""
        return list(self._frames["profiles"].columns[len(TABLES["profiles"].columns) :])

    @property
    def sources(self) -> Ints:
        """The rows of ``heat_nodes`` that have a CHP unit, boiler, heat pump or store."""
        return self._sources.copy()

    @cached_property
    def _sources(self) -> Ints:
        nodes = [node for table in PLANTS for node in self._frames[table]["node"].tolist()]
        return np.unique(self.index_of("heat_nodes", nodes))

    def index_of(self, table: str, ids: Iterable[Any]) -> Ints:
        """The row numbers, from 0, of some ids of a table."""
        if table not in self._rows:
            known = as_text(self._frames[table][TABLES[table].key[0]])
            self._rows[table] = {name: row for row, name in enumerate(known)}
        wanted = as_text(ids if isinstance(ids, pd.Series | np.ndarray) else list(ids))
        rows = np.array([self._rows[table].get(name, -1) for name in wanted], int)
        if (rows < 0).any():
            raise InputError(f"{table} has no {listing(dict.fromkeys(wanted[rows < 0]))}")
        return rows

    def values(self, table: str, column: str) -> Floats:
        """A column shaped (component, period): each row's number, or the profile that it names."""
        return by_period(self._frames[table][column], self._frames["profiles"])

    def series(self, table: str, column: str) -> Floats:
        """A column times each row's profile, shaped (component, period)."""
        frame, profiles = self._frames[table], self._frames["profiles"]
        names = frame["profile"] if "profile" in frame else np.full(len(frame), "")
        codes, used = pd.factorize(names)
        shapes = np.ones((len(used), self.periods))
        for row, name in enumerate(used):
            shapes[row] = profiles[name].to_numpy(float) if name else 1.0
        return self.values(table, column) * shapes[codes]

    def chp_corners(self) -> pd.DataFrame:
        """The corner points of all CHP units, in the units' order. Any that vary are averaged."""
        units = Units(self, TABLES["chp"])
        means = [corners[:3].mean(2).T for corners in read_corners(self, units)]
        frame = pd.DataFrame(
            np.vstack([np.empty((0, 3)), *means]), columns=["p_mw", "h_mw", "cost_per_h"]
        )
        frame.insert(0, "chp", units.frame["chp"].repeat([len(points) for points in means]).array)
        return frame

    def wind_samples(self) -> tuple[Floats, Floats]:
        """Past forecasts and outcomes, each (sample, farm), as shares of capacity.

        The farms are the wind farms, and then the solar farms that have a history. Only samples
        that are complete count. They are in time order if their labels are timestamps, else in
        the order of the table.
        """
        forecast, actual = self._wind_samples
        return forecast.copy(), actual.copy()

    @cached_property
    def _wind_samples(self) -> Floats:
        history = self._frames["wind_history"]
        sample, labels = pd.factorize(np.asarray(history["time"]))
        farms = pd.Index(Farms.among(devices_of(self)).ids, object)
        values = np.full((2, len(labels), len(farms)), np.nan)
        farm = farms.get_indexer(pd.Index(history["farm"], object))
        values[:, sample, farm] = history[["forecast_pu", "actual_pu"]].to_numpy(float).T
        times = parse_times(labels, self.time_zone)
        if not times.hasnans:
            values = values[:, times.argsort(kind="stable")]
        return values[:, ~np.isnan(values).any(axis=(0, 2))]

    def outline(self) -> dict[str, str]:
        """The horizon, the size of each table and the peak loads, in words."""
        lines = {"horizon": f"{count(self.periods, 'period')} of {self.step_hours:g} h"}
        for name, frame in self._frames.items():
            if len(frame) and name != "profiles":
                lines[name] = count(len(frame), "row")
            if len(frame) and "load_mw" in frame:
                lines[name] += f", peak load {self.series(name, 'load_mw').sum(0).max():,.5g} MW"
        return lines

    def _hold(self, contents: Contents) -> None:
        settings = contents.settings
        water = {key[6:]: value for key, value in settings.items() if key.startswith("water.")}
        vars(self).update(
            {key: value for key, value in settings.items() if "." not in key and key != "format"},
            water=Water(**water),
            _contents=contents,
            _frames=contents.frames,
            _rows={},
        )

    def __getattr__(self, name: str) -> pd.DataFrame:
        """A table. Each use gets its own copy, so the case cannot be changed."""
        if name not in TABLES:
            raise AttributeError(f"a case has no table or attribute {name!r}")
        return self._frames[name].copy(deep=_DEEP_COPIES)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *TABLES]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a case cannot be changed; use case.replace({name}=...)")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self

    def __repr__(self) -> str:
        sizes = [f"{name}: {len(frame)}" for name, frame in self._frames.items() if len(frame)]
        horizon = f"{count(self.periods, 'period')} of {self.step_hours:g} h"
        return f"<Case {self.name!r}, {horizon}; {', '.join(sizes)}>"


def case_from_sheets(
    document: Mapping[str, Any],
    file: str,
    name: str,
    sheets: Mapping[str, Sheet],
    faults: list[Fault],
    warnings: list[Fault],
) -> Case:
    """A case from what a reader found. ``name`` stands if the settings give none."""
    if "name" not in map(str.casefold, document):
        document = {**document, "name": name}
    case = object.__new__(Case)
    case._hold(build(None, document, sheets, faults, warnings, file))
    return case


def _changed(base: Contents | None, changes: Mapping[str, Any]) -> Contents:
    """Sort keyword arguments into the keys of case.toml and tables."""
    document, tables, faults = {}, {}, []
    for key, value in changes.items():
        if key in TABLES:
            tables[key] = value
        elif key in SETTINGS.names:
            document[key] = value
        elif key == "water" and isinstance(value, Water):
            document |= {f"water.{name}": number for name, number in asdict(value).items()}
        elif key == "water":
            faults.append(Fault("water must be a kelvolt.Water"))
        else:
            meant = nearest(key, [*TABLES, *SETTINGS.names])
            remedy = f"Did you mean {meant}?" if meant else f"The tables are {', '.join(TABLES)}"
            faults.append(Fault(f"a case has no table or setting {quote(key)}", remedy))
    return build(base, document, tables, faults, [])
