"""The kind of transport, its exponent, the Drude weight and the average over disorder meet known values."""

import numpy as np
import pytest

from daoe.models import Model, Term, xxz
from validation import reference
from validation.problems import bethe

ADVICE = "plot the estimate, and compare its curves at different χ with the rules in docs/transport.md"
HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
OWN = "its own error"
#: A period of the Aubry–André potential has so many sites, and so many waves.
SITES, WAVES = 34, 21
POTENTIAL = np.cos(2 * np.pi * WAVES * np.arange(SITES) / SITES + 0.3)

FITTED_RULES = pytest.mark.hindsight("the rules for the Drude weight were shaped on these chains")


def aubry_andre(strength):
    """Its transition lies at 1."""
    return Model(terms=[Term(HOP), Term("Sz[0]", strength, pattern=POTENTIAL.round(10))], density="spin")


def _is(claim, found, kind):
    claim.equal(f"the transport ({found.transport}) is {kind}", found.transport == kind, 1, 0, "known")


@pytest.mark.full_tier
@pytest.mark.parametrize(
    ("m", "density", "beta", "tolerance"),
    [
        (3, "spin", 0, 0.03),
        (4, "spin", 0, 0.05),
        (5, "spin", 0, 0.1),
        (3, "energy", 0, 0.01),
        (3, "spin", 1, 0.03),
        (3, "energy", 1, 0.01),
    ],
    ids=["m3", "m4", "m5", "energy", "warm-spin", "warm-energy"],
)
@FITTED_RULES
def test_the_drude_weight_of_xxz(lab, claim, m, density, beta, tolerance):
    """At Δ = cos(π/m), it is that of the Bethe ansatz."""
    found = lab.diffusion(xxz(np.cos(np.pi / m), 0, density), beta=beta, tolerance=tolerance)
    _is(claim, found, "ballistic")
    known = bethe.drude_weight(m, beta, density)
    claim.equal("the Drude weight", found.drude_weight or 0, known, found.drude_weight_error or 0, OWN)
    claim.below("that error", found.drude_weight_error or 0, tolerance * known, "the tolerance")


@pytest.mark.full_tier
@pytest.mark.parametrize(("turns", "m"), [(2, 5), (3, 7), (2, 7), (3, 4)])
def test_the_plateau_bounds_the_drude_weight(lab, claim, turns, m):
    """At Δ = cos(π · turns/m), the closed form of Prosen and Ilievski, PRL 111, 057203, lies below it."""
    found = lab.diffusion(xxz(np.cos(np.pi * turns / m), 0), tolerance="10%")
    _is(claim, found, "ballistic")
    known = (np.sin(np.pi * turns / m) / np.sin(np.pi / m)) ** 2 * (1 - np.sinc(2 / m)) / 2
    claim.below("the Drude weight", known, (found.drude_weight or 0) + (found.drude_weight_error or 0), OWN)


def _mean_squared_velocity(strength):
    """Over the Bloch bands of the cell, by one-body matrices."""
    squares = []
    for phase in np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64 / SITES):
        hop = np.roll(np.eye(SITES), 1, axis=0) * phase / 2
        states = np.linalg.eigh(hop + hop.conj().T + np.diag(strength * POTENTIAL))[1]
        squares.append(np.einsum("in,ij,jn->n", states.conj(), 1j * (hop - hop.conj().T), states).real ** 2)
    return np.mean(squares)


@pytest.mark.full_tier
@FITTED_RULES
def test_aubry_andre_below_its_transition(lab, claim):
    """It is ballistic, with the mean squared velocity of its bands."""
    found = lab.diffusion(aubry_andre(0.3), tolerance="10%")
    _is(claim, found, "ballistic")
    known = _mean_squared_velocity(0.3)
    claim.equal("the Drude weight", found.drude_weight or 0, known, found.drude_weight_error or 0, OWN)


@pytest.mark.full_tier
def test_aubry_andre_above_its_transition(lab, claim):
    """It is insulating."""
    _is(claim, lab.diffusion(aubry_andre(2), tolerance="10%"), "insulating")


@pytest.mark.full_tier
@pytest.mark.parametrize("weak", [0.1, 0.01, 0.001])
def test_weakly_broken_integrability_gets_no_drude_weight(lab, claim, weak):
    """Its D(t) is a straight line for long, and yet the estimate claims nothing of the kind."""
    found = lab.diffusion(xxz(0.5, weak), tolerance="10%", t_max=128)
    claim.equal(
        f"the transport ({found.transport}) is open",
        found.transport in ("diffusive", "undecided"),
        1,
        0,
        "known",
    )
    claim.equal("it has a Drude weight", found.drude_weight is not None, 0, 0, "it has none")


@pytest.mark.full_tier
def test_the_average_over_disorder(lab, claim):
    """A dephased free chain in a random field has the D of one-body matrices on 24 000 sites."""
    case = reference.LAYERS_AND_DISORDER["disorder"]
    found = lab.diffusion(reference.model_of(case), tolerance="5%", time_limit="20m")
    claim.equal("D", found.D, case["D"], np.hypot(found.error, case["error"]), "stored; both errors")
    claim.equal("the verdict is converged", found.verdict == "converged", 1, 0, "the aim")
