"""The kernel in NumPy: the few functions through which all work on blocks goes.

``kernel_compiled.pyx`` has the same functions, and is tested against these. These also serve for large
matrices, whose products they share between threads, and wherever no C compiler was found.

A *form* has one letter for each factor of a product: N for the matrix itself, T for its transpose, and C for
its adjoint.
"""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from daoe.linalg.charges import Array, double
from daoe.linalg.packed import Packed
from daoe.linalg.work import SHARED_FROM, Work, halves

#: the name of a leg -> charge -> the states of the source to take. Charges that are not named are left out.
Taken = Mapping[str, Mapping[int, slice]]
#: the name of a leg -> charge -> the first state of the target to write to. By default that is the state 0.
Placed = Mapping[str, Mapping[int, int]]

EPSILON = float(np.finfo(float).eps)


def paste(
    source: Packed,
    target: Packed,
    factor: float = 1.0,
    take: Taken | None = None,
    at: Placed | None = None,
    conjugate: bool = False,
) -> None:
    """Adds the source, times a factor, to the target. Legs of the same name correspond.

    The two may differ in their precision, in how their legs are grouped, and in the sizes of their legs. What
    does not fit into the target is left out. With ``conjugate``, each block is replaced by its conjugate.
    """
    names = target.layout.names
    axes = [source.layout.names.index(name) for name in names]
    #: For each leg of the target: the place of a charge -> its place in the source, and the states in both.
    links = []
    for name, new, axis in zip(names, target.layout.slots, axes, strict=True):
        old, link = source.layout.slots[axis], {}
        taken = (take or {}).get(name, dict.fromkeys(old.charges, slice(None)))
        for place, q in enumerate(new.charges):
            first = (at or {}).get(name, {}).get(q, 0)
            states = range(old.sizes.get(q, 0))[taken.get(q, slice(0))][: max(new.sizes[q] - first, 0)]
            if states:
                from_states, to_states = slice(states.start, states.stop), slice(first, first + len(states))
                link[place] = old.charges.index(q), from_states, to_states
        links.append(link)
    order = np.argsort(np.argsort(axes, kind="stable")) - 4
    for _, position in target.positions():
        if all(place in link for place, link in zip(position, links, strict=True)):
            places, from_states, to_states = zip(*map(dict.__getitem__, links, position), strict=True)
            old_position = [dict(zip(axes, places, strict=True)).get(axis, 0) for axis in range(4)]
            block = np.moveaxis(source.block(old_position), order, range(-4, 0))[..., *from_states]
            target.add_block(position, factor * (block.conj() if conjugate else block), (..., *to_states))


def rearrange(source: Packed, target: Packed) -> None:
    """Fills the target with the source, which has the same legs in other groups."""
    target.data[...] = 0
    paste(source, target)


def multiply(left: Packed, right: Packed, result: Packed, form: str, add: bool, work: Work) -> None:
    """Writes the product of the two matrices of each sector into the result, or adds it to that.

    Stacks are multiplied one by one. If the result is no stack, it gets the sum of those products.
    """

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


def _in_form(matrix: Array, letter: str) -> Array:
    if letter == "N":
        return matrix
    return matrix.conj().mT if letter == "C" and matrix.dtype.kind == "c" else matrix.mT


def product(left: Array, right: Array, form: str, work: Work) -> Array:
    """The product of two dense matrices."""
    if form[1] == "C" and right.dtype.kind == "c" and right.size > left.size:  # conjugate the smaller one
        return work.product(_in_form(left, form[0]).conj(), right.T).conj()
    return work.product(_in_form(left, form[0]), _in_form(right, form[1]))


def scaled(matrix: Array, weights: Array, axis: int) -> Array:
    """The matrix with each row (axis 0) or each column (axis 1) multiplied by its weight."""
    return np.asarray(matrix * np.expand_dims(weights.astype(matrix.real.dtype), 1 - axis))


def weighted_squares(matrix: Array, weights: Array) -> Array:
    """The squared norm of each column of diag(weights) · matrix, in double precision."""
    return np.asarray(weights**2 @ np.abs(matrix) ** 2)


def gram(rows: Array, work: Work) -> Array:
    """rows · rows†, in double precision, which it needs since it squares the condition number."""

    def of_columns(columns: slice) -> Array:
        part = double(rows[:, columns])
        return part @ _in_form(part, "C")  # NumPy computes only half of a real one

    work.flops += len(rows) * rows.size * (8 if rows.dtype.kind == "c" else 1)
    if len(rows) * rows.size < SHARED_FROM:
        return of_columns(slice(None))
    return np.add(*work.run(of_columns, halves(rows.shape[1])))


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹, where L L† is a Gram matrix whose diagonal is raised by the size of its rounding.

    That shift shortens the directions which rounding has lost.
    """
    factor = np.linalg.cholesky(matrix + np.diag(matrix.diagonal()) * (len(matrix) * EPSILON))
    return np.asarray(scipy.linalg.get_lapack_funcs("trtri", [factor])(factor.T, lower=False)[0].T)


def eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """Of a Gram matrix U S² U†: the falling values S, and U†."""
    squares, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(squares[::-1], 0)), np.ascontiguousarray(vectors[:, ::-1].conj().T)


def combine(mixture: Array, rows: Array, their_gram: Array, tolerated: float, work: Work) -> Array:
    """mixture · rows, with the precision of the rows. The rows of the result have the norm 1.

    Where the sum cancels, the rounding of the rows grows. If it would grow by more than the tolerated factor,
    the product is done in double precision.
    """
    if (np.abs(mixture) @ np.sqrt(their_gram.diagonal().real)).max(initial=0) < tolerated:
        return work.product(mixture.astype(rows.dtype, copy=False), rows)
    return work.product(mixture, double(rows)).astype(rows.dtype, copy=False)
