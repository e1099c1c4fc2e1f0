"""The *stages* of a period: the model's layers, each with the windows that it acts on.

A brick wall has two stages. A Hamiltonian has one, which lasts for one unit of time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from daoe.models import chain, commutators
from daoe.models.definition import Definition, remembered
from daoe.models.layer import Layer
from daoe.models.local_sum import LocalSum, Matrix, norm, shares
from daoe.models.terms import Term


class Stage(NamedTuple):
    """One layer, laid out on the chain."""

    layer: Layer
    width: int  #: of a window
    every: int  #: the distance between the windows of one family
    unitary: Matrix | None  #: of a gate
    duration: float
    #: Whether its windows overlap and do not commute, so that they must take turns in Trotter steps.
    is_split: bool

    @property
    def families(self) -> range:
        """The first sites of the sets of windows that do not overlap."""
        return range(self.width) if self.unitary is None else range(self.layer.start, self.layer.start + 1)


@remembered
def stages(model: Definition) -> list[Stage]:
    """In the order in which they act on states."""
    if not model.is_circuit:
        whole, width = Layer(terms=model.terms, jumps=model.noise), chain.width(model)
        return [Stage(whole, width, width, None, 1.0, True)]
    found = []
    for layer in model.all_layers:
        width, unitary = (
            chain.layer_width(model, layer),
            chain.gate(model, layer) if layer.has_gates else None,
        )
        is_split = width > 1 and not layer.has_gates and not _commutes(model, layer)
        found.append(
            Stage(layer, width, layer.every or width, unitary, layer.time(model.parameters), is_split)
        )
    return found


def duration(model: Definition) -> float | None:
    """How long a unit of a run's time lasts, in ħ over the unit of the couplings.

    A period lasts the sum of its layers' durations, since gates take no time. It has no length if it is all
    gates, and noise without a duration of its own.
    """
    if not model.is_circuit:
        return 1.0
    lasting = [layer for layer in model.layers if not layer.has_gates]
    is_timed = any(layer.terms or layer.duration != 1 for layer in lasting)
    return sum(layer.time(model.parameters) for layer in lasting) if is_timed else None


def _commutes(model: Definition, layer: Layer) -> bool:
    """Whether all strings of a layer commute with each other, wherever they lie."""
    jumps = chain.jumps(model, chain.sample_sites(model), layer.noise)
    sums = [chain.sample(model, layer.terms), *(jump.operator for jump in jumps)]
    found = (
        commutators.of_strings(one.letters, other.letters, one.alphabet) for one in sums for other in sums
    )
    return not any(len(each.m) for at_each_distance in found for each in at_each_distance)


def is_brick_wall(found: list[Stage]) -> bool:
    """Whether these are gates on the even bonds, and then on the odd ones."""
    shapes = [(each.width, each.every, each.layer.start, each.layer.has_gates) for each in found]
    return shapes == [(2, 2, start, True) for start in (0, 1)]


def brick_gate(model: Definition) -> Matrix | None:
    """The gate, if the model is a brick wall of one gate on two sites that starts on the even bonds."""
    found = stages(model)
    if not is_brick_wall(found):
        return None
    return found[0].unitary if np.array_equal(found[0].unitary, found[1].unitary) else None  # type: ignore[arg-type]


def window_jumps(model: Definition, stage: Stage, sites: int | None, first: int, width: int) -> list[Matrix]:
    """The jump operators √κ K within a window.

    Like a term, each is shared between the windows that hold it.
    """
    found, size = [], model.site_dimension
    for jump in chain.jumps(model, sites, stage.layer.noise):
        for offset in range(width - jump.width + 1):
            rate = jump.rates[(first + offset) % len(jump.rates)].real
            rate *= shares(np.array(first + offset), jump.width, width, sites)
            whole = np.kron(
                np.kron(np.eye(size**offset), jump.matrix), np.eye(size ** (width - offset - jump.width))
            )
            found += [rate**0.5 * whole] * bool(rate)
    return found


def weighted_sum(density: LocalSum, first: int, weights: Matrix) -> Matrix:
    """Σ_k weights[k] · q_(first + k) on so many sites, for a density that lies on single ones."""
    total = np.zeros((1, 1))
    for site, weight in enumerate(weights, first):
        own = weight * density.part(site, 1)
        total = np.kron(total, np.eye(len(own))) + np.kron(np.eye(len(total)), own)
    return total


def moved_across(model: Definition, density: LocalSum, bond: int) -> float:
    """The norm of what a circuit's period carries over the bond before a site, or an estimate of it."""
    return _moved(model, density, bond, lambda sites: sites >= bond)


def moment_moved(model: Definition, density: LocalSum, bond: int) -> float:
    """The norm of the change of P = Σ j q_j in one period, by the windows that hold this bond."""
    return _moved(model, density, bond, lambda sites: sites - bond)


def _moved(model: Definition, density: LocalSum, bond: int, weight: Callable[[Matrix], Matrix]) -> float:
    sites, squares = density.sites if density.is_open else None, 0.0
    for stage in stages(model):
        for first in range(bond - stage.width + 1, bond):
            if first % stage.every not in stage.families or (sites and not 0 <= first <= sites - stage.width):
                continue
            own, moving = weighted_sum(density, first, weight(first + np.arange(stage.width))), stage.unitary
            if moving is None:
                terms = chain.local_sum(model, stage.layer.terms, sites)
                moving = stage.duration * terms.window(first, stage.width)
            squares += min(norm(moving @ own - own @ moving), 2 * norm(own)) ** 2
    return math.sqrt(squares)


def reach(model: Definition) -> float:
    """The sites that an operator spreads by in a circuit's period, with room for a Hamiltonian's tails."""
    total = 0.0
    for stage in stages(model):
        hops = 1.0
        if stage.is_split:
            window = chain.sample(model, stage.layer.terms).window(
                chain.sample_sites(model) // 2, stage.width
            )
            hops += 0.6 * stage.duration * float(np.ptp(np.linalg.eigvalsh(window)))
        total += hops * (stage.width - 1)
    return total


def with_each_term(model: Definition, change: Callable[[Term], Term], *keys: str) -> dict[str, Any]:
    """The model's fields, with a change of each term under these keys, in its layers too."""

    def changed(owner: Definition | Layer) -> dict[str, Any]:
        return dict(owner) | {key: tuple(map(change, getattr(owner, key))) for key in keys}

    return changed(model) | {"layers": tuple(Layer(**changed(layer)) for layer in model.layers)}
