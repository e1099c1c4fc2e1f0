"""Signs, against the fermion bases of QuSpin."""

import numpy as np
import pytest

import daoe
from daoe.jobs.reference import exact_chain
from daoe.models import Model, Term, chain, hubbard

NAMES = {"c": "-", "d": "+", "n": "n"}
TERMS = [
    Term("Cd[0,0] C[1,1] + h.c.", 0.3 + 0.5j),
    Term("C[0,1] C[1,1] + Cd[1,0] N[0,1] C[0,0] + Cd[0,0] Cd[1,1] C[1,0] C[0,1] + h.c."),
]


def by_quspin(products, modes):
    from quspin.basis import spinless_fermion_basis_1d

    basis, matrix = spinless_fermion_basis_1d(modes), np.zeros((2**modes,) * 2, complex)
    for coefficient, factors in products:
        letters, places = "".join(NAMES[name] for name, _ in factors), [index % modes for _, index in factors]
        entries, rows, columns = basis.Op(letters, places, coefficient, complex)
        np.add.at(matrix, (rows, columns), entries)
    # QuSpin creates the modes of a basis state in the opposite order.
    number = np.bitwise_count(basis.states).astype(int)
    signs = (-1) ** (number * (number - 1) // 2)
    return matrix * np.outer(signs, signs)


def traceless(matrix):
    return matrix - np.eye(len(matrix)) * matrix.trace() / len(matrix)


def test_both_codes_have_the_signs_of_quspin():
    model = Model(legs=2, terms=TERMS, density="energy")
    right, reference = by_quspin(chain.place(model, model.terms, 2), 4), exact_chain(model, 2)
    np.testing.assert_allclose(reference.matrix(reference.hamiltonian, range(4)).toarray(), right, atol=1e-14)
    np.testing.assert_allclose(
        chain.local_sum(model, model.terms, 2).window(0, 2), traceless(right), atol=1e-14
    )


@pytest.mark.parametrize("sites", [4, 5])
def test_a_ring_of_fermions_is_periodic(sites):
    model = Model(terms=[Term("Cd[0] C[1] + h.c.", -1), Term("N[0] N[1]", 1.3)], density="charge")
    hamiltonian = by_quspin(chain.place(model, model.terms, sites + 1), sites)
    current = by_quspin(
        [
            (1j * sign, (("d", j + (sign > 0)), ("c", j + (sign < 0))))
            for j in range(sites)
            for sign in (1, -1)
        ],
        sites,
    )
    energies, states = np.linalg.eigh(hamiltonian)
    weights = np.abs(states.conj().T @ current @ states) ** 2 / (2**sites * sites / 4)
    right = [np.sum(weights * np.cos(np.subtract.outer(energies, energies) * time)) for time in range(4)]
    np.testing.assert_allclose(
        daoe.exact(model, sites=sites, t_max=3, ring=True).current_correlation, right, atol=1e-12
    )


def test_the_default_dissipator_follows_the_model_and_the_filling():
    half, quarter = (
        daoe.run(hubbard(), sites=2, t_max=1, filling=filling, checkpoint=str(filling))
        for filling in (0.5, 0.25)
    )
    assert [result.settings["dissipator"] for result in (half, quarter)] == ["majorana", "spin"]
    assert "Majorana dissipator" in repr(half) and "at filling 0.25" in repr(quarter)
    assert "get the spin dissipator" in quarter.warnings[0]
    with pytest.raises(daoe.InputError, match=r"filling = 0\.25, not 0\.3"):
        daoe.run(hubbard(), sites=2, t_max=1, filling=0.3, checkpoint="0.25")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Term("N[0] + Cd[0] N[1] + h.c."), r"'\+ Cd\[0\] N\[1\]' has an odd number"),
        (lambda: Model(terms=[Term("N[0] N[1]")], spin=1, density="charge"), "two states"),
        (lambda: Model(terms=[Term("Cd[0] C[1] + h.c.")], density="spin"), "two legs"),
        (lambda: Model(terms=[Term("C[0] C[1] + h.c.")], density="charge"), "not conserved"),
        (lambda: daoe.run("ising", sites=3, t_max=1, filling=0.3), "conserve Sz"),
        (lambda: daoe.run("xxz", sites=3, t_max=1, filling=1), "filling"),
        (lambda: daoe.diffusion("hubbard", filling=0.3, dissipator="majorana"), "half filling only"),
        (lambda: daoe.exact(daoe.models.floquet(1), sites=3, t_max=1, dissipator="majorana"), "spins 1/2"),
    ],
    ids=range(8),
)
def test_refusals(build, message):
    with pytest.raises(daoe.InputError, match=message):
        build()
