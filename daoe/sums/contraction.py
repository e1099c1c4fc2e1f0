"""Inner products <B|A> and <B|G|A> of two periodic sums, for one cell.

                  B† ──── B† ──
    [left] ──    [      G     ]    ── [right]
                  A ───── A ───

An environment sums all pairs of equal half-strings on one side of a bond. It is the fixed point of going
round the cell. All products are true ones: the automaton ``metric`` undoes the truncation weight.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Bond, Tensor, number_type
from daoe.linalg.series import fixed_point
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton
from daoe.mps.environments import Environment, Transfer
from daoe.mps.gates import Gate
from daoe.mps.segment import Segment
from daoe.mps.theta import Theta
from daoe.mps.window import Window
from daoe.sums.periodic_sum import PeriodicSum

#: Of a fixed point, by whether it is in single precision.
TOLERANCE = {True: 5e-5, False: 1e-8}
#: Gaps are summed in advance while strings keep this weight across them, and up to 2^8 cells.
LONG_GAP, MOST_SQUARINGS = 1.0, 8


class Periodic(Protocol):
    """A ``PeriodicSum``, as it is or spelled out."""

    @property
    def basis(self) -> Basis: ...
    @property
    def tensors(self) -> Sequence[Tensor]: ...
    @property
    def bonds(self) -> Sequence[Bond]: ...
    @property
    def is_single(self) -> bool: ...
    def segment(self, first: int, width: int, single: bool, work: Work) -> Segment: ...


class Side:
    """The environments of one side, as they are on the bonds that its steps start from."""

    def __init__(self, bra: Periodic, ket: Periodic, metric: Automaton, rightwards: bool) -> None:
        self.bra, self.ket, self.metric, self.rightwards = bra, ket, metric, rightwards
        self.single = bra.is_single or ket.is_single
        self.entry = 0 if rightwards else ket.basis.total

    def transfer(self, bra: Tensor, ket: Tensor) -> Transfer:
        return Transfer(ket, self.metric, self.rightwards, self.single, bra)

    def by_site(self) -> list[list[Transfer]]:
        """The steps round the cell from bond 0."""
        steps = [[self.transfer(*both)] for both in zip(self.bra.tensors, self.ket.tensors, strict=True)]
        return steps if self.rightwards else steps[::-1]

    def enter(self, environment: Environment, step: int, source: bool) -> None:
        """Before each step, let new strings start."""
        environment[self.entry][0, 0, 0] = source

    def leave(self, environment: Environment, is_last: bool) -> float:
        """After each step, drop the strings that have ended. Returns the sum over their pairs."""
        basis = self.ket.basis
        ended = float(environment[basis.total - self.entry][0, 0, 0].real)
        for q in environment.keys() & basis.spared:
            environment[q][:, 0, :] = environment[q][:, :, 0] = 0
        return ended

    def within_gaps(self, bra: Array, ket: Array, q: int) -> tuple[Array, Array]:
        """Of a cell of identities, the part between open states."""
        if q in self.ket.basis.spared:
            bra[0] = bra[:, 0] = ket[0] = ket[:, 0] = 0
        return bra, ket

    def _powers(self, transfers: Sequence[Transfer], q: int, work: Work) -> list[tuple[Array, Array]]:
        """M†, M²†, M⁴†, ... of the bra and M, M², M⁴, ... of the ket, where M is a cell of identities.

        Strings with long gaps converge slowly. With these, their geometric series is summed in advance.
        """
        if not all(q in each.identities for each in transfers):
            return []
        bra, ket = (
            functools.reduce(work.product, [each.identities[q][side] for each in transfers]).copy()
            for side in (0, 1)
        )
        bra, ket = self.within_gaps(bra, ket, q)
        powers: list[tuple[Array, Array]] = []
        while len(powers) < MOST_SQUARINGS and np.linalg.norm(bra) * np.linalg.norm(ket) > LONG_GAP:
            powers.append((bra.conj().T, ket))
            bra, ket = work.product(bra, bra), work.product(ket, ket)
        return powers

    def solve(
        self, steps: Sequence[Sequence[Transfer]], bond: int, work: Work
    ) -> tuple[list[Environment], float]:
        """Also returns the sum of what ``leave`` finds in the cell."""
        basis, bra, ket = self.ket.basis, self.bra.bonds[bond], self.ket.bonds[bond]
        dtype = np.dtype(number_type(basis, self.single))
        real = np.finfo(dtype).dtype
        zero = {
            q: np.zeros((1, len(bra[q]), len(ket[q])), dtype if basis.group.copies(q) == 2 else real)
            for q in sorted(bra.keys() & ket.keys())
            if basis.group.is_computed(q)
        }
        splits = np.cumsum([block.view(real).size for block in zero.values()])[:-1]
        gaps = {q: self._powers([each for step in steps for each in step], q, work) for q in zero}

        def packed(environment: Environment) -> Array:
            return np.concatenate([environment.get(q, block).view(real).ravel() for q, block in zero.items()])

        def unpacked(vector: Array) -> Environment:
            parts = zip(zero.items(), np.split(np.array(vector, real), splits), strict=True)
            return {q: part.view(block.dtype).reshape(block.shape) for (q, block), part in parts}

        def with_gaps(vector: Array) -> Array:
            environment = unpacked(vector)
            for q, gram in environment.items():
                for of_bra, of_ket in gaps[q]:
                    gram[0] += work.product(of_bra, work.product(gram[0], of_ket))
            return packed(environment)

        def round_the_cell(vector: Array, source: bool) -> Array:
            environment = unpacked(vector)
            passed.clear()
            ended.clear()
            for step, transfers in enumerate(steps):
                self.enter(environment, step, source)
                passed.append(environment)
                for transfer in transfers:
                    environment = transfer(environment, work)
                ended.append(self.leave(environment, step + 1 == len(steps)))
            return packed(environment)

        passed: list[Environment] = []
        ended: list[float] = []
        fixed_point(round_the_cell, packed(zero), TOLERANCE[self.single], shortcut=with_gaps)
        return passed, sum(ended)


def overlap(bra: PeriodicSum, ket: PeriodicSum, metric: Automaton, work: Work) -> float:
    """<B|A>"""
    side = Side(bra, ket, metric, rightwards=True)
    return side.solve(side.by_site(), 0, work)[1]


def after_layer(
    bra: PeriodicSum,
    thetas: Mapping[int, Theta],
    ket: PeriodicSum,
    weights: Gate,
    metric: Automaton,
    work: Work,
) -> float:
    """<B|A'>, where A' has these ``thetas`` in place of A's tensors, by their first site. Nothing is cut.

    ``weights`` is the metric on their window.
    """
    side, steps, site = Side(bra, ket, metric, rightwards=True), [], min(thetas)
    while site < min(thetas) + ket.cell:
        if theta := thetas.get(site):
            weighed = bra.segment(site, theta.window.width, side.single, work).theta(weights).merged(work)
            steps.append([Transfer(theta.merged(work), metric, True, side.single, weighed, is_merged=True)])
        else:
            steps.append([side.transfer(bra.tensors[site % ket.cell], ket.tensors[site % ket.cell])])
        site += theta.window.width if theta else 1
    return side.solve(steps, min(thetas), work)[1]


def matrix_element(
    bra: PeriodicSum, maps: Sequence[Gate], window: Window, ket: PeriodicSum, metric: Automaton, work: Work
) -> float:
    """Σ_j <B|G_j|A>, where G_j acts on the window from the site j on, annihilates 1, and has the metric."""
    return between(Side(bra, ket, metric, True), maps, window, Side(bra, ket, metric, False), work)


def between(left_side: Side, maps: Sequence[Gate], window: Window, right_side: Side, work: Work) -> float:
    bra, ket, single, cell = left_side.bra, left_side.ket, left_side.single, len(left_side.ket.tensors)
    lefts, rights = work.each(
        lambda side, work: side.solve(side.by_site(), 0, work)[0], (left_side, right_side)
    )

    def on_window(j: int, work: Work) -> float:
        plain = bra.segment(j, window.width, single, work).theta()
        left, right = ket.segment(j, window.width, single, work).factors()
        mapped = Theta(plain.before, plain.after, window, single)
        mapped.fill(
            _absorbed(left, lefts[j], plain.before, True, ket, work),
            _absorbed(right, rights[-(j + window.width) % cell], plain.after, False, ket, work),
            maps[j % len(maps)],
            work,
        )
        return sum(
            ket.basis.group.copies(q)
            * _inner(fusion.finished(plain.matrices[q]), fusion.finished(mapped.matrices[q]))
            for q, fusion in plain.fusions.items()
        )

    return sum(work.each(on_window, range(cell)))


def _inner(first: Array, second: Array) -> float:
    """Its real part. Rows are added in double precision, since much cancels between them."""
    return float(np.sum(np.vecdot(first, second).real, dtype=float))


def _absorbed(
    tensor: Tensor, environment: Environment, bond: Bond, is_left: bool, ket: Periodic, work: Work
) -> Tensor:
    """The tensor of A with an environment multiplied in, so that this side has the ``bond`` of B."""
    group, result = ket.basis.group, {}
    for (q, s), block in tensor.items():
        outer = q if is_left else group.add(q, s)
        if outer not in bond or (gram := environment.get(max(outer, group.partner(outer)))) is None:
            continue
        gram, (a, sigmas, b) = gram[0] if outer in environment else gram[0].conj(), block.shape
        if is_left:
            result[q, s] = work.product(gram, block.reshape(a, -1)).reshape(-1, sigmas, b)
        else:
            result[q, s] = work.product(block.reshape(-1, b), gram.T).reshape(a, sigmas, -1)
    return result
