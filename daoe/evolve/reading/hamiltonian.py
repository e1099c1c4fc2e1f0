"""The variational value in continuous time: D at twice the time of the evolution, with an error of second
order.

With L = i[H, ·], A = ∫₀ᵗ J(s) ds and B = ∫₀ᵘ J(−s) ds,

    D(t + u) = <J|A> + <B|J> + <B|L|A>,     since LA = J(t) − J.

This is stationary against errors in A and B. The same evolution backwards in time gives −B. With dephasing, L
is the Lindbladian, and B is evolved by its adjoint.

A purified run that is not variational is read at the same stops, by its first term alone.
"""

from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.reading.stops import LATEST, StoppedReading
from daoe.evolve.state import BACKWARD, FORWARD

#: With dephasing, D(t) can rise within less than a step. This many steps take the plain value's exact
#: integral, which gates give. Steps in the tangent space are short enough without it.
PLAIN_STEPS = 8


class HamiltonianReading(StoppedReading):
    """The source is on until D(t) is smooth."""

    def __init__(self, run: InfiniteEvolution) -> None:
        super().__init__(run)
        # D changes by at most <J|J> in a unit of time.
        if not run.settings.beta:
            self.steepest = self.step * run.steps.squared_current
        elif run.settings.purified:
            self.steepest = self.step * run.plain_value(run.steps.on_the_background()) / run.steps.unit

    def source(self) -> tuple[float, float] | None:
        return None if self.run.state.width else (1.0, 0.0)

    def needs_gain(self) -> bool:
        return (
            self.run.state.stop < PLAIN_STEPS
            and bool(self.run.period.noise)
            and not self.run.settings.is_tangent
        )

    def values(self, backward: str) -> tuple[float, float]:
        run, plain = self.run, self._plain(FORWARD, LATEST)
        if not run.settings.variational:
            return plain, plain
        a, b, other = (
            self.held(FORWARD, LATEST),
            self.held(BACKWARD, backward),
            self._plain(BACKWARD, backward),
        )
        form = run.steps.form(b, a)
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
