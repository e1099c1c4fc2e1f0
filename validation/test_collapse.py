"""D depends on γ and Δt only through γ/Δt, when γ is small."""

import numpy as np
import xarray as xr

from daoe.models import ising
from daoe.validating.collapse import Collapse
from daoe.validating.comparison import Subject
from validation.figures import drawings

ADVICE = "check that the dissipator acts once in each period, whatever the spacing of samples"


def test_equal_rates_give_equal_diffusion(lab, claim):
    """Equal γ/Δt gives the same D for Δt = 1 and Δt = ¼, and better so as γ falls."""
    rates, t_max, chis = (0.8, 0.4, 0.2, 0.1), lab.size(8, 20), lab.size((24, 48), (64, 128), (256, 512))
    comparisons = {
        ell_star: Collapse(
            Subject(ising(), given_ell_star=ell_star), t_max, chis[1], claim.cap, rates, share=0.25
        )
        for ell_star in lab.size((2,), (2, 3, 4))
    }

    def run(ell_star, chi, period, rate):
        return comparisons[ell_star].call(period, rate, chi)

    def observe(result):
        curve = result.diffusion.values.reshape(t_max, -1).mean(axis=1)
        values = {"diffusion": ("interval", curve), "late": curve[-t_max // 4 :].mean()}
        return xr.Dataset(values, {"interval": np.arange(t_max) + 0.5})

    data = lab.grid(run, observe, ell_star=list(comparisons), chi=chis, period=(1.0, 0.25), rate=rates)
    for ell_star, comparison in comparisons.items():
        claim.take(lab.judged(comparison)[0])
        # For this chain the gap is also known to fall in proportion to γ.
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
    title = rf"Ising, infinite chain, $\chi$ = {chis[-1]}; solid: $\Delta t$ = 1, dashed: $\Delta t$ = 1/4"
    claim.show("collapse", drawings.collapse, data, title)
