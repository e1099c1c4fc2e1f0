"""The same DAOE run on daoe and on TeNPy, at the same χ and equal accuracy."""

import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import daoe
from benchmarks.compare import on_tenpy
from benchmarks.compare.measure import ISING, report, timed

#: Where χ is the subject, both sides have daoe's default cutoff. TeNPy's own, 1e-14, would only slow it down.
DEFAULT_CUTOFF = (1e-7,)
#: Where only D(t) is asked for, each side has the first of these that is accurate enough for it.
ANY_CUTOFF = (1e-3, 1e-4, 1e-5, 1e-7)
#: Equal accuracy: each side's D(t) is this close to the converged curve, relatively.
ACCURACY = 0.002
SETUPS = {"shipped": on_tenpy.SHIPPED, "tuned": on_tenpy.TUNED}


@functools.cache
def _converged() -> Any:
    return daoe.run(**ISING, sites="inf", chi=192, step=0.25, t_max=20).diffusion.values


def _tenpy(name: str, threads: int, **size: Any) -> Any:
    # TeNPy warns about "4_opt" and about its eigenvalue-based SVD, which are its fastest settings here.
    with threadpool_limits(threads), warnings.catch_warnings(action="ignore", category=UserWarning):
        return on_tenpy.diffusion(SETUPS[name], ell_star=ISING["ell_star"], gamma=ISING["gamma"], **size)


@functools.cache
def _best_threads(name: str) -> int:
    """TeNPy may use both cores, but threaded LAPACK can lose to one thread: a short run decides."""
    return min((1, 2), key=lambda n: timed(_tenpy, name, n, sites=11, chi=128, t_max=2, cutoff=1e-7)[0])


def _fastest_accurate(curve: Callable[[float], Any], cutoffs: Sequence[float]) -> tuple[float, float, str]:
    for cutoff in cutoffs:
        seconds, found = timed(curve, cutoff)
        error = float(np.abs(found / _converged()[: len(found)] - 1).max())
        if error <= ACCURACY:
            break
    return seconds, error, f"{seconds:.1f} s, error {error:.2%}, cutoff {cutoff:g}"


def _compare(
    case: str, target: float, name: str, cores: int, cutoffs: Sequence[float], size: dict, **ours: Any
) -> bool:
    threads = _best_threads(name) if cores > 1 else 1
    _converged()
    our_time, error, our_text = _fastest_accurate(
        lambda cutoff: daoe.run(**ISING, **(size | ours), cutoff=cutoff, threads=cores).diffusion.values,
        cutoffs,
    )
    their_time, _, their_text = _fastest_accurate(
        lambda cutoff: _tenpy(name, threads, **size, cutoff=cutoff), cutoffs
    )
    detail = f"daoe {our_text}; TeNPy {their_text}, {threads} BLAS thread(s)"
    if error > ACCURACY:
        return report(f"{case}: error", error, detail, at_most=ACCURACY)
    return report(case, their_time / our_time, detail, at_least=target)


def tenpy_tuned() -> Iterator[bool]:
    short, long = {"sites": 31, "chi": 128, "t_max": 8}, {"sites": 51, "chi": 64, "t_max": 20}
    yield _compare("L=31, χ=128, t=8, tuned TeNPy", 10, "tuned", 2, DEFAULT_CUTOFF, short)
    yield _compare("infinite chain, tuned TeNPy at L=51", 100, "tuned", 2, ANY_CUTOFF, long, sites="inf")


def tenpy_shipped() -> Iterator[bool]:
    size = {"sites": 31, "t_max": 8}
    yield _compare("L=31, χ=64, t=8, one thread", 10, "shipped", 1, DEFAULT_CUTOFF, size | {"chi": 64})
    yield _compare("L=31, χ=128, t=8, shipped TeNPy", 30, "shipped", 2, DEFAULT_CUTOFF, size | {"chi": 128})
