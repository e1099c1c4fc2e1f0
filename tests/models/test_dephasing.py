import numpy as np
import pytest

import daoe
from daoe.models import Model, Term

HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")


def dephased(*jumps, **fields):
    return Model(**{"terms": [HOP, Term("Sz[0] Sz[1]")], "density": "spin", "dephasing": jumps} | fields)


@pytest.mark.parametrize(
    ("jump", "fields", "message"),
    [
        (Term("Sx[0]"), {}, "changes the density"),
        (HOP, {}, "changes the density"),  # though not its total
        (Term("Sz[0]"), {"density": "energy"}, "no energy is conserved"),
        (Term("Sz[0]"), {"density": [HOP, Term("Sz[0] Sz[1]")]}, "changes the density"),
        (Term("S+[0]"), {}, "not Hermitian"),
        (Term("Sz[0]", -0.1), {}, "negative or complex"),
        (Term("Sz[0]", pattern=(1, 1j)), {}, "negative or complex"),
        (Term("Sz[0]"), {"terms": [], "gate": [HOP]}, "no continuous time"),
    ],
)
def test_a_bad_jump_is_refused(jump, fields, message):
    with pytest.raises(daoe.InputError, match=message):
        dephased(jump, **fields)


def test_what_dephasing_rules_out():
    with pytest.raises(daoe.InputError, match="infinite temperature"):
        daoe.diffusion(dephased(Term("Sz[0]")), beta=0.1)
    for ring in (False, True):
        with pytest.raises(daoe.InputError, match="pure states"):
            daoe.exact(dephased(Term("Sz[0]")), sites=4, t_max=1, method="typicality", ring=ring)


def test_spellings_of_one_dephasing():
    run = {"sites": "inf", "variational": False, "t_max": 1, "chi": 16, "threads": 1}
    expected = daoe.run(dephased(Term("Sz[0]", 0.4)), **run).msd
    for model in (
        dephased(Term("Z[1]", 0.1)),
        dephased(
            Term("N[0]", 0.4, pattern=(1, 0)), Term("Sz[0]", 0.4, pattern=(0, 1)), Term("Sz[0] Sz[4]", 0)
        ),
        dephased(Term("0.5 Sz[0] + h.c.", 0.4), group=2),
    ):
        np.testing.assert_allclose(daoe.run(model, **run).msd, expected, rtol=1e-3)


@pytest.mark.full_tier
def test_it_is_stored_and_matches_no_frozen_reference():
    model = dephased(Term("Sz[0]", 0.4))
    daoe.exact(model, sites=6, t_max=1, period=0.25, ring=True).save("ring.nc")
    assert daoe.load("ring.nc").model == model
    daoe.load("ring.nc").save("ring.csv")
    found = daoe.check("ring.csv", model)
    assert found.agrees and found.to_dict()["reference"] is None


def test_decay_is_no_dephasing():
    with pytest.raises(daoe.InputError, match="put it under 'jumps'"):
        dephased(Term("S-[0]", 0.1))
