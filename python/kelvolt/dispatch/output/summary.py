"""What a planner asks of a result, in words. The command line and the report both lead with it."""

from typing import Literal, NamedTuple

from kelvolt.dispatch.output.result import Result

# Stored names of costs that do not explain themselves.
_KINDS = {"fuel": "Generators", "chp": "CHP units", "adjustment": "Answering the wind"}


class Answer(NamedTuple):
    label: str
    value: str
    detail: str = ""
    tone: Literal["plain", "good", "warning"] = "plain"


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"


def gap_text(gap: float) -> str:
    """Every command and page shows a gap in this way."""
    return f"{gap:.3%}"


def answers(result: Result) -> list[Answer]:
    """The cost or earnings, the saving, whether the limits hold, and the gap."""
    if result.cost is None:
        cost = Answer("Cost", "None", "this method gives a bound, not a schedule", "warning")
        least = [] if result.lower_bound is None else [money(result.lower_bound)]
        return [cost, *(Answer("Lower bound", x, "no schedule costs less") for x in least)]
    found = (_cost(result, result.cost), _saving(result), _limits(result), _gap(result))
    return [answer for answer in found if answer]


def energies(result: Result) -> list[tuple[str, str]]:
    rows = []
    if farms := [name for name, t in result.tables.items() if "curtailed_mw" in t and len(t)]:
        label = f"{' and '.join(farms).capitalize()} curtailed"
        rows.append((label, f"{result.curtailed_mwh:,.1f} MWh"))
    if "fuels" in result.tables:
        emitted = f", with {result.co2_t:,.1f} t of CO2" * bool(result.co2_t)
        rows.append(("Fuel burnt", f"{result.fuel_mwh:,.1f} MWh{emitted}"))
    if len(result.tables.get("pipes", ())):
        rows.append(("Heat losses", f"{round(result.heat_losses_mwh, 1) + 0.0:,.1f} MWh"))
    return rows


def kind_of_cost(kind: str) -> str:
    return _KINDS.get(kind, kind.capitalize())


def _cost(result: Result, cost: float) -> Answer:
    earned = -sum(part for part in result.costs.values() if part < 0)
    detail = f"{money(cost + earned)} spent, {money(earned)} earned" if earned >= 0.005 else ""
    return Answer("Earnings" if cost < 0 else "Cost", money(abs(cost)), detail)


def _saving(result: Result) -> Answer | None:
    usual = result.details.get("usual")
    if not usual:
        return None
    saving, each = usual["saving"], abs(usual["saving_per_mwh"])
    detail = f"against today's heating curve, or {money(each)} per MWh of heat"
    if not usual.get("keeps_limits", True):
        detail += "; the curve does not keep every limit"
    if round(saving, 2) < 0:
        return Answer("Extra cost", money(-saving), detail, "warning")
    return Answer("Saving", money(saving), detail, "good")


def _limits(result: Result) -> Answer:
    """Only a schedule that has passed its audit becomes a result."""
    detail = f"the audit passed all {len(result.audit)} checks"
    if any(check.startswith("replayed") for check in result.audit):
        detail += ", with the set-points replayed on moving water"
        if margin := result.options.load_margin:
            detail += f", also at {100 * margin:.3g}% more or less heat load"
    if any(cost > 0.005 for kind, cost in result.costs.items() if kind.startswith("shed")):
        return Answer("Limits", "Held by shedding load", detail, "warning")
    return Answer("Limits", "All hold", detail, "good")


def _gap(result: Result) -> Answer:
    stopped = {"time limit": "the time limit", "interrupted": "an interrupt"}.get(result.status)
    ending = f"; {stopped} cut the search short" if stopped else ""
    if result.gap is None or result.cost is None or result.lower_bound is None:
        return Answer("Gap", "Unknown", f"there is no lower bound{ending}", "warning")
    detail = f"no schedule is better by more than {money(result.cost - result.lower_bound)}"
    if min(result.costs.values(), default=0) < 0:
        detail = f"of the turnover; {detail}"
    return Answer("Gap", gap_text(result.gap), detail + ending, "warning" if stopped else "plain")
