"""Further conserved quantities: those of an integrable model, and those that mix with the density."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from daoe.engines import gibbs, symmetries
from daoe.engines.settings import Physics
from daoe.models import chain, density, dynamics
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.tensors.gates import heisenberg_gate

#: The search has (site dimension)⁶ unknowns. It takes seconds up to here: for Hamiltonians, and for circuits.
LARGEST_SITE = {False: 4, True: 3}
#: A quantity is conserved if it changes at less than this share of the fastest rate.
CONSERVED = 3e-7
#: Two quantities mix if the cosine between them, or between their currents, exceeds this.
MIXING = 1e-3

CELL = range(BULK, BULK + 2)

Terms = tuple[Term, ...]


@remembered
def is_integrable(model: Model) -> bool:
    """Whether some conserved sum of local terms needs three sites. A generic chain has none beyond two."""
    if model.site_dimension > LARGEST_SITE[model.is_circuit]:
        return False
    change, size = _change_of_strings(model), model.site_dimension**2
    gram = (change.T @ change).tocsr()
    on_two_sites = np.flatnonzero(np.arange(gram.shape[0]) % size == 0)
    floor = CONSERVED**2 * gram.diagonal().max()
    return _nullity(gram, floor) > _nullity(gram[on_two_sites][:, on_two_sites], floor)


def _change_of_strings(model: Model) -> scipy.sparse.csr_array:
    """[string on four sites, string on three]: a linear map that sends conserved sums, and only those, to 0.

    A string is known by the parity of its first site and by its basis elements, of which the first is not the
    identity. For a Hamiltonian the map is i[H, ·]. For a circuit it is one layer less the other's inverse.
    """
    basis = symmetries.basis(model)
    size, one = basis.size, scipy.sparse.eye_array(basis.size**2, format="csr")
    layers = []
    for parity in (0, 1):
        if model.is_circuit:
            gate = heisenberg_gate(chain.circuit_gate(model), basis, 1.0)[False][0]
            pair = _sparse(gate.T if parity else gate)
            layers.append([((-1) ** parity * pair, pair)])
        else:
            h = dynamics.hamiltonian(model, SAMPLE_SITES).folded(BULK + parity)
            pairs = np.einsum("sab,tcd->stacbd", basis.elements, basis.elements).reshape(size**2, *h.shape)
            pair = _sparse(
                (
                    pairs.reshape(size**2, -1).conj() @ (1j * (h @ pairs - pairs @ h)).reshape(size**2, -1).T
                ).real
            )
            layers.append([(pair, one), (one, pair)])

    columns = []
    for start in (0, 1):
        # Four sites, which two gates of a layer cover: the string's three, and an identity after or before
        # them.
        aligned = sum(scipy.sparse.kron(first, second[:, ::size], "csr") for first, second in layers[start])
        shifted = sum(
            scipy.sparse.kron(first[:, :size], second, "csr") for first, second in layers[1 - start]
        )
        columns.append(
            (_by_start(size, start) @ aligned + _by_start(size, 1 - start) @ shifted)[:, size**2 :]
        )
    return scipy.sparse.hstack(columns, format="csr")


def _sparse(matrix: Matrix) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(np.where(np.abs(matrix) > 1e-13 * np.abs(matrix).max(), matrix, 0))


def _by_start(size: int, parity: int) -> scipy.sparse.csr_array:
    """Strips the leading identities from strings on four sites, the first of which has this parity."""
    strings = np.arange(1, size**4)
    leading = np.sum([strings < size**digits for digits in (1, 2, 3)], axis=0)
    rows = (parity + leading) % 2 * size**4 + strings * size**leading
    return scipy.sparse.csr_array((np.ones(len(strings)), (rows, strings)), shape=(2 * size**4, size**4))


def _nullity(gram: scipy.sparse.csr_array, floor: float) -> int:
    """Symmetries cut the matrix into blocks, whose ranks pivoted Cholesky finds."""
    count, labels = scipy.sparse.csgraph.connected_components(gram != 0, directed=False)
    nullity = 0
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        block = gram[members][:, members].toarray()
        rank = scipy.linalg.lapack.dpstrf(block, tol=floor, overwrite_a=True)[2] if block.max() > floor else 0
        nullity += len(members) - rank
    return nullity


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
    found = symmetries.find(model)
    candidates = [chain.density_terms(model)]
    for name in found.rotations:
        charge = symmetries.charge_density(model, name, SAMPLE_SITES)
        candidates.append(_spin_terms(model, np.sum([part.onsite[BULK] for part in charge.starting], axis=0)))
    hamiltonian = (*model.terms, *_spin_terms(model, -dynamics.idle_field(model)))
    if not model.is_circuit:
        candidates.append(hamiltonian)

    basis, commuting = symmetries.basis(model), []
    vectors: list[Matrix] = []
    for terms in candidates:
        total = chain.local_sum(model, terms, SAMPLE_SITES)
        vector = _by_first_site([basis.coefficients(total.folded(j), 2) for j in CELL])
        vector /= np.linalg.norm(vector)
        if np.linalg.matrix_rank([*vectors, vector], tol=MIXING) > len(vectors):
            commuting.append(terms)
            vectors.append(vector)
    transverse = _transverse(model)
    precesses = bool(transverse) and (is_magnetised(model, physics) or dynamics.idle_field(model).any())
    return Densities(tuple(commuting), transverse, bool(precesses), model.is_circuit)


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


def _transverse(model: Model) -> tuple[Terms, ...]:
    if model.density != "spin":
        return ()
    particles = model.particle_legs if model.has_fermions else []
    raising = [f"S+[0,{leg}]" for leg in range(model.legs) if leg not in particles]
    if len(particles) == 2:
        raising.append(f"Cd[0,{particles[0]}] C[0,{particles[1]}]")
    pair = tuple((Term(" + ".join([*raising, "h.c."]), coupling),) for coupling in (0.5, -0.5j))
    along_x = chain.local_sum(model, pair[0], SAMPLE_SITES)
    if model.is_circuit:
        gate, total = chain.circuit_gate(model), along_x.folded(BULK)
        defect = float(np.abs(gate @ total - total @ gate).max())
    else:
        pieces = commutator(dynamics.hamiltonian(model, SAMPLE_SITES), along_x, CELL)
        defect = max(np.abs(piece).max() for piece in pieces) / dynamics.frequency(model)
    return pair if defect < CONSERVED else ()


def is_magnetised(model: Model, physics: Physics) -> bool:
    """Whether the state gives the model's spin a mean."""
    spin = chain.local_sum(model, chain.density_terms(model), SAMPLE_SITES)
    return abs(gibbs.state(model, physics.beta, physics.filling).mean(spin, BULK)) > MIXING


def mixing_partner(model: Model, physics: Physics) -> str | None:
    """The name of a conserved quantity that the density mixes with, among the energy and the U(1) charges.

    They mix if one is in part the other, or if their currents overlap once that part is taken out.
    """
    if model.is_circuit:
        return None
    hamiltonian = dynamics.hamiltonian(model, SAMPLE_SITES)
    basis = symmetries.basis(model, (), physics.mean_filling)
    others = {
        name: symmetries.charge_density(model, name, SAMPLE_SITES)
        for name in symmetries.find(model).rotations
    }
    others["the energy"] = dynamics.energy_density(model, SAMPLE_SITES)

    def with_current(by_site: density.Density) -> tuple[Matrix, Matrix]:
        """Of the quantity scaled to norm 1."""
        terms = by_site.weighted(np.ones(len(by_site.positions)))
        vector = _by_first_site([basis.coefficients(terms.folded(j), 2) for j in CELL])
        current = _by_first_site(
            [
                basis.coefficients(piece, 3)
                for piece in commutator(hamiltonian, by_site.first_moment(BULK), CELL)
            ]
        )
        return vector / np.linalg.norm(vector), current / np.linalg.norm(vector)

    own, current = with_current(density.by_site(model, SAMPLE_SITES))
    for name, (other, its_current) in ((name, with_current(terms)) for name, terms in others.items()):
        part = np.vdot(own, other).real
        if np.linalg.norm(other - part * own) < 1e-9:
            continue  # it is the density itself
        is_whole = "[" not in name  # the charge of one leg is always a part of the total, mixed or not
        if (is_whole and abs(part) > MIXING) or _cosine(current, its_current - part * current) > MIXING:
            return name
    if physics.beta and model.density == "spin" and is_magnetised(model, physics):
        return "the energy"  # a field magnetises a thermal state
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
