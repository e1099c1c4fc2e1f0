import numpy as np
import pytest
import scipy.sparse.linalg

import daoe
from daoe._exact import one_body
from daoe.models import Model, Term


def test_a_uniform_chain_has_the_closed_form():
    """The current decays at the rate κ, so D = Σ 2 r² |h_r|² / κ."""
    found = one_body.diffusion_constant([[0.5], [0.25j]], [0.3], [0.4])
    assert found == pytest.approx((2 * 0.25 + 8 * 0.0625) / 0.4)


def test_slow_hops_are_resistors_in_series():
    """By the golden rule, a bond has the rate 2h²κ / (κ² + δ²), where δ is the step of the field."""
    hoppings, fields = np.array([1e-3, 2e-3, 4e-4]), np.array([0.5, -1, 0.2])
    rates = 2 * hoppings**2 / (1 + (fields - np.roll(fields, -1)) ** 2)
    found = one_body.diffusion_constant([hoppings], fields, [1] * 3)
    assert found == pytest.approx(1 / np.mean(1 / rates), rel=1e-4)


def test_the_current_decays_as_on_a_ring_of_spins():
    terms = Term("S+[0] S-[1] + h.c.", pattern=(0.5, 0.2)), Term("Sz[0]", pattern=(0.7, -0.1))
    model = Model(terms=terms, dephasing=[Term("Sz[0]", pattern=(0.3, 0.9))], density="spin")
    ring = daoe.exact(model, sites=6, ring=True, t_max=1, sample_every=0.25)
    matrix, current = one_body.generator([[0.5, 0.2]], [0.7, -0.1], [0.3, 0.9], 12)
    evolved = scipy.sparse.linalg.expm_multiply(matrix, current, 0, 1, 5)
    np.testing.assert_allclose(ring.current_correlation, (evolved @ current.conj()).real / 2, atol=1e-4)


def test_a_circuit_with_full_dephasing_is_resistors_in_series():
    """A gate then swaps with the probability sin²(θ/2), and has the resistance 1/tan²(θ/2)."""
    angles, noise = np.array([0.9, 0.02, 1.4, 0.5]), [80] * 4
    found = one_body.diffusion_constant_of_a_circuit(
        [(angles * [1, 0, 1, 0], noise), (angles * [0, 1, 0, 1], noise)]
    )
    assert found == pytest.approx(1 / np.mean(np.tan(angles / 2) ** -2), rel=1e-9)


def test_short_steps_of_a_circuit_are_a_hamiltonian():
    """The dephased XX chain has D = 1/2κ."""
    step = 0.01
    found = one_body.diffusion_constant_of_a_circuit([([step, 0], [0, 0]), ([0, step], [2 * step] * 2)])
    assert found / step == pytest.approx(1 / 4, rel=1e-3)
