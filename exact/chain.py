"""The input of the exact methods, and its small dense and sparse matrices."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]
#: (coefficient, ((operator, spin), ...)): a product of the spin operators x, y, z, + and -, in that order.
Term = tuple[complex, Sequence[tuple[str, int]]]
#: Called with the share of the work that is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Chain:
    """An open chain. Site j holds the spins j·spins_per_site and up; states run from m = +spin down."""

    spin: float
    sites: int
    spins_per_site: int
    densities: Sequence[Sequence[Term]]  #: one for each site; an identity part is ignored
    hamiltonian: Sequence[Term] = ()
    gate: Array | None = None  #: for a circuit: on states, the bonds (0, 1), (2, 3), ... act first

    @property
    def states(self) -> int:
        return round(2 * self.spin + 1)

    @property
    def spins(self) -> int:
        return self.sites * self.spins_per_site

    @property
    def centre(self) -> int:
        return (self.sites - 1) // 2

    def matrix(self, terms: Iterable[Term], spins: Sequence[int]) -> scipy.sparse.csr_array:
        """A sum of terms on the given spins, which must include all that the terms touch."""
        m = self.spin - np.arange(self.states)
        plus = np.diag(np.sqrt((self.spin - m[1:]) * (self.spin + m[1:] + 1)), k=1)
        single = {
            "+": plus,
            "-": plus.T,
            "x": 0.5 * (plus + plus.T),
            "y": 0.5j * (plus.T - plus),
            "z": np.diag(m),
        }
        total = scipy.sparse.csr_array((self.states ** len(spins),) * 2, dtype=complex)
        for coefficient, factors in terms:
            product = scipy.sparse.csr_array([[complex(coefficient)]])
            for spin in spins:
                local = np.eye(self.states)
                for name in (name for name, index in factors if index == spin):
                    local = local @ single[name]
                product = scipy.sparse.kron(product, local, format="csr")
            total += product
        total.eliminate_zeros()
        return total

    def mean(self, terms: Iterable[Term]) -> complex:
        """Tr[sum of the terms] / dimension."""
        return sum(self.matrix([term], support([term])).diagonal().mean() for term in terms)

    def initial_correlation(self) -> Array:
        """[site]: the connected <q_j q_centre>, not normalised."""
        centre = self.densities[self.centre]
        values = np.zeros(self.sites)
        for j, density in enumerate(self.densities):
            if set(support(density)) & set(support(centre)):
                products = [(a * b, (*left, *right)) for a, left in density for b, right in centre]
                values[j] = (self.mean(products) - self.mean(density) * self.mean(centre)).real
        return values

    def circuit_step(self, vectors: Array, inverse: bool = False) -> Array:
        """One time step of a circuit, or its inverse, on the columns of ``vectors``."""
        assert self.gate is not None
        gate = self.gate.conj().T if inverse else self.gate
        for parity in (1, 0) if inverse else (0, 1):
            for bond in range(parity, self.sites - 1, 2):
                before = self.states ** (bond * self.spins_per_site)
                vectors = (gate @ vectors.reshape(before, len(gate), -1)).reshape(vectors.shape)
        return vectors


def support(terms: Iterable[Term]) -> list[int]:
    return sorted({index for _, factors in terms for _, index in factors})
