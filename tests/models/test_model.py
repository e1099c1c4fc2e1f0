import numpy as np
import pytest

import daoe
from daoe.models import Model, Term, chain
from daoe.models.checks import conserves_spin
from daoe.models.local_sum import LocalSum

HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")
SWAP = np.eye(4)[[0, 2, 1, 3]]


def bond(*terms, **fields):
    model = Model(terms=terms, density="energy", **fields)
    return chain.local_sum(model, model.terms, 2).window(0, 2)


def test_pauli_matrices_are_twice_the_spin_operators():
    z = np.diag([1, -1])
    np.testing.assert_allclose(bond(Term("Z[0] Z[1]")), np.kron(z, z))
    np.testing.assert_allclose(bond(Term("Sz[0] Sz[1]")), np.kron(z, z) / 4)


@pytest.mark.parametrize(
    "terms",
    [
        [Term("0.5 S+[0] S-[1] + 0.5*S-[0]*S+[1]")],
        [Term("S+[0] S-[1]", 0.5), Term("S-[0] S+[1]", "0.5")],
        [Term("x[0]x[1]+y[ 0 , 0 ] y[1]", "0.125 * J")],
        [Term("-Sx[1] Sx[0] - Sy[0] Sy[1]", "-0.5*j")],
    ],
)
def test_spellings_of_one_term(terms):
    np.testing.assert_allclose(bond(*terms, parameters={"J": 2}), bond(HOP))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"terms": [HOP, Term("S+[0] S-[1]")]}, r"not Hermitian because of term #2, 'S\+\[0\] S-\[1\]'"),
        ({"terms": [HOP, Term("Sx[0]"), Term("Sz[0]")]}, r"not conserved because of term #2, 'Sx\[0\]'"),
        ({"terms": [HOP], "density": [Term("Sz[0]", pattern=(1, -1))]}, "not conserved because of term #1"),
        ({"terms": [HOP], "density": [Term("Sz[0] Sz[0]")]}, "multiple of the identity"),
        ({"gate": [HOP, Term("Sx[0]")]}, "not conserved because of term #2"),
        ({"gate": [Term("S+[0] S-[1]")]}, "not unitary.*term #1"),
        ({"gate": [HOP], "density": "energy"}, "conserves no energy"),
        ({"gate_matrix": 1.01 * SWAP}, "not unitary"),
        ({"gate_matrix": np.eye(3)}, "4 rows of 4"),
        ({"gate_matrix": np.eye(4)[[0, 1, 3, 2]]}, "not conserved because of gate_matrix"),
        ({"gate": [HOP], "terms": [HOP]}, "exactly one of"),
        ({"gate": [Term("Sz[0] Sz[5]")]}, "reaches site 5, and the limit is 4"),
        (
            {"layers": [{"gate": [Term("Sz[0] Sz[4]")]}], "spin": 1},
            "would not fit in memory.* within offset 3",
        ),
        ({"gate": [Term("Sz[0] Sz[2]")]}, "a gate acts on sites 0 and 1"),
        ({"terms": [Term("Sz[0,1]")]}, "set legs = 2"),
        ({"terms": [Term("Z[0] Z[1]")], "spin": 1}, "Pauli matrices"),
        ({"terms": [HOP], "spin": 0.7}, "spin: must be 0.5, 1"),
        ({"terms": [HOP], "legs": 7}, "above the limit"),
        ({"terms": [Term("Sz[0]", "hz")], "parameters": {"hx": 1}}, "unknown parameter 'hz'"),
        ({"terms": [Term("Sz[0]", 0)]}, "Hamiltonian is zero"),
        ({"terms": [Term("Sz[0]", 1e200)]}, "choose units"),
        ({"terms": [HOP], "parameters": {"J": np.nan}}, "finite"),
        ({"terms": [HOP], "lgs": 2}, "unknown key 'lgs'; did you mean 'legs'"),
        ({"terms": [HOP], "name": "a\x1b[2J"}, "control character"),
        (
            {"terms": [Term("Sz[0]", by_site=[1, 2, 3]), Term(HOP.operators, by_site=[1, 2, 3])]},
            "3 sites need 2",
        ),
    ],
)
def test_a_bad_model_names_its_fault(fields, message):
    with pytest.raises(daoe.InputError, match=message):
        Model(**{"density": "spin"} | fields)


@pytest.mark.parametrize(
    "text", ["", "Sz", "Sz[0] 2", "Sq[0]", "Sz[-1]", "Sz[0] +", "__import__('os')", "1e999 Z[0]"]
)
def test_unreadable_operators(text):
    with pytest.raises(daoe.InputError, match=r"cannot read|unknown operator|operators is missing"):
        Term(text)


def test_an_identity_part_of_the_density_changes_nothing():
    plain, shifted = (
        Model(terms=[HOP], density=[Term(text)])
        for text in ("Sz[0]", "S+[0] S-[0]")  # the second is Sz + 1/2
    )
    expected = daoe.exact(plain, sites=5, t_max=2).correlation
    np.testing.assert_allclose(daoe.exact(shifted, sites=5, t_max=2).correlation, expected, atol=1e-12)
    np.testing.assert_allclose(daoe.run(shifted, sites=5, t_max=2, step=0.2).correlation, expected, atol=1e-6)


def test_swap_gates_carry_the_density_two_sites_in_each_step():
    result = daoe.run(Model(gate_matrix=SWAP, density="spin"), sites=15, t_max=3)
    # Site 7 is the left one of an odd bond, and operators meet those first.
    np.testing.assert_allclose(result.correlation, np.eye(15)[[7, 9, 11, 13]], atol=1e-12)


def test_grouped_sites_keep_the_original_spacing():
    grouped = daoe.run(Model(terms=[HOP], group=2, density="spin"), sites="inf", t_max=8, step=0.25)
    # A free spin has d² = t²/2.
    np.testing.assert_allclose(grouped.msd[-1], 8**2 / 2, atol=1e-3)


def test_spin_conservation_is_found():
    models = daoe.models
    assert all(
        map(conserves_spin, (models.xx_ladder(), models.floquet(spin=1), models.xxz(transport="energy")))
    )
    assert not conserves_spin(models.ising())
    assert not conserves_spin(Model(terms=[Term("X[0] X[1]")], density=[Term("X[0]")]))


@pytest.mark.parametrize("site", [0, 5, 9876, 19_998])
def test_one_bad_site_of_a_long_chain_is_found(site):
    values = np.random.default_rng(0).normal(size=19_999)
    one = np.eye(1, 19_999, site)[0]
    with pytest.raises(daoe.InputError, match="not conserved because of term #2"):
        Model(
            terms=[Term("X[0] X[1]", by_site=values), Term("Y[0] Y[1]", by_site=values + 1e-3 * one)],
            density="spin",
        )
    with pytest.raises(daoe.InputError, match="not Hermitian"):
        Model(terms=[Term(HOP.operators, by_site=values + 1e-3j * one)], density="spin")


def test_disorder_beyond_the_light_cone_is_never_laid_out(monkeypatch):
    formed, get = set(), LocalSum.window
    monkeypatch.setattr(LocalSum, "window", lambda self, j, width: formed.add(j) or get(self, j, width))
    fields = np.random.default_rng(0).uniform(-1, 1, 20_000)
    model = Model(terms=[HOP, Term("Sz[0]", by_site=fields)], density="spin")
    near = Model(terms=[HOP, Term("Sz[0]", by_site=fields[9995:10_004])], density="spin")
    np.testing.assert_allclose(
        daoe.run(model, sites=20_000, t_max=1).msd, daoe.exact(near, sites=9, t_max=1).msd, atol=1e-4
    )
    assert len(formed) < 200


def test_a_name_may_hold_a_joined_emoji():
    name = "\U0001f469\u200d\U0001f52c chain"
    assert name in repr(daoe.run(Model(name=name, terms=[HOP], density="spin"), sites=3, t_max=1))
