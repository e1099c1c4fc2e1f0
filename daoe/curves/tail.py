"""The hydrodynamic tail D(t) − D = a/√t, and the limit of a curve that has one. See docs/estimator.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daoe.curves import power_law
from daoe.curves.late_time import relaxing
from daoe.lazy import xr
from daoe.linalg.charges import Array

#: The limits from the times T/4, T/2 and T are taken to settle as T to minus a power between these.
SETTLING_POWERS = 0.5, 1.0
#: A shorter run has too few periods for those three fits.
FEWEST_PERIODS = 16
#: The computed amplitude is a plain value, and terms in 1/t bias the fitted one. So right ones can differ by
#: this share of the computed one.
AGREEMENT = 1 / 3
#: A computed amplitude below this share of the fitted one is *weak*: the curve's slope has another cause.
WEAK = 1 / 2
#: The computed tail is a first correction to D. Above this share of D(t), that is no approximation.
SMALL = 1 / 2


def couplings(run: xr.Dataset) -> Array:
    """[time, b, c]: λ = <J_b A Q_c> − <J_c A Q_b>, for the A of a density of susceptibility 1."""
    slopes = run.onsager_slope.values
    return np.asarray((slopes.swapaxes(1, 2) - slopes) / np.sqrt(run.covariance.values[0, 0]))


def _onsager_row(run: xr.Dataset, index: int) -> Array:
    """[interval, c]: the Onsager coefficients between the run's density, which has this index, and each
    density c.
    """
    row = _by_interval(run.onsager.values)
    row[:, index] = run.diffusion.values * run.covariance.values[index, index]
    return row


def normalised_overlaps(run: xr.Dataset) -> Array:
    """[interval, c]: the Onsager coefficients of the run's density, if all densities have the susceptibility
    1.
    """
    sizes = np.sqrt(run.covariance.values.diagonal())
    return np.asarray(_by_interval(run.onsager.values) / sizes / sizes[0])


def late_onsager_row(run: xr.Dataset, index: int) -> Array:
    """The Onsager coefficients of the run's density, averaged over the last quarter of the run."""
    row = _onsager_row(run, index)
    return np.asarray(row[len(row) * 3 // 4 :].mean(axis=0))


def amplitudes(run: xr.Dataset, other_rows: Sequence[Array], group: int) -> Array:
    """The amplitude a of the tail in each interval. ``other_rows`` are the Onsager matrix's rows for the
    further densities.

    The densities that commute come first in the run. Two more are the components of the spin across its own.
    """
    count, covariance = len(other_rows) + 1, run.covariance.values
    own_rows, all_couplings = _onsager_row(run, 0)[:, :count], _by_interval(couplings(run))
    onsager = np.stack(np.broadcast_arrays(own_rows, *other_rows), axis=1)
    # The modes are orthonormal, and diffuse independently.
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[:count, :count]))
    constants, modes = np.linalg.eigh(whitening @ (onsager + onsager.mT) / 2 @ whitening.T)
    modes = whitening.T @ modes
    between_modes = modes.mT @ all_couplings[:, :count, :count] @ modes
    b, c = np.triu_indices(count, 1)
    found = _of_pair(between_modes[:, b, c], constants[:, b] + constants[:, c]).sum(axis=1)
    if len(covariance) > count:
        # The current holds s × ∇s from the start. That is reversible motion, so its tail has the other sign.
        moments = run.moment_slope.values / np.sqrt(covariance[0, 0])
        across = (moments.T - moments - all_couplings)[:, -2, -1] / covariance[-1, -1]
        found -= _of_pair(across, 2 * run.diffusion.values)
    return group * found


def is_a_correction(curve: Array, amplitude: float, end: float) -> bool:
    """Whether the computed tail is small beside D at the time ``end``, as the theory assumes."""
    return bool(abs(amplitude) / np.sqrt(end) < SMALL * abs(curve[-1]))


def cross_amplitude(first: Array, second: Array, onsager: Array, group: int) -> float:
    """The amplitude of the tail of the Onsager coefficient between two densities, from their couplings [b,
    c].

    All is in a basis of orthonormal densities.
    """
    constants, modes = np.linalg.eigh((onsager + onsager.T) / 2)
    b, c = np.triu_indices(len(constants), 1)
    one, other = ((modes.T @ each @ modes)[b, c] for each in (first, second))
    return float(group * np.sum(one * other * _of_pair(np.ones(len(b)), constants[b] + constants[c])))


def _by_interval(samples: Array) -> Array:
    return np.asarray((samples[1:] + samples[:-1]) / 2)


def _of_pair(coupling: Array, both_constants: Array) -> Array:
    """The amplitude that one pair of modes gives. It is 0 while neither diffuses yet."""
    constants = np.where(both_constants > 0, both_constants, np.inf)
    return np.asarray(coupling**2 / (2 * np.sqrt(np.pi) * constants**1.5))


@dataclass(frozen=True)
class Limit:
    """The limit of a curve for late times, and its two errors."""

    value: float
    time_error: float  #: from how the limit still moves as the run gets longer
    tail_error: float = 0.0  #: from the doubt about the tail's amplitude
    amplitude: float = np.nan  #: a of the tail that was taken off


@dataclass(frozen=True)
class Tail:
    """What is known of the tail of one model, and how the limit of a curve follows from that."""

    computed: float | None  #: the amplitude a; None where the theory gives none
    fitted: float  #: the same, from the best curve

    @classmethod
    def of(cls, time: Array, curve: Array, computed: float | None) -> Tail:
        """From the best curve, which holds the mean D of each period."""
        return cls(computed, _fit_of_the_tail(time, curve)[0])

    @property
    def is_weak(self) -> bool:
        """Whether the computed tail is too small to be seen in the curve, so that a fit cannot find it."""
        return self.computed is not None and abs(self.computed) < WEAK * abs(self.fitted)

    @property
    def is_shortened(self) -> bool:
        """Whether the curve lacks much of its tail. Truncation does that, so a longer run would not help."""
        return self.computed is not None and abs(self.fitted) < (1 - AGREEMENT) * abs(self.computed)

    @property
    def doubt(self) -> float:
        """The error of the amplitude that is taken off."""
        if self.computed is None:  # nothing confirms that the curve has this form
            return abs(self.fitted)
        slack = AGREEMENT * abs(self.computed)
        return slack if self.is_weak else max(abs(self.fitted - self.computed) - slack, 0)

    def limit(self, time: Array, curve: Array, relaxation_time: float = 0.0) -> Limit:
        """The limit of a curve. Its error from the time comes from the same fit up to T/4, T/2 and T."""
        ends = [len(time) // 4, len(time) // 2, len(time)]
        amplitudes, limits = zip(*(self._fit(time[:end], curve[:end]) for end in ends), strict=True)
        last_step = limits[2] - limits[1]
        slowest = abs(relaxing(last_step, time[-1] / 2, relaxation_time))
        if last_step * limits[2] <= 0:  # a falling D(t) stops at 0, but a rising one has no such bound
            slowest = min(slowest, abs(limits[2]))
        # The last step can be small by chance, so the one before counts too: with what 1/T² would leave of
        # it.
        time_error = max(
            abs(power_law.continued(ends, limits, *SETTLING_POWERS)), abs(limits[1] - limits[0]) / 12, slowest
        )
        return Limit(limits[2], time_error, self.doubt / np.sqrt(time[-1]), amplitudes[2])

    def _fit(self, time: Array, curve: Array) -> tuple[float, float]:
        """a and D. A weak tail is taken off as computed, and the rest is fitted by the next term, b/t."""
        if self.computed is None or not self.is_weak:
            return _fit_of_the_tail(time, curve)
        half = slice(len(time) // 2, None)
        rest = curve - self.computed / np.sqrt(time)
        return self.computed, _least_squares(time[half], rest[half], 1.0)[1]


def _fit_of_the_tail(time: Array, curve: Array) -> tuple[float, float]:
    """a and D of D + a/√t, over the last three quarters."""
    late = slice(len(time) // 4, None)
    return _least_squares(time[late], curve[late], 0.5)


def _least_squares(time: Array, curve: Array, power: float) -> tuple[float, float]:
    """b and D of D + b / t^power."""
    slope, constant = np.polyfit((time / time[-1]) ** -power, curve, 1)
    return float(slope * time[-1] ** power), float(constant)
