import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daoe.tensors import blocks
from daoe.tensors.basis import site_basis


@pytest.mark.parametrize("charged", [False, True])
@pytest.mark.parametrize(("states", "spins"), [(2, 1), (3, 1), (2, 2), (4, 1), (2, 3)])
def test_the_basis_is_orthonormal_and_pairs_its_charges(states, spins, charged):
    basis = site_basis(states, spins, charged)
    size = states**spins
    flat = basis.elements.reshape(size**2, -1)
    np.testing.assert_allclose(flat.conj() @ flat.T / size, np.eye(size**2), atol=1e-14)
    np.testing.assert_array_equal(basis.elements[0], np.eye(size))
    assert np.count_nonzero(basis.lengths == 1) == spins * (states**2 - 1)
    sz = -np.indices((states,) * spins).sum(axis=0).ravel()
    for charge, sigma in basis.sectors.items():
        elements = basis.elements[sigma]
        np.testing.assert_allclose(elements.conj().transpose(0, 2, 1), basis.elements[basis.sectors[-charge]])
        if charged:
            np.testing.assert_allclose(np.subtract.outer(sz, sz) * elements, charge * elements)


@given(st.lists(st.integers(0, 4), min_size=4, max_size=4))
def test_folding_inverts_unfolding(sizes):
    rows, row_pairs, columns, column_pairs = sizes
    real = np.random.default_rng(0).normal(size=(rows + 2 * row_pairs, columns + 2 * column_pairs))
    half = blocks.unfold(real, columns)
    np.testing.assert_allclose(blocks.fold(half, columns), real)
    both = blocks.unfold(half.real.T, rows).T + 1j * blocks.unfold(half.imag.T, rows).T
    np.testing.assert_allclose(np.linalg.norm(both), np.linalg.norm(real))
    np.testing.assert_allclose(blocks.fold_matrix(both, rows, columns), real, atol=1e-14)
