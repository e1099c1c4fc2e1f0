"""Commutators of sums of local terms: the test of a conservation law, and the current."""

import numpy as np

from daoe.models.chain import LocalSum, Matrix


def commutator(hamiltonian: LocalSum, other: LocalSum) -> list[Matrix]:
    """i[H, other] as one three-site matrix for each site j, made of the strings that start on j.

    Strings that start on different sites are orthogonal, so the commutator vanishes only if every entry does.
    """
    size = len(hamiltonian.onsite[0])
    one = np.eye(size)
    bonds = len(hamiltonian.bonds)
    pieces = [np.zeros((size**3, size**3), dtype=complex) for _ in range(bonds + 2)]
    for j in range(bonds):
        h, q = np.kron(hamiltonian.folded(j), one), np.kron(other.folded(j), one)
        pairs = [(h, q)]
        if j + 1 < bonds:
            pairs += [(h, np.kron(one, other.folded(j + 1))), (np.kron(one, hamiltonian.folded(j + 1)), q)]
        pieces[j] += sum(1j * (a @ b - b @ a) for a, b in pairs)
    for j in range(bonds + 1):
        # What is the identity on site j starts further to the right.
        later = np.einsum("aiaj->ij", pieces[j].reshape(size, size**2, size, size**2)) / size
        pieces[j] -= np.kron(one, later)
        pieces[j + 1] += np.kron(later, one)
    return pieces[:-1]
