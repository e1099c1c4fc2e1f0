import pytest

from daoe.couplings import slow_modes
from daoe.couplings.conserved import densities, mixing_partner
from daoe.evolve.physics import Physics
from daoe.models import Model, Term, floquet, hubbard, ising, xx_ladder, xxz

HEISENBERG = Term("Sx[0] Sx[1] + Sy[0] Sy[1] + Sz[0] Sz[1]")


def state(**options):
    return Physics(sites=None, t_max=1, **options)


def legs(second, *more, density="spin"):
    hopping = Term("S+[0,0] S-[1,0] + h.c."), Term("S+[0,1] S-[1,1] + h.c.", second)
    return Model(legs=2, terms=[*hopping, Term("Sz[0,0] Sz[0,1]", 2), *more], density=density)


@pytest.mark.parametrize(
    ("model", "integrable"),
    [
        (xxz(), True),
        (xxz(0, 0.7), True),  # free fermions
        (ising(gz=0), True),
        (Model(terms=[Term("Sx[0] Sx[1] + 0.5 Sy[0] Sy[1] + 1.3 Sz[0] Sz[1]", 1e6)], density="energy"), True),
        (Model(terms=[HEISENBERG], group=2, density="spin"), True),
        (legs(1), True),  # the Hubbard chain
        (floquet(g=0), True),  # the Trotterised XXZ chain
        (ising(), False),
        (xxz(1.5, 1e-3), False),
        (xx_ladder(), False),
        (legs(0.5), False),
        (Model(terms=[HEISENBERG], spin=1, density="spin"), False),
        (floquet(spin=1), False),
    ],
    ids=range(13),
)
def test_integrable_models_are_recognised(model, integrable):
    assert slow_modes.find(model).is_integrable == integrable


@pytest.mark.parametrize(
    ("model", "partner"),
    [
        (
            Model(terms=[*xxz(1, 0.5).terms[:1], Term("Sz[0] Sz[1]"), Term("Sz[0]", 0.7)], density="energy"),
            "Sz",
        ),
        (legs(0.5), "Sz[0,0]"),
        (legs(1, density=[Term("Sz[0,0]")]), "Sz"),
        (Model(terms=[HEISENBERG, Term("Sz[0]", 500)], density="spin"), None),
        (legs(1), None),
        (xxz(1, 0.5), None),
        (xxz(1, 0.5, "energy"), None),
        (ising(), None),
    ],
    ids=range(8),
)
def test_densities_that_mix(model, partner):
    assert mixing_partner(model, state()) == partner


def test_away_from_half_filling_the_spin_overlaps_the_energy():
    assert mixing_partner(xxz(1, 0.5), state(filling=0.2)) == "the energy"


def test_a_field_mixes_the_spin_with_the_energy_at_finite_temperature():
    in_field = Model(terms=[HEISENBERG, Term("Sz[0]", 0.5)], density="spin")
    assert mixing_partner(in_field, state(beta=0.5)) == "the energy"
    assert mixing_partner(xxz(1, 0.5), state(beta=0.5)) is None


@pytest.mark.parametrize(
    ("model", "options", "commuting", "transverse", "has_known_tail"),
    [
        (ising(), {}, 1, 0, False),
        (floquet(spin=1), {}, 1, 0, False),
        (xxz(1.2, 0.6), {}, 2, 0, True),
        (xxz(1.2, 0.6, "energy"), {}, 2, 0, True),
        (legs(0.5), {}, 3, 0, True),
        (hubbard(), {}, 3, 0, True),
        (Model(terms=[HEISENBERG], spin=1, density="spin"), {}, 2, 2, True),
        (Model(terms=[HEISENBERG], spin=1, density="spin"), {"filling": 0.3}, 2, 2, False),
        (Model(gate=[HEISENBERG], spin=1, density="spin"), {}, 1, 2, False),
    ],
    ids=range(9),
)
def test_the_conserved_densities_are_found(model, options, commuting, transverse, has_known_tail):
    found = densities(model, state(**options))
    assert (len(found.commuting), len(found.transverse)) == (commuting, transverse)
    assert found.has_known_tail == has_known_tail
