"""Readings that are taken between the Trotter steps, at *stops*, and are then interpolated.

The variational value gives D at the sum of the times of two stops: that of A, which is evolved forwards, and
that of B, which is evolved backwards. Where the model has time reversal, B follows from A.

At first the run stops after every step. Once D(t) is smooth, at some time W, it is read at the multiples of W
only. If the source is then switched off, what is evolved is the increase of A over the last W. It is added to
A at each stop.

The run starts again if the curve turns rough after all. If a sum diverges, the run keeps its readings so far,
and goes on with a smaller truncation weight.
"""

import abc
import bisect
import contextlib
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from daoe.evolve import reversal
from daoe.evolve.evolution import StartAgain
from daoe.evolve.infinite import InfiniteEvolution, SumReading
from daoe.evolve.reading import times
from daoe.evolve.reading.times import Readings, power_of_two
from daoe.evolve.settings import ORDERING_REACH
from daoe.evolve.state import BACKWARD, EVOLVED, FORWARD
from daoe.linalg.charges import Array
from daoe.linalg.series import Diverges
from daoe.linalg.work import Work
from daoe.models import dynamics
from daoe.sums import contraction
from daoe.sums.periodic_sum import PeriodicSum

#: The names of A at the last stop, and at the stop before.
LATEST, EARLIER = "latest", "earlier"
#: A result keeps the readings of so many steps as they are, so that an exact ring can check them.
FIRST_READINGS = 8
#: The records that hold the readings.
READINGS = "read_at", "value", "plain"


class StoppedReading(SumReading):
    """When to stop, and how the readings become a curve. Times are counted in steps."""

    #: The most by which D can change in one step.
    steepest = math.inf

    def __init__(self, run: InfiniteEvolution) -> None:
        self.run, settings, model = run, run.settings, run.model
        self.step = run.period.tick or settings.step or 1.0
        self.steps_per_interval = round(settings.spacing / self.step)
        #: A reading gives D at this many times the time of the evolution.
        self.factor = 2 if settings.variational else 1
        self.last_step = settings.intervals * self.steps_per_interval
        if settings.purified:
            self.last_step += math.ceil(ORDERING_REACH * abs(settings.beta) / self.step)
        self.stride = power_of_two(times.DENSE_ANGLE / (run.frequency * self.step))
        periods = math.ceil(times.SHORTEST_WIDTH * dynamics.natural_period(model) / settings.period - 1e-9)
        self.shortest_width = periods * settings.samples_per_period * self.steps_per_interval

        self.reverse = reversal.find(model, settings, run.basis) if settings.variational else None
        self.directions = (FORWARD, BACKWARD) if settings.variational and not self.reverse else (FORWARD,)
        for direction in self.directions:
            run.state.operators[direction, EVOLVED] = run.state.operators[direction, LATEST] = run.operator
        run.record({"read_at": 0, "value": 0.0, "plain": 0.0})
        run.sample({"stopped_at": 0})
        self._probe()

    @abc.abstractmethod
    def values(self, backward: str) -> tuple[float, float]:
        """The variational value and the plain one, from the latest A and from the B of this name."""

    def held(self, direction: str, name: str) -> PeriodicSum:
        """An operator by its name. Backwards, that is −B."""
        if direction == BACKWARD and self.reverse:
            return self.run.at_rest(self.reverse(self.held(FORWARD, name)))
        return self.run.state.operators[direction, name]

    def is_done(self) -> bool:
        return self.factor * self.run.state.stop >= self.last_step

    def observe(self, operation: int) -> None:
        run = self.run
        steps, rest = divmod((operation + 1) * self.steps_per_interval, len(run.current_substeps))
        if rest or operation == len(run.substeps):  # within a step, or after the dissipator
            return
        steps += run.interval * self.steps_per_interval
        if self.source() or steps % run.state.width == 0:
            with self._falling_back():
                self._stop(steps)

    def _stop(self, steps: int) -> None:
        run, state = self.run, self.run.state
        for direction in self.directions:
            latest, evolved = self.held(direction, LATEST), run.at_rest(self.held(direction, EVOLVED))
            if not self.source():
                evolved = run.compressed(latest + evolved, run.canonical_form, run.settings.chi)
            if run.settings.variational:
                evolved = contraction.centred(evolved, run.stored.metric, state.work)
            state.operators[direction, EARLIER], state.operators[direction, LATEST] = latest, evolved
        if self.needs_gain() and not run.period.tick and steps == len(state.records.get("gained", ())) + 1:
            run.record({"gained": state.gain})
        state.previous_stop, state.stop = state.stop, steps
        state.plain_values = {
            key.replace(LATEST, EARLIER): each for key, each in state.plain_values.items() if LATEST in key
        }
        state.last_gain, state.gain = state.gain, 0.0
        run.sample({"stopped_at": steps})
        for time in self._readable_times():
            if time > state.records["read_at"][-1] and times.is_due(time, self.stride, state.width):
                run.record(self._read(time))
                if state.width and self._readings().has_turned_rough(state.width):
                    raise StartAgain("the readings are too far apart", dense_until=time)
        if steps % self.steps_per_interval == 0:
            self._probe()
        is_candidate = steps == self.shortest_width * power_of_two(steps / self.shortest_width)
        if is_candidate and not state.width and self.factor * steps > state.dense_until:
            state.width = steps if self._readings().is_smooth_from(steps) else 0

    def _probe(self) -> None:
        """Measures what the theory of the tail needs. The overlaps of the increments add up."""
        found, state = self.run.onsager(), self.run.state
        if not self.source():
            found = {name: state.records[name][-1] + values for name, values in found.items()}
        self.run.record({"probed_at": state.stop, **found})

    def _readable_times(self) -> Iterator[int]:
        """The times at which the last two stops give D."""
        if self.run.settings.variational:
            yield self.run.state.stop + self.run.state.previous_stop
        yield self.factor * self.run.state.stop

    def _read(self, time: int) -> dict[str, Array | float]:
        value, plain = self.values(EARLIER if time < self.factor * self.run.state.stop else LATEST)
        if self._readings().cannot_reach(time, value, self.steepest):
            raise Diverges("D(t) changes faster than the current allows")
        return {"read_at": time, "value": value, "plain": plain}

    @contextlib.contextmanager
    def _falling_back(self) -> Iterator[None]:
        """A sum diverges if the truncation weight has let long strings grow.

        The weight then goes half-way to 1, and the next time all the way. The operator is evolved again,
        since one whose norm is infinite cannot be mended. If even the weight 1 fails, a plain run stands in.
        """
        try:
            yield
        except Diverges as error:
            state, weight = self.run.state, self.run.settings.weight
            if state.is_fallback:
                raise
            if weight == 1:
                raise StartAgain(str(error), is_fallback=True) from error
            if state.lowered_weight:
                raise StartAgain(str(error), READINGS, lowered_weight=1.0) from error
            time = float(state.records["read_at"][-1]) * self.step
            raise StartAgain(
                str(error), READINGS, lowered_weight=(1 + weight) / 2, lowered_at=time
            ) from error

    def _readings(self) -> Readings:
        """Those up to the last stop. A run that has started again can have later ones."""
        records = self.run.state.records
        count = bisect.bisect_right(records["read_at"], self.factor * self.run.state.stop)
        return Readings(*[np.array(records[name][:count]) for name in READINGS])

    def _final_readings(self) -> Readings:
        """Up to the first that reaches t_max. If that was not due, it is taken now, and not recorded."""
        found = self._readings()
        if found.times[-1] < self.last_step:
            with self._falling_back():
                last = self._read(min(time for time in self._readable_times() if time >= self.last_step))
            found = Readings(*(np.r_[old, new] for old, new in zip(found, last.values(), strict=True)))
        return Readings(*(each[: np.searchsorted(found.times, self.last_step) + 1] for each in found))

    def result(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """At the time t, all but the MSD describe the evolution up to t/2, or as far as it went."""
        run, settings, readings = self.run, self.run.settings, self._final_readings()
        records, steps = run.records(), np.arange(settings.intervals + 1) * self.steps_per_interval
        means = readings.means(self.last_step, run.state.width, run.period.tick, is_odd=not run.period.noise)
        if settings.purified:
            means = times.symmetrised(means, settings.beta / self.step)
        first = np.array(records.get("gained", ()))[: len(means)]
        integral = np.cumsum(np.r_[0, first / (2 * self.step), means[len(first) :]])[steps]
        found = {"msd": run.probes.initial_msd + 2 * self.step * integral}
        for name in ("discarded_weight", "bond_dimension"):
            found[name] = records[name][np.searchsorted(records["stopped_at"], steps / self.factor)]
        probed = records["probed_at"][
            : np.searchsorted(records["probed_at"], self.last_step / self.factor) + 1
        ]
        for name in {"onsager", "onsager_slope"} & records.keys():  # these are plain values, at t itself
            known = records[name][: len(probed)]
            found[name] = np.apply_along_axis(lambda values: np.interp(steps, probed, values), 0, known)
        found |= run.probes.statics()
        if settings.purified:
            found["state_error"] = np.array(run.probes.state_error(self.held(FORWARD, LATEST), Work()))
        first_readings = [
            (int(time), value) for time, value, _ in zip(*readings, strict=True) if 0 < time <= FIRST_READINGS
        ]
        attributes: dict[str, Any] = {"first_readings": json.dumps(first_readings), **run.attributes()}
        return found, attributes | ({"plain_gap": readings.relative_gap()} if settings.variational else {})
