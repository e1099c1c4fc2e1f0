"""Observables of a finite matrix product state. None of them assumes a canonical form."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from daoe.tensors.automaton import Automaton, length_counter, rescaling
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Tensor
from daoe.tensors.compression import bond_matrix
from daoe.tensors.environments import Environment, square_roots, sweep, total_weight
from daoe.tensors.work import Mapper, Work


def local_overlaps(
    tensors: Sequence[Tensor], onsite: Sequence[Array], bonds: Sequence[Array], basis: Basis
) -> tuple[Array, Array]:
    """The overlap with each on-site probe [σ] and each bond probe [σ, τ]."""
    sites = len(tensors)
    if any((0, 0) not in tensor for tensor in tensors):
        return np.zeros(sites), np.zeros(sites - 1)
    left, right = [np.ones(1)], [np.ones(1)]
    for j in range(sites):
        left.append(left[-1] @ tensors[j][0, 0][:, 0, :])
        right.append(tensors[-1 - j][0, 0][:, 0, :] @ right[-1])
    right.reverse()
    on_sites, on_bonds = np.zeros(sites), np.zeros(sites - 1)
    for j, tensor in enumerate(tensors):
        for s, sigma in basis.sectors.items():
            if (0, s) not in tensor:
                continue
            opened = np.tensordot(left[j], tensor[0, s], axes=1)
            if s == 0:
                on_sites[j] = (onsite[j][sigma] @ opened @ right[j + 1]).real
            if j + 1 < sites and (s, -s) in tensors[j + 1]:
                pair = opened @ (tensors[j + 1][s, -s] @ right[j + 2])
                on_bonds[j] += np.sum(pair * bonds[j][np.ix_(sigma, basis.sectors[-s])]).real
    return on_sites, on_bonds


def _across(tensors: Sequence[Tensor], automaton: Automaton, rightwards: bool) -> Environment:
    return deque(sweep(tensors if rightwards else tensors[::-1], automaton, rightwards, Work()), maxlen=1)[0]


def entropy(tensors: Sequence[Tensor], cut: int, basis: Basis, weight: float, run: Mapper) -> float:
    """In bits, of the normalised operator, across the bond left of ``tensors[cut]``."""
    if cut == 0:
        return 0.0
    automaton, work = rescaling(basis, weight), Work()
    left, right = run(_across, (tensors[:cut], tensors[cut:]), (automaton, automaton), (True, False))
    squares = []
    for q in sorted(left.keys() & right.keys()):
        matrix = bond_matrix(square_roots(left[q], work), square_roots(right[q], work), automaton.join, work)
        squares += [np.linalg.eigvalsh(work.gram(matrix))] * (2 if q else 1)
    probabilities = np.concatenate(squares)
    probabilities = probabilities[probabilities > 0] / probabilities[probabilities > 0].sum()
    return float(probabilities @ np.log2(1 / probabilities))


def length_weights(tensors: Sequence[Tensor], longest: int, basis: Basis, weight: float) -> Array:
    """[ℓ]: the squared norm on the strings of length ℓ = 0 ... longest."""
    possible = min(longest, len(tensors) * int(basis.lengths.max()))
    weights = total_weight(_across(tensors, length_counter(basis, possible, weight), True))[:-1]
    return np.pad(weights, (0, longest - possible))
