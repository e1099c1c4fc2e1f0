"""The infinite chain follows the exact evolution of a ring, until the ring's size shows."""

import math

import numpy as np
import pytest

import daoe
from daoe.estimate.errors.budget import PLAIN, VARIATIONAL, chi_error
from daoe.models import cell, chain
from validation import reference
from validation.support import sizes

ADVICE = (
    "compare `daoe exact --ring` at two sizes with `daoe run --sites inf` at three χ, and see which moves"
)


def test_dense_rings_equal_independent_values(lab, claim):
    """D(t) of a ring by full matrices equals independently computed values."""
    (case,) = (case for case in reference.EXTENSIONS if case.get("ring"))
    (ring,) = lab.runs(
        {
            "model": case["model"],
            "sites": case["sites"],
            "t_max": case["time"][-1],
            "ring": True,
            "method": "dense",
        }
    )
    claim.equal("D(t)", ring.diffusion, case["diffusion"], 1e-9, "stored values, good to 1e-10")


@pytest.mark.full_tier("hubbard")
@pytest.mark.hindsight("a plain reading had failed the cap on χ", tier="full")
def test_the_infinite_chain_follows_a_ring(lab, claim, model):
    """D(t) of the infinite chain equals that of a ring, also at times when the chain is truncated.

    The full tier reads it variationally, since by its later times a plain value is too unsure to judge.
    """
    if chain.fixed_sites(model):
        pytest.skip("couplings that differ from site to site have no infinite chain")
    unit, spins = max(cell.length(model), 2), math.log2(model.site_dimension)
    sites = unit * max(
        int(lab.size(16, 22) / spins / unit + 0.01), math.ceil((2 * chain.width(model)) / unit)
    )
    if sites * spins > 24:
        pytest.skip("no ring within reach holds this model")
    period = sizes.period(model)
    run = {"model": model, "period": period, "t_max": lab.size(3, 8) * period}
    chis = lab.size((32, 48, 72), (96, 144, 216))
    infinite = {"sites": "inf", "truncation_weight": 1.3, "variational": lab.full}
    ring, *chains = lab.runs(
        run | {"method": "typicality", "ring": True, "sites": sites, "samples": 1},
        *(run | infinite | {"chi": chi} for chi in chis),
    )
    valid = max(round(ring.dataset.attrs["valid_until"] // period), 1)
    curves = np.array([result.diffusion.values for result in chains])
    rule = VARIATIONAL if lab.full else PLAIN
    truncation = np.maximum.accumulate([chi_error(chis, values, rule) for values in curves.T])
    size = np.abs(curves[-1]).max()
    tolerance = 4 * ring.diffusion_error.values + 0.003 * size
    origin = "the ring; 4 standard errors, our error from χ (capped), the step's 0.1% and 0.2% for its size"
    claim.equal(
        f"D(t) up to t = {valid * period:g}",
        curves[-1, :valid],
        ring.diffusion[:valid],
        tolerance[:valid] + claim.capped(truncation[:valid], size),
        origin,
    )
    claim.above(
        "bond dimension by then",
        chains[-1].bond_dimension[valid],
        chis[-1] - 2,
        "χ, so that the chain is truncated",
    )
    axes = claim.axes("time $t$", "$D(t)$")
    axes.plot(ring.interval, curves[-1], label=rf"infinite chain, $\chi$ = {chis[-1]}")
    axes.errorbar(ring.interval, ring.diffusion, ring.diffusion_error, fmt="k.", label=f"ring of {sites}")
    axes.axvline(valid * period, color="0.6", linestyle=":")


def _ring_lines(sites):
    """The frequencies and weights of the Ising ring's current, from matrices that are written out here."""
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])

    def at(matrix, j):
        return np.kron(np.kron(np.eye(2 ** (j % sites)), matrix), np.eye(2 ** (sites - 1 - j % sites)))

    gx, gz = 1.4, 0.9045
    h = sum(gx * at(x, j) + gz * at(z, j) + at(z, j) @ at(z, j + 1) for j in range(sites))
    current = sum(gx * at(y, j) @ (at(z, j + 1) - at(z, j - 1)) for j in range(sites))
    energies, states = np.linalg.eigh(h)
    weights = np.abs(states.T @ current @ states) ** 2 / (2**sites * sites * (gx**2 + gz**2 + 1))
    return np.subtract.outer(energies, energies).ravel(), weights.ravel()


def test_the_spectrum(lab, claim):
    """D(ω) has the sum rule, starts at D, and holds the lines of a fully diagonalised ring."""
    run = {"model": "ising", "sample_every": 0.25, "t_max": 16}
    ring, infinite = lab.runs(
        run | {"method": "dense", "ring": True, "sites": 8},
        run | {"sites": "inf", "chi": lab.size(32, 128), "truncation_weight": 1.3},
    )
    gaps, weights = _ring_lines(8)
    of_ring, of_chain = daoe.spectrum(ring), daoe.spectrum(infinite)
    omega = of_ring.frequency.values
    for name, found in (("ring", of_ring), ("infinite chain", of_chain)):
        origin = "π/2 times <J²>/χ₀; the step's 0.1%, and as much again for the ends of the range"
        claim.equal(
            f"∫D(ω)dω, {name}",
            np.trapezoid(found.spectrum, omega),
            np.pi / 2 * weights.sum(),
            0.002 * np.pi / 2 * weights.sum(),
            origin,
        )
    late = infinite.diffusion.values[-len(infinite.interval) // 4 :]
    claim.equal(
        "D(ω = 0)",
        of_chain.spectrum[0],
        late.mean(),
        np.ptp(late),
        "the late D(t); its range over the last quarter",
    )

    # A run resolves no single line, so both sides are smoothed by a Gaussian far wider than its resolution.
    centres = np.arange(0, 6.0)[:, None]

    def smoothed(at):
        return sum(np.exp(-((centres - sign * at) ** 2) / 0.5) for sign in (1, -1))

    claim.equal(
        "the smoothed spectrum of the ring",
        np.trapezoid(smoothed(omega) * of_ring.spectrum.values, omega),
        np.pi / 2 * smoothed(gaps) @ weights,
        1e-3,
        "its eigenstates; what lies beyond the last frequency",
    )
    claim.figure = daoe.plot(of_chain)
