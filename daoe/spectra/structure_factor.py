"""S(k, ω) = Σ_j ∫ dt exp(iωt − ikj) <q_j(t) q_0> from the profile of a finite chain, and where it holds.

A run evolves the centre, so its profile C_j(t) = <q_0(t) q_j> has the sites the other way round. Negative
times follow from C_j(−t) = C_(−j)(t). The profile is multiplied by the window cos²(πt / 2T).
"""

from __future__ import annotations

import numpy as np
import scipy

from daoe.caveats import Caveat
from daoe.errors import InputError
from daoe.evolve.observables import positions
from daoe.evolve.warnings import edge_time
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import cell
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.spectra.lines import Lines
from daoe.spectra.spectrum import CUTS, FLOOR, OVERSAMPLING, TRUSTED_ERROR, highest_frequency

#: Between 0 and π there is one wavenumber for each site, but no more intervals than this.
MOST_WAVENUMBERS = 256


def structure_factor(
    data: xr.Dataset, model: Model, damping_period: float | None, lines: Lines
) -> tuple[xr.Dataset, list[Caveat]]:
    """Also returns the warnings. ``damping_period`` is Δt if the run has a dissipator."""
    if model.group > 1:
        raise InputError("S(k, ω) needs the profile on each site; leave out group, and repeat the run")
    time, sites = data.time.values, len(data.site)
    wavenumber = np.linspace(0, np.pi, min(sites, MOST_WAVENUMBERS) + 1)
    by_wavenumber = np.exp(1j * np.outer(wavenumber, positions(sites))) @ data.correlation.values.T
    half = OVERSAMPLING * (len(time) - 1)
    frequency = np.linspace(-1, 1, 2 * half + 1) * np.pi / time[1]

    def window(end: float) -> Array:
        """With the weights of the integral over both signs of t."""
        return np.asarray(
            np.cos(np.pi / 2 * np.minimum(time / max(end, time[1]), 1)) ** 2 * (1 + (time > 0)) * time[1]
        )

    def transform(end: float) -> Array:
        periodic = scipy.fft.ifft(by_wavenumber * window(end), 2 * half, norm="forward")
        return np.asarray(periodic[:, np.arange(-half, half + 1)])

    whole, duration = transform(time[-1]), min(edge_time(data), time[-1])
    values = whole.real
    error = np.zeros_like(values)
    for cut in CUTS:  # with the imaginary part, since the change of the real one can pass through 0
        error = np.maximum(error, np.abs(transform(cut * duration) - whole))
    if (
        "correlation_error" in data
    ):  # the noise of different sites adds in quadrature, and that of times in full
        error += np.linalg.norm(data.correlation_error.values, axis=1) @ window(time[-1])
    # For each k, the floor comes from what is itself resolved. A peak would make it as large as one likes.
    resolved = np.where(error < FLOOR * np.abs(values), np.abs(values), 0)
    allowed = TRUSTED_ERROR * np.maximum(np.abs(values), FLOOR * resolved.max(axis=1, keepdims=True))
    is_resolved = (error <= allowed) & (values >= -allowed)

    both_signs = np.maximum(np.abs(values[:, half:]), np.abs(values[:, half::-1]))
    folded = lines.folded(frequency[half:], time[-1])
    limits = [
        highest_frequency(
            frequency[half:],
            row,
            np.maximum(limit, TRUSTED_ERROR * FLOOR * row.max()),
            folded,
            period_of(model).tick,
            damping_period,
        )
        for row, limit in zip(both_signs, allowed[:, half:], strict=True)
    ]
    trusted = is_resolved & (np.abs(frequency) <= np.c_[[highest for highest, _ in limits]] * (1 + 1e-12))
    warnings = min(limits, key=lambda limit: limit[0])[1]
    if not is_resolved.all():
        text = (
            f"the correlation has not decayed by t = {duration:.3g}, and the window or the chain's ends "
            f"show at {np.mean(~is_resolved):.0%} of the points; use a longer run or more sites"
        )
        warnings.append(Caveat("not-decayed", text))
    if not cell.is_uniform(model):
        text = "the sites of this model differ, and this is S(k, ω) as seen from the centre site alone"
        warnings.append(Caveat("one-centre", text))
    axes = "wavenumber", "frequency"
    variables = {"structure_factor": (axes, values), "trusted": (axes, trusted.astype(np.int8))}
    # The full width at half the height of a sharp line.
    resolution = {"resolution": 2 * np.pi / time[-1]}
    return xr.Dataset(variables | resolution, {"wavenumber": wavenumber, "frequency": frequency}), warnings
