"""The infinite chain: A(t) = P(t) - P, with P = Σ j q_j, is a sum of local terms with a two-site cell.

               σ         τ
               |         |
    ... -S0- [W0] -S1- [W1] -S0- ...          W[a, σ, b]

Row a = 0 holds the strings that start on the site, and column b = 0 those that end on it. Rows a >= 1 are
orthonormal, and carry the weights S. The mean of D over an interval is the gain of ∫<J|A>dt, per site.

The source J is on for one period only. What is evolved is thus the increase of A from one period to the
next, which decays, and D is the sum of the gains at the same point of all periods so far.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daoe.engines.current import Current
from daoe.engines.density import damped_density, significant, three_site_train
from daoe.engines.evolution import DISSIPATOR_PASSES, Evolution
from daoe.engines.settings import Settings
from daoe.engines.state import InfiniteState
from daoe.engines.taper import tapered
from daoe.errors import InputError
from daoe.models import chain, dynamics
from daoe.models.model import Model
from daoe.tensors import two_site
from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, bond_charges, from_dense, to_dense, unit_bond
from daoe.tensors.compression import Projectors, project, projectors
from daoe.tensors.environments import Environment, periodic_environments
from daoe.tensors.gates import Gate, heisenberg_gate, propagator
from daoe.tensors.splitting import Layer
from daoe.tensors.truncation import Rule
from daoe.tensors.work import Mapper, Work


class Source(NamedTuple):
    """An operator s that is added to A. Adding it gains <s|A> + <s|s>/2."""

    stored: Array
    probe: Array
    self_gain: float


class InfiniteEvolution(Evolution):
    state: InfiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.current = Current(model)
        self._gates: dict[tuple[int, float], tuple[Gate, Source]] = {}
        if model.is_circuit:
            rates, duration = [self.current.source(parity, 1.0) for parity in (0, 1)], 1.0
        else:
            rates = self.current.two_site + self.current.three_site
            duration = min(settings.period, 4 / dynamics.frequency(model))
        size = float(np.sqrt(sum(np.linalg.norm(rate) ** 2 / len(rate) for rate in rates)))
        #: About the norm of A on one cell when the source is switched off. The cutoff refers to it.
        self.reference = size * duration or 1.0
        self.three_site = []
        for matrix in self.current.three_site:
            stored = significant(self.stored(matrix, 3), scale=size)
            self.three_site.append(self._source(matrix, 3)._replace(stored=stored))

        neutral = np.zeros(1, dtype=int)
        empty = from_dense(np.zeros((1, self.basis.size, 1)), self.basis, neutral, neutral)
        self.state = InfiniteState(tensors=[empty] * 2, bonds=[unit_bond(neutral)] * 2)
        self.sample(map)

    @property
    def source_is_on(self) -> bool:
        return self.interval < self.settings.samples_per_period

    def _source(self, matrix: Array, sites: int) -> Source:
        self_gain = float(np.linalg.norm(matrix)) ** 2 / len(matrix) / 2
        return Source(self.stored(matrix, sites), self.probe(matrix, sites), self_gain)

    def _gate(self, parity: int, duration: float) -> tuple[Gate, Source]:
        if (parity, duration) not in self._gates:
            if self.model.is_circuit:
                unitary = chain.circuit_gate(self.model)
            else:
                unitary = propagator(self.current.bond_hamiltonian(parity), duration)
            stored, probe, self_gain = self._source(self.current.source(parity, duration), 2)
            neutral = self.basis.pair_indices[0]
            source = Source(stored.ravel()[neutral], probe.ravel()[neutral], self_gain)
            self._gates[parity, duration] = heisenberg_gate(unitary, self.basis, self.weight), source
        return self._gates[parity, duration]

    def _rule(self, bond: int, passes: int) -> Rule:
        starting = [block[0] for tensor in self.state.tensors for (q, _), block in tensor.items() if q == 0]
        norm = float(np.sqrt(sum(np.linalg.norm(row) ** 2 for row in starting)))
        norm = max(norm, self.reference) if self.source_is_on else norm
        rule = self.rule(bond, norm, self.cutoff * self.reference, passes)
        return replace(rule, chi=self.state.chi or rule.chi)

    def apply_layer(self, layer: Layer, run: Mapper) -> None:
        state, one, two = self.state, layer.parity, 1 - layer.parity
        gate, source = self._gate(one, layer.duration)
        left, right = state.tensors[one], state.tensors[two]
        outer, inner = state.bonds[one], state.bonds[two]
        rule = self._rule(one, self.passes)
        single = rule.single(_proper(inner))

        # A string that has ended on the left site goes on as the identity; one may also start on the right.
        ended = {key: block.copy() if key[0] == 0 else block for key, block in right.items()}
        starting = {s: block[0] for (q, s), block in right.items() if q == 0}
        for s in starting:
            ended[0, s][0] = 0
        ended[0, 0][0, 0, 0] = 1
        theta = two_site.contract(left, ended, outer, outer, self.basis, single, state.work)
        for s, row in starting.items():
            if s >= 0:
                first = self.basis.pairs[s][0].start
                theta[0, s][0, first : first + len(row)] += row
        two_site.apply_gate(theta, gate, single, state.work)

        inside = theta[0, 0][0, :, 0]
        state.gain += float((source.probe @ inside).real)
        if self.source_is_on:
            state.gain += source.self_gain
            inside += source.stored

        split = two_site.split(theta, right, (outer, inner, outer), self.basis, rule, state.work, run, True)
        state.tensors[one], state.bonds[two], state.tensors[two] = split.left, split.bond, split.right
        state.discarded += split.discarded / self.reference**2
        if layer.between and any(source.stored.any() for source in self.three_site):
            self._apply_three_site_current(layer.between, run)

    def _apply_three_site_current(self, duration: float, run: Mapper) -> None:
        """Strings of J on three sites fit in no gate. They are the third part of the splitting."""
        state, bonds = self.state, self.state.bonds
        dense = [to_dense(state.tensors[j], self.basis, bonds[j], bonds[1 - j]) for j in (0, 1)]
        for j, source in enumerate(self.three_site):
            middle = np.tensordot(dense[j][0, :, 1:], dense[1 - j][1:, :, 1:], axes=1)
            strings = middle @ dense[j][1:, :, 0]
            state.gain += duration * float(np.sum(source.probe * strings).real)
        if not self.source_is_on:
            return
        charges = [bond_charges(bond) for bond in bonds]
        for j, source in enumerate(self.three_site):
            state.gain += duration**2 * source.self_gain
            (head, body, tail), (after_head, before_tail) = three_site_train(
                duration * source.stored, self.basis
            )
            old = len(charges[j]), len(charges[1 - j])
            dense[j] = np.pad(dense[j], ((0, len(before_tail)), (0, 0), (0, len(after_head))))
            dense[1 - j] = np.pad(dense[1 - j], ((0, len(after_head)), (0, 0), (0, len(before_tail))))
            dense[j][:1, :, old[1] :] = head
            dense[1 - j][old[1] :, :, old[0] :] = body
            dense[j][old[0] :, :, :1] = tail
            charges[j], charges[1 - j] = np.r_[charges[j], before_tail], np.r_[charges[1 - j], after_head]
        for j in (0, 1):
            state.tensors[j] = from_dense(dense[j], self.basis, charges[j], charges[1 - j])
            added = {
                q: np.full(len(ones) - len(bonds[j].get(q, ())), self.reference)
                for q, ones in unit_bond(charges[j]).items()
            }
            bonds[j] = {q: np.r_[bonds[j].get(q, ()), values] for q, values in added.items()}
        self.compress(self.canonical_form, run)

    def compress(self, automaton: Automaton, run: Mapper) -> None:
        state = self.state
        rules = [self._rule(j, DISSIPATOR_PASSES) for j in (0, 1)]
        resolutions = [rule.resolution(_proper(bond)) for rule, bond in zip(rules, state.bonds, strict=True)]
        tallies = [Work(), Work()]

        def side(k: int) -> list[Environment]:
            return periodic_environments(
                state.tensors, state.bonds, automaton, k == 0, min(resolutions), tallies[k]
            )

        left, right = run(side, (0, 1))

        def cut(j: int) -> Projectors:
            return projectors(
                left[j], right[j], automaton, rules[j], resolutions[j], tallies[j], protected=True
            )

        maps = list(run(cut, (0, 1)))
        state.tensors = list(run(project, state.tensors, maps, maps[::-1], [automaton] * 2, tallies))
        state.bonds = [found.bond for found in maps]
        for found, work in zip(maps, tallies, strict=True):
            state.discarded += found.discarded / self.reference**2
            state.work.add(work)
        if self.settings.taper and not self.source_is_on:
            spectra = [np.concatenate(list(_proper(bond).values())) for bond in state.bonds]
            state.chi, state.cut = tapered(self.settings.chi, state.cut, spectra)

    def bond_dimension(self) -> int:
        return super().bond_dimension() - 1

    def measure(self, run: Mapper) -> dict[str, Array | float]:
        gain, self.state.gain = self.state.gain, 0.0
        return {"gain": gain}

    def observables(self) -> dict[str, Array]:
        found = super().observables()
        gains, each = found.pop("gain")[1:], self.settings.samples_per_period
        for phase in range(each):
            gains[phase::each] = np.cumsum(gains[phase::each])
        # The MSD grows by 2 D dt, and a gain is D dt for each of the cell's two sites.
        found["msd"] = (self.current.initial_msd + np.r_[0, np.cumsum(gains)]) * self.model.group**2
        return found


def _proper(bond: Bond) -> Bond:
    """A bond without its state 0."""
    return bond | {0: bond[0][1:]}
