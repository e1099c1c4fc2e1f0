"""Quenches, jumps and bosons equal independent values, and a steady current obeys Fick's law."""

import numpy as np
import pytest

from daoe.models import Model, Term
from validation import reference

ADVICE = "compare `daoe run` and `daoe exact` with the same --state on a few sites, first without the jumps"
HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
#: The spin current from site 0 to site 1.
CURRENT = "Sx[0] Sy[1] - Sy[0] Sx[1]"


@pytest.mark.parametrize("name", reference.QUENCHES_AND_BOSONS)
def test_a_quench_equals_independent_values(lab, claim, name):
    """The engine and the exact reference both give the values of another program's full matrices."""
    case = reference.QUENCHES_AND_BOSONS[name]
    key, run = (
        "msd" if "msd" in case else "expectation",
        {"model": reference.model_of(case)} | case["options"],
    )
    exact, found = lab.runs(run | {"method": "dense"}, run | {"chi": 128})
    claim.equal("full matrices", exact[key], case[key], 1e-9, "stored values, good to 1e-10")
    claim.equal(
        "the engine", found[key], case[key], 1e-3 * np.abs(case[key]).max(), "the same; 0.1% for the step"
    )


def test_bosons_at_a_filling_and_in_blocks(lab, claim):
    """Bosons away from half filling spread as full matrices say, and their infinite chain starts like a
    ring."""
    run = {
        "model": reference.model_of(reference.QUENCHES_AND_BOSONS["bosons"]),
        "filling": 0.3,
        "period": 0.25,
    }
    finite, early = run | {"sites": 4, "t_max": 1, "ell_star": 2, "gamma": 0.2}, run | {"t_max": 0.5}
    exact, found, ring, infinite = lab.runs(
        finite | {"method": "dense"},
        finite | {"chi": 81, "blocks": True},
        early | {"method": "dense", "ring": True, "sites": 6},
        early | {"sites": "inf", "chi": 96, "blocks": True},
    )
    claim.equal(
        "MSD of 4 sites", found.msd, exact.msd, 1e-3 * exact.msd + 1e-9, "full matrices; 0.1% for the step"
    )
    origin = "a ring of 6, which nothing has gone round yet; 0.2% for its size and the step"
    claim.equal("MSD of the infinite chain", infinite.msd, ring.msd, 2e-3 * ring.msd + 1e-9, origin)
    claim.equal("it used the number of bosons", infinite.symmetries == ["Sz"], 1, 0, "blocks were asked for")


def _dephased(delta, rate, **fields):
    return Model(terms=[Term(HOP), Term("Sz[0] Sz[1]", delta)], dephasing=[Term("Sz[0]", rate)], **fields)


def _by_ficks_law(lab, delta, rate, sites, t_max, chi, bias=0.2):
    """D = −current / gradient in the middle of a chain between two baths, and how much that is still
    moving."""
    ends = np.eye(sites)[[0, -1]]
    jumps = [
        Term(jump, by_site=(1 + sign * bias * np.array([1, -1])) @ ends)
        for jump, sign in (("S+[0]", 1), ("S-[0]", -1))
    ]
    run = {
        "model": _dephased(delta, rate, jumps=jumps),
        "sites": sites,
        "t_max": t_max,
        "period": 2,
        "chi": chi,
    }
    run |= {"state": "+x", "at": sites // 2 - 1}
    current, fall = lab.runs(run | {"operator": CURRENT}, run | {"operator": "Sz[0] - Sz[1]"})
    ratio = (current.expectation / fall.expectation).values[1:]
    return ratio[-1], abs(ratio[-1] / ratio[len(ratio) * 3 // 4] - 1)


def test_ficks_law_gives_the_exact_d_of_the_dephased_xx_chain(lab, claim):
    """The steady current between two baths, over its gradient, is D = 1/2κ (arXiv:1005.1271)."""
    value, drift = _by_ficks_law(lab, 0, 0.8, lab.size(6, 12), lab.size(40, 160), 24)
    claim.equal("D", value, 1 / (2 * 0.8), 0.002 * value, "the closed form; 0.2% for the step and the time")
    claim.below("its drift in the last quarter", drift, 0.001, "so that the state is steady")


@pytest.mark.full_tier
def test_ficks_law_gives_the_d_of_the_infinite_chain(lab, claim):
    """For a dephased XXZ chain, a steady current gives the D of `daoe diffusion`, without any infinite
    chain."""
    value, drift = _by_ficks_law(lab, 1.2, 0.8, 12, 160, 48)
    estimate = lab.diffusion(_dephased(1.2, 0.8, density="spin"), tolerance="0.3%")
    origin = "`daoe diffusion`; its error, and 1% for the ends, the bias and χ"
    claim.equal("D", value, estimate.D, estimate.error + 0.01 * estimate.D, origin)
    claim.below("its drift in the last quarter", drift, 0.002, "so that the state is steady")
    claim.above(
        "its distance from the XX chain's", abs(value * 2 * 0.8 - 1), 0.2, "so that the interaction matters"
    )
