"""Orthonormal bases for the operators on one site, under <A|B> = Tr[A†B] / dimension."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Basis:
    """The identity comes first, and elements are sorted into sectors of equal U(1) charge.

    The elements of sector 0 are Hermitian, and those of sector -s are the adjoints of those of +s, in the
    same order. A basis without charges is the sector 0 alone, and makes every tensor real and dense.
    """

    elements: Array  #: [σ, row, column]
    lengths: Array  #: [σ]: the number of spins on which the element is not the identity
    charges: Array  #: [σ]: the change of Sz that the element makes

    @property
    def size(self) -> int:
        return len(self.elements)

    @functools.cached_property
    def sectors(self) -> dict[int, Array]:
        """charge -> indices σ, in the order 0, +1, +2, ..., -1, -2, ..."""
        return {s: np.flatnonzero(self.charges == s) for s in dict.fromkeys(self.charges.tolist())}

    @property
    def charged(self) -> bool:
        return len(self.sectors) > 1

    @functools.cached_property
    def pairs(self) -> dict[int, dict[int, slice]]:
        """total charge -> charge of the first site -> where those pairs (σ, τ) lie in a two-site block."""
        layout: dict[int, dict[int, slice]] = {}
        for (s, first), (t, second) in itertools.product(self.sectors.items(), repeat=2):
            parts = layout.setdefault(s + t, {})
            start = max((part.stop for part in parts.values()), default=0)
            parts[s] = slice(start, start + len(first) * len(second))
        return layout

    @functools.cached_property
    def pair_indices(self) -> dict[int, Array]:
        """total charge -> the flat indices σ·size + τ of its pairs, in the order of ``pairs``."""
        return {
            total: np.concatenate(
                [(self.sectors[s][:, None] * self.size + self.sectors[total - s]).ravel() for s in parts]
            )
            for total, parts in self.pairs.items()
        }

    def coefficients(self, operator: Array, sites: int) -> Array:
        """Expand a Hermitian matrix on some sites. Returns [σ1, ..., σn]."""
        dimension = self.elements.shape[1]
        tensor = operator.reshape((dimension,) * (2 * sites))
        for left in range(sites, 0, -1):
            tensor = np.tensordot(tensor, self.elements.conj() / dimension, axes=([0, left], [1, 2]))
        return tensor if self.charged else tensor.real

    def string_lengths(self, sites: int) -> Array:
        """[σ1, ..., σn]: the length of each string."""
        return functools.reduce(np.add.outer, [self.lengths] * sites)


def _single_spin(states: int) -> list[tuple[Array, int]]:
    """(element, charge): the identity, the traceless diagonal matrices, and the matrix units."""
    elements = [(np.eye(states), 0)]
    for k in range(1, states):
        diagonal = np.r_[np.ones(k), -k, np.zeros(states - k - 1)]
        elements.append((np.diag(diagonal * np.sqrt(states / (k * (k + 1)))), 0))
    for row, column in itertools.permutations(range(states), 2):
        unit = np.zeros((states, states))
        unit[row, column] = np.sqrt(states)
        elements.append((unit, column - row))
    return elements


@functools.cache
def site_basis(states: int, spins: int, charged: bool) -> Basis:
    """The basis of a site that holds ``spins`` spins of ``states`` states each."""
    single = _single_spin(states)
    neutral: list[tuple[Array, int, int]] = []
    raising: list[tuple[Array, int, int]] = []
    for choice in itertools.product(range(len(single)), repeat=spins):
        matrix = functools.reduce(np.kron, [single[k][0] for k in choice])
        charge = sum(single[k][1] for k in choice) if charged else 0
        length = int(np.count_nonzero(choice))
        if charge > 0:
            raising.append((matrix, length, charge))
        elif charge == 0 and np.array_equal(matrix, matrix.T):
            neutral.append((matrix, length, 0))
        elif charge == 0 and np.triu(matrix).any():
            # This element and its adjoint give two Hermitian ones.
            neutral.append(((matrix + matrix.T) / np.sqrt(2), length, 0))
            neutral.append(((matrix - matrix.T) / (1j * np.sqrt(2)), length, 0))
    ordered = sorted(neutral + raising, key=lambda element: (element[2], element[1]))
    ordered += [(matrix.T, length, -charge) for matrix, length, charge in ordered if charge]
    elements, lengths, charges = zip(*ordered, strict=True)
    return Basis(np.array(elements, dtype=complex), np.array(lengths), np.array(charges))
