"""A sum of terms as a *form*: small dense tensors W[a, σ, b], which are read like an automaton.

On each bond, the state 0 is *waiting*, the state 1 has *ended*, and all others are *open*. A term is a path
from the waiting state to the ended one. Unlike in a ``PeriodicSum``, it may start or end with the identity.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import from_dense, to_dense, unit_bond
from daoe.linalg.charges import Array
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models import chain
from daoe.models.local_sum import ROUNDING, LocalSum, spelling
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.mps.automaton import rescaling
from daoe.mps.strings import row_space
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum
from daoe.tangent import exponentials

WAITING, ENDED, OPEN = 0, 1, slice(2, None)
#: When a form is made as small as it can be, states below this share of its norm are dropped.
NEGLIGIBLE = 1e-6


class Form(NamedTuple):
    """One tensor for each site of the cell. A finite chain is a cell that no term leaves."""

    tensors: list[Array]
    #: For the bond before each site, the charge of each state. The k-th state of a charge is the adjoint of
    #: the k-th state of its partner.
    charges: list[Array]

    @classmethod
    def empty(cls, basis: Basis, charges: Sequence[Sequence[int] | Array]) -> "Form":
        """With open states of these charges on each bond, but without any term."""
        bonds = [np.array([0, basis.total, *each], np.int64) for each in charges]
        shapes = [(len(a), basis.size, len(b)) for a, b in itertools.pairwise([*bonds, bonds[0]])]
        tensors = [np.zeros(shape, complex) for shape in shapes]
        for tensor in tensors:
            tensor[WAITING, 0, WAITING] = tensor[ENDED, 0, ENDED] = 1
        return cls(tensors, bonds)


def added(basis: Basis, forms: Sequence[Form]) -> Form:
    """The sum of some forms. Their open states stand side by side."""
    cell = len(forms[0].tensors)
    whole = Form.empty(basis, [np.hstack([each.charges[j][OPEN] for each in forms]) for j in range(cell)])
    firsts = np.full(cell, 2)
    for form in forms:
        counts = np.array([len(each) - 2 for each in form.charges])
        places = [np.r_[0, 1, first + np.arange(count)] for first, count in zip(firsts, counts, strict=True)]
        for j, (tensor, own) in enumerate(zip(whole.tensors, form.tensors, strict=True)):
            tensor[np.ix_(places[j], np.arange(basis.size), places[(j + 1) % cell])] += own
            tensor[WAITING, 0, WAITING] = tensor[ENDED, 0, ENDED] = 1
        firsts += counts
    return whole


def of_strings(terms: LocalSum, basis: Basis, matrices: Array, cell: int) -> Form:
    """The smallest form of a sum of short strings. Its letters are the coefficients of these ``matrices``."""
    if not len(terms.letters):
        return Form.empty(basis, [[]] * cell)
    letters, amplitudes = terms.strings_in([matrices])
    own = amplitudes[np.arange(cell) % len(amplitudes)]
    size = float(np.abs(own).max(initial=0)) or 1.0
    found = canonical(PeriodicSum.of_strings(basis, letters, own / size)) * size
    places = [_open_states(found, j) for j in range(cell)]
    legs = [tensor["a"] for tensor in found.tensors]
    form = Form.empty(basis, [leg.state_charges[own] for leg, own in zip(legs, places, strict=True)])
    for j, (tensor, dense) in enumerate(zip(form.tensors, map(to_dense, found.tensors), strict=True)):
        after = (j + 1) % cell
        rows, columns = np.r_[0, places[j]], np.r_[legs[after].states[basis.total].start, places[after]]
        tensor[np.r_[WAITING, 2 : len(tensor)], :, ENDED:] = dense[rows][:, :, columns]
    return form


def _open_states(operator: PeriodicSum, bond: int) -> Array:
    states, spared = operator.tensors[bond]["a"].states, operator.spared(bond)
    return np.r_[tuple(slice(own.start + spared.get(q, 0), own.stop) for q, own in states.items())]


def canonical(operator: PeriodicSum) -> PeriodicSum:
    """A sum whose norm is about 1, in canonical form and without its negligible states."""
    rule = Rule(max(each["a"].dimension for each in operator.tensors), NEGLIGIBLE, svd=True, can_fill=False)
    return operator.compressed(rescaling(operator.basis, 1.0), [rule] * operator.cell, Work())[0]


def as_sum(form: Form, basis: Basis) -> PeriodicSum:
    """The same terms as a sum on the identity. None of them may start or end with the identity."""
    first = 0 if basis.total else 1  # the waiting and the ended state share a place, if they share a charge
    tensors = []
    for tensor, *charges in zip(
        form.tensors, form.charges, [*form.charges[1:], form.charges[0]], strict=True
    ):
        dense = tensor.copy()
        dense[ENDED], dense[:, :, WAITING] = 0, 0
        dense[first] = dense[WAITING]
        tensors.append(from_dense(dense[first:, :, first:], basis.leg, *(each[first:] for each in charges)))
    bonds = [unit_bond(tensor["a"]) for tensor in tensors]
    return PeriodicSum(tensors, bonds, Background.identity(basis, len(tensors)))


def of_power_law(
    model: Model,
    terms: Sequence[Term],
    couplings: exponentials.Sequence,
    basis: Basis,
    matrices: Array,
    cell: int,
) -> Form:
    """Terms on the sites 0 and 1, repeated for each distance with these couplings.

    A term is its first factor, a string of identities or of Jordan–Wigner signs, and its second factor.
    """
    group, spins = basis.group, model.spins_per_site
    #: the letters of the string -> [site of the cell, first letter, second letter]
    tables: dict[tuple[complex, ...], Array] = {}
    for products, amplitudes in chain.repeated(model, terms, cell, is_open=False, farthest=1):
        for coefficient, factors in products:
            apart = [(name, index + spins * (index >= spins)) for name, index in factors]
            local = chain.on_spins(apart, model.spin, 3 * spins, model.on_legs(model.fermion_legs) * 3)
            by_site = [functools.reduce(np.kron, local[k * spins : (k + 1) * spins]) for k in range(3)]
            first, string, second = spelling(np.array(by_site), matrices)
            table = np.multiply.outer(coefficient * amplitudes / basis.phase, np.outer(first, second))
            tables[tuple(string)] = tables.get(tuple(string), 0) + table

    forms = [Form.empty(basis, [[]] * cell)]
    for letters, table in tables.items():
        if (size := np.abs(table).max()) == 0:
            continue
        is_charged = group.add(basis.charges[:, None], basis.charges) == basis.total
        table = np.where(is_charged & (np.abs(table) > ROUNDING * size), table, 0)
        seconds, charges = row_space(table.reshape(-1, basis.size), basis.charges, basis)
        opened = [group.add(basis.total, group.negative(q)) for q in charges]
        form = Form.empty(basis, [np.repeat(opened, len(couplings.first)).tolist()] * cell)
        passing = np.kron(np.eye(len(seconds)), couplings.passing)
        for tensor, own in zip(form.tensors, table, strict=True):
            tensor[WAITING, :, OPEN] = np.kron(own @ seconds.conj().T, couplings.first)
            tensor[OPEN, :, OPEN] = passing[:, None] * np.array(letters)[:, None]
            tensor[OPEN, :, ENDED] = np.kron(seconds, couplings.last[:, None])
        forms.append(form)
    return added(basis, forms)
