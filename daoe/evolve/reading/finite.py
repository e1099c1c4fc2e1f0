"""What the readings of a finite chain share: when they take a sample, and when they end."""

import abc

from daoe.evolve.evolution import Reading
from daoe.evolve.finite import FiniteEvolution
from daoe.linalg.charges import Array


class FiniteReading(Reading):
    """Takes a sample at the start, and at the end of each interval."""

    def __init__(self, run: FiniteEvolution) -> None:
        self.run = run
        self._sample()

    def observe(self, operation: int) -> None:
        if operation == len(self.run.substeps):
            self._sample()

    def is_done(self) -> bool:
        return self.run.interval >= self.run.settings.intervals

    def result(self) -> tuple[dict[str, Array], dict[str, float]]:
        return self.run.records(), {}

    @abc.abstractmethod
    def _sample(self) -> None:
        """Records what this reading measures, at the present time."""
