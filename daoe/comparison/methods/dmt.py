"""Density matrix truncation (arXiv:1707.01506), for the density as an operator (arXiv:2310.06886).

It is TEBD on an open chain, whose truncation keeps every string that reaches at most one site across the
cut. So it never changes the operator on three neighbouring sites, nor the density or its current.
What is evolved is {q − ⟨q⟩, ρ}/2, as a state would be.

Tuning: real tensors in single precision, blocks of Sz where they pay, a sketch or eigenvectors in place of an
SVD, and at infinite temperature a chain that grows with the light cone.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from daoe import Problem
from daoe.comparison.methods import _bonds
from daoe.comparison.methods._dmt_chain import Chain
from daoe.comparison.methods._letters import Letters
from daoe.tensors.basis import Array

KNOB, VALUES = "unprotected chi", (2, 4, 8, 16, 24, 40, 56, 88, 120, 184, 248, 376, 504)
PACKAGES = ("scipy",)
#: The fourth-order splitting of arXiv:1901.04974, up to its middle.
_FIRST = [0.095848502741203681, 0.42652466131587616, -0.078111158921637923, -0.12039526945509727]
_HALF = [*_FIRST, 0.5 - _FIRST[0] - _FIRST[2]]
LAYERS = [*_HALF, 1 - 2 * (_FIRST[1] + _FIRST[3]), *_HALF[::-1]]
#: Blocks save time once χ times the number of letters reaches this.
BLOCKS_FROM = 300

#: The gates of an interval, on the even and the odd bonds in turn. Each has the time that it leads to.
Layers = list[tuple[Array, float]]


def _split(gate_for: Callable[[float], Array], duration: float, count: int) -> Layers:
    """So many Trotter steps. The last layer of one and the first of the next are one."""
    step = duration / count
    gates = {share: gate_for(share * step) for share in (*LAYERS, 2 * LAYERS[0])}
    shares = [*([*LAYERS[1:-1], 2 * LAYERS[0]] * count)[:-1], LAYERS[0]]
    ends = step * np.arange(1, count + 1).repeat(len(LAYERS) - 1)
    return [(gates[LAYERS[0]], step), *zip(map(gates.get, shares), ends, strict=True)]


def _noisy_wall(letters: Letters, wall: _bonds.Bricks, periods: int) -> Layers:
    one = np.eye(len(letters.matrices[0]))
    jumps = [np.kron(*factors) for jump in wall.jumps for factors in ((jump, one), (one, jump))]
    noise = np.zeros((len(letters.pairs),) * 2)
    for jump in jumps:
        noise += letters.between(jump) - letters.times(jump @ jump)
    gates = letters.between(wall.even), scipy.linalg.expm(noise) @ letters.between(wall.odd)
    return [(gate, period + 1.0) for period in range(periods) for gate in gates]


def _letters(moving: Array, density: Array, size: int, chi: int) -> Letters:
    blocks = Letters.with_charges(moving, density) if chi * size**2 >= BLOCKS_FROM else None
    return blocks or Letters.hermitian(size)


def _apply(chain: Chain, layers: Layers, chi: int, sites_at: Callable[[float], int]) -> None:
    for k, (gate, time) in enumerate(layers):
        chain.grow(sites_at(time))
        chain.sweep(gate, range(k % 2, len(chain.tensors), 2), chi)


def _variances(problem: Problem, times: Array, chi: int, cones: int) -> Iterator[float]:
    size, beta = problem.model.site_dimension, problem.options.get("beta", 0)
    density = _bonds.density_matrix(problem)

    def sites_at(time: float) -> int:
        return 4 * (cones * _bonds.light_cone(problem, time) // 2 + 1)

    if problem.model.is_circuit:
        wall = _bonds.bricks(problem)
        letters = _letters(wall.odd @ wall.even, density, size, chi)
        layers, chain = _noisy_wall(letters, wall, round(times[1])), Chain(letters, 4)
    else:
        h = _bonds.bond_matrices(problem, thermal=True)[0]
        letters = _letters(h, density, size, chi)
        count = _bonds.steps(problem, times[1], _bonds.trotter_angle(problem, times))
        layers = _split(lambda t: letters.between(scipy.linalg.expm(-1j * t * h)), times[1], count)
        chain = Chain(letters, sites_at(times[-1]) if beta else 4)
    if beta:
        cooling = _split(
            lambda b: letters.between(scipy.linalg.expm(-b * h / 2)),
            beta,
            _bonds.steps(problem, abs(beta), 1),
        )
        _apply(chain, cooling, chi, lambda _: 0)
    centre, one = len(chain.tensors) // 2 - 1, np.eye(size**2)
    trace, weighted = (chain.overlaps(letters.vector(each))[centre] for each in (one, density))
    density = density - weighted / trace * one
    chain.sweep(letters.times(density), range(centre, centre + 1), chi)

    for start in times:
        profile = chain.overlaps(letters.vector(density))
        yield (np.arange(len(profile)) - len(profile) // 2) ** 2 @ profile / profile.sum()
        if start < times[-1]:
            _apply(chain, layers, chi, lambda time, start=start: sites_at(min(start + time, times[-1])))


def msd(problem: Problem, times: Array, chi: int, cones: int = 1) -> list[float]:
    """The chain holds so many light cones."""
    protected = 2 * problem.model.site_dimension**2
    return list(_variances(problem, times, chi + protected, cones))
