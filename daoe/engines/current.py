"""The current of the infinite chain, derived from the model.

With P = Σ j q_j, the current is J = i[H, P]. All quantities here are for the two sites of the cell, and for
a density scaled so that its susceptibility χ0 = Σ_j <q_j|q_0> is 1.
"""

from typing import NamedTuple

import numpy as np

from daoe.errors import InputError
from daoe.models import chain, dynamics
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.commutators import commutator
from daoe.models.local_sum import Matrix
from daoe.models.model import Model


class Source(NamedTuple):
    """An operator s that is added to A. Adding it gains <s|A> + <s|s>/2."""

    stored: Matrix  #: its coefficients, as the tensors hold them
    probe: Matrix  #: what to contract those of A with, for <s|A>
    self_gain: float


def _overlap(a: Matrix, b: Matrix) -> float:
    return float(np.vdot(a, b).real) / len(a)


class Current:
    def __init__(self, model: Model) -> None:
        size = model.site_dimension
        self._one = np.eye(size)
        self._model = model
        self._hamiltonian = dynamics.hamiltonian(model, SAMPLE_SITES)
        self._density = chain.local_sum(model, chain.density_terms(model), SAMPLE_SITES)

        overlaps = np.mean([self._overlaps(BULK), self._overlaps(BULK + 1)], axis=0)
        susceptibility = overlaps[0] + 2 * overlaps[1:].sum()
        if susceptibility <= 1e-12 * overlaps[0]:
            raise InputError("the density adds up to zero over the chain, so nothing is transported")
        self.initial_msd = float(2 * overlaps @ np.arange(3) ** 2 / susceptibility)
        self._scale = susceptibility**-0.5

        starting = list(
            commutator(self._hamiltonian, self._density.first_moment(BULK), range(BULK, BULK + 2))
        )
        #: By the parity of their first site: the strings of J on at most two sites, and those on three.
        self.two_site = [
            np.einsum("iaja->ij", piece.reshape(size**2, size, size**2, size)) * self._scale / size
            for piece in starting
        ]
        self.three_site = [
            piece * self._scale - np.kron(short, self._one)
            for piece, short in zip(starting, self.two_site, strict=True)
        ]

    def _overlaps(self, site: int) -> list[float]:
        """<q_site | q_(site + distance)> at the distances 0, 1 and 2; beyond them it vanishes."""
        size = len(self._one)
        overlaps = []
        for distance in range(3):
            apart, shared = size**distance, size ** (3 - distance)
            first = self._density.around(site).reshape(apart, shared, apart, shared)
            second = self._density.around(site + distance).reshape(shared, apart, shared, apart)
            overlaps.append(_overlap(np.einsum("aiaj->ij", first), np.einsum("iaja->ij", second)) / apart**2)
        return overlaps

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
