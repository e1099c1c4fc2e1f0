"""Which runs a diffusion estimate needs, chosen from the model's own scales."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import field_validator

from daoe.analysis.late_time import late_time
from daoe.engines.density import damped_density, longest_string
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.models import dynamics
from daoe.models.checks import conserves_spin
from daoe.models.model import Model
from daoe.options import EstimateOptions
from daoe.schema import Schema, plain_number
from daoe.tensors.basis import Array


@dataclass(frozen=True)
class Effort:
    chi: tuple[int, ...]
    wide_chi: tuple[int, ...]  #: larger sites need larger bonds, which blocks make affordable
    periods: int  #: the length of a run, for a model that relaxes on its microscopic time
    stretch: int  #: how many times longer it may be for a slower one
    time_error: float  #: the relative error from the final time that is aimed at
    damping: float = 1.0  #: a factor on all γ


#: ``high`` moves the grids of ``standard`` on by one value, so that the two share stored runs.
EFFORTS = {
    "quick": Effort((48, 64, 96), (96, 128, 192), 32, 2, 0.005),
    "standard": Effort((128, 192, 288), (256, 384, 576), 40, 4, 0.003),
    "high": Effort((192, 288, 432), (384, 576, 864), 40, 4, 0.001, damping=0.5),
}
#: For each period, for a model that relaxes on its microscopic time.
GAMMAS = (0.0125, 0.025, 0.05, 0.1)
#: The Trotter error is measured at this multiple of the strongest γ.
STEP_CHECK_DAMPING = 8
TRUNCATION_WEIGHT = 1.3
#: Relative to the first period's increment. docs/diffusion.md gives what it costs.
CUTOFF = 1e-5
#: Runs are tapered if no χ of the grid is smaller than this. Half of a smaller one is too few for the tail.
TAPER_FROM = 128
#: The period is the power of two nearest to this, divided by the fastest local frequency.
PERIOD_ANGLE = 4.0
#: Slow hopping lengthens the runs by at most this factor.
SLOWEST = 256

PAPER_GAMMAS = (0.05, 0.1, 0.2, 0.4)
PAPER_T_MAX = 20.0


class Plan(Schema, EstimateOptions):
    """A sweep over ℓ*, γ and χ. What is None has not been chosen yet."""

    @field_validator("ell_star", "gamma", "chi", mode="before")
    @classmethod
    def _listed(cls, values: Any) -> Any:
        if isinstance(values, str):
            return values.split(",")
        return (
            None if values is None else list(map(plain_number, values if np.iterable(values) else [values]))
        )

    @field_validator("ell_star", "gamma", "chi")
    @classmethod
    def _rising(cls, values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        return values and tuple(sorted(set(values)))

    def resolved(self, model: Model, stretch: int = 1) -> "Plan":
        """Everything chosen, for a model that relaxes ``stretch`` times more slowly than it moves."""
        effort, paper = EFFORTS[self.effort], self.protocol == "paper"
        period = self.period or (1.0 if paper or model.is_circuit else _natural_period(model))
        # A period that the user chose keeps the model's own times and rates γ/Δt.
        unit = period if paper or model.is_circuit else _natural_period(model)
        t_max = self.t_max or (PAPER_T_MAX if paper else effort.periods * stretch * unit)
        periods = math.ceil(min(t_max / period, 1e9) * (1 - 1e-9))
        shortest = max(longest_string(model), 2)
        wide = model.site_dimension > 2 and conserves_spin(model)
        offsets = (0, 1, 2) if paper else (1, 2)
        gammas = [gamma * effort.damping * period / unit / stretch for gamma in GAMMAS]
        plan = Plan(
            effort=self.effort,
            protocol=self.protocol,
            ell_star=self.ell_star or [shortest + offset for offset in offsets],
            gamma=self.gamma or (PAPER_GAMMAS if paper else gammas),
            chi=self.chi or (effort.wide_chi if wide else effort.chi),
            t_max=periods * period,
            period=period,
            step=self.step,
            truncation_weight=(1.0 if paper else TRUNCATION_WEIGHT)
            if self.truncation_weight is None
            else self.truncation_weight,
        )
        first = plan.run(*plan.points()[0]).resolved(model)
        if reason := damped_density(model, first):
            raise InputError(reason)
        if wide and first.step and not (paper or self.step):
            # Here truncation costs far more than the splitting, and half the gates truncate half as often.
            first = first.model_copy(update={"step": 2 * first.step}).resolved(model)
        return plan.model_copy(update={"step": first.step})

    def points(self) -> list[tuple[int, float, int]]:
        assert self.ell_star and self.gamma and self.chi, "the plan must be resolved"
        return list(itertools.product(self.ell_star, self.gamma, self.chi))

    def run(self, ell_star: int, gamma: float, chi: int) -> Settings:
        shared = {name: getattr(self, name) for name in ("t_max", "period", "step", "truncation_weight")}
        taper = self.protocol != "paper" and min(chi, *self.chi or (chi,)) >= TAPER_FROM
        return Settings(
            sites=None, ell_star=ell_star, gamma=gamma, chi=chi, cutoff=CUTOFF, taper=taper, **shared
        )

    def step_check(self) -> tuple[Settings, Settings] | None:
        """A run and its twin at half the step, damped so strongly that truncation does not blur them."""
        assert self.ell_star and self.gamma and self.chi
        if self.step is None:
            return None
        run = self.run(self.ell_star[-1], STEP_CHECK_DAMPING * self.gamma[-1], self.chi[-2:][0])
        return run, run.model_copy(update={"step": self.step / 2})

    def runs(self) -> list[Settings]:
        return [self.run(*point) for point in self.points()] + list(self.step_check() or ())

    def pilot(self, model: Model, stretch: int) -> Settings:
        """A long, cheap run that shows how slowly the current relaxes."""
        longest = self.resolved(model, stretch)
        assert longest.ell_star and longest.gamma and longest.chi
        return longest.run(longest.ell_star[-1], longest.gamma[0], min(longest.chi[0], 64))

    def pilot_stretches(self, model: Model) -> list[int]:
        """The lengths of the pilots to try in turn. There are none if the time is fixed already.

        The period follows the fastest motion of a bond. Where the density hops more slowly than that, as
        beside a strong coupling, the current may need that much longer to relax.
        """
        if self.t_max or self.protocol == "paper":
            return []
        hops = dynamics.hopping_rate(model) * (1 if model.is_circuit else _natural_period(model))
        slowness = min(2 ** max(math.floor(-math.log2(hops or 1)), 0), SLOWEST)
        return sorted({EFFORTS[self.effort].stretch * factor for factor in (1, slowness)})

    def stretch(self, pilot_curve: Array, longest: int) -> int | None:
        """The smallest power of two by which runs must be lengthened for D(t) to settle, if any will do."""
        for stretch in (2**power for power in range(longest.bit_length())):
            late = late_time(pilot_curve[: max(len(pilot_curve) * stretch // longest, 1)])
            if late.error <= EFFORTS[self.effort].time_error * abs(late.value):
                return stretch
        return None


def _natural_period(model: Model) -> float:
    return float(2.0 ** round(math.log2(PERIOD_ANGLE / dynamics.frequency(model))))
