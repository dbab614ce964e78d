"""What a schedule really cost, once the wind has come.

Every policy is settled by one rule. Missing wind is first taken from what was to be curtailed.
Units then answer in their shares, as far as their reserves reach. Power still missing is bought at
the imbalance price, in proportion to load, and wind still left over is curtailed.
"""

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.dispatch.evaluation.outcomes import schedules
from kelvolt.dispatch.output.result import Result

_TOLERANCE_MW = 1e-3
# What is missing costs this multiple of a usual price, unless the user gives its own.
MARKUP = 5.0


def default_imbalance_cost(case: Case) -> float:
    """A multiple of the dearest power. Units that also give heat count only if no others do."""
    dearest = {True: 0.0, False: 0.0}
    for device in devices_of(case):
        gives_heat = "node" in device.units
        dearest[gives_heat] = max(dearest[gives_heat], device.dearest_power())
    return MARKUP * (dearest[False] or dearest[True])


def settle(
    case: Case, result: Result, actual_pu: Floats, imbalance_cost: float
) -> dict[str, float]:
    """The realised cost, energies and hours of violation of one day."""
    step, ((_, plan),) = case.step_hours, schedules(case, result)
    units, farms, planned = plan.answers, plan.farms, plan.curtailed
    actual = actual_pu * farms.capacity
    error, extra = (actual - farms.forecast).sum(0), actual - (farms.forecast - planned)

    missing = np.maximum(-extra.sum(0), 0)
    move = np.minimum(units.share * missing, units.up)
    move -= np.minimum(units.share * np.maximum(error, 0), units.down)
    left = extra.sum(0) + move.sum(0)
    curtailed = np.maximum(left, 0) * _shares(extra)
    bought = np.maximum(-left, 0)

    change = bought * _shares(plan.loads)
    np.add.at(change, units.bus, move)
    np.add.at(change, farms.bus, extra - curtailed)
    overload = np.abs(plan.flows + plan.grid.change(change)) - plan.grid.limits
    # The risk level is that reserves could answer the whole error, whatever was to be curtailed.
    # Under the floor it is the error of the delivered wind.
    asked = units.share * np.maximum(actual - farms.forecast, -plan.most_missing).sum(0)
    short = np.maximum(-asked - units.up, asked - units.down).max(0) if plan.sets else np.abs(error)

    # The result states the costs of the units that answer at their worst. The ledger has the rest.
    costs = {**result.costs, **{kind: plan.ledger.costs.get(kind, 0.0) for kind in units.kind}}
    running = (units.levels + units.slopes * move[:, :, None]).max(2).sum(1)
    penalties = sum(
        float((own["curtailment_cost_per_mwh"] * series).sum())
        for own, series in plan.ledger.curtailed.items()
    )
    penalties += float((farms.curtailment_cost * (curtailed - planned)).sum())
    costs |= {
        "adjustment": step * (units.adjustment * np.abs(move)).sum(),
        "curtailment": step * penalties,
        "imbalance": step * imbalance_cost * bought.sum(),
    }
    figures = {
        "realised_cost": sum(costs.values()) + step * running.sum(),
        "imbalance_cost": costs["imbalance"],
        "wind_mwh": step * actual.sum(),
        "curtailed_mwh": result.curtailed_mwh + step * (curtailed - planned).sum(),
        "imbalance_mwh": step * bought.sum(),
        "reserve_short_hours": step * (short > _TOLERANCE_MW).sum(),
        "line_overload_hours": step * (overload > _TOLERANCE_MW).any(0).sum(),
    }
    return {name: float(value) for name, value in figures.items()}


def _shares(values: Floats) -> Floats:
    """Each row's share of the positive values of its period."""
    positive = np.maximum(values, 0)
    return positive / np.maximum(positive.sum(0), 1e-300)
