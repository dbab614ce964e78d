"""A problem's stages as matrices, in the typical sizes of their variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.errors import Fault, InputError
from kelvolt.twostage.statement.expression import Expression, as_expression, stacked, symbols
from kelvolt.twostage.statement.variables import Variables
from kelvolt.twostage.units import COST_WEIGHT, Terms, cost_unit, row_units, typical_sizes

# An uncertain number that stays below this share of the largest is rounding, as cos(pi / 2) is.
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Form:
    """loss = ``direct @ m + min cost @ y`` subject to ``matrix @ y >= sides @ m``.

    ``m`` holds the monomials ``x[i] * xi[j]`` that occur, where index 0 stands for 1 and the first
    monomial is the constant. The bounds of ``y`` are the last rows. So a dual solution gives a
    *piece*: a vector whose product with ``m`` is at most the loss, at every x and xi.

    The loss, x and xi are in the user's units. The rows and ``y`` are scaled to be near 1.
    """

    cost: Floats
    matrix: sparse.csr_array
    sides: sparse.csr_array
    equality: Bools
    direct: Floats
    by_decision: sparse.csr_array  # (monomial, 1 + decisions): a 1 in column i
    by_uncertain: sparse.csr_array
    decision: Ints  # i of each monomial
    uncertain: Ints  # j of each monomial
    stated_rows: int  # those before the bounds
    lower: Floats  # of y, in the user's units
    upper: Floats
    uncertain_size: Floats  # of each monomial's factor xi[j]
    operation_unit: Floats  # the user's variables are this times y
    loss_unit: float = 1.0

    def monomials(self, x: Floats, xi: Floats) -> Floats:
        return with_one(x)[self.decision] * with_one(xi)[..., self.uncertain]

    def in_decisions(self, pieces: Floats, xi: Floats) -> Floats:
        """Pieces at given uncertain numbers: each an intercept, then a slope by each decision."""
        return (pieces * with_one(xi)[..., self.uncertain]) @ self.by_decision

    def in_uncertain(self, pieces: Floats, x: Floats) -> Floats:
        return (pieces * with_one(x)[self.decision]) @ self.by_uncertain


def with_one(values: Floats) -> Floats:
    return np.concatenate([np.ones((*values.shape[:-1], 1)), values], axis=-1)


def affine(first: Variables, parts: list[Expression]) -> Floats:
    """Expressions of the decisions as rows: an intercept, then a slope by each decision."""
    count, cell, variable, uncertain, value = stacked(first.numbering, parts)
    column = first.numbering.places(first.numbers)[variable]
    if np.any(column < 0) or np.any(uncertain):
        remedy = "Put it in a stage, with the stage's require or minimize"
        raise InputError(Fault("the first stage holds what is only known later", remedy))
    rows = np.zeros((count, len(first) + 1))
    np.add.at(rows, (cell, column), value)
    return rows


def first_prices(first: Variables) -> Floats:
    """The first stage's cost: a constant, then a price for each decision."""
    return affine(first, [as_expression(0.0) if first.cost is None else first.cost])[0]


def compile_form(first: Variables, own: Variables, uncertain: Ints, samples: Floats) -> Form:
    """Not yet scaled. Without a cost, the loss is the greatest violation of an inequality."""
    numbering = own.numbering
    y = symbols(numbering, own.numbers)
    low, high = np.isfinite(own.lower), np.isfinite(own.upper)
    rows = [*own.constraints, y[low] >= own.lower[low], y[high] <= own.upper[high]]
    cost = as_expression(0.0) if own.cost is None else own.cost
    count, cell, variable, random, value = stacked(numbering, [*(r.body for r in rows), cost])
    equality = np.repeat([r.equality for r in rows], [r.body.size for r in rows])
    i, j = numbering.places(first.numbers)[variable], numbering.places(uncertain)[random]
    column = numbering.places(own.numbers)[variable] - 1
    second = column >= 0
    if np.any(j < 0) or np.any((i < 0) & ~second):
        raise InputError("a stage uses the variables or uncertain numbers of another stage")
    if np.any(second & (j > 0)):
        remedy = "Only first-stage decisions may be multiplied by one"
        raise InputError(Fault("a second-stage variable multiplies an uncertain number", remedy))

    keys, monomial = np.unique(np.r_[0, (i * numbering.count + j)[~second]], return_inverse=True)
    i, j = np.divmod(keys, numbering.count)
    matrix = sparse.csr_array((value[second], (cell[second], column[second])), (count, len(own)))
    sides = sparse.csr_array((-value[~second], (cell[~second], monomial[1:])), (count, len(keys)))
    costs, direct = matrix[[-1]].toarray()[0], -sides[[-1]].toarray()[0]
    matrix, sides, lower, upper = matrix[:-1], sides[:-1], own.lower, own.upper
    stated = int(count - 1 - low.sum() - high.sum())
    if own.cost is None:
        soft = ~equality & (np.arange(count - 1) < stated)
        matrix = sparse.hstack([matrix, sparse.csr_array(soft[:, None] * 1.0)], format="csr")
        costs, lower, upper = np.r_[costs, 1.0], np.r_[lower, -np.inf], np.r_[upper, np.inf]
    matrix.eliminate_zeros()
    sides.eliminate_zeros()
    by_decision = sparse.eye_array(len(first) + 1, format="csr")[i]
    by_uncertain = sparse.eye_array(len(uncertain) + 1, format="csr")[j]
    size = np.abs(samples).max(0)
    size = with_one(np.where(size > _NEGLIGIBLE * size.max(), size, 0.0))[j]
    statement = (costs, matrix, sides, equality, direct, by_decision, by_uncertain, i, j)
    return Form(*statement, stated, lower, upper, size, np.ones(len(costs)))


def scale_forms(first: Variables, forms: Sequence[Form]) -> tuple[Floats, list[Form]]:
    """The typical size of each decision, and the forms scaled, from one fit over them all."""
    starts = 1 + len(first) + np.cumsum([0, *(len(form.cost) for form in forms)])

    def terms(of_decisions: Any, of_own: Any = None, start: int = 0) -> sparse.csr_array:
        left = sparse.csr_array(of_decisions)
        rows, shape = abs(left), (left.shape[0], starts[-1])
        rows.resize(shape)
        if of_own is None:
            return rows
        own = abs(sparse.csr_array(of_own))
        return rows + sparse.csr_array((own.data, own.indices + start, own.indptr), shape)

    blocks = [
        Terms(terms(affine(first, [constraint.body for constraint in first.constraints]))),
        Terms(terms(np.r_[0, first_prices(first)[1:]][None]), COST_WEIGHT),
    ]
    for form, start in zip(forms, starts, strict=False):
        stated = slice(form.stated_rows)
        sides = abs(form.sides[stated]) * form.uncertain_size @ form.by_decision
        direct = np.abs(form.direct) * form.uncertain_size @ form.by_decision
        blocks.append(Terms(terms(sides, form.matrix[stated], start)))
        blocks.append(Terms(terms(direct[None], form.cost[None], start), COST_WEIGHT))
    lower = np.concatenate([first.lower, *(form.lower for form in forms)])
    upper = np.concatenate([first.upper, *(form.upper for form in forms)])
    decisions, *own = np.split(typical_sizes(blocks, lower, upper), starts[:-1] - 1)
    return decisions, [_scaled(form, decisions, y) for form, y in zip(forms, own, strict=True)]


def _scaled(form: Form, decisions: Floats, operation: Floats) -> Form:
    monomials = with_one(decisions)[form.decision] * form.uncertain_size
    matrix, cost = sparse.csr_array(form.matrix * operation), form.cost * operation
    terms = sparse.hstack([matrix, form.sides * monomials], "coo")
    shrink = sparse.diags_array(1 / row_units(terms.row, np.abs(terms.data), terms.shape[0]))
    return replace(
        form,
        cost=cost,
        matrix=sparse.csr_array(shrink @ matrix),
        sides=sparse.csr_array(shrink @ form.sides),
        operation_unit=operation,
        loss_unit=cost_unit(cost, cost_unit(form.direct * monomials)),
    )
