"""Whole commands, each in a process of its own: against the first release, and around a solve.

KELVOLT_RELEASED_PYTHON names an interpreter in whose environment commit c7ed16a is installed.
"""

import json
import os
import subprocess
import sys
import time

import pytest

from support import shared


def dispatch_with(python, name, folder):
    """The summary of a dispatch, and the seconds that the whole command took."""
    command = [python, "-c", "from kelvolt.cli import main; main()", "dispatch"]
    began = time.perf_counter()
    subprocess.run(
        [*command, shared("cases", name), "--out", folder], check=True, capture_output=True
    )
    return json.loads((folder / "summary.json").read_text()), time.perf_counter() - began


@pytest.mark.parametrize(
    ("name", "turns_of_each"), [("p24h67", 7), pytest.param("p118h1000", 3, marks=pytest.mark.full)]
)
def test_against_the_first_release(name, turns_of_each, record, tmp_path):
    """The two take turns, so that a slow spell of the machine meets both."""
    released = os.environ.get("KELVOLT_RELEASED_PYTHON") or pytest.skip("no released version")
    pythons = {"now": sys.executable, "then": released}
    turns = [
        [dispatch_with(python, name, tmp_path / when)[0] for when, python in pythons.items()]
        for _ in range(turns_of_each)
    ]
    now, then = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True))
    assert now["cost"] <= 1.0001 * then["cost"]
    row = {"Case": name, "Time (s)": now["seconds"], "Released (s)": then["seconds"]}
    row |= {"Times as fast": then["seconds"] / now["seconds"]}
    record("against_release", row | {"Cost change (%)": 100 * (now["cost"] / then["cost"] - 1)})


def test_time_around_a_solve(measure, record, tmp_path):
    runs = [dispatch_with(sys.executable, "p6h6", tmp_path) for _ in range(7)]
    around = min(whole - summary["seconds"] for summary, whole in runs)
    imports = [sys.executable, "-c", "import highspy, pandas, scipy.sparse, typer"]
    floor = measure(lambda: subprocess.run(imports, check=True), repeats=7).seconds
    row = {"Whole command (s)": min(whole for _, whole in runs), "Outside the solve (s)": around}
    record(
        "command", row | {"Importing the dependencies alone (s)": floor, "Ratio": around / floor}
    )
