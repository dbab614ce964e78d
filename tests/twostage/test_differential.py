"""Random problems, stated in random units, against their extensive form in plain ones."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import kelvolt
from support.peers.extensive import Ball, Program, dot, seeds

METHODS = ["sp", "ro", "dro-samples", "dro-kl", "dro-hull", "dro-lipschitz", "dro-piecewise"]
BOX, PENALTY = (np.zeros(2), np.full(2, 4.0)), np.array([(0, 0), (1, 0), (3, -2)])


def draw(seed):
    """min cost y + direct x, with matrix y >= level + by_x x + (by_xi + x[0] by_both) xi.

    Whole numbers make ties. A capped stage has no solution for some decisions.
    """
    random = np.random.default_rng(seed)
    whole = random.random() < 0.5

    def numbers(low, high, *shape):
        drawn = random.uniform(low, high, shape)
        return drawn.round() if whole else drawn

    count = random.choice([1, 2, 3, 7])
    case = SimpleNamespace(price=numbers(0.6, 3, count), upper=numbers(3, 9, count), stages=[])
    case.integer = (np.arange(count) == 0) & (random.random() < 0.3)
    case.upper[case.integer] = 3
    case.total = random.choice([math.inf, 0.7 * case.upper.sum()])
    for place in range(random.choice([1, 1, 2])):
        method = random.choice(METHODS)
        measure = random.choice(["mean", "cvar", "shortfall", "var", *["unused"] * place])
        exact = measure == "var" and method in ("sp", "dro-kl") and not place
        many = count == 7 and method == "sp" and not exact and random.random() < 0.5
        samples = numbers(0, 4, 24 if many else random.integers(1, 6), 2)
        stage = SimpleNamespace(samples=samples, method=method, measure=measure, exact=exact)
        stage.matrix = numbers(0, 2, 3, 3) * (random.random((3, 3)) < 0.4) + np.eye(3)
        stage.by_x = -numbers(0, 2, 3, count) * (random.random((3, count)) < 0.7)
        stage.by_xi, stage.level = numbers(-1, 2, 3, 2), numbers(0, 4, 3)
        stage.by_both = -0.25 * numbers(0, 1, 3, 2) * (random.random() < 0.4)
        stage.cost, stage.floor = numbers(0.6, 4, 3), random.choice([0, 0, 1])
        stage.direct = 0.1 * numbers(-1, 1, count) * (random.random() < 0.3)
        boxed = method in ("dro-piecewise", "dro-lipschitz") and measure != "unused"
        stage.cap = math.inf if boxed or random.random() < 0.6 else 4.0
        stage.slope = random.choice([None, 6.0]) if method == "dro-lipschitz" else None
        stage.radius, stage.confidence = (
            random.choice([0.02, 0.3, 3]),
            random.choice([0, 0.5, 0.75]),
        )
        stage.limit = random.choice([math.inf, random.uniform(0, 25)])
        stage.weight = random.choice([0, 1.5] if stage.limit < math.inf else [0.3, 1.5])
        case.stages.append(stage)
    return case


def extensive(case, at=None, true_ball=False):
    """The least cost, over every integer choice and every set of samples that may be excused."""
    first = case.stages[0]
    kept_sets = [None]
    if first.exact:
        kept_sets = Ball(first.method, first.radius, first.samples).kept_sets(first.confidence)
    choices = range(4) if case.integer[0] and at is None else [None]
    pairs = itertools.product(choices, kept_sets)
    return min(one_program(case, at, true_ball, *pair) for pair in pairs)


def one_program(case, at, true_ball, choice, kept):
    lp = Program()
    x = [lp.new(0, top) for top in case.upper]
    if choice is not None:
        lp.equal_0(x[0] - choice)
    for part, value in zip(x, () if at is None else at, strict=False):
        lp.at_least_0(part - value + 1e-6, value + 1e-6 - part)
    if case.total < math.inf:
        lp.at_least_0(case.total - sum(x))
    cost = dot(case.price, x) + 1
    for s in case.stages:
        method = "sp" if s.measure == "unused" else s.method
        if method == "dro-lipschitz" and s.slope is None:
            method = "dro-piecewise" if true_ball else "sp"
        steepest = 3 if s.measure == "shortfall" else 1
        ball = Ball(method, s.radius, s.samples, [steepest * (s.slope or 0)], BOX)
        losses = []
        for xi in ball.points:
            y = [lp.new(s.floor, s.cap) for _ in s.cost]
            for k in range(3):
                need = dot(s.by_x[k], x) + x[0] * (s.by_both[k] @ xi) + s.level[k] + s.by_xi[k] @ xi
                lp.at_least_0(dot(s.matrix[k], y) - need)
            losses.append(dot(s.cost, y) + dot(s.direct, x))
        if s.measure == "unused":
            continue
        if s.exact:
            risk = lp.new(-math.inf)
            lp.at_least_0(*(risk - losses[n] for n in kept))
        elif s.measure == "shortfall":
            risk = lp.new(-math.inf)
            lp.at_least_0(2 - lp.worst_mean(lp.penalised(losses, risk, PENALTY), ball))
        elif s.measure == "mean":
            risk = lp.worst_mean(losses, ball)
        else:
            risk = lp.cvar(losses, ball, s.confidence)
        cost += risk * s.weight
        lp.at_least_0(s.limit - risk if s.limit < math.inf else 0)
    return lp.minimize(cost)


def stated(case, random, money):
    """The same problem in other units, with loose bounds and coefficients too small to matter."""

    def unit(*shape):
        return 10 ** (random.uniform(-6, 9, shape) * (random.random() < 0.6))

    def loose(upper, size):
        return np.where(np.isinf(upper), random.choice([math.inf, 1e9]), upper) * size

    def dusty(matrix):
        return matrix + (matrix == 0) * random.choice([0, 0, 1e-11, 1e-16])

    problem, x_unit = kelvolt.TwoStageProblem(), np.where(case.integer, 1, unit(len(case.price)))
    whole = int(case.integer[0])
    counted = problem.decide("counted", whole, upper=3, integer=True)
    rest = problem.decide("rest", len(x_unit) - whole, upper=(case.upper * x_unit)[whole:])
    one = np.eye(len(x_unit))
    x = (one[:, :whole] @ counted + one[:, whole:] @ rest) / x_unit
    problem.minimize(money * (case.price @ x + 1))
    if case.total < math.inf:
        problem.require((row := unit()) * x.sum() <= row * case.total)
    for s in case.stages:
        loss, y_unit, rows, xi_unit = unit(), unit(3), unit(3), unit()
        slope = s.slope and s.slope * loss / xi_unit
        stage = problem.stage(s.samples * xi_unit, lower=0, upper=4 * xi_unit, lipschitz=slope)
        cap = s.cap * y_unit if s.method == "dro-lipschitz" else loose(s.cap, y_unit)
        y = stage.decide("y", 3, lower=s.floor * y_unit, upper=cap) / y_unit
        xi = stage.uncertain / xi_unit
        need = s.level + dusty(s.by_x) @ x + s.by_xi @ xi + s.by_both @ (x[0] * xi)
        stage.require(rows * (dusty(s.matrix) @ y) >= rows * need)
        stage.minimize(loss * (s.cost @ y + s.direct @ x))
        if s.measure == "unused":
            continue
        ball = {"method": s.method, "radius": s.radius * (1 if s.method == "dro-kl" else xi_unit)}
        risk = {
            "mean": stage.mean(**ball),
            "cvar": stage.cvar(s.confidence, **ball),
            "var": stage.var(s.confidence, spread=400 * loss if s.exact else None, **ball),
            "shortfall": stage.shortfall(2 * loss, penalty=PENALTY * [1, loss], **ball),
        }[s.measure]
        problem.add_cost(risk, s.weight * money / loss)
        if s.limit < math.inf:
            problem.limit(risk, s.limit * loss)
    return problem, x_unit


def relaxed(case):
    """With no more than the problem's own statement surely demands."""
    stages = [SimpleNamespace(**vars(stage)) for stage in case.stages]
    for stage in stages:
        if stage.measure == "var" and stage.method != "ro" and not stage.exact:
            stage.measure = "unused"
        if stage.method in ("dro-lipschitz", "dro-hull"):
            stage.method = "sp"
    return SimpleNamespace(**vars(case) | {"stages": stages})


@pytest.mark.parametrize("seed", seeds(25))
def test_a_problem_in_any_units_has_the_answer_of_its_extensive_form(seed):
    case, random = draw(seed), np.random.default_rng([seed, 1])
    money = random.choice([1e-6, 1, 1e9, 10 ** random.uniform(-6, 9)])
    problem, x_unit = stated(case, random, money)
    least = extensive(case, true_ball=True)
    # A computed Lipschitz constant may be loose, so the cost is only known to be no lower.
    computed = any(s.method == "dro-lipschitz" and not s.slope for s in case.stages)
    try:
        result = problem.solve(algorithm=random.choice(["decomposition"] * 3 + ["single-lp"]))
    except kelvolt.NoSolutionError as error:
        assert computed or least == math.inf
        assert error.proven == (extensive(relaxed(case)) == math.inf) or case.stages[0].exact
        assert not error.proven or least == math.inf
        return
    cost, room = result.cost / money, 2e-6 * (1 + abs(least))
    assert result.status == "optimal"
    assert least - room <= cost <= (math.inf if computed else least + room)
    assert result.lower_bound <= result.cost
    x = np.r_[result.decisions["counted"], result.decisions["rest"]] / x_unit
    assert extensive(case, x, true_ball=True) <= cost + room
    if computed:
        plain = stated(
            case,
            SimpleNamespace(uniform=random.uniform, random=lambda: 1, choice=lambda of: of[0]),
            1,
        )
        assert cost == pytest.approx(plain[0].solve().cost, rel=1e-5, abs=room)
