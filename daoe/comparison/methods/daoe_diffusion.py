"""`daoe diffusion` on one core, from nothing until it says `converged`. The curve is that of its widest run.

It finds χ itself, and its bar is that of the limit for late times, which is more than the track asks.
"""

import multiprocessing
import tempfile
from typing import Any

import numpy as np

from daoe import Problem, diffusion
from daoe.linalg.charges import Array

KNOB, VALUES = "tolerance", (0.1, 0.03, 0.01)
PACKAGES = ("daoe",)
TRACKS = ("late",)


def msd(problem: Problem, times: Array, tolerance: float) -> dict[str, Any]:
    # A daemon may have no children. So the runs stay in this process, which the clock and the cap watch.
    multiprocessing.current_process().daemon = True
    with tempfile.TemporaryDirectory() as empty:
        found = diffusion(problem.model, **problem.options, tolerance=tolerance, workers=1, store=empty)
    if found.verdict != "converged":
        raise NotImplementedError(f"its verdict is {found.verdict}")
    period = 2 * float(found.series_interval[0])
    ends = np.round(times / period).astype(int)
    curves = found.series_diffusion.values[:, : ends[-1]]
    widest = curves[np.isfinite(curves).all(axis=1)][-1]  # of those that are long enough
    return {"msd": 2 * period * np.cumsum([0, *widest])[ends], "bar": found.error / found.D}
