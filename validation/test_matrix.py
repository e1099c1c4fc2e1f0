"""The diffusion matrix equals that of rings, is symmetric, and has modes that a field leaves alone."""

from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.curves import tail
from daoe.estimate.matrix import Matrix
from daoe.estimate.methods import variational
from daoe.estimate.request import MatrixRequest
from daoe.jobs import single
from daoe.models import Model, Term

ADVICE = "compare each diagonal element with `daoe diffusion` for that density alone"
FILE = Path(__file__).parents[1] / "examples" / "xxz_in_a_field.toml"
#: Below half filling, a field of this sign adds to the mixing that the filling causes.
FIELD = -0.5
IN_A_FIELD = daoe.models.load(FILE, h=FIELD)
SPIN = (Term("Sz[0]"),)


@pytest.mark.full_tier("warm")
@pytest.mark.parametrize("state", [{"filling": 0.3}, {"beta": 0.4}], ids=["filling", "warm"])
def test_the_onsager_matrix_equals_that_of_rings(lab, claim, state):
    """Up to t = 1.5, each element equals that of a ring. Its mirror image comes from other runs."""
    request = MatrixRequest(matrix=True, period=0.125, t_max=3, **state)
    question, normalised = Matrix(IN_A_FIELD, request), np.zeros((2, 2))
    for a, part in enumerate(question.parts):
        run = single.compute(part.model, variational.run(part.plan, 32, 1.3)).isel(
            time=slice(13), interval=slice(12)
        )
        normalised[a, question.orders[a]] = tail.normalised_overlaps(run)[-1]
    found, reported = question.basis.derived(normalised), question.basis.reported

    # A ring gives χD for one density. That of a sum has twice the mixed element in it.
    ring = {"sites": 10, "ring": True, "method": "dense", "t_max": 1.625, "period": 0.125} | state
    densities = SPIN, IN_A_FIELD.terms, SPIN + IN_A_FIELD.terms
    rings = lab.runs(*(ring | {"model": Model(**dict(IN_A_FIELD, density=each))} for each in densities))

    def as_matrix(spin, energy, both):
        return np.array([[spin, (both - spin - energy) / 2], [(both - spin - energy) / 2, energy]])

    covariance = as_matrix(*(float(each.susceptibility) for each in rings))
    # A purified run weighs a transition with 1 / (1 + tanh²(βω/4)) ≈ 1 − β²ω²/16, and so has L + β² L″/16.
    before, onsager, after = (
        as_matrix(*(float(each.susceptibility * each.diffusion[k]) for each in rings)) for k in (-3, -2, -1)
    )
    onsager += (state.get("beta", 0) / 4 / 0.125) ** 2 * (before - 2 * onsager + after)
    claim.equal(
        "C", reported @ reported.T, covariance, 1e-3 * covariance.max(), "the ring; the thermal state's 0.1%"
    )
    allowed = 0.005 * np.sqrt(np.outer(onsager.diagonal(), onsager.diagonal()))
    origin = "the ring; 0.2% for its size, and 0.3% for the step, the state and the samples"
    claim.equal("L", found["onsager"], onsager, allowed, origin)
    claim.above("the mixed element, over that", abs(onsager[0, 1]) / allowed[0, 1], 10, "so that it can fail")
    if beta := state.get("beta"):
        expected = beta * onsager[0, 1] / onsager[0, 0]
        claim.equal(
            "Seebeck coefficient", found["seebeck"], expected, beta * allowed[0, 1] / onsager[0, 0], origin
        )
    else:
        claim.equal("Seebeck coefficient", found["seebeck"], np.log(0.7 / 0.3), 1e-9, "Heikes's formula")


@pytest.mark.full_tier
def test_a_uniform_field_leaves_the_modes(lab, claim):
    """At β = 0, the modes are the spin's and the energy's D without the field."""
    found = lab.diffusion(IN_A_FIELD, matrix=True, tolerance="5%")
    without = daoe.models.load(FILE, h=0)
    alone = [
        lab.diffusion(Model(**dict(without, density=each)), tolerance="5%") for each in ("spin", "energy")
    ]
    errors = np.hypot(found.modes_error.values, [each.error for each in alone])
    claim.equal("modes", found.modes, [each.D for each in alone], errors, "separate estimates; both errors")
    mixed, error = found.onsager.values[[0, 1], [1, 0]], found.onsager_error.values[0, 1]
    claim.equal(
        "mixed elements",
        mixed,
        FIELD * alone[0].D / 4,
        np.hypot(error, FIELD * alone[0].error / 4),
        "h χ D of the spin",
    )
    claim.figure = daoe.plot(found)


@pytest.mark.full_tier
def test_onsagers_symmetry_at_late_times(lab, claim):
    """Away from half filling, the limits of L_ab and L_ba agree within their errors."""
    found = lab.diffusion(IN_A_FIELD, matrix=True, filling=0.35, tolerance="15%")
    (_, upper), (lower, _) = found.onsager.values
    error = np.hypot(found.onsager_error.values[0, 1], found.onsager_error.values[1, 0])
    claim.equal("L_ab", upper, lower, error, "L_ba; both errors")
    claim.above("its size, over those", abs(upper) / error, 2, "so that it can fail")
