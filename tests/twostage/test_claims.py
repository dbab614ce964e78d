"""Bounds and verdicts on small problems whose answers are known in closed form."""

import numpy as np
import pytest

import kelvolt
from kelvolt.errors import InternalError
from kelvolt.risk import reweighting
from kelvolt.twostage.risks.sampled import SampledTerm


def reserve(needs, money=1.0, loss=1.0, least=0.0, **box):
    """Hold a reserve; what it leaves of a need is lost."""
    problem = kelvolt.TwoStageProblem()
    held = problem.decide("held", upper=50)
    problem.minimize(money * held)
    stage = problem.stage(needs, **box)
    short = stage.decide("short", lower=least)
    stage.require(held + short >= stage.uncertain)
    stage.minimize(loss * short)
    return problem, stage, held


@pytest.mark.parametrize("algorithm", ["decomposition", "single-lp"])
@pytest.mark.parametrize("least", [0, 2])
def test_tied_losses_keep_their_weights(least, algorithm):
    """The radius moves 0.5 / 20 of weight onto the one need: 0.225 (20 - x) + 0.775 least = 3."""
    problem, stage, _ = reserve([20.0, 0, 0, 0, 0], least=least)
    problem.limit(stage.mean(method="dro-samples", radius=0.5), 3)
    assert problem.solve(algorithm=algorithm).cost == pytest.approx(
        20 - (3 - 0.775 * least) / 0.225
    )


@pytest.mark.parametrize("spread", [0, 1e-16, 1e-13])
def test_nearly_tied_losses_move_no_more_weight_than_the_radius_pays_for(spread):
    weights = reweighting.wasserstein_on_samples(np.arange(4.0)[:, None], 0.01)
    assert np.abs(weights(1 + spread * np.arange(4)) - 0.25).sum() <= 0.02 + 1e-12


@pytest.mark.parametrize("loss", [1e-6, 1e9])
@pytest.mark.parametrize("money", [1e-6, 1e9])
def test_units_change_neither_the_design_nor_the_constant_nor_the_front(money, loss):
    problem, stage, _ = reserve([2.0, 4, 9], money, loss, lower=0, upper=10)
    risk = stage.mean(radius=0.25)
    problem.limit(risk, 1.25 * loss)
    result = problem.solve()
    assert (result.cost / money, result.lower_bound / money) == pytest.approx((6, 6))
    assert stage.lipschitz(result.decisions) / loss == pytest.approx(1)
    assert problem.front(risk).decisions["held"] == pytest.approx([9, 4, 2, 0], abs=1e-6)


@pytest.mark.parametrize("tiny", [1e-9, 1e-14])
@pytest.mark.parametrize("upper", [1e18, np.inf])
def test_tiny_coefficients_count_in_either_stage(tiny, upper):
    problem = kelvolt.TwoStageProblem()
    built = problem.decide("built", upper=upper)
    stage = problem.stage([1.0, 5.0])
    bought = stage.decide("bought", upper=upper)
    stage.require(tiny * (built + bought) >= stage.uncertain)
    stage.minimize(1.5 * tiny * bought)
    problem.require(tiny * built >= 2)
    problem.minimize(tiny * built)
    problem.add_cost(stage.mean())
    assert problem.solve().cost == pytest.approx(2 + 1.5 * 3 / 2)


@pytest.mark.parametrize("penalty", [1e4, 1e8])
def test_a_large_penalty_beside_small_prices(penalty):
    problem = kelvolt.TwoStageProblem()
    built = problem.decide("built")
    stage = problem.stage([3.0, 8.0])
    y = stage.decide("y", 3, upper=[2, 2, np.inf])
    stage.require(built + y.sum() >= stage.uncertain)
    stage.minimize(np.array([1, 1.1, penalty]) @ y)
    problem.minimize(2 * built)
    problem.add_cost(stage.mean())
    assert problem.solve().cost == pytest.approx(8 + 4.2 / 2, rel=1e-6)


def test_a_big_m_opens_no_door():
    problem, stage, held = reserve([0.001, 0.002])
    used = problem.decide("used", upper=1, integer=True)
    problem.require(held <= 1e7 * used)
    problem.minimize(held + 5 * used)
    problem.limit(stage.mean(), 0)
    assert problem.solve().cost == pytest.approx(5.002)


def test_only_a_relaxation_proves_a_problem_impossible():
    problem, stage, held = reserve([2.0, 6.0], lower=0, upper=8)
    problem.limit(stage.mean(method="dro-lipschitz", radius=0.5), 0.1)
    with pytest.raises(kelvolt.NoSolutionError, match=r"conservative.*dro-piecewise") as refusal:
        problem.solve()
    assert not refusal.value.proven
    problem.require(held <= 5)
    with pytest.raises(kelvolt.NoSolutionError) as refusal:
        problem.solve()
    assert refusal.value.proven

    # A quarter of the mass can go from 6 to 8: 0.25 (8 - x) = 0.1.
    problem, stage, _ = reserve([2.0, 6.0], lower=0, upper=8)
    problem.limit(stage.mean(method="dro-piecewise", radius=0.5), 0.1)
    assert problem.solve().cost == pytest.approx(7.6)


@pytest.mark.parametrize("spread", [None, 1])
def test_a_stand_in_for_a_chance_constraint_proves_nothing(spread):
    """Holding 3 keeps it, but the need of 90 is beyond both CVaR and the spread."""
    problem, stage, _ = reserve([1.0, 2, 3, 90])
    problem.limit(stage.var(0.75, spread=spread), 0)
    with pytest.raises(kelvolt.NoSolutionError, match="spread") as refusal:
        problem.solve()
    assert not refusal.value.proven


@pytest.mark.parametrize("has_loss", [True, False])
def test_a_stage_without_a_risk_must_still_have_a_solution(has_loss):
    problem = kelvolt.TwoStageProblem()
    held = problem.decide("held")
    problem.minimize(held)
    stage = problem.stage([1.0, 7.0])
    spare = stage.decide("spare", upper=2)
    stage.require(held + spare >= stage.uncertain)
    if has_loss:
        stage.minimize(spare)
    result = problem.solve()
    assert (result.cost, result.risks) == (pytest.approx(5), {})


def test_a_loss_that_is_infinite_within_the_box_has_no_lipschitz_bound():
    problem, stage, held = reserve([1.0, 2.0], lower=0, upper=5, lipschitz=1)
    stage.require(held + 1 >= stage.uncertain)
    problem.limit(stage.mean(radius=0.1), 3)
    assert problem.solve().exactness == "approximate"
    problem.require(held >= 4)
    assert problem.solve().exactness == "conservative"


def test_a_false_cut_is_an_internal_error_and_no_gap_of_0(monkeypatch):
    add_cuts = SampledTerm._add_cuts

    def too_high(self, x, tangents, *rest):
        add_cuts(self, x, tangents + np.array([1, 0]), *rest)

    monkeypatch.setattr(SampledTerm, "_add_cuts", too_high)
    problem, stage, _ = reserve([2.0, 6.0])
    problem.add_cost(stage.mean(), 3)
    with pytest.raises(InternalError, match="above a cost"):
        problem.solve()
