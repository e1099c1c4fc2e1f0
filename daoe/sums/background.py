"""A periodic matrix product Ω that lies on both sides of each string of a sum.

    Σ  … Ω Ω [C M … M B] Ω Ω …

Such a sum is a first-order change of Ω. The spared states of its bonds are those of Ω: see ``ends``. A string
that has yet to start has Ω's own charges, and one that has ended has the sum's charge on top of them.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, Tensor, number_type
from daoe.linalg.series import Diverges
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.environments import Environment, Transfer

T = TypeVar("T")

#: The power iteration for an environment stops at this change, or gives up after so many sites.
TOLERANCE, FARTHEST = 1e-9, 20_000


class Overlap(NamedTuple):
    """Of two backgrounds. With ``ratio`` divided out of each site, it is 1 across every bond."""

    ratio: float
    lefts: list[Environment]
    rights: list[Environment]


@dataclass(frozen=True, eq=False)
class Background:
    """Its tensors are right-canonical, as far as gates that are not orthogonal leave them so."""

    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]  #: bonds[j] lies left of site j
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def product(cls, vectors: Sequence[Array]) -> Self:
        """From the coefficients of each site's neutral elements."""
        tensors = [{(0, 0): vector[None, :, None] / np.linalg.norm(vector)} for vector in vectors]
        return cls(tensors, [{0: np.ones(1)}] * len(vectors))

    @classmethod
    def identity(cls, basis: Basis, cell: int) -> Self:
        return cls.product([np.eye(len(basis.sectors[0]))[0]] * cell)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A background comes back in every period, so what follows from it is computed once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def overlap(self, ket: "Background", metric: Automaton) -> Overlap:
        """The two must be close to each other."""
        ratio, lefts = self._environments(ket, metric, rightwards=True)
        first, *others = self._environments(ket, metric, rightwards=False)[1]
        # Between two canonical forms, the right environments are then nearly unitary.
        size = float(np.linalg.norm(first[0][0], 2))
        rights = [_scaled(each, 1 / size) for each in (first, *others[::-1])]
        whole = joined(lefts[0], rights[0], metric.basis)
        return Overlap(ratio, [_scaled(each, 1 / whole) for each in lefts], rights)

    def _environments(
        self, ket: "Background", metric: Automaton, rightwards: bool
    ) -> tuple[float, list[Environment]]:
        """In the order in which this side meets their bonds, from bond 0 on."""
        pairs = list(zip(self.tensors, ket.tensors, strict=True))[:: 1 if rightwards else -1]
        transfers, work = [Transfer(of_ket, metric, rightwards, bra=own) for own, of_ket in pairs], Work()
        start = {0: np.zeros((1, len(self.bonds[0][0]), len(ket.bonds[0][0])))}
        start[0][0, 0, 0] = 1
        for _ in range(FARTHEST // len(transfers)):
            found = [start]
            for transfer in transfers:
                found.append(transfer(found[-1], work))
            growth = _norm(found[-1])
            start = _scaled(found.pop(), 1 / growth)
            if _norm({q: gram - found[0].get(q, 0) for q, gram in start.items()}) < TOLERANCE:
                ratio = growth ** (1 / len(transfers))
                return ratio, [_scaled(each, ratio**-j) for j, each in enumerate(found)]
        raise Diverges("the correlations of the thermal state do not decay")


def _scaled(environment: Environment, factor: float) -> Environment:
    return {q: gram * factor for q, gram in environment.items()}


def _norm(environment: Environment) -> float:
    return float(np.linalg.norm([np.linalg.norm(gram) for gram in environment.values()]))


def joined(left: Environment, right: Environment, basis: Basis) -> float:
    """The inner product, from the environments on both sides of a bond."""
    return float(sum(basis.group.copies(q) * np.sum(left[q] * right[q]).real for q in left.keys() & right))


def spared_states(bond: Bond, basis: Basis) -> Bond:
    """Their weights in a sum, from the background's bond. One that is never a row has the weight 1."""
    ended = {basis.group.add(q, basis.total): len(values) for q, values in bond.items()}
    return {
        q: np.r_[bond.get(q, []), np.ones(max(ended.get(q, 0) - len(bond.get(q, ())), 0))]
        for q in sorted(bond.keys() | ended)
    }


def with_waiting_columns(
    tensor: Tensor, own: Tensor, before: Bond, after: Bond, own_after: Bond, basis: Basis
) -> Tensor:
    """A sum's tensor with further columns, for the strings that have yet to start after it.

    ``own`` is the background's tensor, and ``before`` and ``after`` are the sum's bonds.
    """
    result, dtype = {}, _number_type(tensor, basis)
    for q, s in tensor.keys() | own.keys():
        end, block = basis.group.add(q, s), tensor.get((q, s))
        if end not in own_after:
            result[q, s] = tensor[q, s]
            continue
        columns, sigmas = len(after[end]), (own[q, s] if block is None else block).shape[1]
        wider = result[q, s] = np.zeros((len(before[q]), sigmas, columns + len(own_after[end])), dtype)
        if block is not None:
            wider[:, :, :columns] = block
        if (q, s) in own:
            wider[: len(own[q, s]), :, columns:] = own[q, s]
    return result


def with_ended_rows(
    tensor: Tensor, own: Tensor, before: Bond, after: Bond, own_before: Bond, basis: Basis
) -> Tensor:
    """A sum's tensor whose spared rows carry on the strings that have ended. Those that start come last."""
    result, dtype = {}, _number_type(tensor, basis)
    ended = {(basis.group.add(q, basis.total), s): block for (q, s), block in own.items()}
    for q, s in tensor.keys() | ended.keys():
        block, waiting = tensor.get((q, s)), len(own_before.get(q, ()))
        if not waiting and (q, s) not in ended:
            result[q, s] = tensor[q, s]
            continue
        rows, sigmas = len(before[q]), (ended[q, s] if block is None else block).shape[1]
        longer = result[q, s] = np.zeros((rows + waiting, sigmas, len(after[basis.group.add(q, s)])), dtype)
        if block is not None:
            longer[waiting:rows], longer[rows:] = block[waiting:], block[:waiting]
        if (q, s) in ended:
            longer[: len(ended[q, s]), :, : ended[q, s].shape[2]] = ended[q, s]
    return result


def _number_type(tensor: Tensor, basis: Basis) -> Any:
    return number_type(basis, any(np.finfo(block.dtype).bits == 32 for block in tensor.values()))
