"""D depends on γ and Δt only through γ/Δt, when γ is small."""

import numpy as np
import xarray as xr

from validation.figures import drawings

ADVICE = "check that the dissipator acts once in each period, whatever the spacing of samples"


def test_equal_rates_give_equal_diffusion(lab, claim):
    """Equal γ/Δt gives the same D for Δt = 1 and Δt = ¼, and better so as γ falls."""
    rates = (0.8, 0.4, 0.2, 0.1)
    t_max = lab.size(8, 20)

    def run(ell_star, chi, period, rate):
        # One step for both periods, so that the Trotter error and the number of truncations are the same.
        shared = {"model": "ising", "sites": "inf", "t_max": t_max, "step": 0.25, "truncation_weight": 1.3}
        return shared | {"ell_star": ell_star, "chi": chi, "period": period, "gamma": rate * period}

    def observe(result):
        curve = result.diffusion.values.reshape(t_max, -1).mean(axis=1)
        values = {"diffusion": ("interval", curve), "late": curve[-t_max // 4 :].mean()}
        return xr.Dataset(values, {"interval": np.arange(t_max) + 0.5})

    chis = lab.size((24, 48), (64, 128), (256, 512))
    data = lab.grid(run, observe, ell_star=lab.size((2,), (2, 3, 4)), chi=chis, period=(1, 0.25), rate=rates)
    for ell_star in data.ell_star.values:
        narrow, wide = data.late.sel(ell_star=ell_star).transpose("chi", "period", "rate").values
        gaps = np.abs(wide[0] - wide[1])
        truncation = claim.capped(np.abs((wide[0] - wide[1]) - (narrow[0] - narrow[1])), wide[0])
        for k in range(1, len(rates)):
            claim.below(
                f"gap between the periods at ℓ* = {ell_star}, γ/Δt = {rates[k]}",
                gaps[k],
                gaps[0] * rates[k] / rates[0] + truncation[k],
                f"the correction is O(γ): the gap at {rates[0]}, scaled, plus its change with χ (capped)",
            )
        effect = abs(wide[0, -1] - wide[0, -2])
        claim.below(
            f"the last gap at ℓ* = {ell_star}", gaps[-1], effect / 4, "a quarter of what doubling γ does"
        )
    title = rf"Ising, infinite chain, $\chi$ = {chis[-1]}; solid: $\Delta t$ = 1, dashed: $\Delta t$ = 1/4"
    claim.show("collapse", drawings.collapse, data, title)
