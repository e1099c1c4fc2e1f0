"""The leading singular values and vectors of one matrix M = diag(weights) · θ."""

import functools
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.linalg.basis import Array
from daoe.linalg.work import Work

#: Random vectors that measure the weight outside a sketch.
PROBES = 4
EPSILON = float(np.finfo(float).eps)
#: The leading states hold the conserved density. A sum along one of them adds many tiny positive terms to
#: one large one, which single precision would round away, and always downwards: the sum rule would drift.
LEADING = 4
#: Where sums cancel, rounding grows. Single precision serves up to these factors: for the vectors that are
#: kept, which must be orthonormal, and for those of a sketch, which need be only nearly so.
EXACT_GROWTH, SKETCH_GROWTH = 100, 1e4
#: As many doubles as stay in the second-level cache.
CACHED_NUMBERS = 32768


class Sector(NamedTuple):
    """The matrix M = diag(weights) · theta, and what is known of its leading singular vectors."""

    theta: Array
    weights: Array
    #: Rows that roughly span the right ones. For ``follow``, the left ones of theta, transposed.
    guess: Array


@dataclass
class Factors:
    """M ≈ U diag(values) V, with the vectors formed only for the values that are kept."""

    values: Array  #: falling
    rotation: Array  #: [i, k]: U = span · rotation
    span: Array | None = None  #: [row, i], orthonormal columns; None for the identity
    image: Array | None = None  #: [i, column] = span† M
    row_norms: Array | None = None  #: of the image
    vectors: Array | None = None  #: [k, column] = V, where it is known already
    probes: tuple[Array, Array] | None = None  #: random Ω [column, p] and M Ω, if values are missing

    def right(self, count: int, work: Work, tolerated: float) -> Array:
        if self.vectors is not None:
            return self.vectors[:count]
        assert self.image is not None and self.row_norms is not None
        mixture = (self.rotation[:, :count] / self.values[:count]).conj().T
        growth = np.abs(mixture) @ self.row_norms
        return _combination(mixture, self.image, growth.max(initial=0) < tolerated, work)

    def left(self, count: int, work: Work) -> Array:
        rotation = self.rotation[:, :count]
        return rotation if self.span is None else work.product(self.span, rotation.astype(self.span.dtype))


def coordinates(theta: Array, vectors: Array, work: Work, sums_matter: bool) -> Array:
    """θ·V† in the precision of θ, but with ``sums_matter`` its ``LEADING`` columns in double precision."""
    product = work.product(theta, vectors.conj().T)
    if sums_matter and theta.dtype == np.float32:  # complex sectors are charged, and hold no density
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
    return _diagonalise(image, work)


@functools.lru_cache(maxsize=16)
def _noise(size: int) -> Array:
    return (np.random.default_rng(size).random(size, dtype=np.float32) - 0.5) * np.float32(12**0.5)


def random_rows(count: int, theta: Array, seed: tuple[int, ...]) -> Array:
    """Rows as long as those of θ, whose entries have mean 0 and variance 1.

    They are cut from a fixed stock, since starting a generator takes as long as factorising a small block.
    """
    size = count * theta.shape[1]
    stock = _noise(max(2 ** (size.bit_length() + 1), 2**16))
    start = zlib.crc32(repr(seed).encode()) % (len(stock) - size)
    return stock[start : start + size].reshape(count, -1)


def by_sketch(sector: Sector, size: int, passes: int, seed: tuple[int, ...], work: Work) -> Factors:
    """Subspace iteration from the sector's guess, padded to ``size`` with random vectors.

    Each pass finds an orthonormal ``span`` of columns, and the ``image`` span† M, whose rows start the next.
    Products are in θ's precision, but Gram matrices are double: they square the condition number.
    """
    theta, weights, guess = sector
    scale = weights[:, None].astype(theta.real.dtype)
    noise = random_rows(size - len(guess) + PROBES, theta, seed)
    sampled = work.product(theta, np.concatenate([guess.conj(), noise], dtype=theta.dtype).T)
    sampled *= scale
    probes = noise[-PROBES:].T, sampled[:, size:]
    sampled = sampled[:, :size]
    for remaining in reversed(range(passes)):
        span = orthonormal(sampled, work)
        image = work.product((span.conj() * scale).T, theta)
        if remaining:
            sampled = work.product(theta, orthonormal(image.conj().T, work)) * scale
    factors = _diagonalise(image, work)
    factors.span, factors.probes = span, probes
    return factors


def _diagonalise(image: Array, work: Work) -> Factors:
    gram = work.gram(image)
    work.factorised(gram)
    if not np.isfinite(gram.trace()):
        raise FloatingPointError("a tensor is not finite")
    try:
        squares, rotation = np.linalg.eigh(gram)
    except np.linalg.LinAlgError:
        squares, rotation = scipy.linalg.eigh(gram, driver="ev")
    values, norms = np.sqrt(np.maximum(squares[::-1], 0)), np.sqrt(gram.diagonal().real)
    return Factors(values, rotation[:, ::-1], image=image, row_norms=norms)


def orthonormal(columns: Array, work: Work, tolerated: float = SKETCH_GROWTH) -> Array:
    """Cholesky QR. A shift of the size of rounding shortens the directions that rounding has lost."""
    gram = work.gram(columns.T).conj()
    work.factorised(gram)
    gram.flat[:: len(gram) + 1] *= 1 + len(gram) * EPSILON
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        work.factorised(columns)
        return np.linalg.qr(columns)[0]
    inverse, _ = scipy.linalg.get_lapack_funcs("trtri", [factor])(factor.T, lower=False, overwrite_c=True)
    growth = np.sqrt(gram.diagonal().real) @ np.abs(inverse)
    return _combination(inverse.conj().T, columns.T, growth.max() < tolerated, work).T


def _combination(mixture: Array, rows: Array, harmless: bool, work: Work) -> Array:
    """mixture · rows, in the rows' precision if their rounding stays ``harmless``, and else in double."""
    if harmless:
        return work.product(mixture.astype(rows.dtype, copy=False), rows)
    return work.product(mixture, _double(rows)).astype(rows.dtype, copy=False)
