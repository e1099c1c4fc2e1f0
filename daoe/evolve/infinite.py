"""The infinite chain: A(t) = P(t) − P, with P = Σ j q_j, is a periodic sum of local terms.

It obeys dA/dt = i[H, A] + J, and D(t) = <J|A(t)> per site. The MSD grows by the *gain* of 2 ∫<J|A>dt.

The source J is on for one period only. What is evolved is thus the increase of A from one period to the
next, which decays, and D is the sum of the gains at the same point of all periods so far.

At finite temperature, a *purified* run evolves {A, √ρ}/2, whose plain norm is the thermal one. That is a sum
on the background √ρ, which the gates turn too, and which is put back to rest after each period.

A damped run at finite temperature evolves A itself, and measures <J|A> at the samples only. The source then
rises over the first interval, and falls over the first of the next period. That averages A over an interval,
so that each sample gives the mean of D exactly.
"""

from dataclasses import replace

import numpy as np

from daoe.errors import InputError
from daoe.evolve import stability
from daoe.evolve.density import damped_density, longest_string
from daoe.evolve.drive import Drive
from daoe.evolve.evolution import Evolution
from daoe.evolve.probes import Probes
from daoe.evolve.settings import Settings
from daoe.evolve.state import InfiniteState
from daoe.evolve.taper import longer_steps, tapered
from daoe.linalg.basis import Array
from daoe.linalg.blocks import dimension
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models.model import Model
from daoe.mps import splitting
from daoe.mps.automaton import Automaton, length_dissipator
from daoe.mps.gates import on_a_site
from daoe.mps.segment import Segment, Update
from daoe.mps.splitting import Layer
from daoe.mps.theta import Theta
from daoe.sums import contraction
from daoe.sums.periodic import growth
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.rebasing import rebased
from daoe.sums.turn import Turn
from daoe.thermal.root import root

#: The names under which the state holds the operator that is evolved, and √ρ.
OPERATOR, AT_REST = "forward-evolved", "rest"


class InfiniteEvolution(Evolution):
    state: InfiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.probes = Probes(model, settings, self.basis)
        self.stored = self.probes.stored
        self.drive = Drive(model, settings, self.probes)
        self.cell = self.drive.cell
        self.state = InfiniteState(tensors=[], bonds=[])
        if settings.purified:
            self.state.backgrounds[AT_REST] = root(
                model, settings.beta, settings.filling, self.stored, self.cell
            )
        self.operator = PeriodicSum.zero(self.basis, self.cell, self.state.backgrounds.get(AT_REST))
        self.sample()

    @property
    def operator(self) -> PeriodicSum:
        return self.kept(OPERATOR)

    @operator.setter
    def operator(self, new: PeriodicSum) -> None:
        self.keep(OPERATOR, new)

    def kept(self, name: str) -> PeriodicSum:
        state = self.state
        tensors, bonds = (state.tensors, state.bonds) if name == OPERATOR else state.kept[name]
        return PeriodicSum(
            self.basis, tensors, bonds, state.backgrounds.get(name) or state.backgrounds.get(AT_REST)
        )

    def keep(self, name: str, operator: PeriodicSum) -> None:
        state = self.state
        if name == OPERATOR:
            state.tensors, state.bonds = list(operator.tensors), list(operator.bonds)
        else:
            state.kept[name] = list(operator.tensors), list(operator.bonds)
        state.backgrounds.pop(name, None)
        if operator.background and operator.background is not state.backgrounds[AT_REST]:
            state.backgrounds[name] = operator.background

    def at_rest(self, operator: PeriodicSum) -> PeriodicSum:
        """On √ρ itself. After some steps, a background differs from that by their errors."""
        if not operator.background:
            return operator
        return rebased(operator, self.state.backgrounds[AT_REST], self.canonical_form)

    def plain_value(self, operator: PeriodicSum) -> float:
        """<J|A> for one site, over the susceptibility."""
        if self.settings.beta:
            return self.probes.thermal_value(operator, self.state.work)
        return self._overlap(self.drive.whole, operator) / self.drive.unit

    def _overlap(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        """For one site."""
        return contraction.overlap(bra, ket, self.stored.metric, self.state.work) / self.cell

    @property
    def source_is_on(self) -> bool:
        return self.interval < self.settings.samples_per_period + bool(self.settings.beta)

    @property
    def needs_gain(self) -> bool:
        return not self.settings.beta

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
        return splitting.layers(order, self.settings.spacing, count, self.width)

    def _rules(self, operator: PeriodicSum, passes: int, chi: int | None = None) -> list[Rule]:
        """One for each site. They have the χ that tapering allows, unless another is given."""
        reference, chi = self.drive.reference, chi or self.state.chi or self.settings.chi
        size = max(operator.size(), reference) if self.source_is_on else operator.size()
        return [
            replace(self.rule(j, size, self.cutoff * reference, passes), chi=chi) for j in range(self.cell)
        ]

    def _discard(self, cut: float) -> None:
        """From the weight that was cut in the whole cell."""
        self.state.discarded += 2 * cut / self.cell / self.drive.reference**2

    def apply_layer(self, layer: Layer) -> None:
        self.operator, (gain, *others) = self.after_layer(self.operator, layer)
        self.state.gain += float(gain)
        self.state.other_gains = np.add(self.state.other_gains or 0, others).tolist()

    def turned(self, segment: Segment, site: int, layer: Layer) -> tuple[Theta, Array]:
        """gate(A) + source, on the segment that starts on this site, and ∫<J|A>dt there for each density."""
        gate, source = self.drive.gate(site, layer)
        (strength, slope), gains = self._strength(layer.end), np.zeros(len(source.probe))

        if isinstance(segment.ends, Turn):
            return segment.theta(gate, segment.ends.sources() if self.source_is_on else None), gains

        def add_source(block: Array) -> None:
            """It lies on the gate's sites, so it meets only the strings that start and end there."""
            inside = block[:, 0, 0]
            gains[:] += (source.probe @ inside).real
            if self.source_is_on:
                gains[:] += source.self_gain
                inside += strength * source.stored - slope * source.lagging

        return segment.theta(gate, {(0, self.basis.total): add_source}), gains

    def after_layer(self, operator: PeriodicSum, layer: Layer) -> tuple[PeriodicSum, Array]:
        """Also returns the gain of each density."""
        starts, width = self.windows(layer, self.cell)
        if width == 1:
            tensors = list(operator.tensors)
            for site in starts:
                tensors[site] = on_a_site(self.drive.gate(site, layer)[0], tensors[site])
            return replace(operator, tensors=tensors), np.zeros(len(self.drive.densities))
        rules = self._rules(operator, self.passes(layer)) * 2
        background, turns = (
            self.drive.turned(operator.background, layer) if operator.background else (None, {})
        )

        def apply_gate(site: int, work: Work) -> tuple[Update, Array]:
            own = rules[site : site + width - 1]
            single = all(rule.single(operator.truncated(bond)) for bond, rule in enumerate(own, site + 1))
            segment = operator.segment(site, width, single, work, turns.get(site))
            theta, gain = self.turned(segment, site, layer)
            update = segment.split(theta, own, self.angle(layer))
            return turns[site].normalised(update) if turns else update, gain

        updates, gains = zip(*self.state.work.each(apply_gate, starts), strict=True)
        self._discard(sum(update.discarded for update in updates))
        turned = operator.updated(dict(zip(starts, updates, strict=True)), background)
        gain = np.sum(gains, axis=0) / self.cell
        if layer.between and self.drive.wide_gain:
            turned, more = self._with_wide_strings(turned, layer)
            gain += more
        return turned, 2 * gain

    def _with_wide_strings(self, operator: PeriodicSum, layer: Layer) -> tuple[PeriodicSum, float]:
        """Those of J that fit in no gate come between the layers. Also returns ∫<J|A>dt for one site."""
        wide, duration = self.drive.wide, layer.between / self.drive.unit
        gain = duration * self._overlap(wide, operator) if self.needs_gain else 0.0
        if not self.source_is_on:
            return operator, gain
        operator += self.drive.on(operator.background, wide) * (self._strength(layer.middle)[0] * duration)
        return self.compressed(operator, self.canonical_form), gain + duration**2 * self.drive.wide_gain

    def compress(self, automaton: Automaton) -> None:
        self.operator = self.compressed(self.operator, automaton)

    def compressed(self, operator: PeriodicSum, automaton: Automaton, chi: int | None = None) -> PeriodicSum:
        rules = self._rules(operator, self.dissipator_passes, chi)
        operator, cut = operator.compressed(automaton, rules, self.state.work)
        self._discard(cut)
        return operator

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
        spectra = [np.concatenate(list(self.operator.truncated(j).values())) for j in range(self.cell)]
        if self.stored.weight > 1 and not settings.purified:
            crossing = float(sum(values @ values for values in spectra))
            stability.watch(state, crossing, (self.interval + 1) * settings.spacing, self._has_infinite_norm)
        if settings.taper:
            state.chi, state.cut = tapered(settings.chi, state.cut, spectra)
            if not self.model.is_circuit:
                state.steps = longer_steps(self.model, settings, state.cut / (self.operator.size() or 1.0))

    def _has_infinite_norm(self) -> bool:
        """In the true norm, which exact evolution keeps."""
        return growth(self.state.tensors, self.state.bonds, self.stored.metric, self.state.work) > 1

    def attributes(self) -> dict[str, float]:
        start = self.state.damped_from
        found = {"damped_from": start} if start is not None and start < self.settings.t_max else {}
        return found | ({"is_fallback": 1} if self.state.is_fallback else {})

    def bond_dimension(self) -> int:
        return max(dimension(self.operator.truncated(j)) for j in range(self.cell))

    def measure(self) -> dict[str, Array | float]:
        gain, self.state.gain = self.state.gain, 0.0
        if self.settings.beta:
            gain = 2 * self.settings.spacing * self.plain_value(self.operator)
        return {"gain": gain, **self.onsager()}

    def onsager(self) -> dict[str, Array]:
        """The overlaps with the currents of an estimate's densities. A circuit has their latest means."""
        if len(self.drive.densities) == 1:
            return self.probes.onsager(self.at_rest(self.operator), self.state.work)
        gains, self.state.other_gains = self.state.other_gains or [0.0] * len(self.probes.others), []
        return {"onsager": np.array(gains) / (2 * self.settings.spacing)}

    def observables(self) -> dict[str, Array]:
        found, each = super().observables(), self.settings.samples_per_period
        for name in {"gain", "onsager", "onsager_slope"} & found.keys():
            for phase in range(1, each + 1):
                found[name][phase::each] = np.cumsum(found[name][phase::each], axis=0)
        found["msd"] = self.probes.initial_msd + np.cumsum(found.pop("gain"))
        return found | self.probes.statics()
