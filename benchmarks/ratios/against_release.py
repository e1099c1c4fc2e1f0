"""The infinite chain against a release, at finite temperature, and variationally.

Each command has its own process.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.gates.timing import ROOT, checkout
from benchmarks.ratios.measure import report

RELEASE = "e30b4ac"
SHARED = "--sites inf --truncation-weight 1.3 --threads 1 --json"
#: command -> the factor aimed at
RUNS = {
    "xxz --set delta=1.2 --set stagger=0.6 --chi 148 --t-max 512 --period 4": 4,
    "xx-ladder --chi 333 --t-max 96 --period 2 --step 2": 2.5,
    "hubbard --chi 333 --t-max 16 --period 0.5": 2,
    "ising --chi 222 --t-max 64": 1.5,
    "xxz --set delta=1.2 --set stagger=0.6 --chi 480 --t-max 128 --period 4": 2,
}
#: command -> β
THERMAL_RUNS = {"ising --chi 128 --t-max 24": 0.2, "xx-ladder --chi 222 --t-max 32 --period 2 --step 2": 1}
#: command -> the time of its evolution
VARIATIONAL_RUNS = {
    "ising --chi 148": 32,
    "xxz --set delta=1.2 --set stagger=0.6 --chi 148 --period 4": 128,
    "xx-ladder --chi 222 --period 2 --step 2": 64,
    "floquet --set spin=1 --chi 148": 32,
}


def _measured(tree: Path, run: str) -> tuple[float, float, dict]:
    """Processor seconds and peak megabytes of the whole process, and what it printed."""
    command = [sys.executable, "-m", "daoe", "run", *f"{SHARED} {run}".split()]
    process = subprocess.Popen(command, cwd=tree, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    printed = json.loads(process.stdout.read())
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, printed


def thermal() -> Iterator[bool]:
    """A run at finite temperature against the same at β = 0. Without a taper, both take the same steps."""
    for run, beta in THERMAL_RUNS.items():
        (hot, hot_peak, _), (warm, warm_peak, _) = (
            _measured(ROOT, f"{run} --beta {each}") for each in (0, beta)
        )
        yield report(
            f"{run}, time at β = {beta}", warm / hot, f"{warm:.1f} s against {hot:.1f} s", at_most=1.5
        )
        yield report(
            "  memory", warm_peak / hot_peak, f"{warm_peak:.0f} MB against {hot_peak:.0f} MB", at_most=1.5
        )


def variational() -> Iterator[bool]:
    """Against a plain run that evolves as long, and so reaches half the time.

    The target holds if all that a variational run does besides takes a quarter of its time.
    """
    for run, time in VARIATIONAL_RUNS.items():
        plain, plain_peak, _ = _measured(ROOT, f"{run} --taper --t-max {time}")
        own, own_peak, _ = _measured(ROOT, f"{run} --taper --t-max {2 * time} --variational")
        yield report(f"{run}, time", own / plain, f"{own:.1f} s against {plain:.1f} s", at_most=4 / 3)
        yield report(
            "  memory", own_peak / plain_peak, f"{own_peak:.0f} MB against {plain_peak:.0f} MB", at_most=2
        )


def release() -> Iterator[bool]:
    with checkout(RELEASE) as released:
        for run, target in RUNS.items():
            (old, old_peak, before), (new, new_peak, now) = (
                _measured(tree, f"{run} --taper") for tree in (released, ROOT)
            )
            change = np.abs(np.divide(now["diffusion"], before["diffusion"]) - 1).max()
            discarded = now["discarded_weight"][-1] / before["discarded_weight"][-1] - 1
            detail = (
                f"{new:.1f} s against {old:.1f} s; {new_peak:.0f} MB against {old_peak:.0f} MB; "
                f"D(t) differs by {change:.2%}, the discarded weight by {discarded:+.1%}"
            )
            yield report(run, old / new, detail, at_least=target)
