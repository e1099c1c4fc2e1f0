"""Looks for the cause when a curve from a file parts from daoe's own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from daoe.checking import own_curve, slips
from daoe.checking.curves import Curve
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.models import cell
from daoe.models.model import Model
from daoe.runs import single
from daoe.tensors.basis import Array

#: An explanation must leave less than this share of the difference.
EXPLAINED = 0.25
#: Slips are sought up to this many times the time of departure, and over at least this many periods.
SLIP_WINDOW = 2, 4


@dataclass(frozen=True)
class Diagnosis:
    curve: Curve
    reading: tuple[str, str]  #: what its values mean
    model: Model
    run: Settings  #: one of daoe's own. The runs that try a slip take its χ
    physics: dict[str, Any]  #: the options that it was made from
    threads: int

    def hints(self, data: xr.Dataset, ours: Array, departs_at: float, tolerance: float) -> Iterator[str]:
        """``ours`` is daoe's curve at the file's times, and ``data`` the result that it comes from."""
        time, theirs = self.curve.time, self.curve.values
        end = max(SLIP_WINDOW[0] * departs_at, SLIP_WINDOW[1] * self.run.period, time[min(2, len(time) - 1)])
        early = time <= end

        def misfit(guess: Array) -> float:
            return float(np.mean((np.abs(theirs - guess) / own_curve.scale_of(theirs))[early]))

        drift = 0 if self.curve.profile is None else self.curve.profile[-1].sum() - 1
        if abs(drift) > tolerance:
            cause = (
                "the operator was renormalised after a dissipator or a truncation"
                if drift > 0
                else "truncation or damping has lost some of the density"
            )
            yield f"the sum of the profile changes by {drift:+.1%}, and should stay as it is: {cause}"
        explained = {hint: misfit(guess) for hint, guess in self._guesses(data, ours, end)}
        best = min(explained.values())
        if best < EXPLAINED * misfit(ours):  # two slips can give one curve
            yield from (hint for hint, left in explained.items() if left <= 1.1 * best + 0.02 * misfit(ours))
        elif self.run.sites is None and (period := cell.period(self.model)) > 1:
            yield f"the infinite chain averages over {period} sites; for one centre's curve, give --sites"
        elif self.run.sites is None and theirs[-1] < ours[-1] and departs_at > time[1]:
            yield "the curve falls short, as if χ were too small or the chain too short; try --sites"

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
        fields = self.physics | {"chi": self.run.chi}
        end = min(end, time[-1]) + float(np.diff(time).max()) * (self.reading[0] != "msd")
        for hint, model, changes in slips.other_runs(self.model, self.run):
            try:
                run = own_curve.settings_for(model, time, end, **fields | changes)
                yield hint, self._at(single.compute(model, run, self.threads), self.reading, run)
            except InputError:
                continue  # an ℓ* that damps the density has no infinite chain
        if self.run.gamma:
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
