"""Inner products <B|A> and <B|G|A> of two sums on one background, for one cell.

                  B† ──── B† ──
    [left] ──    [      G     ]    ── [right]
                  A ───── A ───

An environment sums all pairs of half-strings on one side of a bond. All products are true ones: the automaton
``metric`` undoes the truncation weight.

A thermal background overlaps with the strings that lie on it. Far from the bond, a string that has ended then
looks like the background times its mean. Such operators must be ``centred``, so that these means add up to 0.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from daoe.linalg.blocks import Tensor, identity_block, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.kernel import kernel_for
from daoe.linalg.layout import layout
from daoe.linalg.operations import matrices, multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.mps import theta
from daoe.mps.automaton import Automaton
from daoe.mps.environments import Environment, Transfer
from daoe.mps.gates import Gate
from daoe.mps.theta import apply_gate, contracted, merged
from daoe.mps.window import Window
from daoe.sums import cell
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.spelled import Places, Spelled, spelled_out, spelled_tensor

#: The tolerance of a fixed point, in single and in double precision.
SINGLE_TOLERANCE, DOUBLE_TOLERANCE = 5e-5, 1e-8
#: Gaps are summed in advance while strings keep this weight across them, and up to 2^8 cells.
LONG_GAP, MOST_SQUARINGS = 1.0, 8

#: The tensors of the bra and of the ket on one site, and the factor of each of its elements.
Step = tuple[Tensor, Tensor, Array | None]
#: charge -> the open states of the bra and of the ket, and the pairs M, M², M⁴, … of both, where M is a cell
#: of identities between those states
Gaps = dict[int, tuple[slice, slice, list[tuple[Array, Array]]]]


class Side:
    """The environments between two sums, on one side of each bond, from the bond ``first`` on.

    Attributes:
        environments: The one before each step.
    """

    def __init__(
        self,
        bra: Spelled,
        ket: Spelled,
        metric: Automaton,
        rightwards: bool,
        work: Work,
        steps: Sequence[Step] = (),
        first: int = 0,
        known_gaps: Gaps | None = None,
    ) -> None:
        """By default the ``steps`` are the sites of the cell, from bond 0 on."""
        background, self._work = ket.operator.background, work
        alone = background.overlap(background, metric)
        factors = metric.factor[0] ** 2 / alone.ratio
        steps = steps or [(*pair, factors) for pair in zip(bra.tensors, ket.tensors, strict=True)]
        self._dtype = dtype = precision(bra, ket)
        transfers = [Transfer(b.astype(dtype), k.astype(dtype), rightwards, f) for b, k, f in steps]
        transfers, way = transfers[:: 1 if rightwards else -1], 1 if rightwards else -1
        self._layout = transfers[0].before

        # As this side reads, a string starts from the states `before`, and arrives in the states `after`.
        before, after = zip(
            *((each.waiting(first), each.ended(first))[::way] for each in (bra, ket)), strict=True
        )
        behind, ahead = (alone.lefts[first], alone.rights[first])[::way]
        self._alone = behind, ahead
        #: The states in which both strings have ended, that of the ket alone, and that of the bra alone.
        self._endings = after, (before[0], after[1]), (after[0], before[1])
        self._is_kept = self._kept(before, after, background.is_identity)
        self._gaps = gaps(bra, ket, work, steps, first) if known_gaps is None else known_gaps
        self._rightwards, self._is_orthogonal = rightwards, background.is_identity

        def across(transfer: Transfer, data: Array) -> Array:
            return transfer(Packed(transfer.before, data), work).data

        *passed, self._last = cell.environments(
            [functools.partial(across, transfer) for transfer in transfers],
            self._placed(behind, before),
            self._take_out_ended,
            SINGLE_TOLERANCE if dtype == np.float32 else DOUBLE_TOLERANCE,
            self._with_gaps,
        )
        self.environments = [Packed(each.before, data) for each, data in zip(transfers, passed, strict=True)]

    @property
    def overlap(self) -> float:
        """<B|A> for one cell."""
        return float(self._placed(self._alone[1], self._endings[0], is_dual=True) @ self._last)

    @property
    def mean(self) -> float:
        """The overlap of the background with A, for one cell."""
        return float(self._ahead[1] @ self._last)

    @functools.cached_property
    def _behind(self) -> Array:
        """The environment of the background alone, in each of the endings."""
        return np.array([self._placed(self._alone[0], states) for states in self._endings])

    @functools.cached_property
    def _ahead(self) -> Array:
        """The vectors that find how much of each of those an environment holds."""
        return np.array([self._placed(self._alone[1], states, is_dual=True) for states in self._endings])

    def _placed(self, own: Environment, states: Sequence[Places], is_dual: bool = False) -> Array:
        """An environment of the background alone, between these states of the two sums.

        A dual one is the vector whose dot product with an environment closes that from the other side.
        """
        result, (of_bra, of_ket) = Packed.zeros(self._layout, self._dtype), states
        for charge, matrix in matrices(own).items():
            (q, rows), (other, columns) = of_bra[charge], of_ket[charge]
            if q == other:
                result.matrix(q)[rows, columns] = (
                    matrix.conj() * own.layout.group.copies(q) if is_dual else matrix
                )
        return result.data

    def _kept(self, before: Sequence[Places], after: Sequence[Places], is_orthogonal: bool) -> Array:
        """1 for the entries of an environment that go on into the next cell, and else 0."""
        kept = Packed(self._layout, np.ones(self._layout.size, self._dtype))
        for charge in filter(self._layout.group.is_computed, before[0]):
            for of_bra, of_ket in (before, after) if is_orthogonal else (before,):
                (q, rows), (_, columns) = of_bra[charge], of_ket[charge]
                kept.matrix(q)[rows, columns] = 0
                if is_orthogonal:  # a string that goes on can never overlap with the background
                    kept.matrix(q)[rows] = kept.matrix(q)[:, columns] = 0
        return kept.data

    def _take_out_ended(self, environment: Array) -> None:
        if not self._is_orthogonal:
            environment -= (self._ahead @ environment) @ self._behind
        environment *= self._is_kept

    def _with_gaps(self, data: Array) -> Array:
        """Adds the geometric series of the cells of identities."""
        if not self._gaps:
            return data
        environment = Packed(self._layout, data.copy())
        grams, add_images = matrices(environment), kernel_for().add_images
        for q, (rows, columns, powers) in self._gaps.items():
            add_images(grams[q][rows, columns], powers, not self._rightwards, self._work)
        return environment.data


def gaps(bra: Spelled, ket: Spelled, work: Work, steps: Sequence[Step] = (), first: int = 0) -> Gaps:
    """For the sectors in which strings keep their weight across two cells of identities."""
    cells = [each[:2] for each in steps] or list(zip(bra.tensors, ket.tensors, strict=True))
    product, found = functools.partial(kernel_for().product, form="NN", work=work), {}
    of_bra, of_ket = bra.open(first), ket.open(first)
    for q in filter(bra.operator.basis.group.is_computed, of_bra.keys() & of_ket.keys()):
        blocks: list[list[Any]] = [[identity_block(each[side], q) for each in cells] for side in (0, 1)]
        if any(each is None for each in blocks[0] + blocks[1]):
            continue
        one, other = (
            functools.reduce(product, own)[states, states]
            for own, states in zip(blocks, (of_bra[q], of_ket[q]), strict=True)
        )
        powers = kernel_for().squarings(one, other, LONG_GAP, MOST_SQUARINGS, work)
        if len(powers) > 1:  # a gap of one cell costs more to sum in advance than it saves
            found[q] = of_bra[q], of_ket[q], powers
    return found


def precision(*sums: Spelled) -> np.dtype:
    """Single, if any tensor of the sums is."""
    return min(tensor.dtype for each in sums for tensor in each.tensors)


def overlap(bra: PeriodicSum, ket: PeriodicSum, metric: Automaton, work: Work) -> float:
    """<B|A>"""
    return Side(spelled_out(bra), spelled_out(ket), metric, True, work).overlap


def centred(operator: PeriodicSum, metric: Automaton, work: Work) -> PeriodicSum:
    """The operator less its mean, which is the multiple of the background that it holds in each cell."""
    background = operator.background
    if operator.basis.total or background.is_identity:  # it has no mean then
        return operator
    nothing = PeriodicSum.zero(background)
    mean = Side(spelled_out(nothing), spelled_out(operator), metric, True, work).mean
    constant = background.tensors[0] * -mean, *nothing.tensors[1:]
    return operator + replace(nothing, tensors=[each.astype(operator.tensors[0].dtype) for each in constant])


def matrix_element(
    bra: PeriodicSum, maps: Sequence[Gate], window: Window, ket: PeriodicSum, metric: Automaton, work: Work
) -> float:
    """Σ_j <B|G_j|A>, where G_j acts on the window from the site j on, and includes the metric there.

    The sum of the G_j must leave the background at rest.
    """
    of_bra, of_ket, sites = spelled_out(bra), spelled_out(ket), ket.cell
    dtype, shared = precision(of_bra, of_ket), gaps(of_bra, of_ket, work)
    lefts, rights = work.each(
        lambda way, work: Side(of_bra, of_ket, metric, way, work, known_gaps=shared).environments,
        (True, False),
    )

    def on_window(j: int, work: Work) -> float:
        bras, kets = (
            [each.tensors[(j + k) % sites] for k in range(window.width)] for each in (of_bra, of_ket)
        )
        # With the environments multiplied in, the window of A has the outer bonds of B.
        first, last = kets[0].astype(dtype), regroup(kets[-1], "as", "b", dtype)
        left, right = lefts[j], rights[-(j + window.width) % sites]
        kets[0] = multiply(left, first, tensor_layout(left["a"], first["s"], first["b"]), work)
        closed = multiply(last, right, layout("as", "b", last["a"], last["s"], right["a"]), work, "NT")
        kets[-1] = regroup(closed, "a", "sb")
        first, second = (contracted(window, each, dtype, work) for each in (bras, kets))
        return theta.matrix_element(first, maps[j % len(maps)], second, work)

    ratio = ket.background.overlap(ket.background, metric).ratio
    return sum(work.each(on_window, range(sites))) / ratio**window.width


def after_gates(
    bra: PeriodicSum,
    thetas: Mapping[int, Packed],
    window: Window,
    ket: PeriodicSum,
    weights: Gate,
    metric: Automaton,
    work: Work,
) -> float:
    """<B|A'> on the identity, where A' has these ``thetas`` in place of A's tensors. Nothing is truncated.

    The ``thetas`` are given by their first site. ``weights`` is the metric on
    them.
    """
    of_bra, of_ket, sites = spelled_out(bra), spelled_out(ket), ket.cell
    dtype, steps, site = precision(of_bra, of_ket), list[Step](), min(thetas)
    while site < min(thetas) + sites:
        if site in thetas:
            bras, grounds = (
                [tensors[(site + k) % sites] for k in range(window.width)]
                for tensors in (of_bra.tensors, ket.background.tensors)
            )
            weighed = apply_gate(weights, contracted(window, bras, dtype, work), work)
            ground = merged(contracted(window, grounds, np.float64, work), window)
            turned = spelled_tensor(merged(thetas[site], window), ground, ket.basis.total)
            steps.append((merged(weighed, window), turned, None))
        else:
            steps.append((of_bra.tensors[site % sites], of_ket.tensors[site % sites], metric.factor[0] ** 2))
        site += window.width if site in thetas else 1
    return Side(of_bra, of_ket, metric, True, work, steps, min(thetas)).overlap
