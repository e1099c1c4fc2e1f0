"""A *window* is a few neighbouring sites, on which one gate acts.

Its operators are written as *pairs* (s, t): a basis element s of the first site, and an element t of the
rest. The pairs of a window are in turn the elements t of a window that is one site wider. So a window of any
width looks like two sites.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.linalg.layout import Leg, layout, leg


class Window:
    """The pairs of a window, in the order and in the real form that the rows "st" of a packed tensor have."""

    def __init__(self, basis: Basis, width: int) -> None:
        self.basis, self.width = basis, width
        rest = window(basis, width - 1) if width > 1 else None
        #: The leg t.
        self.rest: Leg = rest.merged if rest else leg(basis.group, {0: 1})
        rows = pair_rows(basis.leg, self.rest, with_partners=True)
        #: The leg of the whole window as one site.
        self.merged: Leg = leg(basis.group, {q: each.shape[0] for q, each in rows.items()})
        if rest:
            products = _repeated([rest._rows[q] for q in self.rest.charges], basis.size)
            rows = {q: each @ products for q, each in rows.items()}
        #: charge -> [pair, string]: takes the coefficients of the strings of basis elements to those of its
        #: pairs. Together they are a unitary matrix.
        self._rows: dict[int, csr_array] = rows
        #: The same matrices, for the computed charges only.
        self.of_strings = {q: rows[q] for q in sorted(filter(basis.group.is_computed, rows))}

    @functools.cached_property
    def matrices(self) -> dict[int, tuple[Array | csr_array, Array, Array]]:
        """computed charge -> the matrix of each pair as [pair, entry], and the row and column of each
        entry."""
        elements = self.basis.elements
        flat = np.where(np.abs(elements) > 1e-15, elements, 0).reshape(len(elements), -1)
        strings, size, found = product([flat] * self.width), elements.shape[1], {}
        for total, pairs in self.of_strings.items():
            whole = pairs.conj() @ strings
            entries = np.unique(whole.indices)
            digits = np.unravel_index(entries, (size,) * (2 * self.width))
            rows, columns = (np.ravel_multi_index(digits[k::2], (size,) * self.width) for k in (0, 1))
            is_dense = whole.nnz > whole.shape[0] * len(entries) / 8
            found[total] = whole[:, entries].toarray() if is_dense else whole[:, entries], rows, columns
        return found

    @functools.cached_property
    def dressing(self) -> Array:
        """The basis's ``dressing`` of one site, as a product over the whole window."""
        return functools.reduce(np.kron, [self.basis.dressing] * self.width)

    def by_pair(self, values: Array) -> dict[int, Array]:
        """Gives each pair the value [s1, ..., sn] of its strings.

        A string and its adjoint must share theirs.
        """
        return {
            total: values.ravel()[each.indices[each.indptr[:-1]]] for total, each in self.of_strings.items()
        }


def pair_rows(first: Leg, second: Leg, with_partners: bool = False) -> dict[int, csr_array]:
    """charge -> [row "st" of a packed tensor, (state of the first leg, state of the second)]"""
    group, fusion = first.group, layout("st", "b", first, second, second).rows
    outer, inner = fusion.states
    own = fusion.by_sector(outer * second.dimension + inner)
    adjoint = fusion.by_sector(first.adjoints[outer] * second.dimension + second.adjoints[inner])
    size, rows = first.dimension * second.dimension, {}
    for q in fusion.sectors:
        if group.copies(q) == 1 and not group.real:  # z and z* become √2 Re z and √2 Im z
            factors = np.select([own[q] < adjoint[q], own[q] > adjoint[q]], [0.5**0.5, 1j * 0.5**0.5], 0.5)
            of_own = _one_in_each_row(factors, own[q], size)
            rows[q] = of_own + _one_in_each_row(factors.conj(), adjoint[q], size)
            continue
        if with_partners and group.copies(q) == 2:
            rows[group.partner(q)] = _one_in_each_row(np.ones(len(own[q])), adjoint[q], size)
        rows[q] = _one_in_each_row(np.ones(len(own[q])), own[q], size)
    return rows


def _one_in_each_row(entries: Array, columns: Array, width: int) -> csr_array:
    return csr_array((entries, columns, np.arange(len(entries) + 1)), shape=(len(entries), width))


def _repeated(rows: Sequence[csr_array], count: int) -> csr_array:
    """Stacks the rows into a square block, and repeats that ``count`` times along a diagonal."""
    block = scipy.sparse.vstack(rows, "csr")
    copy = np.arange(count)[:, None]
    columns, ends = block.indices + copy * block.shape[1], block.indptr[1:] + copy * block.nnz
    size = count * block.shape[0]
    return csr_array((np.tile(block.data, count), columns.ravel(), np.append(0, ends)), shape=(size, size))


@functools.lru_cache(maxsize=64)
def window(basis: Basis, width: int) -> Window:
    return Window(basis, width)


def product(matrices: Sequence[Array]) -> csr_array:
    """The Kronecker product of one matrix for each site."""
    return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), map(csr_array, matrices))
