"""The leading singular values and vectors of one sector's matrix M = diag(weights) · θ, in NumPy.

There are three methods. The full SVD resolves the smallest values. The Gram matrix of the rows is faster. A
*sketch* is the fastest: it is a step of subspace iteration, started from the vectors that were kept last
time.

The compiled kernel has a twin of each function that ``kernel_numpy.py`` exports from here.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array, double
from daoe.linalg.work import SHARED_FROM, Work, halves

#: The number of random vectors that measure the weight outside a sketch.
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
    #: Rows that roughly span the right singular vectors. For ``follow``, columns that span the left ones.
    guess: Array


class Factors(NamedTuple):
    """M ≈ U diag(values) V. The vectors are formed only later, for the values that are kept."""

    values: Array  #: falling
    rotation: Array  #: U† = rotation · span
    image: Array  #: span · M; or V itself, if ``gram`` is None
    gram: Array | None = None  #: image · image†
    span: Array | None = None  #: orthonormal rows; None for the identity
    probes: tuple[Array, Array] | None = (
        None  #: random rows Ω and their images Ω θ†, if some values were not found
    )


class Kept(NamedTuple):
    """What is kept of one sector: θ ≈ left · right, where ``right`` has orthonormal rows."""

    values: Array
    left: Array
    right: Array
    discarded: float  #: the squared norm of what was cut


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
    return Factors(values, _adjoint(left), right)


def by_gram(sector: Sector, work: Work) -> Factors:
    """All singular values, from the Gram matrix of the rows. Those below 1e-8 of the largest are lost."""
    return _diagonalised(sector.weights[:, None] * sector.theta, work)


def by_sketch(sector: Sector, noise: Array, passes: int, work: Work) -> Factors:
    """The leading values, by subspace iteration from the sector's guess and some random rows.

    Each pass finds an orthonormal ``span`` of the left vectors. Its image span · M starts the next pass. The
    last ``PROBES`` rows of the ``noise`` are kept apart, to measure what the sketch has missed.
    """
    theta, weights = sector.theta, sector.weights.astype(sector.theta.real.dtype)
    sampled = _times_adjoint(np.concatenate([sector.guess, noise], dtype=theta.dtype), theta, work)
    probes, sampled = (noise[-PROBES:], sampled[-PROBES:]), sampled[:-PROBES]
    for remaining in reversed(range(passes)):
        span = _orthonormal(sampled * weights, SKETCH_GROWTH, work)
        image = work.product(span * weights, theta)
        if remaining:
            sampled = _times_adjoint(_orthonormal(image, SKETCH_GROWTH, work), theta, work)
    return _diagonalised(image, work)._replace(span=span, probes=probes)


def cut(sector: Sector, found: Factors, count: int, project: bool, sums_matter: bool, work: Work) -> Kept:
    """The leading ``count`` vectors. With ``project`` the left factor is θ·V†, and else the cheaper U·S.

    With ``sums_matter``, what a sum rule depends on is done in double precision.
    """
    values, rotation, right = found.values[:count], found.rotation[:count], found.image[:count]
    if found.gram is not None:
        right = _combined(
            rotation / values[:, None], found.image, found.gram, EXACT_GROWTH * (not sums_matter), work
        )
    right = right.astype(sector.theta.dtype, copy=False)
    if project:
        left = _coordinates(sector.theta, right, sums_matter, work)
    else:
        rows = rotation if found.span is None else work.product(rotation.astype(found.span.dtype), found.span)
        left = _adjoint(rows) * values
    if found.probes is None:
        return Kept(values, left, right, float(found.values[count:] @ found.values[count:]))
    return Kept(values, left, right, _lost(sector, left, right, found.probes[0], _adjoint(found.probes[1])))


def follow(sector: Sector, probes: Array, sums_matter: bool, work: Work) -> Kept:
    """In place of a factorisation after a slight gate: turns the old states with it, and admits no new
    ones."""
    theta, weights, old_left = sector
    image = work.product(_adjoint(old_left * (weights[:, None] ** 2).astype(theta.real.dtype)), theta)
    right = _orthonormal(image, EXACT_GROWTH * (not sums_matter), work)
    left = _coordinates(theta, right, sums_matter, work)
    values = np.sqrt(weights**2 @ np.abs(left) ** 2)
    falling = np.argsort(-values, kind="stable")
    return Kept(
        values[falling],
        left[:, falling],
        right[falling],
        _lost(sector, left, right, probes, theta @ probes.T),
    )


def _adjoint(matrix: Array) -> Array:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def _times_adjoint(rows: Array, theta: Array, work: Work) -> Array:
    """rows · θ†, without a conjugate copy of θ."""
    return work.product(rows.conj(), theta.T).conj()


def _gram(rows: Array, work: Work) -> Array:
    """rows · rows†, which is about to be factorised.

    It squares the condition number, so it needs double precision.
    """

    def of_columns(columns: slice) -> Array:
        part = double(rows[:, columns])
        return part @ _adjoint(part)  # NumPy computes only half of a real one

    work.flops += len(rows) * rows.size * (8 if rows.dtype.kind == "c" else 1)
    is_large = len(rows) * rows.size >= SHARED_FROM
    gram = np.add(*work.run(of_columns, halves(rows.shape[1]))) if is_large else of_columns(slice(None))
    work.factorised(gram)
    return np.asarray(gram)


def _diagonalised(image: Array, work: Work) -> Factors:
    gram = _gram(image, work)
    if not np.isfinite(gram.trace()):
        raise FloatingPointError("a tensor is not finite")
    try:
        squares, vectors = np.linalg.eigh(gram)
    except np.linalg.LinAlgError:
        squares, vectors = scipy.linalg.eigh(gram, driver="ev")
    return Factors(np.sqrt(np.maximum(squares[::-1], 0)), _adjoint(vectors[:, ::-1]), image, gram)


def _orthonormal(rows: Array, tolerated: float, work: Work) -> Array:
    """Gram–Schmidt on the rows, done as Cholesky QR.

    The diagonal of the Gram matrix is raised by the size of its rounding. That shortens the directions which
    rounding has lost.
    """
    gram = _gram(rows, work)
    try:
        factor = np.linalg.cholesky(gram + np.diag(gram.diagonal()) * (len(gram) * EPSILON))
    except np.linalg.LinAlgError:
        work.factorised(rows)
        return np.linalg.qr(rows.T)[0].T
    inverse = scipy.linalg.get_lapack_funcs("trtri", [factor])(factor.T, lower=False)[0].T
    return _combined(inverse, rows, gram, tolerated, work)


def _combined(mixture: Array, rows: Array, gram: Array, tolerated: float, work: Work) -> Array:
    """mixture · rows, with the precision of the rows. The rows of the result have the norm 1.

    Where the sum cancels, the rounding of the rows grows. If it would grow by more than the tolerated factor,
    the product is done in double precision.
    """
    if (np.abs(mixture) @ np.sqrt(gram.diagonal().real)).max(initial=0) < tolerated:
        return work.product(mixture.astype(rows.dtype, copy=False), rows)
    return work.product(mixture, double(rows)).astype(rows.dtype, copy=False)


def _coordinates(theta: Array, vectors: Array, sums_matter: bool, work: Work) -> Array:
    """θ·V† in the precision of θ. With ``sums_matter``, its ``LEADING`` columns are summed in double."""
    product = work.product(theta, _adjoint(vectors))
    if sums_matter and theta.dtype == np.float32:  # complex sectors are charged, and hold no density
        leading, height = double(vectors[:LEADING]).T, max(CACHED_NUMBERS // theta.shape[1], 16)
        for start in range(0, len(theta), height):
            rows = slice(start, start + height)
            product[rows, :LEADING] = work.product(double(theta[rows]), leading)
    return product


def _lost(sector: Sector, left: Array, right: Array, probes: Array, images: Array) -> float:
    """An estimate of ‖diag(weights) · (θ − left · right)‖², from random rows Ω and their images θ Ω†.

    The difference of two norms would drown in rounding. The residual on random vectors does not.
    """
    residual = sector.weights[:, None] * (images - left @ (right @ probes.T))
    return float(np.vdot(residual, residual).real) / PROBES


def random_rows(count: int, theta: Array, seed: tuple[int, ...]) -> Array:
    """Rows as long as those of θ, whose entries have mean 0 and variance 1.

    They are cut from a fixed stock, since starting a generator takes as long as factorising a small block.
    """
    size = count * theta.shape[1]
    stock = stock_of_noise(max(size.bit_length() + 1, 16))
    start = hash(seed) % (len(stock) - size)  # the hash of integers is the same in every process
    return stock[start : start + size].reshape(count, -1)


@functools.lru_cache(maxsize=16)
def stock_of_noise(bits: int) -> Array:
    """2^bits random numbers, which are the same in every process."""
    return (np.random.default_rng(2**bits).random(2**bits, dtype=np.float32) - 0.5) * np.float32(12**0.5)


def largest(values: list[Array], copies: list[int], least: float, room: int) -> list[int]:
    """How many of its falling values each sector has among the largest of all, which must be above ``least``.

    There is ``room`` for so many, and a value takes the room of as many ``copies`` as its sector has.
    """
    together = np.concatenate(values)
    sectors = np.arange(len(values)).repeat(list(map(len, values)))
    falling = sectors[(-together).argsort(kind="stable")[: np.count_nonzero(together > least)]]
    used = np.array(copies)[falling].cumsum()
    return np.bincount(falling[used <= room], minlength=len(values)).tolist()


def square_roots(grams: Array, negligible: Array, work: Work) -> list[Array]:
    """For each of some Gram matrices, F [rank, a] with F†F = gram, by pivoted Cholesky.

    F may lack a squared norm of ``negligible[a]`` in the state a, which lowers its rank.
    """
    diagonal = np.einsum("caa->a", grams).real.astype(float)
    if not np.isfinite(diagonal).all():
        raise FloatingPointError("a tensor is not finite")
    if diagonal.max() <= 0:
        return [gram[:0] for gram in grams]
    # The states of a bond differ by many orders of magnitude, and each is known to its own precision.
    # One that damping has wiped out holds only rounding, which must not be scaled up.
    rounding = 1e-15 if np.finfo(grams.dtype).bits == 64 else 1e-8
    scale = np.sqrt(np.maximum(rounding * np.maximum(diagonal, 1e-14 * diagonal.max()), negligible))
    scaled = grams / np.outer(scale, scale)
    pstrf = scipy.linalg.get_lapack_funcs("pstrf", [scaled])
    roots = []
    for gram in scaled:
        work.factorised(gram)
        factor, pivots, rank, _ = pstrf(gram, tol=1.0)
        root = np.empty((rank, len(gram)), dtype=gram.dtype)
        root[:, pivots - 1] = np.triu(factor[:rank])
        roots.append((root * scale).astype(grams.dtype, copy=False))
    return roots
