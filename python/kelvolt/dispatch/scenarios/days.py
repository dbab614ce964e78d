"""Dispatch over load scenarios: a schedule for each, and by default one commitment for all."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats
from kelvolt.case import Case
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.problem import checked_bound
from kelvolt.dispatch.scenarios.cases import Scenario, scenario_cases
from kelvolt.dispatch.scenarios.commitment import Committer, aggregated, has_commitment_to_share
from kelvolt.dispatch.wind.wind_floor import solve_any_floor
from kelvolt.errors import NoSolutionError
from kelvolt.options import Options
from kelvolt.power import Bound
from kelvolt.run import Run, relative_gap, usable_cores
from kelvolt.workers import Pool

# Workers take seconds to start, so under a shorter time limit than this none are.
_WORTH_WORKERS = 15.0


@dataclass(frozen=True)
class _Task:
    case: Case
    options: Options
    start: Result | None
    on: Floats | None
    bounding: bool  # whether to bound the cost under any commitment
    deadline: float  # of the whole run, by the wall clock


class _Outcome(NamedTuple):
    result: Result
    bound: Bound  # under any commitment


def _dispatch_one(task: _Task) -> _Outcome | NoSolutionError:
    limit = min(task.options.time_limit or math.inf, max(task.deadline - time.time(), 0.0))
    run = Run(limit)
    try:
        result = solve_any_floor(task.case, task.options, run, task.start, task.on)
        bound = Bound(-math.inf if result.lower_bound is None else result.lower_bound)
        if task.on is not None and task.bounding:
            with run.phase("bound"):
                bound = aggregated(task.case, task.options, run).solve(run)[0]
        return _Outcome(result, bound)
    except NoSolutionError as error:
        return error


def solve_scenarios(
    case: Case,
    options: Options,
    run: Run,
    start: Result | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """The expected cost over the case's load scenarios, or the one day if it has none."""
    if case.load_scenarios.empty:
        return solve_any_floor(case, options, run, start)
    days = _Days(scenario_cases(case), start)
    if workers is None and run.remaining < _WORTH_WORKERS:
        workers = 1
    try:
        days.solve(options, run, workers, scheduler)
    except NoSolutionError as error:
        if error.proven or not (rest := run.after_interrupt()):
            raise
        # Every scenario needs some schedule, so those that have none take the first that passes.
        days.solve(replace(options, gap=1.0), rest, 1, None)
    return _combine(days, options, run)


class _Days:
    """The scenarios' schedules so far, with the commitment that they share, if they do."""

    def __init__(self, scenarios: list[Scenario], start: Result | None) -> None:
        self.scenarios, self._starts = scenarios, dict.fromkeys(range(len(scenarios)), start)
        self.outcomes: list[_Outcome | NoSolutionError] = []
        self._on: Floats | None = None
        self.bound = Bound()

    def solve(self, options: Options, run: Run, workers: int | None, scheduler: str | None) -> None:
        scenarios = self.scenarios
        shared = options.commitment == "shared" and has_commitment_to_share(scenarios)
        with Pool(len(scenarios), workers=workers, scheduler=scheduler) as pool:
            committer = Committer(scenarios, options, run, solve_any_floor) if shared else None
            while True:
                if committer and not self.outcomes:
                    self._on, bound = committer.choose()
                    self.bound = max(self.bound, bound)
                    self._starts.update(committer.alone)
                self._gather(pool, options, run, workers or usable_cores())
                failed = {n: x for n, x in enumerate(self.outcomes) if not isinstance(x, _Outcome)}
                if not failed:
                    return
                self.outcomes = []
                if not (committer and committer.include(list(failed))):
                    number, error = next(iter(failed.items()))
                    raise scenarios[number].blame(error, proven=not shared)

    def _gather(self, pool: Pool, options: Options, run: Run, workers: int) -> None:
        waiting = range(len(self.outcomes), len(self.scenarios))
        limit = options.time_limit and max(run.remaining / math.ceil(len(waiting) / workers), 1e-3)
        each, deadline = replace(options, time_limit=limit), time.time() + run.remaining
        bounding = self.bound == Bound()
        tasks = [
            _Task(self.scenarios[n].case, each, self._starts[n], self._on, bounding, deadline)
            for n in waiting
        ]
        pending = pool.map(_dispatch_one, tasks)
        for _ in waiting:
            if run.interrupted:
                raise NoSolutionError("the run was interrupted before each scenario had a schedule")
            with run.phase("scenarios"):
                self.outcomes.append(next(pending))


def _combine(days: _Days, options: Options, run: Run) -> Result:
    scenarios, outcomes = days.scenarios, [x for x in days.outcomes if isinstance(x, _Outcome)]
    results = [outcome.result for outcome in outcomes]
    each = Bound.mean((outcome.bound for outcome in outcomes), (s.probability for s in scenarios))
    bound = max(days.bound, each)
    names, weights = [s.name for s in scenarios], np.array([s.probability for s in scenarios])

    found = [result.cost for result in results]
    cost = None if None in found else float(weights @ np.array(found))
    costs: Counter[str] = Counter()
    for weight, result in zip(weights.tolist(), results, strict=True):
        costs.update({kind: weight * part for kind, part in result.costs.items()})
    least = bound.cost if math.isfinite(bound.cost) else None
    if cost is not None:
        least = checked_bound(bound, costs, scenarios[0].case, options)
    gap = relative_gap(cost, least, sum(map(abs, costs.values())))
    status = "optimal" if gap is not None and gap <= options.gap else "feasible"
    for short in ("time limit", "bound"):
        if status != "optimal" and any(result.status == short for result in results):
            status = short
    if run.interrupted and status in ("feasible", "time limit"):
        status = "interrupted"

    tables = {}
    if cost is not None:
        overview = {"scenario": names, "probability": weights, "cost": [r.cost for r in results]}
        tables["scenarios"] = pd.DataFrame(overview)
        for table in results[0].tables:
            parts = {
                name: result.tables[table] for name, result in zip(names, results, strict=True)
            }
            stacked = pd.concat(parts, names=["scenario"])
            tables[table] = stacked.reset_index("scenario").reset_index(drop=True)
    likeliest = results[int(weights.argmax())]
    note = f"Costs are means over {len(names)} load scenarios; other notes are of the likeliest."
    return replace(
        likeliest,
        status=status,
        cost=cost,
        lower_bound=least,
        seconds=run.seconds,
        options=options,
        tables=tables,
        costs=dict(costs),
        audit=pd.DataFrame([result.audit for result in results]).max().to_dict(),
        phases=dict(run.phases),
        notes=(note, *likeliest.notes),
    )
