"""The density q_x of each site x that the user wrote. With groups, x = group · j + k lies in group j."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daoe.models import chain
from daoe.models.definition import Definition
from daoe.models.local_sum import LocalSum, Matrix, Parts
from daoe.models.terms import Term


@dataclass(frozen=True)
class Density:
    """Each product of operators counts half to its first site, and half to its last."""

    starting: list[LocalSum]  #: [k]: the products whose first site is number k of its group
    ending: list[LocalSum]  #: [k]: those whose last site is

    @property
    def group(self) -> int:
        return len(self.starting)

    @property
    def positions(self) -> Matrix:
        return np.arange(self.group * len(self.starting[0].onsite))

    def weighted(self, weights: Matrix) -> LocalSum:
        """Σ_x weights[x] · q_x."""
        onsite, bonds = [], []
        for k, (starting, ending) in enumerate(zip(self.starting, self.ending, strict=True)):
            halves = weights[k :: self.group] / 2
            onsite += [starting.onsite.times(halves), ending.onsite.times(halves)]
            bonds += [starting.bonds.times(halves[:-1]), ending.bonds.times(halves[1:])]
        return LocalSum(Parts.total(onsite), Parts.total(bonds))

    def first_moment(self, origin: int) -> LocalSum:
        """P = Σ_x x · q_x, with x counted from the start of the group ``origin``."""
        return self.weighted(self.positions - origin * self.group)

    def around(self, x: int) -> Matrix:
        """q_x, as a matrix on its group and the two neighbouring ones."""
        own, j = self.weighted(self.positions == x), x // self.group
        one = np.eye(len(own.onsite[j]))
        density = np.kron(np.kron(one, own.onsite[j]), one)
        if j > 0:
            density = density + np.kron(own.bonds[j - 1], one)
        if j < len(own.bonds):
            density = density + np.kron(one, own.bonds[j])
        return density


def by_site(model: Definition, sites: int, terms: Sequence[Term] | None = None) -> Density:
    """The model's density on an open chain, or that of other terms."""
    terms = chain.density_terms(model) if terms is None else terms

    def with_end_at(side: int, k: int) -> LocalSum:
        return chain.local_sum(model, terms, sites, lambda *ends: ends[side] == k)

    starting, ending = ([with_end_at(side, k) for k in range(model.group)] for side in (0, 1))
    return Density(starting, ending)
