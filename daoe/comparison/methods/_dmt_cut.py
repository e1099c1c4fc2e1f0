"""DMT's truncation of one bond. Its matrix has a block for each charge, or is one block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.tensors.basis import Array

#: A sketch has so many columns more than it keeps.
SPARE, RANDOM = 10, np.random.default_rng(0)


class Block(NamedTuple):
    matrix: Array
    #: Orthonormal columns, on which the matrix must stay as it is.
    left: Array
    right: Array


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


def truncated(blocks: Sequence[Block], chi: int) -> list[tuple[Array, Array]]:
    """For each block, an isometry and a rest. Their product equals it on ``left`` and on ``right``, and the
    ranks add up to at most χ. Only what is outside both is cut."""
    if sum(min(block.matrix.shape) for block in blocks) <= chi:
        return [qr(block.matrix) for block in blocks]
    free = chi - sum(block.left.shape[1] + block.right.shape[1] for block in blocks)
    rows = sum(len(block.matrix) for block in blocks)
    kept, candidates = [], []
    for matrix, left, right in blocks:
        outside = matrix - left @ (left.T @ matrix)
        kept.append((left, on_right := outside @ right))
        twice_its_share = 2 * free * len(matrix) // rows + 1
        candidates.append(_leading(outside - on_right @ right.T, min(free, twice_its_share)))
    owners = np.concatenate([np.full(len(squares), k) for k, (squares, _) in enumerate(candidates)])
    largest = np.argsort(-np.concatenate([squares for squares, _ in candidates]))[:free]
    counts, found = np.bincount(owners[largest], minlength=len(blocks)), []
    for block, protected, (_, vectors), count in zip(blocks, kept, candidates, counts, strict=True):
        space = np.hstack([*protected, vectors[:, :count]])
        isometry = qr(space)[0] if space.size else space
        found.append((isometry, isometry.T @ block.matrix))
    return found
