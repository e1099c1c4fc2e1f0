"""The figure of one run."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daoe.results.plots import labels
from daoe.storage import results


def draw(data: xr.Dataset) -> Figure:
    """The observables of one run against the time."""
    if "msd" not in data:
        data = data.assign(autocorrelation=data.correlation[:, (len(data.site) - 1) // 2])
    curves = [name for name in _LABELS if name in data and name != "discarded_weight"]
    if "discarded_weight" in data and len(curves) < 5:
        curves.append("discarded_weight")
    panels = len(curves) + ("correlation" in data)
    rows = 1 if panels <= 3 else 2
    columns = -(-panels // rows)
    figure = Figure(figsize=(4 * columns, 3.2 * rows + 0.3), layout="constrained")
    for index, name in enumerate(curves, start=1):
        _curve(figure.add_subplot(rows, columns, index), data, name)
    if "correlation" in data:
        axes = figure.add_subplot(rows, columns, panels)
        last = len(data.time) - 1
        for index in sorted({max(last // 4, 1), max(last // 2, 1), last}):
            axes.plot(data.site, data.correlation[index], ".-", label=f"t = {float(data.time[index]):g}")
        axes.set(xlabel="site $j$", ylabel="$C_j(t)$")
        axes.legend(frameon=False)
    return figure


def quench(data: xr.Dataset) -> Figure:
    """The mean of an operator against the time. A profile is drawn as a map, beside some of its rows."""
    figure = Figure(figsize=(10 if "site" in data.dims else 7, 4), layout="constrained")
    values, error = data.expectation, data.get("expectation_error", 0 * data.expectation)
    time, mean = labels.time(results.model_of(data)), r"$\langle O(t) \rangle$"
    if "site" not in data.dims:
        axes = figure.subplots()
        axes.plot(data.time, values, ".-")
        axes.fill_between(data.time, values - error, values + error, alpha=0.25)
        axes.set(xlabel=time, ylabel=mean)
        return figure
    whole, rows = figure.subplots(1, 2)
    figure.colorbar(whole.pcolormesh(data.site, data.time, values, cmap="RdBu_r"), label=mean)
    whole.set(xlabel="site $j$", ylabel=time)
    last = len(data.time) - 1
    for k in sorted({0, last // 4, last // 2, last}):
        rows.errorbar(data.site, values[k], error[k], fmt=".-", label=f"t = {float(data.time[k]):g}")
    rows.set(xlabel="site $j$", ylabel=mean)
    rows.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


_LABELS = {
    "autocorrelation": r"$C_\mathrm{centre}(t)$",
    "msd": "$d^2(t)$",
    "diffusion": "$D(t)$",
    "current_correlation": r"$\langle J(t) J \rangle / N \chi_0$",
    "entropy": "operator entanglement (bits)",
    "sum_rule_error": r"$|1 - \sum_j C_j|$",
    "weights": r"$W_\ell(t)$",
    "discarded_weight": "discarded weight",
}


def _curve(axes: Axes, data: xr.Dataset, name: str) -> None:
    values = data[name]
    time = data[values.dims[0]]
    if name == "weights":
        for length in data.length.values[1:9]:
            axes.plot(time[1:], values[1:, length], label=rf"$\ell$ = {length}")
        if len(data.length) > 1:
            axes.legend(frameon=False, ncols=2, fontsize=8)
    elif f"{name}_error" in data:
        axes.errorbar(time, values, data[f"{name}_error"], fmt=".-")
    else:
        axes.plot(time, values, ".-")
    if name in ("weights", "sum_rule_error") and (values[1:] > 0).any():
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-8 * float(values.max())))
    axes.set(xlabel="time $t$", ylabel=_LABELS[name])
