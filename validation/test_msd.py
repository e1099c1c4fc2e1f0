"""DAOE gives the exact mean-square displacement."""

import numpy as np
import pytest
import xarray as xr

from daoe.models import ising
from daoe.validating.comparison import Subject
from daoe.validating.msd import AgainstMatrices, AgainstTypicality
from daoe.validating.sizes import dense_sites
from validation import reference
from validation.figures import drawings
from validation.support import sizes

ADVICE = "compare `daoe run` and `daoe exact` on a few sites at gamma 0, then with the dissipator"


def test_the_engine_equals_dense_daoe(lab, claim, model):
    """Without truncation, the finite engine equals DAOE by full matrices."""
    subject, observables = Subject(model), ("correlation", "msd", "entropy", "weights")
    outcome, runs = lab.judged(AgainstMatrices(subject, dense_sites(subject), observables=observables))
    claim.take(outcome)
    dense, fine = runs["exact"], runs["fine"]
    axes = claim.axes("time $t$", "$d^2(t)$")
    axes.plot(dense.time, dense.msd, "k-", label="full matrices")
    axes.plot(fine.time, fine.msd, "o", label="MPS")


def test_dense_daoe_equals_independent_values(lab, claim):
    """DAOE by full matrices, and so the definition of each model, equals independently computed values."""
    # The quick tier has the last case of each model.
    cases = lab.size(
        {case["model"]: case for case in reference.SMALL_CHAINS}.values(), reference.SMALL_CHAINS
    )
    results = lab.runs(*(reference.options(case) | {"method": "dense"} for case in cases))
    axes = claim.axes("time $t$", "$d^2(t)$", title="lines: daoe; dots: independent")
    for case, result in zip(cases, results, strict=True):
        names = "correlation", "msd", "entropy", "weights"
        ours, theirs = (
            np.concatenate([np.ravel(source[name]) for name in names]) for source in (result, case)
        )
        claim.equal(reference.label(case), ours, theirs, 1e-9, "stored values, good to 1e-10")
        axes.plot(result.time, result.msd, "-", case["time"], case["msd"], "k.")


def test_typicality_equals_dense_evolution(lab, claim, model):
    """Typicality equals the evolution by full matrices, within its standard errors."""
    run = sizes.small_run(model) | {"gamma": 0}
    dense, typical = lab.runs(run | {"method": "dense"}, run | {"method": "typicality", "samples": 100})
    tolerance = 4.5 * typical.correlation_error + 1e-10
    origin = "full matrices; 4.5 standard errors, which chance exceeds once in 1000 such tables"
    claim.equal("C_j(t)", typical.correlation, dense.correlation, tolerance, origin)
    axes = claim.axes("time $t$", "$d^2(t)$")
    axes.plot(dense.time, dense.msd, "k-", label="full matrices")
    axes.errorbar(typical.time, typical.msd, typical.msd_error, fmt="o", label="typicality")


@pytest.fixture
def paper_run(lab):
    """The run of the paper's Fig. 2(b)."""
    size = lab.size({"sites": 15, "t_max": 4}, {"sites": 51, "t_max": 20})
    return {
        "model": "ising",
        "ell_star": 2,
        "gamma": 0.03,
        "period": 0.25,
        "chi": lab.size(40, 128, 512),
    } | size


def _typicality(lab, sites):
    samples = {9: lab.size(100, 400), 13: lab.size(16, 100), 17: 8, 21: 4}[sites]
    t_max = lab.size(4, 10)
    return {"model": "ising", "method": "typicality", "sites": sites, "t_max": t_max, "samples": samples}


def test_daoe_follows_typicality_until_the_edges_matter(lab, claim, paper_run):
    """On a long chain, DAOE follows the exact MSD of shorter chains until their edges matter."""
    lengths, periods = lab.size((9, 13), (9, 13, 17, 21)), lab.size(4, 10)
    samples = {sites: _typicality(lab, sites)["samples"] for sites in lengths}
    subject, chis = Subject(ising()), [paper_run["chi"] // 2, paper_run["chi"]]
    # These runs have a truncation weight. Without it, the weaker damping is 1% off at χ = 128.
    outcome, runs = lab.judged(
        AgainstTypicality(subject, paper_run["sites"], samples, periods, chis[1], claim.cap)
    )
    claim.take(outcome)

    # The figure follows DAOE further than typicality can.
    times, exact = np.arange(periods + 1.0), [runs[sites] for sites in lengths]
    daoe, narrower = (
        lab.runs(paper_run, paper_run | {"chi": chis[0]}) if lab.full else (runs["daoe"], runs["narrower"])
    )
    (plain,) = lab.runs(paper_run | {"gamma": 0, "t_max": lab.size(4, 12)})
    curves = {
        "exact": [typical.msd for typical in exact],
        "exact_error": [typical.msd_error for typical in exact],
        # At the end of its interval.
        "slope_error": [np.r_[np.nan, typical.diffusion_error] for typical in exact],
    }
    typical = xr.Dataset(
        {name: (("sites", "time"), rows) for name, rows in curves.items()},
        {"sites": list(lengths), "time": times},
    )
    ours = {"daoe": xr.concat([narrower.msd, daoe.msd], xr.DataArray(chis, dims="chi")), "plain": plain.msd}
    title = rf"Ising, L = {paper_run['sites']}, $\ell_*$ = 2, $\Delta t$ = 0.25, $\gamma$ = 0.03"
    claim.show("msd", drawings.msd, xr.merge([ours, typical], join="outer"), title)


@pytest.mark.full_tier
def test_plain_tebd_leaves_the_exact_curve_first(lab, claim, paper_run):
    """At the same χ, TEBD without a dissipator leaves the exact MSD before DAOE does."""
    size = {"sites": 21, "t_max": 10}
    run = paper_run | size
    exact, daoe, plain = lab.runs(_typicality(lab, size["sites"]), run, run | {"gamma": 0})

    def departure(result):
        outside = abs(result.msd - exact.msd) > 4 * exact.msd_error + 0.02 * exact.msd
        return float(exact.time[outside][0]) if outside.any() else size["t_max"] + 1

    origin = "the same time for DAOE; the band is 4 standard errors of typicality plus 2%"
    claim.below("time at which plain TEBD leaves the band", departure(plain), departure(daoe), origin)
    axes = claim.axes("time $t$", "$d^2(t)$", title=rf"L = {size['sites']}, $\chi$ = {run['chi']}")
    axes.errorbar(exact.time, exact.msd, exact.msd_error, fmt="k.", label="exact")
    axes.plot(daoe.time, daoe.msd, label="DAOE")
    axes.plot(plain.time, plain.msd, "--", label="plain TEBD")
