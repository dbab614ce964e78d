"""``import_case``: tell the kind of each source, read them into one draft and complete it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from kelvolt.case.importers.completion import complete_heat_network
from kelvolt.case.importers.dhnx import is_dhnx, read_dhnx
from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.matpower.reader import read_matpower
from kelvolt.case.importers.pandapipes.reader import read_pandapipes
from kelvolt.case.importers.pglib_uc import is_pglib_uc, read_pglib_uc
from kelvolt.case.importers.plain_tables import read_plain_tables
from kelvolt.case.io.series.times import is_zone
from kelvolt.case.io.settings import conform_settings
from kelvolt.case.io.source import Source
from kelvolt.case.io.storage import PathLike, refuse_existing_tables
from kelvolt.case.io.workbook import WORKBOOK_SUFFIXES
from kelvolt.case.model import Case
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault, InputError, warn
from kelvolt.schema.table import Table

_OPTIONS = Table("options", (replace(TABLES["profiles"]["ambient_c"], default=None),))
_KINDS = "Give a MATPOWER .m file, a pandapipes or PGLib-UC .json file, or a folder of tables"


def import_case(
    *sources: PathLike,
    out: PathLike | None = None,
    name: str | None = None,
    chp: Mapping[str, str] | None = None,
    ambient_c: float | None = None,
    force: bool = False,
    time_zone: str | None = None,
) -> Case:
    """Make a case from a grid, a heat network or one of each.

    What a source does not say is filled in, and listed in ``case.assumptions``. What a case cannot
    represent is refused by name.

    Args:
        sources: MATPOWER .m files, pandapipes or PGLib-UC .json files, DHNx folders, or folders or
            workbooks with the tables ``nodes`` and ``pipes``, or ``buses`` and ``branches``.
        out: A folder or .xlsx workbook to save the case to.
        name: Of the case; by default that of its sources.
        chp: Heat nodes that get a CHP unit, each with the bus that it feeds.
        ambient_c: The temperature around the pipes.
        force: Replace a case that is already at ``out``.
        time_zone: Of the times of series that state none, such as Europe/Berlin.
    """
    if not sources:
        raise InputError(Fault("there is nothing to import", _KINDS))
    paths = [Path(source) for source in sources]
    if out is not None:
        _refuse_overwriting(Path(out), paths, force)
    if time_zone and not is_zone(time_zone):
        raise InputError(Fault(f"{time_zone!r} is not a time zone", "Give one like Europe/Berlin"))
    draft = Draft(settings={"time_zone": time_zone} if time_zone else {})
    for path in paths:
        _read(path, draft)
    if ambient_c is not None:
        given = conform_settings({"ambient_c": ambient_c}, _OPTIONS, "options", draft.faults)
        draft.ambient_c = given["ambient_c"]
    draft.stop_on_faults()
    if "heat_nodes" in draft.frames:
        complete_heat_network(draft, {str(node): str(bus) for node, bus in (chp or {}).items()})
    elif chp:
        raise InputError(Fault("a CHP unit needs a heat network", "Import one with the grid"))
    if "buses" in draft.frames and not draft.column("buses", "profile").any():
        horizon = "in every period" if draft.profiles else "for one period of 1 h"
        draft.assume("buses.load_mw", f"Electric loads stand as given, {horizon}")
    case = draft.finish(name or "+".join(path.resolve().stem for path in paths))
    if out is not None:
        case.save(out)
    warn(case.warnings)
    return case


def _read(path: Path, draft: Draft) -> None:
    part = Draft(settings={k: v for k, v in draft.settings.items() if k == "time_zone"})
    suffix = path.suffix.lower()
    try:
        if path.is_dir() and is_dhnx(Source(path, [])):
            read_dhnx(path, part)
        elif path.is_dir() or suffix in WORKBOOK_SUFFIXES:
            read_plain_tables(path, part)
        elif suffix == ".m":
            read_matpower(path, part)
        elif suffix == ".json" and is_pglib_uc(path):
            read_pglib_uc(path, part)
        elif suffix == ".json":
            read_pandapipes(path, part)
        elif not path.exists():
            raise InputError(Fault("there is no such file or folder", "", str(path)))
        else:
            pickled = " A pickle could run code; save the network with to_json" * (suffix == ".p")
            raise InputError(
                Fault("this kind of file is not read", f"{_KINDS}.{pickled}", str(path))
            )
    except InputError as error:
        part.faults = list(dict.fromkeys([*part.faults, *error.faults]))
    _merge(part, draft, path.name)


def _merge(part: Draft, draft: Draft, file: str) -> None:
    draft.faults += part.faults
    for table, system in (("buses", "grid"), ("heat_nodes", "heat network")):
        if table in part.frames and table in draft.frames:
            draft.faults.append(Fault(f"this is a second {system}", "Import one of each", file))
    for table, frame in part.frames.items():
        draft.add(table, frame, part.files[table])
    draft.settings |= part.settings
    if part.steps:
        draft.add_series(part.profiles, part.steps, file)
    for name in ("feeds_c", "plant_flows", "load_flows", "bypasses", "sinks"):
        getattr(draft, name).update(getattr(part, name))
    draft.assumptions += part.assumptions
    draft.warnings += part.warnings
    draft.plants += part.plants
    if part.ambient_c is not None:
        draft.ambient_c = part.ambient_c


def _refuse_overwriting(out: Path, sources: list[Path], force: bool) -> None:
    read = [place for source in sources for place in (source, source / "sequences")]
    if out.exists() and any(place.exists() and out.samefile(place) for place in read):
        problem = "the case would overwrite the tables that it is made from"
        raise InputError(Fault(problem, "Choose another place", str(out)))
    if not force:
        refuse_existing_tables(out)
