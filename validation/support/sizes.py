"""Sizes for the checks that run on any model, a user's included."""

import math

from daoe.evolve.density import longest_string
from daoe.evolve.physics import Physics
from daoe.models import Model, Term, chain, dynamics
from daoe.models.period import period_of

#: Small enough for full matrices, and for an MPS that truncates nothing.
DENSE_DIMENSION = 256


def period(model):
    """About the time in which a density moves by one site."""
    return period_of(model).tick or 2.0 ** round(math.log2(3 / dynamics.frequency(model)))


def run(model, sites, periods, gamma=0.4):
    """The arguments of a run whose dissipator spares the density."""
    return {
        "model": _cut(model, sites),
        "sites": sites,
        "ell_star": max(longest_string(model, Physics(sites=None, t_max=1)), 2),
        "gamma": gamma,
        "period": period(model),
        "t_max": periods * period(model),
    }


def small_run(model, periods=3):
    """A run that ``method="dense"`` can do, and that χ = 256 does without truncation."""
    sites = int(math.log(DENSE_DIMENSION + 1, model.site_dimension))
    return run(model, min(max(sites, 3), 7, chain.fixed_sites(model) or 7), periods)


def _cut(model, sites):
    """The first sites of a model whose couplings are given site by site."""
    if not chain.fixed_sites(model):
        return model

    def shortened(terms):
        return [
            Term(**dict(term, by_site=term.by_site and term.by_site[: sites * model.group - term.reach]))
            for term in terms
        ]

    density = model.density if isinstance(model.density, str) else shortened(model.density)
    return Model(
        **dict(model, terms=shortened(model.terms), dephasing=shortened(model.dephasing), density=density)
    )
