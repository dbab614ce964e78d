"""One day of one policy: plan it, settle it, and give its row. Workers run these."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from kelvolt.daily.closed_loop import realise
from kelvolt.daily.horizon import committed
from kelvolt.daily.journal import fingerprint
from kelvolt.daily.planning import plan_day, plan_set_points
from kelvolt.daily.season import Day
from kelvolt.daily.settle import settle
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.state import end_of, starting_from
from kelvolt.errors import NoSolutionError
from kelvolt.heat.pipes import PIPE_MODELS
from kelvolt.heat.substation import has_return_law
from kelvolt.options import Options
from kelvolt.run import passing_interrupts

Row = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """``before`` is how the day before ended. Only a closed loop may leave the price open."""

    policy: str
    day: Day
    options: Mapping[str, Any]
    imbalance_cost: float | None
    before: Result | None

    @property
    def digests(self) -> list[str]:
        """The one to store, and any with the threads, which the first release counted."""
        settings = {"imbalance_cost": self.imbalance_cost, "cyclic": self.before is None}
        if self.day.periods < self.day.case.periods:
            settings["committed"] = self.day.periods
        options = {name: value for name, value in self.options.items() if name != "threads"}
        counted = [options, self.options] if "threads" in self.options else [options]
        return [fingerprint(self.day, {**each, **settings}) for each in counted]


class Done(NamedTuple):
    """``realised`` is the day as it ran, where that is not simply the whole plan."""

    row: Row
    plan: Result | None = None
    realised: Result | None = None


def run_day(task: Task) -> Done:
    """After a failed day the state is unknown, so the next starts from its own cyclic day."""
    day, before, closed_loop = task.day, task.before, has_return_law(task.day.case)
    start = "state" if before or len(day.case.pipe_state) else "cyclic"
    row: Row = {"policy": task.policy, "day": day.number, "time": day.time, "start": start}
    began = time.perf_counter()
    with passing_interrupts():
        plan, reason = (plan_set_points if closed_loop else plan_day)(
            day.case, before, task.options
        )
    row |= {"reason": reason, "seconds": time.perf_counter() - began}
    row["hours"] = day.periods * day.case.step_hours
    if plan is None:
        return Done(row | {"status": "failed"})
    if plan.cost is None:
        return Done(row | {"status": "failed", "reason": "This method gives only a bound."})
    try:
        figures, ran = (_on_the_water if closed_loop else _as_scheduled)(task, plan)
    except NoSolutionError as error:
        return Done(row | {"status": "failed", "reason": str(error)})
    # A fallback is still judged by what its policy promised.
    asked = {name: task.options[name] for name in ("uncertainty", "risk") if task.options.get(name)}
    policy = Options(**asked) if reason else plan.options
    eased = plan.details.get("eased", {})
    row |= {
        "status": "fallback" if reason else plan.status,
        **figures,
        "heat_losses_mwh": ran.heat_losses_mwh,
        "fuel_mwh": ran.fuel_mwh,
        "co2_t": ran.co2_t,
        "promised_risk": policy.promised_risk if len(day.actual_pu) else None,
        "eased": ", ".join(f"{name}={choice}" for name, choice in eased.items()),
        "gap": plan.gap,
        "audit_miss": max(plan.audit.values(), default=0.0),
    }
    return Done(row, plan, None if ran is plan else ran)


def _held_mwh(result: Result) -> float:
    return float(result.tables["heat_balance"]["stored_mwh"].iloc[-1])


def _on_the_water(task: Task, plan: Result) -> tuple[Row, Result]:
    case, before = task.day.case, task.before
    started = starting_from(case, end_of(before))[0] if before else case
    held = _held_mwh(before) if before else None
    figures, ran = realise(task.day, started, plan, held, task.imbalance_cost)
    if task.options.get("operation", Options.operation) != "coordinated":
        # A curve or a level does not steer the heat in the pipes, so none can be asked of it.
        state = ran.pipe_state.assign(target_c=case.ambient.min())
        ran = replace(ran, tables={**ran.tables, "pipe_state": state})
    return figures | {"load_margin": plan.options.load_margin}, ran


def _as_scheduled(task: Task, plan: Result) -> tuple[Row, Result]:
    assert task.imbalance_cost is not None
    case, ran = committed(task.day.case, plan, task.day.periods)
    balance, step, before = ran.tables["heat_balance"], case.step_hours, task.before
    net = balance["made_mw"] + balance["shed_mw"] - balance["demand_mw"] - balance["losses_mw"]
    rise = _held_mwh(ran) - _held_mwh(before or plan)
    # Only the upwind scheme holds heat from day to day; a case's own start has no earlier record.
    checkable = PIPE_MODELS[plan.options.pipe_model].segmented and (
        before or task.day.case.pipe_state.empty
    )
    return {
        "planned_cost": ran.cost,
        **settle(case, ran, task.day.actual_pu, task.imbalance_cost),
        "heat_mwh": step * float(balance["demand_mw"].sum()),
        "unmet_heat_mwh": step * float(balance["shed_mw"].sum()),
        "stored_mwh": _held_mwh(ran),
        "heat_error_mwh": step * net.sum() - rise if checkable else None,
    }, ran
