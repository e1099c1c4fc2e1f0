"""The default Trotter step, from the error that the splitting makes on a few sites of the model itself."""

import itertools

import numpy as np

from daoe.models import chain, density, dynamics
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, norm
from daoe.models.model import Model
from daoe.tensors import splitting
from daoe.tensors.gates import propagator

#: The relative change of H that the splitting may make. D has been seen to move by up to 5.4 times as much
#: (see docs/parameters.md), and may move by 0.1%.
HAMILTONIAN_ERROR = 1e-3 / 5.4
#: No step is longer than this, in units of the inverse fastest frequency: beyond it the error has no order.
LONGEST_ANGLE = 2.3
#: The relative change of the mean-square displacement that it may make. D is a difference of two of them.
DISPLACEMENT_ERROR = 1e-3 / 4
#: The displacement is compared after 1, 2, 4, ... steps, since an error in a frequency adds up.
DOUBLINGS = 6


@remembered
def default_step(model: Model, order: int) -> float:
    """Each error is measured at a trial step, and falls as the step to the power ``order``."""
    frequency = dynamics.frequency(model)
    hamiltonian = dynamics.hamiltonian(model, chain.sample_sites(model))
    sites = _strongest_segment(hamiltonian)
    error = _hamiltonian_error([hamiltonian.folded(j) for j in sites[:-1]], order, 1 / frequency)
    step = min((HAMILTONIAN_ERROR / max(error, 1e-300)) ** (1 / order), LONGEST_ANGLE) / frequency
    moment = density.by_site(model, chain.sample_sites(model)).first_moment(sites.start)
    error = _displacement_error(hamiltonian.restricted(sites), moment.restricted(sites), order, step)
    return float(step / max(error / DISPLACEMENT_ERROR, 1) ** (1 / order))


def _strongest_segment(hamiltonian: LocalSum) -> range:
    """As many neighbouring sites as fit in a small matrix."""
    size, sizes = len(hamiltonian.onsite[0]), hamiltonian.sizes()
    ends = 1 if len(sizes) > 3 and sizes[1:-1].any() else 0
    bonds = min(len(sizes) - 2 * ends, 5 if size == 2 else 3 if size <= 4 else 2)
    strengths = np.convolve(sizes[ends : len(sizes) - ends], np.ones(bonds), "valid")
    start = ends + int(np.argmax(strengths >= strengths.max() * (1 - 1e-9)))
    return range(start, start + bonds + 1)


def _hamiltonian_error(bonds: list[Matrix], order: int, step: float) -> float:
    """‖U_split − U‖ / ‖H·step‖."""
    total = _total(bonds)
    return norm(_split(bonds, order, step) - propagator(total, step)) / (norm(total) * step)


def _displacement_error(hamiltonian: LocalSum, first_moment: LocalSum, order: int, step: float) -> float:
    """The relative error of ‖P(t) − P‖², with P = Σ j q_j.

    Beside a strong field, little of H moves the density, and a small error of H can be a large one of this.
    """
    bonds, moments = (
        [terms.folded(j) for j in range(len(terms.bonds))] for terms in (hamiltonian, first_moment)
    )
    moment = _total(moments)
    curves = []
    for unitary in (propagator(_total(bonds), step), _split(bonds, order, step)):
        powers = itertools.accumulate([unitary] * DOUBLINGS, lambda power, _: power @ power)
        curves.append(np.array([norm(moment @ power - power @ moment) ** 2 for power in powers]))
    exact, split = curves
    moves = exact.max() > (dynamics.NEGLIGIBLE * norm(moment)) ** 2
    return float(np.abs(split - exact).max() / exact.max()) if moves else 0.0


def _total(bonds: list[Matrix]) -> Matrix:
    size, last = round(len(bonds[0]) ** 0.5), len(bonds) - 1
    return np.sum(
        [np.kron(np.kron(np.eye(size**j), h), np.eye(size ** (last - j))) for j, h in enumerate(bonds)],
        axis=0,
    )


def _split(bonds: list[Matrix], order: int, step: float) -> Matrix:
    """The unitary of one step of the splitting."""
    size = round(len(bonds[0]) ** 0.5)
    unitary = np.eye(size ** (len(bonds) + 1), dtype=complex)
    for layer in splitting.layers(order, step, 1):
        for j in range(layer.parity, len(bonds), 2):
            gate = propagator(bonds[j], layer.duration)
            unitary = (gate @ unitary.reshape(size**j, len(gate), -1)).reshape(unitary.shape)
    return unitary
