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

from daoe.engines import measurements
from daoe.engines.density import significant
from daoe.engines.evolution import Evolution
from daoe.engines.settings import Settings
from daoe.engines.state import FiniteState
from daoe.errors import InputError, RunError
from daoe.models import chain, density, dynamics
from daoe.models.local_sum import Parts
from daoe.models.model import Model
from daoe.tensors import two_site
from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Tensor, dimension, from_dense, train, unit_bond
from daoe.tensors.compression import Projectors, end_projectors, project, projectors
from daoe.tensors.environments import Environment, sweep, total_weight
from daoe.tensors.gates import Gate, propagator
from daoe.tensors.splitting import Layer
from daoe.tensors.theta import Theta
from daoe.tensors.truncation import GRAM_RESOLUTION, NOISE, Rule
from daoe.tensors.work import Work

#: A dissipator that leaves less than this share of the operator has left only rounding errors.
VANISHED = 1e-13


class FiniteEvolution(Evolution):
    state: FiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        assert settings.sites is not None
        self.sites = settings.sites
        self.centre = (self.sites - 1) // 2
        self.density = density.by_site(model, self.sites)
        self.hamiltonian = dynamics.hamiltonian(model, self.sites)
        #: bond -> a hash of its Hamiltonian, so that equal bonds share their gates
        self._kinds: dict[int, bytes] = {}
        self._gates: dict[tuple[bytes, float], Gate] = {}
        #: Left and right of the window: the charge of the bonds, and the tensor of the identity.
        self.ends = np.zeros(1, dtype=int), np.full(1, self.basis.total)
        self.identities = [from_dense(np.eye(self.basis.size, 1)[None], self.basis, q, q) for q in self.ends]
        self._start()

    def gate_change(self) -> float:
        """The density that has moved is of second order in the hopping: (rate · t)², while t is short."""
        rate, step = dynamics.hopping_rate(self.model), self.settings.step
        times = step * min(4 / dynamics.frequency(self.model), self.settings.spacing) if step else 1.0
        return min(super().gate_change(), rate**2 * times or 1.0)

    @property
    def window(self) -> range:
        return range(self.state.first, self.state.last + 1)

    def _start(self) -> None:
        operator = self.density.around((len(self.density.positions) - 1) // 2)
        coefficients = significant(self.stored.coefficients(operator, 3))
        size = float(np.linalg.norm(coefficients))
        if size == 0:
            raise InputError(
                f"the density is zero on the centre site {self.centre}; change the number of sites"
            )
        self.initial_norm = self.stored.norm(operator, 3)
        pieces, inner = train(coefficients / size, self.basis)
        charges = [self.ends[0], *inner, self.ends[1]]
        first, last = max(self.centre - 1, 0), self.centre + 1
        self.state = FiniteState(
            tensors=[self.identities[0]] * last + [self.identities[1]] * (self.sites - last),
            bonds=[unit_bond(self.ends[0])] * last + [unit_bond(self.ends[1])] * (self.sites + 1 - last),
            amplitude=size,
            first=first,
            last=last,
        )
        for site in self.window:
            k = site - self.centre + 1
            self.state.tensors[site] = from_dense(pieces[k], self.basis, charges[k], charges[k + 1])
            self.state.bonds[site] = unit_bond(charges[k])
        # Before any truncation, so that the sum rule shows the damage of a χ too small for the density.
        self.total = 1.0
        self.total = float(self._correlation().sum())
        if abs(self.total) < 1e-12 * self.initial_norm**2:
            raise InputError("the density of the centre site has no overlap with the total; choose another")
        self.compress(self.canonical_form)
        self.sample()

    def _gate(self, bond: int, duration: float) -> Gate:
        if bond not in self._kinds:
            self._kinds[bond] = hashlib.sha256(self.hamiltonian.folded(bond).tobytes()).digest()
        key = self._kinds[bond], duration
        if key not in self._gates:
            matrix = self.hamiltonian.folded(bond)
            unitary = (
                chain.circuit_gate(self.model) if self.model.is_circuit else propagator(matrix, duration)
            )
            self._gates[key] = self.stored.gate(unitary)
        return self._gates[key]

    def _gate_rule(self, j: int) -> Rule:
        rank = self.basis.size * min(dimension(self.state.bonds[j]), dimension(self.state.bonds[j + 2]))
        return replace(
            self.rule(j, 1.0, self.cutoff, self.passes), can_fill=rank > self.settings.chi, sums_matter=True
        )

    def apply_layer(self, layer: Layer) -> None:
        """The layer's gates within the window and at its edges. They are independent of each other."""
        state, window = self.state, self.window
        reached = range(max(window[0] - 1, 0), min(window[-1] + 1, self.sites - 1))
        gates = {j: self._gate(j, layer.duration) for j in reached if j % 2 == layer.parity}
        rules = {j: self._gate_rule(j) for j in gates}
        # Once one bond is cut well above the rounding of single precision, no other gains from double.
        coarse = any(rule.single(state.bonds[j + 1]) for j, rule in rules.items())

        def apply_gate(j: int, work: Work) -> tuple[two_site.Pair, float]:
            old = two_site.Pair(state.tensors[j], state.bonds[j + 1], state.tensors[j + 1])
            single = coarse and rules[j].resolution(old.bond) >= GRAM_RESOLUTION
            theta = Theta(state.bonds[j], state.bonds[j + 2], self.basis, single)
            theta.fill(old.left, old.right, gates[j], work)
            return two_site.split(theta, old, rules[j], work, self.angle(layer))

        # Largest first, so that the threads finish together.
        order = sorted(gates, key=lambda j: -dimension(state.bonds[j]) * dimension(state.bonds[j + 2]))
        for j, (pair, discarded) in zip(order, state.work.each(apply_gate, order), strict=True):
            state.discarded += discarded
            self._store(j, pair, window)

    def _store(self, j: int, new: two_site.Pair, window: range) -> None:
        """Take the result of the gate on sites j and j + 1, and widen the window if the operator left it."""
        if not new.bond:
            raise RunError(f"truncation left nothing of the operator near t = {self.time:.4g}; raise chi")
        pair, bond = [new.left, new.right], new.bond
        for side in (0, 1):
            if j + side in window:
                continue
            if (factor := self._multiple_of_identity(pair[side], side)) is None:
                self.state.first, self.state.last = min(self.state.first, j), max(self.state.last, j + 1)
            else:
                pair[1 - side] = {key: block * factor for key, block in pair[1 - side].items()}
                pair[side], bond = self.identities[side], unit_bond(self.ends[side])
        self.state.tensors[j : j + 2] = pair
        self.state.bonds[j + 1] = bond

    def _multiple_of_identity(self, tensor: Tensor, side: int) -> float | None:
        block = next(iter(tensor.values()))
        if tensor.keys() != self.identities[side].keys() or block.size != block.shape[1]:
            return None
        factor = float(block[0, 0, 0].real)
        return (
            factor if np.abs(block[0, 1:]).max(initial=0) <= max(self.cutoff, NOISE) * abs(factor) else None
        )

    def compress(self, automaton: Automaton) -> None:
        """Environments, each bond's projectors, and the new tensors: see ``tensors.compression``."""
        state, window = self.state, self.window
        left, right = state.work.each(functools.partial(self._environments, automaton), (True, False))
        weights = total_weight(right[window[0]], self.basis.group)
        norm = math.sqrt(max(weights @ automaton.join[0] ** 2, 0))
        if norm < VANISHED:
            state.amplitude = 0.0
            return

        def cut(j: int, work: Work) -> Projectors:
            rule = self.rule(j, norm, self.cutoff * norm, self.dissipator_passes)
            resolution = rule.resolution({q: values * norm for q, values in state.bonds[j].items()})
            return projectors(left.pop(j), right.pop(j), state.bonds[j], automaton, rule, resolution, work)

        maps = dict(zip(window[1:], state.work.each(cut, window[1:]), strict=True))
        if not all(found.bond for found in maps.values()):
            # The norm was rounding: Gram matrices hold squares, in which a cancellation leaves 1e-16.
            state.amplitude = 0.0
            return
        for j, found in maps.items():
            state.discarded += found.discarded / norm**2
            state.bonds[j] = {q: values / norm for q, values in found.bond.items()}
        maps[window[0]] = end_projectors(automaton, 0, 1 / norm)
        maps[window[-1] + 1] = end_projectors(automaton, self.basis.total)

        def rebuild(j: int, work: Work) -> None:
            state.tensors[j] = project(state.tensors[j], maps[j], maps[j + 1], automaton, False, work)

        state.work.each(rebuild, window)
        state.amplitude *= norm

    def _environments(self, automaton: Automaton, rightwards: bool, work: Work) -> dict[int, Environment]:
        """By bond. The left one of the last bond is not needed. The right one of the first holds the norm."""
        sites = self.window[:-1] if rightwards else self.window[::-1]
        found = sweep((self.state.tensors[j] for j in sites), automaton, rightwards, work)
        return {j + rightwards: environment for j, environment in zip(sites, found, strict=True)}

    def _correlation(self) -> Array:
        """[x]: for each site that the user wrote."""
        # One site more on each side, for the bonds that reach into the window.
        sites = range(max(self.window[0] - 1, 0), min(self.window[-1] + 2, self.sites))
        onsite, bonds = measurements.short_strings([self.state.tensors[j] for j in sites], self.basis)

        def overlaps(parts: Parts, strings: Array) -> Array:
            probes = (self.stored.probe(parts[j], strings.ndim - 1) for j in sites[: len(strings)])
            return np.array([np.sum(probe * each).real for probe, each in zip(probes, strings, strict=True)])

        halves = np.zeros((self.sites, self.model.group))
        for k, (starting, ending) in enumerate(zip(self.density.starting, self.density.ending, strict=True)):
            halves[sites, k] = overlaps(starting.onsite, onsite) + overlaps(ending.onsite, onsite)
            halves[sites[:-1], k] += overlaps(starting.bonds, bonds)
            halves[sites[1:], k] += overlaps(ending.bonds, bonds)
        return halves.ravel() / 2 * self.state.amplitude / self.total

    def measure(self) -> dict[str, Array | float]:
        window, amplitude = self.window, self.state.amplitude
        tensors = [self.state.tensors[j] for j in window]
        cut = self.centre - window[0]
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
