"""Terms with a ``power_law``: two operators at each distance r, with the coupling r^(−α).

The checks and the scales of a model see such a term only up to the distance ``NEAR``, which shows all of its
symmetries. A run and the exact reference get the whole of it.
"""

import math
from typing import TypeVar

import numpy as np
import scipy

from daoe.models.definition import Definition
from daoe.models.terms import Term, value_of

#: A hop of fermions over two sites is the first to hold a Jordan–Wigner string.
NEAR = 2
#: The currents and the tilted states from which the tail of D(t) is computed hold a power law up to this
#: distance.
IN_A_PROBE = 5

AnyModel = TypeVar("AnyModel", bound=Definition)


def exponent(model: Definition, term: Term) -> float:
    """α of a term with a power law."""
    assert term.power_law is not None
    return value_of(term.power_law, model.parameters).real


def distances(model: Definition, term: Term, farthest: int) -> dict[int, float]:
    """The distances up to ``farthest`` that a term is repeated for, each with its factor."""
    if term.power_law is None:
        return {1: 1.0}
    alpha = exponent(model, term)
    return {r: r**-alpha for r in range(1, min(term.range or farthest, farthest) + 1)}


def summed(power: float, first: int = 1, last: int | None = None) -> float:
    """Σ r^(−power), for r from ``first`` to ``last`` or without end."""
    if last is not None:
        return float(np.sum(np.arange(first, last + 1.0) ** -power))
    return float(scipy.special.zeta(power, first)) if power > 1 else math.inf


def share_beyond(model: Definition, term: Term, distance: int) -> float:
    """The share of the squared current Σ r² J(r)² that comes from beyond a distance."""
    power = 2 * exponent(model, term) - 2
    return 1 - summed(power, 1, min(term.range or distance, distance)) / summed(power, 1, term.range)


def terms_of(model: Definition) -> list[Term]:
    """The terms of the Hamiltonian that have a power law."""
    return [term for term in model.terms if term.power_law is not None and term.strength(model.parameters)]


def split(terms: tuple[Term, ...]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The terms without a power law, and those with one."""
    far = tuple(term for term in terms if term.power_law is not None)
    return tuple(term for term in terms if term.power_law is None), far


def cut_at(model: AnyModel, distance: int) -> AnyModel:
    """The model without the couplings of its power laws beyond a distance."""

    def cut(term: Term) -> Term:
        own = min(term.range or distance, distance)
        return term if term.power_law is None else term.model_copy(update={"range": own})

    density = tuple(map(cut, model.density)) if isinstance(model.density, tuple) else model.density
    return model.model_copy(update={"terms": tuple(map(cut, model.terms)), "density": density})


def with_the_same_mean(model: Definition) -> tuple[Term, ...]:
    """Terms on neighbours, whose mean in a uniform product state is that of the Hamiltonian."""

    def gathered(term: Term) -> Term:
        factor = summed(exponent(model, term), 1, term.range)
        coupling = term.strength(model.parameters) * factor
        return term.model_copy(update={"coupling": coupling, "power_law": None, "range": None})

    return tuple(term if term.power_law is None else gathered(term) for term in model.terms)
