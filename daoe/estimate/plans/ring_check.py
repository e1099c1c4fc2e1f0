"""The cross-check in the cold, where damped runs break down: a short run against a dense ring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from daoe.caveats import Caveat
from daoe.estimate.errors.budget import Runs
from daoe.estimate.plans.grid import Grid
from daoe.evolve.settings import Settings
from daoe.jobs import ring
from daoe.jobs.reference import ExactSettings
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.definition import remembered
from daoe.models.model import Model
from daoe.text import describe_share

#: The run has this χ, and so many samples in its one period.
CHI, SAMPLES = 44, 4
#: The ring's own error is taken to be at most this many times its distance from a smaller ring.
SIZE_MARGIN = 2
#: Of the largest D(t): what the step and the truncation of so short a run may cost.
OWN_ERROR = 0.005


@dataclass(frozen=True)
class RingCheck:
    """A short run beside an exact ring. Each value is the mean of D(t) between two samples."""

    times: Array
    own: Array
    exact: Array
    allowed: Array

    def errors(self, value: float) -> dict[str, float]:
        """If the two differ by more than is allowed, the same share of D counts as an error."""
        distances = np.abs(self.own - self.exact)
        share = distances[distances > self.allowed].max(initial=0) / np.abs(self.exact).max()
        return {"extrapolation": float(abs(value) * share), "ell_star": 0.0}

    @property
    def notes(self) -> list[Caveat]:
        share = describe_share(float((self.allowed / np.abs(self.exact).max()).min()))
        text = (
            "it is too cold for damped runs, so the cross-check is against a small exact ring: at early "
            f"times only, and to {share} at best"
        )
        return [Caveat("ring-checked", text)]

    def dataset(self) -> xr.Dataset:
        curves = {
            "ring_check_own": self.own,
            "ring_check_exact": self.exact,
            "ring_check_allowed": self.allowed,
        }
        return xr.Dataset(
            {name: ("ring_time", each) for name, each in curves.items()}, {"ring_time": self.times}
        )


def run(grid: Grid) -> Settings:
    """The short run that is compared with the ring."""
    spacing = grid.period / SAMPLES
    return grid.settings(chi=CHI, t_max=grid.period, sample_every=spacing, step=spacing / 2, variational=True)


def compare(grid: Grid, runs: Runs) -> RingCheck | None:
    """The outcome of the check, once its run has ended."""
    if (data := runs.get(short := run(grid))) is None:
        return None
    exact, smaller = (_of_a_ring(grid.model, short, sites) for sites in ring.dense_sizes(grid.model))
    by_size = SIZE_MARGIN * np.maximum.accumulate(np.abs(exact - smaller))
    own = data.diffusion
    return RingCheck(own.interval.values, own.values, exact, by_size + OWN_ERROR * np.abs(exact).max())


@remembered
def _of_a_ring(model: Model, short: Settings, sites: int) -> Array:
    shared = {name: getattr(short, name) for name in ("t_max", "period", "sample_every", "beta", "filling")}
    return ring.diffusion(model, ExactSettings(sites=sites, ring=True, method="dense", **shared))
