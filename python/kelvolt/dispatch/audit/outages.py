"""The audit of N-1 security: a new power flow for the grid without each line in turn."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kelvolt import _core
from kelvolt.arrays import Bools, Floats
from kelvolt.case import Case
from kelvolt.devices.ledger import ROOM
from kelvolt.dispatch.audit.grid import PowerFlow
from kelvolt.schema.audit import Checks


def audit_outages(case: Case, grid: PowerFlow, injections: Floats, checks: Checks) -> Bools:
    """Returns the lines, by period, that are at their limit after an outage or are that outage."""
    stated = case.values("lines", "emergency_limit_mw")
    limits = np.where(stated >= 0, stated, grid.limits)
    worst, binding = 0.0, np.zeros(limits.shape, bool)
    if np.isfinite(limits).any():
        worst, binding = _study(case, grid, injections, limits)
    checks.within("line limits after an outage", np.array([worst]), -np.inf, 0)
    return binding


def _study(case: Case, grid: PowerFlow, injections: Floats, limits: Floats) -> tuple[float, Bools]:
    # The buses are put in an order that keeps the factors sparse.
    ordered = splu(sparse.csc_array(grid.laplacian[:-1, :-1]), permc_spec="MMD_AT_PLUS_A")
    place = np.r_[ordered.perm_c, grid.buses - 1]
    lines = place[grid.start], place[grid.end], grid.susceptance, grid.driven
    shifted = grid.with_shifts(injections)[np.argsort(place)]
    worst, marks, unsolved = _core.study_outages(*lines, shifted, limits, ROOM)
    binding = marks > 0
    for lost in unsolved:
        rest = np.arange(len(limits)) != lost
        over = np.abs(PowerFlow(case, rest).flows(injections)) - limits[rest]
        worst = np.maximum(worst, over.max())
        binding[rest] |= over > -ROOM
        binding[lost] |= (over > -ROOM).any(0)
    return worst, binding
