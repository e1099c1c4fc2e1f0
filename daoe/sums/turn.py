"""What a layer of gates does to a background, and so to the ends of the strings that lie on it."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.mps.ends import Cross, Pair, Spared
from daoe.mps.fusion import Fusion
from daoe.mps.gates import Gate
from daoe.mps.segment import Segment, Update, around, replaced
from daoe.mps.window import window
from daoe.sums.background import Background, spared_states, with_ended_rows, with_waiting_columns

#: Strings are made to start and to end only on states of at least this share of the largest Schmidt value. A
#: lesser state may be cut later, and would take a whole term with it.
MAJOR = 0.02


class _Major(NamedTuple):
    """The major states of one sector of a new bond."""

    left: Array  #: [row, state]
    dual: Array  #: [state, row]: it finds how much of each state a column holds
    right: Array  #: [state, column], orthonormal


class Turn:
    """One gate on a background. It is also the ``Ends`` of the same segment of a sum."""

    def __init__(
        self,
        basis: Basis,
        background: Background,
        first: int,
        width: int,
        gate: Gate | None,
        rule: Rule,
        source: Gate | None = None,
    ) -> None:
        """``source`` makes, of the turned background, what the gate adds to a sum."""
        self.basis, self.width = basis, width
        old = Segment(basis, *around(background.tensors, background.bonds, first, width), None, False, Work())
        self._old, theta = old, old.theta(gate)
        #: (the charges on both sides of the segment) -> [pair, a, b]
        self.added: dict[tuple[int, int], Array] = {}
        for (before, after), block in theta.blocks().items() if source else ():
            if (matrix := (source or {})[False].get(basis.group.subtract(after, before))) is not None:
                self.added[before, basis.group.add(after, basis.total)] = np.tensordot(matrix, block, 1)
        self._new, _ = old.factorised(theta, [rule] * (width - 1), np.inf)
        self._befores = [old.bonds[0], *(pair.bond for pair in self._new)]
        self._norm = float(np.linalg.norm(np.concatenate(list(self._new[0].bond.values()))))
        self._weights = [spared_states(pair.bond, basis) for pair in self._new]
        self._spared = [
            {q: len(values) for q, values in spared_states(bond, basis).items()} for bond in old.bonds[1:-1]
        ]
        self._major = functools.cache(self._find_major)
        self.update = self.normalised(Update.of(self._new, 0.0))

    def normalised(self, update: Update) -> Update:
        """With the factor that gives the background the norm 1."""
        first = {key: block / self._norm for key, block in update.tensors[0].items()}
        bonds = [{q: values / self._norm for q, values in bond.items()} for bond in update.bonds]
        return Update([first, *update.tensors[1:]], bonds, update.discarded)

    def sources(self) -> dict[tuple[int, int], Callable[[Array], None]]:
        """For ``Theta.fill``."""

        def add(added: Array, block: Array) -> None:
            block[:, : added.shape[1], : added.shape[2]] += added

        return {charges: functools.partial(add, added) for charges, added in self.added.items()}

    def spared(self, site: int) -> Spared:
        return self._spared[site]

    def touching(self, pair: Pair, before: Bond, after: Bond, site: int) -> tuple[Tensor, Tensor]:
        own = self._old.pairs[site]
        return (
            with_waiting_columns(pair.left, own.left, before, pair.bond, own.bond, self.basis),
            with_ended_rows(pair.right, own.right, pair.bond, after, own.bond, self.basis),
        )

    def take_out(self, matrix: Array, fusion: Fusion, site: int) -> Cross | None:
        """First the strings that end as the new background does, and then those that start as it does."""
        if (weights := self._weights[site].get(fusion.q)) is None:
            return None
        group, total, dtype = self.basis.group, self.basis.total, matrix.dtype
        ending, starting = (
            np.zeros((len(matrix), len(weights)), dtype),
            np.zeros((len(weights), matrix.shape[1]), dtype),
        )
        if major := self._major(group.add(fusion.q, total), site, dtype):
            columns = fusion.first_columns(
                {group.add(q, total): len(v) for q, v in self._old.bonds[-1].items()}
            )
            part = matrix[:, columns]
            found = ending[:, : len(major.right)] = part @ major.right.conj().T
            matrix[:, columns] = part - found @ major.right
        if major := self._major(fusion.q, site, dtype):
            rows = fusion.first_rows({q: len(values) for q, values in self._befores[site].items()})
            part = matrix[rows]
            found = starting[: len(major.dual)] = major.dual @ part
            matrix[rows] = part - major.left @ found
        return Cross(ending, starting, weights)

    def _find_major(self, q: int, site: int, dtype: np.dtype) -> _Major | None:
        pair, before = self._new[site], self._befores[site]
        values = pair.bond.get(q, np.zeros(0))
        if not (count := np.count_nonzero(values > MAJOR * max(each[0] for each in pair.bond.values()))):
            return None
        fusion = Fusion(q, before, self._old.bonds[-1], window(self.basis, self.width - site))
        left = fusion.left_matrix(pair.left, len(values))[:, :count]
        dual = left.conj().T * fusion.weights(before) ** 2 / values[:count, None] ** 2
        right = fusion.right_matrix(pair.right, len(values))[:count]
        return _Major(*(np.ascontiguousarray(each, dtype) for each in (left, dual, right)))


def after(background: Background, turns: Mapping[int, Turn]) -> Background:
    """``turns`` are by their first site."""
    updates = {first: turn.update for first, turn in turns.items()}
    return Background(*replaced(background.tensors, background.bonds, updates))
