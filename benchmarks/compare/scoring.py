"""How far a curve is from the reference, and how long a method needs to come near enough."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from daoe import Problem

#: Every method gives the MSD at these times.
TIMES = np.arange(0.0, 11, 2)
TARGETS = 0.01, 0.003


def error(problem: Problem, msd: ArrayLike) -> float:
    """The largest relative error of the mean D between two of the times. A constant in the MSD drops out."""
    return float(np.abs(np.diff(msd) / np.diff(problem.msd.sel(time=TIMES)) - 1).max())


def reference_error(problem: Problem) -> float:
    """The same measure for the reference itself. No smaller error means anything."""
    both = np.array(
        [problem[name].sel(interval=slice(TIMES[-1])) for name in ("diffusion_error", "diffusion")]
    )
    errors, values = both.reshape(2, len(TIMES) - 1, -1).mean(axis=2)
    return float((errors / values).max())


def first_that_holds(errors: Sequence[float], target: float) -> int | None:
    """Along the knob, the point from which on all are within the target. An early lucky one is not it."""
    index = len(errors)
    while index and errors[index - 1] <= target:
        index -= 1
    return index if index < len(errors) else None
