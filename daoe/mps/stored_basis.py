"""How tensors hold an operator: in strings of changed elements, with coefficients ÷ weight^length.

The *truncation weight* makes long strings look small, so that they are cut first. At a finite temperature,
each site's elements are changed so that likely strings are short. Any such basis is right.
"""

import functools
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.mps.automaton import Automaton, rescaling
from daoe.mps.gates import Gate, Map, as_gate
from daoe.mps.window import Window, product


@dataclass(frozen=True, eq=False)
class StoredBasis:
    """Converts between the *true* coefficients of an operator, in its basis, and the *stored* ones."""

    basis: Basis
    weight: float
    #: [site of the cell, new σ, old σ]: it acts on coefficients, and within the neutral sector.
    changes: Array | None = None
    _on_windows: dict[tuple[Window, int, int], dict[int, csr_array]] = field(default_factory=dict)

    @classmethod
    def less_means(cls, basis: Basis, weight: float, means: Array) -> Self:
        """The basis in which each element has its mean [site, σ] taken off. That keeps long strings from
        having large averages.
        """
        one = np.eye(basis.size)
        return cls(basis, weight, one + one[0][:, None] * means[:, None])

    @classmethod
    def turned_to(cls, basis: Basis, weight: float, likeliest: Array) -> Self:
        """The least rotation after which element 0, which the weight spares, is the one given [site, σ]."""
        one, new = np.eye(basis.size), likeliest / np.linalg.norm(likeliest, axis=1, keepdims=True)
        both = new + one[0]
        mirror = both[:, :, None] * both[:, None] / both[:, :1, None]
        return cls(basis, weight, one - mirror + 2 * one[0][:, None] * new[:, None])

    def _scale(self, window: Window) -> dict[int, Array]:
        """charge -> [pair]: a true coefficient over the stored one."""
        return window.by_pair(
            self.weight ** functools.reduce(np.add.outer, [self.basis.lengths] * window.width)
        )

    def _change(self, window: Window, first: int, power: int = 1) -> dict[int, csr_array]:
        """The change of basis on a window, or its inverse: charge -> [new pair, old pair]."""
        assert self.changes is not None
        if (key := (window, first % len(self.changes), power)) not in self._on_windows:
            by_site = np.linalg.matrix_power(self.changes, power)
            whole = product([by_site[(first + k) % len(by_site)] for k in range(window.width)])
            self._on_windows[key] = {
                t: pairs @ whole @ pairs.conj().T for t, pairs in window.of_strings.items()
            }
        return self._on_windows[key]

    def _changed(
        self, blocks: dict[int, Array], window: Window, first: int, charge: int = 0
    ) -> dict[int, Array]:
        """A map on a window, between the changed elements."""
        if self.changes is None:
            return blocks
        forth, back = (self._change(window, first, power) for power in (1, -1))
        add = self.basis.group.add
        return {total: forth[add(total, charge)] @ block @ back[total] for total, block in blocks.items()}

    def matrices(self, site: int) -> Array:
        """[σ, row, column]: what each stored coefficient of a site multiplies."""
        bare = self.basis.bare
        if self.changes is not None:
            bare = np.tensordot(np.linalg.inv(self.changes[site % len(self.changes)]).T, bare, 1)
        return np.asarray(bare * self.weight ** self.basis.lengths[:, None, None])

    def true_coefficients(self, operator: Array, window: Window) -> Array:
        """The true coefficient of each pair, for a Hermitian matrix on a window less its mean."""
        basis = self.basis
        pairs, rows, columns = window.matrices[basis.total]
        dressed = window.dressing @ operator @ window.dressing
        found = pairs.conj() @ dressed[rows, columns] / len(operator) / basis.phase
        if basis.total == 0:
            found[0] = 0
        return np.asarray(found.real)

    def coefficients(self, true: Array, window: Window, first: int) -> Array:
        """The stored coefficient of each pair, from the true ones, on the window from the site ``first``
        on."""
        total = self.basis.total
        if self.changes is not None:
            true = self._change(window, first)[total] @ true
            true[0] *= total != 0  # else it is the identity
        return np.asarray(true.real / self._scale(window)[total])

    def gate(self, blocks: Map, window: Window, first: int = 0) -> Gate:
        """The gate for stored coefficients, from a map of true ones, on the window from the site ``first``
        on."""
        return as_gate(self.map(blocks, window, first), window)

    def map(self, blocks: Map, window: Window, first: int, charge: int = 0) -> Map:
        """The same for a map that may add a charge."""
        scale, add = self._scale(window), self.basis.group.add
        return {
            total: block * (scale[total] / scale[add(total, charge)][:, None])
            for total, block in self._changed(blocks, window, first, charge).items()
        }

    # The rest serves the inner product of the basis, which only a rotation keeps.

    def probe(self, true: Array, window: Window) -> Array:
        """[pair]: what to contract stored coefficients with, to get their overlap with these."""
        return np.asarray(true * self._scale(window)[self.basis.total])

    @functools.cached_property
    def metric(self) -> Automaton:
        """The automaton that undoes the truncation weight."""
        return rescaling(self.basis, self.weight)

    def weights(self, window: Window) -> Gate:
        """The metric on a window."""
        squares = {total: np.diag(scale**2) for total, scale in self._scale(window).items()}
        return as_gate(squares, window)

    def form(self, blocks: dict[int, Array], window: Window, first: int) -> Gate:
        """<B|G|A> for a map G of true coefficients, as a matrix between the stored ones of B and A."""
        blocks = self._changed(blocks, window, first)
        scaled = {
            total: blocks[total] * np.outer(scale, scale) for total, scale in self._scale(window).items()
        }
        return as_gate(scaled, window)
