"""Whatever a file holds, a reader gives a sound case or an InputError with a printable message."""

import math
import os
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import kelvolt
from kelvolt.case import TABLES
from kelvolt.case.io.cells import sheet_from_text
from kelvolt.case.io.conform import conform
from kelvolt.case.io.numerals import decimal_mark, parse_number
from kelvolt.case.io.series.times import parse_times
from kelvolt.case.io.text import decode
from support import village
from support.pandapipes_nets import LOOP, write_net

# Set KELVOLT_FUZZ to search for longer, and from a new seed.
EXAMPLES = int(os.environ.get("KELVOLT_FUZZ", 0))
fuzz = settings(
    max_examples=EXAMPLES or 15,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

ODD = ["", " ", "0", "-1", "1", "2", "4", "1e308", "1e14", "1e-320", "nan", "inf", "1,234", "0.5"]
ODD += ["null", "true", "[]", "{}", "time", "period", "index", "2026-01-01", "\x00", "\x1b", "é"]
ODD += [*"\"',;\n\t[]{}%#=\\", "..."]
MATPOWER = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0; 2 1 50 0 0];
mpc.gen = [1 0 0 0 0 1 100 1 80 0; 2 0 0 0 0 1 100 1 80 0];
mpc.branch = [1 2 0 0.1 0 40 0 0 0 0 1 -30 30];
mpc.gencost = [1 0 0 3 0 0 40 400 80 900; 2 0 0 3 0.1 20 0];
"""
PLAIN = {
    "nodes.csv": "node,kind,load_mw\n1,source,0\n2,load,1\n",
    "pipes.csv": "pipe,from_node,to_node,length_m,diameter_m,wall_m\n1,1,2,90,0.1,0.003\n",
    "heat_sources.csv": "node,bus,h_max_mw,p_max_mw,supply_c\n1,1,4,2,90\n",
    "heat_load_mw.csv": "minute,node_2\n0,1\n30,0.5\n",
    "buses.csv": "bus,load_mw\n1,0\n2,3\n",
    "branches.csv": "from_bus,to_bus,x\n1,2,0.1\n",
    "generators.csv": "bus,cost_p\n2,30\n",
}


@st.composite
def spoilt(draw, text):
    """The text with a few words or marks changed. Most are words, to get past the syntax."""
    parts = re.findall(r"[\w.]+|.", text, re.S)
    words = [i for i, part in enumerate(parts) if part[0].isalnum()]
    place = st.sampled_from(words) | st.sampled_from(words) | st.integers(0, len(parts) - 1)
    new = st.sampled_from(ODD) | st.sampled_from(parts) | st.text(max_size=3)
    for position, part in draw(st.lists(st.tuples(place, new), min_size=1, max_size=3)):
        parts[position] = part
    return "".join(parts).encode()


def survives(read, *arguments):
    try:
        case = read(*arguments)
    except kelvolt.InputError as error:
        messages = error.faults
        assert messages
    else:
        messages = case.warnings
        for table in ("buses", "heat_nodes"):
            assert math.isfinite(case.series(table, "load_mw").sum())
        assert math.isfinite(case.chp_corners()["cost_per_h"].sum() + case.wind_samples()[0].sum())
    assert not re.search("[\x00-\x1f]", "".join(map(str, messages)))


@fuzz
@given(st.data(), st.sampled_from(sorted(village.FILES)))
def test_cases(tmp_path, data, file):
    (village.write(tmp_path) / file).write_bytes(data.draw(spoilt(village.FILES[file])))
    survives(kelvolt.read_case, tmp_path)


@fuzz
@given(st.data(), st.sampled_from(sorted(PLAIN)))
def test_plain_tables(tmp_path, data, file):
    for name, text in PLAIN.items():
        (tmp_path / name).write_bytes(data.draw(spoilt(text)) if name == file else text.encode())
    survives(kelvolt.import_case, tmp_path)


@fuzz
@given(spoilt(MATPOWER))
def test_matpower(tmp_path, content):
    (tmp_path / "grid.m").write_bytes(content)
    survives(kelvolt.import_case, tmp_path / "grid.m")


@fuzz
@given(st.data())
def test_pandapipes(tmp_path, data):
    path = write_net(tmp_path / "net.json", LOOP)
    path.write_bytes(data.draw(spoilt(path.read_text())))
    survives(kelvolt.import_case, path)


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    pytest.importorskip("openpyxl")
    folder = tmp_path_factory.mktemp("book")
    kelvolt.read_case(village.write(folder / "case")).save(folder / "case.xlsx")
    return (folder / "case.xlsx").read_bytes()


@fuzz
@given(st.floats(0, 1), st.binary(min_size=1, max_size=4))
def test_damaged_workbooks(tmp_path, workbook, where, noise):
    start = int(where * len(workbook))
    (tmp_path / "case.xlsx").write_bytes(workbook[:start] + noise + workbook[start + len(noise) :])
    survives(kelvolt.read_case, tmp_path / "case.xlsx")


@fuzz
@given(st.sampled_from([b"", b"bus,load_mw\n", b"\xff\xfe"]), st.binary())
def test_any_bytes(start, rest):
    try:
        sheet = sheet_from_text(decode(start + rest, "f", []), TABLES["buses"], "f", [])
    except kelvolt.InputError as error:
        assert error.faults[0].file == "f"
    else:
        assert list(conform(sheet, TABLES["buses"]).frame) == TABLES["buses"].names


@fuzz
@given(st.floats(-1e12, 1e12), st.sampled_from(["", ",", "_"]), st.sampled_from(".,"))
def test_a_number_is_read_right_or_not_at_all(value, grouping, decimal):
    text = f"{value:{grouping}.2f}"
    cell = text.translate(str.maketrans(".,_", ",. " if decimal == "," else "., "))
    assert parse_number(cell, decimal_mark([[cell]], "\t")) == float(text.replace(",", ""))


@fuzz
@given(
    st.lists(
        spoilt("25.10.2026 02:30:00+01:00") | spoilt("1 Feb 2026 2:30 PM"), min_size=1, max_size=3
    )
)
def test_times(labels):
    assert len(parse_times([label.decode() for label in labels], "Europe/Berlin")) == len(labels)
