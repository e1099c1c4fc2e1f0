"""DAOE's limit γ → 0 against an undamped run at the same χ and the same time.

It proves that the undamped runs, which give the value, lose no more than a dissipator does as it vanishes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from daoe.caveats import Caveat
from daoe.curves.late_time import late_time
from daoe.estimate.errors.budget import CHI_STEP, Runs
from daoe.estimate.errors.verdict import too_few
from daoe.estimate.plans.grid import TAPER_FROM, Grid, time_unit
from daoe.estimate.plans.ring_check import RingCheck
from daoe.evolve.settings import Settings
from daoe.jobs import ring
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import dynamics

#: The length of its runs, and their γ for each period.
PERIODS, GAMMAS = 8, (0.025, 0.05, 0.1)
WEAKEST_GAMMA = 1e-3
#: A distance is no failure if it is below this share of the tolerance, and of 1%.
HARMLESS = 1 / 3
#: Of |β| times the spectral width of a bond. At 2.4, damped runs of a gapped chain are noise at this χ.
COLDEST = 2.0


@dataclass(frozen=True)
class CrossCheck:
    """DAOE's limits γ → 0 beside an undamped run. Each value is the mean of D(t) over the last sixth of the
    time.
    """

    damped: Array  #: [ℓ*, γ]
    limits: Array  #: [ℓ*]
    undamped: float
    allowed: Array  #: [ℓ*]: the distance that the extrapolation and the truncation at this χ explain
    size: float  #: the mean of |D(t)| over the undamped run

    def errors(self, value: float) -> dict[str, float]:
        """If the two differ by more than is allowed, the same share of D counts as an error."""
        distance, spread = abs(self.limits[-1] - self.undamped), np.abs(self.limits - self.limits[-1])
        scale = abs(value) / (self.size or 1)
        return {
            "extrapolation": float(distance * scale) if distance > self.allowed[-1] else 0.0,
            "ell_star": float(spread[spread > self.allowed + self.allowed[-1]].max(initial=0) * scale),
        }

    @property
    def notes(self) -> list[Caveat]:
        return []

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "check_damped": (("ell_star", "gamma"), self.damped),
                "check_limit": ("ell_star", self.limits),
                "check_allowed": ("ell_star", self.allowed),
                "check_undamped": self.undamped,
            }
        )


def first_grid(base: Grid, step: float | None) -> Grid:
    """The short damped runs of the cross-check."""
    unit = time_unit(base.model, base.request, base.period)
    t_max = min(base.t_max, math.ceil(PERIODS * unit / base.period) * base.period)
    gamma = base.request.gamma or tuple(each * base.period / unit for each in GAMMAS)
    return replace(base, t_max=t_max, gamma=gamma, step=step)


def needs_a_ring(grid: Grid) -> bool:
    """Whether it is too cold for damped runs, so that an exact ring checks the estimate instead."""
    beta, model = grid.request.beta, grid.model
    return bool(beta) and abs(beta) * dynamics.frequency(model) > COLDEST and bool(ring.dense_sizes(model))


def finer_grid(grid: Grid, widest: int) -> Grid | None:
    """The grid with half the γ, and a larger χ up to the given one. It stays too small to be tapered."""
    chi = max(min(round(CHI_STEP * grid.chi[0]), widest, TAPER_FROM - 1), grid.chi[0])
    finer = replace(grid, gamma=grid.weaker_gamma(), chi=(chi,))
    rate = finer.gamma[0] * finer.t_max / finer.period / PERIODS
    return finer if finer != grid and rate > WEAKEST_GAMMA else None


def objections(grid: Grid, check: CrossCheck | RingCheck | None) -> list[Caveat]:
    """What rules out ``converged``, if the cross-check has failed or not ended."""
    if found := too_few(gamma=grid.gamma):
        return found
    if not check:
        return [Caveat("unmeasured", "the cross-check has not ended")]
    if any(check.errors(1.0).values()):
        return [Caveat("cross-check", "the cross-check fails, and its distance counts as an error")]
    return []


def undamped_runs(grid: Grid) -> list[Settings]:
    """The grid's first run at γ = 0, once with each truncation weight. Both evolve A itself, as damped runs
    do.
    """
    run = grid.runs()[0].model_copy(update={"gamma": 0.0, "ell_star": None, "purified": False})
    return [run.model_copy(update={"truncation_weight": weight}) for weight in grid.weights]


def compare(grid: Grid, runs: Runs) -> CrossCheck | None:
    """The outcome of the check, once all of its runs have ended.

    The two undamped runs show the scatter at this small χ.
    """
    if len(grid.gamma) < 2 or any(run not in runs for run in (*grid.runs(), *undamped_runs(grid))):
        return None
    own, other_weight = (runs[run].diffusion.values for run in undamped_runs(grid))
    undamped = late_time(own).last
    truncation = abs(late_time(other_weight).last - undamped)
    lines, size = grid.lines(runs).values(), float(np.abs(own).mean())
    limits = [grid.limit(line.late, lambda late: late.last) for line in lines]
    return CrossCheck(
        damped=np.array([[late.last for late in line.late.values()] for line in lines]),
        limits=np.array([limit.value for limit in limits]),
        undamped=undamped,
        allowed=np.array([limit.polynomial_error + truncation for limit in limits])
        + HARMLESS * min(grid.request.aim, 0.01) * size,
        size=size,
    )
