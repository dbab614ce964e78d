"""The store of every study: as an LP, and in closed form."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.devices.parts.storage import level_terms
from kelvolt.sizing.result import Item
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.statement.expression import Expression
from kelvolt.twostage.statement.stage import ClosedForm, Stage


class Store:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self.hours: float = settings["step_hours"]
        self.charging: float = settings["storage.charge_efficiency"]
        self.discharging: float = settings["storage.discharge_efficiency"]
        self.usable: float = settings["storage.soc_max"] - settings["storage.soc_min"]
        self.kernel = _core.Store(self.charging, self.discharging, self.usable, self.hours)
        self.prices = np.array([settings["cost.power_per_mw"], settings["cost.energy_per_mwh"]])

    def decide_sizes(
        self, problem: TwoStageProblem, low: float, high: float, price: float, fixed: float = 0.0
    ) -> Expression:
        """Add the rating of a plant or line, within bounds, then the store's power and energy."""
        limits = [high, self._settings["limits.power_mw"], self._settings["limits.energy_mwh"]]
        sizes = problem.decide("sizes", 3, lower=[low, 0, 0], upper=limits)
        cost = np.array([price, *self.prices]) @ sizes
        problem.minimize(cost + fixed if fixed else cost)
        if not np.isnan(self._settings["storage.hours"]):
            self.tie(problem, sizes[1], sizes[2])
        return sizes

    def tie(self, problem: TwoStageProblem, power: Expression, energy: Expression) -> bool:
        """Hold the ratio of energy to power if the study fixes it, and say whether it does."""
        if fixed := not np.isnan(hours := self._settings["storage.hours"]):
            problem.require(energy == hours * power)
        return fixed

    def add_to(
        self, stage: Stage, shape: tuple[int, ...], power: Expression, energy: Expression
    ) -> tuple[Expression, Expression]:
        """Add cyclic operation, with periods on the last axis, and return charge and discharge."""
        charge, discharge, level = (
            stage.decide(n, shape) for n in ("charge", "discharge", "level")
        )
        kept, gained, drawn = level_terms(self.hours, self.charging, self.discharging, loss=0.0)
        stage.require(level == kept * level.roll(1) + gained * charge + drawn * discharge)
        stage.require(level <= self.usable * energy)
        stage.require(charge <= power, discharge <= power)
        return charge, discharge

    def closed_form(self, tangents: Callable[[Floats], Floats], power: float) -> ClosedForm:
        """For the three sizes, when ``power`` is typical of the site."""
        energy = power * self.hours
        return ClosedForm(tangents, np.array([power, power, energy]), energy)

    def items(self, power: float, energy: float, place: str = "") -> list[Item]:
        return [
            Item("store power", place, power, "MW", power * self.prices[0]),
            Item("store energy", place, energy, "MWh", energy * self.prices[1]),
        ]
