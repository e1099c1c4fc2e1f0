"""D depends on γ and Δt only through γ/Δt, when γ is small."""

import itertools

import numpy as np

ADVICE = "check that the dissipator acts once in each period, whatever the spacing of samples"


def test_equal_rates_give_equal_diffusion(lab, claim):
    """Equal γ/Δt gives the same D for Δt = 1 and Δt = ¼, and better so as γ falls."""
    rates = (0.8, 0.4, 0.2, 0.1)
    chis = lab.size((32, 64), (128, 256))
    ell_stars = lab.size((2,), (2, 3, 4))
    # One step for both periods, so that the Trotter error and the number of truncations are the same.
    run = {
        "model": "ising",
        "sites": "inf",
        "t_max": lab.size(12, 20),
        "step": 0.25,
        "truncation_weight": 1.3,
    }
    grid = list(itertools.product(ell_stars, chis, (1, 0.25), rates))
    results = lab.runs(*(run | {"ell_star": n, "chi": c, "period": p, "gamma": r * p} for n, c, p, r in grid))
    late = [float(r.diffusion.where(r.interval > 0.75 * run["t_max"]).mean()) for r in results]
    late = np.reshape(late, (len(ell_stars), len(chis), 2, len(rates)))

    axes = claim.axes(r"$\gamma / \Delta t$", "$D$")
    for ell_star, (narrow, wide) in zip(ell_stars, late, strict=True):
        gaps = np.abs(wide[0] - wide[1])
        truncation = np.abs((wide[0] - wide[1]) - (narrow[0] - narrow[1]))
        for k in range(1, len(rates)):
            claim.below(
                f"gap between the periods at ℓ* = {ell_star}, γ/Δt = {rates[k]}",
                gaps[k],
                gaps[0] * rates[k] / rates[0] + truncation[k],
                f"the correction is O(γ): the gap at {rates[0]}, scaled, plus its change from halving χ",
            )
        effect = abs(wide[0, -1] - wide[0, -2])
        claim.below(
            f"the last gap at ℓ* = {ell_star}", gaps[-1], effect / 4, "a quarter of what doubling γ does"
        )
        (line,) = axes.plot(rates, wide[0], "o-", label=rf"$\ell_*$ = {ell_star}, $\Delta t$ = 1")
        axes.plot(
            rates, wide[1], "x--", color=line.get_color(), label=rf"$\ell_*$ = {ell_star}, $\Delta t$ = 1/4"
        )
