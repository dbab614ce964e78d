"""What does not fit is said: by check before a dispatch, and by a run from another case's state."""

import warnings

import pytest

import kelvolt
from support import run_command
from support.heat_cases import changed, heat_case

TREE, LOADS = {"S-J": {}, "J-A": {}, "J-B": {}}, {"A": 6, "B": 4}
REAL = {"A": {"return_c": 45}}
BUS = {"buses": [{"bus": "X", "load_mw": 5}]}
UNIT = {"generator": "G", "bus": "X", "p_max_mw": 10, "cost_per_mwh": 20}
PUMP = {"heat_pump": "P", "bus": "X", "node": "S", "p_max_mw": 1, "carnot_efficiency": 0.5}
TANK = {"store": "T", "node": "S", "capacity_mwh": 5, "charge_max_mw": 1, "discharge_max_mw": 1}


def tree(pipes=TREE, **tables):
    return heat_case(pipes, LOADS, {"S": 30}, periods=2, **tables)


def grid(*units, **tables):
    return kelvolt.Case(**BUS | tables, generators=list(units), profiles={"period": [1, 2]})


def pins(*pipes):
    return [{"period": 1, "pipe": pipe, "flow_kg_s": 5} for pipe in pipes]


def parallel(*reactances):
    lines = [
        {"line": f"L{x}", "from_bus": "X", "to_bus": "Y", "reactance_pu": x} for x in reactances
    ]
    return grid(UNIT, buses=[*BUS["buses"], {"bus": "Y", "load_mw": 1}], lines=lines)


REFUSED = {
    "temperature limits": lambda: tree(TREE | {"J-A": {"supply_max_c": 100}}, nodes=REAL),
    "can follow the supply": lambda: tree(
        **BUS, generators=[UNIT], heat_pumps=[PUMP | {"source_c": 8}]
    ),
    "cannot be pinned": lambda: tree(nodes=REAL, pipe_flows=pins("S-J")),
    "round a loop": lambda: tree(
        {"S-J": {}, "J-A": {}, "A-B": {}, "B-J": {}}, pipe_flows=pins("J-A", "A-B", "B-J")
    ),
    "reactances cancel": lambda: parallel(0.1, -0.1),
}


@pytest.mark.filterwarnings("ignore::kelvolt.InputWarning")
@pytest.mark.parametrize("words", REFUSED)
def test_check_finds_what_dispatch_refuses(words, tmp_path, capsys):
    case = REFUSED[words]()
    with pytest.raises(kelvolt.InputError, match=words) as refusal:
        kelvolt.dispatch(case)
    assert kelvolt.check(case).faults == refusal.value.faults
    case.save(tmp_path)
    assert run_command("check", tmp_path) == 2
    assert words in capsys.readouterr().err


def test_what_an_option_avoids_is_a_warning():
    history = {"time": ["a", "b"], "forecast_pu": [0.5, 0.4], "actual_pu": [0.4, 0.6]}
    case = kelvolt.Case(
        **BUS,
        wind=[{"farm": "w", "bus": "X", "capacity_mw": 9, "profile": "w"}],
        profiles={"period": [1], "w": [0.9]},
        wind_history=history,
    )
    found = kelvolt.check(case)
    assert found.ok
    assert "no unit can answer" in str(found)
    assert kelvolt.dispatch(case, uncertainty="none").cost == 0


def test_check_finds_what_size_refuses(tmp_path, capsys):
    study = kelvolt.example_study("plant")
    study.replace(method="dro-hull", storage={"simultaneous": False}).save(tmp_path)
    assert run_command("check", tmp_path) == 2
    assert "needs a convex loss" in capsys.readouterr().err


def test_a_state_with_other_kinds_of_unit_is_refused():
    for case, other in ((grid(UNIT), tree()), (heat_case({}, {"S": 1}, {"S": 30}), grid(UNIT))):
        with pytest.raises(kelvolt.InputError, match="none of this case's units"):
            kelvolt.dispatch(case, state=kelvolt.dispatch(other))


SPARE = UNIT | {"generator": "H", "p_min_mw": 1, "cost_per_mwh": 90, "committable": True}
DIFFERENCES = {
    "from the case 'north', not": lambda: (tree().replace(name="north"), tree()),
    "has no 'H', so": lambda: (grid(UNIT, SPARE), grid(UNIT)),
    "has no 'T', so": lambda: (tree(heat_stores=[TANK]), tree()),
    "does not know 'T'": lambda: (tree(), tree(heat_stores=[TANK])),
    "connections at 'J'": lambda: (tree(), changed(tree(), "pipes", "J-B", from_node="A")),
    "has 'H' off": lambda: (grid(UNIT, SPARE), grid(UNIT, SPARE | {"committable": False})),
    "has 'G' above": lambda: (grid(UNIT, SPARE), grid(UNIT | {"p_max_mw": 4}, SPARE)),
}


@pytest.mark.parametrize("words", DIFFERENCES)
def test_each_difference_from_the_state_is_a_warning_and_a_note(words):
    before, case = DIFFERENCES[words]()
    state = kelvolt.dispatch(before, gap=0.1)
    with warnings.catch_warnings(action="error"):
        assert {*kelvolt.dispatch(before, state=state, gap=0.1).notes} <= {*state.notes}
    with pytest.warns(kelvolt.InputWarning, match=words):
        (note,) = {*kelvolt.dispatch(case, state=state, gap=0.1).notes} - {*state.notes}
    assert words in note
