"""What is left of a sequence that approaches its limit as a power law."""

from collections.abc import Sequence

import numpy as np
import scipy

from daoe.linalg.charges import Array

Numbers = Sequence[float] | Array


def shown_power(x: Numbers, y: Numbers, slowest: float, fastest: float) -> float:
    """The p for which c + x^(−p) has steps in the ratio of those of three values y, at rising x.

    It is kept between the two bounds. Steps that differ in sign show no slow approach, and give the fastest.
    """
    first, second = np.diff(y)
    if first * second <= 0:
        return fastest

    def excess(power: float) -> float:
        steps = np.diff((np.array(x) / x[0]) ** -power)
        return float(steps[1] / steps[0] - second / first)

    if excess(slowest) <= 0:
        return slowest
    return fastest if excess(fastest) >= 0 else float(scipy.optimize.brentq(excess, slowest, fastest))


def remainder(last_step: float, ratio: float, power: float) -> float:
    """What c + x^(−power) will still change by, given its last step, in which x grew by the factor
    ``ratio``."""
    return float(last_step / (ratio**power - 1))


def continued(x: Numbers, y: Numbers, slowest: float, fastest: float) -> float:
    """What three values will still change by, if they follow the power law that their steps show."""
    return remainder(y[2] - y[1], x[2] / x[1], shown_power(x, y, slowest, fastest))
