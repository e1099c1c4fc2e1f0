"""A sum of local terms on the infinite chain, as a matrix product operator with a cell of any length.

               s         t
               |         |
    ... -S0- [W0] -S1- [W1] -S2- ...          W[a, s, b]

The first rows of a sector hold the strings that start on the site, and the first columns those that end on
it. These are the spared states of ``mps/ends.py``: one for each state of the background. The other rows are
orthonormal, and carry the Schmidt values S.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor, from_dense, leg_of, tensor_layout, unit_bond
from daoe.linalg.charges import Array
from daoe.linalg.kernel import kernel_for
from daoe.linalg.operations import copied, paste
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.compression import COARSER, Projectors, project, projectors
from daoe.mps.ends import Spared, open_states, open_values
from daoe.mps.environments import Environment
from daoe.mps.strings import train
from daoe.mps.update import Update, replaced
from daoe.sums import norms
from daoe.sums.background import Background


@dataclass(frozen=True, eq=False)
class PeriodicSum:
    """A sum of local terms that lie on a background. Sums can be added, and multiplied by a number."""

    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]  #: bonds[j] lies left of site j
    background: Background

    @classmethod
    def zero(cls, background: Background) -> Self:
        basis, bonds = background.basis, background.spared_bonds
        legs = [leg_of(bond, basis.group) for bond in (*bonds, bonds[0])]
        return cls(
            [Packed.zeros(tensor_layout(a, basis.leg, b)) for a, b in itertools.pairwise(legs)],
            bonds,
            background,
        )

    @classmethod
    def of_strings(cls, basis: Basis, letters: Array, amplitudes: Array) -> Self:
        """The sum, on the identity, of strings [n, site] with amplitudes [site of the cell, n].

        No string may start with the identity.
        """
        cell, widths = len(amplitudes), ((letters != 0) * np.arange(1, letters.shape[1] + 1)).max(axis=1)
        spared = sorted({0, basis.total})
        charges = [list(spared) for _ in range(cell)]
        #: (site, its old states, its new states, their tensor)
        placed = []
        is_used = (amplitudes != 0) & (basis.charges_of(letters) == basis.total)
        for first, width in itertools.product(range(cell), np.unique(widths).tolist()):
            used = is_used[first] & (widths == width)
            if not used.any():
                continue
            pieces, bonds = train(letters[used, :width], amplitudes[first, used], basis)
            #: The states that the strings pass through, on each bond from their start to their end.
            path = [np.zeros(1, int)]
            for site, new in enumerate(bonds[1:-1], first + 1):
                path.append(len(charges[site % cell]) + np.arange(len(new)))
                charges[site % cell] += new.tolist()
            path.append(np.array([spared.index(basis.total)]))
            placed += [((first + k) % cell, path[k], path[k + 1], piece) for k, piece in enumerate(pieces)]
        ends = [(np.array(charges[j]), np.array(charges[(j + 1) % cell])) for j in range(cell)]
        dtype = float if basis.group.real else complex
        dense = [np.zeros((len(rows), basis.size, len(columns)), dtype) for rows, columns in ends]
        for site, rows, columns, piece in placed:
            dense[site][np.ix_(rows, np.arange(basis.size), columns)] = piece
        tensors = [from_dense(tensor, basis.leg, *each) for tensor, each in zip(dense, ends, strict=True)]
        # The next compression finds the Schmidt values.
        return cls(tensors, [unit_bond(tensor["a"]) for tensor in tensors], Background.identity(basis, cell))

    @property
    def basis(self) -> Basis:
        return self.background.basis

    @property
    def cell(self) -> int:
        return len(self.tensors)

    def spared(self, bond: int) -> Spared:
        return self.background.spared[bond % self.cell]

    def open_values(self, bond: int) -> Array:
        """The Schmidt values of the states of a bond that truncation acts on."""
        return open_values(self.bonds[bond % self.cell], self.spared(bond))

    def __add__(self, other: Self) -> Self:
        """The open states of both stand side by side, so the result should be compressed."""
        bonds, moves = [], []
        for j, (own, added) in enumerate(zip(self.bonds, other.bonds, strict=True)):
            opened = open_states(other.tensors[j]["a"], self.spared(j))
            more = {q: added[q][states] for q, states in opened.items()}
            bonds.append({q: np.concatenate([own.get(q, ()), more.get(q, ())]) for q in own | more})
            # The other's spared states are added to this one's, and its open states come last.
            spared = {q: slice(count) for q, count in self.spared(j).items()}
            moves.append([(spared, {}), (opened, self.tensors[j]["a"].sizes)])
        legs, tensors = [leg_of(bond, self.basis.group) for bond in bonds], []
        for j, (first, second) in enumerate(zip(self.tensors, other.tensors, strict=True)):
            after = (j + 1) % self.cell
            both = copied(
                first, tensor_layout(legs[j], self.basis.leg, legs[after]), max(first.dtype, second.dtype)
            )
            for (rows, at_row), (columns, at_column) in itertools.product(moves[j], moves[after]):
                paste(second, both, take={"a": rows, "b": columns}, at={"a": at_row, "b": at_column})
            tensors.append(both)
        return replace(self, tensors=tensors, bonds=bonds)

    def __mul__(self, factor: float) -> Self:
        """Each string takes the factor where it starts. The Schmidt values are left as they are."""
        if factor == 1:
            return self
        tensors = [Packed(tensor.layout, tensor.data.copy()) for tensor in self.tensors]
        for j, tensor in enumerate(tensors):
            for q in tensor.layout.sectors.keys() & self.spared(j).keys():
                tensor.matrix(q)[: self.spared(j)[q]] *= factor
        return replace(self, tensors=tensors)

    def shifted(self, sites: int) -> Self:
        """Moved to the right. The background must be the same on all sites."""
        order = [(j - sites) % self.cell for j in range(self.cell)]
        return type(self)([self.tensors[j] for j in order], [self.bonds[j] for j in order], self.background)

    def size(self) -> float:
        """The norm of the stored strings that start on two sites, on average, if the rows are orthonormal."""
        squares = sum(map(kernel_for().row_squares, self.tensors, self.background.bonds))
        return math.sqrt(2 * squares / self.cell)

    def updated(self, updates: Mapping[int, Update], background: Background) -> Self:
        """With the updates of some windows, given by their first site, and on the background after them."""
        return type(self)(*replaced(self.tensors, self.bonds, updates), background)

    def compressed(self, automaton: Automaton, rules: Sequence[Rule], work: Work) -> tuple[Self, float]:
        """The sum after the automaton, in canonical form, truncated by a rule for each bond.

        Also returns the squared norm of what was cut. ``mps/compression.py`` has the method.
        """
        sites = range(self.cell)
        resolutions = [rules[j].resolution(self.open_values(j)) for j in sites]
        dtype = np.float32 if min(resolutions) >= COARSER * rules[0].single_from else np.float64
        tensors = [tensor.astype(dtype) for tensor in self.tensors]

        def side(rightwards: bool, work: Work) -> list[Environment]:
            return norms.environments(
                tensors, self.bonds, self.background, automaton, rightwards, min(resolutions), work
            )

        left, right = work.each(side, (True, False))

        def cut(j: int, work: Work) -> Projectors:
            old, spared = self.bonds[j], self.spared(j)
            return projectors(left[j], right[j], old, automaton, rules[j], resolutions[j], work, spared)

        maps = work.each(cut, sites)

        def rebuild(j: int, work: Work) -> Tensor:
            return project(tensors[j], maps[j], maps[(j + 1) % self.cell], automaton, work)

        result = replace(self, tensors=work.each(rebuild, sites), bonds=[each.bond for each in maps])
        return result, sum(each.discarded for each in maps)
