"""A solver of one's own, tested against daoe: `pytest examples/test_my_solver.py`."""

import functools

import numpy as np

import daoe

X, Y, Z = np.array([[0, 1], [1, 0]]) / 2, np.array([[0, -1j], [1j, 0]]) / 2, np.diag([0.5, -0.5])


def my_solver(delta, sites, times):
    """D(t) of the XXZ ring, from the autocorrelation of its spin current."""

    def bonds(first, second):
        placed = ({j: first, (j + 1) % sites: second} for j in range(sites))
        return sum(functools.reduce(np.kron, [at.get(j, np.eye(2)) for j in range(sites)]) for at in placed)

    energies, states = np.linalg.eigh(bonds(X, X) + bonds(Y, Y) + delta * bonds(Z, Z))
    current = states.conj().T @ (bonds(X, Y) - bonds(Y, X)) @ states
    weights = np.abs(current) ** 2 / 2**sites / (sites / 4)
    gaps = np.subtract.outer(energies, energies)
    return np.array([t * np.sum(weights * np.sinc(gaps * t / np.pi)) for t in times])


def test_my_solver():
    times = np.linspace(0, 8, 33)
    curve = {"time": times, "D": my_solver(1.5, 8, times)}
    assert daoe.check(curve, daoe.models.xxz(delta=1.5), ring=True, sites=8)
