"""The settings of an MPS run, and what they mean for a given model."""

import math
from typing import Self

from pydantic import model_validator

from daoe.errors import InputError
from daoe.evolve import symmetries
from daoe.evolve.physics import NO_OPEN_CHAIN, Physics
from daoe.evolve.step import default_step, default_stepper, tangent_step
from daoe.linalg.basis import Basis
from daoe.models import cell, chain, disorder, dynamics, ensemble
from daoe.models.checks import why_jumps_need_gates
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term
from daoe.options import EngineOptions

MAX_STEPS_PER_SAMPLE, MAX_STEPS_PER_LAYER = 100_000, 1000
#: A short run that is read between its steps takes at least this many.
FEWEST_READINGS = 12
#: The symmetrised D(t) depends on the purified one up to this many β later. The rest weighs 0.03%.
ORDERING_REACH = 1.5
#: The default weight of weighted truncation: a string of length ℓ counts 1.3^ℓ times less when a bond is cut.
TRUNCATION_WEIGHT = 1.3

#: The first symmetry repays its bookkeeping from about this number of rows (χ × basis size) of a two-site
#: matrix. Each further one needs four times as many.
BLOCKS_FROM_ROWS = 256


class Settings(Physics, EngineOptions):
    """Everything that fixes the numbers of an MPS run."""

    #: The names of those that the blocks use. This follows from ``blocks``, and is no option of its own.
    symmetries: tuple[str, ...] | None = None
    #: Whether {A, √ρ}/2 is evolved in place of A. By default it is at β ≠ 0, unless the dissipator needs A.
    purified: bool | None = None
    #: For an estimate: conserved densities whose currents are measured, and whether also in tilted states.
    densities: tuple[tuple[Term, ...], ...] = ()
    tilted: bool = False
    evolved: int = 0  #: the index of the density that is evolved; the first is the model's own
    draw: disorder.Draw | None = None  #: of the model's random terms

    @model_validator(mode="after")
    def _needs_no_ends(self) -> Self:
        for name in ("taper", "variational"):
            if getattr(self, name) and self.sites is not None:
                raise ValueError(
                    f"{name} works on the infinite chain only; leave it out, or give sites = inf"
                )
        if self.beta and self.sites is not None:
            raise ValueError(f"{NO_OPEN_CHAIN}; give sites = inf, or leave out beta")
        return self

    @property
    def weight(self) -> float:
        """The truncation weight. It is 1 until a run's default has been filled in."""
        return self.truncation_weight or 1.0

    @property
    def is_tangent(self) -> bool:
        """Whether its steps are taken in the tangent space. This holds once the defaults are filled in."""
        return self.stepper == "tangent"

    @property
    def is_tapered(self) -> bool:
        """Whether tapering has an effect. The operator decays only by damping or by weighted truncation."""
        return self.taper and bool(self.gamma or self.weight > 1)

    @property
    def stops_to_read(self) -> bool:
        """Whether D(t) is read between the steps, and then interpolated."""
        return bool(self.variational or self.purified)

    @property
    def evolved_intervals(self) -> float:
        return self.intervals / 2 if self.variational else self.intervals

    def width(self, model: Model) -> int:
        """The sites of a gate, which is also the number of families of gates."""
        return min(chain.width(model), self.sites or chain.MAX_REACH + 1)

    def cell(self, model: Model) -> int:
        return (cell.length if self.is_tangent else cell.sites)(model, self.densities)

    def basis(self, model: Model) -> Basis:
        """The basis of a site's operators. That of a purified run is at half filling, since its background
        holds the filling.
        """
        filling = ensemble.HALF if self.purified else self.mean_filling
        return symmetries.basis(model, self.symmetries or (), filling, self.counts_majoranas(model))

    def subject(self, model: Model) -> Model:
        """The model whose density is the one that this run evolves, with its random terms drawn."""
        model = disorder.drawn(model, self.draw) if self.draw else model
        return Model(**dict(model, density=self.densities[self.evolved])) if self.evolved else model

    def resolved(self, model: Model) -> "Settings":
        """The settings checked against a model, with all filled in that was left open: the reading, the step,
        the symmetries.
        """
        self.check(model)
        if (stepper := self._stepper(model)) != self.stepper or (self.is_tangent and self.order != 2):
            own = {"stepper": stepper, "order": 2 if stepper == "tangent" else self.order}
            return self.model_copy(update=own).resolved(model)
        is_undamped = self.sites is None and not self.gamma
        variational = is_undamped if self.variational is None else self.variational
        weight = self.truncation_weight or (TRUNCATION_WEIGHT if variational and is_undamped else 1.0)
        purified = bool(self.beta and not self.gamma) if self.purified is None else self.purified
        step = self._step(
            model, self.t_max + ORDERING_REACH * abs(self.beta) * purified, variational or purified
        )
        used = self._useful_symmetries(model) if self.symmetries is None else self.symmetries
        chosen = {"variational": variational, "truncation_weight": weight, "step": step, "purified": purified}
        return self.with_defaults(model).model_copy(
            update=chosen | {"blocks": bool(used), "symmetries": used}
        )

    def _stepper(self, model: Model) -> str:
        """The way to take a step, which is refused if the model or the state rules it out."""
        stepper = self.stepper or default_stepper(model)
        if stepper == "gates" and chain.is_far(model):
            raise InputError("gates cannot reach across the terms of this model; leave out the stepper")
        if stepper == "tangent" and period_of(model).tick:
            raise InputError("steps in the tangent space need a Hamiltonian; leave out the stepper")
        if stepper == "tangent" and self.beta:
            raise InputError("steps in the tangent space work at β = 0 only; leave out the stepper or beta")
        if stepper == "tangent" and (reason := why_jumps_need_gates(model)):
            raise InputError(reason)
        return stepper

    def default_step(self, model: Model) -> float:
        """The time step that is taken if none is given."""
        return tangent_step(model) if self.is_tangent else default_step(model, self.order)

    def _step(self, model: Model, duration: float, stops_to_read: bool) -> float | None:
        """The Trotter step, which divides the spacing of the samples or the model's period.

        None if none is needed.
        """
        period = period_of(model)
        if not any(stage.is_split for stage in period.stages):
            return None
        largest, span = self.step or self.default_step(model), period.tick or self.spacing
        if stops_to_read and not (self.step or period.tick):
            largest = min(largest, duration / FEWEST_READINGS)
        if period.tick and span / largest * (1 - 1e-9) > MAX_STEPS_PER_LAYER:
            raise InputError(
                f"a layer would take {math.ceil(span / largest * (1 - 1e-9))} Trotter steps, and the limit "
                f"is {MAX_STEPS_PER_LAYER}; raise the step, or shorten its duration"
            )
        if span / largest > MAX_STEPS_PER_SAMPLE:
            raise InputError(
                f"a step of {largest:.3g} means more than {MAX_STEPS_PER_SAMPLE} steps between samples; "
                "raise the step, or shorten t_max and the period to the time scale of the model"
            )
        return span / math.ceil(span / largest * (1 - 1e-9))

    def _useful_symmetries(self, model: Model) -> tuple[str, ...]:
        if self.blocks is None and not self.is_tangent:  # whose generator makes even a small χ large
            rows = self.chi * model.site_dimension ** (2 * self.width(model) - 2)
            affordable = math.floor(math.log2(rows / BLOCKS_FROM_ROWS) / 2) + 1
            return self._symmetries(model)[:affordable] if affordable > 0 else ()
        if self.blocks and not self._symmetries(model):
            raise InputError(
                "blocks need a model that conserves Sz or has another on-site symmetry; leave the option out"
            )
        return () if self.blocks is False else self._symmetries(model)

    def _symmetries(self, model: Model) -> tuple[str, ...]:
        is_polarised = self.mean_filling != ensemble.HALF or bool(
            self.beta and dynamics.idle_field(model).any()
        )
        return symmetries.usable(model, self.mean_filling, is_polarised, self.counts_majoranas(model))
