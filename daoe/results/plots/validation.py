"""The figure of a validation: one panel for each of its four comparisons."""

import json
import textwrap

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daoe.results.plots import labels
from daoe.storage import results


def draw(data: xr.Dataset) -> Figure:
    """Each panel's title says whether its comparison passes."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = {
        "msd": (_msd, "MSD against the exact reference"),
        "conservation": (_conservation, "conservation error"),
        "collapse": (_collapse, r"collapse in $\gamma / \Delta t$"),
        "chi": (_convergence, r"convergence in $\chi$"),
    }
    for axes, (name, (drawing, title)) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        passed = data.passed.values[data.comparison.values == name]
        if len(passed):
            drawing(data, axes)
            axes.legend(frameon=False)
            axes.set_title(
                f"{title}: {'passes' if passed.all() else 'fails'}", color="k" if passed.all() else "C3"
            )
        else:
            reason = textwrap.fill("; ".join(json.loads(data.attrs["skipped"])[name]), 45)
            axes.text(0.5, 0.5, reason, ha="center", va="center", parse_math=False)
            axes.set_title(f"{title}: does not apply")
            axes.set_axis_off()
    return figure


def _msd(data: xr.Dataset, axes: Axes) -> None:
    if "typicality_exact" in data:
        axes.plot(data.daoe_time, data.typicality_daoe, color="C0", label="DAOE")
        for sites in data.typicality_sites.values:
            own = data.sel(typicality_sites=sites)
            points = own.typicality_time, own.typicality_exact, own.typicality_error
            axes.errorbar(*points, fmt="ko", markersize=4, label=f"typicality, $L$ = {sites}")
    if "dense_exact" in data:
        axes.plot(data.dense_time, data.dense_daoe, "--", color="C1", label="DAOE, strongly damped")
        label = f"full matrices, $L$ = {int(data.dense_sites)}"
        axes.plot(data.dense_time, data.dense_exact, "ks", markerfacecolor="none", label=label)
    axes.set(xlabel=labels.time(results.model_of(data)), ylabel=labels.MSD)


def _conservation(data: xr.Dataset, axes: Axes) -> None:
    for curve in data.sum_rule_error[:, 1:]:
        label = rf"$\chi$ = {int(curve.conservation_chi)}"
        axes.plot(curve.conservation_time, curve.clip(min=1e-16), ".-", label=label)
    axes.set(xlabel=labels.time(results.model_of(data)), ylabel=r"$|1 - \sum_j C_j|$", yscale="log")


def _collapse(data: xr.Dataset, axes: Axes) -> None:
    for curve, style in zip(data.collapse_diffusion.T, ("o-", "x--"), strict=True):
        axes.plot(curve.collapse_rate, curve, style, label=rf"$\Delta t$ = {float(curve.collapse_period):g}")
    ylabel = labels.diffusion(results.model_of(data), "late $D$")
    axes.set(xlabel=r"rate of damping $\gamma / \Delta t$", ylabel=ylabel, xlim=(0, None))
    # On a scale that shows only their gap, curves that agree would look far apart.
    low, high = float(data.collapse_diffusion.min()), float(data.collapse_diffusion.max())
    if margin := max(0.05 * abs(high), 0.1 * (high - low)):
        axes.set_ylim(low - margin, high + margin)


def _convergence(data: xr.Dataset, axes: Axes) -> None:
    for curve in data.convergence_diffusion:
        axes.plot(curve.convergence_time, curve, ".-", label=rf"$\chi$ = {int(curve.convergence_chi)}")
    model = results.model_of(data)
    axes.set(xlabel=labels.time(model), ylabel=labels.diffusion(model, "$D(t)$"))
