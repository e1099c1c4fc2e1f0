"""A model laid out on a chain: flat lists of operator products, and their local matrices."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from daoe.errors import InputError
from daoe.models.terms import Term

if TYPE_CHECKING:
    from daoe.models.model import Model

Matrix = NDArray[Any]
#: (coefficient, ((spin operator, index of the spin along the whole chain), ...))
Placed = tuple[float, tuple[tuple[str, int], ...]]

#: A chain this long has a bulk, and in it a two-site cell that starts on the even site BULK.
SAMPLE_SITES = 12
BULK = 4


@dataclass(frozen=True)
class LocalSum:
    """Σ_j onsite[j] + Σ_j bonds[j], where bond j joins the sites j and j + 1. Every part is traceless."""

    onsite: Sequence[Matrix]
    bonds: Sequence[Matrix]

    def folded(self, bond: int) -> Matrix:
        """A bond with its share of the two on-site parts, so that the bonds alone add up to the sum."""
        one = np.eye(len(self.onsite[0]))
        left = self.onsite[bond] * (1.0 if bond == 0 else 0.5)
        right = self.onsite[bond + 1] * (1.0 if bond == len(self.bonds) - 1 else 0.5)
        return self.bonds[bond] + np.kron(left, one) + np.kron(one, right)

    def around(self, site: int) -> Matrix:
        """The density of a site, on that site and its two neighbours: on-site part plus half of each bond."""
        one = np.eye(len(self.onsite[0]))
        density = np.kron(np.kron(one, self.onsite[site]), one)
        if site > 0:
            density = density + np.kron(self.bonds[site - 1], one) / 2
        if site < len(self.bonds):
            density = density + np.kron(one, self.bonds[site]) / 2
        return density

    def first_moment(self) -> LocalSum:
        """Every part multiplied by its position."""
        return LocalSum(
            [j * part for j, part in enumerate(self.onsite)],
            [(j + 0.5) * part for j, part in enumerate(self.bonds)],
        )


@functools.cache
def spin_operator(name: str, spin: float) -> Matrix:
    m = np.arange(spin, -spin - 1, -1)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1).astype(complex)
    return {"x": (up + up.T) / 2, "y": (up - up.T) / 2j, "z": np.diag(m + 0j), "+": up, "-": up.T}[name]


@functools.lru_cache(maxsize=1024)
def _product_matrix(factors: tuple[tuple[str, int], ...], spin: float, spins: int) -> Matrix:
    local = [np.eye(round(2 * spin + 1), dtype=complex)] * spins
    for name, index in factors:
        local[index] = local[index] @ spin_operator(name, spin)
    return functools.reduce(np.kron, local)


def _copy_at(model: Model, term: Term, origin: int) -> list[Placed]:
    strength = term.strength(model.parameters) * term.multiplier(origin)
    return [
        (strength * coefficient, tuple((f.operator, (origin + f.site) * model.legs + f.leg) for f in factors))
        for coefficient, factors in term.products
    ]


def place(model: Model, terms: Iterable[Term], sites: int) -> list[Placed]:
    """Every copy of the terms that fits on an open chain."""
    placed = []
    for term in terms:
        places = sites * model.group - term.reach
        if term.by_site and len(term.by_site) != places:
            raise InputError(
                f"the term {term.operators!r:.60} has {len(term.by_site)} by_site values, but {sites} sites "
                f"need {places}; change the values or the number of sites"
            )
        for origin in range(places):
            placed += _copy_at(model, term, origin)
    return placed


def sites_of(model: Model, product: Placed) -> tuple[int, int]:
    """The first and the last site that a product touches."""
    touched = [index // model.spins_per_site for _, index in product[1]]
    return min(touched), max(touched)


def local_sum(model: Model, terms: Iterable[Term], sites: int) -> LocalSum:
    size, spins = model.site_dimension, model.spins_per_site
    onsite = np.zeros((sites, size, size), dtype=complex)
    bonds = np.zeros((sites - 1, size**2, size**2), dtype=complex)
    for coefficient, factors in place(model, terms, sites):
        first, last = sites_of(model, (coefficient, factors))
        shifted = tuple((name, index - first * spins) for name, index in factors)
        matrix = _product_matrix(shifted, model.spin, spins * (last - first + 1))
        (onsite if first == last else bonds)[first] += coefficient * matrix
    # An identity part does not move, and in a density it would add a constant to every C_j.
    for parts in (onsite, bonds):
        parts -= np.einsum("jaa,bc->jbc", parts, np.eye(parts.shape[1])) / parts.shape[1]
    return LocalSum(list(onsite), list(bonds))


def spin_terms(model: Model) -> tuple[Term, ...]:
    """The terms of the total Sz."""
    return tuple(Term(f"Sz[0,{leg}]") for leg in range(model.legs))


def density_terms(model: Model) -> tuple[Term, ...]:
    if isinstance(model.density, str):
        return model.terms if model.density == "energy" else spin_terms(model)
    return model.density


def gate_generator(model: Model, terms: Iterable[Term]) -> Matrix:
    return np.sum(
        [
            coefficient * _product_matrix(factors, model.spin, 2 * model.legs)
            for term in terms
            for coefficient, factors in _copy_at(model, term, 0)
        ],
        axis=0,
    )


def circuit_gate(model: Model) -> Matrix:
    """The unitary u of a circuit, on two sites."""
    if model.gate_matrix:
        # The nearest exact unitary, so that rounded entries do not make the sum rule drift.
        return np.asarray(scipy.linalg.polar(np.array(model.gate_matrix))[0])
    return np.asarray(scipy.linalg.expm(-1j * gate_generator(model, model.gate)))


def all_terms(model: Model) -> tuple[Term, ...]:
    return (*model.terms, *model.gate, *density_terms(model))


def fixed_sites(model: Model) -> int | None:
    """The length of the chain, if ``by_site`` couplings fix it."""
    for term in all_terms(model):
        if term.by_site:
            return max(2, (len(term.by_site) + term.reach) // model.group)
    return None


def sample_sites(model: Model) -> int:
    """The length of a chain that shows every local surrounding of the model."""
    longest = max(len(term.pattern or ()) for term in all_terms(model))
    return fixed_sites(model) or SAMPLE_SITES + longest


def frequency(model: Model) -> float:
    """The fastest local frequency of a Hamiltonian: the largest spectral width of one bond."""
    hamiltonian = local_sum(model, model.terms, sample_sites(model))
    bonds = range(len(hamiltonian.bonds))
    # The two end bonds carry a whole on-site term, and do not stand for the bulk.
    return max(float(np.ptp(np.linalg.eigvalsh(hamiltonian.folded(j)))) for j in bonds[1:-1] or bonds)
