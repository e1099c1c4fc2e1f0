"""Two-site unitaries as matrices that act on the coefficients of an operator."""

from collections.abc import Callable

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import number_type

#: single precision? -> total charge -> [new pair, old pair]
Gate = dict[bool, dict[int, Array]]


def propagator(hamiltonian: Array, duration: float) -> Array:
    """exp(-iHt). What it adds to the identity is precise however small it is."""
    energies, states = np.linalg.eigh(hamiltonian)
    return np.eye(len(states)) + (states * np.expm1(-1j * energies * duration)) @ states.conj().T


def superoperator(action: Callable[[Array], Array], basis: Basis) -> dict[int, Array]:
    """total charge -> [new pair, old pair], of a map that acts on a stack of two-site matrices."""
    blocks, size = {}, basis.elements.shape[1] ** 2
    for total, indices in basis.pair_indices.items():
        first, second = np.divmod(indices, basis.size)
        pairs = np.einsum("pab,pcd->pacbd", basis.elements[first], basis.elements[second])
        images = action(pairs.reshape(len(indices), size, size)).reshape(len(indices), -1)
        blocks[total] = pairs.reshape(len(indices), -1).conj() @ images.T / size
    return blocks


def conjugation(unitary: Array, basis: Basis) -> dict[int, Array]:
    """The map O → u†Ou."""
    blocks = superoperator(lambda pairs: unitary.conj().T @ pairs @ unitary, basis)
    # Exactly, or rounding would leak from the identity that fills most of the chain.
    blocks[0][0, :] = blocks[0][:, 0] = 0
    blocks[0][0, 0] = 1
    return blocks


def in_both_precisions(blocks: dict[int, Array], basis: Basis) -> Gate:
    return {
        single: {
            total: np.ascontiguousarray(block.real if basis.group.real else block, number_type(basis, single))
            for total, block in blocks.items()
        }
        for single in (False, True)
    }
