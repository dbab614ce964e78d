"""One commitment for several load scenarios, from their relaxations side by side."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.case import Case
from kelvolt.devices import devices_of
from kelvolt.dispatch.bound import add_heat_led_rule
from kelvolt.dispatch.day import add_heat_side
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.tables import series_of
from kelvolt.dispatch.problem import Problem
from kelvolt.dispatch.scenarios.cases import Scenario
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.heat.open_network import OpenNetwork
from kelvolt.heat.substation import has_return_law
from kelvolt.options import Options
from kelvolt.power import Bound, PowerModel, Relaxation
from kelvolt.power.model import TYPICAL_COST
from kelvolt.power.search import commit
from kelvolt.power.together import commit_together
from kelvolt.run import Run
from kelvolt.schema.sheet import listing

# The share of the time left that committing for one load may take.
_SHARE_FOR_ONE = 0.25
# Scenarios are all committed in one program, if it has no more rows than this.
_MOST_JOINT_ROWS = 12_000
# For 1 MW away from a wanted heat, in the LP's unit of cost. It must outweigh any unit's start.
_DEPARTURE_PRICE = 1e3 * TYPICAL_COST


def aggregated(case: Case, options: Options, run: Run) -> Relaxation:
    """The relaxation with the heat balances that every schedule obeys."""
    relaxation = Relaxation(case, options)
    network = OpenNetwork(case, options, relaxation.heat_range())
    add_heat_side(Problem(case, options, run, relaxation, network))
    return relaxation


def has_commitment_to_share(scenarios: list[Scenario]) -> bool:
    """Whether any unit is committable. It must then have the same outages in every scenario."""
    found = False
    for devices in zip(*(devices_of(scenario.case) for scenario in scenarios), strict=True):
        units = devices[0].units
        if "committable" not in units or not units["committable"].any():
            continue
        found = True
        able = np.array([one.most_power() + one.most_heat() > 0 for one in devices])
        differ = (able != able[0]).any((0, 2)) & (units["committable"][:, 0] > 0)
        if differ.any():
            problem = f"the outages of {listing(units.ids[differ])} differ between load scenarios"
            remedy = "They cannot share one commitment: choose the commitment per-scenario"
            raise InputError(Fault(problem, remedy, "load_scenarios.csv"))
    return found


class Committer:
    """Commits all the scenarios together if they fit in one program.

    Otherwise it commits for their mean load, and adds units for any scenario that this fails. Only
    if that does not serve are those scenarios and the mean committed together.

    ``alone`` holds, by number, what ``solve`` gave some scenarios with a commitment of their own.
    """

    def __init__(
        self,
        scenarios: list[Scenario],
        options: Options,
        run: Run,
        solve: Callable[[Case, Options, Run], Result],
    ) -> None:
        self._solve = solve
        self._scenarios, self._options, self._run = scenarios, options, run
        first = scenarios[0].case
        mean: Any = sum(s.probability * s.case.profiles[first.profile_names] for s in scenarios)
        self._mean = Scenario(
            "of mean load", 1.0, first.replace(profiles=first.profiles.assign(**mean))
        )
        self._piped, self._set_points = not first.pipes.empty, has_return_law(first)
        self._heat_led = self._piped and not self._set_points and options.operation == "heat-led"
        self.alone: dict[int, Result] = {}
        with run.phase("commitment"):
            self._whole = self._model(scenarios[0]).lp.rows * len(scenarios) <= _MOST_JOINT_ROWS
        self._on: Floats | None = None
        self._level: set[int] = set()  # the scenarios whose pipes may shift no heat
        # A commitment is likeliest to fail at the peaks and the troughs of load.
        load = np.array([s.case.series("buses", "load_mw").sum(0) for s in scenarios])
        heat = 1e-3 * np.array([s.case.series("heat_nodes", "load_mw").sum(0) for s in scenarios])
        extremes = [(load - heat).max(1).argmax(), (load - heat).min(1).argmin()]
        extremes += [(load + heat).max(1).argmax(), (load + heat).min(1).argmin()]
        self._watched = list(
            range(len(scenarios)) if self._whole else dict.fromkeys(map(int, extremes))
        )

    def include(self, failed: list[int]) -> bool:
        """Let the next choice serve these scenarios too. Says whether that asks anything new.

        Where a scenario fails a commitment that was made for it, the relaxation may have shifted
        more heat than the pipes can. It is then committed for the heat that it draws when it is
        dispatched alone, and failing that for level heat. Set-points go to level heat at once.
        """
        new = [number for number in failed if number not in self._watched]
        self._watched += new
        if not new and self._piped and not self._set_points:
            # Scenarios mostly fail for one cause, and each heat that is held narrows the choice.
            new = [number for number in failed if number not in self.alone][: len(self.alone) + 1]
            self.alone |= {number: self._dispatch(self._scenarios[number]) for number in new}
        if not new and self._piped and not self._heat_led:
            new = [number for number in failed if number not in self._level]
            self._level.update(new)
        return bool(new) and not self._run.stopped

    def _dispatch(self, scenario: Scenario) -> Result:
        try:
            return self._solve(scenario.case, self._options, self._run)
        except NoSolutionError as error:
            raise scenario.blame(error, scenario.case is not self._mean.case) from None

    def choose(self) -> tuple[Floats, Bound]:
        """The commitment, and what the choice shows of the expected cost."""
        watched = [self._scenarios[number] for number in self._watched]
        with self._run.phase("commitment"):
            if self._level or self.alone:
                return self._for_real_pipes(), Bound()
            if self._whole:
                return self._together(watched)
            on = self._commit(self._mean) if self._on is None else self._on
            failing: list[Scenario] = []
            while on is not None and (scenario := self._first_failing(watched, on)):
                on = None if scenario in failing else self._commit(scenario, at_least=on)
                failing.append(scenario)
            if on is None:
                rest = max(1 - sum(s.probability for s in watched), 0.0)
                on = self._together([*watched, self._mean._replace(probability=rest)])[0]
        self._on = on
        return on, Bound()

    def _relaxation(self, scenario: Scenario) -> Relaxation:
        try:
            return aggregated(scenario.case, self._options, self._run)
        except NoSolutionError as error:
            # The mean load is no day that can come, so nothing follows from its failure.
            raise scenario.blame(error, proven=scenario.case is not self._mean.case) from None

    def _model(self, scenario: Scenario) -> PowerModel:
        model = self._relaxation(scenario).restriction()
        if self._heat_led:
            self._add_level_heat(model)
        return model

    def _add_level_heat(self, model: PowerModel) -> Ints:
        return add_heat_led_rule(model, OpenNetwork(model.case, self._options, model.heat_range()))

    def _commit(self, scenario: Scenario, at_least: Floats | None = None) -> Floats | None:
        model = self._model(scenario)
        if at_least is not None:
            upper = model.choices.commitment.upper
            model.narrow(np.minimum(at_least, upper), upper)
        model, solution = commit(model, self._run.part(_SHARE_FOR_ONE), self._options.gap)
        return model.choices.commitment.nearest(solution.x) if solution.feasible else None

    def _first_failing(self, scenarios: list[Scenario], on: Floats) -> Scenario | None:
        costs = (self._model(s).restated().cost_with(on, self._run) for s in scenarios)
        return next((s for s, cost in zip(scenarios, costs, strict=True) if math.isinf(cost)), None)

    def _for_real_pipes(self) -> Floats:
        models: list[PowerModel] = []
        scenarios: list[Scenario] = []
        for number in self._watched:
            scenario = self._scenarios[number]
            drawn = number in self.alone and number not in self._level
            if drawn:
                models.append(model := self._relaxation(scenario).restriction())
                _price_departure(model, _add_heat_as_drawn(model, self.alone[number]))
            if self._heat_led or not drawn:  # a heat-led search begins under its rule
                models.append(model := self._model(scenario))
                if number in self._level:
                    _price_departure(model, self._add_level_heat(model))
            scenarios += [scenario] * (len(models) - len(scenarios))
        return self._for_all(models, scenarios)

    def _for_all(self, models: list[PowerModel], scenarios: list[Scenario]) -> Floats:
        weights = np.array([scenario.probability for scenario in scenarios])
        on = commit_together(models, weights, self._run)[0]
        if on is None:
            raise NoSolutionError("no one commitment was found; try commitment per-scenario")
        return on

    def _together(self, scenarios: list[Scenario]) -> tuple[Floats, Bound]:
        relaxations = [self._relaxation(scenario) for scenario in scenarios]
        for scenario, relaxation in zip(scenarios, relaxations, strict=True):
            if relaxation.solve(self._run)[0].impossible:
                self._dispatch(scenario)  # one that fails by itself has a better explanation
        if self._heat_led:  # not every schedule obeys that rule, so it gives no bound
            return self._for_all([self._model(s) for s in scenarios], scenarios), Bound()
        weights = np.array([scenario.probability for scenario in scenarios])
        on, bound = Relaxation.commit_together(relaxations, weights, self._run)
        if on is None and (self._run.stopped or self._run.interrupted):
            raise NoSolutionError("the run was stopped before the scenarios had a commitment")
        if on is None:
            reason = "no one commitment serves every load scenario; try commitment per-scenario"
            raise NoSolutionError(reason, bound.impossible and self._whole)
        return on, bound


def _price_departure(model: PowerModel, rows: Ints) -> None:
    model.lp.add_slack(rows, _DEPARTURE_PRICE * model.lp.cost_unit)


def _add_heat_as_drawn(model: PowerModel, result: Result) -> Ints:
    table, periods = result.tables["heat_sources"], model.case.periods
    heat, pump = (series_of(table, column, periods) for column in ("heat_mw", "pump_mw"))
    model.lp.set_bounds(model.pump, pump.clip(0), pump.clip(0))
    return model.lp.add_rows("heat as drawn", heat.shape, [(1, model.heat)], heat, heat).ravel()
