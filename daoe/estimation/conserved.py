"""The conserved densities of a model, and whether they mix. All is decided from the operators."""

import itertools
from dataclasses import dataclass

import numpy as np

from daoe.engines import gibbs, symmetries
from daoe.engines.settings import Physics
from daoe.estimation.integrability import CONSERVED
from daoe.models import chain, density, dynamics
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, norm
from daoe.models.model import Model
from daoe.models.terms import Term

#: Two quantities mix if the cosine between them, or between their currents, exceeds this.
MIXING = 1e-3
CELL = range(BULK, BULK + 2)

Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Densities:
    """The conserved densities that are known, with the model's own first."""

    commuting: tuple[Terms, ...]
    #: The two components of the spin across the model's own, if its dynamics has SU(2).
    transverse: tuple[Terms, ...]
    #: Whether the state or a field breaks SU(2). The theory of the tail leaves out precession.
    precesses: bool
    is_circuit: bool

    @property
    def has_tail(self) -> bool:
        """Whether the current holds a product of two different densities, which decays slowly."""
        return len(self.commuting) + len(self.transverse) > 1

    @property
    def has_known_tail(self) -> bool:
        """A circuit has no time reversal, which the theory needs."""
        return self.has_tail and not (self.precesses or self.is_circuit)


def densities(model: Model, physics: Physics) -> Densities:
    """The model's own, and of the U(1) charges and the energy those that are independent of it."""
    candidates = [chain.density_terms(model), *_charges(model)]
    if not model.is_circuit:
        candidates.append((*model.terms, *_spin_terms(model, -dynamics.idle_field(model))))
    commuting: list[Terms] = []
    for terms in candidates:
        if not _lies_in(model, terms, commuting):
            commuting.append(terms)
    transverse = _transverse(model)
    is_in_field = bool(transverse) and not _is_conserved(model, transverse[0], dynamics.idle_field(model))
    precesses = is_in_field or (bool(transverse) and _is_magnetised(model, physics))
    return Densities(tuple(commuting), transverse, precesses, model.is_circuit)


@remembered
def is_energy(model: Model) -> bool:
    """Whether the density is a multiple of H, apart from conserved charges of single spins."""
    own, charges = chain.density_terms(model), _charges(model)
    if model.is_circuit or _lies_in(model, own, charges):
        return False
    return _lies_in(model, own, [model.terms, *charges], CONSERVED)


def _charges(model: Model) -> list[Terms]:
    """Those of the U(1) symmetries."""
    found = (
        symmetries.charge_density(model, name, SAMPLE_SITES) for name in symmetries.find(model).rotations
    )
    return [_spin_terms(model, _total(each).onsite[BULK]) for each in found]


def _total(by_site: density.Density) -> LocalSum:
    return by_site.weighted(np.ones(len(by_site.positions)))


def _direction(model: Model, terms: Terms) -> Matrix:
    """Their sum as a vector of length 1."""
    total, basis = chain.local_sum(model, terms, SAMPLE_SITES), symmetries.basis(model)
    vector = _by_first_site([basis.coefficients(total.folded(j), 2) for j in CELL])
    return vector / (np.linalg.norm(vector) or 1)


def _lies_in(model: Model, terms: Terms, others: list[Terms], tolerance: float = MIXING) -> bool:
    """Whether the sum of the terms is a combination of the other sums."""
    if not others:
        return False
    vector, span = _direction(model, terms), np.transpose([_direction(model, each) for each in others])
    return bool(np.linalg.norm(span @ np.linalg.lstsq(span, vector)[0] - vector) < tolerance)


def _spin_terms(model: Model, onsite: Matrix) -> Terms:
    """A sum of the spin components of one site, as terms."""
    terms = []
    for k, axis in itertools.product(range(model.spins_per_site), "xyz"):
        component = chain.product_matrix(((axis, k),), model.spin, model.spins_per_site)
        size = np.vdot(component, onsite).real / np.vdot(component, component).real
        if abs(size) > 1e-12 * np.abs(onsite).max():
            pattern = tuple(np.eye(model.group)[k // model.legs].tolist())
            terms.append(Term(f"S{axis}[0,{k % model.legs}]", float(size), pattern=pattern))
    return tuple(terms)


def _total_spin(model: Model, axis: Matrix) -> Terms:
    """Its component along an axis. Two legs of fermions are up and down; other fermions have no spin."""
    particles = model.particle_legs if model.has_fermions else []
    moments = [leg for leg in range(model.legs) if leg not in particles]
    raising, along_z = [f"S+[0,{leg}]" for leg in moments], [f"Sz[0,{leg}]" for leg in moments]
    if len(particles) == 2:
        up, down = particles
        raising.append(f"Cd[0,{up}] C[0,{down}]")
        along_z.append(f"0.5 Sz[0,{up}] - 0.5 Sz[0,{down}]")
    if not raising:
        return ()
    x, y, z = axis.tolist()
    return Term(" + ".join([*raising, "h.c."]), (x - 1j * y) / 2), Term(" + ".join(along_z), z)


def _transverse(model: Model) -> tuple[Terms, ...]:
    """The two components across the density, if that is a component of the spin, and all are conserved."""
    own, components = chain.density_terms(model), [_total_spin(model, axis) for axis in np.eye(3)]
    if not (components[0] and _lies_in(model, own, components, CONSERVED)):
        return ()
    axis = np.array([_direction(model, each) @ _direction(model, own) for each in components])
    second = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    pair = tuple(_total_spin(model, each / np.linalg.norm(each)) for each in (np.cross(second, axis), second))
    return pair if _is_conserved(model, pair[0]) else ()


def _is_conserved(model: Model, terms: Terms, field: Matrix | float = 0.0) -> bool:
    """Of a sum on single sites, under the dynamics without its idle field, but with this ``field``."""
    total = chain.local_sum(model, terms, SAMPLE_SITES)
    if model.is_circuit:
        gate, pair = chain.circuit_gate(model), total.folded(BULK)
        return bool(np.abs(gate @ pair - pair @ gate).max() < CONSERVED)
    moving = dynamics.hamiltonian(model, SAMPLE_SITES)
    moving = LocalSum(moving.onsite.plus(field + 0 * moving.onsite[0]), moving.bonds)
    defect = max(np.abs(piece).max() for piece in commutator(moving, total, CELL))
    return bool(defect < CONSERVED * dynamics.frequency(model))


def _is_magnetised(model: Model, physics: Physics) -> bool:
    """Whether the state gives the model's spin a mean."""
    spin = chain.local_sum(model, chain.density_terms(model), SAMPLE_SITES)
    mean = gibbs.state(model, physics.beta, physics.filling).mean(spin, BULK)
    return abs(mean) > MIXING * norm(spin.onsite[BULK])


def mixing_partner(model: Model, physics: Physics) -> str | None:
    """The name of a conserved quantity that the density mixes with, among the energy and the U(1) charges.

    They mix if they are correlated in the state, or if their currents overlap once the part of one that is
    the other is taken out.
    """
    if model.is_circuit:
        return None
    hamiltonian, rotations = dynamics.hamiltonian(model, SAMPLE_SITES), symmetries.find(model).rotations
    basis = symmetries.basis(model, (), physics.mean_filling)
    state = gibbs.state(model, physics.beta, physics.filling)
    own = density.by_site(model, SAMPLE_SITES)
    others = {name: symmetries.charge_density(model, name, SAMPLE_SITES) for name in rotations}
    others["the energy"] = dynamics.energy_density(model, SAMPLE_SITES)

    def with_current(by_site: density.Density) -> tuple[Matrix, Matrix]:
        """Of the quantity scaled to norm 1."""
        vector = _by_first_site([basis.coefficients(_total(by_site).folded(j), 2) for j in CELL])
        pieces = commutator(hamiltonian, by_site.first_moment(BULK), CELL)
        current = _by_first_site([basis.coefficients(piece, 3) for piece in pieces])
        return vector / np.linalg.norm(vector), current / np.linalg.norm(vector)

    def is_correlated(other: density.Density) -> bool:
        bonds = [
            [_total(each).folded(j) / _total(each).sizes()[BULK:].max() for each in (own, other)]
            for j in CELL
        ]
        (first, both), (_, second) = state.moments(np.array(bonds), np.zeros(2))[0]
        return bool(both**2 > MIXING**2 * first * second)

    own_vector, own_current = with_current(own)
    for name, other in others.items():
        vector, current = with_current(other)
        part = np.vdot(own_vector, vector).real
        if np.linalg.norm(vector - part * own_vector) < 1e-9:
            continue  # it is the density itself
        # The charge of one leg is always a part of the total, whether they mix or not.
        is_part = not is_energy(model) and set(rotations.get(name, [1])) != {1}
        if (not is_part and is_correlated(other)) or _cosine(
            own_current, current - part * own_current
        ) > MIXING:
            return name
    return None


def _by_first_site(cell: list[Matrix]) -> Matrix:
    """The coefficients of a sum with a two-site cell, with each string once.

    Such vectors have its inner product.
    """
    for _ in range(cell[0].ndim - 1):
        later = [part[0].copy() for part in cell]
        for part, from_before in zip(cell, later[::-1], strict=True):
            part[0] = 0
            part[..., 0] += from_before
    return np.ravel(cell)


def _cosine(a: Matrix, b: Matrix) -> float:
    sizes = np.linalg.norm(a), np.linalg.norm(b)
    return float(abs(np.vdot(a, b).real) / np.prod(sizes)) if min(sizes) > 1e-9 * max(sizes) else 0.0
