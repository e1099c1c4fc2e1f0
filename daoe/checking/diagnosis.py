"""Looks for the cause when a curve from a file parts from daoe's own."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from daoe.checking import own_curve, slips
from daoe.checking.curves import Curve
from daoe.errors import InputError
from daoe.evolve.settings import Settings
from daoe.jobs import single
from daoe.linalg.charges import Array
from daoe.models import dynamics
from daoe.models.model import Model

#: An explanation must leave less than this share of the difference, and no more than so many tolerances.
EXPLAINED, FITS = 0.25, 4
#: Slips are sought up to this many times the time of departure, and over at least this many periods.
SLIP_WINDOW = 2, 4
#: A slip in the model shows early, where this χ is enough.
EARLY_CHI = 24
#: While the time doubles, the effect of a wrong coupling grows by less than this, and truncation's by more.
SUDDEN = 30


@dataclass(frozen=True)
class Diagnosis:
    """Tries the usual slips on a curve that parts from daoe's own."""

    curve: Curve
    reading: tuple[str, str]  #: what its values mean
    model: Model
    run: Settings  #: one of daoe's own. The runs that try a slip take its χ
    physics: dict[str, Any]  #: the options that it was made from
    threads: int

    def hints(self, data: xr.Dataset, ours: Array, departs_at: float, tolerance: float) -> Iterator[str]:
        """The slips that explain the difference. ``ours`` is daoe's curve at the file's times, and ``data``
        its result.
        """
        time, theirs = self.curve.time, self.curve.values
        end = max(SLIP_WINDOW[0] * departs_at, SLIP_WINDOW[1] * self.run.period, time[min(2, len(time) - 1)])
        # A slip in the model shows from the start, and a short run finds it.
        start = max(SLIP_WINDOW[1] * dynamics.natural_period(self.model) / 2, time[min(2, len(time) - 1)])
        scale = own_curve.scale_of(theirs)

        def misfit(guess: Array, until: float) -> float:
            """A guess is NaN at the times for which it has no value."""
            return float(np.nanmean((np.abs(theirs - guess) / scale)[time <= until]))

        drift = 0 if self.curve.profile is None else self.curve.profile[-1].sum() - 1
        if abs(drift) > tolerance:
            cause = (
                "the operator was renormalised after a dissipator or a truncation"
                if drift > 0
                else "truncation or damping has lost some of the density"
            )
            yield f"the sum of the profile changes by {drift:+.1%}, and should stay as it is: {cause}"
        guesses = [(*each, end) for each in self._guesses(data, ours, end)]
        if departs_at <= start:
            models = slips.other_models(self.model, self.run)
            guesses += [
                (*each, start) for each in self._computed(models, start, min(self.run.chi, EARLY_CHI))
            ]
        shares: dict[str, float] = {}  # of the difference, that each slip leaves
        for hint, guess, until in guesses:
            if misfit(guess, until) < min(FITS * tolerance, EXPLAINED * misfit(ours, until)):
                shares[hint] = min(shares.get(hint, 1), misfit(guess, until) / misfit(ours, until))
        # Two slips can give one curve.
        yield from (hint for hint, left in shares.items() if left <= 1.1 * min(shares.values()) + 0.02)
        before = (np.abs(theirs - ours) / scale)[(time > 0) & (time <= departs_at / 2)]
        is_sudden = len(before) > 1 and before.max() < tolerance / SUDDEN and departs_at > start / 2
        if is_sudden and not shares and self.run.sites is None and theirs[-1] < ours[-1]:
            yield "the curve starts right and then falls short, as if χ were too small or the chain too short"

    def _computed(self, others: Iterable[slips.Slip], end: float, chi: int) -> Iterator[tuple[str, Array]]:
        """The curve of each of the other runs, up to the time ``end``."""
        time = self.curve.time
        end = min(end, time[-1]) + float(np.diff(time).max()) * (self.reading[0] != "msd")
        for hint, model, changes in others:
            with contextlib.suppress(InputError):  # an ℓ* that damps the density has no infinite chain
                run = own_curve.settings_for(model, time, end, **self.physics | {"chi": chi} | changes)
                data = single.compute(model, run, self.threads)
                # A curve that is far off has not shown over which interval its D is taken.
                for reading in own_curve.readings(self.reading[0]):
                    yield hint, self._at(data, reading, run)

    def _guesses(self, data: xr.Dataset, ours: Array, end: float) -> Iterator[tuple[str, Array]]:
        """Each slip, with the curve that it would give up to the time ``end``."""
        time, theirs = self.curve.time, self.curve.values
        for factor, word in ((2, "large"), (0.5, "small")):
            yield (
                f"the curve is too {word} by a factor of 2: D(t) is half the slope of the MSD",
                factor * ours,
            )
        if self.reading[0] == "msd":
            offset = theirs[0] - ours[0]
            yield (
                f"the MSD is off by the constant {offset:.4g}: the profile is uncentred, or MSD(0) "
                f"was left out; measure x from the site where the density starts",
                ours + offset,
            )
        else:
            yield (
                "the curve is MSD / 2t, which approaches D far more slowly than half the slope does",
                self._at(data, ("msd", ""), self.run) / (2 * np.maximum(time, 1e-9 * time[-1])),
            )
        for hint, unit in slips.other_clocks(self.model):
            periods = time / unit
            is_known = (np.abs(periods - np.round(periods)) < 1e-6) & (periods <= float(data.time[-1]))
            if np.any(is_known & (time > 0) & (time <= end)):
                slower = replace(self.curve, time=periods, grid=self.curve.grid / unit)
                guess = own_curve.values_at(data, self.run, slower, self.reading, self.model)
                yield hint, np.where(is_known, guess / (1 if self.reading[0] == "msd" else unit), np.nan)
        yield from self._computed(slips.other_damping(self.model, self.run), end, self.run.chi)
        if self.run.gamma:
            fields = self.physics | {"chi": self.run.chi}
            end = min(end, time[-1]) + float(np.diff(time).max()) * (self.reading[0] != "msd")
            # Only a finite chain has the norm of the operator.
            sites = (
                self.run.sites
                or 2 * math.ceil(2 * math.sqrt(float(data.msd.sel(time=end, method="nearest"))) + 4) + 1
            )
            run = own_curve.settings_for(self.model, time, end, **fields | {"sites": sites, "weights": 40})
            finite = single.compute(self.model, run, self.threads)
            for divisor, name in (
                (finite.weights.sum("length") ** 0.5, "its norm"),
                (finite.correlation.sum("site"), "the sum of its profile"),
            ):
                hint = f"the operator was renormalised by {name}; divide C_j only once, by its sum at t = 0"
                yield hint, self._at(finite.assign(msd=finite.msd / divisor), self.reading, run)

    def _at(self, data: xr.Dataset, reading: tuple[str, str], run: Settings) -> Array:
        return own_curve.values_at(data, run, self.curve, reading, self.model)
