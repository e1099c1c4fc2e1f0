"""Block-sparse site tensors. A dense tensor is the case of one block.

                     σ (charge s)
                     |
    a (charge q) --[ B ]-- b (charge q + s)        tensor[q, s] has axes [a, σ, b]

A missing block is zero. The bond states of a charge are the adjoints of those of its partner (see
``Charges``), so a block is the complex conjugate of the one with the partners of its charges. Both are
stored; one is computed.
"""

from typing import Any

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.charges import Charges

Tensor = dict[tuple[int, int], Array]
#: charge -> Schmidt values of the bond's states with that charge
Bond = dict[int, Array]


def dimension(bond: Bond) -> int:
    return sum(map(len, bond.values()))


def bond_charges(bond: Bond, group: Charges) -> Array:
    """The charge of each state, in the order that the dense form of a tensor uses: sector 0 first."""
    order = sorted(bond, key=group.order)
    return np.repeat(np.array(order, dtype=int), [len(bond[q]) for q in order])


def unit_bond(charges: Array) -> Bond:
    """A bond with states of the given charges, all of weight 1."""
    return {q: np.ones(np.count_nonzero(charges == q)) for q in sorted(set(charges.tolist()))}


def with_partners(computed: dict[int, Array], group: Charges) -> dict[int, Array]:
    """Complete the computed sectors of a bond or of a matrix on it."""
    return computed | {
        group.partner(q): block.conj() for q, block in computed.items() if group.copies(q) == 2
    }


def tensor_with_partners(computed: Tensor, group: Charges) -> Tensor:
    partners = {(group.partner(q), group.partner(s)): block for (q, s), block in computed.items()}
    return {key: block.conj() for key, block in partners.items() if key not in computed} | computed


def number_type(basis: Basis, single: bool) -> Any:
    if basis.group.real:
        return np.float32 if single else np.float64
    return np.complex64 if single else np.complex128


def to_dense(tensor: Tensor, basis: Basis, left: Bond, right: Bond) -> Array:
    rows, columns = bond_charges(left, basis.group), bond_charges(right, basis.group)
    dense = np.zeros((len(rows), basis.size, len(columns)), dtype=number_type(basis, single=False))
    for (q, s), block in tensor.items():
        a, sigma, b = np.argmax(rows == q), basis.sectors[s][0], np.argmax(columns == basis.group.add(q, s))
        dense[a : a + block.shape[0], sigma : sigma + block.shape[1], b : b + block.shape[2]] = block
    return dense


def from_dense(dense: Array, basis: Basis, rows: Array, columns: Array) -> Tensor:
    """Cut [a, σ, b] into blocks, given the charge of each a and each b."""
    return {
        (q, s): dense[np.ix_(rows == q, sigma, columns == after)].astype(number_type(basis, single=False))
        for q in sorted(set(rows.tolist()))
        for s, sigma in basis.sectors.items()
        if (after := basis.group.add(q, s)) in columns
    }
