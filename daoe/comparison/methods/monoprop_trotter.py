"""Pauli propagation by monoprop, in Trotter steps, tuned.

It evolves the current of one site on a ring, for half the time: C(t + s) is the overlap of J(−s) and J(t),
and J(−s) is minus the transpose of J(s) if H is real. The steps are of fourth order, with strings that
commute in one row of gates. Adding up the translations of each string is our code, so the clock is stopped
for that.
"""

import collections
import itertools

import numpy as np
import scipy
from monoprop import Circuit, ExpGate, PauliOperator, PauliPropagator

from daoe import Problem
from daoe.comparison import clock
from daoe.comparison.methods._bonds import RING_SITES, bond_matrices, pauli_strings, steps
from daoe.linalg.charges import Array
from daoe.mps.splitting import substeps

KNOB, VALUES = "cutoff", tuple(float(f"{10 ** (-k / 4):.2g}") for k in range(8, 29))
PACKAGES = ("monoprop",)
#: The step times a bond's spectral width. The correlation is read after each, and a spline needs this.
STEP_ANGLE = 1.2
#: Strings that were cut keep a place with a coefficient below this.
TINY = 1e-14
#: The bit of each qubit that X sets; Y sets the other, and Z both.
X_BITS = np.uint64(0x5555555555555555)

#: Strings as two bits for each qubit, and their coefficients.
Operator = tuple[Array, Array]


def _on_the_ring(matrix: Array, sites: int, legs: int) -> dict[str, float]:
    """The sum of all copies of a two-site matrix."""
    found: dict[str, float] = collections.defaultdict(float)
    for (letters, size), site in itertools.product(pauli_strings(matrix).items(), range(sites)):
        word = letters.ljust(sites * legs, "I")
        found[word[-site * legs :] + word[: -site * legs]] += size
    return {word: size for word, size in found.items() if word.strip("I")}


def _rows(terms: dict[str, float]) -> list[dict[str, float]]:
    """The terms in as few sets of commuting strings as a greedy choice finds. A bond's terms stay
    together."""

    def commute(one: str, other: str) -> bool:
        return sum("I" not in pair and pair[0] != pair[1] for pair in zip(one, other, strict=True)) % 2 == 0

    rows: list[dict[str, float]] = []
    for word in sorted(terms, key=lambda word: (word.count("I"), [each == "I" for each in word])):
        fitting = [row for row in rows if all(commute(word, other) for other in row)]
        rows += [] if fitting else [{}]
        (fitting or rows[::-1])[0][word] = terms[word]
    return rows


def _current(problem: Problem, qubits: int) -> dict[str, float]:
    """i[h, q] between a bond and the density beside it, whose translations add up to J."""
    (h, density), one = bond_matrices(problem), np.eye(2**problem.model.legs)
    left, right = (np.kron(h, one), np.kron(one, density)), (np.kron(one, h), np.kron(density, one))
    current = sum(sign * 1j * (a @ b - b @ a) for sign, (a, b) in ((1, left), (-1, right)))
    if problem.model.density == "energy":  # each pair of bonds has come twice
        current = current / 2
    return {word.ljust(qubits, "I"): size for word, size in pauli_strings(np.asarray(current)).items()}


def _summed(propagator: PauliPropagator, sites: int, legs: int) -> Operator:
    """One string for all its translations. The public method makes an object of each, which takes far
    longer."""
    terms = propagator._simulator.evolved_operator([], TINY)
    terms.pop((), None)  # the identity
    lengths = np.fromiter(map(len, terms), int, len(terms))
    bits = np.uint64(1) << np.fromiter(itertools.chain.from_iterable(terms), np.uint64, lengths.sum())
    codes = least = np.add.reduceat(bits, np.cumsum(lengths) - lengths)
    shift, width, repeats = 2 * legs, 2 * legs * sites, np.zeros(len(codes))
    for turned in itertools.accumulate(
        range(sites - 1), lambda own, _: (own << shift | own >> width - shift) & 2**width - 1, initial=codes
    ):
        least, repeats = np.minimum(least, turned), repeats + (turned == codes)
    found, places = np.unique(least, return_inverse=True)
    return found, np.bincount(places, np.real(list(terms.values())) * np.sqrt(repeats))


def _overlap(earlier: Operator, later: Operator) -> float:
    both, first, second = np.intersect1d(earlier[0], later[0], assume_unique=True, return_indices=True)
    signs = -((-1.0) ** np.bitwise_count(both >> 1 & ~both & X_BITS))
    return float(signs * earlier[1][first] @ later[1][second])


def msd(problem: Problem, times: Array, cutoff: float) -> Array:
    legs, (h, density) = problem.model.legs, bond_matrices(problem)
    sites = RING_SITES.get((str(problem.model.density), legs), 20)
    qubits, count = sites * legs, steps(problem, times[-1] / 2, STEP_ANGLE)
    step, rows = times[-1] / 2 / count, _rows(_on_the_ring(h, sites, legs))
    turns = substeps(4, step, 1, len(rows))
    gates = [ExpGate(PauliOperator(rows[turn.family], qubits)) for turn in turns]
    circuit = Circuit(gates, qubits, [-turn.duration for turn in turns])
    current = _current(problem, qubits)
    least = cutoff * float(np.linalg.norm(list(current.values())))
    propagator = PauliPropagator(PauliOperator(current, qubits), [], cutoff=qubits, lower_atol=least)

    earlier = _summed(propagator, sites, legs)
    correlation = [_overlap(earlier, earlier)]
    for _ in range(count):
        propagator.propagate(circuit)
        with clock.stopped():
            later = _summed(propagator, sites, legs)
            correlation += [_overlap(earlier, later), _overlap(later, later)]
        earlier = later

    grid = step * np.arange(-2 * count, 2 * count + 1)  # C is even in time
    spline = scipy.interpolate.make_interp_spline(grid, correlation[:0:-1] + correlation, k=7)
    twice = spline.antiderivative(2)
    susceptibility = sum(size**2 for size in _on_the_ring(density, sites, legs).values()) / sites
    return np.asarray(2 * (twice(times) - twice(0) - times * twice(0, nu=1)) / susceptibility)
