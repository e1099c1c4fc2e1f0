"""The variational value: D at twice the time of the evolution, with an error of second order.

With L = i[H, ·], A = ∫₀ᵗ J(s) ds and B = ∫₀ᵘ J(−s) ds,

    D(t + u) = <J|A> + <B|J> + <B|L|A>,     since LA = J(t) − J.

This is stationary against errors in A and B. The same evolution backwards in time gives −B.
With dephasing, L is the Lindbladian, and B is evolved by its adjoint.

At first the source is on, so that A itself is evolved. Once D(t) is smooth, at some time W, the source is
switched off. What is evolved is from then on the increase of A over the last W, which decays, and can be
tapered. It is added to A after every W. A circuit keeps its source.

The run starts again if the curve turns rough after all, and as a plain one if a reading cannot be trusted.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from daoe.evolve import readings, reversal
from daoe.evolve.evolution import StartAgain
from daoe.evolve.infinite import InfiniteEvolution
from daoe.evolve.readings import Readings, power_of_two
from daoe.evolve.settings import Settings
from daoe.linalg.basis import Array
from daoe.linalg.series import Diverges
from daoe.linalg.work import Work
from daoe.models import dynamics
from daoe.models.model import Model
from daoe.mps import splitting
from daoe.mps.automaton import Automaton
from daoe.mps.splitting import Layer
from daoe.mps.window import window
from daoe.sums import connected, contraction
from daoe.sums.periodic_sum import PeriodicSum
from daoe.thermal.form import thermal_form

#: The operators that are kept beside the EVOLVED one: A at the last stop, A at the stop before, and in a
#: circuit A after each layer between the two.
EVOLVED, LATEST, EARLIER, MIDWAY = "evolved", "latest", "earlier", "midway"
FORWARD, BACKWARD = "forward", "backward"
#: With dephasing, D(t) can rise within less than a step. So many steps take the plain value's exact integral.
PLAIN_STEPS = 8


def _midway(layers: int) -> str:
    """The name of A after so many layers of the last period."""
    return {0: EARLIER, 1: MIDWAY}.get(layers, f"{MIDWAY}-{layers}")


class VariationalEvolution(InfiniteEvolution):
    """It *stops* after every step, and later after every W. Two stops give D at the sum of their times."""

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self.step = 1.0 if model.is_circuit else settings.step or 1.0
        self.steps_per_interval = round(settings.spacing / self.step)
        #: A reading gives D at this many times the time of the evolution.
        self.reach = 2 if settings.variational else 1
        self.last_step = settings.intervals * self.steps_per_interval
        if settings.purified:
            self.last_step += math.ceil(readings.ORDERING_REACH * abs(settings.beta) / self.step)
        #: The layers of a circuit's period.
        self.turn = self.layers[: len(self.layers) // self.steps_per_interval]
        self.stride = (
            1 if model.is_circuit else power_of_two(readings.DENSE_ANGLE / (self.frequency * self.step))
        )
        periods = math.ceil(readings.SHORTEST_WIDTH * dynamics.natural_period(model) / settings.period - 1e-9)
        self.shortest_width = periods * settings.samples_per_period * self.steps_per_interval

        #: D changes by at most <J|J> in a unit of time. That is at hand for a Hamiltonian.
        self.steepest = math.inf
        if not (model.is_circuit or settings.beta):
            self.steepest = self.step * float(np.mean(self.drive.current.norms() ** 2))
        elif settings.purified:
            current = self.drive.on(self.operator.background, self.drive.whole)
            self.steepest = self.step * self.plain_value(current) / self.drive.unit

        self.reverse = reversal.find(model, settings, self.basis) if settings.variational else None
        self.directions = [FORWARD, BACKWARD] if settings.variational and not self.reverse else [FORWARD]
        self._failures = 0, 0.0
        for direction in self.directions:
            self.hold(direction, EVOLVED, self.operator)
            self.hold(direction, LATEST, self.operator)
        self.record({"read_at": 0, "value": 0.0, "plain": 0.0})
        super().sample()
        self._probe()

    # The evolution

    @property
    def done(self) -> bool:
        return self.reach * self.state.stop >= self.last_step

    @property
    def source_is_on(self) -> bool:
        return self.model.is_circuit or not self.state.width

    @property
    def needs_gain(self) -> bool:
        is_early = self.state.stop < PLAIN_STEPS and not self.model.is_circuit
        return is_early and bool(dynamics.dephasing_rate(self.model))

    def _strength(self, clock: float) -> tuple[float, float]:
        return 1.0, 0.0

    @property
    def current_layers(self) -> list[Layer]:
        """Once it no longer stops after every step, neighbouring steps share a layer."""
        if self.source_is_on:
            return self.layers
        order, count = self.state.steps or (self.settings.order, self.steps_per_interval)
        return splitting.layers(order, self.settings.spacing, count, self.width)

    def hold(self, direction: str, name: str, operator: PeriodicSum) -> None:
        self.keep(f"{direction}-{name}", operator)

    def held(self, direction: str, name: str) -> PeriodicSum:
        """Backward, that is −B."""
        if direction == BACKWARD and self.reverse:
            return self.at_rest(self.reverse(self.held(FORWARD, name)))
        return self.kept(f"{direction}-{name}")

    def apply_layer(self, layer: Layer) -> None:
        super().apply_layer(layer)
        done = self.state.clock % (len(self.layers) + 1) + 1
        if BACKWARD in self.directions:
            mirror = self.layers[-done] if self.model.is_circuit else layer  # a Trotter step is symmetric
            undone = Layer(mirror.family, -mirror.duration, -mirror.between, sense=-1, stage=mirror.stage)
            self.hold(BACKWARD, EVOLVED, self.after_layer(self.held(BACKWARD, EVOLVED), undone)[0])
        steps, rest = divmod(done * self.steps_per_interval, len(self.current_layers))
        steps += self.interval * self.steps_per_interval
        if rest and self.model.is_circuit:
            for direction in self.directions:
                self.hold(direction, _midway(done % len(self.turn)), self.held(direction, EVOLVED))
        elif not rest and (self.source_is_on or steps % self.state.width == 0):
            with self._falling_back():
                self._stop(steps)

    def compress(self, automaton: Automaton) -> None:
        for direction in self.directions:
            self.hold(direction, EVOLVED, self.compressed(self.held(direction, EVOLVED), automaton))

    def end_period(self) -> None:
        for direction in self.directions:
            self.hold(direction, EVOLVED, self.at_rest(self.held(direction, EVOLVED)))
        super().end_period()

    def _stop(self, steps: int) -> None:
        state = self.state
        for direction in self.directions:
            latest, evolved = self.held(direction, LATEST), self.at_rest(self.held(direction, EVOLVED))
            self.hold(direction, EARLIER, latest)
            if not self.source_is_on:
                evolved = self.compressed(latest + evolved, self.canonical_form, self.settings.chi)
            if self.settings.purified and self.settings.variational:
                evolved = connected.centred(evolved, self.stored.metric, state.work)
            self.hold(direction, LATEST, evolved)
        if self.needs_gain and steps == len(state.records.get("gained", ())) + 1:
            self.record({"gained": state.gain})
        state.previous_stop, state.stop = state.stop, steps
        state.plain_values = {
            key.replace(LATEST, EARLIER): each for key, each in state.plain_values.items() if LATEST in key
        }
        state.last_gain, state.gain = state.gain, 0.0
        super().sample()
        for time in self._within_reach():
            if time % state.width == 0 if state.width else readings.is_due(time, self.stride):
                self.record(self.reading(time))
                if state.width and self._readings().has_turned_rough(state.width):
                    raise StartAgain("the readings are too far apart", dense_until=time)
        if steps % self.steps_per_interval == 0:
            self._probe()
        is_candidate = steps == self.shortest_width * power_of_two(steps / self.shortest_width)
        if is_candidate and not state.width and self.reach * steps > state.dense_until:
            state.width = steps if self._readings().is_smooth_from(steps) else 0

    def _probe(self) -> None:
        """What the tail needs. The overlaps of the increments add up."""
        found, records = self.onsager(), self.state.records
        if not self.source_is_on:
            found = {name: records[name][-1] + values for name, values in found.items()}
        self.record({"probed_at": self.state.stop, **found})

    def sample(self) -> None:
        """It records at its stops instead."""

    def measure(self) -> dict[str, Array | float]:
        return {"stopped_at": self.state.stop}

    # The value

    def _within_reach(self) -> Iterator[int]:
        if self.settings.variational:
            yield self.state.stop + self.state.previous_stop
        yield self.reach * self.state.stop

    def reading(self, time: int) -> dict[str, Array | float]:
        value, plain = self.values(time)
        if self._readings().cannot_reach(time, value, self.steepest):
            raise Diverges("D(t) changes faster than the current allows")
        return {"read_at": time, "value": value, "plain": plain}

    @contextlib.contextmanager
    def _falling_back(self) -> Iterator[None]:
        """A sum diverges because the truncation weight has let long strings grow."""
        try:
            yield
        except Diverges as error:
            if self.state.is_fallback:
                raise
            raise StartAgain(str(error), is_fallback=True) from error

    def values(self, time: int) -> tuple[float, float]:
        """The variational value and the plain one, unchecked."""
        if not self.settings.variational:
            return (self._plain(FORWARD, LATEST),) * 2
        name = EARLIER if time < 2 * self.state.stop else LATEST
        return self._of_a_circuit(name) if self.model.is_circuit else self._of_h(name)

    def _plain(self, direction: str, name: str) -> float:
        """<J|A> or <B|J>. Time reversal turns one into the other."""
        if direction == BACKWARD and self.reverse:
            return self._plain(FORWARD, name)
        known, key = self.state.plain_values, f"{direction}-{name}"
        if key not in known:
            known[key] = (1 if direction == FORWARD else -1) * self.plain_value(self.held(direction, name))
        return known[key]

    def _of_h(self, name: str) -> tuple[float, float]:
        """``name`` is that of B."""
        forward, backward, work = self.held(FORWARD, LATEST), self.held(BACKWARD, name), self.state.work
        plain, other = self._plain(FORWARD, LATEST), self._plain(BACKWARD, name)
        pairs, metric = self.drive.window, self.stored.metric
        if not self.settings.beta or self.settings.purified:
            element = connected.matrix_element if self.settings.purified else contraction.matrix_element
            form = element(backward, self.drive.forms, pairs, forward, metric, work)
        else:
            windows, state = self.drive.hamiltonian, self.probes.state
            form = thermal_form(backward, windows, self.width, forward, self.stored, state, work)
        return plain + other - form / self.cell / self.probes.susceptibility, (plain + other) / 2

    def _of_a_circuit(self, name: str) -> tuple[float, float]:
        """If A were steady, each layer would turn A before it into A before the next one. By how much it
        fails to is weighed with B."""
        if self._failures[0] != self.state.stop:  # all but the last layer serve both readings of a stop
            within = (self._failure(k, _midway(len(self.turn) - k)) for k in range(1, len(self.turn)))
            self._failures = self.state.stop, sum(within)
        plain = self.state.last_gain / 2
        return plain - (self._failures[1] + self._failure(len(self.turn), name)) / self.cell, plain

    def _failure(self, count: int, name: str) -> float:
        """Of the layer that is applied after ``count`` − 1 others, weighed with the B of this name."""
        layer, metric, work = self.turn[count - 1], self.stored.metric, self.state.work
        before, after = (self.held(FORWARD, _midway(k % len(self.turn))) for k in (count - 1, count))
        bra, (starts, width) = self.held(BACKWARD, name), self.windows(layer, self.cell)
        if width == 1:  # which truncates nothing
            if 1 < count < len(self.turn):
                return 0.0
            turned = contraction.overlap(bra, self.after_layer(before, layer)[0], metric, work)
        else:
            segments = {site: before.segment(site, width, before.is_single, work) for site in starts}
            thetas = {site: self.turned(segment, site, layer)[0] for site, segment in segments.items()}
            weights = self.stored.weights(window(self.basis, width))
            turned = contraction.after_layer(bra, thetas, before, weights, metric, work)
        return turned - contraction.overlap(bra, after, metric, work)

    def _readings(self) -> Readings:
        return Readings(*(np.array(self.state.records[name]) for name in ("read_at", "value", "plain")))

    @functools.cached_property
    def _final_readings(self) -> Readings:
        """Up to the first that reaches t_max. If that was not due, it is taken now, and not recorded."""
        found = self._readings()
        if found.times[-1] < self.last_step:
            self.state.work.run = map
            with self._falling_back():
                last = self.reading(min(time for time in self._within_reach() if time >= self.last_step))
            found = Readings(*(np.r_[old, new] for old, new in zip(found, last.values(), strict=True)))
        return Readings(*(each[: np.searchsorted(found.times, self.last_step) + 1] for each in found))

    def conclude(self) -> None:
        _ = self._final_readings

    def observables(self) -> dict[str, Array]:
        """At the time t, all but the MSD describe the evolution up to t/2, or as far as it went."""
        records, steps = self.state.records, np.arange(self.settings.intervals + 1) * self.steps_per_interval
        is_odd = not dynamics.dephasing_rate(self.model)
        means = self._final_readings.means(self.last_step, self.state.width, self.model.is_circuit, is_odd)
        if self.settings.purified:
            means = readings.symmetrised(means, self.settings.beta / self.step)
        first = np.array(records.get("gained", ()))[: len(means)]
        integral = np.cumsum(np.r_[0, first / (2 * self.step), means[len(first) :]])[steps]
        found = {"msd": self.probes.initial_msd + 2 * self.step * integral}
        stops = np.array(records["stopped_at"])
        for name in ("discarded_weight", "bond_dimension"):
            found[name] = np.array(records[name])[np.searchsorted(stops, steps / self.reach)]
        probed = np.array(records["probed_at"])
        probed = probed[: np.searchsorted(probed, self.last_step / self.reach) + 1]
        for name in {"onsager", "onsager_slope"} & records.keys():  # these are plain values, at t itself
            known = np.array(records[name][: len(probed)])
            found[name] = np.apply_along_axis(lambda values: np.interp(steps, probed, values), 0, known)
        found |= self.probes.statics()
        if self.settings.purified:
            found["state_error"] = np.array(self.probes.state_error(self.held(FORWARD, LATEST), Work()))
        return found

    def attributes(self) -> dict[str, float]:
        if not self.settings.variational:
            return super().attributes()
        found = self._final_readings
        halfway = np.abs(found.values[2 * found.times <= found.times[-1]]).max()
        scale = float(min(abs(found.values[-1]), halfway))
        return super().attributes() | {"plain_gap": found.gap() / (scale or 1)}
