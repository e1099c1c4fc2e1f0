"""A model laid out on a chain: flat lists of operator products, and their sums as strings.

An argument ``sites`` counts sites as the user does. A sum of strings has one entry for each site of the
matrix product, and so several for each rung of a ladder that lies along a snake.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from daoe.errors import InputError
from daoe.models import power_law
from daoe.models.definition import Definition, remembered
from daoe.models.layer import Layer
from daoe.models.local_sum import (
    LocalSum,
    Matrix,
    collected,
    hermitian_alphabet,
    norm,
    padded,
    spelling,
    stripped,
    substituted,
)
from daoe.models.spins import spin_operator
from daoe.models.terms import LADDER, MAX_REACH, OCCUPATION, Term

#: (coefficient, ((operator, index of the spin along the whole chain), ...))
Placed = tuple[complex, tuple[tuple[str, int], ...]]

#: The most states of one gate. Its matrix on operators has the fourth power of that as its size.
MAX_GATE_DIMENSION = 81

_ADJOINT = {"+": "-", "-": "+", "c": "d", "d": "c", "b": "p", "p": "b"}


class Jump(NamedTuple):
    """The copies of one jump operator."""

    operator: LocalSum  #: one copy, on a chain of its own
    rates: Matrix  #: [j]: of the copy that starts on the site j
    #: Its part along the identity, which the sum leaves out. That of a Hermitian one has no effect, and is 0.
    constant: complex
    is_hermitian: bool  #: apart from a phase, which has no effect either

    @property
    def width(self) -> int:
        return self.operator.sites

    @property
    def matrix(self) -> Matrix:
        matrix = self.operator.window(0, self.width)
        return matrix + self.constant * np.eye(len(matrix))


class Repeated(NamedTuple):
    """Products that start on site 0, and the amplitude of their copy on each site before grouping."""

    products: list[Placed]
    amplitudes: Matrix


def product_matrix(
    factors: Sequence[tuple[str, int]], spin: float, spins: int, fermionic: tuple[bool, ...] = ()
) -> Matrix:
    """The matrix of a product of operators on some spins. ``fermionic`` says which spins stand for fermion
    modes.
    """
    return functools.reduce(np.kron, on_spins(factors, spin, spins, fermionic))


def on_spins(
    factors: Sequence[tuple[str, int]], spin: float, spins: int, fermionic: tuple[bool, ...]
) -> list[Matrix]:
    """A product, as one matrix for each spin."""
    local = [np.eye(round(2 * spin + 1), dtype=complex)] * spins
    for name, index in factors:
        if name in LADDER:
            # Jordan–Wigner: a mode is a spin with up as occupied, times the sign (−1)^n of each earlier mode.
            for earlier in np.flatnonzero(fermionic[:index]):
                local[earlier] = local[earlier] @ np.diag([-1, 1])
        for each in {"c": "-", "d": "+", OCCUPATION: "pb"}.get(name, name):
            local[index] = local[index] @ spin_operator(each, spin)
    return local


def spin_components(model: Definition) -> Matrix:
    """[spin of a site, axis, row, column]: the matrices of Sx, Sy and Sz on one site."""
    spins = model.spins_per_site
    return np.array(
        [[product_matrix(((axis, k),), model.spin, spins) for axis in "xyz"] for k in range(spins)]
    )


def repeated(
    model: Definition, terms: Iterable[Term], sites: int, is_open: bool = True, farthest: int = power_law.NEAR
) -> Iterator[Repeated]:
    """Each term, followed by its conjugate if it ends in ``+ h.c.``. Only an open chain cuts copies off.

    A term with a power law comes once for each distance up to ``farthest``.
    """
    for term in terms:
        for distance, factor in power_law.distances(model, term, farthest).items():
            copies = max(sites * model.group - term.reach * distance * is_open, 0)
            if term.by_site and len(term.by_site) != copies:
                raise InputError(
                    f"the term {term.operators!r:.60} has {len(term.by_site)} by_site values, but {sites} "
                    f"sites need {copies}; change the values or the number of sites"
                )
            amplitudes = factor * term.amplitudes(model.parameters, copies)
            products = [
                (coefficient, tuple((f.operator, f.site * distance * model.legs + f.leg) for f in factors))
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
    return [product for _, product in place_by_origin(model, terms, sites)]


def place_by_origin(model: Definition, terms: Iterable[Term], sites: int) -> list[tuple[int, Placed]]:
    """Every copy of the terms that fits on an open chain, each with the site on which its term has its site
    0.
    """
    return [
        (origin, _moved(product, origin * model.legs, amplitude))
        for products, amplitudes in repeated(model, terms, sites, farthest=sites - 1)
        for origin, amplitude in enumerate(amplitudes.tolist())
        for product in products
    ]


def ends_of(model: Definition, product: Placed) -> tuple[int, int]:
    """The first and the last site that a product touches, as the user counts sites: before grouping."""
    touched = [index // model.legs for _, index in product[1]]
    return min(touched), max(touched)


def strings(
    model: Definition, terms: Sequence[Term], sites: int | None, farthest: int = power_law.NEAR
) -> tuple[Matrix, Matrix, Matrix]:
    """The letters [n, site] and the amplitudes [j, n] of each product's strings, before they are collected.

    Also returns [n, 3]: the first and the last site of its product, and site 0 of its term. They are counted
    from the string's own first site. Along a snake, each is moved to the start of its rung.
    """
    count, snake = sites or repetition(model, terms), model.snake
    found = [(np.zeros((0, 1), int), np.zeros((count * snake, 0), complex), np.zeros((0, 3), int))]
    site = model.spin, model.on_legs(model.fermion_legs)
    for products, amplitudes in repeated(model, terms, count, sites is not None, farthest):
        for inside in range(model.group):  # where in its group a copy starts
            copies = _by_site_of_the_product(model, amplitudes[inside :: model.group], count)
            for product in (_moved(each, inside * model.legs) for each in products):
                letters, values = _spelled(product[1], *site)
                ends = snake * np.array([*ends_of(model, product), inside])
                ends = ends - model.group * stripped(letters)[1][:, None]
                found.append((letters, np.outer(copies, product[0] * values), ends))
    all_letters, all_amplitudes, all_ends = zip(*found, strict=True)
    widest = max(each.shape[1] for each in all_letters)
    letters = np.vstack([padded(each, 0, widest) for each in all_letters])
    return letters, np.hstack(all_amplitudes), np.vstack(all_ends)


def _by_site_of_the_product(model: Definition, values: Matrix, sites: int) -> Matrix:
    """The values of the first sites, filled up with zeros. On a snake, they stand where each rung starts."""
    found = np.zeros(sites * model.snake, complex)
    found[:: model.snake][: len(values)] = values
    return found


@functools.lru_cache(maxsize=4096)
def _spelled(
    factors: tuple[tuple[str, int], ...], spin: float, fermionic: tuple[bool, ...]
) -> tuple[Matrix, Matrix]:
    """The strings of a product, and their coefficients. ``fermionic`` is for the spins of one site."""
    spins = len(fermionic)
    width = max(index for _, index in factors) // spins + 1
    local = on_spins(factors, spin, width * spins, fermionic * width)
    by_site = np.array([functools.reduce(np.kron, local[j * spins : (j + 1) * spins]) for j in range(width)])
    table = scipy.sparse.csr_array(spelling(by_site, hermitian_alphabet(len(local[0]), spins)))
    letters, _, values = substituted(np.arange(width)[None], table)
    return letters, values


@remembered
def local_sum(
    model: Definition, terms: Sequence[Term], sites: int | None, farthest: int = power_law.NEAR
) -> LocalSum:
    """The sum of the terms on an open chain, or on the infinite one. An identity part is left out, since it
    does not move.
    """
    letters, amplitudes, _ = strings(model, terms, sites, farthest)
    alphabet = hermitian_alphabet(model.spin_states, model.spins_per_site)
    return LocalSum(alphabet, *collected(letters, amplitudes), sites is not None)


@remembered
def jumps(model: Definition, sites: int | None, terms: Sequence[Term] | None = None) -> list[Jump]:
    """The jump operators of some terms, or by default of all layers, on an open chain or on the
    infinite one.
    """
    if terms is None:
        terms = model.jump_terms
    count, found = sites or repetition(model, terms), []
    for term, inside in itertools.product(terms, range(model.group)):
        rates = next(repeated(model, [term], count, sites is not None)).amplitudes[inside :: model.group]
        copies = (MAX_REACH + 1) * model.group - term.reach
        one = local_sum(model, (Term(term.operators, by_site=np.eye(copies)[inside]),), MAX_REACH + 1)
        starts, strings = np.nonzero(one.amplitudes)
        if rates.any() and len(starts):
            span = range(starts.min(), (starts + one.widths[strings]).max())
            largest = one.amplitudes.flat[np.abs(one.amplitudes).argmax()]
            phase = abs(largest) / largest * np.sign(largest.real or 1)
            one, constant = one.restricted(span) * phase, identity_part(model, term) * phase
            is_hermitian = bool(
                np.abs(np.r_[one.amplitudes.ravel(), constant].imag).max() <= 1e-10 * abs(largest)
            )
            rates = np.roll(_by_site_of_the_product(model, rates, count), span.start)
            found.append(Jump(one, rates, 0 if is_hermitian else constant, is_hermitian))
    return found


def identity_part(model: Definition, term: Term) -> complex:
    """The multiple of the identity in one copy of a term, without its multipliers.

    Local sums leave it out.
    """
    sites = term.reach + 1
    spins, fermionic = sites * model.legs, model.on_legs(model.fermion_legs) * sites * model.snake
    return sum(
        coefficient
        * math.prod(each.diagonal().mean() for each in on_spins(factors, model.spin, spins, fermionic))
        for products, _ in repeated(model, [Term(term.operators)], sites)
        for coefficient, factors in products
    )


def spin_terms(legs: Iterable[int]) -> tuple[Term, ...]:
    """The terms of the total Sz of some legs, which for fermions is their number."""
    return tuple(Term(f"Sz[0,{leg}]") for leg in legs)


@remembered
def density_terms(model: Definition) -> tuple[Term, ...]:
    """The terms of the density, also where the user has named it by a word."""
    if not isinstance(model.density, str):
        return model.density or ()
    if model.density == "energy":
        return model.terms
    particles = model.particle_legs
    if model.density == "charge" or not model.has_fermions:
        return spin_terms(particles)
    moments = spin_terms(leg for leg in range(model.legs) if leg not in particles)
    if len(particles) != 2:  # spinless
        return moments
    return (Term(f"0.5 N[0,{particles[0]}] - 0.5 N[0,{particles[1]}]"), *moments)


def gate_generator(model: Definition, terms: Iterable[Term], sites: int) -> Matrix:
    """The matrix h of a gate exp(−ih), on this many sites."""
    fermionic = model.on_legs(model.fermion_legs) * sites
    return np.sum(
        [
            amplitudes[0] * coefficient * product_matrix(factors, model.spin, sites * model.legs, fermionic)
            for products, amplitudes in repeated(model, terms, sites)
            for coefficient, factors in products
        ],
        axis=0,
    )


@remembered
def gate(model: Definition, layer: Layer) -> Matrix:
    """The unitary of a layer of gates."""
    if layer.gate_matrix:
        # The nearest exact unitary, so that rounded entries do not make the sum rule drift.
        return np.asarray(scipy.linalg.polar(np.array(layer.gate_matrix))[0])
    return np.asarray(scipy.linalg.expm(-1j * gate_generator(model, layer.gate, layer_width(model, layer))))


def layer_width(model: Definition, layer: Layer) -> int:
    """The sites that a layer's gate acts on, or its widest term that does not vanish."""
    if not model.layers:
        return 2
    if layer.gate_matrix:
        return max(round(math.log(len(layer.gate_matrix), model.site_dimension)), 1)
    if layer.gate:
        return max(term.reach for term in layer.gate) + 1
    noise = jumps(model, sample_sites(model), layer.noise)
    return max([sample(model, layer.terms).width, *(each.width for each in noise)])


def all_terms(model: Definition) -> tuple[Term, ...]:
    """Every term of the model, with those of its layers and of its density."""
    in_layers = (term for layer in model.layers for term in layer.all_terms)
    return (*model.terms, *model.gate, *model.noise, *in_layers, *density_terms(model))


def hamiltonians(model: Definition) -> list[tuple[Term, ...]]:
    """The terms of the model's Hamiltonian, or those of each of its layers that has one."""
    return list(filter(None, (model.terms, *(layer.terms for layer in model.layers))))


def fixed_sites(model: Definition) -> int | None:
    """The length of the chain, if ``by_site`` couplings fix it."""
    for term in all_terms(model):
        if term.by_site:
            return max(2, (len(term.by_site) + term.reach) // model.group)
    return None


def pattern_lengths(model: Definition, terms: Iterable[Term]) -> list[int]:
    """After how many sites each term repeats."""
    patterns = [term.pattern for term in terms if term.pattern and term.strength(model.parameters)]
    return [
        next(n for n in range(1, len(each) + 1) if len(each) % n == 0 and each[n:] == each[:-n])
        for each in patterns
    ] or [1]


def repetition(model: Definition, terms: Iterable[Term]) -> int:
    """After how many groups all the terms repeat."""
    return math.lcm(model.group, *pattern_lengths(model, terms)) // model.group


@remembered
def sample_sites(model: Definition) -> int:
    """The length of an open chain that shows every local surrounding of the model."""
    lengths = [*pattern_lengths(model, all_terms(model)), *(layer.every or 1 for layer in model.layers)]
    return fixed_sites(model) or 2 * margin(model) + max(lengths)


@remembered
def margin(model: Definition) -> int:
    """The distance from an open end at which the terms and their commutators are those of the bulk."""
    return 3 * max(MAX_REACH, *(term.reach for term in all_terms(model)))


def sample(model: Definition, terms: Sequence[Term]) -> LocalSum:
    """The sum of the terms on the *sample chain*, which has ``sample_sites`` sites."""
    return local_sum(model, terms, sample_sites(model))


def bulk(model: Definition) -> slice:
    """The sites of the sample chain that are away from its ends, or all if ``by_site`` couplings fix it."""
    edge = margin(model) * model.snake
    return slice(None) if fixed_sites(model) else slice(edge, -edge)


@remembered
def width(model: Definition) -> int:
    """The sites of the widest gate or term. Terms that vanish or cancel do not count."""
    if model.is_circuit:
        return max(2, *(layer_width(model, layer) for layer in model.all_layers))
    sums = (sample(model, terms) for terms in (model.terms, density_terms(model)))
    return max(2, *(each.width for each in sums), *(each.width for each in jumps(model, sample_sites(model))))


def fits_a_gate(model: Definition, sites: int) -> bool:
    """Whether a gate on so many sites is affordable."""
    return sites <= MAX_REACH + 1 and model.site_dimension**sites <= MAX_GATE_DIMENSION


@remembered
def is_far(model: Definition) -> bool:
    """Whether gates cannot reach across the model's terms, so that it needs steps in the tangent space."""
    has_power_law = any(term.power_law is not None for term in all_terms(model))
    return has_power_law or model.snake > 1 or not fits_a_gate(model, width(model))


def moving_parts(model: Definition) -> list[Matrix]:
    """Local matrices whose symmetries are those of the dynamics."""
    parts = [part for terms in hamiltonians(model) for part in sample(model, terms).spanning_parts]
    return gates(model) + parts + jump_matrices(model)


def gates(model: Definition) -> list[Matrix]:
    """The unitary of each layer of gates."""
    return [gate(model, layer) for layer in model.all_layers if layer.has_gates]


def jump_matrices(model: Definition) -> list[Matrix]:
    """The matrix of each jump operator, scaled to the norm 1."""
    return [each.matrix / norm(each.matrix) for each in jumps(model, sample_sites(model))]
