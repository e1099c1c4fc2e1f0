"""daoe's own curve at somebody else's times, with its error."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from daoe.checking.curves import Curve
from daoe.errors import InputError
from daoe.evolve.settings import Settings
from daoe.linalg.charges import Array
from daoe.models import dynamics
from daoe.models.model import Model
from daoe.models.period import period_of

#: Samples are at most this far apart, in units of the inverse fastest frequency.
SAMPLING_ANGLE = 1.0
#: For a tolerance below the usual one, the spacing of samples shrinks as the fourth root of the tolerance, by
#: at most this factor.
USUAL_TOLERANCE, MOST_OVERSAMPLING = 0.005, 4
#: How a value of D may belong to its time: the share of the intervals before and after it that it averages.
DERIVATIVES = {
    "at each time": (0, 0),
    "over the interval around each time": (0.5, 0.5),
    "over the interval before each time": (1, 0),
    "over the interval after each time": (0, 1),
    "between the two neighbouring times": (1, 1),
}


def settings_for(
    model: Model, time: Array, end: float, tolerance: float = USUAL_TOLERANCE, **fields: object
) -> Settings:
    """A run that reaches ``end``, and samples densely enough for a tolerance.

    If the given times lie on a grid, it uses that.
    """
    period = float(str(fields.get("period") or 1))
    if not (spacing := float(period_of(model).tick)):
        longest = SAMPLING_ANGLE / dynamics.frequency(model)
        if rate := dynamics.dephasing_rate(model):  # a spline has samples on one side of t = 0 only
            longest = SAMPLING_ANGLE / (dynamics.frequency(model) + rate) / 2
        longest /= min(max(USUAL_TOLERANCE / tolerance, 1) ** 0.25, MOST_OVERSAMPLING)
        if not fields.get("gamma"):  # the period is then free
            period = dynamics.natural_period(model)
        fewest = math.ceil(period / longest)
        on_grid = (
            n
            for n in range(fewest, 2 * fewest + 1)
            if np.abs(time * n / period - np.round(time * n / period)).max() < 1e-6
        )
        spacing = period / next(on_grid, max(fewest, 6 if fields.get("gamma") else 1))
    t_max = max(math.ceil(end / period - 1e-9), 1 if fields.get("gamma") else 2) * period
    times = {"period": period, "sample_every": spacing, "t_max": t_max}
    return Settings(**fields | times, variational=False)


def at_whole_periods(curve: Curve) -> Curve:
    """The curve without the rows that lie inside a circuit's period, where daoe has no values.

    A D(t) may also stand in the middle of each period.
    """

    def is_whole(time: Array) -> Array:
        return np.asarray(np.abs(time - np.round(time)) < 1e-6)

    kept = is_whole(curve.time)
    if kept.all() or (curve.quantity != "msd" and is_whole(curve.time + 0.5).all()):
        return curve
    if curve.quantity == "diffusion" or kept.sum() < 2:
        raise InputError(
            "a circuit moves in whole time steps, but the file has other times; give the MSD or D(t) after "
            "each period, with the period as the unit of time"
        )
    return replace(
        curve,
        time=curve.time[kept],
        values=curve.values[kept],
        profile=None if curve.profile is None else curve.profile[kept],
        grid=curve.grid[is_whole(curve.grid)],
        notes=(
            *curve.notes,
            f"rows inside a period were left out, since only whole ones are compared: {sum(~kept)}",
        ),
    )


def msd_at(
    data: xr.Dataset,
    settings: Settings,
    time: Array,
    model: Model,
    lower_degree: int = 0,
    derivative: int = 0,
) -> Array:
    """The MSD or its slope, by splines. The dissipator leaves a kink, so each period then has its own."""
    samples, msd = data.time.values, data.msd.values
    if period_of(model).tick:  # the slope is then the mean over the periods that meet at a time
        slopes = data.interval.values, np.diff(msd) / np.diff(samples)
        return np.interp(time, *(slopes if derivative else (samples, msd)))
    each = settings.samples_per_period if settings.gamma else len(samples) - 1
    piece = np.minimum(time // samples[each], (len(samples) - 1) // each - 1).astype(int)
    values = np.empty(len(time))
    for index in np.unique(piece):
        x, y = (array[index * each : (index + 1) * each + 1] for array in (samples, msd))
        if index == 0 and not dynamics.dephasing_rate(model):  # the MSD is then even in time
            x, y = np.r_[-x[:0:-1], x], np.r_[y[:0:-1], y]
        degree = max(min(len(x) - 1, 7) - lower_degree, 1)
        spline = scipy.interpolate.make_interp_spline(x / x[-1], y, k=degree)
        values[piece == index] = spline(time[piece == index] / x[-1], derivative) / x[-1] ** derivative
    return values


def readings(quantity: str | None) -> Iterator[tuple[str, str]]:
    """(quantity, how D belongs to its time): all that a file's values may mean."""
    if quantity != "diffusion":
        yield "msd", ""
    if quantity != "msd":
        yield from (("diffusion", how) for how in DERIVATIVES)


def ends(time: Array, how: str) -> tuple[Array, Array]:
    """The interval over which each value of D is taken."""
    gaps, (back, forth) = np.diff(time), DERIVATIVES[how]
    return np.maximum(time - back * np.r_[gaps[0], gaps], 0), time + forth * np.r_[gaps, gaps[-1]]


def values_at(
    data: xr.Dataset,
    settings: Settings,
    curve: Curve,
    reading: tuple[str, str],
    model: Model,
    lower_degree: int = 0,
) -> Array:
    """What a run gives in place of the curve's values."""
    if reading[0] == "msd":
        return msd_at(data, settings, curve.time, model, lower_degree)
    if not any(DERIVATIVES[reading[1]]):
        return msd_at(data, settings, curve.time, model, lower_degree, derivative=1) / 2
    early, late = (each[curve.rows] for each in ends(curve.grid, reading[1]))
    before, after = (msd_at(data, settings, each, model, lower_degree) for each in (early, late))
    # There is no interval before t = 0.
    at_the_start = msd_at(data, settings, early, model, lower_degree, derivative=1)
    return np.divide(after - before, late - early, out=at_the_start, where=late > early) / 2


def scale_of(values: Array) -> Array:
    """What a relative error refers to. A curve that starts at 0 or crosses it has no meaningful one there."""
    return np.maximum(np.abs(values), 0.05 * np.abs(values[: max(len(values) // 4, 3)]).max())
