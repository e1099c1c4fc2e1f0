"""From a recipe to a reference. docs/problems.md gives the rules."""

import json

import numpy as np
import xarray as xr

from daoe.engines.settings import Physics
from daoe.estimation.budget import chi_error
from daoe.storage import results

WEIGHTS = 1.3, 1.5
#: The pair of runs that measures the step is damped, so that truncation plays no part in it.
DAMPED = {"ell_star": 4, "gamma": 0.8, "chi": 96}


def calls(recipe):
    """For ``Lab.runs``: the ring, three χ, the other weight, and for a Hamiltonian the damped pair."""
    shared = {"model": recipe.model} | recipe.state | recipe.grid
    step = {} if recipe.model.is_circuit else {"step": recipe.grid["sample_every"]}
    chain = shared | step | {"sites": "inf", "truncation_weight": WEIGHTS[0]}
    return [
        shared | recipe.ring | {"method": "typicality", "ring": True, "samples": 1},
        *(chain | {"chi": chi} for chi in recipe.chis),
        chain | {"chi": recipe.chis[-1], "truncation_weight": WEIGHTS[1]},
        *(chain | DAMPED | {"step": step["step"] / parts} for parts in (1, 2) if step),
    ]


def _with_error(name, recipe, runs):
    *series, other_weight = (run[name].values for run in runs[:4])
    value = (series[-1] + other_weight) / 2
    errors = [[chi_error(recipe.chis, at_one_time) for at_one_time in np.transpose(series)]]
    errors.append(series[-1] - other_weight)
    if damped := [run[name].values for run in runs[4:]]:
        longer_life = np.maximum(np.abs(value) / np.maximum(np.abs(damped[0]), 1e-12), 1)
        errors.append(16 / 15 * (damped[1] - damped[0]) * longer_life**3)
    if "state_error" in runs[2].dataset:
        errors.append(float(runs[2].state_error) * value)
    # Curves that cross agree by chance, so an error never shrinks again.
    error = np.maximum.accumulate(np.linalg.norm(errors, axis=0))
    dimensions = runs[0][name].dims
    return {name: (dimensions, value), f"{name}_error": (dimensions, error)}


def reference(lab, name, recipe, commit):
    ring, *runs = lab.runs(*calls(recipe))
    curves = _with_error("msd", recipe, runs) | _with_error("diffusion", recipe, runs)
    data = xr.Dataset(curves, {"time": runs[0].time.values, "interval": runs[0].interval.values})

    exact_until = float(ring.time.sel(time=ring.dataset.attrs["valid_until"], method="ffill"))
    exact = ring.dataset.sel(interval=slice(exact_until))
    data = data.assign(ring_diffusion=exact.diffusion, ring_error=exact.diffusion_error)

    settings = recipe.grid | {"chi": recipe.chis, "truncation_weight": WEIGHTS}
    made = {
        "curve": ("undamped runs of the infinite chain", settings),
        "exact_until": ("typicality on a ring", recipe.ring | {"samples": 1}),
    }
    warnings = []
    if recipe.estimate:
        estimate = lab.diffusion(recipe.model, **recipe.state, **recipe.estimate)
        data = data.assign(D=estimate.D, error=estimate.error)
        reached = {
            "largest chi": int(estimate.series_chi[-1]),
            "t_max": results.settings_of(estimate.dataset)["series_t_max"],
            "verdict": estimate.verdict,
        }
        made["D"] = "daoe diffusion", recipe.estimate | reached
        warnings = [f"D: {text}" for text in estimate.warnings if "repeat the command" not in text]
    sources = [
        {"of": of, "method": method, "settings": used, "commit": commit}
        for of, (method, used) in made.items()
    ]
    data = data.assign_attrs(
        name=name, exact_until=exact_until, sources=json.dumps([*sources, *recipe.published])
    )
    physics = Physics(sites=None, **recipe.state, **recipe.grid)
    return results.labelled(data, "problem", recipe.model, physics, warnings)
