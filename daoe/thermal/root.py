"""√ρ as a ``Background``: in the basis, the blocks and the weighted norm of the operator that lies on it."""

import itertools

import numpy as np

from daoe.errors import RunError
from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.models import cell, chain, dynamics
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.mps.gates import superoperator
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.theta import apply_gate
from daoe.mps.window import window
from daoe.sums.background import Background
from daoe.sums.turn import RULE
from daoe.thermal import gibbs
from daoe.thermal.cooling import after_substep, cooled
from daoe.thermal.equilibrium import Equilibrium

#: Substeps without a gate bring it into canonical form: until its Schmidt values change by less than this.
SETTLED, MOST_SUBSTEPS = 1e-8, 2000


def likeliest(state: Equilibrium, basis: Basis) -> Array:
    """[site, σ]: the coefficients of the square root of each site's density matrix."""
    values, vectors = np.linalg.eigh(state.reduced())
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.conj().mT
    return _neutral_coefficients(roots, basis)


def _neutral_coefficients(matrices: Matrix, basis: Basis) -> Array:
    return np.asarray(
        np.einsum("sij,...ij->...s", basis.elements.conj(), matrices).real * (basis.charges == 0)
    )


def root(model: Model, beta: float, filling: float | None, stored: StoredBasis, sites: int) -> Background:
    """exp(−βH/4) · √product · exp(−βH/4), by TEBD on a cell of so many sites."""
    basis, width = stored.basis, chain.width(model)
    start, pairs = gibbs.on_single_sites(model, beta, filling, 0.5), window(basis, width)
    vectors = [
        np.linalg.lstsq(stored.matrices(j).reshape(basis.size, -1).T, start.ravel())[0] for j in range(sites)
    ]
    background = Background.product(basis, [vector[basis.sectors[0]].real for vector in vectors])

    def sandwich(half: Matrix, first: int, theta: Packed) -> Packed:
        return apply_gate(stored.gate(superoperator(half, half, pairs), pairs, first), theta, Work())

    generator = dynamics.hamiltonian(model, None) * (beta / 2)
    generators = [generator.window(j, width) for j in range(cell.length(model))]
    background = cooled(background, pairs, generators, sandwich, RULE, gibbs.FINE.angle)

    spectra = [np.zeros(0)] * width
    for family in itertools.islice(itertools.cycle(range(width)), MOST_SUBSTEPS):
        background = after_substep(background, pairs, family, lambda _, theta: theta, RULE)
        old, new = spectra[family], np.concatenate([v for bond in background.bonds for v in bond.values()])
        if len(old) == len(new) and np.abs(new - old).max() < SETTLED:
            return background
        spectra[family] = new
    raise RunError(
        "it is too cold: the correlations of the thermal state do not decay; raise the temperature"
    )
