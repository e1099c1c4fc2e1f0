"""The same DAOE run on daoe and on TeNPy, with the same χ and cutoff."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import daoe
from benchmarks.compare import on_tenpy
from benchmarks.compare.measure import ISING, report, timed

#: daoe's default. TeNPy's own, 1e-14, would slow it down for no gain.
CUTOFF = 1e-7
#: Equal accuracy: each side's D(t) is this close to the converged curve, relatively.
ACCURACY = 0.002
SETUPS = {"shipped": on_tenpy.SHIPPED, "tuned": on_tenpy.TUNED}


@functools.cache
def _converged() -> Any:
    return daoe.run(**ISING, sites="inf", chi=192, step=0.25, t_max=20).diffusion.values


def _tenpy(name: str, threads: int, sites: int, chi: int, t_max: int) -> tuple[float, Any]:
    # TeNPy warns about "4_opt" and about its eigenvalue-based SVD, which are its fastest settings here.
    with threadpool_limits(threads), warnings.catch_warnings(action="ignore", category=UserWarning):
        return timed(
            on_tenpy.diffusion, SETUPS[name], sites, ISING["ell_star"], ISING["gamma"], chi, t_max, CUTOFF
        )


@functools.cache
def _best_threads(name: str) -> int:
    """TeNPy may use both cores, but threaded LAPACK can lose to one thread: a short run decides."""
    return min((1, 2), key=lambda threads: _tenpy(name, threads, sites=9, chi=128, t_max=2)[0])


def _compare(case: str, target: float, name: str, cores: int, theirs: dict[str, int], **ours: Any) -> bool:
    threads = _best_threads(name) if cores > 1 else 1
    converged = _converged()[: theirs["t_max"]]
    our_time, result = timed(daoe.run, **ISING, **(theirs | ours), cutoff=CUTOFF, threads=cores)
    their_time, curve = _tenpy(name, threads, **theirs)
    errors = [np.abs(found / converged - 1).max() for found in (result.diffusion.values, curve)]
    detail = (
        f"daoe {our_time:.1f} s, error {errors[0]:.2%}; "
        f"TeNPy {their_time:.0f} s on {threads} BLAS thread(s), error {errors[1]:.2%}"
    )
    if errors[0] > max(ACCURACY, errors[1]):
        return report(f"{case}: error", errors[0], detail, at_most=ACCURACY)
    return report(case, their_time / our_time, detail, at_least=target)


def tenpy_tuned() -> Iterator[bool]:
    yield _compare("L=31, χ=128, t=8, tuned TeNPy", 10, "tuned", 2, {"sites": 31, "chi": 128, "t_max": 8})
    long = {"sites": 51, "chi": 64, "t_max": 20}
    yield _compare("infinite chain, tuned TeNPy at L=51", 100, "tuned", 2, long, sites="inf")


def tenpy_shipped() -> Iterator[bool]:
    yield _compare("L=31, χ=64, t=8, one thread", 10, "shipped", 1, {"sites": 31, "chi": 64, "t_max": 8})
    yield _compare("L=31, χ=128, t=8, shipped TeNPy", 30, "shipped", 2, {"sites": 31, "chi": 128, "t_max": 8})
