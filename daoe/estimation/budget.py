"""From the runs of a plan to D and its error by source. docs/diffusion.md explains each rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from daoe.analysis.late_time import LateTime, late_time, window_mean
from daoe.engines.settings import Settings
from daoe.engines.taper import narrowest
from daoe.estimation.extrapolation import Limit, extrapolate
from daoe.estimation.plan import CHI_STEP, Plan
from daoe.tensors.basis import Array

Runs = Mapping[Settings, xr.Dataset]

SOURCES = "time", "chi", "step", "extrapolation", "ell_star", "weight", "cutoff"
#: The truncation error is taken to fall as χ to minus a power between these.
CHI_POWERS = 0.5, 1.0
#: Below this χ, values can rest on a plateau that is far from the limit. Their steps count double.
ERRATIC_BELOW = 64
#: A tail is real if its size changes by less than this share with χ and the weight.
TAIL_SCATTER = 0.5
#: protocol -> (degree, points) of the polynomial in γ
FITS = {"default": (2, 4), "paper": (1, 3)}


@dataclass(frozen=True)
class Extrapolation:
    """The grid's runs at one ℓ* and one χ, by rising γ."""

    late: dict[float, LateTime]
    limit: Limit


@dataclass
class Budget:
    value: float
    #: By source. None if its runs are missing.
    measured: dict[str, float | None]
    grid: dict[tuple[int, int], Extrapolation]  #: by ℓ* and χ
    #: What shows transport that is faster than diffusive.
    signs: list[str] = field(default_factory=list)
    #: Whether the late change of D(t) stays when χ and the weight change. If not, truncation made it.
    real_tail: bool = True

    @property
    def errors(self) -> dict[str, float]:
        """A source that could not be measured counts as the whole of D."""
        return {
            source: abs(self.value) if error is None else error for source, error in self.measured.items()
        }

    @property
    def shares(self) -> dict[str, float]:
        """The errors, relative to D."""
        return {source: error / abs(self.value or 1) for source, error in self.errors.items()}

    @property
    def error(self) -> float:
        return float(np.linalg.norm(list(self.errors.values())))


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """Runs of the plan may be missing. None if there is no value without them."""
    grid = _extrapolations(plan, runs)
    budget = _from_series(plan, runs, grid) if plan.series_chi else _from_grid(plan, runs, grid)
    if budget is None:
        return None
    step = _relative_change(
        [late_time(runs[run].diffusion.values).last for run in plan.step_check() if run in runs]
    )
    # At fourth order, halving the step removes 15/16 of its error. A circuit has no step.
    budget.measured["step"] = 0.0 if plan.step is None else step and abs(budget.value) * step * 16 / 15
    budget.measured = {source: budget.measured[source] for source in SOURCES if source in budget.measured}
    if grid:
        best = grid[max(grid)]
        if next(iter(best.late.values())).growing and not budget.signs:
            budget.signs.append(f"D(t) keeps growing up to t = {plan.t_max:g}")
        if best.limit.diverging:
            budget.signs.append("D(γ) diverges as γ → 0")
    return budget


def _extrapolations(plan: Plan, runs: Runs) -> dict[tuple[int, int], Extrapolation]:
    estimator = window_mean if plan.is_paper else late_time
    late: dict[tuple[int, int], dict[float, LateTime]] = {}
    for ell_star, gamma, chi in plan.points():
        if (run := plan.run(ell_star, gamma, chi)) in runs:
            late.setdefault((ell_star, chi), {})[gamma] = estimator(runs[run].diffusion.values)
    return {
        key: Extrapolation(
            found,
            extrapolate(
                np.array(list(found)), np.array([each.value for each in found.values()]), *FITS[plan.protocol]
            ),
        )
        for key, found in late.items()
    }


def _from_series(plan: Plan, runs: Runs, grid: dict[tuple[int, int], Extrapolation]) -> Budget | None:
    """D is the late value of the widest runs, averaged over the two weights."""
    found = {
        chi: [runs[run] for w in plan.weights if (run := plan.series_run(chi, w)) in runs]
        for chi in plan.series_chi
    }
    curves = {chi: np.array([data.diffusion.values for data in pair]) for chi, pair in found.items() if pair}
    if not curves:
        return None
    chis = list(curves)
    means = [pair.mean(axis=0) for pair in curves.values()]
    by_chi = list(map(late_time, means))
    by_weight = [late_time(curve) for curve in curves[chis[-1]]]
    steps = [late.last_step for late in (*by_chi[-2:], *by_weight)]
    best, real_tail = by_chi[-1], bool(np.ptp(steps) <= TAIL_SCATTER * np.abs(steps).max())
    truncation = chi_error(chis, [late.last for late in by_chi]) if len(chis) == len(found) else None
    measured = {
        "time": best.error,
        "chi": truncation and truncation * (2 if chis[0] < ERRATIC_BELOW else 1),
        "weight": abs(by_weight[1].last - by_weight[0].last) if len(by_weight) == 2 else None,
        "cutoff": max(_cutoff_error(data, chis[-1], tapered=True) for data in found[chis[-1]]),
    }
    budget = Budget(
        best.with_tail if real_tail else best.value,
        measured | _cross_check(plan, runs, grid, means[-1]),
        grid,
        real_tail=real_tail,
    )
    if best.growing:
        budget.signs.append(f"D(t) keeps growing up to t = {plan.series_t_max:g}")
    return budget


def _cross_check(
    plan: Plan, runs: Runs, grid: dict[tuple[int, int], Extrapolation], widest: Array
) -> dict[str, float | None]:
    """How far γ → 0 is from γ = 0 at the grid's small χ, and how far the limits for different ℓ* are apart.

    All are taken at the grid's final time. At that χ a run is known to be off by some amount, which the
    ``widest`` curve does not share. A distance counts only as far as it stands out from that.
    """
    if not grid or len(grid[max(grid)].late) < 2 or any(run not in runs for run in plan.cross_check()):
        return {"extrapolation": None, "ell_star": None}
    curves = [runs[run].diffusion.values for run in plan.cross_check()]
    undamped, *others = (late_time(curve).last for curve in (*curves, widest[: len(curves[0])]))
    limits = [
        found.limit.weights @ [late.last for late in found.late.values()] for _, found in sorted(grid.items())
    ]
    noise = 2 * max(abs(other - undamped) for other in others)
    distances = {"extrapolation": abs(limits[-1] - undamped), "ell_star": np.abs(limits - limits[-1]).max()}
    return {source: float(size and size**3 / (size**2 + noise**2)) for source, size in distances.items()}


def _from_grid(plan: Plan, runs: Runs, grid: dict[tuple[int, int], Extrapolation]) -> Budget | None:
    """D is the limit γ → 0 at the largest ℓ* and χ, or by the paper's protocol its mean over ℓ*."""
    if not grid:
        return None
    ell_star, chi = max(grid)
    best = grid[ell_star, chi]
    limits = np.array([found.limit.value for (_, each), found in grid.items() if each == chi])
    value = float(limits.mean()) if plan.is_paper else best.limit.value
    # The runs fall short in the same direction, so their errors are extrapolated like their values.
    time_errors = np.array([late.error for late in best.late.values()])
    chi_errors = []
    for length in {length for length, _ in grid}:
        chis = sorted(each for other, each in grid if other == length and each <= chi)
        chi_errors.append(chi_error(chis, [grid[length, each].limit.value for each in chis]))
    measured = {
        "time": float(max(time_errors[0], abs(best.limit.weights @ time_errors))),
        "chi": max((error for error in chi_errors if error is not None), default=None),
        "extrapolation": best.limit.error if len(best.late) > 1 else None,
        "ell_star": float(np.abs(limits - value).max()),
    }
    if not plan.is_paper:
        pair = [late_time(runs[run].diffusion.values).last for run in plan.weight_check() if run in runs]
        weakest = plan.run(ell_star, min(best.late), chi)
        measured["weight"] = abs(pair[1] - pair[0]) if len(pair) == 2 else None
        measured["cutoff"] = _cutoff_error(runs[weakest], chi, weakest.taper)
    return Budget(value, measured, grid)


def _relative_change(pair: Sequence[float]) -> float | None:
    if len(pair) < 2:
        return None
    return abs(pair[1] / pair[0] - 1) if pair[0] else 0.0


def chi_error(chis: Sequence[float], values: Sequence[float]) -> float | None:
    """What is left at the largest χ, from the last two steps of the values.

    Steady steps are continued with the power of χ that they show. The step before the last counts too, as
    does the range, because the last one can be small by chance.
    """
    if len(chis) < 2:
        return None
    chi, steps = np.array(chis[-3:], float), np.diff(values[-3:])

    def remainder(k: int, power: float) -> float:
        """Of χ^(−power), if its step k is as seen. A step shorter than the usual one shows mostly noise."""
        return float(
            abs(steps[k])
            * (chi[k + 1] / chi[-1]) ** power
            / (max(chi[k + 1] / chi[k], CHI_STEP) ** power - 1)
        )

    slowest, fastest = CHI_POWERS
    if len(steps) == 1:
        return remainder(0, slowest)
    powers = np.linspace(slowest, fastest, 51)
    model_steps = np.diff(chi ** -powers[:, None])
    steady = steps[0] * steps[1] > 0
    power = (
        float(np.interp(-steps[1] / steps[0], -model_steps[:, 1] / model_steps[:, 0], powers))
        if steady
        else fastest
    )
    whole_range = np.ptp(values[-3:]) * max(1 / ((chi[2] / chi[0]) ** power - 1), 1)
    return max(remainder(1, power), remainder(0, fastest), float(whole_range))


def _cutoff_error(data: xr.Dataset, chi: int, tapered: bool) -> float:
    """Once the operator has decayed so far that the cutoff limits it, all further change is in doubt."""
    full = data.bond_dimension.values[1:] >= (narrowest(chi) if tapered else chi) - 1
    if not full.any():
        return 0.0
    curve = data.diffusion.values[np.flatnonzero(full)[-1] :]
    return float(np.ptp(curve))
