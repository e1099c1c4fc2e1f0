"""The density q_x of each site x that the user wrote. With groups, x = group · j + k lies in group j.

Along a snake, x counts single spins, and the density of a rung stands at the rung's first spin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from daoe.models import chain, power_law
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import LocalSum, Matrix, aligned, spelling, substituted
from daoe.models.terms import Term


@dataclass(frozen=True)
class Density:
    """The density q_x of each site. A product of operators counts half to its first site, and half to its
    last.
    """

    group: int
    parts: dict[int, LocalSum]  #: offset -> the strings that start on j, and count to x = group · j + offset

    def __mul__(self, factor: float) -> "Density":
        return Density(self.group, {offset: part * factor for offset, part in self.parts.items()})

    def restricted(self, sites: range) -> "Density":
        return Density(self.group, {offset: part.restricted(sites) for offset, part in self.parts.items()})

    def weighted(self, weight: Callable[[Matrix], Matrix]) -> LocalSum:
        """Σ_x weight(x) · q_x."""
        first, *others = (
            part * weight(self.group * np.arange(part.sites)[:, None] + offset)
            for offset, part in self.parts.items()
        )
        return sum(others, first)

    def strings_in(self, alphabet: Matrix) -> tuple[Matrix, Matrix]:
        """Its letters and their amplitudes [part, j, n]. Leading identities stay, and so does j."""
        letters, amplitudes = aligned(list(self.parts.values()))
        table = scipy.sparse.csr_array(spelling(next(iter(self.parts.values())).alphabet, alphabet))
        letters, origins, factors = substituted(letters, table)
        moves = letters.any(axis=1)
        return letters[moves], amplitudes[:, :, origins[moves]] * factors[moves]

    def total(self) -> LocalSum:
        return self.weighted(np.ones_like)

    def at(self, x: int) -> LocalSum:
        return self.weighted(lambda positions: positions == x)

    def first_moment(self, origin: int) -> LocalSum:
        """P = Σ_x x · q_x, with x counted from the start of the group ``origin``."""
        return self.weighted(lambda positions: positions - origin * self.group)


@remembered
def by_site(
    model: Definition,
    sites: int | None,
    terms: Sequence[Term] | None = None,
    is_whole: bool = False,
    farthest: int = power_law.NEAR,
) -> Density:
    """The model's density, or that of other terms, on an open chain or on the infinite one.

    With ``is_whole``, all of a term counts to its site 0.
    """
    letters, amplitudes, ends = chain.strings(model, terms or chain.density_terms(model), sites, farthest)
    ends = ends[:, 2:] if is_whole else ends[:, :2]
    nothing = chain.local_sum(model, (), sites)
    parts = {
        offset: nothing.with_strings(letters, amplitudes * (ends == offset).mean(axis=1))
        for offset in np.unique(ends).tolist()
    }
    return Density(model.group, {k: part for k, part in parts.items() if len(part.letters)} or {0: nothing})


def by_string(terms: LocalSum) -> Density:
    """The density of a sum in which each string counts half to its first site and half to its last."""
    halves = {
        offset: ((offset == 0) + (terms.widths == offset + 1) * 1.0) / 2 for offset in range(terms.width)
    }
    return Density(1, {offset: terms * shares for offset, shares in halves.items()})
