"""From a recipe to a reference. docs/problems.md outlines the rules."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from daoe.caveats import UNFINISHED
from daoe.estimate.errors.budget import PLAIN, VARIATIONAL, chi_error, is_of_second_order
from daoe.evolve.physics import Physics
from daoe.models import dynamics
from daoe.models.period import period_of
from daoe.storage import results
from daoe.tangent.generator import error_of_the_couplings
from daoe.validating.comparison import ROUNDING


class Part(NamedTuple):
    """A reference has three, each of which can be made again by itself."""

    data: xr.Dataset
    sources: list
    warnings: tuple = ()


def ring_call(recipe):
    is_noisy = dynamics.dephasing_rate(recipe.model) > 0
    how = {"method": "dense"} if is_noisy else {"method": "typicality", "samples": 1}
    return {"model": recipe.model, "ring": True} | recipe.state | recipe.grid | recipe.ring | how


def _curve_settings(recipe):
    step = (
        {}
        if period_of(recipe.model).tick
        else {"step": recipe.grid["sample_every"] / recipe.steps_per_sample}
    )
    return recipe.grid | step | {"variational": True, "taper": True}


def curve_calls(recipe):
    """For ``Lab.runs``: three χ, the other weight at the middle χ, and half the step at the smallest."""
    weight, other_weight = recipe.weights
    chain = {"model": recipe.model, "sites": "inf", "truncation_weight": weight}
    chain |= recipe.state | _curve_settings(recipe)
    calls = [chain | {"chi": chi} for chi in recipe.chis]
    calls.append(calls[1] | {"truncation_weight": other_weight})
    return calls if period_of(recipe.model).tick else [*calls, calls[0] | {"step": chain["step"] / 2}]


def _with_error(name, recipe, runs):
    narrowest, middle, value, other_weight, *half_step = (run[name].values for run in runs)
    rule = VARIATIONAL if is_of_second_order(True, recipe.state.get("beta")) else PLAIN
    by_chi = [chi_error(recipe.chis, each, rule) for each in np.transpose([narrowest, middle, value])]
    removed = 1 - 0.5 ** runs[0].settings["order"]  # of the step's error, by halving the step
    errors = [by_chi, middle - other_weight, *((each - narrowest) / removed for each in half_step)]
    errors.append(error_of_the_couplings(recipe.model) * value)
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
    settings = _curve_settings(recipe) | {"chi": recipe.chis, "truncation_weight": recipe.weights}
    return Part(data, [_source("curve", "undamped runs of the infinite chain", settings, commit)])


def _ring(lab, recipe, commit):
    (ring,) = lab.runs(call := ring_call(recipe))
    exact_until = float(ring.time.sel(time=ring.dataset.attrs["valid_until"], method="ffill"))
    exact = ring.dataset.sel(interval=slice(exact_until))
    data = xr.Dataset(
        {"ring_diffusion": exact.diffusion, "ring_error": exact.get("diffusion_error", 0 * exact.diffusion)},
        attrs={"exact_until": exact_until},
    )
    method = "full matrices" if call["method"] == "dense" else "typicality"
    return Part(data, [_source("exact_until", f"{method} on a ring", recipe.ring, commit)])


def _diffusion_constant(lab, recipe, commit):
    if recipe.known is not None:
        return Part(xr.Dataset({"D": recipe.known, "error": 0.0}), [])
    if not recipe.estimate:
        return Part(xr.Dataset(), [])
    estimate = lab.diffusion(recipe.model, **recipe.state, **recipe.estimate)
    reached = {
        "largest chi": int(estimate.series_chi[-1]),
        "t_max": results.settings_of(estimate.dataset)["series_t_max"],
        "verdict": estimate.verdict,
    }
    warnings = [
        each.prefixed("D") for each in results.warnings_of(estimate.dataset) if each.code not in UNFINISHED
    ]
    source = _source("D", "daoe diffusion", recipe.estimate | reached, commit)
    return Part(xr.Dataset({"D": estimate.D, "error": estimate.error}), [source], tuple(warnings))


#: name -> how it is made, its variables, and what its source is called
PARTS = {
    "curve": (_curve, results.KINDS["problem"], "curve"),
    "ring": (_ring, ("ring_diffusion", "ring_error"), "exact_until"),
    "D": (_diffusion_constant, ("D", "error"), "D"),
}


def _kept(stored, part):
    """With the commit that made it."""
    _, variables, of = PARTS[part]
    sources = [each for each in json.loads(stored.attrs["sources"]) if "commit" in each and each["of"] == of]
    warnings = results.warnings_of(stored) if part == "D" else ()
    return Part(stored[[name for name in variables if name in stored]], sources, tuple(warnings))


def _physics(recipe):
    return Physics(sites=None, **recipe.state, **recipe.grid)


def fits(recipe, stored, parts=()):
    """Whether a stored reference has the recipe's model, state and times, once these parts are made again."""
    settings = json.loads(stored.attrs["settings"])
    if "curve" in parts:
        settings["t_max"] = recipe.grid["t_max"]
    return (results.model_of(stored), Physics(**settings)) == (recipe.model, _physics(recipe))


def reference(lab, name, recipe, commit, parts=PARTS, stored=None):
    """The other parts are taken from a stored reference that fits the recipe."""
    curve, ring, constant = (
        make(lab, recipe, commit) if part in parts else _kept(stored, part)
        for part, (make, _, _) in PARTS.items()
    )
    data = curve.data.drop_attrs(deep=False).assign({**ring.data.data_vars, **constant.data.data_vars})
    data = data.assign_attrs(
        name=name,
        exact_until=ring.data.attrs["exact_until"],
        sources=json.dumps([*curve.sources, *ring.sources, *constant.sources, *recipe.published]),
    )
    return results.labelled(data, "problem", recipe.model, _physics(recipe), constant.warnings)


def quench(lab, name, recipe, commit):
    """The reference of a quench. Its error is the run's own, but at least what the cutoff may leave."""
    shared, until = {"model": recipe.model} | recipe.options, recipe.exact_sites // 2
    short = {"method": "dense", "sites": recipe.exact_sites, "t_max": until}
    run, exact = lab.runs(shared | {"t_max": recipe.t_max, "chi": recipe.chi}, shared | short)
    data = xr.Dataset(
        {
            "expectation": run.expectation,
            "expectation_error": np.maximum(run.expectation_error, ROUNDING),
            "exact_expectation": exact.expectation.reindex(time=run.time),
        }
    )
    sources = [
        _source("curve", "a run of the finite chain", {"chi": recipe.chi}, commit),
        _source("exact_until", "full matrices", {"sites": recipe.exact_sites}, commit),
    ]
    data = data.assign_attrs(name=name, exact_until=float(until), sources=json.dumps(sources))
    return results.labelled(
        data, "quench-problem", recipe.model, Physics(**recipe.options, t_max=recipe.t_max), ()
    )
