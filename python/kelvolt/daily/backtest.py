"""``kelvolt.backtest``: replay a season, one day after another, under several policies.

A day starts where the day before ended, so each policy is a chain. The chains run side by side.
"""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import pandas as pd

from kelvolt.case import Case, read_case
from kelvolt.case.io.series.reader import SeriesSource
from kelvolt.case.io.storage import PathLike
from kelvolt.daily.closed_loop import IMBALANCE_SHARE
from kelvolt.daily.journal import Journal
from kelvolt.daily.outcome import COLUMNS, TEXT, Backtest
from kelvolt.daily.policies import DEFAULT, ON_THE_WATER, Policies, check_dispatch_options, expand
from kelvolt.daily.season import Season
from kelvolt.daily.settle import default_imbalance_cost
from kelvolt.daily.task import Row, Task, run_day
from kelvolt.devices import devices_of
from kelvolt.devices.renewable import Farms
from kelvolt.dispatch.load_margin import margin_for
from kelvolt.dispatch.output.result import Result
from kelvolt.errors import Fault, InputError
from kelvolt.examples import example
from kelvolt.heat.pipes import PIPE_MODELS
from kelvolt.heat.substation import has_return_law
from kelvolt.options import Options, count_fault
from kelvolt.schema.sheet import count, listing
from kelvolt.workers import Pool

# With no earlier history, this many days (at most half the season) only gather it.
_WARM_UP = 7


def backtest(
    case: Case | PathLike | None = None,
    *,
    series: SeriesSource | None = None,
    policies: Policies | None = None,
    days: int | None = None,
    warm_up: int | None = None,
    history: int = 200,
    imbalance_cost: float | None = None,
    look_ahead: float = 24.0,
    out: PathLike | None = None,
    restart: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Row, int, int], None] | None = None,
    **options: Any,
) -> Backtest:
    """Dispatch each day with only earlier history, then settle it against what came.

    Where loads have a ``return_c``, the loop is closed: each day's set-points are run through the
    simulator with the load that came, and the next day starts from the simulated water.

    Args:
        case: A case whose profiles span many days and include ``FARM_actual`` for each wind farm,
            and in closed loop any ``PROFILE_actual`` of a load. Without one, the example season.
        series: A CSV file or frame with timestamps that takes the place of the case's profiles.
        policies: Texts such as "usual", "heat-led" or "constant-flow,risk=0.05", or a mapping from
            names to options of ``dispatch``.
        days: How many days to run; all by default.
        warm_up: Days at the start that only add to the wind history. By default none, or up to
            a week if the case has no earlier history.
        history: The most wind samples that a day uses, spread evenly over all that is earlier.
        imbalance_cost: Per MWh that reserves could not give. By default 5 times the dearest
            generator's marginal cost. In closed loop with a market, it is paid on top of the
            market's price for each MWh traded off plan.
        look_ahead: The hours that each day's plan spans, such as 48. Only the day is committed.
        out: A folder that keeps each day as it ends. Given again, the backtest resumes.
        restart: Run the days that ``out`` already holds afresh.
        workers: Local processes; by default one for each core, and at most one for each policy.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with each day's row, the number done and the number in all.
        options: Options of ``dispatch`` for every policy. With actual heat loads, ``load_margin``
            is "auto" by default: each day takes it from the errors before it, and from ``risk``.
    """
    _check(days, warm_up, history, imbalance_cost, look_ahead)
    case = example("season") if case is None else case
    case = case if isinstance(case, Case) else read_case(case)
    uncertain = len(Farms.among(devices_of(case)))
    chosen = {name: options | own for name, own in expand(policies or _defaults(case)).items()}
    check_dispatch_options(chosen.values())
    models = [PIPE_MODELS[own.get("pipe_model", Options.pipe_model)] for own in chosen.values()]
    if len(case.pipes) and any(model.stores_heat and not model.segmented for model in models):
        problem = "the node method covers only the cyclic day, so it cannot go from day to day"
        raise InputError(Fault(problem, "Use the upwind pipe model"))
    journal = None if out is None else Journal(out, restart, chosen)
    season = Season(case, series, history, look_ahead, journal is None or journal.by_clock)
    if season.has_actual_heat:
        # A heating curve is what it is, so a margin could only make the baseline dearer.
        chosen = {
            name: own if own.get("operation") == "usual" else {"load_margin": "auto"} | own
            for name, own in chosen.items()
        }
    _check_policies(case, season, chosen)
    if warm_up is None:
        lacking = uncertain and not season.earlier_samples
        warm_up = min(_WARM_UP, season.days // 2) if lacking else 0
    last = season.days if days is None else warm_up + days
    if not warm_up < last <= season.days:
        problem = f"the season has {count(season.days, 'day')}, of which {warm_up} are warm-up"
        raise InputError(Fault(problem, "Ask for fewer days, or give a longer season"))
    price = None if imbalance_cost is None else float(imbalance_cost)
    if price is None and not season.closed_loop:
        price = default_imbalance_cost(case)
    rows: dict[str, list[Row]] = {policy: [] for policy in chosen}
    running: dict[str, Task] = {}

    def keep(row: Row) -> None:
        rows[row["policy"]].append(row)
        if progress:
            progress(row, sum(map(len, rows.values())), len(rows) * (last - warm_up))

    def advance(policy: str, before: Result | None) -> None:
        """Submit the policy's next day that the journal does not already hold."""
        for number in range(warm_up + len(rows[policy]) + 1, last + 1):
            day, own = season.day(number, opening=not rows[policy]), chosen[policy]
            if own.get("load_margin") == "auto":
                errors, risk = season.errors_before(number), own.get("risk", Options.risk)
                own = own | {"load_margin": margin_for(errors, case.step_hours, risk)}
            if season.closed_loop and not uncertain:  # the risk then only sets the margin
                own = {name: value for name, value in own.items() if name != "risk"}
            task = Task(policy, day, own, price, before)
            if not (journal and (row := journal.row(policy, number, task.digests))):
                running[policy] = task
                return pool.submit(policy, run_day, task)
            keep(row)
            before = None if row["status"] == "failed" else journal.ending(policy, number)

    with Pool(len(chosen), workers=workers, scheduler=scheduler) as pool:
        for policy in chosen:
            if journal:
                journal.begin(policy)
            advance(policy, None)
        for policy, (row, plan, realised) in pool.finished():
            if journal:
                journal.add(row, plan, realised, running[policy].digests[0])
            keep(row)
            advance(policy, realised or plan)

    table = pd.DataFrame([row for chain in rows.values() for row in chain], columns=COLUMNS)
    table["hours"] = table["hours"].fillna(24.0)  # the first release had no other
    table["eased"] = table["eased"].astype(object).fillna("").astype(str)
    robust = [policy for policy, own in chosen.items() if own.get("uncertainty") == "robust"]
    table.loc[table["policy"].isin(robust), "promised_risk"] = None  # the first release stored one
    table = table.astype({name: float for name in COLUMNS if name not in [*TEXT, "day"]})
    settings = {"policies": chosen, "warm_up": warm_up, "history": history, "imbalance_cost": price}
    settings |= {"look_ahead": look_ahead, "closed_loop": season.closed_loop}
    outcome = Backtest(case.name, table, settings, tuple(_notes(case, season, warm_up, price)))
    if out is not None:
        outcome.save(out)
    return outcome


def _has_curve(case: Case) -> bool:
    return has_return_law(case) and bool(case.heat_nodes["usual_supply_c"].notna().any())


def _defaults(case: Case) -> tuple[str, ...]:
    if has_return_law(case):
        return ON_THE_WATER if _has_curve(case) else ON_THE_WATER[1:]
    return DEFAULT if len(Farms.among(devices_of(case))) else DEFAULT[:3]


def _check_policies(case: Case, season: Season, chosen: Mapping[str, Mapping[str, Any]]) -> None:
    if not _has_curve(case) and any(own.get("operation") == "usual" for own in chosen.values()):
        problem = "the policy usual needs today's heating curve and real substations"
        remedy = "Give plants a usual_supply_c, and loads a return_c"
        raise InputError(Fault(problem, remedy, "heat_nodes.csv"))
    if not season.has_actual_heat and any(o.get("load_margin") == "auto" for o in chosen.values()):
        problem = "the load margin auto needs the heat loads that came, and real substations"
        remedy = "Add a column PROFILE_actual and give loads a return_c, or give a number"
        raise InputError(Fault(problem, remedy, "profiles.csv"))


def _check(days: Any, warm_up: Any, history: Any, imbalance_cost: Any, look_ahead: Any) -> None:
    faults = [
        count_fault("days", 1 if days is None else days, 1),
        count_fault("warm_up", 0 if warm_up is None else warm_up, 0),
        count_fault("history", history, 1),
    ]
    if not 0 <= (imbalance_cost or 0) < math.inf:
        problem = f"the option imbalance_cost cannot be {imbalance_cost!r}"
        faults.append(Fault(problem, "Give a number from 0"))
    if not (isinstance(look_ahead, Real) and 24 <= float(look_ahead) < math.inf):
        problem = f"the option look_ahead cannot be {look_ahead!r}"
        faults.append(Fault(problem, "Give all the hours that a plan spans, from 24, such as 48"))
    if any(faults):
        raise InputError(fault for fault in faults if fault)


def _notes(case: Case, season: Season, warm_up: int, price: float | None) -> list[str]:
    unpriced = price is None and case.markets["imbalance_cost_per_mwh"].hasnans
    notes = {
        f"The first {count(warm_up, 'day')} only added to the history.": warm_up,
        f"The last {count(season.left_over, 'period')} did not fill a day.": season.left_over,
        "Load scenarios were left out: each day plans on the profiles.": len(case.load_scenarios),
        f"Loads were taken as known: {listing(season.unused)} counts only where they have a"
        " return_c.": season.unused,
        "Heat loads were taken as known: no profile of theirs has a column PROFILE_actual.": (
            season.closed_loop and not season.has_actual_heat
        ),
        f"Power off plan was traded at the market's price, with an assumed penalty of"
        f" {IMBALANCE_SHARE:.0%} of the day's mean price. Give --imbalance-cost.": unpriced,
    }
    doubts = dict.fromkeys(map(str, [*case.warnings, *season.warnings]))
    return [*(note for note, applies in notes.items() if applies), *doubts]
