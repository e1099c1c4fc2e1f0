"""The variational value is read at some times only. This decides at which, and makes a curve of them.

Times are counted in Trotter steps, or in the steps of a circuit. At first the readings are dense, since D(t)
oscillates. Once it is smooth from some time W to 2W, they are at multiples of W, for as long as it stays so.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from daoe.curves.splines import Spline
from daoe.linalg.charges import Array

#: Dense readings are at most this far apart, in units of the inverse fastest frequency, or else one step.
DENSE_ANGLE = 0.6
#: W is at least this many natural periods.
SHORTEST_WIDTH = 4
#: Smooth means that a parabola in ln t holds to this share of D, plus the ``gap``, which measures the noise.
SMOOTH = 2e-3
#: The least number of readings while the time doubles: of the first dense ones, and of sparse ones.
PER_OCTAVE, SPARSE_PER_OCTAVE = 4, 8
#: The error of a reading may make D(t) look steeper than it can be, by this factor.
SLACK = 1.1


class Readings(NamedTuple):
    """The values of D that were read so far, and their times."""

    times: Array
    values: Array
    plain: Array  #: the plain value of the same operator, at half of each time

    def gap(self) -> float:
        """The largest distance between the two values, over the later half of the evolution."""
        times = self.times.tolist()
        values = dict(zip(times, self.values.tolist(), strict=True))
        late = [each for each in zip(times, self.plain.tolist(), strict=True) if 2 * each[0] >= times[-1]]
        return max([abs(plain - values[time / 2]) for time, plain in late if time / 2 in values], default=0.0)

    def relative_gap(self) -> float:
        """The ``gap`` over the size of D."""
        halfway = np.abs(self.values[2 * self.times <= self.times[-1]]).max()
        return self.gap() / (float(min(abs(self.values[-1]), halfway)) or 1)

    def is_smooth_from(self, width: int) -> bool:
        """Whether the readings from this time on follow a parabola in ln t."""
        late = self.times >= width
        return bool(late.sum() >= 5 and self._follows_a_polynomial(late, 2))

    def has_turned_rough(self, width: int) -> bool:
        """Whether the last five sparse readings are too far apart for the cubic spline through them."""
        late = np.flatnonzero(self.times >= 2 * width)[-5:]
        return len(late) == 5 and not self._follows_a_polynomial(late, 3)

    def _follows_a_polynomial(self, chosen: Array, degree: int) -> bool:
        x, y = np.log(self.times[chosen]), self.values[chosen]
        wobble = np.abs(np.polynomial.Polynomial.fit(x, y, degree)(x) - y).max()
        return bool(wobble <= SMOOTH * np.abs(y).max() + self.gap())

    def cannot_reach(self, time: int, value: float, steepest: float) -> bool:
        """Whether a further reading lies too far from the last, if a step changes D by at most ``steepest``.

        Truncation makes the readings scatter by about the ``gap``, which is no sign of a divergence.
        """
        allowed = SLACK * steepest * (time - self.times[-1]) + SMOOTH * abs(self.values[-1])
        excess = abs(value - self.values[-1]) - allowed
        return bool(excess > 0 and excess > self.gap())

    def means(self, count: int, width: int, tick: int, is_odd: bool) -> Array:
        """The mean of D over each step, for at least ``count`` steps.

        ``width`` is W, or 0 if all readings are dense. ``tick`` is that of the model's period. D(t)
        ``is_odd`` unless there is dephasing, which gives it a kink at 0.
        """
        steps = np.arange(count + 1)
        dense = self.times <= 2 * width if width else self.times >= 0
        times, values = self.times[dense], self.values[dense]
        if tick:  # a reading is the mean over the step that ends at its time
            means = values[1:]
        else:
            if is_odd:
                times, values = np.r_[-times[:0:-1], times], np.r_[-values[:0:-1], values]
            means = np.diff(Spline.through(times, values, 5).antiderivative()(steps[: times[-1] + 1]))
        if len(means) < count:
            nodes = ~dense
            nodes[np.searchsorted(self.times, np.array([1, 1.5, 2]) * width)] = True
            middles = steps[len(means) + 1 :] - (1 - tick) / 2
            means = np.r_[
                means, Spline.through(np.log(self.times[nodes]), self.values[nodes], 3)(np.log(middles))
            ]
        return np.asarray(means)


def symmetrised(means: Array, beta: float) -> Array:
    """From the means over each step of a purified run, with β in steps.

    Those weigh a transition with (√p + √p')²/4, and the symmetrised correlation with (p + p')/2. The ratio is
    1 + tanh²(βω/4). D(t) is odd, and a straight line is left as it is.
    """
    middles = np.arange(len(means)) + 0.5
    last = means[-1] + (means[-1] - means[-2]) / 2 if len(means) > 1 else 2 * means[0]
    line, frequencies = last * middles / len(means), np.pi * (middles + 0.5) / len(means)
    return np.asarray(
        line + scipy.fft.idst(scipy.fft.dst(means - line) * (1 + np.tanh(beta * frequencies / 4) ** 2))
    )


def is_due(time: int, stride: int, width: int) -> bool:
    """Whether the curve needs a reading at this time. ``stride`` is the spacing of dense readings, and
    ``width`` is W.

    The first dense readings are closer, so that a short run has enough. Sparse ones move apart as the time
    grows, since the curve is then smooth in ln t.
    """
    if width:
        return time % (width * power_of_two((time - 1) / width / SPARSE_PER_OCTAVE)) == 0
    return time % min(power_of_two((time - 1) / PER_OCTAVE), stride) == 0


def power_of_two(limit: float) -> int:
    """The largest up to the limit, but at least 1."""
    return int(2 ** math.floor(math.log2(max(limit, 1))))
