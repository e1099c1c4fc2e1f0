"""The error bar and the verdict of a diffusion estimate can be trusted."""

import numpy as np
import pytest

import daoe
from daoe.analysis.late_time import late_time
from validation.calibration import MODELS

ADVICE = "read the estimate's budget, and compare the source that was too small with docs/diffusion.md"

BALLISTIC = {
    "xx": daoe.models.xxz(delta=0),
    "xxz-0.5": daoe.models.xxz(delta=0.5),
    "ising-gz-0": daoe.models.ising(gz=0),
}


def check_run(estimate):
    """Twice the χ and twice the time of the estimate's widest run."""
    shared = {name: estimate.settings[name] for name in ("period", "step", "truncation_weight")}
    size = {
        "chi": 2 * int(estimate.series_chi[-1]),
        "t_max": 2 * len(estimate.series_interval) * shared["period"],
    }
    return {"model": estimate.model, "sites": "inf", "taper": True} | shared | size


def distance(estimate, check):
    """In units of the error. The check is taken at its final time, so that it shares no rule for the tail."""
    return abs(late_time(check.diffusion.values).last - estimate.D) / estimate.error


def test_the_interval_covers_a_larger_run(lab, claim):
    """D ± error covers a run at twice the χ and twice the time, and is not much wider than it must be."""
    models = MODELS if lab.full else {"ising-a": MODELS["ising-a"]}
    options = lab.size({"tolerance": "50%", "t_max": 12}, {"tolerance": "2%"})
    estimates = [lab.diffusion(model, **options) for model in models.values()]
    distances = np.array(list(map(distance, estimates, lab.runs(*map(check_run, estimates)))))
    claim.below("models that are not covered", np.sum(distances > 1), lab.size(1, 2), "at most one of twelve")
    if lab.full:
        claim.above("median distance, in errors", np.median(distances), 1 / 6, "or the bars would be padded")
        converged = sum(estimate.verdict == "converged" for estimate in estimates)
        claim.above("models that reach 2% in ten minutes", converged, 8, "three quarters of them")
    axes = claim.axes("distance / error", "")
    axes.barh(list(models), distances)


@pytest.mark.parametrize("name", BALLISTIC)
def test_ballistic_models_are_never_converged(lab, claim, name):
    """A ballistic model is called integrable, and not diffusive."""
    estimate = lab.diffusion(
        BALLISTIC[name], **lab.size({"t_max": 16 * (1 if "ising" in name else 4), "ell_star": 3}, {})
    )
    origin = "integrable, with a current that overlaps a conserved charge"
    claim.equal(
        f"the verdict ({estimate.verdict}) is not-diffusive",
        estimate.verdict == "not-diffusive",
        1,
        0,
        origin,
    )
    claim.equal(
        "a warning says integrable", any("integrable" in text for text in estimate.warnings), 1, 0, origin
    )
    claim.figure = daoe.plot(estimate)
