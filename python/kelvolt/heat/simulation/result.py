"""The result of a simulation: its tables, totals and notes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.case.io.results import refuse_other_result, write_result
from kelvolt.case.io.storage import PathLike
from kelvolt.heat import PA_PER_BAR
from kelvolt.heat.hydraulics import Hydraulics
from kelvolt.heat.simulation.orders import Orders
from kelvolt.heat.simulation.water import Trace
from kelvolt.run import Run
from kelvolt.schema.sheet import count, quote

KINDS = ("simulation",)
_LIMITS = (
    "supply_min_c",
    "supply_max_c",
    "return_min_c",
    "return_max_c",
    "flow_max_kg_s",
    "pump_head_max_bar",
)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What ``simulate`` found. Each row is the mean over the step that ends at its ``time_h``.

    Attributes:
        heat_nodes: Temperatures and the pressure difference at every node.
        plants: Flow, temperatures, heat, pump head and pump power of each plant.
        loads: Flow, temperatures, heat taken and demand unmet of each load.
        pipes: Flow, speed, pressure drop and heat loss of each pipe.
        heat_balance: Heat made, delivered, lost and put into the pipes, and pump power.
        totals: The same over the horizon, in MWh, and the demand unmet.
        notes: The defaults that were used, and the limits of the case that were passed.
    """

    heat_nodes: pd.DataFrame
    plants: pd.DataFrame
    loads: pd.DataFrame
    pipes: pd.DataFrame
    heat_balance: pd.DataFrame
    totals: dict[str, float]
    notes: tuple[str, ...]
    options: dict[str, Any]
    seconds: float

    def save(self, path: PathLike) -> None:
        """Write a folder of CSV tables with summary.json, or one workbook (.xlsx)."""
        refuse_other_result(path, KINDS)
        tables = {k: table for k, table in vars(self).items() if isinstance(table, pd.DataFrame)}
        rest = {"seconds": self.seconds, "options": self.options, "notes": self.notes}
        write_result(path, {"kind": KINDS[0], **self.totals, **rest}, tables)

    def __repr__(self) -> str:
        made, lost = self.totals["made_mwh"], self.totals["losses_mwh"]
        steps = count(len(self.heat_balance), "step")
        return f"<Simulation of {steps}: {made:.6g} MWh made, {lost:.6g} MWh lost>"


def tabulate(
    case: Case,
    hydraulics: Hydraulics,
    orders: Orders,
    trace: Trace,
    options: dict[str, Any],
    notes: list[str],
    run: Run,
) -> Simulation:
    steps = options["steps"]
    hours, period = case.step_hours / steps, np.arange(case.periods).repeat(steps)
    clock = {"period": period + 1, "time_h": hours * np.arange(1, len(period) + 1)}
    plants, loads, nodes = case.sources, orders.loads, case.heat_nodes["node"]

    def table(ids: pd.Series, **columns: Floats) -> pd.DataFrame:
        keys = {name: values.repeat(len(ids)) for name, values in clock.items()}
        keys[str(ids.name)] = ids.array.take(np.tile(np.arange(len(ids)), len(period)))
        return pd.DataFrame(keys | {k: values.ravel() for k, values in columns.items()}, copy=False)

    difference = hydraulics.pressure_difference(trace.pressure_pa.T, loads).T
    pump_mw = hydraulics.pump_power(
        trace.plant_flow[:, plants].T.clip(0), difference[:, plants].T
    ).T
    unmet_mw = np.nan_to_num(orders.demand_mw.T[period] - trace.delivered_w / 1e6)
    unmet_mw[unmet_mw < 1e-9] = 0.0
    kg_per_m = case.water.density_kg_per_m3 * np.pi / 4 * case.pipes["diameter_m"].to_numpy() ** 2
    balance = {
        "made_mw": trace.made_w.sum(axis=1) / 1e6,
        "delivered_mw": trace.delivered_w.sum(axis=1) / 1e6,
        "losses_mw": trace.loss_w.sum(axis=1) / 1e6,
        "stored_mw": np.diff(trace.stored_j) / (3.6e9 * hours),
        "unmet_mw": unmet_mw.sum(axis=1),
        "pump_mw": pump_mw.sum(axis=1),
    }
    drop = trace.pressure_pa[:, hydraulics.from_node] - trace.pressure_pa[:, hydraulics.to_node]
    passed = _passed_limits(case, orders, trace, period, difference, unmet_mw)
    return Simulation(
        heat_nodes=table(
            nodes,
            supply_c=trace.supply_c,
            return_c=trace.return_c,
            pressure_difference_bar=difference / PA_PER_BAR,
        ),
        plants=table(
            nodes.iloc[plants],
            flow_kg_s=trace.plant_flow[:, plants],
            supply_c=orders.supply_c[plants].T[period],
            return_c=trace.return_c[:, plants],
            heat_mw=trace.made_w[:, plants] / 1e6,
            pump_head_bar=np.maximum(difference[:, plants], 0.0) / PA_PER_BAR,
            pump_mw=pump_mw,
        ),
        loads=table(
            nodes[loads],
            flow_kg_s=trace.load_flow[:, loads],
            supply_c=trace.supply_c[:, loads],
            return_c=trace.load_outlet_c[:, loads],
            heat_mw=trace.delivered_w[:, loads] / 1e6,
            unmet_mw=unmet_mw[:, loads],
        ),
        pipes=table(
            case.pipes["pipe"],
            flow_kg_s=trace.pipe_flow,
            speed_m_s=trace.pipe_flow / kg_per_m,
            pressure_drop_bar=drop / PA_PER_BAR,
            loss_mw=trace.loss_w / 1e6,
        ),
        heat_balance=pd.DataFrame(clock | balance),
        totals={f"{name}h": float(hours * power.sum()) for name, power in balance.items()},
        notes=(*orders.notes, *notes, *passed),
        options=options,
        seconds=run.seconds,
    )


def _passed_limits(
    case: Case, orders: Orders, trace: Trace, period: Any, difference: Floats, unmet_mw: Floats
) -> list[str]:
    """One note for each kind of limit, at its worst plant, load or pipe."""
    ends = np.union1d(case.sources, np.flatnonzero(orders.loads))
    nodes, pipes, unmet_mw = case.heat_nodes.iloc[ends], case.pipes, unmet_mw[:, ends]
    limit = {name: case.values("heat_nodes", name)[ends].T[period] for name in _LIMITS}
    ordered, ordered_at_load, capacity = (
        series[ends].T[period]
        for series in (orders.plant_flow_kg_s, orders.load_flow_kg_s, orders.capacity_mw)
    )
    plant_flow, load_flow = trace.plant_flow[:, ends], trace.load_flow[:, ends]
    making, taking, made = plant_flow > 0, load_flow > 0, trace.made_w[:, ends] / 1e6
    # Still water cools to the ambient, which harms nobody.
    supply = np.where(making | taking, trace.supply_c[:, ends], np.nan)
    returned = np.where(making, trace.return_c[:, ends], np.nan)
    returned = np.where(taking, trace.load_outlet_c[:, ends], returned)
    head = np.where(making, difference[:, ends] / PA_PER_BAR, np.nan)
    flow = np.maximum(np.abs(plant_flow), load_flow)
    excesses = [
        ("Demand is unmet", unmet_mw, "MW", 1e-6),
        ("The supply is below supply_min_c", limit["supply_min_c"] - supply, "K", 0.05),
        ("The supply is above supply_max_c", supply - limit["supply_max_c"], "K", 0.05),
        ("The return is below return_min_c", limit["return_min_c"] - returned, "K", 0.05),
        ("The return is above return_max_c", returned - limit["return_max_c"], "K", 0.05),
        ("A plant gives more than its units can", made - capacity, "MW", 1e-3),
        ("A plant cools its water", -made * making, "MW", 1e-3),
        ("The head is above pump_head_max_bar", head - limit["pump_head_max_bar"], "bar", 1e-3),
        ("A flow is above flow_max_kg_s", flow - limit["flow_max_kg_s"], "kg/s", 1e-3),
        (
            "To match what the loads draw, a plant's given flow is changed",
            np.abs(plant_flow - ordered),
            "kg/s",
            1e-3,
        ),
        (
            "For want of a running plant, a load's given flow is cut",
            ordered_at_load - load_flow,
            "kg/s",
            1e-6,
        ),
    ]
    too_fast = np.abs(trace.pipe_flow) - pipes["flow_max_kg_s"].to_numpy(float)
    notes = [_worst(nodes["node"], period, *excess) for excess in excesses]
    notes.append(
        _worst(pipes["pipe"], period, "A flow is above flow_max_kg_s", too_fast, "kg/s", 1e-3)
    )
    return [note for note in notes if note]


def _worst(ids: pd.Series, period: Any, what: str, excess: Floats, unit: str, least: float) -> str:
    places = int((excess > least).any(axis=0).sum())
    if not places:
        return ""
    step, place = np.unravel_index(np.nanargmax(excess), excess.shape)
    where = f"{ids.name} {quote(ids.iloc[int(place)])} in period {period[step] + 1}"
    others = f", the worst of {count(places, str(ids.name))}" if places > 1 else ""
    return f"{what} by {excess[step, place]:.3g} {unit} at {where}{others}"
