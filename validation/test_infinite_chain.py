"""The infinite chain agrees with the finite one, with closed forms and with published values."""

import math
from typing import NamedTuple

import numpy as np
import pytest
import scipy.special

import daoe
from daoe.jobs.reference import exact_chain
from daoe.models import cell, chain
from validation import reference
from validation.figures import drawings
from validation.support import sizes

ADVICE = "compare `daoe run --sites inf` with a long finite chain over the first periods, at gamma 0"


def test_closed_forms(lab, claim):
    """The XX chain spreads as J_j(t)², and the conserved energy current of the XXZ chain gives D ∝ t."""
    free = {"model": daoe.models.xxz(delta=0), "t_max": lab.size(5, 20), "chi": 4, "step": 0.25}
    deltas = (0.5, 1.5)
    energy = [
        {
            "model": daoe.models.xxz(d, transport="energy"),
            "sites": "inf",
            "t_max": lab.size(2, 4),
            "step": 0.25,
        }
        for d in deltas
    ]
    finite, infinite, *currents = lab.runs(free | {"sites": 101}, free | {"sites": "inf"}, *energy)
    origin = "closed form; the default step's 0.1%, divided by 3⁴ for a step a third as long"
    relative = 1e-3 / 3**4
    bessel = scipy.special.jv(finite.site.values - 50, finite.time.values[:, None]) ** 2
    claim.equal("C_j(t) of the XX chain on 101 sites", finite.correlation, bessel, relative, origin)
    exact = infinite.interval / 2
    claim.equal("D(t) of the infinite XX chain", infinite.diffusion, exact, relative * exact, origin)
    for delta, result in zip(deltas, currents, strict=True):
        exact = result.interval * (1 + 2 * delta**2) / (2 * (2 + delta**2))
        claim.equal(f"energy D(t) at Δ = {delta}", result.diffusion, exact, relative * exact, origin)
    axes = claim.axes("site $j$", "$C_j$ at the end")
    axes.plot(finite.site, bessel[-1], "k-", label="$J_j(t)^2$")
    axes.plot(finite.site, finite.correlation[-1], ".", label=r"daoe, $\chi$ = 4")


@pytest.mark.full_tier("hubbard", "xx-ladder", "xxz-energy", "xxz-spin")
def test_finite_and_infinite_chains_agree(lab, claim, model):
    """The infinite chain has the MSD of a finite chain whose edges are out of reach."""
    if chain.fixed_sites(model):
        pytest.skip("couplings that differ from site to site have no infinite chain")
    run = sizes.run(model, "inf", lab.size(2, 6), gamma=0.8)
    chis = lab.size((32, 64), (128, 256))
    # The infinite chain averages over its cell, and so over all these centres.
    shortest = lab.size(16, 40) * (chain.width(model) - 1) + 1
    lengths = ("inf", *range(shortest, shortest + 2 * cell.length(model), 2))
    results = lab.runs(*(run | {"sites": sites, "chi": chi} for chi in chis for sites in lengths))
    found = []
    for infinite, *finite in (results[: len(lengths)], results[len(lengths) :]):
        # The infinite chain has the second moment about the origin, not the variance.
        moments = [
            (r.correlation * ((r.site - len(r.site) // 2) * model.group) ** 2).sum("site") for r in finite
        ]
        shares = [_susceptibility(model, len(r.site)) for r in finite]
        found.append((infinite.msd.values, np.average(moments, axis=0, weights=shares)))
    narrow, wide = np.array(found)
    tolerance = claim.capped(np.abs(wide - narrow).sum(axis=0).max(), wide.max()) + 2e-3 * wide[1] + 1e-9
    origin = "the finite chain; both changes from halving χ (capped), plus both steps' 0.1%"
    claim.equal("MSD", *wide, tolerance, origin)
    axes = claim.axes("time $t$", "$d^2(t)$")
    axes.plot(infinite.time, wide[1], "k-", label="finite")
    axes.plot(infinite.time, wide[0], "o", label="infinite")


def _susceptibility(model, sites):
    """Σ_j <q_j|q_centre>, by which a finite run divides its profile."""
    return exact_chain(model, sites).initial_correlation().sum()


def test_independent_curves(lab, claim):
    """D(t) of the infinite chain equals curves from TeNPy and from an independent implementation."""
    cases = [case for case in reference.LONG_CHAINS if case["model"] != "floquet"]
    cases = [case | {"diffusion": case["diffusion"][: lab.size(6, None)]} for case in cases]
    results = lab.runs(*(reference.options(case) | {"chi": lab.size(96, 192)} for case in cases))
    axes = claim.axes("time $t$", "$D(t)$", title="lines: daoe; dots: independent")
    for case, result in zip(cases, results, strict=True):
        origin = f"{case['source']}; the tolerance stored with it"
        claim.equal(reference.label(case), result.diffusion, case["diffusion"], case["tolerance"], origin)
        axes.plot(result.interval, result.diffusion, label=reference.label(case))
        axes.plot(result.interval, case["diffusion"], "k.", markersize=3)


class Published(NamedTuple):
    value: float
    uncertainty: float
    source: str
    #: Arguments of ``daoe.diffusion``: for any size, and for that of the full tier.
    options: dict
    full: dict


PUBLISHED = {
    "ising-best": Published(
        *(1.446, 0.005, "arXiv:2310.06886, as MPSToolkit quotes it, with its last digit in doubt"),
        options={"model": "ising"},
        full={"tolerance": "0.25%"},
    ),
    "ising-paper": Published(
        *(1.40, 0.014, "the paper, about 1%"),
        options={"model": "ising", "protocol": "paper"},
        full={},
    ),
    "ladder-best": Published(
        *(0.95, 0.03, "arXiv:1406.2799, and the paper's 0.96 to 0.98"),
        options={"model": "xx-ladder"},
        full={"tolerance": "0.7%", "time_limit": "10m"},
    ),
    "ladder-paper": Published(
        *(0.97, 0.01, "the paper's 0.96 to 0.98"),
        options={"model": "xx-ladder", "protocol": "paper", "ell_star": (1, 2, 3, 4)},
        full={"chi": (96, 192, 384)},
    ),
}


LADDER_FINDING = pytest.mark.xfail(
    strict=True,
    raises=pytest.fail.Exception,
    reason="the ladder's D(t) passes through the published values, and goes on falling",
)


@pytest.mark.full_tier
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_diffusion_constants(lab, claim, request, name):
    """The diffusion constant agrees with the published one, within both errors."""
    case = PUBLISHED[name]
    grid = {"chi": (384, 512, 768)} if lab.paper_chi and "paper" in name else case.full
    if name == "ladder-best":
        request.applymarker(LADDER_FINDING)
    estimate = lab.diffusion(**case.options | grid)
    origin = f"{case.source}; in quadrature with our error of {estimate.error:.2g}"
    claim.equal("D", estimate.D, case.value, math.hypot(estimate.error, case.uncertainty), origin)
    if name == "ising-best":
        claim.equal(
            "the verdict is converged", estimate.verdict == "converged", 1, 0, "so the error is small"
        )
    claim.below("our relative error", estimate.error / estimate.D, 0.25, "so that a factor of 2 would show")
    claim.show(name, drawings.estimate, estimate.dataset.assign(published=case.value))
