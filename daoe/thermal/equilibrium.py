"""A state of the infinite chain, as a matrix product operator with a cell, and its correlations.

                 i          i'
                 |          |
    ρ =  ... α--[ρ0]--β----[ρ1]--...        tensors[site, α, i, j, β]
                 |          |
                 j          j'

At infinite temperature it is a product, and its bonds have one state.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array
from daoe.models.density import Density
from daoe.models.local_sum import LocalSum, Matrix, aligned, padded

#: Correlations are summed until they have fallen by this factor, but over no more than so many sites.
DECAYED, FARTHEST = 1e-10, 4000


class Equilibrium:
    """A state of the infinite chain, with the trace 1."""

    def __init__(self, tensors: Sequence[Array]) -> None:
        """The tensors may have any norm. Their bonds are padded to one dimension."""
        self.cell, self.bond = len(tensors), max(map(len, tensors))
        self.tensors = np.zeros((self.cell, self.bond, *tensors[0].shape[1:3], self.bond), complex)
        round_the_cell = np.eye(self.bond)
        for held, tensor in zip(self.tensors, tensors, strict=True):
            held[: len(tensor), :, :, : tensor.shape[3]] = tensor
            round_the_cell = round_the_cell @ np.einsum("aiib->ab", held)
            held /= (size := np.linalg.norm(round_the_cell))
            round_the_cell /= size
        values, left, right = scipy.linalg.eig(round_the_cell, left=True)
        largest = int(np.argmax(np.abs(values)))
        self.tensors[0] /= values[largest]
        self.traces = np.einsum("jaiib->jab", self.tensors)
        left, right = left[:, largest].conj(), right[:, largest]
        lefts = itertools.accumulate(self.traces[:-1], np.matmul, initial=left / (left @ right))
        rights = itertools.accumulate(self.traces[::-1], lambda after, trace: trace @ after, initial=right)
        #: [site, α]: the trace over all sites to the left, or to the right, of the bond before it
        self.left, self.right = np.array(list(lefts)), np.array(list(rights)[:0:-1])

    def between(self, root: Matrix) -> "Equilibrium":
        """root · ρ · root, with the same matrix on every site."""
        return Equilibrium(list(np.einsum("ij,xajkb,kl->xailb", root, self.tensors, root)))

    def reduced(self) -> Array:
        """[site, row, column]: the density matrix of each site."""
        return np.asarray(np.einsum("xa,xaijb,xb->xij", self.left, self.tensors, _at(self.right, 1)))

    def means(self, terms: LocalSum) -> Array:
        """For each site of a multiple of the cell, the mean of the strings that start there."""
        letters, (amplitudes,) = aligned([terms], self.cell)
        values = self._closed(terms.alphabet, letters)
        return np.asarray(np.sum(amplitudes * _tiled(values, len(amplitudes)), axis=1).real)

    def moments(self, densities: Sequence[Density]) -> Array:
        """[power, b, c] = Σ_x x^power <q_b(0) q_c(x)> for one site or group; powers 0 to 2.

        Correlations are connected and symmetrised.
        """
        parts = [part for each in densities for part in each.parts.values()]
        positions = np.array([offset for each in densities for offset in each.parts])
        moments = np.zeros((3, len(parts), len(parts)))
        for distance, values in enumerate(self._correlations(parts)):
            gaps = distance * densities[0].group + positions - positions[:, None]
            for power in range(3):
                moments[power] += values * gaps**power
                if distance:
                    moments[power] += (values * (-gaps) ** power).T
        owners = np.eye(len(densities)).repeat([len(each.parts) for each in densities], axis=1)
        return np.asarray(owners @ moments @ owners.T)

    def _correlations(self, sums: Sequence[LocalSum]) -> Iterator[Array]:
        """[m, n]: between the strings of m and those of n that start 0, 1, 2, ... sites later."""
        alphabet, (letters, amplitudes) = sums[0].alphabet, aligned(sums, self.cell)
        amplitudes = amplitudes.swapaxes(0, 1)  # [j, sum, string]
        (sites, _, count), width = amplitudes.shape, letters.shape[1]
        means = self._closed(alphabet, letters)

        products = (alphabet[:, None] @ alphabet).reshape(-1, *alphabet.shape[1:])
        largest = 0.0
        for distance in range(width):  # the strings overlap
            first, second = (padded(letters, before, width + distance) for before in (0, distance))
            both = (first[:, None] * len(alphabet) + second).reshape(count**2, -1)
            values = self._closed(products, both).reshape(-1, count, count)
            values = _tiled(values - means[:, :, None] * _at(means, distance)[:, None], sites)
            found = np.mean(amplitudes @ values @ _at(amplitudes, distance).mT, axis=0).real
            largest = max(largest, found.max())
            yield found

        across = self._across(np.tile(np.eye(self.bond), (self.cell, 1, 1)), alphabet, letters)
        opened = (
            np.einsum("xa,xnab->xnb", self.left, across) - means[..., None] * _at(self.left, width)[:, None]
        )
        ends = (
            np.einsum("xnab,xb->xna", across, _at(self.right, width)) - means[..., None] * self.right[:, None]
        )
        vectors, ends = (amplitudes @ _tiled(each, sites) for each in (opened, ends))
        traces = _tiled(self.traces, sites)
        for distance in range(width, FARTHEST):
            yield np.mean(vectors @ _at(ends, distance).mT, axis=0).real
            vectors = vectors @ _at(traces, distance)
            if np.abs(vectors).max() * np.abs(ends).max() <= DECAYED * largest:
                return

    def _closed(self, matrices: Array, letters: Array) -> Array:
        """[j, n]: the mean of each string, from the site j on."""
        opened = self._across(self.left[:, None], matrices, letters)[:, :, 0]
        return np.asarray(np.einsum("xnb,xb->xn", opened, _at(self.right, letters.shape[1])))

    def _across(self, start: Array, matrices: Array, letters: Array) -> Array:
        """[j, n, r, β]: the vectors ``start[j, r]`` on the bond before j, carried across each string."""
        vectors = start[:, None].repeat(len(letters), axis=1).astype(complex)
        for offset, column in enumerate(letters.T):
            tensors = _at(self.tensors, offset)
            for letter in np.unique(column):
                traced = np.einsum("xaijb,ji->xab", tensors, matrices[letter])
                vectors[:, column == letter] = vectors[:, column == letter] @ traced[:, None]
        return vectors


def _at(by_site: Array, offset: int) -> Array:
    """[j]: the entry of the site j + offset."""
    return np.asarray(by_site[(np.arange(len(by_site)) + offset) % len(by_site)])


def _tiled(by_site: Array, sites: int) -> Array:
    return np.asarray(by_site[np.arange(sites) % len(by_site)])
