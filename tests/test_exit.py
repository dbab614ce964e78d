"""However a command fails, it says so in one line and with its own exit status."""

import io
import sys

import numpy as np
import pytest

import kelvolt
from kelvolt.errors import InternalError
from support import run_command, village


def raising(error):
    def fail():
        raise error

    return fail


@pytest.mark.parametrize(
    ("fail", "status", "words"),
    [
        (lambda: np.empty(2**57), 4, "Too little memory. Use fewer"),
        (raising(MemoryError("std::bad_alloc")), 4, "Too little memory. Use fewer"),
        (raising(ChildProcessError("Worker processes keep dying")), 4, "keep dying"),
        (raising(InternalError("a bound is above a cost")), 5, "Internal error: a bound"),
    ],
)
def test_one_line_and_a_status(monkeypatch, capsys, fail, status, words):
    monkeypatch.setattr(sys.modules[kelvolt.check.__module__], "check", lambda _: fail())
    assert run_command("check", "case") == status
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def grid(periods, **buses):
    units = {"generator": [f"g{n}" for n in range(10)], "bus": "a", "p_max_mw": 1}
    profiles = {"period": np.arange(periods) + 1}
    return kelvolt.Case(buses={"bus": ["a"], **buses}, generators=units, profiles=profiles)


def test_what_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("kelvolt.workers.memory.memory_limit", lambda: 2e8)
    with pytest.raises(MemoryError, match=r"11 components over 50,000 periods.*there are 0.2 GB"):
        kelvolt.dispatch(grid(50_000))


def test_what_was_ignored_stays_with_the_result(tmp_path):
    with pytest.warns(kelvolt.InputWarning) as caught:
        kelvolt.dispatch(grid(1, owner="us"), risk=0.02, out=tmp_path)
    assert len(caught) == 2
    notes = " ".join(kelvolt.read_result(tmp_path).notes)
    assert "'owner'" in notes and "no wind history" in notes


@pytest.mark.parametrize("encoding", ["gbk", "cp1252", "ascii"])
def test_a_narrow_code_page_prints(tmp_path, monkeypatch, encoding):
    village.write(tmp_path, case='name = "Łódź m³ 热"\nstep_hours = 1'.encode())
    output = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output, encoding, write_through=True))
    assert run_command("check", tmp_path) == 0
    assert b"0 faults" in output.getvalue()


def test_a_command_prints_each_warning_once(tmp_path, capsys):
    village.write(tmp_path, boilers="boiler,node,h_max_mw,owner\nB1,plant,20,us\n")
    run_command("scenarios", "--case", tmp_path, "--draws", 10)
    lines = capsys.readouterr().err.splitlines()
    assert sum(line.startswith("Warning: boilers.csv: the column 'owner'") for line in lines) == 1
