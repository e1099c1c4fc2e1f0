"""Several results in one figure. Each quantity has a panel, and each result a colour."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from daoe.errors import InputError
from daoe.linalg.charges import Array
from daoe.results.plots import labels
from daoe.storage import results

#: A curve with fewer points than this shows them.
FEW_POINTS = 40


class Curve(NamedTuple):
    """One curve, in the panel that has these labels."""

    axes: tuple[str, str]
    x: Array
    y: Array
    error: Array | None = None


def draw(datasets: Sequence[xr.Dataset], titles: Sequence[str]) -> tuple[Figure, str]:
    """The figure, and the start that all titles share. The rest of each title is in the legend."""
    curves = [list(_curves(data)) for data in datasets]
    for data, own in zip(datasets, curves, strict=True):
        if not own:
            raise InputError(
                f"a {data.attrs['kind']} cannot share a figure with other results; plot it alone"
            )
    panels = list(dict.fromkeys(curve.axes for own in curves for curve in own))
    figure = Figure(figsize=(max(5 * len(panels), 7), 4 + 0.22 * len(datasets)), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    shared, names = _split(titles)
    handles = []
    for k, own in enumerate(curves):
        for curve in own:
            axes, marker = row[panels.index(curve.axes)], "." if len(curve.x) < FEW_POINTS else ""
            (line,) = axes.plot(
                curve.x, curve.y, marker=marker, color=f"C{k}", linestyle=("-", "--", ":")[k // 10 % 3]
            )
            if curve.error is not None:
                axes.fill_between(
                    curve.x, curve.y - curve.error, curve.y + curve.error, color=f"C{k}", alpha=0.2
                )
        handles.append(line)
    for axes, (across, up) in zip(row, panels, strict=True):
        axes.set(xlabel=across, ylabel=up)
    for text in figure.legend(handles, names, loc="outside lower center", frameon=False).get_texts():
        text.set_parse_math(False)  # they hold text from the user's files
    return figure, shared


def _split(titles: Sequence[str]) -> tuple[str, list[str]]:
    """Titles are cut only at their colon, which parts the model from the calculation."""
    heads, rests = zip(*(title.rpartition(": ")[::2] for title in titles), strict=True)
    return (heads[0], list(rests)) if len(set(heads)) == 1 else ("", list(titles))


def _curves(data: xr.Dataset) -> Iterator[Curve]:
    model, kind = results.model_of(data), data.attrs["kind"]
    time = labels.time(model)
    in_time = time, labels.diffusion(model, "$D(t)$")

    def of(axes: tuple[str, str], values: xr.DataArray) -> Curve:
        error = data.get(f"{values.name}_error")
        return Curve(
            axes, data[values.dims[0]].values, values.values, None if error is None else error.values
        )

    if kind in results.CURVES:
        yield of((time, labels.MSD), data.msd)
        yield of(in_time, data.diffusion)
    elif kind == "correlation":
        centre = data.correlation.values[:, (len(data.site) - 1) // 2]
        yield Curve((time, "autocorrelation"), data.time.values, centre)
    elif "expectation" in data and "site" in data.dims:
        data = data.isel(time=-1)
        yield of(("site $j$", r"$\langle O \rangle$ at the final time"), data.expectation)
    elif "expectation" in data:
        yield of((time, r"$\langle O(t) \rangle$"), data.expectation)
    elif kind == "diffusion" and (found := results.best_curve(data)):
        yield Curve(in_time, *found)
    elif kind == "scan":
        order = np.argsort(data.value.values)
        axes = labels.varied(data), labels.diffusion(model)
        yield Curve(axes, data.value.values[order], data.D.values[order], data.error.values[order])
    elif kind == "spectrum":
        trusted = data.spectrum.where(data.trusted > 0).values
        yield Curve(
            (r"frequency $\omega$", r"$D(\omega)$, where it is trusted"), data.frequency.values, trusted
        )
