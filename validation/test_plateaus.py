"""Uneven bonds give D(t) plateaus of any length. Dephased free chains have them, and an exact D."""

import numpy as np
import pytest

from validation.calibration import families

ADVICE = "compare the time of the runs with `slow_modes.find(model).relaxation_time`"


@pytest.mark.full_tier
def test_uneven_bonds_over_three_decades(lab, claim):
    """Whatever its verdict, each estimate covers the D of the one-body matrices."""
    random, verdicts = np.random.default_rng(39), []
    for k in range(24):
        sites, decades = 2 + k % 3, 1 + 2 * (k % 2)
        bonds = np.r_[1, 10 ** random.uniform(-decades, 0, sites - 1)]
        case = families.dephased_free(bonds, random.uniform(-1, 1, sites), random.uniform(0.2, 1))
        found = lab.diffusion(case.model, tolerance="10%", time_limit=30)
        verdicts.append(found.verdict)
        claim.equal(
            f"D of chain {k}, {found.verdict}", found.D, case.exact, found.error, "exact; its own error"
        )
    claim.above("answers that are converged", verdicts.count("converged"), 0, "so that it can fail")


@pytest.mark.full_tier
def test_a_slow_fall_behind_an_oscillation(lab, claim):
    """For a while the two cancel, and D(t) is flat 1.2% above its limit."""
    case = families.dephased_free([1] * 4, [0.54, -0.92, -1.84, 1.66], 0.05)
    found = lab.diffusion(case.model, tolerance="10%")
    claim.equal("D", found.D, case.exact, found.error, "exact; its own error")
    claim.equal("the verdict is converged", found.verdict == "converged", 1, 0, "the tolerance is wide")
