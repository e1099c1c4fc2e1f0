"""The amplitude of the tail, from made-up measurements whose modes are known."""

import itertools

import numpy as np
import pytest
import xarray as xr

from daoe.curves import tail


def measurements(covariance, onsager_row, couplings, moments=None):
    """Of a run with one interval. ``couplings`` is antisymmetric."""
    scale = np.sqrt(covariance[0, 0])
    data = {
        "covariance": (("tilt", "density"), covariance),
        "diffusion": ("interval", [onsager_row[0] / covariance[0, 0]]),
        "onsager": (("time", "density"), [onsager_row] * 2),
        "onsager_slope": (("time", "tilt", "density"), [-couplings / 2 * scale] * 2),
        "moment_slope": (("tilt", "density"), 0 * couplings if moments is None else -moments / 2 * scale),
    }
    return xr.Dataset(data)


def by_fourier_integral(coupling, both_constants):
    """√t times the rest of D after t: ∫ dt ∫ dk/2π (λk)² exp(−(D₁ + D₂) k² t), from t on."""
    k = np.linspace(-20, 20, 4001)
    return coupling**2 / both_constants * np.trapezoid(np.exp(-both_constants * k**2), k) / (2 * np.pi)


@pytest.mark.parametrize("seed", range(3))
def test_three_densities_give_the_sum_over_their_modes(seed):
    random = np.random.default_rng(seed)
    constants, between_modes = random.uniform(0.3, 2, 3), np.triu(random.normal(size=(3, 3)), 1)
    right = sum(
        by_fourier_integral(between_modes[b, c], constants[b] + constants[c])
        for b, c in itertools.combinations(range(3), 2)
    )
    mixture = random.normal(size=(3, 3))  # [density, mode]
    onsager = mixture * constants @ mixture.T
    run = measurements(
        mixture @ mixture.T, onsager[0], mixture @ (between_modes - between_modes.T) @ mixture.T
    )
    assert tail.amplitudes(run, list(onsager[1:]), group=1) == pytest.approx([right])


def test_su2_adds_a_term_of_the_other_sign():
    """The densities are the spin, the energy, and the two components across the spin."""
    couplings, moments = np.zeros((2, 4, 4))
    couplings[0, 1], couplings[2, 3], moments[2, 3] = 0.4, 0.2, 0.9
    run = measurements(np.eye(4), np.array([1.5, 0, 0, 0]), couplings - couplings.T, moments - moments.T)
    right = by_fourier_integral(0.4, 1.5 + 0.7) - by_fourier_integral(0.9 - 0.2, 2 * 1.5)
    assert tail.amplitudes(run, [np.array([0, 0.7])], group=1) == pytest.approx([right])


@pytest.mark.parametrize(
    ("computed", "doubt"), [(1, 0), (1.4, 0), (0.8, 0), (3, 1), (-0.6, 1.4), (None, 1), (0.3, 0.1)]
)
def test_the_fitted_tail_is_held_against_the_computed_one(computed, doubt):
    time = np.arange(64) + 0.5
    curve = 2 + time**-0.5
    found = tail.Tail.of(time, curve, computed).limit(time, curve)
    assert found.tail_error == pytest.approx(doubt / time[-1] ** 0.5, abs=1e-12)
    assert abs(found.value - 2) <= np.hypot(found.time_error, found.tail_error) + 1e-12
