"""One random state on a ring, by daoe's exact reference. Its errors are the noise and the ring's size."""

import math

from daoe import Problem
from daoe._exact import green_kubo
from daoe.jobs import ring
from daoe.jobs.reference import ExactSettings
from daoe.linalg.charges import Array
from daoe.models import cell, dynamics
from daoe.models.period import period_of

KNOB, VALUES = "spins", (12, 14, 16, 18, 20, 22, 24, 26)
PACKAGES = ("daoe",)


def msd(problem: Problem, times: Array, spins: int) -> Array:
    """`daoe exact` would also compute a smaller ring, to see when the size shows. That is left out here."""
    if dynamics.dephasing_rate(problem.model):
        raise NotImplementedError("it evolves pure states, which have no noise")
    sites = round(spins / math.log2(problem.model.site_dimension))
    sites += -sites % cell.length(problem.model)
    settings = ExactSettings(**problem.options, sites=sites, t_max=times[-1], ring=True, method="typicality")
    spacing = period_of(problem.model).tick or times[1]
    found = green_kubo.typical(
        ring.ring_of(problem.model, settings), spacing, round(times[-1] / spacing), (0, 0), map, None
    )
    return found[1][:: round(times[1] / spacing)]
