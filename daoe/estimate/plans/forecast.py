"""The plans that are likely to follow, and what they cost. No result depends on this.

The typical errors and gains are those of the models that the error bar is calibrated on.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

from daoe.estimate.errors.budget import Budget
from daoe.estimate.errors.sources import SOURCES, Axis
from daoe.estimate.plans.plan import Plan
from daoe.estimate.plans.refinement import refined
from daoe.evolve.settings import Settings
from daoe.jobs import cost
from daoe.jobs.slices import SECOND_THREAD
from daoe.jobs.sweep import Outcomes, Sweep, prepared
from daoe.models.model import Model

#: The relative errors that the first plan usually leaves, by whether it is at finite temperature.
FIRST_SHARES = {True: {"chi": 0.06, "weight": 0.02}, False: {"chi": 0.03, "weight": 0.01}}
#: What one refinement leaves of the sources that it acts on.
GAINS = {"chi": 0.55, "time": 0.4, "step": 0.2}
#: The first error from the time, if there is a hydrodynamic tail.
TAIL_SHARE = 0.05
#: Starting the workers.
START_SECONDS = 2


def is_usual(plan: Plan) -> bool:
    """Whether the typical errors apply.

    They are those of the variational method for a model without disorder.
    """
    return not (plan.blockage or plan.draw or plan.request.is_damped)


def later_plans(plan: Plan, before: Budget | None) -> Iterator[Plan]:
    """The plans that would follow this one, if each refinement gained as much as usual.

    ``before`` has the errors that this plan was made to mend. The first plan has none.
    """
    if not is_usual(plan):
        return

    def gained(shares: Mapping[str, float], axis: Axis | None) -> dict[str, float]:
        gain = GAINS.get(str(axis), 1)
        return {name: share * (gain if SOURCES[name].axis == axis else 1) for name, share in shares.items()}

    if before is None:
        shares = FIRST_SHARES[bool(plan.request.beta)]
        shares = shares | ({"time": TAIL_SHARE} if plan.conserved.has_tail else {})
    else:
        shares = gained(before.shares, plan.refined_along)
    while following := next(refined(plan, Budget(1.0, dict(shares))), None):
        plan, shares = following, gained(shares, following.refined_along)
        yield plan


def seconds(model: Model, runs: list[Settings], outcomes: Outcomes, sweep: Sweep) -> float:
    """The time that some runs take side by side, once the workers are up."""
    return remaining_cost([(model, runs, outcomes)], sweep).seconds - START_SECONDS


def remaining_cost(
    rounds: Iterable[tuple[Model, list[Settings], Outcomes]], sweep: Sweep, limit: float = math.inf
) -> cost.Cost:
    """The cost of some rounds of runs, done in turn, for at most ``limit`` seconds. Work in checkpoints is
    not counted.
    """
    reached: dict[tuple[int, Settings], float] = {}  # the time, by run whatever its length
    total, memory = float(START_SECONDS), cost.BASE_MEMORY
    for model, runs, outcomes in rounds:
        new = []
        for run in runs:
            trajectory = id(model), run.model_copy(update={"t_max": run.period})
            start = reached.get(trajectory) or sweep.time_reached(model, run)
            reached[trajectory] = max(start, run.t_max)
            if start < run.t_max:
                new.append(cost.from_time(*prepared(model, run), start))
        times = [each.seconds * _pace(model, outcomes) for each in new]
        speed = 1 + SECOND_THREAD * (sweep.workers >= 2 * len(times))
        total += max([sum(times) / sweep.workers, *times]) / speed
        memory = max(memory, sum(sorted(each.memory for each in new)[-sweep.workers :]))
        if total >= limit:
            break
    return cost.Cost(memory, min(total, limit) * cost.product_rate(), 1)


def _pace(model: Model, outcomes: Outcomes) -> float:
    """How many times longer than expected the slowest of the ladder's runs has taken."""
    timed = [
        (seconds, start, run)
        for run, (start, seconds) in outcomes.timed.items()
        if run in outcomes.finished and start < run.t_max and run.taper and not run.evolved
    ]
    if not timed:
        return 1.0
    seconds, start, run = max(timed, key=lambda each: each[0])
    return seconds / cost.from_time(*prepared(model, run), start).seconds
