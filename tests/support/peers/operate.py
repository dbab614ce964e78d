"""The reference replay of set-points in ../shared, which takes one radial network."""

import runpy

import numpy as np
import pandas as pd

import kelvolt
from support import shared


def reference(name):
    return runpy.run_path(str(shared("tools", "operate.py")))["Network"](shared("cases", name))


def network_of(name):
    """The heat network of a shared utility, with a boiler at each plant."""
    folder = shared("cases", name)
    tables = {k: pd.read_csv(folder / f"{k}.csv") for k in ("heat_nodes", "pipes", "profiles")}
    plants = tables["heat_nodes"].dropna(subset="supply_ramp_k_per_h")["node"]
    boilers = {"boiler": plants, "node": plants, "h_max_mw": 900, "cost_per_mwh": 1}
    return kelvolt.Case(boilers=boilers, **tables)


def restless_set_points(case, seed, swing=4.0):
    """By node and period: outlets that wander round 88 °C, and shares that shift between plants."""
    rng, shape = np.random.default_rng(seed), (len(case.sources), case.periods)
    outlet, share = np.zeros((2, len(case.heat_nodes), case.periods))
    walk = rng.uniform(-swing, swing, shape).cumsum(1)
    outlet[case.sources] = 88 + walk - walk[:, -1:] * np.linspace(0, 1, case.periods)
    share[case.sources] = rng.uniform(0.05, 0.25, shape)
    share[case.sources[0]] = 1
    return outlet, share / share.sum(0)
