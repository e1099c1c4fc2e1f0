"""Commutators of sums of local terms: the test of a conservation law, and the current."""

from collections.abc import Iterator

import numpy as np

from daoe.models.local_sum import LocalSum, Matrix


def commutator(hamiltonian: LocalSum, other: LocalSum, sites: range) -> Iterator[Matrix]:
    """i[H, other] as one three-site matrix for each of the sites j, made of the strings that start on j.

    Strings that start on different sites are orthogonal, so the commutator vanishes only if every entry does.
    """
    size = len(hamiltonian.onsite[0])
    one = np.eye(size)
    bonds = len(hamiltonian.bonds)
    later = np.zeros((size**2, size**2), dtype=complex)
    for j in range(max(sites.start - 2, 0), sites.stop):  # a string is handed on by two sites at most
        piece = np.kron(later, one)
        if j < bonds:
            h, q = hamiltonian.folded(j), other.folded(j)
            piece += np.kron(1j * (h @ q - q @ h), one)
        if j + 1 < bonds:
            product = _overlapping(h, other.folded(j + 1)) - _overlapping(q, hamiltonian.folded(j + 1))
            piece += 1j * (product - product.conj().T)
        # What is the identity on site j starts further to the right.
        later = np.einsum("aiaj->ij", piece.reshape(size, size**2, size, size**2)) / size
        if j in sites:
            yield piece - np.kron(one, later)


def _overlapping(first: Matrix, second: Matrix) -> Matrix:
    """The product of a matrix on the sites (0, 1) with one on the sites (1, 2)."""
    size = round(len(first) ** 0.5)
    product = np.tensordot(first.reshape((size,) * 4), second.reshape((size,) * 4), axes=(3, 0))
    return product.transpose(0, 1, 3, 2, 4, 5).reshape(size**3, size**3)
