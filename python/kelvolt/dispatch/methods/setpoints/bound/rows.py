"""The rows and columns that only a bound has, so that a search can be rid of them."""

import numpy as np

from kelvolt.arrays import Floats, Ints
from kelvolt.heat.setpoints.network import SetPointNetwork
from kelvolt.lp import Lp, Term


class BoundRows:
    def __init__(self, lp: Lp, network: SetPointNetwork) -> None:
        self._lp, self._network = lp, network
        self._rows, self._columns = list[Ints](), list[Ints]()

    def add(self, name: str, terms: list[Term], lower: Floats, upper: Floats | float) -> Ints:
        rows = self._lp.add_rows(name, np.shape(lower), terms, lower, upper)
        self._rows.append(rows.ravel())
        return rows

    def series(self, name: str, least: float, most: float) -> Ints:
        """A column for each period."""
        self._columns.append(self._lp.add_columns(name, self._network.periods, least, most))
        return self._columns[-1]

    def store(self, name: str, least: float, most: float, start: float) -> tuple[Ints, Ints]:
        """Columns for its content at the end and at the start of each period."""
        held = self.series(name, least, most)
        if not self._network.cyclic:
            self._columns.append(self._lp.add_columns(name, 1, start, start))
        return held, np.r_[self._columns[-1][-1], held[:-1]]

    def release(self, lp: Lp) -> None:
        """Make them bind no more in a copy of the program."""
        lp.set_row_bounds(np.concatenate(self._rows), -np.inf, np.inf)
        lp.set_bounds(np.concatenate(self._columns), 0, 0)
