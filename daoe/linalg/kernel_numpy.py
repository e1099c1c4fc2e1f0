"""The kernel in NumPy: the few functions through which all work on blocks goes.

``kernel_compiled.pyx`` has the same functions, and is tested against these. These also serve for large
matrices, whose products they share between threads, and wherever no C compiler was found.

A *form* has one letter for each factor of a product: N for the matrix itself, T for its transpose, and C for
its adjoint.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from daoe.linalg.charges import Array
from daoe.linalg.factorisation import (
    Kept,
    by_gram,
    by_sketch,
    cut,
    follow,
    largest,
    random_rows,
    square_roots,
)
from daoe.linalg.layout import Layout
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work

#: the name of a leg -> charge -> the states of the source to take. Charges that are not named are left out.
Taken = Mapping[str, Mapping[int, slice]]
#: the name of a leg -> charge -> the first state of the target to write to. By default that is the state 0.
Placed = Mapping[str, Mapping[int, int]]

#: The factorisations of one sector are part of the kernel too.
__all__ = ["by_gram", "by_sketch", "cut", "follow", "largest", "random_rows", "square_roots"]


def paste(
    source: Packed,
    target: Packed,
    factor: float = 1.0,
    take: Taken | None = None,
    at: Placed | None = None,
    conjugate: bool = False,
    overwrite: bool = False,
) -> Packed:
    """Adds the source, times a factor, to the target, and returns that. Legs of the same name correspond.

    The two may differ in their precision, in how their legs are grouped, and in the sizes of their legs. What
    does not fit into the target is left out. With ``conjugate``, each block is replaced by its conjugate.
    With ``overwrite``, the part of the target that the source reaches is cleared first.
    """
    names = target.layout.names
    axes = [source.layout.names.index(name) for name in names]
    #: For each leg of the target: the place of a charge -> its place in the source, and the states in both.
    links = []
    for name, new, axis in zip(names, target.layout.slots, axes, strict=True):
        old, link = source.layout.slots[axis], {}
        taken = (take or {}).get(name, dict.fromkeys(old.charges, slice(None)))
        for place, q in enumerate(new.charges):
            start = (at or {}).get(name, {}).get(q, 0)
            states = range(old.sizes.get(q, 0))[taken.get(q, slice(0))][: max(new.sizes[q] - start, 0)]
            if states:
                link[place] = (
                    old.charges.index(q),
                    slice(states.start, states.stop),
                    slice(start, start + len(states)),
                )
        links.append(link)
    stack = source.data.ndim - 1
    # Two legs that are both missing have the same name, so the axes can repeat.
    order = [*range(stack), *(np.argsort(np.argsort(axes, kind="stable")) + stack).tolist()]
    back = np.argsort(axes, kind="stable").tolist()
    first, second, third, fourth = links
    moves: list[tuple[Any, ...]] = [
        ((i, j, k, n), *zip(first[i], second[j], third[k], fourth[n], strict=True))
        for _, (i, j, k, n) in target.positions(with_conjugates=False)
        if i in first and j in second and k in third and n in fourth
    ]
    for position, _, _, to_states in moves if overwrite else ():
        target.clear_block(position, (..., *to_states))
    for position, places, from_states, to_states in moves:
        block = source.block(tuple([places[axis] for axis in back])).transpose(order)[..., *from_states]
        block = block.conj() if conjugate else block
        target.add_block(position, block if factor == 1 else factor * block, (..., *to_states))
    return target


def copy(
    source: Packed,
    new: Layout,
    dtype: Any = None,
    take: Taken | None = None,
    at: Placed | None = None,
    is_filled: bool = False,
) -> Packed:
    """The source, pasted into a new tensor. If that ``is_filled`` by it, a kernel need not clear it first."""
    target = Packed.zeros(new, source.dtype if dtype is None else dtype, source.data.shape[:-1])
    return paste(source, target, take=take, at=at)


def multiply(
    left: Packed, right: Packed, new: Layout, form: str, work: Work, added_to: Packed | None = None
) -> Packed:
    """The product of the two matrices of each sector, as a new tensor or added to a given one.

    Stacks are multiplied one by one. If the given tensor is no stack, it gets the sum of those products.
    """
    stack, add = left.data.shape[:-1] or right.data.shape[:-1], added_to is not None
    result = added_to or Packed(new, np.empty((*stack, new.size), right.dtype))

    def in_sector(q: int, work: Work) -> None:
        out = result.matrix(q)
        if q not in left.layout.sectors or q not in right.layout.sectors:
            out[...] = out if add else 0
            return
        first, second = _in_form(left.matrix(q), form[0]), _in_form(right.matrix(q), form[1])
        is_summed = max(first.ndim, second.ndim) > out.ndim
        found = work.product(first, second, None if add or is_summed else out)
        if add or is_summed:
            out[...] = (found.sum(axis=0) if is_summed else found) + (out if add else 0)

    work.each(in_sector, result.layout.sectors)
    return result


def _in_form(matrix: Array, letter: str) -> Array:
    if letter == "N":
        return matrix
    return matrix.conj().mT if letter == "C" and matrix.dtype.kind == "c" else matrix.mT


def product(left: Array, right: Array, form: str, work: Work) -> Array:
    """The product of two dense matrices."""
    return work.product(_in_form(left, form[0]), _in_form(right, form[1]))


def matrices(tensor: Packed) -> dict[int, Array]:
    """The matrix of each computed sector, as a view of the buffer."""
    return tensor.matrices()


def row_weights(tensor: Packed, before: Mapping[int, Array]) -> dict[int, Array]:
    """For each sector: the value that the outer leg's state has in each row."""
    rows = tensor.layout.rows
    values = np.concatenate([before[q] for q in rows.outer.charges] or [np.zeros(0)])
    by_sector = rows.by_sector(values[rows.states[0]])
    return {q: by_sector[q] for q in tensor.layout.sectors}


def scale_rows(tensor: Packed, factors: Array) -> None:
    """Multiplies, in place, each row by the factor of the state that its inner leg has."""
    rows = tensor.layout.rows
    by_sector = rows.by_sector(factors.astype(tensor.dtype)[rows.states[1], None])
    for q, matrix in tensor.matrices().items():
        matrix *= by_sector[q]


def open_values(bond: Mapping[int, Array], spared: Mapping[int, int]) -> Array:
    """The values of all sectors, one after another, without the first ``spared[q]`` of each."""
    return np.concatenate([values[spared.get(q, 0) :] for q, values in bond.items()] or [np.zeros(0)])


def kept_values(parts: Sequence[Mapping[int, Kept]]) -> dict[int, Array]:
    """For each sector that has any, the values of some parts, one after another."""
    found: dict[int, Array] = {}
    for each in parts:
        found |= {q: np.r_[found.get(q, ()), kept.values] for q, kept in each.items() if len(kept.values)}
    return found


def assemble(
    left: Layout, right: Layout, parts: Sequence[Mapping[int, Kept]], like: Packed
) -> tuple[Packed, Packed]:
    """Two tensors with the columns and the rows of some parts, in the precision of ``like``."""
    columns = {q: np.hstack([each[q].left for each in parts if q in each]) for q in left.sectors}
    rows = {q: np.vstack([each[q].right for each in parts if q in each]) for q in left.sectors}
    return Packed.of_matrices(left, columns, like.dtype), Packed.of_matrices(right, rows, like.dtype)


def project_out(
    matrix: Array, indices: Array, vectors: Array, duals: Array, count: int, of_rows: bool
) -> Array:
    """Removes some vectors from a part of the matrix, in place, and returns how much of each it held.

    The part is these rows, whose columns then lose their components along the columns of ``vectors``. The
    result has one row for each vector, and is padded with zeros to ``count`` rows. Without ``of_rows``, it is
    all transposed.
    """
    view, found = matrix if of_rows else matrix.T, np.zeros((count, matrix.shape[of_rows]), matrix.dtype)
    found[: len(duals)] = duals.astype(matrix.dtype) @ view[indices]
    view[indices] -= vectors.astype(matrix.dtype) @ found[: len(duals)]
    return found if of_rows else found.T


def dot(first: Array, second: Array) -> float:
    """The sum of the products of all entries of two real arrays, in double precision."""
    return float((first * second).sum(dtype=float))


def row_squares(tensor: Packed, weights: Mapping[int, Array]) -> float:
    """Σ ‖weight · row‖² over the first rows of each sector, which are as many as it has weights."""
    rows = {q: matrix[: len(weights[q])] for q, matrix in tensor.matrices().items() if q in weights}
    copies = tensor.layout.group.copies
    return float(sum(copies(q) * np.vecdot(each, each).real @ weights[q] ** 2 for q, each in rows.items()))


def orthonormalise_last(vectors: Array, overlaps: Array) -> float:
    """Makes the last row orthogonal to the others, which are orthonormal, and gives it the norm 1, in place.

    Its overlaps with those rows are written into ``overlaps``, followed by the norm of the rest, which is
    also returned.
    """
    known, new = vectors[:-1], vectors[-1]
    overlaps[: len(vectors)] = 0
    for _ in range(2):  # once leaves too much rounding
        found = known.dot(new.conj()).conj()
        new -= found.dot(known)
        overlaps[: len(known)] += found
    overlaps[len(known)] = rest = float(np.linalg.norm(new))
    new /= rest or 1
    return rest


def squarings(first: Array, second: Array, least: float, most: int, work: Work) -> list[tuple[Array, Array]]:
    """Two matrices, their squares, the squares of those, and so on: at most ``most`` pairs.

    The list ends before the first pair whose norms multiply to ``least`` or less.
    """
    pairs: list[tuple[Array, Array]] = []
    while len(pairs) < most and np.linalg.norm(first) * np.linalg.norm(second) > least:
        pairs.append((first, second))
        first, second = work.product(first, first), work.product(second, second)
    return pairs


def add_images(matrix: Array, pairs: Sequence[tuple[Array, Array]], transposed: bool, work: Work) -> None:
    """G → G + B† G K in place, for each pair (B, K) in turn.

    With ``transposed``, Bᵀ and Kᵀ stand for them.
    """
    for bra, ket in ((bra.T, ket.T) for bra, ket in pairs) if transposed else pairs:
        matrix += work.product(bra.conj().T, work.product(matrix, ket))
