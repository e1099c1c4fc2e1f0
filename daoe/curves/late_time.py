"""The late-time value of one curve D(t) that has no known tail."""

from dataclasses import dataclass, replace

import numpy as np

from daoe.curves import power_law
from daoe.linalg.charges import Array

#: Steps that shrink more slowly than this show no decay that could be summed.
SLOWEST_RATIO = 0.8
#: D ~ t^(1/3) is the slowest growth known in spin chains; this leaves room for its corrections.
GROWTH_EXPONENT = 0.25
#: In a run of fewer periods than this any D(t) may still be rising, and only nearly linear growth counts.
SHORT_RUN, BALLISTIC_EXPONENT = 16, 0.75
#: The ratio of steps that a logarithm gives; anything that saturates gives less.
GROWTH_RATIO = 0.75
#: The slowest tail that hydrodynamics allows is t^(−1/2). A power above the largest is as good as an
#: exponential.
TAIL_POWERS = 0.5, 50.0


@dataclass(frozen=True)
class LateTime:
    """The limit of a curve D(t) for late times, its error, whether the curve keeps growing, and its last
    mean.
    """

    value: float  #: with the approach continued as an exponential
    error: float
    growing: bool  #: D(t) rises like a power of t, with no sign of an end
    last: float  #: the mean of the last block, with nothing added


def late_time(curve: Array, relaxation_time: float = 0.0) -> LateTime:
    """The limit of a curve, which holds the mean D of each period.

    The second half of the curve is cut into three blocks, and their means are continued.

    The two steps between the means are continued both as an exponential and as a power law. The first
    adds the least that a steady approach can, the second the most, and the error spans them. It also spans a
    last step that belongs to the slowest relaxation known, whose time is given in periods.
    """
    if len(curve) < 3:
        last = float(curve[-1])
        return LateTime(last, abs(last), False, last)
    size = max(len(curve) // 6, 1)
    size += size % 2 if size > 1 else 0  # an even block averages out the wobble of a brick wall
    means = curve[-3 * size :].reshape(3, size).mean(axis=1)
    # A power law has its mean before the middle of a block, near the geometric mean of the block's ends.
    ends = np.maximum(len(curve) - size * np.arange(3, -1, -1), 0.25)
    times = np.sqrt(ends[1:] * ends[:-1])
    last, (first, second) = float(means[2]), np.diff(means).tolist()
    # A slow fall can hide behind a faster rise, so all that the curve has done of late counts too.
    recent = curve[len(curve) // 4 :]
    slowest = max(
        relaxing(abs(second), size, relaxation_time), relaxing(np.ptp(recent), len(recent), relaxation_time)
    )
    if second * last <= 0:  # a falling D(t) stops at 0, but a rising one has no such bound
        slowest = min(slowest, abs(last))
    if first * second <= 0:  # noise, an oscillation or a turning point
        return LateTime(last, max(2 * (abs(first) + abs(second)), slowest), False, last)

    ratio = second / first
    exponential = second * ratio / (1 - ratio) if ratio < SLOWEST_RATIO else 0.0
    slow = power_law.continued(times, means, *TAIL_POWERS)
    # A step that has nearly vanished may be about to change its sign, so the one before it counts too.
    error = max(abs(slow - exponential), abs(second), abs(first) / 2, slowest - abs(exponential))
    if len(curve) < SHORT_RUN:  # blocks this short cannot tell a pause from the end of the rise
        error = max(error, abs(first + second))

    exponent = np.log(means[2] / means[0]) / np.log(times[2] / times[0]) if means.min() > 0 else 0.0
    steepest = BALLISTIC_EXPONENT if len(curve) < SHORT_RUN else GROWTH_EXPONENT
    # What is left of a curve that has fallen to nearly nothing can swing up at any exponent.
    is_above_its_past = last > curve[: len(curve) // 2].mean()
    growing = bool(exponent > steepest and ratio > GROWTH_RATIO and is_above_its_past)
    return LateTime(last + exponential, error, growing, last)


def relaxing(last_step: float, duration: float, relaxation_time: float) -> float:
    """What an exponential relaxation will still add, given its last step and how long that step took."""
    return float(last_step / np.expm1(min(duration / relaxation_time, 100))) if relaxation_time else 0.0


def window_mean(curve: Array) -> LateTime:
    """The paper's estimate: the mean over the last quarter, which is t in [15, 20] for a run to t = 20."""
    mean, late = float(curve[-max(len(curve) // 4, 1) :].mean()), late_time(curve)
    return replace(late, value=mean, error=abs(late.value - mean) + late.error)
