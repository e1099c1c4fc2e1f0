"""The error bar and the verdict of a diffusion estimate can be trusted."""

import numpy as np
import pytest

import daoe
from validation.calibration import protocol
from validation.calibration.drawn import INFINITE_TEMPERATURE, THERMAL

ADVICE = "read the estimate's budget, and compare the source that was too small with docs/estimator.md"

BALLISTIC = {
    "xx": daoe.models.xxz(delta=0),
    "xxz-0.5": daoe.models.xxz(delta=0.5),
    "ising-gz-0": daoe.models.ising(gz=0),
}


def distances(cases):
    """By model: D less the reference, in units of both their errors, for each round that claims enough.

    The plain reference is no more precise than the last variational rounds, so its own error has to count.
    """
    found = {}
    for name, case in cases.items():
        rounds = protocol.rounds(name, case)
        reference = protocol.reference(name, case)
        tested = [each for each in rounds if each.error < protocol.LARGEST_ERROR * abs(each.D)]
        found[name] = [(each.D - reference.value) / np.hypot(each.error, reference.error) for each in tested]
    return found


@pytest.mark.parametrize("cases", [INFINITE_TEMPERATURE, THERMAL], ids=["hot", "thermal"])
def test_the_interval_covers_the_reference(claim, cases):
    """Replayed over the calibration's runs, D meets the reference within errors that are not too wide."""
    by_model = distances(cases)
    sizes = np.abs(np.concatenate(list(by_model.values())))
    claim.above("rounds that were tested", len(sizes), len(cases), "more than one for each model")
    claim.above("share that is covered", np.mean(sizes <= 1), 0.9 - 1e-9, "the aim")
    claim.above("median distance, in errors", np.median(sizes), 1 / 6, "or the bars would be padded")
    axes = claim.axes("(D − reference) / both errors", "")
    axes.axvspan(-1, 1, color="0.9")
    for name, found in by_model.items():
        axes.plot(found, [name] * len(found), "o")


def test_the_cross_check_holds(lab, claim):
    """For the Ising chain, DAOE's limit γ → 0 equals an undamped run at the same χ and time."""
    estimate = lab.diffusion("ising", tolerance="50%", t_max=lab.size(16, None))
    origin = "the undamped run; the errors of the extrapolation and of the truncation at this χ"
    claim.equal("limits γ → 0", estimate.check_limit, estimate.check_undamped, estimate.check_allowed, origin)
    claim.below(
        "what that allows, over D", estimate.check_allowed.max() / estimate.D, 0.03, "so that it can fail"
    )
    claim.figure = daoe.plot(estimate)


@pytest.mark.full_tier("xxz-0.5", "xx")
@pytest.mark.parametrize("name", BALLISTIC)
def test_ballistic_models_are_never_converged(lab, claim, name):
    """A ballistic model is called integrable, and not diffusive."""
    estimate = lab.diffusion(BALLISTIC[name], **lab.size({"t_max": 16, "period": 1, "ell_star": 3}, {}))
    origin = "integrable, with a current that overlaps a conserved charge"
    claim.equal(
        f"the verdict ({estimate.verdict}) is not-diffusive",
        estimate.verdict == "not-diffusive",
        1,
        0,
        origin,
    )
    claim.equal("a warning says integrable", "integrable" in estimate.warning_codes, 1, 0, origin)
    claim.figure = daoe.plot(estimate)
