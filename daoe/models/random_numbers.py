"""Random multipliers that stay the same under any version of NumPy.

NumPy guarantees the integers that its PCG64 gives for a seed, but not how its ``Generator`` turns them into
uniform or normal numbers. So that is done here.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from daoe.models.local_sum import Matrix

#: Marsaglia and Tsang's ziggurat covers the bell curve with so many strips of this area. The lowest strip
#: holds the tail, which begins here.
STRIPS, AREA, TAIL = 256, 0.004928673233974655, 3.6541528853610088


def multipliers(distribution: str, seed: tuple[int, ...], count: int) -> Matrix:
    """Numbers that are "uniform" in [−1, 1], "normal" or "binary". A longer row starts as a shorter one does.

    They are rounded to twelve digits, so that they are the same on every machine.
    """
    source = np.random.PCG64(seed)
    integers = (int(source.random_raw()) for _ in itertools.count())
    if distribution == "normal":
        return np.round([_normal(integers) for _ in range(count)], 12)
    uniform = np.round([2 * _fraction(integers) - 1 for _ in range(count)], 12)
    return uniform if distribution == "uniform" else np.where(uniform < 0, -1.0, 1.0)


def _fraction(integers: Iterator[int]) -> float:
    """A uniform number in [0, 1), from the highest 53 bits of the next integer."""
    return (next(integers) >> 11) / 2**53


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)


@functools.cache
def _widths() -> list[float]:
    """The widths of the ziggurat's strips, from the top one down. They have the numbers 1 to 255, and the
    lowest has 0.
    """
    widths = [TAIL]
    while len(widths) < STRIPS - 1:
        widths.append(math.sqrt(-2 * math.log(AREA / widths[-1] + _bell(widths[-1]))))
    return [AREA / _bell(TAIL), *widths[::-1]]


def _normal(integers: Iterator[int]) -> float:
    """A normal number, by the ziggurat method: take a random point of a random strip, until one lies under
    the curve.
    """
    while True:
        bits = next(integers)
        strip, sign, place = bits % STRIPS, 1 - 2 * (bits >> 8 & 1), (bits >> 9) % 2**52
        width, above = _widths()[strip], 0.0 if strip == 1 else _widths()[strip - 1]
        if (x := place / 2**52 * width) < above:
            return sign * x
        if strip == 0:
            return (1 - 2 * (place >> 8 & 1)) * _from_the_tail(integers)
        if _bell(width) + (_bell(above) - _bell(width)) * _fraction(integers) < _bell(x):
            return sign * x


def _from_the_tail(integers: Iterator[int]) -> float:
    while True:
        beyond, height = -math.log1p(-_fraction(integers)) / TAIL, -math.log1p(-_fraction(integers))
        if 2 * height > beyond**2:
            return TAIL + beyond
