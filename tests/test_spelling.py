"""How a model is written changes no number, no warning, and not the reference that `check` finds."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.couplings import conserved
from daoe.estimate.plans.first import first_plan
from daoe.estimate.request import Request
from daoe.evolve.physics import Physics
from daoe.models import Model, Term, floquet, hubbard, ising, xx_ladder, xxz
from daoe.references import catalogue
from daoe.results import summaries

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
HEISENBERG = f"{HOP} + Sz[0] Sz[1]"


def random_physics(random):
    """(axis of each site, coupling, pattern) for each product of H; the density; the state."""
    a, b, c = random.uniform(0.4, 1.3, 3)
    beta, filling = random.choice([0, 0.3, -0.2]), random.choice([None, 0.35])
    xxz = [("xx", 1, None), ("yy", 1, None), ("zz", a, (1, b)), ("z", c, (1, -0.5))]
    xyz = [("xx", 1, None), ("yy", a / 2, None), ("zz", -b, None), ("x", c, None), ("z", 0.4, None)]
    su2 = [(axis * 2, 1, (1, a / 2)) for axis in "xyz"]
    return [
        (xxz, "spin", {"beta": beta, "filling": filling}),
        (xxz, "energy", {"beta": beta, "filling": filling}),
        (xyz, "energy", {"beta": beta}),
        (su2, "spin", {"beta": beta, "filling": filling}),
    ][random.integers(4)]


@dataclass
class Spelling:
    unit: float = 1.0  #: of the energy
    density_unit: float = 1.0
    axes: str = "xyz"
    is_pauli: bool = False
    random: np.random.Generator | None = None  #: splits and shuffles the terms, and writes the density out

    def terms(self, products, unit):
        terms = []
        for axes, coupling, pattern in products:
            letters = [self.axes["xyz".index(axis)] for axis in axes]
            factors = [f"{x.upper() if self.is_pauli else f'S{x}'}[{j}]" for j, x in enumerate(letters)]
            size = unit * coupling / (2 ** len(axes) if self.is_pauli else 1)
            share = self.random.uniform(-1, 2) if self.random else 1
            terms.append(Term(" ".join(factors), share * size, pattern=pattern))
            if self.random:
                terms.append(Term(f"{1 - share:.17g} {' '.join(factors[::-1])}", size, pattern=pattern))
        return [terms[k] for k in self.random.permutation(len(terms))] if self.random else terms

    def model(self, products, density):
        if self.random:
            density = self.terms(products if density == "energy" else [("z", 1, None)], self.density_unit)
        return Model(terms=self.terms(products, self.unit), density=density)


def all_verbs(physics, spelling):
    """name -> (numbers in the units of the plain spelling, what must be equal)"""
    products, density, state = physics
    model, unit = spelling.model(products, density), spelling.unit
    hot, state = {"filling": state.get("filling")}, state | {"beta": state["beta"] / unit}
    times = {"t_max": 1 / unit, "period": 0.25 / unit, "threads": 1}
    damping = {"ell_star": 3, "gamma": 0.3}
    results = {
        "finite": daoe.run(model, sites=5, **times, **damping, **hot),
        "dense": daoe.exact(model, sites=5, **times, **damping, **hot),
        "infinite": daoe.run(model, sites="inf", chi=32, truncation_weight=1.3, **times, **state),
        "ring": daoe.exact(model, sites=6, ring=True, **times, **state),
    }
    found = {name: (result.msd.values, result.warning_codes) for name, result in results.items()}
    spectrum = daoe.spectrum(results["ring"])
    found["spectrum"] = spectrum.spectrum.values / unit, spectrum.warning_codes

    grid = damping | {"chi": 24, "t_max": 1 / unit, "period": 0.5 / unit, "workers": 1}
    estimate = daoe.diffusion(model, **grid, **state)
    variance = float(estimate.susceptibility) / spelling.density_unit**2
    conductivity = float(estimate.conductivity) / spelling.density_unit**2 * unit ** (density == "energy")
    found["diffusion"] = np.array([estimate.D / unit, variance, conductivity]), estimate.warning_codes
    scan = daoe.scan(model, vary={"beta": [state["beta"]]}, **grid, **hot)
    found["scan"] = scan.D.values / unit, scan.warning_codes

    plan = first_plan(model, Request(**state))
    kinds = len(plan.densities.commuting), len(plan.densities.transverse), plan.densities.has_known_tail
    found["plan"] = unit * np.array([plan.period, plan.step, plan.t_max]), kinds

    np.savetxt("curve.txt", np.c_[results["dense"].time, results["dense"].msd], header="t msd")
    check = daoe.check("curve.txt", model, sites=5, chi=36, period=0.25 / unit, threads=1, **damping, **hot)
    found["check"] = check.ours.values, (check.agrees, check.warning_codes)
    return found


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.full_tier) for seed in range(1, 30))]
)
@pytest.mark.full_tier("0")
def test_a_random_model_in_other_words(seed):
    random = np.random.default_rng(seed)
    physics, (unit, density_unit) = random_physics(random), 10 ** random.uniform(-22, 8, 2)
    other = Spelling(
        unit, density_unit, "".join(random.permutation(list("xyz"))), random.random() < 0.5, random
    )
    plain, rewritten = (all_verbs(physics, spelling) for spelling in (Spelling(), other))
    for name, (numbers, words) in plain.items():
        # Another basis acts like another seed of the sketches, on what little is truncated.
        tolerance = 1e-8 if name in ("dense", "ring", "spectrum", "plan") else 3e-4
        np.testing.assert_allclose(rewritten[name][0], numbers, tolerance, tolerance / 10, err_msg=name)
        assert rewritten[name][1] == words, name


def chain(*terms, density="spin", **fields):
    return Model(
        terms=[Term(term) if isinstance(term, str) else term for term in terms], density=density, **fields
    )


FERMIONS_AS_SPINS = chain(HOP, Term("Sz[0] Sz[1]", 1.5, pattern=(0.25, 1)))


@pytest.mark.parametrize(
    ("name", "model", "state", "unit"),
    [
        ("heisenberg", chain(HEISENBERG, density=[Term("Z[0]", -3)]), {}, 1),
        (
            "heisenberg",
            chain(Term(HEISENBERG, -1e-22), Term("Sx[0]", 5e-22), density=[Term("X[0]")]),
            {},
            1e-22,
        ),
        ("heisenberg", chain("X[0] X[1] + Y[0] Y[1] + Z[0] Z[1]", group=2), {"filling": 0.5}, 4),
        ("heisenberg", chain("(0.3+0.4j) Cd[0] C[1] + h.c.", "N[0] N[1]", density="charge"), {}, 1),
        ("staggered-xxz", xxz(-1.2, -0.6), {}, 1),
        ("staggered-xxz-filling", xxz(1.2, 0.6), {"filling": 0.65}, 1),
        ("fermions", FERMIONS_AS_SPINS, {}, 1),
        ("ising", chain("1e8 X[0] X[1] - 1.4e8 Y[0] + 0.9045e8 X[0]", density="energy"), {}, 1e8),
        ("warm-ising", ising(), {"beta": 0.3 - 0.1}, 1),
        ("warm-ising", chain("-2 Z[0] Z[1] - 2.8 X[0] + 1.809 Z[0]", density="energy"), {"beta": -0.1}, 2),
        ("xx-ladder", xx_ladder(-1), {}, 1),
        ("spin-1-circuit", floquet(1, g=-2 * 3**0.5), {}, 1),
        (None, ising(), {"beta": -0.2}, 1),
        (None, ising(), {"beta": 0.2001}, 1),
        (None, xxz(1.2, 0.6), {"filling": 0.36}, 1),
        (None, xxz(1, 0.01), {}, 1),
        (None, xx_ladder(1.001), {}, 1),
        (None, floquet(1, g=3.46), {}, 1),
        (None, ising(gx=0), {}, 1),
    ],
    ids=range(19),
)
@pytest.mark.full_tier("2", "3", "4", "5", "6", "7")
def test_the_reference_is_found_by_its_physics(name, model, state, unit):
    if name is None:
        assert catalogue.matching(model, Physics(sites=None, t_max=1, **state)) is None
        return
    stored = daoe.problems(name)
    curve = np.c_[stored.interval / unit, stored.diffusion * unit][:-1]
    np.savetxt("curve.txt", curve, header="t D")
    found = daoe.check("curve.txt", model, **state)
    assert (found.to_dict()["reference"], found.agrees) == (name, True)


def beside_a_spin_in_a_field(potential):
    terms = "-0.5 Cd[0,0] C[1,0] + h.c.", Term("N[0,0]", potential), "0.8 Sz[0,0] Sz[0,1] + 0.6 Sx[0,1]"
    return chain(*terms, legs=2, density="charge")


@pytest.mark.full_tier
def test_a_filling_of_one_leg_sets_the_state():
    """The susceptibility at half filling is from full matrices written out without daoe."""
    model, run = beside_a_spin_in_a_field(2), {"t_max": 0.5, "threads": 1}
    half = daoe.run(model, sites="inf", chi=16, beta=0.5, filling=0.5, **run)
    assert float(half.susceptibility) == pytest.approx(0.2425, abs=1e-4)
    for sites, state in ((5, {"beta": 0.5, "filling": 0.2}), (4, {"filling": 0.2})):
        ring = daoe.exact(model, sites=sites, ring=True, **run, **state)
        infinite = daoe.run(model, sites="inf", chi=24, **run, **state)
        np.testing.assert_allclose(infinite.diffusion, ring.diffusion, rtol=0.01)
        assert float(infinite.susceptibility) == pytest.approx(float(ring.susceptibility), rel=1e-3)
    assert float(ring.susceptibility) == pytest.approx(0.2 * 0.8)


def test_a_low_filling_is_not_too_cold():
    found = daoe.run("xx-ladder", sites="inf", beta=0.4, filling=0.001, t_max=1, chi=16)
    assert found.warning_codes == ["not-settled"]
    assert float(found.susceptibility) == pytest.approx(2 * 0.001 * 0.999, rel=1e-3)


def test_occupations_for_spins_change_nothing():
    """N N holds a uniform field, which Sz Sz lacks."""
    hopping, pattern = Term("Cd[0] C[1] + h.c.", -0.5, pattern=(1, 0.6)), (1, 0.25)
    with_n, with_sz = (
        chain(hopping, Term(pair, 1.5, pattern=pattern), density="charge")
        for pair in ("N[0] N[1]", "Sz[0] Sz[1]")
    )
    one, other = (daoe.run(model, sites="inf", t_max=2, chi=24) for model in (with_n, with_sz))
    np.testing.assert_allclose(one.msd, other.msd, rtol=1e-4)
    assert first_plan(with_n, Request()).physics == first_plan(with_sz, Request()).physics
    assert conserved.mixing_partner(with_n, Physics(sites=None, t_max=1)) is None


def test_a_chemical_potential_dopes_a_thermal_state_and_leaves_the_spin_alone():
    doped = Model(
        **dict(FERMIONS_AS_SPINS, terms=[*FERMIONS_AS_SPINS.terms, Term("N[0]", 2)], density="charge")
    )
    partners = [conserved.mixing_partner(doped, Physics(sites=None, t_max=1, beta=beta)) for beta in (0, 0.4)]
    assert partners == [None, "the energy"]
    spin = hubbard(transport="spin")
    spin = Model(**dict(spin, terms=[*spin.terms, Term("N[0,0] + N[0,1]")]))
    assert conserved.densities(spin, Physics(sites=None, t_max=1)).has_known_tail


@pytest.mark.parametrize(("unit", "text"), [(1, "D = 1.4435 ± 0.0099"), (1e-22, "D = (1.4435 ± 0.0099)e-22")])
def test_d_is_readable_in_any_units(unit, text):
    assert summaries.value(xr.Dataset({"D": 1.4435 * unit, "error": 0.0099 * unit})) == text
