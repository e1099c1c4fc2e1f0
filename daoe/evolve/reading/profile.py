"""The reading of a finite chain: the correlation on each site, the entropy, and the weights by length.

None of them assumes a canonical form.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from daoe.evolve.reading.finite import FiniteReading
from daoe.linalg.blocks import Tensor
from daoe.linalg.charges import Array
from daoe.linalg.kernel import kernel_for
from daoe.linalg.work import Mapper, Work
from daoe.mps.automaton import Automaton, length_counter
from daoe.mps.compression import bond_matrix
from daoe.mps.environments import Environment, sweep, total_weight
from daoe.mps.stored_basis import StoredBasis


class ProfileReading(FiniteReading):
    """Takes the profile C_j(t), the entropy and, if they are asked for, the weights by length."""

    def _sample(self) -> None:
        run, state = self.run, self.run.state
        tensors, cut = [state.tensors[j] for j in run.reached], run.centre - state.first
        values: dict[str, Array | float] = {
            "correlation": run.overlaps() / run.total,
            "entropy": entropy(tensors, cut, run.stored.metric, state.work.run) if state.amplitude else 0.0,
        }
        if run.settings.weights is not None:
            weights = length_weights(tensors, run.settings.weights, run.stored)
            values["weights"] = weights * (state.amplitude / run.initial_norm) ** 2
        run.sample(values)


def _across(tensors: Sequence[Tensor], automaton: Automaton, rightwards: bool) -> Environment:
    return deque(sweep(tensors if rightwards else tensors[::-1], automaton, rightwards, Work()), maxlen=1)[0]


def entropy(tensors: Sequence[Tensor], cut: int, metric: Automaton, run: Mapper) -> float:
    """In bits, of the normalised operator, across the bond left of ``tensors[cut]``."""
    if cut == 0:
        return 0.0
    work = Work()
    left, right = run(_across, (tensors[:cut], tensors[cut:]), (metric, metric), (True, False))
    squares = []
    for q, grams in left.matrices().items():
        roots = (
            kernel_for().square_roots(each, np.zeros(len(grams[0])), work)
            for each in (grams, right.matrix(q))
        )
        matrix = bond_matrix(next(roots), next(roots), metric.join, work)
        squares += [np.linalg.eigvalsh(matrix @ matrix.conj().T)] * metric.basis.group.copies(q)
    probabilities = np.concatenate(squares)
    probabilities = probabilities[probabilities > 0] / probabilities[probabilities > 0].sum()
    return float(probabilities @ np.log2(1 / probabilities))


def length_weights(tensors: Sequence[Tensor], longest: int, stored: StoredBasis) -> Array:
    """[ℓ]: the squared norm on the strings of length ℓ = 0 ... longest."""
    basis, weight = stored.basis, stored.weight
    possible = min(longest, len(tensors) * int(basis.growth.max()))
    weights = total_weight(_across(tensors, length_counter(basis, possible, weight), True))[: possible + 1]
    return np.pad(weights, (0, longest - possible))
