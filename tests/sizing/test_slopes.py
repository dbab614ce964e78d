"""A grid's Lipschitz constants against brute force, on grids too large to list their pieces."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import kelvolt
from kelvolt.sizing.grid import shedding
from support.peers.extensive import Program, Sum, seeds
from support.sizing_studies import long_table

LINES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
LOADS, RATES, EFFICIENCY = np.array([0, 1.0, 2.0, 1.5]), [0.2, 1.0], 0.95


class Ring:
    """Four buses with wind farms and two units. All that may be built is a store at the last."""

    def __init__(self, seed, farms, periods, days, unit_mw, store_mw=0.0, ramp=np.inf):
        self.random = random = np.random.default_rng(seed)
        self.limits, self.reactance = random.uniform(1.5, 3, 5), random.uniform(0.05, 0.4, 5)
        self.bus, self.capacity = np.arange(farms) % 4, random.uniform(2, 8, farms) / farms
        self.unit_mw, self.store_mw, self.ramp = unit_mw, store_mw, ramp
        self.days = random.uniform(0.3, 1, (days, farms + 1, periods))  # the last row is the load

    def study(self, day, **keys):
        names = [f"w{k}" for k in range(len(self.bus))]
        series = dict(zip([*names, "load_pu"], self.days.swapaxes(0, 1), strict=True))
        ends, units = np.transpose(LINES), {"generator": ["clean", "dirty"]}
        lines = {"line": list("abcde"), "from_bus": ends[0], "to_bus": ends[1]}
        ramp = self.ramp if self.ramp < np.inf else None
        return kelvolt.Study(
            "grid",
            samples=long_table(**series).assign(day=day),
            base_mva=LOADS.sum(),
            buses={"bus": range(4), "load_mw": LOADS},
            lines=lines | {"reactance_pu": self.reactance, "limit_mw": self.limits},
            wind={"farm": names, "bus": self.bus, "capacity_mw": self.capacity, "profile": names},
            generators=units | {"bus": [0, 2], "p_max_mw": self.unit_mw, "ramp_mw_per_h": ramp},
            units=units | {"emissions_t_per_mwh": RATES},
            stores={"bus": [3], "max_power_mw": self.store_mw, "max_energy_mwh": 2},
            cost={"power_per_mw": 1e-3, "energy_per_mwh": 1e-3, "emissions_per_t": 1},
            **{"risk": {"shed_mwh": 1e3}, "radius": 0.05} | keys,
        )

    def loss(self, design, day, extreme):
        lp, loss, periods = Program(), Sum(), day.shape[1]
        power, energy = (design[key] * (1 + 1e-8) for key in ("power_mw", "energy_mwh"))
        level = [lp.new(0, energy) for _ in range(periods)]
        made = [[lp.new(0, self.unit_mw) for _ in RATES] for _ in range(periods)]
        for t in range(periods):
            charge, discharge = lp.new(0, power), lp.new(0, power)
            lp.equal_0(level[t - 1] + charge * EFFICIENCY - discharge * (1 / EFFICIENCY) - level[t])
            angle, load = [lp.new(-np.inf) for _ in LOADS], LOADS * day[-1, t]
            spare = [made[t][0], Sum(), made[t][1], discharge - charge]
            for (a, b), x, limit in zip(LINES, self.reactance, self.limits, strict=True):
                flow = (angle[a] - angle[b]) * (1 / x)
                lp.at_least_0(limit - flow, limit + flow)
                spare[a], spare[b] = spare[a] - flow, spare[b] + flow
            wind = np.bincount(self.bus, self.capacity * day[:-1, t], 4)
            shed = [lp.new(0, mw * extreme) for mw in load]
            lp.at_least_0(*(spare[b] + shed[b] + (wind[b] - load[b]) for b in range(4)))
            for now, before in zip(made[t], made[t - 1], strict=True):
                if t and self.ramp < np.inf:
                    lp.at_least_0(self.ramp - (now - before), self.ramp + (now - before))
            loss += sum(shed) if extreme else made[t][0] * RATES[0] + made[t][1] * RATES[1]
        return lp.minimize(loss)

    def strays(self, day, count):
        """Days near and far, with some outputs lost and some loads raised."""
        for _ in range(count):
            moved = self.random.random(day.shape) < self.random.choice([0.1, 0.3, 0.9])
            move = moved * self.random.choice([0.05, 0.5, 1], day.shape)
            yield np.r_[day[:-1] * (1 - move[:-1]), day[-1:] + move[-1:]]


@pytest.mark.parametrize("seed", seeds(3))
def test_shedding_against_every_set_of_lost_farms(seed, monkeypatch):
    ring = Ring(seed, farms=6, periods=1, days=1, unit_mw=0.8)
    ring.limits /= 4
    result, day = kelvolt.size(ring.study("extreme"), gap=1e-7), ring.days[0]
    own, steepest = ring.loss(result.design, day, True), 0.0
    for kept in list(itertools.product([0, 1], repeat=6))[:-1]:
        other = day * np.r_[kept, 1][:, None]
        steepest = max(
            steepest, (ring.loss(result.design, other, True) - own) / (day - other).sum()
        )
    usual = max(ring.capacity.max(), LOADS.sum())
    assert result.details["lipschitz"]["shed_mwh"] == pytest.approx(max(steepest, usual), rel=1e-4)
    monkeypatch.setattr(shedding, "_MOST_BRANCHES", 0)
    hurried = kelvolt.size(ring.study("extreme"), gap=1e-7)
    assert hurried.exactness == "conservative"
    assert steepest <= hurried.details["lipschitz"]["shed_mwh"] <= 6 * max(steepest, usual)


@pytest.mark.parametrize("seed", seeds(2))
def test_shedding_with_many_farms_and_a_store(seed):
    ring = Ring(seed, farms=12, periods=2, days=1, unit_mw=0.5, store_mw=1)
    ring.capacity, ring.limits = 3 * ring.capacity, ring.limits / 5
    result, day = kelvolt.size(ring.study("extreme")), ring.days[0]
    assert "proven from each sample to every output and load" in result.notes[0]
    own, constant = ring.loss(result.design, day, True), result.details["lipschitz"]["shed_mwh"]
    for other in ring.strays(day, 20):
        rise = ring.loss(result.design, other, True) - own
        assert rise <= constant * np.abs(other - day).sum() + 1e-6


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("coupling", [{}, {"ramp": 0.7}, {"store_mw": 1}])
def test_no_distribution_on_served_days_outgrows_the_bound_on_emissions(seed, coupling):
    ring = Ring(seed, farms=7, periods=3, days=3, unit_mw=3, **coupling)
    result = kelvolt.size(ring.study("normal"))
    assert result.exactness == "conservative"
    assert "the mean over every day that can be served." in result.notes[0]
    moves = []  # of one sample's mass: whose, how far, and for what rise
    for n, day in enumerate(ring.days):
        own = ring.loss(result.design, day, False)
        for other in ring.strays(day, 15):
            if (loss := ring.loss(result.design, other, False)) < np.inf:
                moves.append((n, np.abs(other - day).sum(), loss - own))
    whose, distance, rise = np.transpose(moves)
    worst = -linprog(-rise, [distance, *(whose == n for n in range(3))], [0.05, *[1 / 3] * 3]).fun
    assert 0 < worst <= 0.05 * result.details["lipschitz"]["emissions_t"]


def test_the_hull_is_proven_when_asked_for_and_is_no_proof_in_place_of_more():
    ring = Ring(0, farms=7, periods=3, days=3, unit_mw=3, store_mw=1)
    hull = kelvolt.size(ring.study("normal", normal_support="hull"), gap=1e-6)
    assert hull.exactness == "conservative"
    assert "over the convex hull of the samples." in hull.notes[0]
    # The cost is all but wholly that of the emissions, so this limit leaves no room for more.
    tight = kelvolt.size(ring.study("normal", risk={"shed_mwh": 0, "emissions_t": hull.cost}))
    assert tight.exactness == "approximate"
    assert "No design was found with a bound for every normal day" in " ".join(tight.notes)
    with pytest.raises(kelvolt.InputError, match="Choose served or hull"):
        ring.study("normal", normal_support="box")
