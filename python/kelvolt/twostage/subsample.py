"""A few samples stand in for all while the first trials are still far from the optimum."""

import copy
import math

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.twostage.master import Master
from kelvolt.twostage.risks.term import Oracle

_ONE_IN, _LEAST = 8, 3  # fewer samples are quicker, but lead less near to the optimum


class Subsample:
    """Until ``remove``, the master ties each sample's loss to that of the nearest one picked.

    The picked samples' cuts stay true. The master must be restricted meanwhile.
    """

    def __init__(self, oracle: Oracle, master: Master) -> None:
        assert oracle.columns is not None
        samples, self._master = oracle.stage._samples, master
        count = min(max(math.ceil(len(samples) / _ONE_IN), _LEAST), len(samples))
        self.picked = np.linspace(0, len(samples), count, endpoint=False).astype(int)
        distances = [np.abs(samples - samples[n]).sum(1) for n in self.picked]
        self._nearest = np.argmin(distances, axis=0)
        self._nearest[self.picked] = np.arange(count)
        stage = copy.copy(oracle.stage)
        stage._samples = samples[self.picked]
        self._oracle = Oracle(stage, oracle.form, oracle.run, oracle.threads)
        terms = [(1, oracle.columns), (-1, oracle.columns[self.picked][self._nearest])]
        self._ties = master.lp.add_rows("subsample", len(samples), terms, 0, 0)

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """A loss for every sample, and the tangents of those picked."""
        losses, tangents = self._oracle.at(x)
        return losses[self._nearest], tangents

    def remove(self) -> None:
        self._master.lp.delete_rows(self._ties)
