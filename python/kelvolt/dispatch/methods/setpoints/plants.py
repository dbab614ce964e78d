"""The cheapest way for the units and the grid to give what the water draws."""

from dataclasses import dataclass

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.devices.heat_pump import Carnot, HeatPump
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.heat.setpoints.response import Reading
from kelvolt.lp import Solution, Term
from kelvolt.power import PowerModel
from kelvolt.run import Run

_MOST_CUT_ROUNDS = 20
# A MWh that the grid does not give the pumps counts as so many of heat off plan. Power can be far
# dearer than heat, and this slack is only for a commitment that leaves the pumps without any.
PUMP_WEIGHT = 50.0


@dataclass(frozen=True)
class Costing:
    """``off_plan`` is the MWh by which the units miss the heat drawn. ``cost`` leaves that out."""

    cost: float
    off_plan: float
    solution: Solution


class Plants:
    """A model whose heat is given, and may be missed at ``price`` for each MWh."""

    def __init__(self, model: PowerModel, network: SetPointNetwork) -> None:
        self.model, self._network, lp = model, network, model.lp
        pump = model.pump[network.sources[network.pumped]]
        lp.set_bounds(pump, 0, np.inf)
        self._weight = np.r_[np.ones(len(network.plants)), np.full(len(pump), PUMP_WEIGHT)][:, None]
        given = np.r_[model.heat[network.sources], pump]
        self._rows = lp.add_rows("network heat", given.shape, [(self._weight, given)], 0, 0)
        self._slack = lp.add_slack(self._rows.ravel(), 0)
        self.carnot = CarnotRows(model, network)
        self._price = 0.0

    def set_price(self, price: float) -> None:
        self._price = price
        self.model.lp.set_costs(self._slack, price * self._network.case.step_hours)

    def cost(
        self, reading: Reading, choices: Floats, run: Run, exact: bool = False
    ) -> Costing | None:
        model, lp = self.model, self.model.lp
        drawn = self._weight * np.r_[reading.heat, reading.pump[self._network.pumped]]
        lp.set_row_bounds(self._rows, drawn, drawn)
        self.carnot.hold(reading.points.outlet)
        solution = solve_with(model, choices, run, exact)
        if not solution.optimal:
            return None
        off_plan = self._network.case.step_hours * float(solution.x[self._slack].sum())
        return Costing(solution.objective - self._price * off_plan, off_plan, solution)

    def settle(self, reading: Reading, choices: Floats, run: Run) -> Solution | None:
        """An exact solution, whose prices owe nothing to the price of missing the heat."""
        costing, lp = self.cost(reading, choices, run, exact=True), self.model.lp
        if costing is None or not costing.off_plan:
            return costing.solution if costing else None
        missed = costing.solution.x[self._slack]
        lp.set_bounds(self._slack, missed, missed)
        lp.set_costs(self._slack, 0)
        solution = self.model.solve(run)
        lp.set_bounds(self._slack, 0, np.inf)
        self.set_price(self._price)
        return solution if solution.optimal else costing.solution


def carnot_pumps(model: PowerModel, network: SetPointNetwork) -> tuple[Carnot, Ints]:
    """Those whose COP follows the supply temperature, and each one's place among the plants."""
    built = zip(model.devices, model.columns, strict=True)
    pumps: Carnot = next(c.carnot for device, c in built if isinstance(device, HeatPump))
    return pumps, np.argmax(pumps.source[:, None] == network.sources, axis=1)


class CarnotRows:
    """Holds each heat pump whose COP follows the supply temperature to its COP at some outlets."""

    def __init__(self, model: PowerModel, network: SetPointNetwork) -> None:
        self._lp = model.lp
        self.pumps, self.plant = carnot_pumps(model, network)
        self._rows: Ints | None = None

    def hold(self, outlet: Floats) -> None:
        pumps = self.pumps
        if not len(pumps.source):
            return
        terms: list[Term] = [
            (1.0, pumps.heat),
            (-pumps.cop(outlet[self.plant, : pumps.heat.shape[1]]), pumps.power),
        ]
        rows = self._lp.add_rows("heat pump COP", pumps.heat.shape, terms, 0, 0).ravel()
        if self._rows is not None:
            self._lp.replace_rows(self._rows, rows)
        self._rows = rows


def solve_with(model: PowerModel, commitment: Floats, run: Run, exact: bool) -> Solution:
    """Solve with a commitment, and with no store charging and discharging at once."""
    model.choices.commitment.fix(model.lp, commitment)
    model.choices.others.free(model.lp)
    while True:
        solution = model.solve(run) if exact else _solve_roughly(model, run)
        if not (solution.optimal and model.separate_stores(solution)):
            return solution


def _solve_roughly(model: PowerModel, run: Run) -> Solution:
    """Without seeking worse distributions of the wind, which hardly depend on the heat."""
    solution = model.solve_once(run)
    for _ in range(_MOST_CUT_ROUNDS):
        if not (solution.optimal and model.refine(solution)):
            break
        solution = model.solve_once(run)
    return solution
