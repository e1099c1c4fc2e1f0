"""DMT's truncation of one bond. Its matrix has a block for each charge, or is one block."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array

#: A sketch has so many columns more than it keeps.
SPARE, RANDOM = 10, np.random.default_rng(0)


class Block(NamedTuple):
    """One block of a bond's matrix, with the vectors on which it must stay unchanged."""

    matrix: Array
    #: Orthonormal columns, on which the matrix must stay as it is.
    left: Array
    right: Array


class _Parts(NamedTuple):
    """matrix = left · on_left + on_right · rightᵀ + outside"""

    on_left: Array
    on_right: Array
    outside: Array

    @classmethod
    def of(cls, block: Block) -> Self:
        on_left = block.left.T @ block.matrix
        rest = block.matrix - block.left @ on_left
        on_right = rest @ block.right
        return cls(on_left, on_right, rest - on_right @ block.right.T)


def qr(matrix: Array) -> tuple[Array, Array]:
    """LAPACK's own, since the wrappers of NumPy and SciPy take longer than a small block does."""
    factorise, expand = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (matrix,))
    work = 64 * matrix.shape[1]
    packed, reflections = factorise(matrix, work)[:2]
    isometry = expand(packed[:, : len(reflections)], reflections, work)[0]
    return isometry, isometry.T @ matrix


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest squared singular values and their left vectors. A few among many come from a sketch."""
    if 3 * (count + SPARE) > min(matrix.shape):
        squares, vectors, _ = scipy.linalg.get_lapack_funcs("syevd", (matrix,))(matrix @ matrix.T)
        return squares[::-1][:count], vectors[:, ::-1][:, :count]
    space = qr(matrix @ RANDOM.standard_normal((matrix.shape[1], count + SPARE), matrix.dtype))[0]
    space = qr(matrix @ (matrix.T @ space))[0]
    squares, vectors = _leading(space.T @ matrix, count)
    return squares, space @ vectors


def truncated(blocks: Sequence[Block], chi: int, projects: bool = False) -> list[tuple[Array, Array]]:
    """For each block, an isometry and a rest. Their product equals it on ``left`` and on ``right``, and the
    ranks add up to at most χ. What is outside both is cut to its largest singular values, as in the paper.

    Or one ``projects`` the block on the same isometry, which keeps a little more. That is far steadier for a
    thermal state, but makes the late D of the hot Ising chain ten times less accurate.
    """
    if sum(min(block.matrix.shape) for block in blocks) <= chi:
        return [qr(block.matrix) for block in blocks]
    free = chi - sum(block.left.shape[1] + block.right.shape[1] for block in blocks)
    rows = sum(len(block.matrix) for block in blocks)
    parts = [_Parts.of(block) for block in blocks]
    # No block is given more than twice its share.
    candidates = [
        _leading(each.outside, min(free, 2 * free * len(each.outside) // rows + 1)) for each in parts
    ]
    owners = np.concatenate([np.full(len(squares), k) for k, (squares, _) in enumerate(candidates)])
    largest = np.argsort(-np.concatenate([squares for squares, _ in candidates]))[:free]
    counts, found = np.bincount(owners[largest], minlength=len(blocks)), []
    for block, part, (_, vectors), count in zip(blocks, parts, candidates, counts, strict=True):
        kept = vectors[:, :count]
        space = np.hstack([block.left, part.on_right, kept])
        isometry, mixing = qr(space) if space.size else (space, space[:0])
        if projects:
            found.append((isometry, isometry.T @ block.matrix))
        else:
            found.append((isometry, mixing @ np.vstack([part.on_left, block.right.T, kept.T @ part.outside])))
    return found
