"""The audit's own DC power flow, from the angles at the buses."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kelvolt.arrays import Bools, Floats
from kelvolt.case import Case


class PowerFlow:
    """Injections must sum to 0. Series are (bus or line, period), for the lines ``in_service``."""

    def __init__(self, case: Case, in_service: Bools | slice = slice(None)) -> None:
        lines, self.buses = case.lines.iloc[in_service], len(case.buses)
        self.ids = lines["line"].to_numpy(object)
        self.limits: Floats = case.values("lines", "limit_mw")[in_service]
        self.start, self.end = (case.index_of("buses", lines[x]) for x in ("from_bus", "to_bus"))
        self.susceptance: Floats = 1 / lines["reactance_pu"].to_numpy(float)
        shift = case.base_mva * np.deg2rad(lines["phase_shift_deg"].to_numpy(float))
        self.driven: Floats = self.susceptance * shift
        if len(lines):
            a, b, weight = self.start, self.end, self.susceptance
            entries = (
                np.r_[weight, weight, -weight, -weight],
                (np.r_[a, b, a, b], np.r_[a, b, b, a]),
            )
            self.laplacian = sparse.csc_array(entries, shape=(self.buses, self.buses))
            self._factor = splu(sparse.csc_array(self.laplacian[:-1, :-1]))

    def change(self, injections: Floats) -> Floats:
        """The flows that injections add. The last bus takes any that do not sum to 0."""
        if not len(self.ids) or not injections.size:
            return np.zeros((len(self.ids), injections.shape[1]))
        angles = np.zeros(injections.shape)
        angles[:-1] = self._factor.solve(injections[:-1])
        return (angles[self.start] - angles[self.end]) * self.susceptance[:, None]

    def with_shifts(self, injections: Floats) -> Floats:
        """A phase shift acts as an injection at one end of its line and a load at the other."""
        driven, shifted = self.driven[:, None], injections.copy()
        np.add.at(shifted, self.start, driven)
        np.add.at(shifted, self.end, -driven)
        return shifted

    def flows(self, injections: Floats) -> Floats:
        return self.change(self.with_shifts(injections)) - self.driven[:, None]


_KNOWN: WeakKeyDictionary[Case, PowerFlow] = WeakKeyDictionary()


def power_flow(case: Case) -> PowerFlow:
    if case not in _KNOWN:
        _KNOWN[case] = PowerFlow(case)
    return _KNOWN[case]
