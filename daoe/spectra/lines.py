"""The frequencies that a correlation holds, from a few sites of the model. Samples cannot show them all."""

import math
from typing import NamedTuple

import numpy as np

from daoe.linalg.charges import Array
from daoe.models import cell, chain, density, dynamics, staging
from daoe.models.local_sum import LocalSum
from daoe.models.model import Model
from daoe.models.period import period_of

#: The pieces of the chain are as long as fits in this dimension.
PIECE_DIMENSION = 729
#: Their lines are gathered into so many.
LINES = 256


class Lines(NamedTuple):
    """The frequencies that a correlation holds, and their weights."""

    frequencies: Array
    weights: Array  #: they add up to the correlation at t = 0
    width: float = 0.0  #: the most that dephasing gives a line

    def folded(self, frequency: Array, duration: float) -> Array:
        """How high the aliases of lines beyond the last frequency can be, in ∫ dt over both signs of t."""
        is_fast = self.frequencies > frequency[-1]
        distances = np.subtract.outer(2 * frequency[-1] - frequency, self.frequencies[is_fast])
        # A line that lies beyond the mirror image, or within the resolution of it, may be as sharp as any.
        resolution = 4 * np.pi / duration
        wings = 2 * self.width / (np.maximum(distances, resolution) ** 2 + self.width**2)
        return np.asarray(np.where(distances < resolution, duration, wings) @ self.weights[is_fast])


def of_centre(model: Model, sites: int, is_operator: bool) -> Lines:
    """The lines of the density, or of the operator in its place, on the centre of a finite chain."""
    if not period_of(model).has_energy:
        return _of_a_circuit(1.0)
    if chain.is_far(model):
        return _of_far_couplings(model, 1.0)
    length = min(_piece_length(model), sites)
    operator = density.by_site(model, sites, None, is_operator).at((sites * model.group - 1) // 2)
    middle = np.flatnonzero(operator.norms()).mean() + (operator.width - 1) / 2
    first = int(np.clip(round(middle - (length - 1) / 2), 0, sites - length))
    return _collected(model, sites, operator, [range(first, first + length)], 1.0)


def of_current(model: Model) -> Lines:
    """The lines of the current's correlation."""
    if not period_of(model).has_energy:
        return _of_a_circuit(staging.reach(model) ** 2)
    length, by_site = _piece_length(model), density.by_site(model, None)
    current = dynamics.current(model, by_site)
    total = float(np.mean(current.norms() ** 2) / np.mean(by_site.total().norms() ** 2))
    if chain.is_far(model):
        return _of_far_couplings(model, total / model.snake**2)
    firsts = range(0, cell.length(model), max(length - 2 * chain.width(model), 1))
    return _collected(model, None, current, [range(j, j + length) for j in firsts], total)


def _of_a_circuit(total: float) -> Lines:
    """A circuit can hold any frequency up to that of its periods, so all weight is put there."""
    return Lines(np.array([np.pi]), np.array([total]))


def _of_far_couplings(model: Model, total: float) -> Lines:
    """No piece holds them, so all weight is put at twice the fastest local frequency."""
    return Lines(
        np.array([2 * dynamics.frequency(model)]), np.array([total]), 2 * dynamics.dephasing_rate(model)
    )


def _piece_length(model: Model) -> int:
    return int(math.log(PIECE_DIMENSION + 0.5, model.site_dimension))


def _collected(
    model: Model, sites: int | None, operator: LocalSum, pieces: list[range], total: float
) -> Lines:
    found = [_on_piece(dynamics.hamiltonian(model, sites), operator, piece) for piece in pieces]
    frequencies, weights = map(np.concatenate, zip(*found, strict=True))
    weights, edges = np.histogram(
        frequencies, LINES, (0, frequencies.max(initial=0) or 1e-300), weights=weights
    )
    return Lines(edges[1:], weights * total / (weights.sum() or 1), 2 * dynamics.dephasing_rate(model))


def _on_piece(hamiltonian: LocalSum, operator: LocalSum, sites: range) -> tuple[Array, Array]:
    moving, moved = (each.restricted(sites).window(0, len(sites)) for each in (hamiltonian, operator))
    energies, states = np.linalg.eigh(moving if moving.imag.any() else moving.real)
    weights = np.abs(states.conj().T @ moved @ states) ** 2
    is_line = weights > 1e-16 * weights.max()
    return np.abs(np.subtract.outer(energies, energies))[is_line], weights[is_line]
