"""Gates: the evolution of a window, as matrices that act on the coefficients of an operator."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from daoe.linalg.blocks import matrix_layout
from daoe.linalg.charges import Array
from daoe.linalg.packed import Packed
from daoe.mps.window import Window

#: computed charge of the old pairs -> [new pair, old pair]
Map = dict[int, Array]
#: Such a map that keeps the charge, as a packed matrix in double precision.
Gate = Packed


def propagator(hamiltonian: Array, duration: float) -> Array:
    """exp(-iHt). What it adds to the identity is precise however small it is."""
    energies, states = np.linalg.eigh(hamiltonian)
    return np.eye(len(states)) + (states * np.expm1(-1j * energies * duration)) @ states.conj().T


def superoperator(left: Array, right: Array, window: Window, charge: int = 0) -> Map:
    """The map O → left · O · right, which adds a ``charge``."""
    blocks = {}
    for total, (pairs, rows, columns) in window.matrices.items():
        if new := window.matrices.get(window.basis.group.add(total, charge)):
            new_pairs, new_rows, new_columns = new
            on_entries = left[np.ix_(new_rows, rows)] * right.T[np.ix_(new_columns, columns)]
            blocks[total] = (pairs @ (new_pairs.conj() @ on_entries).T).T / len(left)
    return blocks


def anticommutation(operator: Array, window: Window) -> Map:
    """The map O → {operator, O}/2, for an operator with the charge and the phase of the basis."""
    one, half, charge = np.eye(len(operator)), operator / (2 * window.basis.phase), window.basis.total
    left, right = superoperator(half, one, window, charge), superoperator(one, half, window, charge)
    return {total: block + right[total] for total, block in left.items()}


def conjugation(unitary: Array, window: Window) -> Map:
    """The map O → u†Ou."""
    blocks = superoperator(unitary.conj().T, unitary, window)
    # Exactly, or rounding would leak from the identity that fills most of the chain.
    blocks[0][0, :] = blocks[0][:, 0] = 0
    blocks[0][0, 0] = 1
    return blocks


def generator(hamiltonian: Array, jumps: Sequence[Array], window: Window, sense: int = 1) -> Map:
    """The map O → i[H, O] + sense · Σ (K† O K − ½{K†K, O})."""
    one = np.eye(len(hamiltonian))
    both_sides = 1j * hamiltonian - sense * sum(jump.conj().T @ jump for jump in jumps) / 2
    products = [
        (both_sides, one),
        (one, both_sides.conj().T),
        *((sense * jump.conj().T, jump) for jump in jumps),
    ]
    parts = [superoperator(left, right, window) for left, right in products]
    blocks = {total: np.sum([part[total] for part in parts], axis=0) for total in parts[0]}
    # Exactly, so that rounding neither leaks from the identity nor, unless a jump feeds it, into the
    # identity.
    blocks[0][:, 0] = 0
    if all(np.allclose(jump, jump.conj().T, rtol=0, atol=1e-9 * np.abs(jump).max()) for jump in jumps):
        blocks[0][0, :] = 0
    return {
        total: block.real if window.basis.group.copies(total) == 1 else block
        for total, block in blocks.items()
    }


def evolution(
    hamiltonian: Array, jumps: Sequence[Array], duration: float, window: Window, sense: int = 1
) -> Map:
    """The exponential of the ``generator``. Without jumps it is found sooner from the unitary."""
    if not jumps:
        return conjugation(propagator(hamiltonian, duration), window)
    blocks = generator(hamiltonian, jumps, window, sense)
    return {total: scipy.linalg.expm(duration * block) for total, block in blocks.items()}


def as_gate(blocks: Map, window: Window) -> Gate:
    """Packs a map that keeps the charge."""
    return Packed.of_matrices(matrix_layout(window.merged, window.merged), blocks)
