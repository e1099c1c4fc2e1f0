"""The leading singular values and vectors of one matrix M = diag(weights) · θ."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from daoe.tensors.basis import Array
from daoe.tensors.work import Work

#: Random vectors that measure the weight outside a sketch.
PROBES = 4
#: The leading states hold the conserved density. A sum along one of them adds many tiny positive terms to
#: one large one, which single precision would round away, and always downwards: the sum rule would drift.
LEADING = 4
#: As many doubles as stay in the second-level cache.
CACHED_NUMBERS = 32768


@dataclass
class Factors:
    """M ≈ U diag(values) V, with the vectors formed only for the values that are kept."""

    values: Array  #: falling
    rotation: Array  #: [i, k]: U = span · rotation
    span: Array | None = None  #: [row, i], orthonormal columns; None for the identity
    image: Array | None = None  #: [i, column] = span† M
    vectors: Array | None = None  #: [k, column] = V, where it is known already
    probes: tuple[Array, Array] | None = None  #: random Ω [column, p] and M Ω, if values are missing

    def right(self, count: int, work: Work) -> Array:
        if self.vectors is not None:
            return self.vectors[:count]
        assert self.image is not None
        return work.product((self.rotation[:, :count] / self.values[:count]).conj().T, self.image)

    def left(self, count: int, work: Work) -> Array:
        rotation = self.rotation[:, :count]
        return rotation if self.span is None else work.product(self.span, rotation)


def coordinates(theta: Array, vectors: Array, work: Work) -> Array:
    """θ·V† in the precision of θ, but its ``LEADING`` columns in double precision."""
    product = work.product(theta, vectors.conj().T)
    if theta.dtype == np.float32:  # complex sectors are charged, and hold no density
        leading = _double(vectors[:LEADING]).T
        height = max(CACHED_NUMBERS // theta.shape[1], 16)
        for start in range(0, len(theta), height):
            rows = slice(start, start + height)
            product[rows, :LEADING] = work.product(_double(theta[rows]), leading)
    return product


def _double(array: Array) -> Array:
    return array.astype(np.promote_types(array.dtype, np.float64), copy=False)


def by_svd(theta: Array, weights: Array, work: Work) -> Factors:
    matrix = weights[:, None] * theta
    work.factorised(matrix)
    if not np.isfinite(matrix).all():
        raise FloatingPointError("a tensor is not finite")
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return Factors(values, left, vectors=right)


def by_gram(theta: Array, weights: Array, work: Work) -> Factors:
    """All singular values, from the Gram matrix of the rows. Loses those below 1e-8 of the largest."""
    image = weights[:, None] * theta
    values, rotation = _diagonalise(image, work)
    return Factors(values, rotation, image=image)


def by_sketch(
    theta: Array, weights: Array, guess: Array, size: int, passes: int, rng: np.random.Generator, work: Work
) -> Factors:
    """Subspace iteration from the rows of ``guess``, padded to ``size`` with random rows.

    The products with θ are in θ's precision. All else is double: orthonormalising magnifies rounding by
    the condition number, and vectors that are not orthonormal make the Schmidt values run away.
    """
    noise = rng.random((size - len(guess) + PROBES, theta.shape[1]), dtype=np.float32) - 0.5
    noise *= 12**0.5
    trial = np.concatenate([guess.conj(), noise], dtype=theta.dtype)
    scale = weights[:, None]
    sampled = work.product(theta, trial.T) * scale
    probes = noise[-PROBES:].T, sampled[:, size:]
    sampled = sampled[:, :size]
    for remaining in reversed(range(passes)):
        span = _orthonormal(sampled, work)
        weighted = np.multiply(span.conj(), scale, out=np.empty(span.shape, theta.dtype))
        image = _double(work.product(weighted.T, theta))
        if remaining:
            sampled = work.product(theta, _orthonormal(image.conj().T, work).astype(theta.dtype)) * scale
    values, rotation = _diagonalise(image, work)
    return Factors(values, rotation, span, image, probes=probes)


def _diagonalise(image: Array, work: Work) -> tuple[Array, Array]:
    gram = work.gram(image)
    work.factorised(gram)
    if not np.isfinite(gram.trace()):
        raise FloatingPointError("a tensor is not finite")
    try:
        squares, rotation = np.linalg.eigh(gram)
    except np.linalg.LinAlgError:
        squares, rotation = scipy.linalg.eigh(gram, driver="ev")
    return np.sqrt(np.maximum(squares[::-1], 0)), rotation[:, ::-1]


def _orthonormal(columns: Array, work: Work) -> Array:
    """Cholesky QR. A shift of the size of rounding shortens the directions that rounding has lost."""
    gram = work.gram(columns.T).conj()
    work.factorised(gram)
    np.einsum("ii->i", gram)[:] *= 1 + len(gram) * np.finfo(float).eps
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        work.factorised(columns)
        return np.linalg.qr(columns)[0]
    inverse, _ = scipy.linalg.get_lapack_funcs("trtri", [factor])(factor.T, lower=False, overwrite_c=True)
    return work.product(columns, inverse.conj())
