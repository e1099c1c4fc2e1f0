"""The infinite chain against the first release, by the same command in a process of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.compare.measure import report
from benchmarks.gates.timing import ROOT, checkout

RELEASE = "0ddc434"
SHARED = "--sites inf --ell-star 4 --truncation-weight 1.3 --cutoff 1e-5 --threads 1 --json"
#: command -> the factor aimed at
RUNS = {
    "ising --gamma 0.0125 --chi 192 --t-max 20": 2,
    "ising --gamma 0.0125 --chi 432 --t-max 20": 2,
    "xx-ladder --gamma 0.003 --chi 576 --t-max 16 --period 2 --step 2": 4,
    "xxz --set stagger=0.2 --gamma 0.006 --chi 96 --t-max 192 --period 4": 3,
}


def _measured(tree: Path, run: str) -> tuple[float, float, dict]:
    """Processor seconds and peak megabytes of the whole process, and what it printed."""
    command = [sys.executable, "-m", "daoe", "run", *f"{run} {SHARED}".split()]
    process = subprocess.Popen(command, cwd=tree, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    printed = json.loads(process.stdout.read())
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, printed


def release() -> Iterator[bool]:
    with checkout(RELEASE) as released:
        for run, target in RUNS.items():
            (old, old_peak, before), (new, new_peak, now) = (
                _measured(tree, run) for tree in (released, ROOT)
            )
            change = np.abs(np.divide(now["diffusion"], before["diffusion"]) - 1).max()
            discarded = now["discarded_weight"][-1] / before["discarded_weight"][-1] - 1
            detail = (
                f"{new:.1f} s against {old:.1f} s; {new_peak:.0f} MB against {old_peak:.0f} MB; "
                f"D(t) differs by {change:.2%}, the discarded weight by {discarded:+.1%}"
            )
            yield report(run, old / new, detail, at_least=target)
