"""One gate on two right-canonical tensors, without dividing by Schmidt values (Hastings' update).

              σ'      τ'
             [   gate   ]                        σ'        τ'
              |       |            ->            |         |
    (S) a --[left]--[right]-- b         (S) a --[θV†]-- k --[V]-- b

V holds the leading right singular vectors of S·θ, read as a matrix with rows (a, σ') and columns (τ', b).
"""

from typing import NamedTuple

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import (
    Bond,
    Tensor,
    fold,
    fold_matrix,
    mirrored,
    mirrored_tensor,
    number_type,
    sector_order,
    unfold,
)
from daoe.tensors.gates import Gate
from daoe.tensors.truncation import Kept, Rule, Sector, truncate
from daoe.tensors.work import Mapper, Work

#: (charge of a, charge of b) -> [a, pair (σ, τ), b], only for keys >= (0, 0); the others are conjugates.
Theta = dict[tuple[int, int], Array]


class Split(NamedTuple):
    left: Tensor
    bond: Bond
    right: Tensor
    discarded: float


def contract(
    left: Tensor, right: Tensor, before: Bond, after: Bond, basis: Basis, single: bool, work: Work
) -> Theta:
    dtype = number_type(basis, single)
    left, right = ({key: b.astype(dtype, copy=False) for key, b in t.items()} for t in (left, right))
    theta = {}
    for first in sorted(before):
        for last in sorted(after):
            if (first, last) < (0, 0) or last - first not in basis.pairs:
                continue
            a, b = len(before[first]), len(after[last])
            parts = []
            for s, pairs in basis.pairs[last - first].items():
                one, two = left.get((first, s)), right.get((first + s, last - first - s))
                if one is None or two is None:
                    parts.append(np.zeros((a, pairs.stop - pairs.start, b), dtype))
                else:
                    part = work.product(one.reshape(-1, len(two)), two.reshape(len(two), -1))
                    parts.append(part.reshape(a, -1, b))
            theta[first, last] = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return theta


def apply_gate(theta: Theta, gate: Gate, single: bool, work: Work) -> None:
    work.gates += 1
    for (first, last), block in theta.items():
        theta[first, last] = work.product(gate[single][last - first], block)


def split(
    theta: Theta,
    old_right: Tensor,
    bonds: tuple[Bond, Bond, Bond],
    basis: Basis,
    rule: Rule,
    work: Work,
    run: Mapper = map,
    protected: bool = False,
) -> Split:
    """Factorise θ into two tensors. ``bonds`` are the bonds before, between and after the two sites.

    With ``protected``, state 0 of every bond is the identity on one side. Row (0, identity) and column
    (identity, 0) of θ then pass through whole, as state 0 of the new bond.
    """
    before, between, after = bonds
    layouts = {
        q: layout
        for q in range(max(before) + max(basis.sectors) + 1)
        if (layout := _Layout(q, before, after, basis)).rows and layout.columns
    }
    sectors = {q: layout.sector(theta, old_right) for q, layout in layouts.items()}
    if protected:
        matrix, weights, guess = sectors[0]
        row, column = matrix[0].copy(), matrix[:, 0].copy()
        matrix[0] = matrix[:, 0] = row[0] = column[0] = 0
        sectors[0] = Sector(matrix, weights, guess[1:])
        between = between | {0: between[0][1:]}
    kept = truncate(sectors, rule, rule.resolution(between), work, run)
    if protected:
        _prepend(kept, row, column)
    left: Tensor = {}
    right: Tensor = {}
    for q in kept.values:
        layouts[q].scatter(kept.left[q], kept.right[q], left, right)
    return Split(mirrored_tensor(left), mirrored(kept.values), mirrored_tensor(right), kept.discarded)


def _prepend(kept: Kept, row: Array, column: Array) -> None:
    kept.values[0] = np.concatenate([[1.0], kept.values.get(0, [])])
    kept.left[0] = np.column_stack([column, kept.left[0]]) if 0 in kept.left else column[:, None]
    kept.right[0] = np.vstack([row, kept.right[0]]) if 0 in kept.right else row[None]
    kept.right[0][1:, 0] = 0


class _Layout:
    """Where the blocks of θ lie in the matrix of the middle charge q. That of charge 0 is made real."""

    def __init__(self, q: int, before: Bond, after: Bond, basis: Basis) -> None:
        self.q, self.before, self.after, self.basis = q, before, after, basis
        self.folded = basis.charged and q == 0
        #: charge of a -> its rows (a, σ); charge of τ -> its columns (τ, b)
        self.rows = _slices(
            {
                first: len(before[first]) * len(basis.sectors[q - first])
                for first in sorted(before, key=sector_order)
                if q - first in basis.sectors
            }
        )
        self.columns = _slices(
            {t: len(tau) * len(after[q + t]) for t, tau in basis.sectors.items() if q + t in after}
        )
        self.neutral_rows = self.rows.get(0, slice(0)).stop
        self.neutral_columns = self.columns.get(0, slice(0)).stop

    def sector(self, theta: Theta, old_right: Tensor) -> Sector:
        q, basis = self.q, self.basis
        weights = np.concatenate(
            [np.repeat(self.before[first], len(basis.sectors[q - first])) for first in self.rows]
        )
        if not basis.charged:
            matrix = theta[0, 0].reshape(len(weights), -1)
            return Sector(matrix, weights, old_right[0, 0].reshape(-1, matrix.shape[1]))

        width = max(part.stop for part in self.columns.values())
        matrix = np.empty((len(weights), width), dtype=next(iter(theta.values())).dtype)
        states = max((len(block) for (charge, _), block in old_right.items() if charge == q), default=0)
        guess = np.zeros((states, width), dtype=matrix.dtype)
        for t, columns in self.columns.items():
            if (q, t) in old_right:
                guess[:, columns] = old_right[q, t].reshape(states, -1)
            if self.folded and t < 0:
                continue  # folding reads only the columns t >= 0
            for first, rows in self.rows.items():
                sign = 1 if (first, q + t) >= (0, 0) else -1
                pairs = basis.pairs[sign * (q + t - first)][sign * (q - first)]
                block = theta[sign * first, sign * (q + t)][:, pairs]
                shape = len(block), -1, columns.stop - columns.start
                target = matrix[rows, columns].reshape(shape)  # a view: it only splits the rows
                if sign > 0:
                    target[...] = block.reshape(shape)
                else:
                    np.conjugate(block.reshape(shape), out=target)
        if self.folded:
            matrix = fold_matrix(matrix, self.neutral_rows, self.neutral_columns)
            guess = fold(guess, self.neutral_columns)
        return Sector(matrix, weights, guess)

    def scatter(self, left_matrix: Array, right_matrix: Array, left: Tensor, right: Tensor) -> None:
        q, states = self.q, len(right_matrix)
        if self.folded:
            left_matrix = np.ascontiguousarray(unfold(left_matrix.T, self.neutral_rows).T)
            right_matrix = unfold(right_matrix, self.neutral_columns)
        for first, rows in self.rows.items():
            left[first, q - first] = left_matrix[rows].reshape(len(self.before[first]), -1, states)
        for t, columns in self.columns.items():
            block = np.ascontiguousarray(right_matrix[:, columns])
            right[q, t] = block.reshape(states, -1, len(self.after[q + t]))


def _slices(sizes: dict[int, int]) -> dict[int, slice]:
    slices, start = {}, 0
    for key, size in sizes.items():
        slices[key] = slice(start, start + size)
        start += size
    return slices
