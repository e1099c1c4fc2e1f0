"""Block-sparse site tensors. A dense tensor is the case of one block.

                     σ (charge s)
                     |
    a (charge q) --[ B ]-- b (charge q + s)        tensor[q, s] has axes [a, σ, b]

A missing block is zero. The operator is Hermitian, and the bond states of charge -q are the adjoints of
those of +q, so tensor[-q, -s] is the complex conjugate of tensor[q, s]. Both are stored; one is computed.
"""

from typing import Any

import numpy as np

from daoe.tensors.basis import Array, Basis

Tensor = dict[tuple[int, int], Array]
#: charge -> Schmidt values of the bond's states with that charge
Bond = dict[int, Array]


def dimension(bond: Bond) -> int:
    return sum(map(len, bond.values()))


def bond_charges(bond: Bond) -> Array:
    """The charge of each state, in the order that the dense form of a tensor uses: sector 0 first."""
    order = sorted(bond, key=sector_order)
    return np.repeat(np.array(order, dtype=int), [len(bond[q]) for q in order])


def unit_bond(charges: Array) -> Bond:
    """A bond with states of the given charges, all of weight 1."""
    return {q: np.ones(np.count_nonzero(charges == q)) for q in set(charges.tolist())}


def sector_order(charge: int) -> tuple[bool, int]:
    """Sorts charges as 0, +1, +2, ..., -1, -2, ..."""
    return charge < 0, abs(charge)


def mirrored(half: dict[int, Array]) -> dict[int, Array]:
    """Complete the sectors q >= 0 of a bond or of a matrix on it."""
    return half | {-q: block.conj() for q, block in half.items() if q}


def mirrored_tensor(half: Tensor) -> Tensor:
    return {(-q, -s): block.conj() for (q, s), block in half.items() if (-q, -s) not in half} | half


def number_type(basis: Basis, single: bool) -> Any:
    if basis.charged:
        return np.complex64 if single else np.complex128
    return np.float32 if single else np.float64


def to_dense(tensor: Tensor, basis: Basis, left: Bond, right: Bond) -> Array:
    rows, columns = bond_charges(left), bond_charges(right)
    dense = np.zeros((len(rows), basis.size, len(columns)), dtype=number_type(basis, single=False))
    for (q, s), block in tensor.items():
        a, sigma, b = np.argmax(rows == q), basis.sectors[s][0], np.argmax(columns == q + s)
        dense[a : a + block.shape[0], sigma : sigma + block.shape[1], b : b + block.shape[2]] = block
    return dense


def from_dense(dense: Array, basis: Basis, rows: Array, columns: Array) -> Tensor:
    """Cut [a, σ, b] into blocks, given the charge of each a and each b."""
    return {
        (q, s): dense[np.ix_(rows == q, sigma, columns == q + s)].astype(number_type(basis, single=False))
        for q in sorted(set(rows.tolist()))
        for s, sigma in basis.sectors.items()
        if q + s in columns
    }


def fold(vectors: Array, neutral: int) -> Array:
    """Rows laid out as (real part, z, conj z) become real rows (real part, √2 Re z, √2 Im z).

    The map is unitary. It turns the charge-0 sector of a Hermitian operator into a real matrix.
    """
    plus = vectors[:, neutral : (vectors.shape[1] + neutral) // 2] * 2**0.5
    return np.concatenate([vectors[:, :neutral].real, plus.real, plus.imag], axis=1)


def unfold(vectors: Array, neutral: int) -> Array:
    """The inverse of ``fold``."""
    middle = (vectors.shape[1] + neutral) // 2
    plus = (vectors[:, neutral:middle] + 1j * vectors[:, middle:]) * 0.5**0.5
    return np.concatenate([vectors[:, :neutral], plus, plus.conj()], axis=1)


def fold_matrix(matrix: Array, neutral_rows: int, neutral_columns: int) -> Array:
    """``fold`` on the rows and on the columns."""
    middle = (len(matrix) + neutral_rows) // 2
    needed = (matrix.shape[1] + neutral_columns) // 2
    plus, minus = matrix[neutral_rows:middle, :needed], matrix[middle:, :needed]
    folded = np.empty(matrix.shape, dtype=matrix.real.dtype)
    folded[:neutral_rows] = fold(matrix[:neutral_rows], neutral_columns)
    for rows, part in (
        (slice(neutral_rows, middle), plus + minus),
        (slice(middle, None), (minus - plus) * 1j),
    ):
        folded[rows, :needed] = part.real
        folded[rows, :neutral_columns] *= 0.5**0.5
        folded[rows, needed:] = part[:, neutral_columns:].imag
    return folded
