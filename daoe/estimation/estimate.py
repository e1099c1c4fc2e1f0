"""A diffusion estimate: the pilot run, the sweep, and the analysis."""

from typing import Any

import xarray as xr

from daoe.analysis.late_time import late_time
from daoe.engines.settings import Settings
from daoe.errors import RunError
from daoe.estimation import budget
from daoe.estimation.plan import EFFORTS, Plan
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.single import Progress
from daoe.runs.sweep import sweep
from daoe.storage import results
from daoe.storage.store import Store


def expected_cost(model: Model, plan: Plan, workers: int) -> cost.Cost:
    """With nothing stored, and for a model that does not need longer runs than usual."""
    runs = [cost.estimate(model, run.resolved(model), 1) for run in plan.resolved(model).runs()]
    busy = min(workers, len(runs))
    return cost.Cost(busy * max(run.memory for run in runs), sum(run.flops for run in runs), busy)


def compute(
    model: Model, plan: Plan, store: Store, workers: int | None, scheduler: Any, progress: Progress | None
) -> xr.Dataset:
    if scheduler is None:
        expected_cost(model, plan, 1).require_memory("lower chi")
    stretch, computed = 1, 0
    failed: dict[Settings, str] = {}
    for longest in plan.pilot_stretches(model):
        pilot = plan.pilot(model, longest)
        outcome = sweep(
            model, [pilot], store, workers, scheduler, (lambda _: progress(0)) if progress else None
        )
        computed, failed = computed + outcome.computed, failed | outcome.failed
        if pilot not in outcome.finished:
            break
        curve = outcome.finished[pilot].diffusion.values
        settled = plan.stretch(curve, longest)
        # If D(t) keeps growing, no affordable time would be enough.
        stretch = settled or (
            max(longest // EFFORTS[plan.effort].stretch, 1) if late_time(curve).growing else longest
        )
        if settled:
            break
    plan = plan.resolved(model, stretch)
    outcome = sweep(model, plan.runs(), store, workers, scheduler, progress)
    failures = [f"the run {_describe(run)} failed: {why}" for run, why in (outcome.failed | failed).items()]
    if not any(plan.run(*point) in outcome.finished for point in plan.points()):
        raise RunError(f"no run finished; {failures[0]}")
    data, warnings = budget.analyse(plan, outcome.finished)
    if outcome.unstored:
        warnings.append(f"some runs could not be stored ({outcome.unstored}), and would be computed again")
    data.attrs["computed_runs"] = computed + outcome.computed
    return results.labelled(data, "diffusion", model, plan, warnings + failures)


def _describe(run: Settings) -> str:
    return f"at ℓ* = {run.ell_star}, γ = {run.gamma:g}, χ = {run.chi}"
