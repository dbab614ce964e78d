"""The audit catches a solver that is wrong in any one thing."""

import ast
from dataclasses import replace

import numpy as np
import pytest

import kelvolt
from kelvolt.errors import InternalError
from kelvolt.risk import reweighting
from kelvolt.sizing.grid.network import Network
from kelvolt.sizing.grid.sizer import Grid
from kelvolt.sizing.sizer import Sizer
from kelvolt.sizing.store import Store
from kelvolt.twostage.risks.term import Term
from support import ROOT


@pytest.fixture(scope="module")
def studies():
    made = {}
    for kind in ("microgrid", "plant", "grid"):
        study = kelvolt.example_study(kind, samples=4 if kind == "grid" else 12)
        days = study.tables["samples"].query("period % 6 == 1 and split == 'train'")
        made[kind] = study.replace(
            samples=days.assign(period=days["period"] // 6 + 1), step_hours=6
        )
        made[kind] = made[kind].replace(radius=study.settings["radius"] / 6)
    made["burning"] = made["plant"].replace(storage={"simultaneous": True})
    made["grid"] = made["grid"].replace(method="sp", risk={"emissions_t": 1100})
    return made


def after(monkeypatch, owner, name, spoil):
    """Let ``spoil(self, value)`` change what a method returns, or the object that it built."""
    method = getattr(owner, name)

    def spoilt(self, *arguments, **options):
        value = method(self, *arguments, **options)
        return spoil(self, value) or value

    monkeypatch.setattr(owner, name, spoilt)


def assert_caught(study, **options):
    with pytest.raises(kelvolt.NoSolutionError, match="fails the audit"):
        kelvolt.size(study, gap=1e-3, **options)


def test_the_audit_imports_nothing_of_the_solver():
    allowed = ("arrays", "errors", "lp", "sizing.audit", "sizing.result", "sizing.study")
    for file in (ROOT / "python" / "kelvolt" / "sizing" / "audit").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kelvolt"):
                assert node.module.removeprefix("kelvolt.").startswith(allowed)


@pytest.mark.parametrize("kind", ["microgrid", "plant", "burning", "grid"])
@pytest.mark.parametrize(
    "wrong",
    [{"storage.soc_min": 0.0}, {"storage.discharge_efficiency": 0.6}, {"cost.power_per_mw": 0.1}],
)
def test_a_misread_store(studies, monkeypatch, kind, wrong):
    build, study = Store.__init__, studies[kind]
    if "storage.discharge_efficiency" in wrong and kind in ("microgrid", "grid"):
        wrong = {"storage.discharge_efficiency": 1.0}  # there a better store is the hopeful error
    monkeypatch.setattr(Store, "__init__", lambda self, given: build(self, {**given, **wrong}))
    assert_caught(study)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("limit", 2), ("load", 0.9), ("output", 1.2), ("loops", np.arange(1, 8))],
)
def test_a_misread_grid(studies, monkeypatch, name, factor):
    after(
        monkeypatch, Network, "__init__", lambda n, _: setattr(n, name, getattr(n, name) * factor)
    )
    assert_caught(studies["grid"])


@pytest.mark.parametrize("name", ["made", "flow", "shed", "charge", "discharge", "level"])
def test_a_spoilt_schedule(studies, monkeypatch, name):
    after(monkeypatch, Grid, "schedule", lambda _, found: found | {name: found[name] + 30})
    assert_caught(studies["grid"])


@pytest.mark.parametrize("kind", ["microgrid", "burning"])
@pytest.mark.parametrize("method", ["dro-samples", "dro-kl", "dro-hull", "ro"])
def test_a_ball_that_moves_no_weight(studies, monkeypatch, kind, method):
    monkeypatch.setattr(Term, "weigh", staticmethod(reweighting.equal_weights))
    study = studies[kind].replace(risk={"confidence": 0.5} if kind == "burning" else {})
    if (kind, method) == ("microgrid", "ro"):  # no shedding on average is none at all
        study = study.replace(risk={"confidence": 0.5})
    assert_caught(study, method=method)


@pytest.mark.parametrize("kind", ["microgrid", "plant"])
def test_a_lipschitz_constant_that_is_too_small(studies, monkeypatch, kind):
    after(monkeypatch, Term, "__init__", lambda term, _: setattr(term, "price", term.price / 2))
    assert_caught(studies[kind])


def test_a_size_beyond_its_limit(studies, monkeypatch):
    build = Store.__init__
    ignoring = {"limits.power_mw": np.inf}
    monkeypatch.setattr(Store, "__init__", lambda self, given: build(self, {**given, **ignoring}))
    assert_caught(studies["microgrid"].replace(limits={"power_mw": 0.1}))


def test_a_bound_above_the_audited_cost_is_an_internal_error(studies, monkeypatch):
    after(monkeypatch, Sizer, "read", lambda _, design: replace(design, bound=1.01 * design.cost))
    with pytest.raises(InternalError, match="above a cost"):
        kelvolt.size(studies["microgrid"])
