"""The tensors and the bonds of a matrix product state, as packed tensors.

                 s
                 |
    (S) a --[ tensor ]-- b          rows "a", columns "sb"

S are the Schmidt values of the bond a.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from daoe.linalg.charges import Array, Charges
from daoe.linalg.layout import CACHED, Layout, Leg, layout, leg
from daoe.linalg.packed import Packed

#: The tensor of one site. It always has the layout ``tensor_layout``.
Tensor = Packed
#: charge -> the Schmidt values of the bond's states with that charge. Partners are included.
Bond = dict[int, Array]


def tensor_layout(a: Leg, s: Leg, b: Leg) -> Layout:
    return layout("a", "sb", a, s, b)


def matrix_layout(rows: Leg, columns: Leg) -> Layout:
    """Of a matrix between two bonds."""
    return layout("a", "b", rows, columns)


def dimension(bond: Bond) -> int:
    return sum(map(len, bond.values()))


def leg_of(bond: Bond, group: Charges) -> Leg:
    return _leg_with(group, tuple(bond), tuple(map(len, bond.values())))


@functools.lru_cache(maxsize=CACHED)
def _leg_with(group: Charges, charges: tuple[int, ...], sizes: tuple[int, ...]) -> Leg:
    return leg(group, dict(zip(charges, sizes, strict=True)))


def unit_bond(own: Leg) -> Bond:
    """The bond of a leg whose Schmidt values are not known yet. They are all given as 1."""
    return {q: np.ones(size) for q, size in own.sizes.items()}


def of_blocks(
    blocks: Mapping[tuple[int, int], Array], a: Leg, s: Leg, b: Leg, dtype: Any = np.float64
) -> Tensor:
    """From the blocks [a, s, b], by the charges of a and of s. A missing block is zero."""
    by_charges = {(q, own, a.group.add(q, own)): block for (q, own), block in blocks.items()}
    return Packed.of_blocks(tensor_layout(a, s, b), by_charges, dtype)  # type: ignore[arg-type]


def to_dense(tensor: Tensor) -> Array:
    """[a, s, b], with the states numbered as in their legs."""
    legs = [tensor[name] for name in "asb"]
    dense = np.zeros([each.dimension for each in legs], float if tensor.layout.group.real else complex)
    for charges, block in tensor.blocks().items():
        dense[*(each.states[q] for each, q in zip(legs, charges, strict=True))] = block
    return dense


def from_dense(dense: Array, site: Leg, rows: Array, columns: Array) -> Tensor:
    """From [a, s, b], given the charge of each state a and of each state b."""
    a, b = (
        leg(site.group, {q: int(np.sum(each == q)) for q in set(each.tolist())}) for each in (rows, columns)
    )
    blocks = {
        (q, s): dense[rows == q, states][:, :, columns == site.group.add(q, s)]
        for q in a.charges
        for s, states in site.states.items()
    }
    return of_blocks(blocks, a, site, b)


def identity_block(tensor: Tensor, q: int) -> Array | None:
    """[a, b]: the part with the identity on the site, between the states of one computed charge."""
    return letter_block(tensor, q, 0)


def letter_block(tensor: Tensor, q: int, letter: int) -> Array | None:
    """The same for any element without a charge."""
    size = tensor["b"].sizes.get(q)
    if not (size and q in tensor.layout.sectors):
        return None
    own = tensor.layout.columns
    first = 0 if not letter else int(np.argmax(own.by_sector(own.states[0])[q] == letter))
    return tensor.matrix(q)[:, first : first + size]


def block_of(tensor: Tensor, q: int, s: int) -> Array | None:
    """[a, s, b]: the block in which a and s have these charges, if there is one."""
    legs, charges = tensor.layout.legs.values(), (q, s, tensor.layout.group.add(q, s))
    if any(each not in own.sizes for own, each in zip(legs, charges, strict=True)):
        return None
    a, site, b = (own.charges.index(each) for own, each in zip(legs, charges, strict=True))
    return tensor.block((a, 0, site, b))[:, 0]
