"""The one truncation kernel: keep the largest singular values of a matrix that comes in charge sectors."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, dimension
from daoe.tensors.factorisation import PROBES, Factors, by_gram, by_sketch, by_svd, coordinates
from daoe.tensors.work import Mapper, Work

#: Singular values below this share of the norm are rounding noise.
NOISE = 1e-15
#: Gram matrices resolve singular values down to this share of the norm.
GRAM_RESOLUTION = 1e-7
#: Single precision serves where truncation acts above this share of the norm: 100 times its rounding.
SINGLE_RESOLUTION = 1e-5
#: Up to this size, an SVD is no slower than anything else.
SMALL = 12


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

    def resolution(self, old: Bond) -> float:
        """The size, relative to the norm, at which this truncation is expected to cut."""
        if self.svd or self.norm == 0:
            return 0.0
        # Charged states come in pairs, so a full bond can be one short.
        full = self.can_fill and dimension(old) >= max(self.chi - 1, 1)
        smallest = min(values[-1] for values in old.values() if len(values)) if full else 0.0
        return max(self.threshold, smallest) / self.norm

    def single(self, old: Bond) -> bool:
        return self.resolution(old) * self.fineness >= SINGLE_RESOLUTION


class Sector(NamedTuple):
    """The matrix diag(weights) · theta, and rows that roughly span its leading right singular vectors."""

    theta: Array
    weights: Array
    guess: Array


@dataclass
class Kept:
    """By charge q >= 0: theta ≈ left · right, where ``right`` has orthonormal rows."""

    values: dict[int, Array] = field(default_factory=dict)
    left: dict[int, Array] = field(default_factory=dict)
    right: dict[int, Array] = field(default_factory=dict)
    factors: dict[int, Factors] = field(default_factory=dict)
    discarded: float = 0.0  #: the squared norm of what was cut


def truncate(
    sectors: dict[int, Sector], rule: Rule, resolution: float, work: Work, run: Mapper = map
) -> Kept:
    """Each sector q > 0 also stands for -q, and counts twice."""
    sectors = {q: sector for q, sector in sectors.items() if sector.theta.size}
    if not sectors:
        return Kept()
    tallies = {q: Work() for q in sectors}
    sizes = {q: _padded(len(sector.guess)) for q, sector in sectors.items()}

    def factorise(q: int) -> Factors:
        theta, weights, guess = sectors[q]
        if resolution < GRAM_RESOLUTION * 0.999 or min(theta.shape) <= SMALL:
            return by_svd(theta, weights, tallies[q])
        if len(theta) <= 1.25 * sizes[q]:
            return by_gram(theta, weights, tallies[q])
        size = min(sizes[q], theta.shape[1])
        rng = np.random.default_rng((*rule.seed, q))
        if size < theta.shape[1]:
            return by_sketch(theta, weights, guess, size, rule.passes, rng, tallies[q])
        return replace(by_sketch(theta, weights, guess[:0], size, 1, rng, tallies[q]), probes=None)

    kept = Kept()
    counts: dict[int, int] = {}
    pending = list(sectors)
    while pending:
        kept.factors.update(zip(pending, run(factorise, pending), strict=True))
        counts = _select(kept.factors, rule, resolution)
        # A sketch whose values are nearly all kept has missed some: widen it.
        pending = [
            q
            for q, factors in kept.factors.items()
            if factors.probes and counts[q] + _margin(counts[q]) // 2 > sizes[q]
        ]
        for q in pending:
            sizes[q] = min(2 * sizes[q], _padded(rule.chi))

    def project(q: int) -> tuple[Array, Array, float]:
        theta, weights, _ = sectors[q]
        factors = kept.factors[q]
        right = np.ascontiguousarray(factors.right(counts[q], tallies[q]), dtype=theta.dtype)
        left = coordinates(theta, right, tallies[q])
        if factors.probes is None:
            return left, right, float(np.sum(factors.values[counts[q] :] ** 2))
        # The difference of two norms would drown in rounding; the residual on random vectors does not.
        probes, images = factors.probes
        residual = images - weights[:, None] * (left @ (right @ probes))
        return left, right, float(np.linalg.norm(residual) ** 2) / PROBES

    for q, (left, right, discarded) in zip(sectors, run(project, sectors), strict=True):
        kept.discarded += discarded * (2 if q else 1)
        work.add(tallies[q])
        if counts[q]:
            kept.values[q], kept.left[q], kept.right[q] = (
                kept.factors[q].values[: counts[q]].copy(),
                left,
                right,
            )
    return kept


def _margin(count: int) -> int:
    """The random rows of a sketch. Twice as many would lower the discarded weight by about 1%."""
    return max(count // 8, 8)


def _padded(count: int) -> int:
    return count + _margin(count)


def _select(factors: dict[int, Factors], rule: Rule, resolution: float) -> dict[int, int]:
    """How many values each sector keeps."""
    noise = NOISE if resolution < GRAM_RESOLUTION * 0.999 else GRAM_RESOLUTION / 3
    floor = max(rule.threshold, noise * max(rule.norm, *(f.values[0] for f in factors.values())))
    large = {q: f.values[f.values > floor] for q, f in factors.items()}
    if large.keys() == {0}:
        return {0: min(len(large[0]), rule.chi)}
    charges = np.repeat(list(large), [len(values) for values in large.values()])
    charges = charges[np.argsort(-np.concatenate(list(large.values())), kind="stable")]
    chosen = charges[np.cumsum(np.where(charges == 0, 1, 2)) <= rule.chi]
    return {q: int(np.count_nonzero(chosen == q)) for q in factors}
