"""Hamiltonians in the forms in which users have them: Pauli strings, matrices, and QuSpin's lists."""

import numpy as np
import pytest
import scipy.linalg

import daoe
from daoe.jobs.reference import exact_chain
from daoe.models import Layer, Model, Term, chain, from_quspin

L = 6


def matrix_of(model, sites):
    """The Hamiltonian as the exact reference builds it, and as the engine's strings do, less its trace."""
    laid_out = exact_chain(model, sites)
    whole = laid_out.matrix(laid_out.hamiltonian, range(laid_out.spins)).toarray()
    whole -= np.eye(len(whole)) * whole.trace() / len(whole)
    np.testing.assert_allclose(chain.local_sum(model, model.terms, sites).window(0, sites), whole, atol=1e-10)
    return whole


def of_quspin(static, basis):
    from quspin.operators import hamiltonian

    checks = dict.fromkeys(("check_herm", "check_symm", "check_pcon"), False)
    whole = hamiltonian(static, [], basis=basis, **checks).toarray()
    return whole - np.eye(len(whole)) * whole.trace() / len(whole)


def bonds(coupling, sites=L, reach=1, is_ring=False):
    return [[coupling(i), i, (i + reach) % sites] for i in range(sites - reach * (not is_ring))]


def spin_list(sites, letters="xy"):
    hopping = bonds(lambda i: 0.5j + i % 2, sites)
    return [
        ["+-", hopping],
        ["+-", [[np.conj(coupling), j, i] for coupling, i, j in hopping]],
        ["zIz", [[0.3, i, i + 1, i + 2] for i in range(sites - 2)]],
        *([letter, [[0.7, i] for i in range(sites)]] for letter in letters),
    ]


@pytest.mark.parametrize("pauli", [True, False, -1])
def test_spins_equal_quspins_matrix(pauli):
    from quspin.basis import spin_basis_1d

    model = from_quspin(spin_list(L), L, pauli=pauli)
    np.testing.assert_allclose(
        matrix_of(model, L), of_quspin(spin_list(L), spin_basis_1d(L, pauli=pauli)), atol=1e-12
    )
    assert {len(term.pattern or [1]) for term in model.terms} == {1, 2}


def test_larger_spins_and_bosons_equal_quspins_matrix():
    from quspin.basis import boson_basis_1d, spin_basis_1d

    static = spin_list(4, "z")
    np.testing.assert_allclose(
        matrix_of(from_quspin(static, 4, spin="1"), 4), of_quspin(static, spin_basis_1d(4, S="1")), atol=1e-12
    )
    static = [*spin_list(3, "nz")[:2], ["nn", [[0.4, i, i] for i in range(3)]], ["z", [[1, 0]]]]
    np.testing.assert_allclose(
        matrix_of(from_quspin(static, 3, bosons=3), 3),
        of_quspin(static, boson_basis_1d(3, sps=4)),
        atol=1e-10,
    )


def test_fermions_have_quspins_spectrum():
    """The two order the modes differently, which changes signs in the matrix."""
    from quspin.basis import spinful_fermion_basis_1d

    hops = [*bonds(lambda i: 1 + i, 3), *([coupling, j, i] for coupling, i, j in bonds(lambda i: 1 + i, 3))]
    static = [
        ["+-|", hops],
        ["|-+", hops],
        ["n|z", [[2, i, i] for i in range(3)]],
        ["++|--", [[1, 0, 1, 1, 0]]],
    ]
    static.append(["--|++", [[1, 1, 0, 0, 1]]])
    ours, theirs = (
        matrix_of(from_quspin(static, 3, fermions=True), 3),
        of_quspin(static, spinful_fermion_basis_1d(3)),
    )
    np.testing.assert_allclose(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs), atol=1e-10)


@pytest.mark.parametrize("is_ring", [False, True])
def test_an_imported_chain_has_the_infinite_chain_of_the_built_in_one(is_ring):
    static = [["zz", bonds(lambda i: 1, is_ring=is_ring)], ["x", [[1.4, i] for i in range(L)]]]
    model = from_quspin([*static, ["z", [[0.9045, i] for i in range(L)]]], L)
    found, expected = (daoe.run(each, sites="inf", chi=16, t_max=2).msd for each in (model, "ising"))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_an_impurity_fixes_the_length():
    model = from_quspin([["xx", bonds(lambda i: 1)], ["z", [[1, 2]]]], L)
    with pytest.raises(daoe.InputError, match=f"sites = {L}"):
        daoe.diffusion(model)


@pytest.mark.parametrize(
    ("static", "message"),
    [
        ([["zn", [[1, 0, 1]]]], "unknown letter 'n'"),
        ([["zz", [[1, 0, 6]]]], "each from 0 to 5"),
        ([["zz", [[1, 0]]]], "give 2"),
        ([["zz", [1, 0, 1]]], "cannot read"),
        ([["I", [[1, 0]]]], "but the identity"),
        ([["+-", [[1, 0, 1]]]], "not Hermitian"),
    ],
)
def test_a_bad_list(static, message):
    with pytest.raises(daoe.InputError, match=message):
        from_quspin(static, L)


def test_pauli_strings():
    short, long = "0.5 Z0 I1 X2-Y0 + 2 I0", "0.5 Z[0] X[2] - Y[0]"
    np.testing.assert_allclose(
        *(matrix_of(Model(terms=[Term(text)], density="energy"), 4) for text in (short, long)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("site", "states", "sites"), [({}, 2, 3), ({"spin": 1}, 3, 2), ({"legs": 2}, 4, 2), ({"bosons": 3}, 4, 1)]
)
def test_a_matrix_is_the_term(site, states, sites):
    matrix = np.random.default_rng(0).normal(size=(states**sites,) * 2 + (2,)) @ [1, 1j]
    matrix += matrix.conj().T - np.eye(len(matrix)) * 2 * matrix.trace().real / len(matrix)
    model = Model(terms=[Term(matrix=matrix, coupling=2)], density="energy", **site)
    one = np.eye(states)
    np.testing.assert_allclose(
        matrix_of(model, sites + 1), 2 * (np.kron(matrix, one) + np.kron(one, matrix)), atol=1e-9
    )
    assert Model(**model.model_dump()) == model


def test_matrices_in_a_layer():
    generator, jump = np.kron([[0, 1], [1, 0]], np.eye(2)), [[1, 0], [0.5, 0]]
    model = Model(layers=[Layer(gate=[Term(matrix=generator)]), Layer(jumps=[Term(matrix=jump)])])
    np.testing.assert_allclose(
        chain.gate(model, model.layers[0]), scipy.linalg.expm(-1j * generator), atol=1e-12
    )
    np.testing.assert_allclose(np.abs(chain.jumps(model, 3)[0].matrix), jump, atol=1e-12)


@pytest.mark.parametrize("matrix", [np.eye(3), np.ones((2, 4))])
def test_a_matrix_of_the_wrong_size_is_named(matrix):
    with pytest.raises(daoe.InputError, match=f"matrix has {len(matrix)} rows.*size 2, 4 or 8"):
        Model(terms=[Term(matrix=matrix)], density="energy")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "bosons = 2"),
        ({"bosons": 2, "spin": 2}, "leave spin out"),
        ({"bosons": 3, "group": 2}, "dimension 16"),
    ],
)
def test_bad_bosons(fields, message):
    with pytest.raises(daoe.InputError, match=message):
        Model(terms=[Term("Bd0 B1 + h.c.")], density="charge", **fields)
