"""Sums of small matrices on a ring, applied to states without ever forming the whole matrix."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .chain import Array

#: (first site, a matrix on that site and the next ones, round the ring)
Local = tuple[int, Array]
Mapper = Callable[..., Iterable[Any]]

#: Neighbouring terms are merged into matrices of up to this dimension, so that a state is read less often.
MERGED_DIMENSION = 64
#: As many numbers as stay in the second-level cache.
CHUNK = 2**16


class Operator:
    """States are real arrays [real or imaginary part, state, basis state], for real products."""

    def __init__(
        self,
        terms: Sequence[Local],
        site_dimension: int,
        sites: int,
        merged: bool = True,
        mode_bits: int = 0,
    ) -> None:
        self.size, self.sites, self.mode_bits = site_dimension, sites, mode_bits
        widths = [round(np.log(len(matrix)) / np.log(self.size)) for _, matrix in terms]
        width = min(max([merged * int(np.log(MERGED_DIMENSION + 0.5) / np.log(self.size)), *widths]), sites)
        #: first site -> a matrix on ``width`` sites from there
        self.windows: dict[int, Array] = defaultdict(int)  # type: ignore[arg-type]
        #: the terms that wrap round, by how many sites they have at the end of the ring and at its start
        self.wrapped: dict[tuple[int, int], Array] = defaultdict(int)  # type: ignore[arg-type]
        # From the end, because a matrix is slow to apply if just a few basis states lie behind its index.
        start = sites - width
        for (first, matrix), own in sorted(
            zip(terms, widths, strict=True), key=lambda term: -term[0][0] - term[1]
        ):
            if first + own > sites:
                self.wrapped[sites - first, first + own - sites] += matrix
                continue
            if first < start:
                start = max(first + own - width, 0)
            self.windows[start] += self._padded(matrix, first - start, start + width - first - own)
        self.width = width

    def _padded(self, matrix: Array, before: int, after: int) -> Array:
        return np.kron(np.kron(np.eye(self.size**before), matrix), np.eye(self.size**after))

    def centre(self) -> float:
        """Shift a Hermitian sum so that its spectrum lies about 0.

        Returns a bound on its radius, from its parts.
        """
        spectra = [np.linalg.eigvalsh(matrix) for matrix in (*self.windows.values(), *self.wrapped.values())]
        lowest, highest = (sum(each[end] for each in spectra) for end in (0, -1))
        window = next(iter(self.windows.values()))
        window -= np.eye(len(window)) * (highest + lowest) / 2
        return float(highest - lowest) / 2

    def add_to(self, target: Array, source: Array, factor: complex = 1, run: Mapper = map) -> None:
        """target += factor · operator · source."""
        for start, matrix in self.windows.items():
            after = self.size ** (self.sites - start - self.width)
            _add_product(target, source, factor * matrix, after, run)
        for (at_end, at_start), matrix in self.wrapped.items():
            # The last sites are padded to a useful size.
            fitting = int(np.log(32.5) / np.log(self.size))
            spare = max(min(fitting, self.sites) - at_end - at_start, 0)
            self._add_wrapped(
                target, source, factor * self._padded(matrix, spare, 0), self.size**at_start, run
            )

    def _add_wrapped(self, target: Array, source: Array, matrix: Array, first: int, run: Mapper) -> None:
        """Of a matrix on the last sites and the first, which have ``first`` states. Piece by piece, those are
        brought together. A fermion that crosses the seam passes the N − 1 others."""
        last = len(matrix) // first
        targets, sources = (array.reshape(*array.shape[:2], first, -1, last) for array in (target, source))
        middle = sources.shape[3]
        at_start = np.tile(_parities(first, self.mode_bits), last)
        crossing = matrix * (at_start[:, None] != at_start) * -_parities(len(matrix), self.mode_bits)
        staying = matrix * (at_start[:, None] == at_start)
        parts = [_real_parts(each, source.dtype) for each in (staying, crossing)]
        length = max(CHUNK // len(matrix), 16)

        def add(piece: tuple[int, int]) -> None:
            state, rows = piece[0], slice(piece[1], piece[1] + length)
            together = sources[:, state, :, rows].transpose(0, 2, 3, 1).reshape(2, -1, len(matrix))
            signed = together * _parities(middle, self.mode_bits)[rows, None] if parts[1] else together
            for vectors, products in zip((together, signed), parts, strict=True):
                for new, old, part in products:
                    moved = (vectors[old] @ part.T).reshape(-1, last, first)
                    targets[new, state, :, rows] += moved.transpose(2, 0, 1)

        _in_halves(add, list(itertools.product(range(source.shape[1]), range(0, middle, length))), run)

    def times(self, source: Array, run: Mapper = map) -> Array:
        target = np.zeros_like(source)
        self.add_to(target, source, 1, run)
        return target


def as_parts(states: Array) -> Array:
    return np.array([states.real, states.imag])


def as_complex(states: Array) -> Array:
    return np.asarray(states[0] + 1j * states[1])


@functools.lru_cache(maxsize=32)
def _parities(dimension: int, mode_bits: int) -> Array:
    """[basis state of some sites]: (−1)^N. Bits 0 are occupied."""
    occupied = np.bitwise_count(np.arange(dimension)[::-1] & mode_bits)
    return np.where(occupied % 2, -1, 1).astype(np.int8)


def _real_parts(matrix: Array, dtype: Any) -> list[tuple[int, int, Array]]:
    """(new part, old part, real matrix), without those that are 0."""
    floor = 1e-14 * np.abs(matrix).max()
    parts = [(0, 0, matrix.real), (1, 1, matrix.real), (0, 1, -matrix.imag), (1, 0, matrix.imag)]
    return [(new, old, part.astype(dtype)) for new, old, part in parts if np.abs(part).max() > floor]


def _in_halves(function: Callable[[Any], None], pieces: list[Any], run: Mapper) -> None:
    middle = len(pieces) // 2
    list(run(lambda half: list(map(function, half)), (pieces[:middle], pieces[middle:])))


def _add_product(target: Array, source: Array, matrix: Array, after: int, run: Mapper) -> None:
    """target += matrix · source, on the index that has ``after`` basis states behind it."""
    real = _real_parts(matrix, source.dtype)
    targets, sources = (array.reshape(*array.shape[:2], -1, len(matrix), after) for array in (target, source))

    def add(chunk: tuple[slice, ...]) -> None:
        for new, old, part in real:
            into, out_of = targets[new][chunk], sources[old][chunk]
            if after == 1:
                into[..., 0] += out_of[..., 0] @ part.T
            else:
                into += part @ out_of

    _in_halves(add, list(_chunks(sources.shape[1:])), run)


def _chunks(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Pieces of [state, before, index, after] that fit in the cache and hold the whole index."""
    states, before, size, after = shape
    columns = min(after, max(CHUNK // size, 1))
    rows = min(before, max(CHUNK // (size * columns), 1))
    together = max(CHUNK // (size * columns * rows), 1)
    for state in range(0, states, together):
        for row in range(0, before, rows):
            for column in range(0, after, columns):
                yield (
                    slice(state, state + together),
                    slice(row, row + rows),
                    slice(None),
                    slice(column, column + columns),
                )


def add_multiple(target: Array, source: Array, factor: float, run: Mapper) -> None:
    """target += factor · source, without a copy of the whole."""

    def add(into: Array, out_of: Array) -> None:
        for start in range(0, len(into), CHUNK):
            into[start : start + CHUNK] += factor * out_of[start : start + CHUNK]

    list(run(add, target.reshape(2, -1), source.reshape(2, -1)))
