"""How tensors hold an operator: in strings of (element − its mean), with coefficients ÷ weight^length.

The *truncation weight* makes long strings look small, so that they are cut first. The means keep long strings
from having large thermal averages. Any weight and any means give a right basis.
"""

import functools
from dataclasses import dataclass

import numpy as np

from daoe.tensors.automaton import Automaton, rescaling
from daoe.tensors.basis import Array, Basis
from daoe.tensors.gates import Gate, conjugation, in_both_precisions, superoperator


@dataclass(frozen=True, eq=False)
class StoredBasis:
    basis: Basis
    weight: float
    means: Array | None = None  #: [site of the cell, σ]; None if all are 0

    def _scale(self, sites: int) -> Array:
        """[σ1, ..., σn]: a true coefficient over the stored one."""
        return np.asarray(self.weight ** self.basis.string_lengths(sites))

    def _shift(self, site: int) -> Array:
        """[new, old]: from the coefficients of the elements to those of (element − mean)."""
        assert self.means is not None
        matrix = np.eye(self.basis.size)
        matrix[0] += self.means[site % len(self.means)]
        return matrix

    def coefficients(self, operator: Array, sites: int, first: int = 0) -> Array:
        """[σ1, ..., σn] of a Hermitian matrix on some sites from ``first`` on, less its mean."""
        found = self.basis.coefficients(operator, sites)
        if self.means is not None:
            for site in range(first, first + sites):  # each takes the first axis, and leaves it as the last
                found = np.tensordot(found, self._shift(site), axes=(0, 1))
            found.flat[0] = 0
        return found / self._scale(sites)

    def matrices(self, site: int) -> Array:
        """[σ, row, column]: what each stored coefficient of a site multiplies."""
        bare = self.basis.bare
        if self.means is not None:
            bare = bare - self.means[site % len(self.means)][:, None, None] * np.eye(bare.shape[1])
        return np.asarray(bare * self._scale(1)[:, None, None])

    def gate(self, unitary: Array, first: int = 0) -> Gate:
        """O → u†Ou on the sites ``first`` and ``first`` + 1."""
        blocks, scale = conjugation(unitary, self.basis), self._scale(2).ravel()
        for total, indices in self.basis.pair_indices.items():
            if self.means is not None:
                left, right = np.divmod(indices, self.basis.size)
                both = self._shift(first)[np.ix_(left, left)] * self._shift(first + 1)[np.ix_(right, right)]
                blocks[total] = np.linalg.solve(both.T, (both @ blocks[total]).T).T
            blocks[total] = blocks[total] * (scale[indices] / scale[indices, None])
        return in_both_precisions(blocks, self.basis)

    # The rest serves the inner product of the basis, in which all means are 0.

    def probe(self, operator: Array, sites: int) -> Array:
        """What to contract stored coefficients with, to get their overlap with a matrix."""
        return self.basis.coefficients(operator, sites).conj() * self._scale(sites)

    def norm(self, operator: Array, sites: int) -> float:
        """Of a matrix, less its mean."""
        return float(np.linalg.norm(self.basis.coefficients(operator, sites)))

    @functools.cached_property
    def metric(self) -> Automaton:
        """Undoes the weight."""
        return rescaling(self.basis, self.weight)

    def commutator(self, hamiltonian: Array) -> Gate:
        """<B| i[h, A]> on two sites, as a matrix between the stored coefficients of B and A."""
        blocks = superoperator(lambda pairs: 1j * (hamiltonian @ pairs - pairs @ hamiltonian), self.basis)
        scale = self._scale(2).ravel()
        for total, indices in self.basis.pair_indices.items():
            blocks[total] = blocks[total] * np.outer(scale[indices], scale[indices])
        return in_both_precisions(blocks, self.basis)
