"""What a model must satisfy. Each failure names the term at fault."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from daoe.models import chain
from daoe.models.cell import MAX_PERIOD
from daoe.models.commutators import commutator
from daoe.models.definition import MAX_SITE_DIMENSION, Definition, remembered
from daoe.models.density import by_site
from daoe.models.layer import Layer
from daoe.models.local_sum import LocalSum, Matrix, aligned, summed_over_sites
from daoe.models.staging import weighted_sum
from daoe.models.terms import BOSONIC, LADDER, MAX_OFFSET, OCCUPATION, Term, value_of
from daoe.options import MAX_SITES

MAX_LEGS = 6
MAX_COUPLING = 1e30
#: Relative. Far above rounding, and far below any coupling that is meant.
TOLERANCE = 1e-10
#: Lets the entries of a typed gate be rounded to eight digits.
GATE_TOLERANCE = 1e-7
#: A larger angle is known to less than that tolerance, since a number has only sixteen digits.
MAX_ANGLE = 1e8
#: In Å. A spacing or the root of an area below this was meant in another unit.
SMALLEST_LENGTH = 0.01

#: For each of some sets of terms, numbers [place, k] that are linear in them, and vanish if they are sound.
Defects = Callable[[Sequence[Sequence[Term]]], Sequence[Matrix] | Matrix]


def check_operators(model: Definition) -> None:
    """Refuses a model whose terms are not physical. The conservation law is not tested."""
    _check_shape(model)
    _check_units(model)
    _for_each_layer(model, _check_places)
    _check_terms(model, (*model.terms, *chain.density_terms(model)), can_be_far=not model.is_circuit)
    _check_terms(model, model.noise)
    _check_hermitian(model, model.terms, "the Hamiltonian")
    _check_hermitian(model, chain.density_terms(model), "the density")
    _check_jumps(model, model)
    _for_each_layer(model, _check_layer)
    _check_range(model)


def check_model(model: Definition) -> None:
    """Refuses a model that is not physical, or that does not conserve its density."""
    check_operators(model)
    if not model.is_circuit and not _size(chain.sample(model, model.terms)):
        raise ValueError("the Hamiltonian is zero; give it a coupling that is not")
    if model.density is None:
        return
    _check_dephasing(model, model.dephasing)
    density = chain.sample(model, chain.density_terms(model))
    if not _size(density):
        raise ValueError("the density is zero or a multiple of the identity; give it a term that is not")
    if model.is_circuit:
        if density.width > 1:
            raise ValueError("the density of a circuit must be on single sites; remove its bond terms")
        _for_each_layer(model, _check_conservation)
    elif model.density != "energy" and (culprit := _breaks(model, model.terms, density)):
        raise ValueError(
            f"the density is not conserved because of {culprit}; remove it or use density = 'energy'"
        )


def _for_each_layer(model: Definition, check: Callable[[Definition, Layer], None]) -> None:
    for number, layer in enumerate(model.all_layers, 1):
        try:
            check(model, layer)
        except ValueError as error:
            raise ValueError(f"layer #{number}: {error}" if model.layers else str(error)) from None


def _check_hermitian(model: Definition, terms: Sequence[Term], what: str, gate_sites: int = 0) -> None:
    def defects(sets: Sequence[Sequence[Term]]) -> Sequence[Matrix] | Matrix:
        if not gate_sites:
            return aligned([chain.sample(model, some) for some in sets])[1].imag
        generators = (chain.gate_generator(model, some, gate_sites) for some in sets)
        return [(each - each.conj().T).reshape(1, -1) for each in generators]

    if terms and (culprit := _culprit(terms, defects, _largest_coupling(model, terms))):
        raise ValueError(
            f"{what} is not Hermitian because of {culprit}; make its coupling real, or end it with '+ h.c.'"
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
    if sum(map(bool, (model.terms, model.gate, model.gate_matrix, model.layers))) != 1:
        raise ValueError(
            "give exactly one of 'terms' (a Hamiltonian), 'gate' and 'gate_matrix' (a brick wall), "
            "and 'layers'"
        )
    if model.noise and model.is_circuit:
        raise ValueError(
            "dephasing and jumps have rates, and a circuit has no continuous time; give 'terms', or put them "
            "into one of the 'layers'"
        )
    if model.snake > 1:
        _check_wide_ladder(model)
    if model.site_dimension > MAX_SITE_DIMENSION:
        raise ValueError(
            f"one site has dimension {model.site_dimension}, above the limit of {MAX_SITE_DIMENSION}; "
            "lower spin, bosons, legs or group"
        )
    if model.is_circuit and model.density == "energy":
        raise ValueError("a circuit conserves no energy; use density = 'spin' or give your own")
    if model.is_circuit and model.group != 1:
        raise ValueError("a circuit cannot be grouped; use legs for more than one spin on a site")
    if model.legs_with(BOSONIC) and not model.bosons:
        raise ValueError("B and Bd need the most bosons that a site can hold; add it, as in bosons = 2")
    if model.bosons and model.has_fermions:
        raise ValueError("a chain has either bosons or fermions; leave out bosons, or C and Cd")
    if (
        model.spin != 0.5
        and not model.bosons
        and (model.legs_with((*LADDER, OCCUPATION)) or model.density == "charge")
    ):
        raise ValueError(
            "C, Cd, N and the charge need two states on each leg; leave spin out, write the model with Sz, "
            "or give bosons"
        )
    if model.density == "spin" and not chain.density_terms(model):
        raise ValueError(
            "the spin of fermions needs two legs, for up and down; use density = 'charge', or terms"
        )
    if model.density == ():
        raise ValueError("the density has no terms; give some, or 'energy' or 'spin'")


def _check_wide_ladder(model: Definition) -> None:
    wide = f"a ladder whose rung has over {MAX_SITE_DIMENSION} states"
    if model.legs > MAX_LEGS:
        raise ValueError(f"legs = {model.legs} is above the limit of {MAX_LEGS}; lower it")
    if model.is_circuit or model.group > 1:
        raise ValueError(f"{wide} needs a Hamiltonian, and no group; give 'terms', or lower spin or legs")
    if 0 < len(model.fermion_legs) < model.legs:
        raise ValueError(f"{wide} cannot mix fermions and spins; give C and Cd on all legs, or on none")


def _check_units(model: Definition) -> None:
    if not (units := model.units):
        return
    if units.period and not model.is_circuit:
        raise ValueError(
            "units: a Hamiltonian has no period, and its energy sets the time; leave 'period' out"
        )
    for name, power, example in (("spacing", 1, "0.4 nm"), ("area", 2, "0.5 nm^2")):
        if (size := getattr(units, name)) and size < SMALLEST_LENGTH**power:
            raise ValueError(
                f"units {name}: {size:g} Å{'²' * (power - 1)} is far smaller than an atom. A bare number is "
                f'in that unit, so write any other one, as in {name} = "{example}"'
            )


def _check_places(model: Definition, layer: Layer) -> None:
    """Refuses gates that overlap, or lie too far apart. All other checks lay out a longer chain, so this one
    comes first.
    """
    if layer.every and layer.every > MAX_SITES:
        raise ValueError(
            f"every = {layer.every} is above the limit of {MAX_SITES}, and that of the infinite chain is "
            f"{MAX_PERIOD}; lower it"
        )


def _check_terms(model: Definition, terms: Iterable[Term], can_be_far: bool = False) -> None:
    """Only the terms of a Hamiltonian and of its density can reach further than a gate."""
    farthest = (MAX_OFFSET + 1) // model.snake - 1 if can_be_far else chain.MAX_REACH
    for term in terms:
        name = f"the term {term.operators!r:.60}"
        if model.spin != 0.5 and any(factor.pauli for factor in term.factors):
            raise ValueError(f"{name} has Pauli matrices, but the spin is {model.spin:g}; use Sx, Sy, Sz")
        if (leg := max(factor.leg for factor in term.factors)) >= model.legs:
            raise ValueError(f"{name} uses leg {leg}, but legs count from 0; fix it or set legs = {leg + 1}")
        if term.reach > farthest:
            advice = "or give a power_law" if can_be_far else "since only a Hamiltonian's terms reach further"
            raise ValueError(
                f"{name} reaches site {term.reach}, and the limit is {farthest}; count sites from 0, {advice}"
            )
        if term.power_law is not None:
            _check_power_law(model, term, name, can_be_far)
        size = _largest_coupling(model, [term])
        if size and not 1 / MAX_COUPLING < size < MAX_COUPLING:
            raise ValueError(f"{name} has a coupling of size {size:.3g}; choose units that bring it nearer 1")


def _check_power_law(model: Definition, term: Term, name: str, is_allowed: bool) -> None:
    if not is_allowed:
        raise ValueError(f"{name} has a power law, which only a Hamiltonian's 'terms' can have; leave it out")
    if model.snake > 1 or model.group > 1:
        raise ValueError(f"{name} has a power law, so a rung must be one site; lower legs or spin, or group")
    if any({factor.site for factor in factors} != {0, 1} for _, factors in term.products):
        raise ValueError(
            f"{name} has a power law, so each of its products must join the sites 0 and 1; put the others "
            "into a term of their own"
        )
    alpha = complex(value_of(term.power_law or 0, model.parameters))
    if alpha.imag or not 0 <= alpha.real <= 100:
        raise ValueError(f"{name} has the power_law {alpha.real:g}; give the α of r^(−α), from 0 to 100")


def _check_range(model: Definition) -> None:
    if model.is_circuit:
        _check_width(model, chain.width(model))
    elif chain.is_far(model) and (reason := why_jumps_need_gates(model)):
        raise ValueError(reason)


def why_jumps_need_gates(model: Definition) -> str | None:
    """The reason, if a step in the tangent space cannot take the model's jumps."""
    for term in model.noise:
        if any(jump.width > 1 for jump in chain.jumps(model, chain.sample_sites(model), (term,))):
            return (
                f"the jump {term.operators!r:.60} spans several sites, and steps in the tangent space, which "
                "far couplings need, take jumps on single sites only; leave it out"
            )
    return None


def _check_width(model: Definition, width: int) -> None:
    size, limit = model.site_dimension, chain.MAX_GATE_DIMENSION
    if size**width > limit:
        reach = max(n for n in range(1, width) if size ** (n + 1) <= limit)
        raise ValueError(
            f"a term spans {width} sites of dimension {size}, and a gate on {size**width} states would not "
            f"fit in memory; the limit is {limit}, so keep the terms within offset {reach}"
        )


def _check_jumps(model: Definition, owner: Definition | Layer) -> None:
    for term in owner.noise:
        name = f"the jump {term.operators!r:.60}"
        for jump in chain.jumps(model, chain.sample_sites(model), (term,)):
            if jump.rates.imag.any() or jump.rates.real.min() < 0:
                raise ValueError(f"{name} has a rate that is negative or complex; give one of 0 or more")
            if term in owner.dephasing and not jump.is_hermitian:
                raise ValueError(f"{name} is not Hermitian, so it is no dephasing; put it under 'jumps'")


@remembered
def why_jumps_forbid_transport(model: Definition) -> str | None:
    """The reason, if a model's ``jumps`` do more than to dephase it. Such a model still serves a quench."""
    terms = model.general_jumps
    for term in terms:
        if not all(jump.is_hermitian for jump in chain.jumps(model, chain.sample_sites(model), (term,))):
            effect = "moves the chain out of equilibrium"
            if not _commutes_with_every_site(model, term):
                effect = "does not conserve the density of its sites"
            return (
                f"the jump {term.operators!r:.60} {effect}, so there is no diffusion constant and no MSD to "
                "compute; follow an --operator with 'run' instead, from a --state if you like"
            )
    try:
        _check_dephasing(model, terms)
    except ValueError as error:
        return str(error)
    return None


def _commutes_with_every_site(model: Definition, jump: Term) -> bool:
    """With unequal weights on the sites, two sums commute only if all their parts do."""
    sites = chain.sample_sites(model)
    jumps = chain.sample(model, (jump,)) * (2 + np.sin(np.arange(sites * model.snake)[:, None] ** 2))
    densities = by_site(model, sites).weighted(lambda x: 2 + np.cos(x**2))
    return _size(commutator(jumps, densities)) <= TOLERANCE * _size(jumps) * _size(densities)


def _check_dephasing(model: Definition, terms: Sequence[Term]) -> None:
    sites = chain.sample_sites(model)
    for term in terms:
        name = f"the jump {term.operators!r:.60}"
        if model.density == "energy" and chain.jumps(model, sites, (term,)):
            raise ValueError("dephasing heats the chain, so no energy is conserved; use another density")
        if not _commutes_with_every_site(model, term):
            raise ValueError(
                f"{name} changes the density on its sites, so H alone would not give the current; use jumps "
                "that commute with the density of every site, or correlate an --operator, which needs no "
                "density"
            )


def _check_layer(model: Definition, layer: Layer) -> None:
    _check_terms(model, layer.all_terms)
    duration = layer.time(model.parameters)
    # Only rotations lose digits. Noise just decays, so it may be as strong as one likes.
    for term in (*layer.gate, *layer.terms):
        if (angle := duration * _largest_coupling(model, [term])) > MAX_ANGLE:
            raise ValueError(
                f"the term {term.operators!r:.60} turns by an angle of {angle:.3g}, which has too few digits "
                f"left after its whole turns; keep it below {MAX_ANGLE:.0e}"
            )
    if any(term.pattern or term.by_site for term in layer.gate):
        raise ValueError("every gate of a circuit is the same; remove 'pattern' and 'by_site' from it")
    width = chain.layer_width(model, layer)
    if wide := next((term for term in layer.gate if term.reach >= width), None):
        raise ValueError(
            f"the term {wide.operators!r:.60} reaches site {wide.reach}, but a gate acts on sites 0 and 1; "
            "wider gates need 'layers'"
        )
    if layer.gate_matrix:
        _check_gate_matrix(layer, model.site_dimension**width)
    if width > chain.MAX_REACH + 1:
        raise ValueError(f"the gate spans {width} sites, and the limit is {chain.MAX_REACH + 1}")
    _check_width(model, width)
    if (every := layer.every or width) < width:
        raise ValueError(
            f"its gates overlap, since they span {width} sites and every = {every}; raise 'every', and put "
            "the others in further layers"
        )
    if layer.start >= every:
        raise ValueError(f"start = {layer.start} and every = {every}; keep start < every")
    _check_hermitian(model, layer.gate, "the gate is not unitary: its generator", width)
    _check_hermitian(model, layer.terms, "the Hamiltonian")
    _check_jumps(model, layer)


def _check_gate_matrix(layer: Layer, size: int) -> None:
    if {len(layer.gate_matrix), *map(len, layer.gate_matrix)} != {size}:
        raise ValueError(f"gate_matrix must have {size} rows of {size} numbers")
    gate = np.array(layer.gate_matrix)
    if not (error := np.abs(gate.conj().T @ gate - np.eye(size)).max()) <= GATE_TOLERANCE:
        raise ValueError(
            f"gate_matrix is not unitary (u†u − 1 reaches {error:.2g}); check it, and give eight digits"
        )


def _check_conservation(model: Definition, layer: Layer) -> None:
    _check_dephasing(model, layer.dephasing)
    density, width = chain.sample(model, chain.density_terms(model)), chain.layer_width(model, layer)
    culprit = _breaks(model, layer.terms, density) if layer.terms else None
    firsts = range(layer.start, density.sites - width + 1, layer.every or width)
    distinct = {density.on(range(j, j + width)).tobytes(): j for j in firsts}.values()
    if layer.has_gates and distinct:
        sums = np.array([weighted_sum(density, j, np.ones(width)) for j in distinct])

        def commutators(matrix: Matrix) -> Matrix:
            return np.asarray((matrix @ sums - sums @ matrix).reshape(len(sums), -1))

        def defects(sets: Sequence[Sequence[Term]]) -> list[Matrix]:
            return [commutators(chain.gate_generator(model, terms, width)) for terms in sets]

        if np.abs(commutators(chain.gate(model, layer))).max() > GATE_TOLERANCE * _size(density):
            culprit = (layer.gate and _culprit(layer.gate, defects, 0.0)) or "gate_matrix"
    if culprit:
        raise ValueError(
            f"the density is not conserved because of {culprit}; change it or the density, or correlate an "
            "--operator, which needs no density"
        )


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
