"""What moves A = P(t) − P on the infinite chain, with P = Σ x q_x: the gates, and the current J = i[H, P].

The strings of J that fit in a window are added within its gate. Wider ones are a sum of their own.
"""

import functools
from typing import NamedTuple

import numpy as np

from daoe.engines.probes import Conserved
from daoe.engines.settings import Settings
from daoe.models import cell, chain, dynamics
from daoe.models.local_sum import LocalSum, Matrix
from daoe.models.model import Model
from daoe.tensors.gates import Gate, propagator
from daoe.tensors.periodic_sum import PeriodicSum
from daoe.tensors.stored_basis import StoredBasis
from daoe.tensors.window import window

#: Gauss–Legendre points for the integral along a gate. They are exact to rounding up to an angle of 20.
POINTS = 24


class Source(NamedTuple):
    """An operator s that is added to A. Adding it gains <s|A> + <s|s>/2."""

    stored: Matrix  #: its coefficients, as the tensors hold them
    lagging: Matrix  #: what a unit slope of the source's strength takes from those
    probe: Matrix  #: what to contract those of A with, for <s|A>
    self_gain: float


class Drive:
    """It does not change during a run."""

    def __init__(self, model: Model, settings: Settings, stored: StoredBasis, own: Conserved) -> None:
        self.model, self.stored, self.own = model, stored, own
        self.cell, self.window = settings.cell(model), window(stored.basis, chain.width(model))
        #: The gates repeat after so many sites.
        self.kinds = self.cell if settings.beta else cell.period(model)
        self.current = own.current.in_alphabet(stored.basis.bare)
        wide = self.current * (self.current.widths > self.window.width)
        self._gates: dict[tuple[int, float], tuple[Gate, Source]] = {}

        #: J is held as the sum J · ``unit``, which single precision can take whatever the user's units.
        self.unit = 1.0 if model.is_circuit else min(settings.period, 4 / dynamics.frequency(model))
        self.wide = self._as_sum(wide)
        #: Half its squared norm, on one site.
        self.wide_gain = float(np.mean(wide.norms() ** 2)) * self.unit**2 / 2
        narrow = [stored.norm(self._rate(site), self.window) * self.unit for site in range(self.kinds)]
        #: About the norm of A on two sites when the source is switched off. The cutoff refers to it.
        self.reference = float(np.sqrt(2 * np.mean(np.square(narrow)) + 4 * self.wide_gain)) or 1.0

    def _as_sum(self, terms: LocalSum) -> PeriodicSum:
        letters, amplitudes = terms.strings_in([self.stored.matrices(site) for site in range(self.cell)])
        return PeriodicSum.of_strings(self.stored.basis, letters, amplitudes[: self.cell] * self.unit)

    @functools.cached_property
    def whole(self) -> PeriodicSum:
        return self._as_sum(self.current)

    @functools.cached_property
    def hamiltonian(self) -> list[Matrix]:
        """Its windows, which repeat."""
        terms = dynamics.hamiltonian(self.model, None)
        return [terms.window(site, self.window.width) for site in range(cell.period(self.model))]

    def _rate(self, site: int) -> Matrix:
        """The part of J in the window from this site on."""
        if not self.model.is_circuit:
            return self.current.window(site, self.window.width)
        on_right = self.own.density.total().part(site + 1, 1)
        return dynamics.circuit_current(chain.circuit_gate(self.model), on_right)

    def gate(self, site: int, duration: float) -> tuple[Gate, Source]:
        """On the window from this site on. A negative duration undoes it."""
        site %= self.kinds
        if (site, duration) not in self._gates:
            stored, pairs = self.stored, self.window
            unitary, (plain, lagging) = self._matrices(site, duration)
            self._gates[site, duration] = (
                stored.gate(unitary, pairs, site),
                Source(
                    stored=stored.coefficients(plain, pairs, site),
                    lagging=stored.coefficients(lagging, pairs, site),
                    probe=stored.probe(plain, pairs),
                    self_gain=stored.norm(plain, pairs) ** 2 / 2,
                ),
            )
        return self._gates[site, duration]

    def _matrices(self, site: int, duration: float) -> tuple[Matrix, list[Matrix]]:
        """The unitary of a gate, and what it adds to A: ∫ J(s) ds along it, and ∫ s J(s) ds."""
        rate = self._rate(site)
        if self.model.is_circuit:
            gate = chain.circuit_gate(self.model)
            if duration < 0:
                gate, rate = gate.conj().T, -gate @ rate @ gate.conj().T
            return gate, [rate, 0 * rate]
        hamiltonian = self.hamiltonian[site % len(self.hamiltonian)]
        energies, states = np.linalg.eigh(hamiltonian)
        points, weights = np.polynomial.legendre.leggauss(POINTS)
        times = duration * (points + 1) / 2
        phases = np.exp(1j * np.subtract.outer(energies, energies)[..., None] * times)
        integrals = (phases @ (weights * times**power) * duration / 2 for power in (0, 1))
        rate = states.conj().T @ rate @ states
        return propagator(hamiltonian, duration), [
            states @ (rate * each) @ states.conj().T for each in integrals
        ]
