"""The autocorrelation C(t) = <J(t) J> / (N χ₀) of a ring's current, and the MSD: d²/dt² MSD = 2C.

Both functions return C and MSD − MSD(0), at the times 0, spacing, 2·spacing, ...
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.interpolate

from .chain import Array, Progress
from .chebyshev import series
from .local import Mapper, add_multiple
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


def memory(dimension: float, dense: bool) -> float:
    """Bytes at the peak."""
    return MATRICES * 16 * dimension**2 if dense else STATE_PAIRS * 16 * dimension


def dense(ring: Ring, spacing: float, intervals: int) -> tuple[Array, Array]:
    """By full diagonalisation."""
    scale = ring.dimension * ring.sites * ring.initial_moments()[0]
    basis = np.array([np.eye(ring.dimension), np.zeros((ring.dimension,) * 2)])
    dressing = np.outer(ring.ensemble(), ring.ensemble()) ** 0.25
    if ring.sample.gate is not None:
        unitary, current = (
            _complex(ring.layer(ring.layer(basis, 0), 1)).T,
            _complex(ring.circuit_current(basis)).T * dressing,
        )
        evolved, values = current, []
        for _ in range(round(spacing) * intervals + 1):
            values.append(np.vdot(current, evolved).real / scale)
            evolved = unitary.conj().T @ evolved @ unitary
        return _sum_twice(np.array(values), round(spacing))
    hamiltonian = _complex(ring.hamiltonian().times(basis)).T
    energies, states = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
    weights = (
        np.abs(states.conj().T @ (_complex(ring.current().times(basis)).T * dressing) @ states) ** 2 / scale
    )
    gaps, times = np.subtract.outer(energies, energies), spacing * np.arange(intervals + 1)
    correlation = [np.vdot(weights, np.cos(gaps * time)) for time in times]
    return np.array(correlation), np.array(
        [time**2 * np.vdot(weights, np.sinc(gaps * time / (2 * np.pi)) ** 2) for time in times]
    )


def typical(
    ring: Ring,
    spacing: float,
    intervals: int,
    seed: tuple[int, ...],
    run: Mapper = map,
    progress: Progress | None = None,
) -> tuple[Array, Array]:
    """One unbiased estimate, <ψ(t)| J |(Jψ)(t)>, from a state ψ of random phases."""
    dtype = np.float32 if ring.dimension >= SINGLE_FROM else np.float64
    phases = 2 * np.pi * np.random.default_rng(seed).random((1, ring.dimension), dtype)
    state = np.array([np.cos(phases), np.sin(phases)]) * np.sqrt(ring.ensemble(), dtype=dtype)
    current: Callable[[Array, Mapper], Array]
    if ring.sample.gate is not None:
        current, between = ring.circuit_current, round(spacing)
        history = functools.partial(_circuit_history, ring)
    else:
        current = ring.current().times
        # At least four samples, for the spline.
        between = math.ceil(max(spacing * ring.bond_width() / SAMPLING_ANGLE, 4 / intervals))
        history = functools.partial(_hamiltonian_history, ring, spacing / between)

    # Scaled to about 1, so that the user's units cannot overflow single precision.
    moved = current(state.astype(np.float64), run)
    size = float(np.linalg.norm(moved)) / ring.dimension**0.5 or 1.0
    states: Array = np.concatenate([state, moved / size], axis=1, dtype=dtype)
    del phases, state, moved
    values = []
    for step, now in enumerate(history(states, between * intervals, run)):
        values.append(np.einsum("ai,ai->", now[:, 1], current(now[:, :1], run)[:, 0], dtype=float))
        if progress:
            progress(step / (between * intervals))
    correlation = np.array(values) * size / (ring.dimension * ring.sites * ring.initial_moments()[0])
    if ring.sample.gate is not None:
        return _sum_twice(correlation, between)
    return _integrate_twice(correlation, spacing / between, between)


def _complex(states: Array) -> Array:
    return np.asarray(states[0] + 1j * states[1])


def _circuit_history(ring: Ring, states: Array, steps: int, run: Mapper) -> Iterator[Array]:
    yield states
    for _ in range(steps):
        yield (states := ring.layer(ring.layer(states, 0, run), 1, run))


def _hamiltonian_history(ring: Ring, step: float, states: Array, steps: int, run: Mapper) -> Iterator[Array]:
    """exp(−iHt) times the states, up to a phase, at t = 0, step, 2·step, ... The states are overwritten.

    The terms φ_k = (−i)^k T_k(H/r) ψ of the Chebyshev series obey φ_(k+1) = φ_(k−1) − 2i (H/r) φ_k. One such
    series serves several times, since a long one has fewer terms for each unit of time.
    """
    hamiltonian = ring.hamiltonian()
    radius = hamiltonian.centre()
    yield states
    for done in range(0, steps, TIMES_PER_SERIES):
        times = step * np.arange(1, min(TIMES_PER_SERIES, steps - done) + 1)
        coefficients = [series(radius * time, TOLERANCE[states.dtype.type]).tolist() for time in times]
        results = [each[0] * states for each in coefficients]
        older, newer = np.zeros_like(states), states
        for order in range(1, max(map(len, coefficients))):
            hamiltonian.add_to(older, newer, (-1j if order == 1 else -2j) / radius, run)
            older, newer = newer, older
            for result, each in zip(results, coefficients, strict=True):
                if order < len(each):
                    add_multiple(result, newer, each[order], run)
        del older, newer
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
