"""After how many sites the infinite chain of a model repeats."""

import math
from collections.abc import Sequence

import numpy as np

from daoe.errors import InputError
from daoe.models import chain, density
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import Matrix
from daoe.models.staging import stages
from daoe.models.terms import Term

MAX_PERIOD = 64


def check(model: Definition) -> None:
    """Refuse a model that has no infinite chain."""
    if sites := chain.fixed_sites(model):
        raise InputError(
            f"by_site couplings have no infinite chain; use 'run' with sites = {sites}, or a pattern of "
            f"up to {MAX_PERIOD} values"
        )
    lengths = sorted({*chain.pattern_lengths(model, chain.all_terms(model)), *gate_spacings(model)})
    if math.lcm(*lengths) > MAX_PERIOD:
        what = "patterns and the layers' distances between gates" if model.layers else "patterns"
        raise InputError(
            f"the model repeats only every {math.lcm(*lengths)} sites ({what} of length "
            f"{', '.join(map(str, lengths))}), and the limit without ends is {MAX_PERIOD}; shorten "
            f"{_longest_layer(model)}the patterns, or give a number of sites"
        )


def gate_spacings(model: Definition) -> list[int]:
    """The distance between the gates of each layer that has any."""
    return [stage.every for stage in stages(model) if stage.unitary is not None]


def _longest_layer(model: Definition) -> str:
    if not (model.layers and gate_spacings(model)):
        return ""
    spacings = [stage.every * (stage.unitary is not None) for stage in stages(model)]
    return f"'every' in layer #{int(np.argmax(spacings)) + 1} or "


@remembered
def length(model: Definition, others: Sequence[Sequence[Term]] = ()) -> int:
    """The sites after which the dynamics and the densities repeat, however long their patterns were
    written."""
    sums = [chain.local_sum(model, terms, None) for terms in chain.hamiltonians(model)]
    for terms in (None, *others):
        sums += density.by_site(model, None, terms).parts.values()
    rates = [each.rates[:, None] for each in chain.jumps(model, None)]
    return math.lcm(*gate_spacings(model), *map(repeat_of, [each.amplitudes for each in sums] + rates))


def rungs(model: Definition) -> int:
    """The same length, in the sites that the option ``sites`` counts."""
    return -(-length(model) // model.snake)


def is_uniform(model: Definition) -> bool:
    """Whether all sites are alike."""
    is_short = chain.repetition(model, chain.all_terms(model)) <= MAX_PERIOD
    return not chain.fixed_sites(model) and is_short and rungs(model) == 1


def repeat_of(amplitudes: Matrix) -> int:
    """The fewest sites after which the amplitudes [site, string] repeat."""
    rounding = 1e-12 * np.abs(amplitudes).max(axis=0)
    shifts = range(1, len(amplitudes) + 1)
    return next(n for n in shifts if np.all(np.abs(np.roll(amplitudes, n, axis=0) - amplitudes) <= rounding))


def sites(model: Definition, others: Sequence[Sequence[Term]] = ()) -> int:
    """The cell of an evolution, which each family of windows covers once."""
    widths = [stage.width for stage in stages(model) if stage.unitary is None]
    return max(math.lcm(length(model, others), *widths), 2)
