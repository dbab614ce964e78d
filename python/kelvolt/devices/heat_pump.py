"""Heat pumps and electric boilers.

    p_min_mw on <= power drawn <= p_max_mw available on,   heat = cop power

One that cannot reach its least power is out. With a Carnot efficiency, the COP follows the supply
temperature of its plant:

    cop = carnot_efficiency (outlet + 273.15) / (outlet - source_c)

The model then holds only the range of that COP, which is all that a bound may assume. The search
for set-points pins it.
"""

from collections.abc import Callable
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats, Ints
from kelvolt.devices.builder import Builder
from kelvolt.devices.device import Device, Frames, Series
from kelvolt.devices.ledger import ROOM, Ledger
from kelvolt.devices.parts import commitment
from kelvolt.devices.units import CaseTables
from kelvolt.schema.columns import (
    AVAILABLE,
    BUS,
    NODE,
    PER_CENT,
    celsius,
    cost,
    identifier,
    number,
    rating,
    share,
)
from kelvolt.schema.sheet import Sheets
from kelvolt.schema.table import Doubt, Table
from kelvolt.schema.varying import by_period

_FREEZING_K = 273.15
# A source that is nearly as warm as the supply counts as this many K colder.
_LEAST_LIFT = 5.0


class Carnot(NamedTuple):
    """The units whose COP follows the supply temperature. Arrays are (unit, period)."""

    source: Ints  # each one's plant
    efficiency: Floats
    source_c: Floats
    most_power: Floats
    power: Ints
    heat: Ints

    def cop(self, outlet: Floats) -> Floats:
        return _cop(self.efficiency, self.source_c, outlet)

    def cop_slope(self, outlet: Floats) -> Floats:
        lift = outlet - self.source_c
        falling = -(self.source_c + _FREEZING_K) / lift.clip(_LEAST_LIFT) ** 2
        return self.efficiency * np.where(lift > _LEAST_LIFT, falling, 1 / _LEAST_LIFT)


def _cop(efficiency: Floats, source_c: Floats, outlet: Floats) -> Floats:
    return efficiency * (outlet + _FREEZING_K) / (outlet - source_c).clip(_LEAST_LIFT)


class _Columns(NamedTuple):
    power: Ints
    switching: commitment.Switching
    carnot: Carnot


class HeatPump(Device):
    # fmt: off
    table = Table("heat_pumps", (
        identifier("heat_pump"),
        BUS,
        NODE,
        rating("p_min_mw", meaning="Least power drawn while on", default=0.0),
        rating("p_max_mw", meaning="Greatest power drawn"),
        number("cop", meaning="Heat per unit of power; 1 is an electric boiler", default=1.0,
               positive=True, varies=True, doubt=Doubt(20, PER_CENT.question)),
        share("carnot_efficiency", meaning="In place of `cop`: the COP is this share of the ideal "
              "one at the plant's supply temperature. Needs loads with `return_c`", default=nan,
              varies=True, needed_with="source_c"),
        celsius("source_c", meaning="Of the water or air that it then cools", default=nan,
                varies=True, needed_with="carnot_efficiency"),
        cost("cost_fixed_per_h", unit="money/h", meaning="Cost of being on"),
        AVAILABLE,
        *commitment.COMMITMENT,
    ), "Heat pumps and electric boilers.", key=("heat_pump",), ordered=(("p_min_mw", "p_max_mw"),))
    # fmt: on
    noun, nouns, colour = "heat pump", "heat pumps", "green"
    always_listed = True

    def __init__(self, case: CaseTables) -> None:
        super().__init__(case)
        self._carnot = ~np.isnan(self.units["carnot_efficiency"][:, 0])
        if self._carnot.any():
            nodes, self._node = case.heat_nodes, case.sources[self.units.source]
            self._node_ids = nodes["node"].to_numpy(object)
            self._outlets = [
                by_period(nodes[name], case.profiles)[self._node]
                for name in ("supply_min_c", "supply_max_c")
            ]

    @classmethod
    def check(cls, sheets: Sheets) -> None:
        commitment.check_commitment(sheets["heat_pumps"])

    def _cop_range(self) -> Floats:
        """The least and the greatest COP."""
        units, cop = self.units, self.units["cop"]
        if not self._carnot.any():
            return np.array([cop, cop])
        (low, high), law = self._outlets, (units["carnot_efficiency"], units["source_c"])
        # It peaks at the least lift.
        outlets = low, high, np.clip(units["source_c"] + _LEAST_LIFT, low, high)
        cops = np.where(self._carnot[:, None], [_cop(*law, outlet) for outlet in outlets], cop)
        return np.array([cops.min(0), cops.max(0)])

    def _most_drawn(self) -> Floats:
        most = self.units["p_max_mw"] * self.units["available"]
        return most * (most >= self.units["p_min_mw"])

    def most_heat(self) -> Floats:
        return self._cop_range()[1] * self._most_drawn()

    def build(self, builder: Builder) -> _Columns:
        units, least, most = self.units, self.units["p_min_mw"], self._most_drawn()
        out = (most < least) | (units["available"] == 0)
        switching = commitment.add_commitment(builder, units, self.noun, out, self.most_heat())
        low, high = commitment.output_bounds(switching.on, least, most)
        power = builder.lp.add_columns("heat pump power", units.shape, low, high)
        commitment.add_output_limits(builder.lp, power, switching.on, least, most)
        commitment.add_cost_of_being_on(builder, self.nouns, units, switching.on)
        builder.add_power(units, -1, power)
        (worst, best), follows, giving = self._cop_range(), self._carnot, power.copy()
        heat = builder.lp.add_columns("heat pump heat", power[follows].shape)
        if follows.any():
            giving[follows] = heat
            for cop, ends in ((worst, (0, np.inf)), (best, (-np.inf, 0))):
                terms = [(1.0, heat), (-cop[follows], power[follows])]
                builder.lp.add_rows("range of COP", heat.shape, terms, *ends)
        gain = np.where(follows[:, None], 1, units["cop"])
        builder.add_heat(units, gain, giving, worst * low, best * high)
        efficiency, source_c = units["carnot_efficiency"][follows], units["source_c"][follows]
        carnot = Carnot(
            units.source[follows], efficiency, source_c, most[follows], power[follows], heat
        )
        return _Columns(power, switching, carnot)

    def result(self, columns: _Columns, x: Floats) -> Series:
        power = x[columns.power]
        heat = power * self.units["cop"]
        heat[self._carnot] = x[columns.carnot.heat]
        return {"p_mw": power, "h_mw": heat, "on": columns.switching.states(x)}

    def audit(self, ledger: Ledger) -> None:
        units = self.units
        power, heat = ledger.read(units, "p_mw"), ledger.read(units, "h_mw")
        least, most = units["p_min_mw"], units["p_max_mw"] * units["available"]
        on = commitment.audit_commitment(ledger, units, (most < least) | (units["available"] == 0))
        ledger.within("unit limits", power, least * on, most * on)
        cop = units["cop"]
        if self._carnot.any():
            outlet = ledger.series("heat_nodes", "node", self._node_ids, "outlet_c")[self._node]
            ideal = (outlet + 273.15) / np.maximum(outlet - units["source_c"], _LEAST_LIFT)
            cop = np.where(self._carnot[:, None], units["carnot_efficiency"] * ideal, cop)
        ledger.equal("heat of heat pumps", heat - cop * power)
        ledger.charge(self.nouns, units["cost_fixed_per_h"] * on)
        earned, paid = cop * ledger.heat_price[units.source], ledger.power_price[units.bus]
        ledger.no_gain(power < most * on - ROOM, earned, paid)
        ledger.no_gain(power > least * on + ROOM, paid, earned)
        ledger.binds("Heat pump at full power", units, power, np.where(most > 0, most, np.inf))
        ledger.power[units], ledger.heat[units] = -power, heat

    def end_state(self, series: Callable[[str], Floats]) -> Frames:
        return commitment.end_state(self.units, series("on"), series("p_mw"))

    def audit_state(self, ledger: Ledger) -> None:
        commitment.audit_state(ledger, self.units, ledger.read(self.units, "p_mw"))

    def starting_from(self, state: Frames, notes: list[str]) -> pd.DataFrame:
        return commitment.starting_from(self.units, state)
