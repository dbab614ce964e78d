"""A run from a state in which some pipes have stood and gone cold."""

import pytest

import kelvolt
from support.set_points import FLAT, with_law

SPUR = {"length_m": 300, "diameter_m": 0.1}


@pytest.mark.parametrize(
    ("spur", "plants"),
    [("x-d", {"a": 30}), ("d-x", {"d": 200, "a": 30}), ("x-d", {"a": 30, "d": 200})],
    ids=["a dead end", "a shut plant that is listed first", "one that is listed last"],
)
def test_a_cold_spur_beside_a_load_does_not_open_its_valve_at_the_start(spur, plants):
    pipes = {"a-x": {"flow_max_kg_s": 45}, spur: SPUR}
    case = with_law(pipes, {"x": 4}, plants, profiles=FLAT)
    boilers = case.boilers  # the largest plant is the root of the search's tree
    case = case.replace(boilers=boilers.assign(h_max_mw=boilers.cost_per_mwh))
    cyclic = kelvolt.dispatch(case)
    onward = kelvolt.dispatch(case, state=cyclic)
    flows = [run.pipes.query("pipe == 'a-x'").flow_kg_s.iloc[0] for run in (onward, cyclic)]
    assert flows[0] == pytest.approx(flows[1], rel=0.02)
