"""One run: the time evolution of a density, from its settings to its observables.

A run advances by one substep at a time, so it can stop and go on from a checkpoint. It knows nothing of
files or terminals. ``start`` chooses the chain, finite or infinite, the way in which it takes a
step, and the way in which it is read.

Read ``evolution.py`` first, which has the loop, and then ``infinite.py``.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from daoe.evolve.evolution import Evolution, StartAgain
from daoe.evolve.finite import FiniteEvolution
from daoe.evolve.gate_steps import FiniteGateSteps, SumGateSteps
from daoe.evolve.infinite import InfiniteEvolution, SumReading
from daoe.evolve.reading.circuit import CircuitReading
from daoe.evolve.reading.expectation import ExpectationReading
from daoe.evolve.reading.hamiltonian import HamiltonianReading
from daoe.evolve.reading.profile import ProfileReading
from daoe.evolve.reading.samples import GainReading, ThermalReading
from daoe.evolve.settings import Settings
from daoe.evolve.state import InfiniteState, State
from daoe.evolve.tangent_steps import FiniteTangentSteps, SumTangentSteps
from daoe.models.model import Model
from daoe.models.period import period_of

#: What changes if a plain run stands in for a variational one. That is the last resort if its sums diverge.
FALLBACK = {"variational": False, "truncation_weight": 1.0, "taper": False}


def start(model: Model, settings: Settings, state: State | None = None) -> Evolution:
    """The evolution that the settings ask for, at t = 0 or in the given state."""
    settings = settings.resolved(model)
    if isinstance(state, InfiniteState):
        settings = settings.model_copy(update=changed_by(state))
    evolution: Evolution
    if settings.sites:
        on_finite = FiniteTangentSteps if settings.is_tangent else FiniteGateSteps
        evolution = FiniteEvolution(
            model, settings, on_finite, ExpectationReading if settings.state else ProfileReading
        )
    else:
        steps = SumTangentSteps if settings.is_tangent else SumGateSteps
        evolution = InfiniteEvolution(model, settings, steps, _reading_of_a_sum(model, settings))
    return evolution.in_state(state) if state else evolution


def _reading_of_a_sum(model: Model, settings: Settings) -> Callable[[InfiniteEvolution], SumReading]:
    if settings.stops_to_read:
        return CircuitReading if period_of(model).tick else HamiltonianReading
    return ThermalReading if settings.beta else GainReading


def changed_by(state: InfiniteState) -> dict[str, Any]:
    """The settings that a run has changed for itself, because one of its sums diverged."""
    if state.is_fallback:
        return FALLBACK
    return {"truncation_weight": state.lowered_weight} if state.lowered_weight else {}


def start_again(old: Evolution, request: StartAgain) -> Evolution:
    """The same run from t = 0, with the changes that it asked for. Its work so far still counts."""
    assert isinstance(old.state, InfiniteState)
    asked = replace(old.state, **request.state)
    evolution = start(old.model, old.settings.model_copy(update=changed_by(asked)))
    evolution.state = replace(
        evolution.state,
        **{
            name: getattr(asked, name)
            for name in ("dense_until", "is_fallback", "lowered_weight", "lowered_at")
        },
        records=evolution.state.records | {name: asked.records[name] for name in request.kept},
        abandoned=asked.abandoned + asked.clock,
        work=asked.work,
    )
    return evolution
