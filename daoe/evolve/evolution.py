"""The loop of a run, which the finite and the infinite chain share.

An interval between two samples is a list of substeps. The last interval before each dissipator ends with
that. After each such operation the loop calls its *reading*, which decides what to measure, and when the run
is done.
"""

import abc
import functools
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from daoe.errors import RunError
from daoe.evolve.schedule import schedule
from daoe.evolve.settings import Settings
from daoe.evolve.state import State
from daoe.linalg.charges import Array
from daoe.linalg.truncation import SINGLE_RESOLUTION, Rule
from daoe.linalg.work import Mapper
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps.automaton import Automaton, length_dissipator, rescaling
from daoe.mps.splitting import Substep
from daoe.mps.stored_basis import StoredBasis

#: Passes of subspace iteration when the dissipator is applied.
DISSIPATOR_PASSES = 2
#: Up to this γ the dissipator moves the kept subspace so little that one pass will do.
WEAK_DAMPING = 0.05
#: The longest substep counts as turning by at least this angle, so that however short the step, some of its
#: substeps are truncated in full. It takes 0.434 of the step, so this is a step of 1.57 over the fastest
#: frequency: the middle of the range that ``SLIGHT_ANGLE`` is made for.
LONGEST_SUBSTEP = 0.68
#: A gate that changes the operator by less than 1 / this is weak, and lowers the thresholds in proportion.
WEAK_GATE = 16


class StartAgain(RunError):
    """The run has found that its way of reading D fails.

    ``state`` says what another attempt must change, and ``kept`` names the records that it takes over.
    """

    def __init__(self, reason: str, kept: tuple[str, ...] = (), **state: Any) -> None:
        super().__init__(reason)
        self.kept, self.state = kept, state


class Reading(abc.ABC):
    """What a run measures, and when. All that it remembers is in the run's state."""

    @abc.abstractmethod
    def observe(self, operation: int) -> None:
        """Called after each operation, with its place in the interval. The end of an interval comes last."""

    @abc.abstractmethod
    def is_done(self) -> bool:
        """Whether the run has gone far enough."""

    @abc.abstractmethod
    def result(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """The observables of a finished run at the times of its samples, and the attributes of its result.

        It may raise ``StartAgain``. It changes nothing that a longer run would go on from.
        """


class Evolution(abc.ABC):
    """A run, done one operation at a time. Random numbers depend on the clock and the bond alone."""

    state: State
    reading: Reading

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.period = model, settings, period_of(model)
        self.basis = settings.basis(model)
        self.stored = StoredBasis(self.basis, settings.weight)
        self.width = settings.width(model)
        #: Those of an interval. A run may later take fewer, but the clock always counts these.
        self.substeps = schedule(model, settings, settings.stops_to_read)
        self.frequency = self.period.frequency
        #: The substeps that were last looked at, and the longest of their durations.
        self._longest: tuple[list[Substep], float] = [], 0.0
        # What a weak gate adds must not be cut, or rounded away, before it has had the time to grow.
        fineness = min(WEAK_GATE * self.gate_change(), 1.0)
        self.cutoff, self.single_from = settings.cutoff * fineness, SINGLE_RESOLUTION / fineness
        self.dissipator_passes = DISSIPATOR_PASSES if settings.gamma > WEAK_DAMPING else 1
        self.canonical_form = rescaling(self.basis, 1.0)
        # Gates that are not orthogonal spoil the canonical form, which needs repair even without damping.
        is_orthogonal = self.stored.weight == 1 and not self.period.noise
        self.dissipator: Automaton | None = None if is_orthogonal else self.canonical_form
        longest = (settings.sites or math.inf) * int(self.basis.growth.max())
        if settings.gamma > 0 and settings.ell_star is not None and settings.ell_star < longest:
            self.dissipator = length_dissipator(self.basis, settings.ell_star, settings.gamma)

    def in_state(self, state: State) -> Self:
        """Makes the run go on from a state, such as that of a checkpoint."""
        self.state = state
        return self

    def advance(self, run: Mapper = map) -> None:
        """Does one operation: a substep, or the end of an interval with the dissipator if that is due."""
        operation, substeps = self.operation, self.current_substeps
        is_substep = operation < len(self.substeps)
        self.state.work.run = run
        try:
            if is_substep:
                self.apply_substep(substeps[operation])
            elif (self.interval + 1) % self.settings.samples_per_period == 0:
                self.end_period()
            self.reading.observe(operation)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            where = "a time step" if is_substep else "the dissipator or a measurement"
            raise RunError(
                f"NaN or infinity in {where} near t = {self.time:.4g} ({error}); "
                "try a truncation_weight of 1, a larger gamma or chi, or truncation 'svd'"
            ) from error
        self.state.clock += 1
        if operation == len(substeps) - 1:  # an interval takes the same count, however few its substeps
            self.state.clock += len(self.substeps) - len(substeps)

    @property
    def done(self) -> bool:
        return self.reading.is_done()

    @functools.cached_property
    def result(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """What the reading makes of the run, once that is done."""
        return self.reading.result()

    @property
    def share(self) -> float:
        """The share of the work that is done."""
        return 1.0 if self.done else min(self.state.clock / self._last_clock, 1.0)

    @functools.cached_property
    def _last_clock(self) -> float:
        return (len(self.substeps) + 1) * self.settings.evolved_intervals

    @property
    def time(self) -> float:
        return self.state.clock / (len(self.substeps) + 1) * self.settings.spacing

    @property
    def interval(self) -> int:
        """The number of finished intervals between samples."""
        return self.state.clock // (len(self.substeps) + 1)

    @property
    def operation(self) -> int:
        """The place of the next operation in its interval."""
        return self.state.clock % (len(self.substeps) + 1)

    @property
    def current_substeps(self) -> list[Substep]:
        """Those of this interval."""
        return self.substeps

    def gate_change(self) -> float:
        """The smallest relative change of the operator in one step that matters for the result."""
        return self.period.slowest_rate() * (self.settings.step or 1.0)

    def record(self, values: Mapping[str, Array | float]) -> None:
        """Appends a value to each of these records."""
        for name, value in values.items():
            if not (math.isfinite(value) if isinstance(value, int | float) else np.isfinite(value).all()):
                raise FloatingPointError(f"{name} is not finite")
            self.state.records.setdefault(name, []).append(value)

    def sample(self, values: Mapping[str, Array | float]) -> None:
        """Records measured values, together with how much has been truncated."""
        self.record(
            {**values, "discarded_weight": self.state.discarded, "bond_dimension": self.bond_dimension()}
        )

    def records(self) -> dict[str, Array]:
        return {name: np.array(samples) for name, samples in self.state.records.items()}

    def rule(self, bond: int, norm: float, threshold: float, passes: int, chi: int | None = None) -> Rule:
        """How to truncate a bond in this operation."""
        settings, seed = self.settings, (self.state.clock, bond)
        return Rule(
            chi or settings.chi, threshold, norm, settings.truncation == "svd", passes, seed, self.single_from
        )

    def windows(self, substep: Substep, stop: int) -> tuple[range, int]:
        """The first sites of a substep's gates, up to ``stop``, and their width."""
        stage = self.period.stages[substep.stage]
        if stage.unitary is not None:
            return range(substep.family, stop, stage.every), stage.width
        width = min(stage.width, self.width)
        return range(substep.family, stop, width), width

    def angle(self, substep: Substep) -> float:
        """How far a substep turns the operator, which decides how thoroughly it is truncated."""
        substeps = self.current_substeps
        if self._longest[0] is not substeps:
            self._longest = substeps, max(abs(each.duration) for each in substeps)
        longest = self._longest[1]
        return (
            abs(substep.duration) * max(self.frequency, LONGEST_SUBSTEP / longest)
            if substep.duration
            else math.inf
        )

    @abc.abstractmethod
    def apply_substep(self, substep: Substep) -> None:
        """Applies one row of gates, or one step in the tangent space."""

    @abc.abstractmethod
    def end_period(self) -> None:
        """Applies the dissipator, if there is one."""

    @abc.abstractmethod
    def bond_dimension(self) -> int:
        """The largest of the chain."""
