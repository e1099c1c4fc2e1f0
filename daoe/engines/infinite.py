"""The infinite chain: A(t) = P(t) - P, with P = Σ j q_j, is a sum of local terms with a two-site cell.

               σ         τ
               |         |
    ... -S0- [W0] -S1- [W1] -S0- ...          W[a, σ, b]

Row a = 0 of the sector 0 holds the strings that start on the site. Column b = 0 of the sector with A's own
charge holds those that end on it. Truncation spares these two states. The other rows are orthonormal, and
carry the weights S. The mean of D over an interval is the gain of ∫<J|A>dt, per site.

The source J is on for one period only. What is evolved is thus the increase of A from one period to the
next, which decays, and D is the sum of the gains at the same point of all periods so far.

At finite temperature, <J|A> is measured at the samples only. The source then rises over the first interval,
and falls over the first of the next period. That averages A over an interval, so that each sample gives the
mean of D exactly.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from daoe.engines import stability, three_site
from daoe.engines.current import Current, Source
from daoe.engines.density import damped_density, longest_string, significant
from daoe.engines.evolution import Evolution
from daoe.engines.probes import Probes
from daoe.engines.settings import Settings
from daoe.engines.state import InfiniteState
from daoe.engines.taper import longer_steps, tapered
from daoe.errors import InputError
from daoe.models import chain, dynamics
from daoe.models.model import Model
from daoe.tensors import compression, splitting, two_site
from daoe.tensors.automaton import Automaton, length_dissipator, rescaling
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, Tensor, from_dense, unit_bond
from daoe.tensors.compression import Projectors, project, projectors
from daoe.tensors.environments import Environment
from daoe.tensors.gates import Gate, heisenberg_gate, propagator, shift
from daoe.tensors.periodic import growth, periodic_environments
from daoe.tensors.splitting import Layer
from daoe.tensors.theta import Theta
from daoe.tensors.truncation import Rule
from daoe.tensors.work import Work


class InfiniteEvolution(Evolution):
    state: InfiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.current = Current(model, settings.mean_filling)
        self.probes = Probes(model, settings, self.current, self.basis)
        self._gates: dict[tuple[int, float], tuple[Gate, Source, Array]] = {}
        if model.is_circuit:
            rates, duration = [self.current.source(parity, 1.0) for parity in (0, 1)], 1.0
        else:
            rates = self.current.two_site + self.current.three_site
            duration = min(settings.period, 4 / dynamics.frequency(model))
        size = math.hypot(*(self.size(rate, sites) for rate, sites in zip(rates, (2, 2, 3, 3), strict=False)))
        #: About the norm of A on one cell when the source is switched off. The cutoff refers to it.
        self.reference = size * duration or 1.0
        self.three_site = []
        for parity, matrix in enumerate(self.current.three_site):
            source = self._source(matrix, parity, 3)
            self.three_site.append(source._replace(stored=significant(source.stored, scale=size)))
        self.has_three_site_current = any(source.stored.any() for source in self.three_site)

        #: The sectors whose state 0 is spared.
        self.protected = sorted({0, self.basis.total})
        charges = np.array(self.protected)
        empty = from_dense(
            np.zeros((len(charges), self.basis.size, len(charges))), self.basis, charges, charges
        )
        self.state = InfiniteState(tensors=[empty] * 2, bonds=[unit_bond(charges)] * 2)
        self.sample()

    @property
    def source_is_on(self) -> bool:
        return self.interval < self.settings.samples_per_period + bool(self.settings.beta)

    def _strength(self, clock: float) -> tuple[float, float]:
        """Of the source while it is on, at this time within the interval, and its slope."""
        slope = 1 / self.settings.spacing
        if self.settings.beta and self.interval == 0:
            return slope * clock, slope
        if self.settings.beta and self.interval == self.settings.samples_per_period:
            return 1 - slope * clock, -slope
        return 1.0, 0.0

    @property
    def current_layers(self) -> list[Layer]:
        if not self.state.steps:
            return self.layers
        order, count = self.state.steps
        return splitting.layers(order, self.settings.spacing, count)

    def _source(self, matrix: Array, parity: int, sites: int) -> Source:
        """For a matrix whose first site has this parity."""
        shifted = self.basis.coefficients(matrix, sites)
        for site in range(parity, parity + sites):  # each takes the first axis, and leaves it as the last
            shifted = np.tensordot(shifted, shift(self.probes.means[site % 2]), axes=(0, 1))
        shifted.flat[0] = 0
        stored = shifted / self.weight ** self.basis.string_lengths(sites)
        return Source(stored, self.probe(matrix, sites), self.size(matrix, sites) ** 2 / 2)

    def _gate(self, parity: int, duration: float) -> tuple[Gate, Source, Array]:
        """The gate, its source, and what a unit slope of the source's strength takes from that."""
        if (parity, duration) not in self._gates:
            if self.model.is_circuit:
                unitary = chain.circuit_gate(self.model)
            else:
                unitary = propagator(self.current.bond_hamiltonian(parity), duration)
            gate = heisenberg_gate(unitary, self.basis, self.weight, self.probes.means[[parity, 1 - parity]])
            plain, lagging = (
                self._source(self.current.source(parity, duration, n), parity, 2) for n in (0, 1)
            )
            pairs = self.basis.pair_indices[self.basis.total]
            source = Source(plain.stored.ravel()[pairs], plain.probe.ravel()[pairs], plain.self_gain)
            self._gates[parity, duration] = gate, source, lagging.stored.ravel()[pairs]
        return self._gates[parity, duration]

    def _size(self) -> float:
        """The weighted norm of the strings that start on one cell."""
        starting = [
            block[0].ravel() for tensor in self.state.tensors for (q, _), block in tensor.items() if q == 0
        ]
        return float(np.linalg.norm(np.concatenate(starting)))

    def _rule(self, bond: int, passes: int) -> Rule:
        size = self._size()
        size = max(size, self.reference) if self.source_is_on else size
        rule = self.rule(bond, size, self.cutoff * self.reference, passes)
        return replace(rule, chi=self.state.chi or rule.chi)

    def _truncated(self, bond: Bond) -> Bond:
        return two_site.unprotected(bond, self.protected)

    def apply_layer(self, layer: Layer) -> None:
        """A → gate(A) + source, on the bond that starts on the site ``layer.parity``."""
        state, one, two = self.state, layer.parity, 1 - layer.parity
        gate, source, lagging = self._gate(one, layer.duration)
        strength, slope = self._strength(layer.end)
        source = source._replace(stored=strength * source.stored - slope * lagging)
        old = two_site.Pair(state.tensors[one], state.bonds[two], state.tensors[two])
        rule = self._rule(one, self.passes)

        theta = Theta(state.bonds[one], state.bonds[one], self.basis, rule.single(self._truncated(old.bond)))
        theta.fill(*self._with_identities(old), gate, state.work, functools.partial(self._add_source, source))
        new, discarded = two_site.split(theta, old, rule, state.work, self.angle(layer), self.protected)
        state.tensors[one], state.bonds[two], state.tensors[two] = new
        state.discarded += discarded / self.reference**2

        if layer.between and self.has_three_site_current:
            self._apply_three_site_current(layer.between, self._strength(layer.middle)[0])

    def _with_identities(self, pair: two_site.Pair) -> tuple[Tensor, Tensor]:
        """The two tensors, such that their product holds the strings that touch only one of the sites too.

        State 0 of the middle bond then means that a string has ended, and goes on as the identity. One more
        state, the last of sector 0, means that it has yet to start.
        """
        end, group = self.basis.total, self.basis.group
        left, right = dict(pair.left), dict(pair.right)
        for (q, s), block in pair.left.items():
            if group.add(q, s) == 0:
                left[q, s] = np.concatenate([block, np.zeros_like(block[:, :, :1])], axis=2)
        left[0, 0][0, 0, -1] = 1
        for (q, s), block in pair.right.items():
            if q == 0:
                right[q, s] = np.concatenate([block, block[:1]])
                right[q, s][0] = 0
        right[end, 0] = right[end, 0].copy() if end else right[end, 0]
        right[end, 0][0, 0, 0] = 1
        return left, right

    def _add_source(self, source: Source, inside: Array) -> None:
        """The source lies on the gate's two sites, so it meets only the strings that start and end there."""
        self.state.gain += float((source.probe @ inside).real)
        if self.source_is_on:
            self.state.gain += source.self_gain
            inside += source.stored

    def _apply_three_site_current(self, duration: float, strength: float) -> None:
        """A → A + duration · J₃. Strings of J on three sites fit in no gate, and come between layers."""
        if self.settings.beta and not self.source_is_on:
            return
        state, cell = self.state, three_site.DenseCell(self.state.tensors, self.state.bonds, self.basis)
        for j, source in enumerate(self.three_site):
            state.gain += duration * float(np.sum(source.probe * cell.strings_from(j)).real)
        if self.source_is_on:
            for j, source in enumerate(self.three_site):
                state.gain += duration**2 * source.self_gain
                cell.add_strings(j, strength * duration * source.stored)
            state.tensors, state.bonds = cell.as_blocks()
            self.compress(self.canonical_form)

    def compress(self, automaton: Automaton) -> None:
        """Environments, each bond's projectors, and the new tensors: see ``tensors.compression``."""
        state = self.state
        rules = [self._rule(j, self.dissipator_passes) for j in (0, 1)]
        resolutions = [
            rule.resolution(self._truncated(bond)) for rule, bond in zip(rules, state.bonds, strict=True)
        ]
        single = min(resolutions) * self.fineness >= compression.SINGLE_RESOLUTION

        def side(rightwards: bool, work: Work) -> list[Environment]:
            return periodic_environments(
                state.tensors, state.bonds, automaton, rightwards, min(resolutions), single, work
            )

        left, right = state.work.each(side, (True, False))

        def cut(j: int, work: Work) -> Projectors:
            return projectors(
                left[j], right[j], state.bonds[j], automaton, rules[j], resolutions[j], work, self.protected
            )

        maps = state.work.each(cut, (0, 1))
        state.tensors = state.work.each(
            lambda j, work: project(state.tensors[j], maps[j], maps[1 - j], automaton, single, work), (0, 1)
        )
        state.bonds = [found.bond for found in maps]
        state.discarded += sum(found.discarded for found in maps) / self.reference**2

    def end_period(self) -> None:
        state, settings = self.state, self.settings
        if state.extra_gamma:
            ell_star = settings.ell_star if settings.gamma else None
            ell_star = ell_star or longest_string(self.model, settings) + stability.SPARED_LENGTH
            self.compress(length_dissipator(self.basis, ell_star, settings.gamma + state.extra_gamma))
        else:
            super().end_period()
        if self.source_is_on or not self.dissipator:
            return
        spectra = [np.concatenate(list(self._truncated(bond).values())) for bond in state.bonds]
        if self.weight > 1:
            crossing = float(sum(values @ values for values in spectra))
            stability.watch(state, crossing, (self.interval + 1) * settings.spacing, self._has_infinite_norm)
        if settings.taper:
            state.chi, state.cut = tapered(settings.chi, state.cut, spectra)
            if settings.step:
                state.steps = longer_steps(self.model, settings, state.cut / (self._size() or 1.0))

    def _has_infinite_norm(self) -> bool:
        """In the true norm, which exact evolution keeps."""
        state = self.state
        return growth(state.tensors, state.bonds, rescaling(self.basis, self.weight), state.work) > 1

    @property
    def damped_from(self) -> float | None:
        return self.state.damped_from

    def bond_dimension(self) -> int:
        return super().bond_dimension() - len(self.protected)

    def measure(self) -> dict[str, Array | float]:
        gain, self.state.gain = self.state.gain, 0.0
        if self.settings.beta:
            gain = 2 * self.settings.spacing * self.probes.gain(self.state)
        return {"gain": gain, **self.probes.increments(self.state)}

    def observables(self) -> dict[str, Array]:
        found, each = super().observables(), self.settings.samples_per_period
        for name in {"gain", "onsager", "onsager_slope"} & found.keys():
            for phase in range(1, each + 1):
                found[name][phase::each] = np.cumsum(found[name][phase::each], axis=0)
        # The MSD grows by 2 D dt, and a gain is D dt for each of the cell's two sites.
        found["msd"] = self.probes.initial_msd + np.cumsum(found.pop("gain"))
        return found | self.probes.statics()
