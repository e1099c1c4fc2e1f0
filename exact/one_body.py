"""Free particles under dephasing, on the infinite chain. Their one-body matrices close among themselves.

With H = Σ h_ij c†_i c_j and the jumps √κ_j n_j, an operator Σ O_ij c†_i c_j obeys

    dO/dt = i[h, O] − (κ_i + κ_j) O_ij / 2    for i ≠ j, and without the last term for i = j.

Spins ½ with hopping between neighbours alone are such particles. Any filling gives the same D.
"""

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
