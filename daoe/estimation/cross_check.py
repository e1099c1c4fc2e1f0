"""DAOE's limit γ → 0 against an undamped run at the same χ and the same time.

It proves that the undamped runs, which give the value, lose no more than a dissipator does as it vanishes.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from daoe.analysis.late_time import late_time
from daoe.engines.settings import Settings
from daoe.estimation.budget import Runs
from daoe.estimation.grid import Grid
from daoe.tensors.basis import Array


@dataclass(frozen=True)
class CrossCheck:
    """All values are the mean of D(t) over the last sixth of the grid's time."""

    damped: Array  #: [ℓ*, γ]
    limits: Array  #: [ℓ*]
    undamped: float
    allowed: Array  #: [ℓ*]: the distance that the extrapolation and the truncation at this χ explain

    @property
    def errors(self) -> dict[str, float | None]:
        """A distance counts in full if it is more than is allowed, and else not at all."""
        distance, spread = abs(self.limits[-1] - self.undamped), np.abs(self.limits - self.limits[-1])
        return {
            "extrapolation": float(distance) if distance > self.allowed[-1] else 0.0,
            "ell_star": float(spread[spread > self.allowed + self.allowed[-1]].max(initial=0)),
        }

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "check_damped": (("ell_star", "gamma"), self.damped),
                "check_limit": ("ell_star", self.limits),
                "check_allowed": ("ell_star", self.allowed),
                "check_undamped": self.undamped,
            }
        )


def undamped_runs(grid: Grid) -> list[Settings]:
    """The grid's runs as they are at γ = 0, with both weights."""
    run = grid.runs()[0].model_copy(update={"gamma": 0.0, "ell_star": None})
    return [run.model_copy(update={"truncation_weight": weight}) for weight in grid.weights]


def compare(grid: Grid, runs: Runs, widest: Array) -> CrossCheck | None:
    """``widest`` is the best curve that there is. It shows how far off the grid's small χ is."""
    if len(grid.gamma) < 2 or any(run not in runs for run in (*grid.runs(), *undamped_runs(grid))):
        return None
    own, other_weight = (runs[run].diffusion.values for run in undamped_runs(grid))
    undamped = late_time(own).last
    truncation = max(abs(late_time(curve).last - undamped) for curve in (other_weight, widest[: len(own)]))
    lines = grid.lines(runs).values()
    limits = [grid.limit(line.late, lambda late: late.last) for line in lines]
    return CrossCheck(
        damped=np.array([[late.last for late in line.late.values()] for line in lines]),
        limits=np.array([limit.value for limit in limits]),
        undamped=undamped,
        allowed=np.array([limit.polynomial_error + truncation for limit in limits]),
    )
