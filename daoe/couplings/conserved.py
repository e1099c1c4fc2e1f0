"""The conserved densities of a model, and whether they mix. All is decided from the operators."""

import itertools
from dataclasses import dataclass

import numpy as np

from daoe.couplings import slow_modes
from daoe.couplings.slow_modes import CONSERVED
from daoe.evolve import symmetries
from daoe.evolve.physics import Physics
from daoe.models import chain, density, dynamics, power_law
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, aligned, distance_from_span, summed_over_sites
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term
from daoe.thermal import gibbs

#: Two quantities mix if the cosine between them, or between their currents, exceeds this.
MIXING = 1e-3
#: The tail is computed if the currents that it is computed from lack at most this share of their square.
LEFT_OUT = 0.05

Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Densities:
    """The conserved densities that are known, with the model's own first."""

    commuting: tuple[Terms, ...]
    #: The two components of the spin across the model's own, if its dynamics has SU(2).
    transverse: tuple[Terms, ...]
    #: Whether the state or a field breaks SU(2). The theory of the tail leaves out precession.
    precesses: bool
    has_energy: bool
    is_integrable: bool  #: whether there are countless further ones
    is_too_far: bool = False  #: whether the couplings reach too far for the theory of the tail

    @property
    def has_tail(self) -> bool:
        """Whether the current holds a product of two different densities, which decays slowly."""
        return len(self.commuting) + len(self.transverse) > 1

    @property
    def has_known_tail(self) -> bool:
        """The theory needs modes that all diffuse, and time reversal, which a circuit and dephasing lack."""
        return (
            self.has_tail
            and self.has_energy
            and not (self.precesses or self.is_integrable or self.is_too_far)
        )


def densities(model: Model, physics: Physics) -> Densities:
    """The model's own density, and those of the U(1) charges and the energy that are independent of it."""
    commuting = independent(model, [chain.density_terms(model), *charges_and_energy(model).values()])
    transverse = _transverse(model)
    is_in_field = bool(transverse) and not _is_conserved(model, transverse[0], with_field=True)
    precesses = is_in_field or (bool(transverse) and _is_magnetised(model, physics))
    is_integrable = slow_modes.find(model).is_integrable
    has_energy = period_of(model).conserves_energy
    return Densities(
        tuple(commuting), transverse, precesses, has_energy, is_integrable, _is_too_far(model, transverse)
    )


def _is_too_far(model: Model, transverse: tuple[Terms, ...]) -> bool:
    """Whether the theory of the tail is out of reach. It needs nearly all of each current as short strings.

    With SU(2) it also needs Σ r² J(r), to which the near couplings of a power law are no guide.
    """
    shares = [power_law.share_beyond(model, term, power_law.IN_A_PROBE) for term in power_law.terms_of(model)]
    if shares and (transverse or max(shares) > LEFT_OUT):
        return True
    return model.snake > 1 or not chain.fits_a_gate(model, chain.width(model))


def independent(model: Model, candidates: list[Terms]) -> list[Terms]:
    """Those of the candidates that are no combination of earlier ones."""
    found: list[Terms] = []
    for terms in candidates:
        if not _lies_in(model, terms, found):
            found.append(terms)
    return found


@remembered
def is_energy(model: Model) -> bool:
    """Whether the density is a multiple of H, apart from conserved charges of single spins."""
    own, charges = chain.density_terms(model), list(charge_terms(model).values())
    if not period_of(model).conserves_energy or _lies_in(model, own, charges):
        return False
    return _lies_in(model, own, [model.terms, *charges], CONSERVED)


def differs_only_by(model: Model, terms: Terms, others: list[Terms]) -> bool:
    """Whether the model's density less these terms is a combination of the other sums."""
    sums = [chain.local_sum(model, each, None) for each in (chain.density_terms(model), terms, *others)]
    own, wanted, *rest = vectors_of(sums)
    return bool(distance_from_span(own - wanted, rest) < CONSERVED * np.linalg.norm(own))


def charge_terms(model: Model) -> dict[str, Terms]:
    """The conserved charge of each U(1) symmetry, by its name."""
    return {
        name: spin_terms(model, symmetries.charge(model, name)) for name in symmetries.find(model).rotations
    }


def charges_and_energy(model: Model) -> dict[str, Terms]:
    """The U(1) charges and, if it is conserved, the energy without its idle field, by their names."""
    if not period_of(model).conserves_energy:
        return charge_terms(model)
    energy = *model.terms, *spin_terms(model, -dynamics.idle_field(model))
    return charge_terms(model) | {"the energy": energy}


def vectors_of(sums: list[LocalSum]) -> Matrix:
    """[sum, k], with the inner product that the sums have on one site."""
    amplitudes = aligned(sums)[1]
    return np.asarray(amplitudes.reshape(len(sums), -1).real / amplitudes.shape[1] ** 0.5)


def _directions(model: Model, sets: list[Terms]) -> list[Matrix]:
    """The sum of each set of terms, as a vector of length 1."""
    vectors = vectors_of([chain.local_sum(model, terms, None) for terms in sets])
    return [vector / (np.linalg.norm(vector) or 1) for vector in vectors]


def _lies_in(model: Model, terms: Terms, others: list[Terms], tolerance: float = MIXING) -> bool:
    """Whether the sum of the terms is a combination of the other sums."""
    if not others:
        return False
    vector, *rest = _directions(model, [terms, *others])
    return distance_from_span(vector, rest) < tolerance


def spin_terms(model: Model, onsite: Matrix) -> Terms:
    """A sum of the spin components of one site, as terms."""
    terms = []
    for k, axis in itertools.product(range(model.spins_per_rung), "xyz"):
        component = chain.product_matrix(((axis, k // model.snake),), model.spin, model.spins_per_site)
        size = np.vdot(component, onsite).real / np.vdot(component, component).real
        if abs(size) > 1e-12 * np.abs(onsite).max():
            pattern = tuple(np.eye(model.group)[k // model.legs].tolist())
            terms.append(Term(f"S{axis}[0,{k % model.legs}]", float(size), pattern=pattern))
    return tuple(terms)


def _total_spin(model: Model, axis: Matrix) -> Terms:
    """The component of the total spin along an axis. Two legs of fermions are up and down; other fermions
    have no spin.
    """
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
    *directions, direction = _directions(model, [*components, own])
    axis = np.array(directions) @ direction
    second = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    pair = tuple(_total_spin(model, each / np.linalg.norm(each)) for each in (np.cross(second, axis), second))
    return pair if _is_conserved(model, pair[0]) else ()


def _is_conserved(model: Model, terms: Terms, with_field: bool = False) -> bool:
    """Whether a sum of terms on single sites is conserved, by the dynamics with or without its idle field."""
    total = chain.local_sum(model, terms, None)
    for part in chain.gates(model) + chain.jump_matrices(model):
        summed = summed_over_sites(total.part(0, 1), len(part))
        if np.abs(part @ summed - summed @ part).max() > CONSERVED:
            return False
    for stage in period_of(model).stages:
        moving = dynamics.stage_hamiltonian(model, stage, None)
        acting = moving.plus_field(dynamics.idle_field(model)) if with_field else moving
        if commutator(acting, total).norms().max() > CONSERVED * moving.norms().max():
            return False
    return True


def _is_magnetised(model: Model, physics: Physics) -> bool:
    """Whether the state gives the model's spin a mean."""
    spin = chain.local_sum(model, chain.density_terms(model), None)
    mean = gibbs.state(model, physics.beta, physics.filling).means(spin).mean()
    return bool(abs(mean) > MIXING * spin.norms().max())


def mixing_partner(model: Model, physics: Physics) -> str | None:
    """The name of a conserved quantity that the density mixes with, among the energy and the U(1) charges.

    They mix if they are correlated in the state, or if their currents overlap once the part of one that is
    the other is taken out.
    """
    if not period_of(model).has_energy:
        return None
    model = model.model_copy(update={"group": 1})  # so that each string has its own position
    rotations, state = symmetries.find(model).rotations, gibbs.state(model, physics.beta, physics.filling)
    alphabet = symmetries.basis(model, (), physics.mean_filling).bare
    others = charges_and_energy(model)
    sums = [chain.local_sum(model, terms, None) for terms in (chain.density_terms(model), *others.values())]
    totals = vectors_of([each.in_alphabet(alphabet) for each in sums])
    sizes = np.linalg.norm(totals, axis=1)
    scaled = [density.by_string(each * (1 / size)) for each, size in zip(sums, sizes, strict=True)]
    currents = vectors_of([dynamics.current(model, each).in_alphabet(alphabet) for each in scaled])
    totals, covariance = totals / sizes[:, None], state.moments(scaled)[0]

    for k, name in enumerate(others, start=1):
        part = totals[0] @ totals[k]
        if np.linalg.norm(totals[k] - part * totals[0]) < 1e-9:
            continue  # it is the density itself
        # The charge of one leg is always a part of the total, whether they mix or not.
        is_part = not is_energy(model) and set(rotations.get(name, [1])) != {1}
        is_correlated = covariance[0, k] ** 2 > MIXING**2 * covariance[0, 0] * covariance[k, k]
        if (is_correlated and not is_part) or _cosine(currents[0], currents[k] - part * currents[0]) > MIXING:
            return name
    return None


def _cosine(a: Matrix, b: Matrix) -> float:
    sizes = np.linalg.norm(a), np.linalg.norm(b)
    return float(abs(np.vdot(a, b).real) / np.prod(sizes)) if min(sizes) > 1e-9 * max(sizes) else 0.0
