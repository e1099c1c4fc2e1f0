import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daoe
from daoe.evolve.physics import Physics
from daoe.jobs.ring import SIZE_EFFECT
from daoe.models import Model, Term, dynamics, xxz
from daoe.references import catalogue
from daoe.results import summaries
from validation.problems import making
from validation.problems.recipes import QUENCHES, RECIPES
from validation.reference import HEISENBERG, PLAIN_CURVES

MANUAL = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
#: Relative: what single precision and the splines may cost.
ROUNDING = 1e-4
#: The Heisenberg chain as a user might spell it.
OWN_SPELLING = Model(
    terms=[Term("S+[0] S-[1] + h.c.", 0.5), Term("Z[0] Z[1]", 0.25)], density="spin", name="mine"
)


def write_tdmrg(factors=1):
    np.savetxt(
        "curve.txt", np.c_[HEISENBERG["time"], np.multiply(HEISENBERG["msd"], factors)], header="t msd"
    )


def test_the_list(cli):
    listed = {each["name"]: each for each in json.loads(cli("problems --json").out)["problems"]}
    assert listed.keys() == RECIPES.keys() | QUENCHES.keys()
    for name, recipe in RECIPES.items():
        assert (Model(**listed[name]["model"]), listed[name]["options"]) == (recipe.model, recipe.state)
    assert set(RECIPES) < set(cli("problems").out.split())


@pytest.mark.full_tier("dephased-xx", "noisy-circuit")  # they are checked by runs
@pytest.mark.parametrize("name", RECIPES)
def test_an_export_is_checked_against_its_own_reference(cli, name):
    found = json.loads(cli(f"problems {name} --json -o table.csv").out)
    assert cli(f"problems {name} -o {name}.toml").status == 0
    assert daoe.models.load(f"{name}.toml") == RECIPES[name].model
    np.testing.assert_allclose(pd.read_csv("table.csv").diffusion_error[1:], found["diffusion_error"])
    np.testing.assert_allclose(np.diff(found["msd"]) / (2 * np.diff(found["time"])), found["diffusion"], 1e-6)
    assert all(source.get("commit") or source["source"] for source in found["sources"])

    checked = json.loads(cli(f"check table.csv {found['arguments']} --json").out)
    assert (checked["reference"], checked["agrees"], checked["holds_until"]) == (
        None if dynamics.dephasing_rate(RECIPES[name].model) else name,
        True,
        found["time"][-1],
    )


@pytest.mark.parametrize("name", RECIPES)
def test_the_manual_has_the_stored_values(name):
    problem = daoe.problems(name)
    value = "none" if problem.D is None else summaries.value(problem.dataset).removeprefix("D = ")
    (row,) = (line for line in MANUAL.splitlines() if line.startswith(f"| `{name}` |"))
    assert f"| {problem.exact_until:g} |" in row and f"| {value} |" in row


@pytest.mark.parametrize("name", RECIPES)
def test_a_stored_curve_agrees_with_its_stored_ring(name):
    """Like the next two, this guards a file that is made again, and says nothing of the engine."""
    data = daoe.problems(name).dataset
    early = data.sel(interval=slice(data.attrs["exact_until"]))
    allowed = 3 * early.ring_error + early.diffusion_error + SIZE_EFFECT * early.diffusion.max()
    assert (abs(early.diffusion - early.ring_diffusion) <= allowed).all()


@pytest.mark.parametrize("name", PLAIN_CURVES)
def test_a_stored_curve_agrees_with_a_wide_plain_run(name):
    plain = PLAIN_CURVES[name]
    frozen = daoe.problems(name).dataset.isel(interval=slice(len(plain["diffusion"])))
    allowed = np.hypot(frozen.diffusion_error.values, plain["error"]) + ROUNDING * frozen.diffusion
    assert (abs(frozen.diffusion.values - plain["diffusion"]) <= allowed).all()


@pytest.mark.parametrize(
    ("name", "msd"),
    [
        ("automaton", lambda t: t - (1 - 9.0**-t) / 8),
        ("dephased-xx", lambda t: (0.1 * t - 1 + np.exp(-0.1 * t)) / 0.1**2),
    ],
)
def test_a_stored_curve_agrees_with_its_closed_form(name, msd):
    problem = daoe.problems(name)
    expected = msd(problem.time)
    assert (abs(problem.msd - expected) <= problem.msd_error + ROUNDING * (1 + expected)).all()


def test_the_named_quench_is_repeated_by_its_arguments(cli):
    name = "kicked-ising-quench"
    found, stored = json.loads(cli(f"problems {name} --json -o {name}.toml").out), daoe.problems(name)
    again = json.loads(cli("run --t-max 6 --chi 64 --json", *shlex.split(found["arguments"])).out)
    np.testing.assert_allclose(again["expectation"], found["expectation"][:7], atol=1e-4)
    early = stored.dataset.sel(time=slice(stored.exact_until))
    assert (abs(early.expectation - early.exact_expectation) <= early.expectation_error).all()
    assert "full matrices confirm" in cli(f"problems {name} -o table.csv --plot quench.png").out
    assert "is a quench" in cli(f"compare --problems {name} --methods daoe-tebd").err


def test_netcdf_and_the_figure(cli):
    assert "second-hand" in cli("problems Ising -o ising.nc --plot ising.png").out
    assert daoe.load("ising.nc").to_dict() == daoe.problems("ising").to_dict() and Path("ising.png").exists()
    assert daoe.check("ising.nc", "ising").agrees


@pytest.mark.parametrize(
    ("words", "message"), [("isng", "ising"), ("-o all.csv", "name it"), ("ising -o a.png", ".nc")]
)
def test_bad_input(cli, words, message):
    outcome = cli(f"problems {words}")
    assert outcome.status == 2 and message in outcome.err


def test_a_published_curve_holds_against_the_stored_one():
    write_tdmrg()
    progress = []
    found = daoe.check("curve.txt", OWN_SPELLING, progress=progress.append)
    assert (found.agrees, found.holds_until, found.to_dict()["reference"]) == (True, 50, "heisenberg")
    assert progress == []  # nothing was run


def test_it_says_for_how_long_a_curve_holds(cli):
    write_tdmrg(np.where(np.array(HEISENBERG["time"]) > 4, 0.98, 1))
    outcome = cli("check curve.txt xxz --set delta=1")
    assert outcome.status == 3 and "holds up to t = 4\nthe curves part at t = 6" in outcome.out


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (xxz(1.001), {}),
        (xxz(0), {}),  # dephased-xx without its dephasing
        (xxz(1, transport="energy"), {}),
        *((xxz(1), {name: value}) for name, value in {"filling": 0.4, "beta": 0.1, "sites": 5}.items()),
        (xxz(1), {"ell_star": 2, "gamma": 0.1}),
    ],
)
def test_no_reference_is_used_for_other_physics(model, options):
    physics = Physics(**{"sites": None, "t_max": 1} | options)
    assert catalogue.matching(model, physics) is None


def test_no_reference_is_used_if_chi_is_given():
    np.savetxt("curve.txt", [[0, 0], [0.05, 0.00125], [0.1, 0.005]], header="t msd")
    assert daoe.check("curve.txt", xxz(1), chi=4).to_dict()["reference"] is None


@pytest.mark.full_tier
def test_a_curve_that_outruns_the_reference_is_checked_by_runs(cli):
    stored = daoe.problems("staggered-xxz")
    time, msd = stored.time.values[::4], stored.msd.values[::4]
    np.savetxt(
        "curve.txt", np.c_[np.r_[time, time[-1] + 2], np.r_[msd, 2 * msd[-1] - msd[-2]]], header="t msd"
    )
    outcome = cli(f"check curve.txt {stored.to_dict()['arguments']}")
    assert "stored reference 'staggered-xxz', and χ = 96 beyond its times" in outcome.out
    assert outcome.status == 0


@pytest.mark.parametrize("name", RECIPES)
def test_a_stored_reference_was_made_by_its_recipe(name):
    recipe, stored = RECIPES[name], daoe.problems(name)
    assert making.fits(recipe, stored.dataset)
    curve = stored.to_dict()["sources"][0]["settings"]
    assert (curve["chi"], curve["truncation_weight"]) == (list(recipe.chis), list(recipe.weights))
