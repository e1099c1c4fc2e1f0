"""DAOE by full matrices: no Trotter step and no truncation. For up to about 12 spins."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .chain import Array, Chain, Layer, Progress
from .lindblad import Lindbladian

#: Complex matrices of the full dimension that are alive at the peak.
MATRICES = 7


def memory(states: int, spins: int) -> int:
    """Bytes at the peak."""
    return MATRICES * 16 * states ** (2 * spins)


class Steps:
    """The evolution of operators from one sample to the next, with a dissipator after every few samples."""

    def __init__(
        self,
        chain: Chain,
        spacing: float,
        ell_star: int,
        gamma: float,
        samples_per_period: int,
        majorana: bool,
    ) -> None:
        """With ``majorana``, the length of a string counts Majorana operators."""
        self.chain, self._gamma, self._each = chain, gamma, samples_per_period
        self._onwards = _evolution(chain, spacing)
        self.lengths = _majorana_lengths(chain) if majorana else _spin_lengths(chain)
        excess = np.arange(self.lengths.max() + 1) - ell_star
        self._damping = np.array([np.exp(-gamma * n) if n > 0 else 1.0 for n in excess])

    def of(self, operator: Array, intervals: int) -> Iterator[Array]:
        """The operator at the start, and after each interval."""
        yield operator
        for interval in range(1, intervals + 1):
            operator = self._onwards(operator)
            if self._gamma and interval % self._each == 0:
                strings = _to_strings(operator, self.chain) * self._damping[self.lengths]
                operator = _from_strings(strings, self.chain)
            yield operator


def expectations(
    steps: Steps, places: Sequence[int], spins: Array, intervals: int, progress: Progress | None = None
) -> Array:
    """[time, place]: ⟨ψ|q(t)|ψ⟩ for the chain's densities q on some sites.

    ψ is the product of the ``spins``.
    """
    chain, state = steps.chain, functools.reduce(np.kron, spins)
    found = np.zeros((intervals + 1, len(places)))
    for k, place in enumerate(places):
        operator = chain.matrix(chain.densities[place], range(chain.spins)).toarray()
        for interval, evolved in enumerate(steps.of(operator, intervals)):
            found[interval, k] = np.vdot(state, evolved @ state).real
            if progress:
                progress((k + interval / intervals) / len(places))
    return found


def evolve(
    chain: Chain,
    spacing: float,
    intervals: int,
    ell_star: int = 0,
    gamma: float = 0.0,
    samples_per_period: int = 1,
    progress: Progress | None = None,
    majorana: bool = False,
) -> dict[str, Array]:
    """Evolve the centre's density, with a dissipator just before every ``samples_per_period``-th sample.

    With ``majorana``, the length of a string counts Majorana operators. Returns ``correlation`` [time, site],
    ``entropy`` [time] and ``weights`` [time, length].
    """
    everything = range(chain.spins)
    size = chain.states**chain.spins
    matrices = [chain.matrix(terms, everything).tocoo() for terms in chain.densities]
    operator = matrices[chain.origin].toarray()
    rho = chain.ensemble(chain.spins)
    operator[np.diag_indices(size)] -= operator.diagonal() @ rho
    # What is evolved is ρ^¼ O ρ^¼, for which Tr[ρ^½ A† ρ^½ B] is the plain inner product.
    operator *= np.outer(rho, rho) ** 0.25
    densities = [(q.row, q.col, q.data * (rho[q.row] * rho[q.col]) ** 0.25) for q in matrices]
    norm = np.linalg.norm(operator)
    means = [chain.mean(terms) for terms in chain.densities]
    steps = Steps(chain, spacing, ell_star, gamma, samples_per_period, majorana)

    samples: dict[str, list[Array | float]] = {"correlation": [], "entropy": [], "weights": []}
    for interval, evolved in enumerate(steps.of(operator, intervals)):
        strings, lengths = _to_strings(evolved, chain), steps.lengths
        # Jumps can give the operator a mean, which is no part of a connected correlation.
        overlaps = [q @ evolved[column, row] for row, column, q in densities]
        samples["correlation"].append((overlaps - np.multiply(means, evolved.diagonal() @ rho**0.5)).real)
        samples["weights"].append(np.bincount(lengths, np.abs(strings / norm) ** 2))
        halves = strings.reshape(chain.states ** (2 * chain.centre * chain.spins_per_site), -1)
        samples["entropy"].append(_entropy(halves) if np.linalg.norm(halves) > 1e-13 * norm else 0.0)
        if progress:
            progress(interval / intervals)
    result = {name: np.array(values) for name, values in samples.items()}
    result["correlation"] /= chain.normalisation(result["correlation"][0])
    return result


def _spin_lengths(chain: Chain) -> Array:
    lengths = np.zeros(1, dtype=np.uint8)
    for _ in range(chain.spins):
        lengths = np.add.outer(lengths, np.arange(chain.states**2) > 0).ravel()
    return lengths


def _majorana_lengths(chain: Chain) -> Array:
    """Each mode has the Majorana operators Z…ZX and Z…ZY. Its elements are 1, two that flip it, and Z.

    Beside modes, the operator of a true spin counts as two. Without any, all spins are taken for modes.
    """
    strings = np.arange(4**chain.spins)
    lengths, later_flips = np.zeros((2, len(strings)), np.uint8)
    for place in range(chain.spins):  # from the last spin: every later operator leaves a Z on this one
        element = strings >> 2 * place & 3
        if any(chain.modes) and not chain.modes[-1 - place % chain.spins_per_site]:
            lengths += 2 * (element != 0).astype(np.uint8)
            continue
        flips = (element == 1) | (element == 2)
        lengths += np.where(flips, 1, 2 * ((element == 3) ^ (later_flips % 2))).astype(np.uint8)
        later_flips += flips
    return lengths


def _evolution(chain: Chain, duration: float) -> Callable[[Array], Array]:
    if not chain.layers:
        return _of_a_layer(chain, Layer(hamiltonian=chain.hamiltonian, jumps=chain.jumps, duration=duration))
    # States meet the first layer first, so operators meet it last.
    steps = [_of_a_layer(chain, layer) for layer in chain.layers[::-1]] * round(duration)
    return lambda operator: functools.reduce(lambda evolved, step: step(evolved), steps, operator)


def _of_a_layer(chain: Chain, layer: Layer) -> Callable[[Array], Array]:
    if layer.gate is not None:
        return lambda operator: chain.undone(layer, chain.undone(layer, operator).conj().T).conj().T
    if layer.jumps:
        hamiltonian, *jumps = (
            chain.matrix(terms, range(chain.spins)) for terms in (layer.hamiltonian, *layer.jumps)
        )
        return functools.partial(Lindbladian(hamiltonian, jumps).evolved, duration=layer.duration)
    unitary = _propagator(chain, layer)
    return lambda operator: unitary.conj().T @ (operator @ unitary)


def _propagator(chain: Chain, layer: Layer) -> Array:
    hamiltonian = chain.matrix(layer.hamiltonian, range(chain.spins)).toarray()
    energies, states = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
    return (states * np.exp(-1j * layer.duration * energies)) @ states.conj().T


def _reflect(entries: Array, chain: Chain) -> Array:
    """On each spin, swap the first matrix unit with the normalised identity. This is its own inverse."""
    for spin in range(chain.spins):
        normal = np.diag(np.sqrt(chain.populations_of(spin))).ravel()
        normal[0] -= 1
        mirror = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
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
