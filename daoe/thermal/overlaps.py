"""Tr[ρ J A] for one site of the infinite chain, in several states ρ and for several currents J at once.

                 ρ0 ───── ρ1 ───── ρ0
                 │        │        │
    [left] ──    J ────── J ────── J    ── [right]
                 │        │        │
                 W0 ───── W1 ───── W0

The two environments sum all strings of A that reach in from either side. Each is the fixed point of going
round the cell. An environment is [bond state of A, ρ, bond state of ρ], with two more rows for A: one for
the strings that have yet to start, and one for those that have ended.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.errors import RunError
from daoe.models.local_sum import LocalSum
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor
from daoe.tensors.periodic_sum import PeriodicSum
from daoe.tensors.series import Diverges, fixed_point
from daoe.tensors.stored_basis import StoredBasis
from daoe.tensors.strings import train
from daoe.tensors.work import Work
from daoe.thermal.equilibrium import Equilibrium

WAITING, ENDED = -2, -1
#: Of the fixed points. The tensors of A are in single precision, and so is all of this.
TOLERANCE = 1e-5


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
            means = np.transpose([np.resize(each.means(current), cell) for each in states])
            spelled = current.in_alphabet(plain.bare)
            self._pieces += [
                _Piece(n, first, means[first], _operators(spelled, first, plain, strings))
                for first in np.flatnonzero(spelled.on(range(cell)).any(axis=1)).tolist()
            ]
        self._shape = len(states), len(currents)

    def __call__(self, operator: PeriodicSum, work: Work) -> Array:
        """[ρ, current]: the real part, connected."""
        cell, bonds, basis = operator.cell, [*operator.bonds, operator.bonds[0]], operator.basis
        sites = [_Site(t, bonds[j], bonds[j + 1], basis, True, work) for j, t in enumerate(operator.tensors)]
        backwards = [
            _Site(t, bonds[j + 1], bonds[j], basis, False, work) for j, t in enumerate(operator.tensors)
        ]
        turned = [np.ascontiguousarray(rho.swapaxes(2, 3)) for rho in self._rho]
        lefts = _environments(sites, self._rho, self._left, self._right)
        rights = _environments(backwards[::-1], turned[::-1], self._right, self._left)

        @functools.cache
        def without_current(first: int, steps: int) -> Array:
            """The mean of the strings within reach, which the environments hold without J too."""
            if not steps:
                return lefts[first]
            last = (first + steps - 1) % cell
            return sites[last].step(without_current(first, steps - 1), self._rho[last])

        overlaps = np.zeros(self._shape, complex)
        for n, first, mean, operators in self._pieces:
            environment = lefts[first]
            for site, factor in enumerate(operators, first):
                environment = sites[site % cell].step(environment, self._rho[site % cell], factor)
            closing = rights[-(first + len(operators)) % cell]
            plain = without_current(first, len(operators))
            overlaps[:, n] += _joined(environment, closing) - mean * _joined(plain, closing)
        return (overlaps * basis.phase).real * self._unit / cell


class _Piece(NamedTuple):
    """The strings of one current that start on one site."""

    current: int
    first: int
    mean: Array  #: [ρ]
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
    """[ρ]. A string that has ended on one side has yet to start as seen from the other."""
    return np.asarray(np.einsum("amk,amk->m", left, right[[*range(len(right) - 2), ENDED, WAITING]]))


def _offsets(bond: Bond) -> dict[int, slice]:
    ends = np.cumsum([len(bond[q]) for q in sorted(bond)]).tolist()
    return {q: slice(end - len(bond[q]), end) for q, end in zip(sorted(bond), ends, strict=True)}


class _Site:
    """One tensor of A, read from the bond ``behind`` to the bond ``ahead``."""

    def __init__(
        self, tensor: Tensor, behind: Bond, ahead: Bond, basis: Basis, rightwards: bool, work: Work
    ) -> None:
        old, new = _offsets(behind), _offsets(ahead)
        start, end = (0, basis.total) if rightwards else (basis.total, 0)
        self._start, self._end = old[start].start, new[end].start
        self._spared = [new[0].start, new[basis.total].start]
        self.rows, self._new_rows = (max(part.stop for part in each.values()) + 2 for each in (old, new))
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
            if s == 0:
                skip = int(q in (0, basis.total))
                self.gaps[q] = slice(old[q].start + skip, old[q].stop), turned[0, skip:, skip:]

    def step(self, environment: Array, rho: Array, operator: Array | None = None) -> Array:
        """``rho`` is [ρ, σ, old bond state, new one]. Within J, the bond states of ρ are pairs (r, α)."""
        states, _, bond, _ = rho.shape
        inner = environment.reshape(self.rows, -1).copy()
        inner[self._start] = inner[WAITING]
        moved = np.zeros((self._size, self._new_rows, inner.shape[1]), np.complex64)
        for old, elements, new, block in self._moves:
            product = self._work.product(block, inner[old].view(block.dtype)).view(np.complex64)
            moved[elements, new] = product.reshape(-1, new.stop - new.start, inner.shape[1])
        moved[:, ENDED] = moved[:, self._end]
        moved[:, self._spared] = 0
        moved[0, WAITING:] += inner[WAITING:]
        by_state = moved.reshape(self._size, self._new_rows, states, -1, bond).transpose(2, 1, 0, 3, 4)
        if operator is not None:
            mixing = operator.reshape(len(operator) * self._size, -1)
            by_state = self._work.product(mixing, by_state.reshape(-1, mixing.shape[1], bond))
        result = self._work.product(
            by_state.reshape(states, -1, self._size * bond), rho.reshape(states, -1, bond)
        )
        return np.ascontiguousarray(result.reshape(states, self._new_rows, -1).swapaxes(0, 1))


def _environments(sites: Sequence[_Site], rhos: Sequence[Array], behind: Array, ahead: Array) -> list[Array]:
    """Before each site. ``behind`` and ``ahead`` are the traces of ρ on both sides of the first bond.

    Far away, the strings that have ended add up to an infinite multiple of the identity, which is dropped.
    Strings with long gaps converge slowly, so their geometric series is summed in advance, as a
    preconditioner.
    """
    shape = (sites[0].rows, *behind.shape)
    gaps = []
    for q in sorted(set.intersection(*(set(site.gaps) for site in sites))):
        states, cell = (
            sites[0].gaps[q][0],
            functools.reduce(np.matmul, [site.gaps[q][1] for site in sites[::-1]]),
        )
        gaps.append((states, np.linalg.solve(np.eye(len(cell), dtype=cell.dtype) - cell, cell)))

    def step(environment: Array, j: int) -> Array:
        return sites[j].step(environment, rhos[j])

    def round_the_cell(vector: Array, source: bool) -> Array:
        result = functools.reduce(step, range(len(sites)), vector.reshape(shape) + waiting * source)
        result[ENDED] -= np.sum(result[ENDED] * ahead, axis=1, keepdims=True) * behind
        result[WAITING] = 0
        return np.asarray(result.ravel())

    def with_gaps(vector: Array) -> Array:
        environment = vector.reshape(shape).copy()
        traced = np.einsum("amk,mk->am", environment, ahead)
        for states, series in gaps:
            environment[states] += (series @ traced[states])[:, :, None] * behind
        return environment.ravel()

    waiting = np.zeros(shape, np.complex64)
    waiting[WAITING] = behind
    try:
        solution = fixed_point(round_the_cell, 0 * waiting.ravel(), TOLERANCE, shortcut=with_gaps)
    except Diverges:
        raise RunError(
            "it is too cold: the overlap with the thermal state does not converge; lower |beta| or t_max, "
            "or add a weak dissipator"
        ) from None
    return list(itertools.accumulate(range(len(sites) - 1), step, initial=solution.reshape(shape) + waiting))
