"""What joins a MATPOWER grid besides its branches: DC lines, islands and reference angles."""

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.case.checks.topology import positions
from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.matpower.matlab import Value
from kelvolt.case.io.values import as_text
from kelvolt.errors import Fault
from kelvolt.schema.sheet import Sheet, listing

# Columns of dcline, from 0.
_STATUS, _PF, _PMIN, _PMAX, _LOSS0, _LOSS1 = 2, 3, 9, 10, 15, 16


def dc_line_loads(
    fields: dict[str, Value], ids: Floats, bus_on: Bools, file: str, draft: Draft
) -> Floats:
    """What the DC lines add to each bus's load, at the flows that the file sets."""
    loads, table = np.zeros(len(ids)), fields.get("dcline")
    if table is None or table.numbers is None:
        return loads
    for row, line in zip(table.numbers, table.lines.tolist(), strict=True):
        buses = as_text(row[:2])
        ends, link = (
            positions(ids, buses),
            f"the DC line (dcline) from bus {' to bus '.join(buses)}",
        )
        if len(row) > _STATUS and (ends >= 0).all() and not (row[_STATUS] and bus_on[ends].all()):
            draft.assume("lines", f"Left out, as out of service: {link}")
        elif len(row) <= _LOSS1 or (ends < 0).any() or np.isnan(row[: _LOSS1 + 1]).any():
            problem = f"{link} needs 17 numbers, and buses that exist"
            draft.faults.append(Fault(problem, "Correct it", file, line))
        else:
            sent = np.clip(row[_PF], row[_PMIN], row[_PMAX])
            received = sent - row[_LOSS0] - row[_LOSS1] * sent
            np.add.at(loads, ends, [sent, -received])
            held = f"takes {sent:g} MW and gives {received:g} MW, as the file sets it"
            draft.assume("buses.load_mw", f"Includes {link}, which {held}; it is not optimised")
    return loads


def tie_references(buses: Sheet, reference: Bools, island: Ints, draft: Draft) -> None:
    """MATPOWER fixes the angle of every reference bus. So does a line that may carry nothing."""
    rows = np.flatnonzero(reference)
    _, first, which = np.unique(island[rows], return_index=True, return_inverse=True)
    main, ids = rows[first][which], buses["BUS_I"]
    main, others = main[main != rows], rows[main != rows]
    if not len(others):
        return
    ties = {
        "line": [f"reference {bus}" for bus in ids[others]],
        "from_bus": ids[main],
        "to_bus": ids[others],
        "phase_shift_deg": buses["VA"][main] - buses["VA"][others],
    }
    draft.add("lines", pd.DataFrame(ties | {"reactance_pu": 1.0, "limit_mw": 0.0}))
    draft.assume(
        "lines",
        f"As in MATPOWER, every reference bus keeps its angle, by the lines "
        f"{listing(ties['line'])} with a limit of 0 MW. Remove them to let the angles move",
    )


def tie_islands(buses: Sheet, island: Floats, powered: Floats, load: Floats, draft: Draft) -> None:
    """A single line that may carry nothing makes one grid, in which each island balances alone."""
    ids = buses["BUS_I"]
    first = island == np.arange(len(ids))
    if first.sum() < 2:
        return
    demand = np.bincount(island[island >= 0], load[island >= 0], len(ids))
    buses.fault(
        first & (np.abs(demand) > 1e-9) & ~np.isin(island, powered),
        "BUS_I",
        lambda i: f"the island of buses {listing(ids[island == i])} has load but no generator",
        "Put a branch or unit in service, or mark the buses as isolated (type 4)",
    )
    main, *others = ids[first]
    ties = {"line": [f"tie {bus}" for bus in others], "from_bus": main, "to_bus": others}
    draft.add("lines", pd.DataFrame(ties | {"reactance_pu": 1.0, "limit_mw": 0.0}))
    draft.assume(
        "lines",
        f"Each island balances alone: a tie with a limit of 0 MW joins bus {main} to the islands "
        f"of the buses {listing(others, 1000)}",
    )
