"""The default Trotter step, from the error that the splitting makes on a few sites of the model itself."""

import itertools
import math

import numpy as np

from daoe.models import chain, density, dynamics
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, norm
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps import splitting
from daoe.mps.gates import propagator

#: The share by which the default step may move D.
STEP_ERROR = 1e-3
#: The relative change of H that the splitting may make. Among four Ising and three XXZ chains, at both
#: orders, D moved by 0.4 to 5.4 times as much.
HAMILTONIAN_ERROR = STEP_ERROR / 5.4
#: No step is longer than this, in units of the inverse fastest frequency: beyond it the error has no order.
LONGEST_ANGLE = 2.3
#: The same for noise alone, in units of its inverse rate.
NOISE_ANGLE = 0.5
#: The relative change of the mean-square displacement that it may make. D is a difference of two of them.
DISPLACEMENT_ERROR = STEP_ERROR / 4
#: The displacement is compared after 1, 2, 4, ... steps, since an error in a frequency adds up.
DOUBLINGS = 6
#: The errors are measured on as many windows as fit in this dimension: at least two, and at most so many.
SMALL_MATRIX, MOST_WINDOWS = 256, 5
#: A step in the tangent space times the fastest local rate. On three chains that gates can do too, D(t) then
#: moved by less than 0.1%. Shorter steps truncate more often, and are no better at late times.
TANGENT_ANGLE = 0.8


def default_stepper(model: Model) -> str:
    """Gates, wherever they reach."""
    return "tangent" if chain.is_far(model) else "gates"


def tangent_step(model: Model) -> float:
    """The default length of a step in the tangent space."""
    return TANGENT_ANGLE / (dynamics.rate_from_norms(model) + 2 * dynamics.dephasing_rate(model))


@remembered
def default_step(model: Model, order: int) -> float:
    """The step as a share of the model's period: the shortest that any of its stages needs."""
    if chain.is_far(model):
        return tangent_step(model)
    period = period_of(model)
    steps = [_step_of(alone, order) / duration for alone, duration in period.split_stages() if duration]
    return min([*steps, period.tick or math.inf])


def _step_of(model: Model, order: int) -> float:
    """Of one stage. Each error is measured at a trial step, and falls as the step to the power ``order``."""
    if not np.any(chain.sample(model, model.terms).amplitudes):
        return NOISE_ANGLE / dynamics.dephasing_rate(model)
    frequency = dynamics.frequency(model)
    hamiltonian, width, starts = _strongest_segment(model)
    error = _hamiltonian_error([hamiltonian.window(j, width) for j in starts], width, order, 1 / frequency)
    step = min((HAMILTONIAN_ERROR / max(error, 1e-300)) ** (1 / order), LONGEST_ANGLE) / frequency
    sites = range(starts.start, starts.stop + width - 1)
    moment = density.by_site(model, hamiltonian.sites).restricted(sites).first_moment(0)
    error = _displacement_error(hamiltonian.restricted(sites), moment, width, order, step)
    step /= max(error / DISPLACEMENT_ERROR, 1) ** (1 / order)
    # Dephasing is one more frequency in the commutators that make the error.
    return float(step / (1 + dynamics.dephasing_rate(model) / frequency))


def _strongest_segment(model: Model) -> tuple[LocalSum, int, range]:
    """The Hamiltonian, the width of its windows, and the starts of as many as fit in a small matrix."""
    hamiltonian, width, starts = dynamics.bulk_windows(model)
    fitting = int(math.log(SMALL_MATRIX + 0.5, model.site_dimension)) - width + 1
    count = min(max(fitting, 2), MOST_WINDOWS, len(starts))
    strengths = np.convolve(hamiltonian.window_sizes(width)[starts], np.ones(count), "valid")
    first = int(np.argmax(strengths >= strengths.max() * (1 - 1e-9)))
    return hamiltonian, width, starts[first : first + count]


def _hamiltonian_error(windows: list[Matrix], width: int, order: int, step: float) -> float:
    """‖U_split − U‖ / ‖H·step‖."""
    total = _total(windows, width)
    return norm(_split(windows, width, order, step) - propagator(total, step)) / (norm(total) * step)


def _displacement_error(
    hamiltonian: LocalSum, first_moment: LocalSum, width: int, order: int, step: float
) -> float:
    """The relative error of ‖P(t) − P‖², with P = Σ j q_j.

    Beside a strong field, little of H moves the density, and a small error of H can be a large one of this.
    """
    windows, moments = (
        [terms.window(j, width) for j in range(terms.sites - width + 1)]
        for terms in (hamiltonian, first_moment)
    )
    moment = _total(moments, width)
    # In the basis of the energies, an entry of P changes by a phase alone.
    energies, states = np.linalg.eigh(_total(windows, width))
    squares = np.abs(states.conj().T @ moment @ states) ** 2
    # Its squared change is 4 sin²(ωt/2), and the formulas for the double angle take that from t to 2t.
    sines = np.sin(step / 2 * np.subtract.outer(energies, energies)) ** 2
    doubled = itertools.accumulate([sines] * DOUBLINGS, lambda old, _: 4 * old * (1 - old))
    exact = np.array([4 * np.vdot(squares, each) for each in doubled]) / len(moment)
    # In the basis of P, an entry of [P, U] is that of U times a difference of two eigenvalues.
    positions, states = np.linalg.eigh(moment)
    unitary, jumps = _split(windows, width, order, step), np.subtract.outer(positions, positions) ** 2
    powers = itertools.accumulate(
        [states.conj().T @ unitary @ states] * DOUBLINGS, lambda power, _: power @ power
    )
    split = np.array([np.vdot(power, jumps * power).real for power in powers]) / len(moment)
    moves = exact.max() > (dynamics.NEGLIGIBLE * norm(moment)) ** 2
    return float(np.abs(split - exact).max() / exact.max()) if moves else 0.0


def _real_if_so(matrix: Matrix) -> Matrix:
    """Real matrices are diagonalised several times faster."""
    return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)


def _total(windows: list[Matrix], width: int) -> Matrix:
    size, last = round(len(windows[0]) ** (1 / width)), len(windows) - 1
    total = np.zeros((size ** (last + width),) * 2, complex)
    for j, own in enumerate(windows):
        by_parts = total.reshape((size**j, len(own), size ** (last - j)) * 2)
        # einsum gives a view of the entries that leave the other sites alone.
        np.einsum("aibajb->abij", by_parts)[...] += own
    return _real_if_so(total)


def _split(windows: list[Matrix], width: int, order: int, step: float) -> Matrix:
    """The unitary of one step of the splitting."""
    size = round(len(windows[0]) ** (1 / width))
    unitary = np.eye(size ** (len(windows) + width - 1), dtype=complex)
    spectra = [np.linalg.eigh(each) for each in windows]
    for substep in splitting.substeps(order, step, 1, width):
        for j in range(substep.family, len(windows), width):
            energies, states = spectra[j]
            gate = (states * np.exp(-1j * energies * substep.duration)) @ states.conj().T
            unitary = (gate @ unitary.reshape(size**j, len(gate), -1)).reshape(unitary.shape)
    return unitary
