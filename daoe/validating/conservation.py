"""The conservation law. The profile C_j(t) must add up to 1 at all times, and does so better as χ grows."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

from daoe.evolve.step import STEP_ERROR
from daoe.evolve.warnings import SUM_RULE_DRIFT
from daoe.lazy import xr
from daoe.models import chain
from daoe.validating.comparison import ROUNDING, Call, Measured, Outcome, Runs, Subject


@dataclass(frozen=True)
class Conservation:
    """|1 − Σ C_j| against the time, on a finite chain."""

    name: ClassVar[str] = "conservation"
    title: ClassVar[str] = "the sum rule"

    subject: Subject
    sites: int
    periods: int
    #: Rising by factors of four, because the error is not monotonic over small changes of χ.
    chis: tuple[int, ...]
    gamma: float = 0.4
    #: What is allowed at the largest χ. None if the χ are too small to be held to any.
    most: float | None = SUM_RULE_DRIFT

    def calls(self) -> dict[Hashable, Call]:
        unit = self.subject.unit
        run = self.subject.call(self.sites, gamma=self.gamma, period=unit, t_max=self.periods * unit)
        return {chi: run | {"chi": chi} for chi in self.chis}

    def judge(self, runs: Runs) -> Outcome:
        errors = {chi: float(runs[chi].sum_rule_error.max()) for chi in self.chis}
        floor, cause = self._floor()
        measured = [
            Measured(
                f"|1 − Σ C_j| at χ = {large}",
                errors[large],
                max(errors[small], floor),
                f"it must fall with χ: the error at χ = {small}, or what {cause} leaves",
            )
            for small, large in itertools.pairwise(self.chis)
        ]
        if self.most:
            largest, why = self.chis[-1], "beyond this, a run warns that its sum rule drifts"
            measured.append(Measured(f"|1 − Σ C_j| at χ = {largest}", errors[largest], self.most, why))
        axes = {"conservation_chi": list(self.chis), "conservation_time": runs[self.chis[0]].time.values}
        curves = [runs[chi].sum_rule_error.values for chi in self.chis]
        return Outcome(measured, xr.Dataset({"sum_rule_error": (tuple(axes), curves)}, axes))

    def _floor(self) -> tuple[float, str]:
        """The error that no χ removes, and its cause.

        Each gate conserves a density on single sites exactly.
        """
        model = self.subject.drawn
        is_exact = chain.sample(model, chain.density_terms(model)).width == 1 and model.density != "energy"
        return (ROUNDING, "rounding") if is_exact else (STEP_ERROR, "the Trotter step")
