"""A low-carbon grid: plants, stores and circuits, under limits on shedding and on emissions."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Bools, Floats
from kelvolt.errors import Fault, InputError, NoSolutionError
from kelvolt.risk.measures import Measure
from kelvolt.run import Run, usable_cores
from kelvolt.sizing.audit import Claim
from kelvolt.sizing.grid.headroom import Headroom
from kelvolt.sizing.grid.model import GridModel
from kelvolt.sizing.grid.network import Network
from kelvolt.sizing.grid.proof import proven_design
from kelvolt.sizing.result import Item
from kelvolt.sizing.sizer import Criterion, Design, Plan, Sizer
from kelvolt.sizing.store import Store
from kelvolt.sizing.study import Study
from kelvolt.twostage import TwoStageProblem
from kelvolt.twostage.pareto import Point, sampled_front
from kelvolt.twostage.recourse import Recourse
from kelvolt.twostage.risks.term import Term
from kelvolt.twostage.solver import Solver

_FRONT = (0.8, 1.2)  # its default ends, as factors on the limit or the budget
_COSTS = {"generation": "generation", "store": "stores", "circuits": "circuits", "unit": "units"}


class Grid(Sizer):
    default_gap = 5e-3
    folds = 3

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.store = Store(self.settings)
        self.network = Network(self.tables, self.samples, self.settings)
        self.model = GridModel(self.network, self.store)
        self.typical_power = float(self.tables["buses"]["load_mw"].abs().sum())
        if not len(self.model.problem._first):
            remedy = "Give the table renewables, stores or circuits"
            raise InputError(Fault("the study has nothing to build", remedy))

    def state(self, chosen: Bools, plan: Plan, limit: float | None) -> TwoStageProblem:
        model, settings = GridModel(self.network, self.store), self.settings
        if plan.budget is not None:
            model.problem.require(model.investment <= plan.budget)
        for extreme, days in self._kinds_of_day(chosen):
            stage = model.day(self.network.values[days], extreme)
            if extreme:
                model.problem.limit(stage.shortfall(settings["risk.shed_mwh"], **plan.ball), 0)
                continue
            # A radius given for the run scales the study's two radii alike.
            normal, own = settings["normal_radius"], settings["radius"]
            radius = normal * plan.radius / own if own else plan.radius or normal
            emissions = stage.mean(
                method=plan.method, radius=plan.radius if math.isnan(radius) else radius
            )
            model.problem.add_cost(emissions, settings["cost.emissions_per_t"])
            if (most := self._emission_limit(plan) if limit is None else limit) < math.inf:
                model.problem.limit(emissions, most)
        return model.problem

    def design(self, chosen: Bools, plan: Plan, run: Run, limit: float | None = None) -> Design:
        def attempt(headroom: Headroom | None) -> tuple[Design, bool]:
            solver = self.state(chosen, plan, limit)._solver(run, plan.algorithm, plan.threads)
            terms = {name: term for name, term in self._terms(solver).items() if term.price}
            best = partial(self._best, solver, plan, run)
            return proven_design(self.model, terms, best, plan.gap, run, headroom)

        if self.settings["normal_support"] == "hull":
            return attempt(None)[0]
        design, served = attempt(first := Headroom(build=True))
        # That bound is loose, so a design may exist only without what it asks for, or without it.
        for headroom in [Headroom(build=False)] * first.has_asked + [None]:
            if served or run.stopped:
                break
            try:
                design, served = attempt(headroom)
            except NoSolutionError:
                if not run.stopped:
                    raise
        if served:
            return design
        note = "No design was found with a bound for every normal day that can be served."
        return replace(design, exactness="approximate", notes=(*design.notes, note))

    def _best(self, solver: Solver, plan: Plan, run: Run) -> Design:
        """For a budget, the least emissions, (5.69) of Xie (2022), and then their least cost."""
        if plan.budget is None:
            return self.solve(solver, plan.gap)
        term, price = self._terms(solver)["emissions_t"], self.settings["cost.emissions_per_t"]
        term.limit, term.weight = math.inf, 1.0
        with run.phase("least emissions"):
            least = solver.minimize(plan.gap, price_weight=0.0)
        term.limit, term.weight = least.cost, price
        try:
            outcome = solver.minimize(plan.gap, resume=True)
        except NoSolutionError:  # stopped before it had read the first design again
            cost = solver.prices[0] + solver.prices[1:] @ least.x + price * least.cost
            outcome = least._replace(cost=cost, bound=0.0, finished=False)
        design = self.read(solver, outcome._replace(finished=outcome.finished and least.finished))
        emitted = term.value(design.x)
        details = {"emissions_t": emitted, "emissions_bound_t": min(max(least.bound, 0.0), emitted)}
        return replace(design, details=details)

    def claim(self, design: Design, plan: Plan) -> Claim:
        details = design.details
        return Claim(
            design.cost,
            design.bound,
            plan.method,
            plan.radius,
            constants=details.get("lipschitz", {}),
            budget=plan.budget,
            emissions=(details.get("emissions_t", math.inf), details.get("emissions_bound_t", 0)),
        )

    def schedule(self, x: Floats, chosen: Bools, plan: Plan) -> dict[str, Floats]:
        network, tables = self.network, self.tables
        rows = dict.fromkeys(("charge", "discharge", "level"), "stores")
        rows |= {"made": "generators", "flow": "lines", "shed": "buses"}
        places = {"made": network.listed, "shed": np.flatnonzero(network.load.sum(1) > 0)}
        periods = network.values.shape[2]
        schedule = {n: np.zeros((len(chosen), len(tables[t]), periods)) for n, t in rows.items()}
        for extreme, days in self._kinds_of_day(chosen):
            stage = GridModel(network, self.store).day(network.values[days], extreme)
            recourse = Recourse(stage._form(), None, plan.threads or usable_cores(), once=True)
            answers = recourse.solve_all(x, stage._samples)
            for day, answer in zip(np.flatnonzero(days), answers, strict=True):
                for name, values in stage._own.named(answer.operation):
                    if name in schedule:
                        schedule[name][day, places.get(name, slice(None))] = values
                if answer.loss == math.inf:
                    schedule["shed"][day] = np.nan
        return {name: values[chosen] for name, values in schedule.items()}

    def criteria(self, plan: Plan) -> list[Criterion]:
        mean, shed = Measure("mean"), self.settings["risk.shed_mwh"]
        shortfall = Measure("shortfall", tolerated=shed)
        return [
            Criterion("mean shed on extreme days", "MWh", "shed_mwh", mean, shed),
            Criterion("shortfall risk", "MWh", "shed_mwh", shortfall, 0.0, tuned=False),
            Criterion("mean emissions", "t", "emissions_t", mean, self._emission_limit(plan)),
            Criterion("normal days not served", "share", "not_served", mean, 0.0, tuned=False),
        ]

    def items(self, x: Floats) -> list[Item]:
        network, built, items = self.network, self.model.built(x), []
        for plant, size in zip(network.renewables.itertuples(), built.renewables, strict=True):
            items.append(Item("generation", plant.renewable, size, "MW", size * plant.cost_per_mw))
        for site, *sizes, used in zip(network.stores.itertuples(), *built[1:4], strict=True):
            items += self.store.items(sizes[0], sizes[1], site.bus) if max(sizes) > 0 else []
            items += [Item("store site", site.bus, 1, "site", site.site_cost)] if used else []
        for line, count in zip(network.circuits.itertuples(), built.circuits, strict=True):
            items += [Item("circuits", line.line, count, "new", count * line.cost)] if count else []
        for unit, kept in zip(network.units.itertuples(), built.kept, strict=True):
            if unit.keep_cost:
                verdict = "unit kept" if kept else "unit retired"
                items.append(
                    Item(verdict, unit.generator, unit.p_max_mw, "MW", kept * unit.keep_cost)
                )
        return items

    def sizes(self, x: Floats) -> dict[str, Any]:
        network, built = self.network, self.model.built(x)
        return {
            "generation_mw": float(built.renewables.sum()),
            "power_mw": float(built.power.sum()),
            "energy_mwh": float(built.energy.sum()),
            "new_circuits": int(built.circuits.sum()),
            "retired_units": len(network.retired) + int((built.kept == 0).sum()),
        }

    def front_risk(self, plan: Plan) -> str:
        return "emissions_t"

    def front_range(self, plan: Plan) -> tuple[float, float]:
        if (self.samples.extreme | self.samples.held_out).all():
            raise InputError(Fault("a front of emissions needs normal days", "Add some to samples"))
        limit = self.settings["risk.emissions_t"]
        if not self._budgets(plan) and (
            limit == math.inf
            and np.isnan([self.settings["front.low"], self.settings["front.high"]]).any()
        ):
            remedy = "Give risk.emissions_t, or front.low and front.high"
            raise InputError(Fault("the front needs a range of emissions", remedy))
        return _FRONT[0] * limit, _FRONT[1] * limit

    def front(self, chosen: Bools, plan: Plan, run: Run) -> tuple[list[Point], bool]:
        """With budgets, Algorithm 5.1 of Xie (2022): the least emissions for each."""
        if not (budgets := self._budgets(plan)):
            return super().front(chosen, plan, run)

        def point(budget: float) -> Point:
            design = self.design(chosen, replace(plan, budget=budget), run.part())
            return Point(design.details["emissions_t"], design.cost, design.x)

        if points := sampled_front(
            point, np.linspace(*budgets, self.settings["front.points"]), run
        ):
            return points, False
        raise NoSolutionError("no design was found within its budgets")

    def front_tables(self, points: list[Point], chosen: Bools, plan: Plan) -> dict[str, Any]:
        tables = super().front_tables(points, chosen, plan)
        designs = []
        for number, (row, point) in enumerate(zip(tables["front"], points, strict=True), 1):
            items = self.items(point.x)
            for word, part in _COSTS.items():
                costs = [item.cost for item in items if item.item.startswith(word)]
                row[f"cost_of_{part}"] = float(sum(costs))
            normal = chosen & ~self.samples.extreme
            row["renewable_share"] = self.operate(point.x, normal, plan).renewable_share
            designs += [(number, *item) for item in items]
        tables["front_designs"] = pd.DataFrame(designs, columns=["point", *Item._fields])
        return tables

    def _budgets(self, plan: Plan) -> tuple[float, float] | None:
        given = np.array([self.settings[f"front.budget_{end}"] for end in ("low", "high")])
        if plan.budget is None and np.isnan(given).all():
            return None
        around = np.multiply(_FRONT, math.nan if plan.budget is None else plan.budget)
        low, high = np.where(np.isnan(given), around, given)
        if not low <= high:
            remedy = "Give front.budget_low and, at or above it, front.budget_high"
            raise InputError(Fault("the front has no range of budgets", remedy))
        return low, high

    def _emission_limit(self, plan: Plan) -> float:
        return self.settings["risk.emissions_t"] if plan.budget is None else math.inf

    def _terms(self, solver: Solver) -> dict[str, Term]:
        names = {"shortfall": "shed_mwh", "mean": "emissions_t"}
        return {names[term.measure.kind]: term for term in solver.terms}

    def _kinds_of_day(self, chosen: Bools) -> list[tuple[bool, Bools]]:
        kinds = ((extreme, chosen & (self.samples.extreme == extreme)) for extreme in (True, False))
        return [(extreme, days) for extreme, days in kinds if days.any()]
