"""The autocorrelation C(t) = <J(t) J> / (N χ₀) of a ring's current, and the MSD: d²/dt² MSD = 2C.

At finite temperature it is symmetrised and connected.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from . import thermal
from .chain import Array, Progress
from .chebyshev import series, summed
from .circuit import Circuit
from .lindblad import Lindbladian
from .local import Mapper, as_complex, as_parts
from .ring import Ring

#: From this dimension on, states are in single precision. Its rounding stays far below their noise.
SINGLE_FROM = 2**14
#: The Chebyshev series stops at terms of this size, in single and in double precision.
TOLERANCE = {np.float32: 1e-6, np.float64: 1e-10}
#: C is sampled at most this far apart, in units of the inverse spectral width of one bond.
SAMPLING_ANGLE = 1.2
#: At the peak: arrays of two states each for typicality, and complex matrices for the dense method.
STATE_PAIRS, MATRICES = 9, 6
TIMES_PER_SERIES = 4


class Estimate(NamedTuple):
    """At the times 0, spacing, 2·spacing, ..."""

    correlation: Array
    gained: Array  #: MSD − MSD(0)
    statics: thermal.Statics


def memory(dimension: float, dense: bool, is_thermal: bool) -> float:
    """Bytes at the peak. A thermal state is made in double precision."""
    return (MATRICES * 16 * dimension**2 if dense else STATE_PAIRS * 16 * dimension) * (1 + is_thermal / 2)


def _product_statics(ring: Ring) -> thermal.Statics:
    purity = np.sum(ring.sample.ensemble(ring.sample.spins_per_site) ** 2) ** ring.sites
    return thermal.Statics(ring.constant_energy(), ring.initial_moments[0], float(purity))


def dense(ring: Ring, spacing: float, intervals: int, with_msd: bool = True) -> Estimate:
    """By full diagonalisation. For a Hamiltonian the MSD takes most of the time, and can be left out."""
    basis = as_parts(np.eye(ring.dimension))
    if ring.beta:
        root, statics = thermal.whole_basis(ring)
    else:
        root, statics = basis * np.sqrt(ring.ensemble() / ring.dimension), _product_statics(ring)
    scale = ring.sites * statics.susceptibility
    if ring.sample.layers:
        between = round(spacing)
        msd = Circuit(ring).squared_displacements(root[0].diagonal(), between * intervals + 1) / scale
        return Estimate(np.r_[msd[1], np.diff(msd, 2) / 2][::between], msd[:-1][::between], statics)
    hamiltonian = as_complex(ring.hamiltonian().times(basis)).T
    if ring.sample.jumps:
        jumps = [scipy.sparse.csr_array(as_complex(jump.times(basis)).T) for jump in ring.jumps()]
        lindbladian = Lindbladian(scipy.sparse.csr_array(hamiltonian), jumps)
        # √ρ commutes with J too, so their product is Hermitian.
        overlaps, twice = lindbladian.autocorrelation(as_complex(_moved(ring, root)).T, spacing, intervals)
        return Estimate(overlaps / scale, 2 * twice / scale, statics)
    del basis
    energies, states = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
    # √ρ commutes with H, so C(t) is the overlap of J√ρ with itself at a later time.
    weights = np.abs(states.conj().T @ as_complex(_moved(ring, root)).T @ states) ** 2 / scale
    gaps, times = np.subtract.outer(energies, energies), spacing * np.arange(intervals + 1)
    waves = (wave(np.outer(times, energies)) for wave in (np.cos, np.sin))
    correlation = np.sum([np.vecdot(each @ weights, each) for each in waves], axis=0)
    gained = [
        time**2 * np.vdot(weights, np.sinc(gaps * time / (2 * np.pi)) ** 2) for time in times if with_msd
    ]
    return Estimate(correlation, np.array(gained), statics)


def _moved(ring: Ring, states: Array, run: Mapper = map) -> Array:
    """The current times the states. In a thermal state it can have a mean, which is taken off."""
    if ring.sample.layers:
        return Circuit(ring).current(states, run)
    return thermal.less_mean(ring.current, states, run) if ring.beta else ring.current.times(states, run)


def typical(
    ring: Ring,
    spacing: float,
    intervals: int,
    seed: tuple[int, ...],
    run: Mapper = map,
    progress: Progress | None = None,
) -> Estimate:
    """<ψ(t)| J |(Jψ)(t)>, where ψ is √ρ times a state of random phases. At β = 0 it is unbiased."""
    dtype = np.float32 if ring.dimension >= SINGLE_FROM else np.float64
    phases = 2 * np.pi * np.random.default_rng(seed).random((1, ring.dimension), dtype)
    state = np.array([np.cos(phases), np.sin(phases)]) * np.sqrt(ring.ensemble(), dtype=dtype)
    statics = _product_statics(ring)
    if ring.beta:
        state, statics = thermal.from_random(ring, state.astype(np.float64), run)
        state *= ring.dimension**0.5
    current: Callable[[Array, Mapper], Array]
    if ring.sample.layers:
        circuit = Circuit(ring)
        current, between = circuit.current, round(spacing)
        history = functools.partial(_circuit_history, circuit)
    else:
        current = ring.current.times
        # At least four samples, for the spline.
        between = math.ceil(max(spacing * ring.bond_width() / SAMPLING_ANGLE, 4 / intervals))
        history = functools.partial(_hamiltonian_history, ring, spacing / between)

    # Scaled to about 1, so that the user's units cannot overflow single precision.
    moved = _moved(ring, state.astype(np.float64), run)
    size = float(np.linalg.norm(moved)) / ring.dimension**0.5 or 1.0
    states: Array = np.concatenate([state, moved / size], axis=1, dtype=dtype)
    del phases, state, moved
    values = []
    for step, now in enumerate(history(states, between * intervals, run)):
        values.append(np.einsum("ai,ai->", now[:, 1], current(now[:, :1], run)[:, 0], dtype=float))
        if progress:
            progress(step / (between * intervals))
    correlation = np.array(values) * size / (ring.dimension * ring.sites * statics.susceptibility)
    if ring.sample.layers:
        return Estimate(*_sum_twice(correlation, between), statics)
    return Estimate(*_integrate_twice(correlation, spacing / between, between), statics)


def _circuit_history(circuit: Circuit, states: Array, steps: int, run: Mapper) -> Iterator[Array]:
    yield states
    for _ in range(steps):
        yield (states := circuit.step(states, run))


def _hamiltonian_history(ring: Ring, step: float, states: Array, steps: int, run: Mapper) -> Iterator[Array]:
    """exp(−iHt) times the states, up to a phase, at t = 0, step, 2·step, ... The states are overwritten.

    One Chebyshev series serves several times, since a long one has fewer terms for each unit of time.
    """
    hamiltonian = ring.hamiltonian()
    radius = hamiltonian.centre()
    yield states
    for done in range(0, steps, TIMES_PER_SERIES):
        times = step * np.arange(1, min(TIMES_PER_SERIES, steps - done) + 1)
        coefficients = [series(radius * time, TOLERANCE[states.dtype.type]).tolist() for time in times]
        results = summed(hamiltonian, -1j / radius, states, coefficients, run)
        while results:
            yield (states := results.pop(0))


def _sum_twice(correlation: Array, between: int) -> tuple[Array, Array]:
    """For a circuit: the MSD after n steps is Σ C(a − b) over all steps a, b < n."""
    return correlation[::between], np.r_[0, np.cumsum(2 * np.cumsum(correlation) - correlation[0])[:-1]][
        ::between
    ]


def _integrate_twice(correlation: Array, spacing: float, between: int) -> tuple[Array, Array]:
    """C is even in time, and smooth: a spline of degree 7 follows it to about 1e-5."""
    steps = np.arange(1 - len(correlation), len(correlation))
    once = scipy.interpolate.make_interp_spline(steps, correlation[np.abs(steps)], k=7).antiderivative()
    twice, samples = once.antiderivative(), steps[steps >= 0][::between]
    return correlation[::between], 2 * spacing**2 * (twice(samples) - twice(0) - once(0) * samples)
