"""With dephasing, both engines follow the exact Lindbladian, and the XX chain has its closed form."""

import numpy as np
import pytest

from daoe.models import Model, Term

ADVICE = "compare `daoe run` with `daoe exact` on the same model, and then with half the step"
HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")
INFINITE = {"sites": "inf", "truncation_weight": 1.3}
KAPPA = 0.2
XX = Model(terms=[HOP], dephasing=[Term("Sz[0]", KAPPA)], density="spin")

#: name -> (the model, the options of its state)
MODELS = {
    "sites-and-bonds": (
        Model(
            terms=[HOP, Term("Sz[0] Sz[1]", 1.2)],
            dephasing=[Term("Sz[0]", 0.6, pattern=(1, 0.2)), Term("Sz[0] - 0.5 Sz[1] + 2 Sz[0] Sz[1]", 0.4)],
            density="spin",
        ),
        {},
    ),
    # It has no time reversal, so the variational value evolves the adjoint too.
    "complex": (
        Model(
            terms=[HOP, Term("S+[0] S-[2] + h.c.", 0.1 + 0.2j), Term("Sz[0] Sz[1]")],
            dephasing=[Term("N[0]", 0.5)],
            density="spin",
        ),
        {"filling": 0.3},
    ),
    "strong": (Model(terms=[HOP, Term("Sz[0] Sz[1]")], dephasing=[Term("Z[0]", 3)], density="spin"), {}),
}


@pytest.mark.full_tier("strong", "complex")
@pytest.mark.parametrize("name", MODELS)
def test_both_engines_follow_the_lindbladian(lab, claim, name):
    """A finite chain has the profile of full matrices, and the infinite chain the D(t) of a ring."""
    subject, state = MODELS[name]
    run = {"model": subject, "t_max": 1, "period": 0.5} | state
    damped = run | {"sites": 5, "ell_star": 2, "gamma": 0.3}
    dense, finite, ring, *infinite = lab.runs(
        damped | {"method": "dense"},
        damped | {"blocks": True},
        run | {"method": "dense", "sites": 8, "ring": True},
        *(run | INFINITE | {"chi": 24, "blocks": True, "variational": each} for each in (False, True)),
    )
    claim.equal("C_j(t)", finite.correlation, dense.correlation, 1e-3, "full matrices; the step's 0.1%")
    for kind, found in zip(("plain", "variational"), infinite, strict=True):
        origin = "the ring; the step's 0.1%, and 0.2% for its size"
        claim.equal(f"the {kind} D(t)", found.diffusion, ring.diffusion, 0.003 * ring.diffusion, origin)


def test_the_dephased_xx_chain(lab, claim):
    """Its current decays as exp(−κt), so that D = 1/(2κ)."""
    run = INFINITE | {"model": XX, "t_max": 24, "period": 2, "chi": 8}
    for found in lab.runs(run, run | {"variational": True}):
        expected = (found.time - (1 - np.exp(-KAPPA * found.time)) / KAPPA) / KAPPA
        claim.equal("MSD", found.msd, expected, 0.001 * expected + 1e-12, "the closed form; the step's 0.1%")


@pytest.mark.full_tier
def test_its_estimate_is_the_known_value(lab, claim):
    """`diffusion` takes dephasing as a part of the model, and finds no tail, since no energy is conserved."""
    found = lab.diffusion(XX, tolerance="0.1%")
    claim.equal("D", found.D, 1 / (2 * KAPPA), found.error, "1/(2κ); the estimate's own error")
    claim.equal("the verdict is converged", found.verdict == "converged", 1, 0, "it is not integrable")
    claim.equal("it has a tail", "tail" in found.budget, 0, 0, "the spin alone is conserved")
