"""The one model type. Its fields are also the keys of a model file."""

import unicodedata
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from daoe.models.checks import check_model
from daoe.models.terms import Term
from daoe.schema import Integer, Real, Schema, lower_case, plain_number

MAX_TERMS = 1000

Terms = Annotated[tuple[Term, ...], Field(max_length=MAX_TERMS)]
Density = Annotated[
    Annotated[Literal["energy", "spin"], Tag("<value>")] | Annotated[Terms, Tag("terms")],
    Discriminator(lambda value: "<value>" if isinstance(value, str) else "terms"),
    BeforeValidator(lambda value: "spin" if str(lower_case(value)) == "sz" else lower_case(value)),
]


class Model(Schema):
    """An open spin chain, its dynamics, and the conserved density whose transport is wanted.

    Give exactly one of ``terms``, ``gate`` and ``gate_matrix``.

    Args:
        name: Shown in summaries and plots.
        spin: 0.5, 1, 1.5, ...
        legs: Spins on each site.
        group: Neighbouring sites that are merged into one, so that terms can reach ``group`` sites ahead.
            ``sites`` and ``correlation`` then count groups; the MSD and D keep the original spacing.
        parameters: Named numbers that couplings refer to.
        terms: The Hamiltonian.
        gate: The generator h of a brick-wall circuit's gate u = exp(-ih), on sites 0 and 1.
        gate_matrix: The gate u itself, in the basis |m0, m1> with each m falling from +spin.
        density: ``"energy"``, ``"spin"`` (Sz), or terms. A bond term counts half to each of its sites.
    """

    name: Annotated[str, Field(min_length=1, max_length=80)] = "model"
    spin: Real = 0.5
    legs: Annotated[Integer, Field(ge=1, le=8)] = 1
    group: Annotated[Integer, Field(ge=1, le=8)] = 1
    parameters: Annotated[dict[str, Real], Field(max_length=MAX_TERMS)] = Field(default_factory=dict)
    terms: Terms = ()
    gate: Terms = ()
    gate_matrix: tuple[tuple[complex, ...], ...] = ()
    density: Density

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if any(unicodedata.category(letter).startswith("C") for letter in name):
            raise ValueError(f"{name!r} holds a control character; remove it")
        return name

    @field_validator("parameters")
    @classmethod
    def _identifiers(cls, parameters: dict[str, float]) -> dict[str, float]:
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
            return [
                [complex("".join(x.split()).replace("i", "j") if isinstance(x, str) else x) for x in row]
                for row in np.asarray(rows, dtype=object)
            ]
        except (ValueError, TypeError):
            raise ValueError("must be rows of numbers; write a complex one as '0.6+0.8j'") from None

    @model_validator(mode="after")
    def _physical(self) -> Self:
        check_model(self)
        return self

    @property
    def is_circuit(self) -> bool:
        return not self.terms

    @property
    def spins_per_site(self) -> int:
        return self.legs * self.group

    @property
    def site_dimension(self) -> int:
        """The dimension of one site's Hilbert space."""
        return round(2 * self.spin + 1) ** self.spins_per_site

    def __str__(self) -> str:
        details = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        if self.spin != 0.5:
            details.insert(0, f"spin {self.spin:g}")
        transport = self.density if isinstance(self.density, str) else "own density"
        return f"{self.name} ({', '.join([*details, transport])})"
