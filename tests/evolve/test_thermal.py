import csv
import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.models import Model, Term, xxz

RUN = {"sites": "inf", "variational": False, "t_max": 3, "chi": 48, "truncation_weight": 1.3, "threads": 1}
HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1] + 0.7 Sz[0] Sz[1]")
SMALL = "--ell-star 3 --gamma 0.2 --chi 8 --t-max 3 --workers 1"


def chain(*terms, density="spin", **fields):
    return Model(terms=[HOP, *terms], density=density, **fields)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (chain(Term("Sz[0]", 0.9)), {"beta": 0.6}),
        (chain(Term("Sz[0]", 0.9), density="energy"), {"beta": -0.4, "filling": 0.3}),
        (chain(Term("Sx[0] Sy[1] - Sy[0] Sx[1]", 0.5, pattern=(1, 0.3))), {"beta": 0.5}),
        (chain(Term("Sz[0] Sz[2]", 0.6), group=2), {"beta": 0.4}),
        (chain(Term("Sz[0] Sz[2]", 0.6, pattern=(1, 0.2))), {"beta": 0.3}),
        (chain(Term("Sz[0] Sz[0]", 0.5), spin=1), {"beta": 0.2, "filling": 0.4}),
        (daoe.models.hubbard(1, 0.3), {"beta": 0.15}),
    ],
    ids=["field", "energy at a filling", "complex", "group", "longer range", "spin 1", "fermions"],
)
@pytest.mark.full_tier("group", "fermions", "longer range", "energy at a filling", "spin 1")
def test_the_infinite_chain_equals_a_ring(model, state):
    """The ring feels its size from the start, by the correlation of a site with its far side: below 1%."""
    options = state | {"t_max": 0.5, "period": 0.25, "threads": 1}
    ring = daoe.exact(model, sites={2: 8, 3: 6, 4: 5}[model.site_dimension], ring=True, **options)
    # No string reaches this ℓ* so soon, but a damped run evolves A itself, and not A √ρ.
    for how in ({"variational": True}, {"ell_star": 8, "gamma": 1e-3}):
        infinite = daoe.run(model, **RUN | options | how | {"chi": 24, "step": 0.125})
        for name in ("energy", "susceptibility", "diffusion"):
            np.testing.assert_allclose(infinite[name], ring[name], rtol=0.01, err_msg=name)
        assert float(infinite.msd[0]) == pytest.approx(float(ring.msd[0]), abs=0.01)


def test_a_small_beta_is_infinite_temperature():
    warm, hot = (daoe.run("ising", **RUN, beta=beta, ell_star=3, gamma=0.3) for beta in (1e-6, 0))
    np.testing.assert_allclose(warm.msd, hot.msd, rtol=2e-3)
    assert float(hot.susceptibility) == pytest.approx(1 + 1.4**2 + 0.9045**2)


def test_a_uniform_field_sets_the_state_unless_a_filling_does():
    def susceptibility(field, **options):
        return float(
            daoe.run(chain(Term("Sz[0]", field)), **RUN | {"t_max": 1, "chi": 4}, **options).susceptibility
        )

    assert susceptibility(3, beta=1) < 0.8 * susceptibility(0, beta=1)
    assert susceptibility(3, beta=1, filling=0.5) == pytest.approx(susceptibility(0, beta=1), rel=1e-4)


@pytest.mark.full_tier
def test_symmetries_and_checkpoints_change_nothing():
    run = RUN | {"beta": 0.5, "chi": 64, "t_max": 2, "sample_every": 0.5, "step": 0.5}
    whole = daoe.run(xxz(1, 0.5), **run, blocks=True)
    np.testing.assert_allclose(daoe.run(xxz(1, 0.5), **run, blocks=False).msd, whole.msd, atol=1e-4)
    daoe.run(xxz(1, 0.5), **run | {"t_max": 1}, blocks=True, checkpoint="checkpoint")
    assert daoe.run(xxz(1, 0.5), **run, blocks=True, checkpoint="checkpoint").dataset.equals(whole.dataset)
    with pytest.raises(daoe.InputError, match=r"beta = 0\.5, not 0\.4"):
        daoe.run(xxz(1, 0.5), **run | {"beta": 0.4}, blocks=True, checkpoint="checkpoint")


@pytest.mark.full_tier
def test_typicality_equals_dense_within_its_errors():
    run = {"sites": 8, "ring": True, "beta": 0.4, "filling": 0.4, "t_max": 2, "threads": 1}
    dense = daoe.exact(xxz(1, 0.5), **run)
    many, one = (daoe.exact(xxz(1, 0.5), **run, method="typicality", samples=n) for n in (30, 1))
    assert (abs(many.diffusion - dense.diffusion) < 4 * many.diffusion_error).all()
    assert (abs(np.log(one.diffusion_error / many.diffusion_error / 30**0.5)) < np.log(3)).all()
    assert float(many.msd[0]) == float(dense.msd[0])


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("run floquet --sites inf --t-max 2 --beta 0.1", "a circuit conserves no energy"),
        ("diffusion floquet --beta 0.1", "a circuit conserves no energy"),
        ("exact floquet --sites 6 --ring --t-max 2 --beta 0.1", "a circuit conserves no energy"),
        ("run ising --sites 5 --t-max 2 --beta 0.1", "without ends"),
        ("exact ising --sites 5 --t-max 2 --beta 0.1", "add ring"),
        ("run ising --sites inf --t-max 2 --beta 1000", "far too cold"),
        ("run ising --sites inf --t-max 2 --beta nan", "beta"),
        ("scan ising --vary beta=0,0.1 --beta 0.2", "both given and varied"),
    ],
)
def test_what_has_no_temperature_is_refused(cli, command, reason):
    outcome = cli(command)
    assert outcome.status == 2 and reason in outcome.err


@pytest.mark.full_tier
def test_a_scan_over_beta(cli):
    assert "conductivity" in cli(f"scan ising --vary beta=0,0.2,0.9 {SMALL}").out
    rows = list(csv.DictReader(Path("ising-scan.csv").read_text().splitlines()))
    warm = {name: float(rows[1][name]) for name in ("beta", "D", "energy", "susceptibility", "conductivity")}
    assert warm["energy"] == pytest.approx(-0.645997, abs=1e-4)  # a diagonalised ring
    assert warm["conductivity"] == pytest.approx(0.2**2 * warm["susceptibility"] * warm["D"])
    found = daoe.load("ising-scan.nc")
    assert {text[:13] for text in found.warnings if "too cold" in text} == {"at beta = 0.9"}
    assert "beta" not in found.settings and found.settings["filling"] is None
    assert json.loads(cli(f"diffusion ising --beta 0.2 {SMALL} --json").out)["budget"]["state"] < 1e-3


@pytest.mark.full_tier
def test_the_spectrum_and_the_check_know_the_temperature():
    daoe.exact("ising", sites=8, ring=True, beta=0.2, t_max=1.5, period=0.25, threads=1).save("ring.nc")
    assert "β = 0.2" in repr(daoe.spectrum("ring.nc"))
    daoe.load("ring.nc").save("ring.csv")
    assert daoe.check("ring.csv", "ising", beta=0.2, column="diffusion", chi=48, tolerance=0.02).agrees
    assert daoe.check("ring.csv", "ising", column="diffusion", chi=48, tolerance=0.02).agrees is False


@pytest.mark.parametrize(("temperature", "beta"), [("4", 0.25), ("-2", -0.5), ("inf", 0)])
def test_a_temperature_is_an_inverse_beta(cli, temperature, beta):
    for command in ("run ising --sites inf --chi 8", "exact ising --sites 4 --ring"):
        given, plain = (
            cli(f"{command} --t-max 1 --json {state}")
            for state in (f"--temperature {temperature}", f"--beta {beta}")
        )
        assert (given.status, given.out) == (0, plain.out)


@pytest.mark.full_tier
def test_a_scan_over_the_temperature_beside_a_parameter_of_that_name(cli):
    Path("model.toml").write_text(
        'density = "energy"\nparameters = { beta = 0.9 }\n'
        'terms = [{ operators = "Z[0] Z[1] + 1.4 X[0]" }, { operators = "Z[0]", coupling = "beta" }]'
    )

    def scan(words):
        return json.loads(cli(f"scan model.toml {SMALL} --t-max 1 --json --vary {words}").out)

    by_temperature, by_beta, own = (
        scan("temperature=inf,5 -o t.nc"),
        scan("state.beta=0,0.2"),
        scan("beta=0.9"),
    )
    assert by_temperature["value"] == ["Infinity", 5] and by_temperature["D"] == by_beta["D"]
    assert own["D"] == by_beta["D"][:1] and own["warning_codes"][0] == "name-clash"
    assert "name-clash" not in by_beta["warning_codes"]
    assert cli("plot t.nc").status == cli("export t.nc").status == 0


def test_an_overlap_that_is_not_finite_stops_the_run():
    evolution = evolve.start(
        daoe.models.ising(), Settings(sites=None, variational=False, t_max=1, beta=0.1, chi=8, purified=False)
    )
    for _ in evolution.substeps:
        evolution.advance()
    evolution.operator.tensors[0].matrix(0)[0, -1] = np.nan
    with pytest.raises(daoe.RunError, match="NaN or infinity"), np.errstate(invalid="ignore"):
        evolution.advance()
