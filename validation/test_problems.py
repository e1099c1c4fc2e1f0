"""The frozen references agree with exact rings, and the engine agrees with them."""

import numpy as np
import pytest

import daoe
from daoe.jobs.ring import SIZE_EFFECT
from daoe.models.period import period_of
from validation.problems import known, making
from validation.problems.recipes import RECIPES
from validation.support.claims import RAISED_CHI

ADVICE = "draw `daoe problems NAME --plot`, and give the result of `daoe run` to `daoe check`"


@pytest.fixture(params=RECIPES)
def problem(request):
    return daoe.problems(request.param)


@pytest.mark.full_tier
def test_a_ring_confirms_the_reference(lab, claim, problem):
    """The curve equals that of a new ring, with another random state, up to `exact_until`."""
    (fresh,) = lab.runs(making.ring_call(RECIPES[problem.name]) | {"seed": 1})
    ring, noise = fresh.diffusion, fresh.dataset.get("diffusion_error", 0 * fresh.diffusion)
    ring, noise, curve, error = (
        each.sel(interval=slice(problem.exact_until))
        for each in (ring, noise, problem.diffusion, problem.diffusion_error)
    )
    origin = "the ring; 3 standard errors, the reference's error, and the 0.2% at which the ring's size shows"
    claim.equal("D(t)", curve, ring, 3 * noise + error + SIZE_EFFECT * float(curve.max()), origin)
    claim.above("samples that it covers", len(curve), 2, "so that it confirms more than the start")
    claim.figure = daoe.plot(problem)


def test_the_gapped_xxz_chain_has_the_published_limits(claim):
    """Its D saturates at large Δ, and diverges as (Δ − 1)^(−1/2), as arXiv:1812.02701 finds."""
    claim.equal("D at Δ = 100", known.gapped_xxz(100), 4 / (3 * np.pi), 0.01, "magnons alone; 1/Δ")
    growth = known.gapped_xxz(1.01) / known.gapped_xxz(1.04)
    claim.equal("D at Δ = 1.01 over that at 1.04", growth, 2, 2 * 0.04, "the power; a share Δ − 1")


#: The problems whose plain run misses 1% in the full tier: the reason, and whether it always misses.
FINDINGS = {
    "spin-1-circuit": ("a plain run of the spin-1 circuit needs more than χ = 750 for 1% up to t = 20", True),
    "dipolar-xxz": ("a plain run at χ = 148 lies about 1% from the reference, so rounding decides", False),
}


@pytest.mark.full_tier("cluster-ising", "cold-ising", "xx-ladder", "warm-ising")
@RAISED_CHI
def test_the_engine_holds_the_reference(lab, claim, problem, request):
    """At a modest χ, D(t) is within a fixed share of the reference: 1% to t = 10, in the full tier to 20."""
    if lab.full and problem.name in FINDINGS:
        reason, is_sure = FINDINGS[problem.name]
        request.applymarker(pytest.mark.xfail(strict=is_sure, raises=pytest.fail.Exception, reason=reason))
    # The circuit's operator grows so fast that χ = 128 is 4% off by t = 10.
    chi, t_max = lab.size(
        (128, 4 if period_of(problem.model).tick else 10), (RECIPES[problem.name].chis[-1], 20)
    )
    run = {"model": problem.model, "sites": "inf", "truncation_weight": 1.3, "period": 2}
    (found,) = lab.runs(run | problem.options | {"chi": chi, "t_max": t_max})
    expected = np.diff(problem.msd.sel(time=found.time)) / 4
    origin = "the frozen reference; the 1% that `daoe diffusion` aims at, whatever the engine's own error"
    claim.equal(f"D(t) at χ = {chi}", found.diffusion, expected, 0.01 * expected, origin)
    claim.equal("MSD at t = 0", found.msd[0], problem.msd[0], problem.msd_error[0] + 1e-6, "its error")
    axes = claim.axes("time $t$", "engine / reference − 1")
    axes.plot(found.interval, found.diffusion / expected - 1, "o-")
