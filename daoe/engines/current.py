"""The current of the infinite chain, derived from the model.

With P = Σ x q_x, the current is J = i[H, P]. All quantities here are for the two sites of the cell, and for
a density scaled so that its susceptibility χ0 = Σ_j <q_j|q_0> is 1.
"""

from typing import Any, NamedTuple

import numpy as np

from daoe.engines import symmetries
from daoe.errors import InputError
from daoe.models import chain, density, dynamics, ensemble
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.commutators import commutator
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.tensors.basis import Basis


class Source(NamedTuple):
    """An operator s that is added to A. Adding it gains <s|A> + <s|s>/2."""

    stored: Matrix  #: its coefficients, as the tensors hold them
    probe: Matrix  #: what to contract those of A with, for <s|A>
    self_gain: float


class Current:
    def __init__(self, model: Model, filling: float) -> None:
        size = model.site_dimension
        self._one = np.eye(size)
        self._model, self._rho = model, ensemble.of_sites(model, filling)
        self._hamiltonian = dynamics.hamiltonian(model, SAMPLE_SITES)
        self._density = density.by_site(model, SAMPLE_SITES)

        overlaps = self._overlaps(symmetries.basis(model, (), filling))
        susceptibility = overlaps[0] + 2 * overlaps[1:].sum()
        if susceptibility <= 1e-12 * overlaps[0]:
            raise InputError("the density adds up to zero over the chain, so nothing is transported")
        self.initial_msd = float(2 * overlaps @ np.arange(len(overlaps)) ** 2 / susceptibility)
        self._scale = susceptibility**-0.5

        moment = self._density.first_moment(BULK)
        pieces = [
            self._scale * piece for piece in commutator(self._hamiltonian, moment, range(BULK, BULK + 2))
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
            np.einsum("a,aiaj->ij", self._rho, piece.reshape([len(self._rho), len(self._rho) ** 2] * 2))
        )

    def _without_last(self, piece: Matrix) -> Matrix:
        shape = [len(piece) // len(self._rho), len(self._rho)] * 2
        return np.asarray(np.einsum("a,iaja->ij", self._rho, piece.reshape(shape)))

    def _overlaps(self, basis: Basis) -> Matrix:
        """[distance]: <q_x | q_(x + distance)>, summed over a group and averaged over the cell."""
        group = self._model.group
        strings = [basis.coefficients(self._density.around(BULK * group + x), 3) for x in range(4 * group)]
        overlaps = np.zeros(3 * group)
        for x in range(2 * group):
            for y in range(x, (x // group + 3) * group):
                # Both must be the identity outside the groups that they share.
                outside: tuple[Any, ...] = (0,) * (y // group - x // group)
                overlaps[y - x] += np.sum(strings[x][outside] * strings[y][(..., *outside)]) / 2
        return overlaps

    def bond_hamiltonian(self, parity: int) -> Matrix:
        return self._hamiltonian.folded(BULK + parity)

    def source(self, parity: int, duration: float) -> Matrix:
        """What one gate adds to A = P(t) - P: the current of its bond, integrated along the gate."""
        if self._model.is_circuit:
            gate = chain.circuit_gate(self._model)
            right = np.kron(self._one, self._density.starting[0].onsite[BULK + parity + 1]) * self._scale
            return gate.conj().T @ right @ gate - right
        energies, states = np.linalg.eigh(self.bond_hamiltonian(parity))
        angles = np.subtract.outer(energies, energies) * duration
        integral = duration * np.exp(0.5j * angles) * np.sinc(angles / (2 * np.pi))
        return states @ (states.conj().T @ self.two_site[parity] @ states * integral) @ states.conj().T
