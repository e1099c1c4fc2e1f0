"""Repeated application of a linear map T, such as going round the cell of an infinite chain.

``fixed_point`` sums the geometric series of T, and ``leading_vectors`` finds what is left after many steps.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from daoe.linalg import kernel
from daoe.linalg.charges import Array
from daoe.linalg.work import Work

#: GMRES keeps this many vectors, and starts again at most this often.
KRYLOV_VECTORS, RESTARTS = 30, 8
#: Where rounding stops the progress, a sum still serves if it is within this many tolerances.
ROUGH = 100
#: A ratio of terms is above 1 for sure if it is so by this many times its residual.
CERTAINTY = 10
#: The ratios are worked out only if so many squarings leave it open whether one is above 1.
POWERS = 5
#: The power iteration gives up after this many steps.
MOST_STEPS = 10_000

GROWS = "the operator's norm grows from site to site"

_IDENTITY = np.eye(KRYLOV_VECTORS + 1)

Map = Callable[[Array], Array]


class Diverges(FloatingPointError):
    """The terms of a series do not fall."""


def leading_vectors(step: Map, starts: Array, tolerance: float) -> tuple[Array, Array]:
    """The leading eigenvector, with the norm 1, and its eigenvalue, by power iteration.

    ``starts`` has one row for each of several independent problems, and ``step`` applies T to all of them.
    """
    vectors = starts
    for _ in range(MOST_STEPS):
        old = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = step(old)
        ratios = np.vecdot(old, vectors)
        if np.abs(vectors / ratios[:, None] - old).max() < tolerance:
            return old, ratios
    raise Diverges("the correlations of the thermal state do not decay")


def fixed_point(
    step: Callable[[Array, bool], Array], start: Array, tolerance: float, shortcut: Map = np.asarray
) -> Array:
    """x = T x + b, as the series b + T b + T² b + …, which is summed by GMRES.

    Args:
        step: Gives T x, and adds b if its second argument is true. Its last call is the one that returns x.
        start: A first guess of x.
        tolerance: Relative to the first guess, or if that is 0, to the first term.
        shortcut: Sums the slowest terms in advance: roughly (1 − T)⁻¹.

    Raises:
        Diverges: The equation can have a solution even then, but that is no sum of the series.
    """

    def next_term(vector: Array) -> Array:
        summed = shortcut(vector)
        term = step(summed, False)
        return term if summed is vector else term + (vector - summed)

    old, first = start, _norm(start)
    for left in reversed(range(RESTARTS + 1)):
        new = step(old, True)
        if not math.isfinite(size := _norm(change := new - old)):
            raise FloatingPointError("a tensor is not finite")
        first = first or size
        if (error := size / (first or 1)) <= tolerance:
            return new
        if left:
            old = old + shortcut(_by_gmres(next_term, change, 0.8 * tolerance / error))
    if error > ROUGH * tolerance:
        raise Diverges(GROWS)
    return new


def _norm(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def _by_gmres(next_term: Map, term: Array, tolerance: float) -> Array:
    """The series that starts with this term. Its Arnoldi vectors also show the largest ratios of terms.

    The residual of GMRES is the first term of what the sum still lacks, and is known without another step.
    Adding that term shrinks the error about as much as the last step did, so the iteration stops a step
    early.
    """
    size = _norm(term)
    vectors = np.empty((KRYLOV_VECTORS + 1, term.size), term.dtype)
    vectors[0] = term / size
    #: It is filled as its transpose.
    hessenberg = np.zeros((KRYLOV_VECTORS, KRYLOV_VECTORS + 1), np.promote_types(term.dtype, float))
    #: The row that annihilates the matrix 1 − hessenberg. Its norm is one over the least residual.
    null = np.ones(KRYLOV_VECTORS + 1, hessenberg.dtype)
    squares, rounding = 1.0, np.finfo(term.dtype).eps
    for count in range(1, KRYLOV_VECTORS + 1):
        column = hessenberg[count - 1]
        vectors[count] = next_term(vectors[count - 1])
        if not (rest := kernel.fastest.orthonormalise_last(vectors[: count + 1], column)) > rounding:
            break
        null[count] = last = (null[count - 1] - null[:count].dot(column[:count])) / rest
        before, squares = squares, squares + abs(last) ** 2
        if squares * (squares / before) * tolerance**2 >= 1:
            break
    if not math.isfinite(rest):
        raise FloatingPointError("a tensor is not finite")
    hessenberg = hessenberg[:count, : count + 1].T
    # No ratio is above 1 if some power of the matrix has a norm below 1.
    if len(kernel.fastest.squarings(hessenberg[:-1], hessenberg[:-1], 1, POWERS, Work())) == POWERS:
        ratios, modes = np.linalg.eig(hessenberg[:-1])
        # A ratio counts only as far as the iteration has pinned it down.
        if np.any(np.abs(ratios) - CERTAINTY * np.abs(hessenberg[-1, -1] * modes[-1]) > 1):
            raise Diverges(GROWS)
    solve = lapack.zgels if term.dtype.kind == "c" else lapack.dgels
    identity, first = _IDENTITY[: count + 1, :count], size * _IDENTITY[0, : count + 1]
    mixture = first + hessenberg.dot(solve(identity - hessenberg, first)[1][:count])
    return np.asarray(mixture.astype(term.dtype).dot(vectors[: count + 1]))
