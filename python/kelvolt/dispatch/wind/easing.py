"""What to do when the published model of the wind's errors has no schedule.

That model asks for more than the risk level does, in three ways: the CVaR form of the reserves,
ramps for the whole box of errors, and farms that may draw power once curtailed. So its failure
proves nothing. Those choices are eased, as few as will do, and the risk level stays.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kelvolt.case import Case
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.scenarios.cases import scenario_cases
from kelvolt.dispatch.scenarios.commitment import aggregated
from kelvolt.dispatch.wind.wind_floor import search_wind
from kelvolt.errors import Blocker, NoSolutionError
from kelvolt.options import Options
from kelvolt.risk import wind_errors
from kelvolt.run import Run

Step = Mapping[str, Any]

_BAND, _RAMPS, _FLOOR = {"reserve_form": "band"}, {"ramp_guard": "reserves"}, {"wind_floor": "zero"}
EASED: Step = _BAND | _RAMPS | _FLOOR
# The band gives up nothing, so it comes first. The floor is last, as its gap is the widest.
_STEPS: tuple[Step, ...] = (_BAND, _RAMPS, _BAND | _RAMPS, _BAND | _FLOOR, EASED)
_WORDS = {
    "reserve_form": "reserves in the exact band form",
    "ramp_guard": "ramps guarded over the reserves held",
    "wind_floor": "the delivered wind floored at 0",
}
# The least risk level is given to two digits.
_LEVELS = sorted({float(f"{level:.2g}") for level in np.geomspace(1e-4, 1, 2000)})
# The real network may need more room than the aggregated one: this many levels more are tried.
_FURTHER_LEVELS = (0, 2, 8)
# Whether there is any commitment shows long before the best one does.
_ANY_GAP = 1.0


class Easing:
    """Solves a case, and eases the choices other than those ``given`` if it must.

    To give ``ramp_guard`` or ``wind_floor`` is to ask for just one model, so nothing is eased.
    """

    def __init__(
        self, case: Case, solve: Callable[[Options], Result], given: Collection[str], run: Run
    ) -> None:
        self._case, self._solve, self._run = case, solve, run
        self._fixed = set(EASED if {*given} & {*_RAMPS, *_FLOOR} else given)
        self._possible: dict[Options, bool] = {}

    def solve(self, options: Options) -> Result:
        try:
            return self.attempt(options)
        except NoSolutionError as error:
            raise self.verdict(options, error) from None

    def attempt(self, options: Options) -> Result:
        """The schedule of the options, or an eased one. Its error is for ``verdict`` to judge."""
        if not wind_errors(self._case, options):
            return self._solve(options)
        with self._run.undiagnosed():
            try:
                return self._solve(options)
            except NoSolutionError as error:
                failure = error
            mildest = self._mildest(options)
            searched = not failure.proven and (self._run.stopped or self._may_solve(options))
            for eased in self._steps(options, self._fixed):
                if self._run.stopped or not self._may_solve(replace(options, **EASED)):
                    break
                # A search that failed may well fail again, so it gets only the mildest model.
                if eased.wind_floor != options.wind_floor:
                    worthwhile = not self._may_solve(mildest)
                else:
                    worthwhile = eased == mildest or not searched
                if worthwhile and self._may_solve(eased):
                    try:
                        return _noted(self._solve(eased), options, searched)
                    except NoSolutionError as error:
                        failure, searched = error, True
        raise failure

    def verdict(self, options: Options, failure: NoSolutionError) -> NoSolutionError:
        """What the failure of ``attempt`` shows, what blocks, and what would help."""
        if not wind_errors(self._case, options):
            return failure
        mildest, certain = self._mildest(options), replace(options, uncertainty="none")
        if self._run.stopped:
            reason = f"the search was cut short, and with the choices tried {failure.reason}"
            return NoSolutionError(reason, False, failure.blockers) if failure.proven else failure
        if self._likely_solves(mildest):
            # The aggregated model has a solution, so the wind may have no part in the failure.
            beside = self._failure_of(certain) if failure.proven else None
            if beside and beside.proven:
                return beside
            return NoSolutionError(failure.reason, False, failure.blockers)
        found = self._failure_of(_strict(mildest)) or failure
        if not self._may_solve(certain):
            return NoSolutionError(found.reason, True, found.blockers)
        proven = not self._may_solve(replace(options, **EASED))
        under = "in any form of the reserves" if proven else f"with {_listed(mildest, EASED)}"
        level = "the band of errors" if options.promised_risk is None else "the risk level"
        reason = f"the plants and the grid cannot keep {level} {under}"
        remedy = self._other_choices(options) or self._least_risk(options)
        return NoSolutionError(reason, proven, [*found.blockers, *remedy])

    def _steps(self, options: Options, fixed: Collection[str]) -> list[Options]:
        steps = ({name: step[name] for name in step if name not in fixed} for step in _STEPS)
        models = dict.fromkeys(replace(options, **step) for step in steps)
        return [model for model in models if model != options]

    def _mildest(self, options: Options) -> Options:
        """With every choice eased that may be, except the floor."""
        steps = [options, *self._steps(options, {*self._fixed, *_FLOOR})]
        return steps[-1]

    def _failure_of(self, options: Options) -> NoSolutionError | None:
        try:
            self._solve(options)
        except NoSolutionError as error:
            return error
        return None

    def _may_solve(self, options: Options) -> bool:
        """False only if the aggregated relaxation of some load scenario has no solution."""
        if options not in self._possible:
            run = self._run.part()
            try:
                with self._run.phase("easing"):
                    self._possible[options] = not any(
                        aggregated(scenario.case, _strict(options), run)
                        .commit(run, _ANY_GAP)
                        .bound.impossible
                        for scenario in scenario_cases(self._case)
                    )
            except NoSolutionError:  # the heat network's limits conflict
                self._possible[options] = False
        return self._possible[options]

    def _likely_solves(self, options: Options) -> bool:
        """The floor's relaxation is loose, so there a curtailment must be found as well."""
        if options.wind_floor == "none":
            return self._may_solve(options)
        with self._run.phase("easing"):
            return self._may_solve(options) and all(
                search_wind(scenario.case, options, self._run.part(), any_will_do=True) is not None
                for scenario in scenario_cases(self._case)
            )

    def _other_choices(self, options: Options) -> list[Blocker]:
        """The first easing that the user's choices ruled out, and that would help."""
        tried = self._steps(options, self._fixed)
        for eased in self._steps(options, ()):
            if eased not in tried and not self._run.stopped and self._likely_solves(eased):
                text = f"try {_listed(eased, _changes(options, eased))}, at the same risk level"
                return [Blocker("choice", "", (), 0.0, "", text)]
        return []

    def _least_risk(self, options: Options) -> list[Blocker]:
        if options.promised_risk is None:
            return []

        def at(level: float) -> Options:
            lines = options.line_risk and max(options.line_risk, level)
            return replace(options, risk=max(options.risk, level), line_risk=lines)

        def likely(model: Options, level: float) -> bool:
            choices = {name: getattr(model, name) for name in EASED}
            return self._run.stopped or self._likely_solves(replace(at(level), **choices))

        levels = [level for level in _LEVELS if at(level) != options]
        first = len(levels)
        # The floor is slow to try, so it is asked only whether it does better.
        for model in dict.fromkeys(
            [self._mildest(options), *self._steps(options, self._fixed)[-1:]]
        ):
            if first and likely(model, levels[first - 1]):
                first = bisect_left(levels, True, hi=first - 1, key=partial(likely, model))
        for level in (levels[first + k] for k in _FURTHER_LEVELS if first + k < len(levels)):
            with suppress(NoSolutionError):
                if not self._run.stopped and self.attempt(at(level)):
                    text = f"the least risk level at which a schedule was found is {level:g}"
                    return [Blocker("risk", "", (), level, "", f"{text}. Allow that risk")]
        return []


def _strict(options: Options) -> Options:
    """At a wide gap the cuts may end before they show that there is no solution."""
    return replace(options, gap=Options.gap)


def _changes(options: Options, eased: Options) -> list[str]:
    return [name for name in EASED if getattr(options, name) != getattr(eased, name)]


def _listed(options: Options, names: Collection[str]) -> str:
    return ", ".join(f"{name}={getattr(options, name)}" for name in names)


def _noted(result: Result, asked: Options, searched: bool) -> Result:
    names = _changes(asked, result.options)
    failed = "No schedule was found" if searched else "There is no schedule"
    kept = "The risk level is unchanged, and the" if asked.promised_risk else "The"
    note = (
        f"{failed} with {_listed(asked, names)}. This one has "
        f"{' and '.join(_WORDS[name] for name in names)} ({_listed(result.options, names)}). "
        f"{kept} bound is that of this model."
    )
    eased = {name: getattr(result.options, name) for name in names}
    return replace(result, notes=(note, *result.notes), details={**result.details, "eased": eased})
