"""The spectrum D(ω) = ∫cos(ωt) dD(t) = Tσ(ω)/χ₀ of one run, and the frequencies at which it holds."""

from __future__ import annotations

import numpy as np
import scipy

from daoe.caveats import Caveat
from daoe.curves.late_time import late_time
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.spectra.lines import Lines

#: The correlation fades out over this last share of the run. Cut off sharply, it would ring at all
#: frequencies.
FADING = 0.2
#: Frequencies for each sample.
OVERSAMPLING = 4
#: The relative error up to which a frequency is trusted.
TRUSTED_ERROR = 0.02
#: Where the spectrum is below this share of its largest value, errors are relative to that share.
FLOOR = 0.1
#: The error from the final time is how far the spectrum moves if the run is cut to these shares of it.
CUTS = np.linspace(0.6, 1, 17)


def spectrum(
    data: xr.Dataset, tick: int, damping_period: float | None, lines: Lines | None = None
) -> tuple[xr.Dataset, list[Caveat]]:
    """The spectrum and its warnings. ``tick`` is that of the model's period, and ``damping_period`` is Δt."""
    spacing, curve = float(data.time[1]), data.diffusion.values
    # The steps of the mean D(t) are the correlation, averaged over a triangle around each sample.
    steps = np.diff(curve, prepend=-curve[0])
    count = OVERSAMPLING * len(steps) + 1
    frequency = np.linspace(0, np.pi / spacing, count)
    # That triangle multiplies the spectrum by this. A circuit has it only where steps were not sampled.
    triangle = (np.sinc(frequency * spacing / (2 * np.pi)) / np.sinc(frequency * tick / (2 * np.pi))) ** 2

    def transform(end: float) -> Array:
        """∫exp(−iωt) dD(t), faded out towards the time ``end``."""
        left = np.maximum(1 - np.arange(len(steps)) * spacing / max(end, spacing), 0)
        faded = steps * np.sin(np.pi / 2 * np.minimum(left / FADING, 1)) ** 2
        faded[0] /= 2
        return scipy.fft.rfft(faded, 2 * (count - 1)) / triangle

    whole = transform(float(data.time[-1]))
    values = whole.real
    duration = min(float(data.attrs.get("valid_until", np.inf)), float(data.time[-1]))
    # With its imaginary part, since the real part of what leaks from a Drude peak passes through 0.
    error = np.max([np.abs(transform(cut * duration) - whole) for cut in CUTS], axis=0)
    # The floor comes from what is itself resolved. A Drude peak would make it as large as one likes.
    floor = FLOOR * np.abs(values[error < FLOOR * np.abs(values)]).max(initial=0)
    allowed = TRUSTED_ERROR * np.maximum(np.abs(values), floor)
    is_resolved = (error <= allowed) & (values >= -allowed)

    lowest, warnings = 0.0, []
    late = late_time(curve)
    if duration < float(data.time[-1]) or late.error > TRUSTED_ERROR * abs(late.value):
        lowest = 2 * np.pi / duration if duration else np.inf
        text = (
            f"D(t) has not settled by t = {duration:.3g}, so frequencies below {lowest:.3g}, and any "
            f"finer structure, are not resolved; use a longer run or a larger ring"
        )
        warnings.append(Caveat("not-settled", text))
    if not is_resolved[frequency >= lowest].all():
        text = (
            f"the correlation has not decayed by t = {duration:.3g}, and its cut-off shows at "
            f"{np.mean(~is_resolved):.0%} of the frequencies; use a longer run or a larger ring"
        )
        warnings.append(Caveat("not-decayed", text))
    # The triangle weakens a line by the square of its frequency, and is undone only for that of its alias.
    folded = (frequency / (2 * frequency[-1] - frequency)) ** 2 / 2
    folded *= lines.folded(frequency, float(data.time[-1])) if lines else 0
    highest, notes = highest_frequency(frequency, values, allowed, folded, tick, damping_period)
    warnings += notes
    trusted = (frequency >= lowest) & (frequency <= highest) & is_resolved
    return xr.Dataset(
        {"spectrum": ("frequency", values), "trusted": ("frequency", trusted.astype(np.int8))},
        {"frequency": frequency},
    ), warnings


def highest_frequency(
    frequency: Array,
    values: Array,
    allowed: Array,
    folded: Array,
    tick: int,
    damping_period: float | None,
) -> tuple[float, list[Caveat]]:
    """The highest frequency that neither the spacing of the samples nor the dissipator spoils, or −∞.

    ``folded`` is the height that the aliases of the model's own faster lines can have, at each frequency.
    """
    spacing, warnings = np.pi / frequency[-1], []
    is_complete = tick and round(spacing) == tick
    highest = float(frequency[-1]) if is_complete else _below_aliasing(frequency, values, allowed, folded)
    if highest < frequency[-1]:
        text = f"above the frequency {max(highest, 0):.3g}, the samples are too far apart; lower sample_every"
        warnings.append(Caveat("aliasing", text))
    if damping_period and round(damping_period / spacing) > 1:
        highest = min(highest, 1.5 * np.pi / damping_period)
        text = f"the dissipator adds a line of its own at the frequency {2 * np.pi / damping_period:.3g}"
        warnings.append(Caveat("dissipator-line", text))
    return highest, warnings


def _below_aliasing(frequency: Array, values: Array, allowed: Array, folded: Array) -> float:
    """The highest frequency that aliases leave within the allowed error.

    What lies beyond the last frequency is mirrored back: lines, and a tail below the last values.
    """
    edge = np.abs(values[-len(values) // 10 :]).max()
    mirrored = edge * (frequency / (2 * frequency[-1] - frequency)) ** 2
    spoilt = np.maximum(mirrored, folded) > allowed
    return float(np.r_[-np.inf, frequency][np.argmax(np.r_[spoilt, True])])
