"""A method for `daoe compare --methods`. It diagonalises a Heisenberg ring."""

import functools

import numpy as np

KNOB = "spins"
VALUES = 6, 8, 10  # the cheapest first
PACKAGES = ()  # whose versions are recorded, beside NumPy's
X, Y, Z = np.array([[0, 1], [1, 0]]) / 2, np.array([[0, -1j], [1j, 0]]) / 2, np.diag([1, -1]) / 2


def msd(problem, times, spins):
    """The MSD at these times. `problem` has `name`, `model` and `options`."""
    if problem.name != "heisenberg":
        raise NotImplementedError("it knows one model")

    def at(matrix, j):
        return functools.reduce(np.kron, [matrix if k == j % spins else np.eye(2) for k in range(spins)])

    h = sum(at(s, j) @ at(s, j + 1) for s in (X, Y, Z) for j in range(spins))
    current = sum(at(X, j) @ at(Y, j + 1) - at(Y, j) @ at(X, j + 1) for j in range(spins))
    energies, states = np.linalg.eigh(h)
    gaps = np.subtract.outer(energies, energies)
    weights = np.abs(states.conj().T @ current @ states) ** 2 / (2**spins * spins / 4)
    return [t**2 * np.sum(weights * np.sinc(gaps * t / (2 * np.pi)) ** 2) for t in times]
