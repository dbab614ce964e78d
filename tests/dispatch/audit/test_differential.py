"""Random tiny cases over all options: no bound passes a cost, and no proof denies a schedule.

KELVOLT_DRAWS sets how many are drawn, and KELVOLT_FIRST_DRAW the first seed.
"""

import importlib.util
import itertools
import math
import os
from dataclasses import dataclass

import numpy as np
import pytest

import kelvolt
from kelvolt.dispatch.day import solve_day
from kelvolt.dispatch.review import audit_result
from kelvolt.power import PowerModel
from kelvolt.run import Run
from support import random_cases
from support.random_cases import Dice, built_round, random_case, random_model, redrawn
from support.utilities import plain_cost

FIRST = int(os.environ.get("KELVOLT_FIRST_DRAW", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("KELVOLT_DRAWS", 20)))
METHODS = random_cases.METHODS[: None if importlib.util.find_spec("casadi") else -1]
pytestmark = pytest.mark.filterwarnings("ignore::kelvolt.errors.InputWarning")


@dataclass
class Claim:
    """What one run says: a schedule costs ``cost``, and none less than ``bound``."""

    cost: float = math.inf
    bound: float = -math.inf
    result: kelvolt.Result | None = None

    def __le__(self, other):
        """Whether this run's bound allows the other's schedule."""
        return not other.result or self.bound <= other.cost + 2e-6 * other.result.turnover + 1e-9


def claim(case, **options):
    branching = options.get("method") == "piecewise-mccormick"  # it uses all its time
    try:
        # A search that is going to fail takes long to give up, and shows nothing more by it.
        result = kelvolt.dispatch(case, time_limit=0.3 if branching else 3, **options)
    except kelvolt.NoSolutionError as error:
        return Claim(bound=math.inf if error.proven else -math.inf)
    except kelvolt.InputError as error:
        # The last is for a pump without limits, whose earnings at a negative price have no bound.
        refusals = ("method", "outages", "answer", "a pump earns")
        assert any(name in str(error) for name in refusals), error
        return Claim()
    bound = -math.inf if result.lower_bound is None else result.lower_bound
    if result.cost is None:
        return Claim(bound=bound)
    assert result.status != "optimal" or result.gap <= options["gap"] + 1e-9
    return Claim(result.cost, bound, result)


def restricted(dice, case, known):
    """A case and options that leave fewer schedules."""
    options = {"flow": dice.one_of("variable", "constant"), "commitment": "shared"}
    options |= {"operation": dice.one_of("coordinated", "heat-led")}
    options |= {"directions": dice.one_of("free", "free", "drawn")}
    if known and len(case.pipes) and case.load_scenarios.empty and dice.chance(0.5):
        # A pipe that is pinned to 0 is closed, which would lift its least flow and its loop's law.
        flows = known.pipes[["period", "pipe", "flow_kg_s"]].query("abs(flow_kg_s) > 1e-3")
        case, options["flow"] = case.replace(pipe_flows=flows), "variable"
    if dice.chance(0.3):
        case = case.replace(batteries=None)
    return case, options


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_passes_a_cost_and_no_proof_denies_a_schedule(seed):
    dice, case = Dice(seed + 10**6), random_case(seed)
    model = random_model(dice, case)

    def method(others):
        """The other methods refuse most cases without upwind pipes, so they seldom get those."""
        share = others if model["pipe_model"] == "upwind" else 0.1
        return dice.one_of(*METHODS[1:]) if dice.chance(share) else "split"

    widest = model | {"commitment": "per-scenario"}
    first = claim(case, **widest)
    if first.result:
        assert not audit_result(case, first.result).failures
    same, fewer, narrow = [first], [], case
    if len(case.pipes):
        same.append(claim(redrawn(dice, case), method=method(0.7), **widest))
    if len(case.pipes) or len(case.load_scenarios):
        narrow, options = restricted(dice, case, first.result)
        fewer = [claim(narrow, method=method(0.4), **model, **options)]
    for one, other in itertools.product(same, same + fewer):
        assert one <= other
    known = next((one for one in fewer + same[:1] if one.result), None)
    if known and dice.chance(0.5):
        tight = built_round(case if known is first else narrow, known.result).replace(
            pipe_flows=None
        )
        assert audit_result(tight, known.result).failures == {}
        again = claim(tight, method=method(0.4), **widest)
        assert again <= known
        assert all(one <= again for one in same)
    if first.result and case.load_scenarios.empty:
        compare_with_enumeration(case, first)


def compare_with_enumeration(case, first):
    options = first.result.options
    choices = PowerModel(case, options).choices.commitment
    undecided = choices.lower < choices.upper
    if not 0 < undecided.sum() <= (2 if len(case.pipes) else 4):
        return
    best = math.inf
    for values in itertools.product([0, 1], repeat=undecided.sum()):
        on = choices.lower.copy()
        on[undecided] = values
        try:
            best = min(best, solve_day(case, options, Run(1), commitment=on).cost)
        except kelvolt.NoSolutionError:
            continue
    turnover = first.result.turnover
    assert first.bound <= best + 2e-6 * turnover
    # With pipes each schedule is a local optimum, so two searches of one commitment may differ.
    assert first.cost <= best + (options.gap + 0.002 * len(case.pipes)) * turnover + 1e-9


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_the_same_holds_with_real_substations(seed):
    dice, case = Dice(seed + 10**6), random_case(seed, piped=True)
    nodes = case.heat_nodes
    law = {"return_c": dice.between(38, 55), "return_per_supply": dice.one_of(0, -0.1)}
    nodes = nodes.assign(**{name: (nodes["load_mw"] > 0).map({True: x}) for name, x in law.items()})
    case = case.replace(heat_nodes=nodes.assign(supply_ramp_k_per_h=dice.one_of(np.inf, 6)))
    model = random_model(dice, case)
    model = {k: model[k] for k in model.keys() - {"pipe_model", "loops", "shed_heat_cost"}}
    first, again = claim(case, **model), claim(redrawn(dice, case), **model)
    fewer = claim(case, **model, **dice.one_of({"operation": "heat-led"}, {"load_margin": 0.1}))
    for one, other in itertools.product([first, again], [first, again, fewer]):
        assert one <= other
    if first.result:
        assert audit_result(case, first.result).failures == {}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plant_without_pipes_costs_what_a_plain_program_finds(seed):
    case = random_case(seed, plain=True)
    found, best = claim(case, gap=0), plain_cost(case)
    if math.isinf(best):
        assert found.bound == math.inf
    else:
        assert np.allclose([found.cost, found.bound], best, 0, 1e-6 * found.result.turnover)
