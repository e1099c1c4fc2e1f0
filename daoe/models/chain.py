"""A model laid out on a chain: flat lists of operator products, and their local matrices."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.errors import InputError
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import LocalSum, Matrix, Parts
from daoe.models.terms import LADDER, OCCUPATION, Term

#: (coefficient, ((operator, index of the spin along the whole chain), ...))
Placed = tuple[complex, tuple[tuple[str, int], ...]]

#: A chain this long has a bulk, and in it a two-site cell that starts on the even site BULK.
SAMPLE_SITES = 12
BULK = 4


_ADJOINT = {"+": "-", "-": "+", "c": "d", "d": "c"}


class Repeated(NamedTuple):
    """Products that start on site 0, and the amplitude of their copy on each site before grouping."""

    products: list[Placed]
    amplitudes: Matrix


@functools.cache
def spin_operator(name: str, spin: float) -> Matrix:
    m = np.arange(spin, -spin - 1, -1)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1).astype(complex)
    return {"x": (up + up.T) / 2, "y": (up - up.T) / 2j, "z": np.diag(m + 0j), "+": up, "-": up.T}[name]


@functools.lru_cache(maxsize=1024)
def product_matrix(
    factors: tuple[tuple[str, int], ...], spin: float, spins: int, fermionic: tuple[bool, ...] = ()
) -> Matrix:
    """``fermionic`` says which of the spins stand for fermion modes."""
    local = [np.eye(round(2 * spin + 1), dtype=complex)] * spins
    for name, index in factors:
        if name in LADDER:
            # Jordan–Wigner: a mode is a spin with up as occupied, times the sign (−1)^n of each earlier mode.
            for earlier in np.flatnonzero(fermionic[:index]):
                local[earlier] = local[earlier] @ np.diag([-1, 1])
        for each in {"c": "-", "d": "+", OCCUPATION: "+-"}.get(name, name):
            local[index] = local[index] @ spin_operator(each, spin)
    return functools.reduce(np.kron, local)


def spin_components(model: Definition) -> Matrix:
    """[spin of a site, axis, row, column]"""
    spins = model.spins_per_site
    return np.array(
        [[product_matrix(((axis, k),), model.spin, spins) for axis in "xyz"] for k in range(spins)]
    )


def repeated(model: Definition, terms: Iterable[Term], sites: int) -> Iterator[Repeated]:
    """Each term on an open chain, followed by its conjugate if it ends in ``+ h.c.``."""
    for term in terms:
        copies = sites * model.group - term.reach
        if term.by_site and len(term.by_site) != copies:
            raise InputError(
                f"the term {term.operators!r:.60} has {len(term.by_site)} by_site values, but {sites} sites "
                f"need {copies}; change the values or the number of sites"
            )
        amplitudes = term.amplitudes(model.parameters, copies)
        products = [
            (coefficient, tuple((f.operator, f.site * model.legs + f.leg) for f in factors))
            for coefficient, factors in term.products
        ]
        yield Repeated(products, amplitudes)
        if term.adds_conjugate:
            yield Repeated(list(map(_adjoint, products)), amplitudes.conj())


def _adjoint(product: Placed) -> Placed:
    coefficient, factors = product
    return coefficient.conjugate(), tuple((_ADJOINT.get(name, name), index) for name, index in factors[::-1])


def _moved(product: Placed, spins: int, factor: complex = 1) -> Placed:
    return factor * product[0], tuple((name, index + spins) for name, index in product[1])


def place(model: Definition, terms: Iterable[Term], sites: int) -> list[Placed]:
    """Every copy of the terms that fits on an open chain."""
    return [
        _moved(product, origin * model.legs, amplitude)
        for products, amplitudes in repeated(model, terms, sites)
        for origin, amplitude in enumerate(amplitudes.tolist())
        for product in products
    ]


def ends_of(model: Definition, product: Placed) -> tuple[int, int]:
    """The first and the last site that a product touches, as the user counts sites: before grouping."""
    touched = [index // model.legs for _, index in product[1]]
    return min(touched), max(touched)


def local_sum(
    model: Definition, terms: Iterable[Term], sites: int, select: Callable[[int, int], bool] | None = None
) -> LocalSum:
    """The terms on an open chain, sorted into on-site parts and bonds.

    ``select`` picks products by where in their groups their first and their last site lie.
    """
    #: number of sites that a part covers -> (its amplitude on each site, its matrix)
    found: dict[int, list[tuple[Matrix, Matrix]]] = {1: [], 2: []}
    for products, amplitudes in repeated(model, terms, sites):
        for inside in range(model.group):  # where in its group a copy starts
            copies = amplitudes[inside :: model.group]
            moved = [_moved(product, inside * model.legs) for product in products]
            if select:
                moved = [p for p in moved if select(*(end % model.group for end in ends_of(model, p)))]
            for (first, width), matrix in _matrices_by_support(model, moved).items():
                if len(copies):
                    found[width].append(
                        (np.pad(copies, (first, sites + 1 - width - first - len(copies))), matrix)
                    )

    def parts(width: int) -> Parts:
        size = model.site_dimension**width
        amplitudes = np.array([column for column, _ in found[width]]).reshape(-1, sites + 1 - width).T
        return Parts(
            amplitudes, np.array([matrix for _, matrix in found[width]], complex).reshape(-1, size, size)
        )

    return LocalSum(parts(1), parts(2))


def _matrices_by_support(model: Definition, products: Iterable[Placed]) -> dict[tuple[int, int], Matrix]:
    """(first site, number of sites) -> the sum of the products that lie there."""
    spins, fermionic = model.spins_per_site, model.on_legs(model.fermion_legs) * 2
    sums: dict[tuple[int, int], list[Matrix]] = defaultdict(list)
    for product in products:
        first, last = (end // model.group for end in ends_of(model, product))
        coefficient, factors = _moved(product, -first * spins)
        matrix = coefficient * product_matrix(factors, model.spin, spins * (last - first + 1), fermionic)
        # An identity part does not move, and in a density it would add a constant to every C_j.
        sums[first, last - first + 1].append(matrix - np.eye(len(matrix)) * matrix.trace() / len(matrix))
    return {support: np.sum(matrices, axis=0) for support, matrices in sums.items()}


def spin_terms(legs: Iterable[int]) -> tuple[Term, ...]:
    """The terms of the total Sz of some legs, which for fermions is their number."""
    return tuple(Term(f"Sz[0,{leg}]") for leg in legs)


@remembered
def density_terms(model: Definition) -> tuple[Term, ...]:
    if not isinstance(model.density, str):
        return model.density
    if model.density == "energy":
        return model.terms
    particles = model.particle_legs
    if model.density == "charge" or not model.has_fermions:
        return spin_terms(particles)
    moments = spin_terms(leg for leg in range(model.legs) if leg not in particles)
    if len(particles) != 2:  # spinless
        return moments
    return (Term(f"0.5 N[0,{particles[0]}] - 0.5 N[0,{particles[1]}]"), *moments)


def has_two_site_cell(model: Definition) -> bool:
    """Whether even and odd sites of the infinite chain differ."""
    sums = (
        local_sum(model, terms, SAMPLE_SITES).separated() for terms in (model.terms, density_terms(model))
    )
    return model.is_circuit or any(
        np.abs(total.folded(BULK) - total.folded(BULK + 1)).max() > 1e-12 * total.sizes().max()
        for total in sums
    )


def gate_generator(model: Definition, terms: Iterable[Term]) -> Matrix:
    fermionic = model.on_legs(model.fermion_legs) * 2
    return np.sum(
        [
            amplitudes[0] * coefficient * product_matrix(factors, model.spin, 2 * model.legs, fermionic)
            for products, amplitudes in repeated(model, terms, 2)
            for coefficient, factors in products
        ],
        axis=0,
    )


def circuit_gate(model: Definition) -> Matrix:
    """The unitary u of a circuit, on two sites."""
    if model.gate_matrix:
        # The nearest exact unitary, so that rounded entries do not make the sum rule drift.
        return np.asarray(scipy.linalg.polar(np.array(model.gate_matrix))[0])
    return np.asarray(scipy.linalg.expm(-1j * gate_generator(model, model.gate)))


def all_terms(model: Definition) -> tuple[Term, ...]:
    return (*model.terms, *model.gate, *density_terms(model))


def fixed_sites(model: Definition) -> int | None:
    """The length of the chain, if ``by_site`` couplings fix it."""
    for term in all_terms(model):
        if term.by_site:
            return max(2, (len(term.by_site) + term.reach) // model.group)
    return None


def sample_sites(model: Definition) -> int:
    """The length of a chain that shows every local surrounding of the model."""
    longest = max(len(term.pattern or ()) for term in all_terms(model))
    return fixed_sites(model) or SAMPLE_SITES + longest


@remembered
def representative_segments(model: Definition) -> list[range]:
    """Segments of the sample chain such that a local law which holds on them holds everywhere.

    The laws are linear in the amplitudes of H near a site, in those of the density, or in both. On a long
    chain it is therefore enough to try the ends, and sites whose products of amplitudes span all others.
    """
    sites = sample_sites(model)
    if sites <= 4 * SAMPLE_SITES:
        return [range(sites)]
    of_h, of_density = (
        _surroundings(local_sum(model, terms, sites)) for terms in (model.terms, density_terms(model))
    )
    products = (of_h[:, :, None] * of_density[:, None, :]).reshape(len(of_h), -1)
    inner = sorted(BULK + _spanning_rows(products))
    return [range(BULK), *(range(j, j + 1) for j in inner), range(sites - BULK, sites)]


def _surroundings(terms: LocalSum) -> Matrix:
    """[site away from the ends, k]: 1, and the independent amplitudes within two sites."""
    amplitudes = np.hstack([terms.onsite.amplitudes[:-1], terms.bonds.amplitudes])
    amplitudes = np.hstack([amplitudes.real, amplitudes.imag])
    nearby = [amplitudes[BULK + shift : len(terms.onsite) - BULK + shift] for shift in range(-2, 3)]
    columns = np.hstack([np.ones((len(nearby[0]), 1)), *nearby])
    columns = columns[:, columns.any(axis=0)]
    columns = columns / np.abs(columns).max(axis=0)
    return columns[:, _spanning_rows(columns.T)]


def _spanning_rows(matrix: Matrix) -> Matrix:
    triangle, pivots = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    return np.asarray(pivots[: np.count_nonzero(sizes > 1e-12 * sizes[0])])


def representative_bonds(model: Definition) -> list[int]:
    return [j for segment in representative_segments(model) for j in segment if j < sample_sites(model) - 1]
