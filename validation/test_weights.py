"""The operator's weight ends up on the density."""

import numpy as np
import pytest

from validation.figures import drawings

ADVICE = "raise chi, t_max and sites together: the power laws need late times, away from the edges"
pytestmark = pytest.mark.full_tier


@pytest.fixture
def run():
    """The ladder, as in the paper's supplement."""
    # The powers are asymptotic: at ℓ* = 5 and t = 20, the longer strings still decay like t^(−2).
    size = {"sites": 81, "ell_star": 5, "t_max": 60, "weights": 10, "truncation_weight": 1.3}
    return {"model": "xx-ladder", "blocks": True} | size


@pytest.fixture
def data(lab, run):
    return lab.grid(
        lambda **point: run | point,
        lambda result: result.dataset[["weights"]],
        gamma=(0.05, 0.25),
        chi=(256, 512) if lab.paper_chi else (64, 128),
    )


def _exponent(weight, start, stop):
    return float(np.log(weight.sel(time=stop) / weight.sel(time=start)) / np.log(stop / start))


def test_weights_decay_as_powers_of_time(claim, run, data):
    """W₁ decays like t^(−1/2), and the weight on longer strings like t^(−3/2)."""
    end = run["t_max"]
    for gamma in data.gamma.values:
        for length in range(1, run["ell_star"] + 2):
            weight = data.weights.isel(chi=-1).sel(gamma=gamma, length=length)
            late, early = _exponent(weight, 3 * end / 4, end), _exponent(weight, end / 2, 3 * end / 4)
            claim.equal(
                f"exponent of W_{length} at γ = {gamma}",
                late,
                -0.5 if length == 1 else -1.5,
                # With a correction like 1/t, what is left is 2.4 times the change between these two windows.
                min(2 * 2.4 * abs(late - early) + 0.05, 0.5),
                "hydrodynamics; twice the 1/t correction that the drift implies plus 0.05, and at most 1/2",
            )
    title = rf"XX ladder, {run['sites']} rungs, $\ell_*$ = {run['ell_star']}, $\Delta t$ = 1"
    claim.show("weights", drawings.weights, data, title)


def test_weights_decay_exponentially_beyond_ell_star(claim, run, data):
    """Beyond ℓ*, each further spin divides the weight by at least a fixed factor."""
    axes = claim.axes(r"length $\ell$", r"final $W_\ell$", yscale="log")
    for gamma in data.gamma.values:
        final = data.weights.isel(chi=-1, time=-1).sel(gamma=gamma)
        tail = final.values[run["ell_star"] + 1 :]
        origin = "exp(−2γ), which the last dissipator alone gives"
        claim.below(
            f"largest W_(ℓ+1) / W_ℓ at γ = {gamma}", (tail[1:] / tail[:-1]).max(), np.exp(-2 * gamma), origin
        )
        axes.plot(final.length[1:], final[1:], "o-", label=rf"$\gamma$ = {gamma}")
