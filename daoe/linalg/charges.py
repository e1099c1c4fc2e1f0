"""Abelian charges: the quantum numbers of any product of U(1) and Z₂ symmetries, packed into one integer."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: One charge, or an array of them.
Charge = TypeVar("Charge", int, Array)

#: Each U(1) charge is one digit, positive or negative, in this base.
BASE = 2**16


class Charges(NamedTuple):
    """The group of the charges. The lowest ``parities`` bits of a charge are its Z₂ parts.

    The operator that is evolved is Hermitian. So the sector of each charge is the complex conjugate of
    another sector, its *partner*. Only the one with the larger charge is *computed*. A sector that is its own
    partner is a real matrix.
    """

    parities: int = 0
    #: Whether every sector is its own partner, so that all tensors are real. That is so without a U(1), and
    #: if a spin flip reverses all of them: the flip then takes the adjoint back to the sector that it came
    #: from.
    real: bool = True

    def pack(self, integers: Sequence[int], odd: Sequence[bool]) -> int:
        """The charge with these U(1) quantum numbers and these Z₂ parities."""
        digits = sum(int(integer) * BASE**place for place, integer in enumerate(integers))
        return digits << self.parities | sum(bit << place for place, bit in enumerate(odd))

    def add(self, p: Charge, q: Charge) -> Charge:
        return p + q - 2 * (p & q & ((1 << self.parities) - 1))  # the Z₂ bits do not carry

    def negative(self, q: Charge) -> Charge:
        return 2 * (q & ((1 << self.parities) - 1)) - q

    def partner(self, q: Charge) -> Charge:
        return q if self.real else self.negative(q)

    def is_computed(self, q: int) -> bool:
        return self.real or q >= 0

    def copies(self, q: int) -> int:
        """The number of sectors that a computed sector stands for: itself, and perhaps its partner."""
        return 1 if self.real or not q >> self.parities else 2

    def order(self, q: int) -> tuple[int, int, int]:
        """Sorts charges: first those that are their own partner, then the computed ones, then their
        partners."""
        partner = self.partner(q)
        return (q != partner) + (q < partner), abs(max(q, partner)), q

    def with_partners(self, computed: dict[int, Any]) -> dict[int, Any]:
        """Completes real values, such as sizes or Schmidt values, that are given for the computed charges."""
        return ({} if self.real else {self.negative(q): each for q, each in computed.items()}) | computed


def double(array: Array) -> Array:
    """The same real or complex numbers in double precision."""
    return array.astype(np.promote_types(array.dtype, np.float64), copy=False)
