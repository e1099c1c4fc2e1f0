"""A term that is given as a matrix, rewritten as a sum of products of spin operators."""

import functools

import numpy as np

from daoe.models.local_sum import ROUNDING, Matrix
from daoe.models.spins import spin_operator
from daoe.models.terms import MAX_REACH, Term


def as_operators(term: Term, spin: float, legs: int) -> Term:
    """The same term, with its matrix as the text of its ``operators``.

    Any other term is returned as it is.
    """
    if not term.matrix:
        return term
    states, size = round(2 * spin + 1), len(term.matrix)
    sizes = [states ** (legs * sites) for sites in range(1, MAX_REACH + 2)]
    if size not in sizes or any(len(row) != size for row in term.matrix):
        shape = f"{size} rows of {' or '.join(map(str, sorted(set(map(len, term.matrix)))))} numbers"
        raise ValueError(
            f"a term's matrix has {shape}, but a site has {sizes[0]} states; give a square one of the size "
            f"{sizes[0]}, {sizes[1]} or {sizes[2]}, for one, two or three sites"
        )
    sites = sizes.index(size) + 1
    words, to_words = _words(spin)
    spins = sites * legs
    paired = np.arange(2 * spins).reshape(2, -1).T.ravel()
    table = np.reshape(term.matrix, (states,) * (2 * spins)).transpose(paired).reshape((states**2,) * spins)
    for _ in range(spins):
        table = np.tensordot(table, to_words, axes=(0, 0))
    # The last site is named even if nothing acts on it, since that sets the width of a gate.
    products = [f"0 Sz[{sites - 1}]"]
    least = ROUNDING * np.abs(table).max()
    for choice in np.argwhere(np.abs(table) > least):
        number = _as_text(table[*choice], least)
        factors = [f"{name}[{k // legs},{k % legs}]" for k, word in enumerate(choice) for name in words[word]]
        products += [" ".join([number, *factors])] if factors else _identity(table[*choice], spin, least)
    return term.model_copy(update={"operators": " + ".join(products), "matrix": ()})


@functools.cache
def _words(spin: float) -> tuple[list[tuple[str, ...]], Matrix]:
    """Products that span the matrices of one spin, and the map [entry, product] from a matrix to their
    sum."""
    states = round(2 * spin + 1)
    words: list[tuple[str, ...]] = [(), ("Sx",), ("Sy",), ("Sz",)]
    if states > 2:
        words = [
            ("S+" if change > 0 else "S-",) * abs(change) + ("Sz",) * power
            for change in sorted(range(1 - states, states), key=abs)
            for power in range(states - abs(change))
        ]
    matrices = [
        functools.reduce(np.matmul, [spin_operator(name[1], spin) for name in word], np.eye(states))
        for word in words
    ]
    return words, np.linalg.inv(np.reshape(matrices, (states**2, -1)))


def _identity(number: complex, spin: float, least: float) -> list[str]:
    """A multiple of the identity, which is S²/S(S + 1)."""
    size = spin * (spin + 1)
    return [f"{_as_text(number / size, least / size)} S{axis}[0] S{axis}[0]" for axis in "xyz"]


def _as_text(number: complex, least: float) -> str:
    real, imaginary = (float(part * (abs(part) > least)) for part in (number.real, number.imag))
    return f"({real!r}{imaginary:+}j)" if imaginary else f"({real!r})"
