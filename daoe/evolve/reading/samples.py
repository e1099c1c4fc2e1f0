"""The plain value of D(t) on the infinite chain, which is sampled at the end of each interval.

The source is on for the time from one dissipator to the next. What is evolved is thus the increase of A from
one such period to the next, and D is the sum of what is measured at the same point of all periods so far.
"""

import abc

import numpy as np

from daoe.evolve.infinite import InfiniteEvolution, SumReading
from daoe.linalg.charges import Array


class SampledReading(SumReading):
    """Records the gain of the MSD in each interval."""

    def __init__(self, run: InfiniteEvolution) -> None:
        self.run = run
        self._sample()

    @abc.abstractmethod
    def gain(self) -> float:
        """Of the interval that has just ended."""

    def observe(self, operation: int) -> None:
        if operation == len(self.run.substeps):
            self._sample()

    def _sample(self) -> None:
        self.run.sample({"gain": self.gain(), **self.run.onsager()})
        self.run.state.gain = 0.0

    def is_done(self) -> bool:
        return self.run.interval >= self.run.settings.intervals

    def result(self) -> tuple[dict[str, Array], dict[str, float]]:
        run = self.run
        found, each = run.records(), run.settings.samples_per_period
        for name in {"gain", "onsager", "onsager_slope"} & found.keys():
            for phase in range(1, each + 1):
                found[name][phase::each] = np.cumsum(found[name][phase::each], axis=0)
        found["msd"] = run.probes.initial_msd + np.cumsum(found.pop("gain"))
        return found | run.probes.statics(), run.attributes()


class GainReading(SampledReading):
    """At infinite temperature, each gate finds its part of the gain exactly, at no cost."""

    def source(self) -> tuple[float, float] | None:
        return (1.0, 0.0) if self.run.interval < self.run.settings.samples_per_period else None

    def needs_gain(self) -> bool:
        return True

    def gain(self) -> float:
        return self.run.state.gain


class ThermalReading(SampledReading):
    """At finite temperature, <J|A> is measured in the thermal state, at the samples only.

    The source rises over the first interval, and falls over the first of the next period. That averages A
    over an interval, so that each sample gives the mean of D exactly.
    """

    def source(self) -> tuple[float, float] | None:
        interval, last, slope = (
            self.run.interval,
            self.run.settings.samples_per_period,
            1 / self.run.settings.spacing,
        )
        return {0: (0.0, slope), last: (1.0, -slope)}.get(interval, (1.0, 0.0) if interval < last else None)

    def needs_gain(self) -> bool:
        return False

    def gain(self) -> float:
        return 2 * self.run.settings.spacing * self.run.plain_value(self.run.operator)
