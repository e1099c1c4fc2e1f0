"""D(t) has not settled by t = 20, where the paper reads it off."""

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import daoe
from daoe import evolve
from daoe.curves.extrapolation import extrapolate
from daoe.evolve.settings import Settings
from validation.figures import drawings
from validation.support.products import weight_by_energies

ADVICE = "draw D(t) of `daoe run --sites inf` at weak γ for three χ, and see from when on they differ"
pytestmark = pytest.mark.full_tier
WINDOW = 15, 20
GRIDS = {
    "ising": {"gamma": (0.00625, 0.0125, 0.025, 0.05), "chi": (192, 288, 432), "t_max": 40},
    "xx-ladder": {"gamma": (0.0015625, 0.003125, 0.00625, 0.0125), "chi": (384, 576, 864), "t_max": 320},
}


def _estimate(lab, name):
    return lab.diffusion(name, **GRIDS[name] | {"ell_star": 4})


def _limits(estimate):
    """[χ] at the largest ℓ* and γ → 0: the mean of D(t) over the paper's window, and the late-time D."""
    data, half = estimate.dataset.isel(ell_star=-1), estimate.settings["period"] / 2
    shares = ((data.interval + half).clip(*WINDOW) - (data.interval - half).clip(*WINDOW)) / np.ptp(WINDOW)
    means = (data.diffusion * shares).sum("interval")
    window = [extrapolate(data.gamma.values, m, degree=2, points=4).value for m in means.values.T]
    return np.array(window), data.fit.sel(power=0).values


@pytest.mark.parametrize(("name", "sign"), [("ising", 1), ("xx-ladder", -1)])
def test_d_moves_on_after_the_window(lab, claim, name, sign):
    """After t = 20, D(t) rises for the Ising chain and falls for the ladder."""
    estimate = _estimate(lab, name)
    window, late = _limits(estimate)
    moved = sign * (late - window)
    claim.above(f"change from {window[-1]:.4f} in the window", moved[-1], np.ptp(moved), "its range over χ")
    if name == "xx-ladder":
        origin = "the paper's 0.96 to 0.98, widened by our range over χ (capped)"
        claim.equal(
            "mean over t in [15, 20]", window[-1], 0.97, 0.01 + claim.capped(np.ptp(window), 0.97), origin
        )
    claim.figure = daoe.plot(estimate)


@pytest.mark.hindsight("no theory gives the factor of 3, which is fitted to these runs")
def test_products_of_densities_make_the_ladder_fall(lab, claim):
    """The ladder's D(t) falls at about the rate that products of conserved densities predict.

    By time reversal, the slope of D at 2t is the weight of the current at t on odd operators, less that on
    even ones. Products of Sᶻ and bond energies are even, and decay only as fast as they diffuse.
    """
    estimate = _estimate(lab, "xx-ladder")
    curves = estimate.diffusion.isel(ell_star=-1, gamma=0, drop=True)
    period, model = estimate.settings["period"], estimate.model
    run = {name: estimate.settings[name] for name in ("period", "step", "truncation_weight")}
    run |= {"ell_star": estimate.settings["ell_star"][-1], "gamma": estimate.settings["gamma"][0]}
    settings = Settings(
        **run, sites=None, variational=False, chi=256, t_max=40, cutoff=1e-5, symmetries=("Sz",)
    )
    evolution, weights = evolve.start(model, settings), []
    with threadpool_limits(1, "blas"):
        while not evolution.done:
            evolution.advance()
            if evolution.interval > len(weights):
                weights.append(weight_by_energies(evolution))
    # A weight after n periods is the gain of period 2n, which moves D by 1 / 2Δt as much, over a time Δt.
    times = (2 * np.arange(1, len(weights) + 1) - 1) * period
    rates = xr.DataArray(np.array(weights) / (2 * period**2), {"time": times}, ("time", "energies"))
    rates = rates.sel(time=slice(WINDOW[1], None))
    slopes = -curves.isel(chi=-1).diff("interval") / period
    ratio = rates.sum("energies") / slopes.interp(interval=rates.time)
    origin = "a factor of 3 either way: bare products are only the leading part of the slow modes"
    claim.equal("ln(predicted slope / slope)", np.log(ratio), 0, np.log(3), origin)
    odd = rates.isel(energies=slice(1, None, 2)).sum() / rates.sum()
    claim.below(
        "share with an odd number of energies", odd, 0.05, "0 by the symmetry H → −H, if χ were large"
    )
    summary = xr.Dataset(
        {"diffusion": curves, "products": rates.sum("energies"), "D": estimate.D, "error": estimate.error}
    )
    title = (
        rf"XX ladder, $\ell_*$ = {run['ell_star']}, $\gamma$ = {run['gamma']:.2g}, $\Delta t$ = {period:g}"
    )
    claim.show("ladder-tail", drawings.tail, summary, title)
