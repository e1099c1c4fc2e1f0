"""The plans that are likely to follow, and what they cost. No result depends on this.

The typical errors and gains are those of the models that the error bar is calibrated on.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

from daoe.engines.settings import Settings
from daoe.estimation.budget import Budget
from daoe.estimation.refinement import Plan, refined
from daoe.estimation.series import SeriesPlan
from daoe.estimation.sources import SOURCES, Axis
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.sweep import Sweep, prepared

#: The relative errors that the first plan usually leaves, by whether it is variational.
FIRST_SHARES = {False: {"chi": 0.09, "weight": 0.006, "time": 0.005}, True: {"chi": 0.04, "weight": 0.006}}
#: What one refinement leaves of the sources that it acts on.
GAINS = {"chi": 0.35, "time": 0.35, "step": 0.2, "grid": 0.4}
#: The first error from the time, if there is a hydrodynamic tail.
TAIL_SHARE = 0.05
#: Starting the workers.
START_SECONDS = 2


def later_plans(plan: Plan, before: Budget | None) -> Iterator[Plan]:
    """Those that would follow ``plan``, if each refinement gained as much as usual.

    ``before`` has the errors that this plan was made to mend. The first plan has none.
    """
    if not isinstance(plan, SeriesPlan):
        return

    def gained(shares: Mapping[str, float], axis: Axis | None) -> dict[str, float]:
        gain = GAINS.get(str(axis), 1)
        return {name: share * (gain if SOURCES[name].axis == axis else 1) for name, share in shares.items()}

    if before is None:
        shares = FIRST_SHARES[plan.is_variational] | ({"time": TAIL_SHARE} if plan.densities.has_tail else {})
    else:
        shares = gained(before.shares, SOURCES[max(before.shares, key=before.shares.__getitem__)].axis)
    while step := refined(plan, Budget(1.0, dict(shares))):
        axis, plan = step
        shares = gained(shares, axis)
        yield plan


def remaining_cost(
    model: Model, rounds: Iterable[list[Settings]], sweep: Sweep, limit: float = math.inf
) -> cost.Cost:
    """Of the rounds of runs in turn, for at most ``limit`` seconds. What checkpoints hold costs nothing."""
    reached: dict[Settings, float] = {}  # the time, by run whatever its length
    seconds, memory = float(START_SECONDS), cost.BASE_MEMORY
    for runs in rounds:
        new = []
        for run in runs:
            trajectory = run.model_copy(update={"t_max": run.period})
            start = reached.get(trajectory) or sweep.time_reached(model, run)
            reached[trajectory] = max(start, run.t_max)
            if start < run.t_max:
                new.append(cost.from_time(*prepared(model, run), start))
        times = [each.seconds for each in new]
        seconds += max([sum(times) / sweep.workers, *times])
        memory = max(memory, sum(sorted(each.memory for each in new)[-sweep.workers :]))
        if seconds >= limit:
            break
    return cost.Cost(memory, min(seconds, limit) * cost.product_rate(), 1)
