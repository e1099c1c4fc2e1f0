"""Abelian charges: the quantum numbers of any product of U(1) and Z₂ symmetries, packed into one integer."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

#: Each U(1) charge is one digit, positive or negative, in this base.
BASE = 2**16


@dataclass(frozen=True)
class Charges:
    """The lowest ``parities`` bits of a charge are its Z₂ parts. The rest are its U(1) parts.

    An operator is Hermitian, which relates the sector of each charge to a *partner* by complex conjugation.
    Only one of two partners is computed, and a sector that is its own partner is a real matrix.
    """

    parities: int = 0
    #: Every sector is its own partner, and all tensors are real. That is so without a U(1), or if a spin
    #: flip reverses all of them: the adjoint then comes back to its own sector when it is flipped.
    real: bool = True

    def __post_init__(self) -> None:
        # With small blocks, this arithmetic would take a tenth of the time.
        for name in ("add", "subtract", "partner", "is_computed", "copies", "order"):
            object.__setattr__(self, name, functools.cache(getattr(self, name)))

    def pack(self, integers: Sequence[int], odd: Sequence[bool]) -> int:
        digits = sum(int(integer) * BASE**place for place, integer in enumerate(integers))
        return digits << self.parities | sum(bit << place for place, bit in enumerate(odd))

    def add(self, p: int, q: int) -> int:
        return p + q - 2 * (p & q & ((1 << self.parities) - 1))  # the Z₂ bits do not carry

    def subtract(self, p: int, q: int) -> int:
        return self.add(p, 2 * (q & ((1 << self.parities) - 1)) - q)

    def partner(self, q: int) -> int:
        return q if self.real else self.subtract(0, q)

    def is_computed(self, *charges: int) -> bool:
        """Whether the block with these charges is computed, and not the conjugate of one that is."""
        return self.real or charges >= tuple(map(self.partner, charges))

    def copies(self, q: int) -> int:
        """For how many sectors a computed one stands."""
        return 1 if self.partner(q) == q else 2

    def order(self, q: int) -> tuple[int, int, int]:
        """Sorts charges: 0 and others that are their own partner, the other computed ones, their partners."""
        partner = self.partner(q)
        return (q != partner) + (q < partner), abs(max(q, partner)), q
