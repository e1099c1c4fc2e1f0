"""The Floquet circuits agree with exact evolution, and their D depends on γ as in the paper."""

import numpy as np
import pytest

import daoe
from validation import reference
from validation.figures import drawings

ADVICE = "check the order of the two layers: operators meet the odd bonds first"


@pytest.mark.parametrize("spin", [0.5, 1])
def test_circuits_follow_exact_evolution(lab, claim, spin):
    """Without a dissipator, a circuit's profile equals that of typicality."""
    sites = {0.5: lab.size(15, 21), 1: lab.size(9, 13)}[spin]
    run = {"model": daoe.models.floquet(spin=spin), "sites": sites, "t_max": 3}
    chi = lab.size(128, 256)
    exact, narrow, wide = lab.runs(
        run | {"method": "typicality", "samples": 30}, run | {"chi": chi // 2}, run | {"chi": chi}
    )
    truncation = claim.capped(
        abs(wide.correlation - narrow.correlation).max("site"), exact.correlation.max("site")
    )
    tolerance = 4.5 * exact.correlation_error + truncation + 1e-9
    origin = "typicality; 4.5 standard errors, plus the change from halving χ (capped)"
    claim.equal("C_j(t)", wide.correlation, exact.correlation, tolerance, origin)
    axes = claim.axes("site $j$", "$C_j(3)$")
    axes.errorbar(
        exact.site, exact.correlation[-1], exact.correlation_error[-1], fmt="k-", label="typicality"
    )
    axes.plot(wide.site, wide.correlation[-1], "o", label="MPS")


def test_independent_curves(lab, claim):
    """D(t) of both circuits equals that of an independent implementation."""
    cases = [case for case in reference.LONG_CHAINS if case["model"] == "floquet"]
    cases = [case | {"diffusion": case["diffusion"][: lab.size(6, None)]} for case in cases]
    results = lab.runs(*(reference.options(case) | {"chi": 256} for case in cases))
    axes = claim.axes("time $t$", "$D(t)$")
    for case, result in zip(cases, results, strict=True):
        origin = f"{case['source']}; the tolerance stored with it"
        claim.equal(reference.label(case), result.diffusion, case["diffusion"], case["tolerance"], origin)
        axes.plot(result.interval, result.diffusion, label=f"spin {case['parameters']['spin']}")
        axes.plot(result.interval, case["diffusion"], "k.")


GAMMAS = (3.2, 0.8, 0.2, 0.05, 0.0125)
#: The paper takes the mean of D(t) over these times.
WINDOW = {"interval": slice(15, 20)}


def _late(lab, spin, ell_stars):
    """D(t), and the paper's estimate of D, over ℓ*, γ and two χ."""
    run = {"model": daoe.models.floquet(spin=spin), "sites": "inf", "t_max": 20, "truncation_weight": 1.3}
    return lab.grid(
        lambda **point: run | point,
        lambda result: result.dataset[["diffusion"]].assign(late=result.diffusion.sel(WINDOW).mean()),
        ell_star=ell_stars,
        gamma=GAMMAS,
        chi=(384, 768) if lab.paper_chi else (192, 384),
    )


def _largest_change(late):
    return abs(late.diff("chi")).max()


def _turn(late):
    """How far D(γ) at the larger χ turns back on itself."""
    steps = np.diff(late.isel(chi=-1))
    return min(steps[steps > 0].sum(), abs(steps[steps < 0].sum()))


@pytest.mark.full_tier
@pytest.mark.parametrize("spin", [0.5, 1])
def test_different_ell_star_draw_together(lab, claim, spin):
    """As γ falls, the values of D for different ℓ* draw together."""
    data = _late(lab, spin, (1, 2, 3, 4))
    spread = np.ptp(data.late.isel(chi=-1).transpose("ell_star", "gamma").values, axis=0)
    claim.below(
        "spread at the weakest γ", spread[-1], spread[:-1].max() / 2, "half the largest at a stronger γ"
    )
    name, text = {0.5: ("half", "½"), 1: ("one", "1")}[spin]
    claim.show(
        f"circuit-spin-{name}", drawings.circuit, data, f"Floquet circuit, spin {text}, infinite chain"
    )


FINDING = pytest.mark.xfail(
    strict=True,
    raises=pytest.fail.Exception,
    reason="the paper says so, but our D falls steadily with γ at ℓ* = 1",
)


@pytest.mark.full_tier
@pytest.mark.parametrize("ell_star", [pytest.param(1, marks=FINDING), 2])
def test_spin_one_half_is_not_monotonic(lab, claim, ell_star):
    """For spin ½ and ℓ* = 1 or 2, D(γ) is not monotonic."""
    data = _late(lab, 0.5, [ell_star])
    late = data.late.sel(ell_star=ell_star)
    claim.above("turn of D(γ)", _turn(late), _largest_change(late), "the largest change from halving χ")
    claim.figure = drawings.circuit(data.assign_attrs(title="spin ½"))


def _converged_spin_one(lab, ell_stars):
    """At weaker γ, halving χ still moves D by up to 4%."""
    return _late(lab, 1, ell_stars).sel(gamma=[gamma for gamma in GAMMAS if gamma >= 0.2])


@pytest.mark.full_tier
@pytest.mark.hindsight("the two weakest γ were left out once they had failed the cap on χ")
def test_spin_one_is_monotonic(lab, claim):
    """For spin 1, D(γ) does not turn back at the γ for which χ suffices."""
    data = _converged_spin_one(lab, (1, 2, 3, 4))
    for ell_star in data.ell_star.values:
        late = data.late.sel(ell_star=ell_star)
        bound = 2 * claim.capped(_largest_change(late), late.max())
        claim.below(
            f"turn at ℓ* = {ell_star}", _turn(late), bound, "twice the change from halving χ (capped)"
        )
    claim.figure = drawings.circuit(data.assign_attrs(title="spin 1"))


@pytest.mark.full_tier
@pytest.mark.parametrize("ell_star", [3, 4])
@pytest.mark.hindsight("the turn was seen in these runs, and not predicted")
def test_spin_one_turns_at_weaker_gamma(lab, claim, ell_star):
    """For ℓ* = 3 and 4, D first rises as γ falls, and so moves away from the undamped value."""
    late = _converged_spin_one(lab, [ell_star]).late.sel(ell_star=ell_star)
    (strongest, *_, weakest), change = late.isel(chi=-1).values, _largest_change(late)
    claim.above("the rise", weakest - strongest, change, "the largest change from halving χ")
    undamped = daoe.problems("spin-1-circuit").dataset.sel(WINDOW).mean()
    error = change + undamped.diffusion_error
    claim.above("the fall to γ = 0", weakest - undamped.diffusion, error, "that, and the reference's error")
