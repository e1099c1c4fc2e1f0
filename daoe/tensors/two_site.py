"""One gate on two right-canonical tensors, without dividing by Schmidt values (Hastings' update).

              σ'      τ'
             [   gate   ]                        σ'        τ'
              |       |            ->            |         |
    (S) a --[left]--[right]-- b         (S) a --[θV†]-- k --[V]-- b

V holds the leading right singular vectors of S·θ, read as a matrix with rows (a, σ') and columns (τ', b).
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor, dimension, number_type, tensor_with_partners, with_partners
from daoe.tensors.factorisation import Sector
from daoe.tensors.fusion import Fusion
from daoe.tensors.gates import Gate
from daoe.tensors.truncation import Kept, Rule, follow, truncate
from daoe.tensors.work import Work

#: On a full bond, a gate that turns the operator by less than the first angle needs only half a pass of
#: subspace iteration, and one below the second needs no new states.
GENTLE_ANGLE, SLIGHT_ANGLE = 0.45, 0.41
#: Below this χ those shortcuts save nothing, and a full bond may well be exact, as for free particles.
SHORTCUTS_FROM = 32
#: Threads share the blocks of θ from this mean size of their pieces. Below it they only wait for each other.
SHARED_SIZE = 20_000


class Pair(NamedTuple):
    """Two neighbouring tensors, and the bond between them."""

    left: Tensor
    bond: Bond
    right: Tensor


class Theta:
    """θ = gate · left · right, as one matrix for each computed charge of the middle bond."""

    def __init__(self, before: Bond, after: Bond, basis: Basis, single: bool) -> None:
        self.before, self.after, self.basis, self.single = before, after, basis, single
        group = basis.group
        middle = {group.add(first, s) for first in before for s in basis.sectors}
        fusions = (Fusion(q, before, after, basis) for q in sorted(middle) if group.is_computed(q))
        self.fusions = {fusion.q: fusion for fusion in fusions if fusion.width}
        dtype = number_type(basis, single)
        self.matrices = {q: np.empty((f.height, f.width), dtype) for q, f in self.fusions.items()}

    def fill(
        self,
        left: Tensor,
        right: Tensor,
        gate: Gate,
        work: Work,
        inspect: Callable[[int, int, Array], None] | None = None,
    ) -> None:
        """A block at a time, so that it is still in the cache for the gate and for being put in place.

        ``inspect`` gets the charges of a and b and the block [a, pair (σ, τ), b] after the gate, to change.
        """
        basis, group, dtype = self.basis, self.basis.group, number_type(self.basis, self.single)
        left, right = ({key: b.astype(dtype, copy=False) for key, b in t.items()} for t in (left, right))

        def blocks_from(first: int, work: Work) -> None:
            for last in self.after:
                total = group.subtract(last, first)
                if total in basis.pairs and group.is_computed(first, last):
                    block = work.product(
                        gate[self.single][total], self._contract(left, right, first, last, work)
                    )
                    if inspect:
                        inspect(first, last, block)
                    self._place(block, first, total)

        work.gates += 1
        entries = dimension(self.before) * dimension(self.after) * basis.size**2
        share = entries >= SHARED_SIZE * len(self.before) * len(self.after) * len(basis.sectors) ** 2
        work.each(blocks_from, sorted(self.before, key=lambda q: -len(self.before[q])), share)

    def _contract(self, left: Tensor, right: Tensor, first: int, last: int, work: Work) -> Array:
        """[a, pair (σ, τ), b] = Σ_k left[a, σ, k] right[k, τ, b], for a and b of the given charges."""
        group, a, b = self.basis.group, len(self.before[first]), len(self.after[last])
        parts = []
        for s, pairs in self.basis.pairs[group.subtract(last, first)].items():
            middle = group.add(first, s)
            one, two = left.get((first, s)), right.get((middle, group.subtract(last, middle)))
            if one is None or two is None:
                parts.append(np.zeros((a, pairs.stop - pairs.start, b), number_type(self.basis, self.single)))
            else:
                parts.append(
                    work.product(one.reshape(-1, len(two)), two.reshape(len(two), -1)).reshape(a, -1, b)
                )
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _place(self, block: Array, first: int, total: int) -> None:
        """Each charge of σ in a block belongs to another matrix, and its conjugate to that one's partner."""
        group = self.basis.group
        if len(self.basis.sectors) == 1:  # a dense θ is its own matrix
            self.matrices[0] = block.reshape(self.matrices[0].shape)
            return
        for s, pairs in self.basis.pairs[total].items():
            q, t = group.add(first, s), group.subtract(total, s)
            if q in self.fusions:
                self._put(block[:, pairs], q, first, t)
            if (
                not group.real
                and (first, total) != (group.partner(first), group.partner(total))
                and group.partner(q) in self.fusions
            ):
                self._put(block[:, pairs].conj(), group.partner(q), group.partner(first), group.partner(t))

    def _put(self, part: Array, q: int, first: int, t: int) -> None:
        (rows, _, sigmas), (columns, _) = self.fusions[q].rows[first], self.fusions[q].columns[t]
        shape = len(part), sigmas, -1
        self.matrices[q][rows, columns].reshape(shape)[...] = part.reshape(
            shape
        )  # a view: only rows are split


def split(
    theta: Theta, old: Pair, rule: Rule, work: Work, angle: float, protected: Collection[int] = ()
) -> tuple[Pair, float]:
    """Factorise θ into two tensors, starting from the ``old`` ones. Also returns the discarded weight.

    ``angle`` is the gate's duration times its fastest frequency. In each ``protected`` sector, state 0
    of every bond is the identity on one side: row (0, identity) and column (identity, 0) of θ pass through
    whole, as state 0 of the new bond.
    """
    group, truncated = theta.basis.group, unprotected(old.bond, protected)
    use_left = angle < GENTLE_ANGLE and rule.is_full(truncated) and rule.chi >= SHORTCUTS_FROM
    sectors, spared = {}, {}
    for q, fusion in theta.fusions.items():
        matrix, states, skip = (
            fusion.finished(theta.matrices.pop(q)),
            len(old.bond.get(q, ())),
            int(q in protected),
        )
        guess = fusion.right_matrix(old.right, states)[skip:]
        left_guess = fusion.left_matrix(old.left, states)[:, skip:] if use_left and states else None
        if q in protected:
            spared[q] = _Spared(matrix, fusion.rows[q][0].start, fusion.columns[0][0].start)
        sectors[q] = Sector(matrix, fusion.weights(theta.before), guess, left_guess)
    if use_left and angle < SLIGHT_ANGLE and theta.single:
        kept = follow(sectors, group, rule, work)
    else:
        kept = truncate(sectors, group, rule, rule.resolution(truncated), work)
    for q, cross in spared.items():
        cross.prepend_to(kept, q)
    left: Tensor = {}
    right: Tensor = {}
    for q in kept.values:
        left |= theta.fusions[q].left_blocks(kept.left[q])
        right |= theta.fusions[q].right_blocks(kept.right[q])
    bond = with_partners(kept.values, group)
    return Pair(tensor_with_partners(left, group), bond, tensor_with_partners(right, group)), kept.discarded


def unprotected(bond: Bond, protected: Collection[int]) -> Bond:
    """A bond without state 0 of its protected sectors."""
    return bond | {q: bond[q][1:] for q in protected}


class _Spared:
    """One row and one column, which are taken out of a matrix before it is truncated."""

    def __init__(self, matrix: Array, row: int, column: int) -> None:
        self.row, self.column, self.column_index = matrix[row].copy(), matrix[:, column].copy(), column
        matrix[row] = matrix[:, column] = self.row[column] = self.column[row] = 0

    def prepend_to(self, kept: Kept, q: int) -> None:
        kept.values[q] = np.concatenate([[1.0], kept.values.get(q, [])])
        kept.left[q] = (
            np.column_stack([self.column, kept.left[q]]) if q in kept.left else self.column[:, None]
        )
        kept.right[q] = np.vstack([self.row, kept.right[q]]) if q in kept.right else self.row[None]
        kept.right[q][1:, self.column_index] = 0
