"""Sizes for the checks that run on any model, a user's included."""

import math

from daoe.models import dynamics
from daoe.models.period import period_of
from daoe.validating.comparison import Subject
from daoe.validating.sizes import dense_sites


def period(model):
    """About the time in which a density moves by one site."""
    return period_of(model).tick or 2.0 ** round(math.log2(3 / dynamics.frequency(model)))


def run(model, sites, periods, gamma=0.4):
    """The arguments of a run whose dissipator spares the density."""
    own = None if sites == "inf" else sites
    return Subject(model).call(own, gamma=gamma, period=period(model), t_max=periods * period(model))


def small_run(model, periods=3):
    """A run that ``method="dense"`` can do, and that χ = 256 does without truncation."""
    return run(model, dense_sites(Subject(model)), periods)
