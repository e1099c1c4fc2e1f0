"""What to run next.

That follows from the runs so far alone, so it is the same on a fast and a slow machine.
"""

import math
from collections.abc import Mapping

from daoe.estimation.budget import Budget
from daoe.estimation.plan import CHI_STEP, PERIODS, Plan, natural_period
from daoe.models import dynamics
from daoe.models.model import Model

#: A source below this share of the whole error is not worth a run.
WORTHWHILE = 1 / 3
#: Runs whose D(t) keeps growing, and those of a fixed grid, are lengthened by at most this factor, times how
#: much longer than a period the density takes to hop.
PATIENCE = 8
LARGEST_CHI, MOST_PERIODS, WEAKEST_GAMMA = 65536, 500_000, 1e-5
#: What is refined for each source of error.
AXES = {
    "time": "time",
    "step": "step",
    **dict.fromkeys(("chi", "weight", "cutoff"), "chi"),
    **dict.fromkeys(("extrapolation", "ell_star"), "grid"),
}


def refined(model: Model, asked: Plan, plan: Plan, budget: Budget) -> Plan | None:
    """The next plan, or None if the aim is met or nothing that was left open would help."""
    assert plan.t_max
    if budget.signs:  # a slow relaxation looks the same at first
        return _along("patience", model, asked, plan) if plan.t_max < _longest(model) else None
    if budget.error <= asked.aim * abs(budget.value):
        return None
    # A tail that truncation has made is mended by χ, and only grows with time.
    return for_largest(
        budget.errors, AXES | ({} if budget.real_tail else {"time": "chi"}), model, asked, plan
    )[1]


def for_largest(
    errors: Mapping[str, float], axes: Mapping[str, str], model: Model, asked: Plan, plan: Plan
) -> tuple[str, Plan | None]:
    """The axis of the largest error that can be refined, and the plan one step along it."""
    for source in sorted(errors, key=lambda source: -errors[source]):
        if errors[source] > WORTHWHILE * math.hypot(*errors.values()) and (
            following := _along(axes[source], model, asked, plan)
        ):
            return axes[source], following
    return "", None


def _along(axis: str, model: Model, asked: Plan, plan: Plan) -> Plan | None:
    """One step along an axis, unless that is pinned or at its end."""
    assert plan.period and plan.t_max and plan.gamma and plan.chi
    if asked.is_paper:
        return None
    if axis == "chi":
        wider = round(CHI_STEP * max(plan.series_chi, default=0))
        return plan.changed(series_chi=(*plan.series_chi[1:], wider)) if 0 < wider <= LARGEST_CHI else None
    if axis == "step":
        if plan.step is None or asked.step or not plan.series_chi:
            return None
        return plan.changed(step=plan.period / math.ceil(1.5 * round(plan.period / plan.step)))
    if axis == "time" and plan.series_t_max:
        pinned = asked.t_max or plan.series_t_max > MOST_PERIODS * plan.period
        return None if pinned else plan.changed(series_t_max=2 * plan.series_t_max)

    weaker = asked.gamma or tuple(gamma / 2 for gamma in plan.gamma)
    if axis == "grid" and plan.series_chi:
        chi = min(round(CHI_STEP * plan.chi[0]), plan.series_chi[0])
        following = plan.changed(gamma=weaker, chi=(chi,))
        return following if following != plan and weaker[0] > WEAKEST_GAMMA else None

    # A longer grid. Its damping must stay weak over the time that it covers.
    if asked.t_max or (not plan.series_chi and plan.t_max >= _longest(model)):
        return None
    return plan.changed(
        t_max=2 * plan.t_max,
        gamma=weaker,
        series_t_max=plan.series_t_max and max(plan.series_t_max, 2 * plan.t_max),
    )


def _longest(model: Model) -> float:
    """The period follows the fastest motion of a bond.

    Beside a strong coupling, the density is far slower.
    """
    rate = dynamics.hopping_rate(model)
    return PATIENCE * PERIODS * max(natural_period(model), 0.5 / rate if rate else 0)
