"""The dataset of one run, from the raw samples of an engine or of the exact reference."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from daoe.evolve.physics import Physics
from daoe.lazy import pd, xr
from daoe.linalg.charges import Array
from daoe.models.model import Model

#: name -> (dimensions, description). xarray prints these on any terminal, so they are ASCII.
VARIABLES = {
    "correlation": (("time", "site"), "C_j(t)"),
    "correlation_error": (("time", "site"), "standard error of C_j(t)"),
    "expectation": (("time",), "mean of the operator after a quench"),
    "expectation_error": (("time",), "its error"),
    "msd": (("time",), "mean-square displacement"),
    "msd_error": (("time",), "standard error of the MSD"),
    "diffusion": (("interval",), "mean of D(t) between two samples"),
    "diffusion_error": (("interval",), "standard error of D(t)"),
    "current_correlation": (("time",), "autocorrelation of the current, over the susceptibility"),
    "current_correlation_error": (("time",), "standard error of the current's autocorrelation"),
    "sum_rule_error": (("time",), "|1 - sum of C_j|"),
    "entropy": (("time",), "operator entanglement in bits"),
    "weights": (("time", "length"), "weight on strings of each length"),
    "discarded_weight": (("time",), "discarded weight, summed over all truncations so far"),
    "bond_dimension": (("time",), "largest bond dimension"),
    "energy": ((), "mean energy of one site"),
    "susceptibility": ((), "variance of the total density, for one site"),
    "state_error": ((), "relative change of the susceptibility in a coarser thermal state"),
    # Those of the runs of an estimate: see evolve/probes.py.
    "covariance": (("tilt", "density"), "of the conserved densities"),
    "onsager": (("time", "density"), "overlap of each current with A(t)"),
    "onsager_slope": (("time", "tilt", "density"), "its slope under a tilt of the state"),
    "moment_slope": (("tilt", "density"), "slope of the first moment of <J q(x)> under a tilt"),
}
#: These have no meaning for any other operator.
OF_A_DENSITY = "msd", "msd_error", "diffusion", "diffusion_error", "sum_rule_error"


def positions(sites: int) -> Array:
    """The position of each site, measured from the centre. From site 0, an error in the sum rule would be
    multiplied by j².
    """
    return np.arange(sites) - float((sites - 1) // 2)


def by_group(model: Model, profiles: Array) -> Array:
    """[..., site] summed over the sites of each group."""
    return profiles.reshape(*profiles.shape[:-1], -1, model.group).sum(axis=-1)


def from_estimates(model: Model, physics: Physics, estimates: Array) -> dict[str, Array]:
    """The mean and the standard errors of independent estimates [sample, time, site] of C_j(t)."""
    x = positions(estimates.shape[2])
    mean = estimates.mean(axis=0)
    # The MSD of each sample, linearised about the mean profile.
    msd = estimates @ x**2 - 2 * (mean @ x) * (estimates @ x)
    slopes = np.diff(msd) / (2 * physics.spacing)
    errors = {"correlation_error": by_group(model, estimates), "msd_error": msd, "diffusion_error": slopes}
    return {"correlation": mean} | {k: v.std(axis=0, ddof=1) / len(v) ** 0.5 for k, v in errors.items()}


def dataset(model: Model, physics: Physics, samples: Mapping[str, Array]) -> xr.Dataset:
    """The dataset of a run, with the MSD and D(t) worked out from its samples."""
    time = np.arange(physics.intervals + 1) * physics.spacing
    values = {
        name: found[: len(time)] if {"time", "interval"} & set(VARIABLES[name][0]) else found
        for name, found in samples.items()
    }
    if (correlation := values.get("correlation")) is not None:
        x = positions(correlation.shape[1])
        values["msd"] = correlation @ x**2 - (correlation @ x) ** 2
        values["correlation"] = by_group(model, correlation)
        values["sum_rule_error"] = np.abs(1 - correlation.sum(axis=1))
    if "msd" in values:
        values["diffusion"] = np.diff(values["msd"]) / (2 * physics.spacing)
    if physics.operator:
        values = {name: found for name, found in values.items() if name not in OF_A_DENSITY}
    variables = {
        name: (dims, values[name], {"long_name": text})
        for name, (dims, text) in VARIABLES.items()
        if name in values
    }
    axes: dict[str, tuple[Array, dict]] = {
        "time": (time, {}),
        "interval": ((time[1:] + time[:-1]) / 2, {"long_name": "mid time"}),
    }
    if "diffusion" not in values:
        del axes["interval"]
    counted = {"site": "correlation", "length": "weights"}
    axes |= {axis: (np.arange(values[name].shape[1]), {}) for axis, name in counted.items() if name in values}
    # Given plain arrays as its coordinates, xarray would import Pint.
    return xr.Dataset(
        variables, {axis: (axis, pd.Index(points), notes) for axis, (points, notes) in axes.items()}
    )
