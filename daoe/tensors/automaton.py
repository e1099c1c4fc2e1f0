"""Damping rules, as small automata that read a string one basis element at a time."""

import functools
from dataclasses import dataclass

import numpy as np

from daoe.tensors.basis import Array, Basis


@dataclass(frozen=True, eq=False)
class Automaton:
    """Multiplies each string by a factor. It reads from either end towards a bond, starting in state 0.

    The factor of a string is the product of ``factor`` along both halves, times ``join`` of the two states
    in which the halves meet. It must not depend on where they meet, and the identity must keep state 0.
    """

    basis: Basis
    successor: Array  #: [state, σ]
    factor: Array  #: [state, σ]
    join: Array  #: [left state, right state]

    @property
    def states(self) -> int:
        return len(self.join)

    @functools.cached_property
    def stages(self) -> list[slice]:
        """The states, cut into the smallest groups such that no string returns to an earlier group."""
        lowest = np.minimum.accumulate(self.successor.min(axis=1)[::-1])[::-1]
        starts = [state for state in range(self.states) if lowest[state] >= state]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], self.states], strict=True)]

    def stays_only_on_identity(self, stage: slice) -> bool:
        """Whether the stage is one state, which the identity keeps at no cost and all else leaves."""
        (successors, *more), factors = self.successor[stage], self.factor[stage]
        return not more and factors[0, 0] == 1 and np.flatnonzero(successors == stage.start).tolist() == [0]

    @functools.cached_property
    def runs(self) -> dict[int, list[tuple[slice, Array]]]:
        """charge -> runs of that sector's elements that act alike, each with its matrix [new, old state]."""
        moves = np.zeros((self.basis.size, self.states, self.states))
        for state in range(self.states):
            moves[np.arange(self.basis.size), self.successor[state], state] = self.factor[state]
        runs: dict[int, list[tuple[slice, Array]]] = {}
        for s, sigma in self.basis.sectors.items():
            starts = [0] + [k for k in range(1, len(sigma)) if np.any(moves[sigma[k]] != moves[sigma[k - 1]])]
            stops = [*starts[1:], len(sigma)]
            runs[s] = [(slice(a, b), moves[sigma[a]]) for a, b in zip(starts, stops, strict=True)]
        return runs


def length_dissipator(basis: Basis, ell_star: int, gamma: float) -> Automaton:
    """exp(-γ max(length - ℓ*, 0)). The state counts spins, and stops counting at ℓ*."""
    counts = np.arange(ell_star + 1)
    reached = counts[:, None] + basis.lengths
    damping = np.exp(-gamma)  # a power of this is right at γ = inf too, where γ·0 is not
    return Automaton(
        basis,
        successor=np.minimum(reached, ell_star),
        factor=damping ** np.maximum(reached - ell_star, 0),
        join=damping ** np.maximum(counts[:, None] + counts - ell_star, 0),
    )


def length_counter(basis: Basis, longest: int, weight: float) -> Automaton:
    """weight^length. The state is the length; the last, ``longest + 1``, takes all that are longer."""
    counts = np.arange(longest + 2)
    return Automaton(
        basis,
        successor=np.minimum(counts[:, None] + basis.lengths, longest + 1),
        factor=np.tile(weight**basis.lengths, (len(counts), 1)),
        join=np.ones((len(counts), len(counts))),
    )


def rescaling(basis: Basis, weight: float) -> Automaton:
    """weight^length with a single state. At weight 1 it leaves the operator as it is."""
    return length_counter(basis, -1, weight)
