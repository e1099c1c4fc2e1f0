"""Puts a sum on another background: on one that is close to its own, or from the identity on any."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, bond_charges, from_dense, to_dense, with_partners
from daoe.mps.automaton import Automaton
from daoe.sums.background import Background, spared_states
from daoe.sums.periodic_sum import PeriodicSum

#: Within the strings of a product, the background keeps its states down to this Schmidt value. The others
#: would change an overlap by its square.
WITHIN_STRINGS = 1e-3


def rebased(operator: PeriodicSum, new: Background, metric: Automaton) -> PeriodicSum:
    """On both sides of each string, the old background is projected on the new one, which is canonical."""
    old, basis = operator.background, operator.basis
    assert old
    if old is new:
        return operator
    overlap = old.derived((new, metric), lambda: new.overlap(old, metric))
    spared = [spared_states(bond, basis) for bond in new.bonds]
    bonds = [
        {q: values for q in sorted(own | rest) if len(values := np.r_[own.get(q, []), rest.get(q, [])])}
        for own, rest in zip(spared, map(operator.truncated, range(operator.cell)), strict=True)
    ]

    def moved(block: Array, bond: int, q: int, matrix: Array | None) -> Array:
        """Along the first axis, whose spared states the matrix takes from the old to the new ones."""
        skip, count = operator.spared(bond).get(q, 0), len(spared[bond].get(q, ()))
        result = np.zeros((count + len(block) - skip, *block.shape[1:]), block.dtype)
        result[count:] = block[skip:]
        if matrix is not None:
            result[: len(matrix)] = np.tensordot(matrix, block[: matrix.shape[1]], 1)
        return result

    tensors = []
    for j, tensor in enumerate(operator.tensors):
        after, group, found = (j + 1) % operator.cell, basis.group, {}
        lefts = {q: gram[0] / new.bonds[j][q][:, None] ** 2 for q, gram in overlap.lefts[j].items()}
        rights = {group.add(q, basis.total): gram[0] for q, gram in overlap.rights[after].items()}
        lefts, rights = with_partners(lefts, group), with_partners(rights, group)
        for (q, s), block in tensor.items():
            if q in bonds[j] and (end := group.add(q, s)) in bonds[after]:
                turned = moved(moved(block, j, q, lefts.get(q)).T, after, end, rights.get(end))
                found[q, s] = np.ascontiguousarray(turned.T) / overlap.ratio
        tensors.append(found)
    return PeriodicSum(basis, tensors, bonds, new)


def anticommutator(operator: PeriodicSum, background: Background, strings: Sequence[Array]) -> PeriodicSum:
    """{A, Ω}/2, for an A that holds true coefficients on the identity. It should be compressed.

    ``strings`` has, for each site, the matrices that the coefficients of Ω and of the result multiply.
    """
    basis, cell = operator.basis, operator.cell
    joints = [_Joint(operator.bonds[j], background.bonds[j], basis) for j in range(cell)]
    tensors = []
    for j, own in enumerate(strings):
        after, inverse = (j + 1) % cell, np.linalg.inv(own.reshape(len(own), -1))
        of_a, of_background = (
            to_dense(each.tensors[j], basis, each.bonds[j], each.bonds[after])
            for each in (operator, background)
        )
        parts = []
        for order in ("sij,tjk->stik", "sjk,tij->stik"):  # AΩ and ΩA
            table = np.einsum(order, basis.elements, own).reshape(basis.size, len(own), -1) @ inverse
            both = np.einsum("asb,stu,xty->axuby", of_a, table, of_background, optimize=True)
            parts.append(both.reshape(len(of_a) * len(of_background), -1))
        rows, columns = joints[j], joints[after]
        dense = sum(
            (into @ part).reshape(-1, out.shape[0]) @ out
            for into, part, out in zip(rows.into, parts, columns.out, strict=True)
        )
        dense = np.reshape(dense, (len(rows.charges), basis.size, -1))
        tensors.append(
            from_dense(dense.real if basis.group.real else dense, basis, rows.charges, columns.charges)
        )
    return PeriodicSum(basis, tensors, [joint.bond for joint in joints], background)


class _Joint:
    """A bond of AΩ + ΩA. A state of one product is the adjoint of a state of the other."""

    def __init__(self, of_a: Bond, of_background: Bond, basis: Basis) -> None:
        group = basis.group
        own, ground = (bond_charges(bond, group) for bond in (of_a, of_background))
        weights = np.concatenate([of_background[q] for q in sorted(of_background, key=group.order)])
        start, end, size = 0, int(np.argmax(own == basis.total)), len(own) * len(ground)
        self.bond: Bond = spared_states(of_background, basis)
        charges = [q for q, values in self.bond.items() for _ in values]
        #: (new state, old state, factor). The old states are those of AΩ, and then those of ΩA.
        into: list[tuple[int, int, complex]] = []
        out: list[tuple[int, int, complex]] = []
        for state, q in enumerate(ground.tolist()):
            place = state - int(np.argmax(ground == q))
            for shift in (0, size):
                into.append((charges.index(q) + place, shift + start * len(ground) + state, 0.5))
                ended = charges.index(group.add(q, basis.total)) + place
                out.append((ended, shift + end * len(ground) + state, 1))
        inner = [k for k in range(len(own)) if k not in (start, end)]
        adjoints = _adjoints(own, basis), _adjoints(ground, basis)
        for k, state in itertools.product(inner, np.flatnonzero(weights > WITHIN_STRINGS).tolist()):
            q = group.add(int(own[k]), int(ground[state]))
            pair = k * len(ground) + state, size + adjoints[0][k] * len(ground) + adjoints[1][state]
            for charge, factors in _new_states(q, basis):
                into += [(len(charges), old, factor) for old, factor in zip(pair, factors, strict=True)]
                out += [(new, old, np.conj(factor)) for new, old, factor in into[-2:]]
                charges.append(charge)
                self.bond[charge] = np.r_[self.bond.get(charge, []), weights[state]]
        self.charges = np.array(charges)
        maps = [_sparse(entries, (len(charges), 2 * size)) for entries in (into, out)]
        self.into = maps[0][:, :size], maps[0][:, size:]
        self.out = maps[1][:, :size].T, maps[1][:, size:].T


def _new_states(q: int, basis: Basis) -> list[tuple[int, tuple[complex, complex]]]:
    """From a state and its adjoint: each with its charge. A sector that is its own partner is real."""
    if basis.group.copies(q) == 2:
        return [(q, (1, 0)), (basis.group.partner(q), (0, 1))]
    return [(q, (0.5**0.5, 0.5**0.5)), (q, (-1j * 0.5**0.5, 1j * 0.5**0.5))]


def _adjoints(charges: Array, basis: Basis) -> list[int]:
    """For each state of a bond, the one in the same place of the partner sector."""
    firsts = {q: int(np.argmax(charges == q)) for q in charges.tolist()}
    return [firsts[basis.group.partner(q)] + state - firsts[q] for state, q in enumerate(charges.tolist())]


def _sparse(entries: list[tuple[int, int, complex]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    rows, columns, values = zip(*entries, strict=True)
    return scipy.sparse.csr_array((np.array(values, complex), (rows, columns)), shape=shape)
