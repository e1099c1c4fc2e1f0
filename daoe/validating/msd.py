"""DAOE's mean-square displacement (MSD) against the exact reference, in two ways.

Full matrices apply the same dissipator, so they test the engine. Typicality has no dissipator and reaches
longer chains, so it tests the method.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from daoe.evolve.settings import TRUNCATION_WEIGHT
from daoe.evolve.step import STEP_ERROR, default_step
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.period import period_of
from daoe.validating.comparison import ROUNDING, Call, Measured, Outcome, Runs, Subject

LABELS = {"msd": "MSD", "correlation": "C_j(t)", "entropy": "entropy", "weights": "weights by length"}
#: Typicality may be off by this many standard errors.
SIGMAS = 4
#: A shorter chain is compared for as long as its ends take less than this share of the MSD.
EDGE = 0.01


@dataclass(frozen=True)
class AgainstMatrices:
    """On a chain that is so short that nothing is truncated, only the Trotter step errs."""

    name: ClassVar[str] = "msd"
    title: ClassVar[str] = "full matrices"

    subject: Subject
    sites: int
    periods: int = 3
    gamma: float = 0.4
    observables: tuple[str, ...] = ("msd",)

    def calls(self) -> dict[Hashable, Call]:
        subject, unit = self.subject, self.subject.unit
        run = subject.call(self.sites, gamma=self.gamma, period=unit, t_max=self.periods * unit)
        run |= {"weights": 4} if "weights" in self.observables else {}
        step, chi = unit / 8, subject.model.rung_dimension ** (self.sites // 2 * 2)
        if period_of(
            run["model"]
        ).split_stages():  # both steps must divide the period, or they could be equal
            step = unit / max(8, int(np.ceil(unit / default_step(run["model"], 4))))
        return {
            "exact": run | {"method": "dense"},
            "coarse": run | {"chi": chi, "step": step},
            "fine": run | {"chi": chi, "step": step / 2},
        }

    def judge(self, runs: Runs) -> Outcome:
        exact, coarse, fine = runs["exact"], runs["coarse"], runs["fine"]
        # Halving the step removes 15/16 of its error, so the finer run keeps 1/15 of the change.
        measured = [
            Measured.worst(
                f"{LABELS[name]} less that of full matrices, L = {self.sites}",
                fine[name].values - exact[name].values,
                float(abs(fine[name] - coarse[name]).max()) / 5 + ROUNDING,
                "three times the Trotter error, which halving the step shows, and 1e-5 for rounding",
            )
            for name in self.observables
        ]
        curves = {
            "dense_exact": ("dense_time", exact.msd.values),
            "dense_daoe": ("dense_time", fine.msd.values),
        }
        return Outcome(
            measured, xr.Dataset(curves | {"dense_sites": self.sites}, {"dense_time": exact.time.values})
        )


@dataclass(frozen=True)
class AgainstTypicality:
    """DAOE's MSD, continued to γ = 0 by a line, against that of random states."""

    name: ClassVar[str] = "msd"
    title: ClassVar[str] = "typicality"

    subject: Subject
    sites: int  #: of DAOE's chain
    samples: Mapping[int, int]  #: the length of each exact chain -> its number of random states
    periods: int  #: in the subject's unit of time
    chi: int
    #: The share of the MSD that its change with χ may add to what is allowed.
    cap: float
    rate: float = 0.12  #: γ/Δt, in the subject's unit of time

    def calls(self) -> dict[Hashable, Call]:
        subject, period, t_max = self.subject, self.subject.short_period, self.periods * self.subject.unit
        gamma = self.rate * period / subject.unit
        run = subject.call(self.sites, gamma=gamma, period=period, t_max=t_max, chi=self.chi)
        run["truncation_weight"] = TRUNCATION_WEIGHT
        found: dict[Hashable, Call] = {
            "daoe": run,
            "weaker": run | {"gamma": gamma / 2},
            "narrower": run | {"chi": max(self.chi // 2, 1)},
        }
        for sites, count in self.samples.items():
            found[sites] = subject.call(
                sites, method="typicality", samples=count, period=subject.unit, t_max=t_max
            )
        return found

    def judge(self, runs: Runs) -> Outcome:
        each = slice(None, None, round(self.subject.unit / self.subject.short_period))
        msd, weaker, narrower = (runs[name].msd.values[each] for name in ("daoe", "weaker", "narrower"))
        limit, scale = 2 * weaker - msd, np.maximum.accumulate(np.abs(msd)) + ROUNDING
        # Curves cross by chance, so a change never counts for less than it did earlier.
        damping, truncation = (np.maximum.accumulate(np.abs(other - msd)) for other in (weaker, narrower))
        own_errors = damping + np.minimum(truncation, self.cap * scale) + STEP_ERROR * scale
        measured = []
        for sites in self.samples:
            exact, edge = runs[sites], self._taken_by_the_ends(runs["daoe"].correlation.values[each], sites)
            early = (edge < EDGE * scale) & (exact.time.values > 0)
            measured.append(
                Measured.worst(
                    f"MSD over that of typicality, less 1, L = {sites}, to t = "
                    f"{exact.time.values[early][-1]:g}",
                    ((limit - exact.msd.values) / scale)[early],
                    ((SIGMAS * exact.msd_error.values + own_errors + 2 * edge) / scale)[early],
                    f"{SIGMAS} standard errors, 0.1% for the step, and the changes from halving γ and "
                    "halving χ",
                )
            )
        axes = "typicality_sites", "typicality_time"
        curves = {
            "typicality_daoe": ("daoe_time", runs["weaker"].msd.values),
            "typicality_exact": (axes, [runs[sites].msd.values for sites in self.samples]),
            "typicality_error": (axes, [runs[sites].msd_error.values for sites in self.samples]),
        }
        times = runs["daoe"].time.values
        places = {"daoe_time": times, "typicality_time": times[each], "typicality_sites": list(self.samples)}
        return Outcome(measured, xr.Dataset(curves, places))

    def _taken_by_the_ends(self, profile: Array, sites: int) -> Array:
        """What the MSD would lose if the ends of a shorter chain reflected the profile of DAOE's."""
        distance = np.abs(np.arange(self.sites) - (self.sites - 1) // 2)
        reflected = np.minimum(distance, sites - distance)
        return np.asarray(np.abs(profile * (distance**2 - reflected**2)).sum(axis=1))
