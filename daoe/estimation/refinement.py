"""The first plan, and what to run next.

That follows from the runs so far alone, so it is the same on a fast and a slow machine.
"""

import math

from daoe.estimation import conserved
from daoe.estimation.budget import Budget
from daoe.estimation.fixed import FixedPlan
from daoe.estimation.grid import first_grid
from daoe.estimation.request import Request
from daoe.estimation.series import FIRST_CHI, SeriesPlan
from daoe.estimation.sources import SOURCES, Axis
from daoe.models.model import Model

#: Each has ``runs``, ``analyse`` for their budget, ``along`` for the next plan, ``record`` and ``dataset``.
Plan = FixedPlan | SeriesPlan

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3


def first_plan(model: Model, request: Request, chi: tuple[int, ...] = FIRST_CHI) -> Plan:
    """It checks the input."""
    grid = first_grid(model, request, chi[0])
    if request.is_fixed:
        return FixedPlan(grid)
    return SeriesPlan.first(grid, conserved.densities(model, grid.runs()[0]), chi)


def refined(plan: Plan, budget: Budget) -> tuple[Axis, Plan] | None:
    """The next plan, and the axis along which it lies. None if the aim is met, or nothing would help."""
    excess = budget.error / (plan.grid.request.aim * abs(budget.value) or math.inf)
    axes: list[Axis | None] = []
    if budget.fast_transport:  # a slow relaxation looks the same at first
        axes = ["all times"]
    elif excess > 1:
        errors = budget.errors
        axes = [
            "chi" if name in budget.from_truncation else SOURCES[name].axis
            for name in sorted(errors, key=lambda name: -errors[name])
            if errors[name] > WORTHWHILE * budget.error
        ]
    for axis in filter(None, axes):
        if following := plan.along(axis, excess):
            return axis, following
    return None
