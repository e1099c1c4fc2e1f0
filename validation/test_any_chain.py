"""Longer ranges and larger cells agree with full matrices, with rings, and with free fermions."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import daoe
from daoe.models import Model, Term
from validation.reference import LONG_RANGE_RINGS

ADVICE = "compare `daoe run` with `daoe exact` on the same model, first on a short chain and then on a ring"
EXAMPLES = Path(__file__).parents[1] / "examples"
INFINITE = {"sites": "inf", "truncation_weight": 1.3}
HOPPING = "S+[0] S-[{}] + h.c."

#: Complex, with a product on four sites, and a cell of three.
ODD = Model(
    terms=[
        Term(HOPPING.format(1), 0.5, pattern=(1, 0.7, 1.2)),
        Term(HOPPING.format(2), 0.2 + 0.1j),
        Term("Sz[0] S+[1] Sz[2] S-[3] + h.c.", 0.8),
        Term("Sz[0] Sz[1]"),
    ],
    density="spin",
)
FARTHEST = Model(terms=[Term("Sz[0] Sz[1] + 0.6 Sx[0] + 0.4 Sz[0] + 0.3 Sx[0] Sx[4]")], density="energy")


def example(name, **fields):
    return Model(**dict(daoe.models.load(EXAMPLES / f"{name}.toml")) | fields)


@pytest.mark.parametrize("name", LONG_RANGE_RINGS)
def test_rings_equal_independent_values(lab, claim, name):
    """The current of `exact/` has the autocorrelation and the MSD that were computed without daoe."""
    case = LONG_RANGE_RINGS[name]
    run = {"model": Model(**tomllib.loads(case["model"])), "sites": case["sites"], "t_max": case["time"][-1]}
    (ring,) = lab.runs(run | {"ring": True, "method": "dense"})
    origin = "stored values, with eight decimals"
    claim.equal("C(t)", ring.current_correlation, case["current_correlation"], 1e-8, origin)
    claim.equal("MSD(t) − MSD(0)", ring.msd - ring.msd[0], case["msd_gain"], 1e-8, origin)


CHAINS = {
    "odd": (ODD, {"sites": 7, "filling": 0.3, "blocks": True}),
    "farthest": (FARTHEST, {"sites": 7}),
    "j1-j2-energy": (example("j1_j2", density="energy"), {"sites": 7, "blocks": True}),
    "spin-1": (example("spin1_j1_j2"), {"sites": 4}),
    "hubbard": (example("hubbard_t_t2"), {"sites": 4}),
    "three-legs": (example("three_leg_ladder"), {"sites": 3}),
}


@pytest.mark.full_tier("hubbard", "three-legs", "farthest")
@pytest.mark.parametrize("name", CHAINS)
def test_finite_chains_equal_full_matrices(lab, claim, name):
    """With nothing cut, gates on several sites give the damped profile of full matrices."""
    subject, options = CHAINS[name]
    run = {"model": subject, "t_max": 1, "period": 0.5, "ell_star": 3, "gamma": 0.3} | options
    exact, found = lab.runs(
        {key: value for key, value in run.items() if key != "blocks"} | {"method": "dense"},
        run | {"chi": 256, "truncation_weight": 1.2},
    )
    claim.equal("C_j(t)", found.correlation, exact.correlation, 1e-3, "full matrices; the step's 0.1%")


#: The ring, and the options of both runs.
RINGS = {
    "j1-j2": (example("j1_j2"), 18, {"t_max": 3}),
    "j1-j2-warm": (example("j1_j2"), 18, {"t_max": 2, "beta": 0.3}),
    "cluster-ising": (example("cluster_ising"), 18, {"t_max": 1, "period": 0.5}),
    "trimerised": (example("trimerised"), 18, {"t_max": 3, "filling": 0.3}),
    "odd": (ODD, 18, {"t_max": 2, "filling": 0.3}),
    "farthest": (FARTHEST, 20, {"t_max": 1}),
    "spin-1": (example("spin1_j1_j2"), 12, {"t_max": 1, "period": 0.5}),
    "hubbard": (example("hubbard_t_t2"), 10, {"t_max": 1, "period": 0.5}),
    "three-legs": (example("three_leg_ladder"), 7, {"t_max": 2}),
}


@pytest.mark.full_tier
@pytest.mark.parametrize("name", RINGS)
def test_the_infinite_chain_follows_rings_of_18_spins_or_more(lab, claim, name):
    """The plain and the variational D(t) equal that of a ring, at times too short for its size to show."""
    subject, sites, options = RINGS[name]
    run = {"model": subject} | options
    chi = 24 if "beta" in options or subject is FARTHEST else lab.size(48, 72)
    ring, *chains = lab.runs(
        run | {"sites": sites, "ring": True, "method": "typicality", "samples": 1},
        *(run | INFINITE | {"chi": chi, "variational": each} for each in (False, True)),
    )
    tolerance = 4 * ring.diffusion_error + 0.01 * ring.diffusion
    origin = "the ring; 4 standard errors, and the 1% that `daoe diffusion` aims at"
    for kind, found in zip(("plain", "variational"), chains, strict=True):
        claim.equal(f"the {kind} D(t)", found.diffusion, ring.diffusion, tolerance, origin)


def _free(hoppings, density, potential=None):
    terms = [Term(f"Cd[0] C[{r}] + h.c.", hopping) for r, hopping in hoppings.items()]
    return Model(terms=terms + ([Term("N[0]", pattern=potential)] if potential else []), density=density)


@pytest.mark.parametrize(
    ("hoppings", "density", "beta"),
    [
        ({1: 0.5, 4: 0.1}, "charge", 0),
        ({1: 0.5, 2: 0.1 + 0.2j}, "energy", 0),
        ({1: 0.5, 2: 0.2}, "charge", 0.5),
    ],
    ids=["farthest", "energy", "warm"],
)
@pytest.mark.full_tier("warm")
def test_free_fermions_with_longer_hopping(lab, claim, hoppings, density, beta):
    """The MSD grows by t² times the variance of the velocity, weighted with q² f (1 − f) over the band."""
    k = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    energy = sum(2 * (hopping * np.exp(1j * k * r)).real for r, hopping in hoppings.items())
    velocity = sum(2 * (1j * r * hopping * np.exp(1j * k * r)).real for r, hopping in hoppings.items())
    weights = (energy**2 if density == "energy" else 1) / np.cosh(beta * energy / 2) ** 2
    (found,) = lab.runs(INFINITE | {"model": _free(hoppings, density), "t_max": 2, "chi": 24, "beta": beta})
    expected = found.time**2 * np.average(velocity**2, weights=weights)
    origin = "the closed form; the step's 0.1%, and as much for the thermal state"
    claim.equal("MSD(t) − MSD(0)", found.msd - found.msd[0], expected, 0.002 * expected + 1e-12, origin)


@pytest.mark.full_tier
@pytest.mark.parametrize("period", [7, 64])
def test_free_fermions_in_a_random_cell(lab, claim, period):
    """The MSD is that of one particle, averaged over the sites of the cell that it can start from."""
    potential, hoppings = np.random.default_rng(period).uniform(-1, 1, period), {1: 0.5, 2: 0.2}
    sites = np.arange(-2 * period - 30, 2 * period + 30)
    hamiltonian = np.diag(potential[sites % period])
    for r, hopping in hoppings.items():
        hamiltonian += hopping * (np.eye(len(sites), k=r) + np.eye(len(sites), k=-r))
    origins = (sites >= 0) & (sites < period)
    squares = np.subtract.outer(sites, sites[origins]) ** 2
    expected = np.array(
        [
            np.sum(np.abs(scipy.linalg.expm(-1j * t * hamiltonian)[:, origins]) ** 2 * squares)
            for t in range(4)
        ]
    )
    run = INFINITE | {"model": _free(hoppings, "charge", potential.tolist()), "t_max": 3, "chi": 32}
    origin = (
        "the propagator of one particle; the step's 0.1%, and as much for the spline through the readings"
    )
    for found in lab.runs(run, run | {"variational": True}):
        claim.equal("MSD", found.msd, expected / period, 0.002 * expected / period + 1e-12, origin)
