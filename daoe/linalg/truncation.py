"""The one truncation kernel: keep the largest singular values of a matrix that comes in charge sectors."""

from dataclasses import dataclass, field, replace

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, dimension
from daoe.linalg.charges import Charges
from daoe.linalg.factorisation import (
    EXACT_GROWTH,
    PROBES,
    Factors,
    Sector,
    by_gram,
    by_sketch,
    by_svd,
    coordinates,
    orthonormal,
    random_rows,
)
from daoe.linalg.work import Work

#: Singular values below this share of the norm are rounding noise.
NOISE = 1e-15
#: Gram matrices resolve singular values down to this share of the norm.
GRAM_RESOLUTION = 1e-7
#: Single precision serves where truncation acts above this share of the norm: 100 times its rounding.
SINGLE_RESOLUTION = 1e-5
#: Matrices with fewer entries than this are done sooner than threads could share them.
SHARED_SIZE = 40_000


@dataclass(frozen=True)
class Rule:
    """How to truncate one bond."""

    chi: int
    threshold: float  #: the smallest singular value kept
    norm: float  #: of the operator: the scale of rounding errors
    svd: bool  #: always use the plain SVD, in double precision
    passes: int  #: of subspace iteration
    seed: tuple[int, ...]
    fineness: float = 1.0  #: below 1 if gates are weak, so that rounding must be smaller in proportion
    can_fill: bool = True  #: whether the matrix can have a rank above χ at all
    sums_matter: bool = False  #: a sum rule is measured, which rounding must not make drift

    @property
    def tolerated_growth(self) -> float:
        """Of rounding in the vectors that are kept. At 0 they are always formed in double precision."""
        return 0.0 if self.sums_matter else EXACT_GROWTH

    def is_full(self, old: Bond) -> bool:
        # Charged states come in pairs, so a full bond can be one short.
        return self.can_fill and dimension(old) >= max(self.chi - 1, 1)

    def resolution(self, old: Bond) -> float:
        """The size, relative to the norm, at which this truncation is expected to cut."""
        if self.svd or self.norm == 0:
            return 0.0
        smallest = min(values.min() for values in old.values() if len(values)) if self.is_full(old) else 0.0
        return float(max(self.threshold, smallest)) / self.norm

    def single(self, old: Bond) -> bool:
        return self.resolution(old) * self.fineness >= SINGLE_RESOLUTION


@dataclass
class Kept:
    """For each computed charge: theta ≈ left · right, where ``right`` has orthonormal rows."""

    values: dict[int, Array] = field(default_factory=dict)
    left: dict[int, Array] = field(default_factory=dict)
    right: dict[int, Array] = field(default_factory=dict)
    discarded: float = 0.0  #: the squared norm of what was cut


def truncate(
    sectors: dict[int, Sector],
    group: Charges,
    rule: Rule,
    resolution: float,
    work: Work,
    project: bool = True,
) -> Kept:
    """With ``project``, the left factor is θ·V†. Without, it is the cheaper U·S of the weighted matrix."""
    # Largest first, so that the threads finish together.
    order = sorted((q for q in sectors if sectors[q].theta.size), key=lambda q: -sectors[q].theta.size)
    if not order:
        return Kept()
    share = sectors[order[0]].theta.size >= SHARED_SIZE
    sizes = {q: _padded(len(sectors[q].guess)) for q in order}

    def factorise(q: int, work: Work) -> Factors:
        return _factorise(sectors[q], sizes[q], rule, resolution, q, work)

    factors: dict[int, Factors] = {}
    pending = order
    while pending:
        factors.update(zip(pending, work.each(factorise, pending, share), strict=True))
        counts = _select(factors, group, rule, resolution)
        # A sketch whose values are nearly all kept has missed some: widen it.
        pending = [q for q in order if factors[q].probes and counts[q] + _margin(counts[q]) // 2 > sizes[q]]
        sizes |= {q: min(2 * sizes[q], _padded(rule.chi)) for q in pending}

    def cut(q: int, work: Work) -> tuple[Array, Array, float]:
        theta, found, count = sectors[q].theta, factors[q], counts[q]
        right = np.ascontiguousarray(found.right(count, work, rule.tolerated_growth), dtype=theta.dtype)
        if project:
            left, weights = coordinates(theta, right, work, rule.sums_matter), sectors[q].weights[:, None]
        else:
            left, weights = found.left(count, work) * found.values[:count], np.ones(1)
        if found.probes is None:
            return left, right, float(np.sum(found.values[count:] ** 2))
        # The difference of two norms would drown in rounding; the residual on random vectors does not.
        probes, images = found.probes
        residual = images - weights * (left @ (right @ probes))
        return left, right, float(np.vdot(residual, residual).real) / PROBES

    kept = Kept()
    for q, (left, right, discarded) in zip(order, work.each(cut, order, share), strict=True):
        kept.discarded += discarded * group.copies(q)
        if counts[q]:
            kept.values[q], kept.left[q], kept.right[q] = factors[q].values[: counts[q]].copy(), left, right
    return kept


def _factorise(sector: Sector, size: int, rule: Rule, resolution: float, charge: int, work: Work) -> Factors:
    """By the cheapest method that resolves what is kept."""
    theta, weights = sector.theta, sector.weights
    if resolution < GRAM_RESOLUTION * 0.999:
        return by_svd(theta, weights, work)
    if len(theta) <= 1.25 * size:
        return by_gram(theta, weights, work)
    seed = (*rule.seed, charge)
    if size < theta.shape[1]:
        return by_sketch(sector, size, rule.passes, seed, work)
    # As many random vectors as there are columns miss nothing.
    return replace(
        by_sketch(Sector(theta, weights, sector.guess[:0]), theta.shape[1], 1, seed, work), probes=None
    )


def _margin(count: int) -> int:
    """The random rows of a sketch. Twice as many would lower the discarded weight by about 1%."""
    return max(count // 10, 8)


def _padded(count: int) -> int:
    return count + _margin(count)


def _select(factors: dict[int, Factors], group: Charges, rule: Rule, resolution: float) -> dict[int, int]:
    """How many values each sector keeps."""
    noise = NOISE if resolution < GRAM_RESOLUTION * 0.999 else GRAM_RESOLUTION / 3
    spectra = [found.values for found in factors.values()]
    values = np.concatenate(spectra)
    sector = np.repeat(np.arange(len(spectra)), list(map(len, spectra)))
    falling = np.argsort(-values, kind="stable")
    values, sector = values[falling], sector[falling]
    states = np.cumsum(np.array(list(map(group.copies, factors)))[sector])
    chosen = (states <= rule.chi) & (values > max(rule.threshold, noise * max(rule.norm, values[0])))
    return dict(zip(factors, np.bincount(sector[chosen], minlength=len(spectra)).tolist(), strict=True))


def follow(sectors: dict[int, Sector], group: Charges, rule: Rule, work: Work) -> Kept:
    """In place of ``truncate`` after a slight gate: turn the old states with it, and admit no new ones."""

    def turn(q: int, work: Work) -> tuple[Array, Array, Array, float]:
        theta, weights, old_left = sectors[q]
        squares = (weights[:, None] ** 2).astype(theta.real.dtype)
        image = work.product((old_left.conj() * squares.T).astype(theta.dtype, copy=False), theta)
        right = np.ascontiguousarray(orthonormal(image.T, work, rule.tolerated_growth).T)
        left = coordinates(theta, right, work, rule.sums_matter)
        values = np.sqrt(squares[:, 0] @ np.abs(left) ** 2, dtype=float)
        probes = random_rows(PROBES, theta, (*rule.seed, q)).T
        residual = weights[:, None] * (theta @ probes - left @ (right @ probes))
        falling = np.argsort(-values, kind="stable")
        return (
            values[falling],
            left[:, falling],
            right[falling],
            float(np.vdot(residual, residual).real) / PROBES,
        )

    kept, order = Kept(), [q for q in sectors if len(sectors[q].guess)]
    share = max(sector.theta.size for sector in sectors.values()) >= SHARED_SIZE
    for q, (kept.values[q], kept.left[q], kept.right[q], lost) in zip(
        order, work.each(turn, order, share), strict=True
    ):
        kept.discarded += lost * group.copies(q)
    return kept
