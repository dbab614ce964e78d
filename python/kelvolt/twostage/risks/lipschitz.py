"""A bound on how fast a loss changes with the uncertain numbers, in the 1-norm."""

import math

import numpy as np
from scipy import sparse

from kelvolt import _core
from kelvolt.arrays import Floats
from kelvolt.errors import Fault, InputError
from kelvolt.lp import Lp, Status
from kelvolt.run import Run
from kelvolt.twostage.form import Form, with_one
from kelvolt.twostage.recourse import Stopped
from kelvolt.twostage.scaled import TOLERANCE, precise_lp

# Up to this many rows, a bound that an LP has already given is worth tightening by MILPs.
_SMALL_ROWS = 40
_MILP_SECONDS = 60.0  # each; one that runs out leaves the looser bound of the LP
_REMEDY = "Give the stage a constant with lipschitz=, or use the method dro-samples"


def slope_bounds(
    form: Form, decisions: tuple[Floats, Floats], support: tuple[Floats, Floats], run: Run
) -> Floats:
    """Affine functions of the decisions, intercept first, whose greatest bounds every slope.

    The slope by ``xi[j]`` is the sum over i of a piece's entry for ``x[i] * xi[j]``, times
    ``x[i]``. With ``x`` measured from one of its bounds, each entry is bounded on its own.
    """
    low, high = decisions
    origin = with_one(np.where(np.isfinite(low), low, high))
    direction = with_one(np.where(np.isfinite(low), 1.0, -1.0))
    if not np.isfinite(origin[form.decision[form.uncertain > 0]]).all():
        raise InputError(
            Fault("a decision that multiplies an uncertain number is unbounded", _REMEDY)
        )
    with np.errstate(invalid="ignore"):
        ends = np.array([form.monomials(x, xi) for x in decisions for xi in support])
    ends[np.isnan(ends)] = 0  # 0 times infinity
    # The core's big M is for numbers near 1.
    reach = np.abs(np.nan_to_num(ends, posinf=0, neginf=0)).max(0)
    reach[reach == 0] = 1
    sides, cost = sparse.coo_array(form.sides * reach), form.cost / form.loss_unit
    statement = (form.matrix.tocoo(), sides, form.equality, cost)
    box, maximiser = (ends.min(0) / reach, ends.max(0) / reach), _Maximiser(run)

    def largest(entries: Floats) -> float:
        weights, small = form.sides @ entries, len(form.equality) <= _SMALL_ROWS
        size = float(np.abs(weights).max(initial=0))
        bound = size and _core.largest_slope(*statement, *box, weights / size, small, maximiser)
        if not math.isfinite(bound):
            problem = (
                "no finite Lipschitz constant was found for a stage, whose loss may be infinite"
            )
            raise InputError(Fault(problem, _REMEDY))
        return bound * size * form.loss_unit + float(form.direct @ entries)

    rows = [np.zeros(len(origin))]
    for j in np.unique(form.uncertain[form.uncertain > 0]):
        own = form.uncertain == j
        for sign in (1, -1):
            row = np.zeros(len(origin))
            row[0] = largest(sign * np.where(own, origin[form.decision], 0))
            for i in form.decision[own & (form.decision > 0)]:
                row[i] = direction[i] * largest(sign * direction[i] * (own & (form.decision == i)))
                row[0] -= row[i] * origin[i]
            rows.append(row)
    return np.unique(rows, axis=0)


class _Maximiser:
    """Solves the programs that the core states. The one LP among them stays warm."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._linear: Lp | None = None

    def __call__(self, program: _core.SlopeProgram, weights: list[float]) -> float:
        if program.binaries:
            lp = self._build(program)
        else:
            lp = self._linear = self._linear or self._build(program)
        lp.set_costs(np.arange(len(weights)), np.negative(weights))
        solution = lp.solve(self._run if not program.binaries else self._timed())
        if self._run.stopped:
            raise Stopped
        return -solution.bound if solution.status is Status.OPTIMAL else math.inf

    def _timed(self) -> Run:
        return Run(min(self._run.remaining, _MILP_SECONDS))

    @staticmethod
    def _build(program: _core.SlopeProgram) -> Lp:
        lp = precise_lp(mip_feasibility_tolerance=TOLERANCE, mip_rel_gap=1e-9, mip_abs_gap=1e-9)
        columns = lp.add_columns("conditions", len(program.lower), program.lower, program.upper)
        lp.set_integer(columns[len(columns) - program.binaries :], True)
        shape = (len(program.row_lower), len(columns))
        matrix = sparse.csr_array((program.value, (program.row, program.column)), shape)
        lp.add_matrix("conditions", matrix, program.row_lower, program.row_upper)
        return lp
