"""Random studies, in random units of money, power and emissions, against their extensive form."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import kelvolt
from support.peers.extensive import Ball, Program, Sum, dot, seeds
from support.sizing_studies import long_table

METHODS = ["sp", "ro", "dro-samples", "dro-kl", "dro-hull", "dro-lipschitz"]
INTO, OUT_OF, USABLE = 0.9, 0.8, 0.75
AT_ZERO = [1554, 1848, 1894]  # seeds whose least cost or least emissions are 0
LINES = [(0, 1), (1, 2), (0, 2)]


def draw(seed):
    random = np.random.default_rng(seed)
    kind = random.choice(["microgrid", "plant", "grid"])
    count, periods = random.integers(2, 6), random.integers(1, 5 if kind != "grid" else 4)
    digits = random.choice([0, 1, 6])  # coarse series tie
    case = SimpleNamespace(kind=kind, hours=random.choice([0.5, 1, 3]), random=random)
    case.sun = random.uniform(0, 4, (count, periods)).round(digits) / 4
    case.load = random.uniform(1, 4, (random.choice([1, count]), periods)).round(digits)
    case.load = np.broadcast_to(case.load, case.sun.shape)
    case.prices, case.ratio = random.uniform(0.1, 2, 3), random.choice([None, None, 2.0])
    case.most_power = random.choice([None, None, 1.5])
    case.method, case.radius = random.choice(METHODS), random.choice([0.01, 0.1, 0.5])
    case.allowed = case.hours * periods * random.choice([0, 0.2, 0.8])
    case.confidence = random.choice([None, None, 0.55]) if kind == "microgrid" else 0.6
    case.burns, case.offers = random.random() < 0.5, random.random() < 0.4
    if kind == "plant" and not case.burns and case.method == "dro-hull":
        case.burns = True
    if kind != "grid" and periods == 1 and random.random() < 0.6:
        case.method, case.burns = "dro-piecewise", True
    case.extreme = np.arange(count) < random.integers(0, count)
    case.limits, case.reactance = random.uniform(0.7, 3, 3), random.uniform(0.05, 0.3, 3)
    case.shares, case.ramp = np.array([0, 0.3, 0.7]), random.choice([math.inf, 0.4])
    case.site_cost, case.keep_cost = random.choice([0, 0.5]), random.choice([0, 1.0])
    case.emissions = random.choice([math.inf, 0.8 * case.hours * periods])
    case.tax = random.choice([0, 0.7])
    case.budget = random.uniform(1, 12) if kind == "grid" and random.random() < 0.3 else None
    return case


def store(lp, case, power, energy, periods):
    charge, discharge, level = ([lp.new() for _ in range(periods)] for _ in range(3))
    for t in range(periods):
        gain = (charge[t] * INTO - discharge[t] * (1 / OUT_OF)) * case.hours
        lp.equal_0(level[t - 1] + gain - level[t])
        lp.at_least_0(power - charge[t], power - discharge[t], energy * USABLE - level[t])
    return charge, discharge


def sizes(case, lp, most=None):
    power, energy = lp.new(0, case.most_power or most or math.inf), lp.new()
    if case.ratio:
        lp.equal_0(energy - power * case.ratio)
    return power, energy, dot(case.prices[1:], [power, energy])


def microgrid(case, kept=None):
    lp, periods = Program(), case.sun.shape[1]
    generation, (power, energy, cost) = lp.new(), sizes(case, lp)
    box = (np.zeros(2 * periods), np.repeat([1, case.load.max()], periods))
    slopes = [case.hours, generation * case.hours]
    ball = Ball(case.method, case.radius, np.hstack([case.sun, case.load]), slopes, box)
    if case.confidence and case.method in ("sp", "dro-kl") and kept is None:
        return min(microgrid(case, kept) for kept in ball.kept_sets(case.confidence))
    losses = []
    for sun, load in ball.points.reshape(-1, 2, periods):
        charge, discharge = store(lp, case, power, energy, periods)
        shed = [lp.new() for _ in sun]
        for t in range(periods):
            lp.at_least_0(generation * sun[t] + discharge[t] - charge[t] + shed[t] - load[t])
        losses.append(sum(shed) * case.hours)
    if kept is not None:
        lp.at_least_0(*(case.allowed - losses[n] for n in kept))
    elif case.confidence:
        lp.at_least_0(case.allowed - lp.cvar(losses, ball, case.confidence))
    else:
        lp.at_least_0(case.allowed * (case.method != "ro") - lp.worst_mean(losses, ball))
    return lp.minimize(cost + generation * case.prices[0])


def plant(case, rating=None):
    """Of 4 MW. A store that cannot burn energy makes an LP only at a given rating."""
    lp, periods = Program(), case.sun.shape[1]
    line = lp.new(0, 4) if rating is None else lp.new(rating, rating)
    power, energy, cost = sizes(case, lp)
    box = (np.zeros(periods), np.full(periods, 4.0))
    ball, losses = Ball(case.method, case.radius, 4 * case.sun, [0.85 * case.hours], box), []
    for output in ball.points:
        charge, discharge = store(lp, case, power, energy, periods)
        spilt = [lp.new() for _ in output]
        for t, mw in enumerate(output):
            sent = mw - spilt[t] - charge[t]
            lp.at_least_0(sent, line - sent - discharge[t], power - charge[t] - discharge[t])
            if not case.burns:
                lp.at_least_0(max(mw - rating, 0) - charge[t], max(rating - mw, 0) - discharge[t])
        losses.append((sum(spilt) - 0.15 * output.sum()) * case.hours)
    lp.at_least_0(lp.cvar(losses, ball, case.confidence) * -1)
    return lp.minimize(cost + line * case.prices[0])


def grid_day(lp, case, built, sun, load, extreme):
    """Sun and a clean unit at bus 0, a dirty unit and a store at bus 1, and loads at 1 and 2."""
    generation, power, energy, new, kept = built
    charge, discharge = store(lp, case, power, energy, len(sun))
    clean, dirty = [lp.new(0, 1.5) for _ in sun], [lp.new(0.2 * kept, 3 * kept) for _ in sun]
    loss = Sum()
    for t in range(len(sun)):
        angle = [lp.new(-math.inf) for _ in range(3)]
        spare = [generation * sun[t] + clean[t], dirty[t] + discharge[t] - charge[t], Sum()]
        for k, (a, b) in enumerate(LINES):
            flow = (angle[a] - angle[b]) * (1 / case.reactance[k])
            lp.at_least_0(case.limits[k] - flow, case.limits[k] + flow)
            circuits = 1 + new * (k == 2)
            spare[a], spare[b] = spare[a] - flow * circuits, spare[b] + flow * circuits
        shed = [lp.new(0, share * load[t] * extreme) for share in case.shares]
        lp.at_least_0(*(spare[b] + shed[b] - case.shares[b] * load[t] for b in range(3)))
        if t and case.ramp < math.inf:
            step, most = dirty[t] - dirty[t - 1], case.ramp * case.hours
            lp.at_least_0(most - step, most + step)
        loss += (sum(shed) if extreme else clean[t] * 0.3 + dirty[t]) * case.hours
    return loss


def grid(case, method, emissions_only=False):
    """The least cost, or for a budget the least emissions, over every discrete choice."""
    least = math.inf
    for new, site, kept in itertools.product(
        range(3), *({1, not c} for c in (case.site_cost, case.keep_cost))
    ):
        lp = Program()
        generation, (power, energy, cost) = lp.new(0, 30), sizes(case, lp, 5)
        lp.at_least_0(5 * site - power)
        cost += (
            generation * case.prices[0] + 0.8 * new + site * case.site_cost + kept * case.keep_cost
        )
        built, risks = (generation, power, energy, new, kept), {}
        for extreme in set(case.extreme):
            sun, load = case.sun[case.extreme == extreme], case.load[case.extreme == extreme]
            losses = [
                grid_day(lp, case, built, *day, extreme) for day in zip(sun, load, strict=True)
            ]
            risks[extreme] = lp.worst_mean(
                losses, Ball(method, case.radius, np.hstack([sun, load]))
            )
        lp.at_least_0(case.allowed - risks.get(True, 0))
        if case.budget:
            lp.at_least_0(case.budget - cost)
        if case.emissions < math.inf and not emissions_only:
            lp.at_least_0(case.emissions - risks[False])
        least = min(
            least, lp.minimize(risks[False] if emissions_only else cost + risks[False] * case.tax)
        )
    return least


def stated(case, money, mw, tonne):
    """A microgrid's radius adds MW to outputs per unit, so its unit of power is not free."""
    per_mw = case.prices * money / mw
    keys = {
        "method": case.method,
        "radius": case.radius,
        "step_hours": case.hours,
        "storage": {"charge_efficiency": INTO, "discharge_efficiency": OUT_OF, "soc_max": USABLE},
        "storage.hours": case.ratio,
        "cost": {"power_per_mw": per_mw[1], "energy_per_mwh": per_mw[2]},
    }
    if case.kind != "grid":
        keys["limits.power_mw"] = case.most_power and case.most_power * mw
        keys["risk.confidence"] = case.confidence
    if case.kind != "plant":
        keys["risk.shed_mwh"] = case.allowed * mw
    if case.kind == "microgrid":
        keys["samples"] = long_table(renewable_pu=case.sun, load_mw=case.load * mw)
        keys["cost.generation_per_mw"] = per_mw[0]
    elif case.kind == "plant":
        keys |= {"samples": long_table(renewable_pu=case.sun), "capacity_mw": 4 * mw}
        keys |= {"cost.line_per_mw": per_mw[0], "risk.curtailed_share": 0.15}
        keys["radius"] = case.radius * (1 if case.method == "dro-kl" else mw)
        keys["storage.simultaneous"] = case.burns
        if case.offers:
            ratings = np.array([1, 2, 3.5]) * mw
            keys["line_candidates"] = {
                "line": list("abc"),
                "capacity_mw": ratings,
                "cost": ratings * per_mw[0],
            }
    else:
        days = np.repeat(np.where(case.extreme, "extreme", "normal"), case.sun.shape[1])
        keys |= {
            "samples": long_table(sun=case.sun, load_pu=case.load).assign(day=days),
            "base_mva": mw,
            "risk.emissions_t": case.emissions * tonne if case.emissions < math.inf else None,
            "cost.emissions_per_t": case.tax * money / tonne,
            "limits.budget": case.budget and case.budget * money,
            "buses": {"bus": list("ABC"), "load_mw": case.shares * mw},
            "lines": {
                "line": ["AB", "BC", "AC"],
                "from_bus": list("ABA"),
                "to_bus": list("BCC"),
                "reactance_pu": case.reactance,
                "limit_mw": case.limits * mw,
            },
            "generators": {
                "generator": ["clean", "dirty"],
                "bus": list("AB"),
                "p_min_mw": [0, 0.2 * mw],
                "p_max_mw": [1.5 * mw, 3 * mw],
                "ramp_mw_per_h": [None, case.ramp * mw if case.ramp < math.inf else None],
            },
            "units": {
                "generator": ["clean", "dirty"],
                "emissions_t_per_mwh": np.array([0.3, 1]) * tonne / mw,
                "keep_cost": [0, case.keep_cost * money],
            },
            "renewables": {
                "renewable": ["sun"],
                "bus": "A",
                "profile": "sun",
                "cost_per_mw": per_mw[0],
                "max_mw": 30 * mw,
            },
            "stores": {
                "bus": ["B"],
                "max_power_mw": (case.most_power or 5) * mw,
                "site_cost": case.site_cost * money,
            },
            "circuits": {"line": ["AC"], "max_new": 2, "cost": 0.8 * money},
        }
    return kelvolt.Study(case.kind, **{key: v for key, v in keys.items() if v is not None})


def least_cost(case):
    """For a plant with a real store and any rating, the least of a few: at least the best."""
    if case.kind == "microgrid":
        return microgrid(case)
    if case.kind == "grid":
        return grid(case, case.method.replace("dro-lipschitz", "sp"), bool(case.budget))
    ratings = [1, 2, 3.5] if case.offers else [None] if case.burns else np.linspace(0, 4, 9)
    return min(plant(case, rating) for rating in ratings)


def assert_the_constants_hold(case, result, mw, tonne):
    """No day, however far from the samples, has a loss that outgrows its Lipschitz constant."""
    design, items = result.design, result.tables["design"]["item"].tolist()
    sizes = [design[key] / mw * (1 + 1e-8) for key in ("generation_mw", "power_mw", "energy_mwh")]
    built = (*sizes, design["new_circuits"], "unit retired" not in items)

    def loss(sun, load, extreme):
        lp = Program()
        return lp.minimize(grid_day(lp, case, built, sun, load, extreme))

    for sun, load, extreme in zip(case.sun, case.load, case.extreme, strict=True):
        constant = result.details["lipschitz"]["shed_mwh" if extreme else "emissions_t"]
        own = loss(sun, load, extreme)
        of_mean = not extreme and "rise of the mean" in " ".join(result.notes)
        for _ in range(5):
            moves = case.random.random((2, len(sun))) * (case.random.random((2, len(sun))) < 0.5)
            day = np.array([sun * (1 - np.minimum(2 * moves[0], 1)), load + 2 * moves[1]])
            rise, apart = loss(*day, extreme) - own, np.abs(day - [sun, load]).sum()
            if of_mean:  # the radius may move this sample's whole mass, however short the way
                apart = max(apart, case.radius * (~case.extreme).sum())
            assert rise <= constant / (mw if extreme else tonne) * apart + 1e-5 or (
                rise == math.inf and not extreme
            )


@pytest.mark.filterwarnings("ignore:.*is unusual")
@pytest.mark.parametrize("seed", sorted({*seeds(25), *AT_ZERO}))
def test_a_study_in_any_units_has_the_answer_of_its_extensive_form(seed):
    case = draw(seed)
    money, tonne = (case.random.choice([1e-6, 1, 1e9]) for _ in range(2))
    by_distance = case.kind == "microgrid" and case.method not in ("sp", "ro", "dro-kl")
    mw = 1 if by_distance else case.random.choice([1e-5, 1, 1e5])
    slow = case.random.random() < 0.2 and (case.kind != "plant" or case.burns)
    study, least = stated(case, money, mw, tonne), least_cost(case)
    raised = case.kind == "grid" and case.method == "dro-lipschitz"  # the reference is sp
    try:
        result = kelvolt.size(study, gap=1e-7, algorithm="single-lp" if slow else "decomposition")
    except kelvolt.NoSolutionError as error:
        assert "audit" not in error.reason
        assert least == math.inf or (raised and not error.proven)
        by_cvar = (
            case.kind == "microgrid"
            and case.confidence
            and case.method not in ("sp", "ro", "dro-kl")
        )
        if case.method in ("dro-lipschitz", "dro-hull") or by_cvar:
            case.method = "sp"
        assert error.proven == (least_cost(case) == math.inf)
        return
    found, bound, room = result.cost / money, result.lower_bound / money, 3e-6 * (1 + least)
    assert result.status == "optimal"
    if case.budget:
        assert sum(result.tables["design"]["cost"]) / money <= case.budget * (1 + 1e-6)
        found, bound = (result.details[key] / tonne for key in ("emissions_t", "emissions_bound_t"))
    if raised:
        assert found >= least - room
        if result.exactness == "conservative":
            assert_the_constants_hold(case, result, mw, tonne)
        return
    assert bound <= found + 1e-9 <= least + room
    if case.kind == "plant" and not (case.burns or case.offers):
        least = plant(case, result.design["line_mw"] / mw * (1 + 1e-9))
    assert found == pytest.approx(least, abs=3e-6 * (1 + least))
