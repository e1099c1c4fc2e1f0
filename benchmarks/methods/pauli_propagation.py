"""Continuous-time Pauli propagation by bloqade-ppvm, tuned.

It evolves the total current J in the sector of momentum 0, and so keeps one string for all its translations.
It evolves for half the time only, since C(t + s) is the overlap of J(−s) and J(t), and J(−s) is minus the
transpose of J(s) if H is real. Within a step it holds three times the strings, as its authors advise.
"""

import collections
import functools
import itertools

import numpy as np
import scipy.interpolate
from ppvm import Lindbladian, TranslationGroup

from benchmarks.methods._bonds import bond_matrices, steps

KNOB, VALUES = "strings", tuple(1000 * 2**k for k in range(12))
PACKAGES = ("bloqade-ppvm",)
SITES = 24
#: By the number of legs: the longest of 0.8, 0.4, 0.2 and 0.1 that costs D less than 0.3%.
STEP_ANGLES = {1: 0.2, 2: 0.4}
#: In the order of ppvm's codes.
PAULI = {"I": np.eye(2), "X": np.eye(2)[::-1], "Z": np.diag([1, -1]), "Y": np.array([[0, -1j], [1j, 0]])}
Y = 3


def _on_the_ring(matrix, legs):
    """(site, string, coefficient) for each copy of a two-site matrix."""
    for letters in itertools.product(PAULI, repeat=2 * legs):
        coefficient = np.vdot(functools.reduce(np.kron, map(PAULI.get, letters)), matrix).real / len(matrix)
        word = "".join(letters).ljust(SITES * legs, "I")
        if abs(coefficient) > 1e-12:
            yield from ((j, word[-j * legs :] + word[: -j * legs], coefficient) for j in range(SITES))


def _current(generator, density, legs):
    """The strings of J = i[H, Σ x q_x] that start on the middle site, as codes and coefficients."""
    found = collections.Counter()
    for site, word, coefficient in density:
        for image, factor in generator.action(word).items():
            if (len(image) - len(image.lstrip("I"))) // legs == SITES // 2 and image.endswith("I" * legs):
                found[image] += site * coefficient * factor
    found = {word: size for word, size in found.items() if abs(size) > 1e-9}
    codes = [[list(PAULI).index(letter) for letter in word] for word in found]
    return np.array(codes, np.uint8), np.array(list(found.values()), complex)


def _overlap(earlier, later):
    keys = [np.ascontiguousarray(codes).view(f"V{codes.shape[1]}").ravel() for codes, _ in (earlier, later)]
    _, first, second = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    signs = -((-1.0) ** np.count_nonzero(earlier[0][first] == Y, axis=1))
    return (signs * earlier[1][first] @ later[1][second]).real


def msd(problem, times, strings):
    legs = problem.model.legs
    h, density = (list(_on_the_ring(matrix, legs)) for matrix in bond_matrices(problem))
    qubits, total = SITES * legs, collections.Counter()
    for _, word, coefficient in density:
        total[word] += coefficient
    susceptibility = sum(size**2 for size in total.values()) / SITES
    generator = Lindbladian(qubits, [(word, coefficient) for _, word, coefficient in h])
    group = TranslationGroup.from_generators(qubits, [np.roll(range(qubits), legs).tolist()], [SITES])

    codes, coefficients = _current(generator, density, legs)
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
