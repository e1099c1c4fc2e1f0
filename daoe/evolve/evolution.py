"""What the two engines share: the schedule of layers, dissipators and samples, and a resumable state."""

import abc
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from daoe.errors import RunError
from daoe.evolve.settings import Settings
from daoe.evolve.state import State
from daoe.linalg.basis import Array
from daoe.linalg.blocks import dimension
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Mapper
from daoe.models import dynamics, period
from daoe.models.model import Model
from daoe.mps import splitting
from daoe.mps.automaton import Automaton, length_dissipator, rescaling
from daoe.mps.splitting import Layer
from daoe.mps.stored_basis import StoredBasis

#: Passes of subspace iteration. A Trotter gate moves the kept subspace a little, a circuit's gate a lot.
TROTTER_PASSES = 1
CIRCUIT_PASSES = 3
DISSIPATOR_PASSES = 2
#: Up to this γ the dissipator moves the kept subspace so little that one pass will do.
WEAK_DAMPING = 0.05
#: The longest layer counts as turning by at least this angle, so that however short the step, some layers of
#: it are truncated in full. It takes 0.434 of the step, so this is a step of 1.57 over the fastest
#: frequency: the middle of the range that ``SLIGHT_ANGLE`` is made for.
LONGEST_LAYER = 0.68
#: A gate that changes the operator by less than 1 / this is weak, and lowers the thresholds in proportion.
WEAK_GATE = 16
#: A coupling counts as no weaker than this share of the fastest frequency.
WEAKEST_SHARE = 1e-4


class StartAgain(RunError):
    """The run has found that its way of reading D fails. ``state`` says what another attempt must change."""

    def __init__(self, reason: str, **state: Any) -> None:
        super().__init__(reason)
        self.state = state


class Evolution(abc.ABC):
    """A run, done one operation at a time. Random numbers depend on the clock and the bond alone."""

    state: State

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model = model
        self.settings = settings
        self.basis = settings.basis(model)
        self.stored = StoredBasis(self.basis, settings.truncation_weight or 1.0)
        self.width, self.stages = settings.width(model), period.stages(model)
        self.layers = schedule(model, settings)
        self.frequency = (
            0.0 if model.is_circuit else dynamics.frequency(model) + dynamics.dephasing_rate(model)
        )
        self.operations = settings.evolved_intervals * (len(self.layers) + 1)
        #: The factor on the cutoff. What a gate adds must not be cut before it has had the time to grow.
        self.fineness = min(WEAK_GATE * self.gate_change(), 1.0)
        self.cutoff = settings.cutoff * self.fineness
        self.dissipator_passes = DISSIPATOR_PASSES if settings.gamma > WEAK_DAMPING else 1
        self.canonical_form = rescaling(self.basis, 1.0)
        # Gates that are not orthogonal spoil the canonical form, which needs repair even without damping.
        is_orthogonal = self.stored.weight == 1 and not dynamics.dephasing_rate(model)
        self.dissipator: Automaton | None = None if is_orthogonal else self.canonical_form
        longest = (settings.sites or math.inf) * int(self.basis.growth.max())
        if settings.gamma > 0 and settings.ell_star is not None and settings.ell_star < longest:
            self.dissipator = length_dissipator(self.basis, settings.ell_star, settings.gamma)

    def gate_change(self) -> float:
        """The smallest relative change of the operator in one step that matters for the result."""
        if self.model.is_circuit:
            return (dynamics.hopping_rate(self.model) or 1.0) * (self.settings.step or 1.0)
        assert self.settings.step
        weakest = max(dynamics.weakest_coupling(self.model), WEAKEST_SHARE * dynamics.frequency(self.model))
        return weakest * self.settings.step

    @property
    def done(self) -> bool:
        return self.state.clock >= self.operations

    @property
    def share(self) -> float:
        """Of the work that is done."""
        return 1.0 if self.done else min(self.state.clock / self.operations, 1.0)

    @property
    def time(self) -> float:
        return self.state.clock / (len(self.layers) + 1) * self.settings.spacing

    @property
    def interval(self) -> int:
        """The number of finished intervals between samples."""
        return self.state.clock // (len(self.layers) + 1)

    @property
    def current_layers(self) -> list[Layer]:
        """Those of this interval. There are never more than ``layers``."""
        return self.layers

    def advance(self, run: Mapper = map) -> None:
        """Do one layer of gates, or end an interval: the dissipator if it is due, and then a sample."""
        index = self.state.clock % (len(self.layers) + 1)
        layers = self.current_layers
        self.state.work.run = run
        try:
            if index < len(self.layers):
                self.apply_layer(layers[index])
            else:
                if (self.interval + 1) % self.settings.samples_per_period == 0:
                    self.end_period()
                self.sample()
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            operation = "a layer of gates" if index < len(self.layers) else "the dissipator or a measurement"
            raise RunError(
                f"NaN or infinity in {operation} near t = {self.time:.4g} ({error}); "
                "try a truncation_weight of 1, a larger gamma or chi, or truncation 'svd'"
            ) from error
        self.state.clock += 1
        if index == len(layers) - 1:  # an interval takes the same number of ticks, however few its layers
            self.state.clock += len(self.layers) - len(layers)

    def end_period(self) -> None:
        if self.dissipator:
            self.compress(self.dissipator)

    def conclude(self) -> None:  # noqa: B027
        """Called once it is done. It changes nothing that a longer run would go on from."""

    def attributes(self) -> dict[str, float]:
        """What the result should know of the run, beside its observables."""
        return {}

    def sample(self) -> None:
        self.record(self.measure())
        self.record({"discarded_weight": self.state.discarded, "bond_dimension": self.bond_dimension()})

    def record(self, values: Mapping[str, Array | float]) -> None:
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise FloatingPointError(f"{name} is not finite")
            self.state.records.setdefault(name, []).append(value)

    def rule(self, bond: int, norm: float, threshold: float, passes: int) -> Rule:
        svd = self.settings.truncation == "svd"
        return Rule(self.settings.chi, threshold, norm, svd, passes, (self.state.clock, bond), self.fineness)

    def windows(self, layer: Layer, stop: int) -> tuple[range, int]:
        """The first sites of a layer's gates, up to ``stop``, and their width."""
        stage = self.stages[layer.stage]
        if stage.unitary is not None:
            return range(layer.family, stop, stage.every), stage.width
        width = min(stage.width, self.width)
        return range(layer.family, stop, width), width

    def passes(self, layer: Layer) -> int:
        return passes(self.stages[layer.stage])

    def angle(self, layer: Layer) -> float:
        """How far a layer turns the operator, which decides how thoroughly it is truncated."""
        if self.model.is_circuit:
            return math.inf
        longest = max(abs(each.duration) for each in self.current_layers)
        return abs(layer.duration) * max(self.frequency, LONGEST_LAYER / longest)

    def bond_dimension(self) -> int:
        return max(map(dimension, self.state.bonds))

    def observables(self) -> dict[str, Array]:
        return {name: np.array(samples) for name, samples in self.state.records.items()}

    @abc.abstractmethod
    def apply_layer(self, layer: Layer) -> None: ...

    @abc.abstractmethod
    def compress(self, automaton: Automaton) -> None: ...

    @abc.abstractmethod
    def measure(self) -> dict[str, Array | float]: ...


def passes(stage: period.Stage) -> int:
    return TROTTER_PASSES if stage.is_split else CIRCUIT_PASSES


def schedule(model: Model, settings: Settings) -> list[Layer]:
    """The layers between two samples."""
    spacing = settings.spacing
    if model.is_circuit:
        # States meet the first stage first, so operators meet it last.
        stages = list(enumerate(period.stages(model)))[::-1]
        found = [layer._replace(stage=k) for k, stage in stages for layer in _layers(model, stage, settings)]
        return found * round(spacing)
    assert settings.step is not None, "settings must be resolved"
    steps, families = round(spacing / settings.step), settings.width(model)
    if settings.stops_to_read:  # it stops after each step
        return splitting.layers(settings.order, settings.step, 1, families) * steps
    return splitting.layers(settings.order, spacing, steps, families)


def _layers(model: Model, stage: period.Stage, settings: Settings) -> list[Layer]:
    """Of one stage of a circuit. The step is a share of its duration."""
    width = min(stage.width, settings.width(model))
    if stage.is_split:
        return splitting.layers(settings.order, stage.duration, round(1 / (settings.step or 1)), width)
    return [Layer(family, stage.duration) for family in stage.families[:width]]
