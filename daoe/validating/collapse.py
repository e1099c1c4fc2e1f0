"""The collapse. Weak damping acts through its rate γ/Δt alone, so two periods Δt must give the same D."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from daoe.evolve.settings import TRUNCATION_WEIGHT
from daoe.evolve.step import STEP_ERROR, default_step
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.period import period_of
from daoe.validating.comparison import Call, Measured, Outcome, Runs, Subject


@dataclass(frozen=True)
class Collapse:
    """The late D of the infinite chain against γ/Δt, for two periods."""

    name: ClassVar[str] = "collapse"
    title: ClassVar[str] = "the collapse"

    subject: Subject
    periods: int  #: the final time in the subject's unit; a multiple of 8
    chi: int
    #: The share of D that its change with χ may add to what is allowed.
    cap: float
    rates: tuple[float, ...] = (0.4, 0.2, 0.1)  #: γ/Δt in the subject's unit of time, each half the last
    #: The gap between the periods may be this share of what doubling γ does. Both are of first order in γ.
    share: float = 0.5

    @property
    def spacings(self) -> tuple[float, float]:
        """The long Δt and the short one. A circuit has none shorter than its period."""
        short = self.subject.short_period
        return max(self.subject.unit, 2 * short), short

    def call(self, period: float, rate: float, chi: int) -> Call:
        """One step serves both periods, so that the Trotter error and the number of truncations are equal."""
        subject, short = self.subject, self.subject.short_period
        is_split = period_of(subject.drawn).split_stages()
        step = short / math.ceil(short / default_step(subject.drawn, 4)) if is_split else None
        run = {"t_max": self.periods * subject.unit, "step": step, "truncation_weight": TRUNCATION_WEIGHT}
        return subject.call(None, **run, chi=chi, period=period, gamma=rate * period / subject.unit)

    def calls(self) -> dict[Hashable, Call]:
        points = [*((rate, self.chi) for rate in self.rates), (self.rates[-1], max(self.chi // 2, 1))]
        return {
            (period, *point): self.call(period, *point)
            for period, point in itertools.product(self.spacings, points)
        }

    def judge(self, runs: Runs) -> Outcome:
        def late(rate: float, chi: int) -> Array:
            """For each period, the mean of D(t) over the last quarter of the time."""
            curves = (runs[period, rate, chi].diffusion.values for period in self.spacings)
            return np.array([curve[-len(curve) // 4 :].mean() for curve in curves])

        values = np.array([late(rate, self.chi) for rate in self.rates])
        (long, short), narrower = values[-1], late(self.rates[-1], max(self.chi // 2, 1))
        scale = max(float(abs(each.diffusion).max()) for each in runs.values()) or 1.0
        truncation = min(abs(long - short - (narrower[0] - narrower[1])), self.cap * scale)
        measured = Measured(
            f"gap in D between Δt = {self.spacings[0]:g} and {self.spacings[1]:g}, as a share of D",
            abs(long - short) / scale,
            (self.share * abs(short - values[-2, 1]) + truncation) / scale + STEP_ERROR,
            f"at the weakest damping: {self.share:g} times what doubling γ does, the gap's change with χ, "
            "and 0.1%",
        )
        axes = {
            "collapse_rate": np.divide(self.rates, self.subject.unit),
            "collapse_period": list(self.spacings),
        }
        return Outcome([measured], xr.Dataset({"collapse_diffusion": (tuple(axes), values)}, axes))
