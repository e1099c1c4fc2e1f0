"""The late-time value of one curve D(t)."""

from dataclasses import dataclass

import numpy as np

from daoe.tensors.basis import Array

#: Steps that shrink more slowly than this show no decay that could be summed.
SLOWEST_RATIO = 0.8
#: D ~ t^(1/3) is the slowest growth known in spin chains; this leaves room for its corrections.
GROWTH_EXPONENT = 0.25
#: In a run of fewer periods than this any D(t) may still be rising, and only nearly linear growth counts.
SHORT_RUN, BALLISTIC_EXPONENT = 16, 0.75
#: The ratio of steps that a logarithm gives; anything that saturates gives less.
GROWTH_RATIO = 0.75


@dataclass(frozen=True)
class LateTime:
    value: float
    error: float
    growing: bool  #: D(t) rises like a power of t, with no sign of an end


def late_time(curve: Array) -> LateTime:
    """From the means of three blocks that fill the second half of ``curve``, the mean D of each period.

    The steps between the means are continued as a geometric series. A tail like 1/t would leave up to
    three times what that series adds, so the error is twice the addition.
    """
    if len(curve) < 3:
        return LateTime(float(curve[-1]), abs(float(curve[-1])), False)
    size = max(len(curve) // 6, 1)
    size += size % 2 if size > 1 else 0  # an even block averages out the wobble of a brick wall
    means = curve[-3 * size :].reshape(3, size).mean(axis=1)
    first, second = np.diff(means)
    if first * second <= 0:
        return LateTime(float(means[2]), float(max(abs(first), abs(second))), False)
    ratio = second / first
    summed = min(ratio, SLOWEST_RATIO)
    tail = second * summed / (1 - summed)
    exponent = np.log(means[2] / means[0]) if means.min() > 0 else 0.0
    exponent /= np.log((len(curve) - size / 2) / (len(curve) - 5 * size / 2))
    steepest = BALLISTIC_EXPONENT if len(curve) < SHORT_RUN else GROWTH_EXPONENT
    growing = bool(exponent > steepest and ratio > GROWTH_RATIO)
    value = means[2] + (tail if ratio < SLOWEST_RATIO else 0)
    return LateTime(float(value), float(max(2 * abs(tail), abs(second))), growing)


def window_mean(curve: Array) -> LateTime:
    """The paper's estimate: the mean over the last quarter, which is t in [15, 20] for a run to t = 20."""
    mean, late = float(curve[-max(len(curve) // 4, 1) :].mean()), late_time(curve)
    return LateTime(mean, abs(late.value - mean) + late.error, late.growing)
