"""Apply an automaton to a chain of tensors, and return to a truncated right-canonical form.

With the square roots F_l and H_r of a bond's left and right environments, the damped operator is the matrix
M[(l, i), (r, j)] = join[l, r] (F_l H_rᵀ)[i, j] between orthonormal half-strings. Its truncated SVD U S V
gives the new Schmidt values and two maps for each state r of the right half:

    into[r] = S⁻¹ Σ_l join[l, r] U_l† F_l   (new state, old state)
    out[r]  = H_rᵀ V_r†                     (old state, new state)

The new tensor is Σ_r factor[r, σ] into[successor[r, σ]] · B[σ] · out[r]. Every bond is independent.
All of this is in double precision, because ``into`` divides by S.
"""

from dataclasses import dataclass, field

import numpy as np

from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, Tensor, mirrored, mirrored_tensor, number_type
from daoe.tensors.environments import Environment, square_roots
from daoe.tensors.truncation import Rule, Sector, truncate
from daoe.tensors.work import Work


@dataclass
class Projectors:
    """By charge."""

    bond: Bond = field(default_factory=dict)
    into: dict[int, Array] = field(default_factory=dict)  #: [state, new, old]
    out: dict[int, Array] = field(default_factory=dict)  #: [state, old, new]
    discarded: float = 0.0


def bond_matrix(left: list[Array], right: list[Array], join: Array, work: Work) -> Array:
    """M, from the square roots of the two environments."""
    matrix = work.product(np.concatenate(left), np.concatenate(right).T)
    states = np.arange(len(join))
    rows, columns = (np.repeat(states, [len(root) for root in side]) for side in (left, right))
    return matrix * join[:, columns][rows]


def projectors(
    left: Environment,
    right: Environment,
    automaton: Automaton,
    rule: Rule,
    resolution: float,
    work: Work,
    protected: bool = False,
) -> Projectors:
    """With ``protected``, state 0 of the bond is the identity on one side, and passes through whole."""
    roots, sectors = {}, {}
    for q in sorted(left.keys() & right.keys()):
        skip = int(protected and q == 0)
        if left[q].shape[1] > skip:
            f, h = (square_roots(side[q][:, skip:, skip:], work) for side in (left, right))
            roots[q] = f, h
            matrix = bond_matrix(f, h, automaton.join, work)
            sectors[q] = Sector(matrix, np.ones(len(matrix)), np.concatenate(h).T[: rule.chi])
    kept = truncate(sectors, rule, resolution, work)

    result = Projectors(discarded=kept.discarded)
    for q, values in kept.values.items():
        left_roots, right_roots = roots[q]
        u = np.split(kept.factors[q].left(len(values), work), np.cumsum([len(r) for r in left_roots])[:-1])
        v = np.split(kept.right[q], np.cumsum([len(r) for r in right_roots])[:-1], axis=1)
        into = np.array([work.product(a.conj().T, root) for a, root in zip(u, left_roots, strict=True)])
        result.bond[q] = values
        result.into[q] = np.tensordot(automaton.join.T, into, axes=1) / values[:, None]
        result.out[q] = np.array([work.product(r.T, b.conj().T) for r, b in zip(right_roots, v, strict=True)])
    if protected:
        _protect(result, automaton, left[0].shape[1] - 1)
    return Projectors(mirrored(result.bond), mirrored(result.into), mirrored(result.out), result.discarded)


def end_projectors(automaton: Automaton, scale: float = 1.0) -> Projectors:
    """For a bond with one state and only the identity beyond it; ``scale`` multiplies what enters there."""
    into = scale * automaton.join[0].reshape(-1, 1, 1)
    return Projectors({0: np.ones(1)}, {0: into}, {0: np.eye(automaton.states, 1).reshape(-1, 1, 1)})


def _protect(result: Projectors, automaton: Automaton, old: int) -> None:
    end = end_projectors(automaton)
    result.bond[0] = np.concatenate([[1.0], result.bond.get(0, [])])
    for maps, corner, empty in ((result.into, end.into, (0, old)), (result.out, end.out, (old, 0))):
        maps[0] = np.pad(maps.get(0, np.zeros((automaton.states, *empty))), ((0, 0), (1, 0), (1, 0)))
        maps[0][:, :1, :1] = corner[0]


def project(
    tensor: Tensor, before: Projectors, after: Projectors, automaton: Automaton, work: Work
) -> Tensor:
    result = {}
    for (q, s), block in tensor.items():
        if (q, s) < (0, 0) or q not in before.into or q + s not in after.out:
            continue
        into, out = before.into[q], after.out[q + s]
        (states, new, old), last = into.shape, out.shape[2]
        dtype = number_type(automaton.basis, single=False)
        result[q, s] = np.empty((new, block.shape[1], last), dtype=dtype)
        for run, move in automaton.runs[s]:
            part = np.ascontiguousarray(block[:, run], dtype).reshape(-1, block.shape[2])
            ended = work.product(part, out).reshape(states * old, -1)
            entering = np.tensordot(move.T, into, axes=1).transpose(1, 0, 2).reshape(new, -1)
            result[q, s][:, run] = work.product(entering, ended).reshape(new, -1, last)
    return mirrored_tensor(result)
