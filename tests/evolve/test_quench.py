"""Quenches, jumps, and averages over disorder."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.models import Layer, Model, Term, disorder

HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")
DECAY = Model(terms=[HOP], jumps=[Term("S-[0]", 0.3)], density="spin")
RANDOM = Model(terms=[HOP, Term("Sz[0]", 2, random="uniform")], density="spin")
CASES = {
    "spin 1": (
        Model(spin=1, terms=[HOP, Term("Sz[0] Sz[0]")], jumps=[Term("S+[0] S+[0]", 0.1)]),
        "1 (1, 2) -y",
        "Sx0 Sz1",
        4,
    ),
    "blocks": (daoe.models.xxz(0.7, 0.2), "+x up down", "N[0] N[1]", 6),
    "odd under a flip": (daoe.models.xxz(0.7), "up (0.4, 1) down", "Z0", 6),
    "fermions": (daoe.models.hubbard(), [1, 0, 0, 1, 1, 1], "Cd[0] C[1] + h.c.", 3),
    "bosons": (Model(bosons=2, terms=[Term("Bd0 B1 + h.c.")], jumps=[Term("B0", 0.2)]), "2 0", "N0", 4),
    "a jump with an identity part": (
        Model(terms=[HOP], jumps=[Term("S-[0] + 0.5j N[1]", 0.4)]),
        "+y",
        "X0",
        5,
    ),
    "a circuit": (
        Model(layers=[Layer(gate=[HOP]), Layer(gate=[HOP], start=1), Layer(jumps=[Term("S+0", 0.2)])]),
        "x up",
        "Y0 X1",
        5,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_profile_equals_full_matrices(name):
    model, state, operator, sites = CASES[name]
    options = {"sites": sites, "t_max": 2, "operator": operator, "state": state, "at": "all"}
    options |= {"ell_star": 2, "gamma": 0.3} if name == "blocks" else {}
    found, exact = daoe.run(model, **options, chi=200, step=0.125, threads=1), daoe.exact(model, **options)
    np.testing.assert_allclose(found.expectation, exact.expectation, atol=2e-4)
    assert np.ptp(exact.expectation.values) > 0.05


@pytest.mark.parametrize("verb", [daoe.run, daoe.exact])
def test_a_spin_precesses_and_decays_as_blochs_equations_say(verb):
    model = Model(terms=[Term("Sz[0]", 2)], jumps=[Term("S-[0]", 0.3)])
    found = {axis: verb(model, sites=3, t_max=3, operator=f"{axis}0", state="(pi/3, 0.5)") for axis in "YZ"}
    time = found["Y"].time
    across, along = np.sin(np.pi / 3) * np.sin(0.5 + 2 * time), 1.5 * np.exp(-0.3 * time) - 1
    np.testing.assert_allclose(found["Y"].expectation, across * np.exp(-0.15 * time), atol=1e-5)
    np.testing.assert_allclose(found["Z"].expectation, along, atol=1e-5)


def test_the_error_is_the_change_with_chi_and_covers_the_truth_while_it_is_small():
    options = {"sites": 8, "t_max": 6, "operator": "Z0", "state": "up down"}
    model = daoe.models.xxz(1)
    found, narrow = (daoe.run(model, **options, chi=chi) for chi in (16, 8))
    change = abs(found.expectation - narrow.expectation)
    assert float(found.expectation_error[-1]) == pytest.approx(float(change.max()))
    # Beyond the time that the warning names, both χ have lost the same strings, and the error is too small.
    missed, is_early = (
        abs(found.expectation - daoe.exact(model, **options).expectation),
        found.expectation_error < 0.01,
    )
    assert is_early[1] and (missed <= found.expectation_error + 1e-4)[is_early].all()
    assert found.warning_codes == ["truncation"]


def test_the_correlation_of_an_operator_with_a_mean_under_decay():
    options = {"sites": 5, "t_max": 2, "operator": "N[0]"}
    np.testing.assert_allclose(
        daoe.run(DECAY, **options).correlation, daoe.exact(DECAY, **options).correlation, atol=1e-4
    )


def test_a_hermitian_jump_is_dephasing_whatever_its_phase():
    options = {"sites": "inf", "t_max": 2, "chi": 12}
    found = daoe.run(Model(terms=[HOP], jumps=[Term("1j N[0]", 0.5)], density="spin"), **options)
    np.testing.assert_allclose(
        found.msd, (np.expm1(-0.5 * found.time) + 0.5 * found.time) / 0.25, rtol=1e-3, atol=1e-9
    )


@pytest.mark.parametrize("jump", ["S-[0]", "S+[0] S-[1]", "Sx[0]"])
def test_diffusion_refuses_jumps_that_change_the_density(jump):
    with pytest.raises(daoe.InputError, match=r"the jump .* the density o. its sites"):
        daoe.diffusion(Model(terms=[HOP], jumps=[Term(jump)], density="spin"))


def test_the_command_prints_saves_and_draws_a_profile(cli):
    words = "run ising --sites 4 --t-max 2 --operator 'Z0 Z1' --state '-x up' --at all --threads 1"
    assert "site 2" in cli("", *shlex.split(words), "-o", "quench.nc", "--plot", "quench.png").out
    found = json.loads(cli("", *shlex.split(words), "--json").out)
    assert np.shape(found["expectation"]) == np.shape(found["expectation_error"]) == (3, 3)
    stored = daoe.load("quench.nc")
    assert stored.model == daoe.models.ising() and Path("quench.png").exists()
    assert daoe.run(stored.model, **stored.settings, threads=1).dataset.equals(stored.dataset)
    assert cli("export quench.nc").status == 0 and "not a quench" in cli("spectrum quench.nc").err


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DECAY, {"state": "up sideways"}, "'sideways' is no state of a spin 0.5"),
        (DECAY, {"state": "1 0"}, "'1' is no state"),
        (DECAY, {"state": "up " * 5}, "5 entries"),
        (DECAY, {"state": ""}, "must list"),
        (CASES["bosons"][0], {"state": "3", "operator": "N0"}, "'3' is no occupation"),
        (daoe.models.hubbard(), {"state": "up down", "operator": "N0"}, "'up' is no occupation"),
        (DECAY, {"at": 4}, "from site 4 on"),
        (DECAY, {"at": -1}, "at: must be"),
        (DECAY, {"operator": None}, "needs an operator"),
        (DECAY, {"state": None, "at": 1}, "give a state"),
        (DECAY, {"sites": "inf"}, "finite chain"),
        (daoe.models.xxz(), {"filling": 0.3}, "no filling"),
    ],
)
@pytest.mark.parametrize("verb", [daoe.run, daoe.exact])
def test_a_bad_quench(verb, model, options, message):
    with pytest.raises(daoe.InputError, match=message):
        verb(model, **{"sites": 4, "t_max": 1, "operator": "Sz0", "state": "up"} | options)


def test_a_negative_rate_is_named():
    with pytest.raises(daoe.InputError, match=r"'S-\[0\]' has a rate that is negative"):
        Model(terms=[HOP], jumps=[Term("S-[0]", -1)])


@pytest.mark.parametrize(
    ("name", "options"),
    [("msd", {"sites": 5}), ("expectation", {"sites": 4, "operator": "Z0", "state": "up down"})],
)
def test_an_average_is_that_of_the_exact_samples(name, options):
    found = daoe.run(RANDOM, **options, t_max=2, samples=3, seed=5, threads=1)
    draws = [disorder.for_a_run(RANDOM, 5, options["sites"], sample=k) for k in range(3)]
    exact = np.array([daoe.exact(each, **options, t_max=2)[name] for each in draws])
    np.testing.assert_allclose(found[name], exact.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(found[f"{name}_error"], exact.std(axis=0, ddof=1) / 3**0.5, atol=1e-3)
    assert found.model == RANDOM and "mean of 3 samples" in repr(found) and found[f"{name}_error"][-1] > 0.01
    found.save("mean.nc")
    assert daoe.run(RANDOM, **daoe.load("mean.nc").settings, threads=1).dataset.equals(found.dataset)


def test_only_disorder_can_be_averaged():
    with pytest.raises(daoe.InputError, match="no random term"):
        daoe.run("ising", sites=5, t_max=1, samples=2)
