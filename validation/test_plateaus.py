"""Uneven bonds give D(t) plateaus of any length. Dephased free chains have them, and an exact D."""

import numpy as np
import pytest

from daoe._exact import one_body
from daoe.models import Layer, Model, Term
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


def _noisy_circuit(legs):
    """A brick wall with its exact D. Each leg has an angle for each bond of the cell, and a rate of noise."""
    cell, layers = len(legs[0][0]), []
    for bond in (*range(0, cell, 2), *range(1, cell, 2)):
        hops = [
            Term(f"S+[0,{leg}] S-[1,{leg}] + h.c.", angles[bond] / 2) for leg, (angles, _) in enumerate(legs)
        ]
        layers.append(Layer(gate=hops, start=bond, every=cell))
    layers.append(Layer(dephasing=[Term(f"Sz[0,{leg}]", rate) for leg, (_, rate) in enumerate(legs)]))
    is_even = np.arange(cell) % 2 == 0
    exact = [
        one_body.diffusion_constant_of_a_circuit(
            [(angles * is_even, [0] * cell), (angles * ~is_even, [rate] * cell)]
        )
        for angles, rate in legs
    ]
    return Model(layers=layers, legs=len(legs), density="spin"), np.mean(exact)


@pytest.mark.full_tier
def test_circuits_with_slow_links_and_slow_legs(lab, claim):
    """Whatever its verdict, each estimate covers the D of the one-body matrices."""
    random, verdicts = np.random.default_rng(51), []
    for k in range(16):
        if k % 2:  # beside an ordinary leg, a slow one that adds about as much to D
            weak = 10 ** random.uniform(-2.5, -0.5)
            legs = [(random.uniform(0.5, 1.5, 2), 2), (np.full(2, weak), weak**2 * random.uniform(1, 4))]
        else:
            angles = random.uniform(0.3, 1.5, 4 + k % 4)
            angles[:2] *= 10 ** random.uniform(-3, 0, 2)
            legs = [(random.permutation(angles), random.uniform(0.3, 3))]
        model, exact = _noisy_circuit(legs)
        found = lab.diffusion(model, tolerance="10%", time_limit=20)
        verdicts.append(found.verdict)
        claim.equal(f"D of circuit {k}, {found.verdict}", found.D, exact, found.error, "exact; its own error")
    claim.above("answers that are converged", verdicts.count("converged"), 0, "so that it can fail")
