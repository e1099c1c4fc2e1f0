"""A sum *spelled out* as a plain matrix product, in which the waiting and the ended states are separate.

a sector of a bond:   [ ended | open | waiting ]
"""

from collections.abc import Sequence
from typing import NamedTuple

from daoe.linalg.blocks import Tensor
from daoe.mps.ends import open_states, with_ended_rows, with_waiting_columns
from daoe.sums.background import charged
from daoe.sums.periodic_sum import PeriodicSum

#: a charge of the background -> the sector that has those states, and their place in it
Places = dict[int, tuple[int, slice]]


class Spelled(NamedTuple):
    """A sum, and its tensors when it is spelled out."""

    operator: PeriodicSum
    tensors: Sequence[Tensor]

    def waiting(self, bond: int) -> Places:
        """The states in which no string has started."""
        sizes, own = self.tensors[bond]["a"].sizes, self.operator.background.tensors[bond]["a"].sizes
        return {q: (q, slice(sizes[q] - size, sizes[q])) for q, size in own.items()}

    def ended(self, bond: int) -> Places:
        """The states in which the string has ended."""
        own, basis = self.operator.background.tensors[bond]["a"].sizes, self.operator.basis
        return {q: (basis.group.add(q, basis.total), slice(0, size)) for q, size in own.items()}

    def open(self, bond: int) -> dict[int, slice]:
        """For each sector, the states in which the string crosses the bond."""
        return open_states(self.operator.tensors[bond]["a"], self.operator.spared(bond))


def spelled_out(operator: PeriodicSum) -> Spelled:
    background = operator.background
    return Spelled(operator, list(map(_spelled, operator.tensors, background.tensors, background.ended)))


def spelled_tensor(tensor: Tensor, background: Tensor, total: int) -> Tensor:
    """One tensor of a sum with the charge ``total``, given that of the background on the same sites."""
    return _spelled(tensor, background, charged(background, total))


def _spelled(tensor: Tensor, waiting: Tensor, ended: Tensor) -> Tensor:
    wider = with_waiting_columns(tensor, waiting, "a", "sb", tensor.dtype)
    return with_ended_rows(wider, ended, waiting["a"], tensor.dtype)
