"""The norms of a sum's half-strings, resolved by the state of an automaton. Compression needs them.

They are the fixed point of going round the cell. Their terms are added one by one, which keeps these Gram
matrices positive. A string never returns to an earlier stage of its automaton, so the stages are solved one
after another. All but the last keep a string only while it reads the identity, and are cheap.
"""

import functools
from collections.abc import Sequence

import numpy as np

from daoe.linalg.blocks import Bond, Tensor, identity_block, letter_block
from daoe.linalg.charges import Array
from daoe.linalg.packed import Packed
from daoe.linalg.series import GROWS, Diverges
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.ends import Spared
from daoe.mps.environments import AutomatonTransfer, Environment, total_weight
from daoe.sums.background import Background

#: The iteration stops at this relative change for each unit of the truncation's resolution.
TOLERANCE_PER_RESOLUTION = 100
LOOSEST_TOLERANCE = 1e-2
#: The sum is cut off after this many cells. It diverges if the last still adds this share.
MOST_CELLS, GROWING = 200, 0.01
#: Gaps are summed up to 2^12 cells. Their sum diverges if its terms grow at 2^8 cells.
MOST_SQUARINGS, GROWTH_SQUARINGS = 12, 8
#: A sum that has not settled after so many cells has long runs of one letter, as a power law gives.
SLOW_FROM = 24
#: Summing those runs hastens a divergence, which is stopped at this factor, before it overflows.
EXPLODED = 1e9
#: The span at which ``growth`` is measured.
GROWTH_SITES = 64


class _Side:
    """The environments of one side, in the order in which it meets their bonds, as far as they are solved."""

    def __init__(
        self,
        tensors: Sequence[Tensor],
        bonds: Sequence[Bond],
        background: Background,
        automaton: Automaton,
        rightwards: bool,
    ) -> None:
        basis, self.rightwards, self.tensors = automaton.basis, rightwards, tensors
        self.automaton = automaton.reading(rightwards)
        order = [(j if rightwards else -j) % len(bonds) for j in range(len(bonds))]
        self.spared = [background.spared[j] for j in order]
        #: For each bond, charge -> the squared norms of the states from which strings enter.
        self.entries = [
            {
                basis.group.add(q, 0 if rightwards else basis.total): values ** (2 * rightwards)
                for q, values in background.bonds[j].items()
                if basis.group.is_computed(q)
            }
            for j in order
        ]
        #: transfers[j] leads from environments[j] to the next
        self.transfers = [
            AutomatonTransfer(t, automaton, rightwards) for t in tensors[:: 1 if rightwards else -1]
        ]
        self.environments = [
            Packed.zeros(t.before, tensors[0].dtype, (automaton.states,)) for t in self.transfers
        ]
        self.grams = [environment.matrices() for environment in self.environments]
        #: The squared norms of the states of bond 0 that the canonical form promises.
        self.canonical = {
            q: bonds[0][q] ** 2 if rightwards else np.ones(len(bonds[0][q])) for q in self.grams[0]
        }
        least_share = max(self.automaton.least_factor**8, 1e-14)
        #: The least that damping is taken to leave of those squared norms.
        self.shortest = least_share * np.concatenate(list(self.canonical.values()))

    def solve(self, stage: slice, tolerance: float, work: Work) -> None:
        """Each stage must settle by itself: at weak damping their sum hardly changes while weight still moves
        between them. A state whose norm is underestimated ends up too long, and can grow along the chain."""
        earlier, cell = slice(0, stage.start), len(self.transfers)

        def moved(j: int, sources: slice) -> Array:
            held = Packed(self.environments[j].layout, self.environments[j].data[sources])
            return self.transfers[j](held, work, sources, stage).data

        inflows = [moved(j, earlier) if stage.start else 0 for j in range(cell)]

        def go_over(sites: int) -> None:
            for j in range(sites):
                self.environments[(j + 1) % cell].data[stage] = moved(j, stage) + inflows[j]
                self._restart((j + 1) % cell, stage)

        if stage.stop == self.automaton.states:
            for q, gram in self.grams[0].items():  # whatever the earlier stages lack is here
                gram[-1] = np.diag(self.canonical[q]) - gram[earlier].sum(axis=0)
        self._restart(0, stage)
        if self.automaton.stays_only_on_identity(stage):
            go_over(cell)
            self._sum_gaps(stage.start, tolerance, work)
            go_over(cell - 1)
            return
        after = self._diagonal()
        for count in range(MOST_CELLS):
            is_slow = count >= SLOW_FROM and stage.stop == stage.start + 1
            old = {q: gram[stage.start].copy() for q, gram in self.grams[0].items() if is_slow}
            go_over(cell)
            self._sum_runs(stage.start, old, work)
            before, after = after, self._diagonal()
            if self._change(before, after) <= tolerance:
                return
            if count < SLOW_FROM:
                most = EXPLODED * after.sum()
            elif after.sum() > most:
                raise Diverges(GROWS)
        if np.linalg.norm(after - before) > GROWING * np.linalg.norm(after):
            raise Diverges(GROWS)

    def _across_the_cell(self, blocks: Sequence[Array | None], q: int, work: Work) -> Array | None:
        """The product of one block of each site, without the spared states. None if a site has no block."""
        present = [block for block in blocks if block is not None]
        if len(present) < len(blocks):
            return None
        product = functools.reduce(work.product, present).copy()
        product[: self.spared[0].get(q, 0)] = product[:, : self.spared[0].get(q, 0)] = 0
        return product if self.rightwards else product.T

    def _sum_gaps(self, state: int, tolerance: float, work: Work) -> None:
        """G → Σ_n (M†)ⁿ G Mⁿ, where M is a cell of identities. Squaring M doubles the number of terms."""
        grams, powers = self.grams[0], {}
        for q, gram in grams.items():
            blocks = [identity_block(tensor, q) for tensor in self.tensors]
            if gram[state].any() and (power := self._across_the_cell(blocks, q, work)) is not None:
                powers[q] = power
        after = self._diagonal()
        for count in range(1, MOST_SQUARINGS + 1):
            for q, power in powers.items():
                grams[q][state] += work.product(power.conj().T, work.product(grams[q][state], power))
            before, after = after, self._diagonal()
            if self._change(before, after) <= tolerance:
                return
            grows = after.sum() > 2.5 * before.sum()  # terms that do not grow at most double the sum
            if grows and count == GROWTH_SQUARINGS:
                raise Diverges(GROWS)
            if grows and count > GROWTH_SQUARINGS:  # so slowly that the sum so far serves as a weight
                return
            powers = {q: work.product(power, power) for q, power in powers.items()}

    def _sum_runs(self, state: int, old: dict[int, Array], work: Work) -> None:
        """Carries what the last cell has added to the ``old`` Gram matrices along the runs of each letter."""
        letters = self.automaton.basis.sectors[0]
        for letter in letters[self.automaton.successor[state, letters] == state] if old else ():
            for q, before in old.items():
                power = self._across_the_cell(
                    [letter_block(tensor, q, letter) for tensor in self.tensors], q, work
                )
                if power is None:
                    continue
                power = power * self.automaton.factor[state, letter] ** len(self.tensors)
                added = self.grams[0][q][state] - before
                for _ in range(MOST_SQUARINGS):
                    if not 0.1 < np.linalg.norm(power) < 1e3:  # the run has died out, or it diverges
                        break
                    added += work.product(power.conj().T, work.product(added, power))
                    power = work.product(power, power)
                self.grams[0][q][state] = before + added

    def _change(self, before: Array, after: Array) -> float:
        """Damping can shorten a bond state a lot, so the yardstick is its norm as far as it is known."""
        if not np.isfinite(after).all():
            raise FloatingPointError("a tensor is not finite")
        changes = np.abs(after - before).sum(axis=0) / np.maximum(after.sum(axis=0), self.shortest)
        return float(changes.max())

    def _restart(self, j: int, stage: slice) -> None:
        """Drops the strings that have ended, and lets new ones start."""
        _drop_spared(self.grams[j], self.spared[j], stage)
        for q, squares in self.entries[j].items():
            gram = self.grams[j][q][0]
            gram.flat[: len(squares) * (len(gram) + 1) : len(gram) + 1] = squares  # the start of its diagonal

    def _diagonal(self) -> Array:
        by_sector = [gram.diagonal(axis1=1, axis2=2).real for gram in self.grams[0].values()]
        return np.concatenate(by_sector, axis=1)


def _drop_spared(grams: dict[int, Array], spared: Spared, states: slice = slice(None)) -> None:
    for q in grams.keys() & spared.keys():
        grams[q][states, : spared[q], :] = grams[q][states, :, : spared[q]] = 0


def environments(
    tensors: Sequence[Tensor],
    bonds: Sequence[Bond],
    background: Background,
    automaton: Automaton,
    rightwards: bool,
    resolution: float,
    work: Work,
) -> list[Environment]:
    """The left or the right environment of each bond of a sum, in the precision of its tensors."""
    tolerance = min(max(TOLERANCE_PER_RESOLUTION * resolution, 1e-10), LOOSEST_TOLERANCE)
    side = _Side(tensors, bonds, background, automaton, rightwards)
    for stage in side.automaton.stages:
        side.solve(stage, tolerance, work)
    first, *others = side.environments
    return [first, *(others if rightwards else others[::-1])]


def growth(
    tensors: Sequence[Tensor], first: Bond, background: Background, metric: Automaton, work: Work
) -> float:
    """The factor by which the squared norm of a sum's long strings changes when they span one more cell.

    ``first`` is its bond 0. The norm of the sum is finite only if the factor is below 1.
    """
    transfers = [AutomatonTransfer(tensor.astype(np.float64), metric, rightwards=True) for tensor in tensors]
    squares = {q: np.diag(values**2) for q, values in first.items()}
    environment, norms = Packed.of_matrices(transfers[0].before, squares, stack=(1,)), []
    for site in range(len(tensors) * max(GROWTH_SITES // len(tensors), 2)):
        _drop_spared(environment.matrices(), background.spared[site % len(tensors)])
        norms.append(float(total_weight(environment).sum()))
        environment = transfers[site % len(tensors)](environment, work)
    return norms[-1] / before if (before := norms[-1 - len(tensors)]) else 0.0
