"""From the runs of a sweep to D, its error by source, and a verdict. docs/diffusion.md explains each rule."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from daoe.analysis.late_time import LateTime, late_time, window_mean
from daoe.engines.settings import Settings
from daoe.estimation.extrapolation import Limit, extrapolate
from daoe.estimation.plan import Plan

#: source -> (the largest share of D that still counts as converged, what to do otherwise)
SOURCES = {
    "time": (0.02, "D(t) has not saturated; raise t_max"),
    "chi": (0.04, "D has not converged in χ; raise chi or the effort"),
    "step": (0.02, "D depends on the Trotter step; lower the step, or raise chi if truncation is the cause"),
    "extrapolation": (0.03, "D(γ) has not reached its linear regime; add weaker gamma"),
    "ell_star": (0.03, "the limits for different ℓ* disagree; raise ell_star or add weaker gamma"),
}
NAMES = {"time": "the final time", "chi": "χ", "step": "the Trotter step", "extrapolation": "γ → 0"}
#: The truncation error is taken to fall no faster than χ to minus this power.
CHI_POWER = 0.5
#: The last step in χ counts as at least this ratio. A shorter one shows mostly noise.
CHI_STEP = 1.5
#: With fewer values of γ or χ than this, agreement may be chance.
ENOUGH = 3
#: protocol -> (degree, points) of the polynomial in γ
FITS = {"default": (2, 4), "paper": (1, 3)}


@dataclass(frozen=True)
class Series:
    """The runs at one ℓ* and one χ, by rising γ."""

    late: dict[float, LateTime]
    limit: Limit


def analyse(plan: Plan, runs: Mapping[Settings, xr.Dataset]) -> tuple[xr.Dataset, list[str]]:
    """The dataset of an estimate, and its warnings. Runs of the plan may be missing."""
    assert plan.ell_star and plan.gamma and plan.chi
    estimator = window_mean if plan.protocol == "paper" else late_time
    late = {settings: estimator(data.diffusion.values) for settings, data in runs.items()}
    series: dict[tuple[int, int], Series] = {}
    for ell_star in plan.ell_star:
        for chi in plan.chi:
            found = {g: late[run] for g in plan.gamma if (run := plan.run(ell_star, g, chi)) in late}
            if found:
                values = np.array([point.value for point in found.values()])
                series[ell_star, chi] = Series(
                    found, extrapolate(np.array(list(found)), values, *FITS[plan.protocol])
                )

    best_ell_star, best_chi = max(series)
    best = series[best_ell_star, best_chi]
    by_ell_star = [found for (_, chi), found in series.items() if chi == best_chi]
    limits = np.array([found.limit.value for found in by_ell_star])
    value = float(limits.mean()) if plan.protocol == "paper" else best.limit.value
    step = _relative_step_error(plan, late)
    measured = {
        "time": _time_error(best),
        "chi": _chi_error(series, best_chi) if len({chi for _, chi in series}) > 1 else None,
        "step": None if step is None else abs(value) * step,
        "extrapolation": best.limit.error if len(best.late) > 1 else None,
        "ell_star": float(np.abs(limits - value).max()),
    }
    # A source that could not be measured counts as the whole of D.
    budget = {source: abs(value) if error is None else error for source, error in measured.items()}
    verdict, warnings = _verdict(plan, value, measured, by_ell_star, complete=len(runs) == len(plan.runs()))
    if len(limits) == 1:
        warnings.append("the spread over ℓ* is not measured; give two or more ell_star")
    data = _dataset(plan, runs, late, series).assign(
        D=value, error=float(np.linalg.norm(list(budget.values()))), budget=("source", list(budget.values()))
    )
    return data.assign_coords(source=list(budget)).assign_attrs(verdict=verdict), warnings


def _time_error(series: Series) -> float:
    """The runs fall short in the same direction, so their errors are extrapolated like their values."""
    errors = np.array([point.error for point in series.late.values()])
    return float(max(errors[0], abs(series.limit.weights @ errors)))


def _relative_step_error(plan: Plan, late: Mapping[Settings, LateTime]) -> float | None:
    check = plan.step_check()
    if check is None:  # a circuit has no step
        return 0.0
    if any(run not in late for run in check):
        return None
    whole, half = (late[run].value for run in check)
    # At fourth order, halving the step removes 15/16 of its error.
    return abs(half / whole - 1) * 16 / 15 if whole else 0.0


def _chi_error(series: Mapping[tuple[int, int], Series], best_chi: int) -> float:
    """What is left at the largest χ, at any ℓ*: from the limit's range over three χ, or from its last step.

    The range alone is too small where errors of opposite sign cancel at the smallest of the three.
    """
    errors = [0.0]
    for ell_star in {ell_star for ell_star, _ in series}:
        chis = sorted(chi for each, chi in series if each == ell_star and chi <= best_chi)[-ENOUGH:]
        if len(chis) > 1:
            limits = [series[ell_star, chi].limit.value for chi in chis]
            errors.append(_remainder(limits, chis[-1] / chis[0]))
            errors.append(_remainder(limits[-2:], max(chis[-1] / chis[-2], CHI_STEP)))
    return max(errors)


def _remainder(limits: list[float], ratio: float) -> float:
    return float(np.ptp(limits) * max(1 / (ratio**CHI_POWER - 1), 1))


def _verdict(
    plan: Plan, value: float, measured: Mapping[str, float | None], by_ell_star: list[Series], complete: bool
) -> tuple[str, list[str]]:
    assert plan.gamma and plan.chi
    signs = []
    if next(iter(by_ell_star[-1].late.values())).growing:
        signs.append(f"D(t) keeps growing up to t = {plan.t_max:g}")
    if by_ell_star[-1].limit.diverging:
        signs.append("D(γ) diverges as γ → 0")
    if signs:
        return "not-diffusive", [
            f"{' and '.join(signs)}: transport is faster than diffusive on these time scales, "
            "and the number is not a diffusion constant"
        ]
    if value == 0:
        return "not-diffusive", ["the density has no current, so nothing is transported"]

    reasons = [
        f"{fix} (this error is {error / abs(value):.1%} of D, above {share:.0%})"
        for source, (share, fix) in SOURCES.items()
        if (error := measured[source]) is not None and error > share * abs(value)
    ]
    reasons += [
        f"the error from {NAMES[source]} was not measured, and counts as all of D"
        for source, error in measured.items()
        if error is None
    ]
    reasons += [
        f"fewer than {ENOUGH} values of {name} cannot show convergence; give more"
        for name, grid in (("gamma", plan.gamma), ("chi", plan.chi))
        if len(grid) < ENOUGH
    ]
    if any(found.limit.diverging for found in by_ell_star):
        reasons.append("D(γ) diverges for a smaller ℓ*; add weaker gamma")
    if value < 0:
        reasons.append("D is negative, which no diffusion gives; raise chi and t_max")
    if not complete:
        reasons.append("some runs failed; repeat the sweep to compute only those")
    return ("unconverged" if reasons else "converged"), reasons


def _dataset(
    plan: Plan,
    runs: Mapping[Settings, xr.Dataset],
    late: Mapping[Settings, LateTime],
    series: Mapping[tuple[int, int], Series],
) -> xr.Dataset:
    assert plan.ell_star and plan.gamma and plan.chi
    grid = {"ell_star": list(plan.ell_star), "gamma": list(plan.gamma), "chi": list(plan.chi)}
    shape = len(plan.ell_star), len(plan.gamma), len(plan.chi)
    interval = next(iter(runs.values())).interval
    curves, values = np.full((*shape, len(interval)), np.nan), np.full((2, *shape), np.nan)
    for index, point in zip(np.ndindex(shape), plan.points(), strict=True):
        if (run := plan.run(*point)) in runs:
            curves[index] = runs[run].diffusion.values
            values[:, *index] = late[run].value, late[run].error
    fits = np.full((shape[0], shape[2], FITS[plan.protocol][0] + 1), np.nan)
    for (ell_star, chi), found in series.items():
        fits[plan.ell_star.index(ell_star), plan.chi.index(chi)] = found.limit.coefficients
    return xr.Dataset(
        {
            "diffusion": ((*grid, "interval"), curves),
            "late": (tuple(grid), values[0]),
            "late_error": (tuple(grid), values[1]),
            "fit": (("ell_star", "chi", "power"), fits),
        },
        coords=grid | {"interval": interval, "power": np.arange(fits.shape[2])},
    )
