"""<B|G|A> for two sums on one background, which G leaves at rest.

Unlike the identity, a background overlaps with the strings that lie on it. So an environment also holds the
pairs in which only one string has started, or in which one has ended. Far from the bond, a string that has
ended looks like the background times its mean. The operators are *centred*, so that these add up to nothing.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Tensor
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.environments import Environment
from daoe.mps.gates import Gate
from daoe.mps.window import Window
from daoe.sums import contraction
from daoe.sums.background import Background, joined
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.spelled import Spelled, spelled_out


class _Side(contraction.Side):
    def __init__(self, bra: Spelled, ket: Spelled, metric: Automaton, rightwards: bool) -> None:
        overlap = ket.background.derived(metric, lambda: ket.background.overlap(ket.background, metric))
        super().__init__(bra, ket, replace(metric, factor=metric.factor / overlap.ratio**0.5), rightwards)
        self.ratio, both = overlap.ratio, (overlap.lefts[0], overlap.rights[0])
        self.behind, self.ahead = both if rightwards else both[::-1]
        #: For the bra and for the ket: the states before a string, and those after it, as this side reads.
        self.before, self.after = zip(
            *((each.waiting(0), each.ended(0))[:: 1 if rightwards else -1] for each in (bra, ket)),
            strict=True,
        )
        self.open = bra.open(0), ket.open(0)

    def _blocks(self, environment: Environment, *states: dict[int, tuple[int, slice]]) -> Environment:
        """Views, by the background's charge, of the part between some of the bra's states and the ket's."""
        return {
            own: environment[q][:, rows, states[1][own][1]]
            for own, (q, rows) in states[0].items()
            if own in self.behind and states[1][own][0] == q
        }

    def enter(self, environment: Environment, step: int, source: bool) -> None:
        if step == 0:
            for own, block in self._blocks(environment, *self.before).items():
                block[...] = self.behind[own] * source

    def leave(self, environment: Environment, is_last: bool) -> float:
        """Returns what the cell adds to the mean of the ket."""
        if not is_last:
            return 0.0
        for block in self._blocks(environment, *self.before).values():
            block[...] = 0
        for states in (self.after, (self.after[0], self.before[1]), (self.before[0], self.after[1])):
            blocks = self._blocks(environment, *states)
            constant = joined(blocks, self.ahead, self.ket.basis)
            for own, block in blocks.items():
                block -= constant * self.behind[own]
        return constant

    def within_gaps(self, bra: Array, ket: Array, q: int) -> tuple[Array, Array]:
        kept = np.zeros_like(bra), np.zeros_like(ket)
        for matrix, whole, states in zip(kept, (bra, ket), self.open, strict=True):
            matrix[states[q], states[q]] = whole[states[q], states[q]]
        return kept


def centred(operator: PeriodicSum, metric: Automaton, work: Work) -> PeriodicSum:
    """Less the multiple of the background that it holds in each cell."""
    background, basis = operator.background, operator.basis
    assert background
    if basis.total:  # a symmetry leaves it no mean
        return operator
    nothing = background.derived(basis, functools.partial(_nothing, operator, background))
    side = _Side(nothing, spelled_out(operator), metric, rightwards=True)
    mean = side.solve(side.by_site(), 0, work)[1]
    constant: list[Tensor] = [{} for _ in background.tensors]
    constant[0] = {key: (-mean * block) for key, block in background.tensors[0].items()}
    return operator + replace(PeriodicSum.zero(basis, operator.cell, background), tensors=constant)


def _nothing(operator: PeriodicSum, background: Background) -> Spelled:
    return spelled_out(PeriodicSum.zero(operator.basis, operator.cell, background))


def matrix_element(
    bra: PeriodicSum, maps: Sequence[Gate], window: Window, ket: PeriodicSum, metric: Automaton, work: Work
) -> float:
    """As in ``contraction``, for centred operators."""
    both = spelled_out(bra), spelled_out(ket)
    left, right = (_Side(*both, metric, rightwards) for rightwards in (True, False))
    return contraction.between(left, maps, window, right, work) / left.ratio**window.width
