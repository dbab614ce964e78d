"""One HiGHS object, run so that it always ends and leaves other users of highspy alone."""

import math
import struct
import time
from typing import Any, TypeAlias

import highspy
import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.errors import InputError
from kelvolt.lp.solution import Solution, Status
from kelvolt.run import Run

Settings: TypeAlias = dict[str, Any]
Start: TypeAlias = tuple[Ints, Floats]  # integer columns and their values

_STATUS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.STOPPED,
    "kInterrupt": Status.STOPPED,
    "kSolutionLimit": Status.STOPPED,
    "kObjectiveTarget": Status.STOPPED,
}
# With fewer entries an LP ends sooner than a person notices, and polling Ctrl-C only costs time.
_INTERRUPTIBLE_ENTRIES = 50_000
# Above this many rows, the interior-point method is the quicker way to start afresh.
SLOW_SIMPLEX_ROWS = 15_000
# HiGHS can loop inside one simplex iteration, where only its time limit reaches it. So no run gets
# more than these seconds at once. Less would end such a loop sooner, but restart sound runs.
PATIENCE_SECONDS, _PATIENCE_PER_ENTRY, _PATIENCE_OF_A_MIP = 5.0, 2e-3, 20
# A run that kept calling back until its time ended goes on for this many times as long.
_EXTENSION = 8


class Solver:
    """Callers change the model through ``highs``. Solutions are in HiGHS's own rows and units."""

    def __init__(self, settings: Settings) -> None:
        self.highs = highspy.Highs()
        self._settings: Settings = {}
        self.configure({"output_flag": False, **settings})

    def configure(self, settings: Settings) -> None:
        for name, value in settings.items():
            if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
        self._settings.update(settings)

    def empty_twin(self) -> "Solver":
        """A solver with these settings and no model."""
        return Solver(self._settings)

    def copy_from(self, other: "Solver") -> None:
        check(self.highs.passModel(other.highs.getLp()), "copy")
        self.take_basis(other)

    def take_basis(self, other: "Solver") -> None:
        basis = other.highs.getBasis()
        if basis.valid:
            self.highs.setBasis(basis)

    def solve(self, run: Run | None, mixed: bool, effort: int, start: Start | None) -> Solution:
        """Solve from the last basis, and afresh by other methods if that fails.

        ``effort`` limits the simplex iterations from the last basis; 0 sets no limit.
        """
        rows = self.highs.getNumRow()
        # A simplex run this long is cycling, and counts as failed.
        cycling = min(20_000 + 20 * (rows + self.highs.getNumCol()), 2**31 - 1)
        self.configure({"simplex_iteration_limit": effort or cycling})
        solution = self._persist(run, mixed, start)
        if solution.status is not Status.FAILED:
            return solution
        # A warm basis can go bad, and presolve cannot tell infeasible from unbounded.
        names = ("presolve", "solver", "simplex_iteration_limit")
        usual = {name: self.highs.getOptionValue(name)[1] for name in names}
        retries: list[Settings] = [{"presolve": "on"}, {"presolve": "off"}]
        if not mixed:
            interior = {"solver": "ipm", "simplex_iteration_limit": cycling}
            retries.insert(0 if rows > SLOW_SIMPLEX_ROWS else 2, interior)
        for retry in retries:
            self.highs.clearSolver()
            self.configure(usual | retry)
            solution = self._persist(run, mixed, start)
            if solution.status is not Status.FAILED:
                break
        self.configure(usual)
        return solution

    def _persist(self, run: Run | None, mixed: bool, start: Start | None) -> Solution:
        """Run in ever longer spells, for as long as HiGHS shows signs of life."""
        entries = self.highs.getNumNz()
        patience = PATIENCE_SECONDS + _PATIENCE_PER_ENTRY * entries
        patience *= _PATIENCE_OF_A_MIP if mixed else 1
        watched = mixed or entries > _INTERRUPTIBLE_ENTRIES or self._settings.get("solver") == "ipm"
        bound = -math.inf
        while True:
            if mixed and start:
                self._offer(start)
            remaining = run.remaining if run else math.inf
            outcome, silence = self._run(run, mixed, min(remaining, patience), watched)
            solution = self._solution(outcome, mixed, bound)
            if outcome != "kTimeLimit" or remaining <= patience or (run and run.stopped):
                return solution
            if silence > patience / 2:
                keep = mixed and solution.feasible
                return solution if keep else self._solution("stuck", mixed, bound)
            patience, bound = _EXTENSION * patience, solution.bound
            if mixed and solution.feasible:
                start = np.arange(len(solution.x)), solution.x

    def _offer(self, start: Start) -> None:
        # HiGHS completes a start by an LP, whose time limit counts all runs of the object.
        if self.highs.getRunTime() > 0:
            fresh = self.empty_twin()
            fresh.copy_from(self)
            self.highs = fresh.highs
        columns, values = start
        # A start outside bounds that have since moved is refused, and the search does without.
        self.highs.setSolution(len(columns), columns.astype(np.int32), values)

    def _run(
        self, run: Run | None, mixed: bool, seconds: float, watched: bool
    ) -> tuple[str, float]:
        """How one run ended, and the most seconds for which it did not call back."""
        highs, heard, silence = self.highs, time.perf_counter(), 0.0

        def listen(event: Any) -> None:
            nonlocal heard, silence
            now = time.perf_counter()
            heard, silence = now, max(silence, now - heard)
            event.interrupt(run is not None and run.interrupted and run.stopped)

        hooks = []
        if watched:
            linear = [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
            hooks = [highs.cbMipInterrupt] if mixed else linear
        for hook in hooks:
            hook.subscribe(listen)
        # For an LP, HiGHS counts the time of every run so far; for a MIP, of this one only.
        highs.setOptionValue("time_limit", seconds + (0.0 if mixed else highs.getRunTime()))
        # A thread has one scheduler, and a run that asks for another size fails. So one that is
        # already there is used as it is (threads = 0), and our own does not outlive the run.
        borrowed = highs.getThreadSchedulerNumThreads() > 0
        highs.setOptionValue("threads", 0 if borrowed else 1)
        try:
            failed = highs.run() == highspy.HighsStatus.kError
        finally:
            if not borrowed:
                highs.resetThreadScheduler(False)
            for hook in hooks:
                hook.clear()
        outcome = highs.getModelStatus().name
        if outcome == "kMemoryLimit":
            raise MemoryError("the solver ran out of memory")
        return "error" if failed else outcome, max(silence, time.perf_counter() - heard)

    def _solution(self, outcome: str, mixed: bool, known_bound: float) -> Solution:
        highs, status = self.highs, _STATUS.get(outcome, Status.FAILED)
        found, info = highs.getSolution(), highs.getInfo()
        objective = info.objective_function_value
        if outcome == "kModelEmpty":
            lp = highs.getLp()
            broken = np.any(np.greater(lp.row_lower_, 0) | np.less(lp.row_upper_, 0))
            status, objective = Status.INFEASIBLE if broken else Status.OPTIMAL, lp.offset_
        optimal = status is Status.OPTIMAL
        feasible = optimal or (status is Status.STOPPED and info.primal_solution_status == 2)
        bound = objective if optimal else -math.inf
        if mixed and (optimal or status is Status.STOPPED):
            bound = max(info.mip_dual_bound, known_bound)
        x, reduced = np.zeros((2, highs.getNumCol()))
        dual, activity = np.zeros((2, highs.getNumRow()))
        if feasible and len(x):
            _fill(x, found.col_value)
            _fill(activity, found.row_value)
            if found.dual_valid:
                _fill(reduced, found.col_dual)
                _fill(dual, found.row_dual)
        objective = objective if feasible else math.inf
        return Solution(status, feasible, objective, bound, x, reduced, dual, activity)


def _fill(array: Floats, values: list[float]) -> None:
    """highspy hands out lists. This copies one three times as fast as NumPy does."""
    struct.pack_into(f"{len(array)}d", array.data, 0, *values)


def check(status: Any, name: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise InputError(f"the solver refuses the numbers in '{name}'. Check their units and size")
