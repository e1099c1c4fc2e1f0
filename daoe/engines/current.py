"""The current of the infinite chain, derived from the model.

With P = Σ x q_x, the current is J = i[H, P]. All quantities here are for the two sites of the cell, and for
a density scaled so that its susceptibility χ0 = Σ_j <q_j|q_0> is 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daoe.engines import gibbs
from daoe.errors import InputError
from daoe.models import chain, density, dynamics, ensemble
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.commutators import commutator
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.tensors.gates import propagator

#: Gauss–Legendre points for the integral along a gate. They are exact to rounding up to an angle of 20.
POINTS = 24


class Source(NamedTuple):
    """An operator s that is added to A. Adding it gains <s|A> + <s|s>/2."""

    stored: Matrix  #: its coefficients, as the tensors hold them
    lagging: Matrix  #: what a unit slope of the source's strength takes from those
    probe: Matrix  #: what to contract those of A with, for <s|A>
    self_gain: float


class Current:
    def __init__(self, model: Model, filling: float, terms: Sequence[Term] | None = None) -> None:
        """That of the model's density, or of the conserved ``terms``."""
        size = model.site_dimension
        self._one = np.eye(size)
        self._model, self._rho = model, ensemble.of_site(model, filling)
        self._hamiltonian = dynamics.hamiltonian(model, SAMPLE_SITES)
        self._density = density.by_site(model, SAMPLE_SITES, terms)

        product = gibbs.state(model, 0.0, filling)
        covariances = product.moments(*self._pieces(1.0))[0]
        susceptibility = float(covariances.sum())
        if susceptibility <= 1e-12 * covariances.trace():
            raise InputError("the density adds up to zero over the chain, so nothing is transported")
        self.scale = susceptibility**-0.5

        moment = self._density.first_moment(BULK)
        pieces = [
            self.scale * piece for piece in commutator(self._hamiltonian, moment, range(BULK, BULK + 2))
        ]
        # Averaging over a site leaves the strings that are the identity there.
        left = [self._without_last(piece) for piece in pieces]
        rest = [piece - np.kron(short, self._one) for piece, short in zip(pieces, left, strict=True)]
        right = [self._without_first(piece) for piece in rest]
        #: By the parity of their first site: the strings of J on at most two sites, and those on three.
        self.two_site = [left[0] + right[1], left[1] + right[0]]
        # What lies on one site goes half to each of its bonds, as in the Hamiltonian.
        halves = [self._without_last(piece) / 2 for piece in self.two_site]
        for parity in (0, 1):
            self.two_site[parity] += np.kron(self._one, halves[1 - parity]) - np.kron(
                halves[parity], self._one
            )
        self.three_site = [
            piece - np.kron(self._one, short) for piece, short in zip(rest, right, strict=True)
        ]

    def _without_first(self, piece: Matrix) -> Matrix:
        return np.asarray(
            np.einsum("ba,aibj->ij", self._rho, piece.reshape([len(self._rho), len(self._rho) ** 2] * 2))
        )

    def _without_last(self, piece: Matrix) -> Matrix:
        shape = [len(piece) // len(self._rho), len(self._rho)] * 2
        return np.asarray(np.einsum("ba,iajb->ij", self._rho, piece.reshape(shape)))

    def _pieces(self, scale: float) -> tuple[Matrix, Matrix]:
        starting, ending, one = self._density.starting, self._density.ending, self._one
        pieces = [
            [np.kron(terms.onsite[j], one) + terms.bonds[j] for terms in starting]
            + [np.kron(one, terms.onsite[j + 1]) + terms.bonds[j] for terms in ending]
            for j in (BULK, BULK + 1)
        ]
        return np.array(pieces) * scale / 2, np.arange(2.0 * self._model.group)

    def density_pieces(self) -> tuple[Matrix, Matrix]:
        """The density as matrices [parity, n] on a bond, and for each n the site that it counts to."""
        return self._pieces(self.scale)

    def density_width(self) -> float:
        """The largest spectral width of the density on one bond."""
        return float(np.ptp(np.linalg.eigvalsh(self.density_pieces()[0].sum(axis=1)), axis=1).max())

    def bond_hamiltonian(self, parity: int) -> Matrix:
        return self._hamiltonian.folded(BULK + parity)

    def unitary(self, parity: int, duration: float) -> Matrix:
        """Of one gate. A negative duration undoes it."""
        if not self._model.is_circuit:
            return propagator(self.bond_hamiltonian(parity), duration)
        gate = chain.circuit_gate(self._model)
        return gate if duration > 0 else gate.conj().T

    def source(self, parity: int, duration: float, power: int = 0) -> Matrix:
        """What one gate adds to A = P(t) - P: the current of its bond, ∫ s^power J(s) ds along the gate."""
        if self._model.is_circuit:
            gate = self.unitary(parity, duration)
            right = np.kron(self._one, self._density.starting[0].onsite[BULK + parity + 1]) * self.scale
            return gate.conj().T @ right @ gate - right
        energies, states = np.linalg.eigh(self.bond_hamiltonian(parity))
        points, weights = np.polynomial.legendre.leggauss(POINTS)
        times = duration * (points + 1) / 2
        phases = np.exp(1j * np.subtract.outer(energies, energies)[..., None] * times)
        integral = phases @ (weights * times**power) * duration / 2
        return states @ (states.conj().T @ self.two_site[parity] @ states * integral) @ states.conj().T
