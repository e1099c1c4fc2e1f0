"""Time evolution of a density. Engines know nothing of files, terminals or named models."""

from daoe.engines.evolution import Evolution
from daoe.engines.finite import FiniteEvolution
from daoe.engines.infinite import InfiniteEvolution
from daoe.engines.settings import Settings
from daoe.engines.variational import VariationalEvolution
from daoe.models.model import Model


def start(model: Model, settings: Settings) -> Evolution:
    """The evolution at t = 0, on the engine that the settings ask for."""
    if settings.variational:
        return VariationalEvolution(model, settings.resolved(model))
    engine = InfiniteEvolution if settings.sites is None else FiniteEvolution
    return engine(model, settings.resolved(model))
