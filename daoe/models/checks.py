"""What a model must satisfy. Each failure names the term at fault."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from daoe.models import chain
from daoe.models.commutators import commutator
from daoe.models.definition import Definition, remembered
from daoe.models.density import by_site
from daoe.models.local_sum import LocalSum, Matrix, aligned, summed_over_sites
from daoe.models.terms import LADDER, OCCUPATION, Term

MAX_SITE_DIMENSION = 9
#: Of the sites of one gate together. Its matrix on operators has the fourth power of this as its size.
MAX_GATE_DIMENSION = MAX_SITE_DIMENSION**2
MAX_COUPLING = 1e30
#: Relative. Far above rounding, and far below any coupling that is meant.
TOLERANCE = 1e-10
#: Lets the entries of a typed gate be rounded to eight digits.
GATE_TOLERANCE = 1e-7

#: For each of some sets of terms, numbers [place, k] that are linear in them, and vanish if they are sound.
Defects = Callable[[Sequence[Sequence[Term]]], Sequence[Matrix] | Matrix]


def check_operators(model: Definition) -> None:
    """All but the conservation law."""
    _check_shape(model)

    def antihermitian(sets: Sequence[Sequence[Term]]) -> Matrix:
        return aligned([chain.sample(model, terms) for terms in sets])[1].imag

    def antihermitian_generator(sets: Sequence[Sequence[Term]]) -> list[Matrix]:
        generators = (chain.gate_generator(model, terms) for terms in sets)
        return [(each - each.conj().T).reshape(1, -1) for each in generators]

    for what, terms, defect in (
        ("the Hamiltonian is not Hermitian", model.terms, antihermitian),
        ("the density is not Hermitian", chain.density_terms(model), antihermitian),
        ("the gate is not unitary: its generator is not Hermitian", model.gate, antihermitian_generator),
    ):
        if terms and (culprit := _culprit(terms, defect, _largest_coupling(model, terms))):
            raise ValueError(f"{what} because of {culprit}; make its coupling real, or end it with '+ h.c.'")

    _check_range(model)


def check_model(model: Definition) -> None:
    check_operators(model)
    _check_dephasing(model)
    density = chain.sample(model, chain.density_terms(model))
    if not _size(density):
        raise ValueError("the density is zero or a multiple of the identity; give it a term that is not")
    if model.is_circuit:
        _check_circuit(model, density)
    elif not _size(chain.sample(model, model.terms)):
        raise ValueError("the Hamiltonian is zero; give it a coupling that is not")
    elif model.density != "energy" and (culprit := _breaks(model, model.terms, density)):
        raise ValueError(
            f"the density is not conserved because of {culprit}; remove it or use density = 'energy'"
        )


def conserves_spin(model: Definition) -> bool:
    """Whether each part of the dynamics and of the density commutes with the total Sz."""
    return _never(model, range(model.legs), lambda change: change != 0)


@remembered
def conserves_parity(model: Definition, legs: frozenset[int]) -> bool:
    """Whether each part of the dynamics and of the density flips an even number of spins on these legs."""
    return _never(model, sorted(legs), lambda change: change % 2 == 1)


def _never(model: Definition, legs: Iterable[int], is_forbidden: Callable[[Matrix], Matrix]) -> bool:
    """Whether no matrix element changes the Sz of these legs in a forbidden way."""
    on_site = chain.local_sum(model, chain.spin_terms(legs), None).part(0, 1)
    for matrix in (
        *chain.moving_parts(model),
        *chain.sample(model, chain.density_terms(model)).spanning_parts,
    ):
        sz = summed_over_sites(on_site, len(matrix)).diagonal().real
        forbidden = matrix[is_forbidden(np.rint(np.subtract.outer(sz, sz)))]
        if np.abs(forbidden).max(initial=0) > TOLERANCE * np.abs(matrix).max():
            return False
    return True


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
        if term in model.gate and term.reach > 1:
            raise ValueError(f"{name} reaches site {term.reach}, but a gate acts on sites 0 and 1")
        if term.reach > chain.MAX_REACH:
            raise ValueError(
                f"{name} reaches site {term.reach}, and the limit is {chain.MAX_REACH}; count sites from 0, "
                "and leave out longer terms"
            )
        size = _largest_coupling(model, [term])
        if size and not 1 / MAX_COUPLING < size < MAX_COUPLING:
            raise ValueError(f"{name} has a coupling of size {size:.3g}; choose units that bring it nearer 1")


def _check_range(model: Definition) -> None:
    size = model.site_dimension
    width = max(chain.width(model), chain.sample(model, chain.density_terms(model)).width)
    if size**width > MAX_GATE_DIMENSION:
        reach = max(n for n in range(1, width) if size ** (n + 1) <= MAX_GATE_DIMENSION) * model.group
        raise ValueError(
            f"a term spans {width} sites of dimension {size}, and a gate on {size**width} states would not "
            f"fit in memory; the limit is {MAX_GATE_DIMENSION}, so keep the terms within offset {reach}"
            + (", or leave out group" if model.group > 1 else "")
        )


def _check_dephasing(model: Definition) -> None:
    if model.dephasing and model.is_circuit:
        raise ValueError(
            "dephasing has rates, and a circuit has no continuous time; give 'terms', or leave it out"
        )
    sites = chain.sample_sites(model)
    for term in model.dephasing:
        name, alone = f"the jump {term.operators!r:.60}", model.model_copy(update={"dephasing": (term,)})
        for jump in chain.jumps(alone, sites):
            if jump.rates.imag.any() or jump.rates.real.min() < 0:
                raise ValueError(f"{name} has a rate that is negative or complex; give one of 0 or more")
            if np.abs(jump.operator.amplitudes.imag).max() > TOLERANCE * _size(jump.operator):
                raise ValueError(
                    f"{name} is not Hermitian: decay, pumping and other such jumps are not supported, "
                    "but only dephasing, as by Sz[0]"
                )
            if model.density == "energy":
                raise ValueError("dephasing heats the chain, so no energy is conserved; use another density")
        # With unequal weights on the sites, the sums commute only if all their parts do.
        jumps = chain.sample(model, (term,)) * (2 + np.sin(np.arange(sites)[:, None] ** 2))
        densities = by_site(model, sites).weighted(lambda x: 2 + np.cos(x**2))
        if _size(commutator(jumps, densities)) > TOLERANCE * _size(jumps) * _size(densities):
            raise ValueError(
                f"{name} changes the density on its sites, so H alone would not give the current; use jumps "
                "that commute with the density of every site"
            )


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
    if density.width > 1:
        raise ValueError("the density of a circuit must be on single sites; remove its bond terms")
    pairs = _pairs(density)

    def commutators(matrix: Matrix) -> Matrix:
        return np.asarray((matrix @ pairs - pairs @ matrix).reshape(len(pairs), -1))

    def defects(sets: Sequence[Sequence[Term]]) -> list[Matrix]:
        return [commutators(chain.gate_generator(model, terms)) for terms in sets]

    if np.abs(commutators(chain.circuit_gate(model))).max() > GATE_TOLERANCE * _size(density):
        culprit = (model.gate and _culprit(model.gate, defects, 0.0)) or "gate_matrix"
        raise ValueError(f"the density is not conserved because of {culprit}; change it or the density")


def _pairs(density: LocalSum) -> Matrix:
    """[k, row, column]: the sums of the density on two neighbouring sites that differ."""
    both = np.hstack([density.amplitudes[:-1], density.amplitudes[1:]])
    one, sites = density.alphabet[0], np.unique(both, axis=0, return_index=True)[1]
    return np.array([np.kron(density.part(j, 1), one) + np.kron(one, density.part(j + 1, 1)) for j in sites])


def _breaks(model: Definition, terms: Sequence[Term], conserved: LocalSum) -> str | None:
    """The term that keeps the sum of the terms from commuting with a conserved quantity."""

    def defects(sets: Sequence[Sequence[Term]]) -> Matrix:
        """A law of the bulk may fail at the open ends; the sum rule of a finite run shows that."""
        changes = [commutator(chain.sample(model, some), conserved) for some in sets]
        return aligned(changes)[1][:, chain.bulk(model)]

    return _culprit(terms, defects, _largest_coupling(model, terms) * _size(conserved))


def _culprit(terms: Sequence[Term], defects: Defects, scale: float) -> str | None:
    """If the defect does not vanish, the term that adds most to it at the first place where it shows."""
    places = np.flatnonzero(np.abs(defects([terms])[0]).max(axis=1, initial=0) > TOLERANCE * scale)
    if not len(places):
        return None
    shares = np.array([each[places[0]] for each in defects([(term,) for term in terms])])
    index = int(np.argmax((shares @ shares.sum(axis=0).conj()).real))
    return f"term #{index + 1}, {terms[index].operators!r:.60}"


def _largest_coupling(model: Definition, terms: Sequence[Term]) -> float:
    return max(
        abs(term.strength(model.parameters))
        * max(abs(coefficient) for coefficient, _ in term.products)
        * max(map(abs, term.pattern or (1,)))
        * max(map(abs, term.by_site or (1,)))
        for term in terms
    )


def _size(parts: LocalSum) -> float:
    return float(parts.norms().max())
