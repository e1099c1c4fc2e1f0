"""dO/dt = i[H, O] + Σ κ (K† O K − ½{K†K, O}) on a full matrix, by Taylor series."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .chain import Array

#: The norm of the generator times one step is at most this, so that no term of a series is large.
LARGEST_ANGLE = 4.0
TOLERANCE = 1e-14


class Lindbladian:
    def __init__(self, hamiltonian: scipy.sparse.csr_array, jumps: Sequence[scipy.sparse.csr_array]) -> None:
        """``jumps`` are √κ K."""
        self.adjoints = [jump.conj().T.tocsr() for jump in jumps]
        self.drift = 1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
        self.bound = 2 * scipy.sparse.linalg.norm(self.drift, 1) + sum(
            scipy.sparse.linalg.norm(jump, 1) * scipy.sparse.linalg.norm(jump, np.inf) for jump in jumps
        )

    def __call__(self, operator: Array) -> Array:
        """Of a Hermitian operator, which is needed on one side only."""
        half = self.drift @ operator + sum(each @ (each @ operator).conj().T for each in self.adjoints) / 2
        return np.asarray(half + half.conj().T)

    def steps(self, duration: float) -> list[float]:
        count = max(math.ceil(self.bound * duration / LARGEST_ANGLE), 1)
        return [duration / count] * count

    def series(self, operator: Array, step: float) -> Iterator[Array]:
        """The terms (step · L)ⁿ O / n!"""
        floor = TOLERANCE * np.linalg.norm(operator)
        for order in itertools.count(1):
            yield operator
            if np.linalg.norm(operator := self(operator) * (step / order)) <= floor:
                return

    def evolved(self, operator: Array, duration: float) -> Array:
        for step in self.steps(duration):
            operator = np.asarray(sum(self.series(operator, step)))
        return operator

    def integrated(self, operator: Array, duration: float) -> Array:
        """∫ O(t) dt"""
        total = np.zeros_like(operator)
        for step in self.steps(duration):
            terms, operator = self.series(operator, step), np.zeros_like(operator)
            for n, term in enumerate(terms, start=1):
                total += term * (step / n)
                operator += term
        return total

    def autocorrelation(self, operator: Array, spacing: float, intervals: int) -> tuple[Array, Array]:
        """<O|O(t)> at t = 0, spacing, ..., and its integral taken twice. Each term is integrated exactly."""
        evolved, once, twice = operator, 0.0, 0.0
        samples = [(float(np.vdot(operator, operator).real), 0.0)]
        for _ in range(intervals):
            for step in self.steps(spacing):
                twice += once * step
                terms, evolved = self.series(evolved, step), np.zeros_like(operator)
                for n, term in enumerate(terms, start=1):
                    overlap = np.vdot(operator, term).real
                    once, twice = once + overlap * step / n, twice + overlap * step**2 / (n * (n + 1))
                    evolved += term
            samples.append((float(np.vdot(operator, evolved).real), twice))
        correlation, integral = np.transpose(samples)
        return correlation, integral
