"""The result of a dispatch, and its stored form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from kelvolt.case.io.results import expecting_result, read_stored, refuse_other_result, write_result
from kelvolt.case.io.storage import PathLike
from kelvolt.devices import DEVICES
from kelvolt.options import Options
from kelvolt.run import relative_gap

KINDS = ("dispatch",)
# Columns of ids, which are read back as typed.
_TEXT = [
    *(device.table.key[0] for device in DEVICES),
    *("bus", "fuel", "kind", "line", "node", "pipe", "scenario", "time", "unit"),
]
_STORED = ("name", "step_hours", "costs", "audit", "phases", "details")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An audited schedule. Each of ``tables`` is also an attribute: ``result.pipes``.

    ``status`` is "optimal" if the gap is within the option ``gap``, "feasible" if the search ended
    with a wider one, and "time limit" or "interrupted" if it was cut short. A relaxation gives
    "bound": it has no cost and no tables.

    ``costs`` splits the cost by kind, ``audit`` holds the worst violation of each check,
    ``phases`` the seconds spent on each, and ``details`` what particular options add.
    """

    status: str
    cost: float | None
    lower_bound: float | None
    seconds: float
    options: Options
    name: str = ""
    step_hours: float = 1.0
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    audit: Mapping[str, float] = field(default_factory=dict)
    phases: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def gap(self) -> float | None:
        """The most by which any schedule can be cheaper, as a fraction of the turnover."""
        return relative_gap(self.cost, self.lower_bound, self.turnover)

    @property
    def turnover(self) -> float:
        """The sum of the sizes of the costs by kind. Where nothing is earned, it is the cost."""
        return sum(map(abs, self.costs.values()))

    @property
    def curtailed_mwh(self) -> float:
        return self._of_all_units("curtailed_mw")

    @property
    def reserve_up_mwh(self) -> float:
        return self._of_all_units("reserve_up_mw")

    @property
    def reserve_down_mwh(self) -> float:
        return self._of_all_units("reserve_down_mw")

    @property
    def fuel_mwh(self) -> float:
        return self._energy("fuels", "fuel_mw")

    @property
    def co2_t(self) -> float:
        return self._energy("fuels", "co2_t") / self.step_hours

    @property
    def heat_losses_mwh(self) -> float:
        return self._energy("heat_balance", "losses_mw")

    def _of_all_units(self, column: str) -> float:
        names = [name for name, table in self.tables.items() if column in table]
        return sum(self._energy(name, column) for name in names)

    def _energy(self, name: str, column: str) -> float:
        """A column summed over the horizon; with load scenarios, its expectation."""
        if name not in self.tables:
            return 0.0
        table = self.tables[name]
        power = table[column]
        if "scenario" in table:
            weights = self.tables["scenarios"].set_index("scenario")["probability"]
            power = power * table["scenario"].map(weights)
        return float(power.sum()) * self.step_hours

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name in vars(self).get("tables", {}):
            return self.tables[name]
        raise AttributeError(f"a result has no table or attribute {name!r}")

    def __repr__(self) -> str:
        figures = {"cost": self.cost, "bound": self.lower_bound}
        shown = "".join(f", {name} {x:,.2f}" for name, x in figures.items() if x is not None)
        return f"<Result {self.name!r}: {self.status}{shown}>"

    def _summary(self) -> dict[str, Any]:
        head = {
            key: getattr(self, key) for key in ("status", "cost", "lower_bound", "gap", "seconds")
        }
        return {
            "kind": "dispatch",
            **head,
            "options": asdict(self.options),
            "curtailed_mwh": self.curtailed_mwh,
            "heat_losses_mwh": self.heat_losses_mwh,
            **({"fuel_mwh": self.fuel_mwh, "co2_t": self.co2_t} if "fuels" in self.tables else {}),
            **{key: getattr(self, key) for key in _STORED},
            "notes": list(self.notes),
        }

    def save(self, path: PathLike) -> None:
        """Write a result folder, in place of any earlier result, or a workbook ending in .xlsx."""
        refuse_other_result(path, KINDS)
        write_result(path, self._summary(), self.tables)


def read_result(path: PathLike) -> Result:
    """Read the folder or workbook that ``Result.save`` or ``kelvolt dispatch`` wrote."""
    summary, tables = read_stored(path, KINDS, _TEXT)
    with expecting_result(path):
        return Result(
            **{key: summary[key] for key in ("status", "cost", "lower_bound", "seconds", *_STORED)},
            options=Options(**summary["options"]),
            notes=tuple(summary["notes"]),
            tables=tables,
        )
