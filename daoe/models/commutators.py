"""Commutators of sums of local terms: the test of a conservation law, and the current."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from daoe.models.local_sum import LocalSum, Matrix, padded, spelling, substituted


class Strings(NamedTuple):
    """The strings of i[m, n], for all strings m that start on one site and all strings n that start on
    another.
    """

    starts: tuple[int, int]  #: of m and of n, counted from the first letter here
    letters: Matrix
    m: Matrix
    n: Matrix
    factors: Matrix


@functools.cache
def _products(alphabet: bytes, size: int) -> scipy.sparse.csr_array:
    """[(σ, τ), υ]: the multiplication table."""
    matrices = np.frombuffer(alphabet, complex).reshape(-1, size, size)
    return scipy.sparse.csr_array(spelling((matrices[:, None] @ matrices).reshape(-1, size, size), matrices))


def of_strings(first: Matrix, second: Matrix, alphabet: Matrix) -> Iterator[Strings]:
    """The commutators of two sets of strings, for each distance at which they overlap.

    The alphabet is Hermitian, so i[m, n] = −2 Im mn.
    """
    table = _products(alphabet.tobytes(), alphabet.shape[1])
    width = first.shape[1] + second.shape[1] - 1
    for distance in range(1 - second.shape[1], first.shape[1]):
        starts = max(-distance, 0), max(distance, 0)
        left, right = padded(first, starts[0], width), padded(second, starts[1], width)
        m, n = np.nonzero((left != 0) @ (right != 0).T)
        letters, pairs, factors = substituted(left[m] * len(alphabet) + right[n], table)
        odd = np.abs(factors.imag) > np.abs(factors.real)  # each is real or imaginary
        yield Strings(starts, letters[odd], m[pairs[odd]], n[pairs[odd]], -2 * factors.imag[odd])


def commutator(hamiltonian: LocalSum, other: LocalSum) -> LocalSum:
    """i[H, other]. Both have the Hermitian alphabet."""
    sites = np.arange(np.lcm(hamiltonian.sites, other.sites))
    found = list(of_strings(hamiltonian.letters, other.letters, other.alphabet))
    amplitudes = [
        hamiltonian.on(sites + starts[0])[:, m] * other.on(sites + starts[1])[:, n] * factors
        for starts, _, m, n, factors in found
    ]
    return other.with_strings(np.vstack([each.letters for each in found]), np.hstack(amplitudes))
