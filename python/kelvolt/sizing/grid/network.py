"""The grid of a study as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kelvolt.arrays import Floats, Ints
from kelvolt.power.network import DcFlow
from kelvolt.sizing.samples import Samples


class Network:
    """``values`` is (sample, series, period). Its last series is the constant 1.

    A series of loads is measured in units of ``base_mva`` of the whole load that follows it, and
    one of outputs per unit of capacity. These are the units of the radius.
    """

    def __init__(
        self, tables: Mapping[str, pd.DataFrame], samples: Samples, settings: Mapping[str, Any]
    ) -> None:
        buses, wind = tables["buses"], tables["wind"]
        self._buses = pd.Index(buses["bus"])
        self.lines, self.renewables = tables["lines"], tables["renewables"]
        self.stores = tables["stores"]
        self.circuits = tables["circuits"].query("max_new > 0").reset_index(drop=True)
        units = tables["generators"].merge(tables["units"], how="left", on="generator")
        units = units.fillna({"emissions_t_per_mwh": 0.0, "keep_cost": 0.0})
        self.retired = units["generator"][units["retired"].eq(True)].tolist()
        self.listed = np.flatnonzero(~units["retired"].eq(True))  # each unit's row in generators
        self.units = units[~units["retired"].eq(True)].reset_index(drop=True)
        # A study has no commitment, so a unit that may stop can give anything down to 0.
        self.units.loc[self.units["committable"], "p_min_mw"] = self.units["p_min_mw"].clip(upper=0)

        shapes = buses["profile"].replace("", "load_pu" if "load_pu" in samples.series else "")
        used = {*shapes, *wind["profile"], *self.renewables["profile"]}
        self._series = pd.Index([*(name for name in samples.series if name in used), ""])
        load = buses["load_mw"].to_numpy()[:, None] * self._following(shapes)
        self.unit = unit = np.abs(load).sum(0) / settings["base_mva"]
        unit[(unit == 0) | (self._series == "")] = 1
        periods = int(tables["samples"]["period"].max())
        series = [
            samples.series.get(name, np.ones((len(samples.ids), periods))) for name in self._series
        ]
        self.values: Floats = np.stack(series, 1) * unit[:, None]
        self.load: Floats = load / unit  # (bus, series), in MW
        farms = wind["capacity_mw"].to_numpy()[:, None] * self._following(wind["profile"])
        self.wind: Floats = self.at(wind) @ farms / unit
        self.output: Floats = self._following(self.renewables["profile"]) / unit  # per MW built

        flow = DcFlow(buses["bus"], self.lines, settings["base_mva"])
        self.leaving: Floats = flow.incidence.T.toarray()  # (bus, line)
        self.loops, self.loop_sides = flow.loop_equations()
        self.limit: Floats = self.lines["limit_mw"].to_numpy()
        self.expandable: Ints = pd.Index(self.lines["line"]).get_indexer(self.circuits["line"])

    def at(self, table: pd.DataFrame) -> Floats:
        """(bus, row): 1 where a row of a table connects."""
        return 1.0 * (np.arange(len(self._buses))[:, None] == self._buses.get_indexer(table["bus"]))

    def _following(self, profiles: pd.Series) -> Floats:
        return 1.0 * (self._series.get_indexer(profiles)[:, None] == np.arange(len(self._series)))
