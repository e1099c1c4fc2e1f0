"""The constants here are typed from CODATA, so that they check those of the source."""

import json

import numpy as np
import pytest

import daoe
from daoe.models import Layer, Model, Term, ising

HBAR, BOLTZMANN, CHARGE = 1.054571817e-34, 1.380649e-23, 1.602176634e-19
KELVIN_IN_MEV = 0.08617333262
UNITS = {"energy": "meV", "spacing": 4, "area": 50}
SMALL = {"chi": 8, "ell_star": 3, "gamma": (0.2, 0.4), "t_max": 2, "workers": 1}
ISING = Model(**dict(ising(), units=UNITS))
FERMIONS = Model(
    terms=[Term("Cd[0] C[1] + h.c.", -0.5), Term("N[0] N[1]", pattern=(1, 0.3))],
    density="charge",
    units=UNITS,
)


def test_heat():
    """κ = c D, where c = χ / (k T²) for the volume of one site."""
    found = daoe.diffusion(ISING, temperature="100K", **SMALL)
    assert found.settings["beta"] == pytest.approx(1 / (100 * KELVIN_IN_MEV))
    D = found.D * 4e-10**2 * 1e-3 * CHARGE / HBAR
    capacity = found.susceptibility * (1e-3 * CHARGE) ** 2 / (BOLTZMANN * 100**2) / (4e-10 * 50e-20)
    np.testing.assert_allclose([found.D_si, found.conductivity_si], [D, capacity * D], rtol=1e-6)
    for name in ("D_si", "conductivity", "conductivity_si"):
        assert found[f"{name}_error"] / found[name] == pytest.approx(found.error / found.D)
    found.save("heat.nc")
    assert daoe.load("heat.nc").to_dict() == found.to_dict()
    assert found.to_dict()["conductivity_unit"] == "W/(m K)" and "m²/s" in repr(found)


def test_charge():
    """Einstein's relation: σ = e² D χ / (k T) for the volume of one site."""
    found = daoe.diffusion(FERMIONS, temperature="5 meV", **SMALL)
    sigma = CHARGE**2 * found.D_si * found.susceptibility / (5e-3 * CHARGE) / (4e-10 * 50e-20)
    assert float(found.conductivity_si) == pytest.approx(float(sigma), rel=1e-6)
    assert found.to_dict()["conductivity_unit"] == "S/m"


def test_the_unit_of_the_couplings_changes_nothing_in_si():
    terms = [
        Term(each.operators, 1 / KELVIN_IN_MEV) for each in (Term("Z[0] Z[1]"), Term("1.4 X[0] + 0.9 Z[0]"))
    ]
    in_kelvin = Model(terms=terms, density="energy", units=UNITS | {"energy": "K"})
    in_mev = Model(terms=[Term(each.operators) for each in terms], density="energy", units=UNITS)
    found = [
        daoe.diffusion(model, temperature="100K", **SMALL | {"t_max": 2 * unit, "period": unit}).to_dict()
        for model, unit in ((in_kelvin, KELVIN_IN_MEV), (in_mev, 1))
    ]
    for name in ("temperature_si", "D_si", "conductivity_si"):
        assert found[0][name] == pytest.approx(found[1][name], rel=1e-3)


def test_a_multiple_of_the_energy_is_no_heat():
    doubled = [Term("2 Z[0] Z[1] + 2.8 X[0] + 1.809 Z[0]")]
    found = daoe.diffusion(Model(**dict(ISING, density=doubled)), temperature=10, **SMALL).to_dict()
    assert "D_si" in found and "conductivity_si" not in found


def test_a_scan_is_drawn_against_kelvin():
    found = daoe.scan(ISING, vary="temperature=100K,200 K", **SMALL)
    np.testing.assert_allclose(found.temperature_si, [100, 200])
    upper, lower, _ = daoe.plot(found).axes
    assert (upper.get_ylabel(), lower.get_xlabel()) == ("$D$ (m²/s)", "temperature T (K)")
    np.testing.assert_allclose(lower.containers[0][0].get_ydata().astype(float), found.conductivity_si)
    assert "W/(m K)" in repr(found)


def test_an_infinite_temperature_is_valid_json():
    assert json.loads(json.dumps(daoe.diffusion(ISING, **SMALL).to_dict(), allow_nan=False))["D_si"] > 0


@pytest.mark.parametrize(
    "command", ["diffusion ising --temperature 8K", "scan ising --vary temperature=8K,9K"]
)
def test_a_unit_needs_a_model_with_units(cli, command):
    outcome = cli(command)
    assert outcome.status == 2 and "add [units]" in outcome.err


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"energy": "nm"}, "no unit of energy"),
        ({"spacing": 4}, "energy is missing"),
        (UNITS | {"area": 0}, "area"),
        ({"energy": "MeV"}, "write meV"),
        ({"energy": "degC"}, "no unit of energy"),
        ({"energy": "m**9**9**9"}, "no unit of energy"),
        (UNITS | {"spacing": 4e-10}, "0.4 nm"),
        (UNITS | {"spacing": "4 s"}, "0.4 nm"),
        (UNITS | {"period": "1 ns"}, "no period"),
    ],
)
def test_bad_units(units, message):
    with pytest.raises(daoe.InputError, match=message):
        Model(**dict(ising(), units=units))


@pytest.mark.parametrize(
    "temperature", ["900mK", "77.556 µeV", "77.556ueV", "18.753 GHz", "0.62553cm-1", "0.62553 cm⁻¹", "0.9 k"]
)
def test_any_unit_of_energy_is_a_temperature(temperature):
    found = daoe.exact(
        Model(**dict(ising(), units={"energy": "K"})), sites=4, ring=True, t_max=1, temperature=temperature
    )
    assert found.settings["beta"] == pytest.approx(1 / 0.9, rel=1e-4)


def test_lengths_take_their_units():
    units = {"energy": "meV", "spacing": "0.4 nm", "area": "5e-19 m²"}
    found = Model(**dict(ising(), units=units)).units
    assert (found.spacing, found.area) == pytest.approx((4, 50))


HOP, NOISE = [Term("Sx[0] Sx[1] + Sy[0] Sy[1]")], [Term("Sz[0]", 2)]
GATES = [Layer(gate=HOP), Layer(gate=HOP, start=1), Layer(dephasing=NOISE)]


def test_a_period_lasts_the_sum_of_its_durations():
    """The dephased XX chain has D = J²a²/2κħ, however its time is cut."""
    layers = [Layer(terms=HOP, dephasing=NOISE, duration=each) for each in (0.1, 0.15)]
    found = daoe.diffusion(Model(layers=layers, density="spin", units=UNITS), tolerance="10%", workers=1)
    assert float(found.D_si) == pytest.approx(0.25 * 4e-10**2 * 1e-3 * CHARGE / HBAR, rel=1e-3)


def test_gates_have_no_length_unless_it_is_given():
    bare, timed = (
        daoe.diffusion(Model(layers=GATES, density="spin", units=units), **SMALL)
        for units in (UNITS, {"period": "20 ns", "spacing": "1 mm"})
    )
    assert "D_si" not in bare.to_dict() and "no-duration" in bare.warning_codes
    assert float(timed.D_si) == pytest.approx(timed.D * 1e-6 / 20e-9)


def test_a_limit_of_the_temperature_is_named_in_kelvin():
    with pytest.raises(daoe.InputError, match=r"T = 0.001 K is far too cold.* T = [\d.]+ K"):
        daoe.diffusion(ISING, temperature="1mK")
