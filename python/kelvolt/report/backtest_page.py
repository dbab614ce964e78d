"""The page of a backtest."""

from itertools import cycle
from typing import Any, Literal

import pandas as pd

from kelvolt.case.clock import wall_clock
from kelvolt.daily.outcome import Backtest
from kelvolt.dispatch.output.summary import gap_text
from kelvolt.options import Options
from kelvolt.report import charts
from kelvolt.report.page import Headline, Report, Section, amount, options_section
from kelvolt.schema.sheet import count

_DAY_MS = 86_400_000


def backtest_page(outcome: Backtest) -> Report:
    days, every = outcome.days, outcome.policies
    policies = every[every["compared_days"] > 0]
    compared = every["compared_days"].max()
    subtitle = (
        f"Backtest of {count(days['day'].nunique(), 'day')}{_from(days)} under"
        f" {count(len(every), 'policy', 'policies')}; totals cover the {compared} solved by all"
    )
    failures = outcome.failures.rename(columns=str.capitalize)
    text = "A fallback gave up some reserve or margin. After a failed day, the next starts afresh."
    failed = Section(
        "failures", "Days on which a policy gave no schedule", text, table=failures, wide=True
    )
    settings = {name: value for name, value in outcome.settings.items() if name != "policies"}
    for name, options in outcome.settings["policies"].items():
        settings[f"policy {name}"] = ", ".join(f"{key} {value}" for key, value in options.items())
    explained = f"Savings are against {outcome.baseline}." if len(policies) > 1 else ""
    if outcome.closed_loop:
        explained += (
            " The set-points were run on the water with the load that came. Too cold is the share"
            " of the time with a load over 0.5 K below its limit, and flow over that with a flow"
            " over 2 % beyond its limit."
        )
    sections = [
        Section("policies", "Policies", explained, table=outcome.comparison(), wide=True),
        *(_charts(outcome, policies) if len(policies) else []),
        failed if len(failures) else None,
        options_section(settings),
    ]
    return Report(outcome.name, subtitle, _headlines(outcome, policies), sections, outcome.notes)


def _headlines(outcome: Backtest, policies: pd.DataFrame) -> list[Headline]:
    days = outcome.days
    failed, fallbacks = ((days["status"] == status).sum() for status in ("failed", "fallback"))
    unguarded = f", {fallbacks} of them as fallbacks" if fallbacks else ""
    if eased := (days["eased"] != "").sum():
        unguarded += f", {eased} with an eased model"
    drift = days["heat_error_mwh"].abs().max()
    conserved = "" if pd.isna(drift) else f"; heat balances across midnight to {drift:.2g} MWh"
    audit = Headline(
        "Audit",
        f"{failed} failed" if failed else "Passed",
        f"{len(days) - failed} of {len(days)} schedules passed{unguarded}{conserved}",
        "warning" if failed else "good",
    )
    if policies.empty:
        return [audit]
    best = policies.loc[policies["realised_cost"].idxmin()]
    cost, name = best["realised_cost"], best["policy"]
    label = "Highest realised earnings" if cost < 0 else "Lowest realised cost"
    found = [Headline(label, amount(abs(cost)), f"by {name}")]
    if len(policies) > 1:
        each = f", or {best['saving_per_mwh']:.2f} per MWh of heat" * pd.notna(
            best["saving_per_mwh"]
        )
        detail = (
            f"against {outcome.baseline}{each}" if best["saving"] else "no other policy is cheaper"
        )
        found.append(
            Headline(
                "Its saving", amount(best["saving"]), detail, "good" if best["saving"] else "plain"
            )
        )
    tone: Literal["plain", "warning"]
    if outcome.closed_loop:
        cold, flow = (best[column] / best["hours"] for column in ("cold_hours", "flow_hours"))
        risk = outcome.settings["policies"][name].get("risk", Options.risk)
        detail = f"of the time a flow was beyond its limit; a load was too cold in {cold:.2%}"
        tone = "warning" if max(cold, flow) > risk else "plain"
        found.append(Headline("Its limits", f"{flow:.2%}", f"{detail}; {risk:.1%} allowed", tone))
    if days["wind_mwh"].any():
        promised, risk = best["promised_risk"], best["realised_risk"]
        level = "none promised" if pd.isna(promised) else f"{promised:.0%} promised"
        tone = "warning" if risk > promised else "plain"
        found.append(
            Headline("Its risk", f"{risk:.1%}", f"of hours short of reserve; {level}", tone)
        )
    if len(gaps := days["gap"][days["policy"] == name].dropna()):
        median = f"median {gap_text(gaps.median())}"
        found.append(Headline("Its worst gap", gap_text(gaps.max()), median))
    return [*found, audit]


def _dates(days: pd.DataFrame) -> pd.Series | None:
    """By day, if the season has times."""
    times = days.groupby("day")["time"].first().fillna("")
    clock = wall_clock(times)
    # A day that begins at midnight in a zone ahead of its labels' lies mostly in the next date.
    return None if clock is None else pd.Series(clock + pd.Timedelta(hours=11), times.index).dt.date


def _from(days: pd.DataFrame) -> str:
    dates = _dates(days)
    return "" if dates is None else f" from {dates.iloc[0].day} {dates.iloc[0]:%b %Y}"


def _charts(outcome: Backtest, policies: pd.DataFrame) -> list[Section]:
    names = list(policies["policy"])
    colours = dict(zip(names, cycle(charts.SERIES)))
    best = policies["realised_cost"].idxmin()

    def ranked(values: pd.Series, unit: str, form: str) -> Any:
        labels = [format(value, form) for value in values]
        return charts.ranked(names, values, list(colours.values()), unit, labels)

    def by_day(table: pd.DataFrame, unit: str) -> Any:
        dates = _dates(outcome.days)
        x = table.index.to_numpy() if dates is None else dates[table.index].astype(str).to_numpy()
        traces = [charts.line(name, x, table[name], colours[name]) for name in names]
        axis: dict[str, Any] = {"title": {"text": "Day"}, "dtick": -(-len(x) // 8)}
        if dates is not None:
            axis = {"type": "date", "tickformat": "%-d %b\n%Y", "dtick": _DAY_MS * -(-len(x) // 6)}
            axis |= {"tick0": x[0], "hoverformat": "%a %-d %b %Y"}
        return charts.chart(traces, "", unit, showlegend=True, xaxis=axis)

    def daily(rows: pd.DataFrame, column: str) -> pd.DataFrame:
        return rows.pivot(index="day", columns="policy", values=column)

    cheapest = policies["policy"][best]
    extra = policies["realised_cost"] - policies["realised_cost"][best]
    cost = daily(outcome.compared_days, "realised_cost")
    saved = cost.rsub(cost[outcome.baseline], axis=0)
    text = f"Realised, against {outcome.baseline}, and summed from the first day."
    saving = Section(
        "saving", "Saving over time", text, by_day(saved.cumsum(), "Saving"), wide=True
    )
    text = f"Realised, above that of {cheapest}."
    compared = [
        saving,
        Section("costs", "Extra cost", text, ranked(extra, "Cost", ",.0f")),
        Section(
            "running_cost",
            "Extra cost as it built up",
            f"Above that of {cheapest}, summed from the first day.",
            by_day(cost.sub(cost[cheapest], axis=0).cumsum(), "Cost"),
        ),
    ]
    sections = compared if len(names) > 1 else []

    def add_daily(key: str, title: str, text: str, column: str, unit: str) -> None:
        sections.append(Section(key, title, text, by_day(daily(outcome.days, column), unit)))

    if outcome.closed_loop:
        add_daily("flow_hours", "Flows beyond a limit", "By over 2 %.", "flow_hours", "Hours")
        if outcome.days["cold_hours"].any():
            add_daily("cold_hours", "Loads too cold", "By over 0.5 K.", "cold_hours", "Hours")
        text = "What the plan's limits allowed for, as a share of the forecast."
        add_daily("load_margin", "Load margin", text, "load_margin", "Share")
    if outcome.days["wind_mwh"].any():
        text = "Hours in which the reserves could not answer the whole wind error."
        short = ranked(100 * policies["realised_risk"], "Share of hours, %", ".1f")
        curtailed = ranked(policies["curtailed_mwh"], "MWh", ",.0f")
        sections.append(Section("risk", "Reserves short", text, short))
        sections.append(
            Section("curtailment", "Wind curtailed", "Of the wind that came.", curtailed)
        )
    text = "A gap in a line is a failed day."
    add_daily("daily_cost", "Realised cost by day", text, "realised_cost", "Cost")
    text = "Each day starts with what the day before left."
    add_daily("stored", "Heat in the pipes at midnight", text, "stored_mwh", "MWh above 0 °C")
    return sections
