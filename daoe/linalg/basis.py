"""Orthonormal bases for the operators on one site, under <A|B> = Tr[ρ^½ A† ρ^½ B].

An operator A is held as ρ^¼ A ρ^¼, times the root of the dimension. The inner product is then the plain
Tr[A†B] / dimension, and gates, which commute with ρ, act as before. At half filling ρ is a multiple of the
identity, and nothing changes.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daoe.linalg.charges import Charges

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
    def adjoints(self) -> Array:
        """[σ]: the element in the same place of the partner sector."""
        return np.concatenate([self.sectors[self.group.partner(s)] for s in self.sectors])

    def charges_of(self, letters: Array) -> Array:
        """Of strings [n, site]."""
        return np.array([functools.reduce(self.group.add, row, 0) for row in self.charges[letters].tolist()])

    def damped_lengths(self, letters: Array) -> Array:
        """The length of each string [n, site], as the dissipator sees it."""
        lengths = np.zeros(len(letters), int)
        for column in letters.T:
            lengths += self.growth[1, lengths % self.growth.shape[1], column]
        return lengths
