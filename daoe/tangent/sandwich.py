"""One site of <B|G|A>, with its environments.

      ┌─ B† ─┐
      │  |   │
      E─ G ──F          E[a, t, b] and F[a, t, b]: a is the bond of B, t that of G, and b that of A.
      │  |   │
      └─ A ──┘

A left environment E has the rows "at". A right one is held as its complex conjugate, with the columns "tb",
so that it is carried leftwards by the adjoint of the map that carries E rightwards.
"""

import functools

from daoe.linalg.blocks import Tensor, matrix_layout
from daoe.linalg.layout import Leg, layout
from daoe.linalg.operations import multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.tangent.generator import Generator


class Site:
    """The generator on one site."""

    def __init__(self, generator: Generator, site: int) -> None:
        self._map = generator.maps[site]
        self.before: Leg = generator.legs[site]
        self.after: Leg = generator.legs[(site + 1) % len(generator.legs)]

    def opened(self, left: Packed, ket: Tensor, work: Work) -> Packed:
        """E · G · A, with the rows (bond of B, new letter) and the columns (bond of G, bond of A)."""
        a, s, b = left["a"], ket["s"], ket["b"]
        both = regroup(multiply(left, ket, layout("at", "sb", a, self.before, s, b), work), "st", "ab")
        return regroup(multiply(self._map, both, layout("st", "ab", s, self.after, a, b), work), "as", "tb")

    def rightwards(self, left: Packed, bra: Packed, ket: Tensor, work: Work) -> Packed:
        """The left environment after the site. The bra has the rows "as"."""
        new = layout("a", "tb", bra["b"], self.after, ket["b"])
        return regroup(multiply(bra, self.opened(left, ket, work), new, work, "CN"), "at", "b")

    def leftwards(self, right: Packed, bra: Packed, ket: Tensor, work: Work) -> Packed:
        """The right environment before the site. The bra has the rows "as"."""
        a, s, b = bra["a"], ket["s"], ket["b"]
        both = regroup(multiply(bra, right, layout("as", "tb", a, s, self.after, b), work), "st", "ab")
        turned = multiply(self._map, both, layout("st", "ab", s, self.before, a, b), work, "CN")
        new = layout("at", "b", a, self.before, ket["a"])
        return regroup(multiply(regroup(turned, "at", "sb"), ket, new, work, "NC"), "a", "tb")

    def applied(self, left: Packed, ket: Tensor, right: Packed, work: Work) -> Tensor:
        """G · A between the half-strings of the bra: what a tensor of the bra would be contracted with."""
        new = layout("as", "b", left["a"], ket["s"], right["a"])
        return regroup(multiply(self.opened(left, ket, work), right, new, work, "NC"), "a", "sb")


def across_a_bond(left: Packed, centre: Packed | None, right: Packed, work: Work) -> Packed:
    """The two environments of one bond, joined by the ket's matrix on it. None stands for the identity."""
    joined = multiply(left, centre, left.layout, work) if centre else left
    return multiply(regroup(joined, "a", "tb"), right, matrix_layout(left["a"], right["a"]), work, "NC")


as_bra = functools.partial(regroup, rows="as", columns="b")
