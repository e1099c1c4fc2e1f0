"""From a recipe to a reference. docs/problems.md gives the rules."""

import json

import numpy as np
import xarray as xr

from daoe.caveats import UNFINISHED
from daoe.engines.physics import Physics
from daoe.estimation.budget import chi_error
from daoe.storage import results

#: The pair of runs that measures the step is damped, so that truncation plays no part in it.
DAMPED = {"ell_star": 4, "gamma": 0.8, "chi": 96}


def ring_call(recipe):
    ring = recipe.ring | {"method": "typicality", "ring": True, "samples": 1}
    return {"model": recipe.model} | recipe.state | recipe.grid | ring


def _step(recipe):
    return {} if recipe.model.is_circuit else {"step": recipe.grid["sample_every"] / recipe.steps_per_sample}


def curve_calls(recipe):
    """For ``Lab.runs``: three χ, the other weight at the middle χ, and for a Hamiltonian the damped pair."""
    step, (weight, other_weight) = _step(recipe), recipe.weights
    chain = {"model": recipe.model, "sites": "inf", "truncation_weight": weight}
    chain |= recipe.state | recipe.grid | step
    return [
        *(chain | {"chi": chi} for chi in recipe.chis),
        chain | {"chi": recipe.chis[1], "truncation_weight": other_weight},
        *(chain | DAMPED | {"step": step["step"] / parts} for parts in (1, 2) if step),
    ]


def _with_error(name, recipe, runs):
    narrowest, middle, value, other_weight, *damped = (run[name].values for run in runs)
    by_chi = [chi_error(recipe.chis, at_one_time) for at_one_time in np.transpose([narrowest, middle, value])]
    errors = [by_chi, middle - other_weight]
    if damped:
        longer_life = np.maximum(np.abs(value) / np.maximum(np.abs(damped[0]), 1e-12), 1)
        errors.append(16 / 15 * (damped[1] - damped[0]) * longer_life**3)
    if "state_error" in runs[2].dataset:
        errors.append(float(runs[2].state_error) * value)
    # Curves that cross agree by chance, so an error never shrinks again.
    error = np.maximum.accumulate(np.linalg.norm(errors, axis=0))
    dimensions = runs[0][name].dims
    return {name: (dimensions, value), f"{name}_error": (dimensions, error)}


def _source(of, method, settings, commit):
    return {"of": of, "method": method, "settings": settings, "commit": commit}


def _curve(lab, recipe, commit):
    runs = lab.runs(*curve_calls(recipe))
    curves = _with_error("msd", recipe, runs) | _with_error("diffusion", recipe, runs)
    data = xr.Dataset(curves, {"time": runs[0].time.values, "interval": runs[0].interval.values})
    settings = recipe.grid | _step(recipe) | {"chi": recipe.chis, "truncation_weight": recipe.weights}
    return data, _source("curve", "undamped runs of the infinite chain", settings, commit)


def _ring_and_d(lab, recipe, commit):
    """All but the curve: the data, its sources and its warnings."""
    (ring,) = lab.runs(ring_call(recipe))
    exact_until = float(ring.time.sel(time=ring.dataset.attrs["valid_until"], method="ffill"))
    exact = ring.dataset.sel(interval=slice(exact_until))
    data = xr.Dataset(
        {"ring_diffusion": exact.diffusion, "ring_error": exact.diffusion_error},
        attrs={"exact_until": exact_until},
    )
    sources = [_source("exact_until", "typicality on a ring", recipe.ring | {"samples": 1}, commit)]
    if not recipe.estimate:
        return data, sources, []
    estimate = lab.diffusion(recipe.model, **recipe.state, **recipe.estimate)
    reached = {
        "largest chi": int(estimate.series_chi[-1]),
        "t_max": results.settings_of(estimate.dataset)["series_t_max"],
        "verdict": estimate.verdict,
    }
    sources.append(_source("D", "daoe diffusion", recipe.estimate | reached, commit))
    warnings = [
        each.prefixed("D") for each in results.warnings_of(estimate.dataset) if each.code not in UNFINISHED
    ]
    return data.assign(D=estimate.D, error=estimate.error), sources, warnings


def _kept_ring_and_d(stored):
    """The same from a stored reference, with the commits that made them."""
    data = stored.drop_vars(["time", "msd", "msd_error", "diffusion", "diffusion_error"])
    sources = [s for s in json.loads(stored.attrs["sources"]) if "commit" in s and s["of"] != "curve"]
    return data, sources, results.warnings_of(stored)


def _physics(recipe):
    return Physics(sites=None, **recipe.state, **recipe.grid)


def fits(recipe, stored):
    """Whether a stored reference has the model, the state and the times of the recipe."""
    stored_physics = Physics(**json.loads(stored.attrs["settings"]))
    return (results.model_of(stored), stored_physics) == (recipe.model, _physics(recipe))


def reference(lab, name, recipe, commit, keep=None):
    """``keep`` is a stored reference that fits the recipe. Only its curve is then made again."""
    curve, curve_source = _curve(lab, recipe, commit)
    rest, sources, warnings = _ring_and_d(lab, recipe, commit) if keep is None else _kept_ring_and_d(keep)
    data = curve.assign(rest.data_vars).assign_attrs(
        name=name,
        exact_until=rest.attrs["exact_until"],
        sources=json.dumps([curve_source, *sources, *recipe.published]),
    )
    return results.labelled(data, "problem", recipe.model, _physics(recipe), warnings)
