"""A day on the water: a plan's set-points, run on plug flow with the load that came."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats
from kelvolt.case import Case
from kelvolt.daily.horizon import first_periods
from kelvolt.daily.merit_order import follow
from kelvolt.daily.season import Day
from kelvolt.daily.settle import MARKUP, default_imbalance_cost, settle
from kelvolt.devices import devices_of
from kelvolt.dispatch.audit.heat.flows import least_pipe_flow, throughput
from kelvolt.dispatch.audit.heat.layout import STILL
from kelvolt.dispatch.audit.heat.replay import Replay
from kelvolt.dispatch.audit.plant import PlantAudit
from kelvolt.dispatch.audit.replay import heat_tables, replayed
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.sheet import with_sheet
from kelvolt.dispatch.output.tables import series_of
from kelvolt.dispatch.state import with_states
from kelvolt.power.model import typical_price

# A load is cold below its limit by this many K, and a flow is beyond its limit by this share.
COLD_K, FLOW_SHARE = 0.5, 0.02
# Where no imbalance price is given, it is this share of the day's mean price on each market.
IMBALANCE_SHARE = 0.25
# The water is handed to the next day in this many parts of each pipe. Fewer would smear its fronts.
_SEGMENTS = 16


class Realised(NamedTuple):
    """``day`` holds the tables of what happened, and the state that the next day starts from."""

    figures: dict[str, float]
    day: Result


def realise(
    day: Day, started: Case, plan: Result, held_mwh: float | None, imbalance_cost: float | None
) -> Realised:
    """``started`` is the day's case with its start. The day before left ``held_mwh`` in pipes."""
    forecast, kept = first_periods(started, plan, day.periods)
    case, step = (
        forecast.replace(profiles=forecast.profiles.assign(**day.loads)),
        started.step_hours,
    )
    last_resort = default_imbalance_cost(forecast)
    if imbalance_cost is not None and case.markets.empty:
        last_resort = imbalance_cost
    figures = settle(forecast, kept, day.actual_pu, last_resort)

    options = replace(plan.options, segments=_SEGMENTS, uncertainty="none", load_margin=0.0)
    outlet, flow, load_flow, shed = (
        np.nan_to_num(series_of(kept.heat_nodes, column, case.periods))
        for column in ("outlet_c", "flow_kg_s", "load_flow_kg_s", "shed_mw")
    )
    demand = case.series("heat_nodes", "load_mw")
    orders = outlet, flow, load_flow, np.minimum(shed, demand)
    water = replayed(case, options, *orders)
    unpiped = (demand - orders[-1]) * ~water.layout.piped[:, None]
    drawn, pump = (water.mean(water.heat) + unpiped)[case.sources], water.mean(water.pump)

    surcharge = _surcharge(case, imbalance_cost)
    planned = PlantAudit(case, options, kept.tables)
    units = follow(planned, drawn, pump[case.sources], surcharge, last_resort)
    made = drawn - units.short + units.dumped
    run = {"made": made, "prices": units.prices, "pump": pump[case.sources]}
    tables = {**kept.tables, **units.tables, **heat_tables(case, options, *orders, **run)}
    tables |= _fuel_table(case, tables)
    settled = PlantAudit(case, options, tables)

    traded = np.abs(_net_trade(case, tables) - _net_trade(case, kept.tables))
    left = settled.injections.sum(0)
    imbalance = step * float((surcharge * traded).sum() + last_resort * (-left).clip(0).sum())
    missed = step * float(water.mean(water.unmet).sum() + units.short.sum())
    penalty = missed * (plan.options.shed_heat_cost or MARKUP * typical_price(forecast))
    moved = sum(settled.ledger.costs.values()) - sum(planned.ledger.costs.values())
    figures["realised_cost"] += moved + imbalance + penalty
    figures["imbalance_cost"] += imbalance
    figures["imbalance_mwh"] += step * float(traded.sum() + np.abs(left).sum())

    cost = figures["realised_cost"]
    result = Result("realised", cost, None, 0.0, options, case.name, step, tables)
    result = with_sheet(case, with_states(case, result, {}))
    given = step * (settled.heat + units.short - units.dumped).sum() - step * unpiped.sum()
    taken = step * water.mean(water.demand - water.unmet).sum() + result.heat_losses_mwh
    stored = water.stored[-1] - (water.stored[0] if held_mwh is None else held_mwh)
    figures |= {
        "planned_cost": kept.cost or 0.0,
        "heat_mwh": step * demand.sum(),
        "unmet_heat_mwh": missed + step * orders[-1].sum(),
        "dumped_heat_mwh": step * units.dumped.sum(),
        "cold_hours": _hours(water, _cold(water)),
        "flow_hours": _hours(water, _flow_beyond(water)),
        "stored_mwh": water.stored[-1],
        "heat_error_mwh": given - taken - stored,
    }
    return Realised({name: float(value) for name, value in figures.items()}, result)


def _surcharge(case: Case, given: float | None) -> Floats:
    """By market and period: the price on the size of a trade off plan."""
    prices = case.values("markets", "price_per_mwh")
    if given is not None:
        return np.full(prices.shape, given)
    own = case.values("markets", "imbalance_cost_per_mwh")
    return np.where(np.isnan(own), IMBALANCE_SHARE * np.abs(prices).mean(1, keepdims=True), own)


def _net_trade(case: Case, tables: Mapping[str, pd.DataFrame]) -> Floats:
    if case.markets.empty:
        return np.zeros((0, case.periods))
    bought, sold = (series_of(tables["markets"], x, case.periods) for x in ("bought_mw", "sold_mw"))
    return bought - sold


def _fuel_table(case: Case, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The fuels' totals, from the units that followed and those that did not."""
    if case.fuels.empty:
        return {}
    totals = np.zeros((2, len(case.fuels) + 1, case.periods))  # the last row is for no fuel
    for units in (device.units for device in devices_of(case)):
        for total, column in zip(totals, ("fuel_mw", "co2_t"), strict=True):
            if column in tables[units.name]:
                burnt = series_of(tables[units.name], column, case.periods)
                np.add.at(total, units.rows(case, "fuel"), burnt)
    burnt, emitted = totals[:, :-1].swapaxes(1, 2).reshape(2, -1)
    return {"fuels": tables["fuels"].assign(fuel_mw=burnt, co2_t=emitted)}


def _hours(water: Replay, broken: Bools) -> float:
    """The time for which a limit is broken anywhere, counted in the replay's windows."""
    return float(broken.any(0).sum() * water.layout.case.step_hours / water.windows)


def _cold(water: Replay) -> Bools:
    least = water.spread(water.layout.at_node("supply_min_c"))
    return (water.load_flow > STILL) & (water.supply < least - COLD_K)


def _flow_beyond(water: Replay) -> Bools:
    """At pipes and plants. A substation at its greatest flow misses heat instead."""
    layout, size, sent = water.layout, np.abs(water.flow), np.abs(water.plant_flow)
    least, most = (water.spread(layout.at_node(f"flow_{end}_kg_s")) for end in ("min", "max"))
    slowest = least_pipe_flow(layout, size, throughput(layout, water.flow, water.plant_flow))
    ranges = (size, slowest, layout.of_pipe("flow_max_kg_s")), (sent, least * (sent > STILL), most)
    beyond = [
        (flow < (1 - FLOW_SHARE) * low) | (flow > (1 + FLOW_SHARE) * high + STILL)
        for flow, low, high in ranges
    ]
    return np.vstack(beyond)
