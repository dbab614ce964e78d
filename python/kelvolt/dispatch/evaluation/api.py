"""``kelvolt.evaluate``: a schedule's cost and risk on wind that it has not seen."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import TABLES, Case
from kelvolt.case.io.results import FORMAT
from kelvolt.case.io.source import read_sheet
from kelvolt.case.io.storage import PathLike, refuse_workbook_name, write_folder
from kelvolt.devices import devices_of
from kelvolt.devices.renewable import Farms
from kelvolt.dispatch.api import as_case, as_result
from kelvolt.dispatch.audit.plant import PlantAudit
from kelvolt.dispatch.evaluation.outcomes import Response, schedules, similar_hours
from kelvolt.dispatch.output.result import Result
from kelvolt.errors import Fault, InputError, warn
from kelvolt.options import count_fault
from kelvolt.risk.beta_wind import draw_wind
from kelvolt.risk.rates import Z_95, Rate, rate_in_history, wilson

_MOST_DRAWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Out-of-sample figures. Each interval is a pair that holds the figure with 95 % confidence.

    The risks are the shares of periods in which any unit's reserve falls short, and in which any
    line overloads. ``periods`` has the two risks and the change in cost for each period.
    """

    cost: float
    cost_interval: tuple[float, float]
    reserve_risk: float
    reserve_interval: tuple[float, float]
    line_risk: float
    line_interval: tuple[float, float]
    planned_cost: float
    promised_risk: float | None
    basis: str
    notes: tuple[str, ...]
    periods: pd.DataFrame
    promised_line_risk: float | None = None

    def save(self, path: PathLike) -> None:
        """Write evaluation.json and evaluation.csv into a folder, such as the result's."""
        figures = {name: value for name, value in vars(self).items() if name != "periods"}
        text = json.dumps({"format": FORMAT, "kind": "evaluation", **figures}, indent=2) + "\n"
        refuse_workbook_name(path)
        write_folder(path, {"evaluation.json": text, "evaluation.csv": self.periods})


def evaluate(
    case: Case | PathLike,
    result: Result | PathLike,
    *,
    history: pd.DataFrame | PathLike | None = None,
    draws: int = 20_000,
    seed: int = 0,
    out: PathLike | None = None,
) -> Evaluation:
    """Replay a schedule against wind errors, drawn given each period's forecast.

    Args:
        case: The case that was dispatched, or its path.
        result: Its result, or that folder.
        history: Past forecasts and outcomes like the table ``wind_history``, or their file. Each
            period is judged on the hours nearest in forecast. Without it, errors are drawn from
            the Beta model, independently for each farm and period.
        draws: Of the Beta model, for each period.
        seed: Of those draws.
        out: A folder to save the evaluation to.
    """
    faults = [count_fault("draws", draws, 2), count_fault("seed", seed, 0)]
    if not faults[0] and draws > _MOST_DRAWS:
        faults.append(Fault(f"{draws} draws are too many", f"Give at most {_MOST_DRAWS}"))
    case = as_case(case)
    if not len(Farms.among(devices_of(case))):
        faults.append(Fault("the case has no wind, so there is nothing to draw", file="wind.csv"))
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    result = as_result(result)
    past = None if history is None else _read_history(case, history)
    notes = []
    if past is not None and np.array_equal(past, case.wind_samples()):
        notes.append("This is the history that the schedule was fitted to, so risks look too low.")
    guarded = result.options.uncertainty != "none"
    if not guarded:
        notes.append("The schedule holds no reserve. Running generators answer by their size.")

    tally = _Tally(case.periods, draws if past is None else len(past[0]))
    for probability, schedule in schedules(case, result):
        hours = _draw(schedule, draws, seed) if past is None else similar_hours(schedule, past)
        tally.add(probability, schedule, hours)
    reserves, lines = tally.rates(independent=past is None)
    assert result.cost is not None
    cost = result.cost + float(tally.change.sum())
    # Periods judged on history share hours, so their errors may all go one way.
    spread = Z_95 * float(np.linalg.norm(tally.error, 2 if past is None else 1))
    periods = {
        "period": np.arange(1, case.periods + 1),
        "reserve_risk": tally.by_period[0],
        "line_risk": tally.by_period[1],
        "cost_change": tally.change,
    }
    evaluation = Evaluation(
        cost=cost,
        cost_interval=(cost - spread, cost + spread),
        reserve_risk=reserves.value,
        reserve_interval=(reserves.low, reserves.high),
        line_risk=lines.value,
        line_interval=(lines.low, lines.high),
        planned_cost=result.cost,
        promised_risk=result.options.promised_risk,
        promised_line_risk=result.options.promised_risk and result.options.risk_of_lines,
        basis=f"{draws:,} Beta draws" if past is None else f"{len(past[0]):,} hours of history",
        notes=tuple(notes),
        periods=pd.DataFrame(periods),
    )
    if out is not None:
        evaluation.save(out)
    return evaluation


class _Tally:
    """Sums over periods and load scenarios. ``change`` is the mean cost less the planned one."""

    def __init__(self, periods: int, samples: int) -> None:
        self.by_period = np.zeros((2, periods))
        self.change, self.error = np.zeros((2, periods))
        self._hits, self._weights = np.zeros((2, samples)), np.zeros(samples)

    def add(self, probability: float, schedule: PlantAudit, hours: Any) -> None:
        if not schedule.sets:
            schedule.share_by_size()
        response, weight = Response(schedule), probability * schedule.case.step_hours
        for t, (samples, errors) in enumerate(hours):
            hits = np.array([response.short(t, errors), response.overloaded(t, errors)])
            self._hits[:, samples] += probability * hits
            self._weights[samples] += probability
            self.by_period[:, t] += probability * hits.mean(1)
            cost = response.cost(t, errors)
            self.change[t] += weight * (cost.mean() - schedule.planned_costs[t].sum())
            self.error[t] += weight * cost.std() / np.sqrt(max(len(cost) - 1, 1))

    def rates(self, independent: bool) -> list[Rate]:
        if independent:
            return [wilson(row.mean(), self._weights.sum()) for row in self.by_period]
        return [rate_in_history(row, self._weights) for row in self._hits]


def _draw(schedule: PlantAudit, draws: int, seed: int) -> Any:
    rng, farms = np.random.default_rng(seed), schedule.farms
    for now, capacity in zip(farms.forecast.T, farms.capacity.T, strict=True):
        shares = np.tile(now / np.where(capacity > 0, capacity, 1), (draws, 1))
        yield slice(None), draw_wind(shares, rng) * capacity - now


def _read_history(case: Case, history: pd.DataFrame | PathLike) -> tuple[Floats, Floats]:
    table: Any = history
    doubts: list[Fault] = []
    if not isinstance(history, pd.DataFrame):
        faults: list[Fault] = []
        table = read_sheet(Path(history), TABLES["wind_history"], faults, doubts)
        if faults:
            raise InputError(faults)
    tested = case.replace(wind_history=table)
    warn([*doubts, *(doubt for doubt in tested.warnings if doubt not in case.warnings)])
    forecast, actual = tested.wind_samples()
    if not len(forecast):
        raise InputError(Fault("the history has no samples", "Give past forecasts and outcomes"))
    if forecast.shape[1] != len(Farms.among(devices_of(case))):
        remedy = "Give it the same farms as the case's wind_history"
        raise InputError(Fault("the history has other farms than the schedule guards", remedy))
    return forecast, actual
