"""Well-known chains through the default `daoe diffusion`. None may get a false verdict or a false reason."""

import json
import re

import numpy as np
import pytest

import daoe
from daoe.couplings import blockage, slow_modes
from daoe.models import Model, Term, floquet, ising, xxz

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
PXP = Model(terms=[Term("X[1] - N[0] X[1] - X[1] N[2] + N[0] X[1] N[2]")], density="energy")
DIPOLE = Model(terms=[Term("S+[0] S-[1] S-[2] S+[3] + h.c."), Term("Sz[0] Sz[1]", 0.5)], density="spin")
CUT = Model(terms=[Term(HOP, pattern=(1, 0.01, 1, 0))], dephasing=[Term("Sz[0]", 0.5)], density="spin")


class Reached(Exception):
    pass


def estimates_until(model, condition):
    """All that are reported, up to the first that meets the condition. These models would never end."""
    found = []

    def report(estimate):
        found.append(estimate)
        if condition(estimate):
            raise Reached

    with pytest.raises(Reached):
        daoe.diffusion(model, workers=2, report=report)
    return found


@pytest.mark.full_tier
@pytest.mark.parametrize(
    ("model", "slope"),
    [(xxz(0), 0.5), (ising(1, 0), 1), (xxz(1), None)],
    ids=["XX", "transverse Ising", "Heisenberg"],
)
def test_faster_than_diffusive(model, slope):
    """The first two conserve their current, so D(t) = <J|J> t / χ₀. Their variational sums diverge."""
    found = daoe.diffusion(model, tolerance="10%", workers=1)
    assert found.verdict == "not-diffusive"
    assert set(found.warning_codes) - {"read-plainly"} == {"fast-transport", "integrable"}
    if slope:
        curve = found.series_diffusion[-1]
        np.testing.assert_allclose(curve, slope * found.series_interval, rtol=0.02)
        assert found.transport == "ballistic" and abs(found.drude_weight - slope) <= found.drude_weight_error
    else:
        assert (
            found.transport == "superdiffusive" and abs(found.exponent - 1.5) <= found.exponent_error <= 0.15
        )
    assert (
        found.transport in repr(found).splitlines()[2]
        and daoe.plot(found).axes[0].get_title() == found.transport
    )


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (DIPOLE, "dipole moment is conserved"),
        (Model(terms=[Term("Sz[0] Sz[1]")], density="spin"), "each of its parts is conserved"),
        (floquet(jxy=0), "is cut"),
        (CUT, "the chain is cut"),
        (Model(terms=[Term(f"{HOP} + Sz[0] Sz[1]", pattern=(1, 0.7, 0.4, 0))], density="energy"), "is cut"),
    ],
    ids=["dipole", "frozen", "circuit", "cut", "cut, energy"],
)
def test_a_density_that_cannot_travel_needs_no_run(model, reason):
    found = daoe.diffusion(model)
    assert (found.D, found.error, found.verdict, found.warning_codes) == (
        0,
        0,
        "not-diffusive",
        ["no-current"],
    )
    assert found.transport == ("subdiffusive" if model is DIPOLE else "insulating")
    assert reason in found.warnings[0] and not found.dataset.attrs["computed_runs"]
    found.save("found.nc")
    assert "D = 0" in repr(daoe.load("found.nc")) and daoe.plot(found).axes


def test_legs_that_are_cut_at_different_places_are_joined_only_by_rungs():
    legs = [Term(f"S+[0,{leg}] S-[1,{leg}] + h.c.", pattern=(leg, 1 - leg)) for leg in (0, 1)]
    rungs = Term("S+[0,0] S-[0,1] + h.c.", 1e-6)
    assert blockage.find(Model(legs=2, terms=legs, density="spin")) == blockage.CUT
    assert blockage.find(Model(legs=2, terms=[*legs, rungs], density="spin")) is None


def test_the_constraint_of_pxp_is_no_integrability():
    assert slow_modes.find(PXP)[:2] == (False, True)


@pytest.mark.full_tier
def test_pxp_is_not_converged():
    """Two neighbouring excitations block it for good. It is followed until three χ have been run."""
    for found in estimates_until(PXP, lambda found: len(found.series_chi) == 3):
        assert found.verdict != "converged" and "constrained" in found.warning_codes
        assert not {"fast-transport", "no-current", "integrable"} & set(found.warning_codes)


def bloch_bands(fields, k):
    """The energies and velocities of free fermions that hop with 1/2 in a periodic potential."""
    hop = np.exp(1j * k) / 2 * np.roll(np.eye(len(fields)), 1, axis=0)
    energies, states = np.linalg.eigh(np.diag(fields) + hop + hop.conj().T)
    return energies, np.diag(states.conj().T @ (1j * (hop - hop.conj().T)) @ states).real


@pytest.mark.full_tier
def test_very_flat_bands_are_ballistic_in_the_end():
    """A strong field that repeats does not localise, though D(t) is below 0.01 up to t = 500."""
    fields, end = (1.35, -2.3, -4.6, 4.15), 512
    model = Model(terms=[Term(HOP), Term("Sz[0]", pattern=fields)], density="spin")
    estimates = estimates_until(model, lambda found: found.transport_until >= end)
    for found in estimates:
        assert found.verdict != "converged" and found.transport in ("undecided", "ballistic")
        assert "integrable" in found.warning_codes and "no-current" not in found.warning_codes

    waves = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    energies, velocities = np.swapaxes([bloch_bands(fields, k) for k in waves], 0, 1)
    curve = estimates[-1].series_diffusion.mean("series_chi")  # of the runs that are that long
    late = curve.sel(series_interval=slice(end / 2, end))
    # D(t) = t <v²>, and a sin(ωt)/ω for each jump between bands. Their weights sum to under <J|J>/χ₀ = 1/2.
    oscillation = 1 / (np.diff(energies).min() ** 2 * end / 2)
    assert abs(late.mean() - np.mean(velocities**2) * late.series_interval.mean()) < oscillation
    assert "fast-transport" in estimates[-1].warning_codes


@pytest.mark.full_tier
def test_a_plateau_before_the_weakest_link_is_felt_is_named():
    """D(t) rests at 6e-5 for long, and the resistors in series give 2.376e-6."""
    model = Model(**dict(CUT, terms=[Term(HOP, pattern=(1, 0.01, 1, 0.001))]))
    found = daoe.diffusion(model, tolerance="10%", t_max=128, workers=1)
    assert found.verdict == "unconverged" and "slow-relaxation" in found.warning_codes
    assert abs(found.D - 2.376e-6) <= found.error


@pytest.mark.parametrize("weak", [1e-2, 1e-3])
def test_weakly_broken_integrability_shows_in_the_couplings(weak):
    """By the golden rule, its time grows as the inverse square."""
    assert 0.1 < slow_modes.find(xxz(2, weak)).relaxation_time * weak**2 < 10


def test_a_slow_mode_counts_even_if_the_current_lacks_its_charge():
    """Near SU(2), Sx and Sy enter the current of Sz as a product.

    Here D(t) seems to rise towards 2.7 up to t = 1000, and has fallen to 2.3 by t = 8000.
    """
    model = Model(terms=[Term(f"{HOP} + 1.01 Sz[0] Sz[1]", pattern=(1, 0.64))], density="spin")
    assert slow_modes.find(model).relaxation_time > 8000


@pytest.mark.parametrize(
    ("options", "codes"), [("--beta 2", []), ("--beta 3", ["too-cold"]), ("--beta 2 --chi 8", ["too-cold"])]
)
def test_a_dry_run_gives_the_warnings_that_the_estimate_would_get(cli, options, codes):
    outcome = cli(f"diffusion xx-ladder {options} --dry-run --json")
    assert json.loads(outcome.out)["warning_codes"] == codes and ("too cold" in outcome.err) == bool(codes)


@pytest.mark.full_tier
def test_a_cold_chain_is_checked_by_a_ring():
    found = daoe.diffusion(xxz(1.2, 0.6), beta=2, t_max=8, tolerance="90%", workers=1)
    assert not {"cross-check", "unchecked"} & set(found.warning_codes)
    distance = abs(found.ring_check_own - found.ring_check_exact)
    assert (distance < found.ring_check_allowed).all()
    found.save("cold.nc")
    assert "which holds" in repr(daoe.load("cold.nc")) and daoe.plot(found).axes


def test_an_error_whose_runs_have_not_ended_is_unknown():
    (first,) = estimates_until(ising(), lambda found: True)
    assert first.to_dict()["budget"]["weight"] is None and np.isfinite(first.error)
    assert re.search(r"truncation weight +unknown", repr(first)) and daoe.plot(first).axes
