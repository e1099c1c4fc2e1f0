"""One draw of the random terms of a model."""

import collections
import itertools
import math
from typing import NamedTuple, TypeVar

import numpy as np

from daoe.models import cell, chain, random_numbers, staging
from daoe.models.definition import Definition, remembered
from daoe.models.terms import Term

#: The sites of a random cell, unless something else sets them.
CELL = 16

AnyModel = TypeVar("AnyModel", bound=Definition)


class Draw(NamedTuple):
    """Which random multipliers a chain gets. Each sample has an endless row for each term, and a draw is a
    piece of it.
    """

    seed: int
    sample: int
    sites: int  #: as the user counts them
    start: int = 0
    is_open: bool = False  #: or else the piece repeats


def is_random(model: Definition) -> bool:
    """Whether the model has a random term."""
    return any(term.random for term in chain.all_terms(model))


def first_cell(model: Definition) -> int:
    """The length of the first random cell. Each of its halves holds whole cells of everything that is not
    random.
    """
    cell.check(clean(model))
    both_halves = 2 * cell.sites(clean(model)) * model.group
    return math.ceil(CELL / both_halves) * both_halves


def clean(model: AnyModel) -> AnyModel:
    """The model with the multiplier 1 on every copy of its random terms."""
    return model.model_copy(update=staging.with_each_term(model, _without_randomness, "terms"))


def _without_randomness(term: Term, **multipliers: tuple[complex, ...] | None) -> Term:
    return term.model_copy(update={"random": None, "draw": 0} | multipliers)


def rows(model: Definition) -> list[list[int]]:
    """For each Hamiltonian and each of its terms, the number of its row of multipliers, if it is random.

    The random terms are counted in the order in which they are written. One that an earlier layer has too,
    whatever its coupling, takes the row that it has there.
    """
    numbers, firsts, found = itertools.count(), dict[tuple[object, int], int](), []
    for terms in chain.hamiltonians(model):
        seen, own = collections.Counter[object](), []
        for term in terms:
            kind = _kind(term)
            own.append(firsts.setdefault((kind, seen[kind]), next(numbers)) if term.random else -1)
            seen[kind] += 1  # two alike in one layer stay independent
        found.append(own)
    return found


def _kind(term: Term) -> object:
    """What makes two terms the same random term: however their operators are spelled, scaled or ordered."""
    products = sorted(
        (
            sorted((factor[:3] for factor in factors), key=lambda factor: factor[1:]),
            coefficient.real,
            coefficient.imag,
        )
        for coefficient, factors in term.products
    )
    scale = complex(*products[0][1:]) or 1
    shape = tuple((tuple(factors), np.round(complex(*parts) / scale, 12)) for factors, *parts in products)
    return shape, term.adds_conjugate, term.random, term.draw


def as_in(model: AnyModel, other: Definition) -> AnyModel:
    """The model with the multipliers of another, if that is a draw of the same terms.

    Else it stays random.
    """
    own, theirs = ([term for terms in chain.hamiltonians(each) for term in terms] for each in (model, other))
    if [term.operators for term in own] != [term.operators for term in theirs]:
        return model
    drawn_terms = iter(theirs)

    def fixed(term: Term) -> Term:
        their = next(drawn_terms)
        is_drawn = term.random and (their.by_site or their.pattern != term.pattern)
        return _without_randomness(term, pattern=their.pattern, by_site=their.by_site) if is_drawn else term

    return model.model_copy(update=staging.with_each_term(model, fixed, "terms"))


def for_a_run(
    model: AnyModel, seed: int, sites: int | None, is_ring: bool = False, sample: int = 0
) -> AnyModel:
    """The model with its random terms drawn. One seed gives an open chain, a ring and the infinite chain the
    same first sites.
    """
    if not is_random(model):
        return model
    count = sites * model.group if sites else first_cell(model)
    return drawn(model, Draw(seed, sample, count, is_open=bool(sites) and not is_ring))


def for_a_check(model: AnyModel) -> AnyModel:
    """A draw that is long enough to show any fault that draws can have."""
    own_density = model.density if isinstance(model.density, tuple) else ()
    if any(
        term.random for term in (*own_density, *(term for layer in model.all_layers for term in layer.gate))
    ):
        raise ValueError("a gate and a density cannot be random; put the random term into 'terms'")
    if any(term.random for term in model.jump_terms):
        raise ValueError("a random rate of a jump would be negative half of the time; give a 'pattern'")
    return drawn(model, Draw(0, 0, CELL)) if is_random(model) else model


def drawn(model: AnyModel, draw: Draw) -> AnyModel:
    """The model with the multipliers of this draw in place of its random terms."""
    return model.model_copy(update=_fields(model, draw))


@remembered
def _fields(model: Definition, draw: Draw) -> dict[str, object]:
    numbers = itertools.chain(*rows(model))

    def fixed(term: Term) -> Term:
        seed = draw.seed, draw.sample, next(numbers)
        if not term.random:
            return term
        row = random_numbers.multipliers(term.random, seed, draw.start + draw.sites)[draw.start :]
        if draw.is_open:
            return _without_randomness(term, by_site=tuple(row[: -term.reach or None].tolist()))
        length = math.lcm(len(row), len(term.pattern or [1]))
        pattern = np.resize(row, length) * np.resize(term.pattern or [1], length)
        return _without_randomness(term, pattern=tuple(pattern.tolist()))

    changed = staging.with_each_term(model, fixed, "terms")
    return {name: changed[name] for name in ("terms", "layers")}
