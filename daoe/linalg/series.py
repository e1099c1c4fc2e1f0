"""The sum of a geometric series of a linear map, such as going round a cell, and whether it has one."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from daoe.linalg.basis import Array

#: A sum of positive terms is cut off after so many. It diverges if the last still adds this share.
MOST_TERMS, GROWING = 200, 0.01
#: GMRES keeps so many vectors, and starts again at most so often.
KRYLOV_VECTORS, RESTARTS = 30, 8
#: Where rounding stops the progress, a sum still serves if it is within this many tolerances.
ROUGH = 100
#: A ratio of terms is above 1 for sure if it is so by this many times its residual.
CERTAINTY = 10

GROWS = "the operator's norm grows from site to site"

Map = Callable[[Array], Array]


class Diverges(FloatingPointError):
    """The terms of a series do not fall."""


def fixed_point(
    step: Callable[[Array, bool], Array],
    start: Array,
    tolerance: float,
    shortcut: Map = np.asarray,
    change_of_norms: Callable[[], float] | None = None,
) -> Array:
    """x = T x + b, as the series b + T b + T² b + …  The last call of ``step`` is the one that returns x.

    Args:
        step: Gives T x, and adds b if its second argument is true.
        start: A first guess of x.
        tolerance: Relative to the first term.
        shortcut: Sums the slowest terms in advance: roughly (1 − T)⁻¹.
        change_of_norms: If x holds Gram matrices, what the last step changed in them, to compare with the
            tolerance. Their terms are added one by one, which keeps them positive. All else goes by GMRES.

    Raises:
        Diverges: The equation can have a solution even then, but that is no sum of the series.
    """

    def next_term(vector: Array) -> Array:
        summed = shortcut(vector)
        return np.asarray(vector - summed + step(summed, False))

    old, first = start, 0.0
    for left in reversed(range(MOST_TERMS if change_of_norms else RESTARTS + 1)):
        new = step(old, True)
        if not np.isfinite(size := float(np.linalg.norm(new - old))):
            raise FloatingPointError("a tensor is not finite")
        first = first or size
        error = change_of_norms() if change_of_norms else size / (first or 1)
        if error <= tolerance:
            return new
        if left and change_of_norms:
            old = new
        elif left:
            old = old + shortcut(_by_gmres(next_term, new - old, 0.8 * tolerance / error))
    if size > GROWING * np.linalg.norm(new) if change_of_norms else error > ROUGH * tolerance:
        raise Diverges(GROWS)
    return new


def _by_gmres(next_term: Map, term: Array, tolerance: float) -> Array:
    """The series that starts with this term. Its Arnoldi vectors also show the largest ratios of terms."""
    size = float(np.linalg.norm(term))
    vectors = np.empty((KRYLOV_VECTORS + 1, term.size), term.dtype)
    vectors[0] = term / size
    hessenberg = np.zeros((KRYLOV_VECTORS + 1, KRYLOV_VECTORS), np.promote_types(term.dtype, float))
    #: The row that annihilates the matrix 1 − hessenberg. Its norm is one over the least residual.
    null = np.ones(KRYLOV_VECTORS + 1, hessenberg.dtype)
    for count in range(1, KRYLOV_VECTORS + 1):
        known, column, new = vectors[:count], hessenberg[:, count - 1], next_term(vectors[count - 1])
        for _ in range(2):  # once leaves too much rounding
            overlaps = (known @ new.conj()).conj()
            new, column[:count] = new - overlaps @ known, column[:count] + overlaps
        column[count] = rest = float(np.linalg.norm(new))
        if not rest > np.finfo(term.dtype).eps:
            break
        vectors[count] = new / rest
        null[count] = (null[count - 1] - null[:count] @ column[:count]) / rest
        if np.linalg.norm(null[: count + 1]) * tolerance >= 1:
            break
    hessenberg = hessenberg[: count + 1, :count]
    if not np.isfinite(hessenberg).all():
        raise FloatingPointError("a tensor is not finite")
    ratios, modes = scipy.linalg.eig(hessenberg[:-1])
    # A ratio counts only as far as the iteration has pinned it down.
    if np.any(np.abs(ratios) - CERTAINTY * np.abs(hessenberg[-1, -1] * modes[-1]) > 1):
        raise Diverges(GROWS)
    mixture = np.linalg.lstsq(np.eye(count + 1, count) - hessenberg, size * np.eye(count + 1)[0])[0]
    return np.asarray(mixture.astype(term.dtype) @ vectors[:count])
