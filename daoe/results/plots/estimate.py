"""The figure of a diffusion estimate.

Its four panels show D(t), the ring check or the limit γ → 0, D against χ, and the error by source.
"""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daoe.estimate.errors.sources import SOURCES
from daoe.estimate.request import PROTOCOLS
from daoe.storage import results

MARKERS = "osD^v"


def draw(data: xr.Dataset) -> Figure:
    """The figure of an estimate."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    in_time, in_gamma, in_chi, by_source = figure.subplots(2, 2).flat
    if "series_last" in data:
        _series(data, in_time, in_chi)
    elif "late" in data:
        _grid(data, in_time, in_chi)
    if "ring_time" in data:
        _ring_check(data, in_gamma)
    elif "late" in data:
        _extrapolation(data, in_gamma)
    else:
        in_gamma.set_axis_off()
    in_gamma.set(xlim=(0, None))
    in_gamma.locator_params("x", nbins=5)
    in_time.set(xlabel="time $t$", ylabel="$D(t)$")
    in_chi.set(
        xlabel=r"bond dimension $\chi$",
        ylabel="$D(t)$" if data.attrs["verdict"] == "not-diffusive" else "$D$",
    )

    value, error = float(data.D), float(data.error)
    if results.transport_of(data) not in ("diffusive", "undecided") and "series_last" in data:
        in_time.clear()
        _transport(data, in_time)
    if "sample_D" in data:
        in_chi.clear()
        in_chi.errorbar(data.sample_D["sample"], data.sample_D, data.sample_error, fmt=".", label="one cell")
        in_chi.set(xlabel="sample", ylabel="$D$", title="the disorder")
    for axes in (in_time, in_gamma, in_chi):
        # A check is at an early time, so D is not its measure.
        if data.attrs["verdict"] != "not-diffusive" and not (axes is in_gamma and "series_last" in data):
            label = "$D$ ± error" if axes is in_time else None
            axes.axhspan(value - error, value + error, color="0.9", zorder=0, label=label)
        if axes.get_legend_handles_labels()[0]:
            # The curves start at the left, and end in the middle.
            place = "lower right" if axes is in_time else "best"
            axes.legend(loc=place, ncols=2 if axes is in_time else 1, fontsize=9, frameon=False)
    if data.attrs["verdict"] == "not-diffusive":  # there is no D to have errors
        by_source.set_axis_off()
    else:
        _budget(data, by_source)
    return figure


def _budget(data: xr.Dataset, axes: Axes) -> None:
    data = data.sel(source=results.shown_sources(data))
    is_unknown = np.isin(data.source, results.unmeasured_sources(data))
    shares = np.where(is_unknown, 0, 100 * data.budget / abs(float(data.D) or 1))
    bars = axes.barh([SOURCES[source].label for source in data.source.values], shares)
    axes.bar_label(bars, np.where(is_unknown, " unknown", ""))
    axes.invert_yaxis()
    axes.set(xlabel="error (% of $D$)", title="sources, which add in quadrature")


def _colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def _series(data: xr.Dataset, in_time: Axes, in_chi: Axes) -> None:
    time, curves = data.series_interval, data.series_diffusion
    for curve, colour in zip(curves, _colours(len(curves))[::-1], strict=True):
        in_time.plot(time, curve, color=colour, label=rf"$\chi$ = {int(curve.series_chi)}")
    in_time.set_title(r"$\gamma$ = 0")
    shown = [curves, *((data.D + sign * data.error).broadcast_like(time) for sign in (-1, 1))]
    if "series_tail" in data and data.series_tail.notnull().any():
        last = np.flatnonzero(data.series_tail.notnull().any("series_interval"))[-1]
        tail = data.series_tail[last]
        shown.append(curves[last] - tail)
        in_time.plot(time, data.D + tail, "--", color="C1", label=r"$D$ + the tail $a/\sqrt{t}$")
        in_time.plot(time, shown[-1], color="C3", label="less the tail")
    # The early rise would hide the differences that make the error.
    late = [each[..., len(time) // 4 :] for each in shown]
    low, high = min(float(each.min()) for each in late), max(float(each.max()) for each in late)
    if high > low:
        in_time.set_ylim(low - (high - low) / 2, high + (high - low) / 4)
    has_limits = "series_limit" in data and bool(data.series_limit.notnull().any())
    values = data.series_limit if has_limits else data.series_last
    in_chi.plot(data.series_chi, values, color="0.6")
    for weight, style in zip(np.unique(data.series_weight), "os^", strict=False):
        own = values[data.series_weight.values == weight]
        in_chi.plot(own.series_chi, own, style, label=f"weight {weight:g}")
    title = r"limits $t \to \infty$" if has_limits else "the mean over the last sixth of the time"
    in_chi.set(title=title, xticks=data.series_chi.values)


def _transport(data: xr.Dataset, axes: Axes) -> None:
    """Draws the kind of transport as a straight line: D(t) if it is ballistic, and else the MSD on
    logarithmic axes.
    """
    kind, time = data.attrs["transport"], data.series_interval.values
    is_ballistic, ends = kind == "ballistic", time + time[0]
    colours = _colours(len(data.series_chi))[::-1]
    for chi, curve, colour in zip(data.series_chi.values, data.series_diffusion.values, colours, strict=True):
        x, y = (time, curve) if is_ballistic else (ends, 4 * time[0] * np.cumsum(curve))
        axes.plot(x, y, color=colour, label=rf"$\chi$ = {chi}")
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if is_ballistic:
        line = y[-1] + float(data.drude_weight) * (x - x[-1])
        axes.plot(x, line, "--", color="C1", label=f"slope {float(data.drude_weight):.4g}")
        axes.set(xlabel="time $t$", ylabel="$D(t)$", title=kind)
        return
    if "exponent" in data:
        z = float(data.exponent)
        axes.plot(x, y[-1] * (x / x[-1]) ** (2 / z), "--", color="C1", label=f"$t^{{2/z}}$, $z$ = {z:.3g}")
    axes.set(xlabel="time $t$", ylabel="MSD$(t)$ − MSD$(0)$", xscale="log", yscale="log", title=kind)


def _grid(data: xr.Dataset, in_time: Axes, in_chi: Axes) -> None:
    for gamma, colour in zip(data.gamma.values, _colours(len(data.gamma)), strict=True):
        curve = data.diffusion.isel(chi=-1, ell_star=-1).sel(gamma=gamma)
        in_time.plot(data.interval, curve, color=colour, label=rf"$\gamma$ = {gamma:g}")
    in_time.set_title(rf"$\ell_*$ = {int(data.ell_star[-1])}, $\chi$ = {int(data.chi[-1])}")
    for index, ell_star in enumerate(data.ell_star.values):
        in_chi.plot(data.chi, data.fit.sel(ell_star=ell_star, power=0), **_style(index, ell_star))
    in_chi.set(title=r"$\gamma \to 0$", xticks=data.chi.values)


def _extrapolation(data: xr.Dataset, axes: Axes) -> None:
    """The paper's Fig. 3."""
    fitted = np.linspace(0, data.gamma.values[: PROTOCOLS[results.settings_of(data)["protocol"]].points][-1])
    for index, ell_star in enumerate(data.ell_star.values):
        one = data.isel(chi=-1).sel(ell_star=ell_star)
        axes.errorbar(data.gamma, one.late, one.late_error, linestyle="", **_style(index, ell_star))
        axes.plot(fitted, np.polynomial.polynomial.polyval(fitted, one.fit.values), "--", color=f"C{index}")
    title = rf"$\chi$ = {int(data.chi[-1])}"
    if "undamped" in data:
        axes.plot(0, data.undamped, "k*", markersize=10, clip_on=False, label=r"$\gamma$ = 0")
        title = f"cross-check at {title}"
    axes.set(xlabel=r"$\gamma$", ylabel="late-time $D$", title=title)


def _ring_check(data: xr.Dataset, axes: Axes) -> None:
    percent = 100 / abs(data.ring_check_exact).max()
    axes.errorbar(
        data.ring_time,
        0 * data.ring_time,
        percent * data.ring_check_allowed,
        fmt="none",
        color="C2",
        capsize=4,
        label="allowed",
    )
    distance = percent * (data.ring_check_own - data.ring_check_exact)
    axes.plot(data.ring_time, distance, "ko", label="the run")
    title = f"check against {data.attrs.get('ring_check', 'a ring')}"
    axes.set(xlabel="time $t$", ylabel="distance from the exact $D(t)$, in %", title=title)


def _style(index: int, ell_star: int) -> dict:
    return {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)], "label": rf"$\ell_*$ = {ell_star}"}
