"""Where the blocks of two neighbouring tensors lie in the matrix of one charge q of the bond between them.

rows (a, σ), by the charge of a:  a + σ = q          columns (τ, b), by the charge of τ:  q + τ = b
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.folding import fold, fold_matrix, unfold
from daoe.linalg.work import Work
from daoe.mps.window import Window


class Fusion:
    def __init__(self, q: int, before: Bond, after: Bond, window: Window) -> None:
        group, sectors = window.basis.group, window.basis.sectors
        self.q, self._group = q, group
        #: A complex sector that is its own partner is handed out as a real matrix.
        self.folded = not group.real and group.copies(q) == 1
        #: charge of a -> (its rows, the charge of σ, the number of σ)
        self.rows: dict[int, tuple[slice, int, int]] = {}
        #: charge of τ -> (its columns, the number of τ)
        self.columns: dict[int, tuple[slice, int]] = {}
        self.height = self.width = self.real_rows = self.real_columns = 0
        for first in sorted(before, key=group.order) if self.folded else sorted(before):
            if (s := group.subtract(q, first)) in sectors:
                start, self.height = self.height, self.height + len(before[first]) * len(sectors[s])
                self.rows[first] = slice(start, self.height), s, len(sectors[s])
                if self.folded and group.copies(first) == 1:
                    self.real_rows = self.height
        for t, tau in window.rest.items():
            if (last := group.add(q, t)) in after:
                start, self.width = self.width, self.width + len(tau) * len(after[last])
                self.columns[t] = slice(start, self.width), len(tau)
                if self.folded and group.copies(t) == 1:
                    self.real_columns = self.width
        #: Of a ``product``, which lacks the columns that folding spares.
        self.shape = self.height, (self.width + self.real_columns) // 2 if self.folded else self.width

    def weights(self, before: Bond) -> Array:
        """[row]: the Schmidt value of its a."""
        return np.concatenate([before[first].repeat(count) for first, (_, _, count) in self.rows.items()])

    def first_rows(self, counts: Mapping[int, int]) -> Array:
        """Those of the first so many a of each charge."""
        parts = [
            np.arange(rows.start, rows.start + counts[first] * sigmas)
            for first, (rows, _, sigmas) in self.rows.items()
            if first in counts
        ]
        return np.concatenate(parts)

    def first_columns(self, counts: Mapping[int, int]) -> Array:
        """Those of the first so many b of each charge."""
        parts = [
            np.arange(columns.start, columns.stop).reshape(taus, -1)[:, : counts[last]].ravel()
            for t, (columns, taus) in self.columns.items()
            if (last := self._group.add(self.q, t)) in counts
        ]
        return np.concatenate(parts)

    def product(self, left: Tensor, right: Tensor, states: int, dtype: Any, work: Work) -> Array:
        """left · right over the ``states`` states of charge q."""
        if not states:
            return np.zeros(self.shape, dtype)
        return work.product(
            self._left(left, states, dtype), self._right(right, states, dtype)[:, : self.shape[1]]
        )

    def finished(self, matrix: Array) -> Array:
        """The matrix to factorise, from one that is laid out like the ``product``."""
        return fold_matrix(matrix, self.real_rows, self.real_columns) if self.folded else matrix

    def left_matrix(self, tensor: Tensor, states: int) -> Array:
        """[row, k]: the blocks of the left tensor that end in the ``states`` states of charge q."""
        matrix = self._left(tensor, states)
        return fold(matrix.T, self.real_rows).T if self.folded else matrix

    def right_matrix(self, tensor: Tensor, states: int) -> Array:
        """[k, column]: the blocks of the right tensor that start from them."""
        matrix = self._right(tensor, states)
        return fold(matrix, self.real_columns) if self.folded else matrix

    def _left(self, tensor: Tensor, states: int, dtype: Any = None) -> Array:
        parts = [
            tensor[first, s].reshape(-1, states)
            if (first, s) in tensor
            else np.zeros((rows.stop - rows.start, states), np.float32)
            for first, (rows, s, _) in self.rows.items()
        ]
        return _joined(parts, 0, dtype)

    def _right(self, tensor: Tensor, states: int, dtype: Any = None) -> Array:
        parts = [
            tensor[self.q, t].reshape(states, -1)
            if (self.q, t) in tensor
            else np.zeros((states, columns.stop - columns.start), np.float32)
            for t, (columns, _) in self.columns.items()
        ]
        return _joined(parts, 1, dtype)

    def left_blocks(self, matrix: Array) -> Tensor:
        """The inverse of ``left_matrix``."""
        if self.folded:
            matrix = np.ascontiguousarray(unfold(matrix.T, self.real_rows).T)
        return {
            (first, s): matrix[rows].reshape(-1, count, matrix.shape[1])
            for first, (rows, s, count) in self.rows.items()
        }

    def right_blocks(self, matrix: Array) -> Tensor:
        """The inverse of ``right_matrix``."""
        if self.folded:
            matrix = unfold(matrix, self.real_columns)
        return {
            (self.q, t): np.ascontiguousarray(matrix[:, columns]).reshape(len(matrix), count, -1)
            for t, (columns, count) in self.columns.items()
        }


def _joined(parts: list[Array], axis: int, dtype: Any) -> Array:
    return np.asarray(parts[0], dtype) if len(parts) == 1 else np.concatenate(parts, axis, dtype=dtype)
