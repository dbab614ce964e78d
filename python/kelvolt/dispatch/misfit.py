"""How the result that a run starts from differs from its case."""

import numpy as np
import pandas as pd

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.devices.parts.commitment import STATE
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.state import end_of, likeliest
from kelvolt.errors import Fault, InputError
from kelvolt.schema.sheet import listing, quote

# Of the greatest flow: a junction that gains or loses more was joined to other pipes.
_IMBALANCE = 1e-3
_ROUNDING_MW = 1e-4


def misfits(case: Case, earlier: Result) -> list[str]:
    """Notes on all that either of the two has and the other cannot use.

    Raises:
        InputError: if they have no unit, store or pipe in common.
    """
    ours, theirs, notes = _components(case), _ended(earlier), []
    if ours and theirs and not ours & theirs:
        remedy = "Give the result of an earlier day of the same system"
        raise InputError(Fault("it has none of this case's units", remedy, "state"))
    if earlier.name != case.name:
        notes.append(f"The state is from the case {quote(earlier.name)}, not {quote(case.name)}.")
    if gone := sorted(name for _, name in theirs - ours):
        notes.append(f"This case has no {listing(gone)}, so their state is ignored.")
    if new := sorted(name for _, name in _remembering(case) - theirs):
        notes.append(f"The state does not know {listing(new)}, which start as the case says.")
    if len(junctions := _joined_otherwise(case, earlier)):
        notes.append(f"The state is from a network with other connections at {listing(junctions)}.")
    return notes + _overruled(case, end_of(earlier)[STATE])


def _components(case: Case) -> set[tuple[str, str]]:
    """The kind and id of all that has a state."""
    found = {("pipe", pipe) for pipe in case.pipes["pipe"]}
    for units in (device.units for device in devices_of(case)):
        if "committable" in units or "initial_mwh" in units:
            found |= {(units.key, unit) for unit in units.ids}
    return found


def _remembering(case: Case) -> set[tuple[str, str]]:
    """The units and stores whose start can bind. A boiler that cannot stop has none."""
    found = set()
    for units in (device.units for device in devices_of(case)):
        if "initial_p_mw" in units or "initial_mwh" in units:
            found |= {(units.key, unit) for unit in units.ids}
        elif "committable" in units:
            found |= {(units.key, unit) for unit in units.ids[units["committable"][:, 0] > 0]}
    return found


def _ended(earlier: Result) -> set[tuple[str, str]]:
    state = end_of(earlier)
    found = set(zip(state[STATE]["kind"], state[STATE]["unit"], strict=True))
    for name, table in state.items():
        if (kind := name.removesuffix("_state")) in table and name != STATE:
            found |= {(kind, component) for component in table[kind]}
    return found


def _joined_otherwise(case: Case, earlier: Result) -> pd.Series:
    """The junctions of this case at which the earlier flows would not add up."""
    pipes, nodes = case.pipes, case.heat_nodes
    last = likeliest(earlier, "pipes").groupby("pipe")["flow_kg_s"].last()
    flow = pipes["pipe"].map(last).to_numpy(float)
    arriving, leaving = (
        np.bincount(case.index_of("heat_nodes", pipes[end]), flow, len(nodes))
        for end in ("to_node", "from_node")
    )
    junction = nodes["load_mw"].to_numpy() == 0
    junction[case.sources] = False
    allowed = _IMBALANCE * np.abs(flow).max(initial=0)
    return nodes["node"][junction & (np.abs(arriving - leaving) > allowed)]


def _overruled(case: Case, ended: pd.DataFrame) -> list[str]:
    """Units that cannot start as they ended."""
    stopped, above = [], []
    for units in (device.units for device in devices_of(case)):
        if "committable" in units:
            own = ended[ended["kind"] == units.key].set_index("unit").reindex(units.ids)
            stopped += list(units.ids[(own["on"] == 0) & (units["committable"][:, 0] == 0)])
            if "p_max_mw" in units and "initial_p_mw" in units:
                above += list(units.ids[own["p_mw"] > units["p_max_mw"].max(1) + _ROUNDING_MW])
    notes = []
    if stopped:
        notes.append(f"The state has {listing(stopped)} off. Not being committable, they start on.")
    if above:
        notes.append(f"The state has {listing(above)} above their p_max_mw, so they start at that.")
    return notes
