"""The importer of PGLib-UC, against the model published with it."""

import json
import math
import os

import pytest

import kelvolt
from support.peers.pglib_uc import (
    PublishedModel,
    commitment_of,
    instance_names,
    instance_path,
    random_instance,
)

SEEDS = int(os.environ.get("KELVOLT_SEEDS", 12))
pytestmark = pytest.mark.filterwarnings("ignore::kelvolt.InputWarning")


def test_the_published_model_has_its_known_relaxation():
    model = PublishedModel(instance_path("rts_gmlc/2020-01-27"))
    assert model.cost(relaxed=True) == pytest.approx(1_205_494.51, abs=0.01)


@pytest.mark.parametrize("family", ["rts_gmlc", "ca", "ferc"])
def test_instances_keep_their_units(family):
    for name in instance_names(family)[: None if "KELVOLT_SEEDS" in os.environ else 1]:
        data = json.loads(instance_path(name).read_text())
        case = kelvolt.import_case(instance_path(name))
        assert case.generators["generator"].tolist() == list(data["thermal_generators"])
        assert case.wind["farm"].tolist() == list(data["renewable_generators"])
        assert case.series("buses", "load_mw")[0].tolist() == data["demand"]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_small_instances_have_the_published_optimum(seed, tmp_path):
    path = random_instance(tmp_path / "uc.json", seed)
    kelvolt.import_case(path, out=tmp_path / "case")
    model, case = PublishedModel(path), kelvolt.read_case(tmp_path / "case")
    if (best := model.cost()) == math.inf:
        with pytest.raises(kelvolt.NoSolutionError) as caught:
            kelvolt.dispatch(case, gap=0)
        assert caught.value.proven
        return
    result = kelvolt.dispatch(case, gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(best, rel=1e-7)
    assert model.cost(commitment=commitment_of(result)) == pytest.approx(best, rel=1e-7)


def test_an_early_restart_pays_the_cold_price_as_published(tmp_path):
    data = json.loads(random_instance(tmp_path / "uc.json", 0, units=1, periods=7).read_text())
    data["thermal_generators"]["unit 0"] |= {
        **dict.fromkeys(["must_run", "unit_on_t0", "power_output_t0", "time_up_t0"], 0),
        **dict.fromkeys(["power_output_minimum", "power_output_maximum"], 10),
        **dict.fromkeys(["ramp_startup_limit", "ramp_shutdown_limit", "time_down_t0"], 10),
        **dict.fromkeys(["time_up_minimum", "time_down_minimum"], 1),
        "startup": [{"lag": 1, "cost": 1}, {"lag": 5, "cost": 100}],
        "piecewise_production": [{"mw": 10, "cost": 0}],
    }
    data |= {"demand": [10, 0, 10, 0, 10, 0, 10], "renewable_generators": {}}
    (path := tmp_path / "uc.json").write_text(json.dumps(data))
    assert PublishedModel(path).cost() == pytest.approx(202)
    assert kelvolt.dispatch(kelvolt.import_case(path)).cost == pytest.approx(202)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ramp_up_limit": "fast"}, "'unit 1', ramp_up_limit.*not a usable number"),
        ({"ramp_up_limit": -1}, "row 2.*ramp_mw_per_h"),
        ({"startup": []}, "'unit 1', startup.*not a list"),
        ({"startup": [3]}, "not an object"),
        ({"startup": [{"lag": 1}]}, "cost.*missing"),
        ({"startup": [{"lag": 1, "cost": 9}, {"lag": 9, "cost": 1}]}, "costs less than a sooner"),
        ({"must_run": 1, "unit_on_t0": 0}, "must run and begins off"),
        ({"power_output_maximum": 999}, "does not run from"),
    ],
)
def test_a_bad_unit_is_named(change, words, tmp_path):
    data = json.loads(random_instance(tmp_path / "uc.json", 1).read_text())
    data["thermal_generators"]["unit 1"] |= {"must_run": 0} | change
    (tmp_path / "uc.json").write_text(json.dumps(data))
    with pytest.raises(kelvolt.InputError, match=words):
        kelvolt.import_case(tmp_path / "uc.json")


def test_a_cut_file_is_refused(tmp_path):
    path = random_instance(tmp_path / "uc.json", 1)
    path.write_text(path.read_text()[:-40])
    with pytest.raises(kelvolt.InputError, match="not valid JSON"):
        kelvolt.import_case(path)
