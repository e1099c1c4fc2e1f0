"""One gate on some right-canonical tensors, without dividing by Schmidt values (Hastings' update).

              σ'      τ'
             [   gate   ]                        σ'        τ'
              |       |            ->            |         |
    (S) a --[left]--[rest]-- b          (S) a --[θV†]-- k --[V]-- b

V holds the leading right singular vectors of S·θ, read as a matrix with rows (a, σ') and columns (τ', b).
While it stands for more than one site, it is split again in the same way.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor, tensor_with_partners, with_partners
from daoe.tensors.factorisation import Sector
from daoe.tensors.gates import Gate
from daoe.tensors.theta import Theta
from daoe.tensors.truncation import Kept, Rule, follow, truncate
from daoe.tensors.window import window
from daoe.tensors.work import Work

#: On a full bond, a gate that turns the operator by less than this angle needs no new states. Of the twelve
#: layers of a step, eight take at most 0.22 of it, and four at least 0.35. This angle parts the two sets for
#: steps of 1.2 to 1.9 over the fastest frequency.
SLIGHT_ANGLE = 0.41
#: Below this χ that shortcut saves nothing, and a full bond may well be exact, as for free particles.
FOLLOW_FROM = 32


class Pair(NamedTuple):
    """Two neighbouring tensors, and the bond between them."""

    left: Tensor
    bond: Bond
    right: Tensor


class Update(NamedTuple):
    tensors: list[Tensor]
    bonds: list[Bond]  #: those between the tensors
    discarded: float


class Segment:
    """Neighbouring tensors, with the bonds before, between and after them."""

    def __init__(
        self,
        basis: Basis,
        tensors: Sequence[Tensor],
        bonds: Sequence[Bond],
        is_sum: bool,
        single: bool,
        work: Work,
    ) -> None:
        """``is_sum`` says that they are those of a ``PeriodicSum``."""
        self.basis, self.bonds, self.is_sum, self.single, self.work = basis, bonds, is_sum, single, work
        #: For each site but the last: its tensor, the next bond, and all later tensors as one.
        self.pairs = {len(tensors) - 2: Pair(tensors[-2], bonds[-2], tensors[-1])}
        for site in range(len(tensors) - 2, 0, -1):
            self.pairs[site - 1] = Pair(tensors[site - 1], bonds[site], self.theta(site=site).merged(work))

    def factors(self, site: int = 0) -> tuple[Tensor, Tensor]:
        """Two tensors whose product is the segment from this site on."""
        pair = self.pairs[site]
        return _touching(pair, self.basis) if self.is_sum else (pair.left, pair.right)

    def theta(
        self, gate: Gate | None = None, inspect: Callable[[Array], None] | None = None, site: int = 0
    ) -> Theta:
        theta = self._empty(self.bonds[site], site)
        theta.fill(*self.factors(site), gate, self.work, inspect)
        return theta

    def _empty(self, before: Bond, site: int) -> Theta:
        return Theta(before, self.bonds[-1], window(self.basis, len(self.bonds) - 1 - site), self.single)

    def split(self, theta: Theta, rules: Sequence[Rule], angle: float) -> Update:
        """With a rule for each bond. ``angle`` is the gate's duration times its fastest frequency."""
        protected = self.basis.spared if self.is_sum else ()
        tensors, bonds, discarded = [], [], 0.0
        for site, rule in enumerate(rules):
            # Once the bond before it is new, the old left tensor is no guide.
            old = self.pairs[site]._replace(left={}) if site else self.pairs[site]
            new, cut = _split(theta, old, rule, self.work, angle, protected)
            tensors.append(new.left)
            bonds.append(new.bond)
            discarded += cut
            if site + 1 < len(rules):
                theta = self._empty(new.bond, site + 1)
                theta.fill_from_merged(new.right, self.work)
        return Update([*tensors, new.right], bonds, discarded)


def _touching(pair: Pair, basis: Basis) -> tuple[Tensor, Tensor]:
    """Of a sum: two tensors whose product holds all strings that touch either of the two.

    State 0 of the bond between them then means that a string has ended, and goes on as the identity. One
    more state, the last of sector 0, means that it has yet to start.
    """
    end, left, right = basis.total, dict(pair.left), dict(pair.right)
    for (q, s), block in pair.left.items():
        if basis.group.add(q, s) == 0:
            left[q, s] = np.concatenate([block, np.zeros_like(block[:, :, :1])], axis=2)
    left[0, 0][0, 0, -1] = 1
    for (q, s), block in pair.right.items():
        if q == 0:
            right[q, s] = np.concatenate([block, block[:1]])
            right[q, s][0] = 0
    right[end, 0] = right[end, 0].copy() if end else right[end, 0]
    right[end, 0][0, 0, 0] = 1
    return left, right


def _split(
    theta: Theta, old: Pair, rule: Rule, work: Work, angle: float, protected: Collection[int]
) -> tuple[Pair, float]:
    """Factorise θ into two tensors, starting from the ``old`` ones. Also returns the discarded weight.

    In each ``protected`` sector, state 0 of every bond is the identity on one side: row (0, identity) and
    column (identity, 0) of θ pass through whole, as state 0 of the new bond.
    """
    group, truncated = theta.basis.group, unprotected(old.bond, protected)
    is_slight = angle < SLIGHT_ANGLE and theta.single and rule.is_full(truncated) and rule.chi >= FOLLOW_FROM
    sectors, spared = {}, {}
    for q, fusion in theta.fusions.items():
        matrix = fusion.finished(theta.matrices.pop(q))
        states, skip = len(old.bond.get(q, ())), int(q in protected)
        if is_slight and old.left:
            guess = fusion.left_matrix(old.left, states)[:, skip:].T
        else:
            guess = fusion.right_matrix(old.right, states)[skip:]
        if q in protected:
            spared[q] = _Spared(matrix, fusion.rows[q][0].start, fusion.columns[0][0].start)
        if is_slight and not old.left:
            guess = work.product(guess.conj(), matrix.T)
        sectors[q] = Sector(matrix, fusion.weights(theta.before), guess)
    if is_slight:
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
