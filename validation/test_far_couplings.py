"""Steps in the tangent space, which far couplings need, meet full matrices, gates and closed forms."""

import numpy as np
import pytest
from scipy.special import zeta

from daoe import _exact as exact
from daoe.models import Model, Term
from validation import reference

ADVICE = "compare `daoe run --stepper tangent` with `daoe exact` on five sites, and then with half the step"
HOP, HOPPING = "Sx[0] Sx[1] + Sy[0] Sy[1]", "Cd[0] C[1] + h.c."


def ladder(legs, along, across, **fields):
    """``along`` and ``across`` are the text of a bond between the spins {0} and {1}."""
    terms = [Term(along.format(f"[0,{k}]", f"[1,{k}]")) for k in range(legs)]
    terms += [Term(across.format(f"[0,{k}]", f"[0,{(k + 1) % legs}]"), 0.7) for k in range(legs)]
    return Model(legs=legs, terms=terms, **fields)


XXZ_BOND = "Sx{0} Sx{1} + Sy{0} Sy{1} + 0.5 Sz{0} Sz{1}"
SMALL_CHAINS = {
    "energy": (
        Model(terms=[Term("Z0 Z1", 0.3, power_law=2.5), Term("X0", 0.5), Term("Z0", 0.2)], density="energy"),
        {"sites": 6},
    ),
    "fermions": (
        Model(
            terms=[Term(HOPPING, "0.4+0.3j", power_law=2.5), Term("N[0] N[1]", power_law=3, range=3)],
            dephasing=[Term("N[0]", 0.3)],
            density="charge",
        ),
        {"sites": 6},
    ),
    "offset-5": (
        Model(terms=[Term(HOP), Term("Sx0 Sx5 + Sy0 Sy5", 0.5, pattern=(1, 0.3))], density="spin"),
        {"sites": 7, "step": 0.1},
    ),
    "damped-at-a-filling": (
        Model(terms=[Term(f"{HOP} + N[0] N[1]", power_law=1)], density="spin"),
        {"sites": 6, "filling": 0.3, "ell_star": 2, "gamma": 0.3},
    ),
    "spin-1": (Model(spin=1, terms=[Term(HOP, power_law=2)], density="spin"), {"sites": 4, "step": 0.1}),
    "cylinder": (ladder(4, XXZ_BOND, XXZ_BOND, density="energy"), {"sites": 2, "step": 0.1}),
}


@pytest.mark.full_tier("cylinder")
@pytest.mark.parametrize("name", SMALL_CHAINS)
def test_a_small_chain_equals_full_matrices(lab, claim, name):
    """Without truncation, the profile is that of full matrices to 1e-4."""
    model, options = SMALL_CHAINS[name]
    run = {"model": model, "t_max": 1} | options
    found, dense = lab.runs(run | {"chi": 256}, {"method": "dense"} | {k: run[k] for k in run if k != "step"})
    claim.equal("C_j(t)", found.correlation, dense.correlation, 1e-4, "full matrices; the step")


def test_trapped_ions_equal_independent_values(lab, claim):
    """A power law that has no D still has its profile, which another program's full matrices give."""
    case = reference.FAR_COUPLINGS["ions"]
    run = {"model": reference.model_of(case)} | case["options"]
    dense, found = lab.runs(run | {"method": "dense"}, run | {"chi": lab.size(96, 256)})
    claim.equal("full matrices", dense.msd, case["msd"], 1e-9, "stored values")
    share = lab.size(3e-3, 1e-4)
    claim.equal("the engine", found.msd, case["msd"], share * max(case["msd"]), "the same; χ and the step")


def test_a_quench_with_decay_equals_full_matrices(lab, claim):
    """A product state decays under a power law and T₁ as full matrices say."""
    model = Model(terms=[Term("X0 X1", 0.4, power_law=1.1), Term("Z0", 0.3)], jumps=[Term("S-[0]", 0.2)])
    run = {"model": model, "sites": 5, "operator": "Z0 Z2", "at": 1, "state": "up down +x", "t_max": 2}
    found, dense = lab.runs(run | {"chi": 64}, run | {"method": "dense"})
    claim.equal("<Z Z>", found.expectation, dense.expectation, 1e-4, "full matrices; the step")


RINGS = {
    "energy": (Model(terms=[Term(f"{HOP} + 2 N0 N1", power_law=3, range=2)], density="energy"), 9, {}),
    "filling": (
        Model(terms=[Term(f"{HOP} + 2 N0 N1", power_law=2, range=3, pattern=(1, 0.5))], density="spin"),
        10,
        {"filling": 0.3},
    ),
    "flux": (
        Model(terms=[Term("S+[0] S-[1] + h.c.", "0.4+0.3j", power_law=2, range=3)], density="spin"),
        9,
        {},
    ),
}


@pytest.mark.parametrize("variational", [True, False], ids=["variational", "plain"])
@pytest.mark.parametrize("name", RINGS)
def test_the_infinite_chain_starts_like_a_ring(lab, claim, name, variational):
    """Its current, its statics and both of its readings are those of an exact ring."""
    model, sites, state = RINGS[name]
    run = {"model": model, "t_max": 0.75, "period": 0.25} | state
    found, ring = lab.runs(
        run | {"sites": "inf", "chi": 32, "variational": variational},
        run | {"sites": sites, "ring": True, "method": "dense"},
    )
    claim.equal("MSD", found.msd, ring.msd, 1e-3 * ring.msd + 1e-6, "the ring; 0.1% for the step")
    for static in ("susceptibility", "energy"):
        claim.equal(static, found[static], ring[static], 1e-9, "the ring; rounding")


def test_a_wide_ladder_starts_like_a_ring(lab, claim):
    """Along a snake, positions are those of the rungs."""
    run = {"model": ladder(4, XXZ_BOND, XXZ_BOND, density="spin"), "t_max": 0.5, "period": 0.25}
    found, ring = lab.runs(
        run | {"sites": "inf", "chi": 32},
        run | {"sites": 4, "ring": True, "method": "typicality", "samples": 2},
    )
    allowed = 4 * 2**-8.5 * ring.msd + 1e-9
    claim.equal("MSD", found.msd, ring.msd, allowed, "two random states of 16 spins; four standard errors")
    claim.equal("susceptibility of a rung", found.susceptibility, 1, 1e-9, "four spins ½")


def test_both_steppers_agree(lab, claim):
    """On a chain that gates can do too, both give the same D(t)."""
    model = Model(terms=[Term(f"{HOP} + 0.5 Sz0 Sz1"), Term("Sz0 Sz2", 0.8)], density="spin")
    run = {"model": model, "sites": "inf", "chi": lab.size(48, 148), "t_max": lab.size(8, 32), "period": 2}
    run["variational"] = True  # at this χ, the plain value of either is up to 2% off
    tangent, gates = lab.runs(run | {"stepper": "tangent"}, run | {"stepper": "gates"})
    claim.equal("D(t)", tangent.diffusion, gates.diffusion, 0.01 * gates.diffusion, "gates; 1% for χ")


def test_dephased_fermions_have_their_exact_diffusion_constant(lab, claim):
    """With hops r^(−α) and dephasing κ, D = 2 ζ(2α − 2)/κ, and the estimate knows it."""
    case = reference.FAR_COUPLINGS["dephased_hopping"]
    claim.equal("the stored value", case["D"], 2 * zeta(3) / 4, 1e-12, "the closed form")
    estimate = lab.diffusion(reference.model_of(case), tolerance="0.5%")
    claim.equal(
        "D", estimate.D, case["D"], min(estimate.error, 0.005 * case["D"]), "the closed form; its bar"
    )
    claim.equal("it is converged", estimate.verdict == "converged", 1, 0, "the ring check and the error hold")
    claim.above("the error of the fit", estimate.budget["couplings"], 0, "it is a source of the budget")


def test_a_dephased_ladder_of_four_legs_has_its_exact_diffusion_constant(lab, claim):
    """Free fermions on a cylinder diffuse as one-body matrices say, with a staggered field on the rungs."""
    free = ladder(4, "Cd{0} C{1} + h.c.", "Cd{0} C{1} + h.c.", density="charge")
    fields = [Term(f"N[0,{k}]", 0.6, pattern=(1, -1)) for k in range(4)]
    noise = [Term(f"N[0,{k}]", 2) for k in range(4)]
    model = Model(**dict(free, terms=(*free.terms, *fields), dephasing=noise))
    (found,) = lab.runs({"model": model, "sites": "inf", "chi": 24, "t_max": 6})
    # Each leg has the same hops and fields, so the current decays as that of a single chain does.
    expected = exact.one_body.diffusion_constant([[1, 1]], [0.6, -0.6], [2, 2])
    claim.equal("D", found.diffusion[-1], expected, 0.005 * expected, "one-body matrices; 0.5%")


def test_the_haldane_shastry_chain_conserves_its_current(lab, claim):
    """With Heisenberg couplings 1/r², D(t) = π² t / 12."""
    model = Model(terms=[Term(f"{HOP} + Sz0 Sz1", power_law=2)], density="spin")
    (found,) = lab.runs({"model": model, "sites": "inf", "chi": 32, "t_max": 16, "period": 2})
    expected = np.pi**2 * found.interval / 12
    claim.equal("D(t)", found.diffusion, expected, 0.01 * expected, "the closed form; 1%")
