import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.jobs import threads
from daoe.models import Model, Term
from validation import reference

OBSERVABLES = "correlation", "msd", "entropy", "weights"
ISING = {"model": "ising", "ell_star": 3, "gamma": 0.4}

coupling = st.floats(0.2, 1.5) | st.floats(-1.5, -0.2)
models_and_sites = st.one_of(
    st.tuples(st.builds(daoe.models.ising, coupling, coupling), st.integers(2, 6)),
    st.tuples(
        st.builds(daoe.models.xxz, coupling, coupling, st.sampled_from(["spin", "energy"])), st.integers(2, 6)
    ),
    st.tuples(st.builds(daoe.models.xx_ladder, coupling), st.integers(2, 3)),
    st.tuples(
        st.builds(daoe.models.floquet, st.sampled_from([0.5, 1]), coupling, coupling, coupling),
        st.integers(2, 4),
    ),
)


def assert_equals_dense(model, engine, **physics):
    found, exact = daoe.run(model, **physics, **engine, weights=4), daoe.exact(model, **physics, weights=4)
    for name in OBSERVABLES:
        np.testing.assert_allclose(found[name], exact[name], atol=1e-5, rtol=0, err_msg=name)


@pytest.mark.parametrize("case", reference.SMALL_CHAINS, ids=reference.label)
def test_independent_values(case):
    step = 0.1 if case["model"] == "ising" else 0.25
    result = daoe.run(**reference.options(case) | {"t_max": case["time"][2]}, chi=256, step=step, threads=1)
    for name in OBSERVABLES:
        np.testing.assert_allclose(result[name], case[name][:3], atol=1e-5, rtol=0, err_msg=name)


@settings(max_examples=12)
@given(
    models_and_sites,
    st.integers(0, 5),
    st.sampled_from([0, 0.1, 0.7, 3, math.inf]),
    st.sampled_from([1, 2]),
    st.sampled_from([1, 1.3]),
    st.booleans(),
    st.sampled_from(["sketch", "svd"]),
)
def test_any_small_run_equals_dense(model_and_sites, ell_star, gamma, period, weight, blocks, truncation):
    model, sites = model_and_sites
    engine = {"step": 0.1, "truncation_weight": weight, "truncation": truncation, "chi": 81, "threads": 1}
    engine["blocks"] = blocks and model.name != "ising"
    physics = {"sites": sites, "ell_star": ell_star, "gamma": gamma, "period": period}
    assert_equals_dense(model, engine, **physics, t_max=3, sample_every=1)


@pytest.mark.parametrize(
    ("fields", "sites"),
    [
        ({"spin": 1.5, "terms": [Term("Sz[0] Sz[1]", 0.3), Term("Sy[0]"), Term("Sz[0] Sz[0]", 0.2)]}, 3),
        ({"terms": [Term("Sx[0] Sy[1] - Sy[0] Sx[1]", pattern=(1, 0.5, 2)), Term("Sz[0] Sz[1]")]}, 6),
        (
            {
                "terms": [
                    Term("X[0] X[1]", by_site=(1, 0, 0.3, 1)),
                    Term("Z[0]", by_site=(1, 0.2, -1, 0, 0.5)),
                ]
            },
            5,
        ),
        ({"group": 2, "terms": [Term("X[0] Z[1] X[2]"), Term("Y[0]", 0.7), Term("Z[0] Z[1]", 0.4)]}, 3),
    ],
)
def test_own_models_equal_dense(fields, sites):
    model = Model(density="energy", **fields)
    assert_equals_dense(
        model, {"step": 0.05}, sites=sites, ell_star=3, gamma=0.5, period=0.5, t_max=1.5, sample_every=0.25
    )


@pytest.mark.full_tier
def test_the_paper_run_equals_tenpy():
    case = reference.LONG_CHAINS[0]
    result = daoe.run(**reference.options(case) | {"sites": 31, "t_max": 6}, chi=64, threads=1)
    np.testing.assert_allclose(result.diffusion, case["diffusion"][:6], atol=case["tolerance"], rtol=0)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("run", "shared"),
    [
        ({"model": "ising", "sites": 9, "chi": 32}, "apply_gate"),
        # Large enough for single products to be halved, and for sectors to be shared.
        ({"model": "ising", "sites": "inf", "variational": False, "chi": 180}, "_in_halves"),
        ({"model": "xx-ladder", "sites": "inf", "variational": False, "chi": 256, "t_max": 2}, "factorise"),
    ],
    ids=["bonds", "products", "sectors"],
)
@pytest.mark.full_tier("products")
def test_threads_change_nothing(run, shared, monkeypatch):
    def noted(pool, helpers, function, *arguments, share=threads._shared_map):
        handed_out.add(repr(function))
        return share(pool, helpers, function, *arguments)

    handed_out = set()
    monkeypatch.setattr(threads, "_shared_map", noted)
    one, two = (daoe.run(**ISING | {"t_max": 3} | run, threads=count) for count in (1, 2))
    assert one.dataset.identical(two.dataset)
    assert any(shared in name for name in handed_out)


def test_sites_outside_the_light_cone_cost_and_change_nothing():
    short, long = (daoe.run(**ISING, sites=sites, chi=16, t_max=2) for sites in (41, 2001))
    # The sketches are seeded by the bond, so the two runs agree as two seeds do.
    np.testing.assert_allclose(long.msd, short.msd, rtol=1e-3)
    gates = [json.loads(result.dataset.attrs["work"])["gates"] for result in (short, long)]
    assert gates[1] == pytest.approx(gates[0], rel=0.05)


def test_the_default_step_follows_the_couplings():
    def step(scale):
        terms = [Term("Z[0] Z[1] + 1.4 X[0] + 0.9 Z[0]", scale)]
        return Settings(sites=5, period=1000, t_max=1000).resolved(Model(terms=terms, density="energy")).step

    assert step(7) == pytest.approx(step(1) / 7, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"sites": 7}, "edge"),
        ({"chi": 3}, "sum-rule"),
        ({"ell_star": 1}, "density-damped"),
        ({"step": 1}, "long-step"),
        ({"sites": "inf", "variational": False, "chi": 4}, "truncation"),
        ({"sites": "inf", "variational": False, "gamma": 0, "taper": True}, "not-tapered"),
    ],
)
def test_a_doubtful_run_says_so(changes, warning):
    run = ISING | {"sites": 21, "chi": 24, "t_max": 3}
    assert warning in daoe.run(**run | changes).warning_codes


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("sites", [9, None])
@pytest.mark.parametrize("clock", [20, 25])
def test_a_nan_stops_the_run_with_its_cause(sites, clock):
    evolution = evolve.start(daoe.models.ising(), Settings(sites=sites, ell_star=3, gamma=0.4, t_max=2))
    while evolution.state.clock < clock:
        evolution.advance()
    tensors = (evolution.state if sites else evolution.operator).tensors
    tensors[len(tensors) // 2].matrix(0)[-1, -1] = np.nan
    with pytest.raises(
        daoe.RunError, match=r"NaN or infinity in (a time step|the dissipator).* near t = 0\."
    ):
        evolution.advance()


@pytest.mark.parametrize("gamma", [20, 28, 40, math.inf])
@pytest.mark.parametrize("sites", [3, 6])
def test_a_dissipator_that_leaves_nothing(sites, gamma):
    result = daoe.run("ising", sites=sites, t_max=2, ell_star=0, gamma=gamma)
    np.testing.assert_allclose(result.correlation[1:], 0, atol=1e-8)
    assert "damps the density" in result.warnings[0]
