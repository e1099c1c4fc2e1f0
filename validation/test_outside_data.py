"""The Heisenberg chain agrees with another group's tDMRG, and is superdiffusive."""

import numpy as np
import pytest

import daoe
from daoe.estimation.budget import chi_error
from validation.reference import HEISENBERG

ADVICE = "repeat `daoe run xxz --set delta=1 --sites inf --truncation-weight 1.3 --t-max 50` at a larger χ"


@pytest.fixture
def runs(lab):
    run = {
        "model": daoe.models.load(HEISENBERG["model"], **HEISENBERG["parameters"]),
        "sites": "inf",
        "period": 2,
        "t_max": 50,
    }
    chis = lab.size((85, 128, 192), (128, 192, 288))
    return dict(
        zip(chis, lab.runs(*(run | {"chi": chi, "truncation_weight": 1.3} for chi in chis)), strict=True)
    )


def test_the_msd_equals_published_tdmrg(claim, runs):
    """The MSD equals that of Ljubotina, Žnidarič and Prosen (arXiv:1903.01329), up to t = 50."""
    time, theirs = HEISENBERG["time"], np.array(HEISENBERG["msd"])
    ours = np.array([result.msd.sel(time=time) for result in runs.values()])
    truncation = np.maximum.accumulate([chi_error(list(runs), values) for values in ours.T])
    origin = f"{HEISENBERG['source']}; our error from χ, the step's 0.1%, and as much for their curve"
    claim.equal("MSD", ours[-1], theirs, truncation + 0.002 * theirs, origin)
    claim.below(
        "our relative error at t = 50",
        truncation[-1] / theirs[-1],
        0.1,
        "far less than the gap to diffusion or to ballistic motion",
    )
    axes = claim.axes("time $t$", "daoe / tDMRG − 1")
    for chi, curve in zip(runs, ours, strict=True):
        axes.plot(time, curve / theirs - 1, "o-", label=rf"$\chi$ = {chi}")


def test_d_grows_towards_the_third_root_of_time(claim, runs):
    """D(t) grows with an exponent that falls towards 1/3, that of Kardar, Parisi and Zhang."""

    def exponent(result, start, stop):
        return float(
            np.log(result.diffusion.sel(interval=stop) / result.diffusion.sel(interval=start))
            / np.log(stop / start)
        )

    widest = runs[max(runs)]
    early, late = exponent(widest, 3, 9), exponent(widest, 17, 49)
    claim.below(
        "distance from 1/3 over t in [17, 49]", abs(late - 1 / 3), abs(early - 1 / 3), "that over t in [3, 9]"
    )
    claim.equal(
        "exponent over t in [17, 49]", late, 1 / 3, 1 / 6, "1/3; nearer to it than to the 0 of diffusion"
    )
    axes = claim.axes("time $t$", "$D(t)$", xscale="log", yscale="log")
    axes.plot(widest.interval, widest.diffusion, label="daoe")
    axes.plot(
        widest.interval[4:],
        float(widest.diffusion[-1]) * (widest.interval[4:] / 49) ** (1 / 3),
        "k--",
        label="$t^{1/3}$",
    )
