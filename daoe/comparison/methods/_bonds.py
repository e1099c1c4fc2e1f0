"""A problem as two matrices, for methods that share no other code with daoe."""

import functools
import itertools

import numpy as np

from daoe import Problem
from daoe.models import cell, chain, dynamics
from daoe.tensors.basis import Array

PAULI: dict[str, Array] = {
    "I": np.eye(2),
    "X": np.eye(2)[::-1],
    "Z": np.diag([1, -1]),
    "Y": np.array([[0, -1j], [1j, 0]]),
}
#: By the density: the length of a chain whose ends hardly show, in widths of the profile.
CHAIN_WIDTHS = {"energy": 9.6, "spin": 7}
#: By the density: the longest step, as in ``steps``, that costs D about 0.1%. A step does not conserve the
#: energy, and its error grows with time: for the Ising chain, 2.5 already costs DMT 2.5% by t = 64.
TROTTER_ANGLES = {"energy": 2.1, "spin": 1.5}


def bond_matrices(problem: Problem) -> tuple[Array, Array]:
    """The Hamiltonian and the density, each as a matrix on two sites whose copies add up to the whole."""
    model = problem.model
    if problem.options or model.is_circuit or model.dephasing:
        raise NotImplementedError("it is set up for Hamiltonians at infinite temperature")
    if chain.width(model) > 2 or cell.period(model) > 1:
        raise NotImplementedError("it is set up for uniform couplings of nearest neighbours")
    hamiltonian, density = (
        chain.local_sum(model, terms, None) for terms in (model.terms, chain.density_terms(model))
    )
    if density.width > 1:
        return hamiltonian.window(0, 2), density.window(0, 2)
    return hamiltonian.window(0, 2), np.kron(density.part(0, 1), np.eye(model.site_dimension))


def steps(problem: Problem, duration: float, angle: float | None = None) -> int:
    """The fewest steps for that time, of which none is longer than ``angle`` over a bond's spectral width.

    By default that is the angle for a Trotter step.
    """
    angle = angle or TROTTER_ANGLES.get(str(problem.model.density), TROTTER_ANGLES["spin"])
    return int(np.ceil(duration * dynamics.frequency(problem.model) / angle))


def pauli_strings(matrix: Array) -> dict[str, float]:
    """String -> coefficient, for a Hermitian matrix on qubits."""
    if len(matrix).bit_count() > 1:
        raise NotImplementedError("it needs spins 1/2")
    found: dict[str, float] = {}
    for letters in itertools.product(PAULI, repeat=len(matrix).bit_length() - 1):
        coefficient = np.vdot(
            functools.reduce(np.kron, [PAULI[each] for each in letters]), matrix
        ).real / len(matrix)
        if abs(coefficient) > 1e-12:
            found["".join(letters)] = coefficient
    return found


def width(problem: Problem, time: float) -> float:
    """The standard deviation of the profile. A user would have to find it by trial, at a cost."""
    return float(np.sqrt(problem.msd.interp(time=time)))


def half_length(problem: Problem, time: float) -> int:
    """Of a chain that holds the profile up to that time."""
    return round(
        CHAIN_WIDTHS.get(str(problem.model.density), CHAIN_WIDTHS["spin"]) * width(problem, time) / 2
    )
