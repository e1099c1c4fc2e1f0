"""Where each block of a tensor lies in its buffer.

A tensor has up to four *legs*, with the names a, s, t and b. Its charges obey a + s + t = b.

            s   t
            |   |
       a --[     ]-- b

The legs are grouped into rows and columns, such as "as" and "tb". The tensor is then block diagonal: it has
one matrix for each charge, a *sector*. The matrices of the computed sectors lie one after another in the
buffer.

The rows of a sector come in *pieces*, one for each pair of charges of its two legs, and so do its columns. If
a sector is its own partner, its pieces z and z* are complex conjugates. They are stored as √2 Re z and √2 Im
z. That change of basis is unitary, and makes the sector a real matrix.

All objects here are immutable and cached, so what depends only on a layout is worked out once.
"""

import functools
from collections.abc import Mapping

import numpy as np

from daoe.linalg.charges import Array, Charges

#: How a pair of charges is stored: as a real piece; as z or as z* of two real pieces; as a piece of a complex
#: sector; or not at all, since it is the conjugate of such a piece.
REAL, PLUS, MINUS, COMPLEX, CONJUGATE = range(5)
#: The name that stands for a missing second leg.
NO_LEG = "_"
#: A finite chain of fifty sites has about this many layouts in use at one time.
CACHED = 1024


class Leg:
    """One index of a tensor: the number of states of each charge. Make one with ``leg``."""

    def __init__(self, group: Charges, sizes: Mapping[int, int]) -> None:
        self.group = group
        #: charge -> the number of its states, in the order in which the states are numbered
        self.sizes = {q: sizes[q] for q in sorted(sizes, key=group.order)}
        self.charges = tuple(self.sizes)
        self.dimensions = np.array(list(self.sizes.values()), np.int64)
        self.dimension = sum(sizes.values())

    @functools.cached_property
    def states(self) -> dict[int, slice]:
        """charge -> the numbers of its states."""
        ends = np.cumsum(self.dimensions).tolist()
        return {q: slice(end - size, end) for (q, size), end in zip(self.sizes.items(), ends, strict=True)}

    @functools.cached_property
    def state_charges(self) -> Array:
        return np.repeat(np.array(self.charges, np.int64), self.dimensions)

    @functools.cached_property
    def adjoints(self) -> Array:
        """For each state, the state in the same place of the partner sector."""
        return np.r_[tuple(self.states[self.group.partner(q)] for q in self.charges)]


def leg(group: Charges, sizes: Mapping[int, int]) -> Leg:
    """The leg with so many states of each charge. Partners must have equal sizes."""
    return _leg(group, frozenset(sizes.items()))


@functools.lru_cache(maxsize=CACHED)
def _leg(group: Charges, sizes: frozenset[tuple[int, int]]) -> Leg:
    return Leg(group, {q: size for q, size in sizes if size})


@functools.lru_cache(maxsize=CACHED)
def joined(first: Leg, second: Leg) -> Leg:
    """The leg that has, for each charge, the states of the first leg and then those of the second."""
    return leg(first.group, first.sizes | {q: first.sizes.get(q, 0) + n for q, n in second.sizes.items()})


def shifted(old: Leg, charge: int) -> Leg:
    """The leg whose states all have this much more charge."""
    return leg(old.group, {old.group.add(q, charge): size for q, size in old.sizes.items()})


class Pairing:
    """How the pairs of charges of two legs are sorted into sectors. It does not depend on their sizes."""

    def __init__(self, group: Charges, outer: tuple[int, ...], inner: tuple[int, ...], names: str) -> None:
        signed, partners = [], []
        for name, charges in zip(names, (outer, inner), strict=True):
            values = np.array(charges, np.int64)
            signed.append(group.negative(values) if "b" in names and name != "b" else values)
            partners.append(np.array([charges.index(group.partner(q)) for q in charges], np.int64))
        total = group.add(signed[0][:, None], signed[1]).ravel()
        pair, mirror = np.arange(len(total)), (partners[0][:, None] * len(inner) + partners[1]).ravel()
        computed = np.maximum(total, group.partner(total))
        charges_of_sectors, sector = np.unique(computed, return_inverse=True)
        stored = pair[total == computed]
        stored = stored[np.argsort(sector[stored], kind="stable")]
        piece = np.zeros_like(pair)
        piece[stored] = np.arange(len(stored))

        kind = np.where(pair == mirror, REAL, np.where(pair < mirror, PLUS, MINUS))
        kind[total > group.partner(total)], kind[total < computed] = COMPLEX, CONJUGATE
        is_mirrored = (kind == MINUS) | (kind == CONJUGATE)
        first, second = np.where(is_mirrored, mirror, pair), np.where(is_mirrored, pair, mirror)

        #: The computed charges, rising. The real sectors then come first.
        self.charges: list[int] = charges_of_sectors.tolist()
        #: For each piece, which charge of the outer and of the inner leg it has.
        self.outer, self.inner = np.divmod(stored, max(len(inner), 1))
        #: The pieces of the sector k are those from bounds[k] up to bounds[k + 1].
        self.bounds = np.searchsorted(sector[stored], np.arange(len(self.charges) + 1)).astype(np.int64)
        #: For each pair: its sector, its kind, its piece, and the piece with Im z if it has one.
        self.table = np.stack([sector, kind, piece[first], piece[second]], axis=1, dtype=np.int64)


_pairing = functools.lru_cache(maxsize=CACHED)(Pairing)


class Fusion:
    """Two legs as the rows of a tensor, or as its columns. The inner leg runs fastest."""

    def __init__(self, names: str, outer: Leg, inner: Leg) -> None:
        self.outer, self.inner = outer, inner
        self.pairing = pairing = _pairing(outer.group, outer.charges, inner.charges, names)
        #: Where each piece starts, if the rows of all sectors are counted one after another.
        self.starts = np.zeros(len(pairing.outer) + 1, np.int64)
        lengths = outer.dimensions[pairing.outer] * inner.dimensions[pairing.inner]
        np.add.accumulate(lengths, out=self.starts[1:])
        edges = self.starts[pairing.bounds].tolist()
        #: computed charge -> its number in the pairing, its first row in that count, and its number of rows
        self.sectors = {q: (k, edges[k], edges[k + 1] - edges[k]) for k, q in enumerate(pairing.charges)}

    @functools.cached_property
    def states(self) -> tuple[Array, Array]:
        """For the rows of all sectors, the state of the outer leg and that of the inner leg."""
        pairing, lengths = self.pairing, np.diff(self.starts)
        within = np.arange(self.starts[-1]) - self.starts[:-1].repeat(lengths)
        outer, inner = np.divmod(within, self.inner.dimensions[pairing.inner].repeat(lengths))
        for found, own, charges in ((outer, self.outer, pairing.outer), (inner, self.inner, pairing.inner)):
            found += (own.dimensions.cumsum() - own.dimensions)[charges].repeat(lengths)
        return outer, inner

    def by_sector(self, values: Array) -> dict[int, Array]:
        """Cuts a value for each row of all sectors into those of each sector."""
        return {q: values[start : start + length] for q, (_, start, length) in self.sectors.items()}


_fusion = functools.lru_cache(maxsize=CACHED)(Fusion)


class Layout:
    """The place of each sector's matrix in the buffer. Make one with ``layout``."""

    def __init__(self, rows: str, columns: str, *legs: Leg) -> None:
        self.group = group = legs[0].group
        self.legs = dict(zip(rows + columns, legs, strict=True))
        #: The outer and the inner leg of the rows, and then those of the columns.
        self.names = rows.ljust(2, NO_LEG) + columns.ljust(2, NO_LEG)
        missing = leg(group, {0: 1})
        self.slots = tuple([self.legs.get(name, missing) for name in self.names])
        #: Whether the tensor is a single real block, as it is without symmetries.
        self.is_dense = {each.charges for each in legs} == {(0,)}
        self.rows = _fusion(self.names[:2], *self.slots[:2])
        self.columns = _fusion(self.names[2:], *self.slots[2:])
        #: computed charge -> its offset in real numbers, its height, its width, and 2 if it is complex, else
        #: 1
        self.sectors: dict[int, tuple[int, int, int, int]] = {}
        #: The real numbers in all sectors, and those in the real sectors, which come first.
        self.size = self.real_size = 0
        #: The compiled kernel keeps its own form of these tables here.
        self.compiled: object = None
        for q, (_, _, height) in self.rows.sectors.items():
            if of_columns := self.columns.sectors.get(q):
                parts = group.copies(q)
                self.sectors[q] = self.size, height, of_columns[2], parts
                self.size += height * of_columns[2] * parts
                self.real_size = self.size if parts == 1 else self.real_size


#: ``layout("as", "b", a, s, b)`` has the rows (a, s) and the columns b.
layout = functools.lru_cache(maxsize=CACHED)(Layout)


@functools.lru_cache(maxsize=CACHED)
def regrouped(old: Layout, rows: str, columns: str) -> Layout:
    """The layout with the same legs, in other groups."""
    return layout(rows, columns, *[old.legs[name] for name in rows + columns])
