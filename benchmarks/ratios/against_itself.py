"""What threads gain, and how the cost grows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import daoe
from benchmarks.gates.cases import WEAK
from benchmarks.ratios.measure import ISING, peak_memory, report, timed
from daoe.runs.threads import mapper


def _ratio(case: str, slow: dict[str, Any], fast: dict[str, Any], **target: float) -> bool:
    """``fast`` is given as changes to ``slow``."""
    (first, one), (second, two) = timed(daoe.run, **slow), timed(daoe.run, **(slow | fast))
    shared = min(len(one.diffusion), len(two.diffusion))
    difference = np.abs(one.diffusion.values[:shared] / two.diffusion.values[:shared] - 1).max()
    detail = f"{first:.1f} s against {second:.1f} s; D(t) differs by {difference:.2%}"
    return report(case, first / second, detail, **target)


def threads() -> Iterator[bool]:
    one = ISING | {"sites": 21, "chi": 256, "t_max": 5, "threads": 1}
    yield _ratio("two threads against one, L=21, χ=256", one, {"threads": 2}, at_least=1.7)
    weak = WEAK | {"gamma": 0.01, "t_max": 8}
    for name, run in (
        ("Ising, χ=288", {"model": "ising", "chi": 288}),
        ("ladder, χ=576", {"model": "xx-ladder", "chi": 576, "period": 2, "step": 2}),
    ):
        yield _ratio(f"two threads against one, infinite {name}", weak | run, {"threads": 2}, at_least=1.7)
    matrix = np.ones((1152, 1152), np.float32)
    seconds = []
    for count in (1, 2):
        with mapper(count) as run:
            seconds.append(timed(lambda: list(run(lambda _: (matrix @ matrix).size, range(100))))[0])
    yield report(
        "the machine's own gain on independent matrix products",
        seconds[0] / seconds[1],
        "a ceiling for all of these",
        at_least=1.7,
    )


def scaling() -> Iterator[bool]:
    run = ISING | {"sites": "inf", "gamma": 0.1, "chi": 128, "t_max": 10, "threads": 1}
    yield _ratio("time at χ=256 over χ=128", run | {"chi": 256}, {"chi": 128}, at_most=8)
    # The first periods, in which bonds grow, are cheaper; equal later stretches must cost the same.
    times = [timed(daoe.run, **(run | {"chi": 64, "t_max": t}))[0] for t in (10, 25, 40)]
    detail = ", ".join(f"{seconds:.1f} s" for seconds in times)
    yield report(
        "time for t in [25, 40] over [10, 25]", np.diff(times)[1] / np.diff(times)[0], detail, at_most=1.1
    )
    long = ISING | {"sites": 501, "chi": 64, "t_max": 8}
    yield _ratio("time at L=501 over L=51, t=8", long, {"sites": 51}, at_most=1.5)


def memory() -> Iterator[bool]:
    run = ISING | {"sites": 31, "t_max": 6}
    base, half, full = (peak_memory(f"daoe.run(**{run}, chi={chi})") for chi in (2, 128, 256))
    mps = 8 * 4 * sum(min(4**j, 4 ** (31 - j), 256) ** 2 for j in range(31))
    detail = f"the MPS is {mps / 1e6:.0f} MB"
    yield report("peak MB at L=31, χ=256", full / 1e6, detail, at_most=300 + 4 * mps / 1e6)
    detail = f"{(full - base) / 1e6:.0f} MB against {(half - base) / 1e6:.0f} MB above the libraries"
    yield report("memory at χ=256 over χ=128", (full - base) / (half - base), detail, at_most=4)
    typical = peak_memory("daoe.exact('ising', sites=21, t_max=1, method='typicality', samples=2)")
    yield report("typicality at L=21: peak GB", typical / 1e9, "two samples", at_most=4)


def ensembles() -> Iterator[bool]:
    spins = WEAK | {
        "model": daoe.models.xxz(1, 0.5),
        "ell_star": 5,
        "gamma": 0.05,
        "chi": 192,
        "t_max": 24,
        "period": 2,
    }
    base = timed(daoe.run, **spins)[0], peak_memory(_statement(spins))
    for name, changes in (
        ("filling 0.2", {"filling": 0.2}),
        ("Majorana dissipator", {"dissipator": "majorana", "ell_star": 4}),
    ):
        seconds, memory = timed(daoe.run, **spins | changes)[0], peak_memory(_statement(spins | changes))
        yield report(f"{name}: time over that of spins", seconds / base[0], f"{seconds:.1f} s", at_most=1.5)
        yield report(
            f"{name}: memory over that of spins", memory / base[1], f"{memory / 1e6:.0f} MB", at_most=1.5
        )


def _statement(run: dict[str, Any]) -> str:
    return f"daoe.run(**{run | {'model': None, 't_max': 8}} | {{'model': daoe.models.xxz(1, 0.5)}})"
