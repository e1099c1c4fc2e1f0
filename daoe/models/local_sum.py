"""A sum of operators on the sites and bonds of an open chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]


@dataclass(frozen=True)
class Parts:
    """One matrix for each site, or for each bond: parts[j] = Σ_k amplitudes[j, k] · matrices[k].

    A matrix is formed only when it is asked for, so a long chain costs next to nothing.
    """

    amplitudes: Matrix  #: [j, k]
    matrices: Matrix  #: [k, row, column]

    def __len__(self) -> int:
        return len(self.amplitudes)

    def __getitem__(self, j: int) -> Matrix:
        return np.tensordot(self.amplitudes[j], self.matrices, axes=1)

    @classmethod
    def total(cls, summands: Sequence[Self]) -> Self:
        amplitudes = np.hstack([each.amplitudes for each in summands])
        return cls(amplitudes, np.concatenate([each.matrices for each in summands]))

    def times(self, factors: Matrix) -> Self:
        return type(self)(self.amplitudes * factors[:, None], self.matrices)

    def plus(self, matrix: Matrix) -> Self:
        """With the same matrix added to every part."""
        amplitudes = np.column_stack([self.amplitudes, np.ones(len(self))])
        return type(self)(amplitudes, np.concatenate([self.matrices, matrix[None]]))

    def norms(self) -> Matrix:
        """[j]: the Frobenius norm of each part."""
        columns = self.matrices.reshape(len(self.matrices), self.matrices.shape[1] ** 2).T
        return np.linalg.norm(self.amplitudes @ np.linalg.qr(columns).R.T, axis=1)


@dataclass(frozen=True)
class LocalSum:
    """Σ_j onsite[j] + Σ_j bonds[j], where bond j joins the sites j and j + 1. Every part is traceless."""

    onsite: Parts
    bonds: Parts

    def folded(self, bond: int) -> Matrix:
        """A bond with its share of the two on-site parts, so that the bonds alone add up to the sum."""
        one = np.eye(len(self.onsite[0]))
        left = self.onsite[bond] * (1.0 if bond == 0 else 0.5)
        right = self.onsite[bond + 1] * (1.0 if bond == len(self.bonds) - 1 else 0.5)
        return self.bonds[bond] + np.kron(left, one) + np.kron(one, right)

    def separated(self) -> Self:
        """The same sum, with what a bond holds on single sites moved there. N N, say, holds two fields."""
        size = self.onsite.matrices.shape[1]
        pairs, one = self.bonds.matrices.reshape(-1, *(size,) * 4), np.eye(size)
        left, right = np.einsum("kaibi->kab", pairs) / size, np.einsum("kiaib->kab", pairs) / size
        if not (left.any() or right.any()):
            return self
        amplitudes = self.bonds.amplitudes
        moved = (
            Parts(np.pad(amplitudes, ((0, 1), (0, 0))), left),
            Parts(np.pad(amplitudes, ((1, 0), (0, 0))), right),
        )
        rest = self.bonds.matrices - np.kron(left, one) - np.kron(one, right)
        return type(self)(Parts.total([self.onsite, *moved]), Parts(amplitudes, rest))

    def restricted(self, sites: range) -> Self:
        """The parts that lie within some neighbouring sites, as an open chain of their own."""
        onsite = Parts(self.onsite.amplitudes[sites.start : sites.stop], self.onsite.matrices)
        return type(self)(
            onsite, Parts(self.bonds.amplitudes[sites.start : sites.stop - 1], self.bonds.matrices)
        )

    def sizes(self) -> Matrix:
        """[bond]: about the norm of each folded bond, under <A|B> = Tr[A†B] / dimension."""
        dimension = len(self.onsite[0])
        onsite = self.onsite.norms() ** 2 / dimension
        return np.sqrt(self.bonds.norms() ** 2 / dimension**2 + (onsite[1:] + onsite[:-1]) / 4)


def norm(matrix: Matrix) -> float:
    """Under <A|B> = Tr[A†B] / dimension."""
    return float(np.linalg.norm(matrix)) / len(matrix) ** 0.5
