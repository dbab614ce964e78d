"""What a finished schedule does when the wind misses its forecast."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kelvolt.arrays import Bools, Floats
from kelvolt.case import Case
from kelvolt.dispatch.audit.plant import PlantAudit
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.review import by_scenario, mismatch
from kelvolt.risk import wind_errors
from kelvolt.risk.rates import Rate, neighbours, rate_in_history, wilson

# A smaller shortfall or overload, in MW, is the solver's rounding.
_TOLERANCE = 1e-3
# The checks that tell a schedule of a case, whatever state it began with.
_OF_THIS_CASE = {"rows of the result", "power balance", "output of farms"}


def schedules(case: Case, result: Result) -> Iterator[tuple[float, PlantAudit]]:
    """The schedule of each load scenario, or the only one, with its probability.

    It must balance the case's power and heat, but may have begun from another state.
    """
    for probability, variant, tables in by_scenario(case, result):
        schedule = PlantAudit(variant, result.options, tables)
        failed = schedule.ledger.failures.keys() & _OF_THIS_CASE
        stated, demand = (
            tables["heat_balance"]["demand_mw"],
            variant.series("heat_nodes", "load_mw"),
        )
        if failed or len(stated) != case.periods:
            raise mismatch()
        if not np.allclose(stated, demand.sum(0), atol=_TOLERANCE):
            raise mismatch()
        yield probability, schedule


class Response:
    """Each method takes one period's errors, (sample, farm) in MW, and answers for each sample."""

    def __init__(self, schedule: PlantAudit) -> None:
        self._farms, self._floor = schedule.farms, -schedule.most_missing
        self._shortfall = schedule.shortfall_in_error()
        self._overload = schedule.overload_in_error()
        self._cost = schedule.cost_in_error()

    def short(self, period: int, errors: Floats) -> Bools:
        """Whether any unit is asked for more than its reserve."""
        slopes, levels = (numbers[period] for numbers in self._shortfall)
        return _passes(slopes, levels, self._delivered(period, errors).sum(1, keepdims=True))

    def overloaded(self, period: int, errors: Floats) -> Bools:
        slopes, levels = (numbers[period] for numbers in self._overload)
        return _passes(slopes, levels, self._delivered(period, errors))

    def _delivered(self, period: int, errors: Floats) -> Floats:
        return np.maximum(errors, self._floor[:, period])

    def cost(self, period: int, errors: Floats) -> Floats:
        """The cost per hour of the units that answer errors, and of their adjustment."""
        slopes, levels = (numbers[period] for numbers in self._cost)
        answering, total = slopes.any(1), self._delivered(period, errors).sum(1)
        cost = np.full(len(errors), levels[~answering].max(1).sum())
        for unit in np.flatnonzero(answering):
            cost += (slopes[unit, :, None] * total + levels[unit, :, None]).max(0)
        return cost

    def exposed_sides(self, period: int) -> tuple[int, int]:
        """How many ends of the box leave reserves short, and whether any error overloads a line."""
        ends = np.array([self._floor, self._farms.capacity - self._farms.forecast])[:, :, period]
        slopes, levels = (numbers[period] for numbers in self._overload)
        peak = (levels + (slopes[:, None] * ends).max(1).sum(1)).max(initial=-np.inf)
        return int(self.short(period, ends).sum()), int(peak > _TOLERANCE)


def _passes(slopes: Floats, levels: Floats, errors: Floats) -> Bools:
    reach = np.maximum(slopes * errors.min(0), slopes * errors.max(0)).sum(1)
    rows = levels + reach > _TOLERANCE
    return (slopes[rows] @ errors.T + levels[rows, None] > _TOLERANCE).any(0)


def similar_hours(
    schedule: PlantAudit, history: tuple[Floats, Floats]
) -> Iterator[tuple[np.ndarray, Floats]]:
    """For each period, the samples nearest in forecast, and their errors clipped to its box."""
    for now, capacity in zip(schedule.farms.forecast.T, schedule.farms.capacity.T, strict=True):
        past = np.asfortranarray(history[0]) * capacity
        near = neighbours(past, now)
        yield near, np.clip(history[1][near] * capacity - past[near], -now, capacity - now)


def with_risk(case: Case, result: Result, validated: Rate | None = None) -> Result:
    """The result with its estimated real risk in ``details["risk"]``, if it holds reserves.

    The schedule was fitted to the history that judges it. An edge fitted to K samples is passed
    about 1 / (K + 1) more often by new ones, so that is added for each edge that can be passed.
    """
    options = result.options
    if result.cost is None or options.uncertainty == "none" or case.wind_history.empty:
        return result
    history = case.wind_samples()
    weights, hits = np.zeros(len(history[0])), np.zeros((2, len(history[0])))
    edges = np.zeros(2)
    for probability, schedule in schedules(case, result):
        response = Response(schedule)
        for t, (near, errors) in enumerate(similar_hours(schedule, history)):
            weights[near] += probability
            hits[0, near] += probability * response.short(t, errors)
            hits[1, near] += probability * response.overloaded(t, errors)
            edges += probability / case.periods * np.array(response.exposed_sides(t))
    errors_assumed = wind_errors(case, options)
    fitted = errors_assumed.kept if errors_assumed and options.uncertainty != "robust" else np.inf
    edges[0] *= 1.5 if options.reserve_form == "band" else 1  # its position is fitted too
    seen = [rate_in_history(row, weights) for row in hits]
    reserves, lines = (
        wilson(rate.value + count / (fitted + 1), rate.samples)
        for rate, count in zip(seen, edges, strict=True)
    )
    found = {
        "promised": options.promised_risk,
        "promised_lines": options.promised_risk and options.risk_of_lines,
        "reserves": (validated or reserves)._asdict(),
        "lines": lines._asdict(),
        "basis": "cross-validation" if validated else "past hours of similar forecast",
    }
    return replace(result, details={**result.details, "risk": found})
