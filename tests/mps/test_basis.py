import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daoe.evolve import symmetries
from daoe.linalg.charges import Charges
from validation.support.symmetric import MODELS


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [0, 1, None])
def test_the_basis_is_orthonormal_and_its_charges_add_up(name, count):
    model, names = MODELS[name]
    basis, size = symmetries.basis(model, names[:count]), model.site_dimension
    flat, group = basis.elements.reshape(size**2, -1), basis.group
    np.testing.assert_allclose(flat.conj() @ flat.T / size, np.eye(size**2), atol=1e-14)
    np.testing.assert_allclose(basis.elements[0], np.eye(size), atol=1e-14)
    assert np.count_nonzero(basis.lengths == 1) == model.spins_per_site * (model.spin_states**2 - 1)
    products = np.einsum("rac,sab,tbc->str", basis.elements.conj(), basis.elements, basis.elements)
    charges = basis.charges.tolist()
    assert all(
        group.add(charges[s], charges[t]) == charges[r] for s, t, r in np.argwhere(abs(products) > 1e-12)
    )
    for charge, sigma in basis.sectors.items() if not group.real else ():
        adjoints = basis.elements[sigma].conj().transpose(0, 2, 1)
        np.testing.assert_allclose(adjoints, basis.elements[basis.sectors[group.partner(charge)]], atol=1e-14)


@given(st.lists(st.integers(-50, 50), min_size=8, max_size=8))
def test_packed_charges_add_like_their_parts(numbers):
    group, (p, q) = Charges(2, real=False), np.reshape(numbers, (2, 4))

    def packed(parts):
        return group.pack(parts[:2], [bool(bit % 2) for bit in parts[2:]])

    assert (group.add(packed(p), packed(q)), group.add(packed(p), group.negative(packed(q)))) == (
        packed(p + q),
        packed(p - q),
    )
    assert group.partner(packed(p)) == packed(-p)
