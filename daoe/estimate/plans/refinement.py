"""The first plan of an estimate, and the plans that would lower its largest error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from daoe.couplings import blockage, conserved
from daoe.errors import InputError
from daoe.estimate.errors.budget import Budget, Runs, Transport
from daoe.estimate.errors.sources import SOURCES, Axis
from daoe.estimate.plans.average import AveragePlan
from daoe.estimate.plans.fixed import FixedPlan
from daoe.estimate.plans.grid import first_grid
from daoe.estimate.plans.series import SeriesPlan
from daoe.estimate.request import Request
from daoe.evolve.settings import Settings
from daoe.models import disorder
from daoe.models.model import Model

#: Each has ``runs``, ``analyse`` for their budget, ``along`` for the next plan, ``record`` and ``dataset``.
Plan = FixedPlan | SeriesPlan | AveragePlan

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3
#: The objections that further runs can lift, by their codes.
MENDED_ALONG: dict[str, Axis] = {"not-settled": "time", "cross-check": "grid"}


@dataclass(frozen=True)
class Blocked(FixedPlan):
    """The plan for a density that cannot travel."""

    cause: blockage.Blockage

    def runs(self) -> list[Settings]:
        return []

    def analyse(self, runs: Runs) -> Budget:
        errors = dict.fromkeys(SOURCES.keys() - {"tail", "state", "disorder", "cell"}, 0.0)
        reason, kind, until = self.cause
        return Budget(0.0, {**errors}, blocked=reason, transport=Transport(kind, until))


def first_plan(model: Model, request: Request) -> Plan:
    """The plan that suits a model and a request. It also checks the input."""
    draw = disorder.Draw(request.seed, 0, disorder.first_cell(model)) if disorder.is_random(model) else None
    if draw and request.is_fixed:
        raise InputError(
            "an average over disorder chooses χ by itself; leave out chi and the paper's protocol"
        )
    grid = first_grid(disorder.drawn(model, draw) if draw else model, request)
    if found := blockage.find(model):
        return Blocked(grid, found)
    if request.is_fixed:
        return FixedPlan(grid)
    plan = SeriesPlan.first(grid, conserved.densities(grid.model, grid.runs()[0]))
    return AveragePlan(plan, draw, draw.sites) if draw else plan


def refined(plan: Plan, budget: Budget) -> Iterator[tuple[Axis, Plan]]:
    """The plans that would lower the error, the best first, each with the axis that it refines.

    There are none if the tolerance is met, or if nothing helps.
    """
    excess = budget.error / (plan.grid.request.aim * abs(budget.value) or math.inf)
    errors, axes = budget.errors, list[Axis | None]()
    if budget.fast_transport:  # a slow relaxation looks the same at first
        axes = ["growth"]
    else:
        axes = [MENDED_ALONG.get(each.code) for each in budget.objections]
    if excess > 1 and not budget.fast_transport:
        axes += [
            budget.mended_along.get(name, SOURCES[name].axis)
            for name in sorted(errors, key=lambda name: -errors[name])
            if errors[name] > WORTHWHILE * budget.error
        ]
    for axis in dict.fromkeys(filter(None, axes)):
        yield from ((axis, following) for following in plan.along(axis, excess))
