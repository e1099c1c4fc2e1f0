"""Orthonormal bases for the operators on one site, under <A|B> = Tr[ρ^½ A† ρ^½ B].

An operator A is held as ρ^¼ A ρ^¼, times the root of the dimension. The inner product is then the plain
Tr[A†B] / dimension, and gates, which commute with ρ, act as before. At half filling ρ is a multiple of the
identity, and nothing changes.
"""

import functools
from dataclasses import dataclass

import numpy as np

from daoe.linalg.charges import Array, Charges
from daoe.linalg.layout import Leg, leg


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis of the operators on one site. The identity comes first, and elements are sorted by their
    charge.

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

    @functools.cached_property
    def leg(self) -> Leg:
        """The leg of a tensor that runs over these elements."""
        return leg(self.group, {s: len(elements) for s, elements in self.sectors.items()})

    @property
    def bare(self) -> Array:
        """[σ, row, column]: the operators that the elements stand for. The first is the identity."""
        inverse = np.linalg.inv(self.dressing)
        return np.asarray(inverse @ self.elements @ inverse)

    @functools.cached_property
    def sectors(self) -> dict[int, Array]:
        """charge -> indices σ, in the order of ``Charges.order``."""
        return {s: np.flatnonzero(self.charges == s) for s in dict.fromkeys(self.charges.tolist())}

    def charges_of(self, letters: Array) -> Array:
        """The charge of each string [n, site] of elements."""
        return functools.reduce(self.group.add, self.charges[letters].T, np.zeros(len(letters), int))

    def damped_lengths(self, letters: Array) -> Array:
        """The length of each string [n, site], as the dissipator sees it."""
        lengths = np.zeros(len(letters), int)
        for column in letters.T:
            lengths += self.growth[1, lengths % self.growth.shape[1], column]
        return lengths
