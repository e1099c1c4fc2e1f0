"""The background Ω: a matrix product that repeats, and lies on both sides of each string of a sum.

    Σ  … Ω Ω [C M … M B] Ω Ω …

Such a sum is a first-order change of Ω. ``mps/ends.py`` says how its tensors hold the states of Ω.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.layout import layout, leg, shifted
from daoe.linalg.operations import inner, paste
from daoe.linalg.packed import Packed
from daoe.linalg.series import leading_vectors
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared
from daoe.mps.environments import Environment, Transfer

T = TypeVar("T")

#: The power iteration for an environment stops at this change.
TOLERANCE = 1e-10
#: A tensor that changes by less than this has not changed.
ROUNDING = 1e-13


class Overlap(NamedTuple):
    """The environments between two backgrounds.

    With ``ratio`` divided out of each site, their overlap is 1.
    """

    ratio: float
    lefts: list[Environment]  #: by bond
    rights: list[Environment]


@dataclass(frozen=True, eq=False)
class Background:
    """The tensors of Ω on one cell.

    They are right-canonical, as far as gates that are not orthogonal allow.
    """

    basis: Basis
    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]  #: bonds[j] lies left of site j
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def product(cls, basis: Basis, vectors: Sequence[Array]) -> Self:
        """A product state, from the coefficients of each site's neutral elements."""
        one = leg(basis.group, {0: 1})
        tensors = [
            Packed(tensor_layout(one, basis.leg, one), each / np.linalg.norm(each)) for each in vectors
        ]
        return cls(basis, tensors, [{0: np.ones(1)}] * len(vectors))

    @classmethod
    def identity(cls, basis: Basis, cell: int) -> Self:
        return cls.product(basis, [np.eye(len(basis.sectors[0]))[0]] * cell)

    @functools.cached_property
    def is_identity(self) -> bool:
        """Whether it is the first basis element on every site. All strings are then orthogonal to it."""
        return all(each["b"].dimension == 1 and not each.data[1:].any() for each in self.tensors)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A background comes back in every period, so what follows from it is computed once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def changed(self, tensors: Sequence[Tensor], bonds: Sequence[Bond]) -> "Background":
        """With other tensors. If they are the same as before, it is this very background."""
        is_same = all(map(are_equal, self.tensors, tensors))
        return self if is_same else Background(self.basis, tensors, bonds)

    @functools.cached_property
    def spared_bonds(self) -> list[Bond]:
        """For each bond, the states that a sum on it spares."""
        return [spared_states(bond, self.basis) for bond in self.bonds]

    @functools.cached_property
    def spared(self) -> list[Spared]:
        """How many those are."""
        return [{q: len(values) for q, values in bond.items()} for bond in self.spared_bonds]

    @functools.cached_property
    def ended(self) -> list[Tensor]:
        """Its tensors as they stand after a string."""
        return [charged(tensor, self.basis.total) for tensor in self.tensors]

    def overlap(self, ket: "Background", metric: Automaton) -> Overlap:
        """With another background that is close to it, or with itself."""
        return ket.derived((self, metric), lambda: self._overlap(ket, metric))

    def _overlap(self, ket: "Background", metric: Automaton) -> Overlap:
        ratio, lefts = self._environments(ket, metric, rightwards=True)
        first, *others = self._environments(ket, metric, rightwards=False)[1]
        # Between two canonical forms, the right environments are then nearly unitary.
        size = float(np.linalg.norm(first.matrix(0), 2))
        rights = [each * (1 / size) for each in (first, *others[::-1])]
        whole = inner(conjugated(rights[0]), lefts[0])
        return Overlap(ratio, [each * (1 / whole) for each in lefts], rights)

    def _environments(
        self, ket: "Background", metric: Automaton, rightwards: bool
    ) -> tuple[float, list[Environment]]:
        """In the order in which this side meets their bonds, from bond 0 on."""
        pairs = list(zip(self.tensors, ket.tensors, strict=True))[:: 1 if rightwards else -1]
        transfers, work = [Transfer(*pair, rightwards, metric.factor[0] ** 2) for pair in pairs], Work()
        found: list[Environment] = []

        def round_the_cell(vectors: Array) -> Array:
            found[:] = [Packed(transfers[0].before, vectors[0])]
            for transfer in transfers:
                found.append(transfer(found[-1], work))
            return found.pop().data[None]

        _, (growth,) = leading_vectors(round_the_cell, np.eye(1, transfers[0].before.size), TOLERANCE)
        ratio = float(growth) ** (1 / len(transfers))
        return ratio, [each * ratio**-j for j, each in enumerate(found)]


def are_equal(first: Packed, second: Packed) -> bool:
    """Whether two tensors, whose entries are of order 1, differ by rounding at most."""
    has_same_legs = all(one.sizes == second[name].sizes for name, one in first.layout.legs.items())
    return has_same_legs and bool(np.abs(first.data - second.data).max() < ROUNDING)


def conjugated(tensor: Packed) -> Packed:
    return paste(tensor, Packed.zeros(tensor.layout, tensor.dtype), conjugate=True)


def charged(tensor: Packed, charge: int) -> Packed:
    """A tensor or a matrix with the rows "a", whose bonds both have a further Z₂ charge."""
    own, group = tensor.layout, tensor.layout.group
    legs = (each if name == "s" else shifted(each, charge) for name, each in own.legs.items())
    matrices = {group.add(q, charge): matrix for q, matrix in tensor.matrices().items()}
    return Packed.of_matrices(layout("a", "".join(own.legs)[1:], *legs), matrices)


def spared_states(bond: Bond, basis: Basis) -> Bond:
    """The spared states of a sum's bond, from the background's bond.

    One that is never waiting has the value 1.
    """
    ended = {basis.group.add(q, basis.total): len(values) for q, values in bond.items()}
    return {
        q: np.concatenate([bond.get(q, []), np.ones(max(ended.get(q, 0) - len(bond.get(q, ())), 0))])
        for q in sorted(bond.keys() | ended)
    }
