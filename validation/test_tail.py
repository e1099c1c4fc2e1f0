"""The hydrodynamic tail that daoe computes is the one that D(t) has."""

import itertools

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from daoe.curves import tail
from daoe.estimate.methods import variational
from daoe.estimate.plans.first import first_plan
from daoe.estimate.request import Request
from daoe.jobs import single
from daoe.models import Model, Term, xx_ladder, xxz
from validation.calibration import drawn, protocol

ADVICE = "print `tail.couplings` of one run at three χ, and the amplitudes in the output of `daoe diffusion`"
DELTA, STAGGER = 1.2, 0.6
SPIN = {
    "x": np.array([[0, 1], [1, 0]]) / 2,
    "y": np.array([[0, -1j], [1j, 0]]) / 2,
    "z": np.diag([1, -1]) / 2,
}
#: A tail is large enough to be fitted if it is this share of D at the end of the reference run.
VISIBLE = 0.02


def _run(model, t_max, period=1):
    """A variational run measures the couplings while it evolves, which is for half of its time."""
    run = variational.run(
        first_plan(model, Request(period=period, t_max=2 * t_max, tolerance=0.001)), 96, 1.3
    )
    return single.compute(model, run).sel(time=slice(t_max))


class Ring:
    """Spins ½, from matrices that are written out here. A density is a list of (position, operator)."""

    def __init__(self, sites, legs=1):
        self.sites, self.legs, self.energy, self.reach = sites, legs, [], 1

    def at(self, axis, site, leg=0):
        spin, spins = site % self.sites * self.legs + leg, self.sites * self.legs
        before, after = (scipy.sparse.eye_array(2**count) for count in (spin, spins - spin - 1))
        return scipy.sparse.kron(scipy.sparse.kron(before, SPIN[axis]), after, "csr")

    def spin(self, axis, legs=(0,)):
        return [(j, self.at(axis, j, leg)) for j in range(self.sites) for leg in legs]

    def add_bonds(self, couplings, pattern=(1, 1), leg=0, reach=1):
        self.reach = max(self.reach, reach)
        for j in range(self.sites):
            bond = sum(
                size * self.at(x, j, leg) @ self.at(x, j + reach, leg) for x, size in couplings.items()
            )
            self.energy.append((j + reach / 2, pattern[j % 2] * bond))

    def _scaled(self, density):
        """Its total and its current i[H, Σ x q], for the susceptibility 1. H has each pair twice."""
        share, half = 0.5 if density is self.energy else 1, self.sites / 2
        current = sum(
            1j * share * ((b - a + half) % self.sites - half) * (h @ q - q @ h)
            for a, h in self.energy
            for b, q in density
            if abs((b - a + half) % self.sites - half) <= self.reach
        )
        total = sum(q for _, q in density)
        norm = scipy.sparse.linalg.norm(total) / (self.sites * total.shape[0]) ** 0.5
        return total / norm, current / norm

    def couplings(self, own, pairs, times):
        """[pair, time]: λ = <J_b A Q_c> − <J_c A Q_b> for one site, where A integrates the current of own."""
        levels, states = np.linalg.eigh(sum(h for _, h in self.energy).toarray().real)
        gaps, source = np.subtract.outer(levels, levels), states.T @ (self._scaled(own)[1] @ states)
        found = []
        for (first, first_current), (second, second_current) in (map(self._scaled, pair) for pair in pairs):
            probe = second @ first_current - first @ second_current
            probe = (probe + probe.conj().T) / 2
            weights = (states.T @ (probe @ states)).T * source / (self.sites * len(levels))
            integrals = (t * np.exp(0.5j * gaps * t) * np.sinc(gaps * t / (2 * np.pi)) for t in times)
            found.append([np.sum(weights * integral).real for integral in integrals])
        return np.array(found)


def _staggered(sites, times):
    ring = Ring(sites)
    ring.add_bonds({"x": 1, "y": 1, "z": DELTA})
    ring.energy += [(j, STAGGER * (-1) ** j * spin) for j, spin in ring.spin("z")]
    return ring.couplings(ring.spin("z"), [(ring.spin("z"), ring.energy)], times)


def _second_neighbours(sites, times):
    ring = Ring(sites)
    ring.add_bonds({"x": 1, "y": 1})
    ring.add_bonds({"z": 1}, pattern=(1, 0.5), reach=2)
    return ring.couplings(ring.spin("z"), [(ring.spin("z"), ring.energy)], times)


def _dimerised(sites, times):
    ring = Ring(sites)
    ring.add_bonds(dict.fromkeys("xyz", 1), pattern=(1, 0.5))
    return ring.couplings(
        ring.spin("z"), [(ring.spin("z"), ring.energy), (ring.spin("x"), ring.spin("y"))], times
    )


def _two_charges(spins, times):
    ring = Ring(spins // 2, legs=2)
    for leg, hopping in enumerate((1, 0.5)):
        ring.add_bonds({"x": hopping, "y": hopping, "z": 0.7}, leg=leg)
    ring.energy += [(j, ring.at("z", j, 0) @ ring.at("z", j, 1)) for j in range(ring.sites)]
    densities = ring.spin("z", (0, 1)), ring.spin("z", (0,)), ring.energy
    return ring.couplings(densities[0], itertools.combinations(densities, 2), times)


DIMERISED = Model(terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1] + Sz[0] Sz[1]", pattern=(1, 0.5))], density="spin")
SECOND_NEIGHBOURS = Model(
    terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0] Sz[2]", pattern=(1, 0.5))], density="spin"
)
TWO_CHARGES = Model(
    legs=2,
    terms=[
        Term("0.5 S+[0,0] S-[1,0] + 0.25 S+[0,1] S-[1,1] + h.c."),
        Term("0.7 Sz[0,0] Sz[1,0] + 0.7 Sz[0,1] Sz[1,1] + Sz[0,0] Sz[0,1]"),
    ],
    density="spin",
)


@pytest.mark.parametrize(
    ("subject", "on_a_ring", "pairs", "times"),
    [
        (xxz(DELTA, STAGGER), _staggered, [(0, 1)], (1, 2, 3)),
        (DIMERISED, _dimerised, [(0, 1), (2, 3)], (1, 2)),
        (TWO_CHARGES, _two_charges, [(0, 1), (0, 2), (1, 2)], (0.5, 1)),
        (SECOND_NEIGHBOURS, _second_neighbours, [(0, 1)], (0.5, 1)),
    ],
    ids=["two-densities", "su2", "three-densities", "second-neighbours"],
)
@pytest.mark.full_tier("three-densities")
def test_the_coupling_equals_a_ring(claim, subject, on_a_ring, pairs, times):
    """λ(t) of the infinite chain equals that of a fully diagonalised ring."""
    small, large = (on_a_ring(spins, times) for spins in (8, 10))
    found = tail.couplings(_run(subject, times[-1], times[0]))[1:]
    tolerance = np.abs(large - small) + 0.005 * np.abs(large).max()
    origin = "the ring; its change from 8 to 10 spins, and 0.5% for the step, the tilt and the coarse state"
    claim.equal("λ(t)", [found[:, b, c] for b, c in pairs], large, tolerance, origin)
    claim.below(
        "that tolerance", tolerance.max(), 0.1 * np.abs(large).max(), "a tenth of λ, so that it can fail"
    )


def test_the_spin_current_holds_s_cross_grad_s(claim):
    """With SU(2), the current holds s × ∇s from the start, with the mean coupling as its coefficient."""
    slopes = _run(DIMERISED, 1).moment_slope.values
    # J = Σ J_j (Sx Sy − Sy Sx) / √χ on neighbours, and each of Sx and Sy is scaled by 1 / √χ, with χ = 1/4.
    origin = "closed form; 0.5% for the tilt"
    claim.equal("its size", abs(slopes[2, 3] - slopes[3, 2]), 0.75, 0.005 * 0.75, origin)


def test_a_symmetry_forbids_the_coupling(claim):
    """λ vanishes on the XX ladder, where a symmetry reverses the energy. An SᶻSᶻ term brings it back."""
    ladder = xx_ladder()
    broken = Model(**dict(ladder, terms=(*ladder.terms, Term("Sz[0,0] Sz[1,0] + Sz[0,1] Sz[1,1]", 0.5))))
    forbidden, allowed = (np.abs(tail.couplings(_run(model, 2))[:, 0, 1]).max() for model in (ladder, broken))
    claim.below("largest |λ|", forbidden, 0.01 * allowed, "1% of that with the term, for truncation")


@pytest.fixture(scope="module")
def ratios():
    """[model, χ]: the fitted amplitude over the computed one, in the roughest answer and in the finest."""
    found = []
    for name in ("staggered-spin", "staggered-energy", "fermions", "spin-1", "next-nearest", "filling"):
        rough, fine = (protocol.replay(name, drawn.HOT[name], tolerance) for tolerance in (0.15, 0.01))
        if abs(fine.tail_amplitude) / fine.series_interval[-1] ** 0.5 > VISIBLE * fine.D:
            found.append([float(each.fitted_amplitude / each.tail_amplitude) for each in (rough, fine)])
    return np.array(found)


def test_the_prefactor_is_that_of_the_late_steps(claim, ratios):
    """In the calibration's curves, the fitted amplitude nears the computed one as χ and the time grow."""
    claim.above("models with a visible tail", len(ratios), 2, "so that a median means something")
    origin = "1; a factor of 1.5, so that a wrong factor of 2 would show"
    claim.equal("ln(median ratio), widest runs", np.log(np.median(ratios[:, 1])), 0, np.log(1.5), origin)
    first, widest = np.median(np.abs(ratios - 1), axis=0)
    claim.below("median distance of the ratio from 1", widest, first, "that in the roughest answers")
    axes = claim.axes("", "fitted / computed amplitude")
    axes.plot(["roughest", "finest"], ratios.T, "o-")


def test_the_coupling_of_a_power_law_equals_that_of_its_terms(claim):
    """λ(t) is the same in the tangent space as with gates, for a power law that is written out."""
    bond = "Sx[0] Sx[{0}] + Sy[0] Sy[{0}] + 0.7 Sz[0] Sz[{0}]"
    power_law = Model(terms=[Term(bond.format(1), power_law=1.5, range=3)], density="spin")
    written_out = Model(terms=[Term(bond.format(r), r**-1.5) for r in (1, 2, 3)], density="spin")
    found, expected = (tail.couplings(_run(each, 2))[1:, 0, 1] for each in (power_law, written_out))
    claim.equal("λ(t)", found, expected, 0.01 * np.abs(expected), "gates; 1% for the step")
