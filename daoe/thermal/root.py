"""√ρ as a ``Background``: in the basis, the blocks and the weighted norm of the operator that lies on it."""

import itertools
import math

import numpy as np
import scipy.linalg

from daoe.errors import RunError
from daoe.linalg.basis import Array, Basis
from daoe.linalg.truncation import Rule
from daoe.models import cell, chain, dynamics
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.mps import splitting
from daoe.mps.gates import Gate, superoperator
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.window import window
from daoe.sums import turn
from daoe.sums.background import Background
from daoe.thermal import gibbs
from daoe.thermal.equilibrium import Equilibrium

#: How the background is truncated, at rest and under the gates.
RULE = Rule(chi=32, threshold=1e-5, norm=1.0, svd=True, passes=1, seed=())
#: Layers without a gate bring it into canonical form: until its Schmidt values change by less than this.
SETTLED, MOST_LAYERS = 1e-8, 2000


def likeliest(state: Equilibrium, basis: Basis) -> Array:
    """[site, σ]: the root of each site's density matrix."""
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
    start = gibbs.on_single_sites(model, beta, filling, 0.5)
    neutral, on_window = len(basis.sectors[0]), window(basis, width)
    vectors = [
        np.linalg.lstsq(stored.matrices(j).reshape(basis.size, -1).T, start.ravel())[0] for j in range(sites)
    ]
    background = Background.product([vector[:neutral].real for vector in vectors])

    def after(family: int, gates: list[Gate | None]) -> Background:
        firsts = zip(range(family, sites, width), gates, strict=False)
        return turn.after(
            background, {j: turn.Turn(basis, background, j, width, gate, RULE) for j, gate in firsts}
        )

    terms = dynamics.hamiltonian(model, None)
    windows = [terms.window(j, width) for j in range(cell.period(model))]
    steps = math.ceil(abs(beta) * dynamics.frequency(model) / 2 / gibbs.FINE.angle)
    for layer in splitting.layers(4, beta / 4, steps, width):
        gates: list[Gate | None] = []
        for j in range(layer.family, sites, width):
            half = scipy.linalg.expm(-layer.duration * windows[j % len(windows)])
            gates.append(stored.gate(superoperator(half, half, on_window), on_window, j))
        background = after(layer.family, gates)

    spectra = [np.zeros(0)] * width
    for family in itertools.islice(itertools.cycle(range(width)), MOST_LAYERS):
        background = after(family, [None] * sites)
        old, new = spectra[family], np.concatenate([v for bond in background.bonds for v in bond.values()])
        if len(old) == len(new) and np.abs(new - old).max() < SETTLED:
            return background
        spectra[family] = new
    raise RunError(
        "it is too cold: the correlations of the thermal state do not decay; raise the temperature"
    )
