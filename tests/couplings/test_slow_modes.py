"""No plateau is taken for the limit, however the model is written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daoe
from daoe.couplings import mazur, slow_modes
from daoe.models import Layer, Model, Term, ising, xxz
from daoe.models.equivalent import without_layers
from validation.problems import bethe

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
ANGLES = st.floats(0.3, 1.5).map(lambda angle: round(angle, 2))
SHORT = {"tolerance": "10%", "t_max": 32, "workers": 1}


def circuit(layers, first=0, **fields):
    return Model(layers=[*layers[first:], *layers[:first]], density="spin", **fields)


def brick_wall(angle, *more):
    return [Layer(gate=[Term(each, angle)], start=start) for start in (0, 1) for each in (HOP, *more)]


def assert_same(one, other, unit=1):
    assert one.verdict == other.verdict
    assert abs(one.D - other.D / unit) <= min(one.error, other.error / unit)


@settings(max_examples=2)
@given(st.sampled_from([0.8, 0.01]), ANGLES, st.sampled_from([0.25, 1, 4]))
def test_a_hamiltonian_as_a_layer_is_the_same(link, rate, duration):
    fields = {"terms": [Term(HOP, pattern=(1, link))], "dephasing": [Term("Sz[0]", 4 * rate)]}
    hamiltonian = daoe.diffusion(Model(**fields, density="spin"), **SHORT | {"t_max": 8})
    layer = daoe.diffusion(circuit([Layer(**fields, duration=duration)]), **SHORT | {"t_max": 8 / duration})
    assert_same(hamiltonian, layer, duration)


@settings(max_examples=2)
@given(ANGLES, st.sampled_from([0.9, 0.003]), st.integers(1, 3))
@pytest.mark.full_tier
def test_a_circuit_with_its_layers_rotated_is_the_same(angle, link, first):
    odd = [Layer(gate=[Term(HOP, each)], start=start, every=4) for each, start in ((0.2, 1), (link, 3))]
    layers = [Layer(gate=[Term(HOP, angle)]), *odd, Layer(dephasing=[Term("Z[0]")])]
    assert_same(*(daoe.diffusion(circuit(layers, each), **SHORT | {"t_max": 16}) for each in (0, first)))


@pytest.mark.parametrize("first", range(4))
def test_an_integrable_brick_wall_is_found_wherever_its_period_starts(first):
    assert slow_modes.find(circuit(brick_wall(1.2, "Sz[0] Sz[1]"), first)).is_integrable


def test_a_brick_wall_of_patterns_is_found_too():
    layers = [Layer(terms=[Term(f"{HOP} + 0.4 Sz[0] Sz[1]", pattern=each)]) for each in ((1, 0), (0, 1))]
    assert slow_modes.find(circuit(layers)).is_integrable


def test_the_relaxation_time_is_that_of_an_exclusion_process():
    """Full dephasing after each layer leaves random hops. A staggered density then shrinks by (1 − 2p)².

    Products of densities spread over their three sites, which takes a few times as long.
    """
    noise = Layer(dephasing=[Term("Z[0]", 20)])
    even, odd = brick_wall(0.01)
    found = slow_modes.find(circuit([even, noise, odd, noise]))
    assert 1 <= found.relaxation_time * 4 * np.sin(0.005) ** 2 < 3**2


def test_the_energy_of_trotter_steps_is_no_slow_mode():
    """Their relaxation time is that of their Hamiltonian, within the golden rule's precision."""
    step, field = 0.1, Term("Sz[0]", 0.6, pattern=(1, -1))
    layers = [*brick_wall(step, "1.2 Sz[0] Sz[1]"), Layer(terms=[field], duration=step)]
    times = (slow_modes.find(each).relaxation_time for each in (circuit(layers), xxz(1.2, 0.6)))
    assert 1 / 3 < step * next(times) / next(times) < 3


def test_layers_that_commute_are_a_hamiltonian():
    hop, field = Layer(terms=[Term(HOP)], duration=0.5), Layer(terms=[Term("Sz[0]")], duration=2)
    assert without_layers(circuit([hop, field, hop])).terms == (Term(HOP, 1.0), Term("Sz[0]", 2.0))
    staggered = circuit([hop, Layer(terms=[Term("Sz[0]", pattern=(1, -1))])])
    assert without_layers(staggered) == staggered


def slow_leg():
    """One leg is dephased. The other hops weakly and has no noise, so it is ballistic."""
    hops = [Term(f"S+[0,{leg}] S-[1,{leg}] + h.c.", angle) for leg, angle in enumerate((0.75, 0.0025))]
    noise = Layer(dephasing=[Term("Z[0,0]")])
    return circuit([Layer(gate=hops), Layer(gate=hops, start=1), noise], legs=2)


def test_a_slow_leg_is_seen_in_the_couplings():
    assert slow_modes.find(slow_leg()).relaxation_time > 1 / 0.005**2


def test_a_drift_that_does_not_shrink_is_not_converged(monkeypatch):
    """Even if the search had missed it. It moves D(t) by 0.04% here."""
    monkeypatch.setattr(slow_modes, "find", lambda model: slow_modes.SlowModes())
    found = daoe.diffusion(slow_leg(), **SHORT | {"t_max": 64})
    assert (found.verdict, found.warning_codes) == ("unconverged", ["not-settled", "tail-fitted"])


def test_without_a_search_nothing_is_converged(monkeypatch):
    model = circuit([*brick_wall(0.77), Layer(dephasing=[Term("Z[0]")])])
    monkeypatch.setattr(slow_modes, "MOST_FOR_LAYERS", 8)
    monkeypatch.setattr(slow_modes, "MOST_WITH_A_SPARE_SITE", 8)
    found = daoe.diffusion(model, **SHORT)
    assert (found.verdict, found.warning_codes) == ("unconverged", ["unmeasured"])


@pytest.mark.parametrize(
    ("model", "beta", "filling", "known"),
    [
        (xxz(0), 0, None, 0.5),
        (ising(1, 0), 0, None, 1),
        (xxz(0.45), 0, None, 0),
        # From the energy current: 2Δ²m² / (4Δ²m² + 2Δ²n(1 − n) + 1/4), at the filling n = m + 1/2
        (xxz(0.45), 0, 0.3, 2 * 0.09**2 / (4 * 0.09**2 + 2 * 0.45**2 * 0.21 + 0.25)),
        (xxz(0.5, 0, "energy"), 1, None, bethe.drude_weight(3, 1, "energy")),
        (
            Model(gate=[Term(f"{HOP} + Sz[0] Sz[1]", "pi")], density="spin"),
            0,
            0.2,
            4,
        ),  # swaps: two sites a period
    ],
    ids=["XX", "transverse Ising", "XXZ", "XXZ at a filling", "warm energy", "swaps"],
)
def test_mazurs_bound(model, beta, filling, known):
    assert mazur.lower_bound(model, beta, filling) == pytest.approx(known, rel=1e-4)


def test_the_drude_weight_of_a_brick_wall_that_starts_on_the_odd_bonds():
    """Its free fermions have a mean squared velocity of 4 (1 − cos(θ/2)). Short charges give nearly that."""
    found, known = daoe.diffusion(circuit(brick_wall(1.2), 1), **SHORT), 4 * (1 - np.cos(0.6))
    assert abs(found.drude_weight - known) <= found.drude_weight_error
    assert 0.9 * known < found.drude_weight_lower < known


@pytest.mark.full_tier
def test_a_drude_weight_is_claimed_only_where_the_bounds_meet():
    known, unknown = (daoe.diffusion(xxz(delta), **SHORT | {"t_max": 128}) for delta in (0, 0.45))
    assert known.to_dict()["drude_weight_lower"] == pytest.approx(0.5) and unknown.drude_weight_lower == 0
    assert "the Drude weight is 0." in repr(known) and "levels off" not in repr(known)
    assert "levels off" in repr(unknown) and "is at most that" in repr(unknown)
    # D(t) = t/2 has no limit, and its last period lies around t = 126.
    assert known.series_limit.isnull().all() and "limit" not in repr(known)
    assert pytest.approx(63, rel=1e-3) == known.D
