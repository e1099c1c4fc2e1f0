"""A sum as a plain matrix product, in which the background has states of its own on both sides of a string.

a sector of a bond:   [ ended | open | waiting ]
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.work import Work
from daoe.mps.segment import Segment, around
from daoe.sums.background import Background, with_ended_rows, with_waiting_columns
from daoe.sums.periodic_sum import PeriodicSum

#: the background's charge -> the sector, and the states in it
Places = dict[int, tuple[int, slice]]


@dataclass(frozen=True, eq=False)
class Spelled:
    operator: PeriodicSum
    background: Background
    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]

    @property
    def basis(self) -> Basis:
        return self.operator.basis

    @property
    def is_single(self) -> bool:
        return self.operator.is_single

    def segment(self, first: int, width: int, single: bool, work: Work) -> Segment:
        return Segment(self.basis, *around(self.tensors, self.bonds, first, width), None, single, work)

    def waiting(self, bond: int) -> Places:
        """The states in which no string has started."""
        sizes = {q: len(values) for q, values in self.bonds[bond].items()}
        own = self.background.bonds[bond]
        return {q: (q, slice(sizes[q] - len(own[q]), sizes[q])) for q in sorted(own)}

    def ended(self, bond: int) -> Places:
        own, basis = self.background.bonds[bond], self.basis
        return {q: (basis.group.add(q, basis.total), slice(0, len(own[q]))) for q in sorted(own)}

    def open(self, bond: int) -> dict[int, slice]:
        """By sector."""
        spared = self.operator.spared(bond)
        return {q: slice(spared.get(q, 0), len(values)) for q, values in self.operator.bonds[bond].items()}


def spelled_out(operator: PeriodicSum) -> Spelled:
    basis, cell = operator.basis, operator.cell
    background = operator.background or Background.identity(basis, cell)
    bonds = [
        {q: np.r_[values, own.get(q, [])] for q, values in bond.items()}
        for bond, own in zip(operator.bonds, background.bonds, strict=True)
    ]
    tensors = []
    for j, (tensor, own) in enumerate(zip(operator.tensors, background.tensors, strict=True)):
        before, after = operator.bonds[j], (j + 1) % cell
        wider = with_waiting_columns(
            tensor, own, before, operator.bonds[after], background.bonds[after], basis
        )
        tensors.append(with_ended_rows(wider, own, before, bonds[after], background.bonds[j], basis))
    return Spelled(operator, background, tensors, bonds)
