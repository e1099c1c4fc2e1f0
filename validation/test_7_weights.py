"""The operator's weight ends up on the density."""

import numpy as np
import pytest

ADVICE = "raise chi, t_max and sites together: the power laws need late times, away from the edges"


@pytest.fixture
def results(lab):
    """The ladder, as in the paper's supplement."""
    quick = [{"sites": 25, "ell_star": 3, "gamma": 0.5, "chi": 48, "t_max": 16, "weights": 7, "blocks": True}]
    full = [
        {"sites": 41, "ell_star": 5, "gamma": g, "chi": 256, "t_max": 20, "weights": 10} for g in (0.05, 0.25)
    ]
    return lab.runs(*({"model": "xx-ladder"} | run for run in lab.size(quick, full)))


def _exponent(weight, start, stop):
    return float(np.log(weight.sel(time=stop) / weight.sel(time=start)) / np.log(stop / start))


def test_weights_decay_as_powers_of_time(claim, results):
    """W₁ decays like t^(−1/2), and the weight on longer strings like t^(−3/2)."""
    for result in results:
        gamma, end = result.settings["gamma"], result.settings["t_max"]
        for length in range(1, result.settings["ell_star"] + 2):
            weight = result.weights.sel(length=length)
            late, early = _exponent(weight, 3 * end / 4, end), _exponent(weight, end / 2, 3 * end / 4)
            claim.equal(
                f"exponent of W_{length} at γ = {gamma}",
                late,
                -0.5 if length == 1 else -1.5,
                # With a correction like 1/t, what is left is 2.4 times the change between these two windows.
                min(2 * 2.4 * abs(late - early) + 0.05, 0.5),
                "hydrodynamics; twice the 1/t correction that the drift implies plus 0.05, and at most 1/2",
            )
    axes = claim.axes("time $t$", r"$W_\ell(t)$", xscale="log", yscale="log", title=rf"$\gamma$ = {gamma}")
    for length in result.length.values[1:]:
        axes.plot(result.time[1:], result.weights[1:, length], label=rf"$\ell$ = {length}")
    times = result.time[3:]
    axes.plot(times, 0.5 * times**-0.5, "k:", times, 0.3 * times**-1.5, "k:")


def test_weights_decay_exponentially_beyond_ell_star(claim, results):
    """Beyond ℓ*, each further spin divides the weight by at least a fixed factor."""
    axes = claim.axes(r"length $\ell$", r"final $W_\ell$", yscale="log")
    for result in results:
        gamma, final = result.settings["gamma"], result.weights[-1]
        tail = final.values[result.settings["ell_star"] + 1 :]
        origin = "exp(−2γ), which the last dissipator alone gives"
        claim.below(
            f"largest W_(ℓ+1) / W_ℓ at γ = {gamma}", (tail[1:] / tail[:-1]).max(), np.exp(-2 * gamma), origin
        )
        axes.plot(final.length[1:], final[1:], "o-", label=rf"$\gamma$ = {gamma}")
