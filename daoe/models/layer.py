"""One layer of a period, as a user writes it."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from daoe.models.terms import Coupling, Rows, Term, Terms, value_of
from daoe.schema import Schema

MAX_LAYERS = 64


class Layer(Schema):
    """Equal gates side by side, or else a Hamiltonian and noise that act for a while.

    Args:
        gate: The generator h of each gate exp(-ih), on the sites from 0 to the last that its terms name.
        gate_matrix: The gate itself, in the basis ``|m0, m1, ...>`` with each m falling from +spin.
        start: The first gate's first site.
        every: The distance between gates; by default their width.
        terms: A Hamiltonian, whose terms are repeated on every site.
        dephasing: Hermitian jump operators, as in a model.
        jumps: Any jump operators, as in a model.
        duration: For which the last three act: a number, or a parameter of the model.

    Example:
        >>> from daoe.models import Layer, Model, Term
        >>> hop = [Term("Sx[0] Sx[1] + Sy[0] Sy[1]")]
        >>> noise = Layer(dephasing=[Term("Z[0]", 0.05)])
        >>> model = Model(layers=[Layer(gate=hop), Layer(gate=hop, start=1), noise], density="spin")
    """

    gate: Terms = ()
    gate_matrix: Rows = ()
    start: Annotated[int, Field(ge=0)] = 0
    every: Annotated[int, Field(ge=1)] | None = None
    terms: Terms = ()
    dephasing: Terms = ()
    jumps: Terms = ()
    duration: Coupling = 1.0

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if sum(map(bool, (self.gate, self.gate_matrix, self.terms or self.noise))) != 1:
            raise ValueError(
                "give one of 'gate', 'gate_matrix', and 'terms', 'dephasing' or 'jumps'; what acts in turn "
                "needs a layer for each"
            )
        if self.has_gates and self.duration != 1:
            raise ValueError("a gate has no duration; scale its couplings, or give 'terms'")
        if not self.has_gates and (self.start or self.every):
            raise ValueError("'start' and 'every' place gates; give the terms a 'pattern', or use 'gate'")
        return self

    @property
    def has_gates(self) -> bool:
        return bool(self.gate or self.gate_matrix)

    @property
    def noise(self) -> tuple[Term, ...]:
        """Its jump operators, Hermitian or not."""
        return (*self.dephasing, *self.jumps)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return (*self.gate, *self.terms, *self.noise)

    def time(self, parameters: Mapping[str, complex]) -> float:
        """The duration as a number."""
        value = complex(value_of(self.duration, parameters))
        if value.imag or value.real < 0:
            raise ValueError(
                f"the duration is {value.real if not value.imag else value:g}; give one of 0 or more"
            )
        return value.real
