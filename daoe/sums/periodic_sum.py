"""A sum of local terms on the infinite chain, as a matrix product operator with a cell of any length.

               σ         τ
               |         |
    ... -S0- [W0] -S1- [W1] -S2- ...          W[a, σ, b]

Row a = 0 of the sector 0 holds the strings that start on the site. Column b = 0 of the sector with the sum's
own charge holds those that end on it. Truncation spares these two states. The other rows are orthonormal,
and carry the weights S.

The strings may also lie on a ``Background`` in place of the identity. All of its states are then spared.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, Tensor, from_dense, number_type, unit_bond
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.compression import SINGLE_RESOLUTION, Projectors, project, projectors
from daoe.mps.ends import Ends, IdentityEnds, Spared, unspared
from daoe.mps.environments import Environment
from daoe.mps.segment import Segment, Update, around, replaced
from daoe.mps.strings import train
from daoe.sums.background import Background, spared_states
from daoe.sums.periodic import periodic_environments


@dataclass(frozen=True, eq=False)
class PeriodicSum:
    basis: Basis
    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]  #: bonds[j] lies left of site j
    background: Background | None = None  #: None for the identity

    @classmethod
    def zero(cls, basis: Basis, cell: int, background: Background | None = None) -> Self:
        if background:
            bonds = [spared_states(bond, basis) for bond in background.bonds]
            return cls(basis, [{} for _ in bonds], bonds, background)
        return cls.of_strings(basis, np.zeros((0, 1), int), np.zeros((cell, 0)))

    @classmethod
    def of_strings(cls, basis: Basis, letters: Array, amplitudes: Array) -> Self:
        """Of strings [n, site] that do not start with the identity, with amplitudes [site of the cell, n]."""
        cell, widths = len(amplitudes), ((letters != 0) * np.arange(1, letters.shape[1] + 1)).max(axis=1)
        charges = [list(basis.spared) for _ in range(cell)]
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
            path.append(np.array([basis.spared.index(basis.total)]))
            placed += [((first + k) % cell, path[k], path[k + 1], piece) for k, piece in enumerate(pieces)]
        ends = [(np.array(charges[j]), np.array(charges[(j + 1) % cell])) for j in range(cell)]
        dtype = number_type(basis, single=False)
        dense = [np.zeros((len(rows), basis.size, len(columns)), dtype) for rows, columns in ends]
        for site, rows, columns, piece in placed:
            dense[site][np.ix_(rows, np.arange(basis.size), columns)] = piece
        tensors = [from_dense(tensor, basis, *each) for tensor, each in zip(dense, ends, strict=True)]
        # Until the next compression, 1 stands in for the weights.
        return cls(basis, tensors, [unit_bond(rows) for rows, _ in ends])

    @property
    def cell(self) -> int:
        return len(self.tensors)

    @property
    def is_single(self) -> bool:
        """Whether some of it is in single precision."""
        return any(np.finfo(block.dtype).bits == 32 for tensor in self.tensors for block in tensor.values())

    def __add__(self, other: Self) -> Self:
        """The states of both stand side by side, so the result should be compressed."""
        assert self.background is other.background
        bonds, places = [], []
        for j, own in enumerate(self.bonds):
            added = other.truncated(j)
            bonds.append({q: np.r_[own.get(q, []), added.get(q, [])] for q in sorted(own | added)})
            new = {q: np.arange(len(own.get(q, ())), len(bonds[-1][q])) for q in added}
            places.append(new | {q: np.r_[:count, new[q]] for q, count in self.spared(j).items()})
        tensors = []
        for j, (first, second) in enumerate(zip(self.tensors, other.tensors, strict=True)):
            after, tensor = (j + 1) % self.cell, {}
            dtype = np.result_type(number_type(self.basis, single=True), *first.values(), *second.values())
            for q, s in sorted(first | second):
                end, sigmas = self.basis.group.add(q, s), len(self.basis.sectors[s])
                tensor[q, s] = np.zeros((len(bonds[j][q]), sigmas, len(bonds[after][end])), dtype)
                if (block := first.get((q, s))) is not None:
                    tensor[q, s][: block.shape[0], :, : block.shape[2]] = block
                if (q, s) in second:
                    tensor[q, s][np.ix_(places[j][q], np.arange(sigmas), places[after][end])] += second[q, s]
            tensors.append(tensor)
        return replace(self, tensors=tensors, bonds=bonds)

    def __mul__(self, factor: complex) -> Self:
        """Each string takes the factor where it starts. The weights are left as they are."""
        tensors = [dict(tensor) for tensor in self.tensors]
        for j, tensor in enumerate(tensors):
            for q, s in tensor:
                if count := self.spared(j).get(q):
                    tensor[q, s] = tensor[q, s].copy()
                    tensor[q, s][:count] *= factor
        return replace(self, tensors=tensors)

    def shifted(self, sites: int) -> Self:
        """Moved to the right, on the identity."""
        order = [(j - sites) % self.cell for j in range(self.cell)]
        return replace(self, tensors=[self.tensors[j] for j in order], bonds=[self.bonds[j] for j in order])

    def spared(self, bond: int) -> Spared:
        if not (background := self.background):
            return dict.fromkeys(self.basis.spared, 1)

        def counts() -> list[Spared]:
            states = (spared_states(each, self.basis) for each in background.bonds)
            return [{q: len(values) for q, values in each.items()} for each in states]

        return background.derived("spared", counts)[bond % self.cell]

    def truncated(self, bond: int) -> Bond:
        """The states of a bond that truncation acts on."""
        return unspared(self.bonds[bond % self.cell], self.spared(bond))

    def size(self) -> float:
        """The norm of the stored strings that start on two sites, on average, if the rows are orthonormal."""
        squares = 0.0
        for j, tensor in enumerate(self.tensors):
            waiting = self.background.bonds[j] if self.background else {0: np.ones(1)}
            for (q, _), block in tensor.items():
                if q in waiting:
                    rows = block[: len(waiting[q])].reshape(len(waiting[q]), -1)
                    squares += float(np.vecdot(rows, rows).real @ waiting[q] ** 2)
        return math.sqrt(2 * squares / self.cell)

    def segment(self, first: int, width: int, single: bool, work: Work, ends: Ends | None = None) -> Segment:
        """On a background, the ``ends`` are the ``Turn`` of the gate."""
        tensors, bonds = around(self.tensors, self.bonds, first, width)
        return Segment(self.basis, tensors, bonds, ends or IdentityEnds(self.basis), single, work)

    def updated(self, updates: Mapping[int, Update], background: Background | None = None) -> Self:
        """With new segments, by their first site."""
        return type(self)(self.basis, *replaced(self.tensors, self.bonds, updates), background)

    def compressed(self, automaton: Automaton, rules: Sequence[Rule], work: Work) -> tuple[Self, float]:
        """After the automaton, in canonical form, with a rule for each bond. Also returns what was cut.

        Environments, each bond's projectors, and the new tensors: see ``compression``.
        """
        sites = range(self.cell)
        resolutions = [rules[j].resolution(self.truncated(j)) for j in sites]
        single = min(resolutions) * rules[0].fineness >= SINGLE_RESOLUTION

        def side(rightwards: bool, work: Work) -> list[Environment]:
            return periodic_environments(self, automaton, rightwards, min(resolutions), single, work)

        left, right = work.each(side, (True, False))

        def cut(j: int, work: Work) -> Projectors:
            old, spared = self.bonds[j], self.spared(j)
            return projectors(left[j], right[j], old, automaton, rules[j], resolutions[j], work, spared)

        maps = work.each(cut, sites)

        def rebuild(j: int, work: Work) -> Tensor:
            return project(self.tensors[j], maps[j], maps[(j + 1) % self.cell], automaton, single, work)

        result = replace(self, tensors=work.each(rebuild, sites), bonds=[each.bond for each in maps])
        return result, sum(each.discarded for each in maps)
