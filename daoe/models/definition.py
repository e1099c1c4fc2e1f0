"""What a user writes down for a model. ``Model`` adds the checks that it is physical."""

import functools
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator

from daoe.models.terms import LADDER, OCCUPATION, Term
from daoe.schema import Number, Schema, lower_case, plain_number, read_number
from daoe.text import for_terminal, is_control
from daoe.units import Units

MAX_TERMS = 1000

Terms = Annotated[tuple[Term, ...], Field(max_length=MAX_TERMS)]
Density = Annotated[
    Annotated[Literal["energy", "spin", "charge"], Tag("<value>")] | Annotated[Terms, Tag("terms")],
    Discriminator(lambda value: "<value>" if isinstance(value, str) else "terms"),
    BeforeValidator(lambda value: "spin" if str(lower_case(value)) == "sz" else lower_case(value)),
]


class Definition(Schema):
    """The fields are those of ``Model``, and are described there."""

    name: Annotated[str, Field(min_length=1, max_length=80)] = "model"
    spin: float = 0.5
    legs: Annotated[int, Field(ge=1, le=8)] = 1
    group: Annotated[int, Field(ge=1, le=8)] = 1
    parameters: Annotated[dict[str, Number], Field(max_length=MAX_TERMS)] = Field(default_factory=dict)
    terms: Terms = ()
    gate: Terms = ()
    gate_matrix: tuple[tuple[complex, ...], ...] = ()
    dephasing: Terms = ()
    density: Density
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
    def _half_integer(cls, value: Any) -> float:
        try:
            spin = float(Fraction(value) if isinstance(value, str) and "/" in value else plain_number(value))
        except (ValueError, TypeError, ArithmeticError):
            spin = 0.0
        if not (0 < spin < 100 and (2 * spin).is_integer()):
            raise ValueError(f"must be 0.5, 1, 1.5, ..., not {value!r:.40}")
        return spin

    @field_validator("gate_matrix", mode="before")
    @classmethod
    def _complex_rows(cls, rows: Any) -> Any:
        try:
            return [[complex(read_number(x)) for x in row] for row in np.asarray(rows, dtype=object)]
        except (ValueError, TypeError):
            raise ValueError("must be rows of numbers; write a complex one as '0.6+0.8j'") from None

    @property
    def is_circuit(self) -> bool:
        return not self.terms

    def legs_with(self, operators: Collection[str]) -> frozenset[int]:
        """The legs on which one of these operators acts anywhere."""
        own_density = () if isinstance(self.density, str) else self.density
        factors = (
            factor
            for term in (*self.terms, *self.gate, *self.dephasing, *own_density)
            for factor in term.factors
        )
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
        """For each spin of a site, whether it lies on one of these legs."""
        return tuple(leg in legs for leg in range(self.legs)) * self.group

    @property
    def spins_per_site(self) -> int:
        return self.legs * self.group

    @property
    def site_dimension(self) -> int:
        """The dimension of one site's Hilbert space."""
        return self.spin_states**self.spins_per_site

    @property
    def spin_states(self) -> int:
        return round(2 * self.spin + 1)

    def __str__(self) -> str:
        details = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        if self.spin != 0.5:
            details.insert(0, f"spin {self.spin:g}")
        details += ["dephased"] * bool(self.dephasing)
        transport = self.density if isinstance(self.density, str) else "own density"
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
        values = values_for((*dict(model, parameters=tuple(model.parameters.items())).values(),))
        if arguments not in values:
            values[arguments] = function(model, *arguments)
        return values[arguments]

    return cached
