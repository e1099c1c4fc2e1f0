"""Builds the basis of a site so that each element has a definite length and a definite charge."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.charges import Charges

#: (U(1) charges, whether it is odd under each Z₂, length) -> orthonormal matrices
Classes = dict[tuple[tuple[int, ...], tuple[bool, ...], int], list[Array]]


def site_basis(
    states: int,
    spins: int,
    rotations: Sequence[Sequence[int]] = (),
    parities: Sequence[Array] = (),
    flip: Array | None = None,
) -> Basis:
    """The basis of a site that holds ``spins`` spins of ``states`` states each.

    Args:
        rotations: For each U(1), the integers w with which Σ_k w[k] Sz_k is conserved.
        parities: For each Z₂, its unitary on the site. They commute with the U(1) and with each other.
        flip: A unitary that reverses every U(1), and commutes with the Z₂.

    Checkpoints rely on the order of the elements.
    """
    group = Charges(len(parities), real=not rotations or flip is not None)
    classes = _products(states, spins, rotations)
    for unitary in parities:
        classes = _split_by_parity(classes, unitary)
    if rotations and flip is not None:
        classes = {key: _made_real(matrices, flip) for key, matrices in classes.items()}

    entries = [
        (matrix, length, group.pack(integers, odd))
        for (integers, odd, length), matrices in classes.items()
        for matrix in matrices
    ]
    entries = [entry for entry in entries if group.is_computed(entry[2])]
    entries += [(m.conj().T, length, group.partner(s)) for m, length, s in entries if group.partner(s) != s]
    entries.sort(key=lambda entry: (group.order(entry[2]), entry[1]))
    elements, lengths, charges = zip(*entries, strict=True)
    return Basis(np.array(elements, dtype=complex), np.array(lengths), np.array(charges), group)


def _single_spin(states: int) -> list[tuple[Array, int]]:
    """(element, its change of Sz): the identity, the traceless diagonal matrices, and the matrix units."""
    elements = [(np.eye(states), 0)]
    for k in range(1, states):
        diagonal = np.r_[np.ones(k), -k, np.zeros(states - k - 1)]
        elements.append((np.diag(diagonal * np.sqrt(states / (k * (k + 1)))), 0))
    for row, column in itertools.permutations(range(states), 2):
        unit = np.zeros((states, states))
        unit[row, column] = np.sqrt(states)
        elements.append((unit, column - row))
    return elements


def _products(states: int, spins: int, rotations: Sequence[Sequence[int]]) -> Classes:
    """All products of single-spin elements. Those without a U(1) charge are made Hermitian."""
    single = _single_spin(states)
    classes: Classes = defaultdict(list)
    for choice in itertools.product(range(len(single)), repeat=spins):
        matrix = functools.reduce(np.kron, [single[k][0] for k in choice])
        integers = tuple(int(np.dot(weights, [single[k][1] for k in choice])) for weights in rotations)
        members = classes[integers, (), int(np.count_nonzero(choice))]
        if any(integers) or np.array_equal(matrix, matrix.T):
            members.append(matrix)
        elif np.triu(matrix).any():  # this element and its adjoint give two Hermitian ones
            members += [(matrix + matrix.T) / np.sqrt(2), (matrix - matrix.T) / (1j * np.sqrt(2))]
    return classes


def _split_by_parity(classes: Classes, unitary: Array) -> Classes:
    split: Classes = {}
    for (integers, odd, length), matrices in classes.items():
        for sign in (1, -1):
            if part := _orthonormal([m + sign * unitary @ m @ unitary.conj().T for m in matrices]):
                split[integers, (*odd, sign < 0), length] = part
    return split


def _made_real(matrices: list[Array], flip: Array) -> list[Array]:
    """Combinations that equal their own flipped adjoint. Between such elements, a gate is real."""
    multiples = [phase * matrix for matrix in matrices for phase in (1, 1j)]
    return _orthonormal([m + flip @ m.conj().T @ flip.conj().T for m in multiples])


def _orthonormal(matrices: list[Array]) -> list[Array]:
    """Gram–Schmidt, which unlike an eigensolver gives the same basis on every machine."""
    found: list[Array] = []
    for matrix in matrices:
        rest = matrix - sum(np.vdot(each, matrix) / len(matrix) * each for each in found)
        if (size := np.linalg.norm(rest) / len(matrix) ** 0.5) > 1e-3:
            found.append(rest / size)
    return found
