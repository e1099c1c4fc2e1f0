"""The plans that would lower the largest error of an estimate."""

import math
from collections.abc import Iterator

from daoe.estimate.errors.budget import Budget
from daoe.estimate.errors.sources import SOURCES, Axis
from daoe.estimate.plans.plan import Plan

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3
#: The objections that further runs can lift, by their codes.
MENDED_ALONG: dict[str, Axis] = {"not-settled": "time", "gamma-diverges": "gamma"}


def refined(plan: Plan, budget: Budget) -> Iterator[Plan]:
    """The plans that would lower the error, the best first.

    There are none if the tolerance is met, or if nothing helps.
    """
    excess = budget.error / (plan.request.aim * abs(budget.value) or math.inf)
    errors, axes = budget.errors, list[Axis | None]()
    if budget.fast_transport:  # a slow relaxation looks the same at first
        axes = ["growth"]
    else:
        axes = [(MENDED_ALONG | budget.mended_along).get(each.code) for each in budget.objections]
    if excess > 1 and not budget.fast_transport:
        axes += [
            budget.mended_along.get(name, SOURCES[name].axis)
            for name in sorted(errors, key=lambda name: -errors[name])
            if errors[name] > WORTHWHILE * budget.error
        ]
    for axis in dict.fromkeys(filter(None, axes)):
        yield from plan.along(axis, excess)
