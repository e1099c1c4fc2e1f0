"""The first plan, and what to run next.

That follows from the runs so far alone, so it is the same on a fast and a slow machine.
"""

import math
from collections.abc import Mapping

from daoe.estimation import conserved
from daoe.estimation.budget import Budget
from daoe.estimation.fixed import FixedPlan
from daoe.estimation.grid import first_grid
from daoe.estimation.request import Request
from daoe.estimation.series import FIRST_CHI, SeriesPlan
from daoe.models.model import Model

#: Each has ``runs``, ``analyse`` for their budget, ``along`` for the next plan, ``record`` and ``dataset``.
Plan = FixedPlan | SeriesPlan

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3
#: What is refined for each source of error. Nothing refines the thermal state.
AXES = {
    "time": "time",
    "tail": "time",
    "chi": "chi",
    "weight": "chi",
    "cutoff": "chi",
    "step": "step",
    "extrapolation": "grid",
    "ell_star": "grid",
    "state": "none",
}


def first_plan(model: Model, request: Request, chi: tuple[int, ...] = FIRST_CHI) -> Plan:
    """It checks the input."""
    grid = first_grid(model, request, chi[0])
    if request.is_fixed:
        return FixedPlan(grid)
    return SeriesPlan(grid, conserved.densities(model, grid.runs()[0]), chi, grid.t_max, grid.t_max)


def refined(plan: Plan, budget: Budget) -> Plan | None:
    """The next plan, or None if the aim is met or nothing that was left open would help."""
    if budget.fast_transport:  # a slow relaxation looks the same at first
        return plan.along("all times")
    if budget.error <= plan.grid.request.aim * abs(budget.value):
        return None
    return for_largest(plan, budget.errors, AXES | dict.fromkeys(budget.from_truncation, "chi"))[1]


def for_largest(plan: Plan, errors: Mapping[str, float], axes: Mapping[str, str]) -> tuple[str, Plan | None]:
    """The axis of the largest error that can be refined, and the plan one step along it."""
    whole = math.hypot(*errors.values())
    for source in sorted(errors, key=lambda source: -errors[source]):
        if errors[source] > WORTHWHILE * whole and (following := plan.along(axes[source])):
            return axes[source], following
    return "none", None
