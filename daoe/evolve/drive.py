"""What moves A = P(t) − P on the infinite chain, with P = Σ x q_x: the gates, and the source that each adds.

In continuous time the source is the current J = i[H, P]. The strings of J that fit in a window are added
within its gate, and wider ones are a sum of their own. Where time comes in whole periods, a gate M adds MP −
P.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.evolve.probes import Probes
from daoe.evolve.settings import Settings
from daoe.linalg.charges import Array
from daoe.linalg.layout import layout, leg
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import SINGLE_RESOLUTION, Rule
from daoe.linalg.work import Work
from daoe.models import cell, chain, dynamics, staging
from daoe.models.local_sum import LocalSum, Matrix
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps.automaton import rescaling
from daoe.mps.gates import Gate, Map, anticommutation, conjugation, evolution, generator
from daoe.mps.splitting import Substep
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.update import replaced
from daoe.mps.window import Window, window
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.rebasing import anticommutator
from daoe.sums.turn import Turn

#: Gauss–Legendre points for the integral along a gate. They are exact to rounding up to an angle of 20.
POINTS = 24
#: The wide strings of J on a background keep at most so many states, down to this share of their norm.
SOURCE_STATES, SOURCE_CUTOFF = 64, 1e-3


class Driven(NamedTuple):
    """One gate, what it adds to A, and what it gains of ∫<J|A>dt. Each vector has an entry for each pair."""

    gate: Gate
    added: Array  #: ∫ J(s) ds along the gate
    lagging: Array  #: ∫ s J(s) ds, which a source with a slope needs
    probe: Array  #: [density, pair]: its product with A after the gate is ∫<J|A(s)>ds
    self_gain: Array  #: [density]: the gain from the addition itself

    def ramped(self, source: Packed, strength: float, slope: float) -> Packed:
        """The source on the identity, if it has this slope, and this strength at the end of the gate."""
        return Packed(source.layout, strength * self.added - slope * self.lagging)


class Drive:
    """The gates and the sources of one run.

    Each is built when it is first needed, and shared by all steps.
    """

    def __init__(self, model: Model, settings: Settings, probes: Probes, unit: float) -> None:
        stored, own = probes.stored, probes.own
        self.model, self.stored, self.is_purified = model, stored, settings.purified
        self.period = period = period_of(model)
        #: Those whose gains it finds. Where the others have currents, those are measured instead.
        self.densities = [each.density.total() for each in (own, *probes.others * period.tick)]
        self.cell, self.window = settings.cell(model), window(stored.basis, chain.width(model))
        #: The gates repeat after this many sites.
        self.kinds = self.cell if settings.beta else cell.length(model)
        self.current = own.current.in_alphabet(stored.basis.bare)
        wide = self.current * (self.current.widths > self.window.width)
        self._gates: dict[tuple[int, int, float, int], Driven] = {}
        self._maps: dict[tuple[int, float], Map] = {}
        self._generators: dict[tuple[int, int], tuple[Matrix, list[Matrix]]] = {}
        self._rates: dict[int, Matrix] = {}

        #: J is held times this unit of time.
        self.unit = unit
        #: The strings of J that fit in no gate, and half their squared norm on one site.
        self.wide, self.wide_gain = self._as_sum(wide), float(np.mean(wide.norms() ** 2)) * self.unit**2 / 2
        narrow = [self._moved_across(site) for site in range(self.kinds)]
        #: About the norm of A on two sites when the source is switched off. The cutoff refers to it.
        self.reference = float(np.sqrt(2 * np.mean(np.square(narrow)) + 4 * self.wide_gain)) or 1.0

    @functools.cached_property
    def whole(self) -> PeriodicSum:
        """All of J · ``unit``."""
        return self._as_sum(self.current)

    def _as_sum(self, terms: LocalSum) -> PeriodicSum:
        """On the identity. For a purified run it holds true coefficients."""
        stored = StoredBasis(self.stored.basis, 1.0) if self.is_purified else self.stored
        letters, amplitudes = terms.strings_in([stored.matrices(site) for site in range(self.cell)])
        return PeriodicSum.of_strings(self.stored.basis, letters, amplitudes[: self.cell] * self.unit)

    def on(self, background: Background, terms: PeriodicSum) -> PeriodicSum:
        """``wide`` or ``whole``, as it acts on the run's background."""

        def compute() -> PeriodicSum:
            product = anticommutator(terms, background, [self.stored.matrices(j) for j in range(self.cell)])
            size = product.size()
            rule = Rule(
                SOURCE_STATES, SOURCE_CUTOFF * size, size, False, 2, (), SINGLE_RESOLUTION, can_fill=False
            )
            return product.compressed(rescaling(self.stored.basis, 1.0), [rule] * self.cell, Work())[0]

        return background.derived(terms, compute) if self.is_purified else terms

    def gate(self, site: int, substep: Substep) -> Driven:
        """The gate of a substep on the window from this site on, for stored coefficients."""
        site %= self.kinds
        if (key := (substep.stage, site, substep.duration, substep.sense)) not in self._gates:
            pairs, stored = self._window(substep), self.stored
            gate, *sources, probe, self_gain = (self._kicked if self.period.tick else self._flowing)(
                site, substep
            )
            added, lagging = (stored.coefficients(each, pairs, site) for each in sources)
            self._gates[key] = Driven(
                stored.gate(gate, pairs, site), added, lagging, stored.probe(probe, pairs), self_gain
            )
        return self._gates[key]

    def turned(
        self, background: Background, substep: Substep, starts: range
    ) -> tuple[Background, dict[int, tuple[Turn, Packed]]]:
        """The background after a substep, and by the first site of each gate, its turn and its source."""

        def compute() -> tuple[Background, dict[int, tuple[Turn, Packed]]]:
            turns = {
                j: Turn(background, self._window(substep), j, self.gate(j, substep).gate) for j in starts
            }
            updates = {j: turn.update for j, turn in turns.items()}
            after = background.changed(*replaced(background.tensors, background.bonds, updates))
            return after, {j: (turn, self._source(turn, j, substep)) for j, turn in turns.items()}

        return background.derived((substep.stage, substep.family, substep.duration, substep.sense), compute)

    def _source(self, turn: Turn, site: int, substep: Substep) -> Packed:
        """What a gate adds to θ: ∫J(s) ds, or in a purified run its product {∫J(s) ds, Ω}/2 with the
        background."""
        basis, pairs = self.stored.basis, self._window(substep)
        if not self.is_purified:
            ends = (leg(basis.group, {q: 1}) for q in (0, basis.total))
            return Packed(layout("st", "ab", basis.leg, pairs.rest, *ends), self.gate(site, substep).added)
        if (key := (site, substep.duration)) not in self._maps:
            added = _under_a_hamiltonian(
                self._generator(site, substep)[0], self._rate(site), substep.duration
            )[0]
            self._maps[key] = self.stored.map(anticommutation(added, pairs), pairs, site, basis.total)
        return turn.source(self._maps[key])

    def _window(self, substep: Substep) -> Window:
        return window(self.stored.basis, self.period.stages[substep.stage].width)

    def _generator(self, site: int, substep: Substep) -> tuple[Matrix, list[Matrix]]:
        """The Hamiltonian and the jumps on a window."""
        if (key := (substep.stage, site)) not in self._generators:
            stage = self.period.stages[substep.stage]
            self._generators[key] = dynamics.generator(self.model, stage, None, site, stage.width)
        return self._generators[key]

    def _rate(self, site: int) -> Matrix:
        """The part of J in the window from this site on."""
        if site not in self._rates:
            self._rates[site] = self.current.window(site, self.window.width)
        return self._rates[site]

    def _true(self, matrix: Matrix) -> Array:
        return self.stored.true_coefficients(matrix, self.window)

    def _moved_across(self, site: int) -> float:
        """The norm of what the gates add across the bond before a site, in the time ``unit``."""
        if self.period.tick:
            return staging.moved_across(self.model, self.densities[0], site)
        return float(np.linalg.norm(self._true(self._rate(site)))) * self.unit

    # These two give the fields of ``Driven`` for true coefficients.

    def _kicked(self, site: int, substep: Substep) -> tuple[Map, Array, Array, Array, Array]:
        """A gate M adds MP − P to A, and the MSD is −2 <P|A>. Noise alone adds nothing."""
        stage, pairs = self.period.stages[substep.stage], self._window(substep)
        if stage.unitary is None:
            gate = evolution(*self._generator(site, substep), substep.duration, pairs, substep.sense)
        else:
            gate = conjugation(stage.unitary if substep.sense > 0 else stage.unitary.conj().T, pairs)
        sums = (
            staging.weighted_sum(each, site, np.arange(stage.width) - (stage.width - 1) / 2)
            for each in self.densities
        )
        moments, block = (
            np.array([self.stored.true_coefficients(each, pairs) for each in sums]),
            gate[pairs.basis.total].real,
        )
        added, backwards = block @ moments[0] - moments[0], moments @ block - moments
        return gate, added, 0 * added, -np.linalg.lstsq(block.T, backwards.T)[0].T, -moments @ added

    def _flowing(self, site: int, substep: Substep) -> tuple[Map, Array, Array, Array, Array]:
        """The current is integrated along the gate."""
        (hamiltonian, jumps), rate, duration = (
            self._generator(site, substep),
            self._rate(site),
            substep.duration,
        )
        gate = evolution(hamiltonian, jumps, duration, self.window, substep.sense)
        if not jumps:
            added, lagging = map(self._true, _under_a_hamiltonian(hamiltonian, rate, duration))
            return gate, added, lagging, added[None], added[None] @ added / 2
        block, current = (
            generator(hamiltonian, jumps, self.window, substep.sense)[self.stored.basis.total],
            self._true(rate),
        )
        once, twice = _integrated(block, current, duration)
        return (
            gate,
            once,
            duration * once - twice,
            _integrated(-block.T, current, duration)[0][None],
            current[None] @ twice,
        )


@functools.cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(POINTS)


def _under_a_hamiltonian(hamiltonian: Matrix, current: Matrix, duration: float) -> list[Matrix]:
    """∫ J(s) ds and ∫ s J(s) ds, as matrices."""
    energies, states = np.linalg.eigh(hamiltonian)
    points, weights = _gauss_legendre()
    times = duration * (points + 1) / 2
    phases = np.exp(1j * np.subtract.outer(energies, energies)[..., None] * times)
    integrals = (phases @ (weights * times**power) * duration / 2 for power in (0, 1))
    current = states.conj().T @ current @ states
    return [states @ (current * each) @ states.conj().T for each in integrals]


def _integrated(block: Matrix, vector: Matrix, duration: float) -> tuple[Matrix, Matrix]:
    """exp(s · block) · vector, integrated over s once and twice. Both are corners of a larger exponential."""
    size = np.linalg.norm(vector) or 1.0
    larger = np.pad(duration * block, (0, 2))
    larger[:-2, -2], larger[-2, -1] = vector / size, 1
    once, twice = scipy.linalg.expm(larger)[:-2, -2:].T * size
    return once * duration, twice * duration**2
