"""MATPOWER's gencost: polynomials and piecewise-linear curves, padded to one width."""

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats
from kelvolt.case.importers.draft import Draft
from kelvolt.case.importers.matpower.matlab import Value
from kelvolt.errors import Fault
from kelvolt.schema.sheet import listing
from kelvolt.schema.table import LARGEST

# Rounding leaves published curves a little non-convex. One that its convex hull undercuts by no
# more than this share of its greatest cost is replaced by the hull; any other is refused.
CONVEX_SLACK = 0.005
DEFAULT_COST = 30.0

_PIECEWISE, _POLYNOMIAL = 1, 2
_COEFFICIENTS = ["cost_per_mw2h", "cost_per_mwh", "cost_fixed_per_h"]


class _Unrepresentable(Exception):
    """Why a unit's cost cannot be used."""


def add_costs(
    generators: pd.DataFrame, on: Bools, gencost: Value | None, file: str, draft: Draft
) -> pd.DataFrame:
    """The units in service with their cost columns. Curves are added to the draft."""
    units = generators[on]
    if gencost is None or gencost.numbers is None or not gencost.numbers.size:
        draft.assume("generators.cost_per_mwh", f"{DEFAULT_COST:g}, as there is no gencost")
        return units.assign(cost_per_mwh=DEFAULT_COST)
    if len(gencost.numbers) not in (len(on), 2 * len(on)) or gencost.numbers.shape[1] < 4:
        problem = f"gencost needs a row of four numbers or more for each of {len(on)} generators"
        draft.faults.append(Fault(problem, "", file, gencost.line))
        return units
    if len(gencost.numbers) > len(on):
        draft.assume("generators", "The costs of reactive power in gencost are left out")
    rows, lines = gencost.numbers[: len(on)][on], gencost.lines[: len(on)][on]
    coefficients = np.zeros((len(units), 3))
    curves, places, smoothed = [], [], {}
    for i, (name, low, high) in enumerate(units[["generator", "p_min_mw", "p_max_mw"]].to_numpy()):
        try:
            terms = _terms(rows[i])
            if rows[i, 0] == _POLYNOMIAL:
                coefficients[i], undercut = _polynomial(terms, low, high)
            else:
                points, undercut = _curve(terms.reshape(-1, 2))
                if len(points) == 1:
                    coefficients[i, 2] = points[0, 1]
                else:
                    curves += [(name, *point) for point in points]
                    places += [lines[i]] * len(points)
            if undercut > CONVEX_SLACK:
                raise _Unrepresentable(f"is not convex, by {undercut:.2%} of its greatest value")
            if undercut > 1e-12:
                smoothed[name] = undercut
        except _Unrepresentable as why:
            remedy = "Give a convex polynomial of degree 2 or less, or a convex piecewise curve"
            draft.faults.append(Fault(f"the cost of {name} {why}", remedy, file, int(lines[i])))
    columns = ["generator", "p_mw", "cost_per_h"]
    draft.add("generator_costs", pd.DataFrame(curves, places, columns), file)
    if smoothed:
        draft.assume(
            "generator_costs",
            f"Slightly non-convex costs are lowered to their convex hull, by at most "
            f"{100 * max(smoothed.values()):.2g} % of their greatest value: "
            + listing(smoothed, 1000),
        )
    costs = dict(zip(_COEFFICIENTS, coefficients.T, strict=True))
    return units.assign(start_cost=rows[:, 1], stop_cost=rows[:, 2], **costs)


def _terms(row: Floats) -> Floats:
    """The numbers that count; those after them only pad the row."""
    model, size = row[0], row[3]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise _Unrepresentable(f"has the model {model:g}, which is neither 1 nor 2")
    if size not in range(int(model == _PIECEWISE), len(row)):
        raise _Unrepresentable(f"cannot have {size:g} terms")
    needed = int(size) * (2 if model == _PIECEWISE else 1)
    terms = row[4 : 4 + needed]
    if len(terms) < needed or not (np.abs(terms) < LARGEST).all():
        raise _Unrepresentable(f"lacks some of its {needed} finite numbers")
    return terms


def _polynomial(terms: Floats, low: float, high: float) -> tuple[Floats, float]:
    """Three coefficients, and by what share they undercut the given polynomial."""
    terms = np.r_[0.0, 0.0, 0.0, terms]
    if terms[:-3].any():
        raise _Unrepresentable(f"has the degree {len(np.trim_zeros(terms, 'f')) - 1}")
    square, linear, fixed = terms[-3:]
    if square >= 0:
        return terms[-3:], 0.0
    chord = np.array([0.0, linear + square * (low + high), fixed - square * low * high])
    greatest = np.abs(np.polyval(terms[-3:], [low, (low + high) / 2, high])).max()
    return chord, -square * (high - low) ** 2 / 4 / (greatest or 1)


def _curve(points: Floats) -> tuple[Floats, float]:
    """The lower convex hull, and by what share it undercuts the given points."""
    points = points[np.r_[True, np.diff(points, axis=0).any(1)]]
    if (np.diff(points[:, 0]) <= 0).any():
        raise _Unrepresentable("has points whose power does not rise")
    hull: list[Floats] = []
    for point in points:
        while len(hull) > 1 and _is_above(hull[-1], hull[-2], point):
            hull.pop()
        hull.append(point)
    kept = np.array(hull)
    undercut = (points[:, 1] - np.interp(points[:, 0], kept[:, 0], kept[:, 1])).max()
    return kept, undercut / (np.abs(points[:, 1]).max() or 1)


def _is_above(point: Floats, left: Floats, right: Floats) -> bool:
    (run, rise), (full_run, full_rise) = point - left, right - left
    return bool(rise * full_run > full_rise * run)
