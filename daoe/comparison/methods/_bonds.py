"""A problem as small matrices, for methods that share no other code with daoe."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from daoe import Problem
from daoe.comparison.scoring import TRACKS
from daoe.linalg.charges import Array
from daoe.models import cell, chain, dynamics, staging
from daoe.models.definition import Definition, remembered
from daoe.models.period import period_of

PAULI: dict[str, Array] = {
    "I": np.eye(2),
    "X": np.eye(2)[::-1],
    "Z": np.diag([1, -1]),
    "Y": np.array([[0, -1j], [1j, 0]]),
}
#: The longest step, as in ``steps``, that costs D a third of the track's finest target.
#: A step does not conserve the energy, and that error grows with time, so the late track allows no longer
#: one: for the Ising chain, 2.5 already costs DMT 2.5% by t = 64.
ENERGY_ANGLE = 2.1
#: The same for a spin. The early one is measured. The late one is scaled from it by the fourth power.
EARLY_SPIN_ANGLE, LATE_SPIN_ANGLE = 1.5, 2.0
#: A chain ends so many widths of the front beyond the light cone.
FRONT_WIDTHS = 2
#: For Pauli propagation, by the density and the number of legs: a ring whose size moves D by under 0.1% up to
#: t = 10. By t = 64, a ring 1.6 times as long moves D less than another number of strings does.
RING_SITES = {("energy", 1): 14, ("spin", 1): 20, ("spin", 2): 12}


def bond_matrices(problem: Problem, thermal: bool = False) -> tuple[Array, Array]:
    """The Hamiltonian and the density, each as a matrix on two sites whose copies add up to the whole."""
    model = problem.model
    if not period_of(model).has_energy or model.noise:
        raise NotImplementedError("it is set up for Hamiltonians")
    if set(problem.options) - ({"beta"} if thermal else set()):
        raise NotImplementedError("it is not set up for this temperature or filling")
    if chain.width(model) > 2 or cell.length(model) > 1:
        raise NotImplementedError("it is set up for uniform couplings of nearest neighbours")
    return chain.local_sum(model, model.terms, None).window(0, 2), density_matrix(problem)


def density_matrix(problem: Problem) -> Array:
    """The density as a matrix on two sites. A density of single sites lies on the first."""
    density = chain.local_sum(problem.model, chain.density_terms(problem.model), None)
    if density.width > 1:
        return density.window(0, 2)
    return np.kron(density.part(0, 1), np.eye(problem.model.site_dimension))


class Bricks(NamedTuple):
    """A period of a circuit: gates on the even bonds, gates on the odd ones, and noise."""

    even: Array
    odd: Array
    jumps: list[Array]  #: on each site, for one unit of time


def bricks(problem: Problem) -> Bricks:
    """A circuit's period as small matrices. Any other than a brick wall with noise on single sites is
    refused.
    """
    model = problem.model
    stages = staging.stages(model)
    walls, noise = stages[:2], stages[2:]
    is_site_noise = all(each.width == 1 and each.layer.noise for each in noise)
    if problem.options or not (staging.is_brick_wall(walls) and is_site_noise):
        raise NotImplementedError("it is set up for a brick wall with noise after it, at half filling")
    gates = [np.asarray(each.unitary) for each in walls]
    if not all(np.allclose(gate, mirrored(gate)) for gate in gates):
        raise NotImplementedError("it is set up for gates that are their own mirror image")
    jumps = [
        each.duration**0.5 * jump for each in noise for jump in staging.window_jumps(model, each, None, 0, 1)
    ]
    return Bricks(gates[0], gates[1], jumps)


def mirrored(matrix: Array) -> Array:
    """A matrix with its two sites exchanged."""
    size = math.isqrt(len(matrix))
    return matrix.reshape([size] * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)


def steps(problem: Problem, duration: float, angle: float) -> int:
    """The fewest steps for that time, of which none is longer than ``angle`` over a bond's spectral width."""
    return int(np.ceil(duration * dynamics.frequency(problem.model) / angle))


def trotter_angle(problem: Problem, times: Array) -> float:
    """The longest Trotter step that the track's targets allow, times a bond's spectral width."""
    if problem.model.density == "energy":
        return ENERGY_ANGLE
    return LATE_SPIN_ANGLE if times[-1] > TRACKS["early"].times[-1] else EARLY_SPIN_ANGLE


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


@remembered
def _speed(model: Definition) -> float:
    """Under a Hamiltonian, only the coupling across a bond moves an operator.

    The spectral width of that, for one leg, is the exact speed of free particles.
    """
    terms = chain.local_sum(model, model.terms, None)
    across = (terms.part(j, n) for j in range(cell.length(model)) for n in range(2, terms.width + 1))
    return (terms.width - 1) * max(np.ptp(np.linalg.eigvalsh(each)) for each in across) / model.legs


def light_cone(problem: Problem, time: float) -> int:
    """The sites that an operator can reach on each side.

    A brick wall moves it by two in a period. The front of free particles is an Airy function, whose width
    grows as the cube root of the distance.
    """
    if period_of(problem.model).tick:
        return math.ceil(staging.reach(problem.model) * time)
    distance = _speed(problem.model) * time
    return math.ceil(distance + FRONT_WIDTHS * distance ** (1 / 3))
