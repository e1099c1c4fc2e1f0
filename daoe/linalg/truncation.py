"""The truncation of a bond: keep the χ largest singular values of a matrix that comes in charge sectors."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from daoe.linalg.charges import Array, Charges
from daoe.linalg.factorisation import PROBES, Factors, Kept, Sector, by_svd
from daoe.linalg.kernel import kernel_for
from daoe.linalg.work import Work

#: Singular values below this share of the norm are rounding noise.
NOISE = 1e-15
#: Gram matrices resolve singular values down to this share of the norm.
GRAM_RESOLUTION = 1e-7
#: Single precision serves where truncation acts above this share of the norm: 100 times its rounding.
SINGLE_RESOLUTION = 1e-5
#: Matrices with fewer entries than this are done sooner than threads could share them.
SHARED_SIZE = 40_000


class Rule(NamedTuple):
    """How to truncate one bond."""

    chi: int  #: the most states that are kept
    threshold: float  #: the smallest singular value that is kept
    norm: float = 1.0  #: of the operator, which is the scale of rounding errors
    svd: bool = False  #: whether always to use the full SVD, in double precision
    passes: int = 1  #: of subspace iteration
    seed: tuple[int, ...] = ()  #: of the random vectors
    single_from: float = math.inf  #: the ``resolution`` from which single precision serves
    can_fill: bool = True  #: whether the matrix can have a rank above χ at all
    sums_matter: bool = False  #: whether a sum rule is measured, which rounding must not make drift

    def is_full(self, old: Array) -> bool:
        """Whether a bond with these Schmidt values has reached χ."""
        # Charged states come in pairs, so a full bond can be one short.
        return self.can_fill and len(old) >= max(self.chi - 1, 1)

    def resolution(self, old: Array) -> float:
        """The size, relative to the norm, at which a bond with these Schmidt values is expected to be cut."""
        if self.svd or self.norm == 0:
            return 0.0
        smallest = old.item(old.argmin()) if self.is_full(old) else 0.0  # several times faster than min()
        return float(max(self.threshold, smallest) / self.norm)


def discarded_weight(kept: Mapping[int, Kept], group: Charges) -> float:
    """The squared norm of what was cut from all sectors."""
    return sum([each.discarded * group.copies(q) for q, each in kept.items()])


def truncate(
    sectors: dict[int, Sector],
    group: Charges,
    rule: Rule,
    resolution: float,
    work: Work,
    project: bool = True,
) -> dict[int, Kept]:
    """With ``project``, the left factor is θ·V†.

    Without, it is the cheaper U·S, and the weights must be 1.
    """
    # Largest first, so that the threads finish together.
    entries = {q: sector.theta.size for q, sector in sectors.items() if sector.theta.size}
    if not (order := sorted(entries, key=entries.__getitem__, reverse=True)):
        return {}
    share = entries[order[0]] >= SHARED_SIZE
    sizes = {q: _padded(len(sectors[q].guess)) for q in order}

    kernel = _kernel_for(sectors)

    def factorise(q: int, work: Work) -> Factors:
        return _factorise(kernel, sectors[q], sizes[q], rule, resolution, q, work)

    factors: dict[int, Factors] = {}
    pending = order
    while pending:
        factors.update(zip(pending, work.each(factorise, pending, share), strict=True))
        counts = _select(factors, group, rule, resolution)
        # A sketch whose values are nearly all kept has missed some, and is done again with more vectors.
        pending = [q for q in order if factors[q].probes and counts[q] + _margin(counts[q]) // 2 > sizes[q]]
        sizes |= {q: min(2 * sizes[q], _padded(rule.chi)) for q in pending}

    def cut(q: int, work: Work) -> Kept:
        return kernel.cut(sectors[q], factors[q], counts[q], project, rule.sums_matter, work)

    return dict(zip(order, work.each(cut, order, share), strict=True))


def _kernel_for(sectors: Mapping[int, Sector]) -> Any:
    """Threads share the sectors if there are several, and else the products of a large one."""
    (first, *others) = sectors.values()
    return kernel_for(0 if others else first.theta.size)


def _factorise(
    kernel: Any, sector: Sector, size: int, rule: Rule, resolution: float, charge: int, work: Work
) -> Factors:
    """By the cheapest method that resolves what is kept."""
    rows, columns = sector.theta.shape
    if resolution < GRAM_RESOLUTION * 0.999:
        return by_svd(sector, work)
    seed = (*rule.seed, charge)
    if rows <= 1.25 * size:
        return kernel.by_gram(sector, work)
    if size < columns:
        return kernel.by_sketch(
            sector,
            kernel.random_rows(size - len(sector.guess) + PROBES, sector.theta, seed),
            rule.passes,
            work,
        )
    # As many random vectors as there are columns miss nothing.
    noise = kernel.random_rows(columns + PROBES, sector.theta, seed)
    return kernel.by_sketch(sector._replace(guess=sector.guess[:0]), noise, 1, work)._replace(probes=None)


def _margin(count: int) -> int:
    """The number of random rows in a sketch. Twice as many would lower the discarded weight by about 1%."""
    return max(count // 10, 8)


def _padded(count: int) -> int:
    return count + _margin(count)


def _select(factors: dict[int, Factors], group: Charges, rule: Rule, resolution: float) -> dict[int, int]:
    """How many values each sector keeps."""
    noise = NOISE if resolution < GRAM_RESOLUTION * 0.999 else GRAM_RESOLUTION / 3
    values, copies = [found.values for found in factors.values()], list(map(group.copies, factors))
    least = max(rule.threshold, noise * max(rule.norm, *[each.item(0) for each in values]))
    return dict(zip(factors, kernel_for().largest(values, copies, least, rule.chi), strict=True))


def follow(sectors: dict[int, Sector], rule: Rule, work: Work) -> dict[int, Kept]:
    """In place of ``truncate`` after a slight gate: turn the old states with it, and admit no new ones."""
    kernel = _kernel_for(sectors)

    def turn(q: int, work: Work) -> Kept:
        probes = kernel.random_rows(PROBES, sectors[q].theta, (*rule.seed, q))
        return kernel.follow(sectors[q], probes, rule.sums_matter, work)

    order = [q for q, sector in sectors.items() if sector.guess.size]
    share = max([sector.theta.size for sector in sectors.values()]) >= SHARED_SIZE
    return dict(zip(order, work.each(turn, order, share), strict=True))
