"""Damping rules, as small automata that read a string one basis element at a time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array


@dataclass(frozen=True, eq=False)
class Automaton:
    """Multiplies each string by a factor. It reads from either end towards a bond, starting in state 0.

    The factor of a string is the product of ``factor`` along both halves, times ``join`` of the two states
    in which the halves meet. It must not depend on where they meet, and the identity must keep state 0.
    """

    basis: Basis
    successor: Array  #: [state, σ], when reading leftwards
    factor: Array  #: [state, σ]
    join: Array  #: [left state, right state]
    mirror: "Automaton | None" = None  #: the one that reads rightwards, if it differs

    def reading(self, rightwards: bool) -> "Automaton":
        """The automaton for one direction."""
        return self.mirror if rightwards and self.mirror else self

    @property
    def states(self) -> int:
        return len(self.join)

    @functools.cached_property
    def changes_nothing(self) -> bool:
        """Whether every string keeps its coefficient."""
        return bool(np.all(self.factor == 1) and np.all(self.join == 1))

    @functools.cached_property
    def least_factor(self) -> float:
        """The smallest factor that one element gives a string, but at most 1."""
        return min(float(self.factor.min()), 1.0)

    @functools.cached_property
    def stages(self) -> list[slice]:
        """The states, cut into the smallest groups such that no string returns to an earlier group."""
        lowest = np.minimum.accumulate(self.successor.min(axis=1)[::-1])[::-1]
        starts = [state for state in range(self.states) if lowest[state] >= state]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], self.states], strict=True)]

    def stays_only_on_identity(self, stage: slice) -> bool:
        """Whether the stage is one state, which the identity keeps at no cost and all else leaves."""
        (successors, *more), factors = self.successor[stage], self.factor[stage]
        staying = [element for element, state in enumerate(successors.tolist()) if state == stage.start]
        return not more and staying == [0] and factors[0, 0] == 1

    @functools.cached_property
    def classes(self) -> list[tuple[dict[int, slice], Array]]:
        """Sets of elements that act alike. Each has a run of elements for each charge, and its matrix of
        factors [new state, old state]."""
        moves = np.zeros((self.basis.size, self.states, self.states))
        for state in range(self.states):
            moves[np.arange(self.basis.size), self.successor[state], state] = self.factor[state]
        classes: list[tuple[dict[int, slice], Array]] = []
        for s, elements in self.basis.sectors.items():
            own = moves[elements]
            starts = [0] + [k for k in range(1, len(own)) if np.any(own[k] != own[k - 1])]
            for start, stop in zip(starts, [*starts[1:], len(own)], strict=True):
                alike = [runs for runs, move in classes if s not in runs and np.array_equal(move, own[start])]
                if alike:
                    alike[0][s] = slice(start, stop)
                else:
                    classes.append(({s: slice(start, stop)}, own[start]))
        return classes


def _counting(
    basis: Basis, top: int, factor: Callable[[Array], Array], join: Callable[[Array], Array]
) -> Automaton:
    """The state is the length, up to ``top``. Beyond it, only what decides the further growth is kept.

    ``factor`` gets [state, σ], the length that the state forgets, and ``join`` the sum of two states.
    """
    parities = basis.growth.shape[1]
    counts = np.arange(top + parities)

    def reading(growth: Array, mirror: Automaton | None = None) -> Automaton:
        reached = counts[:, None] + growth[counts % parities]
        forgotten = np.maximum(reached - top, 0) // parities * parities
        return Automaton(
            basis, reached - forgotten, factor(forgotten), join(counts[:, None] + counts), mirror
        )

    leftwards, rightwards = basis.growth
    return reading(leftwards, None if np.array_equal(leftwards, rightwards) else reading(rightwards))


def length_dissipator(basis: Basis, ell_star: int, gamma: float) -> Automaton:
    """DAOE's dissipator, exp(−γ max(length − ℓ*, 0))."""
    damping = np.exp(-gamma)  # a power of this is right at γ = inf too, where γ·0 is not
    return _counting(
        basis,
        ell_star,
        lambda excess: damping**excess,
        lambda both: damping ** np.maximum(both - ell_star, 0),
    )


def length_counter(basis: Basis, longest: int, weight: float) -> Automaton:
    """An automaton that sorts strings by their length, and undoes the truncation weight.

    The state is the length; those above ``longest`` take all that are longer.
    """
    return _counting(
        basis,
        longest + 1,
        lambda excess: np.ones(excess.shape) * weight**basis.lengths,
        lambda both: np.ones(both.shape),
    )


def rescaling(basis: Basis, weight: float) -> Automaton:
    """An automaton with a single state that undoes the truncation weight.

    At the weight 1 it changes nothing.
    """
    return Automaton(basis, np.zeros((1, basis.size), int), weight ** basis.lengths[None], np.ones((1, 1)))
