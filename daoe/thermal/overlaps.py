"""Tr[ρ J A] for one site of the infinite chain, in several states ρ and for several currents J at once.

                 ρ0 ───── ρ1 ───── ρ0
                 │        │        │
    [left] ──    J ────── J ────── J    ── [right]
                 │        │        │
                 W0 ───── W1 ───── W0

The two environments sum all strings of A that reach in from either side. Each is the fixed point of going
round the cell. An environment is [bond state of A spelled out, ρ, bond state of ρ].

If A lies on the background √ρ, the states are √ρ too.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond
from daoe.linalg.series import Diverges, fixed_point
from daoe.linalg.work import Work
from daoe.models.local_sum import LocalSum
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.strings import train
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.spelled import Places, Spelled, spelled_out
from daoe.thermal.equilibrium import Equilibrium

#: Of the fixed points. The tensors of A are in single precision, and so is all of this.
TOLERANCE = 1e-5
#: The same for the background alone, which takes at most so many cells.
GROUND_TOLERANCE, FARTHEST = 1e-6, 5000


class Overlaps:
    def __init__(
        self,
        states: Sequence[Equilibrium],
        currents: Sequence[LocalSum],
        stored: StoredBasis,
        plain: Basis,
        cell: int,
    ) -> None:
        """``stored`` is the basis of A, and ``plain`` one without the symmetries that a current may break."""
        bond = max(each.bond for each in states)

        def stacked(arrays: list[Array], axes: Sequence[int]) -> Array:
            """[ρ, ...], with the bonds of all states padded to one dimension."""
            padding = [[(0, bond - n if k in axes else 0) for k, n in enumerate(a.shape)] for a in arrays]
            return np.array(list(map(np.pad, arrays, padding)), np.complex64)

        self._left, self._right = (
            stacked([getattr(each, side)[0] for each in states], (0,)) for side in ("left", "right")
        )
        strings = [stored.matrices(j) for j in range(cell)]
        rhos = [stacked([each.tensors[j % each.cell] for each in states], (0, 3)) for j in range(cell)]
        #: For each site [ρ, σ, α, β] = Tr[ρ[α, β] · string σ]
        self._rho = [
            np.einsum("maijb,sji->msab", rho, each.astype(np.complex64), order="C", optimize=True)
            for rho, each in zip(rhos, strings, strict=True)
        ]
        #: J in single precision needs a unit.
        self._unit = max(float(each.norms().max()) for each in currents) or 1.0
        self._pieces = []
        for n, current in enumerate(each * (1 / self._unit) for each in currents):
            spelled = current.in_alphabet(plain.bare)
            self._pieces += [
                _Piece(n, first, _operators(spelled, first, plain, strings))
                for first in np.flatnonzero(spelled.on(range(cell)).any(axis=1)).tolist()
            ]
        self._shape = len(states), len(currents)
        self._grounds: dict[Background | None, _Ground] = {}

    def _ground(self, operator: PeriodicSum) -> "_Ground":
        if (background := operator.background) not in self._grounds:
            alone = spelled_out(PeriodicSum.zero(operator.basis, operator.cell, background))
            behind, ratios = _leading(_sites(alone, True, Work()), self._rho, self._left)
            rho = [each / ratios[:, None, None, None] ** (1 / operator.cell) for each in self._rho]
            turned = [np.ascontiguousarray(each.swapaxes(2, 3)) for each in rho[::-1]]
            ahead, _ = _leading(_sites(alone, False, Work()), turned, self._right)
            self._grounds[background] = _Ground(rho, turned, behind, ahead / _joined(behind, ahead)[:, None])
        return self._grounds[background]

    def __call__(self, operator: PeriodicSum, work: Work) -> Array:
        """[ρ, current]: the real part, connected."""
        cell, spelled = operator.cell, spelled_out(operator)
        rho, turned, behind, ahead = self._ground(operator)
        sites, backwards = (_sites(spelled, rightwards, work) for rightwards in (True, False))
        lefts = _environments(sites, rho, behind, ahead)
        rights = _environments(backwards, turned, ahead, behind)

        @functools.cache
        def without_current(first: int, steps: int) -> Array:
            """The mean of the strings within reach, which the environments hold without J too."""
            if not steps:
                return lefts[first]
            last = (first + steps - 1) % cell
            return sites[last].step(without_current(first, steps - 1), rho[last])

        overlaps = np.zeros(self._shape, complex)
        for n, first, operators in self._pieces:
            environment, end = lefts[first], first + len(operators)
            for site, factor in enumerate(operators, first):
                environment = sites[site % cell].step(environment, rho[site % cell], factor)
            closing, next_site = rights[-end % cell], sites[end % cell]
            mean = _joined(environment[next_site.entering], closing[next_site.leaving])
            plain = without_current(first, len(operators))
            overlaps[:, n] += _joined(environment, closing) - mean * _joined(plain, closing)
        return (overlaps * operator.basis.phase).real * self._unit / cell


class _Ground(NamedTuple):
    """The states with A's background alone. Their overlap is 1."""

    rho: list[Array]
    turned: list[Array]  #: as they are read leftwards
    behind: Array  #: [state of the background, ρ, α]: the environment left of bond 0
    ahead: Array


class _Piece(NamedTuple):
    """The strings of one current that start on one site."""

    current: int
    first: int
    #: For each site [s, τ, σ, r]: from J's bond state r and A's element σ, to s and their product τ.
    operators: list[Array]


def _operators(spelled: LocalSum, first: int, plain: Basis, strings: Sequence[Array]) -> list[Array]:
    found = []
    for site, tensor in enumerate(train(spelled.letters, spelled.on([first])[0], plain)[0], first):
        own = strings[site % len(strings)]
        products = np.einsum("rus,uij,tjk->strik", tensor, plain.bare, own, optimize=True)
        coefficients = products.reshape(*products.shape[:3], -1) @ np.linalg.inv(own.reshape(len(own), -1))
        found.append(np.ascontiguousarray(coefficients.transpose(0, 3, 1, 2), np.complex64))
    return found


def _joined(left: Array, right: Array) -> Array:
    """[ρ]"""
    return np.asarray(np.einsum("amk,amk->m", left, right))


def _offsets(bond: Bond) -> dict[int, slice]:
    ends = np.cumsum([len(bond[q]) for q in sorted(bond)]).tolist()
    return {q: slice(end - len(bond[q]), end) for q, end in zip(sorted(bond), ends, strict=True)}


class _Site:
    """One tensor of A, read from the bond behind it to the one ahead."""

    def __init__(self, spelled: Spelled, site: int, rightwards: bool, work: Work) -> None:
        basis, tensor = spelled.basis, spelled.tensors[site]
        behind, ahead = (site, (site + 1) % len(spelled.tensors))[:: 1 if rightwards else -1]
        old, new = _offsets(spelled.bonds[behind]), _offsets(spelled.bonds[ahead])
        self.rows, self._new_rows = (max(part.stop for part in each.values()) for each in (old, new))

        def indices(places: Places) -> Array:
            return np.concatenate([old[q].start + np.r_[states] for q, states in places.values()])

        #: The old states that hold the background before a string, and after it.
        self.entering, self.leaving = map(
            indices, (spelled.waiting(behind), spelled.ended(behind))[:: 1 if rightwards else -1]
        )
        #: The index among them of the background's largest state.
        self.largest = sum(len(values) for q, values in spelled.background.bonds[behind].items() if q < 0)
        self._size, self._work = basis.size, work
        #: (old states, elements, new states, [(σ, new state), old state])
        self._moves = []
        #: charge -> (its old states, [new, old]: the identity between the states that are not spared)
        self.gaps: dict[int, tuple[slice, Array]] = {}
        for (q, s), block in tensor.items():
            before, after = (q, basis.group.add(q, s)) if rightwards else (basis.group.add(q, s), q)
            turned = block.transpose(1, 2, 0) if rightwards else block.transpose(1, 0, 2)
            turned = np.array(turned, np.float32 if basis.group.real else np.complex64, order="C")
            elements = slice(basis.sectors[s][0], basis.sectors[s][-1] + 1)
            self._moves.append((old[before], elements, new[after], turned.reshape(-1, turned.shape[2])))
            if s == 0 and not spelled.operator.background:
                states = spelled.open(behind)[q]
                rows = slice(old[q].start + states.start, old[q].start + states.stop)
                self.gaps[q] = rows, turned[0, spelled.open(ahead)[q], states]

    def step(self, environment: Array, rho: Array, operator: Array | None = None) -> Array:
        """``rho`` is [ρ, σ, old bond state, new one]. Within J, the bond states of ρ are pairs (r, α)."""
        states, _, bond, _ = rho.shape
        inner = environment.reshape(self.rows, -1)
        moved = np.zeros((self._size, self._new_rows, inner.shape[1]), np.complex64)
        for old, elements, new, block in self._moves:
            product = self._work.product(block, inner[old].view(block.dtype)).view(np.complex64)
            moved[elements, new] = product.reshape(-1, new.stop - new.start, inner.shape[1])
        by_state = moved.reshape(self._size, self._new_rows, states, -1, bond).transpose(2, 1, 0, 3, 4)
        if operator is not None:
            mixing = operator.reshape(len(operator) * self._size, -1)
            by_state = self._work.product(mixing, by_state.reshape(-1, mixing.shape[1], bond))
        result = self._work.product(
            by_state.reshape(states, -1, self._size * bond), rho.reshape(states, -1, bond)
        )
        return np.ascontiguousarray(result.reshape(states, self._new_rows, -1).swapaxes(0, 1))


def _sites(spelled: Spelled, rightwards: bool, work: Work) -> list[_Site]:
    """In the order in which they are read."""
    return [_Site(spelled, j, rightwards, work) for j in range(len(spelled.tensors))][
        :: 1 if rightwards else -1
    ]


def _round_the_cell(environment: Array, sites: Sequence[_Site], rhos: Sequence[Array]) -> Array:
    for site, rho in zip(sites, rhos, strict=True):
        environment = site.step(environment, rho)
    return environment


def _leading(sites: Sequence[_Site], rhos: Sequence[Array], traces: Array) -> tuple[Array, Array]:
    """The environment of a background alone, and its factor for each cell. ``traces`` are a first guess."""
    environment, entering = np.zeros((sites[0].rows, *traces.shape), np.complex64), sites[0].entering
    environment[entering[sites[0].largest]] = traces
    for _ in range(FARTHEST):
        old = environment / np.linalg.norm(environment, axis=(0, 2))[:, None]
        environment = _round_the_cell(old, sites, rhos)
        ratios = _joined(old.conj(), environment).astype(np.complex64)
        if np.abs(environment / ratios[:, None] - old).max() < GROUND_TOLERANCE:
            return old[entering], ratios
    raise Diverges("the correlations of the thermal state do not decay")


def _environments(sites: Sequence[_Site], rhos: Sequence[Array], behind: Array, ahead: Array) -> list[Array]:
    """Before each site. ``behind`` and ``ahead`` are those of the background on both sides of the first bond.

    Far away, the strings that have ended add up to an infinite multiple of the background, which is dropped.
    Strings with long gaps of identities converge slowly, so their geometric series is summed in advance, as a
    preconditioner.
    """
    shape, entering, leaving = (sites[0].rows, *behind.shape[1:]), sites[0].entering, sites[0].leaving
    gaps = []
    for q in sorted(set.intersection(*(set(site.gaps) for site in sites))):
        cell = functools.reduce(np.matmul, [site.gaps[q][1] for site in sites[::-1]])
        gaps.append((sites[0].gaps[q][0], np.linalg.solve(np.eye(len(cell), dtype=cell.dtype) - cell, cell)))

    def round_the_cell(vector: Array, source: bool) -> Array:
        result = _round_the_cell(vector.reshape(shape) + waiting * source, sites, rhos)
        result[leaving] -= _joined(result[leaving], ahead)[:, None] * behind
        result[entering] = 0
        return result.ravel()

    def with_gaps(vector: Array) -> Array:
        environment = vector.reshape(shape).copy()
        traced = np.einsum("amk,mk->am", environment, ahead[0])
        for states, series in gaps:
            environment[states] += (series @ traced[states])[:, :, None] * behind[0]
        return environment.ravel()

    waiting = np.zeros(shape, np.complex64)
    waiting[entering] = behind
    found = [fixed_point(round_the_cell, 0 * waiting.ravel(), TOLERANCE, with_gaps).reshape(shape) + waiting]
    for site, rho in zip(sites[:-1], rhos, strict=False):
        found.append(site.step(found[-1], rho))
    return found
