"""What a model must satisfy. Each failure names the term at fault."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from daoe.models import chain
from daoe.models.commutators import commutator
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import LocalSum, Matrix
from daoe.models.terms import LADDER, OCCUPATION, Term

MAX_SITE_DIMENSION = 9
MAX_COUPLING = 1e30
#: Relative. Far above rounding, and far below any coupling that is meant.
TOLERANCE = 1e-10
#: Lets the entries of a typed gate be rounded to eight digits.
GATE_TOLERANCE = 1e-7

#: Local matrices that are linear in some terms, and all vanish if those terms are sound.
Defect = Callable[[Sequence[Term]], Iterable[Matrix]]


def check_model(model: Definition) -> None:
    _check_shape(model)
    sites = chain.sample_sites(model)

    def antihermitian(terms: Sequence[Term]) -> Iterable[Matrix]:
        parts = chain.local_sum(model, terms, sites)
        return (m - m.conj().T for m in map(parts.folded, chain.representative_bonds(model)))

    def antihermitian_generator(terms: Sequence[Term]) -> Iterable[Matrix]:
        generator = chain.gate_generator(model, terms)
        return [generator - generator.conj().T]

    for what, terms, defect in (
        ("the Hamiltonian is not Hermitian", model.terms, antihermitian),
        ("the density is not Hermitian", chain.density_terms(model), antihermitian),
        ("the gate is not unitary: its generator is not Hermitian", model.gate, antihermitian_generator),
    ):
        if terms and (culprit := _culprit(terms, defect, _largest_coupling(model, terms))):
            raise ValueError(f"{what} because of {culprit}; make its coupling real, or end it with '+ h.c.'")

    density = chain.local_sum(model, chain.density_terms(model), sites)
    if not _size(density):
        raise ValueError("the density is zero or a multiple of the identity; give it a term that is not")
    if model.is_circuit:
        _check_circuit(model, density)
    elif not _size(chain.local_sum(model, model.terms, sites)):
        raise ValueError("the Hamiltonian is zero; give it a coupling that is not")
    elif model.density != "energy" and (culprit := _breaks(model, model.terms, density)):
        raise ValueError(
            f"the density is not conserved because of {culprit}; remove it or use density = 'energy'"
        )


def conserves_spin(model: Definition) -> bool:
    """Whether each gate, and the density on each bond, commutes with the total Sz."""
    return _never(model, _changes_of_sz(model, range(model.legs)) != 0)


@remembered
def conserves_parity(model: Definition, legs: frozenset[int]) -> bool:
    """Whether each gate, and the density on each bond, flips an even number of the spins on these legs."""
    return _never(model, _changes_of_sz(model, sorted(legs)) % 2 == 1)


def _changes_of_sz(model: Definition, legs: Iterable[int]) -> Matrix:
    """[new, old state of two sites]"""
    sz = chain.local_sum(model, chain.spin_terms(legs), 2).folded(0).diagonal().real
    return np.rint(np.subtract.outer(sz, sz))


def _never(model: Definition, changes: Matrix) -> bool:
    sites = chain.sample_sites(model)
    sums = [chain.local_sum(model, terms, sites) for terms in (model.terms, chain.density_terms(model))]
    matrices = [parts.folded(j) for parts in sums for j in chain.representative_bonds(model)]
    if model.is_circuit:
        matrices.append(chain.circuit_gate(model))
    return all(np.abs(matrix[changes]).max() <= TOLERANCE * np.abs(matrix).max() for matrix in matrices)


def _check_shape(model: Definition) -> None:
    if sum(map(bool, (model.terms, model.gate, model.gate_matrix))) != 1:
        raise ValueError("give exactly one of 'terms' (a Hamiltonian), 'gate' and 'gate_matrix' (a circuit)")
    if model.site_dimension > MAX_SITE_DIMENSION:
        raise ValueError(
            f"one site has dimension {model.site_dimension}, above the limit of {MAX_SITE_DIMENSION}; "
            "lower spin, legs or group"
        )
    if model.is_circuit and model.density == "energy":
        raise ValueError("a circuit conserves no energy; use density = 'spin' or give your own")
    if model.is_circuit and model.group != 1:
        raise ValueError("a circuit cannot be grouped; use legs for more than one spin on a site")
    if model.spin != 0.5 and (model.legs_with((*LADDER, OCCUPATION)) or model.density == "charge"):
        raise ValueError(
            "C, Cd, N and the charge need two states on each leg; leave spin out, or write the model with Sz"
        )
    if model.density == "spin" and not chain.density_terms(model):
        raise ValueError(
            "the spin of fermions needs two legs, for up and down; use density = 'charge', or terms"
        )
    if not chain.density_terms(model):
        raise ValueError("the density has no terms; give some, or 'energy' or 'spin'")
    if any(term.pattern or term.by_site for term in model.gate):
        raise ValueError("every gate of a circuit is the same; remove 'pattern' and 'by_site' from it")
    for term in chain.all_terms(model):
        name = f"the term {term.operators!r:.60}"
        if model.spin != 0.5 and any(factor.pauli for factor in term.factors):
            raise ValueError(f"{name} has Pauli matrices, but the spin is {model.spin:g}; use Sx, Sy, Sz")
        if (leg := max(factor.leg for factor in term.factors)) >= model.legs:
            raise ValueError(f"{name} uses leg {leg}, but legs count from 0; fix it or set legs = {leg + 1}")
        if term.reach > model.group:
            fix = "a gate acts on sites 0 and 1" if model.is_circuit else f"set group = {term.reach}"
            raise ValueError(f"{name} reaches site {term.reach}, and sites count from 0; {fix}")
        size = _largest_coupling(model, [term])
        if size and not 1 / MAX_COUPLING < size < MAX_COUPLING:
            raise ValueError(f"{name} has a coupling of size {size:.3g}; choose units that bring it nearer 1")


def _check_circuit(model: Definition, density: LocalSum) -> None:
    if model.gate_matrix:
        size = model.site_dimension**2
        if {len(model.gate_matrix), *map(len, model.gate_matrix)} != {size}:
            raise ValueError(f"gate_matrix must have {size} rows of {size} numbers")
        gate = np.array(model.gate_matrix)
        error = np.abs(gate.conj().T @ gate - np.eye(size)).max()
        if not error <= GATE_TOLERANCE:
            raise ValueError(
                f"gate_matrix is not unitary (u†u − 1 reaches {error:.2g}); check it, and give eight digits"
            )
    if density.bonds.norms().any():
        raise ValueError("the density of a circuit must be on single sites; remove its bond terms")
    if np.abs(_pair_commutators(model, chain.circuit_gate(model), density)).max() > GATE_TOLERANCE * _size(
        density
    ):

        def defect(terms: Sequence[Term]) -> Iterable[Matrix]:
            return _pair_commutators(model, chain.gate_generator(model, terms), density)

        culprit = (model.gate and _culprit(model.gate, defect, 0.0)) or "gate_matrix"
        raise ValueError(f"the density is not conserved because of {culprit}; change it or the density")


def _pair_commutators(model: Definition, matrix: Matrix, density: LocalSum) -> list[Matrix]:
    one = np.eye(len(density.onsite[0]))
    pairs = [
        np.kron(density.onsite[j], one) + np.kron(one, density.onsite[j + 1])
        for j in chain.representative_bonds(model)
    ]
    return [matrix @ pair - pair @ matrix for pair in pairs]


def _breaks(model: Definition, terms: Sequence[Term], conserved: LocalSum) -> str | None:
    """The term that keeps the sum of the terms from commuting with a conserved quantity."""
    sites = len(conserved.onsite)
    # A law of the bulk may fail at the open ends; the sum rule of a finite run shows that.
    segments = chain.representative_segments(model) if chain.fixed_sites(model) else [range(2, sites - 4)]

    def defect(some: Sequence[Term]) -> Iterable[Matrix]:
        hamiltonian = chain.local_sum(model, some, sites)
        return (piece for segment in segments for piece in commutator(hamiltonian, conserved, segment))

    return _culprit(terms, defect, _largest_coupling(model, terms) * _size(conserved))


def _culprit(terms: Sequence[Term], defect: Defect, scale: float) -> str | None:
    """If the defect does not vanish, the term that adds most to it at the first place where it shows."""
    for place, total in enumerate(defect(terms)):
        if np.abs(total).max() > TOLERANCE * scale:
            shares = [np.vdot(total, next(islice(defect([term]), place, None))).real for term in terms]
            index = int(np.argmax(shares))
            return f"term #{index + 1}, {terms[index].operators!r:.60}"
    return None


def _largest_coupling(model: Definition, terms: Sequence[Term]) -> float:
    return max(
        abs(term.strength(model.parameters))
        * max(abs(coefficient) for coefficient, _ in term.products)
        * max(map(abs, term.pattern or (1,)))
        * max(map(abs, term.by_site or (1,)))
        for term in terms
    )


def _size(parts: LocalSum) -> float:
    return float(parts.sizes().max())
