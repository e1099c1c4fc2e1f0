"""The state at infinite temperature and a given filling: ρ ∝ exp(μ N), which is a product over spins.

N is the conserved *charge* that the filling sets: the sum of each spin's component along its own axis.
"""

import functools

import numpy as np
import scipy.linalg

from daoe.models import chain, dynamics
from daoe.models.checks import conserves_spin
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import Matrix

HALF = 0.5


@functools.cache
def populations(states: int, filling: float) -> tuple[float, ...]:
    """The probabilities of one spin's states, from up to down, such that the mean of Sz/2S + 1/2 is the
    filling.
    """
    shares = np.linspace(1, 0, states)
    low, high = -300.0, 300.0
    weights = np.ones(states)
    while filling != HALF and high - low > 1e-13:  # bisection for 2Sμ
        weights = np.exp((middle := (low + high) / 2) * shares)
        low, high = (middle, high) if weights @ shares < filling * weights.sum() else (low, middle)
    return tuple((weights / weights.sum()).tolist())


def potential(model: Definition, filling: float) -> float:
    """The chemical potential μ that gives this filling at infinite temperature."""
    up, next_lower, *_ = populations(model.spin_states, filling)
    return float(np.log(up / next_lower))


@remembered
def axes(model: Definition) -> Matrix:
    """[spin of a site, x y z]: a unit vector, or 0 for a spin that N leaves out.

    N is the total Sz where that is conserved. Else it is a conserved sum along another axis, or over fewer
    legs: the one that covers most of the density's spins, and then most spins. All fermions must be in it.
    """
    spins = model.spins_per_site
    along_z, along_x, along_y = (np.tile(np.eye(3)[axis], (spins, 1)) for axis in (2, 0, 1))
    if conserves_spin(model):
        return along_z
    conserved, is_mode = dynamics.conserved_spins(model), np.array(model.on_legs(model.fermion_legs))
    density = chain.sample(model, chain.density_terms(model))
    on_sites = density.alphabet[density.letters[density.widths == 1, 0]]
    in_density = np.abs(np.einsum("kxab,nba->kxn", chain.spin_components(model), on_sites)) > 1e-12
    candidates = [0 * along_z]
    for direction in (along_z, along_x, along_y):
        nearest = unit_vectors((direction.ravel() @ conserved.T @ conserved).reshape(spins, 3))
        defect = nearest.ravel() - nearest.ravel() @ conserved.T @ conserved
        if np.linalg.norm(defect) < dynamics.NEGLIGIBLE and nearest[is_mode, 2].all():
            candidates.append(nearest)

    def cover(candidate: Matrix) -> tuple[int, int]:
        filled = candidate.any(axis=1)
        return int(np.sum(filled & in_density.any(axis=(1, 2)))), int(filled.sum())

    return max(candidates, key=cover)


def unit_vectors(vectors: Matrix) -> Matrix:
    """The vectors [k, x y z] with the length 1, each with its largest component positive.

    Rounding becomes 0.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    signs = np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)])
    units = vectors * np.where(lengths > 1e-6, signs / np.maximum(lengths, 1e-6), 0)[:, None]
    return np.where(np.abs(units) > 1e-13, units, 0)


def filled(model: Definition) -> tuple[bool, ...]:
    """For each spin of a site, whether N counts it. None is counted if the model can have no filling."""
    return tuple(bool(axis.any()) for axis in axes(model))


def charge(model: Definition) -> Matrix:
    """The matrix of the conserved charge N on one site."""
    return np.tensordot(axes(model), chain.spin_components(model), axes=2)


def turn_z_to(directions: Matrix, spin: float) -> Matrix:
    """The unitary that turns each of some spins from z to its direction. A direction 0 stays z."""
    y, z = (chain.spin_operator(name, spin) for name in "yz")
    turns = []
    for axis in directions:
        polar, azimuth = np.arctan2(np.hypot(*axis[:2]), axis[2]), np.arctan2(axis[1], axis[0])
        turns.append(scipy.linalg.expm(-1j * azimuth * z) @ scipy.linalg.expm(-1j * polar * y))
    return functools.reduce(np.kron, turns)


def frame(model: Definition, filling: float) -> Matrix:
    """The unitary on one site that leads from the frame in which ρ is diagonal to the model's."""
    return np.eye(model.site_dimension) if filling == HALF else turn_z_to(axes(model), model.spin)


def by_spin(model: Definition, filling: float) -> tuple[tuple[float, ...], ...]:
    """The probabilities of the states of each spin of a site."""
    is_filled = filled(model) if filling != HALF else (False,) * model.spins_per_site
    return tuple(populations(model.spin_states, filling if each else HALF) for each in is_filled)


def of_site(model: Definition, filling: float) -> Matrix:
    """The density matrix ρ of one site."""
    turn = frame(model, filling)
    return np.asarray(
        (turn * functools.reduce(np.kron, map(np.array, by_spin(model, filling)))) @ turn.conj().T
    )
