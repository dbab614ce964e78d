"""The part of a plan that is committed, where it looks further ahead than a day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.dispatch.audit.heat.layout import Layout
from kelvolt.dispatch.audit.heat.pipes import pass_through
from kelvolt.dispatch.audit.heat.state import start_state
from kelvolt.dispatch.audit.plant import PlantAudit
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.sheet import SET_POINTS, with_sheet
from kelvolt.dispatch.output.tables import series_of
from kelvolt.dispatch.review import as_solved
from kelvolt.dispatch.state import with_states


def committed(case: Case, plan: Result, periods: int) -> tuple[Case, Result]:
    """The first periods of a plan that is run as scheduled, with the state in which they end."""
    if periods == case.periods:
        return case, plan
    case, kept = first_periods(as_solved(case, plan), plan, periods)
    pipes = plan.pipe_state
    if len(case.pipes):
        layout = Layout(case)
        start = start_state(layout, plan.options.segments)
        nodes = [series_of(kept.heat_nodes, side, periods) for side in ("supply_c", "return_c")]
        flow = series_of(kept.pipes, "flow_kg_s", periods)
        end = pass_through(layout, plan.options, flow, np.nan_to_num(nodes), start, start).last
        pipes = pipes.assign(supply_c=end[0].ravel(), return_c=end[1].ravel())
    tables = {**kept.tables, "pipe_state": pipes}
    kept = replace(kept, status="realised", lower_bound=None, audit={}, details={}, tables=tables)
    return case, with_sheet(case, with_states(case, kept, {}))


def first_periods(case: Case, plan: Result, periods: int) -> tuple[Case, Result]:
    """The case and the plan for the first periods, with what those cost, and without states.

    Pipes and stores that the plan took as cyclic begin where it ends.
    """
    case = _with_cyclic_start(case, plan)
    tables = {
        name: table[table["period"] <= periods]
        for name, table in plan.tables.items()
        if "period" in table and name != SET_POINTS
    }
    if periods == case.periods:
        return case, replace(plan, tables=tables)
    pinned = case.pipe_flows
    case = case.replace(
        profiles=case.profiles[:periods], pipe_flows=pinned[pinned["period"] <= periods]
    )
    audit = PlantAudit(case, plan.options, tables)
    audit.check_worst_cases()
    shed = tables["heat_balance"]["shed_mw"]
    audit.ledger.charge("shed heat", (plan.options.shed_heat_cost or 0.0) * shed)
    costs = audit.ledger.costs
    return case, replace(plan, tables=tables, costs=costs, cost=sum(costs.values()))


def _with_cyclic_start(case: Case, plan: Result) -> Case:
    changed = {"pipe_state": plan.pipe_state} if case.pipe_state.empty and len(case.pipes) else {}
    for units in (device.units for device in devices_of(case) if device.stores):
        last = series_of(plan.tables[units.name], "level_mwh", case.periods)[:, -1]
        level = pd.Series(last).clip(units.frame["min_mwh"], units.frame["capacity_mwh"])
        if units.frame["initial_mwh"].hasnans:
            initial = units.frame["initial_mwh"].fillna(level)
            changed[units.name] = units.frame.assign(initial_mwh=initial)
    return case.replace(**changed) if changed else case
