"""The estimate for given χ: D is the limit γ → 0 of a grid of damped runs. Only its time is refined.

Its runs have the cutoff of ``grid.CUTOFF``, and are tapered only if every χ is at least ``grid.TAPER_FROM``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from daoe.caveats import Caveat
from daoe.curves.late_time import late_time
from daoe.estimate.errors import plateaus
from daoe.estimate.errors.budget import Budget, Runs, chi_error, cutoff_error, state_error, step_error
from daoe.estimate.errors.sources import Axis
from daoe.estimate.errors.verdict import too_few
from daoe.estimate.plans.grid import Grid
from daoe.evolve.settings import Settings
from daoe.lazy import xr


@dataclass(frozen=True)
class FixedPlan:
    """The plan for given χ: a full grid of damped runs, and runs that check its step and its truncation
    weight.
    """

    grid: Grid
    before: FixedPlan | None = field(default=None, kw_only=True)  #: the shorter plan that it refines

    def runs(self) -> list[Settings]:
        """One quick run first, for an early result. Those with the largest χ follow, so that the workers
        finish together.
        """
        first, *others = dict.fromkeys([*self.grid.runs(), *self._step_check(), *self._weight_check()])
        return [first, *sorted(others, key=lambda run: -run.chi)]

    def _step_check(self) -> tuple[Settings, ...]:
        return self.grid.step_check(
            self.grid.gamma[-1], self.grid.chi[-2:][0], self.grid.t_max, self.grid.step
        )

    def _weight_check(self) -> tuple[Settings, ...]:
        """The best run, and the same run with the other truncation weight."""
        grid = self.grid
        if not grid.request.rules.is_weighted:
            return ()
        run = grid.run(grid.ell_star[-1], grid.gamma[0], grid.chi[-1])
        return run, run.model_copy(update={"truncation_weight": grid.weights[1]})

    def analyse(self, runs: Runs) -> Budget | None:
        """D is the limit at the largest ℓ* and χ, or by the paper's protocol its mean over ℓ*."""
        if (served := self._served(runs)) is not self:
            return served.analyse(runs)
        grid = self.grid
        if not (lines := grid.lines(runs)):
            return None
        ell_star, chi = max(lines)
        best, weakest = lines[ell_star, chi], grid.run(ell_star, min(lines[ell_star, chi].late), chi)
        widest = [line.limit for (_, each), line in lines.items() if each == chi]
        limits = np.array([limit.value for limit in widest])
        value = float(limits.mean()) if grid.request.rules.is_mean else best.limit.value
        # The runs fall short in the same direction, so their errors are extrapolated like their values.
        time_errors = np.array([late.error for late in best.late.values()])
        chi_errors = []
        for length in {length for length, _ in lines}:
            chis = sorted(each for other, each in lines if other == length and each <= chi)
            chi_errors.append(chi_error(chis, [lines[length, each].limit.value for each in chis]))
        measured = {
            "time": float(max(time_errors[0], abs(best.limit.weights @ time_errors))),
            "chi": max((error for error in chi_errors if error is not None), default=None),
            "step": step_error(self._step_check(), runs, value),
            "extrapolation": best.limit.error if len(best.late) > 1 else None,
            "ell_star": float(np.abs(limits - value).max()),
            **state_error(weakest, runs[weakest]),
        }
        if grid.request.rules.is_weighted:
            pair = [late_time(runs[run].diffusion.values).last for run in self._weight_check() if run in runs]
            measured["weight"] = abs(pair[1] - pair[0]) if len(pair) == 2 else None
            measured["cutoff"] = cutoff_error(weakest, runs[weakest])
        budget = Budget(value, measured, grid.fast_transport(lines), too_few(gamma=grid.gamma, chi=grid.chi))
        budget.pending = frozenset({"ell_star"} if len(widest) == 1 else ())
        plateaus.allow_for(budget, grid.model, grid.t_max, weakest, runs[weakest])
        if any(limit.diverging for limit in widest) and not best.limit.diverging:
            text = "D(γ) diverges for a smaller ℓ*; add weaker gamma"
            budget.objections.append(Caveat("gamma-diverges", text))
        if any("damped_from" in runs[run].attrs for run in grid.runs() if run in runs):
            text = "some runs needed more damping than their γ to stay stable; raise gamma"
            budget.objections.append(Caveat("stabilised", text))
        return budget

    def along(self, axis: Axis, excess: float = math.inf) -> list[Self]:
        """One step further along an axis, unless that is pinned or at its end."""
        if axis in ("time", "growth") and self.grid.can_lengthen:
            return [replace(self, grid=self.grid.lengthened(), before=self)]
        return []

    def _served(self, runs: Runs) -> FixedPlan:
        """This plan, or the one before it for as long as some of this plan's runs are missing."""
        return self.before if self.before and any(run not in runs for run in self.runs()) else self

    def record(self, runs: Runs) -> dict[str, Any]:
        return self._served(runs).grid.record()

    def dataset(self, runs: Runs) -> xr.Dataset:
        return self._served(runs).grid.dataset(runs)
