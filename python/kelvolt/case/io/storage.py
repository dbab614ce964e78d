"""Writing that either succeeds or leaves what was there, and reading our own tables back."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from kelvolt.case.io.headers import plain
from kelvolt.case.io.swap import finish_interrupted, leads_out, replace_files, staging
from kelvolt.case.io.workbook import WORKBOOK_SUFFIXES, Workbook, workbook_bytes
from kelvolt.case.tables import TABLES
from kelvolt.errors import Fault, InputError, import_extra

PathLike: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = str | bytes | pd.DataFrame

_READ_SUFFIXES = (".csv", ".tsv", ".txt", ".toml", ".json", *WORKBOOK_SUFFIXES)
_INPUT_SHEETS = {"case", "study"}
_REMEDIES = {
    **dict.fromkeys([errno.ENOSPC, errno.EDQUOT], "Free some space, or choose another disk"),
    **dict.fromkeys([errno.ENOTDIR, errno.EEXIST], "A part of this path is a file; choose another"),
    errno.EFBIG: "Raise the limit on the size of files, or choose another disk",
    errno.EROFS: "Choose another disk",
    errno.ENAMETOOLONG: "Choose a shorter name",
}

# From pandas 3.1 on, numbers are read exactly without asking, and asking is deprecated.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def write_folder(
    folder: PathLike, files: Mapping[str, Content], replaces: Iterable[str] = ()
) -> None:
    """Write all the files or none of them. Files with other names are left alone.

    A name may hold subfolders. ``replaces`` names stale files to remove in the same step. Only a
    case may be written into a case folder.
    """
    folder = Path(folder)
    if "case.toml" not in files:
        refuse_case_folder(folder)
    _write(folder, files, replaces)


def write_file(path: PathLike, content: Content) -> None:
    """Write one file whole, or leave the earlier one. A frame is written as CSV.

    The files of a case, a study or a result are refused.
    """
    refuse_owned_file(path)
    replace_file(path, content)


def replace_file(path: PathLike, content: Content) -> None:
    """As ``write_file``, whoever's file it is."""
    path = Path(path)
    if path.exists() and not (path.is_file() or path.is_dir()):
        with _writing(path):
            path.write_bytes(_encode(content))  # A pipe or device cannot be replaced.
        return
    path = path.resolve()
    _write(path.parent, {path.name: content}, ())


def write_workbook(path: PathLike, frames: Mapping[str, pd.DataFrame]) -> None:
    """Write one sheet for each frame. Text stays text, even if it begins with "="."""
    if not _INPUT_SHEETS & set(frames):
        _refuse_input_workbook(Path(path))
    replace_file(path, workbook_bytes(frames))


def refuse_unwritable(folder: PathLike, size: float = 0) -> None:
    """Raise unless files of ``size`` bytes can be written to ``folder``, and leave no trace."""
    folder = Path(folder)
    with _writing(folder):
        existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if existing.is_dir() and shutil.disk_usage(existing).free < size:
            raise OSError(errno.ENOSPC, f"the disk has no room for {size / 1e6:.3g} MB")
        # Making the folders themselves could race with another run that shares them.
        with staging(existing) as stage:
            for name in set(folder.parts) - {*existing.absolute().parts, ".."}:
                (stage / name).mkdir()
            (stage / ".probe").write_bytes(bytes(4096))


def refuse_case_folder(folder: PathLike) -> None:
    """Raise unless a result may go to ``folder``: its files share names with those of a case."""
    folder = Path(folder)
    if folder.is_dir() and any(file.name.lower() == "case.toml" for file in folder.iterdir()):
        problem = "this is a case folder, and a result would overwrite its tables"
        raise InputError(Fault(problem, "Choose another folder", str(folder)))
    if folder.suffix.lower() == ".xlsx":
        _refuse_input_workbook(folder)
    elif folder.exists() and not folder.is_dir():
        raise InputError(Fault("this is a file, not a folder", "Choose another name", str(folder)))


def refuse_case_table(path: PathLike) -> None:
    """Raise, before any work, for a file that ``write_file`` would refuse or could not write."""
    refuse_owned_file(path)
    if Path(path).is_dir():
        raise InputError(Fault("this is a folder", "Choose a file", str(path)))
    if Path(path).is_file() or not Path(path).exists():
        refuse_unwritable(Path(path).parent)


def refuse_owned_file(path: PathLike) -> None:
    """Raise for a file that the case, study or result in its folder would read, or a workbook."""
    with _writing(Path(path)):
        owner = _owner(Path(path).resolve())
        if Path(path).suffix.lower() in WORKBOOK_SUFFIXES and Path(path).is_file():
            owner = owner or "workbook"
    if owner:
        problem = f"this file is part of a {owner}, and would be overwritten"
        raise InputError(Fault(problem, "Choose another name", str(path)))


def _owner(path: Path) -> str:
    if not path.parent.is_dir() or path.suffix.lower() not in _READ_SUFFIXES:
        return ""
    name, beside = plain(path.stem), {f.name.lower(): f for f in path.parent.iterdir()}
    if "case.toml" in beside:
        listed = beside.get("profile_files.csv")
        series = listed and path.name.encode() in listed.read_bytes()
        if name in (*TABLES, "case", "profile_files") or series:
            return "case"
    if "study.toml" in beside and (name in TABLES or path.exists()):
        return "study"
    with contextlib.suppress(KeyError, ValueError, TypeError):
        if name in ("summary", *json.loads(beside["summary.json"].read_bytes())["tables"]):
            return "result"
    return ""


def refuse_workbook_name(folder: PathLike) -> None:
    if Path(folder).suffix.lower() == ".xlsx":
        problem = "this is written as a folder, and not as a workbook"
        raise InputError(Fault(problem, "Give the name of a folder", str(folder)))


def refuse_existing_tables(path: PathLike) -> None:
    """Raise unless a new case or study can go here without replacing anything."""
    path = Path(path)
    if path.is_file() or any(path.glob("*.csv")) or (path / "case.toml").exists():
        problem = "this already holds tables, which may have been edited"
        raise InputError(Fault(problem, "Choose another place, or give --force", str(path)))


def _refuse_input_workbook(path: Path) -> None:
    import_extra("openpyxl", "excel")
    if _owner(path.resolve()):
        refuse_owned_file(path)
    try:
        titles = {title.strip().casefold() for title in Workbook(path).titles}
    except InputError:
        return  # Absent or unreadable, so what it holds cannot be told.
    if _INPUT_SHEETS & titles or "summary" not in titles:
        held = "a case or study" if _INPUT_SHEETS & titles else "other work"
        problem = f"this workbook holds {held}, and a result would overwrite it"
        raise InputError(Fault(problem, "Choose another name", str(path)))


def read_frame(path: PathLike, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """Read a table that Kelvolt wrote, with exact numbers and ids as typed."""
    texts = set(text_columns)
    finish_interrupted(Path(path).parent)
    try:
        names = pd.read_csv(path, nrows=0).columns
        return pd.read_csv(
            path,
            dtype={name: str for name in names if name in texts},
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in texts},
            **_EXACT,
        )
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", "", str(path))) from error
    except ValueError as error:
        problem = f"this is not the table that Kelvolt wrote ({str(error).strip()})"
        raise InputError(Fault(problem, "Write it again", str(path))) from error


def _encode(content: Content) -> bytes:
    if isinstance(content, pd.DataFrame):
        flags = {name: int for name, kind in content.dtypes.items() if kind.kind == "b"}
        content = (content.astype(flags) if flags else content).to_csv(
            index=False, lineterminator="\n"
        )
    return content.encode() if isinstance(content, str) else content


def _write(folder: Path, files: Mapping[str, Content], replaces: Iterable[str]) -> None:
    stale = [name for name in replaces if name not in files]
    for name in [*files, *stale]:
        if leads_out(name):
            raise InputError(
                Fault(f"the file name {name!r} leads out of the folder", "", str(folder))
            )
    with _writing(folder / next(iter(files)) if len(files) == 1 else folder):
        for name in files:
            if (folder / name).is_dir():
                raise InputError(Fault("this is a folder", "Choose a file", str(folder / name)))
        with _created(folder):
            replace_files(folder, ((name, _encode(c)) for name, c in files.items()), stale)


@contextlib.contextmanager
def _writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        usual = "Close any program that holds it, or choose a place that you may write to"
        remedy = _REMEDIES.get(error.errno or 0, usual)
        raise InputError(
            Fault(f"cannot be written: {error.strerror or error}", remedy, str(place))
        ) from error


@contextlib.contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Make a folder, and remove it again if nothing could be put in it."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in new:
            with contextlib.suppress(OSError):
                path.rmdir()
        raise
