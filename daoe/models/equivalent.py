"""Recognises a Hamiltonian that was written as layers."""

from typing import TypeVar

import numpy as np

from daoe.models import chain, disorder
from daoe.models.commutators import commutator
from daoe.models.definition import Definition
from daoe.models.local_sum import ROUNDING
from daoe.models.terms import Term

AnyModel = TypeVar("AnyModel", bound=Definition)


def without_layers(model: AnyModel) -> AnyModel:
    """The Hamiltonian that evolves in one unit of time as the layers do in a period, or else the model
    itself.

    There is one if all layers have the same terms and dephasing, or if they are Hamiltonians that commute.
    It has the same D as the layers, and it shows that an energy is conserved.
    """
    if not model.layers or any(layer.has_gates for layer in model.layers):
        return model
    durations: dict[tuple[tuple[Term, ...], tuple[Term, ...]], float] = {}
    for layer in model.layers:
        if duration := layer.time(model.parameters):
            durations[layer.terms, layer.noise] = durations.get((layer.terms, layer.noise), 0) + duration
    if len(durations) > 1 and not _commute(model):
        return model

    def scaled(part: int) -> tuple[Term, ...]:
        return tuple(
            term.model_copy(update={"coupling": duration * term.strength(model.parameters)})
            for generator, duration in durations.items()
            for term in generator[part]
        )

    found = model.model_copy(update={"terms": scaled(0), "jumps": scaled(1), "layers": ()})
    moves = found.terms and np.any(chain.sample(found, found.terms).amplitudes)
    return found if moves else model


def _commute(model: Definition) -> bool:
    """Whether all layers are Hamiltonians, without noise or disorder, that commute with each other."""
    if model.jump_terms or disorder.is_random(model):
        return False
    sums = [chain.sample(model, layer.terms) for layer in model.layers]
    return all(
        commutator(one, other).norms()[chain.bulk(model)].max()
        <= ROUNDING * one.norms().max() * other.norms().max()
        for k, one in enumerate(sums)
        for other in sums[:k]
    )
