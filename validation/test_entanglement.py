"""The dissipator bounds the operator entanglement."""

import itertools

import pytest

from validation.figures import drawings

ADVICE = "compare the entropy of `daoe run` and `daoe exact` on 9 sites; it is in bits"


@pytest.fixture
def run(lab):
    """The runs of the paper's Fig. 2(a), without their γ."""
    size = lab.size({"sites": 17, "t_max": 8}, {"sites": 51, "t_max": 20})
    return {"model": "ising", "ell_star": 2, "period": 0.25, "chi": lab.size(32, 128, 512)} | size


@pytest.mark.full_tier
def test_entanglement_peaks_and_decays(lab, claim, run):
    """Entanglement peaks, later and higher for weaker γ, and then decays toward one bit."""
    gammas = 0.24, 0.12, 0.06, 0.03
    data = lab.grid(
        lambda **point: run | point,
        lambda result: result.dataset[["entropy"]],
        gamma=gammas,
        chi=(run["chi"] // 2, run["chi"]),
    )
    entropies = {gamma: data.entropy.sel(gamma=gamma, chi=run["chi"]) for gamma in gammas}
    for strong, weak in itertools.pairwise(gammas):
        origin = f"that at γ = {strong}"
        claim.above(
            f"height of the peak at γ = {weak}", entropies[weak].max(), entropies[strong].max(), origin
        )
        claim.above(
            f"time of the peak at γ = {weak}", entropies[weak].idxmax(), entropies[strong].idxmax(), origin
        )
    for gamma, entropy in entropies.items():
        excess = entropy - 1
        origin = "Σ C_j q_j has one bit; the excess is smaller than at half the time"
        claim.equal(
            f"final entropy at γ = {gamma}", entropy[-1], 1, excess.sel(time=run["t_max"] / 2), origin
        )
        claim.below(
            f"final excess at γ = {gamma}", excess[-1], excess.max() / 2, "half the excess at the peak"
        )
    title = rf"Ising, L = {run['sites']}, $\ell_*$ = 2, $\Delta t$ = 0.25"
    claim.show("entanglement", drawings.entanglement, data, title)


@pytest.mark.full_tier
def test_the_peak_does_not_depend_on_the_length(lab, claim, run):
    """The peak of the entanglement does not depend on the length of the chain."""
    run = run | {"gamma": 0.12, "t_max": 4}
    # The centre keeps its parity: on the other sublattice, the Trotter error is another.
    short, long, narrow = lab.runs(run, run | {"sites": 5 * run["sites"] - 4}, run | {"chi": run["chi"] // 2})
    tolerance = claim.capped(abs(short.entropy.max() - narrow.entropy.max()), short.entropy.max())
    claim.equal(
        "height of the peak",
        long.entropy.max(),
        short.entropy.max(),
        tolerance,
        "the shorter chain; the change from halving χ (capped)",
    )
    claim.equal(
        "time of the peak", long.entropy.idxmax(), short.entropy.idxmax(), 0.25, "the same; one sample"
    )
    axes = claim.axes("time $t$", "operator entanglement (bits)")
    for result, style in ((short, "-"), (long, ".")):
        axes.plot(result.time, result.entropy, style, label=f"L = {len(result.site)}")
