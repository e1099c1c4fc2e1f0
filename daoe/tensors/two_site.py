"""One gate on two right-canonical tensors, without dividing by Schmidt values (Hastings' update).

              σ'      τ'
             [   gate   ]                        σ'        τ'
              |       |            ->            |         |
    (S) a --[left]--[right]-- b         (S) a --[θV†]-- k --[V]-- b

V holds the leading right singular vectors of S·θ, read as a matrix with rows (a, σ') and columns (τ', b).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, Tensor, tensor_with_partners, with_partners
from daoe.tensors.factorisation import Sector
from daoe.tensors.theta import Theta
from daoe.tensors.truncation import Kept, Rule, follow, truncate
from daoe.tensors.work import Work

#: On a full bond, a gate that turns the operator by less than this angle needs no new states. At the default
#: step, those are the eight shorter layers of the twelve.
SLIGHT_ANGLE = 0.41
#: Below this χ that shortcut saves nothing, and a full bond may well be exact, as for free particles.
FOLLOW_FROM = 32


class Pair(NamedTuple):
    """Two neighbouring tensors, and the bond between them."""

    left: Tensor
    bond: Bond
    right: Tensor


def split(
    theta: Theta, old: Pair, rule: Rule, work: Work, angle: float, protected: Collection[int] = ()
) -> tuple[Pair, float]:
    """Factorise θ into two tensors, starting from the ``old`` ones. Also returns the discarded weight.

    ``angle`` is the gate's duration times its fastest frequency. In each ``protected`` sector, state 0
    of every bond is the identity on one side: row (0, identity) and column (identity, 0) of θ pass through
    whole, as state 0 of the new bond.
    """
    group, truncated = theta.basis.group, unprotected(old.bond, protected)
    is_slight = angle < SLIGHT_ANGLE and theta.single and rule.is_full(truncated) and rule.chi >= FOLLOW_FROM
    sectors, spared = {}, {}
    for q, fusion in theta.fusions.items():
        matrix = fusion.finished(theta.matrices.pop(q))
        states, skip = len(old.bond.get(q, ())), int(q in protected)
        if is_slight:
            guess = fusion.left_matrix(old.left, states)[:, skip:].T
        else:
            guess = fusion.right_matrix(old.right, states)[skip:]
        if q in protected:
            spared[q] = _Spared(matrix, fusion.rows[q][0].start, fusion.columns[0][0].start)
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
