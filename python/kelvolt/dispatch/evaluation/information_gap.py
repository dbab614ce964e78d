"""``kelvolt.robustness``: how far the wind may miss its forecast within a margin of cost."""

import math
from collections.abc import Callable, Iterable
from inspect import signature
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from kelvolt.case import Case
from kelvolt.case.io.storage import PathLike, refuse_case_table, write_file
from kelvolt.case.tables import FARMS
from kelvolt.devices.renewable import Renewable
from kelvolt.dispatch.api import as_case, dispatch
from kelvolt.dispatch.evaluation.outcomes import schedules
from kelvolt.dispatch.output.result import Result
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.options import Side, choice_fault
from kelvolt.run import passing_interrupts

# The search ends when the deviation is known to within this.
_RESOLUTION = 5e-4
_MOST_STEPS = 16
_RESERVED = ("case", "wind_below", "wind_above", "out", "progress", "start")


class _Trial(NamedTuple):
    cost: float
    bound: float
    result: Result | None


def robustness(
    case: Case | PathLike | None = None,
    *,
    margins: float | Iterable[float] | None = None,
    side: Side = "both",
    out: PathLike | None = None,
    progress: Callable[[dict[str, Any]], None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """For each margin, the largest deviation of the wind that one schedule bears within it.

    Wind anywhere within (1 ± deviation) times its forecast costs at most (1 + margin) times the
    cost at the forecast. ``dispatch`` with ``wind_below`` and ``wind_above`` gives that schedule.

    Args:
        case: A case or its path. Without one, the example town.
        margins: Shares of the cost; 0 to 10 % in steps of 1 % by default.
        side: Guard against wind "below" the forecast, "above" it, or "both".
        out: A CSV file for the table.
        progress: Called with each row as it is found.
        options: Of ``dispatch``. The uncertainty is "none" unless given.

    Returns:
        A row for each margin: the ``deviation``, at most 1; ``proven_limit``, a deviation that no
        schedule bears, if there is one up to 1; the ``allowed_cost``; and the schedule replayed at
        the ends of the band: ``cost_at_low_wind``, ``cost_at_high_wind`` and ``shortfall_mw``.
    """
    wanted = _checked(margins, side, options)
    if out is not None:
        refuse_case_table(out)
    curve = _Curve(as_case(case), side, {"uncertainty": "none"} | options)
    rows = []
    for margin in wanted:
        rows.append(curve.row(margin))
        if progress:
            progress(rows[-1])
    table = pd.DataFrame(rows)
    if out is not None:
        write_file(out, table)
    return table


def _checked(margins: Any, side: str, options: dict[str, Any]) -> list[float]:
    if margins is None:
        margins = np.arange(11) / 100
    wanted = list(margins) if isinstance(margins, Iterable) else [margins]
    faults = [choice_fault("side", side, get_args(Side))]
    if not wanted or not all(isinstance(m, Real) and 0 <= float(m) < math.inf for m in wanted):
        faults.append(Fault(f"the margins cannot be {wanted}", "Give shares from 0, such as 0.05"))
    known = [name for name in signature(dispatch).parameters if name not in _RESERVED]
    remedy = f"The options are margins, side, {', '.join(known)}"
    faults += [Fault(f"there is no option {name}", remedy) for name in options if name not in known]
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    return sorted({float(margin) for margin in wanted})


class _Curve:
    """Cost and bound against the deviation. Both rise with it, so all margins share the trials."""

    def __init__(self, case: Case, side: Side, options: dict[str, Any]) -> None:
        if not any(len(getattr(case, table)) for table in FARMS):
            raise InputError(Fault("the case has no wind to deviate", file="wind.csv"))
        self._case, self._options = case, options
        self._below, self._above = side != "above", side != "below"
        self._trials: dict[float, _Trial] = {}
        self._try(0.0)

    def _try(self, deviation: float) -> None:
        band: dict[str, Any] = {
            "wind_below": deviation * self._below,
            "wind_above": deviation * self._above,
        }
        try:
            with passing_interrupts():
                result = dispatch(self._case, **band, **self._options)
        except NoSolutionError as error:
            if not deviation:
                raise
            self._trials[deviation] = _Trial(
                math.inf, math.inf if error.proven else -math.inf, None
            )
            return
        if result.cost is None:
            raise InputError(Fault("this method gives only a bound", "Choose one that schedules"))
        bound = -math.inf if result.lower_bound is None else result.lower_bound
        self._trials[deviation] = _Trial(result.cost, bound, result)

    def _crossing(self, of: Literal["cost", "bound"], allowed: float) -> tuple[float, float]:
        """The largest deviation within the allowed cost, and the next tried beyond it, or NaN."""
        for step in range(_MOST_STEPS + 1):
            value = {deviation: getattr(trial, of) for deviation, trial in self._trials.items()}
            low = max((d for d in value if value[d] <= allowed), default=0.0)
            high = min((d for d in value if d > low), default=math.nan)
            # A bound matters only to a resolution like the gap that it leaves.
            close = _RESOLUTION * (1 if of == "cost" else 4)
            if low == 1 or high - low <= 2 * close or step == _MOST_STEPS:
                break
            # The curve is nearly straight: aim just short of the crossing, and then just past it.
            guess = min(0.1 if not low else 3 * low, 1.0) if math.isnan(high) else (low + high) / 2
            ends = (
                (low, high)
                if high > low
                else (max((d for d in value if d < low), default=low), low)
            )
            rise = value[ends[1]] - value[ends[0]]
            if 0 < rise < math.inf and step % 4 != 3:
                guess = low + (allowed - value[low]) / rise * (ends[1] - ends[0]) - close / 2
            self._try(
                round(min(max(guess, low + 1.9 * close), high - close if high > low else 1.0), 6)
            )
        return low, high

    def row(self, margin: float) -> dict[str, Any]:
        base = self._trials[0.0].cost
        allowed = base + (margin + 1e-9) * abs(base)
        self._crossing("cost", allowed)
        limit = (
            self._crossing("bound", allowed)[1] if self._trials[0.0].bound > -math.inf else math.nan
        )
        deviation = max(d for d, trial in self._trials.items() if trial.cost <= allowed)
        low, high, shortfall = self._replay(deviation)
        return {
            "margin": margin,
            "deviation": deviation,
            "proven_limit": limit,
            "allowed_cost": allowed,
            "cost_at_low_wind": low,
            "cost_at_high_wind": high,
            "shortfall_mw": shortfall,
        }

    def _replay(self, deviation: float) -> tuple[float, float, float]:
        """The cost is linear in each farm's wind, so the two ends of the band bound all corners."""
        result = self._trials[deviation].result
        assert result and result.cost is not None
        costs, shortfall = np.full(2, result.cost - result.costs["curtailment"]), 0.0
        for probability, schedule in schedules(self._case, result):
            for farms in (device for device in schedule.devices if isinstance(device, Renewable)):
                ends = farms.band(deviation * self._below, deviation * self._above)
                spare = np.array(ends) - schedule.ledger.power[farms.units]
                paid = farms.units.step * farms.units["curtailment_cost_per_mwh"] * spare
                costs += probability * paid.sum((1, 2))
                shortfall = max(shortfall, -float(spare.min(initial=0)))
        return float(costs[0]), float(costs[1]), shortfall
