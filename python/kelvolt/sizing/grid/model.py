"""The low-carbon grid as a two-stage problem: what may be built, and one day of running it."""

from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.sizing.grid.network import Network
from kelvolt.sizing.store import Store
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.risks.term import Term
from kelvolt.twostage.statement.expression import Expression
from kelvolt.twostage.statement.stage import Stage

SERVED, HULL = "every day that can be served", "the convex hull of the samples"
ROUNDING = 1e-7  # of a period's load, or of a loss


class Growth(NamedTuple):
    """The constant that a design needs, and where that is proven: nowhere, if ``support`` is "".

    It bounds the rise of each day's loss by distance, or with ``of_mean`` only that of the worst
    mean by this radius. A design that also serves some ``extra`` days, as ``Term`` takes them, is
    expected to need only the constant ``with_extra``.
    """

    constant: float
    support: str
    of_mean: bool = False
    extra: tuple[tuple[Floats, Floats], ...] = ()
    with_extra: float = 0.0


class Built(NamedTuple):
    """A design as numbers, in the order of the study's tables."""

    renewables: Floats
    power: Floats
    energy: Floats
    sites: Floats  # 1 where a site with a cost is used
    circuits: Floats
    kept: Floats


class GridModel:
    def __init__(self, network: Network, store: Store) -> None:
        self.problem = problem = TwoStageProblem()
        self.network, self.store = network, store
        plants, sites, units = network.renewables, network.stores, network.units
        self._renewables = problem.decide("renewables", len(plants), upper=plants["max_mw"])
        self._power = problem.decide("power", len(sites), upper=sites["max_power_mw"])
        self._energy = problem.decide("energy", len(sites), upper=sites["max_energy_mwh"])
        if not store.tie(problem, self._power, self._energy):
            # More energy than a whole day can charge is idle; this keeps it off unused sites.
            day = store.charging * store.hours * network.values.shape[2]
            problem.require(store.usable * self._energy <= day * self._power)

        self._paid = np.flatnonzero(sites["site_cost"] > 0)
        used = problem.decide("sites", len(self._paid), upper=1, integer=True)
        problem.require(
            self._power[self._paid] <= sites["max_power_mw"].to_numpy()[self._paid] * used
        )

        self._optional = np.flatnonzero(units["keep_cost"] > 0)
        kept = problem.decide("kept", len(self._optional), upper=1, integer=True)
        self._kept = 1 + np.eye(len(units))[:, self._optional] @ (kept - 1)

        # One step for each circuit that a line may get: 1 if it gets at least that many.
        most = network.circuits["max_new"].to_numpy(int)
        self._line = np.repeat(np.arange(len(most)), most)
        self._rank = np.arange(most.sum()) - (np.cumsum(most) - most)[self._line]
        required = self._rank < network.circuits["min_new"].to_numpy()[self._line]
        self._steps = problem.decide(
            "steps", len(self._line), lower=required, upper=1, integer=True
        )
        later = np.flatnonzero(self._rank > 0)
        problem.require(self._steps[later] <= self._steps[later - 1])

        self.investment = (
            plants["cost_per_mw"].to_numpy() @ self._renewables
            + store.prices[0] * self._power.sum()
            + store.prices[1] * self._energy.sum()
            + sites["site_cost"].to_numpy()[self._paid] @ used
            + units["keep_cost"].to_numpy()[self._optional] @ kept
            + network.circuits["cost"].to_numpy()[self._line] @ self._steps
        )
        problem.minimize(self.investment)

    def built(self, x: Floats) -> Built:
        named, network = dict(self.problem._first.named(x)), self.network
        sites, kept = np.zeros(len(network.stores)), np.ones(len(network.units))
        sites[self._paid], kept[self._optional] = named["sites"], named["kept"]
        circuits = np.bincount(self._line, named["steps"], len(network.circuits)).astype(float)
        return Built(named["renewables"], named["power"], named["energy"], sites, circuits, kept)

    def slow_units(self) -> Ints:
        """Those whose ramp can bind."""
        units = self.network.units
        span = units["p_max_mw"] - units["p_min_mw"]
        return np.flatnonzero(self.store.hours * units["ramp_mw_per_h"] < span)

    def day(self, samples: Floats, extreme: bool, shed_price: float | None = None) -> Stage:
        """An extreme day sheds the least energy. A normal one emits the least, and sheds none
        unless there is a ``shed_price``."""
        network, hours = self.network, self.store.hours
        units, periods = network.units, samples.shape[2]
        rates = units["emissions_t_per_mwh"].to_numpy()
        # Where no line is full, one MW is worth this much at most.
        worth = (
            1 if extreme else rates.max(initial=0) / (self.store.charging * self.store.discharging)
        )
        exposed = self._renewables @ network.output + (np.abs(network.load) + network.wind).sum(0)
        slopes = hours * worth * exposed[:-1]
        stage = self.problem.stage(samples, lipschitz=slopes)
        series = stage.uncertain

        made = stage.decide("made", (len(units), periods), lower=-np.inf)
        least, most, ramp = (
            units[name].to_numpy() for name in ("p_min_mw", "p_max_mw", "ramp_mw_per_h")
        )
        stage.require(made >= (least * self._kept)[:, None], made <= (most * self._kept)[:, None])
        slow = self.slow_units()
        change, allowed = made[slow, 1:] - made[slow, :-1], hours * ramp[slow, None]
        stage.require(change <= allowed, change >= -allowed)

        shape, sizes = (len(network.stores), periods), (self._power[:, None], self._energy[:, None])
        charge, discharge = self.store.add_to(stage, shape, *sizes)
        supply = (
            network.at(units) @ made
            + network.at(network.renewables)
            @ (self._renewables[:, None] * (network.output @ series))
            + network.at(network.stores) @ (discharge - charge)
            + (network.wind - network.load) @ series
        )
        loss = (rates @ made).sum()
        if extreme or shed_price:
            loaded = np.flatnonzero(network.load.sum(1) > 0)
            shed = stage.decide("shed", (len(loaded), periods))
            stage.require(shed <= network.load[loaded] @ series)
            supply = supply + np.eye(len(network.load))[:, loaded] @ shed
            loss = shed.sum() if extreme else loss + shed_price * shed.sum()
        stage.require(supply >= self._exports(stage, periods))  # any bus may dump power
        stage.minimize(hours * loss)
        return stage

    def _exports(self, stage: Stage, periods: int) -> Expression:
        """DC flows: ``flow`` in a line's present circuit, and ``added`` in its new ones."""
        network = self.network
        flow, lines = circuit_flows(stage, network, periods), network.expandable
        # With n new circuits, added = n * flow. For each j, |added - j * flow| <= |n - j| * limit:
        # together these are the convex hull over n, and need no big M.
        added = stage.decide("added", (len(lines), periods), lower=-np.inf)
        line, j = np.r_[self._line, np.arange(len(lines))], np.r_[self._rank + 1, 0 * lines]
        signs = (line[:, None] == self._line) * np.where(self._rank < j[:, None], -1, 1)
        room = ((j + signs @ self._steps) * network.limit[lines[line]])[:, None]
        apart = added[line] - j[:, None] * flow[lines[line]]
        stage.require(apart <= room, apart >= -room)
        return network.leaving @ flow + network.leaving[:, lines] @ added


def circuit_flows(stage: Stage, network: Network, periods: int) -> Expression:
    """The flow in each one of a line's circuits. Round each loop, the angles add up to 0."""
    limit = network.limit[:, None]
    flow = stage.decide("flow", (len(limit), periods), lower=-limit, upper=limit)
    stage.require(network.loops @ flow == network.loop_sides[:, None])
    return flow


def by_period(values: Floats) -> Floats:
    """From (day, component, period) to (period of any day, component)."""
    return np.moveaxis(values, 1, 2).reshape(len(values) * values.shape[2], values.shape[1])


def operations(term: Term, x: Floats) -> dict[str, Floats]:
    """How a design runs on each sample of a risk: by name, shaped (day, component, period)."""
    term.oracle.at(x)
    stacked = np.array([answer.operation for answer in term.oracle.answers])
    return dict(term.risk.stage._own.named(stacked))
