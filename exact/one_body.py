"""Free particles under dephasing, on the infinite chain. Their one-body matrices close among themselves.

With H = Σ h_ij c†_i c_j and the jumps √κ_j n_j, an operator Σ O_ij c†_i c_j obeys

    dO/dt = i[h, O] − (κ_i + κ_j) O_ij / 2    for i ≠ j, and without the last term for i = j.

Spins ½ with hopping between neighbours alone are such particles. Any filling gives the same D.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .chain import Array


def generator(
    hoppings: Sequence[Sequence[complex]], fields: Sequence[float], rates: Sequence[float], reach: int
) -> tuple[scipy.sparse.csc_array, Array]:
    """The map O → dO/dt and the current, for matrices that repeat with the cell and end at |i − j| = reach.

    ``hoppings[r − 1][j]`` is h between j and j + r. All lists have the length of the cell.
    """
    cell, span = len(fields), 2 * reach + 1
    first, distance = np.divmod(np.arange(cell * span), span)
    distance = distance - reach
    sites = np.arange(cell)
    #: r -> [j]: h between j and j + r
    bands = {0: np.array(fields, complex)}
    for r, values in enumerate(hoppings, start=1):
        bands[r] = np.array(values, complex)
        bands[-r] = bands[r][(sites - r) % cell].conj()

    def entries(values: Array, rows: Array, distances: Array) -> scipy.sparse.csc_array:
        """For each element, a multiple of another one."""
        inside = np.abs(distances) <= reach
        where = np.flatnonzero(inside), (rows % cell * span + distances + reach)[inside]
        return scipy.sparse.csc_array((values[inside], where), shape=(cell * span,) * 2)

    last, decay = (first + distance) % cell, np.array(rates, float)
    matrix = entries(-(decay[first] + decay[last]) / 2 * (distance != 0), first, distance)
    current = np.zeros(cell * span, complex)
    for r, band in bands.items():
        matrix = matrix + entries(1j * band[first], first + r, distance - r)
        matrix = matrix - entries(1j * band[(last - r) % cell], first, distance - r)
        current += 1j * r * band[first] * (distance == r)  # i[h, position]
    return matrix, current


def diffusion_constant(
    hoppings: Sequence[Sequence[complex]], fields: Sequence[float], rates: Sequence[float]
) -> float:
    """D = −<J|L⁻¹|J> for one site. Elements far from the diagonal are added until they no longer matter."""
    reach, before = 8 * len(hoppings), np.inf
    while reach < 2**17:
        matrix, current = generator(hoppings, fields, rates, reach)
        # The total number is conserved, and has no overlap with J. Holding one site fixes its share.
        holding = scipy.sparse.csc_array(([1.0], ([reach], [reach])), shape=matrix.shape)
        value = -np.vdot(current, scipy.sparse.linalg.spsolve(matrix - holding, current)).real / len(fields)
        if abs(value - before) <= 1e-8 * abs(value):
            return float(value)
        reach, before = 2 * reach, value
    raise ValueError("the dephasing is too weak for a diffusion constant")


def diffusion_constant_of_a_circuit(layers: Sequence[tuple[Sequence[float], Sequence[float]]]) -> float:
    """D for one period of layers. Each is a list of angles and a list of rates, with the length of the cell.

    The angle θ at the place j is a gate exp(−iθ (SxSx + SySy)) on the sites j and j + 1, and no two gates of
    a layer may overlap. After them, the jump n_j acts with its rate for a unit of time.

    A density wave of wavenumber k shrinks by 1 − Dk² in a period. So D follows from the period's map
    M₀ + ik M₁ − k² M₂/2 by perturbation theory.
    """
    cell, reach, before = len(layers[0][0]), 8, np.inf
    while reach < 2**13:
        number = np.tile(np.arange(-reach, reach + 1) == 0, cell) / cell**0.5
        one = scipy.sparse.eye_array(len(number), format="csc")
        m0, m1, m2 = one, 0 * one, 0 * one
        for angles, rates in layers[::-1]:
            l0, l1, l2 = _layer(angles, rates, reach)
            m0, m1, m2 = l0 @ m0, l0 @ m1 + l1 @ m0, l0 @ m2 + 2 * l1 @ m1 + l2 @ m0
        holding = scipy.sparse.csc_array(([1.0], ([reach], [reach])), shape=one.shape)
        response = scipy.sparse.linalg.spsolve((one - m0 + holding).tocsc(), m1 @ number)
        value = (number @ m2 @ number / 2 + number @ m1 @ response).real
        if abs(value - before) <= 1e-7 * abs(value):
            return float(value)
        reach, before = 2 * reach, value
    raise ValueError("the dephasing is too weak for a diffusion constant")


def _layer(angles: Sequence[float], rates: Sequence[float], reach: int) -> list[scipy.sparse.csc_array]:
    """Its map on the elements O_ij, with each entry times the powers 0, 1 and 2 of how far it moves i."""
    cell, span = len(angles), 2 * reach + 1
    half, decay = np.array(angles) / 2, np.array(rates, float)
    first, distance = np.divmod(np.arange(cell * span), span)
    last = first + distance - reach
    #: step -> [j]: the element of the one-body unitary between j + step and j
    unitary = {
        0: np.cos(half) * np.cos(np.roll(half, 1)),
        1: -1j * np.sin(half),
        -1: -1j * np.sin(np.roll(half, 1)),
    }
    maps = [scipy.sparse.csc_array((cell * span,) * 2, dtype=complex)] * 3
    for left, right in itertools.product(unitary, repeat=2):
        row, column = first + left, last + right
        damping = np.exp(-(decay[row % cell] + decay[column % cell]) / 2 * (row != column))
        values = unitary[left][first].conj() * unitary[right][last % cell] * damping
        inside = np.abs(column - row) <= reach
        where = np.flatnonzero(inside), (row % cell * span + column - row + reach)[inside]
        entries = scipy.sparse.csc_array((values[inside], where), shape=maps[0].shape)
        maps = [each + left**power * entries for power, each in enumerate(maps)]
    return maps
