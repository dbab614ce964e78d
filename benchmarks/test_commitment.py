"""Commitment: PGLib-UC, a large fleet, sample sets, load scenarios, and the information gap.

KELVOLT_UC names the instances to race the published model on, as parts of their names with commas
between, and KELVOLT_PEER_SECONDS caps that model. KELVOLT_UC_FAMILIES names those to solve alone.
"""

import os
from statistics import geometric_mean

import numpy as np
import pandas as pd
import pytest

import kelvolt
from support import shared
from support.peers.pglib_uc import PublishedModel, commitment_of, instance_names, instance_path

GAP = 0.01
RACED = (
    "rts_gmlc/2020-01-27,rts_gmlc/2020-07-06,rts_gmlc/2020-10-27,ca/2014-09-01_reserves_0,"
    "ca/2015-03-01_reserves_3,ca/Scenario400_reserves_5,ferc/2015-01-01_lw,ferc/2015-07-01_hw"
)
pytestmark = pytest.mark.filterwarnings("ignore::kelvolt.InputWarning")


def to_one_per_cent(name, measure):
    """The time runs from the case to the audited result."""
    case = kelvolt.import_case(instance_path(name))
    return measure(lambda: kelvolt.dispatch(case, gap=GAP, threads=1))


def test_against_the_published_model(full, measure, record):
    """The peer's time is that of HiGHS alone, without building its model."""
    wanted = os.environ.get("KELVOLT_UC", RACED if full else "2020-08-12").split(",")
    cap, ratios = float(os.environ.get("KELVOLT_PEER_SECONDS", 600)), []
    for name in (name for part in wanted for name in instance_names() if part in name):
        ours, model = to_one_per_cent(name, measure), PublishedModel(instance_path(name))
        result, highs = ours.value, model.solver(mip_rel_gap=GAP, time_limit=cap)
        highs.resetGlobalScheduler(True)
        seconds, peer = min(measure(highs.run).seconds, cap), highs.getInfo()
        assert result.gap <= GAP
        assert result.cost >= peer.mip_dual_bound * (1 - 1e-9)
        if peer.primal_solution_status == 2:
            assert result.lower_bound <= peer.objective_function_value * (1 + 1e-9)
        assert model.cost(commitment=commitment_of(result)) == pytest.approx(result.cost, rel=1e-7)
        ratios.append(seconds / ours.seconds)
        row = {"Instance": name, "Cost": result.cost, "Gap (%)": 100 * result.gap}
        row |= {"Time (s)": ours.seconds, "Peer (s)": seconds, "Peer done": peer.mip_gap <= GAP}
        record("pglib_uc", row | {"Times as fast": ratios[-1]})
    record("pglib_uc", {"Instance": "geometric mean", "Times as fast": geometric_mean(ratios)})


@pytest.mark.full
@pytest.mark.parametrize(
    "family", os.environ.get("KELVOLT_UC_FAMILIES", "rts_gmlc,ca,ferc").split(",")
)
def test_every_instance(family, measure, record):
    allowed, seconds, gaps = 120 if family == "ferc" else 60, [], []
    for name in instance_names(family):
        run = to_one_per_cent(name, measure)
        seconds.append(run.seconds)
        gaps.append(run.value.gap)
    done = sum(time <= allowed and gap <= GAP for time, gap in zip(seconds, gaps, strict=True))
    row = {"Family": family, "Instances": len(gaps), "Allowed (s)": allowed, "At 1 % by then": done}
    row |= {"Median (s)": float(np.median(seconds)), "Longest (s)": max(seconds)}
    record("pglib_uc_families", row | {"Widest gap (%)": 100 * max(gaps)})


def figures(run):
    result = run.value
    return {
        "Cost": result.cost,
        "Gap %": 100 * result.gap,
        "Seconds": run.seconds,
        "Largest miss": max(result.audit.values()),
    }


@pytest.mark.full
@pytest.mark.parametrize("form", ["band", "cvar"])
def test_large_fleet(form, measure, record):
    case = kelvolt.example("one-node", buses=118, samples=20_000)
    run = measure(lambda: kelvolt.dispatch(case, reserve_form=form, gap=0.005))
    record("large_fleet", {"Reserve form": form, **figures(run), "Peak MB": run.peak_mb})


def test_sample_sets(full, measure, record):
    ball = {"uncertainty": "wasserstein", "confidence": 0.95}
    models = {
        "all samples": ball,
        "extreme samples": ball | {"samples": "extreme"},
        "ordinary samples": ball | {"samples": "ordinary"},
        "stochastic": {"uncertainty": "stochastic"},
        "robust": {"uncertainty": "robust"},
    }
    for samples in (1000, 5000, 20_000) if full else (1000,):
        case = kelvolt.example("one-node", samples=samples)
        for name, options in models.items():
            options = options | {"reserve_form": "band", "gap": 0.002}
            row = {"Samples": samples, "Model": name}
            try:
                run = measure(lambda case=case, options=options: kelvolt.dispatch(case, **options))
            except kelvolt.NoSolutionError:
                record("sample_sets", row | {"Cost": "no schedule"})
                continue
            short = 100 * kelvolt.evaluate(case, run.value).reserve_risk
            row |= {"Cost": run.value.cost, "Seconds": run.seconds, "Reserves short %": short}
            record("sample_sets", row)


def four_models():
    """Zhang et al. give 3.448 m K/W for a pipe laid by itself."""
    twin = kelvolt.example("twin-pipes")
    uncoupled = twin.pipes.assign(coupling_w_per_m_k=0.0)
    models = {
        "1: separate pipes": (uncoupled.assign(loss_w_per_m_k=1 / 3.448), "coordinated"),
        "2: twin pipes, exchange ignored": (uncoupled, "coordinated"),
        "3: twin pipes": (twin.pipes, "coordinated"),
        "4: twin pipes, heat-led": (twin.pipes, "heat-led"),
    }
    for name, (pipes, operation) in models.items():
        options = {"operation": operation, "flow": "constant", "uncertainty": "none", "gap": 0.001}
        yield name, twin.replace(pipes=pipes), options


def test_four_pipe_models(measure, record):
    for name, case, options in four_models():
        run = measure(lambda case=case, options=options: kelvolt.dispatch(case, **options))
        energy = {"Heat lost, MWh": run.value.heat_losses_mwh}
        energy["Curtailed, MWh"] = run.value.curtailed_mwh
        record("four_models", {"Model": name, **energy, **figures(run)})


@pytest.mark.full
def test_four_pipe_models_under_uncertainty(record):
    for name, case, options in four_models():
        result = kelvolt.dispatch(with_load_scenarios(case, 2), **options | {"gap": 0.005})
        row = {"Model": name, "Mean cost": result.cost, "Gap %": 100 * result.gap}
        for point in kelvolt.robustness(case, margins=[0.02], **options).itertuples():
            row[f"Deviation % at a margin of {100 * point.margin:g} %"] = 100 * point.deviation
        record("four_models_uncertain", row)


def test_cost_margin_curve(full, measure, record):
    case = kelvolt.example("twin-pipes") if full else kelvolt.example("one-node")
    margins = np.arange(0, 11, 2) / 100 if full else [0.02]
    curve = measure(lambda: kelvolt.robustness(case, margins=margins, gap=0.001)).value
    assert (curve["cost_at_high_wind"] <= curve["allowed_cost"]).all()
    assert curve["shortfall_mw"].max() < 1e-4
    for row in curve.itertuples():
        shares = {"Deviation %": 100 * row.deviation, "Proven limit %": 100 * row.proven_limit}
        record("cost_margin", {"Margin %": 100 * row.margin, **shares, "Cost": row.allowed_cost})
    record.plot("cost_margin", "Margin %", ["Deviation %"])


def with_load_scenarios(case, count):
    """Electric and heat loads at `count` levels each, from 95 to 102 % of the case's own."""
    parts = [
        case.profiles[["period"]].assign(
            group=group,
            scenario=f"{group} {number + 1}",
            probability=1 / count,
            profile=profile,
            value=level * case.profiles[profile],
        )
        for group, table in (("electric", case.buses), ("heat", case.heat_nodes))
        for profile in sorted({*table["profile"]} - {""})
        for number, level in enumerate(np.linspace(0.95, 1.02, count))
    ]
    return case.replace(load_scenarios=pd.concat(parts))


@pytest.mark.full
def test_load_scenarios(measure, record):
    case = kelvolt.read_case(shared("cases", "p24h67"))
    size = case.generators["p_max_mw"]
    generators = case.generators.assign(
        committable=1, start_cost=12 * size, cost_fixed_per_h=2 * size, min_up_h=3, min_down_h=2
    )
    case = with_load_scenarios(case.replace(generators=generators), 5)
    run = measure(lambda: kelvolt.dispatch(case))
    record("load_scenarios", {"Scenarios": len(run.value.scenarios), **figures(run)})
