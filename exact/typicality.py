"""Canonical typicality: the trace in C_j(t) = Tr[q_j U† q_c U] / dimension, from a few random states.

For a state ψ of random phases, <U†ψ| q_j |U† q_c ψ> is an unbiased estimate of that trace, for all j at once.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import sparse
from .chain import Array, Chain, Progress
from .chebyshev import Propagator, spectral_bounds

#: Samples that evolve together: each pass through the matrix then serves all their states.
BATCH = 2
#: Complex pairs of states that are alive at the peak.
VECTORS = 6 * BATCH


def memory(chain: Chain) -> int:
    """Bytes at the peak, roughly."""
    size = chain.states**chain.spins
    if sparse.conserves_sz(chain):
        # The largest sector, by the central limit theorem.
        size = size * 1000 // int(1000 * np.sqrt(2 * np.pi * chain.spins * chain.spin * (chain.spin + 1) / 3))
    row_bytes = []
    for terms in (chain.hamiltonian, *chain.densities):
        strings = sparse.ladder_strings(terms)
        flips = (name.count("+") + name.count("-") for name, _ in strings)
        entries = 1 + sum((1 - 1 / chain.states) ** count for count in flips if count)
        row_bytes.append(4 + entries * (20 if any(value.imag for value in strings.values()) else 12))
    # H exists twice while it is built, and that is before the densities are.
    return size * int(row_bytes[0] + max(1.5 * row_bytes[0], sum(row_bytes[1:])) + VECTORS * 32)


def estimate(
    chain: Chain,
    spacing: float,
    intervals: int,
    samples: int,
    seed: int,
    run: Callable[..., Iterable[Any]] = map,
    progress: Progress | None = None,
) -> Array:
    """Returns [sample, time, site]: independent estimates of C_j(t), over their exact norm at t = 0."""
    dimension = chain.states**chain.spins
    means = [chain.mean(terms).real for terms in chain.densities]
    bounds = (0.0, 0.0) if chain.layers else spectral_bounds(chain)
    estimates = np.zeros((samples, intervals + 1, len(chain.densities)))
    done = 0.0
    for sector, basis in enumerate(sparse.bases(chain)):
        if not chain.layers:
            backwards = Propagator(sparse.operator(chain.hamiltonian, basis), bounds, spacing, run)
        densities = [sparse.operator(terms, basis) for terms in chain.densities]
        # QuSpin numbers its states from all down, and this chain from all up.
        amplitudes = (
            np.sqrt(dimension * chain.ensemble(chain.spins)[dimension - 1 - basis.states])
            if chain.populations
            else 1
        )
        for first in range(0, samples, BATCH):
            batch = range(first, min(first + BATCH, samples))
            phases = (np.random.default_rng((seed, sample, sector)).random(basis.Ns) for sample in batch)
            states = np.column_stack([amplitudes * np.exp(2j * np.pi * phase) for phase in phases])
            states = np.hstack([states, densities[chain.origin] @ states - means[chain.origin] * states])
            for interval in range(intervals + 1):
                if interval and not chain.layers:
                    states = backwards(states)
                elif interval:
                    for layer in [*chain.layers[::-1]] * round(spacing):
                        states = chain.undone(layer, states)
                for column, sample in enumerate(batch):
                    bra, ket = states[:, column :: len(batch)].T.copy()
                    values = np.array([np.vdot(bra, q @ ket) for q in densities])
                    estimates[sample, interval] += (values - np.multiply(means, np.vdot(bra, ket))).real
                if progress and interval:
                    done += len(batch) * basis.Ns / (dimension * samples * intervals)
                    progress(done)
    # Much of a sample's error sits in slow modes and stays as it was at t = 0, where it is known.
    initial = chain.initial_correlation()
    return ((estimates - estimates[:, :1]) / dimension + initial) / chain.normalisation(initial)
