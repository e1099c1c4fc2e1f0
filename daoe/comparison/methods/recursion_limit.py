"""The recursion method's own estimator of D (arXiv:2312.02656), which gives no curve.

The area under the current's correlation is a continued fraction in the Lanczos coefficients. It is ended by
the exact area of a chain whose hoppings go on in a line through the last two.
"""

import math

import numpy as np

from daoe import Problem
from daoe.comparison.methods import recursion
from daoe.linalg.charges import Array

KNOB, VALUES, PACKAGES = recursion.KNOB, recursion.VALUES, recursion.PACKAGES
TRACKS = ("late",)
#: The value is the mean of those from so many of the last coefficients.
AVERAGED = 5


def area(hoppings: Array) -> float:
    """∫ of the amplitude on the first site. Hoppings that fall at the end are continued as constant."""
    last, slope = hoppings[-1], hoppings[-1] - hoppings[-2]
    found = 1 / last
    if slope > 0:
        x = last / (2 * slope)
        found *= math.exp(math.lgamma(x) + math.lgamma(x + 1) - 2 * math.lgamma(x + 0.5))
    for hopping in hoppings[-2::-1]:
        found = 1 / (hopping**2 * found)
    return found


def msd(problem: Problem, times: Array, count: int) -> Array:
    strength, known = recursion.lanczos(problem, count)
    return 2 * strength * np.mean([area(known[: count - k]) for k in range(AVERAGED)]) * times
