"""Density matrix truncation (arXiv:1707.01506), for the density as an operator (arXiv:2310.06886).

It is TEBD on an open chain, whose truncation keeps every string that reaches at most one site across the
cut. So it never changes the operator on three neighbouring sites, nor the density or its current.
What is evolved is {q − ⟨q⟩, ρ}/2, as a state would be.

Tuning: real tensors in single precision, blocks of Sz where they pay, a sketch or eigenvectors in place of an
SVD, and at infinite temperature a chain that grows with the light cone.
"""

import functools

import numpy as np
import scipy.linalg

from daoe import Problem
from daoe.comparison.methods import _bonds
from daoe.comparison.methods._dmt_chain import Chain
from daoe.comparison.methods._letters import Letters
from daoe.linalg.charges import Array
from daoe.models.period import period_of

KNOB, VALUES = "unprotected chi", (2, 4, 8, 16, 24, 40, 56, 88, 120, 184, 248, 376, 504)
PACKAGES = ("scipy",)
#: The fourth-order splitting of arXiv:1901.04974, up to its middle.
_FIRST = [0.095848502741203681, 0.42652466131587616, -0.078111158921637923, -0.12039526945509727]
_HALF = [*_FIRST, 0.5 - _FIRST[0] - _FIRST[2]]
LAYERS = [*_HALF, 1 - 2 * (_FIRST[1] + _FIRST[3]), *_HALF[::-1]]
#: Blocks save time once χ times the number of letters reaches this.
BLOCKS_FROM = 300
#: Of a step in imaginary time, as in ``_bonds.steps``. These steps are few, so they can be short.
COOLING_ANGLE = 1

#: The gates of an interval, on the even and the odd bonds in turn. Each has the time that it leads to.
Layers = list[tuple[Array, float]]


def _split(letters: Letters, generator: Array, duration: float, count: int) -> Layers:
    """a → F a F† with F = exp(duration · generator), in so many Trotter steps.

    The last layer of one and the first of the next are one.
    """
    step = duration / count
    gates = {
        share: letters.between(scipy.linalg.expm(share * step * generator))
        for share in (*LAYERS, 2 * LAYERS[0])
    }
    shares = [*([*LAYERS[1:-1], 2 * LAYERS[0]] * count)[:-1], LAYERS[0]]
    per_step = len(LAYERS) - 1
    later = [(gates[share], step * (k // per_step + 1)) for k, share in enumerate(shares)]
    return [(gates[LAYERS[0]], step), *later]


def _noisy_wall(letters: Letters, wall: _bonds.Bricks, periods: int) -> Layers:
    one = np.eye(len(letters.matrices[0]))
    jumps = [np.kron(*factors) for jump in wall.jumps for factors in ((jump, one), (one, jump))]
    noise = np.zeros((len(letters.pairs),) * 2)
    for jump in jumps:
        noise += letters.between(jump) - letters.times(jump @ jump)
    gates = letters.between(wall.even), scipy.linalg.expm(noise) @ letters.between(wall.odd)
    return [(gate, period + 1.0) for period in range(periods) for gate in gates]


def _letters(problem: Problem, moving: Array, chi: int) -> Letters:
    size, density = problem.model.site_dimension, _bonds.density_matrix(problem)
    blocks = Letters.with_charges(moving, density) if chi * size**2 >= BLOCKS_FROM else None
    return blocks or Letters.hermitian(size)


def _interval(problem: Problem, times: Array, chi: int) -> tuple[Letters, Layers]:
    """The basis, and in it the gates from one of the times to the next."""
    if period_of(problem.model).tick:
        wall = _bonds.bricks(problem)
        letters = _letters(problem, wall.odd @ wall.even, chi)
        return letters, _noisy_wall(letters, wall, round(times[1]))
    h = _bonds.bond_matrices(problem, thermal=True)[0]
    letters, angle = _letters(problem, h, chi), _bonds.trotter_angle(problem, times)
    return letters, _split(letters, -1j * h, times[1], _bonds.steps(problem, times[1], angle))


def _initial(problem: Problem, letters: Letters, sites: int, chi: int) -> tuple[Chain, Array]:
    """{q − ⟨q⟩, ρ}/2 on the middle bond, and q − ⟨q⟩ as a vector."""
    beta = problem.options.get("beta")
    chain, middle = Chain(letters, sites, is_thermal=bool(beta)), sites // 2 - 1
    if beta:
        h = _bonds.bond_matrices(problem, thermal=True)[0]
        cooling = _split(letters, -h / 2, beta, _bonds.steps(problem, abs(beta), COOLING_ANGLE))
        for k, (gate, _) in enumerate(cooling):
            chain.sweep(gate, range(k % 2, sites, 2), chi)
    density = _bonds.density_matrix(problem)
    one = np.eye(len(density))
    trace, weighted = (chain.overlaps(letters.vector(each))[middle] for each in (one, density))
    density = density - weighted / trace * one
    chain.sweep(letters.times(density), range(middle, middle + 1), chi)
    return chain, letters.vector(density)


def _variance(profile: Array) -> float:
    return (np.arange(len(profile)) - len(profile) // 2) ** 2 @ profile / profile.sum()


def msd(problem: Problem, times: Array, chi: int, cones: float = 1) -> list[float]:
    """The chain holds so many light cones."""

    @functools.cache  # all layers of a step ask for the same time
    def sites_at(time: float) -> int:
        return 4 * int(cones * _bonds.light_cone(problem, min(time, times[-1])) / 2 + 1)

    chi += 2 * problem.model.site_dimension**2  # for the protected strings
    letters, layers = _interval(problem, times, chi)
    # Only a chain of identities can grow later.
    chain, density = _initial(problem, letters, sites_at(times[-1] if problem.options else 0), chi)
    found = [_variance(chain.overlaps(density))]
    for start in times[:-1]:
        for k, (gate, time) in enumerate(layers):
            chain.grow(sites_at(start + time))
            chain.sweep(gate, range(k % 2, len(chain.tensors), 2), chi)
        found.append(_variance(chain.overlaps(density)))
    return found
