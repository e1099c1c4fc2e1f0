"""The recursion method: the Lanczos coefficients b_n of the total current, continued beyond the last one.

Those that are computed are exact, for the infinite chain (arXiv:1812.08657, 2312.02656, 2401.17211).
The current's correlation is the amplitude on the first site of a chain with the hoppings b_n.

An operator is a sum over all translations of Pauli strings. A string is one integer: its X bits below, and
its Z bits above, both shifted so that it starts on site 0.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from daoe import Problem
from daoe.comparison.methods._bonds import bond_matrices, pauli_strings
from daoe.linalg.charges import Array

KNOB, VALUES = "coefficients", (*range(6, 20), *range(20, 50, 2))
PACKAGES = ("scipy",)
QUBITS = 32
#: The hopping chain ends on this site. Twice as many change D by less than 1e-4.
CHAIN = 200


def _bits(word: str, letters: str) -> int:
    return sum(1 << k for k, letter in enumerate(word) if letter in letters)


def _operator(matrix: Array, legs: int) -> tuple[Array, Array, Array]:
    """The strings of a bond's matrix that are no constant, their coefficients, and their first sites."""
    terms = {word: size for word, size in pauli_strings(matrix).items() if word.strip("I")}
    x, z = (np.array([_bits(word, letters) for word in terms], np.uint64) for letters in ("XY", "ZY"))
    strings, starts = _from_site_0(x, z, legs)
    return strings, np.array(list(terms.values())), starts


def _from_site_0(x: Array, z: Array, legs: int) -> tuple[Array, Array]:
    used = x | z
    starts = np.bitwise_count(~used & (used - 1)) // legs
    return (x >> starts * legs) | (z >> starts * legs) << QUBITS, starts


def _split(strings: Array) -> tuple[Array, Array]:
    return strings & (2**QUBITS - 1), strings >> QUBITS


def _merged(pieces: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Each string once. A piece is (strings, coefficients)."""
    strings, sizes = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(strings, kind="stable")  # the pieces are nearly sorted, which this kind uses
    strings = strings[order]
    firsts = np.flatnonzero(np.concatenate([[True], strings[1:] != strings[:-1]]))
    sums = np.add.reduceat(sizes[order], firsts)
    kept = np.abs(sums) > 1e-14 * np.abs(sums).max()
    return strings[firsts[kept]], sums[kept]


def _commutators(
    hamiltonian: tuple[Array, Array], strings: Array, sizes: Array, legs: int
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The pieces of i[H, O]: strings, coefficients, which strings they came from, and how far they start."""
    x, z = (bits << legs for bits in _split(strings))  # room for a term that starts one site further left
    sites = -(-int((x | z).max()).bit_length() // legs)
    if sites * legs > QUBITS:
        raise NotImplementedError(f"its strings would pass {QUBITS} spins")
    count = np.bitwise_count
    for term, coupling in zip(*hamiltonian, strict=True):
        for site in range(sites):
            term_x, term_z = (bits << np.uint64(site * legs) for bits in _split(term))
            hit = np.flatnonzero(count((x & term_z) ^ (z & term_x)) & 1)  # these anticommute with it
            old_x, old_z = x[hit], z[hit]
            new_x, new_z = old_x ^ term_x, old_z ^ term_z
            ys = count(term_x & term_z) + count(old_x & old_z) - count(new_x & new_z)
            power_of_i = 1 + ys + 2 * count(term_z & old_x)  # even; bytes wrap at a multiple of 4
            new, starts = _from_site_0(new_x, new_z, legs)
            yield new, sizes[hit] * np.where(power_of_i & 2, -2 * coupling, 2 * coupling), hit, starts


def lanczos(problem: Problem, count: int) -> tuple[float, Array]:
    """⟨J|J⟩ over the susceptibility, and so many coefficients."""
    legs = problem.model.legs
    h, (strings, sizes, places) = (_operator(matrix, legs) for matrix in bond_matrices(problem))
    hamiltonian = _merged([h[:2]])
    susceptibility = np.sum(_merged([(strings, sizes)])[1] ** 2)
    # J = i[H, Σ x q_x]. Since the total is conserved, each string counts by the distance that it has moved.
    pieces = _commutators(hamiltonian, strings, sizes, legs)
    strings, sizes = _merged(
        [(new, each * (1.0 - starts - places[hit])) for new, each, hit, starts in pieces]
    )
    return sizes @ sizes / susceptibility, _coefficients(hamiltonian, strings, sizes, legs, count)


def coefficients(h: Array, operator: Array, legs: int, count: int) -> Array:
    """Those of the sum of any operator. Both matrices are on two sites."""
    hamiltonian, start = (_merged([_operator(matrix, legs)[:2]]) for matrix in (h, operator))
    return _coefficients(hamiltonian, *start, legs, count)


def _coefficients(
    hamiltonian: tuple[Array, Array], strings: Array, sizes: Array, legs: int, count: int
) -> Array:
    latest, found = (strings, sizes / np.linalg.norm(sizes)), []
    earlier: list[tuple[Array, Array]] = []
    for _ in range(count):
        strings, sizes = _merged([piece[:2] for piece in _commutators(hamiltonian, *latest, legs)] + earlier)
        found.append(np.linalg.norm(sizes))
        latest, earlier = (strings, sizes / found[-1]), [(latest[0], found[-1] * latest[1])]
    return np.array(found)


def continued(known: Array, legs: int) -> Array:
    """By a fit to the later coefficients.

    In one dimension they grow as n / log n, and a tail of the correlation makes them alternate. A ladder is
    not that far at the n that can be had, and a straight line serves it better.
    """
    n = np.arange(1, CHAIN + 1)
    shapes = [n, n**0] if legs > 1 else [n / np.log(n + 1), n**0, (-1) ** n / np.log(n + 1) ** 2]
    columns, later = np.transpose(shapes), slice(len(known) // 3, len(known))
    fitted = columns @ np.linalg.lstsq(columns[later], known[later])[0]
    return np.concatenate([known, fitted[len(known) :]])


def twice_integrated(hoppings: Array, times: Array) -> Array:
    """∫∫ of the amplitude on the first site. The times are evenly spaced, from 0."""
    generator = np.diag(hoppings[:-1], -1) - np.diag(hoppings[:-1], 1)
    generator[-1, -2:] -= hoppings[-1] * np.array([-1, 2])  # the amplitudes go on in a line beyond the end
    generator = scipy.linalg.block_diag(np.zeros((2, 2)), generator)
    generator[0, 1] = generator[1, 2] = 1  # two more amplitudes, each the integral of the next
    step, state, found = scipy.linalg.expm(generator * times[1]), np.eye(len(generator))[2], []
    for _ in times:
        found.append(state[0])
        state = step @ state
    return np.array(found)


def msd(problem: Problem, times: Array, count: int) -> Array:
    strength, known = lanczos(problem, count)
    return 2 * strength * twice_integrated(continued(known, problem.model.legs), times)
