"""The evolution of a window, as matrices that act on the coefficients of an operator."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Tensor, number_type
from daoe.mps.window import Window

#: single precision? -> total charge -> [new pair, old pair]
Gate = dict[bool, dict[int, Array]]


def propagator(hamiltonian: Array, duration: float) -> Array:
    """exp(-iHt). What it adds to the identity is precise however small it is."""
    energies, states = np.linalg.eigh(hamiltonian)
    return np.eye(len(states)) + (states * np.expm1(-1j * energies * duration)) @ states.conj().T


def superoperator(left: Array, right: Array, window: Window, charge: int = 0) -> dict[int, Array]:
    """old total charge -> [new pair, old pair], of the map O → left · O · right, which adds a ``charge``."""
    blocks = {}
    for total, (pairs, rows, columns) in window.matrices.items():
        if new := window.matrices.get(window.basis.group.add(total, charge)):
            new_pairs, new_rows, new_columns = new
            on_entries = left[np.ix_(new_rows, rows)] * right.T[np.ix_(new_columns, columns)]
            blocks[total] = (pairs @ (new_pairs.conj() @ on_entries).T).T / len(left)
    return blocks


def anticommutation(operator: Array, window: Window) -> dict[int, Array]:
    """The map O → {operator, O}/2, for an operator with the charge and the phase of the basis."""
    one, half, charge = np.eye(len(operator)), operator / (2 * window.basis.phase), window.basis.total
    left, right = superoperator(half, one, window, charge), superoperator(one, half, window, charge)
    return {total: block + right[total] for total, block in left.items()}


def conjugation(unitary: Array, window: Window) -> dict[int, Array]:
    """The map O → u†Ou."""
    blocks = superoperator(unitary.conj().T, unitary, window)
    # Exactly, or rounding would leak from the identity that fills most of the chain.
    blocks[0][0, :] = blocks[0][:, 0] = 0
    blocks[0][0, 0] = 1
    return blocks


def generator(hamiltonian: Array, jumps: Sequence[Array], window: Window, sense: int = 1) -> dict[int, Array]:
    """The map O → i[H, O] + sense · Σ (K O K − ½{K², O})."""
    one = np.eye(len(hamiltonian))
    both_sides = 1j * hamiltonian - sense * sum(jump @ jump for jump in jumps) / 2
    products = [(both_sides, one), (one, both_sides.conj().T), *((sense * jump, jump) for jump in jumps)]
    parts = [superoperator(left, right, window) for left, right in products]
    blocks = {total: np.sum([part[total] for part in parts], axis=0) for total in parts[0]}
    blocks[0][0, :] = blocks[0][:, 0] = 0
    return {total: block.real if window.basis.group.real else block for total, block in blocks.items()}


def evolution(
    hamiltonian: Array, jumps: Sequence[Array], duration: float, window: Window, sense: int = 1
) -> dict[int, Array]:
    """The exponential of the ``generator``. Without jumps, the unitary gives it sooner."""
    if not jumps:
        return conjugation(propagator(hamiltonian, duration), window)
    blocks = generator(hamiltonian, jumps, window, sense)
    return {total: scipy.linalg.expm(duration * block) for total, block in blocks.items()}


def in_both_precisions(blocks: dict[int, Array], basis: Basis) -> Gate:
    return {
        single: {
            total: np.ascontiguousarray(block.real if basis.group.real else block, number_type(basis, single))
            for total, block in blocks.items()
        }
        for single in (False, True)
    }


def on_a_site(gate: Gate, tensor: Tensor) -> Tensor:
    """Of a gate on one site, which changes no bond."""
    return {(q, s): gate[np.finfo(block.dtype).bits == 32][s] @ block for (q, s), block in tensor.items()}
