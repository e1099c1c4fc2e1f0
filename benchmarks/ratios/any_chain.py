"""What a longer range and a larger cell cost."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

import daoe
from benchmarks.gates.cases import EXAMPLES
from benchmarks.ratios.measure import report, timed
from daoe.models import Model, Term

RUN = {"sites": "inf", "truncation_weight": 1.3, "taper": True, "variational": True, "threads": 1}
#: example -> its period, the χ of the runs, and the χ of the reference
RANGE_TWO = {"j1_j2": (2, (48, 72, 108, 162), 400), "cluster_ising": (1, (24, 36, 54, 81), 162)}


def long_range() -> Iterator[bool]:
    """Gates on three sites against ``group = 2``, at equal error in D(t) up to t = 20.

    Each has a line of ln time against ln error. They are compared at the mean error of all runs.
    """
    for name, (period, chis, widest) in RANGE_TWO.items():
        model = daoe.models.load(EXAMPLES / f"{name}.toml")
        both, run = (model, Model(**dict(model, group=2))), RUN | {"t_max": 20, "period": period}
        reference = np.mean([daoe.run(each, chi=widest, **run).diffusion for each in both], axis=0)
        runs = [[timed(daoe.run, each, chi=chi, **run) for chi in chis] for each in both]
        times = np.log([[seconds for seconds, _ in row] for row in runs])
        errors = np.log([[np.abs(found.diffusion / reference - 1).max() for _, found in row] for row in runs])
        own, merged = (
            np.exp(np.polyval(np.polyfit(*line, 1), errors.mean()))
            for line in zip(errors, times, strict=True)
        )
        detail = f"{own:.1f} s against {merged:.1f} s, at an error of {np.exp(errors.mean()):.2%}"
        yield report(f"{name}: time over that with group = 2", own / merged, detail, at_most=1.5)


def large_cell() -> Iterator[bool]:
    """The Heisenberg chain in a random field. The memory is that of the arrays, without the libraries."""
    costs = []
    for sites in (6, 60):
        field = Term("Sz[0]", pattern=np.random.default_rng(sites).uniform(-1, 1, sites))
        model = Model(terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1] + Sz[0] Sz[1]"), field], density="spin")
        run = RUN | {"chi": 96, "t_max": 16, "period": 2, "step": 1}
        daoe.run(model, **run | {"chi": 4, "t_max": 2})  # for the imports
        seconds = timed(daoe.run, model, **run)[0]
        tracemalloc.start()
        daoe.run(model, **run)
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    for what, unit, small, large in zip(("time", "memory"), ("s", "MB"), *costs, strict=True):
        detail = f"{large:.1f} {unit} against {small:.1f} {unit}"
        yield report(f"{what} of a cell of 60 over one of 6", large / small, detail, at_most=10)
