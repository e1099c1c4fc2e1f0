"""Steps in the tangent space, on the infinite chain and on a finite one.

``tangent/step.py`` has the method.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from daoe.evolve.finite import FiniteEvolution, FiniteSteps
from daoe.evolve.infinite import InfiniteEvolution, SumSteps
from daoe.linalg.blocks import Bond, Tensor, leg_of, tensor_layout
from daoe.linalg.layout import Leg, joined, leg
from daoe.linalg.operations import paste, regroup, scale_rows
from daoe.linalg.packed import Packed
from daoe.models import chain
from daoe.mps.ends import open_states
from daoe.mps.splitting import Substep
from daoe.sums.periodic_sum import PeriodicSum
from daoe.tangent import generator, step
from daoe.tangent.chains import FiniteChain, InfiniteChain
from daoe.tangent.current import current
from daoe.tangent.generator import Generator

#: A step finds only the half-strings of first order in its length. So the first step is cut into these
#: shares, and each of them starts with the orders that those before it have found.
FIRST_STEP = 1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2
#: A sweep that widens the bonds of a power law passes at least so many sites.
SWEPT_SITES = 2


class SumTangentSteps(SumSteps):
    """They move a sum of strings."""

    def __init__(self, run: InfiniteEvolution) -> None:
        super().__init__(run)
        model, basis, self._matrices = run.model, run.basis, run.stored.matrices(0)
        self._chain = InfiniteChain(run.cell, basis.total)
        self._commutator = generator.commutator(model, basis, self._matrices, None, run.cell)
        self._identity, self._generators = Generator.identity(basis, run.cell), dict[int, Generator]()
        self._rounds = math.ceil(max(chain.width(model) - 1, SWEPT_SITES) / run.cell)
        # Along a snake, the positions of the product's sites are those of the rungs times the legs.
        scale = run.probes.own.scale * self.unit / model.snake
        self._current = current(model, self._commutator, basis, self._matrices, scale)
        self.squared_current = run.overlap(self.whole, self.whole) / self.unit**2
        self.reference = math.sqrt(2 * self.squared_current) * self.unit or 1.0

    @property
    def whole(self) -> PeriodicSum:
        return self._current

    def _generator(self, sense: int) -> Generator:
        if sense not in self._generators:
            form = generator.with_jumps(self._commutator, self.run.model, self._matrices, None, sense)
            self._generators[sense] = Generator.of(form, self.run.basis)
        return self._generators[sense]

    def after(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, list[float]]:
        run, new, gain = self.run, operator, 0.0
        if not (operator.size() or (run.reading.source() and self.squared_current)):
            return operator, [0.0]
        for share in (1,) if operator.size() else FIRST_STEP:
            new = self._stepped(new, share * substep.duration, substep.sense)
        if substep.sense > 0 and run.reading.needs_gain():
            # 2 ∫<J|A>dt, from its values and its slopes at both ends of the step
            slopes = [self.form(self.whole, each) / (run.cell * self.unit) for each in (operator, new)]
            gain = substep.duration * (run.plain_value(operator) + run.plain_value(new))
            gain += substep.duration**2 * (slopes[0] - slopes[1]) / 6
        return new, [gain]

    def _stepped(self, operator: PeriodicSum, duration: float, sense: int) -> PeriodicSum:
        run, chain, work = self.run, self._chain, self.run.state.work
        rules, is_zero = run.rules(operator, 1), not operator.size()
        if is_zero:
            operator = run.compressed(self.whole * (duration / 2 / self.unit), run.canonical_form)
        resolutions = [rule.resolution(operator.open_values(j)) for j, rule in enumerate(rules)]
        dtype = np.dtype(np.float32 if min(resolutions) >= run.single_from else np.float64)

        drives = [step.Drive(self._generator(sense).astype(dtype))]
        if run.reading.source():
            source = self._spelled(self.whole * (1 / self.unit), dtype)
            drives.append(step.Drive(self._identity.astype(dtype), source))
        values = {j: _open(bond, operator, j) for j, bond in enumerate(operator.bonds)}
        centres = step.centres_of(chain, self._spelled(operator, dtype), values)
        centres = step.stepped(chain, centres, drives, duration, rules, self._rounds, work, is_zero)
        tensors, values, discarded = step.cut(chain, centres, rules, work)
        run.discard(discarded)
        return run.compressed(self._as_sum(tensors, values, operator), run.canonical_form)

    def form(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        run = self.run
        dtype = min(each.dtype for each in (*bra.tensors, *ket.tensors))
        bras, kets = self._spelled(bra, dtype), self._spelled(ket, dtype)
        own = self._generator(1).astype(dtype)
        weighed = [_weighed(each, run.stored.metric.factor[0] ** 2) for each in bras]
        return self._chain.environments(weighed, own, kets, True, run.state.work).overlap

    def _moves(
        self, bond: Leg, site: int, operator: PeriodicSum
    ) -> tuple[Leg, dict[int, slice], dict[int, int]]:
        """The leg with its fixed states, the open states of the sum's own leg, and where they go."""
        states = open_states(bond, operator.spared(site))
        own = leg(bond.group, {q: each.stop - each.start for q, each in states.items()})
        return joined(leg(bond.group, self._chain.fixed), own), states, self._chain.fixed

    def _spelled(self, operator: PeriodicSum, dtype: np.dtype) -> list[Tensor]:
        """The tensors of a sum, with separate states for waiting and for having ended."""
        total, found = operator.basis.total, []
        for j, tensor in enumerate(operator.tensors):
            (a, rows, at_row), (b, columns, at_column) = (
                self._moves(tensor[name], j + k, operator) for k, name in enumerate("ab")
            )
            new = Packed.zeros(tensor_layout(a, tensor["s"], b), dtype)
            for take_a, at_a in ((rows, at_row), ({0: slice(1)}, {})):
                for take_b, at_b in ((columns, at_column), ({total: slice(1)}, {total: int(not total)})):
                    paste(tensor, new, take={"a": take_a, "b": take_b}, at={"a": at_a, "b": at_b})
            found.append(self._chain.whole(new))
        return found

    def _as_sum(self, tensors: list[Tensor], values: dict[int, Bond], like: PeriodicSum) -> PeriodicSum:
        """The inverse of ``_spelled``."""
        total, group, spared = like.basis.total, like.basis.group, like.background.spared_bonds[0]
        bonds = [
            {q: np.concatenate([spared.get(q, ()), own.get(q, ())]) for q in spared | own}
            for own in values.values()
        ]
        found, after_spared = [], like.spared(0)
        for j, tensor in enumerate(tensors):
            legs = (leg_of(bonds[k], group) for k in (j, self._chain.after(j)))
            new = Packed.zeros(tensor_layout(next(legs), tensor["s"], next(legs)), tensor.dtype)
            rows, columns = (self._chain.open(tensor[name]) for name in "ab")
            ended = {total: slice(int(not total), int(not total) + 1)}
            for take_a, at_a in ((rows, after_spared), ({0: slice(1)}, {})):
                for take_b, at_b in ((columns, after_spared), (ended, {})):
                    paste(tensor, new, take={"a": take_a, "b": take_b}, at={"a": at_a, "b": at_b})
            found.append(new)
        return replace(like, tensors=found, bonds=bonds)


def _open(bond: Bond, operator: PeriodicSum, site: int) -> Bond:
    return {q: values[operator.spared(site).get(q, 0) :] for q, values in bond.items()}


def _weighed(tensor: Tensor, factors: np.ndarray) -> Tensor:
    found = regroup(tensor, "as", "b")
    scale_rows(found, factors)
    return regroup(found, "a", "sb")


class FiniteTangentSteps(FiniteSteps):
    """They move an operator on an open chain, all of whose sites it reaches at once."""

    def __init__(self, run: FiniteEvolution) -> None:
        super().__init__(run)
        model, matrices, sites = run.model, run.stored.matrices(0), run.settings.sites
        form = generator.commutator(model, run.basis, matrices, sites, run.sites)
        self._generator = Generator.of(generator.with_jumps(form, model, matrices, sites, 1), run.basis)
        self._chain = FiniteChain(run.sites)

    def apply(self, substep: Substep) -> None:
        for share in (1,) if self.run.state.clock else FIRST_STEP:
            if self.run.state.amplitude:
                self._step(share * substep.duration)

    def _step(self, duration: float) -> None:
        run, state, chain = self.run, self.run.state, self._chain
        state.first, state.last = 0, run.sites - 1
        rules = [run.rule(j, 1.0, run.cutoff, 1) for j in range(run.sites)]
        values = {j: state.bonds[j] for j in chain.inner_bonds}
        resolutions = (rules[j].resolution(np.hstack(list(own.values()))) for j, own in values.items())
        dtype = np.dtype(np.float32 if max(resolutions) >= run.single_from else np.float64)
        centres = step.centres_of(chain, [each.astype(dtype) for each in state.tensors], values)
        drives = [step.Drive(self._generator.astype(dtype))]
        centres = step.stepped(chain, centres, drives, duration, rules, 1, state.work)
        tensors, values, discarded = step.cut(chain, centres, rules, state.work)
        if not all(values.values()):  # noise has shrunk all of it below the cutoff
            state.amplitude = 0.0
            return
        state.tensors, state.bonds[1:-1] = tensors, values.values()
        state.discarded += discarded
        run.compress(run.canonical_form)
