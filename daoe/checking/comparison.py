"""Compares a curve from a file with daoe's own."""

import json
from typing import Any

import numpy as np
import scipy
import xarray as xr
from pydantic import field_validator

from daoe.caveats import Caveat
from daoe.checking import curves, files, own_curve
from daoe.checking.diagnosis import Diagnosis
from daoe.checking.own_curve import scale_of
from daoe.errors import InputError
from daoe.estimate.errors.budget import CHI_STEP, chi_error
from daoe.evolve.physics import read_sites
from daoe.evolve.settings import TRUNCATION_WEIGHT
from daoe.jobs import cost, ring, single
from daoe.jobs.reference import ExactSettings
from daoe.linalg.charges import Array
from daoe.models import disorder, dynamics
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.options import CheckOptions
from daoe.quantities import ThermalSchema, read_share
from daoe.references import catalogue
from daoe.storage import results

#: daoe cannot tell once its own error exceeds this many tolerances.
UNDECIDED = 4
#: The error from χ is worked out at no more than so many of the times.
ERROR_TIMES = 2000
#: Up to this dimension a ring is diagonalised. Beyond it, so many standard errors of typicality count.
DENSE_RING, NOISE_MARGIN = 4096, 2.5
#: The errors from χ, the step and the splines are differences between two approximations, which can fall
#: short of the true error. A right curve must not fail for that, so it parts only beyond this many times the
#: error.
MARGIN = 2
#: What rounding leaves of the largest value so far: in a ring, and in a run, whose sums have single
#: precision.
RING_ROUNDING, RUN_ROUNDING = 1e-10, 2e-5


class CheckSettings(ThermalSchema, CheckOptions):
    """The options of a check."""

    _sites = field_validator("sites", mode="before")(read_sites)
    _tolerance = field_validator("tolerance", mode="before")(read_share)


class Comparison:
    """One check: it reads the file's curve, computes daoe's own, and finds where they part."""

    def __init__(self, source: files.Source, model: Model, asked: CheckSettings, threads: int) -> None:
        self.origin, self.curve = (
            files.describe(source),
            curves.read(source, asked.quantity, asked.column, asked.time_column),
        )
        if self.curve.model:
            model = disorder.as_in(model, self.curve.model)
        if period_of(model).tick:
            self.curve = own_curve.at_whole_periods(self.curve)
        given = {name: getattr(asked, name) for name in asked.model_fields_set}
        asked = CheckSettings(**(self.curve.physics or {}) | given)
        self.model, self.asked, self.threads = model, asked, threads
        self.doubts = [*self.curve.doubts, *self._doubts_of_groups()]
        time, grid = self.curve.time, self.curve.grid
        # D may be a mean over the interval after its time.
        following = np.r_[grid[1:], 2 * grid[-1] - grid[-2]][self.curve.rows]
        reach = time if self.curve.quantity == "msd" else following
        end = reach[-1]
        self.physics: dict[str, Any] = {name: getattr(asked, name) for name in files.PHYSICS}
        self.ring = self._ring(end) if asked.ring else None
        # Until its size shows, a ring has the slips of the infinite chain.
        self.physics |= {"sites": None} if self.ring else {}
        self.physics |= {"truncation_weight": TRUNCATION_WEIGHT, "chi": asked.chi}
        widest = own_curve.settings_for(model, time, end, asked.tolerance, **self.physics).resolved(model)
        chis = [max(round(asked.chi / CHI_STEP**k), 1) for k in (2, 1, 0)]
        self.runs = [
            widest.model_copy(update={"chi": chi, "blocks": None, "symmetries": None}) for chi in chis
        ]
        if widest.step:
            self.runs.append(self.runs[0].model_copy(update={"step": widest.step / 2}))
        self.reference = None if "chi" in given or self.ring else catalogue.matching(model, widest)
        #: At which of the file's times the stored reference is used.
        self.stored = np.zeros(len(time), bool)
        if self.reference is not None:
            self.stored = reach <= float(self.reference.time[-1]) * (1 + 1e-9)

    def _ring(self, end: float) -> ExactSettings:
        if self.asked.sites is None:
            raise InputError("a ring needs its length; give sites")
        if self.curve.profile is not None:
            raise InputError("the profile of a ring has no MSD; give D(t), or the MSD that its current gives")
        times = own_curve.settings_for(
            self.model, self.curve.time, end, self.asked.tolerance, **self.physics | {"sites": None}
        )
        fields = {name: getattr(times, name) for name in (*files.PHYSICS, "t_max", "sample_every")}
        is_small = self.model.rung_dimension**self.asked.sites <= DENSE_RING or dynamics.dephasing_rate(
            self.model
        )
        how = {"sites": self.asked.sites, "ring": True, "method": "dense" if is_small else "typicality"}
        return ExactSettings(**fields | how).with_defaults(self.model)

    def _doubts_of_groups(self) -> list[str]:
        if self.curve.profile is None or self.model.group == 1:
            return []
        advice = f"give one column for each of the {self.model.group} sites of a group, or the MSD"
        if self.curve.profile.shape[1] == self.asked.sites:
            raise InputError(f"{self.origin}: its profile has one column for each group; {advice}")
        if self.asked.sites or self.asked.quantity:
            return []
        return [f"its profile may be by groups; {advice}, or confirm it with --quantity correlation"]

    def costs(self) -> list[cost.Cost]:
        if self.ring:
            return [ring.expected_cost(self.model, self.ring, self.threads)]
        if self.stored.all():
            return [cost.Cost(cost.BASE_MEMORY, 0, 1)]
        return [cost.estimate(self.model, run.resolved(self.model), self.threads) for run in self.runs]

    def _own_runs(self, progress: single.Progress | None) -> list[xr.Dataset]:
        shares = np.cumsum([0, *(each.flops for each in self.costs())])
        shares /= shares[-1]
        data = []
        for k, run in enumerate(self.runs):
            report = (
                (lambda done, k=k: progress(shares[k] + done * (shares[k + 1] - shares[k])))
                if progress
                else None
            )
            data.append(single.compute(self.model, run, self.threads, report))
        return data

    def _exact(self, settings: ExactSettings, progress: single.Progress | None) -> xr.Dataset:
        """The result of the exact reference, with errors that hold the noise of typicality."""
        data = ring.compute(self.model, settings, self.threads, progress)
        names = "msd", "diffusion"
        return data.assign(
            {f"{name}_error": NOISE_MARGIN * data.get(f"{name}_error", 0 * data[name]) for name in names}
        )

    def compute(self, progress: single.Progress | None) -> xr.Dataset:
        time, theirs = self.curve.time, self.curve.values
        exact = self._exact(self.ring, progress) if self.ring else self.reference
        data = [] if self.ring or self.stored.all() else self._own_runs(progress)
        best = data[2] if data else exact
        assert best is not None
        reading, warnings = self._reading(best)
        ours, error = self._with_error(data, reading) if data else np.zeros((2, len(time)))
        if exact is not None:
            ours, error = np.where(self.stored | bool(self.ring), self._frozen(exact, reading), (ours, error))
        scale = scale_of(ours)

        departed = np.abs(theirs - ours) > MARGIN * error + self.asked.tolerance * scale
        if departed.any() and self.doubts:
            raise InputError(
                f"{self.origin}: as it was read, the curve differs from daoe's, but {self.doubts[0]}"
            )
        warnings += [Caveat("rows-left-out", text) for text in self.curve.notes]
        if unread := self.curve.unread:
            listed = ", ".join(repr(name[-40:]) for name in unread[:8])
            more = f", and {len(unread) - 8} more" if len(unread) > 8 else ""
            warnings.append(
                Caveat("left-unread", f"these parts of the file were not checked: {listed}{more}")
            )
        undecided = np.maximum.accumulate(error > UNDECIDED * self.asked.tolerance * scale)
        departs_at = float(time[departed.argmax()]) if departed.any() else None
        if undecided.any() and not departed[: undecided.argmax()].any():
            text = (
                f"from t = {time[undecided.argmax()]:g} on, daoe's own error is above "
                f"{100 * UNDECIDED * self.asked.tolerance:g}%, too large to tell; raise chi"
            )
            warnings.append(Caveat("undecided", text))
        if data:
            warnings += [
                each for each in results.warnings_of(best) if each.code not in ("truncation", "not-settled")
            ]
        holding = time[~np.maximum.accumulate(departed | undecided)]
        diagnosis = Diagnosis(self.curve, reading, self.model, self.runs[1], self.physics, self.threads)
        hints = [] if departs_at is None else diagnosis.hints(best, ours, departs_at, self.asked.tolerance)
        agrees = False if departs_at is not None else None if undecided.mean() >= 0.5 else True
        found = xr.Dataset(
            {"theirs": ("time", theirs), "ours": ("time", ours), "ours_error": ("time", error)},
            {"time": time},
        )
        outcome: dict[str, Any] = {
            "agrees": agrees,
            "departs_at": departs_at,
            "hints": list(hints),
            "quantity": reading[0],
            "columns": self.curve.columns,
            "holds_until": float(holding[-1]) if holding.any() else None,
            "reference": self.reference.attrs["name"] if self.reference is not None else None,
            "own_runs": bool(data),
        }
        return results.labelled(
            found.assign_attrs(verdict=json.dumps(outcome)), "check", self.model, self.asked, warnings
        )

    def _at(self, data: xr.Dataset, reading: tuple[str, str], lower_degree: int = 0) -> Array:
        return own_curve.values_at(data, self.runs[0], self.curve, reading, self.model, lower_degree)

    def _reading(self, data: xr.Dataset) -> tuple[tuple[str, str], list[Caveat]]:
        """What the file's values mean: the reading that they follow best, up to a factor or offset."""
        misfits = {}
        for reading in own_curve.readings(self.curve.quantity):
            ours, theirs = self._at(data, reading), self.curve.values
            guesses = (
                ours,
                2 * ours,
                ours / 2,
                *([ours + theirs[0] - ours[0]] if reading[0] == "msd" and theirs[0] > 3 * ours[1] else []),
            )
            misfits[reading] = min(
                float(np.mean(np.abs(theirs - guess) / scale_of(guess))) for guess in guesses
            )
        best = min(misfits, key=misfits.__getitem__)
        if self.curve.quantity:
            return best, []
        if misfits[best] > min(misfit for reading, misfit in misfits.items() if reading[0] != best[0]) / 2:
            raise InputError(
                f"{self.origin}: {self.curve.columns['values']} could be the MSD or D(t), against the "
                f"time in {self.curve.columns['time']}; say which with --quantity msd or --quantity diffusion"
            )
        name = "the MSD" if best[0] == "msd" else "D(t)"
        text = f"the file does not name its curve, which was read as {name} by its shape"
        return best, [Caveat("quantity-guessed", f"{text}; --quantity overrides that")]

    def _with_error(self, data: list[xr.Dataset], reading: tuple[str, str]) -> tuple[Array, Array]:
        """daoe's curve from its own runs, with its error from χ, the step and the splines."""
        narrow, middle, wide, *finer = (self._at(each, reading) for each in data)
        chis = [self.asked.chi / CHI_STEP**k for k in (2, 1, 0)]
        time = self.curve.time
        some = np.unique(np.linspace(0, len(time) - 1, ERROR_TIMES).round().astype(int))
        errors = [chi_error(chis, each) or 0.0 for each in np.c_[narrow, middle, wide][some].tolist()]
        truncation = np.interp(time, time[some], errors)
        step = np.abs(finer[0] - narrow) if finer else 0
        # Curves that cross agree by chance, so an error never shrinks again.
        error = np.maximum.accumulate(np.hypot(truncation, step))
        return wide, error + self._spline_error(data[2], reading) + self._rounding(wide, RUN_ROUNDING)

    def _frozen(self, reference: xr.Dataset, reading: tuple[str, str]) -> tuple[Array, Array]:
        """A stored curve or a ring's, with its error and that of the splines."""
        values, stored = self._at(reference, reading), reference[f"{reading[0]}_error"]
        error = np.interp(self.curve.time, stored[stored.dims[0]], stored)
        rounding = self._rounding(values, RING_ROUNDING if self.ring else RUN_ROUNDING)
        return values, error + self._spline_error(reference, reading) + rounding

    def _spline_error(self, data: xr.Dataset, reading: tuple[str, str]) -> Array:
        """The error of the splines, from those of lower degrees. They can cross, so the neighbouring times
        count too.
        """
        best = self._at(data, reading)
        distance = np.max([np.abs(self._at(data, reading, lower) - best) for lower in (1, 2)], axis=0)
        return scipy.ndimage.maximum_filter1d(distance, 3)

    @staticmethod
    def _rounding(values: Array, share: float) -> Array:
        return share * np.maximum.accumulate(scale_of(values))
