"""The Gibbs state ρ ∝ exp(−βH + μ Σ Sz) of a ring, as states √ρ ψ whose expectation values add up to Tr[ρ ·].

The ψ are the whole basis, or one random state. As in ``local``, states are [part, state, basis state].
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .chain import Array
from .chebyshev import summed
from .local import Mapper, Operator, as_complex, as_parts
from .ring import Ring

#: One Chebyshev series spans at most a factor exp(2 · this) between energies, so that rounding stays small.
LARGEST_EXPONENT = 5.0
TOLERANCE = 1e-13


class Statics(NamedTuple):
    """For one site of the ring."""

    energy: float
    susceptibility: float  #: the variance of the total density
    purity: float  #: Tr ρ² of the whole ring, which sets the noise of one random state; 0 if there is none


def whole_basis(ring: Ring) -> tuple[Array, Statics]:
    identity = as_parts(np.eye(ring.dimension))
    generator = as_complex(ring.thermal_hamiltonian().times(identity)).T
    energies, vectors = np.linalg.eigh(generator if generator.imag.any() else generator.real)
    exponents = -ring.beta / 2 * energies
    root = (vectors * np.exp(exponents - exponents.max())) @ vectors.conj().T
    states = as_parts(root.T)
    states *= _amplitudes(ring, states)
    return states, _statics(ring, states, 0.0, map)


def from_random(ring: Ring, state: Array, run: Mapper) -> tuple[Array, Statics]:
    """``state`` has entries of size 1."""
    cool = _cooling(ring, run)
    once, log_factor = cool(state)
    amplitudes = _amplitudes(ring, once)
    once *= amplitudes
    twice, second_factor = cool(once)  # the same map again gives ρψ, whose norm is the purity
    purity = np.sum((twice * amplitudes) ** 2) * math.exp(2 * (second_factor - log_factor))
    return once, _statics(ring, once, float(purity), run)


def _cooling(ring: Ring, run: Mapper) -> Callable[[Array], tuple[Array, float]]:
    """exp(−βH/2) up to a constant. The result has norm 1, and comes with the logarithm of its true norm."""
    hamiltonian = ring.thermal_hamiltonian()
    radius = hamiltonian.centre()
    parts = math.ceil(abs(ring.beta) * radius / 2 / LARGEST_EXPONENT)
    orders = np.arange(60)
    # exp(ax) = Σ (2 − δ_k0) I_k(a) T_k(x)
    bessel = np.where(orders, 2, 1) * scipy.special.iv(orders, -ring.beta * radius / 2 / max(parts, 1))
    coefficients = bessel[np.abs(bessel) > TOLERANCE].tolist()

    def cool(states: Array) -> tuple[Array, float]:
        log_norm = 0.0
        for _ in range(max(parts, 1)):
            (states,) = summed(hamiltonian, 1 / radius, states.copy(), [coefficients], run)
            norm = float(np.linalg.norm(states))
            states, log_norm = states / norm, log_norm + math.log(norm)
        return states, log_norm

    return cool


def _amplitudes(ring: Ring, states: Array) -> Array:
    """[basis state]: the factor exp(μ Sz / 2) that gives the states their filling, and the norm 1."""
    weights = np.sum(states**2, axis=(0, 1))
    if ring.filling is None:
        return np.full(ring.dimension, weights.sum() ** -0.5)
    raised = ring.raised()
    by_sector = np.log(np.bincount(raised, weights) + 1e-300)
    counts = np.arange(len(by_sector))
    wanted = ring.filling * counts[-1]

    def excess(mu: float) -> float:
        return float(scipy.special.softmax(by_sector + mu * counts) @ counts - wanted)

    mu = scipy.optimize.brentq(excess, -800, 800)
    return np.asarray(np.exp((mu * raised - scipy.special.logsumexp(by_sector + mu * counts)) / 2))


def _statics(ring: Ring, states: Array, purity: float, run: Mapper) -> Statics:
    energy = float(np.vdot(states, ring.hamiltonian().times(states, run)))
    variance = float(np.sum(less_mean(ring.total_density, states, run) ** 2))
    return Statics(energy / ring.sites + ring.constant_energy(), variance / ring.sites, purity)


def less_mean(operator: Operator, states: Array, run: Mapper = map) -> Array:
    """(O − <O>) times the states."""
    moved = operator.times(states, run)
    moved -= np.vdot(states, moved) / np.vdot(states, states) * states
    return moved


def initial_msd(ring: Ring) -> float:
    """Σ_x x² <q_x q_0> / χ, as a mean over the cell, with x the shorter way round the ring."""
    states, densities = whole_basis(ring)[0], ring.densities()
    origins = [less_mean(density, states) for density in densities[: ring.cell * ring.sample.group]]
    moved = (density.times(states) for density in densities)
    profiles = np.array([[np.vdot(each, origin) for origin in origins] for each in moved])
    distances = np.abs(np.subtract.outer(np.arange(len(densities)), np.arange(len(origins))))
    return float(np.vdot(profiles, np.minimum(distances, len(densities) - distances) ** 2) / profiles.sum())
