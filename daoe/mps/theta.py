"""θ, the tensor of a whole window, and a gate on it.

              s'      t'
             [   gate   ]
              |       |
         a --[left]--[rest]-- b

θ has the rows "as" and the columns "tb", which is how it is made and how it is split again. For the gate, one
slab of it after another is regrouped so that its rows are the pairs "st".
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from daoe.linalg.blocks import Tensor
from daoe.linalg.layout import CACHED, Layout, layout
from daoe.linalg.operations import Part, inner, multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.mps.ends import Ends, with_ended_rows, with_waiting_columns
from daoe.mps.gates import Gate
from daoe.mps.window import Window, window

#: In single precision, a slab with this many numbers and its product with a gate fit in a cache of 1 MB.
CACHED_ENTRIES = 120_000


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
            rest = merged(found[0].product(work), window(whole.basis, whole.width - 1 - site))
        if ends:
            left = with_waiting_columns(tensors[site], ends[site].before, "as", "b", dtype)
            found.insert(
                0, Halves(left, with_ended_rows(rest, ends[site].after, ends[site].before["b"], dtype))
            )
        else:
            found.insert(0, Halves(regroup(tensors[site], "as", "b", dtype), rest.astype(dtype)))
    return found


def contracted(
    whole: Window, tensors: Sequence[Tensor], dtype: Any, work: Work, ends: Sequence[Ends] = ()
) -> Packed:
    """θ: the product of the tensors of a window."""
    return halves(whole, tensors, dtype, work, ends)[0].product(work)


def apply_gate(gate: Gate, theta: Packed, work: Work) -> Packed:
    """Applies a gate to θ in place, and returns θ."""
    work.gates += 1
    matrices = gate.astype(theta.dtype)

    def to_a_slab(slab: Part, work: Work) -> None:
        slab.put_back(multiply(matrices, slab.of(theta), slab.layout, work), theta)

    work.each(to_a_slab, slabs(theta.layout))
    return theta


def matrix_element(bra: Packed, gate: Gate, ket: Packed, work: Work) -> float:
    """<bra|gate|ket>, for two θ with the same layout."""
    work.gates += 1
    matrices = gate.astype(ket.dtype)

    def in_a_slab(slab: Part, work: Work) -> float:
        return inner(slab.of(bra), multiply(matrices, slab.of(ket), slab.layout, work))

    return sum(work.each(in_a_slab, slabs(ket.layout)))


@functools.lru_cache(maxsize=CACHED // 4)
def slabs(theta: Layout) -> list[Part]:
    """Parts of θ that stay in the cache, each with some of the states a. A small θ is one such slab."""
    return [Part(theta, "st", "ab", "a", states) for states in _states_of_slabs(theta)]


def _states_of_slabs(theta: Layout) -> list[dict[int, slice]]:
    a, group = theta.legs["a"], theta.group
    if theta.size <= CACHED_ENTRIES:
        return [{q: slice(0, size) for q, size in a.sizes.items()}]
    most = max(CACHED_ENTRIES * a.dimension // theta.size, 1)
    return [
        group.with_partners({q: slice(start, min(start + step, size))})
        for q, size in a.sizes.items()
        if group.is_computed(q) and (step := max(most // group.copies(q), 1))
        for start in range(0, size, step)
    ]


def merged(theta: Packed, whole: Window) -> Tensor:
    """θ as the tensor of one site, which is the whole window."""
    as_one_site = layout("s", "ab", whole.merged, theta["a"], theta["b"])
    return regroup(Packed(as_one_site, regroup(theta, "st", "ab").data), "a", "sb")


def unmerged(tensor: Tensor, whole: Window) -> Packed:
    """The inverse of ``merged``."""
    as_pairs = layout("st", "ab", whole.basis.leg, whole.rest, tensor["a"], tensor["b"])
    return regroup(Packed(as_pairs, regroup(tensor, "s", "ab").data), "as", "tb")


def on_a_site(gate: Gate, tensor: Tensor, work: Work) -> Tensor:
    """The tensor after a gate on its site alone, which changes no bond."""
    elements = regroup(tensor, "s", "ab")
    return regroup(multiply(gate.astype(tensor.dtype), elements, elements.layout, work), "a", "sb")
