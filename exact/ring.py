"""A model closed into a ring, with its total current. Both are derived from the bulk of an open chain."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .chain import Array, Chain, Term, support
from .local import Local, Mapper, Operator

#: The open chain has this many sites, and its cell starts on the even site BULK.
SAMPLE_SITES, BULK = 10, 4


@dataclass(frozen=True)
class Ring:
    sample: Chain  #: of SAMPLE_SITES sites, with a cell of two sites or one
    sites: int
    beta: float = 0.0
    #: At β ≠ 0, the mean share of spins up that μ is to give. At β = 0, the sample's populations say it.
    filling: float | None = None

    @property
    def site_dimension(self) -> int:
        return self.sample.states**self.sample.spins_per_site

    @property
    def dimension(self) -> int:
        return self.site_dimension**self.sites

    def ensemble(self) -> Array:
        """The diagonal of ρ, times the dimension."""
        return self.sample.ensemble(self.sites * self.sample.spins_per_site) * self.dimension

    def has_two_site_cell(self) -> bool:
        if self.sample.gate is not None:
            return True
        pairs = (
            self._bonds,
            self._cell([t for q in self.sample.densities for t in q], 2),
        )
        return any(np.abs(even - odd).max() > 1e-12 * np.abs(even + odd).max() for even, odd in pairs)

    @functools.cached_property
    def initial_moments(self) -> tuple[float, float]:
        """The susceptibility χ₀ = Σ_x <q_x q_0> of a site, and the mean over the cell of Σ_x x² <q_x q_0>."""
        group = self.sample.group
        origins = range(BULK * group, (BULK + 2) * group)
        profiles = [self.sample.initial_correlation(origin) for origin in origins]
        squares = [(np.arange(SAMPLE_SITES * group) - origin) ** 2 for origin in origins]
        return float(np.sum(profiles)) / 2, float(np.vdot(profiles, squares) / np.sum(profiles))

    @functools.cached_property
    def _bonds(self) -> list[Array]:
        return self._cell(self.sample.hamiltonian, 2)

    def hamiltonian(self) -> Operator:
        return self._operator(self._tiled(self._bonds))

    def constant_energy(self) -> float:
        """For one site: the mean of H at β = 0, which ``hamiltonian`` leaves out."""
        size = self.sample.spins_per_site
        in_cell = [term for term in self.sample.hamiltonian if support([term])[0] // size in (BULK, BULK + 1)]
        return self.sample.mean(in_cell).real / 2

    def thermal_hamiltonian(self) -> Operator:
        """H, less any part along the total Sz if μ makes up for that."""
        cell = self._bonds
        if self.filling is not None:
            spins = range(BULK * self.sample.spins_per_site, (BULK + 1) * self.sample.spins_per_site)
            sz = self._matrix([(1, [("z", spin)]) for spin in spins if self.sample.is_filled(spin)], BULK, 2)
            along = np.vdot(sz, cell[0] + cell[1]) / 2 / np.vdot(sz, sz)
            cell = [matrix - along * sz for matrix in cell]
        return self._operator(self._tiled(cell))

    def raised(self) -> Array:
        """[basis state]: the steps by which its filled spins stand above the lowest state."""
        single = np.arange(self.sample.states, dtype=np.int16)[::-1]
        return functools.reduce(
            lambda before, last: np.add.outer(before, last).ravel(),
            [single * self.sample.is_filled(spin) for spin in range(self.sites * self.sample.spins_per_site)],
        )

    @functools.cached_property
    def total_density(self) -> Operator:
        return self._operator(self._tiled(self._cell([t for q in self.sample.densities for t in q], 2)))

    def densities(self) -> list[Operator]:
        """Each q_x. It reaches to the sites on both sides of its own."""
        group = self.sample.group
        cell = [
            self._matrix(self.sample.densities[BULK * group + x], BULK + x // group - 1, 3)
            for x in range(2 * group)
        ]
        return [
            self._operator([((x // group - 1) % self.sites, cell[x % (2 * group)])], merged=False)
            for x in range(self.sites * group)
        ]

    def bond_width(self) -> float:
        """The largest spectral width of the terms that start on one site."""
        return max(float(np.ptp(np.linalg.eigvalsh(matrix))) for matrix in self._bonds)

    @functools.cached_property
    def current(self) -> Operator:
        """J = i[H, Σ j q_j].

        As the total of q is conserved, the coefficient of a string does not grow with j.
        """
        products: list[Term] = []
        for j, density in enumerate(self.sample.densities):
            for (a, left), (b, right) in ((h, q) for h in self.sample.hamiltonian for q in density):
                if {spin for _, spin in left} & {spin for _, spin in right}:
                    coefficient = 1j * a * b * (j - BULK * self.sample.group)
                    products += [(coefficient, (*left, *right)), (-coefficient, (*right, *left))]
        cell = self._cell(products, 3)
        # Most currents lie on two sites, and are then cheaper to apply.
        size = self.site_dimension
        short = [matrix[::size, ::size] for matrix in cell]
        largest = max(np.abs(matrix).max() for matrix in cell)
        if all(
            np.abs(np.kron(s, np.eye(size)) - m).max() <= 1e-12 * largest
            for s, m in zip(short, cell, strict=True)
        ):
            cell = short
        return self._operator(self._tiled(cell))

    def layer(self, states: Array, parity: int, run: Mapper = map, inverse: bool = False) -> Array:
        """A circuit's gates on the bonds that start on even or odd sites."""
        assert self.sample.gate is not None
        gate = self.sample.gate.conj().T if inverse else self.sample.gate
        for first in range(parity, self.sites, 2):
            states = self._operator([(first, gate)], merged=False).times(states, run)
        return states

    def circuit_current(self, states: Array, run: Mapper = map) -> Array:
        """(U†PU − P) times the states, with P = Σ j q_j: what one step of the circuit moves to the right."""
        assert self.sample.gate is not None
        gate, moved = self.sample.gate, []
        for parity in (0, 1):
            right = self._matrix(self.sample.densities[BULK + parity + 1], BULK + parity, 2)
            change = gate.conj().T @ right @ gate - right
            moved.append(self._operator([(first, change) for first in range(parity, self.sites, 2)]))
        result = self.layer(moved[1].times(self.layer(states, 0, run), run), 0, run, inverse=True)
        moved[0].add_to(result, states, 1, run)
        return result

    def _operator(self, terms: list[Local], merged: bool = True) -> Operator:
        return Operator(terms, self.site_dimension, self.sites, merged, self._mode_bits)

    @functools.cached_property
    def _mode_bits(self) -> int:
        """The bits of a basis state that are fermions: one that crosses the seam passes all others.

        Spin operators on a mode can break the parity of their number. The ring is then one of spins.
        """
        modes = self.sample.modes
        if not any(modes):
            return 0

        def bits(sites: int) -> int:
            return sum(is_mode << place for place, is_mode in enumerate([*modes][::-1] * sites))

        parity = np.bitwise_count(np.arange(self.site_dimension**2) & bits(2)) % 2
        parts = self._bonds if self.sample.gate is None else [self.sample.gate]
        odd = max(np.abs(part[parity[:, None] != parity]).max() for part in parts)
        return bits(self.sites) if odd <= 1e-12 * np.abs(parts).max() else 0

    def _tiled(self, cell: list[Array]) -> list[Local]:
        return [(first, cell[first % 2]) for first in range(self.sites)]

    def _cell(self, terms: Iterable[Term], width: int) -> list[Array]:
        """For both sites of the cell, the strings whose first factor lies there."""
        terms = list(terms)
        return [
            self._matrix(self._traced(terms, site, site), site, width)
            - self._matrix(self._traced(terms, site, site + 1), site, width)
            for site in (BULK, BULK + 1)
        ]

    def _traced(self, terms: list[Term], site: int, kept_from: int) -> Iterator[Term]:
        """The terms that touch a site, averaged over all sites before ``kept_from``."""
        spins = self.sample.spins_per_site
        for coefficient, factors in terms:
            if support([(1, factors)])[0] // spins <= site <= support([(1, factors)])[-1] // spins:
                before = [factor for factor in factors if factor[1] < kept_from * spins]
                if mean := self.sample.mean([(coefficient, before)]):
                    yield mean, [factor for factor in factors if factor[1] >= kept_from * spins]

    def _matrix(self, terms: Iterable[Term], first: int, width: int) -> Array:
        spins = range(first * self.sample.spins_per_site, (first + width) * self.sample.spins_per_site)
        total = np.zeros((self.site_dimension**width,) * 2, complex)
        for term in terms:
            total += term[0] * functools.reduce(np.kron, [self.sample.on_spin(term, spin) for spin in spins])
        return total
