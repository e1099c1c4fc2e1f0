"""Timing, peak memory, and the printed line of one comparison."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

#: The run that most comparisons use.
ISING: dict[str, Any] = {"model": "ising", "ell_star": 3, "gamma": 0.4}


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    start = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - start, value


def peak_memory(statement: str) -> float:
    """Bytes at the peak of a fresh interpreter that imports daoe and runs the statement."""
    script = f"import daoe, benchmarks.memory; {statement}; print(benchmarks.memory.peak_bytes())"
    return float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)


def report(case: str, value: float, detail: str, at_least: float = 0, at_most: float = float("inf")) -> bool:
    met = at_least <= value <= at_most
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"{case}: {value:.3g} ({target}: {'met' if met else 'MISSED'}); {detail}", flush=True)
    return met
