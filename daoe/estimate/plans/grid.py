"""DAOE proper: damped runs over ℓ*, γ and χ, their limits γ → 0, and the first grid for a model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daoe.curves.extrapolation import Limit, extrapolate
from daoe.curves.late_time import LateTime
from daoe.errors import InputError
from daoe.estimate.errors.budget import Runs
from daoe.estimate.request import EFFORTS, Request
from daoe.evolve.density import damped_density, longest_string
from daoe.evolve.physics import Physics
from daoe.evolve.settings import TRUNCATION_WEIGHT, Settings
from daoe.evolve.step import default_step
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import chain, dynamics, ensemble
from daoe.models.model import Model
from daoe.models.period import period_of

#: The length of the first runs, and their γ for each period.
PERIODS, GAMMAS = 32, (0.0125, 0.025, 0.05, 0.1)
#: Of the cross-check.
CHECK_CHI = 30
PAPER = {"period": 1.0, "t_max": 20.0, "gamma": (0.05, 0.1, 0.2, 0.4), "truncation_weight": 1.0}
#: How far from the truncation weight the second one lies.
WEIGHT_STEP = 0.2
#: Relative to the first period's increment.
CUTOFF = 1e-5
#: A grid is tapered if none of its χ is smaller than this. Half of a smaller one is too few for the tail.
TAPER_FROM = 128
#: The Trotter error is measured at this multiple of the strongest γ, where truncation does not blur it.
STEP_CHECK_DAMPING = 8


@dataclass(frozen=True)
class Line:
    """The runs at one ℓ* and one χ, by rising γ."""

    late: dict[float, LateTime]
    limit: Limit


@dataclass(frozen=True)
class Grid:
    """The values of ℓ*, γ and χ of some damped runs, and the settings that all runs of an estimate share."""

    model: Model
    request: Request
    ell_star: tuple[int, ...]
    gamma: tuple[float, ...]
    chi: tuple[int, ...]
    t_max: float
    period: float
    step: float | None  #: None for a circuit of gates
    truncation_weight: float
    dissipator: str

    @property
    def weights(self) -> tuple[float, float]:
        """The truncation weight, and a second one to compare with."""
        other = self.truncation_weight + (WEIGHT_STEP if self.truncation_weight < 1.6 else -WEIGHT_STEP)
        return self.truncation_weight, round(other, 10)

    @property
    def can_lengthen(self) -> bool:
        return not self.request.t_max and self.t_max < dynamics.long_time(self.model)

    def lengthened(self) -> Grid:
        """The grid with twice the time. Its γ are halved, so that the damping stays weak over that time."""
        return replace(self, t_max=2 * self.t_max, gamma=self.weaker_gamma())

    def weaker_gamma(self) -> tuple[float, ...]:
        return self.request.gamma or tuple(gamma / 2 for gamma in self.gamma)

    def settings(self, **fields: Any) -> Settings:
        """The settings of one run: those that the estimate shares, changed by the given fields."""
        shared = {
            "t_max": self.t_max,
            "period": self.period,
            "step": self.step,
            "truncation_weight": self.truncation_weight,
            "variational": False,
            "filling": self.request.filling,
            "beta": self.request.beta,
            "dissipator": self.dissipator,
        }
        return Settings(sites=None, **shared | fields)

    def points(self) -> list[tuple[int, float, int]]:
        return list(itertools.product(self.ell_star, self.gamma, self.chi))

    def run(self, ell_star: int, gamma: float, chi: int) -> Settings:
        return self.settings(
            ell_star=ell_star,
            gamma=gamma,
            chi=chi,
            cutoff=CUTOFF,
            taper=self.request.rules.is_weighted and self.chi[0] >= TAPER_FROM,
            # The error of the thermal state shows in the run that is measured in two of them.
            densities=(chain.density_terms(self.model),)
            if self.request.beta and self.request.is_fixed
            else (),
        )

    def runs(self) -> list[Settings]:
        return [self.run(*point) for point in self.points()]

    def step_check(
        self, strongest_gamma: float, chi: int, t_max: float, step: float | None
    ) -> tuple[Settings, ...]:
        """A strongly damped run, and the same run at half the step."""
        if step is None:
            return ()
        run = self.run(self.ell_star[-1], STEP_CHECK_DAMPING * strongest_gamma, chi)
        return tuple(run.model_copy(update={"t_max": t_max, "step": step / parts}) for parts in (1, 2))

    def lines(self, runs: Runs) -> dict[tuple[int, int], Line]:
        """The finished runs, by ℓ* and χ."""
        late: dict[tuple[int, int], dict[float, LateTime]] = {}
        for ell_star, gamma, chi in self.points():
            if (run := self.run(ell_star, gamma, chi)) in runs:
                late.setdefault((ell_star, chi), {})[gamma] = self.request.rules.read_off(
                    runs[run].diffusion.values
                )
        return {key: Line(found, self.limit(found, lambda each: each.value)) for key, found in late.items()}

    def limit(self, late: dict[float, LateTime], value: Callable[[LateTime], float]) -> Limit:
        values = np.array(list(map(value, late.values())))
        return extrapolate(np.array(list(late)), values, self.request.rules.degree, self.request.rules.points)

    def fast_transport(self, lines: dict[tuple[int, int], Line]) -> dict[str, str]:
        """The signs of transport that is faster than diffusive, in the least damped runs."""
        if not lines:
            return {}
        best, found = lines[max(lines)], {}
        if best.late[min(best.late)].growing:
            found["time"] = f"D(t) keeps growing up to t = {self.t_max:g}"
        if best.limit.diverging:
            found["gamma"] = "D(γ) diverges as γ → 0"
        return found

    def record(self) -> dict[str, Any]:
        """The request, with what it left open filled in."""
        chosen = "ell_star", "gamma", "chi", "t_max", "period", "step", "truncation_weight", "dissipator"
        # The time limit decides where an estimate stops, and is no part of what that rests on.
        return dict(self.request, time_limit=None) | {name: getattr(self, name) for name in chosen}

    def dataset(self, runs: Runs) -> xr.Dataset:
        """The damped runs as a dataset, with NaN for those that are missing. docs/formats.md lists the
        variables.
        """
        axes = {"ell_star": list(self.ell_star), "gamma": list(self.gamma), "chi": list(self.chi)}
        shape, interval = (
            (len(self.ell_star), len(self.gamma), len(self.chi)),
            mid_times(self.t_max, self.period),
        )
        curves, values = np.full((*shape, len(interval)), np.nan), np.full((2, *shape), np.nan)
        lines = self.lines(runs)
        for index, (ell_star, gamma, chi) in zip(np.ndindex(shape), self.points(), strict=True):
            if (run := self.run(ell_star, gamma, chi)) in runs:
                late = lines[ell_star, chi].late[gamma]
                curves[index], values[:, *index] = runs[run].diffusion.values, (late.value, late.error)
        fits = np.full((shape[0], shape[2], self.request.rules.degree + 1), np.nan)
        for (ell_star, chi), line in lines.items():
            fits[self.ell_star.index(ell_star), self.chi.index(chi)] = line.limit.coefficients
        variables = {
            "diffusion": ((*axes, "interval"), curves),
            "late": (tuple(axes), values[0]),
            "late_error": (tuple(axes), values[1]),
            "fit": (("ell_star", "chi", "power"), fits),
        }
        more = {"interval": ("interval", interval, {"long_name": "mid time"}), "power": range(fits.shape[2])}
        return xr.Dataset(variables, axes | more)


def first_grid(model: Model, request: Request) -> Grid:
    """The first grid, from the model's own scales. It also checks the input."""
    physics = Physics(
        sites=None, t_max=1, filling=request.filling, beta=request.beta, dissipator=request.dissipator
    )
    physics.check(model)
    shortest = max(longest_string(model, physics), 2)
    if request.protocol == "paper":
        request = _as_in_the_paper(model, request, shortest)
    period = request.period or time_unit(model, request)
    unit = time_unit(
        model, request, period
    )  # a period that the user chose keeps the times and the rates γ/Δt
    fields: dict[str, Any] = {
        "ell_star": request.ell_star or (shortest + 1, shortest + 2),
        "gamma": request.gamma or tuple(gamma * period / unit for gamma in GAMMAS),
        "chi": request.chi or (CHECK_CHI,),
        "t_max": math.ceil(min((request.t_max or PERIODS * unit) / period, 1e9) * (1 - 1e-9)) * period,
        "period": period,
        "truncation_weight": request.truncation_weight or TRUNCATION_WEIGHT,
        "dissipator": physics.with_defaults(model).dissipator,
    }
    first = Grid(model, request, step=request.step, **fields).runs()[0].resolved(model)
    if reason := damped_density(model, first):
        raise InputError(reason)
    if has_large_sites(model) and period_of(model).has_energy and not request.step:
        # Here truncation costs far more than the splitting, and half the gates truncate half as often.
        first = first.model_copy(update={"step": 2 * (first.step or 0)}).resolved(model)
    return Grid(model, request, step=first.step, **fields)


def time_unit(model: Model, request: Request, period: float | None = None) -> float:
    """The natural period. For a ladder it is shorter where dephasing ends the current sooner than H does."""
    unit, rate = dynamics.natural_period(model, period), dynamics.dephasing_rate(model)
    if request.is_fixed or not rate or period_of(model).tick:
        return unit
    return unit / 2.0 ** math.floor(math.log2(1 + rate / dynamics.frequency(model)) + dynamics.NEGLIGIBLE)


def has_large_sites(model: Model) -> bool:
    """Whether a site has more than two states, and a conserved charge.

    Truncation then dominates all errors.
    """
    return model.site_dimension > 2 and any(ensemble.filled(model))


def _as_in_the_paper(model: Model, request: Request, shortest: int) -> Request:
    """The request with the paper's values for everything that the user has left open."""
    pinned = PAPER | {
        "ell_star": (shortest, shortest + 1, shortest + 2),
        "chi": EFFORTS[request.effort].paper_chi[has_large_sites(model)],
        "step": default_step(model, 4),
    }
    return request.model_copy(
        update={name: getattr(request, name) or value for name, value in pinned.items()}
    )


def mid_times(t_max: float, period: float) -> Array:
    """The middle of each period."""
    return (np.arange(round(t_max / period)) + 0.5) * period
