"""One run: the time evolution of a density, from its settings to its observables.

A run advances one layer of gates at a time, so it can stop and go on from a checkpoint. It knows nothing of
files or terminals. ``start`` chooses between the finite chain, the infinite chain, and the variational value
on that.

Read ``evolution.py`` first, which has the loop, and then ``infinite.py``.
"""

from dataclasses import replace

from daoe.evolve.evolution import Evolution, StartAgain
from daoe.evolve.finite import FiniteEvolution
from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.settings import Settings
from daoe.evolve.state import State
from daoe.evolve.variational import VariationalEvolution
from daoe.models.model import Model

#: What changes if a plain run stands in for a variational one. The weight is what lets long strings grow.
FALLBACK = {"variational": False, "truncation_weight": 1.0, "taper": False}


def start(model: Model, settings: Settings, state: State | None = None) -> Evolution:
    """The evolution at t = 0 or in the given state, on the engine that the settings ask for."""
    settings = settings.resolved(model)
    if getattr(state, "is_fallback", False):
        settings = settings.model_copy(update=FALLBACK)
    engine = FiniteEvolution if settings.sites else InfiniteEvolution
    evolution: Evolution = (VariationalEvolution if settings.stops_to_read else engine)(model, settings)
    evolution.state = state or evolution.state
    return evolution


def start_again(old: Evolution, request: StartAgain) -> Evolution:
    """From t = 0, with the work so far still counted."""
    changes = FALLBACK if request.state.get("is_fallback") else {}
    evolution = start(old.model, old.settings.model_copy(update=changes))
    abandoned = old.state.abandoned + old.state.clock
    evolution.state = replace(evolution.state, **request.state, abandoned=abandoned, work=old.state.work)
    return evolution
