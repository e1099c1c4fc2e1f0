"""The adaptive estimate: D is the limit of undamped runs at rising χ, each with two truncation weights.

Truncation damps long strings too, and less so as χ grows. So these runs tend to the same D as γ → 0 does, at
a fraction of the cost. A grid of damped runs stays at a small χ, as their cross-check.

At infinite temperature the runs are read variationally. At any other, that costs more than it gains.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from daoe.analysis import tail
from daoe.analysis.late_time import late_time
from daoe.caveats import Caveat
from daoe.engines.settings import Settings
from daoe.estimation import cross_check
from daoe.estimation.budget import (
    CHI_STEP,
    PLAIN,
    SHORT_CHI_STEP,
    VARIATIONAL,
    Budget,
    ChiRule,
    Runs,
    chi_error,
    cutoff_error,
    state_error,
    step_error,
)
from daoe.estimation.conserved import Densities
from daoe.estimation.grid import GAMMAS, Grid, has_large_sites, mid_times
from daoe.estimation.sources import Axis
from daoe.estimation.verdict import too_few
from daoe.tensors.basis import Array

FIRST_CHI = 44, 66, 99
#: Below this χ, values can rest on a plateau that is far from the limit. Their steps count double.
ERRATIC_BELOW = 64
#: The further densities diffuse in runs of this χ. The tail needs their constants to 5% or so.
COMPANION_CHI = 66
#: So low that χ alone ends the tails.
CUTOFF = 1e-7
#: The strongly damped runs that measure the error of the step are flat after these periods.
STEP_CHECK_PERIODS = 12
#: Truncation is blamed for a shortened tail only while the error from χ is at least this share of the tail's.
STILL_TRUNCATED = 1 / 3
#: From this tolerance on, variational runs start with twice the step. That costs the Ising chain 0.1%.
LONG_STEPS_FROM = 0.005
#: An error that is less than this many times the tolerance takes only a short step in χ.
NEARLY_MET = 1.4
LARGEST_CHI, MOST_PERIODS, WEAKEST_GAMMA = 65536, 500_000, 1e-5


@dataclass(frozen=True)
class Curve:
    """The mean D of each period, and the amplitude of its tail. That is None if it is not known."""

    values: Array
    amplitude: Array | None


@dataclass(frozen=True)
class SeriesPlan:
    grid: Grid
    densities: Densities
    chi: tuple[int, ...]
    t_max: float
    companion_t_max: float
    step: float | None
    is_variational: bool
    measures_all: bool = False  #: whether the overlaps with all currents are wanted for their own sake
    before: "SeriesPlan | None" = None  #: the plan that this one refines

    @classmethod
    def first(cls, grid: Grid, densities: Densities, chi: tuple[int, ...]) -> Self:
        request, t_max, step = grid.request, grid.t_max, grid.step
        if not request.beta:
            t_max *= 1 if request.t_max else 2
            if step and not (request.step or has_large_sites(grid.model)) and request.aim >= LONG_STEPS_FROM:
                step = grid.period / math.ceil(round(grid.period / step) / 2)
        return cls(grid, densities, chi, t_max, grid.t_max, step, is_variational=not request.beta)

    def plain(self) -> Self:
        """This first plan, with the time and the step that plain runs start from."""
        return replace(self, is_variational=False, t_max=self.grid.t_max, step=self.grid.step)

    @property
    def _rule(self) -> ChiRule:
        return VARIATIONAL if self.is_variational else PLAIN

    def run(self, chi: int, weight: float) -> Settings:
        known, is_tilted = self.densities, self.densities.has_known_tail
        is_measured = is_tilted or self.measures_all or self.grid.request.beta
        return self.grid.settings(
            chi=chi,
            truncation_weight=weight,
            t_max=self.t_max,
            cutoff=CUTOFF,
            step=self.step,
            taper=True,
            variational=self.is_variational,
            densities=known.commuting + known.transverse if is_measured else (),
            tilted=is_tilted,
        )

    def _companions(self) -> list[Settings]:
        """One for each further density."""
        if not self.densities.has_known_tail:
            return []
        shared = {"chi": COMPANION_CHI, "t_max": self.companion_t_max, "cutoff": CUTOFF, "taper": True}
        commuting = self.densities.commuting
        return [
            self.grid.settings(**shared, densities=commuting, evolved=k) for k in range(1, len(commuting))
        ]

    def _step_check(self) -> tuple[Settings, ...]:
        """They stay as they are when the grid moves on, but widen once in case that truncation blurs them."""
        grid = self.grid
        t_max = min(grid.t_max, STEP_CHECK_PERIODS * grid.period)
        return grid.step_check(GAMMAS[-1], min(self.chi[0], FIRST_CHI[-1]), t_max, self.step)

    def runs(self) -> list[Settings]:
        series = [self.run(chi, weight) for chi in self.chi for weight in self.grid.weights]
        checks = *self.grid.runs(), *self._step_check(), *cross_check.undamped_runs(self.grid)
        return list(dict.fromkeys([*series, *self._companions(), *checks]))

    def _curves(self, runs: Runs) -> dict[int, dict[float, Curve]]:
        """By χ and weight. Plain values all end where the first run had to be damped to stay stable."""
        found = {
            (chi, weight): runs[run]
            for chi in self.chi
            for weight in self.grid.weights
            if (run := self.run(chi, weight)) in runs
        }
        damped = [data.attrs["damped_from"] for data in found.values() if "damped_from" in data.attrs]
        end = self.t_max if self.is_variational else min(damped, default=self.t_max)
        kept, other_rows = slice(round(end / self.grid.period)), self._other_rows(runs)
        curves: dict[int, dict[float, Curve]] = {}
        for (chi, weight), data in found.items():
            amplitude = None
            if other_rows is not None:
                amplitude = tail.amplitudes(data, other_rows, self.grid.model.group)[kept]
            curves.setdefault(chi, {})[weight] = Curve(data.diffusion.values[kept], amplitude)
        return curves

    def _other_rows(self, runs: Runs) -> list[Array] | None:
        """Those of the Onsager matrix that the companions give."""
        if not self.densities.has_known_tail or any(run not in runs for run in self._companions()):
            return None
        return [tail.late_onsager_row(runs[run], run.evolved) for run in self._companions()]

    def _limit(self, curve: Curve) -> tail.Limit:
        """With one conserved density, D(t) has no slow tail."""
        time = (np.arange(len(curve.values)) + 0.5) * self.grid.period
        if self.densities.has_tail and len(time) >= tail.FEWEST_PERIODS:
            return tail.limit(time, curve.values, curve.amplitude, is_confirmed=not self.grid.request.beta)
        late = late_time(curve.values)
        # A run this short cannot show the tail, which may be as large as all that the curve has done.
        tail_error = float(np.ptp(curve.values)) if self.densities.has_tail else 0.0
        return tail.Limit(late.value, late.error, tail_error, np.nan, np.nan)

    def _chi_error(self, curves: dict[int, dict[float, Curve]]) -> float | None:
        if len(curves) < len(self.chi):
            return None
        limits = [self._limit(_mean(pair)).value for pair in curves.values()]
        return chi_error(self.chi, limits, self._rule)

    def analyse(self, runs: Runs) -> Budget | None:
        """D is the limit of the widest runs' mean. Runs may be missing; without any, there is no value."""
        if not (curves := self._curves(runs)):
            return None
        chis, widest = list(curves), curves[max(curves)]
        best, by_weight = self._limit(_mean(widest)), [self._limit(curve).value for curve in widest.values()]
        truncation = self._chi_error(curves)
        if truncation and chis[0] < ERRATIC_BELOW:
            truncation *= 2
        if truncation is not None and self.before:
            # Stopping at the first small error would favour those that are small by chance.
            earlier = self.before._chi_error(self.before._curves(runs)) or 0.0
            truncation = max(truncation, earlier * (self.before.chi[-1] / self.chi[-1]) ** self._rule.fastest)
        widest_runs = [self.run(chis[-1], weight) for weight in widest]
        check = self._cross_check(runs)
        measured = {
            "time": best.time_error,
            "chi": truncation,
            "weight": abs(by_weight[1] - by_weight[0]) if len(by_weight) == 2 else None,
            "step": step_error(self._step_check(), runs, best.value, self.is_variational),
            "cutoff": max(cutoff_error(run, runs[run]) for run in widest_runs),
            **({"tail": best.tail_error} if self.densities.has_tail else {}),
            **(check.errors if check else {"extrapolation": None, "ell_star": None}),
            **state_error(widest_runs[0], runs[widest_runs[0]]),
        }
        budget = Budget(best.value, measured, objections=too_few(gamma=self.grid.gamma))

        budget.fast_transport = self.grid.fast_transport(self.grid.lines(runs))
        if late_time(_mean(widest).values).growing:
            budget.fast_transport["time"] = f"D(t) keeps growing up to t = {self.t_max:g}"
        if check and any(check.errors.values()):
            text = "the cross-check by DAOE fails, and its distance counts as an error"
            budget.notes.append(Caveat("cross-check", text))
        if self.densities.has_tail and not self.densities.has_known_tail:
            text = "the theory of the tail does not cover this state, so the tail is only fitted"
            budget.notes.append(Caveat("tail-fitted", text))
        if (end := len(_mean(widest).values) * self.grid.period) < self.t_max * (1 - 1e-9):
            text = f"a run had to be damped from t = {end:g}, so later times are not used"
            budget.notes.append(Caveat("stabilised", text))
            budget.from_truncation |= {"time", "tail"}
        if best.is_shortened and (truncation or 0) > STILL_TRUNCATED * best.tail_error:
            budget.from_truncation.add("tail")
        return budget

    def evolved_runs(self, runs: Runs) -> dict[int, list[xr.Dataset]]:
        """By χ, for both weights, as far as they have measured overlaps that were not damped."""
        found = {chi: [runs[self.run(chi, weight)] for weight in self.grid.weights] for chi in self.chi}
        end = self.t_max / 2 if self.is_variational else self.t_max
        end = min(end, *(data.attrs.get("damped_from", end) for pair in found.values() for data in pair))
        periods = max(round(end / self.grid.period), 1)
        return {
            chi: [data.isel(time=slice(periods + 1), interval=slice(periods)) for data in pair]
            for chi, pair in found.items()
        }

    def overlap(self, runs: Runs, other: int, amplitude: float | None) -> Budget:
        """The Onsager coefficient with another density, both of susceptibility 1. It is a plain value."""

        def curve(data: xr.Dataset) -> Curve:
            values = tail.normalised_overlaps(data)[:, other]
            return Curve(values, None if amplitude is None else np.full(len(values), amplitude))

        evolved = self.evolved_runs(runs)
        curves = [dict(zip(self.grid.weights, map(curve, pair), strict=True)) for pair in evolved.values()]
        limits = [self._limit(_mean(pair)) for pair in curves]
        best, (first, second) = limits[-1], (self._limit(each).value for each in curves[-1].values())
        own = late_time(evolved[self.chi[-1]][0].diffusion.values).last or 1.0
        step = step_error(self._step_check(), runs, own)
        state = state_error(self.run(self.chi[-1], self.grid.weights[0]), evolved[self.chi[-1]][0])
        measured = {
            "time": best.time_error,
            "chi": chi_error(self.chi, [each.value for each in limits]),
            "weight": abs(second - first),
            "tail": best.tail_error,
            # These two are the same share of it as of the density's own plain value.
            **{
                name: abs(best.value * error / own) for name, error in (state | {"step": step or 0.0}).items()
            },
        }
        return Budget(best.value, measured, from_truncation={"tail"} if best.is_shortened else set())

    def _cross_check(self, runs: Runs) -> cross_check.CrossCheck | None:
        widest = [
            runs[run] for weight in self.grid.weights if (run := self.run(self.chi[-1], weight)) in runs
        ]
        if not widest:
            return None
        return cross_check.compare(self.grid, runs, np.mean([data.diffusion for data in widest], axis=0))

    def along(self, axis: Axis, excess: float = math.inf) -> Self | None:
        """One step further along an axis, unless that is pinned or at its end.

        ``excess`` is the error over the tolerance.
        """
        following = self._along(axis, excess)
        return following and replace(following, before=replace(self, before=None))

    def _along(self, axis: Axis, excess: float) -> Self | None:
        grid, request = self.grid, self.grid.request
        # A plain value jumps about so much that a short step would show nothing.
        factor = SHORT_CHI_STEP if self.is_variational and excess < NEARLY_MET else CHI_STEP
        if axis == "chi" and (wider := round(factor * self.chi[-1])) <= LARGEST_CHI:
            return replace(self, chi=(*self.chi[1:], wider))
        if axis == "time" and not request.t_max and self.t_max <= MOST_PERIODS * grid.period:
            return replace(self, t_max=2 * self.t_max)
        if axis == "all times" and grid.can_lengthen:
            longer = replace(grid, **grid.lengthened())
            return replace(
                self, grid=longer, t_max=max(self.t_max, longer.t_max), companion_t_max=longer.t_max
            )
        if axis == "step" and self.step and not request.step:
            return replace(self, step=grid.period / math.ceil(1.5 * round(grid.period / self.step)))
        if axis == "grid":
            chi = min(round(CHI_STEP * grid.chi[0]), self.chi[0])
            finer = replace(grid, gamma=grid.weaker_gamma(), chi=(chi,))
            return replace(self, grid=finer) if finer != grid and finer.gamma[0] > WEAKEST_GAMMA else None
        return None

    def record(self) -> dict[str, Any]:
        own = {"chi": self.chi, "t_max": self.t_max, "step": self.step, "variational": self.is_variational}
        return self.grid.record() | {f"series_{name}": value for name, value in own.items()}

    def dataset(self, runs: Runs) -> xr.Dataset:
        """What is missing from the runs is NaN. docs/formats.md lists the variables."""
        axes = {"series_chi": list(self.chi), "weight": list(self.grid.weights)}
        time, curves = mid_times(self.t_max, self.grid.period), self._curves(runs)
        values, tails = np.full((2, len(self.chi), 2, len(time)), np.nan)
        last, limits = np.full((2, len(self.chi), 2), np.nan)
        for chi, pair in curves.items():
            for weight, curve in pair.items():
                at, end = (self.chi.index(chi), self.grid.weights.index(weight)), len(curve.values)
                values[*at, :end] = curve.values
                if curve.amplitude is not None:
                    tails[*at, :end] = curve.amplitude / np.sqrt(time[:end])
                last[at], limits[at] = late_time(curve.values).last, self._limit(curve).value
        undamped = runs.get(cross_check.undamped_runs(self.grid)[0])
        variables = {
            "series_diffusion": ((*axes, "series_interval"), values),
            "series_last": (tuple(axes), last),
            "series_limit": (tuple(axes), limits),
            "undamped": np.nan if undamped is None else late_time(undamped.diffusion.values).value,
        }
        if self.densities.has_tail:
            best = self._limit(_mean(curves[max(curves)]))
            variables["series_tail"] = (*axes, "series_interval"), tails
            variables |= {"tail_amplitude": best.computed, "fitted_amplitude": best.fitted}
        data = self.grid.dataset(runs).merge(xr.Dataset(variables, axes | {"series_interval": time}))
        return data.merge(check.dataset()) if (check := self._cross_check(runs)) else data


def _mean(by_weight: dict[float, Curve]) -> Curve:
    amplitudes = [curve.amplitude for curve in by_weight.values() if curve.amplitude is not None]
    values = np.mean([curve.values for curve in by_weight.values()], axis=0)
    return Curve(values, np.mean(amplitudes, axis=0) if amplitudes else None)
