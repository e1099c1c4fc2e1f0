"""Apply an automaton to a chain of tensors, and return to a truncated right-canonical form.

With the square roots F_l and H_r of a bond's left and right environments, the damped operator is the matrix
M[(l, i), (r, j)] = join[l, r] (F_l H_rᵀ)[i, j] between orthonormal half-strings. Its truncated SVD U S V
gives the new Schmidt values and two maps for each state r of the right half:

    into[r] = S⁻¹ Σ_l join[l, r] U_l† F_l   (new state, old state)
    out[r]  = H_rᵀ V_r†                     (old state, new state)

The new tensor is Σ_r factor[r, σ] into[successor[r, σ]] · B[σ] · out[r]. Every bond is independent.
Errors in the environments only change which states are kept: into · out is a projector all the same.
"""

from dataclasses import dataclass, field

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, Tensor, number_type, tensor_with_partners, with_partners
from daoe.linalg.factorisation import Sector
from daoe.linalg.truncation import Rule, truncate
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared
from daoe.mps.environments import Environment, square_roots

#: Single precision serves where truncation acts above this share of the norm. It is far above that of the
#: gates, because environments hold squares.
SINGLE_RESOLUTION = 1e-4
#: The square roots may lack what is this share of the smallest singular value that is kept.
NEGLIGIBLE = 0.01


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
    columns = np.repeat(np.arange(len(join)), [len(root) for root in right])
    for rows, factors in zip(_split_like(matrix, left), join, strict=True):
        rows *= factors[columns].astype(matrix.real.dtype)
    return matrix


def _split_like(matrix: Array, roots: list[Array]) -> list[Array]:
    """Views of the rows that belong to each state of the automaton."""
    return np.split(matrix, np.cumsum([len(root) for root in roots])[:-1])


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
    """The ``spared`` states pass through whole."""
    group, spared = automaton.basis.group, spared or {}
    negligible = (NEGLIGIBLE * resolution * rule.norm * min(automaton.factor.min(), 1) ** 4) ** 2
    roots, sectors = {}, {}
    for q in sorted(left.keys() & right.keys()):
        skip = spared.get(q, 0)
        if left[q].shape[1] > skip:
            f = square_roots(left[q][:, skip:, skip:], work, negligible)
            h = square_roots(right[q][:, skip:, skip:], work, negligible / old[q][skip:] ** 2)
            roots[q], matrix = (f, h), bond_matrix(f, h, automaton.join, work)
            sectors[q] = Sector(matrix, np.ones(len(matrix)), np.concatenate(h).T[: rule.chi])
    kept = truncate(sectors, group, rule, resolution, work, project=False)

    result = Projectors(discarded=kept.discarded)
    for q, values in kept.values.items():
        f, h = roots[q]
        u, v = _split_like((kept.left[q] / values**2).astype(f[0].dtype), f), _split_like(kept.right[q].T, h)
        into = np.array([work.product(part.conj().T, root) for part, root in zip(u, f, strict=True)])
        result.bond[q] = values
        result.into[q] = np.tensordot(automaton.join.T.astype(into.real.dtype), into, axes=1)
        result.out[q] = np.array([work.product(root.T, part.conj()) for root, part in zip(h, v, strict=True)])
    for q in filter(group.is_computed, spared):
        _protect(result, q, automaton, old[q], spared[q])
    bond, into_maps, out_maps = (
        with_partners(part, group) for part in (result.bond, result.into, result.out)
    )
    return Projectors(bond, into_maps, out_maps, kept.discarded)


def end_projectors(automaton: Automaton, charge: int, scale: float = 1.0) -> Projectors:
    """For a bond with one state and only the identity beyond it; ``scale`` multiplies what enters there."""
    into, out = scale * automaton.join[0].reshape(-1, 1, 1), np.eye(automaton.states, 1).reshape(-1, 1, 1)
    return Projectors({charge: np.ones(1)}, {charge: into}, {charge: out})


def _protect(result: Projectors, q: int, automaton: Automaton, weights: Array, count: int) -> None:
    end, old = end_projectors(automaton, q), len(weights) - count
    result.bond[q] = np.concatenate([weights[:count], result.bond.get(q, [])])
    for maps, corner, empty in ((result.into, end.into, (0, old)), (result.out, end.out, (old, 0))):
        maps[q] = np.pad(maps.get(q, np.zeros((automaton.states, *empty))), ((0, 0), (count, 0), (count, 0)))
        maps[q][:, :count, :count] = corner[q] * np.eye(count)


def project(
    tensor: Tensor, before: Projectors, after: Projectors, automaton: Automaton, single: bool, work: Work
) -> Tensor:
    group, dtype = automaton.basis.group, number_type(automaton.basis, single)
    result = {}
    for (q, s), block in tensor.items():
        if not (group.is_computed(q, s) and q in before.into and group.add(q, s) in after.out):
            continue
        into, out = before.into[q], after.out[group.add(q, s)].astype(dtype, copy=False)
        (states, new, old), last = into.shape, out.shape[2]
        result[q, s] = np.empty((new, block.shape[1], last), dtype=dtype)
        for run, move in automaton.runs[s]:
            part = np.ascontiguousarray(block[:, run], dtype).reshape(-1, block.shape[2])
            ended = work.product(part, out).reshape(states * old, -1)
            entering = (move.T @ into.reshape(states, -1)).reshape(into.shape).transpose(1, 0, 2)
            begun = entering.astype(dtype, order="C").reshape(new, -1)
            result[q, s][:, run] = work.product(begun, ended).reshape(new, -1, last)
    return tensor_with_partners(result, group)
