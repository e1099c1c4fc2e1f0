"""The settings of a run, and what they mean for a given model."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from daoe.engines.step import default_step
from daoe.errors import InputError
from daoe.models import chain
from daoe.models.checks import conserves_spin
from daoe.models.model import Model
from daoe.models.terms import MAX_SITES
from daoe.schema import Integer, Positive, Real, Schema, Strength, lower_case, plain_number

MAX_SAMPLES = 1_000_000
MAX_STEPS_PER_SAMPLE = 100_000

#: Blocks repay their bookkeeping from about this number of rows (χ × basis size) of a two-site matrix.
BLOCKS_FROM_ROWS = 512


def _is_multiple(length: float, unit: float) -> bool:
    count = length / unit
    return math.isfinite(count) and round(count) >= 1 and math.isclose(count, round(count), rel_tol=1e-9)


class Physics(Schema):
    """What is computed, whatever the method."""

    sites: Annotated[Integer, Field(ge=2, le=MAX_SITES)] | None  #: None for the infinite chain
    t_max: Positive
    ell_star: Annotated[Integer, Field(ge=0, le=1000)] | None = None
    gamma: Strength = 0.0
    period: Positive = 1.0
    sample_every: Positive | None = None
    weights: Annotated[Integer, Field(ge=0, le=1000)] | None = None

    @field_validator("sites", mode="before")
    @classmethod
    def _infinite(cls, sites: Any) -> Any:
        return None if lower_case(sites) in ("inf", "infinite", math.inf) else sites

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gamma > 0 and self.ell_star is None:
            raise ValueError("gamma > 0 needs ell_star, the longest string that is not damped; 3 is typical")
        if not _is_multiple(self.period, self.spacing):
            raise ValueError(
                f"sample_every ({self.spacing:g}) must divide the period ({self.period:g}); "
                f"try {self.period / 4:g}"
            )
        if self.t_max / self.spacing > MAX_SAMPLES:
            raise ValueError(f"that is more than {MAX_SAMPLES} samples; lower t_max or space them wider")
        if not _is_multiple(self.t_max, self.spacing):
            raise ValueError(
                f"t_max ({self.t_max:g}) must be a multiple of the spacing of samples ({self.spacing:g}); "
                f"try {math.ceil(self.t_max / self.spacing) * self.spacing:.10g}"
            )
        if self.sites is None and self.weights is not None:
            raise ValueError("weights are defined on a finite chain only; give a number of sites")
        return self

    @property
    def spacing(self) -> float:
        return self.sample_every or self.period

    @property
    def intervals(self) -> int:
        return round(self.t_max / self.spacing)

    @property
    def samples_per_period(self) -> int:
        return round(self.period / self.spacing)

    def check(self, model: Model) -> None:
        """Refuse what makes no sense for this model."""
        if model.is_circuit and not _is_multiple(self.spacing, 1):
            raise InputError("a circuit moves in whole time steps; make period and sample_every integers")
        if self.sites is not None:
            if chain.fixed_sites(model):
                chain.place(model, chain.all_terms(model), self.sites)
            return
        if sites := chain.fixed_sites(model):
            raise InputError(f"by_site couplings have no infinite chain; use 'run' with sites = {sites}")
        for term in chain.all_terms(model):
            if term.pattern and (2 * model.group) % len(term.pattern):
                raise InputError(
                    f"the infinite chain repeats every {2 * model.group} sites, but the pattern of "
                    f"{term.operators!r:.60} has length {len(term.pattern)}; raise group or give sites"
                )


class Settings(Physics):
    """Everything that fixes the numbers of an MPS run."""

    chi: Annotated[Integer, Field(ge=1, le=65536)] = 64
    step: Positive | None = None
    order: Annotated[Literal[2, 4], BeforeValidator(plain_number)] = 4
    cutoff: Annotated[Real, Field(ge=0, le=0.1)] = 1e-7
    truncation: Annotated[Literal["sketch", "svd"], BeforeValidator(lower_case)] = "sketch"
    truncation_weight: Annotated[Real, Field(ge=1, le=2)] = 1.0
    blocks: bool | None = None
    taper: bool = False

    @model_validator(mode="after")
    def _tapers_what_decays(self) -> Self:
        if self.taper and self.sites is not None:
            raise ValueError("taper works on the infinite chain only; leave it out, or give sites = inf")
        return self

    def resolved(self, model: Model) -> "Settings":
        """These settings checked against a model, with the step and the choice of blocks filled in."""
        self.check(model)
        blocks = self.blocks
        if blocks is None:
            blocks = self.chi * model.site_dimension**2 >= BLOCKS_FROM_ROWS and conserves_spin(model)
        elif blocks and not conserves_spin(model):
            raise InputError("blocks need a model that conserves Sz; leave the option out")
        step = None
        if not model.is_circuit:
            largest = self.step or default_step(model, self.order)
            if self.spacing / largest > MAX_STEPS_PER_SAMPLE:
                raise InputError(
                    f"a step of {largest:.3g} means more than {MAX_STEPS_PER_SAMPLE} steps between samples; "
                    "raise the step or shorten the period"
                )
            step = self.spacing / math.ceil(self.spacing / largest * (1 - 1e-9))
        return self.model_copy(update={"blocks": blocks, "step": step})
