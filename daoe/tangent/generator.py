"""The generator L = i[H, ·] + Σ κ (K† · K − ½{K†K, ·}) as a matrix product operator.

             s'
             |
      m --[ G ]-- n          G[m, s', s, n] acts on the stored coefficients of an operator.
             |
             s

Each open state of H's form becomes two. The even one has met an even number of commutators so far, and the
odd one an odd number. All other sites of the term are anticommutators, and only the odd state ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import matrix_layout
from daoe.linalg.charges import Array
from daoe.linalg.layout import Leg, leg
from daoe.linalg.packed import Packed
from daoe.models import chain, dynamics, flights, power_law
from daoe.models.definition import remembered
from daoe.models.local_sum import spelling
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.mps.window import pair_rows
from daoe.tangent import exponentials, forms
from daoe.tangent.forms import ENDED, OPEN, WAITING, Form


class Generator(NamedTuple):
    """A matrix product operator, packed for its contraction. Its leg has the opposite charges of its form."""

    maps: list[Packed]  #: for each site, the matrix [(s', n), (s, m)]
    legs: list[Leg]  #: of the bond before each site
    #: For each state of bond 0, the factor with which it passes a cell of identities.
    decays: Array
    #: [whether right of the bond][bond]: for each state that is open, the norm of its terms' halves on that
    #: side
    norms: tuple[list[Array], list[Array]]

    @classmethod
    def of(cls, form: Form, basis: Basis) -> "Generator":
        group, maps = basis.group, []
        signed = [group.negative(each) for each in form.charges]
        legs = [leg(group, {q: int(np.sum(each == q)) for q in set(each.tolist())}) for each in signed]
        orders = [
            np.hstack([np.flatnonzero(each == q) for q in own.charges])
            for each, own in zip(signed, legs, strict=True)
        ]
        passing, squares = np.eye(len(orders[0])), []
        for j, tensor in enumerate(form.tensors):
            after = (j + 1) % len(legs)
            dense = tensor[orders[j]][..., orders[after]]
            passing = passing @ dense[:, 0, 0]
            squares.append(np.sum(np.abs(dense) ** 2, axis=(1, 2)) / basis.size)
            matrix = dense.transpose(1, 3, 2, 0).reshape(basis.size * len(orders[after]), -1)
            new, old = (pair_rows(basis.leg, legs[k]) for k in (after, j))
            blocks = {q: new[q] @ matrix @ old[q].conj().T for q in new.keys() & old.keys()}
            sizes = (
                leg(group, group.with_partners({q: n.shape[0] for q, n in each.items()}))
                for each in (new, old)
            )
            maps.append(Packed.of_matrices(matrix_layout(*sizes), blocks))
        leftwards = _norms([each.T for each in squares[::-1]], WAITING)
        norms = [leftwards[-j] for j in range(len(legs))], _norms(squares, ENDED)
        return cls(maps, legs, passing.diagonal().real.copy(), norms)

    @classmethod
    def identity(cls, basis: Basis, cell: int) -> "Generator":
        """The map that changes nothing. It has a single state."""
        tensor = np.eye(basis.size)[None, :, :, None]
        return cls.of(Form([tensor] * cell, [np.zeros(1, np.int64)] * cell), basis)

    def astype(self, dtype: np.dtype) -> "Generator":
        return self._replace(maps=[each.astype(dtype) for each in self.maps])


def _norms(squares: Sequence[Array], end: int) -> list[Array]:
    """For the bond before each site, the norm of the paths from each open state to the state ``end``.

    ``squares`` are the squared weights of the paths across each site.
    """
    if len(squares[0]) == 1:  # no state is open
        return [np.zeros(1)] * len(squares)
    across, ending = np.eye(len(squares[0]) - 2), 0.0 * squares[0][OPEN, end]
    for own in squares:
        across, ending = across @ own[OPEN, OPEN], ending + across @ own[OPEN, end]
    found = [np.linalg.solve(np.eye(len(across)) - across, ending)]
    for own in squares[:0:-1]:
        found.append(own[OPEN, OPEN] @ found[-1] + own[OPEN, end])
    return [np.sqrt(np.r_[0, 0, np.abs(each)]) for each in (found[0], *found[:0:-1])]


def power_laws(
    model: Model, terms: Sequence[Term], sites: int | None
) -> Iterator[tuple[list[Term], exponentials.Sequence]]:
    """The terms that share an exponent and a range, together with their couplings."""
    alike: dict[tuple[float, int | None], list[Term]] = {}
    for term in terms:
        if term.power_law is not None and term.strength(model.parameters):
            alike.setdefault((power_law.exponent(model, term), term.range), []).append(term)
    for (alpha, reach), own in alike.items():
        has_current = not sites and flights.carry_current(model, tuple(own))
        yield own, exponentials.fitted(alpha, reach, sites and sites - 1, has_current)


def error_of_the_couplings(model: Model) -> float:
    """The share by which the fits of a model's power laws may move D."""
    return max((each.error for _, each in power_laws(model, model.terms, None)), default=0.0)


@remembered
def states(model: Model, sites: int | None) -> int:
    """About the bond dimension of the generator, without building it."""
    near = chain.sample(model, power_law.split(model.terms)[0])
    crossing = np.mean((near.amplitudes != 0) @ (near.widths - 1))
    for terms, couplings in power_laws(model, model.terms, sites):
        crossing += len(couplings.first) * len(chain.local_sum(model, tuple(terms), None, 1).letters)
    return 2 + 2 * round(crossing)


def commutator(model: Model, basis: Basis, matrices: Array, sites: int | None, cell: int) -> Form:
    """i[H, ·], on the coefficients of these ``matrices``. The ``cell`` of a finite chain is all of it."""
    neutral, bare = replace(basis, total=0, phase=1), basis.bare
    near = chain.local_sum(model, power_law.split(model.terms)[0], sites)
    parts = [forms.of_strings(near.plus_field(-dynamics.idle_field(model)), neutral, bare, cell)]
    for terms, couplings in power_laws(model, model.terms, sites):
        parts.append(forms.of_power_law(model, terms, couplings, neutral, bare, cell))
    hamiltonian = forms.added(neutral, parts)

    # [σ, s', s]: what a letter of H makes of a letter of the operator, from the left and from the right
    left, right = (
        spelling(each.reshape(-1, *bare.shape[1:]), matrices).reshape((basis.size,) * 3).mT
        for each in (bare[:, None] @ matrices, matrices @ bare[:, None])
    )
    even, odd = (left + right) / 2, 1j * (left - right) / 2
    table = np.array([[even, odd], [-odd, even]])

    def states(count: int) -> Array:
        """Among the pairs (state of H, parity): waiting and even, ended and odd, and all open ones."""
        return np.r_[2 * WAITING, 2 * ENDED + 1, 4 : 2 * count]

    tensors = []
    for own in hamiltonian.tensors:
        both = np.einsum("msn,pqsab->mpabnq", own, table, optimize=True)
        both = both.reshape(2 * len(own), basis.size, basis.size, -1)
        tensor = both[states(len(own))][..., states(own.shape[-1])]
        tensor[np.r_[WAITING, 2 : len(tensor)], :, :, ENDED] *= 2
        tensors.append(tensor)
    return Form(tensors, [np.r_[0, 0, each[OPEN].repeat(2)] for each in hamiltonian.charges])


def with_jumps(form: Form, model: Model, matrices: Array, sites: int | None, sense: int) -> Form:
    """The generator with the model's jumps, which lie on single sites. ``sense`` is −1 if time runs back."""
    tensors = [each.copy() for each in form.tensors]
    for jump in chain.jumps(model, sites):
        operator, adjoint = jump.matrix, jump.matrix.conj().T
        loss = adjoint @ operator / 2
        change = spelling(adjoint @ matrices @ operator - loss @ matrices - matrices @ loss, matrices).T
        change[:, 0] = 0  # exactly, so that rounding does not leak from the identity
        for j, tensor in enumerate(tensors):
            tensor[WAITING, :, :, ENDED] += sense * jump.rates[j % len(jump.rates)].real * change
    return Form(tensors, form.charges)
