"""An estimate as a dataset. docs/formats.md lists its variables."""

import numpy as np
import xarray as xr

from daoe.analysis.late_time import late_time
from daoe.estimation.budget import FITS, Budget, Runs
from daoe.estimation.plan import Plan


def dataset(plan: Plan, runs: Runs, budget: Budget) -> xr.Dataset:
    """What is missing from the runs is NaN."""
    data = _grid(plan, runs, budget).assign(
        D=budget.value, error=budget.error, budget=("source", list(budget.errors.values()))
    )
    data = data.assign_coords(source=list(budget.errors))
    return data.merge(_series(plan, runs)) if plan.series_chi else data


def _mid_times(t_max: float | None, period: float | None) -> np.ndarray:
    assert t_max and period
    return (np.arange(round(t_max / period)) + 0.5) * period


def _grid(plan: Plan, runs: Runs, budget: Budget) -> xr.Dataset:
    assert plan.ell_star and plan.gamma and plan.chi
    axes = {"ell_star": list(plan.ell_star), "gamma": list(plan.gamma), "chi": list(plan.chi)}
    shape, interval = (
        (len(plan.ell_star), len(plan.gamma), len(plan.chi)),
        _mid_times(plan.t_max, plan.period),
    )
    curves, values = np.full((*shape, len(interval)), np.nan), np.full((2, *shape), np.nan)
    for index, (ell_star, gamma, chi) in zip(np.ndindex(shape), plan.points(), strict=True):
        if (run := plan.run(ell_star, gamma, chi)) in runs:
            late = budget.grid[ell_star, chi].late[gamma]
            curves[index], values[:, *index] = runs[run].diffusion.values, (late.value, late.error)
    fits = np.full((shape[0], shape[2], FITS[plan.protocol][0] + 1), np.nan)
    for (ell_star, chi), found in budget.grid.items():
        fits[plan.ell_star.index(ell_star), plan.chi.index(chi)] = found.limit.coefficients
    return xr.Dataset(
        {
            "diffusion": ((*axes, "interval"), curves),
            "late": (tuple(axes), values[0]),
            "late_error": (tuple(axes), values[1]),
            "fit": (("ell_star", "chi", "power"), fits),
        },
        coords=axes
        | {"interval": ("interval", interval, {"long_name": "mid time"}), "power": np.arange(fits.shape[2])},
    )


def _series(plan: Plan, runs: Runs) -> xr.Dataset:
    axes = {"series_chi": list(plan.series_chi), "weight": list(plan.weights)}
    interval = _mid_times(plan.series_t_max, plan.period)
    curves = np.full((len(plan.series_chi), 2, len(interval)), np.nan)
    last = np.full(curves.shape[:2], np.nan)
    for k, j in np.ndindex(last.shape):
        if (run := plan.series_run(plan.series_chi[k], plan.weights[j])) in runs:
            curves[k, j] = runs[run].diffusion.values
            last[k, j] = late_time(curves[k, j]).last
    undamped = plan.cross_check()[0]
    return xr.Dataset(
        {
            "series_diffusion": ((*axes, "series_interval"), curves),
            "series_last": (tuple(axes), last),
            "undamped": late_time(runs[undamped].diffusion.values).value if undamped in runs else np.nan,
        },
        coords=axes | {"series_interval": interval},
    )
