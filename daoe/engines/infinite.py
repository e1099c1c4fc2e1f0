"""The infinite chain: A(t) = P(t) − P, with P = Σ j q_j, is a periodic sum of local terms.

It obeys dA/dt = i[H, A] + J, and D(t) = <J|A(t)> per site. The mean of D over an interval is the gain of
∫<J|A>dt.

The source J is on for one period only. What is evolved is thus the increase of A from one period to the
next, which decays, and D is the sum of the gains at the same point of all periods so far.

At finite temperature, <J|A> is measured at the samples only. The source then rises over the first interval,
and falls over the first of the next period. That averages A over an interval, so that each sample gives the
mean of D exactly.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daoe.engines import stability
from daoe.engines.current import Current, Source
from daoe.engines.density import damped_density, longest_string, significant
from daoe.engines.evolution import Evolution
from daoe.engines.probes import Probes
from daoe.engines.settings import Settings
from daoe.engines.state import InfiniteState
from daoe.engines.taper import longer_steps, tapered
from daoe.errors import InputError
from daoe.models import dynamics
from daoe.models.model import Model
from daoe.tensors import contraction, splitting, two_site
from daoe.tensors.automaton import Automaton, length_dissipator
from daoe.tensors.basis import Array
from daoe.tensors.gates import Gate
from daoe.tensors.periodic import growth
from daoe.tensors.periodic_sum import PeriodicSum
from daoe.tensors.splitting import Layer
from daoe.tensors.theta import Theta
from daoe.tensors.truncation import Rule

CELL = 2


class InfiniteEvolution(Evolution):
    state: InfiniteState

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.current = Current(model, settings.mean_filling)
        self.probes = Probes(model, settings, self.current, self.basis)
        self.stored = self.probes.stored
        self._gates: dict[tuple[int, float], tuple[Gate, Source]] = {}
        if model.is_circuit:
            rates, duration = [self.current.source(parity, 1.0) for parity in (0, 1)], 1.0
        else:
            rates = self.current.two_site + self.current.three_site
            duration = min(settings.period, 4 / dynamics.frequency(model))
        sizes = [self.stored.norm(rate, sites) for rate, sites in zip(rates, (2, 2, 3, 3), strict=False)]
        #: About the norm of A on one cell when the source is switched off. The cutoff refers to it.
        self.reference = math.hypot(*sizes) * duration or 1.0
        #: J is held as the sum J · ``unit``, which single precision can take whatever the user's units.
        self.unit = duration
        #: The strings of J that fit in no gate, and half their squared norm.
        self.three_site = self._as_sum(self.current.three_site, 3)
        self.three_site_gain = sum((size * duration) ** 2 for size in sizes[2:]) / 2
        start = PeriodicSum.zero(self.basis, CELL)
        self.state = InfiniteState(tensors=list(start.tensors), bonds=list(start.bonds))
        self.sample()

    def _as_sum(self, pieces: Sequence[Array], sites: int) -> PeriodicSum:
        """Of the matrices of J that start on each site of the cell."""
        total = PeriodicSum.zero(self.basis, CELL)
        for first, piece in enumerate(pieces):
            coefficients = significant(
                self.stored.coefficients(piece * self.unit, sites, first), self.reference
            )
            total += PeriodicSum.of_strings(self.basis, CELL, first, coefficients)
        return total

    @functools.cached_property
    def _whole_current(self) -> PeriodicSum:
        return self._as_sum(self.current.two_site, 2) + self.three_site

    @property
    def operator(self) -> PeriodicSum:
        return PeriodicSum(self.basis, self.state.tensors, self.state.bonds)

    @operator.setter
    def operator(self, new: PeriodicSum) -> None:
        self.state.tensors, self.state.bonds = list(new.tensors), list(new.bonds)

    def plain_value(self, operator: PeriodicSum) -> float:
        """<J|A> for one site, over the susceptibility."""
        if self.settings.beta:
            return self.probes.thermal_value(operator, self.state.work)
        return self._overlap(self._whole_current, operator) / self.unit / CELL

    def _overlap(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        return contraction.overlap(bra, ket, self.stored.metric, self.state.work)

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

    def _gate(self, parity: int, duration: float) -> tuple[Gate, Source]:
        if (parity, duration) not in self._gates:
            pairs = self.basis.pair_indices[self.basis.total]
            plain, lagging = (self.current.source(parity, duration, power) for power in (0, 1))
            source = Source(
                stored=self.stored.coefficients(plain, 2, parity).ravel()[pairs],
                lagging=self.stored.coefficients(lagging, 2, parity).ravel()[pairs],
                probe=self.stored.probe(plain, 2).ravel()[pairs],
                self_gain=self.stored.norm(plain, 2) ** 2 / 2,
            )
            self._gates[parity, duration] = (
                self.stored.gate(self.current.unitary(parity, duration), parity),
                source,
            )
        return self._gates[parity, duration]

    def _rule(self, operator: PeriodicSum, bond: int, passes: int) -> Rule:
        size = max(operator.size(), self.reference) if self.source_is_on else operator.size()
        rule = self.rule(bond, size, self.cutoff * self.reference, passes)
        return replace(rule, chi=self.state.chi or rule.chi)

    def apply_layer(self, layer: Layer) -> None:
        self.operator, gain = self.after_layer(self.operator, layer)
        self.state.gain += gain

    def turned(self, operator: PeriodicSum, layer: Layer) -> tuple[Theta, float]:
        """gate(A) + source, on the bond that starts on the site ``layer.parity``, and the gain."""
        site, gains = layer.parity, []
        gate, source = self._gate(site, layer.duration)
        strength, slope = self._strength(layer.end)

        def add_source(inside: Array) -> None:
            """It lies on the gate's two sites, so it meets only the strings that start and end there."""
            gains.append(float((source.probe @ inside).real))
            if self.source_is_on:
                gains.append(source.self_gain)
                inside += strength * source.stored - slope * source.lagging

        single = self._rule(operator, site, self.passes).single(operator.truncated(site + 1))
        theta = Theta(operator.bonds[site], operator.bonds[site], self.basis, single)
        theta.fill(*operator.touching(site), gate, self.state.work, add_source)
        return theta, sum(gains)

    def after_layer(self, operator: PeriodicSum, layer: Layer) -> tuple[PeriodicSum, float]:
        """Also returns the gain."""
        site, (theta, gain) = layer.parity, self.turned(operator, layer)
        rule, angle = self._rule(operator, site, self.passes), self.angle(layer)
        new, cut = two_site.split(theta, operator.pair(site), rule, self.state.work, angle, self.basis.spared)
        operator = operator.with_pair(site, new)
        self.state.discarded += cut / self.reference**2
        if not (layer.between and self.three_site.size()):
            return operator, gain
        # Strings of J on three sites come between the layers.
        duration = layer.between / self.unit
        if not (self.settings.beta or self.settings.variational):  # those do not use the gain
            gain += duration * self._overlap(self.three_site, operator)
        if self.source_is_on:
            gain += duration**2 * self.three_site_gain
            operator += self.three_site * (self._strength(layer.middle)[0] * duration)
            operator = self.compressed(operator, self.canonical_form)
        return operator, gain

    def compress(self, automaton: Automaton) -> None:
        self.operator = self.compressed(self.operator, automaton)

    def compressed(self, operator: PeriodicSum, automaton: Automaton, chi: int | None = None) -> PeriodicSum:
        """To the χ that tapering allows, unless another is given."""
        rules = [self._rule(operator, j, self.dissipator_passes) for j in range(CELL)]
        rules = [replace(rule, chi=chi or rule.chi) for rule in rules]
        operator, cut = operator.compressed(automaton, rules, self.state.work)
        self.state.discarded += cut / self.reference**2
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
        spectra = [np.concatenate(list(self.operator.truncated(j).values())) for j in range(CELL)]
        if self.stored.weight > 1:
            crossing = float(sum(values @ values for values in spectra))
            stability.watch(state, crossing, (self.interval + 1) * settings.spacing, self._has_infinite_norm)
        if settings.taper:
            state.chi, state.cut = tapered(settings.chi, state.cut, spectra)
            if settings.step:
                state.steps = longer_steps(self.model, settings, state.cut / (self.operator.size() or 1.0))

    def _has_infinite_norm(self) -> bool:
        """In the true norm, which exact evolution keeps."""
        return growth(self.state.tensors, self.state.bonds, self.stored.metric, self.state.work) > 1

    def attributes(self) -> dict[str, float]:
        start = self.state.damped_from
        return {"damped_from": start} if start is not None and start < self.settings.t_max else {}

    def bond_dimension(self) -> int:
        return super().bond_dimension() - len(self.basis.spared)

    def measure(self) -> dict[str, Array | float]:
        gain, self.state.gain = self.state.gain, 0.0
        if self.settings.beta:
            gain = CELL * self.settings.spacing * self.plain_value(self.operator)
        return {"gain": gain, **self.probes.onsager(self.operator, self.state.work)}

    def observables(self) -> dict[str, Array]:
        found, each = super().observables(), self.settings.samples_per_period
        for name in {"gain", "onsager", "onsager_slope"} & found.keys():
            for phase in range(1, each + 1):
                found[name][phase::each] = np.cumsum(found[name][phase::each], axis=0)
        # The MSD grows by 2 D dt, and a gain is D dt for each of the cell's two sites.
        found["msd"] = self.probes.initial_msd + np.cumsum(found.pop("gain"))
        return found | self.probes.statics()
