"""DAOE by full matrices: no Trotter step and no truncation. For up to about 12 spins."""

import numpy as np

from .chain import Array, Chain, Progress

#: Complex matrices of the full dimension that are alive at the peak.
MATRICES = 7


def memory(states: int, spins: int) -> int:
    """Bytes at the peak."""
    return MATRICES * 16 * states ** (2 * spins)


def evolve(
    chain: Chain,
    spacing: float,
    intervals: int,
    ell_star: int = 0,
    gamma: float = 0.0,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Evolve the centre's density, with a dissipator just before every ``samples_per_period``-th sample.

    Returns ``correlation`` [time, site], ``entropy`` [time] and ``weights`` [time, length 0 ... spins].
    """
    everything = range(chain.spins)
    size = chain.states**chain.spins
    densities = [chain.matrix(terms, everything).tocoo() for terms in chain.densities]
    operator = densities[chain.centre].toarray()
    operator[np.diag_indices(size)] -= operator.trace() / size
    norm = np.linalg.norm(operator)
    unitary = _propagator(chain, spacing)

    lengths = np.zeros(1, dtype=np.uint8)
    for _ in everything:
        lengths = np.add.outer(lengths, np.arange(chain.states**2) > 0).ravel()
    damping = np.array(
        [1.0 if n <= ell_star else np.exp(-gamma * (n - ell_star)) for n in range(chain.spins + 1)]
    )

    samples: dict[str, list[Array | float]] = {"correlation": [], "entropy": [], "weights": []}
    for interval in range(intervals + 1):
        if interval:
            operator = unitary.conj().T @ (operator @ unitary)
        strings = _to_strings(operator, chain)
        if gamma and interval and interval % samples_per_period == 0:
            strings *= damping[lengths]
            operator = _from_strings(strings, chain)
        samples["correlation"].append(np.array([(q.data @ operator[q.col, q.row]).real for q in densities]))
        samples["weights"].append(np.bincount(lengths, np.abs(strings / norm) ** 2))
        halves = strings.reshape(chain.states ** (2 * chain.centre * chain.spins_per_site), -1)
        samples["entropy"].append(_entropy(halves) if np.linalg.norm(halves) > 1e-13 * norm else 0.0)
        if progress:
            progress(interval / intervals)
    result = {name: np.array(values) for name, values in samples.items()}
    result["correlation"] /= result["correlation"][0].sum()
    return result


def _propagator(chain: Chain, duration: float) -> Array:
    if chain.gate is not None:
        unitary = np.eye(chain.states**chain.spins, dtype=complex)
        for _ in range(round(duration)):
            unitary = chain.circuit_step(unitary)
        return unitary
    hamiltonian = chain.matrix(chain.hamiltonian, range(chain.spins)).toarray()
    energies, states = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
    return (states * np.exp(-1j * duration * energies)) @ states.conj().T


def _reflect(entries: Array, chain: Chain) -> Array:
    """On each spin, swap the first matrix unit with the normalised identity. This is its own inverse."""
    normal = np.eye(chain.states).ravel() / np.sqrt(chain.states)
    normal[0] -= 1
    mirror = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
    for _ in range(chain.spins):
        entries = entries.reshape(len(mirror), -1).T @ mirror
    return entries.ravel()


def _to_strings(operator: Array, chain: Chain) -> Array:
    """Coefficients in an orthonormal product basis whose first element on each spin is the identity."""
    paired = np.arange(2 * chain.spins).reshape(2, -1).T.ravel()
    return _reflect(operator.reshape((chain.states,) * len(paired)).transpose(paired), chain)


def _from_strings(strings: Array, chain: Chain) -> Array:
    apart = np.arange(2 * chain.spins).reshape(-1, 2).T.ravel()
    tensor = _reflect(strings, chain).reshape((chain.states,) * len(apart)).transpose(apart)
    return tensor.reshape(chain.states**chain.spins, -1)


def _entropy(halves: Array) -> float:
    weights = np.linalg.eigvalsh(halves @ halves.conj().T)
    weights = weights[weights > 0] / weights.sum()
    return float(np.sum(weights * np.log2(1 / weights)))
