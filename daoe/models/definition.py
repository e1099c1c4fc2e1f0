"""What a user writes down for a model. ``Model`` adds the checks that it is physical."""

import functools
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, field_validator

from daoe.models.layer import MAX_LAYERS, Layer
from daoe.models.matrices import as_operators
from daoe.models.terms import LADDER, MAX_TERMS, OCCUPATION, Rows, Term, Terms
from daoe.schema import Number, Schema, lower_case, plain_number
from daoe.text import for_terminal, is_control
from daoe.units import Units

Density = Annotated[
    Annotated[Literal["energy", "spin", "charge"], Tag("<value>")] | Annotated[Terms, Tag("terms")],
    Discriminator(lambda value: "<value>" if isinstance(value, str) else "terms"),
    BeforeValidator(lambda value: "spin" if str(lower_case(value)) == "sz" else lower_case(value)),
]

#: The most states of one site of a matrix product.
MAX_SITE_DIMENSION = 9


class Definition(Schema):
    """The fields are those of ``Model``, and are described there."""

    name: Annotated[str, Field(min_length=1, max_length=80)] = "model"
    bosons: Annotated[int, Field(ge=1, le=8)] | None = None
    spin: float = Field(default=0.5, validate_default=True)
    legs: Annotated[int, Field(ge=1, le=8)] = 1
    group: Annotated[int, Field(ge=1, le=8)] = 1
    parameters: Annotated[dict[str, Number], Field(max_length=MAX_TERMS)] = Field(default_factory=dict)
    terms: Terms = ()
    gate: Terms = ()
    gate_matrix: Rows = ()
    dephasing: Terms = ()
    jumps: Terms = ()
    layers: Annotated[tuple[Layer, ...], Field(max_length=MAX_LAYERS)] = ()
    density: Density | None = None
    units: Units | None = None

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if any(map(is_control, name)):
            raise ValueError(f"{name!r} holds a control character; remove it")
        return name

    @field_validator("parameters")
    @classmethod
    def _identifiers(cls, parameters: dict[str, complex]) -> dict[str, complex]:
        for name in parameters:
            if not (name.isidentifier() and name.isprintable()):
                raise ValueError(f"{name!r:.40} is not a name; use letters, digits and underscores")
        return parameters

    @field_validator("spin", mode="before")
    @classmethod
    def _half_integer(cls, value: Any, info: ValidationInfo) -> float:
        try:
            spin = float(Fraction(value) if isinstance(value, str) and "/" in value else plain_number(value))
        except (ValueError, TypeError, ArithmeticError):
            spin = 0.0
        if not (0 < spin < 100 and (2 * spin).is_integer()):
            raise ValueError(f"must be 0.5, 1, 1.5, ..., not {value!r:.40}")
        bosons = info.data.get("bosons")
        if bosons and spin not in (0.5, bosons / 2):
            raise ValueError(f"bosons = {bosons} sets the states of a site already; leave spin out")
        return bosons / 2 if bosons else spin

    @field_validator("terms", "gate", "dephasing", "jumps", "density", "layers")
    @classmethod
    def _without_matrices(cls, parts: Any, info: ValidationInfo) -> Any:
        """Only the model knows how many states a site has, and so on how many sites a term's matrix acts."""

        def rewritten(part: Term | Layer) -> Term | Layer:
            if isinstance(part, Term):
                return as_operators(part, info.data.get("spin", 0.5), info.data.get("legs", 1))
            keys = "gate", "terms", "dephasing", "jumps"
            return part.model_copy(update={key: tuple(map(rewritten, getattr(part, key))) for key in keys})

        return tuple(map(rewritten, parts)) if isinstance(parts, tuple) else parts

    @property
    def is_circuit(self) -> bool:
        """Whether its time comes in whole periods."""
        return not self.terms

    @property
    def all_layers(self) -> tuple[Layer, ...]:
        """A circuit's layers. ``gate`` and ``gate_matrix`` stand for a brick wall of two."""
        if not (self.gate or self.gate_matrix):
            return self.layers
        fields: dict[str, Any] = {"gate": self.gate, "gate_matrix": self.gate_matrix, "every": 2}
        return tuple(Layer.model_construct(**fields, start=start) for start in (0, 1))

    @property
    def noise(self) -> tuple[Term, ...]:
        """The jump operators beside its Hamiltonian, Hermitian or not."""
        return (*self.dephasing, *self.jumps)

    @property
    def jump_terms(self) -> tuple[Term, ...]:
        """All jump operators, with those of its layers."""
        return (*self.noise, *(term for layer in self.layers for term in layer.noise))

    @property
    def general_jumps(self) -> tuple[Term, ...]:
        """Those that were given as ``jumps``, and so need not be Hermitian."""
        return (*self.jumps, *(term for layer in self.layers for term in layer.jumps))

    def legs_with(self, operators: Collection[str]) -> frozenset[int]:
        """The legs on which one of these operators acts anywhere."""
        terms = *self.terms, *self.noise, *(term for layer in self.all_layers for term in layer.all_terms)
        own_density = self.density if isinstance(self.density, tuple) else ()
        factors = (factor for term in (*terms, *own_density) for factor in term.factors)
        return frozenset(factor.leg for factor in factors if factor.operator in operators)

    @property
    def fermion_legs(self) -> frozenset[int]:
        """All other legs are spins, which commute with everything on other sites and legs."""
        return self.legs_with(LADDER)

    @property
    def has_fermions(self) -> bool:
        return bool(self.fermion_legs)

    @property
    def particle_legs(self) -> list[int]:
        """Those that carry charge: the fermions, and beside them any species that is only counted."""
        if not self.has_fermions:
            return list(range(self.legs))
        return sorted(self.fermion_legs | (self.legs_with([OCCUPATION]) - self.legs_with("xyz+-")))

    def on_legs(self, legs: Collection[int]) -> tuple[bool, ...]:
        """For each spin of a site of the matrix product, whether it lies on one of these legs."""
        return tuple(leg in legs for leg in range(self.legs // self.snake)) * self.group

    @property
    def snake(self) -> int:
        """The sites of the matrix product on one rung of a ladder.

        That is 1 if the rung fits on one site. A wider ladder is laid along a *snake*: each of its spins is a
        site of the matrix product, rung after rung, and all spins of a rung share one position.
        """
        return self.legs if self.spin_states**self.legs > MAX_SITE_DIMENSION else 1

    @property
    def spins_per_site(self) -> int:
        """On one site of the matrix product."""
        return self.spins_per_rung // self.snake

    @property
    def site_dimension(self) -> int:
        """The number of states of one site of the matrix product."""
        return self.spin_states**self.spins_per_site

    @property
    def spins_per_rung(self) -> int:
        """On one of the sites that the option ``sites`` counts."""
        return self.legs * self.group

    @property
    def rung_dimension(self) -> int:
        """The number of states of those spins."""
        return self.spin_states**self.spins_per_rung

    @property
    def spin_states(self) -> int:
        return round(2 * self.spin + 1)

    def __str__(self) -> str:
        details = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        if self.spin != 0.5:
            details.insert(0, f"at most {self.bosons} bosons" if self.bosons else f"spin {self.spin:g}")
        if self.jump_terms:
            details.append("with jumps" if self.general_jumps else "dephased")
        transport = "own density" if isinstance(self.density, tuple) else self.density or "no density"
        return for_terminal(f"{self.name} ({', '.join([*details, transport])})")

    def __repr__(self) -> str:
        return for_terminal(super().__repr__())


T = TypeVar("T")


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function of a model and of further, hashable arguments. A model itself is not hashable."""

    @functools.lru_cache(maxsize=64)
    def values_for(fields: tuple[Any, ...]) -> dict[tuple[Any, ...], T]:
        return {}

    @functools.wraps(function)
    def cached(model: Definition, *arguments: Any) -> T:
        values = values_for((*dict(vars(model), parameters=tuple(model.parameters.items())).values(),))
        if arguments not in values:
            values[arguments] = function(model, *arguments)
        return values[arguments]

    return cached
