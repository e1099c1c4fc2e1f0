"""Counts the work of a calculation, and shares it between threads if there are any.

The counts do not depend on the clock. How a product is cut into pieces does not depend on the number of
threads, so neither does its rounding.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from daoe.linalg.charges import Array

#: ``map``, or that of a thread pool.
Mapper = Callable[..., Iterable[Any]]
T = TypeVar("T")

#: A product with this many multiplications takes about a millisecond, and is worth sharing between threads.
SHARED_FROM = 5e7


@dataclass
class Work:
    """The work that has been done so far. ``run`` maps a function over some items, perhaps on threads."""

    gates: int = 0
    factorisations: int = 0
    #: Σ m·n·min(m, n) over the factorised m × n matrices
    factorised_volume: int = 0
    #: Of matrix products only. A single-precision operation counts half, as it takes half the time.
    flops: int = 0

    def __post_init__(self) -> None:
        self.run: Mapper = map

    def each(self, function: Callable[[Any, "Work"], T], items: Iterable[Any], share: bool = True) -> list[T]:
        """``function(item, work)`` for each item. The threads share the items, or else the work on one."""
        if self.run is map or not share or len(items := list(items)) == 1:
            return [function(item, self) for item in items]
        tallies = [Work() for _ in items]
        results = list(self.run(function, items, tallies))
        for name in (field.name for field in fields(self)):
            setattr(self, name, sum(getattr(tally, name) for tally in (self, *tallies)))
        return results

    def factorised(self, matrix: Array) -> None:
        """Counts the factorisation of a matrix."""
        self.factorisations += 1
        self.factorised_volume += matrix.size * min(matrix.shape)

    def product(self, left: Array, right: Array, out: Array | None = None) -> Array:
        """The matrix product. A large one is done in two halves, which two threads can share."""
        if left.size * right.shape[-1] < SHARED_FROM or left.ndim > 2 or right.ndim > 2:
            result = np.matmul(left, right, out=out)
        else:
            result = (
                np.empty((len(left), right.shape[1]), np.result_type(left, right)) if out is None else out
            )
            self._in_halves(left, right, result)
        real_products = 2 if result.dtype.kind == "c" else 1
        self.flops += result.size * left.shape[-1] * result.itemsize * real_products // 4
        return result

    def _in_halves(self, left: Array, right: Array, result: Array) -> None:
        if len(left) >= right.shape[1]:
            list(self.run(lambda rows: np.matmul(left[rows], right, out=result[rows]), halves(len(left))))
        else:
            list(self.run(lambda k: np.matmul(left, right[:, k], out=result[:, k]), halves(right.shape[1])))


def halves(count: int) -> tuple[slice, slice]:
    return slice(count // 2), slice(count // 2, count)
