"""A state estimated from the plants' log."""

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.dispatch.logs import start_from_log
from support import run_command
from support.seasons import C, street

FLOW = 10 / (C * 40)
LENGTH = FLOW * 4 * 3600 / (1000 * np.pi * 0.15**2)  # four hours of that flow


def case(law=True):
    times = pd.date_range("2025-01-02", periods=4, freq="6h").strftime("%Y-%m-%d %H:%M")
    made = street([1.0] * 4, length_m=LENGTH, time=times)
    nodes = made.heat_nodes if law else made.heat_nodes.drop(columns=["return_c", "usual_supply_c"])
    return made.replace(pipes=made.pipes.assign(loss_w_per_m_k=0.0), heat_nodes=nodes)


def log(**loads):
    """The plant raised its supply from 80 to 90 °C an hour before midnight. Later rows are wild."""
    times = pd.date_range("2025-01-01", periods=26, freq="h")
    sent = {"plant supply_c": [80.0] * 23 + [90.0, 20, 20], "plant flow_kg_s": FLOW}
    return pd.DataFrame({"time": times, **sent, **loads})


@pytest.mark.parametrize(
    ("law", "loads"),
    [
        (True, {"load_mw": 10.0}),
        (True, {"Street Load_MW": 10.0}),
        (True, {"heat": 0.3, "heat_actual": 1.0}),
        (False, {"load_mw": 10.0}),
    ],
)
def test_the_last_hour_fills_a_quarter_of_the_pipe(law, loads):
    tables, notes = start_from_log(case(law), log(**loads))
    state = tables["pipe_state"]
    assert state.supply_c.to_numpy() == pytest.approx([90] * 4 + [80] * 12, abs=0.1)
    assert state.return_c.to_numpy() == pytest.approx(40, abs=0.1)
    assert len(notes) == 1


def test_a_dispatch_starts_from_a_log(tmp_path):
    case().save(tmp_path / "case")
    log(load_mw=10.0).to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False)
    command = "dispatch", tmp_path / "case", "--state", tmp_path / "log.csv"
    assert run_command(*command, "--out", tmp_path / "plan") == 0
    first = kelvolt.read_result(tmp_path / "plan").heat_balance.iloc[0]
    assert first.stored_mwh - 6 * first.to_pipes_mw == pytest.approx(4 * FLOW * C * 122.5, rel=5e-3)


def test_a_flow_in_another_unit_is_noted():
    tonnes = log(load_mw=10.0).assign(**{"plant flow_kg_s": 3.6 * FLOW})
    assert "Check the units" in start_from_log(case(), tonnes)[1][1]


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (log(), "no load for 'street'"),
        (log(load_mw=10.0).drop(columns="plant supply_c"), "plant supply_c"),
        (log(load_mw=10.0)[:12], "no reading from 13 to 0 h before"),
        (log(load_mw=10.0)[:0], "no rows"),
        (log(load_mw=10.0)[23:], "covers 1 h"),
    ],
)
def test_a_log_that_cannot_give_the_state_is_refused(broken, fault):
    with pytest.raises(kelvolt.InputError, match=fault):
        kelvolt.dispatch(case(), state=broken)
