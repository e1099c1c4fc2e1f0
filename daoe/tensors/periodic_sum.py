"""A sum of local terms on the infinite chain, as a matrix product operator with a cell of any length.

               σ         τ
               |         |
    ... -S0- [W0] -S1- [W1] -S2- ...          W[a, σ, b]

Row a = 0 of the sector 0 holds the strings that start on the site. Column b = 0 of the sector with the sum's
own charge holds those that end on it. Truncation spares these two states. The other rows are orthonormal,
and carry the weights S.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from daoe.tensors import two_site
from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor, from_dense, train, unit_bond
from daoe.tensors.compression import SINGLE_RESOLUTION, Projectors, project, projectors
from daoe.tensors.environments import Environment
from daoe.tensors.periodic import periodic_environments
from daoe.tensors.truncation import Rule
from daoe.tensors.work import Work


@dataclass(frozen=True, eq=False)
class PeriodicSum:
    basis: Basis
    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]  #: bonds[j] lies left of site j

    @classmethod
    def zero(cls, basis: Basis, cell: int) -> Self:
        charges = np.array(basis.spared)
        empty = from_dense(np.zeros((len(charges), basis.size, len(charges))), basis, charges, charges)
        return cls(basis, [empty] * cell, [unit_bond(charges)] * cell)

    @classmethod
    def of_strings(cls, basis: Basis, cell: int, first: int, coefficients: Array) -> Self:
        """The strings [σ1, ..., σn] on up to three sites from ``first`` on, repeated in every cell."""
        if not coefficients.any():
            return cls.zero(basis, cell)
        core = coefficients.copy()
        core[0] = core[..., 0] = 0
        total = cls._spanning(basis, cell, first, core) if core.any() else cls.zero(basis, cell)
        if coefficients.ndim == 1:
            return total
        shorter = coefficients[..., 0].copy()
        shorter[0] = 0  # those start later
        later = cls.of_strings(basis, cell, first + 1, coefficients[0])
        return total + cls.of_strings(basis, cell, first, shorter) + later

    @classmethod
    def _spanning(cls, basis: Basis, cell: int, first: int, coefficients: Array) -> Self:
        """Of strings that start on the first site and end on the last."""
        pieces, inner = train(coefficients, basis)
        charges = [np.array(basis.spared)] * cell
        #: The states that the strings pass through, on each bond from their start to their end.
        paths = [np.zeros(1, int)]
        for site, new in enumerate(inner, first + 1):
            paths.append(len(charges[site % cell]) + np.arange(len(new)))
            charges[site % cell] = np.r_[charges[site % cell], new]
        paths.append(np.array([basis.spared.index(basis.total)]))
        ends = [(charges[j], charges[(j + 1) % cell]) for j in range(cell)]
        dense = [np.zeros((len(rows), basis.size, len(columns)), pieces[-1].dtype) for rows, columns in ends]
        for k, piece in enumerate(pieces):
            dense[(first + k) % cell][np.ix_(paths[k], np.arange(basis.size), paths[k + 1])] = piece
        tensors = [from_dense(tensor, basis, *each) for tensor, each in zip(dense, ends, strict=True)]
        # Until the next compression, 1 stands in for the weights.
        return cls(basis, tensors, list(map(unit_bond, charges)))

    @property
    def cell(self) -> int:
        return len(self.tensors)

    def __add__(self, other: Self) -> Self:
        """The states of both stand side by side, so the result should be compressed."""
        bonds, places = [], []
        for own, added in zip(self.bonds, map(other.truncated, range(self.cell)), strict=True):
            bonds.append({q: np.r_[own.get(q, []), added.get(q, [])] for q in sorted(own | added)})
            new = {q: np.arange(len(own.get(q, ())), len(bonds[-1][q])) for q in added}
            places.append(new | {q: np.r_[0, new[q]] for q in self.basis.spared})
        tensors = []
        for j, (first, second) in enumerate(zip(self.tensors, other.tensors, strict=True)):
            after, tensor = (j + 1) % self.cell, {}
            dtype = np.result_type(*first.values(), *second.values())
            for q, s in sorted(first | second):
                end, sigmas = self.basis.group.add(q, s), len(self.basis.sectors[s])
                tensor[q, s] = np.zeros((len(bonds[j][q]), sigmas, len(bonds[after][end])), dtype)
                if (block := first.get((q, s))) is not None:
                    tensor[q, s][: block.shape[0], :, : block.shape[2]] = block
                if (q, s) in second:
                    tensor[q, s][np.ix_(places[j][q], np.arange(sigmas), places[after][end])] += second[q, s]
            tensors.append(tensor)
        return type(self)(self.basis, tensors, bonds)

    def __mul__(self, factor: complex) -> Self:
        """Each string takes the factor where it starts. The weights are left as they are."""
        tensors = [
            {key: block.copy() if key[0] == 0 else block for key, block in t.items()} for t in self.tensors
        ]
        for block in (block for tensor in tensors for (q, _), block in tensor.items() if q == 0):
            block[0] *= factor
        return type(self)(self.basis, tensors, self.bonds)

    def shifted(self, sites: int) -> Self:
        """Moved to the right."""
        order = [(j - sites) % self.cell for j in range(self.cell)]
        return type(self)(self.basis, [self.tensors[j] for j in order], [self.bonds[j] for j in order])

    def truncated(self, bond: int) -> Bond:
        """The states of a bond that truncation acts on."""
        return two_site.unprotected(self.bonds[bond % self.cell], self.basis.spared)

    def size(self) -> float:
        """The norm of the stored strings that start on one cell, if the rows are orthonormal."""
        starting = [block[0].ravel() for t in self.tensors for (q, _), block in t.items() if q == 0]
        return float(np.linalg.norm(np.concatenate(starting)))

    def pair(self, site: int) -> two_site.Pair:
        after = (site + 1) % self.cell
        return two_site.Pair(self.tensors[site], self.bonds[after], self.tensors[after])

    def with_pair(self, site: int, pair: two_site.Pair) -> Self:
        tensors, bonds, after = list(self.tensors), list(self.bonds), (site + 1) % self.cell
        tensors[site], bonds[after], tensors[after] = pair
        return type(self)(self.basis, tensors, bonds)

    def touching(self, site: int) -> tuple[Tensor, Tensor]:
        """Two tensors whose product holds all strings that touch this site or the next.

        State 0 of the bond between them then means that a string has ended, and goes on as the identity. One
        more state, the last of sector 0, means that it has yet to start.
        """
        end, group, pair = self.basis.total, self.basis.group, self.pair(site)
        left, right = dict(pair.left), dict(pair.right)
        for (q, s), block in pair.left.items():
            if group.add(q, s) == 0:
                left[q, s] = np.concatenate([block, np.zeros_like(block[:, :, :1])], axis=2)
        left[0, 0][0, 0, -1] = 1
        for (q, s), block in pair.right.items():
            if q == 0:
                right[q, s] = np.concatenate([block, block[:1]])
                right[q, s][0] = 0
        right[end, 0] = right[end, 0].copy() if end else right[end, 0]
        right[end, 0][0, 0, 0] = 1
        return left, right

    def compressed(self, automaton: Automaton, rules: Sequence[Rule], work: Work) -> tuple[Self, float]:
        """After the automaton, in canonical form, with a rule for each bond. Also returns what was cut.

        Environments, each bond's projectors, and the new tensors: see ``compression``.
        """
        sites = range(self.cell)
        resolutions = [rules[j].resolution(self.truncated(j)) for j in sites]
        single = min(resolutions) * rules[0].fineness >= SINGLE_RESOLUTION

        def side(rightwards: bool, work: Work) -> list[Environment]:
            return periodic_environments(
                self.tensors, self.bonds, automaton, rightwards, min(resolutions), single, work
            )

        left, right = work.each(side, (True, False))

        def cut(j: int, work: Work) -> Projectors:
            old, spared = self.bonds[j], self.basis.spared
            return projectors(left[j], right[j], old, automaton, rules[j], resolutions[j], work, spared)

        maps = work.each(cut, sites)

        def rebuild(j: int, work: Work) -> Tensor:
            return project(self.tensors[j], maps[j], maps[(j + 1) % self.cell], automaton, single, work)

        result = type(self)(self.basis, work.each(rebuild, sites), [each.bond for each in maps])
        return result, sum(each.discarded for each in maps)
