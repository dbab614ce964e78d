"""A day on which no farm delivers less than nothing: ``wind_floor="zero"``.

A farm then falls short by at most what it was to give, so the set of errors depends on the
curtailment, and the model is not convex. With the curtailment fixed it is the usual model. So the
curtailment is searched for on the aggregated network, and then fixed for the chosen method. The
bound comes from a relaxation that holds for every curtailment.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Bools, Floats
from kelvolt.case import Case
from kelvolt.dispatch.day import solve_day
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.problem import checked_bound
from kelvolt.dispatch.scenarios.commitment import aggregated
from kelvolt.errors import NoSolutionError
from kelvolt.options import Options
from kelvolt.power import Bound
from kelvolt.power.model import TYPICAL_COST
from kelvolt.power.search import commit
from kelvolt.risk import wind_errors
from kelvolt.risk.wind import FixedWind
from kelvolt.run import Run, relative_gap

# Each halving of the range of a period's wind costs one solve of the aggregated model.
_HALVINGS = 8
# A smaller cap changes the reserves, and those the curtailment. This many rounds let that settle.
_SETTLING_ROUNDS = 5
# Breaking a limit costs this many times the dearest column, and passing the cap this much more.
_PENALTY, _CAP_PENALTY = 100.0, 10.0
_ERROR_RULES = ("reserve", "line", "ramp")
_TOLERANCE_MW = 1e-5
# The search only steers, so its commitments need not be the best.
_STEERING_GAP = 1e-3


def solve_any_floor(
    case: Case,
    options: Options,
    run: Run,
    start: Result | None = None,
    commitment: Floats | None = None,
) -> Result:
    """``solve_day``, for either choice of ``wind_floor``."""
    if options.wind_floor == "none" or not wind_errors(case, options):
        return solve_day(case, options, run, start, commitment)
    with run.phase("bound"):
        bound = aggregated(case, options, run).commit(run, options.gap).bound
    if bound.impossible:
        return solve_day(case, options, run, start, commitment)  # fails, and says what blocks
    with run.phase("curtailment"):
        wind = search_wind(case, options, run.part(0.5), commitment)
    if wind is None:
        raise NoSolutionError("no curtailment was found at which the risk level is kept")
    try:
        with run.phase("fixed curtailment"):  # its bounds are not this day's, so none is reported
            result = solve_day(case, FixedWind.of(options, wind), run.part(), start, commitment)
    except NoSolutionError as error:
        reason = f"with the curtailment fixed, {error.reason}"
        raise NoSolutionError(reason, False, error.blockers) from None
    result = replace(result, options=options, seconds=run.seconds, phases=dict(run.phases))
    return _bounded(case, result, bound if commitment is None else Bound())


def _bounded(case: Case, result: Result, bound: Bound) -> Result:
    if result.cost is None:
        return replace(result, lower_bound=bound.cost if bound > Bound() else None)
    least = checked_bound(bound, result.costs, case, result.options)
    gap = relative_gap(result.cost, least, sum(map(abs, result.costs.values())))
    status = "feasible" if result.status == "optimal" else result.status
    closed = gap is not None and gap <= result.options.gap
    return replace(result, lower_bound=least, status="optimal" if closed else status)


class _Trial(NamedTuple):
    """A solution with the errors floored at a cap on each farm's output, (farm, period)."""

    cap: Floats
    wind: Floats
    violated: Bools  # by period: the errors break a limit
    starved: Bools  # by period: more wind is needed than the cap

    @property
    def kept(self) -> bool:
        return not (self.violated | self.starved).any()

    @property
    def settled(self) -> bool:
        return bool(np.abs(self.cap - self.wind).max() <= _TOLERANCE_MW)


def search_wind(
    case: Case,
    options: Options,
    run: Run,
    commitment: Floats | None = None,
    any_will_do: bool = False,
) -> Floats | None:
    """The output of each farm, (farm, period), with as little curtailment as keeps every limit."""

    def attempt(cap: Floats) -> _Trial | None:
        return None if run.stopped else _try_cap(case, options, run, commitment, cap)

    def bisected(full: _Trial) -> Iterator[_Trial | None]:
        """Each period's share of the wind of ``full``, with all periods bisected at once."""
        low, high = np.zeros(case.periods), np.ones(case.periods)
        share, trial = high, full
        for _ in range(_HALVINGS + 1):
            yield (found := attempt(share * full.wind))
            trial = found or trial
            too_much = trial.violated & ~trial.starved
            low, high = np.where(too_much, low, share), np.where(too_much, share, high)
            if not found or (low == high).all():
                return
            share = (low + high) / 2
        yield attempt(low * full.wind)

    errors = wind_errors(case, options)
    assert errors
    best = first = attempt(errors.forecast)
    if first and not first.kept:
        best = None
        for trial in bisected(first):
            best = trial if trial and trial.kept else best
            if best and any_will_do:
                break
    for _ in range(0 if any_will_do else _SETTLING_ROUNDS):
        if not best or best.settled or not (trial := attempt(best.wind)) or not trial.kept:
            break
        best = trial
    return best.wind if best else None


def _try_cap(
    case: Case, options: Options, run: Run, commitment: Floats | None, cap: Floats
) -> _Trial | None:
    """Solve with the limits that errors bear on eased, and the cap too, each at a high price."""
    steering = replace(options, gap=max(options.gap, _STEERING_GAP))
    model = aggregated(case, FixedWind.of(steering, cap), run).restriction()
    assert model.errors
    lp, forecast = model.lp, model.errors.forecast
    if commitment is not None:
        model.narrow(commitment, commitment)
    model.reserves.complete(lp)
    price = _PENALTY * max(np.abs(lp.arrays()[0]).max(initial=0), TYPICAL_COST * lp.cost_unit)
    lp.set_bounds(model.curtailed, options.wind_below * forecast, forecast)
    rows = lp.add_rows("cap on the wind", cap.shape, [(1, model.curtailed)], forecast - cap)
    beyond = lp.add_slack(rows.ravel(), _CAP_PENALTY * price)[0].reshape(cap.shape)
    limits = [limit for limit in model.limits() if limit.rule.kind in _ERROR_RULES]
    slacks = [lp.add_slack(limit.rows, price) for limit in limits]
    solution = commit(model, run, steering.gap)[1]
    if not solution.feasible:
        return None
    x, violated = solution.x, np.zeros(case.periods, bool)
    for limit, slack in zip(limits, slacks, strict=True):
        periods = limit.periods[x[slack].max(0) > _TOLERANCE_MW]
        violated[periods] = True
        if limit.rule.kind == "ramp":
            violated[np.maximum(periods - 1, 0)] = True
    wind = np.clip(forecast - x[model.curtailed], 0, forecast)
    return _Trial(cap, wind, violated, (x[beyond] > _TOLERANCE_MW).any(0))
