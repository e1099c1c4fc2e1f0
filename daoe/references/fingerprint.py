"""A few numbers that two models share if they have the same MSD, however they are written.

They come from the dynamics itself: how far P = Σ x q_x moves on a short piece of the chain, in the piece's
own unit of time. So they ignore units, axes, signs, idle fields, Jordan–Wigner strings, mirror images and
all else that the curve ignores, and no list of such changes is needed.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.models import cell, chain, dynamics, ensemble, power_law, staging
from daoe.models.chain import Placed
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.period import period_of

#: The sites before a piece, so that every term that reaches into it is there.
MARGIN = 3 * chain.MAX_REACH
#: The times, in units of the inverse rate. A circuit takes one step for each.
TIMES = 0.5, 1, 2, 4
#: Well above rounding, even that of a β in single precision, and far below the error of any reference.
SAME = 1e-7


class Fingerprint(NamedTuple):
    """How far a model's P moves at a few times, in its own unit of time."""

    rate: float  #: at which P starts to move; 1 for a circuit
    numbers: Matrix

    def matches(self, other: "Fingerprint") -> bool:
        return self.rate > 0 and np.allclose(self.numbers, other.numbers, rtol=SAME, atol=0)


def kind(model: Model) -> tuple[object, ...]:
    """What two models must have in common before their fingerprints can be compared.

    A short piece does not show how far the couplings reach.
    """
    ranges = {term.range for term in power_law.terms_of(model)}
    reach = (ranges, max(term.reach for term in model.terms)) if chain.is_far(model) else None
    return period_of(model).tick, bool(dynamics.dephasing_rate(model)), model.spin_states**model.legs, reach


def fingerprint(model: Model, beta: float, filling: float | None) -> Fingerprint:
    """The fingerprint of a model in a state: the mean over pieces that start on each site of the cell."""
    pieces = [_Piece(model, MARGIN + k, beta, filling) for k in range(cell.length(model) * model.group)]
    if not period_of(model).has_energy:
        return Fingerprint(1.0, np.mean([piece.spread_by_steps() for piece in pieces], axis=0))
    lines = [piece.spectrum() for piece in pieces]
    gaps, weights = (np.concatenate(each) for each in zip(*lines, strict=True))
    rate = float(np.sqrt(weights @ gaps**2 / len(pieces)))
    if rate <= 1e-12 * np.abs(gaps).max():  # nothing moves
        return Fingerprint(0.0, np.zeros(len(TIMES)))
    spreads = [weights @ (2 * np.sin(gaps * time / (2 * rate))) ** 2 for time in TIMES]
    return Fingerprint(rate, np.array(spreads) / len(pieces))


class _Piece:
    """Some sites, as the user counts them. Terms that reach out of it are averaged over the other sites."""

    def __init__(self, model: Model, start: int, beta: float, filling: float | None) -> None:
        self.model, self.start = model, start
        self.sites = 6 if model.spin_states**model.legs == 2 else 4
        self.spins = range(start * model.legs, (start + self.sites) * model.legs)
        self.hamiltonian = self._matrix(chain.place(model, model.terms, start + MARGIN))
        exponent = -beta * self.hamiltonian
        if filling:
            axes = np.resize(ensemble.axes(model), (self.spins.stop, 3))
            charge = self._matrix((axes[k, a], (("xyz"[a], k),)) for k in self.spins for a in range(3))
            along = np.vdot(charge, exponent).real / np.vdot(charge, charge).real
            exponent = exponent + (ensemble.potential(model, filling) - along) * charge
        values, vectors = np.linalg.eigh(exponent)
        populations = np.exp(values - values[-1])
        root = (vectors * np.sqrt(populations / populations.sum())) @ vectors.conj().T

        density, middle = (
            chain.place(model, chain.density_terms(model), start + MARGIN),
            start + (self.sites - 1) / 2,
        )
        total = self._matrix(density) @ root
        moment = self._matrix(
            (each[0] * (sum(chain.ends_of(model, each)) / 2 - middle), each[1]) for each in density
        )
        #: P √ρ, for a density of variance 1
        self.moment = moment @ root / (np.linalg.norm(total - np.vdot(root, total) * root) or 1)

    def _matrix(self, products: Iterable[Placed]) -> Matrix:
        """Without its trace."""
        model, spins = self.model, self.spins
        size, is_mode = model.spin_states ** len(spins), model.on_legs(model.fermion_legs)[: model.legs]
        total = np.zeros((size, size), complex)
        for coefficient, factors in products:
            inside = tuple((name, k - spins.start) for name, k in factors if k in spins)
            if not inside:
                continue
            for k in {k for _, k in factors if k not in spins}:
                on_it = tuple((name, 0) for name, other in factors if other == k)
                coefficient *= chain.product_matrix(on_it, model.spin, 1).trace() / model.spin_states
            if coefficient:
                total += coefficient * chain.product_matrix(
                    inside, model.spin, len(spins), is_mode * self.sites
                )
        return total - np.eye(size) * total.trace() / size

    def spectrum(self) -> tuple[Matrix, Matrix]:
        """The frequencies of P, and their weights."""
        energies, states = np.linalg.eigh(self.hamiltonian)
        weights = np.abs(states.conj().T @ self.moment @ states) ** 2
        return np.subtract.outer(energies, energies).ravel(), weights.ravel()

    def spread_by_steps(self) -> list[float]:
        """‖P(t) − P‖² after each step of a circuit."""
        size = self.model.site_dimension
        step = np.eye(size**self.sites)
        for stage in staging.stages(self.model):
            if stage.unitary is None:
                terms = chain.place(self.model, stage.layer.terms, self.start + MARGIN)
                step = scipy.linalg.expm(-1j * stage.duration * self._matrix(terms)) @ step
                continue
            for first in range(
                (stage.layer.start - self.start) % stage.every, self.sites - stage.width + 1, stage.every
            ):
                step = (stage.unitary @ step.reshape(size**first, len(stage.unitary), -1)).reshape(step.shape)
        powers = itertools.accumulate([step] * len(TIMES), np.matmul)
        return [float(np.linalg.norm(self.moment @ power - power @ self.moment)) ** 2 for power in powers]
