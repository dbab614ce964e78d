"""``kelvolt.report``."""

import os
from pathlib import Path
from typing import TypeAlias

from kelvolt.case import Case
from kelvolt.case.io.results import read_summary
from kelvolt.case.io.storage import PathLike
from kelvolt.daily.outcome import Backtest, read_backtest
from kelvolt.dispatch.api import as_case, dispatch
from kelvolt.dispatch.output.result import Result, read_result
from kelvolt.errors import Fault, InputError, import_extra
from kelvolt.report.backtest_page import backtest_page
from kelvolt.report.dispatch_page import dispatch_page
from kelvolt.report.page import Report
from kelvolt.report.study_page import study_page
from kelvolt.sizing import SizingResult, Study, read_sizing_result

Outcome: TypeAlias = Result | SizingResult | Backtest


def report(
    case: Case | Study | Outcome | PathLike | None = None,
    result: Outcome | PathLike | None = None,
    *,
    out: PathLike | None = None,
) -> Report:
    """Make the page of a result. In a notebook it shows itself, and ``figures`` holds its charts.

    Args:
        case: The case that was dispatched. A study or a backtest needs only its result, which may
            then be given first. With no arguments, the example town is dispatched and shown.
        result: A result, or the folder that holds it.
        out: An HTML file to write.
    """
    for module in ("plotly", "jinja2"):
        import_extra(module, "report")
    if result is None and case is None:
        case = as_case(None)
        result = dispatch(case)
    elif result is None:
        case, result = None, case
    if isinstance(result, str | os.PathLike):
        result = _read(Path(result))
    if isinstance(result, Backtest):
        page = backtest_page(result)
    elif isinstance(result, SizingResult):
        page = study_page(result)
    elif isinstance(result, Result) and isinstance(case, Case | str | os.PathLike):
        page = dispatch_page(as_case(case), result)
    else:
        raise InputError(Fault("a report needs a case and its result", "Give both, the case first"))
    if out is not None:
        page.save(out)
    return page


def _read(path: Path) -> Outcome:
    kind = read_summary(path).get("kind")
    if kind == "backtest":
        return read_backtest(path)
    return read_result(path) if kind == "dispatch" else read_sizing_result(path)
