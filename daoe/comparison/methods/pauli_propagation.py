"""Continuous-time Pauli propagation by bloqade-ppvm, tuned.

It evolves the total current J in the sector of momentum 0, and so keeps one string for all its translations.
It evolves for half the time only, since C(t + s) is the overlap of J(−s) and J(t), and J(−s) is minus the
transpose of J(s) if H is real. Within a step it holds three times the strings, as its authors advise.
"""

import collections
from collections.abc import Iterator

import numpy as np
import scipy
from ppvm import Lindbladian, TranslationGroup

from daoe import Problem
from daoe.comparison.methods._bonds import RING_SITES, bond_matrices, pauli_strings, steps
from daoe.linalg.charges import Array

KNOB, VALUES = "strings", tuple(250 * 2**k for k in range(14))
PACKAGES = ("bloqade-ppvm",)
#: By the number of legs: the longest of 0.8, 0.4, 0.2 and 0.1 that costs D less than 0.3%.
STEP_ANGLES = {1: 0.2, 2: 0.4}
#: In the order of ppvm's codes.
LETTERS = "IXZY"
Y = LETTERS.index("Y")


#: A site, a string and its coefficient.
Copy = tuple[int, str, float]
#: Strings as rows of codes, and their coefficients.
Operator = tuple[Array, Array]


def _on_the_ring(matrix: Array, sites: int, legs: int) -> Iterator[Copy]:
    """Each copy of a two-site matrix."""
    for letters, coefficient in pauli_strings(matrix).items():
        word = letters.ljust(sites * legs, "I")
        yield from ((j, word[-j * legs :] + word[: -j * legs], coefficient) for j in range(sites))


def _current(generator: Lindbladian, density: list[Copy], sites: int, legs: int) -> Operator:
    """The strings of J = i[H, Σ x q_x] that start on the middle site."""
    found: dict[str, float] = collections.defaultdict(float)
    for site, word, coefficient in density:
        for image, factor in generator.action(word).items():
            if (len(image) - len(image.lstrip("I"))) // legs == sites // 2 and image.endswith("I" * legs):
                found[image] += site * coefficient * factor
    found = {word: size for word, size in found.items() if abs(size) > 1e-9}
    codes = [[LETTERS.index(letter) for letter in word] for word in found]
    return np.array(codes, np.uint8), np.array(list(found.values()), complex)


def _overlap(earlier: Operator, later: Operator) -> float:
    keys = [np.ascontiguousarray(codes).view(f"V{codes.shape[1]}").ravel() for codes, _ in (earlier, later)]
    _, first, second = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    signs = -((-1.0) ** np.count_nonzero(earlier[0][first] == Y, axis=1))
    return (signs * earlier[1][first] @ later[1][second]).real


def msd(problem: Problem, times: Array, strings: int) -> Array:
    legs = problem.model.legs
    sites = RING_SITES.get((str(problem.model.density), legs), 20)
    h, density = (list(_on_the_ring(matrix, sites, legs)) for matrix in bond_matrices(problem))
    qubits = sites * legs
    total: dict[str, float] = collections.defaultdict(float)
    for _, word, coefficient in density:
        total[word] += coefficient
    susceptibility = sum(size**2 for size in total.values()) / sites
    generator = Lindbladian(qubits, [(word, coefficient) for _, word, coefficient in h])
    group = TranslationGroup.from_generators(qubits, [np.roll(range(qubits), legs).tolist()], [sites])

    codes, coefficients = _current(generator, density, sites, legs)
    current = np.array([group.canonicalize(row) for row in codes]), coefficients
    count = steps(problem, times[-1] / 2, STEP_ANGLES[legs])
    step, correlation = times[-1] / 2 / count, [_overlap(current, current)]
    for _ in range(count):
        later = generator.pc_step_orbit_rep(
            *current, step, strings, group, [0], admit_basis=3 * strings, num_threads=1
        )
        correlation += [_overlap(current, later), _overlap(later, later)]
        current = later

    grid = step * np.arange(-2 * count, 2 * count + 1)  # C is even in time
    spline = scipy.interpolate.make_interp_spline(grid, correlation[:0:-1] + correlation, k=7).antiderivative(
        2
    )
    return 2 * (spline(times) - spline(0) - times * spline(0, nu=1)) / susceptibility
