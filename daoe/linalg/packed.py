"""A block-sparse tensor as one buffer of real numbers, together with its layout.

A tensor without symmetries is the case of one sector. ``layout.py`` explains the sectors and the legs.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from daoe.linalg.charges import Array
from daoe.linalg.layout import CACHED, CONJUGATE, MINUS, NO_LEG, PLUS, Fusion, Layout, Leg

#: For each leg, in the order of the layout's names, the place of a charge among the leg's charges.
Position = Sequence[int]

_COMPLEX: dict[int, np.dtype] = {4: np.dtype(np.complex64), 8: np.dtype(np.complex128)}
_FROM_PARTS = {PLUS: (0.5**0.5, 1j * 0.5**0.5), MINUS: (0.5**0.5, -1j * 0.5**0.5)}


class Packed:
    """A tensor in single or in double precision. If ``data`` has two axes, it is a stack of such tensors."""

    __slots__ = ("data", "layout")

    def __init__(self, layout: Layout, data: Array) -> None:
        self.layout, self.data = layout, data

    @classmethod
    def zeros(cls, layout: Layout, dtype: Any = np.float64, stack: tuple[int, ...] = ()) -> Self:
        return cls(layout, np.zeros((*stack, layout.size), dtype))

    @classmethod
    def of_matrices(
        cls,
        layout: Layout,
        matrices: Mapping[int, Array],
        dtype: Any = np.float64,
        stack: tuple[int, ...] = (),
    ) -> Self:
        """From the matrices of the computed sectors. A missing one is zero."""
        tensor = cls.zeros(layout, dtype, stack)
        for q, view in tensor.matrices().items():
            if q in matrices:
                view[...] = matrices[q] if view.dtype.kind == "c" else matrices[q].real
        return tensor

    @classmethod
    def of_blocks(
        cls, layout: Layout, blocks: Mapping[tuple[int, ...], Array], dtype: Any = np.float64
    ) -> Self:
        """The inverse of ``blocks``. A missing block is zero."""
        tensor = cls.zeros(layout, dtype)
        for charges, position in tensor.positions():
            if charges in blocks:
                tensor.add_block(position, blocks[charges])
        return tensor

    def __getitem__(self, name: str) -> Leg:
        return self.layout.legs[name]

    def __mul__(self, factor: float) -> Self:
        return type(self)(self.layout, self.data * float(factor))

    @property
    def dtype(self) -> np.dtype:
        """The precision: float32 or float64, also where sectors are complex."""
        return self.data.dtype

    def astype(self, dtype: Any) -> Self:
        return self if self.data.dtype == dtype else type(self)(self.layout, self.data.astype(dtype))

    def matrix(self, q: int) -> Array:
        """The matrix of a computed sector, as a view of the buffer."""
        data, (offset, height, width, parts) = self.data, self.layout.sectors[q]
        if data.ndim == 1:
            dtype = data.dtype if parts == 1 else _COMPLEX[data.itemsize]
            return np.ndarray((height, width), dtype, data, offset * data.itemsize)
        part = data[:, offset : offset + height * width * parts]
        return (part if parts == 1 else part.view(_COMPLEX[data.itemsize])).reshape(-1, height, width)

    def matrices(self) -> dict[int, Array]:
        return {q: self.matrix(q) for q in self.layout.sectors}

    # The rest reads and writes single blocks. That is slow, and serves where tensors are built or stored.

    def blocks(self) -> dict[tuple[int, ...], Array]:
        """The charge of each leg -> the block with one axis for each leg. Partners are included."""
        shape = [k for k, name in enumerate(self.layout.names) if name == NO_LEG]
        dtype = self.dtype if self.layout.group.real else _COMPLEX[self.dtype.itemsize]
        return {
            charges: self.block(position).squeeze(tuple(shape)).astype(dtype)
            for charges, position in self.positions()
        }

    def positions(self, with_conjugates: bool = True) -> list[tuple[tuple[int, ...], Position]]:
        """The charges and the position of each block. One that is the conjugate of another is not stored."""
        return _positions(self.layout, with_conjugates)

    def block(self, position: Position) -> Array:
        """With four axes, of which a missing leg has the length 1."""
        parts, is_conjugate = self._parts(position)
        block = (
            parts[0][1]
            if len(parts) == 1
            else functools.reduce(np.add, [factor * view for factor, view in parts])
        )
        return block.conj() if is_conjugate else block

    def add_block(self, position: Position, block: Array, where: tuple[Any, ...] = (...,)) -> None:
        """Adds to a block, or to a part of it. The same must be done to its partner, with the conjugate."""
        parts, is_conjugate = self._parts(position)
        for factor, view in () if is_conjugate else parts:
            added = block if factor == 1 else factor.conjugate() * block
            part = view[where]
            part += (added if view.dtype.kind == "c" else added.real).reshape(part.shape)

    def clear_block(self, position: Position, where: tuple[Any, ...]) -> None:
        """Sets a part of a block, and of its partner, to zero."""
        for _, view in self._parts(position)[0]:
            view[where] = 0

    def _parts(self, position: Position) -> tuple[list[tuple[complex, Array]], bool]:
        """The stored pieces that a block is the sum of, each with its factor, and whether to conjugate it."""
        q, kind, heights, rows = _pieces(self.layout.rows, *position[:2])
        _, _, widths, columns = _pieces(self.layout.columns, *position[2:])
        matrix = self.matrix(q)
        shape = matrix.shape[:-2] + heights + widths
        return [
            (of_row * of_column, matrix[..., row, column].reshape(shape))
            for of_row, row in rows
            for of_column, column in columns
        ], kind == CONJUGATE


@functools.lru_cache(maxsize=CACHED // 4)
def _positions(layout: Layout, with_conjugates: bool) -> list[tuple[tuple[int, ...], Position]]:
    pairs = []
    for fusion in (layout.rows, layout.columns):
        by_sector: dict[tuple[int, bool], list[tuple[int, int]]] = {}
        for pair, (sector, kind, _, _) in enumerate(fusion.pairing.table.tolist()):
            if with_conjugates or kind != CONJUGATE:
                key = fusion.pairing.charges[sector], kind == CONJUGATE
                by_sector.setdefault(key, []).append(divmod(pair, len(fusion.inner.charges)))
        pairs.append(by_sector)
    legs = [(k, own.charges) for k, own in enumerate(layout.slots) if layout.names[k] != NO_LEG]
    found = [
        row + column for key, rows in pairs[0].items() for row in rows for column in pairs[1].get(key, ())
    ]
    return [(tuple([charges[position[k]] for k, charges in legs]), position) for position in found]


@functools.lru_cache(maxsize=16 * CACHED)
def _pieces(
    fusion: Fusion, outer: int, inner: int
) -> tuple[int, int, tuple[int, int], list[tuple[complex, slice]]]:
    """The sector, the kind and the sizes of a pair of charges; and the rows that hold it, each with a
    factor."""
    sector, kind, *pieces = fusion.pairing.table[outer * len(fusion.inner.charges) + inner].tolist()
    q = fusion.pairing.charges[sector]
    first, starts = fusion.sectors[q][1], fusion.starts
    rows = [slice(int(starts[piece] - first), int(starts[piece + 1] - first)) for piece in pieces]
    sizes = int(fusion.outer.dimensions[outer]), int(fusion.inner.dimensions[inner])
    return q, kind, sizes, list(zip(_FROM_PARTS.get(kind, (1,)), rows, strict=False))
