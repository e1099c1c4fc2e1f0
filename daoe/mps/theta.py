"""θ = gate · left · right, as one matrix for each computed charge q of the middle bond.

The right tensor may stand for several sites: see ``window``. The product of the two is one matrix product for
each q. A gate mixes the pairs (σ, τ) that lie between the same charges of a and b, and these belong to
different q. So each such *block* is gathered from its *pieces*, multiplied by the gate, and put back.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, Tensor, dimension, number_type, tensor_with_partners
from daoe.linalg.work import Work
from daoe.mps.fusion import Fusion
from daoe.mps.gates import Gate
from daoe.mps.window import Window

#: Threads share the blocks from this mean size of their pieces. Below it they only wait for each other.
SHARED_PIECE = 20_000
#: A gate on so many pairs stays in the cache, and can be applied for one bond state after another.
CACHED_PAIRS = 512

#: Where a piece lies: the charges of the middle bond, of a and of τ.
Place = tuple[int, int, int]
#: (the charges of a and of b) -> what may change that block [pair, a, b] after the gate
Inspectors = Mapping[tuple[int, int], Callable[[Array], None]]


class Piece(NamedTuple):
    pairs: slice  #: of its block
    place: Place | None  #: None if only its conjugate is stored
    conjugate: Place | None


class Block(NamedTuple):
    first: int  #: the charge of a
    last: int  #: the charge of b
    total: int  #: the charge of a pair
    pieces: list[Piece]


@functools.lru_cache(maxsize=256)
def _blocks(window: Window, firsts: tuple[int, ...], lasts: tuple[int, ...]) -> list[Block]:
    """The computed ones. They depend on which charges the outer bonds have, and not on their dimensions."""
    group, blocks = window.basis.group, []

    def if_stored(q: int, first: int, t: int) -> Place | None:
        return (q, first, t) if group.is_computed(q, t) else None

    for first in firsts:
        for last in lasts:
            total = group.subtract(last, first)
            if total not in window.pairs or not group.is_computed(first, last):
                continue
            holds_conjugates = group.copies(first) == group.copies(last) == 1
            pieces = []
            for s, pairs in window.pairs[total].items():
                charges = group.add(first, s), first, group.subtract(total, s)
                place, conjugate = if_stored(*charges), if_stored(*map(group.partner, charges))
                pieces.append(Piece(pairs, place, None if place and holds_conjugates else conjugate))
            blocks.append(Block(first, last, total, pieces))
    return blocks


class Theta:
    def __init__(self, before: Bond, after: Bond, window: Window, single: bool) -> None:
        basis, group = window.basis, window.basis.group
        self.before, self.after, self.window, self.basis, self.single = before, after, window, basis, single
        middle = {group.add(first, s) for first in before for s in basis.sectors}
        fusions = (Fusion(q, before, after, window) for q in sorted(middle) if group.is_computed(q))
        self.fusions = {fusion.q: fusion for fusion in fusions if fusion.width}
        self.dtype = number_type(basis, single)
        self.matrices: dict[int, Array] = {}

    def fill(
        self,
        left: Tensor,
        right: Tensor,
        gate: Gate | None,
        work: Work,
        inspectors: Inspectors | None = None,
    ) -> None:
        states = {q: len(block) for (q, _), block in right.items()}

        def contract(q: int, work: Work) -> Array:
            return self.fusions[q].product(left, right, states.get(q, 0), self.dtype, work)

        def apply_gate(block: Block, work: Work) -> None:
            assert gate is not None
            matrix = gate[self.single][block.total]
            inspect = inspectors.get((block.first, block.last)) if inspectors else None
            if len(self.basis.sectors) == 1 and len(matrix) <= CACHED_PAIRS:  # a dense θ is its own block
                dense = self.matrices[0]
                turned = work.product(matrix, dense.reshape(len(self.before[0]), len(matrix), -1))
                if inspect:
                    inspect(turned.swapaxes(0, 1))
                self.matrices[0] = turned.reshape(dense.shape)
                return
            views = self._views(block)
            turned = work.product(matrix, self._gathered(block, views))
            if inspect:
                inspect(turned.reshape(len(turned), len(self.before[block.first]), -1))
            _put_back(turned, block, views)

        entries = dimension(self.before) * dimension(self.after) * self.basis.size**self.window.width
        pieces = len(self.before) * len(self.after) * len(self.basis.sectors) * len(self.window.rest)
        share = entries >= SHARED_PIECE * pieces
        self.matrices = dict(zip(self.fusions, work.each(contract, self.fusions, share), strict=True))
        if gate is None:
            return
        work.gates += 1
        work.each(apply_gate, self._blocks(), share)

    def blocks(self) -> dict[tuple[int, int], Array]:
        """Copies [pair, a, b] of the computed ones, by the charges of a and of b."""
        return {
            (block.first, block.last): self._gathered(block, self._views(block)).reshape(
                -1, len(self.before[block.first]), len(self.after[block.last])
            )
            for block in self._blocks()
        }

    def merged(self, work: Work) -> Tensor:
        """θ as the tensor of one site, which is the whole window."""
        tensor = {}
        for block in self._blocks():
            elements = self._gathered(block, self._views(block))
            if not self.basis.group.real:
                elements = work.product(self._merging(block), elements)
            by_state = elements.reshape(len(elements), len(self.before[block.first]), -1).swapaxes(0, 1)
            tensor[block.first, block.total] = np.ascontiguousarray(by_state)
        return tensor_with_partners(tensor, self.basis.group)

    def fill_from_merged(self, tensor: Tensor, work: Work) -> None:
        self.matrices = {q: np.zeros(fusion.shape, self.dtype) for q, fusion in self.fusions.items()}
        for block in self._blocks():
            if (block.first, block.total) not in tensor:
                continue
            pairs = tensor[block.first, block.total].swapaxes(0, 1)
            if not self.basis.group.real:
                pairs = work.product(self._merging(block).conj().T, pairs.reshape(len(pairs), -1))
            _put_back(pairs, block, self._views(block))

    def _merging(self, block: Block) -> Array:
        return self.window.merging[block.total].astype(self.dtype)

    def _blocks(self) -> list[Block]:
        return _blocks(self.window, tuple(sorted(self.before)), tuple(sorted(self.after)))

    def _views(self, block: Block) -> list[tuple[Array | None, Array | None]]:
        return [(self._view(piece.place), self._view(piece.conjugate)) for piece in block.pieces]

    def _view(self, place: Place | None) -> Array | None:
        """[σ, τ, a, b]. It stays a view, since the axes of the matrix are only split."""
        if place is None:
            return None
        q, first, t = place
        fusion = self.fusions[q]
        (rows, _, sigmas), (columns, taus) = fusion.rows[first], fusion.columns[t]
        part = self.matrices[q][rows, columns]
        return part.reshape(len(part) // sigmas, sigmas, taus, -1).transpose(1, 2, 0, 3)

    def _gathered(self, block: Block, views: list[tuple[Array | None, Array | None]]) -> Array:
        """[pair, (a, b)]"""
        pairs = block.pieces[-1].pairs.stop
        gathered = np.empty((pairs, len(self.before[block.first]) * len(self.after[block.last])), self.dtype)
        for piece, (view, conjugate) in zip(block.pieces, views, strict=True):
            if view is not None:
                gathered[piece.pairs].reshape(view.shape)[...] = view
            elif conjugate is not None:
                np.conjugate(conjugate, out=gathered[piece.pairs].reshape(conjugate.shape))
        return gathered


def _put_back(turned: Array, block: Block, views: list[tuple[Array | None, Array | None]]) -> None:
    for piece, (view, conjugate) in zip(block.pieces, views, strict=True):
        if view is not None:
            view[...] = turned[piece.pairs].reshape(view.shape)
        if conjugate is not None:
            np.conjugate(turned[piece.pairs].reshape(conjugate.shape), out=conjugate)
