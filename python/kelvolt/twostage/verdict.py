"""What may be said when a conservative restatement of a problem has no solution."""

import math
from collections.abc import Mapping
from dataclasses import replace

from kelvolt.errors import NoSolutionError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run
from kelvolt.twostage.risks.term import workable_measure
from kelvolt.twostage.solver import InfeasibleError, Solver, Use
from kelvolt.twostage.statement.stage import Risk
from kelvolt.twostage.statement.variables import Variables


def verdict(
    first: Variables, uses: Mapping[Risk, Use], run: Run, threads: int | None
) -> NoSolutionError:
    """Proven impossible if a relaxation has no solution either. Otherwise, what to try."""
    relaxed = dict(_relaxed(risk, use) for risk, use in uses.items())
    solver = Solver(first, relaxed, run, threads=threads)
    solver.reports = False
    try:
        solver.minimize(1.0, price_weight=0.0)
    except InfeasibleError as error:
        return NoSolutionError(error.reason, error.proven)
    except NoSolutionError:
        pass
    forms = dict(form for risk in uses for form in _restatements(risk))
    return NoSolutionError(
        f"no decisions keep the risk limits in a conservative form ({'; '.join(forms)}). "
        f"Try {', or '.join(forms.values())}"
    )


def _relaxed(risk: Risk, use: Use) -> tuple[Risk, Use]:
    """A limit that all decisions keep which keep the given one."""
    if risk.measure.kind == "var" and risk.ball != "ro":
        return Risk(risk.stage, Measure("mean"), "sp", 0.0), Use(math.inf)
    # The samples' own distribution lies in every ball.
    covered = risk.ball in ("dro-lipschitz", "dro-hull")
    return replace(risk, method="sp") if covered else risk, Use(use.limit)


def _restatements(risk: Risk) -> list[tuple[str, str]]:
    """What stands in for the risk, and the way round it."""
    found: list[tuple[str, str]] = []
    if risk.ball in ("dro-lipschitz", "dro-hull"):
        found.append((risk.ball, "the method dro-piecewise or dro-samples, or a smaller radius"))
    if (held := workable_measure(risk).kind) == "var":
        found.append(("no loss beyond its spread", "a larger spread"))
    elif risk.measure.kind == "var" and held == "cvar":
        found.append(("CVaR for the value at risk", "a spread with the method sp or dro-kl"))
    return found
