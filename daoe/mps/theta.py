"""θ, the tensor of a whole window, and a gate on it.

              s'      t'
             [   gate   ]
              |       |
         a --[left]--[rest]-- b

θ is made with the rows "as" and the columns "tb", which is also how it is split again. For the gate it is
regrouped, so that its rows are the pairs "st".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from daoe.linalg.blocks import Tensor
from daoe.linalg.layout import Layout, layout
from daoe.linalg.operations import multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.mps.ends import Ends, with_ended_rows, with_waiting_columns
from daoe.mps.gates import Gate
from daoe.mps.window import Window, window


class Halves(NamedTuple):
    """θ = left · right, across one bond of a window."""

    left: Packed  #: the site before that bond, with the rows "as"
    right: Tensor  #: all sites after it, merged into one

    def product(self, work: Work) -> Packed:
        first, second = self.left.layout.legs, self.right.layout.legs
        new = layout("as", "tb", first["a"], first["s"], second["s"], second["b"])
        return multiply(self.left, self.right, new, work)


def halves(
    whole: Window, tensors: Sequence[Tensor], dtype: Any, work: Work, ends: Sequence[Ends] = ()
) -> list[Halves]:
    """The halves across each bond of a window, in one precision. Only a sum of local terms has ``ends``."""
    found: list[Halves] = []
    rest = tensors[-1]
    for site in reversed(range(whole.width - 1)):
        if found:
            rest = merged(by_pair(found[0].product(work)), window(whole.basis, whole.width - 1 - site))
        if ends:
            left = with_waiting_columns(tensors[site], ends[site].before, "as", "b", dtype)
            found.insert(
                0, Halves(left, with_ended_rows(rest, ends[site].after, ends[site].before["b"], dtype))
            )
        else:
            found.insert(0, Halves(regroup(tensors[site], "as", "b", dtype), rest.astype(dtype)))
    return found


def by_pair(theta: Packed) -> Packed:
    """θ with the pairs as its rows."""
    return regroup(theta, "st", "ab")


def after_gate(gate: Gate, pairs: Packed, work: Work) -> Packed:
    """gate · θ, where both θ and the result have the pairs as their rows."""
    work.gates += 1
    return multiply(gate.astype(pairs.dtype), pairs, pairs.layout, work)


def contracted(whole: Window, tensors: Sequence[Tensor], dtype: Any, work: Work) -> Packed:
    """The product of the tensors of a window, with the pairs as its rows."""
    return by_pair(halves(whole, tensors, dtype, work)[0].product(work))


def merged(pairs: Packed, whole: Window) -> Tensor:
    """θ as the tensor of one site, which is the whole window."""
    a, b = pairs["a"], pairs["b"]
    return regroup(Packed(layout("s", "ab", whole.merged, a, b), pairs.data), "a", "sb")


def unmerged(tensor: Tensor, whole: Window) -> Packed:
    """The inverse of ``merged``."""
    return Packed(pair_layout(whole, tensor), regroup(tensor, "s", "ab").data)


def pair_layout(whole: Window, tensor: Packed) -> Layout:
    """The layout with the pairs of a window as its rows, between the bonds of a tensor."""
    return layout("st", "ab", whole.basis.leg, whole.rest, tensor["a"], tensor["b"])


def on_a_site(gate: Gate, tensor: Tensor, work: Work) -> Tensor:
    """The tensor after a gate on its site alone, which changes no bond."""
    elements = regroup(tensor, "s", "ab")
    return regroup(multiply(gate.astype(tensor.dtype), elements, elements.layout, work), "a", "sb")
