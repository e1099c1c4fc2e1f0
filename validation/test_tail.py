"""The hydrodynamic tail that daoe computes is the one that D(t) has."""

import functools

import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import threadpool_limits

from daoe.analysis import tail
from daoe.estimation.refinement import first_plan
from daoe.estimation.request import Request
from daoe.models import Model, Term, xx_ladder, xxz
from daoe.runs import single
from validation.calibration import protocol, recording
from validation.calibration.drawn import INFINITE_TEMPERATURE

ADVICE = "print `tail.couplings` of one run at three χ, and the amplitudes in the output of `daoe diffusion`"
DELTA, STAGGER = 1.2, 0.6
#: A tail is large enough to be fitted if it is this share of D at the end of the reference run.
VISIBLE = 0.02


def _couplings(model, t_max, **options):
    """λ between the spin and the energy, at t = 1, 2, ..."""
    run = first_plan(model, Request(period=1, t_max=t_max, **options)).run(96, 1.3)
    return tail.couplings(single.compute(model, run))[1:, 0, 1]


@threadpool_limits.wrap(1)
def _on_a_ring(sites, times):
    """λ = <J_s A H> − <J_e A S> for one site, from matrices that are written out here."""
    x, y, z = np.array([[0, 1], [1, 0]]) / 2, np.array([[0, -1j], [1j, 0]]) / 2, np.diag([1, -1]) / 2

    def at(matrix, j):
        factors = [matrix if k == j % sites else np.eye(2) for k in range(sites)]
        return scipy.sparse.csr_array(functools.reduce(np.kron, factors))

    def bond(j):
        return sum(size * at(s, j) @ at(s, j + 1) for s, size in ((x, 1), (y, 1), (z, DELTA)))

    # (position, operator)
    spins = [(j, at(z, j)) for j in range(sites)]
    energies = [(j + 0.5, bond(j)) for j in range(sites)] + [(j, STAGGER * (-1) ** j * s) for j, s in spins]

    def scaled(density, share):
        """Its total and its current i[H, Σ x q], for the susceptibility 1. H has each pair twice."""
        current = sum(
            1j * share * ((b - a + sites / 2) % sites - sites / 2) * (h @ q - q @ h)
            for a, h in energies
            for b, q in density
        )
        total = sum(q for _, q in density).toarray()
        norm = np.linalg.norm(total) / (sites * 2**sites) ** 0.5
        return total / norm, current.toarray() / norm

    (spin, spin_current), (energy, energy_current) = scaled(spins, 1), scaled(energies, 0.5)
    levels, states = np.linalg.eigh(sum(h for _, h in energies).toarray().real)
    gaps, probe = np.subtract.outer(levels, levels), energy @ spin_current - spin @ energy_current
    weights = (states.T @ probe @ states).T * (states.T @ spin_current @ states) / (sites * 2**sites)
    return np.array([np.sum(weights * t * np.sinc(gaps * t / np.pi)).real for t in times])


def test_the_coupling_equals_a_ring(claim):
    """λ(t) of the infinite chain equals that of a fully diagonalised ring."""
    times = [1, 2, 3]
    small, large = (_on_a_ring(sites, times) for sites in (8, 10))
    tolerance = np.abs(large - small) + 0.005 * np.abs(large).max()
    origin = "the ring; its change from 8 to 10 sites, and 0.5% for the step, the tilt and the coarse state"
    claim.equal("λ(t)", _couplings(xxz(DELTA, STAGGER), times[-1]), large, tolerance, origin)


def test_a_symmetry_forbids_the_coupling(claim):
    """λ vanishes on the XX ladder, where a symmetry reverses the energy. An SᶻSᶻ term brings it back."""
    ladder = xx_ladder()
    broken = Model(**dict(ladder, terms=(*ladder.terms, Term("Sz[0,0] Sz[1,0] + Sz[0,1] Sz[1,1]", 0.5))))
    forbidden, allowed = (np.abs(_couplings(model, 4)).max() for model in (ladder, broken))
    claim.below("largest |λ|", forbidden, 0.01 * allowed, "1% of that with the term, for truncation")


@pytest.fixture(scope="module")
def ratios():
    """[model, χ]: the fitted amplitude over the computed one, in the first round and in the reference run."""
    found = []
    for name, case in INFINITE_TEMPERATURE.items():
        if "onsager_slope" in recording.read(name)["reference"]["variables"]:
            rounds = protocol.rounds(name, case)
            wide = protocol.reference(name, case, rounds[-1])
            if abs(wide.limit.computed) / wide.t_max**0.5 > VISIBLE * wide.value:
                first = float(rounds[0].fitted_amplitude / rounds[0].tail_amplitude)
                found.append((first, wide.limit.fitted / wide.limit.computed))
    return np.array(found)


def test_the_prefactor_is_that_of_the_late_steps(claim, ratios):
    """In the calibration's curves, the fitted amplitude nears the computed one as χ and the time grow."""
    claim.above("models with a visible tail", len(ratios), 2, "so that a median means something")
    origin = "1; a factor of 1.5, so that a wrong factor of 2 would show"
    claim.equal("ln(median ratio), widest runs", np.log(np.median(ratios[:, 1])), 0, np.log(1.5), origin)
    first, widest = np.median(np.abs(ratios - 1), axis=0)
    claim.below("median distance of the ratio from 1", widest, first, "that in the first round")
    axes = claim.axes("", "fitted / computed amplitude")
    axes.plot(["first round", "widest run"], ratios.T, "o-")
