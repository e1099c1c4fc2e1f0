"""The truncated propagator: one period of a model, acting on sums of short strings (arXiv:2506.24097).

A sum repeats with the model's cell, apart from a phase exp(ikx) for a string that starts on the site x.
Strings that grow beyond a given width are dropped. All matrices here are [new string, old string].
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array

from daoe.models import chain, commutators, dynamics, staging
from daoe.models.local_sum import LocalSum, Matrix, distinct, hermitian_alphabet, padded, stripped
from daoe.models.model import Model

#: An element of a gate that is smaller than this is rounding. It would hide the blocks of a symmetry.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Strings:
    """All strings of up to ``width`` sites that start in one cell, numbered by first site and by letters."""

    model: Model
    cell: int
    width: int

    @property
    def alphabet(self) -> Matrix:
        return hermitian_alphabet(self.model.spin_states, self.model.spins_per_site)

    @functools.cached_property
    def letters(self) -> Matrix:
        """[string, site], of the strings that start on one site. The first letter is no identity."""
        return np.array([each for each in np.ndindex((len(self.alphabet),) * self.width) if each[0]])

    def __len__(self) -> int:
        return self.cell * len(self.letters)

    def numbers(self, sites: Matrix, letters: Matrix) -> Matrix:
        """The number of each string with these letters that starts on one of these sites."""
        size = len(self.alphabet)
        codes = padded(letters, 0, self.width) @ size ** np.arange(self.width)[::-1]
        return np.asarray(sites % self.cell * len(self.letters) + codes - size ** (self.width - 1))

    def up_to(self, width: int) -> Matrix:
        """The numbers of the strings that span at most this many sites."""
        return np.flatnonzero(np.tile(~self.letters[:, width:].any(axis=1), self.cell))

    def as_vector(self, terms: LocalSum) -> Matrix:
        """The coefficients of a sum, without its strings that are too wide."""
        vector, sites, fits = np.zeros(len(self)), np.arange(self.cell), terms.widths <= self.width
        vector[self.numbers(sites[:, None], terms.letters[fits])] = terms.on(sites)[:, fits].real
        return vector

    def as_sum(self, vector: Matrix) -> LocalSum:
        """The sum with these coefficients."""
        nothing = chain.local_sum(self.model, (), None)
        return nothing.with_strings(self.letters, vector.reshape(self.cell, -1).astype(complex))


class Generator(NamedTuple):
    """What a Hamiltonian H and its jumps K do to a sum O in a short time."""

    motion: csr_array  #: the map O → i[H, O], without the strings that leave
    change: csr_array  #: the quadratic form ‖[H, O]‖², with those strings
    noise: csr_array  #: the quadratic form Σ κ ‖[K, O]‖²/2, which is the rate of dephasing


def generator(strings: Strings, stage: staging.Stage, wavenumber: float) -> Generator:
    """The generator of a stage that has terms or dephasing."""
    terms = dynamics.stage_hamiltonian(strings.model, stage, None)
    whole, motion = _commutator(terms, strings, wavenumber)
    noise = csr_array((len(strings), len(strings)))
    for jump in chain.jumps(strings.model, None, stage.layer.noise):
        for first in range(strings.cell):
            if rate := jump.rates[first % len(jump.rates)].real:
                noise += rate / 2 * _squared(_commutator(jump.operator, strings, wavenumber, first)[0])
    return Generator(motion, _squared(whole), noise)


def of_stage(strings: Strings, stage: staging.Stage, wavenumber: float) -> csr_array:
    """The propagator of a layer of gates, or of terms and dephasing that act for a finite time."""
    if stage.unitary is not None:
        return _of_gates(strings, stage, wavenumber)
    motion, change, noise = generator(strings, stage, wavenumber)
    # By the golden rule, strings leave at the rate ‖what leaves‖² × the time for which that stays coherent.
    coherence = min(1 / (math.sqrt(abs(change.diagonal()).max()) or math.inf), stage.duration / 2)
    exponent = stage.duration * (motion - noise - coherence * (change - _squared(motion)))
    return by_blocks(scipy.linalg.expm, exponent)


def hamiltonian(strings: Strings, stage: staging.Stage) -> Matrix:
    """[string]: the stage's terms times its duration.

    A gate exp(−ih) gives sin h, which is h if that is small.
    """
    if stage.unitary is None:
        return stage.duration * strings.as_vector(chain.local_sum(strings.model, stage.layer.terms, None))
    unitary = stage.unitary * np.exp(-1j * np.angle(stage.unitary.trace()))
    letters = [range(len(strings.alphabet))] * stage.width
    coefficients = _coefficients(1j * unitary[None], strings.alphabet, letters)[0]
    is_first = np.arange(strings.cell) % stage.every == stage.layer.start
    nothing = chain.local_sum(strings.model, (), None)
    return strings.as_vector(
        nothing.with_strings(np.array(list(itertools.product(*letters))), np.outer(is_first, coefficients))
    )


def blocks_of(*matrices: csr_array) -> Iterator[Matrix]:
    """The sets of strings that none of the matrices mixes with others, as symmetries make them."""
    linked = sum((abs(each) for each in matrices[1:]), abs(matrices[0]))
    count, labels = scipy.sparse.csgraph.connected_components(linked != 0, directed=False)
    return (np.flatnonzero(labels == label) for label in range(count))


def by_blocks(function: Callable[..., Matrix], *matrices: csr_array) -> csr_array:
    """A function of square matrices, which is worked out on each of their blocks as dense matrices."""
    blocks = list(blocks_of(*matrices))
    results = [function(*(each[block][:, block].toarray() for each in matrices)) for block in blocks]
    order = np.argsort(np.concatenate(blocks))
    return csr_array(scipy.sparse.block_diag(list(map(csr_array, results)), "csr"))[order][:, order]


def _squared(matrix: csr_array) -> csr_array:
    return csr_array(matrix.conj().T @ matrix)


def _commutator(
    terms: LocalSum, strings: Strings, wavenumber: float, only_at: int | None = None
) -> tuple[csr_array, csr_array]:
    """The map i[terms, ·]: first onto all strings that it makes, and then onto the short ones alone.

    The terms repeat, unless they stand ``only_at`` one site.
    """
    found = list(commutators.of_strings(terms.letters, strings.letters, terms.alphabet))
    letters, leading = stripped(np.vstack([each.letters for each in found]))
    of_term, of_string = np.repeat([each.starts for each in found], [len(each.m) for each in found], axis=0).T
    m, n, factors = (np.hstack([getattr(each, name) for each in found]) for name in ("m", "n", "factors"))
    # [copy, entry]: where the term's string starts, and with it the new string and the old.
    copies = np.arange(strings.cell if only_at is None else terms.sites)[:, None]
    new, old = (copies + (only_at or 0) - of_term + offset for offset in (leading, of_string))
    values = terms.on(copies[:, 0])[:, m].real * factors * _phase(wavenumber, old - new)
    columns = old % strings.cell * len(strings.letters) + n

    places = new % strings.cell if only_at is None else new - new.min(initial=0)
    rows = distinct(letters)[1] * (places.max(initial=0) + 1) + places
    whole = csr_array(
        (values.ravel(), (rows.ravel(), columns.ravel())), shape=(rows.max(initial=0) + 1, len(strings))
    )
    stays = ~letters[:, strings.width :].any(axis=1)
    entries = strings.numbers(new[:, stays], letters[stays]).ravel(), columns[:, stays].ravel()
    return whole, csr_array((values[:, stays].ravel(), entries), shape=(len(strings), len(strings)))


def _phase(wavenumber: float, distance: Matrix | int) -> Matrix | float:
    """exp(i · wavenumber · distance).

    It is real where it can be, which makes the search four times faster.
    """
    return np.exp(1j * wavenumber * distance) if wavenumber else 1.0


def _of_gates(strings: Strings, stage: staging.Stage, wavenumber: float) -> csr_array:
    """The propagator of a layer of gates. Between strings that start on two given sites, it is a Kronecker
    product.
    """
    size, count = len(strings.alphabet), len(strings.letters)

    def letters_on(site: int, start: int) -> range:
        """Those that a string from the site ``start`` can have there."""
        return range(site == start, size if start <= site < start + strings.width else 1)

    @functools.cache
    def factor(is_gate: bool, new: int, old: int) -> csr_array:
        """Of a gate or an idle site, between strings that start so many sites after its first."""
        sites = range(stage.width if is_gate else 1)
        rows, columns = ([letters_on(site, start) for site in sites] for start in (new, old))
        if not is_gate:
            return csr_array(np.equal.outer(*rows, *columns) * 1.0)
        assert stage.unitary is not None
        return _conjugation(stage.unitary, strings.alphabet, rows, columns)

    def piece_at(site: int) -> range:
        """The sites of the gate that acts there, or else that site alone."""
        inside = (site - stage.layer.start) % stage.every
        return (
            range(site - inside, site - inside + stage.width)
            if inside < stage.width
            else range(site, site + 1)
        )

    entries = []
    for old in range(strings.cell):
        for new in range(piece_at(old).start, piece_at(old + strings.width - 1).stop):
            pieces = dict.fromkeys(map(piece_at, range(min(new, old), max(new, old) + strings.width)))
            factors = [
                factor((first - stage.layer.start) % stage.every == 0, new - first, old - first)
                for first in (piece.start for piece in pieces)
            ]
            if all(each.nnz for each in factors):
                block = functools.reduce(functools.partial(scipy.sparse.kron, format="coo"), factors).tocoo()
                values = block.data * _phase(wavenumber, old - new)
                entries.append((values, block.row + new % strings.cell * count, block.col + old * count))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), shape=(len(strings), len(strings)))


def _conjugation(unitary: Matrix, alphabet: Matrix, new: list[range], old: list[range]) -> csr_array:
    """The map O → u†Ou, between the strings that have given letters on each of the gate's sites."""
    operators = np.array(
        [functools.reduce(np.kron, alphabet[list(each)]) for each in itertools.product(*old)]
    )
    return csr_array(_coefficients(unitary.conj().T @ operators @ unitary, alphabet, new).T)


def _coefficients(operators: Matrix, alphabet: Matrix, letters: list[range]) -> Matrix:
    """[operator, string]: of their Hermitian parts, over the strings that have given letters on each site."""
    states, width = alphabet.shape[1], len(letters)
    found = operators.reshape(-1, *[states] * (2 * width))
    for done, own in enumerate(letters):  # the trace with each letter of one site after another
        found = np.tensordot(found, alphabet[own].conj() / states, ([1, 1 + width - done], [1, 2]))
    found = found.reshape(len(operators), -1).real
    return np.where(np.abs(found) > ROUNDING, found, 0)
