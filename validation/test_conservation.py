"""The density is conserved, as far as χ and ℓ* allow."""

import pytest

from daoe.validating.comparison import ROUNDING, Subject
from daoe.validating.conservation import Conservation

ADVICE = "look at sum_rule_error of `daoe run`, with --truncation svd and a smaller --step as checks"


@pytest.mark.full_tier("hubbard", "xx-ladder", "xxz-energy")
def test_the_sum_rule_error_falls_with_chi(lab, claim, model):
    """|1 − Σ C_j| falls as χ grows, and ends within the tier's cap."""
    subject, chis = Subject(model), lab.size((4, 16, 64), (16, 64, 256))
    outcome, runs = lab.judged(
        Conservation(subject, subject.at_most(lab.size(11, 31)), lab.size(4, 10), chis, most=claim.cap)
    )
    claim.take(outcome)
    axes = claim.axes("time $t$", r"$|1 - \sum_j C_j|$", yscale="log")
    for chi, result in runs.items():
        axes.plot(result.time[1:], result.sum_rule_error[1:] + 1e-16, ".-", label=rf"$\chi$ = {chi}")


def test_a_short_ell_star_breaks_energy_but_not_spin(lab, claim):
    """ℓ* = 1 damps the Ising energy, whose strings have length 2, and the result says so. It spares spin."""
    run = {"sites": 7, "gamma": 0.5, "t_max": 4, "chi": 64}
    broken, exact, spared, ladder = lab.runs(
        run | {"model": "ising", "ell_star": 1},
        {"model": "ising", "method": "dense", "sites": 7, "gamma": 0.5, "t_max": 4, "ell_star": 1},
        run | {"model": "ising", "ell_star": 2},
        run | {"model": "xx-ladder", "ell_star": 1, "sites": 3},
    )
    step_error = "nothing is truncated, and the default step may cost 0.1%"
    claim.equal(
        "Ising, ℓ* = 1", broken.sum_rule_error, exact.sum_rule_error, 1e-3, f"full matrices; {step_error}"
    )
    claim.above("Ising, ℓ* = 1, at the end", broken.sum_rule_error[-1], 0.1, "100 times the step's error")
    claim.below("Ising, ℓ* = 2", spared.sum_rule_error.max(), 1e-3, step_error)
    claim.below("ladder, ℓ* = 1", ladder.sum_rule_error.max(), ROUNDING, "every gate conserves spin")
    warned = ["density-damped" in r.warning_codes for r in (broken, spared, ladder)]
    claim.equal("warnings of these three runs", warned, [1, 0, 0], 0, "only the first damps its density")
    axes = claim.axes("time $t$", r"$\sum_j C_j$")
    for result, label in (
        (broken, r"Ising, $\ell_*$ = 1"),
        (spared, r"Ising, $\ell_*$ = 2"),
        (ladder, r"ladder, $\ell_*$ = 1"),
    ):
        axes.plot(result.time, result.correlation.sum("site"), ".-", label=label)
