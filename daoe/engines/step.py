"""The default Trotter step, from the error that the splitting makes on a few sites of the model itself."""

import functools
import json

import numpy as np

from daoe.models import chain
from daoe.models.model import Model
from daoe.tensors import splitting
from daoe.tensors.gates import propagator

#: The relative change of H that the splitting may make. D has been seen to move by up to 5.4 times as much
#: (see docs/parameters.md), and may move by 0.1%.
HAMILTONIAN_ERROR = 1e-3 / 5.4
#: No step is longer than this, in units of the inverse fastest frequency: beyond it the error has no order.
LONGEST_ANGLE = 2.3


def default_step(model: Model, order: int) -> float:
    return _default_step(model.model_dump_json(exclude_defaults=True), order)


@functools.lru_cache(maxsize=64)
def _default_step(description: str, order: int) -> float:
    model = Model(**json.loads(description))
    frequency = chain.frequency(model)
    error = max(_splitting_error(model, order, 1 / frequency), 1e-300)
    return min((HAMILTONIAN_ERROR / error) ** (1 / order), LONGEST_ANGLE) / frequency


def _splitting_error(model: Model, order: int, step: float) -> float:
    """‖U_split − U‖ / ‖H·step‖ on the stretch of the chain whose couplings are strongest."""
    size = model.site_dimension
    hamiltonian = chain.local_sum(model, model.terms, chain.sample_sites(model))
    bonds = [hamiltonian.folded(j) for j in range(len(hamiltonian.bonds))]
    bonds = bonds[1:-1] if len(bonds) > 3 else bonds
    count = min(len(bonds), 5 if size == 2 else 3 if size <= 4 else 2)
    strengths = np.convolve([np.linalg.norm(bond) for bond in bonds], np.ones(count), "valid")
    start = int(np.argmax(strengths >= strengths.max() * (1 - 1e-9)))
    bonds = bonds[start : start + count]
    total = np.sum(
        [
            np.kron(np.kron(np.eye(size**j), bond), np.eye(size ** (count - 1 - j)))
            for j, bond in enumerate(bonds)
        ],
        axis=0,
    )
    split = np.eye(len(total), dtype=complex)
    for layer in splitting.layers(order, step, 1):
        for j in range(layer.parity, count, 2):
            gate = propagator(bonds[j], layer.duration)
            split = (gate @ split.reshape(size**j, len(gate), -1)).reshape(split.shape)
    return float(np.linalg.norm(split - propagator(total, step)) / (np.linalg.norm(total) * step))
