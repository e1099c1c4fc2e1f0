"""The infinite chain: A(t) = P(t) − P, with P = Σ j q_j, is a periodic sum of local terms.

It obeys dA/dt = i[H, A] + J, and D(t) = <J|A(t)> per site. The MSD grows by the *gain*, 2 ∫<J|A>dt.

The reading decides for how long the *source* J is on. Once it is off, what is evolved is the increase of A
over that time. This increase decays, so that χ can be tapered.

At finite temperature, a *purified* run evolves {A, √ρ}/2, whose plain norm is the thermal one. That is a sum
on the background √ρ, which the gates turn too, and which is put back to rest after each period. A damped run
evolves A itself at any temperature, since the dissipator needs its strings.
"""

import abc
import weakref
from collections.abc import Callable

import numpy as np

from daoe.errors import InputError
from daoe.evolve import stability
from daoe.evolve.density import damped_density, longest_string
from daoe.evolve.evolution import Evolution, Reading
from daoe.evolve.probes import Probes
from daoe.evolve.schedule import schedule
from daoe.evolve.settings import Settings
from daoe.evolve.state import BACKWARD, EVOLVED, FORWARD, InfiniteState
from daoe.evolve.taper import longer_steps, tapered
from daoe.linalg.charges import Array
from daoe.linalg.truncation import Rule
from daoe.models.model import Model
from daoe.mps.automaton import Automaton, length_dissipator
from daoe.mps.splitting import Substep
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


class SumSteps(abc.ABC):
    """A way to move a sum in time: by gates, or in the tangent space."""

    squared_current: float  #: <J|J> for one site, at β = 0
    #: About the norm of A on two sites when the source is switched off. The cutoff refers to it.
    reference: float

    def __init__(self, run: "InfiniteEvolution") -> None:
        self.run = run
        #: J is held times this unit of time, so that single precision can take it whatever the user's units.
        self.unit = run.period.tick or min(run.settings.period, 4 / run.period.rate)

    @property
    @abc.abstractmethod
    def whole(self) -> PeriodicSum:
        """J · ``unit``."""

    def on_the_background(self) -> PeriodicSum:
        """The same, as it acts on the run's background."""
        return self.whole

    @abc.abstractmethod
    def after(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, list[float]]:
        """The operator after a substep, and the gain of each density whose gain is wanted."""

    @abc.abstractmethod
    def form(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        """<B|L|A> for one cell, where L is the generator of a model in continuous time."""


class InfiniteEvolution(Evolution):
    """The evolution of A on the infinite chain."""

    state: InfiniteState
    reading: SumReading

    def __init__(
        self,
        model: Model,
        settings: Settings,
        steps: Callable[["InfiniteEvolution"], SumSteps],
        reading: Callable[["InfiniteEvolution"], SumReading],
    ) -> None:
        super().__init__(model, settings)
        if reason := damped_density(model, settings):
            raise InputError(f"the infinite chain needs a conserved density, but {reason}")
        self.probes = Probes(model, settings, self.basis)
        self.stored = self.probes.stored
        self.cell = settings.cell(model)
        if settings.purified:
            at_rest = root(model, settings.beta, settings.filling, self.stored, self.cell)
        else:
            at_rest = Background.identity(self.basis, self.cell)
        self.state = InfiniteState(at_rest=at_rest, operators={(FORWARD, EVOLVED): PeriodicSum.zero(at_rest)})
        self._schedules: dict[tuple[int, ...], list[Substep]] = {}
        self.steps = steps(weakref.proxy(self))  # a cycle would keep the tensors alive
        self.reading = reading(weakref.proxy(self))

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
        state.operators[FORWARD, EVOLVED], (gain, *others) = self.steps.after(self.operator, substep)
        state.gain += gain
        if others:
            state.other_gains = np.add(state.other_gains or 0, others).tolist()
        if BACKWARD in self.reading.directions:
            mirror = self.current_substeps[-1 - self.operation]
            undone = Substep(mirror.family, -mirror.duration, -substep.between, sense=-1, stage=mirror.stage)
            state.operators[BACKWARD, EVOLVED] = self.steps.after(state.operators[BACKWARD, EVOLVED], undone)[
                0
            ]

    def rules(self, operator: PeriodicSum, passes: int, chi: int | None = None) -> list[Rule]:
        """One for each site. They have the χ that tapering allows, unless another is given."""
        reference, chi = self.steps.reference, chi or self.state.chi
        size = max(operator.size(), reference) if self.reading.source() else operator.size()
        return [self.rule(j, size, self.cutoff * reference, passes, chi) for j in range(self.cell)]

    def discard(self, cut: float) -> None:
        """Counts the weight that was cut in the whole cell."""
        self.state.discarded += 2 * cut / self.cell / self.steps.reference**2

    def compressed(self, operator: PeriodicSum, automaton: Automaton, chi: int | None = None) -> PeriodicSum:
        """The operator after an automaton, truncated and in canonical form."""
        rules = self.rules(operator, self.dissipator_passes, chi)
        operator, cut = operator.compressed(automaton, rules, self.state.work)
        self.discard(cut)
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
        return self.overlap(self.steps.whole, operator) / self.steps.unit

    def onsager(self) -> dict[str, Array]:
        """The overlaps with the currents of an estimate's densities, or else their gains since the last
        call."""
        if not (self.period.tick and self.probes.others):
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
