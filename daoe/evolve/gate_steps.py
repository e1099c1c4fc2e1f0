"""Steps by rows of gates, on the infinite chain and on a finite one. ``mps/update.py`` applies each gate."""

import functools
import hashlib
from dataclasses import replace

import numpy as np

from daoe.errors import RunError
from daoe.evolve.drive import Drive
from daoe.evolve.finite import FiniteEvolution, FiniteSteps
from daoe.evolve.infinite import InfiniteEvolution, SumSteps
from daoe.evolve.schedule import passes
from daoe.linalg.blocks import Tensor, unit_bond
from daoe.linalg.charges import Array
from daoe.linalg.truncation import GRAM_RESOLUTION, NOISE, Rule
from daoe.linalg.work import Work
from daoe.models import dynamics
from daoe.models.local_sum import Matrix
from daoe.mps.gates import Gate, conjugation, evolution, generator
from daoe.mps.splitting import Substep
from daoe.mps.theta import on_a_site
from daoe.mps.update import Segment, Source, Update, around, update
from daoe.mps.window import window
from daoe.sums import contraction
from daoe.sums.periodic_sum import PeriodicSum
from daoe.thermal.form import thermal_form


class SumGateSteps(SumSteps):
    """They move a sum of strings. Each gate also adds its piece of the source."""

    def __init__(self, run: InfiniteEvolution) -> None:
        super().__init__(run)
        self.drive = drive = Drive(run.model, run.settings, run.probes, self.unit)
        self.reference, self.squared_current = drive.reference, float(np.mean(drive.current.norms() ** 2))

    @property
    def whole(self) -> PeriodicSum:
        return self.drive.whole

    def on_the_background(self) -> PeriodicSum:
        return self.drive.on(self.run.state.at_rest, self.drive.whole)

    def after(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, list[float]]:
        run = self.run
        (starts, width), work = run.windows(substep, run.cell), run.state.work
        if width == 1:
            tensors = list(operator.tensors)
            for site in starts:
                tensors[site] = on_a_site(self.drive.gate(site, substep).gate, tensors[site], work)
            return replace(operator, tensors=tensors), [0.0] * len(self.drive.densities)
        background, turns = self.drive.turned(operator.background, substep, starts)
        rules = run.rules(operator, passes(run.period.stages[substep.stage])) * 2
        source, angle, pairs = run.reading.source(), run.angle(substep), window(run.basis, width)

        # Only on the identity do the strings inside the window give the gain.
        is_probed = run.reading.needs_gain() and not run.settings.beta

        def apply_gate(site: int, work: Work) -> tuple[Update, Array | None]:
            driven, (turn, added) = self.drive.gate(site, substep), turns[site]
            segment = around(pairs, operator.tensors, operator.bonds, site, turn.ends)
            if source and source != (1, 0):
                added = driven.ramped(added, source[0] + source[1] * substep.end, source[1])
            own = rules[site : site + width - 1]
            new, inside = update(
                segment, driven.gate, Source(added, bool(source), is_probed), own, angle, work
            )
            gain = None if inside is None else driven.probe @ inside + driven.self_gain * bool(source)
            return turn.normalised(new), gain

        updates, found = zip(*work.each(apply_gate, starts), strict=True)
        run.discard(sum([each.discarded for each in updates]))
        operator = operator.updated(dict(zip(starts, updates, strict=True)), background)
        gains = (
            (2 / run.cell * functools.reduce(np.add, found)).tolist()
            if is_probed
            else [0.0] * len(self.drive.densities)
        )
        if substep.between and self.drive.wide_gain:
            operator, more = self._with_wide_strings(operator, substep)
            gains[0] += 2 * more
        return operator, gains

    def _with_wide_strings(self, operator: PeriodicSum, substep: Substep) -> tuple[PeriodicSum, float]:
        """The strings of J that fit in no gate come between the substeps.

        Also returns ∫<J|A>dt for one site.
        """
        run = self.run
        wide, duration = self.drive.wide, substep.between / self.unit
        gain = duration * run.overlap(wide, operator) if run.reading.needs_gain() else 0.0
        if not (source := run.reading.source()):
            return operator, gain
        operator += self.drive.on(operator.background, wide) * (
            (source[0] + source[1] * substep.middle) * duration
        )
        return run.compressed(operator, run.canonical_form), gain + duration**2 * self.drive.wide_gain

    def form(self, bra: PeriodicSum, ket: PeriodicSum) -> float:
        run, work = self.run, self.run.state.work
        if run.settings.beta and not run.settings.purified:
            windows = [hamiltonian for hamiltonian, _ in self._generators]
            return thermal_form(bra, windows, run.width, ket, run.stored, run.probes.state, work)
        return contraction.matrix_element(bra, self._forms, self.drive.window, ket, run.stored.metric, work)

    @functools.cached_property
    def _generators(self) -> list[tuple[Matrix, list[Matrix]]]:
        """The Hamiltonian and the jumps on each window. They repeat."""
        run, (stage,) = self.run, self.run.period.stages
        return [dynamics.generator(run.model, stage, None, j, run.width) for j in range(self.drive.kinds)]

    @functools.cached_property
    def _forms(self) -> list[Gate]:
        """<B|L|A> on each window."""
        pairs = self.drive.window
        return [
            self.run.stored.form(generator(*each, pairs), pairs, j) for j, each in enumerate(self._generators)
        ]


class FiniteGateSteps(FiniteSteps):
    """They move an operator on an open chain, and work only on the sites that it has reached."""

    def __init__(self, run: FiniteEvolution) -> None:
        super().__init__(run)
        #: (stage, first site of a gate) -> a hash of what it does, so that equal ones are shared
        self._kinds: dict[tuple[int, int], bytes] = {}
        self._gates: dict[tuple[bytes, float], Gate] = {}

    def _gate(self, first: int, width: int, substep: Substep) -> Gate:
        stage, pairs = self.run.period.stages[substep.stage], window(self.run.basis, width)
        generator = functools.partial(dynamics.generator, self.run.model, stage, self.run.sites, first, width)
        if (substep.stage, first) not in self._kinds:
            hamiltonian, jumps = generator()
            content = (
                np.array([hamiltonian, *jumps]).tobytes() if stage.unitary is None else b"%d" % substep.stage
            )
            self._kinds[substep.stage, first] = hashlib.sha256(content).digest()
        if (key := (self._kinds[substep.stage, first], substep.duration)) not in self._gates:
            blocks = (
                evolution(*generator(), substep.duration, pairs)
                if stage.unitary is None
                else conjugation(stage.unitary, pairs)
            )
            self._gates[key] = self.run.stored.gate(blocks, pairs)
        return self._gates[key]

    def _gate_rules(self, segment: Segment, first: int, passes: int) -> list[Rule]:
        """For each bond within a gate."""
        width, size, rules = segment.window.width, self.run.basis.size, []
        before, after = segment.tensors[0]["a"].dimension, segment.tensors[-1]["b"].dimension
        for site in range(1, width):
            can_fill = min(before * size**site, after * size ** (width - site)) > self.run.settings.chi
            rules.append(
                self.run.rule(first + site - 1, 1.0, self.run.cutoff, passes)._replace(
                    can_fill=can_fill, sums_matter=True
                )
            )
        return rules

    def apply(self, substep: Substep) -> None:
        """Applies those of the gates that touch the operator. They are independent of each other."""
        state, reached = self.run.state, self.run.reached
        starts, width = self.run.windows(substep, reached.stop)
        gates = {
            j: self._gate(j, width, substep) for j in starts if reached.start < j + width <= self.run.sites
        }
        if width == 1:
            for j, gate in gates.items():
                state.tensors[j] = on_a_site(gate, state.tensors[j], state.work)
            return
        pairs, angle, count = (
            window(self.run.basis, width),
            self.run.angle(substep),
            passes(self.run.period.stages[substep.stage]),
        )
        segments = {
            j: Segment(pairs, state.tensors[j : j + width], state.bonds[j : j + width]) for j in gates
        }
        rules = {j: self._gate_rules(segments[j], j, count) for j in gates}
        # Once one bond is cut well above the rounding of single precision, no other gains from double.
        resolutions = (
            each for j in gates for each in map(Rule.resolution, rules[j], segments[j].open_values())
        )
        if any(each >= self.run.single_from for each in resolutions):
            rules = {j: [rule._replace(single_from=GRAM_RESOLUTION) for rule in rules[j]] for j in gates}

        def apply_gate(j: int, work: Work) -> Update:
            return update(segments[j], gates[j], None, rules[j], angle, work)[0]

        # Largest first, so that the threads finish together.
        order = sorted(gates, key=lambda j: -state.tensors[j].data.size)
        for j, new in zip(order, state.work.each(apply_gate, order), strict=True):
            self._store(j, new, reached)

    def _store(self, first: int, new: Update, reached: range) -> None:
        """Take the result of a gate, and with it the new sites on which the operator is no identity."""
        if not all(new.bonds) and self.run.model.jump_terms:  # noise has shrunk all of it below the cutoff
            self.run.state.amplitude = 0.0
            return
        if not all(new.bonds):
            raise RunError(f"truncation left nothing of the operator near t = {self.run.time:.4g}; raise chi")
        state, end = self.run.state, first + len(new.tensors)
        state.discarded += new.discarded
        state.tensors[first:end], state.bonds[first + 1 : end] = new.tensors, new.bonds
        for side, outside in enumerate((range(first, reached[0]), range(end - 1, reached[-1], -1))):
            for site in outside:
                if (factor := self._multiple_of_identity(state.tensors[site], side)) is None:
                    state.first, state.last = min(state.first, site), max(state.last, site)
                    break
                inner = site + outside.step
                state.tensors[inner], state.tensors[site] = (
                    state.tensors[inner] * factor,
                    self.run.identities[side],
                )
                state.bonds[max(site, inner)] = unit_bond(self.run.identities[side]["a"])

    def _multiple_of_identity(self, tensor: Tensor, side: int) -> float | None:
        """The factor by which a tensor at the edge of the operator is the identity, if it is."""
        if not tensor["a"].sizes == tensor["b"].sizes == self.run.identities[side]["a"].sizes:
            return None
        factor, rest = float(tensor.data[0]), np.abs(tensor.data[1:]).max(initial=0)
        return factor if rest <= max(self.run.cutoff, NOISE) * abs(factor) else None
