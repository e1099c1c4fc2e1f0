"""QuSpin's bases and sparse matrices for a chain. QuSpin is slow to import, so that waits until here."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse

from .chain import Chain, Term

#: Beyond spin 1/2, QuSpin knows only +, - and z.
_LADDER = {
    "x": (("+", 0.5), ("-", 0.5)),
    "y": (("+", -0.5j), ("-", 0.5j)),
    "z": (("z", 1),),
    "+": (("+", 1),),
    "-": (("-", 1),),
}


def ladder_strings(terms: Iterable[Term]) -> dict[tuple[str, tuple[int, ...]], complex]:
    """(QuSpin's operator string, spins) -> coefficient, without the strings that cancel."""
    strings: dict[tuple[str, tuple[int, ...]], complex] = defaultdict(complex)
    for coefficient, factors in terms:
        ordered = sorted(factors, key=lambda factor: factor[1])
        spins = tuple(index for _, index in ordered)
        for choice in itertools.product(*(_LADDER[name] for name, _ in ordered)):
            strings["".join(name for name, _ in choice), spins] += coefficient * math.prod(
                c for _, c in choice
            )
    largest = max(map(abs, strings.values()), default=0.0)
    return {key: value for key, value in strings.items() if abs(value) > 1e-14 * largest}


def conserves_sz(chain: Chain) -> bool:
    """Whether sectors help. In a circuit they do not: its gates act on the full tensor product."""
    sums = (chain.hamiltonian, *chain.densities)
    names = (name for terms in sums for name, _ in ladder_strings(terms))
    return not chain.layers and all(name.count("+") == name.count("-") for name in names)


def bases(chain: Chain) -> Iterator[Any]:
    """One basis for each sector of Sz if that is conserved, or else the full one."""
    from quspin.basis import spin_basis_1d

    raised = range((chain.states - 1) * chain.spins + 1) if conserves_sz(chain) else [None]
    for count in raised:
        # With pauli=0 every letter is a spin operator; QuSpin's default would double them.
        yield spin_basis_1d(chain.spins, Nup=count, S=str(Fraction(chain.spin)), pauli=0)


def operator(terms: Iterable[Term], basis: Any) -> scipy.sparse.csr_array:
    """A sum of terms as a sparse matrix, real where it can be."""
    strings = ladder_strings(terms)
    dtype = np.complex128 if any(value.imag for value in strings.values()) else np.float64
    parts = [scipy.sparse.csr_array((basis.Ns, basis.Ns), dtype=dtype)]
    for count, ((name, spins), value) in enumerate(strings.items(), start=1):
        entries, rows, columns = basis.Op(name, list(spins), value if value.imag else value.real, dtype)
        indices = rows.astype(np.int32), columns.astype(np.int32)
        parts.append(scipy.sparse.csr_array((entries, indices), shape=parts[0].shape))
        # Add in pairs of equal size: adding each to one growing sum would take quadratic time.
        for _ in range((count & -count).bit_length() - 1):
            parts.append(parts.pop() + parts.pop())
    return sum(reversed(parts[:-1]), parts[-1])
