"""N-1 dispatch of PGLib grids over 24 hours, against PyPSA's security-constrained dispatch."""

import numpy as np
import pandas as pd
import pytest

import kelvolt
from kelvolt.power import PowerModel
from support.pglib import pglib_path

pypsa = pytest.importorskip("pypsa")

SHED_COST = 1000.0
# Each of PyPSA's solves has a fixed cost, but a long one has more outages and needs gigabytes.
HOURS_AT_ONCE = {"118_ieee": 24, "1354_pegase": 3}


def day_of(grid):
    """Few of these grids are secure as published, so load may be shed and units may go to 0 MW.

    Phase shifts and fixed infeeds are left out, and both sides keep the same limit after an outage.
    """
    case = kelvolt.import_case(pglib_path(grid))
    assert not case.generators["cost_per_mw2h"].any()
    hours = np.arange(24)
    return case.replace(
        buses=case.buses.assign(load_mw=case.buses["load_mw"].clip(lower=0), profile="day"),
        lines=case.lines.assign(phase_shift_deg=0.0, emergency_limit_mw=np.nan),
        generators=case.generators.assign(p_min_mw=0.0, cost_fixed_per_h=0.0),
        profiles=pd.DataFrame(
            {"period": hours + 1, "day": 0.75 - 0.15 * np.cos(hours * np.pi / 12)}
        ),
    )


def pypsa_cost(case, batches):
    """Each batch is some hours, and the outages to study in them."""
    network = pypsa.Network()
    network.set_snapshots(range(case.periods))
    buses, lines = case.buses["bus"].tolist(), case.lines.set_index("line")
    units = case.generators.set_index("generator")
    loads = pd.DataFrame(case.series("buses", "load_mw").T, network.snapshots, buses)
    loads = loads.loc[:, loads.any()]
    network.add("Bus", buses)
    network.add("Load", loads.columns, bus=loads.columns, p_set=loads)
    ends = {"bus0": lines["from_bus"], "bus1": lines["to_bus"]}
    network.add("Line", lines.index, **ends, x=lines["reactance_pu"], s_nom=lines["limit_mw"])
    prices = {"p_nom": units["p_max_mw"], "marginal_cost": units["cost_per_mwh"]}
    network.add("Generator", units.index, bus=units["bus"], **prices)
    shed = loads.add_prefix("shed ")
    network.add(
        "Generator",
        shed.columns,
        bus=loads.columns,
        p_nom=1,
        p_max_pu=shed,
        marginal_cost=SHED_COST,
    )
    cost = 0.0
    for hours, outages in batches:
        status = network.optimize.optimize_security_constrained(
            snapshots=network.snapshots[hours],
            branch_outages=pd.Index(outages),
            solver_options={"threads": 1, "output_flag": False},
            io_api="direct",
        )
        assert status == ("ok", "optimal")
        cost += network.objective
    return cost


def binding_outages(case, options, hours_at_once):
    """Batches with only the outages that have a price in our LP, which leaves the cost the same."""
    model = PowerModel(case, options)
    duals = model.solve().dual[np.concatenate(model.lp.row_blocks["line after an outage"])]
    priced = model.balance.secured.only(duals != 0)
    return [
        (hours, case.lines["line"].iloc[np.unique(priced.outage[np.isin(priced.period, hours)])])
        for hours in np.arange(case.periods).reshape(-1, hours_at_once)
    ]


def secure(case):
    return kelvolt.dispatch(case, security="n-1", shed_power_cost=SHED_COST, threads=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("grid", ["118_ieee", pytest.param("1354_pegase", marks=pytest.mark.full)])
def test_n_minus_1(grid, full, measure, record):
    """PyPSA states every pair of line and outage, which for 1354 buses is over 100 million rows.

    There, and in the short form, it is told which outages bind, and gets only those.
    """
    case = day_of(grid)
    ours = measure(lambda: secure(case))
    result = ours.value
    outages = np.setdiff1d(case.lines["line"], result.details["islanding_outages"])
    row = {"Grid": grid, "Outages": len(outages), "Cost": result.cost, "Time (s)": ours.seconds}
    row["Of which the audit (s)"] = result.phases["audit"]
    batches = [(np.arange(case.periods), outages)]
    if not (full and grid == "118_ieee"):
        batches = binding_outages(case, result.options, HOURS_AT_ONCE[grid])
    peer = measure(lambda: pypsa_cost(case, batches))
    assert peer.value == pytest.approx(result.cost, rel=1e-6)
    row["PyPSA's outages in an hour"] = np.mean([len(given) for _, given in batches])
    record(
        "security", row | {"PyPSA (s)": peer.seconds, "Times as fast": peer.seconds / ours.seconds}
    )
