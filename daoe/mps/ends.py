"""Where the strings of a sum start and end: the states of a bond that a gate must not truncate.

In each sector they come first. As a row, such a state says that the string has yet to start, and as a column
that it has ended. This module has the case in which the identity lies on both sides of a string, so that one
state serves. ``turn`` has the general one.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.truncation import Kept
from daoe.mps.fusion import Fusion

#: charge -> the number of spared states
Spared = Mapping[int, int]


class Pair(NamedTuple):
    """Two neighbouring tensors, and the bond between them."""

    left: Tensor
    bond: Bond
    right: Tensor


class Cross(NamedTuple):
    """What is taken out of a sector of θ before it is truncated. It passes through whole."""

    ending: Array  #: [row, spared state]
    starting: Array  #: [spared state, column]
    weights: Array
    #: A column in which the kept vectors hold nothing but rounding.
    empty_column: int | None = None

    def prepend_to(self, kept: Kept, q: int) -> None:
        if q not in kept.values:
            kept.values[q], kept.left[q], kept.right[q] = self.weights, self.ending, self.starting
            return
        if self.empty_column is not None:
            kept.right[q][:, self.empty_column] = 0
        kept.values[q] = np.concatenate([self.weights, kept.values[q]])
        kept.left[q] = np.concatenate([self.ending, kept.left[q]], axis=1)
        kept.right[q] = np.concatenate([self.starting, kept.right[q]])


class Ends(Protocol):
    """Those within a segment. ``site`` counts from its first, and stands for the bond after that site."""

    def spared(self, site: int) -> Spared:
        """Before the gate."""

    def touching(self, pair: Pair, before: Bond, after: Bond, site: int) -> tuple[Tensor, Tensor]:
        """Two tensors whose product holds all strings that touch either of the pair.

        Between them, the spared states mean that a string has ended. Further ones, the last of each sector,
        mean that it has yet to start.
        """

    def take_out(self, matrix: Array, fusion: Fusion, site: int) -> Cross | None:
        """From a sector of θ after the gate, which is changed."""


class IdentityEnds:
    def __init__(self, basis: Basis) -> None:
        self.basis, self._spared = basis, dict.fromkeys(basis.spared, 1)

    def spared(self, site: int) -> Spared:
        return self._spared

    def touching(self, pair: Pair, before: Bond, after: Bond, site: int) -> tuple[Tensor, Tensor]:
        end, left, right = self.basis.total, dict(pair.left), dict(pair.right)
        for (q, s), block in pair.left.items():
            if self.basis.group.add(q, s) == 0:
                left[q, s] = np.concatenate([block, np.zeros_like(block[:, :, :1])], axis=2)
        left[0, 0][0, 0, -1] = 1
        for (q, s), block in pair.right.items():
            if q == 0:
                right[q, s] = np.concatenate([block, block[:1]])
                right[q, s][0] = 0
        right[end, 0] = right[end, 0].copy() if end else right[end, 0]
        right[end, 0][0, 0, 0] = 1
        return left, right

    def take_out(self, matrix: Array, fusion: Fusion, site: int) -> Cross | None:
        """The row (0, identity) and the column (identity, 0). Where they meet is a constant."""
        if fusion.q not in self._spared:
            return None
        row, column = fusion.rows[fusion.q][0].start, fusion.columns[0][0].start
        matrix[row, column] = 0
        cross = Cross(matrix[:, column, None].copy(), matrix[None, row].copy(), np.ones(1), column)
        matrix[row] = matrix[:, column] = 0
        return cross


def unspared(bond: Bond, spared: Spared) -> Bond:
    """The states of a bond that truncation acts on."""
    return bond | {q: bond[q][count:] for q, count in spared.items()}
