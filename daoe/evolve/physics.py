"""What a run computes, whatever the method: the chain, its state, the damping and the times."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import field_validator, model_validator

from daoe.errors import InputError
from daoe.evolve import symmetries
from daoe.models import cell, chain, disorder, dynamics, ensemble, flights, product_state
from daoe.models.checks import conserves_parity, why_jumps_forbid_transport
from daoe.models.model import Model
from daoe.models.observed import with_operator
from daoe.models.period import period_of
from daoe.options import PhysicsOptions
from daoe.quantities import ThermalSchema
from daoe.schema import lower_case, plain_number
from daoe.thermal import gibbs

MAX_SAMPLES = 1_000_000

NO_OPEN_CHAIN = "beta needs a chain without ends, since D at finite temperature comes from the total current"


def _is_multiple(length: float, unit: float) -> bool:
    """As far as times that were computed in single precision can tell."""
    count = length / unit
    return math.isfinite(count) and round(count) >= 1 and abs(count - round(count)) <= min(3e-7 * count, 0.01)


def read_sites(sites: Any) -> Any:
    """The number of sites, or None for the infinite chain."""
    return None if lower_case(plain_number(sites)) in ("inf", "infinite", math.inf) else sites


class Physics(ThermalSchema, PhysicsOptions):
    """What is computed, whatever the method. ``sites`` is None for the infinite chain."""

    _sites = field_validator("sites", mode="before")(read_sites)
    _state = field_validator("state", mode="before")(product_state.as_text)

    @field_validator("at", mode="before")
    @classmethod
    def _a_site_or_all(cls, at: Any) -> Any:
        at = lower_case(plain_number(at))
        if at in (None, "all"):
            return at
        if not str(at).removesuffix(".0").isdecimal():
            raise ValueError(f"must be the number of a site, counted from 0, or all, not {at!r:.40}")
        return int(float(at))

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
            raise ValueError("an operator is followed on a finite chain only; give a number of sites")
        return self

    @model_validator(mode="after")
    def _a_whole_quench(self) -> Self:
        if self.state is None and self.at is not None:
            raise ValueError("at places the operator of a quench; give a state, or leave it out")
        if self.state is not None and self.operator is None:
            raise ValueError("a state needs an operator to measure; give one, such as 'Sz[0]'")
        if self.state is not None and (self.imposed_filling or self.beta or self.weights is not None):
            raise ValueError(
                "a quench from a state has no filling, no temperature and no weights; leave them out"
            )
        return self

    def observed(self, model: Model) -> Model:
        """The model with the operator, if there is one, in the place of its density."""
        at = 0 if self.at == "all" else self.at
        return model if self.operator is None else with_operator(model, self.operator, self.sites or 0, at)

    @property
    def mean_filling(self) -> float:
        """The filling of the product state on which the basis is built."""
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
        """The same with the dissipator filled in, and the filling too where that does not depend on H."""
        dissipator = "majorana" if self.counts_majoranas(model) else "spin"
        is_open = self.beta and self.filling is None
        return self.model_copy(
            update={"dissipator": dissipator, "filling": None if is_open else self.mean_filling}
        )

    def check(self, model: Model) -> None:
        """Refuse what makes no sense for this model."""
        if model.density is None:
            raise InputError(
                "density is missing from the model, so only an operator can be followed; add it, "
                "or use 'run' or 'exact' with an operator and a number of sites"
            )
        if disorder.is_random(model):
            raise InputError(
                "this needs one chain, and the model has random terms; give them 'by_site' values, or "
                "check a result of daoe's own, which holds its draw"
            )
        if not self.operator and (reason := why_jumps_forbid_transport(model)):
            raise InputError(reason)
        if self.state and model.group > 1:
            raise InputError("a state is given site by site; leave group out of the model")
        if self.state:
            product_state.vectors(model, self.state, self.sites or 0)  # which refuses one that does not fit
        if self.beta and not period_of(model).has_energy:
            raise InputError("a circuit conserves no energy, so it has no temperature; leave out beta")
        if self.beta and dynamics.dephasing_rate(model):
            raise InputError("dephasing heats the chain to an infinite temperature; leave out one of the two")
        if self.beta and chain.is_far(model):
            raise InputError(
                "couplings that gates cannot reach work at β = 0 only; leave out the temperature"
            )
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
        if (tick := period_of(model).tick) and not _is_multiple(self.spacing, tick):
            raise InputError(
                "a circuit moves in whole time steps; make t_max, period and sample_every integers"
            )
        if self.sites is None:
            cell.check(model)
            if reason := flights.why_no_infinite_chain(model):
                raise InputError(reason)
        elif chain.fixed_sites(model):  # which refuses another length
            chain.local_sum(model, chain.all_terms(model), self.sites)
