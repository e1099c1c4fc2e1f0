import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.models import Model, Term
from daoe.spectra.spectrum import spectrum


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


@pytest.mark.full_tier
def test_the_structure_factor_has_the_usual_sign():
    """For free fermions S(k, ω) holds the frequencies ε(p + k) − ε(p), which a chiral band makes lopsided."""
    hopping = Term("Cd[0] C[1] + h.c.", -0.5), Term("Cd[0] C[2] + h.c.", 0.25j)
    run = daoe.run(Model(terms=hopping, density="charge"), sites=21, chi=16, t_max=3, sample_every=0.125)
    line = daoe.spectrum(run).structure_factor.sel(wavenumber=2.3, method="nearest")
    momenta = np.linspace(0, 2 * np.pi, 64, endpoint=False) + np.c_[[0, float(line.wavenumber)]]
    gaps = np.diff(-np.cos(momenta) - np.sin(2 * momenta) / 2, axis=0)
    third_moment = np.trapezoid(line * line.frequency**3, line.frequency) / (2 * np.pi)
    assert third_moment == pytest.approx(np.mean(gaps**3), rel=0.05)


@pytest.mark.parametrize(("spacing", "is_resolved"), [(0.5, False), (0.625, False), (0.0625, True)])
def test_an_aliased_line_is_not_trusted(spacing, is_resolved):
    """Sx precesses at the frequency 10."""
    terms = [Term("Sx[0] Sx[1] + Sy[0] Sy[1]", 0.01), Term("Sz[0]", 10)]
    model = Model(terms=terms, dephasing=[Term("Sz[0]", 2)], density="spin")
    found = daoe.spectrum(daoe.exact(model, sites=3, operator="Sx[0]", t_max=40, sample_every=spacing))
    at_peak = found.dataset.isel(wavenumber=0).isel(frequency=found.structure_factor.values[0].argmax())
    assert bool(at_peak.trusted) == is_resolved == (abs(abs(at_peak.frequency) - 10) < 0.1)


def test_an_aliased_line_of_the_current_is_not_trusted():
    """Across a staggered field of ±5, the current oscillates at the frequency 10."""
    model = Model(**dict(daoe.models.xxz(0, 5), dephasing=[Term("Sz[0]", 0.5)]))
    found = daoe.spectrum(daoe.exact(model, sites=4, ring=True, t_max=60, sample_every=0.5))
    assert not found.trusted.sel(frequency=4 * np.pi - 10, method="nearest")
