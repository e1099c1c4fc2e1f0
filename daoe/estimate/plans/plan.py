"""The plan of an estimate: its place on each axis, and the step that leads further along one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from daoe.couplings import slow_modes
from daoe.couplings.blockage import Blockage
from daoe.couplings.conserved import Densities
from daoe.estimate.errors.budget import CHI_STEP
from daoe.estimate.errors.ladder import SLOW_FROM, TANGENT_HANDICAP
from daoe.estimate.errors.sources import Axis
from daoe.estimate.request import Request
from daoe.evolve.settings import Settings
from daoe.evolve.step import default_step, default_stepper, tangent_step
from daoe.evolve.taper import energy_makes_a_tail
from daoe.linalg.charges import Array
from daoe.models import dynamics
from daoe.models.cell import MAX_PERIOD
from daoe.models.disorder import Draw
from daoe.models.model import Model

#: How far from the truncation weight the second one lies, without a tail and with one. A tail needs long
#: runs, which a larger weight makes unstable.
WEIGHT_STEP, WEIGHT_STEP_WITH_TAIL = 0.2, 0.1
#: Truncation slowly wears a tail away. So undamped runs last at most this many periods for each unit of χ.
PERIODS_PER_CHI = 2
#: An error that is less than this many times the tolerance takes only a short step, from this χ on.
NEARLY_MET, SHORT_CHI_STEP, SHORT_STEPS_FROM = 1.25, 1.25, 200
#: Each refinement takes between so many times the samples.
LEAST_GROWTH, MOST_GROWTH = 1.15, 1.6
#: The ends of the axes. γ can be halved, and ℓ* raised, so many times.
LARGEST_CHI, MOST_PERIODS, MOST_SAMPLES, MOST_HALVINGS, MOST_RAISES = 65536, 500_000, 10_000, 5, 4


@dataclass(frozen=True)
class Plan:
    """How far the runs of one density are to go. A method turns a plan into runs: see ``methods/``."""

    model: Model  #: of a random model, its first draw
    request: Request
    period: float
    truncation_weight: float
    dissipator: str

    # The axes

    chi: tuple[int, ...]  #: all so far, rising
    t_max: float
    step: float | None  #: None for a circuit of gates
    gamma: tuple[float, ...]  #: of the damped runs
    ell_star: tuple[int, ...]
    samples: int = 0  #: of the disorder
    sites: int = 0  #: of the samples' random cell
    #: The axes along which the plan can move. All others are pinned, or have no meaning for its method.
    free: frozenset[Axis] = frozenset()

    # What is known of the model

    densities: Densities | None = None  #: the conserved ones; None if the density cannot travel
    blockage: Blockage | None = None  #: why it cannot
    draw: Draw | None = None  #: the first, if the model has random terms
    measures_all: bool = False  #: whether the overlaps with all currents are wanted for their own sake

    #: The plan that this one refines, and the axis along which it does. Both are None for the first plan.
    before: Plan | None = field(default=None, compare=False, repr=False)
    refined_along: Axis | None = None

    @property
    def first(self) -> Plan:
        return self.before.first if self.before else self

    @property
    def conserved(self) -> Densities:
        assert self.densities is not None
        return self.densities

    @property
    def weights(self) -> tuple[float, float]:
        """The truncation weight, and a second one to compare with."""
        own = self.truncation_weight
        if self._follows_a_tail and own >= 1 + WEIGHT_STEP_WITH_TAIL:
            return own, round(own - WEIGHT_STEP_WITH_TAIL, 10)
        return own, round(own + (WEIGHT_STEP if own < 1.6 else -WEIGHT_STEP), 10)

    @property
    def _follows_a_tail(self) -> bool:
        return not self.request.is_damped and energy_makes_a_tail(self.model)

    def settings(self, **fields: Any) -> Settings:
        """The settings of one run: those that the estimate shares, changed by the given fields."""
        shared = {
            "t_max": self.t_max,
            "period": self.period,
            "step": self.step,
            "stepper": self.request.stepper,
            "order": self.order,
            "truncation_weight": self.truncation_weight,
            "variational": False,
            "filling": self.request.filling,
            "beta": self.request.beta,
            "dissipator": self.dissipator,
        }
        return Settings(sites=None, **shared | fields)

    @property
    def physics(self) -> Settings:
        """A damped run. It stands for all runs where only the state and the dissipator matter."""
        return self.settings(ell_star=self.ell_star[0], gamma=self.gamma[0], chi=self.chi[0])

    @property
    def is_tangent(self) -> bool:
        """Whether its runs take steps in the tangent space."""
        return (self.request.stepper or default_stepper(self.model)) == "tangent"

    @property
    def order(self) -> int:
        """The power of the step with which its error falls."""
        return 2 if self.is_tangent else 4

    @property
    def default_step(self) -> float:
        """That of a single run."""
        return tangent_step(self.model) if self.is_tangent else default_step(self.model, self.order)

    def record(self, *axes: str) -> dict[str, Any]:
        """The request with what all runs share filled in, and with the plan's place on these axes."""
        chosen = *axes, "t_max", "period", "step", "truncation_weight", "dissipator"
        # The time limit decides where an estimate stops, and is no part of what that rests on.
        asked = dict(
            self.request, time_limit=None, method="daoe" if self.request.is_damped else "variational"
        )
        return asked | {name: getattr(self, name) for name in chosen}

    def along(self, axis: Axis, excess: float = math.inf) -> list[Plan]:
        """The plans that go one step further along an axis, the largest step first.

        There are none if the axis is pinned or at its end. ``excess`` is the error over the tolerance.
        """
        if axis == "time" and axis in self.free and 2 * self.t_max > self._time_that_chi_carries():
            axis = "chi"
        changes = self._changes(axis, excess) if axis in self.free else []
        return [replace(self, **each, before=self, refined_along=axis) for each in changes]

    def _changes(self, axis: Axis, excess: float) -> list[dict[str, Any]]:
        weaker = tuple(gamma / 2 for gamma in self.gamma)
        match axis:
            case "chi":
                is_short_enough = excess < NEARLY_MET and self.chi[-1] >= SHORT_STEPS_FROM
                factors = [SHORT_CHI_STEP] if is_short_enough else [CHI_STEP, SHORT_CHI_STEP]
                wider = [round(factor * self.chi[-1]) for factor in factors]
                return [{"chi": (*self.chi, chi)} for chi in wider if chi <= LARGEST_CHI]
            case "time" | "growth" if self.t_max < self._longest_time(axis):
                # The damping must stay weak over the whole time.
                is_weakened = self.request.is_damped and not self.request.gamma
                return [{"t_max": 2 * self.t_max, "gamma": weaker if is_weakened else self.gamma}]
            case "step" if self.step:
                return [{"step": self.period / math.ceil(1.5 * max(round(self.period / self.step), 1))}]
            case "gamma" if self.first.gamma[0] / self.gamma[0] < 2**MOST_HALVINGS:
                return [{"gamma": weaker}]
            case "ell_star" if self.ell_star[0] - self.first.ell_star[0] < MOST_RAISES:
                return [{"ell_star": tuple(each + 1 for each in self.ell_star)}]
            case "cell" if 2 * self.sites <= MAX_PERIOD:
                return [{"sites": 2 * self.sites}]
            case "samples":
                factors = [min(max(excess**2, LEAST_GROWTH), MOST_GROWTH), LEAST_GROWTH]
                counts = dict.fromkeys(math.ceil(self.samples * factor) for factor in factors)
                return [{"samples": count} for count in counts if count <= MOST_SAMPLES]
        return []

    def _time_that_chi_carries(self) -> float:
        """A slow relaxation delays the tail, so it lengthens the period that counts here.

        That does not hold in the tangent space, where the noise of a curve ends it first.
        """
        if not self._follows_a_tail or self.draw:
            return math.inf
        periods, period = PERIODS_PER_CHI * self.chi[-1], dynamics.natural_period(self.model)
        if self.is_tangent:
            return periods * period / TANGENT_HANDICAP
        return periods * max(period, slow_modes.find(self.model).relaxation_time / SLOW_FROM)

    def _longest_time(self, axis: Axis) -> float:
        """A curve that keeps growing is given up early, and so is a grid without a time limit."""
        is_bounded = axis == "growth" or self.request.is_fixed
        return dynamics.long_time(self.model) if is_bounded else MOST_PERIODS * self.period


def mid_times(t_max: float, period: float) -> Array:
    """The middle of each period."""
    return (np.arange(round(t_max / period)) + 0.5) * period
