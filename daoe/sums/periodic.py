"""The environments of a periodic sum of local terms: the fixed point of going round the cell.

A string never returns to an earlier stage of its automaton, so the stages are solved one after another. All
but the last keep a string only while it reads the identity, and are cheap.
"""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, Tensor, number_type
from daoe.linalg.series import GROWS, Diverges, fixed_point
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared
from daoe.mps.environments import Environment, Transfer, total_weight
from daoe.sums.background import Background

#: The iteration stops at this relative change for each unit of the truncation's resolution.
TOLERANCE_PER_RESOLUTION = 100
LOOSEST_TOLERANCE = 1e-2
#: Gaps are summed up to 2^8 cells.
MOST_SQUARINGS = 8
#: The span at which ``growth`` is measured.
GROWTH_SITES = 64


class Sum(Protocol):
    """What is needed here of a ``PeriodicSum``."""

    @property
    def tensors(self) -> Sequence[Tensor]: ...
    @property
    def bonds(self) -> Sequence[Bond]: ...
    @property
    def background(self) -> Background | None: ...
    def spared(self, bond: int) -> Spared: ...


class _Cell:
    """The environments of one side, in the order in which it meets their bonds, as far as they are solved."""

    def __init__(self, operator: Sum, automaton: Automaton, rightwards: bool, single: bool) -> None:
        basis, tensors, bonds = automaton.basis, operator.tensors, operator.bonds
        self.automaton = automaton.reading(rightwards)
        order = [(j if rightwards else -j) % len(bonds) for j in range(len(bonds))]
        self.spared = [operator.spared(j) for j in order]
        ground = operator.background or Background.identity(basis, len(bonds))
        #: For each bond, charge -> the squared norms of the states from which strings enter.
        self.entries = [
            {
                basis.group.add(q, 0 if rightwards else basis.total): values ** (2 * rightwards)
                for q, values in ground.bonds[j].items()
                if basis.group.is_computed(q)
            }
            for j in order
        ]
        #: transfers[j] leads from environments[j] to the next
        self.transfers = [
            Transfer(t, automaton, rightwards, single) for t in (tensors if rightwards else tensors[::-1])
        ]
        dtype = np.dtype(number_type(basis, single))
        self.environments: list[Environment] = [
            {
                q: np.zeros(
                    (automaton.states, len(values), len(values)),
                    dtype if basis.group.copies(q) == 2 else np.finfo(dtype).dtype,
                )
                for q, values in sorted(bonds[j].items())
                if basis.group.is_computed(q)
            }
            for j in order
        ]
        #: The squared norms of the states of bond 0 that the canonical form promises.
        self.canonical = {
            q: bonds[0][q] ** 2 if rightwards else np.ones(len(bonds[0][q])) for q in self.environments[0]
        }

    def solve(self, stage: slice, tolerance: float, work: Work) -> None:
        """Each stage must settle by itself: at weak damping their sum hardly changes while weight still moves
        between them. A state whose norm is underestimated ends up too long, and can grow along the chain."""
        earlier, cell = slice(0, stage.start), len(self.transfers)
        inflows = [
            transfer(
                {q: gram[earlier] for q, gram in environment.items() if gram[earlier].any()},
                work,
                earlier,
                stage,
            )
            for transfer, environment in zip(self.transfers, self.environments, strict=True)
        ]

        def go_over(sites: int) -> None:
            for j in range(sites):
                held = {q: gram[stage] for q, gram in self.environments[j].items() if gram[stage].any()}
                staying = self.transfers[j](held, work, stage, stage)
                for q, gram in self.environments[(j + 1) % cell].items():
                    gram[stage] = staying.get(q, 0) + inflows[j].get(q, 0)
                self._restart((j + 1) % cell, stage)

        if stage.stop == self.automaton.states:
            for q, gram in self.environments[0].items():  # whatever the earlier stages lack is here
                gram[-1] = np.diag(self.canonical[q]) - gram[earlier].sum(axis=0)
        self._restart(0, stage)
        if self.automaton.stays_only_on_identity(stage):
            go_over(cell)
            self._sum_gaps(stage.start, tolerance, work)
            go_over(cell - 1)
            return
        norms = [self._diagonal()]

        def round_the_cell(diagonal: Array, source: bool) -> Array:
            """The environments change in place, so their diagonals stand for them."""
            go_over(cell)
            norms[:] = norms[-1], self._diagonal()
            return norms[-1]

        fixed_point(round_the_cell, norms[0], tolerance, change_of_norms=lambda: self._change(*norms))

    def _sum_gaps(self, state: int, tolerance: float, work: Work) -> None:
        """G → Σ_n (M†)ⁿ G Mⁿ, where M is a cell of identities. Squaring M doubles the number of terms."""
        grams, identities = self.environments[0], [transfer.identities for transfer in self.transfers]
        powers = {
            q: functools.reduce(work.product, [each[q][1] for each in identities]).copy()
            for q in grams
            if all(q in each for each in identities)
        }
        for q in self.spared[0].keys() & powers.keys():
            powers[q][0] = powers[q][:, 0] = 0
        after = self._diagonal()
        for _ in range(MOST_SQUARINGS):
            for q, power in powers.items():
                grams[q][state] += work.product(power.conj().T, work.product(grams[q][state], power))
            before, after = after, self._diagonal()
            if self._change(before, after) <= tolerance:
                return
            powers = {q: work.product(power, power) for q, power in powers.items()}
        if not after.sum() <= 2.5 * before.sum():  # terms that do not grow at most double the sum
            raise Diverges(GROWS)

    def _change(self, before: Array, after: Array) -> float:
        """Damping can shorten a bond state a lot, so the yardstick is its norm as far as it is known."""
        shortest = np.hstack(list(self.canonical.values())) * max(
            min(self.automaton.factor.min(), 1) ** 8, 1e-14
        )
        return float(np.max(np.abs(after - before).sum(axis=0) / np.maximum(after.sum(axis=0), shortest)))

    def _restart(self, j: int, stage: slice) -> None:
        """Drop the strings that have ended, and let new ones start."""
        for q, count in self.spared[j].items():
            if (gram := self.environments[j].get(q)) is not None:
                gram[stage, :count, :] = gram[stage, :, :count] = 0
        for q, squares in self.entries[j].items():
            np.fill_diagonal(self.environments[j][q][0, : len(squares), : len(squares)], squares)

    def _diagonal(self) -> Array:
        return np.hstack([gram.diagonal(axis1=1, axis2=2).real for gram in self.environments[0].values()])


def periodic_environments(
    operator: Sum,
    automaton: Automaton,
    rightwards: bool,
    resolution: float,
    single: bool,
    work: Work,
) -> list[Environment]:
    """The left or the right environment of each bond."""
    tolerance = min(max(TOLERANCE_PER_RESOLUTION * resolution, 1e-10), LOOSEST_TOLERANCE)
    cell = _Cell(operator, automaton, rightwards, single)
    for stage in cell.automaton.stages:
        cell.solve(stage, tolerance, work)
    first, *others = cell.environments
    return [first, *(others if rightwards else others[::-1])]


def growth(tensors: Sequence[Tensor], bonds: Sequence[Bond], automaton: Automaton, work: Work) -> float:
    """The factor by which the squared norm of long strings changes when they span one more cell.

    The automaton has a single state. The norm of the operator is finite only if the factor is below 1.
    """
    basis = automaton.basis
    transfers = [Transfer(tensor, automaton, rightwards=True) for tensor in tensors]
    environment = {
        q: np.diag(values**2)[None] for q, values in bonds[0].items() if basis.group.is_computed(q)
    }
    norms = []
    for transfer in transfers * max(GROWTH_SITES // len(tensors), 2):
        for q in {0, basis.total} & environment.keys():
            environment[q][:, 0, :] = environment[q][:, :, 0] = 0
        norms.append(float(np.sum(total_weight(environment, basis.group))))
        environment = transfer(environment, work)
    return norms[-1] / before if (before := norms[-1 - len(tensors)]) else 0.0
