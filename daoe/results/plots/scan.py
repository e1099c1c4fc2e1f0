"""The figure of a scan: D against what was varied, beside the D(t) of each point."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daoe.results.plots import labels
from daoe.storage import results

VERDICT_STYLES: dict[str, dict] = {
    "converged": {"fmt": "o"},
    "unconverged": {"fmt": "s", "markerfacecolor": "none", "color": "C1"},
    "not-diffusive": {"fmt": "x", "color": "C3"},
    "single-run": {"fmt": "o"},
}
#: The legend of D(t) names at most this many points.
NAMED_CURVES = 10


def draw(data: xr.Dataset) -> Figure:
    """A scan over the temperature also shows the conductivity. Both are in SI if the model has units."""
    model, is_thermal = results.model_of(data), results.varied_option(data) == "beta"
    panels = [("D_si", "$D$ (m²/s)") if "D_si" in data else ("D", labels.diffusion(model))]
    if is_thermal and "conductivity_si" in data:
        panels.append(("conductivity_si", f"conductivity ({data.attrs['conductivity_unit']})"))
    elif is_thermal and "conductivity_error" in data:
        panels.append(("conductivity", "conductivity"))
    count = len(panels) + ("curve" in data)
    figure = Figure(figsize=(max(4.8 * count, 7), 4.2), layout="constrained")
    row = figure.subplots(1, count, squeeze=False)[0]
    if "curve" in data:
        _curves(data, row[-1])
    data, across = _over_temperature(data) if is_thermal else (data, labels.varied(data))
    for axes, (name, up) in zip(row, panels, strict=False):
        _points(data, name, axes)
        axes.set(xlabel=across, ylabel=up)
    handles, names = row[0].get_legend_handles_labels()
    if entries := dict(zip(names, handles, strict=True)):
        row[0].legend(entries.values(), entries.keys(), frameon=False)
    return figure


def _points(data: xr.Dataset, name: str, axes: Axes) -> None:
    for verdict, style in VERDICT_STYLES.items():
        points = data.isel(value=(data.verdict == verdict).values & data.D.notnull().values)
        if verdict == "not-diffusive":  # a point with D = 0 is drawn, and any other has no D to draw
            for place in points.value[points.D != 0].values:
                axes.axvline(place, color="0.6", linestyle=":", label="no $D$")
            points = points.isel(value=(points.D == 0).values)
        if len(points.value):
            errors = (
                None if verdict == "not-diffusive" else points["error" if name == "D" else f"{name}_error"]
            )
            axes.errorbar(points.value, points[name], errors, capsize=3, label=verdict, **style)


def _curves(data: xr.Dataset, axes: Axes) -> None:
    data = data.sortby("value")
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(data.value)))
    every = -(-len(data.value) // NAMED_CURVES)
    for k, (value, colour) in enumerate(zip(data.value.values, colours, strict=True)):
        axes.plot(data.curve_time[k], data.curve[k], color=colour, label=None if k % every else f"{value:g}")
    model = results.model_of(data)
    axes.set(xlabel=labels.time(model), ylabel=labels.diffusion(model, "$D(t)$"))
    axes.legend(title=data.attrs["parameter"], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _over_temperature(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The scan with the temperature as its axis, and the axis's label.

    The axis is β if that was varied, or if an infinite temperature must find room.
    """
    is_beta, unit = data.attrs["parameter"].endswith("beta"), labels.energy_unit(results.model_of(data))
    if is_beta or np.isinf(data.value).any():
        return data if is_beta else data.assign_coords(
            value=1 / data.value
        ), f"inverse temperature β (1/{unit})"
    if "temperature_si" in data:
        return data.assign_coords(value=data.temperature_si.values), "temperature T (K)"
    return data, f"temperature T ({unit})"
