"""The least memory and disk that a dispatch takes, so that a hopeless one is refused at once."""

from kelvolt.case import Case
from kelvolt.case.io.results import refuse_other_result
from kelvolt.case.io.storage import PathLike
from kelvolt.devices import DEVICES
from kelvolt.dispatch.output.result import KINDS
from kelvolt.schema.sheet import count
from kelvolt.workers.memory import require_memory

# Bytes for each period, below what the simplest grids were measured to take: of memory for a part
# of a network and for a unit, and of disk for a row of a result.
_PART_BYTES, _UNIT_BYTES, _ROW_BYTES = 125, 800, 8
_NETWORKS = ("buses", "lines", "heat_nodes", "pipes")


def refuse_what_cannot_fit(case: Case, out: PathLike | None) -> None:
    parts = sum(len(getattr(case, table)) for table in _NETWORKS)
    units = sum(len(getattr(case, device.table.name)) for device in DEVICES)
    require_memory(
        case.periods * (_PART_BYTES * parts + _UNIT_BYTES * units),
        f"A dispatch of {count(parts + units, 'component')} over {count(case.periods, 'period')}",
        "Split the horizon, and join the parts with --state",
    )
    if out is not None:
        refuse_other_result(out, KINDS, _ROW_BYTES * case.periods * (parts + units))
