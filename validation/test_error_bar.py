"""The error bar and the verdict of a diffusion estimate can be trusted."""

import pytest

import daoe

ADVICE = "read the budget of both estimates, and compare the source that was too small with docs/diffusion.md"

#: The rules of the error budget were chosen without these.
CALIBRATION = {
    "ising-1.2-0.7": daoe.models.ising(1.2, 0.7),
    "ising-0.9045-0.809": daoe.models.ising(0.9045, 0.809),
    "ising-1.05-0.5": daoe.models.ising(1.05, 0.5),
    "ising-1.6-1.4": daoe.models.ising(1.6, 1.4),
    "ising-1.2-1.5": daoe.models.ising(1.2, 1.5),
    "xxz-1-0.5-energy": daoe.models.xxz(1.0, 0.5, "energy"),
    "xx-ladder-1.5": daoe.models.xx_ladder(1.5),
    "floquet-1": daoe.models.floquet(spin=1),
    "ising-0.8-0.55": daoe.models.ising(0.8, 0.55),
    "ising-1.3-1": daoe.models.ising(1.3, 1.0),
}
BALLISTIC = {
    "xx": daoe.models.xxz(delta=0),
    "xxz-0.5": daoe.models.xxz(delta=0.5),
    "ising-gz-0": daoe.models.ising(gz=0),
}


@pytest.mark.parametrize("name", CALIBRATION)
def test_the_interval_covers_a_higher_effort(lab, claim, name):
    """The interval of a cheaper estimate covers the value of a dearer one."""
    if not lab.full and name != "ising-1.2-1.5":
        pytest.skip("in the full tier")
    model = CALIBRATION[name]
    cheap = lab.diffusion(model, effort="quick", **lab.size({"chi": (16, 24, 32), "ell_star": 3}, {}))
    # The value of an estimate comes from its largest ℓ* and χ alone, so the other runs are left out.
    corner = {"ell_star": cheap.settings["ell_star"][-1], "chi": 2 * cheap.settings["chi"][-1]}
    dear = lab.diffusion(model, effort=lab.size("quick", "standard"), **corner)
    claim.equal(
        f"D at χ = {corner['chi']}",
        dear.D,
        cheap.D,
        cheap.error,
        f"the quick estimate ({cheap.verdict}); its error",
    )
    claim.figure = daoe.plot(cheap)


@pytest.mark.parametrize("name", BALLISTIC)
def test_ballistic_models_are_never_converged(lab, claim, name):
    """A ballistic model is called not diffusive."""
    grid = lab.size({"chi": 24, "ell_star": 3, "effort": "quick"}, {"effort": "quick"})
    estimate = lab.diffusion(BALLISTIC[name], **grid)
    origin = "integrable, with a current that overlaps a conserved charge"
    claim.equal(
        f"the verdict ({estimate.verdict}) is not-diffusive",
        estimate.verdict == "not-diffusive",
        1,
        0,
        origin,
    )
    claim.figure = daoe.plot(estimate)
