"""Hand the end of one run to the start of the next.

A result holds its end state in ``pipe_state`` and in the devices' own tables, whose names end
likewise. They also carry the heat that the run had to leave in the pipes and stores. A run from a
state keeps that state in tables whose names begin with ``start_``, so that it can be audited again.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.devices.parts.commitment import STATE
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.tables import series_of
from kelvolt.errors import Fault, InputError
from kelvolt.heat.substation import has_return_law
from kelvolt.schema.sheet import listing

Tables = Mapping[str, pd.DataFrame]

_START = "start_"
# What each running plant last sent, which its ramp starts from.
_PLANTS = "plant_state"


def likeliest(result: Result, name: str) -> pd.DataFrame:
    """A table of the result; with load scenarios, the rows of the most probable one."""
    table = result.tables[name]
    if "scenario" not in table:
        return table
    chosen = result.tables["scenarios"].set_index("scenario")["probability"].idxmax()
    return table[table["scenario"] == chosen].drop(columns="scenario").reset_index(drop=True)


def end_of(result: Result) -> Tables:
    """The state in which a result ends."""
    if STATE not in result.tables:
        remedy = "Give the result of a dispatch that found a schedule"
        raise InputError(Fault("this result holds no end state", remedy, "state"))
    names = [name for name in result.tables if name.endswith("_state")]
    return {name: likeliest(result, name) for name in names if not name.startswith(_START)}


def start_of(result: Result) -> Tables:
    """The state that a result began with; empty if it began as its case says."""
    names = [name for name in result.tables if name.startswith(_START)]
    return {name.removeprefix(_START): result.tables[name] for name in names}


def with_states(case: Case, result: Result, start: Tables) -> Result:
    """The result of this case, with its state tables filled in."""
    if result.cost is None:
        return result
    parts: dict[str, list[pd.DataFrame]] = {}
    for device in devices_of(case):
        series = partial(series_of, likeliest(result, device.units.name), periods=case.periods)
        for name, rows in device.end_state(series).items():
            parts.setdefault(name, []).append(rows)
    tables = {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
    pipes = result.tables["pipe_state"]
    earlier = case.pipe_state if len(case.pipe_state) else likeliest(result, "pipe_state")
    tables["pipe_state"] = pipes.assign(target_c=pipes["pipe"].map(_targets(earlier)).astype(float))
    if has_return_law(case):
        last = likeliest(result, "heat_nodes").tail(len(case.heat_nodes)).iloc[case.sources]
        sent = {"node": last["node"], "supply_c": last["outlet_c"].where(last["flow_kg_s"] > 0)}
        tables[_PLANTS] = pd.DataFrame(sent).reset_index(drop=True)
    tables |= {_START + name: table for name, table in start.items()}
    return replace(result, tables={**result.tables, **tables})


def starting_from(case: Case, state: Tables) -> tuple[Case, list[str]]:
    """The case with ``state`` as its start, and notes on what did not fit.

    Its own terminal targets, if any, hold. Units that the state does not know start as it says.
    """
    notes: list[str] = []
    changed = {}
    for device in devices_of(case):
        if (frame := device.starting_from(state, notes)) is not None and len(frame):
            changed[device.units.name] = frame
    if _PLANTS in state and has_return_law(case):
        nodes, sent = case.heat_nodes, state[_PLANTS].set_index("node")["supply_c"]
        changed["heat_nodes"] = nodes.assign(initial_supply_c=nodes["node"].map(sent).astype(float))
    return case.replace(**changed, pipe_state=_pipe_state(case, state["pipe_state"])), notes


def _pipe_state(case: Case, ended: pd.DataFrame) -> pd.DataFrame:
    pipes = case.pipes["pipe"]
    if len(new := pipes[~pipes.isin(ended["pipe"])]):
        remedy = "Run one cyclic day first, or give the case a pipe_state table"
        raise InputError(Fault(f"it has no temperatures for {listing(new)}", remedy, "state"))
    ended = ended[ended["pipe"].isin(pipes)]
    own = ended["pipe"].map(case.pipe_state.groupby("pipe")["target_c"].mean()).astype(float)
    return ended.assign(target_c=own.fillna(ended["target_c"]))


def _targets(state: pd.DataFrame) -> pd.Series:
    """For each pipe, its stated target, or else its mean temperature."""
    mean = (state["supply_c"] + state["return_c"]) / 2
    return state.get("target_c", mean).fillna(mean).groupby(state["pipe"]).mean()
