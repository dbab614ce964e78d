"""One day's plan in a backtest, with what it falls back on. Every day must be run somehow."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.devices.renewable import Farms
from kelvolt.dispatch.api import dispatch
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.state import end_of, starting_from
from kelvolt.dispatch.wind.easing import EASED
from kelvolt.errors import InputError, KelvoltError, NoSolutionError
from kelvolt.options import Options


def plan_day(
    case: Case, before: Result | None, options: Mapping[str, Any], strict: bool = False
) -> tuple[Result | None, str]:
    """The day's schedule, if any, and why the policy itself gave none.

    A day on which even an eased model cannot keep the risk level must still be run. It falls back
    on the least level that can be kept, or on no reserve, and pays for its imbalances, so that a
    policy is not spared its hardest days. If ``strict``, bad input is raised, and fails no day.
    """
    try:
        return dispatch(case, state=before, **options), ""
    except NoSolutionError as error:
        reason, remedies = str(error), {each.kind: each.amount for each in error.blockers}
    except KelvoltError as error:
        if strict and isinstance(error, InputError):
            raise
        return None, str(error)
    fallbacks: dict[str, dict[str, Any]] = {}
    if "choice" in remedies:
        fallbacks["with the policy's choices eased"] = dict.fromkeys(EASED)
    if level := remedies.get("risk"):
        fallbacks[f"at a risk of {level:g}"] = {
            name: max(options.get(name) or 0, level)
            for name in ("risk", "line_risk")
            if name == "risk" or options.get(name)
        }
    if len(Farms.among(devices_of(case))) and options.get("uncertainty") != "none":
        unset = {"radius": Options.radius, "confidence": None}
        fallbacks["without reserves"] = {"uncertainty": "none", **unset}
    for how, changed in fallbacks.items():
        with suppress(KelvoltError):
            return dispatch(case, state=before, **{**options, **changed}), f"Run {how}. {reason}"
    return None, reason


def plan_set_points(
    case: Case, before: Result | None, options: Mapping[str, Any]
) -> tuple[Result | None, str]:
    """As ``plan_day``, but it may also give up heat limits. The water then shows the harm."""
    plan, reason = plan_day(case, before, options, strict=before is None)
    if plan:
        return plan, reason
    for how, eased, changed in _eased_networks(case, before, options):
        if plan := plan_day(eased, None, {**options, **changed})[0]:
            return plan, f"Run {how}. {reason}"
    return None, reason


def _eased_networks(
    case: Case, before: Result | None, options: Mapping[str, Any]
) -> Iterator[tuple[str, Case, dict[str, Any]]]:
    """Water that is already in the pipes may break a limit whatever the plants do now."""
    started = starting_from(case, end_of(before))[0] if before else case
    margin, as_if = options.get("load_margin", 0.0), "as if the pipes began as they end"
    if len(started.pipe_state):
        yield as_if, started.replace(pipe_state=None), {}
    if margin:
        yield "with half the load margin", started, {"load_margin": margin / 2}
        yield "with no load margin", started, {"load_margin": 0.0}
    most = np.where(case.pipes["flow_max_kg_s"] > 0, np.inf, 0.0)  # a closed pipe stays closed
    unlimited = started.replace(pipes=case.pipes.assign(flow_min_kg_s=0.0, flow_max_kg_s=most))
    how = "without the pipes' flow limits"
    yield how, unlimited, {"load_margin": 0.0}
    if len(started.pipe_state):
        yield f"{how}, and {as_if}", unlimited.replace(pipe_state=None), {"load_margin": 0.0}
