"""With every flow pinned, the condensed LP against the one with a column for every temperature."""

import sys

import pytest

import kelvolt


def pinned(case, result):
    return case.replace(pipe_flows=result.pipes[["period", "pipe", "flow_kg_s"]])


@pytest.mark.parametrize(("seed", "from_state"), [(0, True), (1, False)])
def test_a_network_too_large_to_state_in_full_keeps_its_exact_bound(monkeypatch, seed, from_state):
    case, options = kelvolt.example("city", nodes=16, seed=seed), {"uncertainty": "none"}
    free = kelvolt.dispatch(case, gap=0.02, **options)
    if from_state:
        case = case.replace(pipe_state=free.pipe_state)
        free = kelvolt.dispatch(case, gap=0.02, **options)
    module, results = sys.modules["kelvolt.dispatch.methods.pinned"], []
    for most in (10**9, 0):
        monkeypatch.setattr(module, "_MOST_SEGMENTS_IN_FULL", most)
        results.append(kelvolt.dispatch(pinned(case, free), gap=0, **options))
    full, condensed = results
    assert free.lower_bound < full.cost * (1 - 1e-5)
    assert condensed.lower_bound <= full.cost * (1 + 1e-9)
    assert [condensed.cost, condensed.lower_bound] == pytest.approx([full.cost] * 2, rel=1e-6)
