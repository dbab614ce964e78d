"""One pass of ADMM, with the directions of flow held. HiGHS runs the plants and the grid, the
compiled search runs the network, and the two must agree on each plant's heat in each period.

With f(h) the plants' cost of making heat h, and g(d) the network's of drawing d, each round takes

    d <- argmin g(d) + price . d + rho / 2 |d - h|^2
    h <- argmin f(h) - price . h + rho / 2 |d - h|^2
    price <- price + rho (d - h).

The primal residual is the ``disagreement``, the largest |d - h| against the mean load. To first
order the plants would make d at the cost f(h) + price . (d - h), which is the ``estimate``. As g
is not convex, a small dual residual proves nothing. The estimate's drift over some rounds stands in
for it, since that is what further rounds still gain, in money.

A pass first explores, with penalties that grow slowly. Once the residual is small it stops if the
estimate, drift included, is within the wanted gap of the bound, or if the drift is too small to
matter. It then settles, with penalties that grow fast, until the residual and the violations are so
small that the margin inside the limits covers them, and the last LP makes a schedule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.dispatch.methods.admm.grid_step import GridSide
from kelvolt.dispatch.methods.fixed_flow import (
    Candidate,
    best_temperatures,
    condenses_cheaply,
    hold_heat,
)
from kelvolt.dispatch.problem import Problem
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.replay import OperatingPoint
from kelvolt.heat.search.descent import MARGIN_K, NetworkSearch
from kelvolt.heat.search.flows import settle_flows
from kelvolt.options import Options
from kelvolt.power import PowerModel
from kelvolt.run import Run, usable_cores


@dataclass(frozen=True)
class Pace:
    exploring: int  # the most rounds
    settling: int
    growth: float  # of the penalties, in a round of exploring
    late_growth: float
    steps: int  # of L-BFGS in a round
    margin: float = MARGIN_K
    opening: int = 0  # for this many rounds, merging streams are kept mixed
    drift_rounds: int = 10  # fewer would mistake a pause for the end


BRIEF = Pace(exploring=4, settling=14, growth=1.1, late_growth=1.6, steps=30, margin=0.05)
PATIENT = Pace(exploring=90, settling=45, growth=1.035, late_growth=1.2, steps=40, opening=30)
# For large networks. It resumes from a brief pass, and takes under half the rounds.
SWIFT = Pace(exploring=45, settling=30, growth=1.07, late_growth=1.4, steps=40, drift_rounds=5)
STUBBORN = Pace(exploring=60, settling=90, growth=1.06, late_growth=1.12, steps=150, margin=0.02)

# Both are multiples of the typical price. Rho is per mean load, and a limit's weight is per K.
_RHO, _STIFFNESS = 2.0, 0.04
_CHECK_EVERY = 5  # rounds between looks at the risk cuts
_STIFFENING = 2.0  # in a round of settling, of a limit whose violation has stalled
_AGREED = 2e-3  # the residual below which the estimate is trusted
# Settling adds to the cost, so exploring aims at this share of the wanted gap.
_GAP_SHARE = 0.7
# A drift does not matter below the first share of the wanted gap, or the second of the gap left.
_IDLE_DRIFT = (0.1, 0.002)
# The residual that a margin of MARGIN_K covers: about MARGIN_K over a drop of 50 K.
_COVERED = 1e-4
_UNMET_SHARE = 0.2  # of the wanted gap: what the heat still in dispute may be worth at the end
_WORTH_SETTLING = 0.2  # the share of the wanted gap that a swift pass must stand to gain
_FAR = 10  # times the wanted gap: more than settling makes up
_FAIR_CHANCE = 4  # rounds of settling before a pass is given up as far behind its rival
_SETTLING_ROUNDS = 40  # the time of this many rounds is kept back from a time limit
# The preconditioner is renewed, which loses the L-BFGS memory, after so many rounds or such growth.
_RENEWAL_ROUNDS, _RENEWAL_GROWTH = 10, 3.0
# Where the last LP chooses the outlets anyway, it is left to repair a violation of so many margins.
# Elsewhere further rounds are quicker, and a pass that is within _NEARLY margins gets a few more.
_REPAIRABLE, _NEARLY, _EXTRA_ROUNDS = 2.0, 10.0, 10
_MOST_REPAIRED = 500  # plants times periods: with more, a brief pass is not worth a repair
_REPAIR_PRICE = 0.02  # of the typical price, for each MWh by which a repair moves an outlet


@dataclass(frozen=True)
class Ending:
    """Where a pass ended, for another to resume from."""

    operation: OperatingPoint
    price: Floats
    wanted: Floats


class Pass:
    """After ``run``, ``found`` says whether it ended within the limits.

    With ``may_wait``, a pass that ends far from the bound leaves ``finish`` to its caller, who may
    get a better schedule first. It is then ``waiting``.
    """

    def __init__(
        self, problem: Problem, pace: Pace, start: OperatingPoint | None, may_wait: bool = False
    ) -> None:
        self.problem, self.pace, self.may_wait = problem, pace, may_wait
        net, model, relaxed = problem.network, problem.model, problem.relaxed
        self.wanted = relaxed.x[model.heat[net.plants]]
        self.price = model.heat_prices(relaxed)[net.plants]
        self.pump_price = relaxed.reduced[model.pump[net.plants]] / problem.case.step_hours
        typical = self.typical_price = _typical_price(problem)
        load = net.by_system(net.loads, net.demand.mean(1))[net.system[net.sources]]
        self.load = np.maximum(load, 1e-6 * load.max(initial=0) + 1e-9)
        self.rho, self.growth = _RHO * typical / self.load, 1.0
        self.tolerance = 1e-9 * typical * net.demand.sum()
        self.opening = 0 if start else pace.opening
        with problem.run.phase("network"):
            threads = problem.options.threads or usable_cores()
            self.search = NetworkSearch(
                net, problem.box, _STIFFNESS * typical, start, pace.margin, threads
            )
        self.grid = GridSide(problem, typical)
        self.rounds, self.estimate, self.disagreement = 0, np.inf, np.inf
        self.found = self.waiting = False
        self.rival = np.inf  # the cost that it must beat to be worth finishing

    def ending(self) -> Ending:
        return Ending(self.search.operation(), self.price, self.wanted)

    def resume(self, ended: Ending) -> None:
        """The penalties start afresh: stiffer ones save a few rounds, but can stall the search."""
        self.price, self.wanted = ended.price, ended.wanted

    def run(self) -> None:
        if self._explore() and not (self.pace is SWIFT and self._gains_too_little()):
            self.search.open_inlets(0)
            self._settle()

    def _gains_too_little(self) -> bool:
        """Settling only adds to the estimate, so that is the best that this pass can give."""
        problem, best = self.problem, self.problem.best
        if best is None or self.disagreement > _AGREED:
            return False
        allowed = problem.options.gap * abs(best.cost)
        closes = self.estimate - problem.bound.cost <= allowed
        return not closes and best.cost - self.estimate < _WORTH_SETTLING * allowed

    def _explore(self) -> bool:
        problem, run = self.problem, self.problem.run
        began, history = run.seconds, []
        while self.rounds < self.pace.exploring:
            if self.opening and self.rounds <= self.opening:
                # Starting well mixed, as an interior-point method would, finds better optima.
                self.search.open_inlets(1 - self.rounds / self.opening)
            if not self._round(self.pace.growth):
                return False
            history.append(self.estimate)
            if run.remaining < _SETTLING_ROUNDS * (run.seconds - began) / self.rounds:
                break
            trusted = self.disagreement <= _AGREED and len(history) >= self.pace.drift_rounds
            if not trusted:
                continue
            allowed = problem.options.gap * abs(self.estimate)
            gap, drift = (
                self.estimate - problem.relaxed.bound,
                np.ptp(history[-self.pace.drift_rounds :]),
            )
            if gap + drift < _GAP_SHARE * allowed:
                break
            idle = drift < max(_IDLE_DRIFT[0] * allowed, _IDLE_DRIFT[1] * gap)
            if idle and self.rounds >= self.opening:
                break
        return True

    def _settle(self) -> None:
        patience, condenses = 1.0, condenses_cheaply(self.problem.network)
        most = self.pace.settling + _EXTRA_ROUNDS * (not condenses)
        for count in range(1, most + 1):
            if not self._round(self.pace.late_growth, _STIFFENING):
                return
            self.grid.model.separate_stores(self.grid.solution)
            residual = self.disagreement / (_COVERED * self.pace.margin / MARGIN_K)
            violation = self.search.worst_violation() if residual < _NEARLY else np.inf
            ready = residual < patience and violation <= _REPAIRABLE * condenses * patience
            waits = self.may_wait and self._far_above(self.problem.bound.cost)
            ready = ready and (condenses or waits or self._heat_is_close())
            last = count == most or (count >= self.pace.settling and violation > _NEARLY)
            if self.estimate >= self.rival:
                # Its schedule would not be kept, and the estimate is enough to rank it.
                self.found = ready
                hopeless = self.may_wait and count >= _FAIR_CHANCE and self._far_above(self.rival)
                if ready or hopeless or last:
                    return
            elif ready and waits:
                self.found = self.waiting = True
                return
            elif ready or last:
                self.found = self.finish(self.problem.run)
                if self.found:
                    return
                if last:
                    break
                patience /= 4
        self.problem.search_violations = self.search.violations() | {"heat": self.unmet}
        self.problem.search_needs = [self.search.kernel.quantity(k) for k in ("heat", "pump")]

    def _round(self, growth: float, stiffening: float = 1.0) -> bool:
        run, kernel, net = self.problem.run, self.search.kernel, self.problem.network
        with run.phase("network"):
            if (
                self.rounds % _RENEWAL_ROUNDS == 0
                or self.growth > _RENEWAL_GROWTH * self.preconditioned_at
            ):
                self.search.precondition(self.rho, self.growth)
                self.preconditioned_at: float = self.growth
            kernel.set_offer(self.wanted, self.price, self.pump_price, self.rho)
            kernel.descend(self.pace.steps, self.tolerance)
            kernel.update_multipliers(growth, stiffening)
            drawn = kernel.quantity("heat")
        with run.phase("grid"):
            if not self.grid.answer(drawn, kernel.quantity("pump"), self.price, self.rho):
                return False
            if self.rounds % _CHECK_EVERY == 0:
                self.grid.model.refine(self.grid.solution)
        self.wanted, self.pump_price = self.grid.heat, self.grid.pump_price
        self.unmet = drawn - self.wanted
        owed = net.case.step_hours * (self.price * self.unmet).sum()
        self.estimate = (
            self.grid.cost(self.price) + owed + shed_cost(net, kernel.quantity("demand"))
        )
        self.disagreement = (np.abs(self.unmet) / self.load[:, None]).max(initial=0)
        self.price = self.price + self.rho[:, None] * self.unmet
        self.rho, self.growth, self.rounds = (
            self.rho * growth,
            self.growth * growth,
            self.rounds + 1,
        )
        return not run.stopped

    def _heat_is_close(self) -> bool:
        """The last LP must make all the heat that is drawn, if need be in a dearer plant."""
        unmet = self.problem.case.step_hours * np.abs(self.unmet).sum()
        gap = max(self.problem.options.gap, Options.gap)
        return self.typical_price * unmet <= _UNMET_SHARE * gap * abs(self.estimate)

    def _far_above(self, cost: float) -> bool:
        return self.estimate - cost > _FAR * self.problem.options.gap * abs(self.estimate)

    def finish(self, run: Run) -> bool:
        """Make a schedule, within the time of ``run``. Says whether it passed the audit."""
        self.problem.network, self.waiting = self.search.network, False
        with self.problem.run.phase("finish"):
            operation = settle_flows(self.problem.network, self.search.operation())
            if operation is None:
                return False
            return finish(self.problem, self.grid.released(), operation, self.pace is BRIEF, run)


def finish(
    problem: Problem,
    model: PowerModel,
    operation: OperatingPoint,
    hurry: bool,
    run: Run | None = None,
) -> bool:
    """Make a schedule of an operation whose flows are exact. Says whether one passed the audit."""
    net, run = problem.network, run or problem.run
    repair = partial(best_temperatures, reluctance=_REPAIR_PRICE * _typical_price(problem))
    ways: list[Callable[..., Candidate | None]] = [hold_heat]
    if len(net.sources) * net.periods <= _MOST_REPAIRED or not hurry:
        ways.append(repair)
    if condenses_cheaply(net) and not hurry and problem.options.operation != "heat-led":
        ways.insert(0, best_temperatures)
    return any(problem.offer(way(model, net, operation, run)) for way in ways)


def shed_cost(network: HeatNetwork, demand: Floats) -> float:
    """The cost of serving only this much of the loads."""
    price = network.options.shed_heat_cost or 0.0
    return price * network.case.step_hours * float((network.demand - demand).sum())


def _typical_price(problem: Problem) -> float:
    """Money per MWh, from the case itself, so that the method does not depend on the currency."""
    case, net = problem.case, problem.network
    prices = np.abs(problem.model.heat_prices(problem.relaxed)[net.plants])
    energy = net.node_demand.sum() + np.abs(case.series("buses", "load_mw")).sum()
    mean_cost = abs(problem.relaxed.objective) / (energy * case.step_hours + 1e-12)
    return float(max(prices.mean() if prices.size else 0, 0.3 * mean_cost)) or 1.0
