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
#: Of the computed amplitude. Terms in 1/t leave the fitted one above this share, and truncation below it.
SHORTENED = 2 / 3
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


def is_a_correction(curve: Array, amplitude: Array, end: float) -> bool:
    """Whether the computed tail is small beside D at the time ``end``, as the theory assumes."""
    return bool(abs(amplitude[-1]) / np.sqrt(end) < SMALL * abs(curve[-1]))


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
    """The limit of a curve that has a tail, its two errors, and the tail's amplitude as computed and as
    fitted.
    """

    value: float
    time_error: float  #: from how the limit still moves as the run gets longer
    tail_error: float  #: from the gap between the computed and the fitted amplitude
    computed: float  #: a, over the second half of the run
    fitted: float  #: a, from the curve's own steps there

    @property
    def is_shortened(self) -> bool:
        """Whether the curve lacks much of its tail. Truncation does that, so a longer run would not help."""
        return abs(self.fitted) < SHORTENED * abs(self.computed)


def limit(
    time: Array,
    curve: Array,
    amplitude: Array | None,
    is_confirmed: bool = True,
    relaxation_time: float = 0.0,
) -> Limit:
    """The limit of a curve that holds the mean D of each period. ``amplitude`` is None where the theory gives
    none.

    If the theory is not confirmed in this state, the error is at least the whole of its tail.
    """
    half = slice(len(time) // 2, None)
    fitted, by_fit = _fit(time, curve, 0.5)
    corrected, power = (curve, 0.5) if amplitude is None else (curve - amplitude / np.sqrt(time), 1.0)
    ends = [len(time) // 4, len(time) // 2, len(time)]
    limits = [_fit(time[:end], corrected[:end], power)[1] for end in ends]
    last_step = limits[2] - limits[1]
    slowest = abs(relaxing(last_step, time[-1] / 2, relaxation_time))
    if last_step * limits[2] <= 0:  # a falling D(t) stops at 0, but a rising one has no such bound
        slowest = min(slowest, abs(limits[2]))
    # The last step can be small by chance, so the one before counts too: with what 1/T² would leave of it.
    time_error = max(
        abs(power_law.continued(ends, limits, *SETTLING_POWERS)),
        abs(limits[1] - limits[0]) / 12,
        slowest,
    )
    if amplitude is None:
        return Limit(by_fit, time_error, abs(fitted) / np.sqrt(time[-1]), np.nan, fitted)
    computed = float(amplitude[half].mean())
    # The gap shows in the tail that is left, and in the limits. Without a tail there is nothing to compare.
    gap = max(abs(computed - fitted), abs(by_fit - limits[-1]) * np.sqrt(time[-1]))
    # The whole tail is the most that a confirmed amplitude is doubted by, and the least for any other.
    doubt = min(gap, abs(computed)) if is_confirmed else max(gap, abs(computed))
    return Limit(limits[-1], time_error, doubt / np.sqrt(time[-1]), computed, fitted)


def _fit(time: Array, curve: Array, power: float) -> tuple[float, float]:
    """b and D of the least-squares D + b / t^power, over the second half."""
    half = slice(len(time) // 2, None)
    slope, constant = np.polyfit((time[half] / time[-1]) ** -power, curve[half], 1)
    return float(slope * time[-1] ** power), float(constant)
