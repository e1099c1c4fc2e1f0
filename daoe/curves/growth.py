"""How a curve D(t) grows or falls at late times. If the MSD goes as t^(2/z), D(t) goes as t^(2/z − 1).

Levels and slopes are taken over the times from T/2 to T, with a smooth window that averages out oscillations.
The window scales with T, so a power law keeps its power.
"""

import numpy as np

from daoe.linalg.charges import Array

#: The fewest periods for which the windows that end at T/4, T/2 and T all average over something.
FEWEST_PERIODS = 32


def _window(end: int) -> tuple[Array, Array]:
    """The middles of the periods before ``end``, and their weights."""
    times = np.arange(end) + 0.5
    return times, np.sin(2 * np.pi * times / end) ** 2 * (times > end / 2)


def level(curve: Array, end: int) -> float:
    """The mean of D(t) over the second half of its first ``end`` periods."""
    return float(np.average(curve[:end], weights=_window(end)[1]))


def slope(curve: Array, end: int) -> float:
    """The growth of D(t) in one period, over the second half of its first ``end`` periods."""
    times, weights = _window(end)
    return float(np.polyfit(times, curve[:end], 1, w=np.sqrt(weights))[0])


def _power(later: float, earlier: float) -> float:
    """The power of t that takes the earlier value to the later one when the time doubles. NaN if the sign
    changes.
    """
    return float(np.log2(later / earlier)) if later * earlier > 0 else np.nan


def power_of_rise(curve: Array, end: int) -> float:
    """The power p in D(t) = c + t^p, found from the slope."""
    return 1 + _power(slope(curve, end), slope(curve, end // 2))


def power_of_level(curve: Array, end: int) -> float:
    """The power p in D(t) = t^p."""
    return _power(level(curve, end), level(curve, end // 2))


def power_of_spread(curve: Array, end: int) -> float:
    """The p of MSD − MSD(0) = t^p, from T/4 on. A bounded MSD beats slowly, so its highest value counts."""
    spread = np.cumsum(curve)
    return _power(spread[:end].max(), spread[: end // 4].max()) / 2
