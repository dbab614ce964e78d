"""Settles the radius of a dispatch, and says what risk its schedule really runs."""

from dataclasses import replace
from typing import get_args

from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.devices.renewable import Farms
from kelvolt.dispatch.evaluation.outcomes import with_risk
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.wind.easing import Easing
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.options import Options, ReserveForm
from kelvolt.risk import wind_errors
from kelvolt.risk.calibration import CrossValidation, Setting, radius_for_confidence
from kelvolt.run import Run

_LEAST_SAMPLES = 8
# With fewer violations than this to expect among independent samples, a rate cannot be told.
_LEAST_EXPECTED = 10


def solve_at_radius(case: Case, options: Options, easing: Easing) -> Result:
    """Solve at the radius of the options, or at that of their confidence level."""
    if options.confidence is not None:
        _require_a_ball(case, options, "a confidence level")
        if options.radius != Options.radius:
            raise InputError(Fault("a confidence level sets the radius", "Give only one of them"))
        errors = wind_errors(case, options)
        assert errors
        options = replace(options, radius=radius_for_confidence(errors, options.confidence))
    return with_risk(case, easing.solve(options))


def solve_calibrated(
    case: Case, options: Options, form: ReserveForm | None, easing: Easing, run: Run
) -> Result:
    """Solve at the cheapest setting whose cross-validated rate keeps the risk level."""
    _require_a_ball(case, options, "the radius auto")
    if options.confidence is not None:
        raise InputError(Fault("a confidence level sets the radius", "Leave out it or auto"))
    history = case.wind_samples()
    if len(history[0]) < _LEAST_SAMPLES:
        problem = f"the radius auto needs {_LEAST_SAMPLES} samples, and there are {len(history[0])}"
        raise InputError(Fault(problem, "Add history, or give a radius", "wind_history.csv"))
    with run.phase("calibration"):
        farms = Farms.among(devices_of(case))
        validation = CrossValidation(farms.forecast, farms.capacity, history)
        settings = validation.settings(options, (form,) if form else get_args(ReserveForm))

    # A fleet holds more than the CVaR form's estimate, so where that leads, both are solved.
    solved: list[tuple[Result, Setting]] = []
    failures = []
    for candidate in settings:
        if solved and (run.stopped or not _may_be_cheaper(candidate, solved[0][1])):
            break
        with run.phase("calibration"):
            setting = validation.confirmed(candidate)
        try:
            solved.append((easing.attempt(setting.options), setting))
        except NoSolutionError as error:
            failures.append((setting.options, error))
    if not solved:
        first, radius = easing.verdict(*failures[0]), failures[0][0].radius
        reason = f"at the radius {radius:g} that keeps the risk, {first.reason}"
        raise NoSolutionError(reason, first.proven, first.blockers)
    result, setting = min(solved, key=lambda pair: ("eased" in pair[0].details, pair[0].cost or 0))
    result = replace(
        result,
        seconds=run.seconds,
        phases=dict(run.phases),
        notes=(*_notes(setting), *result.notes),
        details={**result.details, "radius_auto": True},
    )
    return with_risk(case, result, setting.rate)


def _may_be_cheaper(setting: Setting, solved: Setting) -> bool:
    return solved.options.reserve_form == "cvar" and setting.keeps_risk >= solved.keeps_risk


def _require_a_ball(case: Case, options: Options, what: str) -> None:
    if options.uncertainty not in ("conditional", "wasserstein") or case.wind_history.empty:
        problem = f"{what} has no use with the uncertainty '{options.uncertainty}'"
        raise InputError(Fault(problem, "It needs wind history, and conditional or wasserstein"))


def _notes(setting: Setting) -> list[str]:
    options, rate = setting.options, setting.rate
    trimming = "" if options.trimming is None else f", trimming {options.trimming:g}"
    notes = [
        f"Cross-validation chose the radius {options.radius:g}{trimming} and the "
        f"{options.reserve_form} form."
    ]
    if rate.samples * options.risk < _LEAST_EXPECTED:
        notes.append(
            f"The history is too short to tell whether a risk of {options.risk:.1%} is kept: the "
            f"hours like this day's are worth {rate.samples:.0f} independent ones, and it takes "
            f"{_LEAST_EXPECTED / options.risk:.0f}. The setting errs on the safe side."
        )
    elif not setting.keeps_risk:
        notes.append("No setting keeps the promised risk in cross-validation; this is the safest.")
    return notes
