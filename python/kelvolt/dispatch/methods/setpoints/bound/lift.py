"""A plant with a limited flow must send hot water to give much heat, which costs a heat pump COP.

For any level below its outlet, a plant that passes at most the flow q gives

    heat <= c q (outlet - level) + the cold that its return brings

Cold is the heat that return water lacks to reach the level. Only loads, tanks and the loss from
pipes make it, and only those that the plant's water can reach. The return pipes store it.
"""

import numpy as np

from kelvolt.arrays import Bools, Floats, Ints
from kelvolt.devices.heat_pump import Carnot
from kelvolt.dispatch.methods.setpoints.bound.rows import BoundRows
from kelvolt.dispatch.methods.setpoints.plants import carnot_pumps
from kelvolt.heat.setpoints.ranges import Ranges
from kelvolt.lp import Term
from kelvolt.power import PowerModel

# Levels between the coldest and the warmest return. More would tighten the bound very little.
_LEVELS = 6


def add_lift_rows(model: PowerModel, ranges: Ranges, rows: BoundRows) -> None:
    net = ranges.network
    pumps, plant_of = carnot_pumps(model, net)
    for plant in np.unique(plant_of):
        carried = net.c * ranges.sendable[plant]  # MW/K
        reach = ranges.reach(plant)
        if not (np.isfinite(carried).all() and carried.all() and reach[net.loads].any()):
            continue
        low, high = (net.plant_column(f"supply_{end}_c")[plant] for end in ("min", "max"))
        levels = np.unique(np.linspace(*ranges.returns(reach), _LEVELS).clip(max=low.min()))
        # Any outlet above that which carries all the plant's heat counts as that one.
        high = np.clip(levels[-1] + net.capacity[plant] / carried, low, high)
        raised = rows.series("outlet raised", 0, 1)  # of the way from low to high
        heat: list[Term] = [(1, model.heat[net.sources[plant]]), (-carried * (high - low), raised)]
        for level in levels:
            _limit_heat(ranges, rows, reach, level, heat, carried * (low - level))
        _limit_cop(rows, Carnot._make(each[plant_of == plant] for each in pumps), low, high, raised)


def _limit_heat(
    ranges: Ranges, rows: BoundRows, reach: Bools, level: float, heat: list[Term], most: Floats
) -> None:
    """The terms of ``heat`` are at ``most`` so much, and the cold that the plant takes in."""
    net, pipes = ranges.network, reach[ranges.network.ends].all(0)
    capacity, lacking = ranges.capacity[pipes], (level - ranges.coldest[:, pipes]).clip(0)
    made = ranges.cold_returned(level)[reach].sum(0)
    made += net.loss[pipes].sum() * (level - net.ambient).clip(0) + net.coupling[pipes] @ lacking[0]
    start = 0.0 if net.start is None else capacity @ (level - net.start[1, pipes]).clip(0).mean(1)
    held, before = rows.store("cold stored", 0, capacity @ lacking[1], start)
    rate, nothing = 1 / net.case.step_hours, np.full(net.periods, -np.inf)
    stored: list[Term] = [(rate, held), (-rate, before)]
    rows.add("cold stored", stored, nothing, made)
    rows.add("heat by lift", heat + stored, nothing, most + made)


def _limit_cop(rows: BoundRows, pumps: Carnot, low: Floats, high: Floats, raised: Ints) -> None:
    """The COP lies below its chord from low to high, and a McCormick row bounds its product."""
    best, worst = pumps.cop(low), pumps.cop(high)
    spare = (best - worst) * pumps.most_power
    terms: list[Term] = [(1, pumps.heat), (-worst, pumps.power), (spare, raised[None])]
    # Where the COP does not fall from the start, it is not convex either.
    most = np.where(pumps.cop_slope(low) < 0, spare, np.inf)
    rows.add("COP by outlet", terms, np.full(spare.shape, -np.inf), most)
