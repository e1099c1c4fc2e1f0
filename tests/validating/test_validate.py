"""`daoe validate`, as a user meets it."""

import json
from pathlib import Path

import pandas as pd
import pytest

import daoe
from daoe.evolve import evolution
from daoe.jobs import backends
from daoe.models import Model, Term
from daoe.mps import automaton
from daoe.validating import sizes
from daoe.validating.collapse import Collapse
from daoe.validating.comparison import Subject

#: Dephasing keeps its runs cheap, and spares it the import of QuSpin.
NOISY = """
name = "a $noisy$ chain"
density = "spin"
terms = [{ operators = "X0 X1 + Y0 Y1 + 0.5 Z0 Z1" }]
dephasing = [{ operators = "Z0", coupling = 1.0 }]
"""
FIXTURE = Path(__file__).parents[1] / "fixtures" / "validation-1" / "ising.nc"


def outcomes(found):
    return {name: check["passed"] for name, check in found.checks.items()}


def test_the_command_prints_draws_and_saves(cli):
    Path("noisy.toml").write_text(NOISY)
    outcome = cli("validate noisy.toml --chi 24 -o found.nc")
    assert outcome.status == 0 and "all four comparisons pass" in outcome.out
    assert "does not apply: typicality: typicality evolves pure states" in outcome.out
    assert Path("found.png").exists() and len(daoe.plot("found.nc").axes) == 4

    found = daoe.load("found.nc")
    assert found and found.settings["chi"] == 24
    progress = []
    assert daoe.validate(found.model, **found.settings, progress=progress.append).checks == found.checks
    assert progress == []  # the store had everything
    checks = json.loads(cli("validate noisy.toml --chi 24 --json").out)["checks"]
    assert list(checks) == ["msd", "conservation", "collapse", "chi"]
    assert all(each["passed"] and each["value"] <= each["allowed"] for each in checks.values())
    assert cli("export found.nc").status == 0 and pd.read_csv("found.csv").passed.all()


def test_a_small_chi_fails_the_convergence(cli):
    outcome = cli("validate floquet --set spin=1 --chi 4 --json")
    assert outcome.status == 3 and json.loads(outcome.out)["checks"]["chi"]["passed"] is False


@pytest.fixture
def without_typicality(monkeypatch):
    """Its shortest chain, and runs in this process, where a planted fault acts."""
    monkeypatch.setitem(sizes.EFFORTS, "quick", sizes.EFFORTS["quick"]._replace(exact_flops=0))
    assert backends.local is backends.Threads


def test_a_dissipator_that_damps_the_density_fails_the_conservation(without_typicality):
    found = daoe.validate("ising", ell_star=1, chi=16)
    assert not found and repr(found).startswith("validation fails")
    assert (outcomes(found)["conservation"], outcomes(found)["collapse"]) == (False, None)
    assert "damps the density" in found.checks["collapse"]["skipped"][0]


def test_a_comparison_that_fails_is_attempted_at_a_larger_chi(monkeypatch):
    monkeypatch.setattr(sizes, "CHIS", (8,))
    assert outcomes(daoe.validate("floquet", chi=8))["conservation"] is False
    found = daoe.validate("floquet")
    assert outcomes(found)["conservation"] and found.conservation_chi.max() > 8


def test_a_gamma_at_every_step_fails_the_collapse(monkeypatch):
    def passes():
        collapse = Collapse(Subject(daoe.models.ising()), periods=8, chi=48, cap=0.04)
        runs = {name: daoe.run(**call).dataset for name, call in collapse.calls().items()}
        return all(each.passed for each in collapse.judge(runs).measured)

    assert passes()
    start = evolution.Evolution.__init__

    def at_every_step(self, model, settings):
        start(self, model, settings)
        gamma = settings.gamma * settings.period / settings.step
        self.dissipator = automaton.length_dissipator(self.basis, settings.ell_star, gamma)

    monkeypatch.setattr(evolution.Evolution, "__init__", at_every_step)
    assert not passes()


def test_a_chain_of_fixed_length_has_no_collapse(without_typicality):
    terms = [Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", by_site=[0.3, -1, 0.5, 0.2, -0.4, 0.9])]
    found = daoe.validate(Model(terms=terms, density="spin"), chi=256)
    assert found and outcomes(found) == {"msd": True, "conservation": True, "collapse": None, "chi": True}


def test_a_high_effort_takes_21_spins():
    _, (typicality,), *_ = sizes.comparisons(Subject(daoe.models.ising()), sizes.EFFORTS["high"], 64)
    assert list(typicality.samples) == [21]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ising --filling 0.3", "a filling needs"),
        ("ising --effort standard", "quick"),
        ("ising --chi 2", "chi"),
    ],
)
def test_bad_input(cli, words, message):
    outcome = cli(f"validate {words}")
    assert outcome.status == 2 and message in outcome.err


def test_a_validation_of_format_1_opens():
    found = daoe.load(FIXTURE)
    assert found and len(daoe.plot(found).axes) == 4
