"""Heat networks from plain tables and from pandapipes."""

import json

import numpy as np
import pytest

import kelvolt
from support import run_command, shared
from support.pandapipes_nets import LOOP, write_net

NODES = "node;kind;load_mw\nA;Source;0\nB;junction;0\nC;load;1,5\nD;load;0,5\n"
PIPES = "from;to;length_m;diameter_m\nA;B;500;0,15\nC;B;200;0,1\nB;D;100;0,02\n"
GRID = """mpc.baseMVA = 100; mpc.bus = [4 3 9 0 0]; mpc.gen = [4 0 0 0 0 1 100 1 20 0];
mpc.branch = []; mpc.gencost = [2 0 0 2 60 0];"""


@pytest.fixture
def tables(tmp_path):
    folder = tmp_path / "town"
    folder.mkdir()
    (folder / "nodes.csv").write_text(NODES)
    (folder / "pipes.csv").write_text(PIPES)
    return folder


def test_bare_tables_become_a_case_that_dispatches(tables, tmp_path, capsys):
    assert run_command("import", tables, "--out", tmp_path / "case", "--ambient-c", -5) == 0
    case = kelvolt.read_case(tmp_path / "case")
    printed = capsys.readouterr().out
    assert all(assumption in printed for assumption in case.assumptions["assumption"])
    assert {"boilers", "pipes.loss_w_per_m_k", "heat_nodes.supply_max_c"} <= set(
        case.assumptions["subject"]
    )
    assert (case.periods, case.ambient[0]) == (24, -5)
    # The narrow pipe needs more than 3 m/s at the peak, and gets it.
    assert case.pipes["flow_max_kg_s"][2] > 0.5 / (4.2e-3 * 30)
    demand = case.series("heat_nodes", "load_mw").sum()
    assert 30 * demand < kelvolt.dispatch(case, gap=0.1, segments=1).cost < 1.1 * 30 * demand


def test_an_edited_case_is_not_overwritten(tables, tmp_path):
    assert run_command("import", tables, "--out", tmp_path / "case") == 0
    assert run_command("import", tables, "--out", tmp_path / "case") == 2
    assert run_command("import", tables, "--out", tmp_path / "case", "--force") == 0
    assert run_command("import", tables, "--out", tables, "--force") == 2
    assert (tables / "pipes.csv").read_text() == PIPES


@pytest.mark.parametrize("ambient", ["nan", "283"])
def test_an_impossible_ambient_is_refused(tables, tmp_path, ambient):
    assert run_command("import", tables, "--out", tmp_path / "case", "--ambient-c", ambient) == 2


def test_faults_point_into_the_source(tables):
    (tables / "pipes.csv").write_text("Our pipes\n" + PIPES.replace("C;B", "C;X"))
    with pytest.raises(kelvolt.InputError, match=r"pipes\.csv, row 4, column to_node.*nodes\.csv"):
        kelvolt.import_case(tables)


def test_a_grid_and_a_network_make_one_case(tables, tmp_path):
    (tmp_path / "grid.m").write_text(GRID)
    case = kelvolt.import_case(tmp_path / "grid.m", tables, chp={"A": 4})
    assert case.chp[["bus", "node"]].to_numpy().tolist() == [["4", "A"]]
    assert kelvolt.dispatch(case, gap=0.05).chp["p_mw"].min() > 1
    with pytest.raises(kelvolt.InputError, match="no bus '5'"):
        kelvolt.import_case(tmp_path / "grid.m", tables, chp={"A": 5})
    with pytest.raises(kelvolt.InputError, match="second heat network"):
        kelvolt.import_case(tables, tables)


@pytest.mark.parametrize(
    ("name", "nodes", "plants", "peak_mw"),
    [("verbier", 676, 2, 3.27), ("city", 69, 3, 728), ("barry_island", 32, 3, 2.164)],
)
def test_published_networks(name, nodes, plants, peak_mw):
    case = kelvolt.import_case(shared("data", "networks", name))
    assert (len(case.heat_nodes), len(case.sources), case.warnings) == (nodes, plants, ())
    assert case.series("heat_nodes", "load_mw").sum(0).max() == pytest.approx(peak_mw, rel=0.01)


def test_the_city_keeps_its_series_and_its_chp_unit():
    folder = shared("data", "networks", "city")
    case = kelvolt.import_case(folder)
    loads = np.loadtxt(folder / "electric_load_mw.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(case.series("buses", "load_mw"), loads.T)
    assert case.step_hours == 0.25
    cost = 31 * 130 + 26 * 540 + 0.013 * 130**2 + 0.021 * 540**2
    assert case.chp_corners().iloc[-1, 1:].tolist() == pytest.approx([130, 540, cost])


@pytest.fixture
def from_pandapipes(tmp_path):
    return lambda **changes: kelvolt.import_case(write_net(tmp_path / "net.json", LOOP | changes))


def test_the_supply_side_of_a_closed_loop(from_pandapipes):
    case = from_pandapipes()
    assert case.heat_nodes[["node", "load_mw"]].to_numpy().tolist() == [["10", 0], ["11", 0.3]]
    (pipe,) = case.pipes.itertuples()
    assert (pipe.length_m, pipe.diameter_m, pipe.roughness_m) == (500, 0.1, 5e-5)
    assert pipe.loss_w_per_m_k == pytest.approx(np.pi * 0.11 * 2)
    assert (case.ambient[0], case.heat_nodes["supply_max_c"][0]) == (8, 85)
    assert case.boilers["node"].tolist() == ["10"]


def test_older_columns_valves_and_an_exchanger_behind_a_flow_control(from_pandapipes):
    old = {"length_km": 1, "diameter_m": 0.2, "alpha_w_per_m2k": 1}
    case = from_pandapipes(
        junction=[{}] * 5,
        pipe=[{"from_junction": 10, "to_junction": 11, **old}],
        valve=[
            {"from_junction": 11, "to_junction": 12, "opened": False},
            {"from_junction": 12, "to_junction": 13, "opened": True},
        ],
        flow_control=[{"from_junction": 11, "to_junction": 14}],
        heat_exchanger=[{"from_junction": 14, "to_junction": 12, "qext_w": 2e5}],
        heat_consumer=[
            {"from_junction": 11, "to_junction": 12, "controlled_mdot_kg_per_s": 2, "deltat_k": 25}
        ],
    )
    assert case.heat_nodes["load_mw"].tolist() == pytest.approx([0, 0.21, 0.2])
    assert case.pipes["length_m"].tolist() == [1000, 0]
    assert case.pipes["loss_w_per_m_k"].tolist() == pytest.approx([0.2 * np.pi, 0])


def test_sinks_and_external_grids(from_pandapipes):
    case = from_pandapipes(
        heat_consumer=[],
        circ_pump_pressure=[],
        ext_grid=[{"junction": 10, "t_k": 363.15}],
        sink=[{"junction": 11, "mdot_kg_per_s": 4, "scaling": 0.5}],
    )
    assert case.heat_nodes["load_mw"].tolist() == pytest.approx([0, 2 * 4.2e-3 * 30])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"valve": [{"junction": 11, "element": 12, "et": "ju"}]}, "heat_consumer '10'.*bypass"),
        ({"valve": [{"junction": 10, "element": 10, "et": "pi", "opened": False}]}, "no pipe"),
        ({"pump": [{"from_junction": 10, "to_junction": 11}]}, "pump '10' cannot"),
        ({"sink": [{"junction": 99, "mdot_kg_per_s": 1}]}, "junction of sink '10'"),
        ({"pipe": [LOOP["pipe"][0] | {"inner_diameter_mm": 1e-9}]}, "diameter_m"),
        ({"pipe": [LOOP["pipe"][0] | {"k_mm": 400}]}, "roughness_m"),
        ({"circ_pump_pressure": []}, "unreachable"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(from_pandapipes, changes, words):
    with pytest.raises(kelvolt.InputError, match=words):
        from_pandapipes(**changes)


def test_classes_named_in_a_file_are_not_loaded(tmp_path):
    path = write_net(tmp_path / "net.json", LOOP)
    net = json.loads(path.read_text())
    marker = tmp_path / "made"
    net["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    path.write_text(json.dumps(net))
    assert len(kelvolt.import_case(path).pipes) == 1
    assert not marker.exists()


def pipes(supply=None, back=None, **both):
    return [LOOP["pipe"][0] | both | (supply or {}), LOOP["pipe"][1] | both | (back or {})]


def test_a_file_s_own_values_come_first(from_pandapipes, tmp_path):
    assert from_pandapipes(pipe=pipes(diameter_m=0.05)).pipes["diameter_m"][0] == 0.1
    assert from_pandapipes(pipe=pipes(back={"text_k": 0})).ambient[0] == 8
    assert from_pandapipes(pipe=pipes(text_k=0)).ambient[0] == 10
    uneven = from_pandapipes(pipe=pipes(back={"u_w_per_m2k": 6}))
    assert uneven.pipes["loss_w_per_m_k"][0] == pytest.approx(np.pi * 0.11 * 4)
    assert "mean of both sides" in " ".join(uneven.assumptions["assumption"])
    path = write_net(tmp_path / "net.json", LOOP | {"pipe": pipes(text_k=None)})
    net = json.loads(path.read_text())
    net["_object"]["user_pf_options"] = {"ambient_temperature": 270.15}
    path.write_text(json.dumps(net))
    assert kelvolt.import_case(path).ambient[0] == -3


def test_a_cool_network_keeps_its_feed_and_its_return(from_pandapipes):
    case = from_pandapipes(
        circ_pump_pressure=[LOOP["circ_pump_pressure"][0] | {"t_flow_k": 311.15}],
        heat_consumer=[LOOP["heat_consumer"][0] | {"treturn_k": 295.15}],
    )
    plant, load = case.heat_nodes.itertuples()
    assert (plant.supply_max_c, load.return_c, load.supply_min_c) == (38, 22, 27)


@pytest.mark.parametrize("ends", [(11, 12), (12, 11)])
def test_an_exchanger_drawn_either_way_beside_a_bypass(from_pandapipes, ends):
    drawn = dict(zip(("from_junction", "to_junction"), ends, strict=True))
    case = from_pandapipes(
        heat_consumer=[],
        heat_exchanger=[drawn | {"qext_w": 4e5}],
        flow_control=[drawn | {"controlled_mdot_kg_per_s": 0.3}],
    )
    loads = case.heat_nodes[["node", "load_mw", "flow_min_kg_s"]]
    assert loads.to_numpy().tolist() == [["10", 0, 0], ["11", 0.4, 0.3]]


def test_assumed_limits_admit_the_operating_point_of_a_bare_pipe(from_pandapipes):
    case = from_pandapipes(
        pipe=pipes(u_w_per_m2k=60),
        heat_consumer=[LOOP["heat_consumer"][0] | {"qext_w": 2e4, "controlled_mdot_kg_per_s": 2}],
    )
    kept = np.exp(-np.pi * 0.11 * 60 * 500 / (2 * 4200))
    arrives = 8 + 77 * kept
    leaves = arrives - 2e4 / (2 * 4200)
    plant, load = case.heat_nodes.itertuples()
    assert arrives - 2 <= load.supply_min_c < arrives
    assert load.return_min_c < leaves < load.return_max_c
    assert plant.return_min_c < 8 + (leaves - 8) * kept
    assert case.pipe_flows["flow_kg_s"].tolist() == pytest.approx([2] * 24)
    assert kelvolt.dispatch(case).gap < 1e-3


def test_a_second_pump_gives_no_more_than_its_set_flow(from_pandapipes):
    ends = [(10, 11), (12, 13), (14, 11), (12, 15)]
    pump = {"return_junction": 15, "flow_junction": 14, "t_flow_k": 358.15}
    case = from_pandapipes(
        junction=[{}] * 6,
        pipe=[LOOP["pipe"][0] | {"from_junction": a, "to_junction": b} for a, b in ends],
        circ_pump_mass=[pump | {"mdot_flow_kg_per_s": 0.4}],
    )
    assert case.heat_nodes.set_index("node")["flow_max_kg_s"]["14"] == 0.4
    boilers = case.boilers.set_index("node")["h_max_mw"]
    assert boilers["10"] > 1.5 * 0.3
    assert boilers["14"] == pytest.approx(1.5 * 0.4 * 4.2e-3 * (85 - 35), rel=0.01)


def test_controllers_that_play_series(from_pandapipes):
    def control(element, variable, values, kind="ConstControl"):
        table = {"columns": ["a"], "index": [0, 1, 2], "data": [[value] for value in values]}
        source = {"_object": json.dumps({"df": {"_object": json.dumps(table)}})}
        fields = {"element": element, "variable": variable, "element_index": {"_object": 10}}
        fields |= {"profile_name": "a", "data_source": source}
        return {"object": {"_class": kind, "_object": json.dumps(fields)}}

    heat = control("heat_consumer", "qext_w", [1e5, 4e5, 2e5])
    feed = control("circ_pump_pressure", "t_flow_k", [353.15, 363.15, 343.15])
    case = from_pandapipes(controller=[heat, feed])
    assert case.series("heat_nodes", "load_mw")[1] == pytest.approx([0.1, 0.4, 0.2])
    assert case.values("heat_nodes", "usual_supply_c")[0] == pytest.approx([80, 90, 70])
    with pytest.raises(kelvolt.InputError, match="controller '10' cannot"):
        from_pandapipes(controller=[control("heat_consumer", "qext_w", [1, 2, 3], "Other")])


@pytest.mark.parametrize(
    ("day", "hours"), [("2027-10-31", [3, 2, 2, 1]), ("2027-03-28", [0, 1, 3, 4])]
)
def test_series_through_a_change_of_the_clocks_and_in_kilowatts(tables, day, hours):
    rows = [f"{day} {hour:02}:00,{100 * (row + 1)}" for row, hour in enumerate(hours)]
    (tables / "heat_load_mw.csv").write_text("\n".join(["Timestamp,C [kW]", *rows]))
    case = kelvolt.import_case(tables)
    rising = [0.1, 0.2, 0.3, 0.4][:: 1 if hours[0] < hours[-1] else -1]
    assert case.series("heat_nodes", "load_mw")[2] == pytest.approx(rising)
    assert (case.time_zone, case.profiles["time"][0][:10]) == ("Europe/Berlin", day)


def test_loads_that_no_pipe_could_carry_are_questioned(tables):
    (tables / "nodes.csv").write_text(NODES.replace("1,5", "1500"))
    with pytest.warns(kelvolt.InputWarning, match="Are the loads in kW"):
        kelvolt.import_case(tables)


def test_a_dhnx_folder(tmp_path):
    (tmp_path / "sequences").mkdir()
    sized = "id,from_node,to_node,length,diameter,heat_transfer_coefficient\n"
    for name, text in {
        "producers": "id,temp_inlet\n1,358.15",
        "consumers": "id,delta_temp_drop,zeta_inlet\n7,25,2",
        "pipes": f"{sized}3,producers-1,consumers-7,250,50,2",
        "sequences/consumers-mass_flow": "snapshot,7\n0,1\n1,2",
        "sequences/environment-temp_env": "snapshot,temp_env\n0,4\n1,-1",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    case = kelvolt.import_case(tmp_path)
    assert case.series("heat_nodes", "load_mw")[1] == pytest.approx([0.105, 0.21])
    assert (case.ambient.tolist(), case.heat_nodes["supply_max_c"][0]) == ([4, -1], 85)
    assert case.pipes.loc[0, ["diameter_m", "loss_w_per_m_k"]].tolist() == [0.05, np.pi * 0.1]
    assert "Not used: 'zeta_inlet'" in case.assumptions["assumption"].tolist()
    (tmp_path / "pipes.csv").write_text("id,from_node,to_node,length\n3,producers-1,consumers-7,9")
    with pytest.raises(kelvolt.InputError, match=r"diameter.*only a sized network"):
        kelvolt.import_case(tmp_path)
