"""What can be done with packed tensors. Every contraction in daoe is a sequence of these few operations.

To contract two tensors, ``regroup`` each so that the legs to be summed over are the columns of the first and
the rows of the second. Then ``multiply`` them, which is one matrix product for each sector.
"""

from collections.abc import Mapping
from typing import Any

from daoe.linalg import kernel
from daoe.linalg.charges import Array
from daoe.linalg.kernel_numpy import Placed, Taken
from daoe.linalg.layout import Layout, layout, leg, regrouped
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work


def paste(
    source: Packed,
    target: Packed,
    factor: float = 1.0,
    take: Taken | None = None,
    at: Placed | None = None,
    conjugate: bool = False,
) -> Packed:
    """Adds the source, or the states ``take`` of it, to the target from the states ``at`` on.

    Returns the target.
    """
    return kernel.fastest.paste(source, target, factor, take, at, conjugate)


def copied(
    source: Packed, new: Layout, dtype: Any = None, take: Taken | None = None, at: Placed | None = None
) -> Packed:
    """The source in another layout. It is cut off or padded with zeros where the legs differ in size."""
    return kernel.fastest.copy(source, new, dtype, take, at)


def regroup(tensor: Packed, rows: str, columns: str, dtype: Any = None) -> Packed:
    """A copy with these legs as its rows and its columns, as in ``regroup(theta, "st", "ab")``."""
    return kernel.fastest.copy(tensor, regrouped(tensor.layout, rows, columns), dtype, None, None, True)


def regroup_in_order(tensor: Packed, new: Layout) -> Packed:
    """The tensor in another grouping that has its legs in the same order, such as "a", "sb" for "as", "b".

    Without charges each number stays in its place, so the two tensors then share their buffer.
    """
    if new.is_dense:
        return Packed(new, tensor.data)
    return kernel.fastest.copy(tensor, new, None, None, None, True)


class Part:
    """Some states of one leg of a tensor, with the legs grouped anew. It serves all tensors of one layout."""

    def __init__(
        self, whole: Layout, rows: str, columns: str, name: str, states: Mapping[int, slice]
    ) -> None:
        own = leg(whole.group, {q: each.stop - each.start for q, each in states.items()})
        self.layout = layout(
            rows, columns, *[own if each == name else whole.legs[each] for each in rows + columns]
        )
        is_all = own is whole.legs[name]
        self._taken = None if is_all else {name: states}
        self._placed = None if is_all else {name: {q: each.start for q, each in states.items()}}

    def of(self, tensor: Packed) -> Packed:
        """A copy of this part of a tensor."""
        return kernel.fastest.copy(tensor, self.layout, None, self._taken, None, True)

    def put_back(self, own: Packed, tensor: Packed) -> None:
        """Writes such a copy into the tensor. Its legs may be grouped in any way."""
        kernel.fastest.paste(own, tensor, at=self._placed, overwrite=True)


def multiply(left: Packed, right: Packed, new: Layout, work: Work, form: str = "NN") -> Packed:
    """The product in each sector, with a letter N, T or C for each factor: itself, transposed, or adjoint."""
    return kernel.kernel_for(new.size).multiply(left, right, new, form, work)


def add_product(left: Packed, right: Packed, result: Packed, work: Work, form: str = "NN") -> None:
    """Adds the same product to the result.

    A result that is no stack gets the sum over the factors' stacks.
    """
    kernel.kernel_for(result.layout.size).multiply(left, right, result.layout, form, work, result)


def scale_rows(tensor: Packed, factors: Array) -> None:
    """Multiplies, in place, each row by the factor of the state that its inner leg has."""
    kernel.fastest.scale_rows(tensor, factors)


def matrices(tensor: Packed) -> dict[int, Array]:
    """``tensor.matrices()`` of one that is no stack, only faster."""
    return kernel.fastest.matrices(tensor)


def row_weights(tensor: Packed, before: Mapping[int, Array]) -> dict[int, Array]:
    """For each sector of a tensor with the rows "as": the Schmidt value of each row's state a."""
    return kernel.fastest.row_weights(tensor, before)


def inner(first: Packed, second: Packed) -> float:
    """<first|second>, for equal layouts. It is added up in double precision, since much may cancel."""
    dtype, real_size = max(first.dtype, second.dtype), first.layout.real_size
    one, other, dot = first.astype(dtype).data, second.astype(dtype).data, kernel.fastest.dot
    return float(
        dot(one[..., :real_size], other[..., :real_size])
        + 2 * dot(one[..., real_size:], other[..., real_size:])
    )
