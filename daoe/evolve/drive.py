"""What moves A = P(t) − P on the infinite chain, with P = Σ x q_x: the gates, and the current J = i[H, P].

The strings of J that fit in a window are added within its gate. Wider ones are a sum of their own.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.evolve.probes import Probes
from daoe.evolve.settings import Settings
from daoe.linalg.basis import Array
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models import cell, chain, dynamics, period
from daoe.models.local_sum import LocalSum, Matrix
from daoe.models.model import Model
from daoe.mps.automaton import rescaling
from daoe.mps.gates import Gate, anticommutation, conjugation, evolution, generator
from daoe.mps.splitting import Layer
from daoe.mps.stored_basis import StoredBasis
from daoe.mps.window import window
from daoe.sums import turn
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum
from daoe.sums.rebasing import anticommutator
from daoe.sums.turn import Turn
from daoe.thermal import root

#: Gauss–Legendre points for the integral along a gate. They are exact to rounding up to an angle of 20.
POINTS = 24
#: The wide strings of J on a background keep at most so many states, down to this share of their norm.
SOURCE_STATES, SOURCE_CUTOFF = 64, 1e-3


class Along(NamedTuple):
    """Integrals of J(s) along a gate, and the gate itself. All are in true coefficients."""

    gate: dict[int, Matrix]
    plain: Matrix  #: ∫ J(s) ds
    lagging: Matrix  #: ∫ s J(s) ds
    probe: Matrix  #: its overlap with A after the gate is ∫<J|A(s)>ds
    self_gain: Array  #: these two have a first axis for the density whose current it is


class Source(NamedTuple):
    """What a gate adds to A, and what it gains of ∫<J|A>dt."""

    stored: Matrix  #: its coefficients, as the tensors hold them
    lagging: Matrix  #: what a unit slope of the source's strength takes from those
    probe: Matrix  #: [density, pair]: what to contract those of A with, after the gate
    self_gain: Array  #: the gain from the addition itself


class Drive:
    """It does not change during a run."""

    def __init__(self, model: Model, settings: Settings, probes: Probes) -> None:
        stored, own = probes.stored, probes.own
        self.model, self.stored, self.is_purified = model, stored, settings.purified
        self.stages = period.stages(model)
        #: Those whose gains it finds. A Hamiltonian has currents for the others, which are measured instead.
        self.densities = [each.density.total() for each in (own, *probes.others * model.is_circuit)]
        self.cell, self.window = settings.cell(model), window(stored.basis, chain.width(model))
        #: The gates repeat after so many sites.
        self.kinds = self.cell if settings.beta else cell.period(model)
        self.current = own.current.in_alphabet(stored.basis.bare)
        wide = self.current * (self.current.widths > self.window.width)
        self._gates: dict[tuple[int, int, float, int], tuple[Gate, Source]] = {}
        self._sources: dict[tuple[int, float], Gate] = {}

        #: J is held as the sum J · ``unit``, which single precision can take whatever the user's units.
        self.unit = 1.0 if model.is_circuit else min(settings.period, 4 / dynamics.frequency(model))
        self.wide = self._as_sum(wide)
        #: Half its squared norm, on one site.
        self.wide_gain = float(np.mean(wide.norms() ** 2)) * self.unit**2 / 2
        narrow = [self._moved_across(site) for site in range(self.kinds)]
        #: About the norm of A on two sites when the source is switched off. The cutoff refers to it.
        self.reference = float(np.sqrt(2 * np.mean(np.square(narrow)) + 4 * self.wide_gain)) or 1.0

    def _as_sum(self, terms: LocalSum) -> PeriodicSum:
        """For a background, it holds true coefficients."""
        stored = StoredBasis(self.stored.basis, 1.0) if self.is_purified else self.stored
        letters, amplitudes = terms.strings_in([stored.matrices(site) for site in range(self.cell)])
        return PeriodicSum.of_strings(self.stored.basis, letters, amplitudes[: self.cell] * self.unit)

    @functools.cached_property
    def whole(self) -> PeriodicSum:
        return self._as_sum(self.current)

    @functools.cached_property
    def hamiltonian(self) -> list[Matrix]:
        """Its windows, which repeat."""
        terms = dynamics.hamiltonian(self.model, None)
        return [terms.window(site, self.window.width) for site in range(cell.period(self.model))]

    def _moved_across(self, site: int) -> float:
        if self.model.is_circuit:
            return period.moved_across(self.model, self.densities[0], site)
        return float(np.linalg.norm(self._true(self._rate(site)))) * self.unit

    def _rate(self, site: int) -> Matrix:
        """The part of a Hamiltonian's J in the window from this site on."""
        return self.current.window(site, self.window.width)

    def _true(self, matrix: Matrix) -> Matrix:
        return self.stored.true_coefficients(matrix, self.window)

    def _generating(self, site: int) -> tuple[Matrix, list[Matrix]]:
        """The Hamiltonian and the jumps of a window."""
        return dynamics.generator(self.model, self.stages[0], None, site, self.window.width)

    @functools.cached_property
    def forms(self) -> list[Gate]:
        """<B|L|A> for each window, with the generator L. They repeat."""
        generators = [generator(*self._generating(j), self.window) for j in range(self.kinds)]
        return [self.stored.form(each, self.window, j) for j, each in enumerate(generators)]

    def gate(self, site: int, layer: Layer) -> tuple[Gate, Source]:
        """On the window from this site on."""
        site %= self.kinds
        if (key := (layer.stage, site, layer.duration, layer.sense)) not in self._gates:
            along = self._of_a_circuit if self.model.is_circuit else self._of_a_generator
            gate, plain, lagging, probe, self_gain = along(site, layer)
            pairs = window(self.stored.basis, self.stages[layer.stage].width)
            added = (self.stored.coefficients(each, pairs, site) for each in (plain, lagging))
            source = Source(next(added), next(added), self.stored.probe(probe, pairs), self_gain)
            self._gates[key] = self.stored.gate(gate, pairs, site), source
        return self._gates[key]

    def turned(self, background: Background, layer: Layer) -> tuple[Background, dict[int, Turn]]:
        """A background after a layer, and what each gate does to it, by its first site."""

        def compute() -> tuple[Background, dict[int, Turn]]:
            basis, width, turns = self.stored.basis, self.window.width, {}
            for site in range(layer.family, self.cell, width):
                gate, source = self.gate(site, layer)[0], self._source_on_a_background(site, layer.duration)
                turns[site] = Turn(basis, background, site, width, gate, root.RULE, source)
            return turn.after(background, turns), turns

        return background.derived((layer.family, layer.duration), compute)

    def _source_on_a_background(self, site: int, duration: float) -> Gate:
        """The map Ω → {∫J(s) ds, Ω}/2."""
        if (site, duration) not in self._sources:
            added = _under_a_hamiltonian(self._generating(site)[0], self._rate(site), duration)[0]
            blocks = anticommutation(added, self.window)
            self._sources[site, duration] = self.stored.gate(
                blocks, self.window, site, self.stored.basis.total
            )
        return self._sources[site, duration]

    def on(self, background: Background | None, terms: PeriodicSum) -> PeriodicSum:
        """``wide`` or ``whole``, as it acts on a background."""

        def compute() -> PeriodicSum:
            assert background
            product = anticommutator(terms, background, [self.stored.matrices(j) for j in range(self.cell)])
            size = product.size()
            rule = Rule(SOURCE_STATES, SOURCE_CUTOFF * size, size, False, 2, (), can_fill=False)
            return product.compressed(rescaling(self.stored.basis, 1.0), [rule] * self.cell, Work())[0]

        return background.derived(terms, compute) if background else terms

    def _of_a_circuit(self, site: int, layer: Layer) -> Along:
        """A gate M adds MP − P to A, and the MSD is −2 <P|A>. Noise alone adds nothing."""
        stage, total = self.stages[layer.stage], self.stored.basis.total
        pairs, places = window(self.stored.basis, stage.width), np.arange(stage.width) - (stage.width - 1) / 2
        if stage.unitary is None:
            hamiltonian, jumps = dynamics.generator(self.model, stage, None, site, stage.width)
            gate = evolution(hamiltonian, jumps, layer.duration, pairs, layer.sense)
        else:
            gate = conjugation(stage.unitary if layer.sense > 0 else stage.unitary.conj().T, pairs)
        sums = (period.weighted_sum(each, site, places) for each in self.densities)
        moments = np.array([self.stored.true_coefficients(each, pairs) for each in sums])
        block = gate[total].real if self.stored.basis.group.real else gate[total]
        added, backwards = block @ moments[0] - moments[0], moments @ block.conj() - moments
        probes = -np.linalg.lstsq(block.conj().T, backwards.T)[0].T
        return Along(gate, added, 0 * added, probes, -(moments.conj() @ added).real)

    def _of_a_generator(self, site: int, layer: Layer) -> Along:
        (hamiltonian, jumps), rate, duration = self._generating(site), self._rate(site), layer.duration
        gate = evolution(hamiltonian, jumps, duration, self.window, layer.sense)
        if not jumps:
            plain, lagging = map(self._true, _under_a_hamiltonian(hamiltonian, rate, duration))
            return Along(gate, plain, lagging, plain[None], np.vecdot(plain[None], plain).real / 2)
        block = generator(hamiltonian, jumps, self.window, layer.sense)[self.stored.basis.total]
        current = self._true(rate)
        once, twice = _integrated(block, current, duration)
        probe = _integrated(-block.conj().T, current, duration)[0]
        return Along(gate, once, duration * once - twice, probe[None], np.vecdot(current[None], twice).real)


def _under_a_hamiltonian(hamiltonian: Matrix, current: Matrix, duration: float) -> list[Matrix]:
    """∫ J(s) ds and ∫ s J(s) ds, as matrices."""
    energies, states = np.linalg.eigh(hamiltonian)
    points, weights = np.polynomial.legendre.leggauss(POINTS)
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
