"""The chains, times and χ of the four comparisons for any model: the largest that an effort affords.

They follow from counted operations and not from the clock, so they are the same on every machine.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from daoe.errors import InputError
from daoe.jobs import calls
from daoe.models import chain
from daoe.validating.collapse import Collapse
from daoe.validating.comparison import Comparison, Subject
from daoe.validating.conservation import Conservation
from daoe.validating.convergence import Convergence
from daoe.validating.msd import AgainstMatrices, AgainstTypicality


class Effort(NamedTuple):
    """What ``--effort`` stands for."""

    tolerance: float  #: of the change of D(t) with χ
    periods: int  #: the final time on the infinite chain, in the model's unit
    flops: float  #: that one comparison may spend on a χ above the smallest
    exact_flops: float  #: that typicality may take
    doublings: int  #: how often χ is doubled for a comparison that fails


EFFORTS = {"quick": Effort(0.02, 16, 1.5e11, 2e11, 2), "high": Effort(0.01, 24, 3e12, float("inf"), 0)}
#: The choices for the largest χ of a comparison.
CHIS = 32, 48, 64, 96, 128, 192, 256, 384, 512, 768
#: The largest Hilbert spaces for full matrices, and for typicality.
DENSE_DIMENSION, TYPICALITY_DIMENSION = 256, 2**21
#: With so many random states, chance exceeds four standard errors about once in 500 times.
RANDOM_STATES = 12
#: The finite chains are followed for this many units of time. That of the sum rule has so many sites.
FINITE_PERIODS, CONSERVATION_SITES = 6, 21


def comparisons(subject: Subject, effort: Effort, chi: int | None) -> list[list[Comparison]]:
    """All comparisons, whether they apply or not, each as its attempts at a rising χ.

    ``chi`` pins the largest χ of each, which leaves one attempt.
    """
    cap, sites = 2 * effort.tolerance, _typicality_sites(subject, effort)

    def typicality(chi: int) -> Comparison:
        return AgainstTypicality(subject, sites, {sites: RANDOM_STATES}, FINITE_PERIODS, chi, cap)

    def conservation(chi: int) -> Comparison:
        return Conservation(subject, subject.at_most(CONSERVATION_SITES), FINITE_PERIODS, _up_to(chi, 4))

    def collapse(chi: int) -> Comparison:
        return Collapse(subject, effort.periods - 8, chi, cap)

    def convergence(chi: int) -> Comparison:
        own_sites = chain.fixed_sites(subject.model)
        return Convergence(subject, own_sites, effort.periods, _up_to(chi, 2), effort.tolerance)

    found: list[list[Comparison]] = [[AgainstMatrices(subject, dense_sites(subject))]]
    for at in (typicality, conservation, collapse, convergence):
        first, doublings = (chi, 0) if chi else (_largest_chi(at, effort.flops), effort.doublings)
        found.append([at(first * 2**k) for k in range(doublings + 1)])
    return found


def _largest_chi(at: Callable[[int], Comparison], flops: float) -> int:
    """The largest χ whose runs take at most these flops more than those of the smallest."""
    most = _flops(at(CHIS[0]), False) + flops
    return max(itertools.takewhile(lambda chi: _flops(at(chi), False) <= most, CHIS))


def dense_sites(subject: Subject) -> int:
    """A chain that is short enough for full matrices, and for a run that truncates nothing."""
    return min(subject.sites_within(DENSE_DIMENSION), 7)


def _up_to(chi: int, factor: int) -> tuple[int, ...]:
    return tuple(dict.fromkeys(max(chi // factor**k, 1) for k in (2, 1, 0)))


def _typicality_sites(subject: Subject, effort: Effort) -> int:
    """An odd number, so that the chain has a centre."""
    most = subject.sites_within(TYPICALITY_DIMENSION)

    def is_affordable(sites: int) -> bool:
        trial = AgainstTypicality(subject, sites, {sites: RANDOM_STATES}, FINITE_PERIODS, CHIS[0], 0.0)
        return _flops(trial, True) <= effort.exact_flops

    sites = min(most, 5)
    while sites + 2 <= most and is_affordable(sites + 2):
        sites += 2
    return sites


def _flops(comparison: Comparison, of_exact: bool) -> float:
    """Of its exact runs, or of its others. A comparison that does not apply takes none."""
    try:
        own = [call for call in comparison.calls().values() if ("method" in call) == of_exact]
        return sum(calls.prepared(call).cost().flops for call in own)
    except InputError:
        return 0.0
