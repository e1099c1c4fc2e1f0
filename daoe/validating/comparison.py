"""What all comparisons share. Each names the runs that it needs, and then judges their results."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from daoe.evolve.density import longest_string
from daoe.evolve.physics import Physics
from daoe.lazy import xr
from daoe.models import chain, disorder, dynamics, staging
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term

#: The arguments of ``daoe.run``, or of ``daoe.exact`` if they have a method.
Call = dict[str, Any]
#: The results of a comparison's calls, by the names that it gave them.
Runs = Mapping[Hashable, "xr.Dataset"]

#: What single precision and the cutoff leave of a number of order 1, however large χ is.
ROUNDING = 1e-5


class Measured(NamedTuple):
    """One number that a comparison holds to a limit."""

    quantity: str
    value: float
    allowed: float
    why: str  #: where the limit comes from

    @classmethod
    def worst(cls, quantity: str, values: Any, allowed: Any, why: str) -> Measured:
        """Of an array of values and their limits, the one that uses most of its limit."""
        values, allowed = (each.ravel() for each in np.broadcast_arrays(np.abs(values), np.asarray(allowed)))
        k = np.argmax(values / np.maximum(allowed, 1e-300))  # which takes a NaN for the largest
        return cls(quantity, float(values[k]), float(allowed[k]), why)

    @property
    def passed(self) -> bool:
        return self.value <= self.allowed


class Outcome(NamedTuple):
    """What a comparison has measured, and the curves for its figure."""

    measured: list[Measured]
    curves: xr.Dataset


class Comparison(Protocol):
    """One comparison, with its sizes."""

    name: ClassVar[str]  #: its key in the result
    title: ClassVar[str]  #: the words for it, if it does not apply

    def calls(self) -> dict[Hashable, Call]:
        """The runs that it needs, each under a name."""

    def judge(self, runs: Runs) -> Outcome:
        """Its outcome, from the results of those runs."""


@dataclass(frozen=True)
class Subject:
    """The model that is validated, with the options that all of its runs share."""

    model: Model
    #: The filling and the dissipator, if they are given.
    state: Mapping[str, Any] = field(default_factory=dict)
    given_ell_star: int | None = None
    seed: int = 0  #: of the model's random terms

    @property
    def drawn(self) -> Model:
        """The model of the infinite chain."""
        return disorder.for_a_run(self.model, self.seed, None)

    @property
    def unit(self) -> float:
        """The unit of time: about one oscillation of a bond, or one period of a circuit."""
        return dynamics.natural_period(self.drawn)

    @property
    def short_period(self) -> float:
        """The shortest Δt that is used."""
        return period_of(self.drawn).tick or self.unit / 4

    @property
    def ell_star(self) -> int:
        """By default the least that spares the density, but at least 2."""
        if self.given_ell_star is not None:
            return self.given_ell_star
        return max(longest_string(self.drawn, Physics(sites=None, t_max=1, **self.state)), 2)

    def at_most(self, sites: int) -> int:
        """This number of sites, or all that a model with ``by_site`` couplings has, if that is fewer."""
        return min(sites, chain.fixed_sites(self.model) or sites)

    def sites_within(self, dimension: float) -> int:
        """The most sites whose Hilbert space has at most this dimension, but at least three."""
        return self.at_most(max(int(math.log(dimension + 0.5, self.model.rung_dimension)), 3))

    def call(self, sites: int | None, **options: Any) -> Call:
        """The arguments of a run on so many sites, or on the infinite chain."""
        model = disorder.for_a_run(self.model, self.seed, sites)
        if sites and chain.fixed_sites(self.model):
            model = _first_sites(model, sites)
        damping = {"ell_star": self.ell_star} if options.get("gamma") else {}
        return {"model": model, "sites": sites or "inf", **self.state, **damping, **options}


def _first_sites(model: Model, sites: int) -> Model:
    """The start of a chain whose couplings are given site by site."""

    def shortened(term: Term) -> Term:
        own = term.by_site and term.by_site[: sites * model.group - term.reach]
        return term.model_copy(update={"by_site": own})

    fields = staging.with_each_term(model, shortened, "terms", "dephasing", "jumps")
    if isinstance(model.density, tuple):
        fields["density"] = tuple(map(shortened, model.density))
    return model.model_copy(update=fields)
