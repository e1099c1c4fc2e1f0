"""A right curve never fails, and the slips of a circuit's script are named."""

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term, xxz

TILTED = Model(terms=[Term("Z[0] Z[1]"), Term("X[0]", 1.05), Term("Z[0]", 0.5)], density="energy")
BRICK = Model(gate=[Term("X[0] X[1] + Y[0] Y[1]", 0.2), Term("Z[0] Z[1]", 0.3)], density="spin")
TIME = np.linspace(0, 2, 9)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("where", [{}, {"ring": True, "sites": 6}], ids=["infinite", "ring"])
def test_a_closed_form_at_any_tolerance(tolerance, where):
    """The XX chain has D(t) = t/2, which is 0 at the start."""
    found = daoe.check({"t": TIME, "D": TIME / 2}, xxz(0), tolerance=tolerance, chi=12, **where)
    assert found.departs_at is None and (found.agrees or tolerance < 1e-3)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_full_matrices_at_any_tolerance(tolerance):
    exact = daoe.exact(TILTED, sites=5, t_max=2.1, sample_every=0.07)
    assert daoe.check(exact, TILTED, tolerance=tolerance, chi=36).departs_at is None


def test_a_circuit_is_compared_at_whole_periods():
    msd = daoe.exact(BRICK, sites=5, t_max=2).msd.values
    curve = {"t": np.arange(5) / 2, "msd": np.insert(msd, [1, 2], [0.01, 0.4])}
    found = daoe.check(curve, BRICK, sites=5)
    assert found.agrees and "rows-left-out" in found.warning_codes


def test_the_slips_of_a_circuit():
    half = Model(**dict(BRICK, gate=[Term(term.operators, term.coupling / 2) for term in BRICK.gate]))
    for model, unit, words in ((half, 1, "exp(−ih/2)"), (BRICK, 2, "counted in layers")):
        exact = daoe.exact(model, sites=5, t_max=3)
        (hint,) = daoe.check({"t": unit * exact.time.values, "msd": exact.msd.values}, BRICK, sites=5).hints
        assert words in hint


def test_spin_operators_for_pauli_matrices_in_a_mean_of_d():
    slipped = Model(terms=[Term("Sz[0] Sz[1]"), Term("Sx[0]", 1.05), Term("Sz[0]", 0.5)], density="energy")
    exact = daoe.exact(slipped, sites=5, t_max=2, sample_every=0.25)
    (hint,) = daoe.check({"t": exact.interval.values, "D": exact.diffusion.values}, TILTED, sites=5).hints
    assert "spin operators" in hint


def test_a_result_brings_its_draw():
    def model(width):
        return Model(
            terms=[*xxz(1).terms, Term("Sz[0]", width, random="uniform")],
            parameters=xxz(1).parameters,
            density="spin",
        )

    exact = daoe.exact(model(2), sites=5, t_max=2, sample_every=0.5, seed=3)
    assert daoe.check(exact, model(2)).agrees and daoe.check(exact, model(3)).agrees is False


def test_a_row_that_is_not_finite_is_named():
    with pytest.raises(daoe.InputError, match="row 2 of its numbers has t = inf"):
        daoe.check({"t": [0, np.inf, 1, 2], "D": [0, 0.1, 0.5, 1]}, xxz(0))
