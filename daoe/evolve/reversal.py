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
from daoe.linalg.basis import Array, Basis
from daoe.linalg.blocks import Tensor, number_type
from daoe.models import cell, chain, dynamics, ensemble, period
from daoe.models.local_sum import Matrix, on_each_site
from daoe.models.model import Model
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum

TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Reversal:
    blocks: dict[int, Array]  #: charge -> [new σ, old σ]
    #: Θ is antilinear. But the operator is Hermitian, so Θ of its adjoint, which is linear, will do as well.
    #: One of the two keeps the charges.
    conjugates: bool
    factor: float
    shift: int  #: in sites. Backwards, a circuit starts with its other layer.

    def __call__(self, operator: PeriodicSum) -> PeriodicSum:
        def turned(s: int, block: Array) -> Array:
            matrix = self.blocks[s].astype(number_type(operator.basis, np.finfo(block.dtype).bits == 32))
            return np.asarray(matrix @ (block.conj() if self.conjugates else block))

        def of_all(tensors: Sequence[Tensor]) -> list[Tensor]:
            return [{(q, s): turned(s, block) for (q, s), block in each.items()} for each in tensors]

        old, new = operator.background, None
        if old:
            new = old.derived(self, lambda: Background(of_all(old.tensors), old.bonds))
        image = PeriodicSum(operator.basis, of_all(operator.tensors), operator.bonds, new)
        return (image * self.factor).shifted(self.shift)


def find(model: Model, settings: Settings, basis: Basis) -> Reversal | None:
    """One that keeps the dynamics and the state, and the density up to its sign."""
    density = dynamics.density_matrices(model)
    if model.is_circuit:
        total = chain.local_sum(model, chain.density_terms(model), None)
        if (gate := period.brick_gate(model)) is None:
            return None
        if not all(_are_equal([total.part(j, 1)], [total.part(0, 1)]) for j in range(total.sites)):
            return None
        old, new = [gate], [gate.conj().T]
    else:
        hamiltonian = dynamics.hamiltonian(model, None)
        new = old = [hamiltonian.window(j, chain.width(model)) for j in range(cell.period(model))]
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
                return Reversal(blocks, conjugates, sign * float(phase), int(model.is_circuit))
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
