"""The variational value in continuous time: D at twice the time of the evolution, with an error of second
order.

With L = i[H, ·], A = ∫₀ᵗ J(s) ds and B = ∫₀ᵘ J(−s) ds,

    D(t + u) = <J|A> + <B|J> + <B|L|A>,     since LA = J(t) − J.

This is stationary against errors in A and B. The same evolution backwards in time gives −B. With dephasing, L
is the Lindbladian, and B is evolved by its adjoint.

A purified run that is not variational is read at the same stops, by its first term alone.
"""

import functools

import numpy as np

from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.reading.stops import LATEST, StoppedReading
from daoe.evolve.state import BACKWARD, FORWARD
from daoe.models import dynamics
from daoe.models.local_sum import Matrix
from daoe.mps.gates import Gate, generator
from daoe.sums import contraction
from daoe.thermal.form import thermal_form

#: With dephasing, D(t) can rise within less than a step. This many steps take the plain value's exact
#: integral.
PLAIN_STEPS = 8


class HamiltonianReading(StoppedReading):
    """The source is on until D(t) is smooth."""

    def __init__(self, run: InfiniteEvolution) -> None:
        super().__init__(run)
        drive = run.drive
        # D changes by at most <J|J> in a unit of time.
        if not run.settings.beta:
            self.steepest = self.step * float(np.mean(drive.current.norms() ** 2))
        elif run.settings.purified:
            self.steepest = self.step * run.plain_value(drive.on(run.state.at_rest, drive.whole)) / drive.unit

    def source(self) -> tuple[float, float] | None:
        return None if self.run.state.width else (1.0, 0.0)

    def needs_gain(self) -> bool:
        return self.run.state.stop < PLAIN_STEPS and bool(self.run.period.noise)

    def values(self, backward: str) -> tuple[float, float]:
        run, plain = self.run, self._plain(FORWARD, LATEST)
        if not run.settings.variational:
            return plain, plain
        a, b, other = (
            self.held(FORWARD, LATEST),
            self.held(BACKWARD, backward),
            self._plain(BACKWARD, backward),
        )
        if run.settings.beta and not run.settings.purified:
            windows = [hamiltonian for hamiltonian, _ in self._generators]
            form = thermal_form(b, windows, run.width, a, run.stored, run.probes.state, run.state.work)
        else:
            form = contraction.matrix_element(
                b, self._forms, run.drive.window, a, run.stored.metric, run.state.work
            )
        return plain + other - form / run.cell / run.probes.susceptibility, (plain + other) / 2

    def _plain(self, direction: str, name: str) -> float:
        """<J|A> or <B|J>. Time reversal turns one into the other."""
        if direction == BACKWARD and self.reverse:
            return self._plain(FORWARD, name)
        known, key = self.run.state.plain_values, f"{direction}-{name}"
        if key not in known:
            known[key] = (1 if direction == FORWARD else -1) * self.run.plain_value(
                self.held(direction, name)
            )
        return known[key]

    @functools.cached_property
    def _generators(self) -> list[tuple[Matrix, list[Matrix]]]:
        """The Hamiltonian and the jumps on each window. They repeat."""
        run, (stage,) = self.run, self.run.period.stages
        return [dynamics.generator(run.model, stage, None, j, run.width) for j in range(run.drive.kinds)]

    @functools.cached_property
    def _forms(self) -> list[Gate]:
        """<B|L|A> on each window."""
        pairs = self.run.drive.window
        return [
            self.run.stored.form(generator(*each, pairs), pairs, j) for j, each in enumerate(self._generators)
        ]
