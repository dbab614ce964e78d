"""The page of one dispatch."""

from dataclasses import asdict

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.case.clock import span_text
from kelvolt.devices.device import Device
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.summary import answers, energies, kind_of_cost
from kelvolt.dispatch.review import FROM_THE_START, as_solved, audit_result, mismatch
from kelvolt.heat.pipes import PIPE_MODELS
from kelvolt.report import charts
from kelvolt.report.charts import BLUE, GOLD, GREEN, GREY, INK, ORANGE, PURPLE, RED, Trace
from kelvolt.report.day import Day
from kelvolt.report.limits import binding_limits
from kelvolt.report.network_map import network_map
from kelvolt.report.page import Headline, Report, Section, amount, audit_parts, options_section
from kelvolt.report.plants import each_plant, supply_temperatures, units_against_price
from kelvolt.report.sheet import set_point_sheet
from kelvolt.risk import wind_errors
from kelvolt.schema.sheet import count


def dispatch_page(case: Case, result: Result) -> Report:
    options, notes = result.options, list(result.notes)
    sizes = {"bus": len(case.buses), "heat node": len(case.heat_nodes), "pipe": len(case.pipes)}
    parts = [count(size, noun, "buses" * (noun == "bus")) for noun, size in sizes.items() if size]
    subtitle = f"Schedule for {span_text(case)}; {', '.join(parts)}"
    unused = () if options.promised_risk else ("risk", "line_risk")
    chosen = {name: x for name, x in asdict(options).items() if not (x is None or name in unused)}
    settings = options_section(chosen | {"status": result.status, "seconds": result.seconds})
    headlines = answers(result)
    if result.cost is None:
        return Report(case.name, subtitle, headlines, [settings], notes)

    doubt, checks = _audited(case, result)
    headlines = [doubt if doubt and one.label == "Limits" else one for one in headlines]
    day = Day(as_solved(case, result), result)
    if "scenarios" in result.tables:
        scenarios = len(result.tables["scenarios"])
        notes.append(f"Costs are means over {scenarios} load scenarios; charts show the likeliest.")
    if len(day.plant.farms):
        headlines.append(_risk(result))
    leading = [set_point_sheet, units_against_price, supply_temperatures, _power, _heat]
    following = [_reserves, _stored, _power_prices, _heat_prices, network_map]
    sections = [
        *(draw(day) for draw in leading),
        *each_plant(day),
        *(draw(day) for draw in following),
        *binding_limits(day),
        _costs(day),
    ]
    return Report(case.name, subtitle, headlines, [*sections, checks, settings], notes)


def _audited(case: Case, result: Result) -> tuple[Headline | None, Section]:
    """The audit of this very pair. It refuses a result that is not a schedule of the case.

    A headline comes with it only if the audit could not be repeated.
    """
    found = audit_result(case, result)
    if not found.failures:
        return None, audit_parts(found.violations)[1]
    # The first release did not record the state that a run began with.
    unrecorded = "rows of the result" not in result.audit
    if unrecorded and found.failures.keys() <= FROM_THE_START:
        detail = "this result does not record the state that it began with"
        return Headline("Limits", "Not checked again", detail, "warning"), audit_parts(
            result.audit
        )[1]
    raise mismatch(f"it fails the audit of {', '.join(found.failures)}")


def _risk(result: Result) -> Headline:
    options, found = result.options, result.details.get("risk")
    if options.uncertainty == "none":
        return Headline("Risk", "Not guarded", "the forecast is taken as certain")
    promised = f"{100 * options.risk:g}%" if options.promised_risk else "None"
    if not found:
        return Headline("Risk", promised, "promised; there is no history to judge it by")
    reserves, lines = found["reserves"], found["lines"]
    detail = (
        f"of hours short of reserve ({reserves['low']:.1%} to {reserves['high']:.1%});"
        f" overloads {lines['value']:.1%}; {promised.lower()} promised"
    )
    if options.promised_risk and options.risk_of_lines != options.risk:
        detail += f", and {100 * options.risk_of_lines:g}% for lines"
    over = reserves["value"] > options.risk or lines["value"] > options.risk_of_lines
    value, broken = f"{reserves['value']:.1%}", over and options.promised_risk
    return Headline("Estimated risk", value, detail, "warning" if broken else "plain")


def _stack(day: Day, devices: list[tuple[Device, Floats]]) -> list[Trace]:
    return [trace for device, series in devices for trace in day.stack(device, series)]


def _total(day: Day, name: str, series: Floats, colour: str) -> list[Trace]:
    total = series.sum(0)
    return [charts.bars(name, day.x, total, colour)] if np.abs(total).max() > 1e-4 else []


def _power(day: Day) -> Section | None:
    if day.case.buses.empty:
        return None
    ledger, shed = day.plant.ledger, day("buses", "shed_mw")
    given = np.vstack([*ledger.power.values(), shed])
    traces = [
        *_stack(day, day.by_device(ledger.power)),
        *_total(day, "Shed", shed, RED),
        *_total(
            day, "Curtailed", np.vstack([*ledger.curtailed.values()]), charts.faded(GREEN, 0.25)
        ),
        charts.line("Load", day.x, given.sum(0), INK),
    ]
    text = "At the forecast. What units draw or sell lies below 0, and the load includes any pumps."
    return Section("power", "Power", text, day.chart(traces, "MW"))


def _heat(day: Day) -> Section | None:
    if day.case.heat_nodes.empty:
        return None
    traces = [
        *_stack(day, day.by_device(day.plant.ledger.heat)),
        *_total(day, "Shed", day("heat_nodes", "shed_mw"), GREY),
        charts.line("Demand", day.x, day.tables["heat_balance"]["demand_mw"], INK),
    ]
    piped = "Heat above the line is lost or stored in the pipes; below it, they give heat back."
    text = piped if len(day.case.pipes) else "Heat made and demanded."
    return Section("heat", "Heat", text, day.chart(traces, "MW"))


def _reserves(day: Day) -> Section | None:
    if not len(day.plant.farms):
        return None
    forecast, options = day.plant.farms.forecast.sum(0), day.result.options
    traces = [charts.line("Forecast", day.x, forecast, GREEN)]
    text = "No reserve is held."
    if errors := wind_errors(day.case, options):
        held, errors = day.plant.answers, errors.floored(day.plant.most_missing)
        up = np.minimum(held.up.sum(0), forecast)
        down = np.minimum(held.down.sum(0), errors.high.sum(0))
        short, surplus = errors.band
        traces += charts.band("Wind band", day.x, forecast - short, forecast + surplus, GREEN)
        traces += [
            charts.line("Less reserve up", day.x, forecast - up, BLUE, dash="dot"),
            charts.line("Plus reserve down", day.x, forecast + down, PURPLE, dash="dot"),
        ]
        text = (
            f"Under the assumed errors, the band holds the wind {1 - options.risk:.0%} of the time."
            if options.promised_risk
            else "The band is that of the errors guarded against."
        ) + " Reserves answer any wind between the dotted lines."
    return Section("reserves", "Wind and reserves", text, day.chart(traces, "MW"))


def _stored(day: Day) -> Section | None:
    ends = day.x + day.case.step_hours / 2 if day.clock is None else day.x
    traces = [
        charts.line(name, ends, level, charts.shade(device.colour, shade))
        for device, levels in day.by_device(day.plant.ledger.stored)
        for shade, (name, level) in enumerate(
            charts.largest(device.nouns, device.units.ids, levels)
        )
    ]
    text = "At the end of each period."
    if len(day.case.pipes) and PIPE_MODELS[day.result.options.pipe_model].stores_heat:
        held = day.tables["heat_balance"]["stored_mwh"]
        fill = {"fill": "tozeroy", "fillcolor": charts.faded(ORANGE, 0.2)}
        traces.append(charts.line("Pipes", ends, held - held.min(), ORANGE) | fill)
        text += f" The pipes count from their lowest point, and swing by {np.ptp(held):,.1f} MWh."
    return Section("stored", "Stored energy", text, day.chart(traces, "MWh")) if traces else None


def _prices(day: Day, table: str, noun: str) -> object:
    prices = day(table, "price_per_mwh")
    if len(prices) <= (5 if table == "heat_sources" else 1):
        named = zip(day.ids(table), prices, (ORANGE, RED, PURPLE, GOLD, BLUE), strict=False)
        traces = [charts.line(name, day.x, values, colour) for name, values, colour in named]
    else:
        colour = BLUE if table == "buses" else ORANGE
        traces = charts.band(f"Range of {noun}", day.x, prices.min(0), prices.max(0), colour)
        traces.append(charts.line("Median", day.x, np.median(prices, 0), colour))
    return day.chart(traces, "Price per MWh", yaxis_rangemode="tozero")


def _power_prices(day: Day) -> Section | None:
    if day.case.buses.empty:
        return None
    text = "The cost of one more MWh. Buses differ where a line binds."
    return Section("power_prices", "Price of power", text, _prices(day, "buses", "buses"))


def _heat_prices(day: Day) -> Section | None:
    if not len(day.case.sources):
        return None
    figure = _prices(day, "heat_sources", "plants")
    return Section("heat_prices", "Price of heat", "The cost of one more MWh at a plant.", figure)


def _costs(day: Day) -> Section:
    result = day.result
    costs = dict(sorted(((k, v) for k, v in result.costs.items() if v), key=lambda item: -item[1]))
    labels = [amount(cost) for cost in costs.values()]
    figure = charts.ranked(map(kind_of_cost, costs), costs.values(), BLUE, "Cost", labels)
    text = [f"{label}: {value}." for label, value in energies(result)]
    if result.options.uncertainty != "none":
        text.append("Running costs are at their worst expected value.")
    return Section("costs", "Cost by kind", " ".join(text), figure)
