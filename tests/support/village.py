"""A small sound case as files, for tests that spoil it in one way."""

import pandas as pd

from kelvolt import check
from kelvolt.case import TABLES

FILES = {
    "case.toml": 'format = 1\nname = "village"\nstep_hours = 1.0\n',
    "buses.csv": "bus,load_mw,profile\n007,0,\nNA,12.5,electric\n",
    "lines.csv": "line,from_bus,to_bus,reactance_pu,limit_mw\nL1,007,NA,0.125,\n",
    "generators.csv": "generator,bus,p_min_mw,p_max_mw,cost_per_mwh\nG1,007,1.5,40,20\n",
    "wind.csv": "farm,bus,capacity_mw,profile\nW1,NA,10,gusts\n",
    "chp.csv": "chp,bus,node\nC1,007,plant\n",
    "chp_points.csv": "chp,p_mw,h_mw,cost_per_h\nC1,0,0,0\nC1,5,8,200\n",
    "boilers.csv": "boiler,node,h_max_mw,cost_per_mwh\nB1,plant,9.5,35\n",
    "heat_nodes.csv": (
        "node,load_mw,profile,supply_min_c,supply_max_c\n"
        "plant,0,,70,95\nfork,0,,70,95\nhomes,4.25,heat,70,95\n"
    ),
    "pipes.csv": (
        "pipe,from_node,to_node,length_m,diameter_m,loss_w_per_m_k\n"
        "P1,plant,fork,1250,0.25,0.4\nP2,homes,fork,300.5,0.2,0.35\n"
    ),
    "profiles.csv": (
        "period,ambient_c,electric,heat,gusts\n1,-2.5,0.8,1,0.5\n2,0,1,0.9,0.25\n3,1,0.9,0.8,0\n"
    ),
    "wind_history.csv": "time,farm,forecast_pu,actual_pu\nb,W1,0.5,0.4\na,W1,0.2,0.3\n",
}


def write(folder, **changes):
    """Write the village. A change is a table's whole content, a pair (old, new), or None."""
    folder.mkdir(parents=True, exist_ok=True)
    files = dict(FILES)
    for table, change in changes.items():
        name = "case.toml" if table == "case" else f"{table}.csv"
        if isinstance(change, tuple):
            assert change[0] in files[name]
            change = files[name].replace(*change)
        files[name] = change
    for name, content in files.items():
        (folder / name).unlink(missing_ok=True)
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def findings(folder, **changes):
    return check(write(folder, **changes))


def places(faults):
    return [(fault.file, fault.row, fault.column) for fault in faults]


def assert_same(case, other):
    assert (case.name, case.step_hours, case.water) == (other.name, other.step_hours, other.water)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(case, name), getattr(other, name), check_exact=True)
