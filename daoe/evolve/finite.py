"""The finite chain: the density of the centre site, as a matrix product state of operators.

                       σ0        σ1              σ(L-1)
                       |         |               |
    O = amplitude ·  [B0] -S1- [B1] -S2- ... -[B(L-1)]        B[a, σ, b], right-canonical

Only the sites ``first`` to ``last`` are worked on. Those outside hold the identity, exactly.
"""

import functools
import hashlib
import math
from dataclasses import replace

import numpy as np

from daoe.errors import InputError, RunError
from daoe.evolve import measurements
from daoe.evolve.evolution import Evolution
from daoe.evolve.settings import Settings
from daoe.evolve.state import FiniteState
from daoe.linalg.basis import Array
from daoe.linalg.blocks import Tensor, dimension, from_dense, unit_bond
from daoe.linalg.truncation import GRAM_RESOLUTION, NOISE, Rule
from daoe.linalg.work import Work
from daoe.models import chain, density, dynamics
from daoe.models.local_sum import padded
from daoe.models.model import Model
from daoe.mps.automaton import Automaton
from daoe.mps.compression import Projectors, end_projectors, project, projectors
from daoe.mps.environments import Environment, sweep, total_weight
from daoe.mps.gates import Gate, conjugation, evolution, on_a_site
from daoe.mps.segment import Segment, Update
from daoe.mps.splitting import Layer
from daoe.mps.strings import train
from daoe.mps.window import window

#: A dissipator that leaves less than this share of the operator has left only rounding errors.
VANISHED = 1e-13


class FiniteEvolution(Evolution):
    state: FiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        assert settings.sites is not None
        self.sites = settings.sites
        self.centre = (self.sites - 1) // 2
        self.density = density.by_site(model, self.sites, None, bool(settings.operator))
        self.letters, self.amplitudes = self.density.strings_in(self.basis.bare)
        #: (stage, first site of a gate) -> a hash of what it does, so that equal ones are shared
        self._kinds: dict[tuple[int, int], bytes] = {}
        self._gates: dict[tuple[bytes, float], Gate] = {}
        #: Left and right of the operator: the charge of the bonds, and the tensor of the identity.
        self.ends = np.zeros(1, dtype=int), np.full(1, self.basis.total)
        self.identities = [from_dense(np.eye(self.basis.size, 1)[None], self.basis, q, q) for q in self.ends]
        self._start()

    def gate_change(self) -> float:
        """The density that has moved is of second order in the hopping: (rate · t)², while t is short."""
        rate, step = dynamics.hopping_rate(self.model), self.settings.step
        times = step or 1.0
        if not self.model.is_circuit:
            times *= min(4 / dynamics.frequency(self.model), self.settings.spacing)
        return min(super().gate_change(), rate**2 * times or 1.0)

    @property
    def reached(self) -> range:
        return range(self.state.first, self.state.last + 1)

    def _start(self) -> None:
        reach = chain.MAX_REACH if self.settings.operator else self.width - 1
        sites = range(max(self.centre - reach, 0), min(self.centre + reach + 1, self.sites))
        origin = (self.sites * self.model.group - 1) // 2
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
        inside = [from_dense(piece, self.basis, *charges[k : k + 2]) for k, piece in enumerate(pieces)]
        self.state = FiniteState(
            tensors=[self.identities[0]] * before + inside + [self.identities[1]] * after,
            bonds=[unit_bond(self.ends[0])] * before
            + list(map(unit_bond, charges))
            + [unit_bond(self.ends[1])] * after,
            amplitude=size,
            first=sites[0],
            last=sites[-1],
        )
        # Before any truncation, so that the sum rule shows the damage of a χ too small for the density.
        self.total = 1.0
        self.total = float(self._correlation()[origin if self.settings.operator else slice(None)].sum())
        if abs(self.total) < 1e-12 * self.initial_norm**2:
            raise InputError("the density of the centre site has no overlap with the total; choose another")
        self.compress(self.canonical_form)
        self.sample()

    def _gate(self, first: int, width: int, layer: Layer) -> Gate:
        stage, pairs = self.stages[layer.stage], window(self.basis, width)
        generator = functools.partial(dynamics.generator, self.model, stage, self.sites, first, width)
        if (layer.stage, first) not in self._kinds:
            hamiltonian, jumps = generator()
            content = (
                np.array([hamiltonian, *jumps]).tobytes() if stage.unitary is None else b"%d" % layer.stage
            )
            self._kinds[layer.stage, first] = hashlib.sha256(content).digest()
        if (key := (self._kinds[layer.stage, first], layer.duration)) not in self._gates:
            blocks = (
                evolution(*generator(), layer.duration, pairs)
                if stage.unitary is None
                else conjugation(stage.unitary, pairs)
            )
            self._gates[key] = self.stored.gate(blocks, pairs)
        return self._gates[key]

    def _gate_rules(self, first: int, width: int, passes: int) -> dict[int, Rule]:
        """For each bond within the gate."""
        end, size, rules = first + width, self.basis.size, {}
        before, after = dimension(self.state.bonds[first]), dimension(self.state.bonds[end])
        for bond in range(first + 1, end):
            rank = min(before * size ** (bond - first), after * size ** (end - bond))
            rule = self.rule(bond - 1, 1.0, self.cutoff, passes)
            rules[bond] = replace(rule, can_fill=rank > self.settings.chi, sums_matter=True)
        return rules

    def apply_layer(self, layer: Layer) -> None:
        """The layer's gates that touch the operator. They are independent of each other."""
        state, reached = self.state, self.reached
        if not state.amplitude:  # noise or damping has left nothing to evolve
            return
        starts, width = self.windows(layer, reached.stop)
        gates = {j: self._gate(j, width, layer) for j in starts if reached.start < j + width <= self.sites}
        if width == 1:
            for j, gate in gates.items():
                state.tensors[j] = on_a_site(gate, state.tensors[j])
            return
        rules = {j: self._gate_rules(j, width, self.passes(layer)) for j in gates}
        # Once one bond is cut well above the rounding of single precision, no other gains from double.
        coarse = any(rule.single(state.bonds[bond]) for each in rules.values() for bond, rule in each.items())

        def apply_gate(j: int, work: Work) -> Update:
            resolution = min(rule.resolution(state.bonds[bond]) for bond, rule in rules[j].items())
            tensors, bonds = state.tensors[j : j + width], state.bonds[j : j + width + 1]
            segment = Segment(
                self.basis, tensors, bonds, None, coarse and resolution >= GRAM_RESOLUTION, work
            )
            return segment.split(segment.theta(gates[j]), list(rules[j].values()), self.angle(layer))

        # Largest first, so that the threads finish together.
        order = sorted(gates, key=lambda j: -dimension(state.bonds[j]) * dimension(state.bonds[j + width]))
        for j, update in zip(order, state.work.each(apply_gate, order), strict=True):
            self._store(j, update, reached)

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
                state.tensors[inner] = {key: block * factor for key, block in state.tensors[inner].items()}
                state.tensors[site], state.bonds[max(site, inner)] = (
                    self.identities[side],
                    unit_bond(self.ends[side]),
                )

    def _multiple_of_identity(self, tensor: Tensor, side: int) -> float | None:
        block = next(iter(tensor.values()))
        if tensor.keys() != self.identities[side].keys() or block.size != block.shape[1]:
            return None
        factor = float(block[0, 0, 0].real)
        return (
            factor if np.abs(block[0, 1:]).max(initial=0) <= max(self.cutoff, NOISE) * abs(factor) else None
        )

    def compress(self, automaton: Automaton) -> None:
        """Environments, each bond's projectors, and the new tensors: see ``mps.compression``."""
        state, reached = self.state, self.reached
        left, right = state.work.each(functools.partial(self._environments, automaton), (True, False))
        weights = total_weight(right[reached[0]], self.basis.group)
        norm = math.sqrt(max(weights @ automaton.join[0] ** 2, 0))
        if norm < VANISHED:
            state.amplitude = 0.0
            return

        def cut(j: int, work: Work) -> Projectors:
            rule = self.rule(j, norm, self.cutoff * norm, self.dissipator_passes)
            resolution = rule.resolution({q: values * norm for q, values in state.bonds[j].items()})
            return projectors(left.pop(j), right.pop(j), state.bonds[j], automaton, rule, resolution, work)

        maps = dict(zip(reached[1:], state.work.each(cut, reached[1:]), strict=True))
        if not all(found.bond for found in maps.values()):
            # The norm was rounding: Gram matrices hold squares, in which a cancellation leaves 1e-16.
            state.amplitude = 0.0
            return
        for j, found in maps.items():
            state.discarded += found.discarded / norm**2
            state.bonds[j] = {q: values / norm for q, values in found.bond.items()}
        maps[reached[0]] = end_projectors(automaton, 0, 1 / norm)
        maps[reached[-1] + 1] = end_projectors(automaton, self.basis.total)

        def rebuild(j: int, work: Work) -> None:
            state.tensors[j] = project(state.tensors[j], maps[j], maps[j + 1], automaton, False, work)

        state.work.each(rebuild, reached)
        state.amplitude *= norm

    def _environments(self, automaton: Automaton, rightwards: bool, work: Work) -> dict[int, Environment]:
        """By bond. The left one of the last bond is not needed. The right one of the first holds the norm."""
        sites = self.reached[:-1] if rightwards else self.reached[::-1]
        found = sweep((self.state.tensors[j] for j in sites), automaton, rightwards, work)
        return {j + rightwards: environment for j, environment in zip(sites, found, strict=True)}

    def _correlation(self) -> Array:
        """[x]: for each site that the user wrote."""
        group, (first, *_, last), width = self.model.group, self.reached, self.letters.shape[1]
        starts = np.arange(max(first + 1 - width, 0), last + 1)
        tensors = self.state.tensors[starts[0] : last + 1] + [self.identities[1]] * (width - 1)
        stored = measurements.string_coefficients(tensors, self.letters, self.basis)
        true = stored * self.basis.phase * self.stored.weight ** self.basis.lengths[self.letters].sum(axis=1)
        overlaps = np.sum(self.amplitudes[:, starts].conj() * true, axis=2).real
        profile, positions = np.zeros(self.sites * group), group * starts + np.c_[list(self.density.parts)]
        np.add.at(profile, positions % len(profile), overlaps)  # what lies beyond the ends is 0
        return profile * self.state.amplitude / self.total

    def measure(self) -> dict[str, Array | float]:
        reached, amplitude = self.reached, self.state.amplitude
        tensors = [self.state.tensors[j] for j in reached]
        cut = self.centre - reached[0]
        values: dict[str, Array | float] = {
            "correlation": self._correlation(),
            "entropy": measurements.entropy(tensors, cut, self.stored.metric, self.state.work.run)
            if amplitude
            else 0.0,
        }
        if self.settings.weights is not None:
            weights = measurements.length_weights(tensors, self.settings.weights, self.stored)
            values["weights"] = weights * (amplitude / self.initial_norm) ** 2
        return values
