"""How tensors hold an operator: in strings of (element − its mean), with coefficients ÷ weight^length.

The *truncation weight* makes long strings look small, so that they are cut first. The means keep long strings
from having large thermal averages. Any weight and any means give a right basis.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from daoe.tensors.automaton import Automaton, rescaling
from daoe.tensors.basis import Array, Basis
from daoe.tensors.gates import Gate, in_both_precisions
from daoe.tensors.window import Window, product


@dataclass(frozen=True, eq=False)
class StoredBasis:
    basis: Basis
    weight: float
    means: Array | None = None  #: [site of the cell, σ]; None if all are 0

    def _scale(self, window: Window) -> dict[int, Array]:
        """charge -> [pair]: a true coefficient over the stored one."""
        return window.by_pair(
            self.weight ** functools.reduce(np.add.outer, [self.basis.lengths] * window.width)
        )

    def _shift(self, window: Window, first: int, sign: int = 1) -> dict[int, csr_array]:
        """charge -> [new pair, old pair]: from coefficients of elements to those of (element − mean)."""
        assert self.means is not None
        one, means = np.eye(self.basis.size), sign * self.means
        whole = product(
            [one + np.outer(one[0], means[(first + k) % len(means)]) for k in range(window.width)]
        )
        return {total: pairs @ whole @ pairs.conj().T for total, pairs in window.of_strings.items()}

    def matrices(self, site: int) -> Array:
        """[σ, row, column]: what each stored coefficient of a site multiplies."""
        bare = self.basis.bare
        if self.means is not None:
            bare = bare - self.means[site % len(self.means)][:, None, None] * np.eye(bare.shape[1])
        return np.asarray(bare * self.weight ** self.basis.lengths[:, None, None])

    def true_coefficients(self, operator: Array, window: Window) -> Array:
        """[pair], of a Hermitian matrix less its mean. They have the inner product of the basis."""
        basis = self.basis
        dressing = functools.reduce(np.kron, [basis.dressing] * window.width)
        pairs, rows, columns = window.matrices[basis.total]
        found = pairs.conj() @ (dressing @ operator @ dressing)[rows, columns] / len(operator) / basis.phase
        if basis.total == 0:
            found[0] = 0
        return np.asarray(found.real if basis.group.real else found)

    def coefficients(self, true: Array, window: Window, first: int) -> Array:
        """[pair]: the stored ones, on the window from the site ``first`` on."""
        total = self.basis.total
        if self.means is not None:
            true = self._shift(window, first)[total] @ true
            true[0] *= total != 0  # else it is the identity
        return np.asarray((true.real if self.basis.group.real else true) / self._scale(window)[total])

    def gate(self, blocks: dict[int, Array], window: Window, first: int = 0) -> Gate:
        """From a map of true coefficients, on the window from the site ``first`` on."""
        if self.means is not None:
            forth, back = (self._shift(window, first, sign) for sign in (1, -1))
            blocks = {total: forth[total] @ block @ back[total] for total, block in blocks.items()}
        scaled = {
            total: blocks[total] * (scale / scale[:, None]) for total, scale in self._scale(window).items()
        }
        return in_both_precisions(scaled, self.basis)

    # The rest serves the inner product of the basis, in which all means are 0.

    def probe(self, true: Array, window: Window) -> Array:
        """[pair]: what to contract stored coefficients with, to get their overlap with these."""
        return np.asarray(true.conj() * self._scale(window)[self.basis.total])

    @functools.cached_property
    def metric(self) -> Automaton:
        """Undoes the weight."""
        return rescaling(self.basis, self.weight)

    def form(self, blocks: dict[int, Array], window: Window) -> Gate:
        """<B|G|A> for a map G of true coefficients, as a matrix between the stored ones of B and A."""
        scaled = {
            total: blocks[total] * np.outer(scale, scale) for total, scale in self._scale(window).items()
        }
        return in_both_precisions(scaled, self.basis)
