"""Tr[ρ J A] for one cell of the infinite chain, in several states ρ and for several currents J at once.

                 ρ0 ───── ρ1 ───── ρ0
                 │        │        │
    [left] ──    J ────── J ────── J    ── [right]
                 │        │        │
                 W0 ───── W1 ───── W0

The two environments sum all strings of A that reach in from either side. Each is the fixed point of going
round the cell. An environment is [bond state of A, ρ, bond state of ρ], with two more rows for A: one for
the strings that have yet to start, and one for those that have ended.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse.linalg

from daoe.engines.equilibrium import Equilibrium
from daoe.errors import RunError
from daoe.models.local_sum import Matrix
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor
from daoe.tensors.periodic_sum import PeriodicSum
from daoe.tensors.work import Work

WAITING, ENDED = -2, -1
#: Of the fixed points. The tensors of A are in single precision, and so is all of this.
TOLERANCE = 1e-5
MOST_ITERATIONS = 60
#: What is smaller than this share of the currents' unit is rounding.
ROUNDING = 1e-9


class Overlaps:
    def __init__(
        self,
        states: Sequence[Equilibrium],
        currents: Sequence[Sequence[Sequence[Matrix]]],
        strings: Array,
        unit: float,
    ) -> None:
        """``currents[n][parity]`` are the matrices that start on a site of that parity.

        ``strings[parity, σ]`` is the matrix that a stored coefficient of A multiplies.
        ``unit`` is about the size of the currents. Single precision could not hold them in every unit.
        """
        self._strings, bond = strings, max(len(vector) for each in states for vector in each.left)

        def stacked(arrays: list[Array], axes: Sequence[int]) -> Array:
            """[ρ, ...], with the bonds of all states padded to one dimension."""
            padding = [[(0, bond - n if k in axes else 0) for k, n in enumerate(a.shape)] for a in arrays]
            return np.array(list(map(np.pad, arrays, padding)), np.complex64)

        self._rho = [stacked([each.tensors[p] for each in states], (0, 3)) for p in (0, 1)]
        self._left = [stacked([each.left[p] for each in states], (0,)) for p in (0, 1)]
        self._right = [stacked([each.right[p] for each in states], (0,)) for p in (0, 1)]
        one = np.eye(strings.shape[-1])[None, :, :, None]
        self._plain = [self._with_operator(p, one) for p in (0, 1)]
        #: (number of the current, parity, [ρ]: its mean, a tensor for each site)
        self._pieces = [
            (n, p, np.array([np.vdot(piece / unit, each.reduced(p, len(train))) for each in states]), train)
            for n, current in enumerate(currents)
            for p in (0, 1)
            for piece in current[p]
            if (
                train := [
                    self._with_operator(p + k, o) for k, o in enumerate(_train(piece / unit, one.shape[1]))
                ]
            )
        ]
        self._shape, self._unit = (len(states), len(currents)), unit

    def _with_operator(self, site: int, operator: Array) -> Array:
        """[ρ, σ, (r, α), (s, β)] = Tr[ρ[α, β] · operator[r, s] · string[σ]]"""
        products = np.einsum("rijs,tjk->rstki", operator, self._strings[site % 2]).astype(np.complex64)
        traced = np.tensordot(self._rho[site % 2], products, axes=([2, 3], [3, 4]))  # [ρ, α, β, r, s, σ]
        states, left, right, r, s, size = traced.shape
        return np.ascontiguousarray(traced.transpose(0, 5, 3, 1, 4, 2)).reshape(
            states, size, r * left, s * right
        )

    def __call__(self, operator: PeriodicSum, work: Work) -> Array:
        """[ρ, current]: the real part, connected."""
        tensors, bonds, basis = operator.tensors, operator.bonds, operator.basis
        sites = [_Site(tensors[p], bonds[p], bonds[1 - p], basis, True, work) for p in (0, 1)]
        left = _fixed_point(sites, self._plain, self._left[0], self._right[0])
        backwards = [_Site(tensors[p], bonds[1 - p], bonds[p], basis, False, work) for p in (1, 0)]
        turned = [np.ascontiguousarray(self._plain[p].swapaxes(2, 3)) for p in (1, 0)]
        right = _fixed_point(backwards, turned, self._right[0], self._left[0])
        lefts, rights = (
            [left, sites[0].step(left, self._plain[0])],
            [right, backwards[0].step(right, turned[0])],
        )
        # The mean of the strings within reach, which the environments hold without J too.
        plain = [[lefts[p]] for p in (0, 1)]

        overlaps = np.zeros(self._shape, complex)
        for n, parity, mean, train in self._pieces:
            environment, without = lefts[parity], plain[parity]
            for k, tensor in enumerate(train):
                site = (parity + k) % 2
                environment = sites[site].step(environment, tensor)
                if len(without) <= k + 1:
                    without.append(sites[site].step(without[k], self._plain[site]))
            closing = rights[(parity + len(train)) % 2]
            overlaps[:, n] += _joined(environment, closing) - mean * _joined(without[len(train)], closing)
        return (overlaps * basis.phase).real * self._unit


def _train(matrix: Matrix, size: int) -> list[Array]:
    """A matrix on some sites as one tensor [r, i, j, s] for each. A matrix that is 0 has none."""
    if np.abs(matrix).max() < ROUNDING:
        return []
    train, rest = [], matrix[None]
    while (remaining := rest.shape[1] // size) > 1:
        rows = rest.reshape(-1, size, remaining, size, remaining).transpose(0, 1, 3, 2, 4)
        u, values, v = np.linalg.svd(rows.reshape(-1, remaining**2), full_matrices=False)
        rank = np.count_nonzero(values > ROUNDING * values[0])
        train.append(u[:, :rank].reshape(-1, size, size, rank))
        rest = (values[:rank, None] * v[:rank]).reshape(rank, remaining, remaining)
    return [*train, rest[..., None]]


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

    def step(self, environment: Array, rho: Array) -> Array:
        """``rho`` is [ρ, σ, old bond state, new one]."""
        _, states, bond = environment.shape
        inner = environment.reshape(self.rows, -1).copy()
        inner[self._start] = inner[WAITING]
        moved = np.zeros((self._size, self._new_rows, inner.shape[1]), np.complex64)
        for old, elements, new, block in self._moves:
            product = self._work.product(block, inner[old].view(block.dtype)).view(np.complex64)
            moved[elements, new] = product.reshape(-1, new.stop - new.start, inner.shape[1])
        moved[:, ENDED] = moved[:, self._end]
        moved[:, self._spared] = 0
        moved[0, WAITING:] += inner[WAITING:]
        by_state = moved.reshape(self._size, -1, states, bond).transpose(2, 1, 0, 3)
        result = self._work.product(
            by_state.reshape(states, self._new_rows, -1), rho.reshape(states, -1, rho.shape[3])
        )
        return np.ascontiguousarray(result.swapaxes(0, 1))


def _fixed_point(sites: Sequence[_Site], rhos: Sequence[Array], behind: Array, ahead: Array) -> Array:
    """``behind`` and ``ahead`` are the traces of ρ on both sides of the bond.

    Far away, the strings that have ended add up to an infinite multiple of the identity, which is dropped.
    Strings with long gaps converge slowly, so their geometric series is summed in advance, as a
    preconditioner.
    """
    shape = (sites[0].rows, *behind.shape)
    gaps = []
    for q in sorted(sites[0].gaps.keys() & sites[1].gaps.keys()):
        (states, first), (_, second) = sites[0].gaps[q], sites[1].gaps[q]
        cell = second @ first
        gaps.append((states, np.linalg.solve(np.eye(len(cell), dtype=cell.dtype) - cell, cell)))

    def round_the_cell(environment: Array) -> Array:
        result = sites[1].step(sites[0].step(environment, rhos[0]), rhos[1])
        result[ENDED] -= np.sum(result[ENDED] * ahead, axis=1, keepdims=True) * behind
        result[WAITING] = 0
        return result

    def with_gaps(vector: Array) -> Array:
        environment = vector.reshape(shape).astype(np.complex64)
        traced = np.einsum("amk,mk->am", environment, ahead)
        for states, series in gaps:
            environment[states] += (series @ traced[states])[:, :, None] * behind
        return environment

    def defect(vector: Array) -> Array:
        environment = with_gaps(vector)
        return (environment - round_the_cell(environment)).ravel()

    waiting = np.zeros(shape, np.complex64)
    waiting[WAITING] = behind
    inflow = round_the_cell(waiting).ravel()
    operator = scipy.sparse.linalg.LinearOperator((inflow.size,) * 2, defect, dtype=np.complex64)
    solution, _ = scipy.sparse.linalg.gmres(
        operator, inflow, rtol=TOLERANCE, restart=MOST_ITERATIONS, maxiter=1
    )
    if not np.isfinite(solution).all():
        raise FloatingPointError("the overlap with the state is not finite")
    if not np.linalg.norm(defect(solution) - inflow) <= 100 * TOLERANCE * np.linalg.norm(inflow):
        raise RunError(
            "it is too cold: the overlap with the thermal state does not converge; lower |beta| or t_max, "
            "or add a weak dissipator"
        )
    return with_gaps(solution) + waiting
