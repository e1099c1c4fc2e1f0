"""Random and quasiperiodic chains whose D is 0, and others that only look like them."""

import numpy as np
import pytest

import daoe
from daoe.couplings import blockage, localisation
from daoe.models import Layer, Model, Term

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
CLEAN, NOISE = Term(HOP), [Term("Sz[0]")]
FIELD = Term("Sz[0]", 0.5, random="uniform")


@pytest.fixture(autouse=True)
def _short_rings(monkeypatch):
    """A model that is not localised goes through all sizes."""
    monkeypatch.setattr(localisation, "RING_MODES", (128, 512))
    monkeypatch.setattr(localisation, "RING_MODES_FOR_LAYERS", (64, 256))


def chain(*terms, density="spin", **fields):
    return Model(terms=terms, density=density, **fields)


def aubry_andre(strength):
    """It is localised above 1."""
    return chain(CLEAN, Term("Sz[0]", strength, pattern=np.cos(2 * np.pi * 13 * np.arange(21) / 21 + 0.3)))


def kicked(angle):
    gates = [Layer(gate=[Term(HOP, angle)], start=start) for start in (0, 1)]
    return Model(layers=[*gates, Layer(terms=[FIELD], duration=3)], density="spin")


def ising(random):
    terms = {"Z[0] Z[1]": None, "X[0]": None, "Z[0]": None} | {random: "normal"}
    return chain(*(Term(operators, random=kind) for operators, kind in terms.items()), density="energy")


BLOCKED = {
    "Anderson": (chain(CLEAN, FIELD), "localised", "insulating"),
    "Anderson as a layer": (
        Model(layers=[Layer(terms=[CLEAN, FIELD])], density="spin"),
        "localised",
        "insulating",
    ),
    "Anderson in a circuit": (kicked(1.2), "localised", "insulating"),
    "Aubry–André": (aubry_andre(1.5), "localised", "insulating"),
    "normal bonds": (
        chain(CLEAN, Term(HOP, 0.1, random="normal"), dephasing=NOISE),
        "weak-links",
        "subdiffusive",
    ),
    "bonds down to 0": (
        chain(CLEAN, Term(HOP, random="uniform"), dephasing=NOISE),
        "weak-links",
        "subdiffusive",
    ),
    "two terms together": (
        chain(CLEAN, *[Term(HOP, 0.6, random="uniform")] * 2, dephasing=NOISE),
        "weak-links",
        "subdiffusive",
    ),
    "a transverse field": (ising("X[0]"), "weak-links", "subdiffusive"),
    "bonds of 0 or 2": (chain(CLEAN, Term(HOP, random="binary")), "no-current", "insulating"),
}
OPEN = {
    "signs that are a gauge": chain(Term(HOP, random="binary")),
    "random dimers": chain(CLEAN, Term("Sz[0] + Sz[1]", 0.2, pattern=(1, 0), random="binary")),
    "a phase on the hopping": chain(Term("S+[0] S-[1] + h.c.", "exp(1.4i)")),
    "the opposite phase": chain(Term("S+[0] S-[1] + h.c.", "exp(-1.4i)")),
    "swaps": kicked("pi"),
    "Aubry–André": aubry_andre(0.9),
    "interactions": chain(CLEAN, Term("Sz[0] Sz[1]"), FIELD),
    "bonds above 0": chain(CLEAN, Term(HOP, 0.9, random="uniform"), dephasing=NOISE),
    "a way round": chain(Term(HOP, random="normal"), Term("Sx[0] Sx[2] + Sy[0] Sy[2]")),
    "a longitudinal field": ising("Z[0]"),
}


@pytest.mark.parametrize("name", BLOCKED)
def test_these_need_no_run(name):
    model, code, transport = BLOCKED[name]
    found = daoe.diffusion(model, seed=1)
    assert (found.D, found.verdict, found.transport) == (0, "not-diffusive", transport)
    assert found.warning_codes == [code] and not found.dataset.attrs["computed_runs"]
    assert transport in repr(found)


@pytest.mark.parametrize("name", OPEN)
def test_these_are_not_blocked(name):
    assert blockage.find(OPEN[name]) is None


@pytest.mark.full_tier
def test_a_random_cell_says_nothing_once_it_is_crossed():
    """The MSD of these free fermions is t²/2, which passes half of the 16 sites at t = 11.3."""
    found = daoe.diffusion(OPEN["signs that are a gauge"], tolerance="10%", workers=1)
    assert (found.verdict, found.transport, float(found.transport_until)) == ("unconverged", "undecided", 12)
    assert "cell-crossed" in found.warning_codes and "fast-transport" not in found.warning_codes
