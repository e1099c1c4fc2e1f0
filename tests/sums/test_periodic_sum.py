"""Sums of local terms with a cell of any length, against the coefficients of their strings."""

import numpy as np
import pytest

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.linalg.work import Work
from daoe.sums import contraction
from daoe.sums.periodic_sum import PeriodicSum


@pytest.fixture(scope="module")
def engine():
    """It has the Pauli basis, with no symmetry and no weight."""
    return evolve.start(
        daoe.models.ising(),
        Settings.from_options({"sites": "inf", "variational": False, "chi": 64, "t_max": 1}),
    )


def random_sum(basis, cell, seed):
    """Also returns the coefficient of each string, by its first site and its letters."""
    letters = np.array([each for each in np.ndindex(4, 4, 4) if each[0]])
    amplitudes = np.random.default_rng(seed).normal(size=(cell, len(letters)))
    return PeriodicSum.of_strings(basis, letters, amplitudes), amplitudes


@pytest.mark.parametrize("cell", [1, 2, 3, 5])
def test_adding_scaling_and_compressing_keep_every_overlap(engine, cell):
    (first, ones), (second, others) = (random_sum(engine.basis, cell, seed) for seed in (1, 2))
    total = first + second * -0.5 + first
    rules = [engine.rule(j, 1.0, 1e-7, 1) for j in range(cell)]
    compressed, cut = total.compressed(engine.canonical_form, rules, Work())

    expected = np.sum(others * (2 * ones - 0.5 * others))
    for each in (total, compressed):
        assert contraction.overlap(second, each, engine.stored.metric, Work()) == pytest.approx(
            expected, 1e-4
        )
    assert cut < 1e-8
    assert len(compressed.bonds[0][0]) < len(total.bonds[0][0])
