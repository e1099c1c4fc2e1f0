"""Apply an automaton to a chain of tensors, and return to a truncated right-canonical form.

With the square roots F_l and H_r of a bond's left and right environments, the damped operator is the matrix
M[(l, i), (r, j)] = join[l, r] (F_l H_rᵀ)[i, j] between orthonormal half-strings. Its truncated SVD U S V
gives the new Schmidt values and two maps for each state r of the right half:

    into[r] = S⁻¹ Σ_l join[l, r] U_l† F_l   (new state, old state)
    out[r]  = H_rᵀ V_r†                     (old state, new state)

The new tensor is Σ_r factor[r, σ] into[successor[r, σ]] · B[σ] · out[r]. Every bond is independent.
Errors in the environments only change which states are kept: into · out is a projector all the same.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from daoe.linalg.blocks import Bond, Tensor, leg_of, matrix_layout, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.factorisation import Sector
from daoe.linalg.kernel import kernel_for
from daoe.linalg.layout import Leg, layout
from daoe.linalg.operations import Part, add_product, multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule, discarded_weight, truncate
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared
from daoe.mps.environments import Environment

#: Environments hold squares. So single precision serves only where truncation is this many times coarser than
#: it need be for a gate.
COARSER = 10
#: The square roots may lack what is this share of the smallest singular value that is kept.
NEGLIGIBLE = 0.01


class Projectors(NamedTuple):
    """The maps from the old states of a bond to its new ones, and back.

    Both are stacks over the automaton.
    """

    bond: Bond  #: the new Schmidt values
    into: Packed  #: [new, old]
    out: Packed  #: [old, new]
    discarded: float = 0.0


def bond_matrix(left: list[Array], right: list[Array], join: Array, work: Work) -> Array:
    """M, from the square roots of the two environments."""
    matrix = work.product(np.concatenate(left), np.concatenate(right).T)
    by_column = join.astype(matrix.real.dtype).repeat(list(map(len, right)), axis=1)
    for rows, factors in zip(_split_like(matrix, left), by_column, strict=True):
        rows *= factors
    return matrix


def _split_like(matrix: Array, roots: list[Array]) -> list[Array]:
    """Views of the rows that belong to each state of the automaton."""
    return [matrix[start:stop] for start, stop in pairwise(accumulate(map(len, roots), initial=0))]


def projectors(
    left: Environment,
    right: Environment,
    old: Bond,
    automaton: Automaton,
    rule: Rule,
    resolution: float,
    work: Work,
    spared: Spared | None = None,
) -> Projectors:
    """Those of one bond, from its two environments. The ``spared`` states pass through whole."""
    group, spared = automaton.basis.group, spared or {}
    negligible = (NEGLIGIBLE * resolution * rule.norm * automaton.least_factor**4) ** 2
    roots, sectors, square_roots = {}, {}, kernel_for().square_roots
    for q in left.layout.sectors:
        if len(old[q]) > (skip := spared.get(q, 0)):
            f = square_roots(left.matrix(q)[:, skip:, skip:], np.full(len(old[q]) - skip, negligible), work)
            h = square_roots(right.matrix(q)[:, skip:, skip:], negligible / old[q][skip:] ** 2, work)
            roots[q], matrix = (f, h), bond_matrix(f, h, automaton.join, work)
            sectors[q] = Sector(matrix, np.ones(len(matrix)), np.concatenate(h).T[: rule.chi])
    kept = truncate(sectors, group, rule, resolution, work, project=False)

    values = {q: each.values for q, each in kept.items() if len(each.values)}
    bond = group.with_partners(values)
    bond |= {q: np.concatenate([old[q][:count], bond.get(q, ())]) for q, count in spared.items()}
    result = _passing(bond, left["a"], spared, automaton, left.dtype)
    for q in values:
        (f, h), skip = roots[q], spared.get(q, 0)
        u, v = (
            _split_like((kept[q].left / values[q] ** 2).astype(f[0].dtype), f),
            _split_like(kept[q].right.T, h),
        )
        into = np.array([work.product(rows.conj().T, root) for rows, root in zip(u, f, strict=True)])
        result.into.matrix(q)[:, skip:, skip:] = (
            automaton.join.T.astype(into.dtype) @ into.reshape(len(into), -1)
        ).reshape(into.shape)
        result.out.matrix(q)[:, skip:, skip:] = [
            work.product(root.T, rows.conj()) for root, rows in zip(h, v, strict=True)
        ]
    return result._replace(discarded=discarded_weight(kept, group))


def end_projectors(end: Leg, automaton: Automaton, scale: float = 1.0) -> Projectors:
    """For a bond with one state and only the identity beyond it.

    What enters there is multiplied by ``scale``.
    """
    found = _passing({end.charges[0]: np.ones(1)}, end, end.sizes, automaton, np.dtype(float))
    return found._replace(into=found.into * scale)


def _passing(bond: Bond, old: Leg, spared: Spared, automaton: Automaton, dtype: np.dtype) -> Projectors:
    """Projectors on a new bond that pass the spared states on as they are, and are otherwise zero."""
    new, stack = leg_of(bond, old.group), (automaton.states,)
    into, out = (Packed.zeros(matrix_layout(*legs), dtype, stack) for legs in ((new, old), (old, new)))
    for q in into.layout.sectors.keys() & spared.keys():
        states = np.arange(spared[q])
        into.matrix(q)[:, states, states], out.matrix(q)[0, states, states] = automaton.join[0, :, None], 1
    return Projectors(bond, into, out)


def project(
    tensor: Tensor, before: Projectors, after: Projectors, automaton: Automaton, work: Work
) -> Tensor:
    """The new tensor, in the precision of the projectors."""
    into, out = before.into, after.out
    result = Packed.zeros(tensor_layout(into["a"], tensor["s"], out["b"]), out.dtype)
    for elements, move in automaton.classes:
        own = Part(tensor.layout, "as", "b", "s", elements).of(tensor).astype(out.dtype)
        ended = multiply(own, out, layout("as", "b", own["a"], own["s"], out["b"]), work)
        entering = Packed(into.layout, move.T.astype(into.dtype) @ into.data)
        found = Packed.zeros(tensor_layout(into["a"], own["s"], out["b"]), out.dtype)
        add_product(entering, regroup(ended, "a", "sb"), found, work)
        Part(result.layout, "a", "sb", "s", elements).put_back(found, result)
    return result
