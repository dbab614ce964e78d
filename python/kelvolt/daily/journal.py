"""The finished days of a backtest on disk, from which a killed run resumes.

Each day has a result folder, days/POLICY/DAY. It counts only once its day.json is there, which is
written last and in one rename, so a kill at any moment leaves a day either whole or undone.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from kelvolt.case import TABLES
from kelvolt.case.io.results import FORMAT, SUMMARY, read_record, refuse_other_result
from kelvolt.case.io.saving import without_defaults
from kelvolt.case.io.storage import PathLike, write_file
from kelvolt.daily.outcome import KINDS
from kelvolt.daily.season import Day
from kelvolt.dispatch.output.result import Result, read_result
from kelvolt.errors import Fault, InputError

_RECORD = "day.json"
# The folder within a day's that holds it as it ran, where that is not simply the whole plan.
_REALISED = "realised"
# The tables of the first release with their columns, in order; profiles has whatever a case gives.
# Stored fingerprints were made from these, so this list never changes.
_FIRST_RELEASE = {
    "buses": "bus load_mw profile",
    "lines": "line from_bus to_bus reactance_pu limit_mw phase_shift_deg",
    "generators": "generator bus p_min_mw p_max_mw ramp_mw_per_h reserve_max_mw "
    "reserve_cost_per_mwh cost_fixed_per_h cost_per_mwh cost_per_mw2h "
    "adjustment_cost_per_mwh committable initially_on initial_hours "
    "initial_p_mw start_cost stop_cost min_up_h min_down_h max_switches",
    "generator_costs": "generator p_mw cost_per_h",
    "wind": "farm bus capacity_mw curtailment_cost_per_mwh profile",
    "chp": "chp bus node ramp_mw_per_h reserve_max_mw reserve_cost_per_mwh "
    "adjustment_cost_per_mwh initial_p_mw heat_to_power p_min_mw p_max_mw "
    "cost_fixed_per_h cost_per_mwh cost_per_mw2h heat_cost_per_mwh "
    "heat_cost_per_mw2h cross_cost_per_mw2h",
    "chp_points": "chp p_mw h_mw cost_per_h",
    "boilers": "boiler node h_max_mw cost_per_mwh profile",
    "heat_pumps": "heat_pump bus node p_max_mw cop",
    "heat_stores": "store node capacity_mwh min_mwh charge_max_mw discharge_max_mw "
    "charge_efficiency discharge_efficiency loss_per_h initial_mwh final_mwh",
    "heat_nodes": "node load_mw profile supply_min_c supply_max_c return_min_c return_max_c "
    "flow_min_kg_s flow_max_kg_s pressure_difference_min_bar pump_efficiency "
    "pump_bus pump_cost_per_mwh pump_head_max_bar x_m y_m",
    "pipes": "pipe from_node to_node length_m diameter_m loss_w_per_m_k flow_min_kg_s "
    "flow_max_kg_s coupling_w_per_m_k roughness_m wall_j_per_m_k",
    "profiles": "",
    "wind_history": "time farm forecast_pu actual_pu",
    "pipe_flows": "period pipe flow_kg_s",
    "pipe_state": "pipe segment supply_c return_c target_c",
    "load_scenarios": "group scenario probability profile period value",
    "assumptions": "subject assumption",
}


def fingerprint(day: Day, settings: Mapping[str, Any]) -> str:
    """A digest of everything, but the day before, that a day's outcome depends on.

    Tables and columns that came after the first release count only where a case uses them.
    """
    case, later = day.case, []
    parts = [_text(getattr(case, name), names.split()) for name, names in _FIRST_RELEASE.items()]
    parts += [repr((case.step_hours, case.water, case.base_mva, day.actual_pu.tolist()))]
    parts += [json.dumps(settings, sort_keys=True, default=str)]
    for name, table in TABLES.items():
        used = without_defaults(getattr(case, name), table, core=False)
        new = sorted(set(used).intersection(table.names) - {*_FIRST_RELEASE.get(name, "").split()})
        if len(used) and new and name != "profiles":
            later.append(f"{name}\n{_text(used, new)}")
    later += [f"CO2 at {case.co2_price_per_t!r}"] * bool(case.co2_price_per_t)
    later += [f"{name} came as {load.tolist()}" for name, load in day.loads.items()]
    return hashlib.sha256("\0".join(parts + sorted(later)).encode()).hexdigest()


def _text(table: pd.DataFrame, columns: list[str]) -> str:
    return table[columns or table.columns].to_csv(lineterminator="\n")


class Journal:
    """``by_clock`` says whether its days follow the local clock. The first release's did not."""

    def __init__(self, folder: PathLike, restart: bool, policies: Collection[str]) -> None:
        self._folder = Path(folder)
        refuse_other_result(folder, KINDS)
        self._restart = restart
        afresh = {self._place(policy, 0).parent for policy in policies if restart}
        records = sorted(self._folder.glob(f"days/*/*/{_RECORD}"))
        kept = next((file for file in records if file.parents[1] not in afresh), None)
        self.by_clock = kept is None or bool(read_record(kept).get("by_clock"))

    def begin(self, policy: str) -> None:
        if self._restart:
            # Latest first, so that what a kill leaves here is still an unbroken run of days.
            for record in sorted(self._place(policy, 0).parent.glob(f"*/{_RECORD}"), reverse=True):
                record.unlink()

    def row(self, policy: str, day: int, digests: Collection[str]) -> dict[str, Any] | None:
        """The figures of a day that is already done."""
        file = self._place(policy, day) / _RECORD
        if not file.exists():
            return None
        record = read_record(file)
        if record.get("fingerprint") not in digests:
            problem = f"day {day} of {policy} was run here with other data or options"
            remedy = "Choose another folder, or add --restart to run it afresh"
            raise InputError(Fault(problem, remedy, str(self._folder)))
        return record["row"]

    def ending(self, policy: str, day: int) -> Result:
        """What the next day starts from."""
        place = self._place(policy, day)
        return read_result(place / _REALISED if (place / _REALISED).is_dir() else place)

    def add(
        self, row: Mapping[str, Any], plan: Result | None, realised: Result | None, digest: str
    ) -> None:
        place = self._place(row["policy"], row["day"])
        if plan:
            plan.save(place)
        else:
            (place / SUMMARY).unlink(missing_ok=True)
        if realised:
            realised.save(place / _REALISED)
        elif (place / _REALISED).is_dir():
            shutil.rmtree(place / _REALISED)
        record = {"format": FORMAT, "fingerprint": digest, "by_clock": self.by_clock, "row": row}
        write_file(place / _RECORD, json.dumps(record, indent=2) + "\n")

    def _place(self, policy: str, day: int) -> Path:
        name = re.sub(r"[^a-z0-9-]+", "_", policy.lower())[:40]
        if name != policy or not name:
            name += "_" + hashlib.sha256(policy.encode()).hexdigest()[:8]
        return self._folder / "days" / name / f"{day:04}"
