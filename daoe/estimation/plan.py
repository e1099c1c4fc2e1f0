"""Which runs a diffusion estimate rests on, and where it starts, from the model's own scales.

The *grid* is DAOE proper: damped runs over ℓ*, γ and χ. The *series* is undamped runs at rising χ, each with
two truncation weights. Truncation damps long strings too, and less so as χ grows, so the series tends to the
same D as γ → 0 does, at a fraction of the cost. The grid then stays at a small χ, as its cross-check. If the
user or the paper's protocol pins χ, there is no series, and D is the grid's.
"""

import itertools
import math
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator

from daoe.engines.density import damped_density, longest_string
from daoe.engines.settings import Physics, Settings
from daoe.errors import InputError
from daoe.models import dynamics
from daoe.models.checks import conserves_spin
from daoe.models.model import Model
from daoe.options import EstimateOptions
from daoe.quantities import read_seconds, read_share
from daoe.schema import Schema, plain_number


class Effort(NamedTuple):
    tolerance: float
    seconds: float
    #: For the paper's protocol: its χ, and its χ for larger sites that conserve Sz.
    paper_chi: tuple[tuple[int, ...], tuple[int, ...]]


EFFORTS = {
    "quick": Effort(0.02, 120, ((48, 64, 96), (96, 128, 192))),
    "standard": Effort(0.01, 600, ((128, 192, 288), (256, 384, 576))),
    "high": Effort(0.0025, 3600, ((192, 288, 432), (384, 576, 864))),
}
#: The first series. Each later χ is ``CHI_STEP`` times the one before, and the grid starts at the smallest.
FIRST_CHI, CHI_STEP = (44, 66, 99), 1.5
#: The length of the first runs, and their γ for each period.
PERIODS, GAMMAS = 32, (0.0125, 0.025, 0.05, 0.1)
#: The Trotter error is measured at this multiple of the strongest γ, which leaves D(t) flat after these
#: periods.
STEP_CHECK_DAMPING, STEP_CHECK_PERIODS = 8, 12
#: The truncation weight, and how far from it the second one lies.
TRUNCATION_WEIGHT, WEIGHT_STEP = 1.3, 0.2
#: Relative to the first period's increment. That of the series is so low that χ alone ends its tails.
GRID_CUTOFF, SERIES_CUTOFF = 1e-5, 1e-7
#: A grid is tapered if none of its χ is smaller than this. Half of a smaller one is too few for the tail.
TAPER_FROM = 128
#: The period is the power of two nearest to this, divided by the fastest local frequency.
PERIOD_ANGLE = 4.0

#: The options that an adaptive estimate changes as it goes, unless they are given.
REFINED = "chi", "gamma", "t_max", "step"

PAPER_GAMMAS = (0.05, 0.1, 0.2, 0.4)
PAPER_T_MAX = 20.0


class Plan(Schema, EstimateOptions):
    """As asked for, where None is left open, or ``resolved``. ``chi`` and ``t_max`` are those of the grid."""

    series_chi: tuple[int, ...] = ()
    series_t_max: float | None = None
    symmetries: tuple[str, ...] = ()  #: those of the widest run, for the record

    _tolerance = field_validator("tolerance", mode="before")(read_share)

    _time_limit = field_validator("time_limit", mode="before")(read_seconds)

    @field_validator("ell_star", "gamma", "chi", mode="before")
    @classmethod
    def _listed(cls, values: Any) -> Any:
        if values is None or isinstance(values, str):
            return values and values.split(",")
        return list(map(plain_number, values if np.iterable(values) else [values]))

    @field_validator("ell_star", "gamma", "chi")
    @classmethod
    def _rising(cls, values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        return values and tuple(sorted(set(values)))

    @property
    def is_paper(self) -> bool:
        return self.protocol == "paper"

    @property
    def aim(self) -> float:
        """The relative error to work towards."""
        return self.tolerance or EFFORTS[self.effort].tolerance

    @property
    def seconds(self) -> float:
        """The time limit of a plan as asked for.

        A fixed grid has none by default: it is done when it is done.
        """
        return self.time_limit or (math.inf if self.chi or self.is_paper else EFFORTS[self.effort].seconds)

    @property
    def pinned(self) -> list[str]:
        """Of a plan as asked for: the axes that would else be refined."""
        return [name for name in REFINED if getattr(self, name) is not None]

    def resolved(self, model: Model, first_chi: tuple[int, ...] = FIRST_CHI) -> Self:
        """The first runs."""
        period = self.period or (1.0 if self.is_paper else natural_period(model))
        # A period that the user chose keeps the model's own times and rates γ/Δt.
        unit = period if self.is_paper or model.is_circuit else natural_period(model)
        t_max = self.t_max or (PAPER_T_MAX if self.is_paper else PERIODS * unit)
        t_max = math.ceil(min(t_max / period, 1e9) * (1 - 1e-9)) * period
        physics = Physics(sites=None, t_max=1, filling=self.filling, dissipator=self.dissipator)
        physics.check(model)
        shortest = max(longest_string(model, physics), 2)
        wide = model.site_dimension > 2 and conserves_spin(model)
        chi = self.chi or (EFFORTS[self.effort].paper_chi[wide] if self.is_paper else None)
        plan = self.changed(
            ell_star=self.ell_star
            or tuple(shortest + more for more in ((0, 1, 2) if self.is_paper else (1, 2))),
            gamma=self.gamma or (PAPER_GAMMAS if self.is_paper else tuple(g * period / unit for g in GAMMAS)),
            chi=chi or first_chi[:1],
            t_max=t_max,
            dissipator=physics.with_defaults(model).dissipator,
            period=period,
            truncation_weight=self.truncation_weight or (1.0 if self.is_paper else TRUNCATION_WEIGHT),
            series_chi=() if chi else first_chi,
            series_t_max=None if chi else t_max,
            time_limit=None,  # it decides where an estimate stops, and is no part of what that rests on
        )
        first = plan.run(*plan.points()[0]).resolved(model)
        if reason := damped_density(model, first):
            raise InputError(reason)
        if wide and first.step and not (self.is_paper or self.step):
            # Here truncation costs far more than the splitting, and half the gates truncate half as often.
            first = first.model_copy(update={"step": 2 * first.step}).resolved(model)
        return plan.changed(step=first.step)

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def _settings(self, **fields: Any) -> Settings:
        shared = {
            name: getattr(self, name)
            for name in ("t_max", "period", "step", "truncation_weight", "filling", "dissipator")
        }
        return Settings(sites=None, **shared | fields)

    def points(self) -> list[tuple[int, float, int]]:
        assert self.ell_star and self.gamma and self.chi, "the plan must be resolved"
        return list(itertools.product(self.ell_star, self.gamma, self.chi))

    def run(self, ell_star: int, gamma: float, chi: int) -> Settings:
        """A run of the grid."""
        taper = not self.is_paper and min(chi, *self.chi or (chi,)) >= TAPER_FROM
        return self._settings(ell_star=ell_star, gamma=gamma, chi=chi, cutoff=GRID_CUTOFF, taper=taper)

    @property
    def weights(self) -> tuple[float, float]:
        assert self.truncation_weight
        other = self.truncation_weight + (WEIGHT_STEP if self.truncation_weight < 1.6 else -WEIGHT_STEP)
        return self.truncation_weight, round(other, 10)

    def series_run(self, chi: int, weight: float) -> Settings:
        return self._settings(
            chi=chi, truncation_weight=weight, t_max=self.series_t_max, cutoff=SERIES_CUTOFF, taper=True
        )

    def step_check(self) -> tuple[Settings, ...]:
        """A run and its twin at half the step, damped so strongly that truncation does not blur them."""
        assert self.ell_star and self.gamma and self.chi
        if self.step is None:
            return ()
        # Beside a series, they stay as they are when the grid moves to weaker γ.
        strongest = GAMMAS[-1] if self.series_chi else self.gamma[-1]
        run = self.run(self.ell_star[-1], STEP_CHECK_DAMPING * strongest, self.chi[-2:][0])
        if self.series_chi:
            chi = min(self.series_chi[0], FIRST_CHI[-1])  # in case that it is truncation after all
            run = run.model_copy(
                update={"t_max": min(run.t_max, STEP_CHECK_PERIODS * run.period), "chi": chi}
            )
        return run, run.model_copy(update={"step": self.step / 2})

    def weight_check(self) -> tuple[Settings, ...]:
        """Without a series: the grid's best run, and its twin with the other weight."""
        assert self.ell_star and self.gamma and self.chi
        if self.series_chi or self.is_paper:
            return ()
        run = self.run(self.ell_star[-1], self.gamma[0], self.chi[-1])
        return run, run.model_copy(update={"truncation_weight": self.weights[1]})

    def cross_check(self) -> tuple[Settings, ...]:
        """Beside a series: the grid's runs as they are at γ = 0, with both weights."""
        assert self.ell_star and self.gamma and self.chi
        run = self.run(self.ell_star[-1], self.gamma[0], self.chi[-1])
        changes = ({"gamma": 0.0, "ell_star": None, "truncation_weight": weight} for weight in self.weights)
        return tuple(run.model_copy(update=each) for each in changes) if self.series_chi else ()

    def series(self) -> list[Settings]:
        return [self.series_run(chi, weight) for chi in self.series_chi for weight in self.weights]

    def runs(self) -> list[Settings]:
        grid = [self.run(*point) for point in self.points()]
        return list(
            dict.fromkeys(
                [*self.series(), *grid, *self.step_check(), *self.weight_check(), *self.cross_check()]
            )
        )


def natural_period(model: Model) -> float:
    if model.is_circuit:
        return 1.0
    return float(2.0 ** round(math.log2(PERIOD_ANGLE / dynamics.frequency(model))))
