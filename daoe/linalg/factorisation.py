"""The leading singular values and vectors of one sector's matrix M = diag(weights) · θ.

There are three methods. The full SVD resolves the smallest values. The Gram matrix of the rows is faster. A
*sketch* is the fastest: it is a step of subspace iteration, started from the vectors that were kept last
time.
"""

import cmath
import functools
import zlib
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array, double
from daoe.linalg.kernel import kernel_for
from daoe.linalg.work import Work

#: The number of random vectors that measure the weight outside a sketch.
PROBES = 4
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
    #: Rows that roughly span the right singular vectors. For ``follow``, columns that span the left ones.
    guess: Array


class Factors(NamedTuple):
    """M ≈ U diag(values) V. The vectors are formed only later, for the values that are kept."""

    values: Array  #: falling
    rotation: Array  #: U† = rotation · span
    image: Array  #: span · M; or V itself, if ``gram`` is None
    gram: Array | None = None  #: image · image†
    span: Array | None = None  #: orthonormal rows; None for the identity
    probes: tuple[Array, Array] | None = None  #: random rows Ω and Ω θ†, if some values were not found

    def right(self, count: int, tolerated: float, work: Work) -> Array:
        """The first rows of V."""
        if self.gram is None:
            return self.image[:count]
        mixture = self.rotation[:count] / self.values[:count, None]
        return kernel_for(self.image.size).combine(mixture, self.image, self.gram, tolerated, work)

    def left(self, count: int, work: Work) -> Array:
        """The first columns of U."""
        rotation = self.rotation[:count]
        if self.span is None:
            return rotation.conj().T
        return kernel_for(self.span.size).product(self.span, rotation.astype(self.span.dtype), "CC", work)


def by_svd(sector: Sector, work: Work) -> Factors:
    """All singular values, down to rounding."""
    matrix = sector.weights[:, None] * sector.theta
    work.factorised(matrix)
    if not np.isfinite(matrix).all():
        raise FloatingPointError("a tensor is not finite")
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return Factors(values, left.conj().T, right)


def by_gram(sector: Sector, work: Work) -> Factors:
    """All singular values, from the Gram matrix of the rows. Those below 1e-8 of the largest are lost."""
    image = kernel_for(sector.theta.size).scaled(double(sector.theta), sector.weights, 0)
    return Factors(*_diagonalised(image, work))


def by_sketch(sector: Sector, size: int, passes: int, seed: tuple[int, ...], work: Work) -> Factors:
    """The leading ``size`` values, by subspace iteration from the sector's guess and some random rows.

    Each pass finds an orthonormal ``span`` of the left vectors. Its image span · M starts the next pass.
    """
    theta, weights, guess = sector
    kernel = kernel_for(theta.size)
    noise = random_rows(size - len(guess) + PROBES, theta, seed)
    sampled = kernel.product(np.concatenate([guess, noise], dtype=theta.dtype), theta, "NC", work)
    probes, sampled = (noise[-PROBES:], sampled[size:]), sampled[:size]
    for remaining in reversed(range(passes)):
        span = orthonormal(kernel.scaled(sampled, weights, 1), SKETCH_GROWTH, work)
        image = kernel.product(kernel.scaled(span, weights, 1), theta, "NN", work)
        if remaining:
            sampled = kernel.product(orthonormal(image, SKETCH_GROWTH, work), theta, "NC", work)
    return Factors(*_diagonalised(image, work), span, probes)


def _diagonalised(image: Array, work: Work) -> tuple[Array, Array, Array, Array]:
    """The first four fields of the ``Factors``."""
    kernel = kernel_for(image.size)
    gram = kernel.gram(image, work)
    work.factorised(gram)
    if not cmath.isfinite(gram.trace()):
        raise FloatingPointError("a tensor is not finite")
    try:
        values, rotation = kernel.eigenvectors(gram)
    except np.linalg.LinAlgError:
        squares, vectors = scipy.linalg.eigh(gram, driver="ev")
        values, rotation = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1].conj().T
    return values, rotation, image, gram


def orthonormal(rows: Array, tolerated: float, work: Work) -> Array:
    """Gram–Schmidt on the rows, done as Cholesky QR. Rounding may grow by the tolerated factor."""
    kernel = kernel_for(rows.size)
    gram = kernel.gram(rows, work)
    work.factorised(gram)
    try:
        return kernel.combine(kernel.inverse_cholesky(gram), rows, gram, tolerated, work)
    except np.linalg.LinAlgError:
        work.factorised(rows)
        return np.linalg.qr(rows.T)[0].T


def coordinates(theta: Array, vectors: Array, sums_matter: bool, work: Work) -> Array:
    """θ·V† in the precision of θ. With ``sums_matter``, its ``LEADING`` columns are summed in double."""
    kernel = kernel_for(theta.size)
    product = kernel.product(theta, vectors, "NC", work)
    if sums_matter and theta.dtype == np.float32:  # complex sectors are charged, and hold no density
        leading, height = double(vectors[:LEADING]), max(CACHED_NUMBERS // theta.shape[1], 16)
        for start in range(0, len(theta), height):
            rows = slice(start, start + height)
            product[rows, :LEADING] = kernel.product(double(theta[rows]), leading, "NT", work)
    return product


def lost_weight(sector: Sector, left: Array, right: Array, probes: Array, images: Array) -> float:
    """An estimate of ‖diag(weights) · (θ − left · right)‖², from random rows Ω and their images θ Ω†.

    The difference of two norms would drown in rounding. The residual on random vectors does not.
    """
    kernel, uncounted = kernel_for(sector.theta.size), Work()
    kept = kernel.product(left, kernel.product(right, probes, "NC", uncounted), "NN", uncounted)
    return sum(kernel.weighted_squares(images - kept, sector.weights).tolist()) / PROBES


def random_rows(count: int, theta: Array, seed: tuple[int, ...]) -> Array:
    """Rows as long as those of θ, whose entries have mean 0 and variance 1.

    They are cut from a fixed stock, since starting a generator takes as long as factorising a small block.
    """
    size = count * theta.shape[1]
    stock = _noise(max(2 ** (size.bit_length() + 1), 2**16))
    start = zlib.crc32(repr(seed).encode()) % (len(stock) - size)
    return stock[start : start + size].reshape(count, -1)


@functools.lru_cache(maxsize=16)
def _noise(size: int) -> Array:
    return (np.random.default_rng(size).random(size, dtype=np.float32) - 0.5) * np.float32(12**0.5)
