"""``group`` changes no observable."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daoe
from daoe.models import Model, Term

HOPPING = "Sx[0] Sx[1] + Sy[0] Sy[1]"
couplings = st.floats(0.2, 1.5)


@st.composite
def models(draw):
    kind = draw(st.sampled_from(["spins", "fields", "fermions"]))
    operators = {
        "spins": (HOPPING, "Sz[0] Sz[1]", "Sz[0]"),
        "fields": ("Sz[0] Sz[1]", "Sx[0]", "Sz[0]"),
        "fermions": ("0.5 Cd[0] C[1] + h.c.", "N[0] N[1]", "N[0]"),
    }[kind]
    terms = [Term(each, draw(couplings), pattern=[1, draw(couplings)]) for each in operators]
    other = {"spins": "spin", "fields": "energy", "fermions": "charge"}[kind]
    filling = 0.5 if kind == "fields" else draw(st.sampled_from([0.5, 0.3]))
    return {"terms": terms, "density": draw(st.sampled_from(["energy", other]))}, filling


@settings(max_examples=3)
@given(models())
@pytest.mark.full_tier
def test_grouping_a_model_that_needs_none_changes_nothing(drawn):
    fields, filling = drawn
    plain, grouped = Model(**fields), Model(**fields, group=2)
    shared = {"t_max": 1, "sample_every": 0.5, "filling": filling, "threads": 1}

    ring = daoe.exact(plain, sites=8, ring=True, **shared)
    same = daoe.exact(grouped, sites=4, ring=True, **shared)
    np.testing.assert_allclose(same.msd, ring.msd, atol=1e-9)
    np.testing.assert_allclose(same.current_correlation, ring.current_correlation, atol=1e-9)
    np.testing.assert_allclose(
        daoe.run(grouped, sites="inf", chi=24, **shared).msd, ring.msd, rtol=3e-3, atol=1e-9
    )

    chain = daoe.exact(plain, sites=6, **shared)
    for verb, tolerance in ((daoe.exact, 1e-9), (daoe.run, 1e-3)):
        found = verb(grouped, sites=3, **shared)
        np.testing.assert_allclose(found.msd, chain.msd, atol=tolerance)
        np.testing.assert_allclose(found.correlation, chain.correlation.coarsen(site=2).sum(), atol=tolerance)


def test_the_current_of_the_grouped_xx_chain_is_conserved():
    ring = daoe.exact(Model(terms=[Term(HOPPING)], density="spin", group=2), sites=4, ring=True, t_max=2)
    np.testing.assert_allclose([ring.msd, ring.current_correlation], [[0, 0.5, 2], [0.5] * 3], atol=1e-10)


def test_a_profile_is_checked_by_the_sites_that_the_user_wrote():
    fields = {"terms": [Term(HOPPING), Term("Sz[0] Sz[1]")], "density": "spin"}
    grouped = Model(**fields, group=2)
    for name, model, sites in (("sites", Model(**fields), 6), ("groups", grouped, 3)):
        exact = daoe.exact(model, sites=sites, t_max=2, sample_every=0.5)
        np.savetxt(name, np.c_[exact.time, exact.correlation])
    assert daoe.check("sites", grouped, sites=3, chi=36).agrees
    with pytest.raises(daoe.InputError, match="one column for each group"):
        daoe.check("groups", grouped, sites=3, quantity="correlation")
