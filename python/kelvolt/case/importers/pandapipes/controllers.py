"""The time series that the controllers of a pandapipes network play."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.case.io.values import as_text

# For a kind of element and one of its columns, the series of each index.
Played: TypeAlias = dict[tuple[str, str], dict[str, Floats]]

_PLAYABLE = {
    ("heat_consumer", "qext_w"),
    ("heat_consumer", "controlled_mdot_kg_per_s"),
    ("heat_exchanger", "qext_w"),
    ("sink", "mdot_kg_per_s"),
    ("source", "mdot_kg_per_s"),
    ("circ_pump_mass", "mdot_flow_kg_per_s"),
    ("circ_pump_mass", "t_flow_k"),
    ("circ_pump_pressure", "t_flow_k"),
    ("ext_grid", "t_k"),
}


def add_controller(stored: Any, unwrap: Callable[[Any], Any], played: Played) -> bool:
    """Add what a ConstControl plays. False for any other controller, or if it cannot be read."""
    try:
        control = unwrap(stored)
        if stored["_class"] != "ConstControl":
            return False
        if control["data_source"] is None:
            return True
        table = unwrap(unwrap(control["data_source"])["df"])
        indices, names = (
            as_text([unwrap(item) for item in np.ravel(np.array(unwrap(control[key]), object))])
            for key in ("element_index", "profile_name")
        )
        headings = as_text(table["columns"]).tolist()
        values = np.array(table["data"], float)[:, [headings.index(name) for name in names]]
        values = values * float(unwrap(control.get("scale_factor", 1.0)))
        columns = np.broadcast_to(values, (len(values), len(indices))).T
        key = control["element"], control["variable"]
        lengths = {len(series) for by_index in played.values() for series in by_index.values()}
        if key not in _PLAYABLE or not np.isfinite(values).all() or lengths - {len(values)}:
            return False
    except (LookupError, TypeError, ValueError, AttributeError):
        return False
    played.setdefault(key, {}).update(zip(indices, columns, strict=True))
    return True
