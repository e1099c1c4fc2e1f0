"""Observables of a finite matrix product state. None of them assumes a canonical form."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from daoe.tensors.automaton import Automaton, length_counter
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Tensor
from daoe.tensors.compression import bond_matrix
from daoe.tensors.environments import Environment, square_roots, sweep, total_weight
from daoe.tensors.stored_basis import StoredBasis
from daoe.tensors.work import Mapper, Work


def short_strings(tensors: Sequence[Tensor], basis: Basis) -> tuple[Array, Array]:
    """The coefficients of the strings on one site [site, σ], and on one bond [bond, σ, τ]."""
    sites, group = len(tensors), basis.group
    left = _identity_vectors(tensors, 0)
    right = _identity_vectors(
        [{key: block.T for key, block in t.items()} for t in tensors[::-1]], basis.total
    )[::-1]
    on_sites = np.zeros((sites, basis.size), complex)
    on_bonds = np.zeros((sites - 1, basis.size, basis.size), complex)
    for j, tensor in enumerate(tensors):
        for s, sigma in basis.sectors.items():
            if (0, s) not in tensor or (before := left[j]) is None:
                continue
            opened, t = np.tensordot(before, tensor[0, s], axes=1), group.subtract(basis.total, s)
            if s == basis.total and (after := right[j + 1]) is not None:
                on_sites[j, sigma] = opened @ after
            if j + 1 < sites and (s, t) in tensors[j + 1] and (after := right[j + 2]) is not None:
                on_bonds[j][np.ix_(sigma, basis.sectors[t])] = opened @ (tensors[j + 1][s, t] @ after)
    return on_sites, on_bonds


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
