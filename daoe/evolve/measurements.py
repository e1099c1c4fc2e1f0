"""Observables of a finite matrix product state. None of them assumes a canonical form."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Tensor
from daoe.linalg.work import Mapper, Work
from daoe.mps.automaton import Automaton, length_counter
from daoe.mps.compression import bond_matrix
from daoe.mps.environments import Environment, square_roots, sweep, total_weight
from daoe.mps.stored_basis import StoredBasis


def string_coefficients(tensors: Sequence[Tensor], letters: Array, basis: Basis) -> Array:
    """[site, n]: the coefficient of each short string from each site on, as far as the tensors reach."""
    width = letters.shape[1]
    left = _identity_vectors(tensors, 0)
    right = _identity_vectors(
        [{key: block.T for key, block in t.items()} for t in tensors[::-1]], basis.total
    )[::-1]

    def coefficient(first: int, string: list[int]) -> complex:
        vector, q, closing = left[first], 0, right[first + width]
        for tensor, sigma in zip(tensors[first : first + width], string, strict=True):
            s = int(basis.charges[sigma])
            if vector is None or (q, s) not in tensor:
                return 0
            vector, q = vector @ tensor[q, s][:, sigma - basis.sectors[s][0]], basis.group.add(q, s)
        return complex(vector @ closing) if closing is not None and q == basis.total else 0

    starts = range(len(tensors) - width + 1)
    return np.array([[coefficient(first, string) for string in letters.tolist()] for first in starts])


def _identity_vectors(tensors: Sequence[Tensor], charge: int) -> list[Array | None]:
    """[bond]: the amplitude of each of its states for the identity on all sites before it. None is zero."""
    vectors: list[Array | None] = [np.ones(1)]
    for tensor in tensors:
        block = tensor.get((charge, 0))
        vectors.append(None if block is None or vectors[-1] is None else vectors[-1] @ block[:, 0, :])
    return vectors


def _across(tensors: Sequence[Tensor], automaton: Automaton, rightwards: bool) -> Environment:
    return deque(sweep(tensors if rightwards else tensors[::-1], automaton, rightwards, Work()), maxlen=1)[0]


def entropy(tensors: Sequence[Tensor], cut: int, metric: Automaton, run: Mapper) -> float:
    """In bits, of the normalised operator, across the bond left of ``tensors[cut]``."""
    if cut == 0:
        return 0.0
    work = Work()
    left, right = run(_across, (tensors[:cut], tensors[cut:]), (metric, metric), (True, False))
    squares = []
    for q in sorted(left.keys() & right.keys()):
        matrix = bond_matrix(square_roots(left[q], work), square_roots(right[q], work), metric.join, work)
        squares += [np.linalg.eigvalsh(work.gram(matrix))] * metric.basis.group.copies(q)
    probabilities = np.concatenate(squares)
    probabilities = probabilities[probabilities > 0] / probabilities[probabilities > 0].sum()
    return float(probabilities @ np.log2(1 / probabilities))


def length_weights(tensors: Sequence[Tensor], longest: int, stored: StoredBasis) -> Array:
    """[ℓ]: the squared norm on the strings of length ℓ = 0 ... longest."""
    basis, weight = stored.basis, stored.weight
    possible = min(longest, len(tensors) * int(basis.growth.max()))
    weights = total_weight(_across(tensors, length_counter(basis, possible, weight), True), basis.group)[
        : possible + 1
    ]
    return np.pad(weights, (0, longest - possible))
