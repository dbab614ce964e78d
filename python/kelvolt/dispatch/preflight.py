"""``kelvolt.check``: a case's own faults, and whatever a dispatch would refuse before it solves."""

from dataclasses import replace

from kelvolt.case import Case, Findings, check_tables
from kelvolt.case.io.storage import PathLike
from kelvolt.dispatch.footprint import refuse_what_cannot_fit
from kelvolt.dispatch.methods.setpoints.diagnosis import check_options
from kelvolt.dispatch.scenarios.cases import scenario_cases
from kelvolt.dispatch.scenarios.commitment import has_commitment_to_share
from kelvolt.errors import Fault, InputError
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.options import Options
from kelvolt.power import Relaxation

# No options ask less of a case than these.
_LENIENT = Options(uncertainty="none", commitment="per-scenario")


def check(case: Case | PathLike) -> Findings:
    """List every fault and doubtful value of a case, without raising and without solving it.

    What ``dispatch`` refuses under any options is a fault. What it refuses only under its default
    options, or on this machine, is a warning.
    """
    found = check_tables(case)
    if (sound := found.case) is None:
        return found
    try:
        refuse_what_cannot_fit(sound, None)
    except InputError as error:
        return replace(found, warnings=(*found.warnings, *error.faults))
    usual = Options(uncertainty="none" if sound.wind_history.empty else "conditional")
    if not (refused := _refusals(sound, usual)):
        return found
    if faults := _refusals(sound, _LENIENT):
        return Findings(None, faults, found.warnings)
    return replace(found, warnings=(*found.warnings, *refused))


def _refusals(case: Case, options: Options) -> tuple[Fault, ...]:
    """The problem is built as for a dispatch, so no list of refusals has to be kept in step."""
    try:
        check_options(case, options)
        scenarios = scenario_cases(case)
        if options.commitment == "shared":
            has_commitment_to_share(scenarios)
        day = scenarios[0].case
        OpenNetwork(day, options, Relaxation(day, options).heat_range())
    except InputError as error:
        return error.faults
    return ()
