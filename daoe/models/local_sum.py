"""A sum of local operators on a chain, as strings over an *alphabet*: a basis of one site's operators."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

Matrix = NDArray[Any]

#: A sum that is below this share of its summands is rounding.
ROUNDING = 1e-13


@functools.cache
def hermitian_alphabet(states: int, spins: int) -> Matrix:
    """[σ, row, column]: products of generalised Pauli matrices. They are orthonormal, and the first is 1."""
    single = [
        np.eye(states),
        *(np.diag(np.r_[[1] * k, -k, [0] * (states - k - 1)]) for k in range(1, states)),
    ]
    for row, column in itertools.combinations(np.eye(states), 2):
        unit = np.outer(row, column)
        single += [unit + unit.T, 1j * (unit.T - unit)]
    products = itertools.product([matrix / norm(matrix) for matrix in single], repeat=spins)
    return np.array([functools.reduce(np.kron, each) for each in products], complex)


@dataclass(frozen=True, eq=False)
class LocalSum:
    """Σ_j Σ_n amplitudes[j, n] · (the string n, from the site j on).

    Each string starts with a letter other than the identity, and stands once. So a sum is the same however
    it was written, and in an orthonormal alphabet its amplitudes have its inner product.
    """

    alphabet: Matrix  #: [σ, row, column]; the first is the identity
    letters: Matrix  #: [n, site]
    amplitudes: Matrix  #: [j, n]
    is_open: bool  #: or else the amplitudes repeat without end

    def with_strings(self, letters: Matrix, amplitudes: Matrix) -> Self:
        """Another sum on the same chain. Its strings may repeat, or start with the identity."""
        return type(self)(self.alphabet, *collected(letters, amplitudes), self.is_open)

    @property
    def sites(self) -> int:
        return len(self.amplitudes)

    @property
    def width(self) -> int:
        """The most sites that a string spans."""
        return self.letters.shape[1]

    @functools.cached_property
    def widths(self) -> Matrix:
        """The number of sites that each string spans."""
        return _widths(self.letters)

    def __add__(self, other: Self) -> Self:
        letters, amplitudes = aligned([self, other])
        return self.with_strings(np.vstack([letters, letters]), np.hstack(list(amplitudes)))

    def __mul__(self, factors: Matrix | complex) -> Self:
        """The sum times a number, or times an array of factors [j, n]."""
        letters, amplitudes = _without_zeros(self.letters, self.amplitudes * factors)
        return type(self)(self.alphabet, letters, amplitudes, self.is_open)

    def plus_field(self, matrix: Matrix) -> Self:
        """The sum with the same matrix added on every site."""
        amplitudes = np.tile(spelling(matrix[None], self.alphabet), (self.sites, 1))
        return self + self.with_strings(np.arange(len(self.alphabet))[:, None], amplitudes)

    def on(self, sites: Sequence[int] | Matrix) -> Matrix:
        """[site, n]: the amplitudes of the strings that start on these sites."""
        return self.amplitudes[np.asarray(sites) % self.sites]

    def restricted(self, sites: range) -> Self:
        """The strings that lie within some neighbouring sites, as an open chain of their own."""
        fits = np.arange(len(sites))[:, None] + self.widths <= len(sites)
        return type(self)(self.alphabet, *_without_zeros(self.letters, self.on(sites) * fits), is_open=True)

    def norms(self) -> Matrix:
        """For each site, the norm of the strings that start there."""
        return np.linalg.norm(self.amplitudes, axis=1)

    def part(self, site: int, width: int) -> Matrix:
        """The matrix of the strings that start on the site, and span exactly this many sites."""
        return self._matrix([self.on([site])[0] * (self.widths == width)], width)

    def window(self, site: int, width: int) -> Matrix:
        """The matrix on some sites from this one on.

        A string is shared equally between the windows that hold it, so the windows add up to all strings
        that are no wider than they are.
        """
        starts = np.arange(site, site + width)
        return self._matrix(self.on(starts) * self._shares(starts, width), width)

    def window_sizes(self, width: int) -> Matrix:
        """[site]: the norm of each window of an open chain."""
        squares = np.abs(self.amplitudes * self._shares(np.arange(self.sites), width)) ** 2
        count = self.sites - width + 1
        return np.sqrt(sum(squares[k : k + count] @ (k + self.widths <= width) for k in range(width)))

    def _shares(self, starts: Matrix, width: int) -> Matrix:
        """[start, n]: the share of each string that falls to one window."""
        return shares(starts[:, None], self.widths, width, self.sites if self.is_open else None)

    def _matrix(self, amplitudes: Sequence[Matrix] | Matrix, width: int) -> Matrix:
        """The matrix on some sites, from the amplitudes [offset, n] of the strings that lie within them."""
        count, states = self.alphabet.shape[:2]
        tensor = np.zeros(count**width, complex)
        #: The place of each string in the tensor, if it starts on the first site.
        places = padded(self.letters, 0, width) @ count ** np.arange(width)[::-1]
        for offset, row in enumerate(amplitudes):
            fits = offset + self.widths <= width
            tensor[places[fits] // count**offset] = row[fits]
        for _ in range(width):  # the first letter that is left becomes a row and a column, which come last
            tensor = tensor.reshape(count, -1).T @ self.alphabet.reshape(count, -1)
        tensor, size = tensor.reshape((states,) * (2 * width)), states**width
        return tensor.transpose(*range(0, 2 * width, 2), *range(1, 2 * width, 2)).reshape(size, size)

    @functools.cached_property
    def spanning_parts(self) -> list[Matrix]:
        """Matrices with the norm 1 that have the same symmetries of single sites as the sum.

        The strings that touch the same sites make one part on each site. These are some of those parts, of
        which all others are combinations. The sites that a part passes over are left out of it.
        """
        supports, groups = np.unique(self.letters != 0, axis=0, return_inverse=True)
        parts = []
        for group, support in enumerate(supports):
            rows = self.amplitudes[:, groups == group]
            sizes = np.linalg.norm(rows, axis=1)
            sites = np.flatnonzero(sizes > 1e-14 * self.norms().max())
            if len(sites):
                triangle, pivots = scipy.linalg.qr(rows[sites].T / sizes[sites], mode="r", pivoting=True)
                rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-12)
                letters = _without_long_runs(self.letters[groups == group][:, support])
                own = replace(self, letters=letters, amplitudes=rows)
                parts += [own.part(j, own.width) / sizes[j] for j in sites[pivots[:rank]]]
        return parts

    def in_alphabet(self, alphabet: Matrix) -> Self:
        """The same sum in another alphabet, less any multiple of the identity."""
        return type(self)(alphabet, *self.strings_in([alphabet]), self.is_open)

    def strings_in(self, alphabets: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
        """Its letters and amplitudes, if the sites take these alphabets in turn."""
        tables = np.array([spelling(self.alphabet, each) for each in alphabets])
        sites = np.arange(math.lcm(self.sites, len(tables)))
        letters, origins = substituted(self.letters, scipy.sparse.csr_array(tables.any(axis=0)))[:2]
        amplitudes = self.on(sites)[:, origins]
        for k, (old, new) in enumerate(zip(self.letters[origins].T, letters.T, strict=True)):
            amplitudes = amplitudes * tables[:, old, new][(sites + k) % len(tables)]
        return collected(letters, amplitudes)


def shares(starts: Matrix, spans: Matrix | int, width: int, sites: int | None) -> Matrix:
    """One over the number of windows that hold a term, on an open chain or on the infinite one."""
    first, last = starts + spans - width, starts
    if sites:
        first, last = np.maximum(first, 0), np.minimum(last, sites - width)
    return np.asarray(1 / np.maximum(last - first + 1, 1))


def spelling(matrices: Matrix, alphabet: Matrix) -> Matrix:
    """[k, σ]: the coefficients of some one-site matrices in an alphabet. Rounding becomes 0."""
    found = np.linalg.solve(alphabet.reshape(len(alphabet), -1).T, matrices.reshape(len(matrices), -1).T).T
    sizes = np.abs(found) * np.linalg.norm(alphabet, axis=(1, 2))
    return np.where(sizes > ROUNDING * sizes.max(axis=1, keepdims=True), found, 0)


def substituted(letters: Matrix, table: scipy.sparse.csr_array) -> tuple[Matrix, Matrix, Matrix]:
    """Multiplies out strings whose every letter is the sum Σ table[letter, new letter].

    Returns the new strings, and for each the one that it comes from and its factor.
    """
    origins, factors = np.arange(len(letters)), np.ones(len(letters))
    for site in range(letters.shape[1]):
        firsts = table.indptr[letters[:, site]]
        counts = table.indptr[letters[:, site] + 1] - firsts
        #: For each new string: the string that it comes from, and its entry of the table.
        old = np.arange(len(letters)).repeat(counts)
        entries = np.arange(len(old)) + (firsts + counts - counts.cumsum())[old]
        letters, origins, factors = letters[old], origins[old], factors[old] * table.data[entries]
        letters[:, site] = table.indices[entries]
    return letters, origins, factors


def padded(letters: Matrix, before: int, width: int) -> Matrix:
    """The strings with identities in front, and filled up or cut to the width."""
    result = np.zeros((len(letters), before + width + letters.shape[1]), int)
    result[:, before : before + letters.shape[1]] = letters
    return result[:, :width]


def stripped(letters: Matrix) -> tuple[Matrix, Matrix]:
    """The strings without their leading identities, and how many of those each had."""
    leading, width = (letters != 0).argmax(axis=1), letters.shape[1]
    strings, sites = np.arange(len(letters))[:, None], leading[:, None] + np.arange(width)
    return padded(letters, 0, 2 * width)[strings, sites], leading


def _without_long_runs(letters: Matrix) -> Matrix:
    """Shortens a run of one letter that all strings share, as a Jordan–Wigner string is, in steps of two."""
    kept: list[Matrix] = []
    for column in letters.T:
        kept.append(column)
        if len(kept) >= 4 and np.all(np.array(kept[-4:]) == column[0]):
            del kept[-2:]
    return np.transpose(kept)


def ranks(letters: Matrix) -> Matrix:
    """A number for each string. Equal strings get the same, and the numbers rise in alphabetical order."""
    size, codes = int(letters.max(initial=0)) + 1, np.zeros(len(letters), np.int64)
    for column in letters.T:
        if int(codes.max(initial=0) + 1) * size >= 2**63:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * size + column
    return codes


def distinct(letters: Matrix) -> tuple[Matrix, Matrix]:
    """Each string once, and the index of each old one among those."""
    _, firsts, indices = np.unique(ranks(letters), return_index=True, return_inverse=True)
    return letters[firsts], indices


def _widths(letters: Matrix) -> Matrix:
    return np.asarray(((letters != 0) * np.arange(1, letters.shape[1] + 1)).max(axis=1))


def collected(letters: Matrix, amplitudes: Matrix) -> tuple[Matrix, Matrix]:
    """The strings with equal ones added up. Those that cancel are dropped, and so is the identity."""
    letters, leading = stripped(letters)
    if leading.any():
        amplitudes = np.take_along_axis(
            amplitudes, (np.arange(len(amplitudes))[:, None] - leading) % len(amplitudes), 0
        )
    letters, indices = distinct(letters)
    order = np.argsort(indices, kind="stable")
    amplitudes, firsts = amplitudes[:, order], np.searchsorted(indices[order], np.arange(len(letters)))
    total = np.add.reduceat(amplitudes, firsts, axis=1)
    total[np.abs(total) <= ROUNDING * np.add.reduceat(np.abs(amplitudes), firsts, axis=1)] = 0
    return _without_zeros(letters, total * letters.any(axis=1))


def _without_zeros(letters: Matrix, amplitudes: Matrix) -> tuple[Matrix, Matrix]:
    """The strings that have an amplitude on some site."""
    used = amplitudes.any(axis=0)
    return letters[used, : _widths(letters[used]).max(initial=1)], amplitudes[:, used]


def aligned(sums: Sequence[LocalSum], cell: int = 1) -> tuple[Matrix, Matrix]:
    """The strings of all these sums, and their amplitudes [sum, j, n] on a multiple of the cell."""
    width, sites = max(each.width for each in sums), range(math.lcm(cell, *(each.sites for each in sums)))
    letters, indices = distinct(np.vstack([padded(each.letters, 0, width) for each in sums]))
    amplitudes = np.zeros((len(sums), len(sites), len(letters)), complex)
    ends = np.cumsum([len(each.letters) for each in sums])
    for row, each, columns in zip(amplitudes, sums, np.split(indices, ends[:-1]), strict=True):
        row[:, columns] = each.on(sites)
    return letters, amplitudes


def distance_from_span(vector: Matrix, others: Sequence[Matrix]) -> float:
    """The distance of a vector from the space that the others span."""
    span = np.reshape(others, (len(others), len(vector))).T
    return float(np.linalg.norm(span @ np.linalg.lstsq(span, vector)[0] - vector))


def norm(matrix: Matrix) -> float:
    """The norm of a matrix under <A|B> = Tr[A†B] / dimension."""
    return float(np.linalg.norm(matrix)) / len(matrix) ** 0.5


def kron(first: Matrix, second: Matrix) -> Matrix:
    """The Kronecker product of two matrices. For small ones, ``np.kron`` takes five times as long."""
    return (first[:, None, :, None] * second[:, None]).reshape(len(first) * len(second), -1)


def on_each_site(matrix: Matrix, size: int) -> Matrix:
    """The product of a one-site matrix over as many sites as have this dimension."""
    return functools.reduce(kron, [matrix] * round(math.log(size, len(matrix))))


def summed_over_sites(values: Matrix, size: int) -> Matrix:
    """The sum of a one-site matrix over as many sites as have this dimension."""
    total = values
    while len(total) < size:
        total = kron(total, np.eye(len(values))) + kron(np.eye(len(total)), values)
    return total
