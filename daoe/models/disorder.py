"""One draw of the random terms of a model."""

import itertools
import math
from typing import NamedTuple, TypeVar

import numpy as np

from daoe.models import cell, chain, period
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import Matrix
from daoe.models.terms import Term

#: The sites of a random cell, unless something else sets them.
CELL = 16

AnyModel = TypeVar("AnyModel", bound=Definition)


class Draw(NamedTuple):
    """The multipliers of a sample are one endless row for each term. A draw is a piece of those rows."""

    seed: int
    sample: int
    sites: int  #: as the user counts them
    start: int = 0
    is_open: bool = False  #: or else the piece repeats


def is_random(model: Definition) -> bool:
    return any(term.random for term in chain.all_terms(model))


def first_cell(model: Definition) -> int:
    """The sites of a random cell, each half of which is whole cells of all else."""
    clean = model.model_copy(update=period.with_each_term(model, _plain, "terms"))
    cell.check(clean)
    both_halves = 2 * cell.sites(clean) * model.group
    return math.ceil(CELL / both_halves) * both_halves


def _plain(term: Term) -> Term:
    return term.model_copy(update={"random": None})


def for_a_run(model: AnyModel, seed: int, sites: int | None, is_ring: bool = False) -> AnyModel:
    """The same seed gives the same first sites to an open chain, a ring and the infinite chain."""
    if not is_random(model):
        return model
    count = sites * model.group if sites else first_cell(model)
    return drawn(model, Draw(seed, 0, count, is_open=bool(sites) and not is_ring))


def for_a_check(model: AnyModel) -> AnyModel:
    """A draw that is long enough to show any fault that draws can have."""
    own_density = model.density if isinstance(model.density, tuple) else ()
    if any(term.random for term in (*own_density, *(term for layer in model.period for term in layer.gate))):
        raise ValueError("a gate and a density cannot be random; put the random term into 'terms'")
    if any(term.random for term in model.jump_terms):
        raise ValueError("a random rate of dephasing would be negative half of the time; give a 'pattern'")
    return drawn(model, Draw(0, 0, CELL)) if is_random(model) else model


def drawn(model: AnyModel, draw: Draw) -> AnyModel:
    return model.model_copy(update=_fields(model, draw))


@remembered
def _fields(model: Definition, draw: Draw) -> dict[str, object]:
    def fixed(term: Term) -> Term:
        if not term.random:
            return term
        row = _multipliers(term.random, next(sources), draw.start + draw.sites)[draw.start :]
        if draw.is_open:
            return term.model_copy(
                update={"random": None, "by_site": tuple(row[: -term.reach or None].tolist())}
            )
        length = math.lcm(len(row), len(term.pattern or [1]))
        pattern = np.resize(row, length) * np.resize(term.pattern or [1], length)
        return term.model_copy(update={"random": None, "pattern": tuple(pattern.tolist())})

    sources = (np.random.default_rng((draw.seed, draw.sample, index)) for index in itertools.count())
    changed = period.with_each_term(model, fixed, "terms")
    return {name: changed[name] for name in ("terms", "layers")}


def _multipliers(distribution: str, generator: np.random.Generator, count: int) -> Matrix:
    """Twelve digits keep them the same on every machine."""
    if distribution == "normal":
        return generator.standard_normal(count).round(12)
    uniform = generator.uniform(-1, 1, count).round(12)
    return uniform if distribution == "uniform" else np.where(uniform < 0, -1.0, 1.0)
