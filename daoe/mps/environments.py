"""Environments: the Gram matrices of the half-strings on one side of a bond.

         ┌── bra* ──           ┌──
       [ G ]  |         =    [ G']
         └── ket ───           └──

With an automaton there is one matrix for each of its states. An automaton is deterministic, so half-strings
in different states are orthogonal, and no tensor of bond dimension states × χ is ever formed.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from daoe.linalg.blocks import Tensor, matrix_layout
from daoe.linalg.charges import Array
from daoe.linalg.layout import layout, regrouped
from daoe.linalg.operations import Part, add_product, multiply, regroup, regroup_in_order, scale_rows
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton

#: G[a, b] = <half-string a of the bra | half-string b of the ket>. A stack has one for each state of an
#: automaton.
Environment = Packed


class Transfer:
    """Carries an environment across one site: G' = Σ_s factor[s] · bra[s]† G ket[s]."""

    def __init__(self, bra: Tensor, ket: Tensor, rightwards: bool, factors: Array | None = None) -> None:
        old, new = ("a", "b") if rightwards else ("b", "a")
        self._ket = ket if rightwards else regroup(ket, old, "s" + new)
        self._bra = regroup(bra, old + "s", new)
        if factors is not None:
            scale_rows(self._bra, factors)
        self._half = layout(old, "s" + new, bra[old], ket["s"], ket[new])
        self._regrouped = regrouped(self._half, old + "s", new)
        #: The layouts of the environment before the site, and after it.
        self.before, self.after = matrix_layout(bra[old], ket[old]), matrix_layout(bra[new], ket[new])

    def __call__(self, environment: Environment, work: Work) -> Environment:
        return multiply(self._bra, self._with_the_ket(environment, work), self.after, work, "CN")

    def add_to(self, result: Environment, environment: Environment, work: Work) -> None:
        add_product(self._bra, self._with_the_ket(environment, work), result, work, "CN")

    def _with_the_ket(self, environment: Environment, work: Work) -> Packed:
        return regroup_in_order(multiply(environment, self._ket, self._half, work), self._regrouped)


class AutomatonTransfer:
    """Carries the environments of an automaton's states across one site, with the tensor as bra and ket."""

    def __init__(self, tensor: Tensor, automaton: Automaton, rightwards: bool) -> None:
        self.states = automaton.states
        #: For each class of elements that act alike: factor² [new state, old state], and their transfer.
        self._classes: list[tuple[Array, Transfer]] = []
        #: With a single state, the factors go into the bra, and this one transfer moves all elements at once.
        self._whole: Transfer | None = None
        if self.states == 1:
            factors = None if automaton.changes_nothing else automaton.factor[0] ** 2
            self._whole = transfer = Transfer(tensor, tensor, rightwards, factors)
        else:
            for elements, move in automaton.reading(rightwards).classes:
                own = Part(tensor.layout, "a", "sb", "s", elements).of(tensor)
                transfer = Transfer(own, own, rightwards)
                self._classes.append(((move**2).astype(tensor.dtype), transfer))
        self.before, self.after = transfer.before, transfer.after

    def __call__(
        self, environment: Environment, work: Work, sources: slice = slice(None), targets: slice = slice(None)
    ) -> Environment:
        """From the stack of the states ``sources`` to that of the ``targets``."""
        if self._whole:
            return self._whole(environment, work)
        count = len(range(self.states)[targets])
        result = Packed.zeros(self.after, environment.dtype, (count,))
        for squares, transfer in self._classes:
            mixture = squares[targets, sources]
            if len(reached := np.flatnonzero(mixture.any(axis=1))):
                states = slice(reached[0], reached[-1] + 1)
                mixed = Packed(environment.layout, mixture[states] @ environment.data)
                transfer.add_to(Packed(self.after, result.data[states]), mixed, work)
        return result


def sweep(
    tensors: Iterable[Tensor], automaton: Automaton, rightwards: bool, work: Work
) -> Iterator[Environment]:
    """The environment after each tensor, in double precision, from an end with only the identity beyond
    it."""
    environment = None
    for tensor in tensors:
        transfer = AutomatonTransfer(tensor.astype(np.float64), automaton, rightwards)
        environment = transfer(environment or Packed(transfer.before, np.eye(automaton.states, 1)), work)
        yield environment


def total_weight(environment: Environment) -> Array:
    """[state]: the trace, over all sectors."""
    copies = environment.layout.group.copies
    traces = [np.einsum("caa->c", gram).real * copies(q) for q, gram in environment.matrices().items()]
    return np.sum(traces, axis=0)
