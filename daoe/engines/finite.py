"""The finite chain: the density of the centre site, as a matrix product state of operators.

                       σ0        σ1              σ(L-1)
                       |         |               |
    O = amplitude ·  [B0] -S1- [B1] -S2- ... -[B(L-1)]        B[a, σ, b], right-canonical

Only the sites ``first`` to ``last`` are worked on. Those outside hold the identity, exactly.
"""

import hashlib
import math
from dataclasses import replace

import numpy as np

from daoe.engines import measurements
from daoe.engines.density import significant, three_site_train
from daoe.engines.evolution import DISSIPATOR_PASSES, Evolution
from daoe.engines.settings import Settings
from daoe.engines.state import FiniteState
from daoe.errors import InputError, RunError
from daoe.models import chain, dynamics
from daoe.models.model import Model
from daoe.tensors import two_site
from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Tensor, dimension, from_dense, unit_bond
from daoe.tensors.compression import Projectors, end_projectors, project, projectors
from daoe.tensors.environments import Environment, sweep, total_weight
from daoe.tensors.gates import Gate, heisenberg_gate, propagator
from daoe.tensors.splitting import Layer
from daoe.tensors.truncation import GRAM_RESOLUTION, NOISE, Rule
from daoe.tensors.work import Mapper, Work

#: A dissipator that leaves less than this share of the operator has left only rounding errors.
VANISHED = 1e-13


class FiniteEvolution(Evolution):
    state: FiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        assert settings.sites is not None
        self.sites = settings.sites
        self.centre = (self.sites - 1) // 2
        self.density = chain.local_sum(model, chain.density_terms(model), self.sites)
        self.hamiltonian = dynamics.hamiltonian(model, self.sites)
        #: bond -> a hash of its Hamiltonian, so that equal bonds share their gates
        self._kinds: dict[int, bytes] = {}
        self._gates: dict[tuple[bytes, float], Gate] = {}
        neutral = np.zeros(1, dtype=int)
        self.identity = from_dense(np.eye(self.basis.size, 1)[None], self.basis, neutral, neutral)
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
        operator = self.density.around(self.centre)
        coefficients = significant(self.stored(operator, 3))
        size = float(np.linalg.norm(coefficients))
        if size == 0:
            raise InputError(
                f"the density is zero on the centre site {self.centre}; change the number of sites"
            )
        self.initial_norm = float(np.linalg.norm(operator)) / len(operator) ** 0.5
        train, inner = three_site_train(coefficients / size, self.basis)
        charges = [np.zeros(1, dtype=int), *inner, np.zeros(1, dtype=int)]
        first, last = max(self.centre - 1, 0), self.centre + 1
        self.state = FiniteState(
            tensors=[self.identity] * self.sites,
            bonds=[unit_bond(charges[0])] * (self.sites + 1),
            amplitude=size,
            first=first,
            last=last,
        )
        for site in self.window:
            k = site - self.centre + 1
            self.state.tensors[site] = from_dense(train[k], self.basis, charges[k], charges[k + 1])
            self.state.bonds[site] = unit_bond(charges[k])
        # Before any truncation, so that the sum rule shows the damage of a χ too small for the density.
        self.total = 1.0
        self.total = float(self._correlation().sum())
        if abs(self.total) < 1e-12 * self.initial_norm**2:
            raise InputError("the density of the centre site has no overlap with the total; choose another")
        self.compress(self.canonical_form, map)
        self.sample(map)

    def _gate(self, bond: int, duration: float) -> Gate:
        if bond not in self._kinds:
            self._kinds[bond] = hashlib.sha256(self.hamiltonian.folded(bond).tobytes()).digest()
        key = self._kinds[bond], duration
        if key not in self._gates:
            matrix = self.hamiltonian.folded(bond)
            unitary = (
                chain.circuit_gate(self.model) if self.model.is_circuit else propagator(matrix, duration)
            )
            self._gates[key] = heisenberg_gate(unitary, self.basis, self.weight)
        return self._gates[key]

    def _gate_rule(self, j: int) -> Rule:
        rank = self.basis.size * min(dimension(self.state.bonds[j]), dimension(self.state.bonds[j + 2]))
        return replace(self.rule(j, 1.0, self.cutoff, self.passes), can_fill=rank > self.settings.chi)

    def apply_layer(self, layer: Layer, run: Mapper) -> None:
        tensors, bonds, window = self.state.tensors, self.state.bonds, self.window
        reached = range(max(window[0] - 1, 0), min(window[-1] + 1, self.sites - 1))
        gates = {j: self._gate(j, layer.duration) for j in reached if j % 2 == layer.parity}

        rules = {j: self._gate_rule(j) for j in gates}
        # Once one bond is cut well above the rounding of single precision, no other gains from double.
        coarse = any(rule.single(bonds[j + 1]) for j, rule in rules.items())

        def update(j: int) -> tuple[two_site.Split, Work]:
            work, rule = Work(), rules[j]
            around = bonds[j], bonds[j + 1], bonds[j + 2]
            single = coarse and rule.resolution(around[1]) >= GRAM_RESOLUTION
            theta = two_site.contract(
                tensors[j], tensors[j + 1], around[0], around[2], self.basis, single, work
            )
            two_site.apply_gate(theta, gates[j], single, work)
            return two_site.split(theta, tensors[j + 1], around, self.basis, rule, work), work

        # Largest first, so that the threads finish together.
        order = sorted(gates, key=lambda j: -dimension(bonds[j]) * dimension(bonds[j + 2]))
        for j, (split, work) in zip(order, run(update, order), strict=True):
            self.state.work.add(work)
            self.state.discarded += split.discarded
            self._store(j, split, window)

    def _store(self, j: int, split: two_site.Split, window: range) -> None:
        """Take the result of the gate on sites j and j + 1, and widen the window if the operator left it."""
        if not split.bond:
            raise RunError(f"truncation left nothing of the operator near t = {self.time:.4g}; raise chi")
        pair, bond = [split.left, split.right], split.bond
        for side in (0, 1):
            if j + side in window:
                continue
            if (factor := self._multiple_of_identity(pair[side])) is None:
                self.state.first, self.state.last = min(self.state.first, j), max(self.state.last, j + 1)
            else:
                pair[1 - side] = {key: block * factor for key, block in pair[1 - side].items()}
                pair[side], bond = self.identity, {0: np.ones(1)}
        self.state.tensors[j : j + 2] = pair
        self.state.bonds[j + 1] = bond

    def _multiple_of_identity(self, tensor: Tensor) -> float | None:
        block = tensor.get((0, 0))
        if len(tensor) != 1 or block is None or block.size != block.shape[1]:
            return None
        factor = float(block[0, 0, 0].real)
        return factor if np.abs(block[0, 1:]).max() <= max(self.cutoff, NOISE) * abs(factor) else None

    def compress(self, automaton: Automaton, run: Mapper) -> None:
        state, window = self.state, self.window
        tensors = state.tensors

        def side(rightwards: bool) -> tuple[dict[int, Environment], Work]:
            work = Work()
            # The left environment of the last bond is not needed. The right one of the first holds the norm.
            sites = window[:-1] if rightwards else window[::-1]
            found = sweep((tensors[j] for j in sites), automaton, rightwards, work)
            return {j + rightwards: environment for j, environment in zip(sites, found, strict=True)}, work

        (left, left_work), (right, right_work) = run(side, (True, False))
        state.work.add(left_work)
        state.work.add(right_work)
        norm = math.sqrt(max(total_weight(right[window[0]]) @ automaton.join[0] ** 2, 0))
        if norm < VANISHED:
            state.amplitude = 0.0
            return

        def cut(j: int) -> tuple[Projectors, Work]:
            work = Work()
            rule = self.rule(j, norm, self.cutoff * norm, DISSIPATOR_PASSES)
            resolution = rule.resolution({q: values * norm for q, values in state.bonds[j].items()})
            return projectors(left.pop(j), right.pop(j), automaton, rule, resolution, work), work

        maps = {window[0]: end_projectors(automaton, 1 / norm), window[-1] + 1: end_projectors(automaton)}
        for j, (maps[j], work) in zip(window[1:], run(cut, window[1:]), strict=True):
            state.work.add(work)
            state.discarded += maps[j].discarded / norm**2

        if not all(maps[j].bond for j in window):
            # The norm was rounding: Gram matrices hold squares, in which a cancellation leaves 1e-16.
            state.amplitude = 0.0
            return
        for j in window[1:]:
            state.bonds[j] = {q: values / norm for q, values in maps[j].bond.items()}

        def rebuild(j: int) -> Work:
            work = Work()
            tensors[j] = project(tensors[j], maps[j], maps[j + 1], automaton, work)
            return work

        for work in run(rebuild, window):
            state.work.add(work)
        state.amplitude *= norm

    def _correlation(self) -> Array:
        # One site more on each side, for the bonds that reach into the window.
        sites = range(max(self.window[0] - 1, 0), min(self.window[-1] + 2, self.sites))
        onsite, bonds = measurements.local_overlaps(
            [self.state.tensors[j] for j in sites],
            [self.probe(self.density.onsite[j], 1) for j in sites],
            [self.probe(self.density.bonds[j], 2) for j in sites[:-1]],
            self.basis,
        )
        correlation = np.zeros(self.sites)
        correlation[sites] = onsite + (np.r_[0, bonds] + np.r_[bonds, 0]) / 2
        return correlation * self.state.amplitude / self.total

    def measure(self, run: Mapper) -> dict[str, Array | float]:
        window, amplitude = self.window, self.state.amplitude
        tensors = [self.state.tensors[j] for j in window]
        cut = self.centre - window[0]
        values: dict[str, Array | float] = {
            "correlation": self._correlation(),
            "entropy": measurements.entropy(tensors, cut, self.basis, self.weight, run) if amplitude else 0.0,
        }
        if self.settings.weights is not None:
            weights = measurements.length_weights(tensors, self.settings.weights, self.basis, self.weight)
            values["weights"] = weights * (amplitude / self.initial_norm) ** 2
        return values
