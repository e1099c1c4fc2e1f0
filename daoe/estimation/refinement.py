"""The first plan, and those that would mend a budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from daoe.caveats import Caveat
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.estimation import blockage, conserved
from daoe.estimation.average import AveragePlan
from daoe.estimation.budget import Budget, Runs, Transport
from daoe.estimation.fixed import FixedPlan
from daoe.estimation.grid import first_grid
from daoe.estimation.request import Request
from daoe.estimation.series import SeriesPlan
from daoe.estimation.sources import SOURCES, Axis
from daoe.models import disorder
from daoe.models.model import Model

#: Each has ``runs``, ``analyse`` for their budget, ``along`` for the next plan, ``record`` and ``dataset``.
Plan = FixedPlan | SeriesPlan | AveragePlan

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3


@dataclass(frozen=True)
class Blocked(FixedPlan):
    """The plan for a density that cannot travel."""

    reason: Caveat

    def runs(self) -> list[Settings]:
        return []

    def analyse(self, runs: Runs) -> Budget:
        errors = dict.fromkeys(SOURCES.keys() - {"tail", "state", "disorder", "cell"}, 0.0)
        transport = Transport(
            "subdiffusive" if self.reason is blockage.NO_CURRENT else "insulating", math.inf
        )
        return Budget(0.0, {**errors}, blocked=self.reason, transport=transport)


def first_plan(model: Model, request: Request) -> Plan:
    """It checks the input."""
    if disorder.is_random(model):
        return _for_an_average(model, request)
    grid = first_grid(model, request)
    if reason := blockage.find(model):
        return Blocked(grid, reason)
    if request.is_fixed:
        return FixedPlan(grid)
    return SeriesPlan.first(grid, conserved.densities(model, grid.runs()[0]))


def _for_an_average(model: Model, request: Request) -> Plan:
    if request.is_fixed:
        raise InputError(
            "an average over disorder chooses χ by itself; leave out chi and the paper's protocol"
        )
    first = disorder.Draw(request.seed, 0, disorder.first_cell(model))
    pilot = first_plan(disorder.drawn(model, first), request)
    if not isinstance(pilot, SeriesPlan):
        return pilot
    return AveragePlan(pilot, first, first.sites)


def refined(plan: Plan, budget: Budget) -> Iterator[tuple[Axis, Plan]]:
    """The best first, each with the axis along which it lies. None if the aim is met, or nothing helps."""
    excess = budget.error / (plan.grid.request.aim * abs(budget.value) or math.inf)
    errors, axes = budget.errors, list[Axis | None]()
    if budget.fast_transport:  # a slow relaxation looks the same at first
        axes = ["growth"]
    elif any(each.code == "cross-check" for each in budget.objections):
        axes = ["grid"]
    if excess > 1 and not budget.fast_transport:
        axes += [
            budget.mended_along.get(name, SOURCES[name].axis)
            for name in sorted(errors, key=lambda name: -errors[name])
            if errors[name] > WORTHWHILE * budget.error
        ]
    for axis in dict.fromkeys(filter(None, axes)):
        yield from ((axis, following) for following in plan.along(axis, excess))
