"""The error bar and the verdict of a diffusion estimate can be trusted."""

import numpy as np
import pytest

import daoe
from daoe.estimate.methods import variational
from daoe.jobs import single
from validation.calibration import drawn, families, protocol, recording

ADVICE = "read the estimate's budget, and compare the source that was too small with docs/estimator.md"

BALLISTIC = {
    "xx": daoe.models.xxz(delta=0),
    "xxz-0.5": daoe.models.xxz(delta=0.5),
    "ising-gz-0": daoe.models.ising(gz=0),
}


def test_the_recorded_answers_are_those_of_these_rules(lab, claim):
    """Replayed over its recorded runs, the estimator gives each answer again."""
    for name in lab.size(["ising", "fermions", "warm-ising", "free-02"], drawn.CASES):
        for tolerance, given in protocol.answers(name).items():
            if given.is_whole:
                again = protocol.Answer.of(protocol.replay(name, drawn.CASES[name], tolerance))
                origin = "the recording; its digits"
                claim.equal(f"{name} at {tolerance:.0%}", again[:2], given[:2], 0.01 * given.error, origin)


def test_the_recorded_runs_are_those_of_this_engine(claim):
    """The start of a recorded curve comes out again, so a replay says something about today's estimates."""
    case = drawn.CASES["fermions"]
    first = case.question(0.01).parts[0].first
    run = variational.run(first, 66, first.weights[0])
    recorded = recording.read("fermions")["runs"][recording.label(run)]["variables"]["diffusion"][:3]
    found = single.compute(case.model, run.model_copy(update={"t_max": 4 * run.period})).diffusion[:3]
    origin = "the recording; a tenth of the 1% that it was made for"
    claim.equal("D(t) in three periods", found, recorded, 0.001 * np.array(recorded), origin)


def test_the_bar_covers_a_small_rest_of_a_peak(lab, claim):
    """Where D is a twelfth of the peak of D(t), a long step errs by far more than its usual share of D."""
    case = families.dephased_free([0.87, 0.49, 0.17, 0.39], [0.15, 0.53, 0.7, -0.42], 0.13)
    estimate = lab.diffusion(case.model, tolerance="3%")
    claim.equal("D", estimate.D, case.exact, estimate.error, "one-body matrices; the estimate's own error")


@pytest.mark.full_tier
def test_the_ladder_does_not_stop_on_its_plateau_in_chi(lab, claim):
    """From χ = 99 to 222 its limits show no drift, and are all 2% to 5% too low."""
    estimate, known = lab.diffusion("xx-ladder", tolerance="3%"), daoe.problems("xx-ladder")
    claim.equal("D", estimate.D, known.D, 0.03 * known.D, "our estimate at a much larger χ; the tolerance")


@pytest.mark.full_tier("automaton", "hubbard-infinite-u")
@pytest.mark.parametrize("name", ["automaton", "hubbard-infinite-u", "gapped-xxz"])
def test_a_known_value_is_covered_or_the_verdict_warns(lab, claim, name):
    """Where D is known from outside, an estimate is never wrong and converged."""
    problem = daoe.problems(name)
    estimate = lab.diffusion(problem.model, tolerance="10%")
    claim.equal("D", estimate.D, problem.D, estimate.error, "the known value; the estimate's own error")
    claim.equal("the verdict is converged", estimate.verdict == "converged", 0, 0, "all three are integrable")
    claim.equal("it is called not diffusive", estimate.verdict == "not-diffusive", 0, 0, "each has a D")


@pytest.mark.full_tier
@pytest.mark.parametrize("name", BALLISTIC)
def test_ballistic_models_are_never_converged(lab, claim, name):
    """A ballistic model is called integrable, and not diffusive."""
    estimate = lab.diffusion(BALLISTIC[name], tolerance="10%")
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
