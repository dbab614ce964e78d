"""What people read of a result: the sheet of set-points, times and the summary."""

from dataclasses import replace

import pandas as pd
import pytest

import kelvolt
from kelvolt.dispatch.review import audit_result
from support import run_command
from support.seasons import C, street

TIMES = [f"2025-01-31T{hour:02}:00+01:00" for hour in (0, 6, 12, 18)]


@pytest.fixture(scope="module")
def solved():
    case = street([1.0] * 4, spot=[100.0, 100, 0, 0], time=TIMES)
    return case, kelvolt.dispatch(case, operation="usual")


def test_the_sheet_holds_every_order(solved):
    assert solved[1].set_points.to_dict("list") == {
        "period": [1, 2, 3, 4],
        "time": TIMES,
        "plant supply_c": [80] * 4,
        "plant flow_kg_s": [round(10 / (C * 40), 1)] * 4,
        "engine power_mw": [8, 8, 4, 4],
        "engine heat_mw": [8, 8, 4, 4],
        "peak heat_mw": [2, 2, 6, 6],
        "spot bought_mw": [0] * 4,
        "spot sold_mw": [8, 8, 4, 4],
    }
    assert list(solved[1].heat_nodes.time[::2]) == TIMES


def test_small_units_keep_their_digits_and_shared_ids_their_kind():
    case = kelvolt.Case(
        step_hours=0.5,
        profiles={"period": [1, 2]},
        buses=[{"bus": "A", "load_mw": 0.01234}],
        generators=[{"generator": "X", "bus": "A", "p_max_mw": 1, "cost_per_mwh": 10}],
        solar=[{"farm": "X", "bus": "A", "capacity_mw": 0.002}],
    )
    result = kelvolt.dispatch(case)
    assert list(result.set_points.iloc[1]) == [2, "00:30", 0.0103, 0.002]
    assert list(result.set_points)[2:] == ["generator X power_mw", "solar farm X power_mw"]
    assert "time" not in result.generators


@pytest.mark.parametrize("name", ["plan", "plan.xlsx"])
def test_it_is_stored_and_leads_a_workbook(solved, name, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    solved[1].save(tmp_path / name)
    read = kelvolt.read_result(tmp_path / name)
    pd.testing.assert_frame_equal(read.set_points, solved[1].set_points, check_dtype=False)
    assert not audit_result(solved[0], read).failures
    if name.endswith(".xlsx"):
        assert openpyxl.load_workbook(tmp_path / name).sheetnames[0] == "set_points"


def test_the_audit_finds_any_wrong_cell_or_time(solved):
    case, result = solved

    def failures(name, table):
        return set(
            audit_result(case, replace(result, tables={**result.tables, name: table})).failures
        )

    sheet = result.set_points
    for column in sheet.columns[2:]:
        spoilt = sheet.assign(**{column: sheet[column] + [0, 0.11, 0, 0]})
        assert failures("set_points", spoilt) == {"sheet of set-points"}, column
    for spoilt in (sheet[1:], sheet.drop(columns="peak heat_mw")):
        assert failures("set_points", spoilt) == {"sheet of set-points"}
    for name in ("set_points", "boilers"):
        assert failures(name, result.tables[name].assign(time=TIMES[::-1])) == {"times"}
    assert failures("boilers", result.boilers.drop(columns="time")) == {"times"}


def test_the_summary_leads_with_what_a_planner_asks(tmp_path, capsys):
    street([1.0] * 4, spot=[300.0, 0, 300, 0], length_m=4000, time=TIMES).save(tmp_path / "case")
    command = "dispatch", tmp_path / "case", "--out", tmp_path / "plan"
    assert run_command(*command) == 0
    printed, result = capsys.readouterr(), kelvolt.read_result(tmp_path / "plan")
    title, *rows = printed.out.splitlines()
    assert "31 Jan 2025" in title
    assert [row.split()[0] for row in rows[:4]] == ["Earnings", "Saving", "Limits", "Gap"]
    assert f"{-result.cost:,.2f}" in rows[0]
    assert "Lower bound" not in printed.out
    assert printed.err == ""
    assert run_command(*command, "--verbose") == 0
    assert "Lower bound" in capsys.readouterr().out
