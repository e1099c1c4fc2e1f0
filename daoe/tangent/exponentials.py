"""A power law r^(−α) as a short sum of exponentials, which a matrix product operator can hold."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from daoe.linalg.charges import Array
from daoe.models.power_law import summed

#: The relative error of D that the fit may cause on the infinite chain, and that of the couplings on a finite
#: one.
TOLERANCE, FINITE_TOLERANCE = 2e-3, 1e-5
MOST_EXPONENTIALS = 10
#: A range up to this is held exactly, with one state for each distance, if exponentials cannot follow it.
LONGEST_EXACT = 64
#: The sums over the infinite chain converge only if every exponential decays within about so many sites.
LONGEST_DECAY = 2000
#: The fit sees each distance up to the first number, and samples the others up to the second.
EVERY_DISTANCE, FARTHEST = 48, 10**6
#: The misfit of r·J(r) lies in far hops, and moves D only by its square. So it counts this much less.
CURRENT_WEIGHT = 0.02


class Sequence(NamedTuple):
    """The couplings J(r) = first · passing^(r − 1) · last."""

    first: Array
    passing: Array
    last: Array
    error: float = 0.0  #: the share by which their misfit may move D

    def times_distance(self) -> "Sequence":
        """r · J(r), which takes twice as many states."""
        passing = np.kron([[1, 1], [0, 1]], self.passing)
        return Sequence(np.r_[self.first, self.first], passing, np.r_[0 * self.last, self.last])


@functools.cache
def fitted(alpha: float, reach: int | None, longest: int | None, has_current: bool) -> Sequence:
    """The fewest states that hold a power law within the tolerance, or else the best fit that is affordable.

    Args:
        reach: The distance beyond which the couplings are 0, if there is one.
        longest: The largest distance on a finite chain. Nothing is asked of the fit beyond it.
        has_current: Whether the couplings carry the current, whose weight Σ r² J(r)² must then be right too.
    """
    needed = min(filter(None, (reach, longest)), default=math.inf)
    tolerance = FINITE_TOLERANCE if longest else TOLERANCE
    for count in range(1, MOST_EXPONENTIALS + 1):
        if count >= needed:
            break
        if (found := _fit(alpha, reach, longest, has_current and not longest, count)).error <= tolerance:
            return found
    if needed > LONGEST_EXACT:
        return found
    size = int(needed)
    return Sequence(np.eye(size)[0], np.eye(size, k=1), np.arange(1.0, size + 1) ** -alpha)


def _fit(alpha: float, reach: int | None, longest: int | None, has_current: bool, count: int) -> Sequence:
    """Least squares. The amplitudes follow from the rates, so only the rates are searched."""
    r, shares = _samples(longest or FARTHEST)
    wanted = r**-alpha * (r <= (reach or math.inf))
    current_weight = summed(2 * alpha - 2, 1, reach) if has_current else math.inf
    weights = np.sqrt(shares * (1 / (shares @ wanted**2) + (CURRENT_WEIGHT * r) ** 2 / current_weight))

    def solved(logarithms: Array) -> tuple[Array, Array]:
        """The amplitudes for these rates, and the couplings that they give."""
        decays = np.exp(-np.outer(r - 1, np.exp(logarithms)))
        amplitudes = np.linalg.lstsq(decays * weights[:, None], wanted * weights)[0]
        return amplitudes, decays @ amplitudes

    slowest = 1e-9 if longest else 1 / LONGEST_DECAY
    start = np.log(np.geomspace(2, max(2 / 3.5 ** (count - 1), 2 * slowest, 0.2 / r[-1]), count))
    rates = scipy.optimize.least_squares(
        lambda logarithms: (solved(logarithms)[1] - wanted) * weights / FINITE_TOLERANCE,
        start,
        bounds=(math.log(slowest), math.log(30)),
        max_nfev=60,
    ).x
    amplitudes, found = solved(rates)
    error = 2 * math.sqrt(shares @ (found - wanted) ** 2 / (shares @ wanted**2))
    if has_current:
        unseen = 1 - shares @ (r * wanted) ** 2 / current_weight  # the weight beyond the last sample
        lost = shares @ (r**2 * (wanted**2 - found**2)) / current_weight
        error += abs(lost) + max(float(unseen), 0.0) * (not reach)
    return Sequence(np.ones(count), np.diag(np.exp(-np.exp(rates))), amplitudes, float(error))


def _samples(longest: int) -> tuple[Array, Array]:
    """Some distances up to the longest, and the number of distances that each stands for."""
    near = np.arange(1.0, min(longest, EVERY_DISTANCE) + 1)
    if longest <= EVERY_DISTANCE:
        return near, np.ones(longest)
    ends = EVERY_DISTANCE + 0.5, longest + 0.5
    edges = np.geomspace(*ends, math.ceil(24 * math.log(ends[1] / ends[0])) + 1)
    return np.r_[near, np.sqrt(edges[1:] * edges[:-1])], np.r_[np.ones(len(near)), np.diff(edges)]
