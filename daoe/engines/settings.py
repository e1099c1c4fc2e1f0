"""The settings of a run, and what they mean for a given model."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import field_validator, model_validator

from daoe.engines import symmetries
from daoe.engines.step import default_step
from daoe.errors import InputError
from daoe.models import cell, chain, dynamics, ensemble
from daoe.models.checks import conserves_parity
from daoe.models.model import Model
from daoe.models.observed import with_operator
from daoe.models.terms import Term
from daoe.options import EngineOptions, PhysicsOptions
from daoe.quantities import ThermalSchema
from daoe.schema import lower_case, plain_number
from daoe.thermal import gibbs

MAX_SAMPLES = 1_000_000
MAX_STEPS_PER_SAMPLE = 100_000
FEWEST_READINGS = 12

#: The first symmetry repays its bookkeeping from about this number of rows (χ × basis size) of a two-site
#: matrix. Each further one needs four times as many.
BLOCKS_FROM_ROWS = 256

NO_OPEN_CHAIN = "beta needs a chain without ends, since D at finite temperature comes from the total current"


def _is_multiple(length: float, unit: float) -> bool:
    """As far as times that were computed in single precision can tell."""
    count = length / unit
    return math.isfinite(count) and round(count) >= 1 and abs(count - round(count)) <= min(3e-7 * count, 0.01)


def read_sites(sites: Any) -> Any:
    """None stands for the infinite chain."""
    return None if lower_case(plain_number(sites)) in ("inf", "infinite", math.inf) else sites


class Physics(ThermalSchema, PhysicsOptions):
    """What is computed, whatever the method. ``sites`` is None for the infinite chain."""

    _sites = field_validator("sites", mode="before")(read_sites)

    @model_validator(mode="before")
    @classmethod
    def _free_period(cls, fields: Any) -> Any:
        """Without damping the period has no meaning, and gives way to the times that were asked for."""
        if not isinstance(fields, Mapping):
            return fields
        try:
            gamma, period, t_max, spacing = (
                float(plain_number(fields.get(name) or default))
                for name, default in (("gamma", 0), ("period", 1), ("t_max", 1), ("sample_every", 0))
            )
            if gamma == 0 and spacing > 0 and not _is_multiple(period, spacing):
                return {**fields, "period": spacing}
            if gamma == spacing == 0 and "period" not in fields and t_max > 0 and not _is_multiple(t_max, 1):
                return {**fields, "period": t_max / math.ceil(t_max)}
        except (ValueError, TypeError, OverflowError):
            pass  # the check of each field names what is wrong with it
        return fields

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gamma > 0 and self.ell_star is None:
            raise ValueError("gamma > 0 needs ell_star, the longest string that is not damped; 3 is typical")
        if not _is_multiple(self.period, self.spacing):
            parts = round(min(self.period / self.spacing, MAX_SAMPLES))
            raise ValueError(
                f"sample_every ({self.spacing:g}) must divide the period ({self.period:g}), the time between "
                "dissipators; " + (f"try {self.period / parts:.10g}, or " if parts else "") + "set the period"
            )
        if self.t_max / self.spacing > MAX_SAMPLES:
            raise ValueError(
                f"that is more than {MAX_SAMPLES} samples, one every {self.spacing:g}; lower t_max, or raise "
                "the period and sample_every"
            )
        if not _is_multiple(self.t_max, self.spacing):
            longer = f"try {math.ceil(self.t_max / self.spacing) * self.spacing:.10g}, or "
            raise ValueError(
                f"t_max ({self.t_max:g}) must be a multiple of the spacing of samples ({self.spacing:g}); "
                f"{longer * (self.t_max > self.spacing)}set the period, which is that spacing by default"
            )
        if self.dissipator == "majorana" and self.mean_filling != ensemble.HALF:
            raise ValueError(
                "the majorana dissipator is defined at half filling only; leave out one of the two"
            )
        if self.sites is None and self.weights is not None:
            raise ValueError("weights are defined on a finite chain only; give a number of sites")
        if self.sites is None and self.operator is not None:
            raise ValueError("an operator's correlation needs a finite chain; give a number of sites")
        return self

    def observed(self, model: Model) -> Model:
        """With the operator, if there is one, in the place of the density."""
        return model if self.operator is None else with_operator(model, self.operator, self.sites or 0)

    @property
    def mean_filling(self) -> float:
        """That of the product state on which the basis is built."""
        return self.filling or ensemble.HALF

    @property
    def imposed_filling(self) -> float | None:
        """The filling, if it takes a chemical potential. At β = 0, every model is half filled without one."""
        return self.filling if self.beta or self.filling != ensemble.HALF else None

    @property
    def spacing(self) -> float:
        return self.sample_every or self.period

    @property
    def intervals(self) -> int:
        return round(self.t_max / self.spacing)

    @property
    def samples_per_period(self) -> int:
        return round(self.period / self.spacing)

    def counts_majoranas(self, model: Model) -> bool:
        if self.dissipator:
            return self.dissipator == "majorana"
        is_defined = model.has_fermions and conserves_parity(model, model.fermion_legs)
        return is_defined and self.mean_filling == ensemble.HALF

    def with_defaults(self, model: Model) -> Self:
        """With the dissipator filled in, and the filling where it does not depend on H."""
        dissipator = "majorana" if self.counts_majoranas(model) else "spin"
        is_open = self.beta and self.filling is None
        return self.model_copy(
            update={"dissipator": dissipator, "filling": None if is_open else self.mean_filling}
        )

    def check(self, model: Model) -> None:
        """Refuse what makes no sense for this model."""
        if self.beta and model.is_circuit:
            raise InputError("a circuit conserves no energy, so it has no temperature; leave out beta")
        if self.beta and dynamics.dephasing_rate(model):
            raise InputError("dephasing heats the chain to an infinite temperature; leave out one of the two")
        if self.beta:
            gibbs.check(model, self.beta)
        if self.imposed_filling and not any(ensemble.filled(model)):
            raise InputError(
                "a filling needs a model and a density that conserve Sz, another component of the spin, or "
                "the number of fermions; leave it out"
            )
        if self.dissipator == "majorana" and model.spin != 0.5:
            raise InputError("the majorana dissipator needs spins 1/2 or fermions; use dissipator 'spin'")
        if self.dissipator == "majorana" and not conserves_parity(model, symmetries.majorana_legs(model)):
            raise InputError(
                "the majorana dissipator needs a model and a density of even parity, since a lone X or Y is "
                "an endless string of Majorana operators; use dissipator 'spin'"
            )
        if model.is_circuit and not _is_multiple(self.spacing, 1):
            raise InputError(
                "a circuit moves in whole time steps; make t_max, period and sample_every integers"
            )
        if self.sites is None:
            cell.check(model)
        elif chain.fixed_sites(model):  # which refuses another length
            chain.local_sum(model, chain.all_terms(model), self.sites)


class Settings(Physics, EngineOptions):
    """Everything that fixes the numbers of an MPS run."""

    #: The names of those that the blocks use. This follows from ``blocks``, and is no option of its own.
    symmetries: tuple[str, ...] | None = None
    #: For an estimate: conserved densities whose currents are measured, and whether also in tilted states.
    densities: tuple[tuple[Term, ...], ...] = ()
    tilted: bool = False
    evolved: int = 0  #: the index of the density that is evolved; the first is the model's own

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
    def is_tapered(self) -> bool:
        """Only an increment decays, and only by damping or by weighted truncation."""
        return self.taper and bool(self.gamma or self.truncation_weight > 1)

    @property
    def evolved_intervals(self) -> float:
        return self.intervals / 2 if self.variational else self.intervals

    def width(self, model: Model) -> int:
        """The sites of a gate, which is also the number of families of gates."""
        return min(chain.width(model), self.sites or chain.MAX_REACH + 1)

    def cell(self, model: Model) -> int:
        return cell.sites(model, self.densities)

    def subject(self, model: Model) -> Model:
        """The model whose density is the one that this run evolves."""
        return Model(**dict(model, density=self.densities[self.evolved])) if self.evolved else model

    def resolved(self, model: Model) -> "Settings":
        """Checked against a model, with the step, the dissipator and the symmetries filled in."""
        self.check(model)
        step = None
        if not model.is_circuit:
            largest = self.step or default_step(model, self.order)
            if self.variational and not self.step:  # it is read once for each step, and then interpolated
                largest = min(largest, self.t_max / FEWEST_READINGS)
            if self.spacing / largest > MAX_STEPS_PER_SAMPLE:
                raise InputError(
                    f"a step of {largest:.3g} means more than {MAX_STEPS_PER_SAMPLE} steps between samples; "
                    "raise the step, or shorten t_max and the period to the time scale of the model"
                )
            step = self.spacing / math.ceil(self.spacing / largest * (1 - 1e-9))
        used = self._useful_symmetries(model) if self.symmetries is None else self.symmetries
        return self.with_defaults(model).model_copy(
            update={"blocks": bool(used), "symmetries": used, "step": step}
        )

    def _useful_symmetries(self, model: Model) -> tuple[str, ...]:
        if self.blocks is None:
            rows = self.chi * model.site_dimension ** (2 * self.width(model) - 2)
            affordable = math.floor(math.log2(rows / BLOCKS_FROM_ROWS) / 2) + 1
            return self._symmetries(model)[:affordable] if affordable > 0 else ()
        if self.blocks and not self._symmetries(model):
            raise InputError(
                "blocks need a model that conserves Sz or has another on-site symmetry; leave the option out"
            )
        return self._symmetries(model) if self.blocks else ()

    def _symmetries(self, model: Model) -> tuple[str, ...]:
        is_polarised = self.mean_filling != ensemble.HALF or bool(
            self.beta and dynamics.idle_field(model).any()
        )
        return symmetries.usable(model, self.mean_filling, is_polarised, self.counts_majoranas(model))
