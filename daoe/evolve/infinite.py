"""The infinite chain: A(t) = P(t) − P, with P = Σ j q_j, is a periodic sum of local terms.

It obeys dA/dt = i[H, A] + J, and D(t) = <J|A(t)> per site. The MSD grows by the *gain*, 2 ∫<J|A>dt.

The reading decides for how long the *source* J is on. Once it is off, what is evolved is the increase of A
over that time. This increase decays, so that χ can be tapered.

At finite temperature, a *purified* run evolves {A, √ρ}/2, whose plain norm is the thermal one. That is a sum
on the background √ρ, which the gates turn too, and which is put back to rest after each period. A damped run
evolves A itself at any temperature, since the dissipator needs its strings.
"""

import abc
import functools
import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daoe.errors import InputError
from daoe.evolve import stability
from daoe.evolve.density import damped_density, longest_string
from daoe.evolve.drive import Drive
from daoe.evolve.evolution import Evolution, Reading
from daoe.evolve.probes import Probes
from daoe.evolve.schedule import passes, schedule
from daoe.evolve.settings import Settings
from daoe.evolve.state import BACKWARD, EVOLVED, FORWARD, InfiniteState
from daoe.evolve.taper import longer_steps, tapered
from daoe.linalg.charges import Array
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models.model import Model
from daoe.mps.automaton import Automaton, length_dissipator
from daoe.mps.splitting import Substep
from daoe.mps.theta import on_a_site
from daoe.mps.update import Source, Update, around, update
from daoe.mps.window import window
from daoe.sums import contraction
from daoe.sums.background import Background
from daoe.sums.norms import growth
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.rebasing import rebased
from daoe.thermal.root import root


class SumReading(Reading):
    """A reading of the infinite chain. It also says what it needs of the evolution."""

    #: The directions of time in which the operator is evolved.
    directions: tuple[str, ...] = (FORWARD,)

    @abc.abstractmethod
    def source(self) -> tuple[float, float] | None:
        """The strength of the source at the start of this interval, and its slope. None once it is off."""

    @abc.abstractmethod
    def needs_gain(self) -> bool:
        """Whether it uses the gain of this substep."""


class InfiniteEvolution(Evolution):
    """The evolution of A on the infinite chain."""

    state: InfiniteState
    reading: SumReading

    def __init__(
        self, model: Model, settings: Settings, reading: Callable[["InfiniteEvolution"], SumReading]
    ) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.probes = Probes(model, settings, self.basis)
        self.stored = self.probes.stored
        self.drive = Drive(model, settings, self.probes)
        self.cell = self.drive.cell
        if settings.purified:
            at_rest = root(model, settings.beta, settings.filling, self.stored, self.cell)
        else:
            at_rest = Background.identity(self.basis, self.cell)
        self.state = InfiniteState(at_rest=at_rest, operators={(FORWARD, EVOLVED): PeriodicSum.zero(at_rest)})
        self._schedules: dict[tuple[int, ...], list[Substep]] = {}
        self.reading = reading(weakref.proxy(self))  # a cycle would keep the tensors alive

    @property
    def operator(self) -> PeriodicSum:
        """The operator that is evolved forwards."""
        return self.state.operators[FORWARD, EVOLVED]

    @property
    def current_substeps(self) -> list[Substep]:
        """Once the source is off, a run needs no stops between its steps, and tapering may lengthen them."""
        if self.reading.source():
            return self.substeps
        if (steps := tuple(self.state.steps or ())) not in self._schedules:
            longer = {"order": steps[0], "step": self.settings.spacing / steps[1]} if steps else {}
            self._schedules[steps] = schedule(
                self.model, self.settings.model_copy(update=longer), can_stop=False
            )
        return self._schedules[steps]

    def apply_substep(self, substep: Substep) -> None:
        state = self.state
        state.operators[FORWARD, EVOLVED], (gain, *others) = self.after_substep(self.operator, substep)
        state.gain += gain
        if others:
            state.other_gains = np.add(state.other_gains or 0, others).tolist()
        if BACKWARD in self.reading.directions:
            mirror = self.current_substeps[-1 - self.operation]
            undone = Substep(mirror.family, -mirror.duration, -substep.between, sense=-1, stage=mirror.stage)
            state.operators[BACKWARD, EVOLVED] = self.after_substep(
                state.operators[BACKWARD, EVOLVED], undone
            )[0]

    def after_substep(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, list[float]]:
        """The operator after one row of gates, and the gain of each of the drive's densities."""
        (starts, width), work = self.windows(substep, self.cell), self.state.work
        if width == 1:
            tensors = list(operator.tensors)
            for site in starts:
                tensors[site] = on_a_site(self.drive.gate(site, substep).gate, tensors[site], work)
            return replace(operator, tensors=tensors), [0.0] * len(self.drive.densities)
        background, turns = self.drive.turned(operator.background, substep, starts)
        rules = self._rules(operator, passes(self.period.stages[substep.stage])) * 2
        source, angle, pairs = self.reading.source(), self.angle(substep), window(self.basis, width)

        # Only on the identity do the strings inside the window give the gain.
        is_probed = self.reading.needs_gain() and not self.settings.beta

        def apply_gate(site: int, work: Work) -> tuple[Update, Array | None]:
            driven, (turn, added) = self.drive.gate(site, substep), turns[site]
            segment = around(pairs, operator.tensors, operator.bonds, site, turn.ends)
            if source and source != (1, 0):
                added = driven.ramped(added, source[0] + source[1] * substep.end, source[1])
            own = rules[site : site + width - 1]
            new, inside = update(
                segment, driven.gate, Source(added, bool(source), is_probed), own, angle, work
            )
            gain = None if inside is None else driven.probe @ inside + driven.self_gain * bool(source)
            return turn.normalised(new), gain

        updates, found = zip(*work.each(apply_gate, starts), strict=True)
        self._discard(sum([each.discarded for each in updates]))
        operator = operator.updated(dict(zip(starts, updates, strict=True)), background)
        gains = (
            (2 / self.cell * functools.reduce(np.add, found)).tolist()
            if is_probed
            else [0.0] * len(self.drive.densities)
        )
        if substep.between and self.drive.wide_gain:
            operator, more = self._with_wide_strings(operator, substep)
            gains[0] += 2 * more
        return operator, gains

    def _with_wide_strings(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, float]:
        """The strings of J that fit in no gate come between the substeps.

        Also returns ∫<J|A>dt for one site.
        """
        wide, duration = self.drive.wide, substep.between / self.drive.unit
        gain = duration * self.overlap(wide, operator) if self.reading.needs_gain() else 0.0
        if not (source := self.reading.source()):
            return operator, gain
        operator += self.drive.on(operator.background, wide) * (
            (source[0] + source[1] * substep.middle) * duration
        )
        return self.compressed(operator, self.canonical_form), gain + duration**2 * self.drive.wide_gain

    def _rules(self, operator: PeriodicSum, passes: int, chi: int | None = None) -> list[Rule]:
        """One for each site. They have the χ that tapering allows, unless another is given."""
        reference, chi = self.drive.reference, chi or self.state.chi
        size = max(operator.size(), reference) if self.reading.source() else operator.size()
        return [self.rule(j, size, self.cutoff * reference, passes, chi) for j in range(self.cell)]

    def _discard(self, cut: float) -> None:
        """Counts the weight that was cut in the whole cell."""
        self.state.discarded += 2 * cut / self.cell / self.drive.reference**2

    def compressed(self, operator: PeriodicSum, automaton: Automaton, chi: int | None = None) -> PeriodicSum:
        """The operator after an automaton, truncated and in canonical form."""
        rules = self._rules(operator, self.dissipator_passes, chi)
        operator, cut = operator.compressed(automaton, rules, self.state.work)
        self._discard(cut)
        return operator

    def at_rest(self, operator: PeriodicSum) -> PeriodicSum:
        """The operator on √ρ itself. After some steps, its background differs from that by their errors."""
        return rebased(operator, self.state.at_rest, self.canonical_form)

    def end_period(self) -> None:
        state, settings, dissipator = self.state, self.settings, self.dissipator
        if state.extra_gamma:
            ell_star = settings.ell_star if settings.gamma else None
            ell_star = ell_star or longest_string(self.model, settings) + stability.SPARED_LENGTH
            dissipator = length_dissipator(self.basis, ell_star, settings.gamma + state.extra_gamma)
        for direction in self.reading.directions:
            operator = self.at_rest(state.operators[direction, EVOLVED])
            state.operators[direction, EVOLVED] = (
                self.compressed(operator, dissipator) if dissipator else operator
            )
        if self.reading.source() or not dissipator:
            return
        spectra = [self.operator.open_values(j) for j in range(self.cell)]
        if self.stored.weight > 1 and not settings.purified:
            crossing = float(sum(values @ values for values in spectra))
            stability.watch(state, crossing, (self.interval + 1) * settings.spacing, self._has_infinite_norm)
        if settings.taper:
            state.chi, state.cut = tapered(settings.chi, state.cut, spectra)
            state.steps = longer_steps(self.model, settings, state.cut / (self.operator.size() or 1.0))

    def _has_infinite_norm(self) -> bool:
        """In the true norm, which exact evolution keeps."""
        own = self.operator
        return growth(own.tensors, own.bonds[0], own.background, self.stored.metric, self.state.work) > 1

    def bond_dimension(self) -> int:
        return max(len(self.operator.open_values(j)) for j in range(self.cell))

    # What the readings measure

    def overlap(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        """<B|A> for one site."""
        return contraction.overlap(bra, ket, self.stored.metric, self.state.work) / self.cell

    def plain_value(self, operator: PeriodicSum) -> float:
        """<J|A> for one site, over the susceptibility."""
        if self.settings.beta:
            return self.probes.thermal_value(operator, self.state.work)
        return self.overlap(self.drive.whole, operator) / self.drive.unit

    def onsager(self) -> dict[str, Array]:
        """The overlaps with the currents of an estimate's densities, or else their gains since the last
        call."""
        if len(self.drive.densities) == 1:
            return (
                self.probes.onsager(self.at_rest(self.operator), self.state.work)
                if self.probes.others
                else {}
            )
        gains, self.state.other_gains = self.state.other_gains or [0.0] * len(self.probes.others), []
        return {"onsager": np.array(gains) / (2 * self.settings.spacing)}

    def attributes(self) -> dict[str, float]:
        """What the result should know of how the run went."""
        start = self.state.damped_from
        found = {"damped_from": start} if start is not None and start < self.settings.t_max else {}
        if self.state.is_fallback:
            return found | {"is_fallback": 1}
        lowered = self.state.lowered_at
        return found | ({"weight_lowered_at": lowered} if lowered is not None else {})
