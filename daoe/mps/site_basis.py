"""Builds the basis of a site so that each element has a definite length and a definite charge."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array, Charges

#: What an element is on one spin, as far as lengths care. If they count spins, all but the identity is a
#: FLIP. Beside Majorana operators, an operator on a true spin counts as a PAIR of them.
IDENTITY, FLIP, Z, PAIR = 0, 1, 2, 3
#: (U(1) charges, whether it is odd under each Z₂, its kind on each spin) -> orthonormal matrices
Classes = dict[tuple[tuple[int, ...], tuple[bool, ...], tuple[int, ...]], list[Array]]


class Spins(NamedTuple):
    """The spins of one site."""

    populations: tuple[tuple[float, ...], ...]  #: of each one's states in the ensemble
    #: If the length of a string counts Majorana operators: for each spin of a site, whether it is a mode.
    majorana: tuple[bool, ...] = ()


def site_basis(
    spins: Spins,
    rotations: Sequence[Sequence[int]] = (),
    parities: Sequence[Array] = (),
    flip: Array | None = None,
) -> Basis:
    """The basis of a site that holds some equal spins.

    Args:
        rotations: For each U(1), the integers w with which Σ_k w[k] Sz_k is conserved.
        parities: For each Z₂, its unitary on the site. They commute with the U(1) and with each other.
        flip: A unitary that reverses every U(1), and commutes with the Z₂.

    Checkpoints rely on the order of the elements.
    """
    group = Charges(len(parities), real=not rotations or flip is not None)
    classes = _products(spins, rotations)
    for unitary in parities:
        classes = _split_by_parity(classes, unitary)
    if rotations and flip is not None:
        classes = {key: _made_real(matrices, flip) for key, matrices in classes.items()}

    entries = [
        (matrix, kinds, group.pack(integers, odd))
        for (integers, odd, kinds), matrices in classes.items()
        for matrix in matrices
    ]
    entries = [entry for entry in entries if group.is_computed(entry[2])]
    entries += [(m.conj().T, kinds, group.partner(s)) for m, kinds, s in entries if group.partner(s) != s]
    majorana = bool(spins.majorana)
    entries.sort(
        key=lambda entry: (group.order(entry[2]), [_growth(entry[1], odd, majorana) for odd in (0, 1)])
    )
    elements, all_kinds, charges = zip(*entries, strict=True)
    parities_of_count = (0, 1) if spins.majorana else (0,)
    growth = [
        [[_growth(kinds[::way], odd, majorana) for kinds in all_kinds] for odd in parities_of_count]
        for way in (-1, 1)
    ]
    dressing = np.diag(
        functools.reduce(np.kron, [(len(each) * np.array(each)) ** 0.25 for each in spins.populations])
    )
    lengths = np.array([kinds.count(FLIP) + kinds.count(PAIR) for kinds in all_kinds])
    return Basis(
        np.array(elements, dtype=complex), lengths, np.array(charges), group, np.array(growth), dressing
    )


def _growth(kinds: Sequence[int], odd: int, majorana: bool = True) -> int:
    """By how much an element lengthens a string, whose count so far is odd or even.

    Between two flips a Jordan–Wigner string is open, and there it is the identity that costs two operators.
    """
    if not majorana:
        return kinds.count(FLIP)
    count = odd
    for kind in kinds:
        if kind == FLIP:
            count += 1
        elif kind == PAIR or (kind == Z) != count % 2:
            count += 2
    return count - odd


def _single_spin(populations: Sequence[float]) -> list[tuple[Array, int]]:
    """(element, its change of Sz): the identity, the diagonal matrices of mean 0, and the matrix units."""
    states, roots = len(populations), np.sqrt(populations)
    elements = [(np.diag(roots * np.sqrt(states)), 0)]
    for k in range(1, states):
        diagonal = np.r_[roots[:k], -sum(populations[:k]) / roots[k], np.zeros(states - k - 1)]
        elements.append((np.diag(diagonal * np.sqrt(states) / np.linalg.norm(diagonal)), 0))
    for row, column in itertools.permutations(range(states), 2):
        unit = np.zeros((states, states))
        unit[row, column] = np.sqrt(states)
        elements.append((unit, column - row))
    return elements


def _products(spins: Spins, rotations: Sequence[Sequence[int]]) -> Classes:
    """All products of single-spin elements. Those without a U(1) charge are made Hermitian."""
    singles = [_single_spin(each) for each in spins.populations]
    classes: Classes = defaultdict(list)
    for choice in itertools.product(range(len(singles[0])), repeat=len(singles)):
        factors, changes = zip(*(single[k] for single, k in zip(singles, choice, strict=True)), strict=True)
        matrix = functools.reduce(np.kron, factors)
        integers = tuple(int(np.dot(weights, changes)) for weights in rotations)
        if spins.majorana:
            on_modes = [k for k, is_mode in zip(choice, spins.majorana, strict=True) if is_mode]
            kinds = tuple(FLIP if singles[0][k][1] else Z if k else IDENTITY for k in on_modes)
            kinds += (PAIR,) * int(np.count_nonzero(choice) - np.count_nonzero(on_modes))
        else:  # only their number matters
            kinds = tuple(sorted(FLIP if k else IDENTITY for k in choice))
        members = classes[integers, (), kinds]
        if any(integers) or np.array_equal(matrix, matrix.T):
            members.append(matrix)
        elif np.triu(matrix).any():  # this element and its adjoint give two Hermitian ones
            members += [(matrix + matrix.T) / np.sqrt(2), (matrix - matrix.T) / (1j * np.sqrt(2))]
    return classes


def _split_by_parity(classes: Classes, unitary: Array) -> Classes:
    split: Classes = {}
    for (integers, odd, kinds), matrices in classes.items():
        for sign in (1, -1):
            if part := _orthonormal([m + sign * unitary @ m @ unitary.conj().T for m in matrices]):
                split[integers, (*odd, sign < 0), kinds] = part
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
