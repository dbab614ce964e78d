"""The split method: which directions of flow to search under, and for how long.

A pass of ADMM holds every pipe's direction and every plant's role. Each likely choice gets a brief
pass, and the best a patient one. While the gap leaves room for it, choices near the best follow.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from kelvolt.dispatch.methods.admm.passes import BRIEF, PATIENT, STUBBORN, SWIFT, Ending, Pace, Pass
from kelvolt.dispatch.methods.pinned import solve_pinned
from kelvolt.dispatch.output.result import Result
from kelvolt.dispatch.output.tables import read_operation
from kelvolt.dispatch.problem import Problem
from kelvolt.errors import Fault, InputError
from kelvolt.heat.directions import Directions
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.pipework import Box, Pipework
from kelvolt.heat.replay import OperatingPoint
from kelvolt.heat.search.choices import likely_directions, other_directions, turned_directions
from kelvolt.options import Options
from kelvolt.run import Run, relative_gap

# Up to this many pipes times periods a pass takes hundredths of a second, and any gap is worth more
# of them. In a larger network the gap must be so many times the one that was asked for.
_SMALL_NETWORK, _WIDE_GAP = 600, 100
# With no more rows than this besides, a patient pass ends before anyone would press Ctrl-C.
_SMALL_PLANT = 5000
# The most choices that get a brief pass, and a patient one. More cost time where a gap is only the
# bound's weakness.
_MOST_BRIEF, _MOST_PATIENT = 16, 4
_START_SCALE = (0.2, 5.0)  # the least and most by which an earlier day's flows follow the demand


@dataclass(frozen=True)
class _Trial:
    """A choice of directions after its brief pass."""

    network: HeatNetwork
    box: Box
    start: OperatingPoint | None
    found: bool
    estimate: float
    ended: Ending | None = None


def solve_split(problem: Problem, start: Result | None) -> None:
    """Leaves the best schedule in ``problem``, and if there is none, what the search violated."""
    _Routing(problem, _earlier_operation(problem.open_network, start)).run()


def hold(problem: Problem, directions: Directions, two_way: bool) -> bool:
    """Set the problem's network and box. False if these directions cannot work, or if they are
    two-way and that is not allowed."""
    whole = problem.open_network
    network = HeatNetwork(problem.case, problem.options, whole.heat_range[1], directions)
    if network.two_way and not two_way:
        return False
    box = network.box_within(whole, problem.open_box)
    if box is not None:
        problem.network, problem.box = network, box
        problem.directions_tried += 1
    return box is not None


class _Routing:
    def __init__(self, problem: Problem, start: OperatingPoint | None) -> None:
        self.problem, self.start = problem, start
        self.net, self.box = problem.open_network, problem.open_box
        self.heat = problem.relaxed.x[problem.model.heat[self.net.plants]]
        self.small = self.net.pipes * self.net.periods <= _SMALL_NETWORK
        self.earlier = problem.best  # under another commitment
        self.waiting: Pass | None = None  # the best brief pass that has made no schedule yet
        self.seen: set[bytes] = set()
        self.trials: list[_Trial] = []
        self.searched: list[_Trial] = []

    def run(self) -> None:
        problem, net, box = self.problem, self.net, self.box
        self._try(likely_directions(net, box, self.heat, self.start))
        if self.earlier and isinstance(self.earlier.network, HeatNetwork):
            self._try([self.earlier.network.directions])
        self._search()
        while net.leaves_choice(box) and self._may_pay():
            best, before = problem.best, len(self.trials)
            if best and best.operation and isinstance(best.network, HeatNetwork):
                self._try(turned_directions(net, box, best.network, best.operation))
                self._search()
            if problem.best is best and self._may_pay():
                self._try(other_directions(net, box, self.heat))
                self._search()
            if problem.best is best or len(self.trials) == before:
                break
        if self.trials and problem.best is None and not problem.run.stopped:
            self._run(replace(self.trials[0], start=None), STUBBORN)

    @property
    def _over(self) -> bool:
        return self.problem.closed or self.problem.run.stopped

    def _may_pay(self) -> bool:
        problem = self.problem
        if self._over or problem.best is None:
            return not self._over
        if problem.best is self.earlier:
            return False
        gap = relative_gap(problem.best.cost, problem.bound.cost, problem.best.turnover)
        return self.small or gap is None or gap > _WIDE_GAP * problem.options.gap

    def _try(self, choices: Iterable[Directions]) -> None:
        """Give each new choice a brief pass."""
        problem = self.problem
        for directions in choices:
            if self._over or len(self.trials) == _MOST_BRIEF:
                return
            if not self._is_new(directions.sign, np.sign(directions.source_flow)):
                continue
            if not hold(problem, directions, self.net.pipe_model.two_way):
                continue
            net = problem.network
            if not self._is_new(net.direction * net.sign[:, None], net.supplying, net.charging):
                continue
            trial = _Trial(net, problem.box, self._start_for(net), False, np.inf)
            if solve_pinned(problem):
                self.searched.append(trial := replace(trial, found=True))
            elif self._needs_no_brief_pass():
                self.searched.append(trial := replace(trial, found=True))
                if not self._run(trial, PATIENT).found and not self._over:
                    self._run(trial, BRIEF)
            else:
                brief = self._run(trial, BRIEF)
                ended = brief.ending() if brief.found else None
                trial = replace(trial, found=brief.found, estimate=brief.estimate, ended=ended)
            self.trials.append(trial)

    def _needs_no_brief_pass(self) -> bool:
        """With no choices to rank, no hurry and a gap that it cannot close, one only adds time."""
        problem, options = self.problem, self.problem.options
        quick = self.small and problem.model.lp.rows <= _SMALL_PLANT
        hurry = options.time_limit or problem.run.interrupted or options.gap > Options.gap
        return quick and not hurry and not self.net.leaves_choice(self.box)

    def _is_new(self, *arrays: np.ndarray) -> bool:
        key = b"".join(array.astype(np.int8).tobytes() for array in arrays)
        new = key not in self.seen
        self.seen.add(key)
        return new

    def _search(self) -> None:
        before = self.problem.best
        self._search_patiently()
        problem, waiting, self.waiting = self.problem, self.waiting, None
        if waiting and problem.best is before:
            # After Ctrl-C the flows so far still deserve their last LP.
            waiting.finish(Run() if problem.run.interrupted else problem.run)

    def _search_patiently(self) -> None:
        """Give a patient pass to the best choice, and to others that look as if they might win.

        A brief pass that found no schedule may only have been too brief.
        """
        problem = self.problem
        for trial in sorted(self.trials, key=lambda trial: (not trial.found, trial.estimate)):
            if self._over or len(self.searched) >= _MOST_PATIENT + (problem.best is None):
                return
            if any(trial is done for done in self.searched):
                continue
            rival = min((done.estimate for done in self.searched if done.found), default=np.inf)
            if self.searched and problem.best:
                enough = min(rival, np.inf if trial.found else problem.best.cost)
                if trial.estimate >= enough - problem.options.gap * abs(problem.best.cost):
                    continue
                if not (trial.found or self._may_pay()):
                    continue
            self.searched.append(trial)
            if self.small or not trial.found:
                self._run(trial, PATIENT)
            else:
                self._run(trial, SWIFT, trial.ended)

    def _run(self, trial: _Trial, pace: Pace, ended: Ending | None = None) -> Pass:
        self.problem.network, self.problem.box = trial.network, trial.box
        may_wait = pace is BRIEF and not self.small and self.problem.options.time_limit is None
        search = Pass(self.problem, pace, ended.operation if ended else trial.start, may_wait)
        if ended:
            search.resume(ended)
        if pace is BRIEF and self.problem.best:
            search.rival = self.problem.best.cost
        if pace is BRIEF and self.waiting:
            search.rival = min(search.rival, self.waiting.estimate)
        search.run()
        if search.waiting:
            self.waiting = search
        return search

    def _start_for(self, network: HeatNetwork) -> OperatingPoint | None:
        """The earlier operation, unless it sends water against these directions."""
        if self.start is None:
            return None
        flow = self.start.flow * (self.net.sign * network.sign)[:, None]
        if (flow * network.direction < 0).any() or (
            self.start.source_flow[network.supplying] <= 0
        ).any():
            return None
        return replace(self.start, flow=flow)


def _earlier_operation(network: Pipework, start: Result | None) -> OperatingPoint | None:
    """An earlier result's flows, scaled to this day's demand."""
    if start is None or "heat_nodes" not in start.tables or "scenario" in start.heat_nodes:
        return None
    for table, key, ours in (
        ("heat_nodes", "node", network.table),
        ("pipes", "pipe", network.case.pipes),
    ):
        if start.tables[table].query("period == 1")[key].tolist() != ours[key].tolist():
            problem = f"the result to start from has other {table.replace('_', ' ')} than this case"
            raise InputError(Fault(problem, "Start from a result on the same network"))
    earlier = read_operation(network, start.tables)
    if not all(np.isfinite(series).all() for series in vars(earlier).values()):
        return None
    demand = np.resize(start.heat_balance["demand_mw"].to_numpy(), network.periods)
    scale = (network.node_demand.sum(0) / demand.clip(1e-9)).clip(*_START_SCALE)
    return replace(earlier, load_flow=scale * earlier.load_flow, demand=network.demand)
