"""The range and the cell are those of the operators, and not of how they were written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daoe
from daoe.couplings import slow_modes
from daoe.models import Model, Term

HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")
ZZ = Term("Sz[0] Sz[1]")


@st.composite
def two_spellings(draw):
    """A short-range model, and the same with a longer cell and a far term that vanishes."""
    field = [draw(st.floats(0.2, 1)), draw(st.floats(-1, 0.1))]
    copies, offset = draw(st.integers(2, 40)), draw(st.integers(2, 4))
    far = f"Sz[0] Sz[{offset}]"
    nothing = draw(st.sampled_from([[Term(far, 0, pattern=range(67))], [Term(far, 0.3), Term(far, -0.3)]]))
    thirds = [Term(ZZ.operators, pattern=np.eye(3)[k]) for k in range(3)]
    shared = {"density": draw(st.sampled_from(["spin", "energy"])), "spin": draw(st.sampled_from([0.5, 1]))}
    return (
        Model(terms=[HOP, ZZ, Term("Sz[0]", pattern=field)], **shared),
        Model(terms=[HOP, *thirds, Term("Sz[0]", pattern=field * copies), *nothing], **shared),
    )


@settings(max_examples=4)
@given(two_spellings())
@pytest.mark.full_tier
def test_a_longer_cell_and_a_far_term_that_vanishes_change_nothing(models):
    for verb, options in (
        (daoe.run, {"sites": "inf", "chi": 16, "t_max": 0.5}),
        (daoe.run, {"sites": 4, "t_max": 1}),
        (daoe.exact, {"sites": 4, "t_max": 1, "ring": True}),
    ):
        short, long = (verb(model, threads=1, **options) for model in models)
        # The sketch of a truncated bond depends on rounding.
        np.testing.assert_allclose(long.msd, short.msd, rtol=1e-4, atol=1e-12)
        assert (long.settings, long.warning_codes) == (short.settings, short.warning_codes)


@pytest.mark.parametrize(
    ("lengths", "message"), [((65,), "every 65 sites.* limit without ends is 64"), ((7, 10), "length 7, 10")]
)
def test_a_cell_past_the_limit_needs_a_finite_chain(lengths, message):
    model = Model(terms=[HOP, *(Term("Sz[0]", 0.01, pattern=range(n)) for n in lengths)], density="spin")
    with pytest.raises(daoe.InputError, match=message):
        daoe.run(model, sites="inf", t_max=1)
    with pytest.raises(daoe.InputError, match=message):
        daoe.diffusion(model)
    np.testing.assert_allclose(
        daoe.run(model, sites=5, t_max=1).msd, daoe.exact(model, sites=5, t_max=1).msd, atol=1e-3
    )


def test_a_run_that_cannot_fit_is_refused():
    model = Model(terms=[HOP, Term("Sz[0] Sz[3]", pattern=range(63))], spin=1, density="spin")
    with pytest.raises(daoe.InputError, match="memory"):
        daoe.run(model, sites="inf", chi=20_000, t_max=1)


@pytest.mark.parametrize(
    ("terms", "density", "sites", "message"),
    [
        ([HOP, Term("Sz[0]", pattern=(1, 0, 2))], "spin", 8, "repeats every 3 sites.* use 9 sites"),
        ([HOP, Term("S+[0] S-[2] + h.c.")], "energy", 4, "spans 5 sites.* use 5 sites or more"),
    ],
)
def test_a_ring_must_hold_the_cell_and_the_current(terms, density, sites, message):
    with pytest.raises(daoe.InputError, match=message):
        daoe.exact(Model(terms=terms, density=density), sites=sites, t_max=1, ring=True)


def test_a_chain_that_is_shorter_than_a_term_lacks_it():
    far = Model(terms=[HOP, ZZ, Term("Sz[0] Sz[4]")], density="spin")
    expected = daoe.exact(Model(terms=[HOP, ZZ], density="spin"), sites=3, t_max=1).correlation
    for verb in (daoe.run, daoe.exact):
        np.testing.assert_allclose(verb(far, sites=3, t_max=1).correlation, expected, atol=1e-3)


@pytest.mark.parametrize("field", [0, 0.5])
def test_the_cluster_ising_chain_is_integrable_in_a_transverse_field_only(field):
    terms = [Term("0.5 Z[0] X[1] Z[2] + Z[0] Z[1] + 1.1 X[0]"), Term("Z[0]", field)]
    assert slow_modes.find(Model(terms=terms, density="energy")).is_integrable == (not field)
