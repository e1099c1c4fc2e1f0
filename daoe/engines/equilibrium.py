"""A state of the infinite chain, as a matrix product operator with a two-site cell, and its correlations.

                 i          i'
                 |          |
    ρ =  ... α--[ρ0]--β----[ρ1]--...        tensors[parity][α, i, j, β]
                 |          |
                 j          j'

At infinite temperature it is a product, and its bonds have one state.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from daoe.models.local_sum import LocalSum, Matrix
from daoe.tensors.basis import Array

#: Correlations are summed until they have fallen by this factor, but over no more than so many sites.
DECAYED, FARTHEST = 1e-10, 4000


class Equilibrium:
    def __init__(self, tensors: Sequence[Array]) -> None:
        """The tensors may have any norm."""
        first, second = (np.einsum("aiib->ab", tensor) for tensor in tensors)
        values, left, right = scipy.linalg.eig(first @ second, left=True)
        largest = int(np.argmax(np.abs(values)))
        self.tensors = [tensors[0] / values[largest], tensors[1]]
        self.traces = [first / values[largest], second]
        left, right = left[:, largest].conj(), right[:, largest]
        left = left / (left @ right)
        #: By parity, the trace over all sites to the left, or to the right, of the bond before a site.
        self.left, self.right = [left, left @ self.traces[0]], [right, second @ right]

    def between(self, root: Matrix) -> "Equilibrium":
        """root · ρ · root, with the same matrix on every site."""
        return Equilibrium([np.einsum("ij,ajkb,kl->ailb", root, tensor, root) for tensor in self.tensors])

    def _opened(self, parity: int, sites: int) -> Array:
        """[i, j, β]: ρ on some sites, traced over all that lie to their left."""
        opened = self.left[parity][None, None]
        for site in range(parity, parity + sites):
            joined = np.tensordot(opened, self.tensors[site % 2], axes=1).transpose(0, 2, 1, 3, 4)
            size = joined.shape[0] * joined.shape[1]
            opened = joined.reshape(size, size, -1)
        return opened

    def reduced(self, parity: int, sites: int) -> Matrix:
        """The density matrix of some sites, the first of which has this parity."""
        return np.asarray(self._opened(parity, sites) @ self.right[(parity + sites) % 2])

    def mean(self, terms: LocalSum, bulk: int) -> float:
        """For one site. ``bulk`` is an even site far from the ends of the terms' chain."""
        return float(sum(np.vdot(terms.folded(bulk + p), self.reduced(p, 2)).real for p in (0, 1))) / 2

    def moments(self, pieces: Array, positions: Array) -> Array:
        """[power, m, n]: Σ (x_n − x_m)^power <m n> over all copies of n, for one site; powers 0 to 2.

        ``pieces[parity, n]`` are Hermitian matrices on the bond that starts on a site of that parity, and
        ``positions[n]`` is measured from that site, in sites. Correlations are connected and symmetrised.
        """
        moments = np.zeros((3, len(positions), len(positions)))
        for parity in (0, 1):
            for distance, values in enumerate(self._correlations(pieces, parity)):
                gaps = distance + positions - positions[:, None]
                for power in range(3):
                    moments[power] += values * gaps**power
                    if distance:
                        moments[power] += (values * (-gaps) ** power).T
        return moments / 2

    def _correlations(self, pieces: Array, parity: int) -> Iterator[Array]:
        """[m, n], with m on a bond of this parity, and n on the same bond, the next, and so on."""
        size, pairs = self.tensors[0].shape[1], [self.reduced(p, 2) for p in (0, 1)]
        means = [np.einsum("ij,nji->n", pairs[p], pieces[p]).real for p in (0, 1)]
        centred = [pieces[p] - means[p][:, None, None] * np.eye(size**2) for p in (0, 1)]
        first = centred[parity]
        on_bond = np.einsum("mik,nki->mn", pairs[parity] @ first, first).real
        yield on_bond

        triple = self.reduced(parity, 3).reshape((size,) * 6)
        one, two = (each.reshape(-1, *(size,) * 4) for each in (first, centred[1 - parity]))
        with_first = np.tensordot(one, triple, axes=([1, 2, 3], [3, 4, 0]))  # [m, x, b, c, c']
        yield np.einsum("mxbcz,nxzbc->mn", with_first, two).real

        vectors = np.einsum("ijb,mji->mb", self._opened(parity, 2), first)
        ends = [
            np.einsum(
                "aijb,bkl,njlik->an",
                self.tensors[p],
                self.tensors[1 - p] @ self.right[p],
                centred[p].reshape(-1, *(size,) * 4),
                optimize=True,
            )
            for p in (0, 1)
        ]
        for site in itertools.islice(itertools.cycle((parity, 1 - parity)), FARTHEST):
            yield (vectors @ ends[site]).real
            vectors = vectors @ self.traces[site]
            if np.abs(vectors).max() * max(np.abs(end).max() for end in ends) <= DECAYED * on_bond.max():
                return
