"""The audit of a finished result against a case, with every load scenario and the end state."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.devices.ledger import Ledger
from kelvolt.dispatch.audit.schedule import Audit, audit
from kelvolt.dispatch.audit.sheet import SHEET_CHECK, check_sheet, check_times
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.sheet import SET_POINTS
from kelvolt.dispatch.scenarios.cases import scenario_cases
from kelvolt.dispatch.state import likeliest, start_of, starting_from
from kelvolt.errors import Fault, InputError, InternalError
from kelvolt.schema.audit import Checks

# The audit prices a schedule to about this share of its turnover.
_COST_TOLERANCE = 1e-6
# The checks that a schedule can fail only because it began from another state.
FROM_THE_START = {
    *("commitment", "ramps", "store balance", "store limits", "prices", "stated cost", "end state"),
    *("pipe equations", "reported heat balance", "final stored heat", "final temperatures"),
}


def mismatch(detail: str = "") -> InputError:
    problem = "the result is not a schedule of this case" + f": {detail}" * bool(detail)
    return InputError(Fault(problem, "Give the case that it was dispatched from"))


def as_solved(case: Case, result: Result) -> Case:
    """The case with the start that the result records."""
    start = start_of(result)
    return starting_from(case, start)[0] if start else case


def by_scenario(
    case: Case, result: Result
) -> Iterator[tuple[float, Case, dict[str, pd.DataFrame]]]:
    """Each load scenario's probability, case and tables; without any, the only ones."""
    if result.cost is None:
        raise InputError(Fault("the result is only a bound", "Give one that holds a schedule"))
    if ("scenarios" in result.tables) == case.load_scenarios.empty:
        raise mismatch("only one of them has load scenarios")
    for name, probability, variant in scenario_cases(case):
        tables = {
            key: table[table["scenario"] == name] if "scenario" in table else table
            for key, table in result.tables.items()
        }
        yield probability, variant, tables


def audit_result(case: Case, result: Result) -> Audit:
    """Every check of the audit afresh, and that the result states the cost which it finds."""
    days = list(by_scenario(as_solved(case, result), result))
    chosen = max(range(len(days)), key=lambda day: days[day][0])
    violations: dict[str, float] = {}
    failures: dict[str, float] = {}
    costs: dict[str, float] = {}
    for day, (probability, variant, tables) in enumerate(days):
        if day != chosen and "pipe_state" in tables:  # the next run starts from the likeliest
            tables["pipe_state"] = tables["pipe_state"].drop(columns="target_c", errors="ignore")
        found = audit(variant, result.options, tables, end_state=day == chosen)
        for worst, own in ((violations, found.violations), (failures, found.failures)):
            worst.update({name: max(value, worst.get(name, 0.0)) for name, value in own.items()})
        for kind, cost in found.costs.items():
            costs[kind] = costs.get(kind, 0.0) + probability * cost
    checks, turnover = Checks(), sum(map(abs, costs.values())) or 1.0
    stated = [
        result.costs.get(kind, 0.0) - costs.get(kind, 0.0) for kind in {*costs, *result.costs}
    ]
    stated.append((result.cost or 0.0) - sum(costs.values()))
    checks.equal("stated cost", [part / turnover for part in stated], _COST_TOLERANCE)
    if days[1:]:
        _check_scenarios(case, result, checks)
    _check_published(case, result, days[chosen][2], checks)
    return Audit(violations | checks.violations, failures | checks.failures, costs)


def with_audited_state(case: Case, result: Result) -> Result:
    """Add the checks of what is made after the schedule's audit: end state, sheet and times."""
    if result.cost is None:
        return result
    tables = {name: likeliest(result, name) for name in result.tables if name != "scenarios"}
    ledger = Ledger(tables, result.options, case.step_hours, case.periods, None, 1.0)
    for device in devices_of(case):
        device.audit_state(ledger)
    _check_published(case, result, tables, ledger)
    if ledger.failures:
        raise InternalError(f"the finished result fails its audit: {ledger.failures}")
    return replace(result, audit={**ledger.violations, **result.audit})


def _check_published(
    case: Case, result: Result, likeliest_tables: dict[str, pd.DataFrame], checks: Checks
) -> None:
    if SET_POINTS in result.tables or SHEET_CHECK in result.audit:  # the first release had none
        check_sheet(case, likeliest_tables, checks)
        check_times(case, result.tables, checks)


def _check_scenarios(case: Case, result: Result, checks: Checks) -> None:
    overview = result.tables["scenarios"]
    mean = overview["probability"] @ overview["cost"]
    checks.equal("stated cost", (mean - result.cost) / result.turnover, _COST_TOLERANCE)
    if result.options.commitment != "shared":
        return
    for units in (device.units for device in devices_of(case)):
        table = result.tables.get(units.name)
        if table is not None and "on" in table:
            chosen = table[table[units.key].isin(units.ids[units["committable"][:, 0] > 0])]
            states = chosen.groupby([units.key, "period"])["on"]
            checks.equal("shared commitment", (states.max() - states.min()).to_numpy())
