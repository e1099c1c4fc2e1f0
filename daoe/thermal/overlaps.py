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

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.linalg.kernel import kernel_for
from daoe.linalg.series import leading_vectors
from daoe.linalg.work import Work
from daoe.models.local_sum import LocalSum
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.strings import train
from daoe.sums.background import Background
from daoe.sums.cell import environments
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.spelled import Places, Spelled, spelled_out
from daoe.thermal.equilibrium import Equilibrium

#: Of the fixed points. The tensors of A are in single precision, and so is all of this.
TOLERANCE = 1e-5
#: The same for the background alone.
GROUND_TOLERANCE = 1e-6


class Overlaps:
    """The overlaps of a sum with some currents in some states. Call it with the sum."""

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
        self._grounds: dict[Background, _Ground] = {}

    def _ground(self, operator: PeriodicSum) -> "_Ground":
        if (background := operator.background) not in self._grounds:
            alone = spelled_out(PeriodicSum.zero(background))
            behind, ratios = _leading(_sites(alone, True, Work()), self._rho, self._left)
            rho = [each / ratios[:, None, None, None] ** (1 / operator.cell) for each in self._rho]
            turned = [np.ascontiguousarray(each.swapaxes(2, 3)) for each in rho[::-1]]
            ahead, _ = _leading(_sites(alone, False, Work()), turned, self._right)
            self._grounds[background] = _Ground(rho, turned, behind, ahead / _joined(behind, ahead)[:, None])
        return self._grounds[background]

    def __call__(self, operator: PeriodicSum, work: Work) -> Array:
        """[ρ, current]: the real part of the connected overlaps."""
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
    """For each state ρ, the product of a left and a right environment."""
    return np.asarray(np.einsum("amk,amk->m", left, right))


class _Site:
    """One tensor of A, read from the bond behind it to the one ahead."""

    def __init__(self, spelled: Spelled, site: int, rightwards: bool, work: Work) -> None:
        basis, tensor, background = spelled.operator.basis, spelled.tensors[site], spelled.operator.background
        way = 1 if rightwards else -1
        behind, ahead = (site, (site + 1) % len(spelled.tensors))[::way]
        old, new = (tensor["a"], tensor["b"])[::way]
        self.rows, self._new_rows = old.dimension, new.dimension

        def indices(places: Places) -> Array:
            return np.concatenate(
                [old.states[q].start + np.arange(states.start, states.stop) for q, states in places.values()]
            )

        #: The old states that hold the background before a string, and after it. Its largest state is first.
        self.entering, self.leaving = map(indices, (spelled.waiting(behind), spelled.ended(behind))[::way])
        self._size, self._work = basis.size, work
        self._dtype = np.float32 if basis.group.real else np.complex64
        #: charge of the old states -> for each block, its rows among all (σ, new state), and [row, old state]
        blocks: dict[int, list[tuple[Array, Array]]] = {}
        places = np.arange(basis.size * new.dimension).reshape(basis.size, -1)
        #: charge -> (its old states, [new, old]: the identity between the open states)
        self.gaps: dict[int, tuple[slice, Array]] = {}
        for charges, block in tensor.astype(np.float32).blocks().items():
            before, s, after = charges[::way]
            turned = np.ascontiguousarray(
                block.transpose(1, 2, 0) if rightwards else block.transpose(1, 0, 2)
            )
            rows, matrix = old.states[before], turned.reshape(-1, turned.shape[2])
            blocks.setdefault(before, []).append(
                (places[basis.leg.states[s], new.states[after]].ravel(), matrix)
            )
            if s == 0 and background.is_identity:
                states = spelled.open(behind)[before]
                opened = slice(rows.start + states.start, rows.start + states.stop)
                self.gaps[before] = opened, turned[0, spelled.open(ahead)[before], states]
        #: (old states, the rows that they lead to, [row, old state])
        self._moves = [
            (
                old.states[q],
                np.concatenate([rows for rows, _ in own]),
                np.concatenate([each for _, each in own]),
            )
            for q, own in blocks.items()
        ]

    def step(self, environment: Array, rho: Array, operator: Array | None = None) -> Array:
        """``rho`` is [ρ, σ, old bond state, new one]. Within J, the bond states of ρ are pairs (r, α)."""
        states, _, bond, _ = rho.shape
        inner = environment.reshape(self.rows, -1)
        moved = np.zeros((self._size * self._new_rows, inner.shape[1]), np.complex64)
        # A real block multiplies the real and the imaginary parts as columns of their own.
        inner, parts, product = (
            inner.view(self._dtype),
            moved.view(self._dtype),
            kernel_for(inner.size).product,
        )
        for old, rows, block in self._moves:
            parts[rows] = product(block, inner[old], "NN", self._work)
        by_state = moved.reshape(self._size, self._new_rows, states, -1, bond).transpose(2, 1, 0, 3, 4)
        if operator is not None:
            mixing = operator.reshape(len(operator) * self._size, -1)
            by_state = self._work.product(mixing, by_state.reshape(-1, mixing.shape[1], bond))
        result = self._work.product(
            by_state.reshape(states, -1, self._size * bond), rho.reshape(states, -1, bond)
        )
        return np.ascontiguousarray(result.reshape(states, self._new_rows, -1).swapaxes(0, 1))


def _sites(spelled: Spelled, rightwards: bool, work: Work) -> list[_Site]:
    """The sites of a sum, in the order in which they are read."""
    return [_Site(spelled, j, rightwards, work) for j in range(len(spelled.tensors))][
        :: 1 if rightwards else -1
    ]


def _leading(sites: Sequence[_Site], rhos: Sequence[Array], traces: Array) -> tuple[Array, Array]:
    """The environment of a background alone, and its factor for each cell. ``traces`` are a first guess."""
    start, entering = np.zeros((len(traces), sites[0].rows, traces.shape[1]), np.complex64), sites[0].entering
    start[:, entering[0]] = traces

    def round_the_cell(vectors: Array) -> Array:
        environment = np.ascontiguousarray(vectors.reshape(start.shape).swapaxes(0, 1))
        for site, rho in zip(sites, rhos, strict=True):
            environment = site.step(environment, rho)
        return environment.swapaxes(0, 1).reshape(vectors.shape)

    vectors, ratios = leading_vectors(round_the_cell, start.reshape(len(start), -1), GROUND_TOLERANCE)
    return vectors.reshape(start.shape).swapaxes(0, 1)[entering], ratios


def _environments(sites: Sequence[_Site], rhos: Sequence[Array], behind: Array, ahead: Array) -> list[Array]:
    """The environment before each site. ``behind`` and ``ahead`` are those of the background on both sides of
    bond 0.

    Far away, the strings that have ended add up to an infinite multiple of the background, which is dropped.
    Strings with long gaps of identities converge slowly, so their geometric series is summed in advance, as a
    preconditioner.
    """
    shape, entering, leaving = (sites[0].rows, *behind.shape[1:]), sites[0].entering, sites[0].leaving
    gaps = []
    for q in sorted(set.intersection(*(set(site.gaps) for site in sites))):
        cell = functools.reduce(np.matmul, [site.gaps[q][1] for site in sites[::-1]])
        gaps.append((sites[0].gaps[q][0], np.linalg.solve(np.eye(len(cell), dtype=cell.dtype) - cell, cell)))

    def take_out_ended(environment: Array) -> None:
        environment[leaving] -= _joined(environment[leaving], ahead)[:, None] * behind
        environment[entering] = 0

    def with_gaps(environment: Array) -> Array:
        summed, traced = environment.copy(), np.einsum("amk,mk->am", environment, ahead[0])
        for states, series in gaps:
            summed[states] += (series @ traced[states])[:, :, None] * behind[0]
        return summed

    waiting = np.zeros(shape, np.complex64)
    waiting[entering] = behind
    steps = [functools.partial(site.step, rho=rho) for site, rho in zip(sites, rhos, strict=True)]
    return environments(steps, waiting, take_out_ended, TOLERANCE, with_gaps)[:-1]
