"""The convergence of a damped D(t) as the bond dimension χ doubles."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from daoe.evolve.settings import TRUNCATION_WEIGHT
from daoe.lazy import xr
from daoe.validating.comparison import ROUNDING, Call, Measured, Outcome, Runs, Subject

#: An error that falls as 1/χ² shrinks by this factor when χ doubles. None is known to fall faster for long.
FASTEST = 4


@dataclass(frozen=True)
class Convergence:
    """D(t) at three or more χ."""

    name: ClassVar[str] = "chi"
    title: ClassVar[str] = "the convergence in χ"

    subject: Subject
    sites: int | None  #: None for the infinite chain
    periods: int
    chis: tuple[int, ...]  #: each twice the last
    tolerance: float
    gamma: float = 0.2
    truncation_weight: float = TRUNCATION_WEIGHT

    def calls(self) -> dict[Hashable, Call]:
        unit = self.subject.unit
        run = self.subject.call(self.sites, gamma=self.gamma, period=unit, t_max=self.periods * unit)
        return {chi: run | {"chi": chi, "truncation_weight": self.truncation_weight} for chi in self.chis}

    def judge(self, runs: Runs) -> Outcome:
        curves = np.array([runs[chi].diffusion.values for chi in self.chis])
        *_, before, last = np.abs(np.diff(curves, axis=0)).max(axis=1) / (np.abs(curves[-1]).max() or 1)
        *_, small, middle, large = self.chis
        measured = [
            Measured(f"change of D(t) from χ = {middle} to {large}", last, self.tolerance, "the tolerance"),
            Measured(
                f"change of D(t) from χ = {small} to {middle}",
                before,
                FASTEST * self.tolerance,
                f"{FASTEST} times the tolerance, since two χ can agree by chance",
            ),
        ]
        cut = {chi: float(runs[chi].discarded_weight[-1]) for chi in self.chis}
        measured += [
            Measured(
                f"discarded weight at χ = {wide}",
                cut[wide],
                max(cut[narrow], ROUNDING**2),
                f"it must fall with χ: that at χ = {narrow}",
            )
            for narrow, wide in itertools.pairwise(self.chis)
        ]
        axes = {"convergence_chi": list(self.chis), "convergence_time": runs[large].interval.values}
        return Outcome(measured, xr.Dataset({"convergence_diffusion": (tuple(axes), curves)}, axes))
