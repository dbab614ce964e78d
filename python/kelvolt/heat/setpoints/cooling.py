"""How water cools along a pipe whose flow changes from period to period."""

from typing import NamedTuple

import numpy as np

from kelvolt.arrays import Floats
from kelvolt.heat.setpoints.network import SetPointNetwork

# Water that would cool by more than e to this power never arrives warm.
_MOST_COOLING = 50.0


class Factors(NamedTuple):
    """By branch: on the water's excess over the ambient, at its other ``end`` and along it."""

    end: Floats
    mean: Floats


def cooling_along(network: SetPointNetwork, flows: Floats, sign: int) -> Factors:
    """From the inlet with the flow if ``sign`` is -1, and from the outlet against it if 1.

    ``flows`` are (branch, period), sorted so that the worst come first. A journey of any length
    then takes its extreme time. What is left of it after all periods goes at the first flow.
    """
    net, branches = network, slice(network.branches)
    flows = np.c_[flows, flows[:, :1]].clip(1e-12)
    mass = net.mass[branches, None].clip(1e-9)
    passed = (np.cumsum(flows, 1) * 3600 * net.case.step_hours / mass).clip(max=1)
    passed[:, -1] = 1
    shares = np.diff(passed, prepend=0)  # of the length
    total = np.cumsum(shares * net.loss[branches, None] / (net.c * flows), 1)
    total = sign * total.clip(max=_MOST_COOLING)
    step = np.diff(total, prepend=0)
    # SciPy's exprel, whose import would slow the start of every dispatch.
    along = np.divide(np.expm1(step), step, out=np.ones_like(step), where=step != 0)
    return Factors(np.exp(total[:, -1]), (shares * np.exp(total - step) * along).sum(1))
