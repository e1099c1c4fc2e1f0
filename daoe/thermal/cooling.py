"""Evolution in imaginary time, by TEBD. It makes both the Gibbs state and its square root."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from daoe.linalg.operations import row_weights
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models.local_sum import Matrix
from daoe.mps import splitting
from daoe.mps.theta import halves
from daoe.mps.update import Cutting, Update, around, as_update, replaced, split
from daoe.mps.window import Window
from daoe.sums.background import Background

#: Given a matrix g, the first site of a window, and the θ of an operator O there: the θ of g · O · g.
Sandwich = Callable[[Matrix, int, Packed], Packed]


def cooled(
    start: Background,
    window: Window,
    generators: Sequence[Matrix],
    sandwich: Sandwich,
    rule: Rule,
    angle: float,
) -> Background:
    """exp(−K/2) · start · exp(−K/2), with the norm 1.

    Args:
        generators: The parts of K on each window. They repeat.
        angle: The largest Trotter step, times the spectral width of those parts.
    """
    spectra = [np.linalg.eigh(each) for each in generators]
    steps = math.ceil(max(np.ptp(values) for values, _ in spectra) / angle)
    state = start
    for clock, substep in enumerate(splitting.substeps(4, 1.0, steps, window.width)):

        def gate(first: int, theta: Packed, duration: float = substep.duration) -> Packed:
            values, vectors = spectra[first % len(spectra)]
            return sandwich((vectors * np.exp(-duration / 2 * values)) @ vectors.conj().T, first, theta)

        state = after_substep(state, window, substep.family, gate, rule._replace(seed=(clock,)))
    return state


def after_substep(
    state: Background, window: Window, family: int, gate: Callable[[int, Packed], Packed], rule: Rule
) -> Background:
    """The state after the gates of one family. Each θ is given the norm 1 before it is truncated."""
    updates: dict[int, Update] = {}
    for first in range(family, len(state.tensors), window.width):
        segment, work = around(window, state.tensors, state.bonds, first), Work()
        old = halves(window, segment.tensors, np.float64, work)
        theta = gate(first, old[0].product(work))
        weights, copies = row_weights(theta, segment.bonds[0]), theta.layout.group.copies
        squares = (
            copies(q) * np.linalg.norm(weights[q][:, None] * m) ** 2 for q, m in theta.matrices().items()
        )
        plans = [Cutting(rule, rule.resolution(np.zeros(0)))] * len(old)
        updates[first] = as_update(*split(theta * sum(squares) ** -0.5, segment, old, plans, work))
    return Background(state.basis, *replaced(state.tensors, state.bonds, updates))
