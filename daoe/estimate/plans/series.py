"""The adaptive estimate: D is the limit of a ladder of undamped runs at rising χ.

Truncation damps long strings too, and less so as χ grows. So these runs tend to the same D as γ → 0 does, at
a fraction of the cost. They are read variationally. A small grid of damped runs is their cross-check, or in
the cold a ring.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from daoe.caveats import Caveat
from daoe.couplings import slow_modes
from daoe.couplings.conserved import Densities
from daoe.curves import tail
from daoe.curves.late_time import late_time
from daoe.estimate.errors import ladder, plateaus, transport
from daoe.estimate.errors.budget import (
    CHI_STEP,
    Budget,
    Runs,
    Transport,
    cutoff_error,
    state_error,
    step_error,
)
from daoe.estimate.errors.ladder import Curve, Rung
from daoe.estimate.errors.plateaus import READING_PRECISION
from daoe.estimate.errors.sources import Axis
from daoe.estimate.plans import cross_check, ring_check
from daoe.estimate.plans.grid import GAMMAS, Grid, has_large_sites, mid_times
from daoe.evolve.settings import Settings
from daoe.evolve.step import STEP_ERROR, default_step
from daoe.lazy import xr
from daoe.models import dynamics
from daoe.models.period import period_of

FIRST_CHI = 30, 44, 66
#: The further densities diffuse in runs of this χ, which are this many times shorter than the ladder's, or
#: as long as the first of those evolves. The tail needs their constants to 5% or so.
COMPANION_CHI, COMPANION_SHORTER = 66, 8
#: So low that χ alone ends the tails.
CUTOFF = 1e-7
#: The strongly damped runs that measure the error of the step have this χ, and are flat after these periods.
STEP_CHECK_CHI, STEP_CHECK_PERIODS = 44, 12
#: They are left out if the step's usual error is below this share of the tolerance.
HARMLESS = 1 / 8
#: The variational value has this times the square of the plain value's relative error from the step. It is
#: empirical: twice the step moves the Ising chain's plain value by 1.3%, and this one by under 0.2%.
STEP_SQUARED = 15
#: Truncation is blamed for a shortened tail only while the error from χ is at least this share of the tail's.
STILL_TRUNCATED = 1 / 3
#: From this tolerance on, runs at β = 0 start with twice the step. That costs the Ising chain 0.1%, but 10%
#: at β = 0.4, where the steps heat the state.
LONG_STEPS_FROM = 0.005
#: An error that is less than this many times the tolerance takes only a short step, from this χ on.
NEARLY_MET, SHORT_CHI_STEP, SHORT_STEPS_FROM = 1.25, 1.25, 200
LARGEST_CHI, MOST_PERIODS = 65536, 500_000


@dataclass(frozen=True)
class SeriesPlan:
    """The plan of the default estimate. Its fields say which runs are wanted now.

    Its analysis takes whichever runs have ended.
    """

    base: Grid  #: the model's scales, and what all runs share
    grid: Grid  #: of the cross-check
    densities: Densities
    chi: tuple[int, ...]  #: the whole ladder so far
    t_max: float
    step: float | None
    measures_all: bool = False  #: whether the overlaps with all currents are wanted for their own sake
    refined_along: Axis | None = None  #: None for the first plan

    @classmethod
    def first(cls, base: Grid, densities: Densities) -> Self:
        request, step = base.request, base.step
        is_free = not (
            request.step or request.beta or period_of(base.model).tick or has_large_sites(base.model)
        )
        if step and is_free and request.aim >= LONG_STEPS_FROM:
            step = base.period / math.ceil(round(base.period / step) / 2)
        t_max = base.t_max * (1 if request.t_max else 2)
        return cls(base, cross_check.first_grid(base, step), densities, FIRST_CHI, t_max, step)

    # The runs

    def run(self, chi: int, weight: float) -> Settings:
        known, is_tilted = self.densities, self.densities.has_known_tail
        is_measured = is_tilted or self.measures_all
        return self.base.settings(
            chi=chi,
            truncation_weight=weight,
            t_max=self.t_max,
            cutoff=CUTOFF,
            step=self.step,
            taper=True,
            variational=True,
            densities=known.commuting + known.transverse if is_measured else (),
            tilted=is_tilted,
        )

    def runs(self) -> list[Settings]:
        """The runs, the most useful first. Only the two rungs with the largest χ are lengthened, but all
        share their step.
        """
        rungs = [self.run(chi, self.base.weights[k % 2]) for k, chi in enumerate(self.chi)]
        if self.refined_along:
            rungs = rungs[::-1][: ladder.RUNGS if self.refined_along == "step" else 2]
        checks = [*self.grid.runs(), *cross_check.undamped_runs(self.grid)]
        if cross_check.needs_a_ring(self.grid):
            checks = [ring_check.run(self.grid)]
        return list(
            dict.fromkeys([*rungs[:2], *self._companions(), *rungs[2:], *self._step_check(), *checks])
        )

    def _companions(self) -> list[Settings]:
        """One run for each further density, whose diffusion constant the theory of the tail needs."""
        if not self.densities.has_known_tail:
            return []
        commuting, t_max = self.densities.commuting, self.base.t_max
        t_max *= max(round(self.t_max / t_max) // COMPANION_SHORTER, 1)
        shared = {
            "chi": COMPANION_CHI,
            "t_max": t_max,
            "step": self.grid.step,
            "cutoff": CUTOFF,
            "taper": True,
        }
        return [
            self.base.settings(**shared, densities=commuting, evolved=k) for k in range(1, len(commuting))
        ]

    def _usual_step_error(self, step: float | None) -> float:
        """The relative error that this Trotter step usually gives a plain value."""
        return STEP_ERROR * (step / default_step(self.base.model, 4)) ** 4 if step else 0.0

    def _step_check(self, step: float | None = None) -> tuple[Settings, ...]:
        is_harmless = self._usual_step_error(self.grid.step) < HARMLESS * self.base.request.aim
        if is_harmless or cross_check.needs_a_ring(self.grid):  # where damped runs are noise
            return ()
        t_max = min(self.base.t_max, STEP_CHECK_PERIODS * self.base.period)
        return self.base.step_check(GAMMAS[-1], STEP_CHECK_CHI, t_max, step or self.step)

    def along(self, axis: Axis, excess: float = math.inf) -> list[Self]:
        """The plans that go one step further along an axis, the largest step first. None if the axis is
        pinned or at its end.

        ``excess`` is the error over the tolerance.
        """
        return [replace(self, **each, refined_along=axis) for each in self._changes(axis, excess)]

    def _changes(self, axis: Axis, excess: float) -> list[dict[str, Any]]:
        request, period = self.base.request, self.base.period
        if axis == "chi":
            factors = [CHI_STEP] * (excess >= NEARLY_MET or self.chi[-1] < SHORT_STEPS_FROM) + [
                SHORT_CHI_STEP
            ]
            wider = [round(factor * self.chi[-1]) for factor in factors]
            return [{"chi": (*self.chi, chi)} for chi in wider if chi <= LARGEST_CHI]
        longest = {"time": MOST_PERIODS * period, "growth": dynamics.long_time(self.base.model)}.get(axis, 0)
        if self.t_max < longest and not request.t_max:
            return [{"t_max": 2 * self.t_max}]
        if axis == "step" and self.step and not request.step:
            return [{"step": period / math.ceil(1.5 * max(round(period / self.step), 1))}]
        if axis == "grid" and not cross_check.needs_a_ring(self.grid):
            return [{"grid": finer} for finer in [cross_check.finer_grid(self.grid, self.chi[-2])] if finer]
        return []

    # What they show

    def rungs(self, runs: Runs) -> list[Rung]:
        return ladder.rungs(runs, like=self.run(self.chi[0], self.base.weights[0]))

    @property
    def _reader(self) -> ladder.Reader:
        base, slowest = self.base, slow_modes.find(self.base.model).relaxation_time
        return ladder.Reader(base.period, self.densities.has_tail, not base.request.beta, slowest)

    def _check(self, runs: Runs) -> cross_check.CrossCheck | ring_check.RingCheck | None:
        compare = ring_check.compare if cross_check.needs_a_ring(self.grid) else cross_check.compare
        return compare(self.grid, runs)

    def _curves(self, rungs: list[Rung], runs: Runs) -> list[Curve]:
        companions = {run.evolved: run for run in sorted(runs, key=lambda run: run.t_max) if run.evolved}
        other_rows = [tail.late_onsager_row(runs[run], k) for k, run in sorted(companions.items())]
        is_known = self.densities.has_known_tail and len(other_rows) == len(self.densities.commuting) - 1
        curves = [Curve(rung.data.diffusion.values[: rung.periods], None) for rung in rungs]
        if not is_known:
            return curves
        amplitudes = [
            tail.amplitudes(rung.data, other_rows, self.base.model.group)[: rung.periods] for rung in rungs
        ]
        # The other density's current can outlive its run, as in the cold. Its constant is then far too small.
        late = ladder.longest(curves)
        end = rungs[late].periods * self.base.period
        if not tail.is_a_correction(curves[late].values, amplitudes[late], end):
            return curves
        return [replace(curve, amplitude=each) for curve, each in zip(curves, amplitudes, strict=True)]

    def _step_error(self, widest: Rung, runs: Runs, value: float, is_variational: bool) -> float:
        pair = self._step_check(widest.run.step)
        measured = step_error(pair, runs, value) if pair else None
        plain = abs(value) * self._usual_step_error(widest.run.step) if measured is None else measured
        # A circuit's variational form holds the steps themselves, and in the cold they heat the state.
        is_variational &= not (period_of(self.base.model).tick or cross_check.needs_a_ring(self.grid))
        return plain * min(STEP_SQUARED * plain / abs(value or 1), 1) if is_variational else plain

    def analyse(self, runs: Runs) -> Budget | None:
        """D and its errors. D is the limit of the run with the largest χ."""
        if not (rungs := self.rungs(runs)):
            return None
        curves, widest, has_tail = self._curves(rungs, runs), rungs[-1], self.densities.has_tail
        (best, values), late = self._reader.limits(curves), ladder.longest(curves)
        rule = ladder.rule_for(rungs)
        truncation = ladder.truncation_errors([rung.run.chi for rung in rungs], values, rule, best.value)
        truncation["chi"] = max(truncation["chi"], ladder.least_error(widest, best.value, self._reader))
        truncation["chi"] = max(
            truncation["chi"], plateaus.broken_integrability(self.base.model, widest.data)
        )
        check = self._check(runs)
        measured: dict[str, float | None] = {
            "time": best.time_error,
            **truncation,
            "step": self._step_error(widest, runs, best.value, widest.is_variational),
            "cutoff": max(cutoff_error(*widest), READING_PRECISION * abs(best.value)),
            **({"tail": best.tail_error} if has_tail else {}),
            **(check.errors(best.value) if check else {"extrapolation": 0.0, "ell_star": 0.0}),
            **state_error(*widest),
        }
        budget, end = Budget(best.value, measured), len(curves[late].values) * self.base.period
        budget.pending = frozenset(
            ["weight"] * (len(rungs) < ladder.RUNGS) + ["extrapolation", "ell_star"] * (check is None)
        )
        growing = {"time": f"D(t) keeps growing up to t = {end:g}"}
        budget.fast_transport |= growing if late_time(curves[late].values).growing else {}
        plateaus.allow_for(budget, self.base.model, end, *rungs[late])
        budget.objections += cross_check.objections(self.grid, check)
        if len(rungs) < ladder.RUNGS:
            budget.objections.append(
                Caveat("unmeasured", "the error from χ is rough, since few runs have ended")
            )
        budget.notes += self._notes(rungs, curves[late]) + (check.notes if check else [])
        if end < rungs[late].run.t_max * (1 - 1e-9):
            text = f"a run had to be damped from t = {end:g}, so later times are not used"
            budget.notes.append(Caveat("stabilised", text))
            budget.mended_along |= {"time": "chi", "tail": "chi"}
        if best.is_shortened and math.hypot(*truncation.values()) > STILL_TRUNCATED * best.tail_error:
            budget.mended_along["tail"] = "chi"
        budget.transport = self._transport(rungs, budget, end)
        if budget.transport.kind not in ("diffusive", "undecided"):
            budget.fast_transport = {} if budget.transport.is_slow else growing
        if budget.fast_transport:  # D(t) has no limit, and a fit would only give a misleading number
            budget.value = float(curves[late].values[-1])
            budget.measured["time"] = max(budget.errors["time"], abs(budget.value))
        return budget

    def _transport(self, rungs: list[Rung], budget: Budget, end: float) -> Transport:
        model, widest = self.base.model, rungs[-1]
        slow, step_error = slow_modes.find(model), self._step_error(widest, {}, 1.0, widest.is_variational)
        has_relaxed = slow.has_looked and end >= max(slow.relaxation_time, dynamics.long_time(model))
        evidence = transport.Evidence(
            rungs, self.base.period, slow, has_relaxed, step_error + READING_PRECISION
        )
        return transport.classify(evidence, budget)

    def _notes(self, rungs: list[Rung], longest: Curve) -> list[Caveat]:
        notes = []
        if self.densities.has_tail and longest.amplitude is None and not self.densities.is_integrable:
            text = "the theory of the tail does not cover these runs, so the tail is only fitted"
            notes.append(Caveat("tail-fitted", text))
        if any(rung.run.variational and not rung.is_variational for rung in rungs):
            text = "a variational sum over long strings diverged, so less precise plain values stand in"
            notes.append(Caveat("read-plainly", text))
        return notes

    def overlap(self, runs: Runs, other: int, amplitude: float | None, scale: float) -> Budget:
        """The Onsager coefficient with another density, both of susceptibility 1. It is a plain value.

        ``scale`` is the most that it can be.
        """
        rungs = self.rungs(runs)
        overlaps = [tail.normalised_overlaps(rung.data)[: rung.plain_periods, other] for rung in rungs]
        curves = [
            Curve(each, None if amplitude is None else np.full(len(each), amplitude)) for each in overlaps
        ]
        (best, values), widest = self._reader.limits(curves), rungs[-1]
        own = late_time(widest.data.diffusion.values).last or 1.0
        shared = state_error(*widest) | {"step": self._step_error(widest, runs, own, False)}
        measured: dict[str, float | None] = {
            "time": best.time_error,
            **ladder.truncation_errors([rung.run.chi for rung in rungs], values, ladder.PLAIN, scale),
            "tail": best.tail_error,
            # These are the same share of it as of the density's own plain value.
            **{name: abs(best.value * error / own) for name, error in shared.items()},
        }
        return Budget(best.value, measured, mended_along={"tail": "chi"} if best.is_shortened else {})

    def record(self, runs: Runs) -> dict[str, Any]:
        rungs = self.rungs(runs)
        own = {
            "chi": tuple(rung.run.chi for rung in rungs),
            "t_max": max(rung.run.t_max for rung in rungs),
            "step": rungs[-1].run.step,
            "variational": rungs[-1].is_variational,
        }
        return self.grid.record() | {f"series_{name}": value for name, value in own.items()}

    def dataset(self, runs: Runs) -> xr.Dataset:
        """The curves of the ladder and their limits, beside the runs that check them."""
        rungs = self.rungs(runs)
        time = mid_times(max(rung.run.t_max for rung in rungs), self.base.period)
        best, limits = self._reader.limits(curves := self._curves(rungs, runs))
        diffusion, tails = np.full((2, len(rungs), len(time)), np.nan)
        for k, curve in enumerate(curves):
            diffusion[k, : len(curve.values)] = curve.values
            if curve.amplitude is not None:
                tails[k, : len(curve.values)] = curve.amplitude / np.sqrt(time[: len(curve.values)])
        undamped = runs.get(cross_check.undamped_runs(self.grid)[0])
        axes = {"series_chi": [rung.run.chi for rung in rungs], "series_interval": time}
        variables = {
            "series_diffusion": (tuple(axes), diffusion),
            "series_weight": ("series_chi", [rung.run.truncation_weight for rung in rungs]),
            "series_last": ("series_chi", [late_time(curve.values).last for curve in curves]),
            "series_limit": ("series_chi", limits),
            "undamped": np.nan if undamped is None else late_time(undamped.diffusion.values).value,
        }
        if self.densities.has_tail:
            variables |= {
                "series_tail": (tuple(axes), tails),
                "tail_amplitude": best.computed,
                "fitted_amplitude": best.fitted,
            }
        data, check = self.grid.dataset(runs).merge(xr.Dataset(variables, axes)), self._check(runs)
        return data.merge(check.dataset()) if check else data
