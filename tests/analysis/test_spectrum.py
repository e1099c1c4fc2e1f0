import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.analysis.spectrum import spectrum


def damped_oscillation(spacing, t_max):
    """C(t) = cos(3t) / cosh(t), whose spectrum is known."""
    fine = np.linspace(0, t_max, round(t_max / spacing) * 200 + 1)
    once = np.r_[0, np.cumsum(np.convolve(np.cos(3 * fine) / np.cosh(fine), [0.5, 0.5], "valid"))] * fine[1]
    means = np.convolve(once, [0.5, 0.5], "valid").reshape(-1, 200).mean(axis=1)
    data, warnings = spectrum(
        xr.Dataset({"diffusion": ("interval", means)}, {"time": fine[::200]}), False, None
    )
    right = np.pi / 4 * sum(1 / np.cosh(np.pi / 2 * (data.frequency + shift)) for shift in (3, -3))
    return data, abs(data.spectrum - right), [each.code for each in warnings]


def test_a_known_spectrum():
    data, error, warnings = damped_oscillation(0.25, 20)
    assert (warnings, data.trusted.all(), error.max() < 1e-4) == ([], True, True)


@pytest.mark.parametrize(("spacing", "t_max", "advice"), [(1, 20, "aliasing"), (0.25, 3, "not-decayed")])
def test_what_a_run_cannot_resolve_is_not_trusted(spacing, t_max, advice):
    data, _, warnings = damped_oscillation(spacing, t_max)
    assert advice in warnings
    assert not data.trusted.sel(frequency=2.5 if spacing == 1 else 1, method="nearest")


def test_the_command(cli):
    cli("exact ising --sites 6 --ring --t-max 4 --sample-every 0.25 -o ring.nc --plot ring.png")
    assert json.loads(cli("spectrum ring.nc --json -o spectrum.nc").out) == daoe.load("spectrum.nc").to_dict()
    assert "D(ω)" in cli("spectrum ring.nc -o table.csv").out
    assert Path("table.png").exists() and Path("table.csv").read_text().startswith(
        "frequency,spectrum,trusted"
    )
    cli("exact ising --sites 4 --t-max 2 -o open.nc")
    assert "at least 5 samples" in cli("spectrum open.nc").err


@pytest.mark.parametrize("t_max", [12, 25])
def test_what_leaks_from_a_drude_peak_is_not_trusted(t_max):
    """The current of the XX chain is conserved, so its spectrum is 0 at every frequency above 0."""
    found = daoe.spectrum(daoe.run(daoe.models.xxz(0), sites="inf", t_max=t_max, sample_every=0.25))
    assert np.abs(found.spectrum.values[found.trusted.values > 0]).max(initial=0) < 1e-3


def beside_a_drude_peak(drude, t_max):
    """C(t) = drude + exp(−t) cos 3t."""
    time, rate = np.arange(0, t_max + 0.01, 0.125), 1 - 3j
    msd = drude * time**2 + 2 * (time / rate + np.expm1(-rate * time) / rate**2).real
    data, _ = spectrum(
        xr.Dataset({"diffusion": ("interval", np.diff(msd) / 0.25)}, {"time": time}), False, None
    )
    return data


@pytest.mark.parametrize("drude", [0, 0.02, 1])
@pytest.mark.parametrize("t_max", [4, 8, 30, 100])
def test_every_trusted_value_holds_beside_a_drude_peak(drude, t_max):
    """Errors are relative to the value, or to a tenth of the peak."""
    data = beside_a_drude_peak(drude, t_max)
    right = sum(0.5 / (1 + (data.frequency + shift) ** 2) for shift in (3, -3))
    errors = (abs(data.spectrum - right) / np.maximum(right, 0.05)).where(data.frequency > 0)
    assert errors.where(data.trusted > 0).fillna(0).max() < 0.02


@pytest.mark.parametrize(("drude", "t_max"), [(0, 12), (0, 30), (0, 100), (0.02, 100)])
def test_a_correlation_that_has_decayed_is_trusted_at_its_peak(drude, t_max):
    assert beside_a_drude_peak(drude, t_max).trusted.sel(frequency=3, method="nearest")
