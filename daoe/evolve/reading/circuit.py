"""The variational value where time comes in whole periods.

If A were steady, each substep would turn A before it into A before the next one. The *defect* by which it
fails to is weighed with B, which is evolved backwards, and corrects the plain value. The error is then of
second order. So the run keeps A after each substep of the last period, and its source stays on.
"""

from daoe.evolve.gate_steps import SumGateSteps
from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.reading.stops import EARLIER, StoppedReading
from daoe.evolve.state import BACKWARD, EVOLVED, FORWARD
from daoe.linalg.operations import paste
from daoe.linalg.packed import Packed
from daoe.mps.splitting import Substep
from daoe.mps.theta import apply_gate, contracted
from daoe.mps.update import around
from daoe.mps.window import Window, window
from daoe.sums import contraction
from daoe.sums.periodic_sum import PeriodicSum


def _midway(substeps: int) -> str:
    """The name of A after this many substeps of the last period."""
    return {0: EARLIER, 1: "midway"}.get(substeps, f"midway-{substeps}")


class CircuitReading(StoppedReading):
    """It stops after each period."""

    def __init__(self, run: InfiniteEvolution) -> None:
        super().__init__(run)
        #: Those of one period.
        self.substeps = run.substeps[: len(run.substeps) // self.steps_per_interval]
        #: A stop, and the defects of all but the last substep, which serve both of its readings.
        self._defects = 0, 0.0

    def source(self) -> tuple[float, float] | None:
        return 1.0, 0.0

    def needs_gain(self) -> bool:
        return True

    def observe(self, operation: int) -> None:
        if operation < len(self.run.substeps) and (done := (operation + 1) % len(self.substeps)):
            for direction in self.directions:
                self.run.state.operators[direction, _midway(done)] = self.held(direction, EVOLVED)
        super().observe(operation)

    def values(self, backward: str) -> tuple[float, float]:
        state, count = self.run.state, len(self.substeps)
        if self._defects[0] != state.stop:
            self._defects = state.stop, sum(self._defect(k, _midway(count - k)) for k in range(1, count))
        plain = state.last_gain / 2
        return plain - (self._defects[1] + self._defect(count, backward)) / self.run.cell, plain

    def _defect(self, number: int, backward: str) -> float:
        """Of the substep with this number, counted from 1, weighed with the B of this name."""
        run, substep = self.run, self.substeps[number - 1]
        metric, work = run.stored.metric, run.state.work
        before, after = (self.held(FORWARD, _midway(k % len(self.substeps))) for k in (number - 1, number))
        bra, (starts, width) = self.held(BACKWARD, backward), run.windows(substep, run.cell)
        if width == 1:  # which truncates nothing
            if 1 < number < len(self.substeps):
                return 0.0
            turned = contraction.overlap(bra, run.steps.after(before, substep)[0], metric, work)
        else:
            pairs = window(run.basis, width)
            thetas = {site: self._untruncated(before, pairs, site, substep, starts) for site in starts}
            turned = contraction.after_gates(
                bra, thetas, pairs, before, run.stored.weights(pairs), metric, work
            )
        return turned - contraction.overlap(bra, after, metric, work)

    def _untruncated(
        self, operator: PeriodicSum, pairs: Window, site: int, substep: Substep, starts: range
    ) -> Packed:
        """θ after one gate and its source."""
        assert isinstance(self.run.steps, SumGateSteps)
        drive, work = self.run.steps.drive, self.run.state.work
        turn, source = drive.turned(operator.background, substep, starts)[1][site]
        tensors, dtype = (
            around(pairs, operator.tensors, operator.bonds, site).tensors,
            min(t.dtype for t in operator.tensors),
        )
        return paste(
            source,
            apply_gate(
                drive.gate(site, substep).gate, contracted(pairs, tensors, dtype, work, turn.ends), work
            ),
        )
