"""The finite chain: the density of the centre site, as a matrix product state of operators.

                       σ0        σ1              σ(L-1)
                       |         |               |
    O = amplitude ·  [B0] -S1- [B1] -S2- ... -[B(L-1)]        B[a, σ, b], right-canonical

Only the sites ``first`` to ``last`` are worked on. Those outside hold the identity, exactly.
"""

import functools
import hashlib
import math
import weakref
from collections.abc import Callable

import numpy as np

from daoe.errors import InputError, RunError
from daoe.evolve.evolution import Evolution, Reading
from daoe.evolve.schedule import passes
from daoe.evolve.settings import Settings
from daoe.evolve.state import FiniteState
from daoe.linalg.blocks import Tensor, dimension, from_dense, unit_bond
from daoe.linalg.charges import Array
from daoe.linalg.truncation import GRAM_RESOLUTION, NOISE, Rule
from daoe.linalg.work import Work
from daoe.models import chain, density, dynamics
from daoe.models.local_sum import padded
from daoe.models.model import Model
from daoe.mps.automaton import Automaton
from daoe.mps.compression import Projectors, end_projectors, project, projectors
from daoe.mps.environments import Environment, sweep, total_weight
from daoe.mps.gates import Gate, conjugation, evolution
from daoe.mps.splitting import Substep
from daoe.mps.strings import coefficients, train
from daoe.mps.theta import on_a_site
from daoe.mps.update import Segment, Update, update
from daoe.mps.window import window

#: A dissipator that leaves less than this share of the operator has left only rounding errors.
VANISHED = 1e-13


class FiniteEvolution(Evolution):
    """The evolution of one site's density on an open chain."""

    state: FiniteState

    def __init__(
        self, model: Model, settings: Settings, reading: Callable[["FiniteEvolution"], Reading]
    ) -> None:
        super().__init__(model, settings)
        assert settings.sites is not None
        self.sites = settings.sites
        #: The site on which the operator starts.
        self.centre = settings.at if isinstance(settings.at, int) else (self.sites - 1) // 2
        self.density = density.by_site(model, self.sites, None, bool(settings.operator))
        self.letters, self.amplitudes = self.density.strings_in(self.basis.bare)
        #: (stage, first site of a gate) -> a hash of what it does, so that equal ones are shared
        self._kinds: dict[tuple[int, int], bytes] = {}
        self._gates: dict[tuple[bytes, float], Gate] = {}
        #: The tensor of the identity left of the operator, and right of it, where the bonds have its charge.
        self.identities = [
            from_dense(np.eye(self.basis.size, 1)[None], self.basis.leg, q, q)
            for q in np.c_[[0, self.basis.total]]
        ]
        self._start()
        self.reading = reading(weakref.proxy(self))  # a cycle would keep the tensors alive

    def gate_change(self) -> float:
        """The density that has moved is of second order in the hopping: (rate · t)², while t is short."""
        short_time = self.period.tick or min(4 / self.period.rate, self.settings.spacing)
        moved = dynamics.hopping_rate(self.model) ** 2 * (self.settings.step or 1.0) * short_time
        return min(super().gate_change(), moved or 1.0)

    @property
    def reached(self) -> range:
        """The sites on which the operator is not the identity."""
        return range(self.state.first, self.state.last + 1)

    def _start(self) -> None:
        reach = chain.MAX_REACH if self.settings.operator else self.width - 1
        sites = range(max(self.centre - reach, 0), min(self.centre + reach + 1, self.sites))
        origin = self.centre if self.settings.state else (self.sites * self.model.group - 1) // 2
        own = self.density.at(origin).restricted(sites)
        self.initial_norm = float(np.linalg.norm(own.in_alphabet(self.basis.bare).amplitudes))
        if not self.initial_norm:
            raise InputError(
                f"the density is zero on the centre site {self.centre}; change the number of sites"
            )
        own = own.in_alphabet(self.stored.matrices(0))
        size = float(np.linalg.norm(own.amplitudes))
        letters = np.vstack([padded(own.letters, first, len(sites)) for first in range(len(sites))])
        used = own.amplitudes.ravel() != 0
        pieces, charges = train(letters[used], own.amplitudes.ravel()[used] / size, self.basis)
        before, after = sites.start, self.sites - sites.stop
        inside = [from_dense(piece, self.basis.leg, *charges[k : k + 2]) for k, piece in enumerate(pieces)]
        tensors = [self.identities[0]] * before + inside + [self.identities[1]] * after
        bonds = [*(unit_bond(tensor["a"]) for tensor in tensors), unit_bond(tensors[-1]["b"])]
        self.state = FiniteState(tensors=tensors, bonds=bonds, amplitude=size, first=sites[0], last=sites[-1])
        #: What the correlation is divided by. It is taken before any truncation, so that the sum rule shows
        #: the damage of a χ that is too small for the density.
        self.total = float(self.overlaps()[origin if self.settings.operator else slice(None)].sum())
        if abs(self.total) < 1e-12 * self.initial_norm**2:
            raise InputError("the density of the centre site has no overlap with the total; choose another")
        self.compress(self.canonical_form)

    def _gate(self, first: int, width: int, substep: Substep) -> Gate:
        stage, pairs = self.period.stages[substep.stage], window(self.basis, width)
        generator = functools.partial(dynamics.generator, self.model, stage, self.sites, first, width)
        if (substep.stage, first) not in self._kinds:
            hamiltonian, jumps = generator()
            content = (
                np.array([hamiltonian, *jumps]).tobytes() if stage.unitary is None else b"%d" % substep.stage
            )
            self._kinds[substep.stage, first] = hashlib.sha256(content).digest()
        if (key := (self._kinds[substep.stage, first], substep.duration)) not in self._gates:
            blocks = (
                evolution(*generator(), substep.duration, pairs)
                if stage.unitary is None
                else conjugation(stage.unitary, pairs)
            )
            self._gates[key] = self.stored.gate(blocks, pairs)
        return self._gates[key]

    def _gate_rules(self, segment: Segment, first: int, passes: int) -> list[Rule]:
        """For each bond within a gate."""
        width, size, rules = segment.window.width, self.basis.size, []
        before, after = segment.tensors[0]["a"].dimension, segment.tensors[-1]["b"].dimension
        for site in range(1, width):
            can_fill = min(before * size**site, after * size ** (width - site)) > self.settings.chi
            rules.append(
                self.rule(first + site - 1, 1.0, self.cutoff, passes)._replace(
                    can_fill=can_fill, sums_matter=True
                )
            )
        return rules

    def apply_substep(self, substep: Substep) -> None:
        """Applies those of the gates that touch the operator. They are independent of each other."""
        state, reached = self.state, self.reached
        if not state.amplitude:  # noise or damping has left nothing to evolve
            return
        starts, width = self.windows(substep, reached.stop)
        gates = {j: self._gate(j, width, substep) for j in starts if reached.start < j + width <= self.sites}
        if width == 1:
            for j, gate in gates.items():
                state.tensors[j] = on_a_site(gate, state.tensors[j], state.work)
            return
        pairs, angle, count = (
            window(self.basis, width),
            self.angle(substep),
            passes(self.period.stages[substep.stage]),
        )
        segments = {
            j: Segment(pairs, state.tensors[j : j + width], state.bonds[j : j + width]) for j in gates
        }
        rules = {j: self._gate_rules(segments[j], j, count) for j in gates}
        # Once one bond is cut well above the rounding of single precision, no other gains from double.
        resolutions = (
            each for j in gates for each in map(Rule.resolution, rules[j], segments[j].open_values())
        )
        if any(each >= self.single_from for each in resolutions):
            rules = {j: [rule._replace(single_from=GRAM_RESOLUTION) for rule in rules[j]] for j in gates}

        def apply_gate(j: int, work: Work) -> Update:
            return update(segments[j], gates[j], None, rules[j], angle, work)[0]

        # Largest first, so that the threads finish together.
        order = sorted(gates, key=lambda j: -state.tensors[j].data.size)
        for j, new in zip(order, state.work.each(apply_gate, order), strict=True):
            self._store(j, new, reached)

    def _store(self, first: int, new: Update, reached: range) -> None:
        """Take the result of a gate, and with it the new sites on which the operator is no identity."""
        if not all(new.bonds) and self.model.jump_terms:  # noise has shrunk all of it below the cutoff
            self.state.amplitude = 0.0
            return
        if not all(new.bonds):
            raise RunError(f"truncation left nothing of the operator near t = {self.time:.4g}; raise chi")
        state, end = self.state, first + len(new.tensors)
        state.discarded += new.discarded
        state.tensors[first:end], state.bonds[first + 1 : end] = new.tensors, new.bonds
        for side, outside in enumerate((range(first, reached[0]), range(end - 1, reached[-1], -1))):
            for site in outside:
                if (factor := self._multiple_of_identity(state.tensors[site], side)) is None:
                    state.first, state.last = min(state.first, site), max(state.last, site)
                    break
                inner = site + outside.step
                state.tensors[inner], state.tensors[site] = (
                    state.tensors[inner] * factor,
                    self.identities[side],
                )
                state.bonds[max(site, inner)] = unit_bond(self.identities[side]["a"])

    def _multiple_of_identity(self, tensor: Tensor, side: int) -> float | None:
        """The factor by which a tensor at the edge of the operator is the identity, if it is."""
        if not tensor["a"].sizes == tensor["b"].sizes == self.identities[side]["a"].sizes:
            return None
        factor, rest = float(tensor.data[0]), np.abs(tensor.data[1:]).max(initial=0)
        return factor if rest <= max(self.cutoff, NOISE) * abs(factor) else None

    def end_period(self) -> None:
        if self.dissipator:
            self.compress(self.dissipator)

    def bond_dimension(self) -> int:
        return max(map(dimension, self.state.bonds))

    def compress(self, automaton: Automaton) -> None:
        """Applies an automaton, truncates, and restores the canonical form.

        ``mps/compression.py`` has the method.
        """
        state, reached = self.state, self.reached
        left, right = state.work.each(functools.partial(self._environments, automaton), (True, False))
        weights = total_weight(right[reached[0]])
        norm = math.sqrt(max(weights @ automaton.join[0] ** 2, 0))
        if norm < VANISHED:
            state.amplitude = 0.0
            return

        def cut(j: int, work: Work) -> Projectors:
            rule = self.rule(j, norm, self.cutoff * norm, self.dissipator_passes)
            resolution = rule.resolution(np.concatenate(list(state.bonds[j].values())) * norm)
            return projectors(left.pop(j), right.pop(j), state.bonds[j], automaton, rule, resolution, work)

        maps = dict(zip(reached[1:], state.work.each(cut, reached[1:]), strict=True))
        if not all(found.bond for found in maps.values()):
            # The norm was rounding: Gram matrices hold squares, in which a cancellation leaves 1e-16.
            state.amplitude = 0.0
            return
        for j, found in maps.items():
            state.discarded += found.discarded / norm**2
            state.bonds[j] = {q: values / norm for q, values in found.bond.items()}
        maps[reached[0]] = end_projectors(self.identities[0]["a"], automaton, 1 / norm)
        maps[reached[-1] + 1] = end_projectors(self.identities[1]["a"], automaton)

        def rebuild(j: int, work: Work) -> None:
            state.tensors[j] = project(state.tensors[j], maps[j], maps[j + 1], automaton, work)

        state.work.each(rebuild, reached)
        state.amplitude *= norm

    def _environments(self, automaton: Automaton, rightwards: bool, work: Work) -> dict[int, Environment]:
        """By bond. The left one of the last bond is not needed. The right one of the first holds the norm."""
        sites = self.reached[:-1] if rightwards else self.reached[::-1]
        found = sweep((self.state.tensors[j] for j in sites), automaton, rightwards, work)
        return {j + rightwards: environment for j, environment in zip(sites, found, strict=True)}

    def overlaps(self) -> Array:
        """The overlap of the operator with the density of each site, as the user counts sites."""
        group, (first, *_, last), width = self.model.group, self.reached, self.letters.shape[1]
        starts = np.arange(max(first + 1 - width, 0), last + 1)
        tensors = self.state.tensors[starts[0] : last + 1] + [self.identities[1]] * (width - 1)
        stored = coefficients(tensors, self.letters, self.basis)
        true = stored * self.basis.phase * self.stored.weight ** self.basis.lengths[self.letters].sum(axis=1)
        overlaps = np.sum(self.amplitudes[:, starts].conj() * true, axis=2).real
        profile, positions = np.zeros(self.sites * group), group * starts + np.c_[list(self.density.parts)]
        np.add.at(profile, positions % len(profile), overlaps)  # what lies beyond the ends is 0
        return profile * self.state.amplitude
