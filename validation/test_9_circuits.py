"""The Floquet circuits agree with exact evolution, and their D depends on γ as in the paper."""

import itertools

import numpy as np
import pytest

import daoe
from validation import reference

ADVICE = "check the order of the two layers: operators meet the odd bonds first"


@pytest.mark.parametrize("spin", [0.5, 1])
def test_circuits_follow_exact_evolution(lab, claim, spin):
    """Without a dissipator, a circuit's profile equals that of typicality."""
    sites = {0.5: lab.size(15, 21), 1: lab.size(9, 13)}[spin]
    run = {"model": daoe.models.floquet(spin=spin), "sites": sites, "t_max": 3}
    chi = lab.size(128, 512)
    exact, narrow, wide = lab.runs(
        run | {"method": "typicality", "samples": 30}, run | {"chi": chi // 2}, run | {"chi": chi}
    )
    tolerance = 4.5 * exact.correlation_error + abs(wide.correlation - narrow.correlation).max("site") + 1e-9
    origin = "typicality; 4.5 standard errors, plus the change from halving χ"
    claim.equal("C_j(t)", wide.correlation, exact.correlation, tolerance, origin)
    axes = claim.axes("site $j$", "$C_j(3)$")
    axes.errorbar(
        exact.site, exact.correlation[-1], exact.correlation_error[-1], fmt="k-", label="typicality"
    )
    axes.plot(wide.site, wide.correlation[-1], "o", label="MPS")


def test_independent_curves(lab, claim):
    """D(t) of both circuits equals that of an independent implementation."""
    cases = [case for case in reference.LONG_CHAINS if case["model"] == "floquet"]
    results = lab.runs(*(reference.options(case) | {"chi": 256} for case in cases))
    axes = claim.axes("time $t$", "$D(t)$")
    for case, result in zip(cases, results, strict=True):
        origin = f"{case['source']}; the tolerance stored with it"
        claim.equal(reference.label(case), result.diffusion, case["diffusion"], case["tolerance"], origin)
        axes.plot(result.interval, result.diffusion, label=f"spin {case['parameters']['spin']}")
        axes.plot(result.interval, case["diffusion"], "k.")


def _late(lab, spin, ell_stars, gammas):
    """The paper's estimate of D [ℓ*, γ], and its change from halving χ."""
    run = {"model": daoe.models.floquet(spin=spin), "sites": "inf", "t_max": 20, "truncation_weight": 1.3}
    grid = itertools.product(lab.size((48, 96), (256, 512)), ell_stars, gammas)
    results = lab.runs(*(run | {"chi": chi, "ell_star": n, "gamma": g} for chi, n, g in grid))
    narrow, wide = np.reshape(
        [float(r.diffusion[15:].mean()) for r in results], (2, len(ell_stars), len(gammas))
    )
    return wide, np.abs(wide - narrow)


@pytest.mark.parametrize("spin", [0.5, 1])
def test_diffusion_against_gamma(lab, claim, spin):
    """As γ falls, D for different ℓ* draws together. Only for spin ½ at small ℓ* is it not monotonic."""
    ell_stars, gammas = lab.size((1, 3), (1, 2, 3, 4)), (3.2, 0.8, 0.2, 0.05)
    late, error = _late(lab, spin, ell_stars, gammas)
    spread = np.ptp(late, axis=0)
    claim.below(
        "spread over ℓ* at the weakest γ", spread[-1], spread[:-1].max(), "the largest at a stronger γ"
    )
    axes = claim.axes(r"$\gamma$", "mean $D$ on [15, 20]", xscale="log", title=f"spin {spin}")
    for ell_star, values, errors in zip(ell_stars, late, error, strict=True):
        # How far D(γ) turns back on itself.
        steps = np.diff(values)
        turn = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
        origin = "the largest change from halving χ"
        if spin == 1:
            claim.below(f"turn of D(γ) at ℓ* = {ell_star}", turn, 2 * errors.max(), f"twice {origin}")
        elif ell_star <= 2:
            claim.above(f"turn of D(γ) at ℓ* = {ell_star}", turn, errors.max(), origin)
        axes.errorbar(gammas, values, errors, fmt="o-", label=rf"$\ell_*$ = {ell_star}")
