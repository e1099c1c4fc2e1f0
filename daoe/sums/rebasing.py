"""Puts a sum on another background: on one that is close to its own, or from the identity on any."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor, from_dense, leg_of, to_dense
from daoe.linalg.charges import Array
from daoe.linalg.layout import Leg, layout
from daoe.linalg.operations import copied, multiply, paste, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared, open_states
from daoe.sums.background import Background, charged, spared_states
from daoe.sums.periodic_sum import PeriodicSum

#: Within the strings of a product, the background keeps its states down to this Schmidt value. The others
#: would change an overlap by its square.
WITHIN_STRINGS = 1e-3


def rebased(operator: PeriodicSum, new: Background, metric: Automaton) -> PeriodicSum:
    """On both sides of each string, the old background is projected on the new one, which is canonical."""
    old, basis = operator.background, operator.basis
    if old is new:
        return operator
    overlap, bonds = new.overlap(old, metric), []
    for j, (spared, bond) in enumerate(zip(new.spared_bonds, operator.bonds, strict=True)):
        opened = {
            q: bond[q][states] for q, states in open_states(operator.tensors[j]["a"], old.spared[j]).items()
        }
        both = {q: np.concatenate([spared.get(q, ()), opened.get(q, ())]) for q in spared | opened}
        bonds.append({q: values for q, values in both.items() if len(values)})
    legs, tensors = [leg_of(bond, basis.group) for bond in bonds], []
    for j, tensor in enumerate(operator.tensors):
        after, left = (j + 1) % operator.cell, overlap.lefts[j]
        left = Packed.of_matrices(
            left.layout, {q: g / new.bonds[j][q][:, None] ** 2 for q, g in left.matrices().items()}
        )
        tensor = _projected(tensor, "a", left, legs[j], old.spared[j], new.spared[j])
        right = charged(overlap.rights[after], basis.total)
        tensor = _projected(tensor, "b", right, legs[after], old.spared[after], new.spared[after])
        tensors.append(regroup(tensor, "a", "sb") * (1 / overlap.ratio))
    return PeriodicSum(tensors, bonds, new)


def _projected(tensor: Tensor, name: str, matrix: Packed, whole: Leg, old: Spared, new: Spared) -> Packed:
    """The tensor with a new leg of this name. The matrix takes its old spared states to the new ones."""
    other = "b" if name == "a" else "a"
    result, before, after = (
        layout(name, "s" + other, own, tensor["s"], tensor[other])
        for own in (whole, matrix["b"], matrix["a"])
    )
    found = copied(multiply(matrix.astype(tensor.dtype), copied(tensor, before), after, Work()), result)
    return paste(tensor, found, take={name: open_states(tensor[name], old)}, at={name: new})


def anticommutator(operator: PeriodicSum, background: Background, strings: Sequence[Array]) -> PeriodicSum:
    """{A, Ω}/2, for an A that holds true coefficients on the identity. It should be compressed.

    ``strings`` has, for each site, the matrices that the coefficients of Ω and of the result multiply.
    """
    basis, cell = operator.basis, operator.cell
    joints = [_Joint(operator.bonds[j], background.bonds[j], basis) for j in range(cell)]
    tensors = []
    for j, own in enumerate(strings):
        after, inverse = (j + 1) % cell, np.linalg.inv(own.reshape(len(own), -1))
        of_a, of_background = to_dense(operator.tensors[j]), to_dense(background.tensors[j])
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
        tensors.append(from_dense(dense, basis.leg, rows.charges, columns.charges))
    return PeriodicSum(tensors, [joint.bond for joint in joints], background)


class _Joint:
    """A bond of AΩ + ΩA. A state of one product is the adjoint of a state of the other."""

    def __init__(self, of_a: Bond, of_background: Bond, basis: Basis) -> None:
        group = basis.group
        legs = leg_of(of_a, group), leg_of(of_background, group)
        own, ground = (each.state_charges for each in legs)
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
        adjoints = [each.adjoints.tolist() for each in legs]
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


def _sparse(entries: list[tuple[int, int, complex]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    rows, columns, values = zip(*entries, strict=True)
    return scipy.sparse.csr_array((np.array(values, complex), (rows, columns)), shape=shape)
