"""Results converge with the bond dimension χ."""

import numpy as np
import xarray as xr

from daoe.models import ising
from daoe.validating.comparison import Subject
from daoe.validating.convergence import Convergence
from validation import reference
from validation.figures import drawings

ADVICE = "repeat the runs with --truncation svd; if that converges, the fault is in the sketch"


def test_diffusion_and_truncation_error_converge(lab, claim):
    """As χ grows, D(t) approaches the converged curve and the discarded weight falls."""
    case = next(c for c in reference.LONG_CHAINS if (c["model"], c["ell_star"]) == ("ising", 4))
    chis = lab.size((8, 16, 32, 64), (32, 64, 128, 256), (32, 64, 128, 256, 512))
    # Times at which the edges do not yet bend D(t).
    size = lab.size({"sites": 27, "t_max": 7}, {"sites": 51, "t_max": 20})
    subject = Subject(ising(), given_ell_star=4)
    comparison = Convergence(subject, size["sites"], size["t_max"], chis, claim.cap, case["gamma"], 1.0)
    outcome, results = lab.judged(comparison)
    claim.take(outcome)

    # For this chain there is also an independent curve to converge to.
    kept = [
        each[["diffusion", "discarded_weight", "sum_rule_error"]].drop_attrs() for each in results.values()
    ]
    data = xr.concat(kept, xr.DataArray(list(chis), dims="chi"))
    converged = np.array(case["diffusion"][: size["t_max"]])
    errors = {chi: float(abs(result.diffusion - converged).max()) for chi, result in results.items()}

    for small, large in zip(chis, chis[2:], strict=False):
        origin = (
            f"the error at χ = {small} (it is not monotonic over smaller changes), or the curve's tolerance"
        )
        claim.below(
            f"error of D(t) at χ = {large}", errors[large], max(errors[small], case["tolerance"]), origin
        )
    remaining = float(abs(results[chis[-1]].diffusion - results[chis[-2]].diffusion).max())
    origin = f"{case['source']}; its tolerance, plus the last change with χ (capped)"
    claim.equal(
        f"D(t) at χ = {chis[-1]}",
        results[chis[-1]].diffusion,
        converged,
        case["tolerance"] + claim.capped(remaining, converged.max()),
        origin,
    )
    title = rf"Ising, L = {size['sites']}, $\ell_*$ = 4, $\Delta t$ = 1, $\gamma$ = 0.2"
    claim.show(
        "bond-dimension", drawings.bond_dimension, data.assign(converged=("interval", converged)), title
    )


def test_the_sketch_truncates_as_well_as_the_svd(lab, claim):
    """Truncation by matrix products discards hardly more than the optimal one by SVD."""
    run = {"model": "ising", "sites": 15, "ell_star": 3, "gamma": 0.2, "t_max": 5, "chi": lab.size(32, 128)}
    sketch, svd, wider = lab.runs(run, run | {"truncation": "svd"}, run | {"chi": run["chi"] * 5 // 4})
    gain = abs(sketch.discarded_weight[-1] - wider.discarded_weight[-1])
    origin = "the SVD; half of what a quarter more χ gains, since that costs far less than the SVD"
    claim.equal("discarded weight", sketch.discarded_weight[-1], svd.discarded_weight[-1], gain / 2, origin)
    axes = claim.axes("time $t$", "discarded weight")
    axes.plot(svd.time, svd.discarded_weight, "k-", label="SVD")
    axes.plot(sketch.time, sketch.discarded_weight, "o", label="sketch")
