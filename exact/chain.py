"""The input of the exact methods, and its small dense and sparse matrices."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

Array = NDArray[Any]
#: (coefficient, ((operator, spin), ...)): a product of the spin operators x, y, z, + and -, in that order.
Term = tuple[complex, Sequence[tuple[str, int]]]
#: Called with the share of the work that is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Layer:
    """Of a circuit: a gate on the sites from start, start + every, ..., or else terms for a while."""

    gate: Array | None = None
    start: int = 0
    every: int = 1
    hamiltonian: Sequence[Term] = ()
    jumps: Sequence[Sequence[Term]] = ()
    duration: float = 1.0


@dataclass(frozen=True)
class Chain:
    """An open chain. Site j holds the spins j·spins_per_site and up; states run from m = +spin down."""

    spin: float
    sites: int
    spins_per_site: int
    densities: Sequence[
        Sequence[Term]
    ]  #: ``group`` for each site, one unit apart; an identity part is ignored
    hamiltonian: Sequence[Term] = ()
    jumps: Sequence[Sequence[Term]] = ()  #: each √κ K
    layers: Sequence[Layer] = ()  #: of a circuit's period, in the order in which they act on states
    #: Of each spin's states in the ensemble ρ, by default all equal. All terms must then conserve Σ Sz.
    populations: Sequence[float] | None = None
    filled: Sequence[bool] = ()  #: for each spin of a site, whether ρ and that sum hold it; by default all
    modes: Sequence[bool] = ()  #: for each spin of a site, whether it stands for a fermion
    is_conserved: bool = True  #: whether the ``densities`` are those of a conserved quantity

    @property
    def group(self) -> int:
        return len(self.densities) // self.sites

    @property
    def states(self) -> int:
        return round(2 * self.spin + 1)

    @property
    def spins(self) -> int:
        return self.sites * self.spins_per_site

    @property
    def centre(self) -> int:
        return (self.sites - 1) // 2

    @property
    def origin(self) -> int:
        """The index of the density that is evolved. It lies in the centre site."""
        return (len(self.densities) - 1) // 2

    def on_spin(self, term: Term, spin: int) -> Array:
        """The product of a term's factors on one spin."""
        single = _spin_operators(self.spin)
        return functools.reduce(
            np.matmul, (single[name] for name, j in term[1] if j == spin), np.eye(self.states)
        )

    def matrix(self, terms: Iterable[Term], spins: Sequence[int]) -> scipy.sparse.csr_array:
        """A sum of terms on the given spins, which must include all that the terms touch."""
        size = self.states ** len(spins)
        total = scipy.sparse.csr_array((size, size), dtype=complex)
        for term in terms:
            touched = [spins.index(spin) for spin in support([term])]
            local = [self.on_spin(term, spin) for spin in spins[min(touched) : max(touched) + 1]]
            before = scipy.sparse.eye_array(self.states ** min(touched))
            after = scipy.sparse.eye_array(self.states ** (len(spins) - 1 - max(touched)))
            product = scipy.sparse.kron(before, functools.reduce(np.kron, local, np.eye(1) * term[0]), "coo")
            total += scipy.sparse.kron(product, after, "csr")
        return total

    def is_filled(self, spin: int) -> bool:
        return not self.filled or self.filled[spin % self.spins_per_site]

    def populations_of(self, spin: int) -> Array:
        if self.populations and self.is_filled(spin):
            return np.array(self.populations)
        return np.full(self.states, 1 / self.states)

    def ensemble(self, spins: int) -> Array:
        """The diagonal of ρ on the first spins."""
        return functools.reduce(np.kron, map(self.populations_of, range(spins)))

    def mean(self, terms: Iterable[Term]) -> complex:
        """Tr[ρ · sum of the terms]."""
        return sum(
            term[0]
            * math.prod(
                self.on_spin(term, spin).diagonal() @ self.populations_of(spin) for spin in support([term])
            )
            for term in terms
        )

    def initial_correlation(self, site: int | None = None) -> Array:
        """[j]: the connected <q_j q_site>, not normalised. The site is by default the origin."""
        centre = self.densities[self.origin if site is None else site]
        values = np.zeros(len(self.densities))
        for j, density in enumerate(self.densities):
            if set(support(density)) & set(support(centre)):
                products = [(a * b, (*left, *right)) for a, left in density for b, right in centre]
                values[j] = (self.mean(products) - self.mean(density) * self.mean(centre)).real
        return values

    def normalisation(self, initial: Array) -> float:
        """What the profiles are divided by, from the one at t = 0."""
        return float(initial.sum() if self.is_conserved else initial[self.origin])

    def gate_of(self, generator: Sequence[Term]) -> Array:
        """exp(−ih), on the sites from 0 to the last that the terms of h touch."""
        sites = support(generator)[-1] // self.spins_per_site + 1
        energies, states = np.linalg.eigh(
            self.matrix(generator, range(sites * self.spins_per_site)).toarray()
        )
        return np.asarray((states * np.exp(-1j * energies)) @ states.conj().T)

    def undone(self, layer: Layer, vectors: Array) -> Array:
        """The inverse of a layer without noise, on the columns of ``vectors``."""
        if layer.gate is None:
            hamiltonian = self.matrix(layer.hamiltonian, range(self.spins))
            return np.asarray(scipy.sparse.linalg.expm_multiply(1j * layer.duration * hamiltonian, vectors))
        for first in range(layer.start, self.sites, layer.every):
            before = self.states ** (first * self.spins_per_site)
            if before * len(layer.gate) <= len(vectors):  # else it does not fit
                by_gate = vectors.reshape(before, len(layer.gate), -1)
                vectors = (layer.gate.conj().T @ by_gate).reshape(vectors.shape)
        return vectors


def support(terms: Iterable[Term]) -> list[int]:
    return sorted({index for _, factors in terms for _, index in factors})


@functools.cache
def _spin_operators(spin: float) -> dict[str, Array]:
    m = spin - np.arange(round(2 * spin + 1))
    plus = np.diag(np.sqrt((spin - m[1:]) * (spin + m[1:] + 1)), k=1)
    return {"+": plus, "-": plus.T, "x": 0.5 * (plus + plus.T), "y": 0.5j * (plus.T - plus), "z": np.diag(m)}
