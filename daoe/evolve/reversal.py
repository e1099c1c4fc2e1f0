"""Time reversal, which gives the operator at the time −t from that at t without a second evolution.

It is Θ = V K, where K conjugates in the frame of the symmetries, and V turns each spin by half or not at all.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from daoe.evolve import symmetries
from daoe.evolve.settings import Settings
from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Tensor
from daoe.linalg.charges import Array
from daoe.linalg.work import Work
from daoe.models import chain, dynamics, ensemble
from daoe.models.local_sum import Matrix, on_each_site
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps.gates import Gate, as_gate
from daoe.mps.theta import on_a_site
from daoe.mps.window import window
from daoe.sums.background import conjugated
from daoe.sums.periodic_sum import PeriodicSum

TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Reversal:
    """Time reversal of one model. Call it with an operator."""

    gate: Gate  #: what it does to the coefficients of one site
    #: Θ is antilinear. But the operator is Hermitian, so Θ of its adjoint, which is linear, will do as well.
    #: One of the two keeps the charges.
    conjugates: bool
    factor: float
    shift: int  #: in sites

    def __call__(self, operator: PeriodicSum) -> PeriodicSum:
        def turned(tensors: Sequence[Tensor]) -> list[Tensor]:
            return [
                on_a_site(self.gate, conjugated(each) if self.conjugates else each, Work())
                for each in tensors
            ]

        old = operator.background
        new = old.derived(self, lambda: old.changed(turned(old.tensors), old.bonds))
        return (PeriodicSum(turned(operator.tensors), operator.bonds, new) * self.factor).shifted(self.shift)


def find(model: Model, settings: Settings, basis: Basis) -> Reversal | None:
    """A reversal that undoes the dynamics, keeps the state, and keeps the density up to its sign."""
    if not (wanted := period_of(model).backwards()):
        return None
    (old, new, shift), density = wanted, dynamics.density_matrices(model)
    state = [basis.dressing]
    if settings.beta:
        state += [dynamics.idle_field(model), *([ensemble.charge(model)] if settings.filling else [])]

    frame = symmetries.find(model).frame
    half_turns = [scipy.linalg.expm(1j * np.pi * chain.spin_operator(axis, model.spin)) for axis in "xyz"]
    turns = [np.eye(model.spin_states), *half_turns]
    for word in itertools.product(turns, repeat=model.spins_per_site):
        image = functools.partial(_reversed, frame @ functools.reduce(np.kron, word) @ frame.T)
        if not _are_equal(list(map(image, old + state)), new + state):
            continue
        if not all(
            _are_equal([image(k)], [k]) or _are_equal([image(k)], [-k]) for k in chain.jump_matrices(model)
        ):
            continue
        for sign, conjugates in itertools.product((1, -1), (True, False)):
            elements = basis.elements if conjugates else basis.elements.conj().mT
            blocks = _in_the_basis(image(elements), basis)
            if blocks and _are_equal([sign * image(part) for part in density], density):
                phase = (np.conj(basis.phase) / basis.phase).real if conjugates else 1
                return Reversal(as_gate(blocks, window(basis, 1)), conjugates, sign * float(phase), shift)
    return None


def _reversed(unitary: Matrix, part: Matrix) -> Matrix:
    """Of matrices on any number of sites."""
    whole = on_each_site(unitary, part.shape[-1])
    return np.asarray(whole @ part.conj() @ whole.conj().T)


def _are_equal(these: list[Matrix], those: list[Matrix]) -> bool:
    pairs = zip(these, those, strict=True)
    return all(np.abs(one - other).max() <= TOLERANCE * np.abs(other).max() for one, other in pairs)


def _in_the_basis(images: Array, basis: Basis) -> dict[int, Array] | None:
    """None if the map leaves the sectors, or the real numbers of a real basis."""
    matrix = np.einsum("sij,tij->st", basis.elements.conj(), images) / images.shape[1]
    matrix = matrix.real if basis.group.real else matrix
    blocks = {s: matrix[np.ix_(sigma, sigma)] for s, sigma in basis.sectors.items()}
    kept = sum(np.linalg.norm(block) ** 2 for block in blocks.values())
    return blocks if kept > basis.size - TOLERANCE else None
