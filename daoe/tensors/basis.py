"""Orthonormal bases for the operators on one site, under <A|B> = Tr[ρ^½ A† ρ^½ B].

An operator A is held as ρ^¼ A ρ^¼, times the root of the dimension. The inner product is then the plain
Tr[A†B] / dimension, and gates, which commute with ρ, act as before. At half filling ρ is a multiple of the
identity, and nothing changes.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daoe.tensors.charges import Charges

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Basis:
    """The identity comes first, and elements are sorted into sectors of equal charge.

    The elements of a sector are the adjoints of those of its partner, in the same order. A basis without
    symmetries is the sector 0 alone, and makes every tensor real and dense.
    """

    elements: Array  #: [σ, row, column]
    #: [σ]: the length that weighted truncation sees: the number of spins on which the element is not the
    #: identity, or if Majorana operators are counted, on which it is X or Y, or is a true spin's operator.
    lengths: Array
    charges: Array  #: [σ]
    group: Charges
    #: [whether the string is read rightwards, the parity of its length so far, σ]: what the element adds to
    #: the length that the dissipator sees. If that counts spins, the parity does not matter and has one
    #: value.
    growth: Array
    dressing: Array  #: (dimension · ρ)^¼ on one site
    total: int = 0  #: the charge of the operator that is evolved: not 0 if it is odd under a Z₂
    phase: complex = 1  #: that operator's coefficients are divided by this: i if that makes them real

    @property
    def size(self) -> int:
        return len(self.elements)

    @property
    def spared(self) -> list[int]:
        """In a sum of local terms, the sectors whose state 0 stands for the identity on one side."""
        return sorted({0, self.total})

    @property
    def bare(self) -> Array:
        """[σ, row, column]: the operators that the elements stand for. The first is the identity."""
        inverse = np.linalg.inv(self.dressing)
        return np.asarray(inverse @ self.elements @ inverse)

    @functools.cached_property
    def sectors(self) -> dict[int, Array]:
        """charge -> indices σ, in the order of ``Charges.order``."""
        return {s: np.flatnonzero(self.charges == s) for s in dict.fromkeys(self.charges.tolist())}

    @functools.cached_property
    def pairs(self) -> dict[int, dict[int, slice]]:
        """charge of a pair (σ, τ) -> charge of σ -> where those pairs lie in a two-site block."""
        layout: dict[int, dict[int, slice]] = {}
        for (s, first), (t, second) in itertools.product(self.sectors.items(), repeat=2):
            parts = layout.setdefault(self.group.add(s, t), {})
            start = max((part.stop for part in parts.values()), default=0)
            parts[s] = slice(start, start + len(first) * len(second))
        return layout

    @functools.cached_property
    def pair_indices(self) -> dict[int, Array]:
        """total charge -> the flat indices σ·size + τ of its pairs, in the order of ``pairs``."""
        return {
            total: np.concatenate(
                [
                    (
                        self.sectors[s][:, None] * self.size + self.sectors[self.group.subtract(total, s)]
                    ).ravel()
                    for s in parts
                ]
            )
            for total, parts in self.pairs.items()
        }

    def coefficients(self, operator: Array, sites: int) -> Array:
        """Expand a Hermitian matrix on some sites, less its mean. Returns [σ1, ..., σn]."""
        dimension = self.elements.shape[1]
        tensor = _dressed(operator, self.dressing, sites).reshape((dimension,) * (2 * sites))
        for left in range(sites, 0, -1):
            tensor = np.tensordot(tensor, self.elements.conj() / dimension, axes=([0, left], [1, 2]))
        tensor.flat[0] = 0
        return (tensor / self.phase).real if self.group.real else tensor

    def string_lengths(self, sites: int) -> Array:
        """[σ1, ..., σn]: the length of each string."""
        return functools.reduce(np.add.outer, [self.lengths] * sites)

    def damped_lengths(self) -> Array:
        """[σ, τ]: the length of each two-site string as the dissipator sees it."""
        first = self.growth[1, 0]
        return first[:, None] + self.growth[1, first % self.growth.shape[1]]


def _dressed(operator: Array, dressing: Array, sites: int) -> Array:
    if np.array_equal(dressing, np.eye(len(dressing))):
        return operator
    whole = functools.reduce(np.kron, [dressing] * sites)
    return np.asarray(whole @ operator @ whole)
