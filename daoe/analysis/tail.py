"""The hydrodynamic tail D(t) − D = a/√t, from what a run has measured. docs/estimator.md derives it."""

import numpy as np
import scipy.linalg
import xarray as xr

from daoe.tensors.basis import Array


def couplings(run: xr.Dataset, samples: slice) -> Array:
    """[b, c] = <J_b A Q_c> − <J_c A Q_b>, as a mean over some samples, for A of susceptibility 1."""
    slopes = run.onsager_slope.values[samples].mean(axis=0)
    return np.asarray((slopes.T - slopes) / np.sqrt(run.covariance.values[0, 0]))


def amplitude(run: xr.Dataset, samples: slice, onsager: Array, group: int) -> float:
    """a, from the matrix ``onsager`` of the densities that commute, which come first in the run.

    Two further densities of the run are the components of the spin across its own.
    """
    count, covariance, dynamic = len(onsager), run.covariance.values, couplings(run, samples)
    # The modes are orthonormal, and diffuse independently.
    constants, modes = scipy.linalg.eigh((onsager + onsager.T) / 2, covariance[:count, :count])
    between_modes = modes.T @ dynamic[:count, :count] @ modes
    total = sum(
        _of_pair(between_modes[b, c], constants[b] + constants[c]) for b in range(count) for c in range(b)
    )
    if len(covariance) > count:
        # The current holds s × ∇s from the start. That is reversible motion, so its tail has the other sign.
        moments = run.moment_slope.values / np.sqrt(covariance[0, 0])
        whole = (moments.T - moments - dynamic)[-2, -1] / covariance[-1, -1]
        total -= _of_pair(whole, 2 * onsager[0, 0] / covariance[0, 0])
    return group * float(total)


def _of_pair(coupling: float, both_constants: float) -> float:
    if both_constants <= 0:  # nothing diffuses yet
        return 0.0
    return float(coupling**2 / (2 * np.sqrt(np.pi) * both_constants**1.5))
