"""The search over a model's discrete choices.

A large fleet under a certain wind is decomposed, which mostly closes the gap by itself. Otherwise:

A dive gives a first commitment, which is often within the gap already. HiGHS cannot add cuts inside
its branch and bound, so each mixed-integer solve is a relaxation. Its choice is then fixed and
solved exactly, which gives a true cost and adds the cuts that it lacked.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.devices.choices import WHOLE
from kelvolt.lp import Lp, Solution, Status
from kelvolt.lp.model import SLOW_SIMPLEX_ROWS
from kelvolt.options import Options
from kelvolt.power.model import PowerModel
from kelvolt.power.search.decomposition import Decomposition
from kelvolt.power.search.pricing import Pricing
from kelvolt.run import Run

_MOST_SOLVES = 12
# Cuts work to a gap of about the first figure. Without any, only rounding is left.
_LEAST_GAP, _LEAST_EXACT_GAP = 1e-5, 1e-9
# Branching on more choices than this closes little of the gap that the joint reserve cuts open.
FEW_CHOICES = 100
# Without a time limit, one mixed-integer solve may visit this many nodes, divided by its rows. It
# may visit the second figure if the user has asked for a gap that branching alone decides.
_NODE_ROWS, _ASKED_NODE_ROWS = 1_000_000, 50_000_000
# The share of a time limit for branching, which leaves the rest for the network.
_BRANCHING_SHARE = 0.6
# A fleet is decomposed from this many open choices, if it has a committable generator for every so
# many periods. A smaller one is solved sooner by branching. The decomposition gets a share of the
# time for branching.
_MANY_CHOICES, _PERIODS_PER_UNIT, _DECOMPOSING_SHARE = 400, 5, 0.85
# The hulls of a small fleet seldom close a gap below this, so branching begins at once.
_NARROW_GAP = 1e-3
# A dive rounds up from this value: too few units cost more to mend than too many.
_ROUND_UP = 0.4
# Few of the columns are integer, so HiGHS's sub-problems, restarts and strong branching each cost
# nearly a whole solve. Plain branching measured over five times as fast.
_BRANCHING = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


def practical_gap(gap: float, choices: int, run: Run) -> float:
    """Without a time limit, branching on many choices stops at a gap that it reaches in minutes."""
    if math.isfinite(run.remaining):
        return max(gap, _LEAST_GAP)
    return max(gap, _LEAST_GAP, min(0.005 * (choices / 800) ** 2, 0.01))


def branch_and_bound(lp: Lp, money: float, run: Run, node_rows: int = _NODE_ROWS) -> Solution:
    """Solve the mixed-integer program to within some money of its bound."""
    nodes = 2**31 - 1 if math.isfinite(run.remaining) else max(node_rows // max(lp.rows, 1), 10)
    allowed = 0.8 * money / lp.cost_unit
    return lp.solve(run, mip_rel_gap=0.0, mip_abs_gap=allowed, mip_max_nodes=nodes, **_BRANCHING)


def commit(model: PowerModel, run: Run, gap: float) -> tuple[PowerModel, Solution]:
    """The best choices that a search finds: the model that has them fixed, and its solution."""
    search = IntegerSearch(model, run, gap)
    solution = search.solve()
    return search.model, solution


class IntegerSearch:
    """``solve`` leaves its best commitment fixed in ``model``: the one given, or its restatement.

    The solution's bound, and a status of infeasible, hold for every choice in the model given.
    Other choices are fixed too, unless the case has pipes.
    """

    def __init__(self, model: PowerModel, run: Run, gap: float) -> None:
        self._given = self.model = model
        self.run, self._piped = run, not model.case.pipes.empty
        self.choices = model.choices.commitment
        self._open = int((self.choices.lower < self.choices.upper).sum())
        # With neither cuts nor pipes, the mixed-integer program is the whole problem.
        self._asked = gap != Options.gap and not (self._piped or model.errors)
        self.gap = (
            max(gap, _LEAST_EXACT_GAP) if self._asked else practical_gap(gap, self._open, run)
        )
        self._branching = run.part(_BRANCHING_SHARE if self._piped or model.errors else 0.9)
        self._small = model.lp.rows <= SLOW_SIMPLEX_ROWS  # so that branching is affordable
        self.best: Solution | None = None
        self.bound, self._turnover = -math.inf, 0.0

    def solve(self) -> Solution:
        given = self._given
        self._free()
        many = self._open > FEW_CHOICES and math.isinf(self.run.remaining) and not self._asked
        if self._decompose() and self.best:
            return self._branch_until_closed(self.best, once=many and not self._small)
        plain = not self._open and not given.needs_restatement
        if plain:
            given.reserves.complete(given.lp)
        # With pipes this solution only gives the bound and a start, and need not be exact.
        last = given.solve(self.run, exact=plain and not (self._piped and given.smooth))
        if not last.optimal or (plain and not given.choices.unmade(last.x).any()):
            return last
        self._raise_bound(last)
        self._turnover = given.turnover(last)
        rounded = self.dive(last)
        once = given.needs_restatement or many
        if once and self._open and not self._closes(rounded):
            last = self.branch(rounded)  # before the joint reserve constraint makes it slow
            rounded = last if last.feasible else rounded
        if rounded.feasible:
            self.run.allow_grace()
            self.model = given.restated()
            if self.model is not given and self._open:
                rounded = self._dive_restated(rounded)
            first = self.choices.nearest(rounded.x)
            self.attempt(first)
            if self.best is None and self.choices is not self.model.choices:
                self.add_units(first)
            if self.model is not given and self._open:
                self._refit()
        return self._branch_until_closed(last, once)

    def _decompose(self) -> bool:
        """Try the commitments that a decomposition finds. Says whether the model suits one."""
        model, choices = self.model, self.choices
        if model.errors or self._open < _MANY_CHOICES or (self._small and self.gap < _NARROW_GAP):
            return False
        pricing = Pricing(model)
        free = pricing.on[:, 0] >= 0
        if _PERIODS_PER_UNIT * free.sum() < model.case.periods:
            return False
        decomposed = np.isin(choices.columns[:, 0], pricing.on[free, 0])
        search = Decomposition(model, pricing, self._branching.part(_DECOMPOSING_SHARE), self.gap)
        for on in search.commitments(improve=not self._small):
            self.run.allow_grace()
            self.bound, model.cold = max(self.bound, search.bound), False
            self.choices, bounds = choices, np.array([choices.lower, choices.upper])
            bounds[:, decomposed] = on[free]
            if (bounds[0] == bounds[1]).all():
                self.attempt(bounds[0])
            else:
                model.lp.set_bounds(choices.columns, *bounds)
                if (rounded := self.dive(model.solve(self.run, exact=False), bounds)).feasible:
                    self.attempt(choices.nearest(rounded.x))
            self._free()
            if self.best and self._closes(self.best):
                break
        self.bound = max(self.bound, search.bound)
        self._turnover = model.turnover(self.best) if self.best else 0.0
        return True

    def _branch_until_closed(self, last: Solution, once: bool) -> Solution:
        tried: set[bytes] = set()
        while len(tried) < _MOST_SOLVES and not self._branching.stopped:
            if self.best and (once or not last.optimal or self._closes(self.best)):
                break
            last = self.branch(self.best)
            if self.best and self._closes(self.best) and last.objective >= self.best.objective:
                break
            choice = self.choices.nearest(last.x)
            if not last.feasible or choice.tobytes() in tried:
                break
            tried.add(choice.tobytes())
            self.model.refine(last, drop=False)
            self.model = self.model.restated()
            self.attempt(choice)
        return self._finish(last)

    def _finish(self, last: Solution) -> Solution:
        self._free()
        if self.best is None:
            return self._failure(last)
        self.run.allow_grace()
        kept = self.model.choices.commitment if self._piped else self.model.choices
        kept.fix(self.model.lp, kept.nearest(self.best.x))
        return replace(self.best, bound=self.bound)

    def _raise_bound(self, solution: Solution) -> None:
        if self.model is self._given:
            self.bound = max(self.bound, solution.bound)

    def _failure(self, last: Solution) -> Solution:
        status = Status.STOPPED if self._branching.stopped else Status.FAILED
        if last.status is Status.INFEASIBLE and self.model is self._given:
            status = last.status
        return replace(last, status=status, feasible=False, objective=math.inf, bound=self.bound)

    def _closes(self, solution: Solution) -> bool:
        if not solution.feasible:
            return False
        return solution.objective - self.bound <= self.gap * self.model.turnover(solution)

    def _free(self) -> None:
        self.model.choices.free(self.model.lp)

    def attempt(self, choice: Floats) -> None:
        """Solve exactly with a choice fixed, and keep the solution if it is the best so far."""
        model, drop = self.model, self.best is None
        self._free()
        self.choices.fix(model.lp, choice)
        solution = model.solve(self.run, drop=drop)
        while solution.optimal and model.separate_stores(solution):
            self.choices = model.choices  # the other choices matter, so branching takes them too
            solution = model.solve(self.run, drop=drop)
        if solution.optimal and (self.best is None or solution.objective < self.best.objective):
            self.best = solution

    def dive(self, solution: Solution, bounds: Floats | None = None) -> Solution:
        """Round a few whole units at a time. The largest go first, and small ones fill the gaps."""
        lp, choices = self.model.lp, self.model.choices.commitment
        bounds = np.array([choices.lower, choices.upper]) if bounds is None else bounds
        order = np.argsort(-choices.sizes, kind="stable")
        while solution.optimal:
            values, doubtful = solution.x[choices.columns], choices.unmade(solution.x)
            units = order[doubtful[order].any(1)]
            if not len(units):
                break
            few, first = units[: 1 + len(units) // 5], units[:1]
            surest = first[0], np.argmax(values[first[0]] * doubtful[first[0]])
            # Each step is smaller than the one before, for when that leaves no solution.
            steps = [
                (few, values[few] > _ROUND_UP),
                (first, values[first] > WHOLE),
                (surest, 1),
                (surest, 0),
            ]
            for place, value in steps:
                trial = bounds.copy()
                trial[0][place] = trial[1][place] = value
                lp.set_bounds(choices.columns, *trial)
                solution = lp.solve(self.run)
                if solution.status is not Status.INFEASIBLE:
                    bounds = trial
                    break
        # A dive that ends nowhere has fixed choices on its way, and so proves nothing.
        return solution if solution.feasible else replace(solution, status=Status.FAILED)

    def _dive_restated(self, rounded: Solution) -> Solution:
        """Commit afresh, knowing the reserve that the restatement asks of every running unit."""
        model, choices = self.model, self.choices
        choice = choices.nearest(rounded.x)
        choices.fix(model.lp, choice)
        solution = model.solve_once(self.run)
        if not solution.optimal:
            model.lp.set_bounds(choices.columns, choice, choices.upper)
            model.cold = True
            solution = model.solve_once(self.run)
        if not solution.optimal:
            return rounded
        model.reserves.hold(model.lp, solution)
        model.cold = True
        self.attempt(choice)
        self._free()
        model.cold = True
        solution = self.dive(model.solve(self.run, drop=self.best is None))
        return solution if solution.optimal else rounded

    def _refit(self) -> None:
        """The restatement was held as it suited the first commitment. Fit it to the best one."""
        held, best = self.model, self.best
        if best is None or self._closes(best) or self._branching.stopped:
            return
        choice, model = self.choices.nearest(best.x), copy.deepcopy(held)
        self.choices.fix(model.lp, choice)
        model.reserves.release(model.lp)
        model.cold = True
        solution = model.solve_once(self.run)
        if solution.optimal:
            model.reserves.hold(model.lp, solution)
            self.model, model.cold = model, True
            self.attempt(choice)
        if self.best is best:
            self.model = held

    def add_units(self, choice: Floats) -> None:
        """Mend a choice that fails rows found after it: switch on what the relaxation uses."""
        model, choices, on = self.model, self.choices, choice.copy()
        while self.best is None and self.choices is choices:
            model.lp.set_bounds(choices.columns, on, choices.upper)
            model.cold = True
            solution = model.solve_once(self.run)
            more = solution.x[choices.columns] - on
            used = np.flatnonzero(more.max(1) > WHOLE)
            if not solution.optimal or not len(used):
                return
            units = used[np.argsort(-more[used].sum(1), kind="stable")[: 1 + len(used) // 4]]
            on[units] = np.where(more[units] > WHOLE, 1, on[units])
            model.cold = True
            self.attempt(on)

    def branch(self, start: Solution | None) -> Solution:
        lp, columns = self.model.lp, self.choices.columns
        self._free()
        lp.set_integer(columns, True)
        turnover = self._turnover
        if start and start.feasible:
            lp.suggest(columns, self.choices.nearest(start.x))
            turnover = min(turnover, self.model.turnover(start)) or self.model.turnover(start)
        nodes = _ASKED_NODE_ROWS if self._asked else _NODE_ROWS
        solution = branch_and_bound(lp, self.gap * turnover, self._branching, nodes)
        lp.set_integer(columns, False)
        self._raise_bound(solution)
        return solution
