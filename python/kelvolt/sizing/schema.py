"""The study format: the settings and tables of each kind."""

from dataclasses import replace
from functools import partial
from math import inf, nan

from kelvolt.case import TABLES as CASE_TABLES
from kelvolt.case import Column, Doubt, Table
from kelvolt.case.tables import SETTINGS as CASE_SETTINGS
from kelvolt.schema.columns import KILOWATTS, PER_CENT

FORMAT = 1
KINDS = ("microgrid", "plant", "grid")
_ANY = ("dro-lipschitz", "sp", "ro", "dro-samples", "dro-kl", "dro-hull")
METHODS = {
    "microgrid": (*_ANY, "dro-piecewise", "search"),
    "plant": (*_ANY, "dro-piecewise"),
    "grid": _ANY,
}
NETWORK = ("buses", "lines", "generators", "wind")  # a grid study's tables in the case format
# Those of their columns that a study uses, and that in a case may vary by period.
RATINGS = {
    "lines": ("limit_mw",),
    "generators": ("p_min_mw", "p_max_mw", "ramp_mw_per_h", "available"),
    "wind": ("capacity_mw", "available"),
}


def _steady(table: Table) -> Table:
    """A study's samples are its only series, so no other cell may name a profile."""
    return replace(table, columns=tuple(replace(column, varies=False) for column in table.columns))


_text = partial(Column, kind="text")
_amount = partial(Column, kind="number", low=0)
_share = partial(Column, kind="number", low=0, high=1, doubt=PER_CENT)
_efficiency = partial(Column, kind="number", positive=True, high=1, doubt=PER_CENT, default=0.95)

# fmt: off
_COMMON = (
    Column("format", "whole", meaning="Version of this format", default=FORMAT, low=1),
    _text("kind", meaning="microgrid, plant or grid"),
    _text("name", meaning="Shown in summaries and reports", default="study"),
    _text("method", meaning="Which distributions the design must withstand",
          default="dro-lipschitz"),
    _amount("radius", meaning="How far they may be from the samples", default=0.0),
    CASE_SETTINGS["step_hours"],
    _efficiency("storage.charge_efficiency", meaning="Share of charged energy that is stored"),
    _efficiency("storage.discharge_efficiency", meaning="Share of drawn energy that is given"),
    _share("storage.soc_min", meaning="Least state of charge", default=0.0),
    _share("storage.soc_max", meaning="Greatest state of charge", default=1.0),
    Column("storage.simultaneous", "flag", meaning="May charge and discharge within one period",
           default=False),
    Column("storage.hours", unit="h", meaning="Energy over power, if that is fixed", default=nan,
           positive=True),
    _amount("cost.power_per_mw", unit="money/MW", meaning="Price of the store's power"),
    _amount("cost.energy_per_mwh", unit="money/MWh", meaning="Price of the store's energy"),
    Column("front.low", meaning="Least risk on the Pareto front", default=nan),
    Column("front.high", meaning="Greatest risk on the Pareto front", default=nan),
    Column("front.points", "whole", meaning="Points of a front that is not convex", default=7,
           low=2, high=1000),
)
_LIMITS = (
    _amount("limits.power_mw", unit="MW", meaning="Greatest power of the store", default=inf),
    _amount("limits.energy_mwh", unit="MWh", meaning="Greatest energy of the store", default=inf),
)
_SHED = _amount("risk.shed_mwh", unit="MWh", meaning="Greatest mean energy shed in a sample")
_ORDERED = (("storage.soc_min", "storage.soc_max"), ("front.low", "front.high"))

SETTINGS = {
    "microgrid": Table("study", (
        *_COMMON, *_LIMITS, _SHED,
        _amount("cost.generation_per_mw", unit="money/MW", meaning="Price of generation"),
        _amount("limits.generation_mw", unit="MW", meaning="Greatest generation", default=inf),
        _share("risk.confidence", default=nan, high=0.999999,
               meaning="Keep to `shed_mwh` with this probability, instead of on average"),
    ), ordered=_ORDERED),
    "plant": Table("study", (
        *_COMMON, *_LIMITS,
        Column("capacity_mw", unit="MW", meaning="Of the plant", positive=True, doubt=KILOWATTS),
        _amount("cost.line_per_mw", unit="money/MW", default=nan,
                meaning="Price of the line, unless there are `line_candidates`"),
        _share("risk.curtailed_share", meaning="Share of a sample's energy that may be curtailed"),
        _share("risk.confidence", meaning="Level of the CVaR", default=0.9, high=0.999999),
    ), ordered=_ORDERED),
    "grid": Table("study", (
        *_COMMON, _SHED, CASE_SETTINGS["base_mva"],
        _text("case", meaning="A case that holds the grid, relative to the study", default=""),
        _amount("normal_radius", meaning="The radius for normal days; none means `radius`",
                default=nan),
        _text("normal_support", default="served",
              meaning="Normal days on which dro-lipschitz is proven: all `served`, or the `hull`"),
        _amount("risk.emissions_t", unit="t", meaning="Greatest mean emissions of a normal day",
                default=inf),
        _amount("cost.emissions_per_t", unit="money/t", meaning="Price of those mean emissions",
                default=0.0),
        _amount("limits.budget", unit="money", default=inf,
                meaning="Seek the least emissions that this investment can buy"),
        _amount("front.budget_low", unit="money", meaning="Least budget on the front", default=nan),
        _amount("front.budget_high", unit="money", meaning="Greatest budget on it", default=nan),
        _share("extreme_share", default=nan,
               meaning="Pick this share of the days as extreme, in place of the column `day`"),
    ), ordered=(*_ORDERED, ("front.budget_low", "front.budget_high"))),
}

_SAMPLE = (
    _text("sample", meaning="Id of the sample, such as a date"),
    Column("period", "whole", meaning="Counted from 1 in each sample", low=1),
    _text("split", meaning="train, or test to hold the sample out", default="train"),
)
_RENEWABLE = _amount("renewable_pu", unit="pu", meaning="Output as a share of capacity", high=1,
                     doubt=Doubt(1, "Is it in MW or per cent? Divide by the capacity"))
_samples = partial(Table, "samples", key=("sample", "period"))
_BUS = _text("bus", meaning="Where it connects", refers="buses")

TABLES = {
    "microgrid": (
        _samples((*_SAMPLE, _RENEWABLE,
                  _amount("load_mw", unit="MW", meaning="Load", doubt=KILOWATTS))),
    ),
    "plant": (
        _samples((*_SAMPLE, _RENEWABLE)),
        Table("line_candidates", (
            _text("line", meaning="Unique id"),
            _amount("capacity_mw", unit="MW", meaning="Rating", doubt=KILOWATTS),
            _amount("cost", unit="money", meaning="Price of the whole line"),
        ), "Lines of which exactly one is built.", key=("line",)),
    ),
    "grid": (
        _samples((*_SAMPLE, _text("day", meaning="normal or extreme", default="normal")),
                 others=_amount("profile")),
        Table("renewables", (
            _text("renewable", meaning="Unique id"),
            _BUS,
            _text("profile", meaning="The column of `samples` with its output per MW"),
            _amount("cost_per_mw", unit="money/MW", meaning="Price"),
            _amount("max_mw", unit="MW", meaning="Greatest capacity", default=inf),
        ), "Plants that may be built.", key=("renewable",)),
        Table("stores", (
            _BUS,
            _amount("max_power_mw", unit="MW", meaning="Greatest power", default=inf),
            _amount("max_energy_mwh", unit="MWh", meaning="Greatest energy", default=inf),
            _amount("site_cost", unit="money", meaning="Price of using the site", default=0.0),
        ), "Sites at which a store may be built.", key=("bus",)),
        Table("circuits", (
            _text("line", meaning="A line of the grid", refers="lines"),
            Column("max_new", "whole", meaning="Most new circuits", low=0, high=20),
            _amount("cost", unit="money", meaning="Price of each"),
            Column("min_new", "whole", meaning="Least new circuits", low=0, default=0),
        ), "Lines that may get more circuits like the present one.", key=("line",),
            ordered=(("min_new", "max_new"),)),
        Table("units", (
            _text("generator", meaning="A generator or CHP unit", refers="generators"),
            _amount("emissions_t_per_mwh", unit="t/MWh", meaning="Emission rate", default=0.0,
                    doubt=Doubt(5, "Is it in kg/MWh? Divide by 1000")),
            Column("retired", "flag", meaning="Is taken out of service", default=False),
            _amount("keep_cost", unit="money", default=0.0,
                    meaning="Price of keeping it; above 0 the study may retire it"),
        ), "Emissions and retirement. A unit that is not listed stays and emits nothing.",
            key=("generator",)),
        *(_steady(CASE_TABLES[name]) for name in NETWORK),
    ),
}
# fmt: on
