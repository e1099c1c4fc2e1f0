"""The Heisenberg chain agrees with another group's tDMRG, and is superdiffusive."""

import numpy as np
import pytest

import daoe
from validation.reference import HEISENBERG

ADVICE = "repeat `daoe run xxz --set delta=1 --sites inf --truncation-weight 1.3 --t-max 50` at a larger χ"
#: By time: how far their C_j is from its mirror image. That is the only measure of their error that we have.
ASYMMETRY = {10: 6e-6, 20: 2e-4, 50: 8e-4}


@pytest.fixture
def run(lab):
    options = {"sites": "inf", "period": 2, "t_max": 50, "truncation_weight": 1.3}
    return lab.runs(options | {"model": daoe.problems("heisenberg").model, "chi": lab.size(192, 288)})[0]


def test_the_msd_equals_published_tdmrg(claim, run):
    """The MSD equals that of Ljubotina, Žnidarič and Prosen (arXiv:1903.01329), up to t = 50."""
    time, theirs = HEISENBERG["time"], np.array(HEISENBERG["msd"])
    frozen, engine = daoe.problems("heisenberg").dataset.sel(time=time), run.msd.sel(time=time)
    peak = (2 * np.pi * theirs) ** -0.5
    their_error = np.interp(time, list(ASYMMETRY), list(ASYMMETRY.values())) / peak + 0.001
    origin = f"{HEISENBERG['source']}; our error, a step's 0.1%, and their asymmetry over the profile's peak"
    claim.equal("MSD of the reference", frozen.msd, theirs, frozen.msd_error + their_error * theirs, origin)
    origin = "the frozen reference; the 0.5% that `daoe check` allows"
    claim.equal("MSD of the engine", engine, frozen.msd, 0.005 * frozen.msd, origin)
    axes = claim.axes("time $t$", "daoe / tDMRG − 1")
    axes.errorbar(time, frozen.msd / theirs - 1, frozen.msd_error / theirs, fmt="o-", label="reference")
    axes.plot(time, engine / theirs - 1, "s-", label=rf"$\chi$ = {run.max_chi}")


def test_d_grows_towards_the_third_root_of_time(claim, run):
    """D(t) grows with an exponent that falls towards 1/3, that of Kardar, Parisi and Zhang."""

    def exponent(start, stop):
        first, last = run.diffusion.sel(interval=[start, stop]).values
        return np.log(last / first) / np.log(stop / start)

    early, late = exponent(3, 9), exponent(17, 49)
    claim.below(
        "distance from 1/3 over t in [17, 49]", abs(late - 1 / 3), abs(early - 1 / 3), "that over t in [3, 9]"
    )
    claim.equal(
        "exponent over t in [17, 49]", late, 1 / 3, 1 / 6, "1/3; nearer to it than to the 0 of diffusion"
    )
    axes = claim.axes("time $t$", "$D(t)$", xscale="log", yscale="log")
    axes.plot(run.interval, run.diffusion, label="daoe")
    axes.plot(
        run.interval[4:],
        float(run.diffusion[-1]) * (run.interval[4:] / 49) ** (1 / 3),
        "k--",
        label="$t^{1/3}$",
    )
