"""Pauli propagation through a noisy brick wall of XYZ gates, by bloqade-ppvm, tuned.

Let M be a period, and P = Σ j Z_j. The second difference of the MSD is −2⟨M†P − P|Mᵗ|MP − P⟩ for each site.
So it evolves a current, which decays, and keeps one string for all its translations by a cell.
"""

import math

import numpy as np
import scipy.linalg
from ppvm import PauliSum, TranslationGroup

from daoe import Problem
from daoe.comparison.methods._bonds import bricks, pauli_strings
from daoe.linalg.charges import Array

KNOB, VALUES = "cutoff", tuple(float(f"{10 ** (-k / 4):.2g}") for k in range(6, 29))
PACKAGES = ("bloqade-ppvm",)
#: Of the ring. The noise leaves no string that is nearly so long.
SITES = 24
ROUNDING = 1e-12


class Circuit:
    """A noisy brick wall on a ring, as bloqade-ppvm applies it."""

    def __init__(self, problem: Problem, sites: int) -> None:
        wall, self.sites = bricks(problem), sites
        self.gates = [pauli_strings(1j * scipy.linalg.logm(gate)) for gate in (wall.even, wall.odd)]
        jumps = [pauli_strings(jump) for jump in wall.jumps]
        if any(set(each) - {"II", "XX", "YY", "ZZ", "Z"} for each in self.gates + jumps):
            raise NotImplementedError("it is set up for XYZ gates and dephasing")
        self.flip = -math.expm1(-2 * sum(jump["Z"] ** 2 for jump in jumps)) / 2

    def period(self, operator: PauliSum, is_adjoint: bool = False) -> PauliSum:
        if not is_adjoint:
            operator.pauli_error(*range(self.sites), p=[0, 0, self.flip], truncate=False)
        for start in (0, 1) if is_adjoint else (1, 0):
            angles = {word: (-2 if is_adjoint else 2) * size for word, size in self.gates[start].items()}
            for first in range(start, self.sites, 2):
                for word, rotate in (("XX", operator.rxx), ("YY", operator.ryy), ("ZZ", operator.rzz)):
                    rotate(first, (first + 1) % self.sites, theta=angles.get(word, 0), truncate=False)
                operator.truncate()  # only after a whole gate, which conserves the spin
        if is_adjoint:
            operator.pauli_error(*range(self.sites), p=[0, 0, self.flip])
        return operator

    def current(self, is_adjoint: bool) -> list[tuple[str, float]]:
        """The strings of MP − P, or of M†P − P, that start in the middle cell."""
        middle = self.sites // 2
        moment = [(f"Z{j}", float(j - middle)) for j in range(self.sites)]
        found = dict(self.period(PauliSum.new(self.sites, moment, min_abs_coeff=ROUNDING), is_adjoint).terms)
        for word, size in PauliSum.new(self.sites, moment).terms:
            found[word] = found.get(word, 0) - size
        return [each for each in found.items() if len(each[0]) - len(each[0].lstrip("I")) - middle in (0, 1)]

    def first_msd(self) -> float:
        """After one period. The gates are their own mirror images, so both sites of a cell give the same."""
        middle = self.sites // 2
        terms = self.period(PauliSum.new(self.sites, f"Z{middle}", min_abs_coeff=ROUNDING)).terms
        return sum(size * (word.index("Z") - middle) ** 2 for word, size in terms if word.strip("I") == "Z")


def msd(problem: Problem, times: Array, cutoff: float, cones: int = 1) -> Array:
    """The ring has so many times its usual length."""
    circuit = Circuit(problem, sites := cones * SITES)
    group = TranslationGroup.from_generators(sites, [np.roll(range(sites), 2).tolist()], [sites // 2])
    copies = [(word[k:] + word[:k], size) for word, size in circuit.current(True) for k in range(0, sites, 2)]
    measured = PauliSum.new(sites, copies, min_abs_coeff=ROUNDING)
    evolved = PauliSum.new(sites, circuit.current(False), min_abs_coeff=cutoff)
    gains = [circuit.first_msd()]
    while len(gains) < times[-1]:
        gains.append(gains[-1] - measured.overlap(evolved))
        circuit.period(evolved).symmetry_merge(group)
    return np.cumsum([0, *gains])[times.astype(int)]
