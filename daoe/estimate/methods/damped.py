"""DAOE, the method of the paper: D is the limit γ → 0 of a grid of damped runs over ℓ*, γ and χ."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from daoe.caveats import Caveat
from daoe.curves.extrapolation import Limit, extrapolate
from daoe.curves.late_time import LateTime, late_time
from daoe.estimate.errors import ladder, plateaus
from daoe.estimate.errors.budget import (
    Budget,
    Runs,
    chi_error,
    cutoff_error,
    error_of_the_fit,
    state_error,
    step_error,
)
from daoe.estimate.errors.verdict import too_few
from daoe.estimate.plans.plan import Plan, mid_times
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import chain

#: Relative to the first period's increment.
CUTOFF = 1e-5
#: A fixed grid is tapered if none of its χ is smaller than this. Half of a smaller one is too few for the
#: late times. A grid that is refined is always tapered, since it goes on to a larger χ if that matters.
TAPER_FROM = 128
#: The Trotter error is measured at this multiple of the strongest γ, where truncation does not blur it.
STEP_CHECK_DAMPING = 8


@dataclass(frozen=True)
class Line:
    """The runs at one ℓ* and one χ: the late value at each γ, and their limit."""

    late: dict[float, LateTime]
    limit: Limit


def run(plan: Plan, ell_star: int, gamma: float, chi: int) -> Settings:
    """One damped run."""
    request = plan.request
    is_refined = request.is_damped and not request.is_fixed
    return plan.settings(
        ell_star=ell_star,
        gamma=gamma,
        chi=chi,
        cutoff=CUTOFF,
        taper=request.rules.is_weighted and (plan.chi[0] >= TAPER_FROM or is_refined),
        # The error of the thermal state shows in the run that is measured in two of them.
        densities=(chain.density_terms(plan.model),) if request.beta and request.is_damped else (),
    )


def step_check(
    plan: Plan, strongest_gamma: float, chi: int, t_max: float, step: float | None
) -> tuple[Settings, ...]:
    """A strongly damped run, and the same run at half the step."""
    if step is None:
        return ()
    strong = run(plan, plan.ell_star[-1], STEP_CHECK_DAMPING * strongest_gamma, chi)
    return tuple(strong.model_copy(update={"t_max": t_max, "step": step / parts}) for parts in (1, 2))


def _chis(plan: Plan) -> tuple[int, ...]:
    """The bond dimensions of the grid: all that the user gave, or else the three largest so far."""
    return plan.chi if plan.request.is_fixed else plan.chi[-ladder.RUNGS :]


def _points(plan: Plan) -> list[tuple[int, float, int]]:
    return list(itertools.product(plan.ell_star, plan.gamma, _chis(plan)))


def _step_check(plan: Plan) -> tuple[Settings, ...]:
    """The two runs that measure the error of the Trotter step.

    While the grid is refined, they keep the γ, χ and time of the first plan, so that they are run only once
    for each step.
    """
    like = plan if plan.request.is_fixed else plan.first
    return step_check(like, like.gamma[-1], like.chi[-2:][0], like.t_max, plan.step)


def _weight_check(plan: Plan) -> tuple[Settings, ...]:
    """The best run, and the same run with the other truncation weight."""
    if not plan.request.rules.is_weighted:
        return ()
    best = run(plan, plan.ell_star[-1], plan.gamma[0], plan.chi[-1])
    return best, best.model_copy(update={"truncation_weight": plan.weights[1]})


def runs(plan: Plan) -> list[Settings]:
    """One quick run comes first, for an early result.

    The largest χ follow, so that the workers end together.
    """
    grid = [run(plan, *point) for point in _points(plan)]
    first, *others = dict.fromkeys([*grid, *_step_check(plan), *_weight_check(plan)])
    return [first, *sorted(others, key=lambda each: -each.chi)]


def _served(plan: Plan, finished: Runs) -> Plan:
    """The latest plan whose runs have all ended, or else the first."""
    is_open = plan.before and any(each not in finished for each in runs(plan))
    return _served(plan.before, finished) if plan.before and is_open else plan


def _lines(plan: Plan, runs: Runs) -> dict[tuple[int, int], Line]:
    """The finished runs, by ℓ* and χ."""
    rules, late = plan.request.rules, dict[tuple[int, int], dict[float, LateTime]]()
    for ell_star, gamma, chi in _points(plan):
        if (own := run(plan, ell_star, gamma, chi)) in runs:
            late.setdefault((ell_star, chi), {})[gamma] = rules.read_off(runs[own].diffusion.values)
    has_root = rules.is_weighted and plan.conserved.has_tail

    def limit(found: dict[float, LateTime]) -> Limit:
        values = np.array([each.value for each in found.values()])
        return extrapolate(np.array(list(found)), values, rules.degree, rules.points, has_root)

    return {key: Line(found, limit(found)) for key, found in late.items()}


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """D is the limit at the largest ℓ* and χ, or by the paper's protocol its mean over ℓ*."""
    plan = _served(plan, runs)
    if not (lines := _lines(plan, runs)):
        return None
    ell_star, chi = max(lines)
    best, weakest = lines[ell_star, chi], run(plan, ell_star, min(lines[ell_star, chi].late), chi)
    widest = [line.limit for (_, each), line in lines.items() if each == chi]
    limits = np.array([limit.value for limit in widest])
    value = float(limits.mean()) if plan.request.rules.is_mean else best.limit.value
    # The runs fall short in the same direction, so their errors are extrapolated like their values.
    time_errors = np.array([late.error for late in best.late.values()])
    measured = {
        "time": float(max(time_errors[0], abs(best.limit.weights @ time_errors))),
        "chi": _chi_error(lines, chi),
        "step": step_error(_step_check(plan), runs, value),
        "extrapolation": best.limit.error if len(best.late) > 1 else None,
        "ell_star": float(np.abs(limits - value).max()),
        **state_error(weakest, runs[weakest]),
        **error_of_the_fit(plan.model, value),
    }
    if plan.request.rules.is_weighted:
        pair = [late_time(runs[each].diffusion.values).last for each in _weight_check(plan) if each in runs]
        measured["weight"] = abs(pair[1] - pair[0]) if len(pair) == 2 else None
        measured["cutoff"] = cutoff_error(weakest, runs[weakest])
        if plan.conserved.has_tail:
            curves = [runs[run(plan, ell_star, gamma, chi)].diffusion.values for gamma in best.late]
            measured["tail"] = abs(float(best.limit.weights @ list(map(_tail_left, curves))))
    budget = Budget(value, measured, _fast_transport(plan, best), too_few(gamma=plan.gamma, chi=plan.chi))
    budget.pending = frozenset({"ell_star"} if len(widest) == 1 else ())
    plateaus.allow_for(budget, plan.model, plan.t_max, weakest, runs[weakest])
    if any(limit.diverging for limit in widest) and not best.limit.diverging:
        budget.objections.append(Caveat("gamma-diverges", "D(γ) diverges for a smaller ℓ*; add weaker gamma"))
    if any("damped_from" in runs[own].attrs for point in _points(plan) if (own := run(plan, *point)) in runs):
        text = "some runs needed more damping than their γ to stay stable; raise gamma"
        budget.objections.append(Caveat("stabilised", text))
    return budget


def _tail_left(curve: Array) -> float:
    """What a tail a/√t would still add at the final time T. That equals the change from T/4 to T.

    Damping flattens the end of a curve, so its last steps alone would hide the tail.
    """
    return float(curve[len(curve) // 4] - curve[-1])


def _chi_error(lines: dict[tuple[int, int], Line], widest: int) -> float | None:
    """The error from truncation: the largest that any ℓ* shows. None if each ℓ* has a single χ."""
    errors = []
    for ell_star in {ell_star for ell_star, _ in lines}:
        chis = sorted(chi for other, chi in lines if other == ell_star and chi <= widest)
        errors.append(chi_error(chis, [lines[ell_star, chi].limit.value for chi in chis]))
    return max((error for error in errors if error is not None), default=None)


def _fast_transport(plan: Plan, best: Line) -> dict[str, str]:
    """The signs of transport that is faster than diffusive, in the least damped runs."""
    found = {}
    if best.late[min(best.late)].growing:
        found["time"] = f"D(t) keeps growing up to t = {plan.t_max:g}"
    if best.limit.diverging:
        found["gamma"] = "D(γ) diverges as γ → 0"
    return found


def record(plan: Plan, runs: Runs) -> dict[str, Any]:
    """The settings of the grid that gave the value."""
    plan = _served(plan, runs)
    return plan.record("ell_star", "gamma") | {"chi": _chis(plan)}


def dataset(plan: Plan, runs: Runs) -> xr.Dataset:
    """The curves of the grid and their limits, with NaN for the runs that are missing."""
    plan = _served(plan, runs)
    chis, lines, interval = _chis(plan), _lines(plan, runs), mid_times(plan.t_max, plan.period)
    axes = {"ell_star": list(plan.ell_star), "gamma": list(plan.gamma), "chi": list(chis)}
    shape = len(plan.ell_star), len(plan.gamma), len(chis)
    curves, values = np.full((*shape, len(interval)), np.nan), np.full((2, *shape), np.nan)
    for index, (ell_star, gamma, chi) in zip(np.ndindex(shape), _points(plan), strict=True):
        if (own := run(plan, ell_star, gamma, chi)) in runs:
            late = lines[ell_star, chi].late[gamma]
            curves[index], values[:, *index] = runs[own].diffusion.values, (late.value, late.error)
    fits = np.full((shape[0], shape[2], plan.request.rules.degree + 1), np.nan)
    for (ell_star, chi), line in lines.items():
        fits[plan.ell_star.index(ell_star), chis.index(chi)] = line.limit.coefficients
    variables = {
        "diffusion": ((*axes, "interval"), curves),
        "late": (tuple(axes), values[0]),
        "late_error": (tuple(axes), values[1]),
        "fit": (("ell_star", "chi", "power"), fits),
    }
    more = {"interval": ("interval", interval, {"long_name": "mid time"}), "power": range(fits.shape[2])}
    return xr.Dataset(variables, axes | more)
