"""Writes a sum of strings of basis elements as a train of tensors, and reads its coefficients from one."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Tensor, block_of, identity_block
from daoe.linalg.charges import Array, Charges

#: Of a train: singular values below this share of the norm are rounding.
ROUNDING = 1e-13


def arranged(
    charges: Array, own: Array, adjoint: Array, group: Charges
) -> tuple[Array, scipy.sparse.csr_array]:
    """Arranges some operators, which include their adjoints, like the elements of a ``Basis``.

    Each operator has a charge, a number of its ``own``, and the number of its ``adjoint``.

    Returns the charge of each new element, and the unitary [new, old] that acts on coefficients. In a sector
    that is its own partner, an operator and its adjoint give two Hermitian elements.
    """
    listed = charges.tolist()
    order = sorted(
        range(len(own)),
        key=lambda n: (group.order(listed[n]), own[n] if group.is_computed(listed[n]) else adjoint[n]),
    )
    unitary = scipy.sparse.eye_array(len(own), format="csr")
    if not group.real:
        rising = np.argsort(own)
        partners = rising[np.searchsorted(own[rising], adjoint)]
        shares = np.array([(1 - 1j) / 2 * (group.copies(q) == 1) for q in listed])
        unitary = scipy.sparse.csr_array(unitary + (unitary[partners] - unitary) * shares[:, None])
    return charges[order], unitary[order]


def train(letters: Array, coefficients: Array, basis: Basis) -> tuple[list[Array], list[Array]]:
    """A Hermitian sum of strings as the smallest tensors [a, σ, b]. Also returns the charges on each bond.

    All tensors but the first are right-canonical. A string without the total charge is rounding.
    """
    group, is_charged = basis.group, basis.charges_of(letters) == basis.total
    letters, coefficients = letters[is_charged], coefficients[is_charged] / basis.phase
    letters, places = np.unique(
        np.vstack([letters, basis.leg.adjoints[letters]]), axis=0, return_inverse=True
    )
    #: [state of the bond, string on the sites that are left]
    rest = np.zeros((1, len(letters)), float if group.real else complex)
    rest[0, places[: len(coefficients)]] = coefficients.real if group.real else coefficients
    tensors: list[Array] = []
    charges = [np.zeros(1, int)]
    while True:
        tails, places = np.unique(letters[:, 1:], axis=0, return_inverse=True)
        table = np.zeros((len(rest) * basis.size, len(tails)), rest.dtype)
        table.reshape(len(rest), basis.size, -1)[:, letters[:, 0], places] = rest
        if not tails.size:
            return [*tensors, table.reshape(len(rest), basis.size, 1)], [*charges, np.array([basis.total])]
        numbers = np.unique(np.vstack([tails, basis.leg.adjoints[tails]]), axis=0, return_inverse=True)[1]
        own, adjoint = np.split(numbers, 2)
        tail_charges, unitary = arranged(basis.charges_of(tails), own, adjoint, group)
        table = table @ unitary.T
        states, state_charges = row_space(table, tail_charges, basis)
        tensors.append((table @ states.conj().T).reshape(len(rest), basis.size, -1))
        charges.append(np.array([group.add(basis.total, group.negative(q)) for q in state_charges]))
        letters, rest = tails, states @ unitary.conj()


def row_space(table: Array, charges: Array, basis: Basis) -> tuple[Array, list[int]]:
    """Orthonormal rows that each lie within the columns of one charge, and those charges."""
    group = basis.group
    found: dict[int, Array] = {}
    for q in dict.fromkeys(charges.tolist()):
        if not group.is_computed(q):
            found[q] = found[group.partner(q)].conj()
            continue
        block = table[:, charges == q]
        block = np.vstack([block.real, block.imag]) if group.copies(q) == 1 else block
        _, values, rows = np.linalg.svd(block, full_matrices=False)
        found[q] = rows[values > ROUNDING * np.linalg.norm(table)]
    return scipy.linalg.block_diag(*found.values()), [q for q, rows in found.items() for _ in rows]


def coefficients(tensors: Sequence[Tensor], letters: Array, basis: Basis) -> Array:
    """[site, n]: the coefficient that each short string has from each site on, in a finite chain of
    tensors."""
    width, charges = letters.shape[1], basis.charges.tolist()
    left = _identity_vectors([identity_block(tensor, 0) for tensor in tensors])
    ends = [identity_block(tensor, basis.total) for tensor in tensors[::-1]]
    right = _identity_vectors([each if each is None else each.T for each in ends])[::-1]
    block = functools.cache(lambda site, q, s: block_of(tensors[site], q, s))

    def coefficient(first: int, string: list[int]) -> complex:
        vector, q, closing = left[first], 0, right[first + width]
        for site, element in enumerate(string, first):
            s = charges[element]
            if vector is None or (found := block(site, q, s)) is None:
                return 0
            vector, q = vector @ found[:, element - basis.sectors[s][0]], basis.group.add(q, s)
        return complex(vector @ closing) if closing is not None and q == basis.total else 0

    starts = range(len(tensors) - width + 1)
    return np.array([[coefficient(first, string) for string in letters.tolist()] for first in starts])


def _identity_vectors(blocks: Sequence[Array | None]) -> list[Array | None]:
    """For each bond, the amplitude of its states for the identity on all sites before it. None is zero."""
    vectors: list[Array | None] = [np.ones(1)]
    for block in blocks:
        vectors.append(None if block is None or vectors[-1] is None else vectors[-1] @ block)
    return vectors
