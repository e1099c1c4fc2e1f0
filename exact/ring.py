"""A model closed into a ring, with its total current. Both are derived from the bulk of an open chain."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .chain import Array, Chain, Layer, Term, support
from .local import Local, Operator

#: So far from the ends of an open chain, its terms and their commutators are those of its bulk.
MARGIN = 12


def sample_sites(cell: int) -> int:
    """The length of the open chain that a ring is made from."""
    return _bulk(cell).stop + MARGIN


def _bulk(cell: int) -> range:
    start = -(-MARGIN // cell) * cell
    return range(start, start + cell)


@dataclass(frozen=True)
class Ring:
    sample: Chain  #: of ``sample_sites``
    cell: int  #: the sample repeats after so many sites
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

    @property
    def bulk(self) -> range:
        """The sites of the sample that the ring repeats."""
        return _bulk(self.cell)

    @functools.cached_property
    def _origins(self) -> range:
        """The densities of the cell."""
        return range(self.bulk.start * self.sample.group, self.bulk.stop * self.sample.group)

    @functools.cached_property
    def shortest(self) -> int:
        """The fewest sites on which no term and no current meets itself round the ring."""
        parts = [*self._moving, *self._total, *self._current]
        jumps = (last - first + 1 for first, last in map(self._ends, self.sample.jumps))
        layers = (self.during(each).shortest for each in self.sample.layers if each.gate is None)
        return max(3, *map(self.width, parts), *jumps, *layers)

    @functools.cached_property
    def initial_moments(self) -> tuple[float, float]:
        """The susceptibility χ₀ = Σ_x <q_x q_0> of a site, and the mean over the cell of Σ_x x² <q_x q_0>."""
        profiles = [self.sample.initial_correlation(origin) for origin in self._origins]
        squares = [(np.arange(len(self.sample.densities)) - origin) ** 2 for origin in self._origins]
        return float(np.sum(profiles)) / self.cell, float(np.vdot(profiles, squares) / np.sum(profiles))

    @functools.cached_property
    def _terms(self) -> list[Array]:
        return self._cell(self.sample.hamiltonian)

    @property
    def _moving(self) -> list[Array]:
        return [*self._terms, *(each.gate for each in self.sample.layers if each.gate is not None)]

    @functools.cached_property
    def _total(self) -> list[Array]:
        return self._cell([term for density in self.sample.densities for term in density])

    def hamiltonian(self) -> Operator:
        return self.operator(self._tiled(self._terms))

    def constant_energy(self) -> float:
        """For one site: the mean of H at β = 0, which ``hamiltonian`` leaves out."""
        in_cell = [term for term in self.sample.hamiltonian if self._ends([term])[0] in self.bulk]
        return self.sample.mean(in_cell).real / self.cell

    def thermal_hamiltonian(self) -> Operator:
        """H, less any part along the total Sz if μ makes up for that."""
        terms = self._tiled(self._terms)
        if self.filling is not None:
            spins = range(self.sample.spins_per_site)
            sz = self._matrix([(1, [("z", spin)]) for spin in spins if self.sample.is_filled(spin)], 0, 1)
            # Tr[Sz h] / Tr[Sz²], where Sz acts on the first site of h.
            along = np.mean(
                [sz.diagonal() @ h.diagonal().reshape(len(sz), -1).mean(axis=1) for h in self._terms]
            )
            terms += self._tiled([-along / np.vdot(sz, sz) * sz])
        return self.operator(terms)

    def raised(self) -> Array:
        """[basis state]: the steps by which its filled spins stand above the lowest state."""
        single = np.arange(self.sample.states, dtype=np.int16)[::-1]
        return functools.reduce(
            lambda before, last: np.add.outer(before, last).ravel(),
            [single * self.sample.is_filled(spin) for spin in range(self.sites * self.sample.spins_per_site)],
        )

    @functools.cached_property
    def total_density(self) -> Operator:
        return self.operator(self._tiled(self._total))

    def densities(self) -> list[Operator]:
        """Each q_x."""
        group, found = self.sample.group, []
        for x in range(self.sites * group):
            own = self._origins[x % len(self._origins)]
            found.append(self._moved(self.sample.densities[own], (x - own) // group))
        return found

    def jumps(self) -> list[Operator]:
        """Each √κ K."""
        cell = [jump for jump in self.sample.jumps if self._ends(jump)[0] in self.bulk]
        return [self._moved(jump, sites) for jump in cell for sites in range(0, self.sites, self.cell)]

    def _moved(self, terms: Sequence[Term], sites: int) -> Operator:
        """Terms of the sample, so many sites further round the ring."""
        parts = []
        for first in {self._ends([term])[0] for term in terms}:
            starting = [term for term in terms if self._ends([term])[0] == first]
            matrix = self._matrix(starting, first, self._ends(starting)[1] - first + 1)
            parts.append(((first + sites) % self.sites, matrix))
        return self.operator(parts, merged=False)

    def bond_width(self) -> float:
        """The largest spectral width of the terms that start on one site."""
        return max(float(np.ptp(np.linalg.eigvalsh(matrix))) for matrix in self._terms)

    @functools.cached_property
    def current(self) -> Operator:
        return self.operator(self._tiled(self._current))

    @functools.cached_property
    def _current(self) -> list[Array]:
        """J = i[H, Σ j q_j].

        As the total of q is conserved, the coefficient of a string does not grow with j.
        """
        on_spin = defaultdict(set)
        for index, term in enumerate(self.sample.hamiltonian):
            for spin in support([term]):
                on_spin[spin].add(index)
        products: list[Term] = []
        for j, density in enumerate(self.sample.densities):
            for b, right in density:
                for index in sorted(set().union(*(on_spin[spin] for _, spin in right))):
                    a, left = self.sample.hamiltonian[index]
                    coefficient = 1j * a * b * (j - self._origins.start)
                    products += [(coefficient, (*left, *right)), (-coefficient, (*right, *left))]
        return self._cell(products)

    def squared_current(self) -> float:
        """<J²> for one site at β = 0. The strings that start on different sites are orthogonal."""
        spins = self.sample.spins_per_site
        squares = [
            np.sum(np.abs(part) ** 2 * self.sample.ensemble(self.width(part) * spins))
            for part in self._current
        ]
        return float(np.mean(squares))

    def during(self, layer: Layer) -> "Ring":
        """The ring of one layer's Hamiltonian and jumps."""
        return replace(
            self, sample=replace(self.sample, hamiltonian=layer.hamiltonian, jumps=layer.jumps, layers=())
        )

    def moment(self, first: int, width: int) -> Array:
        """Σ k · q_(first + k) on some sites, for densities that lie on single ones."""
        start = self.bulk[first % self.cell]
        terms = [
            (k * size, factors) for k in range(width) for size, factors in self.sample.densities[start + k]
        ]
        return self._matrix(terms, start, width)

    def operator(self, terms: list[Local], merged: bool = True) -> Operator:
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

        parts = self._moving
        largest = max(np.abs(part).max() for part in parts)
        for part in parts:
            parity = np.bitwise_count(np.arange(len(part)) & bits(self.width(part))) % 2
            if np.abs(part[parity[:, None] != parity]).max() > 1e-12 * largest:
                return 0
        return bits(self.sites)

    def width(self, matrix: Array) -> int:
        return round(np.log(len(matrix)) / np.log(self.site_dimension))

    def _ends(self, terms: Iterable[Term]) -> tuple[int, int]:
        """The first and the last site that the terms touch."""
        spins = support(terms)
        return spins[0] // self.sample.spins_per_site, spins[-1] // self.sample.spins_per_site

    def _tiled(self, cell: list[Array]) -> list[Local]:
        return [(first, cell[first % len(cell)]) for first in range(self.sites)]

    def _cell(self, terms: Iterable[Term]) -> list[Array]:
        """For each site of the cell, the strings whose first factor lies there, on the fewest sites."""
        placed, cell = [(term, *self._ends([term])) for term in terms if term[0]], []
        for site in self.bulk:
            touching = [term for term, first, last in placed if first <= site <= last]
            width = self._ends(touching)[1] - site + 1 if touching else 1
            kept, later = (
                self._matrix(self._traced(touching, start), site, width) for start in (site, site + 1)
            )
            cell.append(kept - later)
        rounding, size = 1e-12 * max(np.abs(matrix).max() for matrix in cell), self.site_dimension

        def trimmed(matrix: Array) -> Array:
            short = matrix[::size, ::size]
            is_identity = (
                len(matrix) > size and np.abs(np.kron(short, np.eye(size)) - matrix).max() <= rounding
            )
            return trimmed(short) if is_identity else matrix

        return list(map(trimmed, cell))

    def _traced(self, terms: list[Term], kept_from: int) -> Iterator[Term]:
        """The terms, averaged over all sites before ``kept_from``."""
        start = kept_from * self.sample.spins_per_site
        for coefficient, factors in terms:
            if mean := self.sample.mean([(coefficient, [factor for factor in factors if factor[1] < start])]):
                yield mean, [factor for factor in factors if factor[1] >= start]

    def _matrix(self, terms: Iterable[Term], first: int, width: int) -> Array:
        """Each factor is sparse, so only the entries of a product that are not 0 are formed."""
        states, per_site = self.sample.states, self.sample.spins_per_site
        total = np.zeros((self.site_dimension**width,) * 2, complex)
        for term in terms:
            rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.array([term[0]])
            for spin in range(first * per_site, (first + width) * per_site):
                factor = self.sample.on_spin(term, spin)
                row, column = np.nonzero(factor)
                rows, columns = (
                    np.add.outer(rows * states, row).ravel(),
                    np.add.outer(columns * states, column).ravel(),
                )
                values = np.outer(values, factor[row, column]).ravel()
            total[rows, columns] += values
        return total
