"""The shape of the package, beyond the layers that import-linter checks."""

import ast
import graphlib
import re

import pytest

from kelvolt.devices import DEVICES
from support import ROOT

SOURCE = ROOT / "python"
FILES = {
    ".".join(file.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in SOURCE.rglob("*.py")
}


def imported_by(file):
    """Also within functions, and for type checkers only."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                member = f"{node.module}.{alias.name}"
                yield member if member in FILES else node.module


def test_no_imports_run_in_a_circle():
    graph = {name: FILES.keys() & set(imported_by(file)) for name, file in FILES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("package", ["power", "dispatch", "daily", "report"])
def test_what_loops_over_the_devices_names_none_of_their_tables(package):
    # A backtest settles at the prices of the markets, and set-points change a heat pump's COP.
    tables = {device.table.name for device in DEVICES} - {"markets"}
    pattern = re.compile(rf"(case|result)\.({'|'.join(tables)})\b")
    names = [name for name in FILES if name.startswith(f"kelvolt.{package}")]
    naming = [name for name in names if pattern.search(FILES[name].read_text(encoding="utf-8"))]
    assert not [name for name in naming if "methods.setpoints" not in name]


def compiled_into(folder):
    """The C++ files of a folder, with all that they include and the sources of those headers."""
    found, waiting = set(), list((ROOT / "cpp" / folder).iterdir())
    while waiting:
        if (file := waiting.pop()).exists() and file not in found:
            found.add(file)
            names = re.findall(r'#include "(.+)"', file.read_text(encoding="utf-8"))
            waiting += [file.with_suffix(".cpp"), *(ROOT / "cpp" / name for name in names)]
    return found


def test_the_search_for_set_points_shares_no_compiled_code_with_its_replay():
    search, replay = compiled_into("heat/setpoints"), compiled_into("heat/transient")
    assert ROOT / "cpp/heat/hydraulics/friction.hpp" in replay
    assert not search & replay
