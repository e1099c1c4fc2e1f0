import numpy as np
import pytest

import daoe
from daoe._exact import local
from daoe.models import Model, Term, floquet, xx_ladder, xxz

TWISTED = Model(
    terms=[Term("S+[0] S-[1] + h.c.", 0.3 + 0.4j), Term("Sz[0] Sz[1]"), Term("Sz[0] Sz[0]", 0.4)],
    spin=1,
    density="energy",
)
GROUPED = Model(
    terms=[Term("X[0] X[1] + Y[0] Y[1]", 0.25), Term("Sz[0] Sz[2]", 0.7)], group=2, density="spin"
)


@pytest.mark.parametrize("sites", [3, 7])
def test_the_free_ring_is_ballistic_whatever_its_size(sites):
    result = daoe.exact(xxz(0), sites=sites, t_max=3, ring=True)
    np.testing.assert_allclose(result.current_correlation, 0.5, atol=1e-12)
    np.testing.assert_allclose(result.diffusion, result.interval / 2, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "sites", "t_max"),
    [
        ("ising", 9, 1),
        (xxz(1, 0.5, "energy"), 8, 1),
        (xx_ladder(), 4, 0.5),
        (TWISTED, 5, 0.25),
        (GROUPED, 4, 1),
        (floquet(), 8, 1),
    ],
    ids=range(6),
)
def test_at_first_a_ring_is_the_infinite_chain(model, sites, t_max):
    ring = daoe.exact(model, sites=sites, t_max=t_max, ring=True)
    np.testing.assert_allclose(
        ring.msd, daoe.run(model, sites="inf", t_max=t_max, chi=40).msd, rtol=1e-3, atol=1e-12
    )


@pytest.mark.parametrize(("model", "sites"), [("ising", 7), (TWISTED, 4), (floquet(), 6)], ids=range(3))
def test_typicality_equals_dense_within_its_errors(model, sites, monkeypatch):
    monkeypatch.setattr(local, "CHUNK", 128)
    run = {"sites": sites, "t_max": 2, "ring": True, "threads": 1}
    dense = daoe.exact(model, **run)
    many, one = (daoe.exact(model, **run, method="typicality", samples=count) for count in (12, 1))
    for name in ("diffusion", "current_correlation"):
        assert np.all(abs(many[name] - dense[name]) < 4.5 * many[f"{name}_error"])
        assert 0.3 < (one[f"{name}_error"] / many[f"{name}_error"]).mean() / 12**0.5 < 3


@pytest.mark.full_tier
def test_the_size_of_the_ring_is_noticed():
    """The ring of 10 is 0.1% off the infinite chain over t in [3, 4], and 0.7% over [4, 5]."""
    short, long = (daoe.exact("ising", sites=10, t_max=t_max, ring=True) for t_max in (2, 6))
    assert short.warnings == []
    assert "size of the ring shows" in long.warnings[0]
    assert 2 <= long.dataset.attrs["valid_until"] <= 4


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (xxz(1, 0.5), {"sites": 5}, "repeats every 2 sites"),
        ("floquet", {"sites": 5}, "repeats every 2 sites"),
        ("ising", {"sites": 2}, "at least 3"),
        ("ising", {"sites": 40, "method": "typicality"}, "memory"),
        ("ising", {"sites": 4, "gamma": 0.1, "ell_star": 2}, "no dissipator"),
        (
            Model(terms=[Term("X[0] X[1]", by_site=[1, 2, 3])], density="energy"),
            {"sites": 4},
            "no infinite chain",
        ),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(daoe.InputError, match=message):
        daoe.exact(model, t_max=1, ring=True, **options)
