"""Fermions beside spins, against the product of QuSpin's fermion and spin bases."""

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term

KONDO = Model(
    legs=3,
    terms=[
        Term("Cd[0,0] C[1,0] + Cd[0,1] C[1,1] + h.c.", -1),
        Term("Cd[0,0] C[0,1] S-[0,2] + h.c."),
        Term("N[0,0] Sz[0,2] - N[0,1] Sz[0,2]"),
    ],
    density="charge",
)


def mixed(fermions):
    """A spin that the fermion flips as it hops, on the other leg."""
    f, s = fermions, 1 - fermions
    hops = f"Cd[0,{f}] C[1,{f}] + 0.7 Cd[0,{f}] C[1,{f}] S+[1,{s}] + h.c."
    return Model(
        legs=2, terms=[Term(hops), Term(f"S+[0,{s}] S-[1,{s}] + 0.4 S+[0,{s}] + h.c.")], density="charge"
    )


def by_quspin(sites, ring):
    """The Hamiltonian of ``mixed``, its hops to the left, and each site's density less its mean."""
    from quspin.basis import spin_basis_1d, spinless_fermion_basis_1d, tensor_basis
    from quspin.operators import hamiltonian

    basis = tensor_basis(spinless_fermion_basis_1d(sites), spin_basis_1d(sites, pauli=False))

    def matrix(*static):
        checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
        return hamiltonian(list(static), [], basis=basis, **checks).toarray()

    bonds = [(j, (j + 1) % sites) for j in range(sites - 1 + ring)]
    hops = matrix(["+-|", [[1, j, k] for j, k in bonds]], ["+-|+", [[0.7, j, k, k] for j, k in bonds]])
    half = hops + matrix(["|+-", [[1, j, k] for j, k in bonds]], ["|+", [[0.4, j] for j, _ in bonds]])
    return half + half.conj().T, hops, [matrix(["z|", [[1, j]]]) for j in range(sites)]


def correlation(hamiltonian, one, other, times):
    energies, states = np.linalg.eigh(hamiltonian)
    weights = (states.conj().T @ one @ states) * (states.conj().T @ other @ states).T
    return [
        4 * np.mean(weights * np.exp(1j * np.subtract.outer(energies, energies) * t)).real * len(one)
        for t in times
    ]


@pytest.mark.parametrize("fermions", [0, 1])
def test_an_open_chain(fermions):
    hamiltonian, _, densities = by_quspin(3, ring=False)
    right = np.transpose([correlation(hamiltonian, densities[1], q, range(3)) for q in densities])
    np.testing.assert_allclose(daoe.exact(mixed(fermions), sites=3, t_max=2).correlation, right, atol=1e-12)
    np.testing.assert_allclose(daoe.run(mixed(fermions), sites=3, t_max=2).correlation, right, atol=1e-3)


@pytest.mark.parametrize("fermions", [0, 1])
def test_a_ring_and_the_infinite_chain(fermions):
    hamiltonian, hops, _ = by_quspin(4, ring=True)
    current = 1j * (hops - hops.conj().T) / 2
    ring = daoe.exact(mixed(fermions), sites=4, t_max=2, sample_every=0.25, ring=True)
    right = correlation(hamiltonian, current, current, ring.time.values)
    np.testing.assert_allclose(ring.current_correlation, right, atol=1e-12)
    infinite = daoe.run(mixed(fermions), sites="inf", t_max=0.5, sample_every=0.25, chi=32)
    np.testing.assert_allclose(infinite.msd, ring.msd[:3], rtol=2e-3, atol=1e-12)


def test_the_kondo_chain():
    """The values are from full matrices of fermions and spins."""
    np.testing.assert_allclose(
        daoe.exact(KONDO, sites=3, t_max=3).msd[1:], [0.8767, 0.4103, 0.8284], atol=6e-5
    )


def test_no_string_runs_through_a_leg_of_spins():
    free = Model(
        legs=2,
        terms=[Term("Cd[0,0] C[1,0] + h.c.", -1), Term("Sx[0,1]", 2, pattern=[1, 0.5])],
        density="charge",
    )
    np.testing.assert_allclose(daoe.run(free, sites="inf", t_max=3).msd, [0, 2, 8, 18], rtol=1e-3, atol=1e-12)


def test_n_alone_makes_nothing_fermionic():
    with_n, with_sz = (
        Model(terms=[Term("X[0]", 0.7), Term(pair, 2), Term(single, -1.1)], density="energy")
        for pair, single in (("N[0] N[1]", "N[0]"), ("Sz[0] Sz[1] + 0.5 Sz[0] + 0.5 Sz[1]", "Sz[0]"))
    )
    assert float(daoe.exact(with_n, sites=8, ring=True, t_max=4).diffusion[-1]) == pytest.approx(
        0.44093, abs=1e-5
    )
    one, other = (
        daoe.run(model, sites="inf", ell_star=3, gamma=0.2, t_max=2, chi=32) for model in (with_n, with_sz)
    )
    np.testing.assert_allclose(one.diffusion, other.diffusion, rtol=1e-5)


def test_majorana_operators_are_not_counted_at_odd_parity():
    with pytest.raises(daoe.InputError, match="even parity"):
        daoe.run("ising", sites=5, t_max=1, dissipator="majorana")
