"""A limit or set-point that dispatch will not heed is named in a warning."""

import pytest

import kelvolt

PLANT, HOMES = 0, 1


@pytest.mark.parametrize(
    ("row", "column", "value", "words"),
    [
        (PLANT, "pump_head_max_bar", 1.0, "the pump has no efficiency"),
        (PLANT, "return_c", 40.0, "neither a load nor a store"),
        (PLANT, "initial_supply_c", 80.0, "without a pipe_state"),
        (HOMES, "usual_supply_c", 80.0, "no unit or store"),
        (HOMES, "supply_ramp_k_per_h", 5.0, "no unit or store"),
        (HOMES, "return_max_c", 35.0, "return_c passes it"),
        (HOMES, "return_min_c", 50.0, "return_c passes it"),
    ],
)
def test_a_cell_with_no_effect_is_named(row, column, value, words):
    case = kelvolt.Case(
        heat_nodes={
            "node": ["plant", "homes"],
            "load_mw": [0, 4.0],
            "supply_min_c": 70,
            "return_c": [None, 42],
        },
        pipes={
            "pipe": ["P1"],
            "from_node": "plant",
            "to_node": "homes",
            "length_m": 900,
            "diameter_m": 0.2,
        },
        boilers={"boiler": ["B1"], "node": "plant", "h_max_mw": 6},
    )
    assert not case.warnings
    nodes = case.heat_nodes
    nodes.loc[row, column] = value
    with pytest.warns(kelvolt.InputWarning, match=words):
        (warning,) = case.replace(heat_nodes=nodes).warnings
    assert (warning.row, warning.column) == (row + 2, column)
