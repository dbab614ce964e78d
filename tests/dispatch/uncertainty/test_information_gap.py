import itertools

import numpy as np
import pytest

import kelvolt
from support.systems import series, small_system


@pytest.mark.parametrize("side", ["both", "below", "above"])
def test_the_deviation_holds_at_every_corner_and_is_the_largest(side):
    case = small_system(4, periods=2)
    base = kelvolt.dispatch(case, uncertainty="none").cost
    row = kelvolt.robustness(case, margins=0.03, side=side).iloc[0]

    def dispatch(deviation):
        band = {
            "wind_below": deviation * (side != "above"),
            "wind_above": deviation * (side != "below"),
        }
        return kelvolt.dispatch(case, uncertainty="none", **band), band

    result, band = dispatch(row.deviation)
    used, forecast = series(result.tables, "wind", "p_mw"), case.series("wind", "capacity_mw")
    costs = []
    for corner in itertools.product([1 - band["wind_below"], 1 + band["wind_above"]], repeat=4):
        wind = np.minimum(np.reshape(corner, (2, 2)) * forecast, [[50], [40]])
        assert (wind >= used - 1e-6).all()
        costs.append(result.cost - result.costs["curtailment"] + 20 * (wind - used).sum())
    assert (min(costs), max(costs)) == pytest.approx((row.cost_at_low_wind, row.cost_at_high_wind))
    assert max(costs) <= 1.03 * base + 1e-3
    assert dispatch(row.deviation + 0.001)[0].lower_bound > 1.03 * base
    assert 0 < row.deviation < row.proven_limit <= row.deviation + 0.004


def test_the_curve_rises_and_ends_where_no_schedule_is_left():
    case = small_system(
        4,
        periods=1,
        generators={"p_max_mw": [70, 40, 20]},
        profiles={"load": 0.9, "w1": 0.9, "w2": 0.9},
    )
    curve = kelvolt.robustness(case, margins=[0, 0.01, 5], side="below")
    assert curve["deviation"].is_monotonic_increasing
    assert curve["deviation"][0] < 0.002 < curve["deviation"][1] < curve["deviation"][2] < 1
    with pytest.raises(kelvolt.NoSolutionError):
        kelvolt.dispatch(case, uncertainty="none", wind_below=curve["proven_limit"][2])


@pytest.mark.parametrize(
    "bad", [{"margins": -1}, {"margins": []}, {"side": "up"}, {"wind_below": 0.1}]
)
def test_bad_options_are_refused(bad):
    with pytest.raises(kelvolt.InputError):
        kelvolt.robustness(small_system(0), **bad)
