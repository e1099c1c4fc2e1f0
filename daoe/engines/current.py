"""The current of the infinite chain, derived from the model.

With P = Σ j q_j, the current is J = i[H, P]. All quantities here are for the two sites of the cell, and for
a density scaled so that its susceptibility χ0 = Σ_j <q_j|q_0> is 1.
"""

from typing import NamedTuple

import numpy as np

from daoe.engines import symmetries
from daoe.errors import InputError
from daoe.models import chain, dynamics, ensemble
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
        self._density = chain.local_sum(model, chain.density_terms(model), SAMPLE_SITES)

        basis = symmetries.basis(model, (), filling)
        overlaps = np.mean([self._overlaps(basis, BULK), self._overlaps(basis, BULK + 1)], axis=0)
        susceptibility = overlaps[0] + 2 * overlaps[1:].sum()
        if susceptibility <= 1e-12 * overlaps[0]:
            raise InputError("the density adds up to zero over the chain, so nothing is transported")
        self.initial_msd = float(2 * overlaps @ np.arange(3) ** 2 / susceptibility)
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
        self.three_site = [
            piece - np.kron(self._one, short) for piece, short in zip(rest, right, strict=True)
        ]

    def _without_first(self, piece: Matrix) -> Matrix:
        return np.asarray(
            np.einsum("a,aiaj->ij", self._rho, piece.reshape([len(self._rho), len(self._rho) ** 2] * 2))
        )

    def _without_last(self, piece: Matrix) -> Matrix:
        return np.asarray(
            np.einsum("a,iaja->ij", self._rho, piece.reshape([len(self._rho) ** 2, len(self._rho)] * 2))
        )

    def _overlaps(self, basis: Basis, site: int) -> list[float]:
        """<q_site | q_(site + distance)> at the distances 0, 1 and 2; beyond them it vanishes."""
        own, beside, further = (basis.coefficients(self._density.around(site + k), 3) for k in range(3))
        return [
            float(np.sum(product))
            for product in (own * own, own[0] * beside[:, :, 0], own[0, 0] * further[:, 0, 0])
        ]

    def bond_hamiltonian(self, parity: int) -> Matrix:
        return self._hamiltonian.folded(BULK + parity)

    def source(self, parity: int, duration: float) -> Matrix:
        """What one gate adds to A = P(t) - P: the current of its bond, integrated along the gate."""
        if self._model.is_circuit:
            gate = chain.circuit_gate(self._model)
            right = np.kron(self._one, self._density.onsite[BULK + parity + 1]) * self._scale
            return gate.conj().T @ right @ gate - right
        energies, states = np.linalg.eigh(self.bond_hamiltonian(parity))
        angles = np.subtract.outer(energies, energies) * duration
        integral = duration * np.exp(0.5j * angles) * np.sinc(angles / (2 * np.pi))
        return states @ (states.conj().T @ self.two_site[parity] @ states * integral) @ states.conj().T
