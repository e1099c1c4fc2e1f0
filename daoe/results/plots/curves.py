"""The figures of spectra, a check, a matrix and a problem."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

#: More would not show in a figure, and take seconds to draw.
MOST_POINTS = 2000


def spectrum(data: xr.Dataset) -> Figure:
    """D(ω), with the frequencies that can be trusted."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(data.frequency, data.spectrum, ":", color="0.5", label="not trusted")
    axes.plot(data.frequency, data.spectrum.where(data.trusted > 0), label="trusted")
    axes.set(xlabel=r"frequency $\omega$", ylabel=r"$D(\omega) = T \sigma(\omega) / \chi_0$", xlim=(0, None))
    axes.legend(frameon=False)
    return figure


def structure_factor(data: xr.Dataset) -> Figure:
    """S(k, ω) as a map."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, values = figure.subplots(), data.structure_factor.T
    # The peak at k = 0 is as high as the run is long, and would leave all else dark.
    top = float(values.sel(wavenumber=slice(0.5, None)).max())
    image = axes.pcolormesh(data.wavenumber, data.frequency, values, vmin=0, vmax=top, cmap="magma")
    if not data.trusted.all():
        axes.contourf(
            data.wavenumber, data.frequency, data.trusted.T, [-1, 0.5], colors="none", hatches=["//"]
        ).set(edgecolor="0.6", linewidth=0)
    figure.colorbar(image, label=r"$S(k, \omega)$; hatched where it is not trusted", extend="max")
    axes.set(xlabel="wavenumber $k$", ylabel=r"frequency $\omega$")
    return figure


def check(data: xr.Dataset) -> Figure:
    """A file's curve beside daoe's own."""
    outcome, tolerance = json.loads(data.attrs["verdict"]), json.loads(data.attrs["settings"])["tolerance"]
    data = data.isel(time=slice(None, None, max(len(data.time) // MOST_POINTS, 1)))
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    both, difference = figure.subplots(1, 2)
    both.plot(data.time, data.ours, label="daoe")
    both.plot(data.time, data.theirs, ".", label="the file")
    both.set(xlabel="time $t$", ylabel="MSD" if outcome["quantity"] == "msd" else "$D(t)$")
    allowed = data.ours_error + tolerance * abs(data.ours)
    difference.fill_between(data.time, -allowed, allowed, color="0.9", label="with the tolerance")
    difference.fill_between(data.time, -data.ours_error, data.ours_error, color="0.7", label="daoe's error")
    difference.plot(data.time, data.theirs - data.ours, ".", color="C1")
    difference.set(xlabel="time $t$", ylabel="the file − daoe")
    for axes in (both, difference):
        if outcome["departs_at"] is not None:
            axes.axvline(outcome["departs_at"], color="C3", linestyle="--")
        axes.legend(frameon=False)
    return figure


def problem(data: xr.Dataset) -> Figure:
    """The reference curves of a named problem."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    curve, difference = figure.subplots(1, 2)
    time, error = data.interval, data.diffusion_error
    curve.plot(time, data.diffusion, label="reference")
    curve.plot(time, data.ring_diffusion, "k.", label="exact ring")
    if "D" in data:
        curve.axhspan(float(data.D - data.error), float(data.D + data.error), color="0.85", label="$D$")
    curve.set(xlabel="time $t$", ylabel="$D(t)$")
    difference.fill_between(time, -error, error, color="0.7", label="error of the reference")
    difference.errorbar(time, data.ring_diffusion - data.diffusion, data.ring_error, fmt="k.")
    difference.set(xlabel="time $t$", ylabel="ring − reference")
    for axes in (curve, difference):
        axes.legend(frameon=False)
    return figure


def matrix(data: xr.Dataset) -> Figure:
    """The Onsager matrix and its modes."""
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    square, rates = figure.subplots(1, 2)
    names, onsager = data.densities.values.tolist(), data.onsager.values
    sizes = np.sqrt(np.abs(onsager.diagonal()))
    square.imshow(onsager / np.maximum(np.outer(sizes, sizes), 1e-300), cmap="RdBu_r", vmin=-2, vmax=2)
    for (row, column), value in np.ndenumerate(onsager):
        square.text(
            column,
            row,
            f"{value:.4g}\n± {data.onsager_error.values[row, column]:.1g}",
            ha="center",
            va="center",
        )
    square.set(
        title="Onsager matrix",
        xticks=range(len(names)),
        xticklabels=names,
        yticks=range(len(names)),
        yticklabels=names,
    )
    variances = data.covariance.values.diagonal()
    rates.errorbar(
        names,
        onsager.diagonal() / variances,
        data.onsager_error.values.diagonal() / variances,
        fmt="s",
        capsize=3,
    )
    rates.errorbar(
        [f"mode {k + 1}" for k in range(len(names))], data.modes, data.modes_error, fmt="o", capsize=3
    )
    rates.set(ylabel="$D$", title="each density alone, and the modes", ylim=(0, None), xmargin=0.15)
    return figure
