"""Two-site unitaries as matrices that act on the coefficients of an operator."""

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import number_type

#: single precision? -> total charge -> [new pair, old pair]
Gate = dict[bool, dict[int, Array]]


def propagator(hamiltonian: Array, duration: float) -> Array:
    """exp(-iHt). What it adds to the identity is precise however small it is."""
    energies, states = np.linalg.eigh(hamiltonian)
    return np.eye(len(states)) + (states * np.expm1(-1j * energies * duration)) @ states.conj().T


def shift(means: Array) -> Array:
    """[new, old]: from the coefficients of the elements to those of (element − mean)."""
    matrix = np.eye(len(means))
    matrix[0] += means
    return matrix


def heisenberg_gate(unitary: Array, basis: Basis, weight: float, means: Array | None = None) -> Gate:
    """The map O -> u†Ou, for coefficients that are stored divided by weight^length.

    With ``means`` [site, σ], they are those of products of (element − mean).
    """
    scale = weight ** basis.string_lengths(2).ravel()
    blocks = {}
    for total, indices in basis.pair_indices.items():
        first, second = np.divmod(indices, basis.size)
        pairs = np.einsum("pab,pcd->pacbd", basis.elements[first], basis.elements[second])
        pairs = pairs.reshape(len(indices), *unitary.shape)
        evolved = (unitary.conj().T @ pairs @ unitary).reshape(len(indices), -1)
        block = pairs.reshape(len(indices), -1).conj() @ evolved.T / len(unitary)
        if total == 0:
            # Exactly, or rounding would leak from the identity that fills most of the chain.
            block[0, :] = block[:, 0] = 0
            block[0, 0] = 1
        if means is not None and means.any():
            left, right = (shift(each) for each in means)
            both = left[np.ix_(first, first)] * right[np.ix_(second, second)]
            block = np.linalg.solve(both.T, (both @ block).T).T
        block *= scale[indices] / scale[indices, None]
        blocks[total] = block.real if basis.group.real else block
    return {
        single: {total: np.ascontiguousarray(b, number_type(basis, single)) for total, b in blocks.items()}
        for single in (False, True)
    }
