"""Results depend neither on the user's units, nor on terms that cannot matter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daoe
from daoe.estimate.plans.first import first_plan
from daoe.estimate.request import Request
from daoe.models import Model, Term, dynamics, floquet, ising, xxz

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
DAMPED = {"ell_star": 3, "gamma": 0.3}
#: What the default step promises.
STEP_ERROR = 1e-3


def spin_chain(scale=1, hop=1, zz=1, stagger=0.7, field=0, density="spin"):
    terms = Term(HOP, hop * scale), Term("Sz[0] Sz[1]", zz * scale), Term("Sz[0]", field * scale)
    return Model(terms=[*terms, Term("Sz[0]", stagger * scale, pattern=(1, -1))], density=density)


def assert_diffusion_equals_dense(model, step=None, **physics):
    found, exact = daoe.run(model, step=step, threads=1, **physics), daoe.exact(model, **physics)
    np.testing.assert_allclose(
        found.diffusion, exact.diffusion, atol=STEP_ERROR * float(abs(exact.diffusion).max()), rtol=0
    )


@pytest.mark.parametrize("coupling", [1e-4, 1e-6])
def test_small_units_at_the_default_period(coupling):
    result = daoe.run(spin_chain(coupling, stagger=0), sites=5, t_max=10)
    assert float(result.msd[-1]) == pytest.approx((coupling * 10) ** 2 / 2, rel=1e-3, abs=0)


def test_a_displacement_that_drowns_in_rounding_says_so():
    assert "rounding shows" in daoe.run(spin_chain(1e-9), sites=5, t_max=10).warnings[0]


@pytest.mark.parametrize(
    ("model", "step", "right"),
    [(ising(gx=0.01), 0.1, 2.5778e-6), (xxz(1, 8), None, 0.0035067)],
    ids=["weak", "strong"],
)
def test_values_by_full_matrices(model, step, right):
    result = daoe.run(model, sites=7, t_max=4, step=step, **DAMPED)
    assert float(result.diffusion[-1]) == pytest.approx(right, rel=STEP_ERROR)


@pytest.mark.full_tier
@settings(max_examples=20)
@given(
    st.sampled_from(["hop", "zz", "stagger", "field"]),
    st.floats(-3, 3),
    st.floats(-6, 9),
    st.sampled_from(["spin", "energy"]),
    st.sampled_from([None, 0.1]),
)
def test_any_units_and_one_odd_coupling_equal_dense(name, strength, units, density, step):
    model = spin_chain(10**units, density=density, **{name: 10**strength})
    period = 10**-units * (1 if name == "field" else min(1, 5 * 10**-strength))
    step = step and step * 10**-units * min(1, 10**-strength)
    if name == "field" and step:
        step = 0.1 * period
    assert_diffusion_equals_dense(model, step, sites=5, period=period, t_max=3 * period, **DAMPED)


@pytest.mark.parametrize("model", [ising(1e-3), ising(1.4, 30), floquet(jxy=1e-3)], ids=str)
def test_a_weak_current_equals_dense(model):
    assert_diffusion_equals_dense(model, sites=5, t_max=3, **DAMPED)


def test_the_infinite_chain_with_weak_gates():
    """Each gate turns by 1e-4. To third order in t, D = J²t/2 · (1 − (Δ² + 8h²) J²t²/12)."""
    result = daoe.run(spin_chain(1e-3), sites="inf", t_max=40, cutoff=1e-3)
    loss = 1 - float(result.msd[-1]) / (0.04**2 / 2)
    assert loss == pytest.approx((1 + 8 * 0.7**2) * 0.04**2 / 24, rel=0.01)


@pytest.mark.parametrize("sites", [6, "inf"])
@pytest.mark.parametrize(("scale", "field"), [(1e-6, 0), (1e9, 0), (1, 500), (3, 1e-3)])
def test_scaling_h_and_adding_an_idle_field_change_nothing(sites, scale, field):
    def msd(scale, field):
        run = {"sites": sites, "period": 1 / scale, "t_max": 2 / scale, "threads": 1} | DAMPED
        result = daoe.run(spin_chain(scale, field=field), **run)
        return np.r_[result.msd, result.settings["step"] * scale]

    np.testing.assert_allclose(msd(scale, field), msd(1, 0), atol=1e-5)


def test_an_idle_field_may_point_anywhere_and_differ_between_legs():
    def step(*fields, **more):
        model = Model(terms=[Term(text, 300) for text in fields] + more.pop("terms"), **more)
        assert_diffusion_equals_dense(model, sites=3, t_max=2, **DAMPED)
        return daoe.run(model, sites=3, t_max=1).settings["step"]

    heisenberg = {"terms": [Term(f"{HOP} + Sz[0] Sz[1]", pattern=(1, 0.5))], "density": "energy"}
    assert step("Sx[0] + 2 Sy[0]", **heisenberg) >= 0.5
    legs = Term(f"{HOP} + Sx[0,1] Sx[1,1] + Sy[0,1] Sy[1,1] + Sz[0,0] Sz[0,1]")
    assert step("Sz[0,0] - 3 Sz[0,1]", terms=[legs], legs=2, density="spin") >= 0.5


@given(st.lists(st.floats(0.2, 2), min_size=9, max_size=9))
@settings(max_examples=5)
def test_mirroring_the_chain_mirrors_the_profile(values):
    def profile(direction):
        bonds, fields = values[:4][::direction], values[4:][::direction]
        model = Model(
            terms=[Term(f"{HOP} + Sz[0] Sz[1]", by_site=bonds), Term("Sz[0]", by_site=fields)], density="spin"
        )
        return daoe.run(model, sites=5, t_max=2, **DAMPED).correlation.values[:, ::direction]

    np.testing.assert_allclose(profile(1), profile(-1), atol=STEP_ERROR)


def test_a_sweep_ignores_an_idle_field():
    plain, strong = (first_plan(spin_chain(field=field), Request()) for field in (0, 500))
    assert (plain.physics, plain.chi) == (strong.physics, strong.chi)


@pytest.mark.parametrize("field", [0.3, 1, 2, 170])
def test_a_uniform_field_leaves_the_period_even_where_that_is_a_tie(field):
    """The fastest frequency is √2, half-way between those of the periods 2 and 4."""
    model = daoe.models.xxz(1.4, 1)
    in_field = Model(**dict(model, terms=[*model.terms, Term("Sz[0]", field)]))
    assert dynamics.natural_period(in_field) == dynamics.natural_period(model) == 4
