"""An orthonormal basis of one site's operators, in which the evolution is a real matrix."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array


def _real_up_to_a_phase(values: Array) -> Array:
    """For an array that is either real or imaginary."""
    return max(values.real, values.imag, key=lambda part: float(np.abs(part).max()))


@dataclasses.dataclass(frozen=True)
class Letters:
    """The matrices of the basis, and the charge of each."""

    matrices: Array  #: [letter, row, column]
    charges: Array  #: by how much each changes Sz, in rising order; all 0 if there are no blocks

    @classmethod
    def hermitian(cls, size: int) -> Self:
        matrices = [np.diag(row) for row in scipy.linalg.helmert(size, full=True)]
        for (a, b), phase in itertools.product(itertools.combinations(np.eye(size), 2), (1, 1j)):
            matrices.append((phase * np.outer(a, b) + np.conj(phase) * np.outer(b, a)) / 2**0.5)
        return cls(np.array(matrices), np.zeros(size**2, int))

    @classmethod
    def with_charges(cls, moving: Array, density: Array) -> Self | None:
        """If the density is the spin, and a spin flip leaves the moving matrix as it is.

        The adjoint of a flipped operator has the same charge. Letters that equal theirs make all blocks real.
        """
        size = math.isqrt(len(density))
        spins = density.diagonal().real[::size]
        is_the_spin = np.allclose(density, np.diag(spins.repeat(size))) and np.allclose(spins, -spins[::-1])
        if not (is_the_spin and np.allclose(moving, moving[::-1, ::-1])):
            return None
        found = []
        for a, b in itertools.product(range(size), repeat=2):
            unit = np.outer(*np.eye(size)[[a, b]])
            partner = unit[::-1, ::-1].T
            matrix = unit + partner if a + b < size else 1j * (unit - partner)
            found.append((round(spins[a] - spins[b]), matrix / np.linalg.norm(matrix)))
        charges, matrices = zip(*sorted(found, key=lambda each: each[0]), strict=True)
        return cls(np.array(matrices), np.array(charges))

    @property
    def identity(self) -> Array:
        """As a vector of norm 1."""
        return np.trace(self.matrices, axis1=1, axis2=2).real / len(self.matrices) ** 0.25

    @functools.cached_property
    def pairs(self) -> Array:
        return np.array([np.kron(a, b) for a, b in itertools.product(self.matrices, repeat=2)])

    def vector(self, operator: Array) -> Array:
        """Of an operator on two sites, up to a phase."""
        return _real_up_to_a_phase(np.einsum("kab,ab->k", self.pairs.conj(), operator))

    def acting(self, action: Callable[[Array], Array]) -> Array:
        """The matrix of a linear map of the operators on two sites."""
        return np.einsum("kab,lab->kl", self.pairs.conj(), action(self.pairs), optimize=True)

    def times(self, operator: Array) -> Array:
        """The matrix of a → {operator, a}/2, up to a phase."""
        return _real_up_to_a_phase(self.acting(lambda a: (operator @ a + a @ operator) / 2))

    def between(self, factor: Array) -> Array:
        """The matrix of a → factor a factor†."""
        return self.acting(lambda a: factor @ a @ factor.conj().T).real
