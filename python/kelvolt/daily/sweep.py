"""``kelvolt.sweep``: a dispatch or a study for every combination of some options."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from kelvolt.case import Case, Source
from kelvolt.case.io.results import refuse_other_result
from kelvolt.case.io.storage import PathLike, refuse_workbook_name, write_folder
from kelvolt.daily.policies import check_dispatch_options, name_faults
from kelvolt.dispatch.api import as_case, dispatch
from kelvolt.dispatch.output.result import Result
from kelvolt.errors import Fault, InputError, KelvoltError
from kelvolt.run import passing_interrupts
from kelvolt.sizing import SizingResult, Study, read_study, size
from kelvolt.workers import Pool

Row = dict[str, Any]

_MOST_RUNS = 100_000


def sweep(
    subject: Case | Study | PathLike | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Row, int, int], None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run every combination of options, and return a row for each. A failed run keeps its row.

    Args:
        subject: A case, a study, or the path of one. Without one, the example town.
        vary: The values to try for each option of ``dispatch`` or ``size``. For a study, a dotted
            key of study.toml, such as ``cost.energy_per_mwh``, works too.
        out: A folder for sweep.csv and each run's result, in runs/1, runs/2 and so on.
        workers: Local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with each row, the number done and the number in all.
        options: Options for every run.
    """
    if isinstance(subject, str | os.PathLike) and Source(subject, []).settings("study") is not None:
        subject = read_study(subject)
    elif not isinstance(subject, Study):
        subject = as_case(subject)
    choices = _combinations(vary or {}, options)
    tasks: list[tuple[Case | Study, Row]]
    if isinstance(subject, Study):
        tasks = [_study_task(subject, options | choice) for choice in choices]
    else:
        check_dispatch_options(options | choice for choice in choices)
        tasks = [(subject, options | choice) for choice in choices]
    if out is not None:
        refuse_workbook_name(out)
        refuse_other_result(out, ())

    # Runs are kept as they end, in any order, so that a lost cluster costs none that had ended.
    rows: dict[int, Row] = {}
    with Pool(len(tasks), workers=workers, scheduler=scheduler) as pool:
        for number, task in enumerate(tasks, 1):
            pool.submit(number, _run, task)
        for number, outcome in pool.finished():
            choice = choices[number - 1]
            figures = {f"{k}_found" if k in choice else k: v for k, v in _figures(outcome).items()}
            rows[number] = {"run": number, **choice, **figures}
            if out is not None:
                place = Path(out) / "runs" / str(number)
                if isinstance(outcome, KelvoltError):
                    (place / "summary.json").unlink(missing_ok=True)
                else:
                    outcome.save(place)
                write_folder(out, {"sweep.csv": _table(rows)})
            if progress:
                progress(rows[number], len(rows), len(tasks))
    return _table(rows)


def _combinations(vary: Mapping[str, Iterable[Any]], options: Mapping[str, Any]) -> list[Row]:
    values = {
        name: list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for name, given in vary.items()
    }
    faults = [Fault(f"{name} is both varied and set") for name in values if name in options]
    faults += [Fault(f"there is no value to try for {name}") for name in values if not values[name]]
    if not values:
        faults.append(
            Fault("there is nothing to vary", "Name an option, as in --vary risk=0.05,0.1")
        )
    if (runs := math.prod(map(len, values.values()))) > _MOST_RUNS:
        faults.append(Fault(f"this is {runs:,} runs", f"Try at most {_MOST_RUNS:,}"))
    if faults:
        raise InputError(faults)
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def _study_task(study: Study, options: Row) -> tuple[Study, Row]:
    keys = {name: value for name, value in options.items() if "." in name}
    rest = {name: value for name, value in options.items() if name not in keys}
    known = set(inspect.signature(size).parameters) - {"study", "progress", "out"}
    if faults := name_faults(rest, sorted(known)):
        raise InputError(faults)
    return study.replace(**keys) if keys else study, rest


def _run(task: tuple[Case | Study, Row]) -> Result | SizingResult | KelvoltError:
    subject, options = task
    try:
        with passing_interrupts():
            if isinstance(subject, Study):
                return size(subject, **options)
            return dispatch(subject, **options)
    except KelvoltError as error:
        return error


def _figures(outcome: Result | SizingResult | KelvoltError) -> Row:
    if isinstance(outcome, KelvoltError):
        return {"status": "failed", "reason": str(outcome)}
    row = {key: getattr(outcome, key) for key in ("status", "cost", "lower_bound", "gap")}
    if isinstance(outcome, Result):
        row |= {"curtailed_mwh": outcome.curtailed_mwh, "heat_losses_mwh": outcome.heat_losses_mwh}
        if outcome.tables and outcome.options.uncertainty != "none":
            row |= {key: getattr(outcome, key) for key in ("reserve_up_mwh", "reserve_down_mwh")}
        if risk := outcome.details.get("risk"):
            row["estimated_risk"] = risk["reserves"]["value"]
        if eased := outcome.details.get("eased"):
            row["eased"] = ", ".join(f"{name}={choice}" for name, choice in eased.items())
    else:
        row |= {key: x for key, x in outcome.design.items() if isinstance(x, float | int)}
        row |= {f"estimated {risk['name']}": risk["estimated"] for risk in outcome.risks}
    return row | {"seconds": outcome.seconds, "reason": ""}


def _table(rows: dict[int, Row]) -> pd.DataFrame:
    table = pd.DataFrame([rows[number] for number in sorted(rows)])
    return table[[*table.columns.drop("reason"), "reason"]]
