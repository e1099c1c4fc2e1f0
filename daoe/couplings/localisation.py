"""Recognises free fermions that are localised, as in the Anderson and Aubry–André chains.

Runs cannot show that well: a repeated cell has Bloch bands, and a bounded MSD beats for very long. But free
fermions close on matrices with one row for each mode, so a ring of thousands of sites is cheap. Its levels
move with a phase on one bond only if their states reach round the ring (Thouless's criterion). That motion is
the velocity of the Bloch bands, if the ring is taken as a cell.
"""

import functools
import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array

from daoe.models import cell, chain, disorder, staging
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.period import period_of

#: The random rings that are tried in turn have about so many modes. Layers need dense matrices.
RING_MODES, RING_MODES_FOR_LAYERS = (512, 2048, 8192), (256, 1024)
#: The phases at which the levels of a ring are compared. Two alone could lie on both sides of a band's top.
PHASES = 0.4, 1.4, 2.4
#: What is smaller than this share of a matrix is rounding.
ROUNDING = 1e-10


class _Interacting(Exception):
    """Some term or gate is not quadratic in the fermions, or changes their number."""


@remembered
def localised_until(model: Model, long_time: float) -> float:
    """The time in which the bands move a particle by one site, if the model is localised, and else 0.

    It is localised if crossing half of its cell takes more than a ``long_time``. A random model has no cell,
    and is drawn on ever longer rings.
    """
    if model.spin != 0.5 or model.jump_terms:
        return 0.0
    try:
        if disorder.is_random(model):
            return _of_a_random_model(model, long_time)
        time = 1 / _velocity(model)
    except _Interacting:
        return 0.0
    return time if time * cell.length(model) * model.group / 2 >= long_time else 0.0


def _of_a_random_model(model: Model, long_time: float) -> float:
    unit, times = disorder.first_cell(model), []
    sizes = RING_MODES_FOR_LAYERS if period_of(model).tick else RING_MODES
    for modes in sizes:
        ring = disorder.drawn(model, disorder.Draw(0, 0, math.ceil(modes / model.legs / unit) * unit))
        times.append(1 / _velocity(ring))
        if times[-1] >= long_time:
            return times[-1]
    # In weak disorder the states are nearly as long as the ring. But their velocity already falls faster than
    # one over its length, and exponentially from then on. Extended states at single energies fall far less.
    return math.inf if times[-1] / times[-2] > sizes[-1] / sizes[-2] else 0.0


def _velocity(model: Model) -> float:
    """The root mean square of the velocities of all bands, in sites for a unit of time."""
    stages = staging.stages(model)
    sites = math.lcm(chain.repetition(model, chain.all_terms(model)), *cell.gate_spacings(model))
    pieces = [_pieces(model, stage, sites) for stage in stages]
    levels = []
    for phase in PHASES:
        matrices = [_on_a_ring(each, sites, model.spins_per_site, phase) for each in pieces]
        if not period_of(model).tick:
            levels.append(_eigenvalues(matrices[0]))
            continue
        steps = [
            scipy.linalg.expm(-1j * stage.duration * matrix.toarray())
            if stage.unitary is None
            else np.eye(matrix.shape[0]) + matrix
            for stage, matrix in zip(stages, matrices, strict=True)
        ]
        levels.append(np.sort(np.angle(np.linalg.eigvals(functools.reduce(np.matmul, steps[::-1])))))
    # Rounding limits how still the levels can be seen to stand.
    shift = max(float(np.sqrt(np.mean(np.ptp(levels, axis=0) ** 2))), 1e-15 * np.abs(levels).max())
    return shift / (PHASES[-1] - PHASES[0]) * sites * model.group


def _pieces(model: Model, stage: staging.Stage, sites: int) -> dict[int, Matrix]:
    """first site -> the one-body matrix of a window of the Hamiltonian, or that of a gate less the
    identity."""
    if (gate := stage.unitary) is not None:
        creators = _creators(len(gate))
        piece = _in_creators(gate @ creators @ gate.conj().T, 1.0) - np.eye(len(creators))
        return dict.fromkeys(range(stage.layer.start, sites, stage.every), piece)
    terms, found = chain.local_sum(model, stage.layer.terms, None), {}
    for first in range(sites):
        creators = _creators(len(window := terms.window(first, stage.width)))
        found[first] = _in_creators(window @ creators - creators @ window, np.abs(window).max())
    return found


@functools.cache
def _creators(dimension: int) -> Matrix:
    """[mode, row, column]: with their Jordan–Wigner strings, on as many modes as have this dimension."""
    modes = round(math.log2(dimension))
    return np.array([chain.product_matrix((("d", k),), 0.5, modes, (True,) * modes) for k in range(modes)])


def _in_creators(operators: Matrix, scale: float) -> Matrix:
    """[mode, operator]: each operator as a sum of creation operators."""
    creators = _creators(operators.shape[1])
    matrix = np.tensordot(creators.conj(), operators, ([1, 2], [1, 2])) / (operators.shape[1] / 2)
    if np.abs(np.tensordot(matrix.T, creators, 1) - operators).max() > ROUNDING * scale:
        raise _Interacting
    return np.asarray(matrix)


def _on_a_ring(pieces: dict[int, Matrix], sites: int, modes_on_a_site: int, phase: float) -> csr_array:
    """The sum of the pieces. A hop across the end of the ring gets the phase."""
    values, size = np.array(list(pieces.values())), sites * modes_on_a_site
    turns, modes = np.divmod(np.c_[list(pieces)] * modes_on_a_site + np.arange(values.shape[1]), size)
    values = values * np.exp(1j * phase * (turns[:, :, None] - turns[:, None]))
    rows, columns = np.broadcast_arrays(modes[:, :, None], modes[:, None])
    return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def _eigenvalues(matrix: csr_array) -> Matrix:
    """The eigenvalues of a Hermitian matrix on a ring. The matrix is banded once the ring is folded flat."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    folded = matrix[order][:, order]
    width = np.abs(np.subtract(*folded.nonzero())).max(initial=0)
    bands = [np.pad(folded.diagonal(-k), (0, k)) for k in range(width + 1)]
    return np.asarray(scipy.linalg.eigvals_banded(bands, lower=True))
