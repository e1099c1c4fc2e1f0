"""Interpolating B-splines.

They are those of SciPy, whose module takes longer to import than a short run takes.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array


class Spline(NamedTuple):
    """A piecewise polynomial. Call it with the points at which it is wanted."""

    knots: Array
    coefficients: Array
    degree: int

    @classmethod
    def through(cls, x: Array, y: Array, degree: int) -> Self:
        """The "not-a-knot" spline of an odd degree through points with rising x, or the polynomial through a
        few."""
        degree = min(degree, len(x) - 1)
        knots = np.r_[[x[0]] * (degree + 1), x[degree // 2 + 1 : -(degree // 2) - 1], [x[-1]] * (degree + 1)]
        columns, values = _basis(knots, degree, x)
        banded = np.zeros((2 * degree + 1, len(x)))
        banded[degree + np.arange(len(x))[:, None] - columns, columns] = values
        return cls(knots, scipy.linalg.solve_banded((degree, degree), banded, y), degree)

    def __call__(self, x: Array) -> Array:
        columns, values = _basis(self.knots, self.degree, x)
        return np.asarray(np.vecdot(values, self.coefficients[columns]))

    def antiderivative(self) -> Self:
        knots, degree = self.knots, self.degree + 1
        areas = self.coefficients * (knots[degree:] - knots[:-degree]) / degree
        return type(self)(np.r_[knots[0], knots, knots[-1]], np.r_[0, np.cumsum(areas)], degree)


def _basis(knots: Array, degree: int, x: Array) -> tuple[Array, Array]:
    """[point, k]: which B-splines do not vanish at each point, and their values, by the recursion of Cox and
    de Boor."""
    last = np.clip(np.searchsorted(knots, x, "right") - 1, degree, len(knots) - degree - 2)[:, None]
    values, zeros = np.ones((len(x), 1)), np.zeros((len(x), 1))
    for order in range(1, degree + 1):
        low, high = knots[last + np.arange(1 - order, 1)], knots[last + np.arange(1, order + 1)]
        rising = values * (x[:, None] - low) / (high - low)
        values = np.hstack([values - rising, zeros]) + np.hstack([zeros, rising])
    return last + np.arange(-degree, 1), values
