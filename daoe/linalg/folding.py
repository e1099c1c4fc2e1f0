"""A sector that is its own partner, as a real matrix, when its parts come in complex conjugate pairs."""

import numpy as np

from daoe.linalg.basis import Array


def fold(vectors: Array, neutral: int) -> Array:
    """Rows laid out as (real part, z, conj z) become real rows (real part, √2 Re z, √2 Im z).

    The map is unitary. It turns such a sector into a real matrix.
    """
    plus = vectors[:, neutral : (vectors.shape[1] + neutral) // 2] * 2**0.5
    return np.concatenate([vectors[:, :neutral].real, plus.real, plus.imag], axis=1)


def unfold(vectors: Array, neutral: int) -> Array:
    """The inverse of ``fold``."""
    middle = (vectors.shape[1] + neutral) // 2
    plus = (vectors[:, neutral:middle] + 1j * vectors[:, middle:]) * 0.5**0.5
    return np.concatenate([vectors[:, :neutral], plus, plus.conj()], axis=1)


def fold_matrix(matrix: Array, neutral_rows: int, neutral_columns: int) -> Array:
    """``fold`` on the rows and on the columns, of a matrix that lacks the conjugate columns."""
    middle, needed = (len(matrix) + neutral_rows) // 2, matrix.shape[1]
    plus, minus = matrix[neutral_rows:middle], matrix[middle:]
    folded = np.empty((len(matrix), 2 * needed - neutral_columns), dtype=matrix.real.dtype)
    folded[:neutral_rows, :needed] = matrix[:neutral_rows].real
    folded[:neutral_rows, needed:] = matrix[:neutral_rows, neutral_columns:].imag
    folded[:neutral_rows, neutral_columns:] *= 2**0.5
    for rows, part in (
        (slice(neutral_rows, middle), plus + minus),
        (slice(middle, None), (minus - plus) * 1j),
    ):
        folded[rows, :needed] = part.real
        folded[rows, :neutral_columns] *= 0.5**0.5
        folded[rows, needed:] = part[:, neutral_columns:].imag
    return folded
