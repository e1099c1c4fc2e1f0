"""Figures of results. They use no global state of Matplotlib, and need no screen."""

import io
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daoe.errors import InputError
from daoe.estimation.budget import FITS
from daoe.options import PathLike
from daoe.storage import atomic, results

FORMATS = (".png", ".pdf", ".svg")
MARKERS = "osD^v"


def check_path(path: PathLike, overwrite: bool) -> Path:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw into {str(path)!r}; end its name with one of {', '.join(FORMATS)}")
    return atomic.check_writable(path, overwrite)


def save(figure: Figure, path: PathLike, overwrite: bool) -> None:
    buffer = io.BytesIO()
    target = check_path(path, overwrite)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a sign in the model's name that the font lacks
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=130)
    with atomic.writing(target, overwrite) as file:
        file.write(buffer.getvalue())


def draw(data: xr.Dataset, title: str) -> Figure:
    figure = _estimate(data) if data.attrs["kind"] == "diffusion" else _run(data)
    # The title holds text from the user's files, which must not be read as mathematics or TeX.
    figure.suptitle(title, parse_math=False, usetex=False, fontsize=11)
    return figure


def _run(data: xr.Dataset) -> Figure:
    curves = [name for name in ("msd", "diffusion", "entropy", "sum_rule_error", "weights") if name in data]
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


_LABELS = {
    "msd": "$d^2(t)$",
    "diffusion": "$D(t)$",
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


def _estimate(data: xr.Dataset) -> Figure:
    """The paper's Fig. 3, and beside it the convergence in χ."""
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    in_time, in_gamma, in_chi = figure.subplots(1, 3)
    widest = data.isel(chi=-1)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(data.gamma)))
    for gamma, colour in zip(data.gamma.values, colours, strict=True):
        curve = widest.diffusion.isel(ell_star=-1).sel(gamma=gamma)
        in_time.plot(data.interval, curve, color=colour, label=rf"$\gamma$ = {gamma:g}")
    chi = rf"$\chi$ = {int(data.chi[-1])}"
    in_time.set(xlabel="time $t$", ylabel="$D(t)$", title=rf"$\ell_*$ = {int(data.ell_star[-1])}, {chi}")

    fitted = np.linspace(0, data.gamma.values[: FITS[results.settings_of(data)["protocol"]][1]][-1])
    for index, ell_star in enumerate(data.ell_star.values):
        style = {
            "color": f"C{index}",
            "marker": MARKERS[index % len(MARKERS)],
            "label": rf"$\ell_*$ = {ell_star}",
        }
        one = widest.sel(ell_star=ell_star)
        in_gamma.errorbar(data.gamma, one.late, one.late_error, linestyle="", **style)
        in_gamma.plot(
            fitted, np.polynomial.polynomial.polyval(fitted, one.fit.values), "--", color=f"C{index}"
        )
        in_chi.plot(data.chi, data.fit.sel(ell_star=ell_star, power=0), **style)
    in_gamma.set(xlabel=r"$\gamma$", ylabel="late-time $D$", title=chi, xlim=(0, None))
    in_gamma.locator_params("x", nbins=5)
    in_chi.set(xlabel=r"bond dimension $\chi$", ylabel="$D$", title=r"$\gamma \to 0$", xticks=data.chi.values)

    value, error = float(data.D), float(data.error)
    for axes in (in_time, in_gamma, in_chi):
        if data.attrs["verdict"] != "not-diffusive":
            label = "$D$ ± error" if axes is in_time else None
            axes.axhspan(value - error, value + error, color="0.9", zorder=0, label=label)
        axes.legend(frameon=False)
    return figure
