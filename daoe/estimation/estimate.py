"""A diffusion estimate: run a plan, weigh the errors, refine the plan, and again."""

import math
import time
from collections.abc import Callable, Iterable

import xarray as xr

from daoe.analysis.warnings import ensemble_notes
from daoe.errors import InputError, RunError
from daoe.estimation import budget, conserved, dataset, refinement, verdict
from daoe.estimation.plan import Plan
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.single import Progress
from daoe.runs.sweep import Sweep
from daoe.storage import results
from daoe.text import describe_seconds

#: An integrable model gets one small plan: enough to tell whether it is ballistic.
INTEGRABLE_CHI = (16, 24, 36)
INTEGRABLE = (
    "the model is integrable: it has a further conserved charge on three sites. Damping and truncation both "
    "break that, so D does not converge; add a term that breaks integrability"
)
#: The relative errors that the first plan usually leaves, for a forecast made before any run.
TYPICAL_SHARES = {"chi": 0.04, "weight": 0.01, "time": 0.012}
#: Starting the workers.
START_SECONDS = 2


class Estimator:
    """``report`` is given the estimate so far, whenever there is a better one."""

    def __init__(
        self,
        model: Model,
        asked: Plan,
        sweep: Sweep,
        progress: Progress | None,
        report: Callable[[xr.Dataset], None] | None,
    ) -> None:
        self.started = time.monotonic()
        self.model, self.asked, self.sweep, self.progress, self.report = model, asked, sweep, progress, report
        self.plan = asked.resolved(model)  # first, since it checks the input
        self.integrable = conserved.is_integrable(model)
        if self.integrable:
            self.plan = asked.resolved(model, INTEGRABLE_CHI)
        self.notes = ensemble_notes(model, self.plan.runs()[0])
        if partner := conserved.mixing_partner(model, asked.filling):
            self.notes.append(
                f"the density mixes with {partner}, which is conserved too: D is then the "
                f"conductivity over the "
                "susceptibility, and not an eigenvalue of the diffusion matrix"
            )
        self._share = 0.0

    def compute(self) -> xr.Dataset:
        plan, deadline = self.plan, self.started + self.asked.seconds
        self.sweep.require_memory(self.model, plan.runs())
        self._run(plan, deadline, expected=None)
        if (found := budget.analyse(plan, self.sweep.finished)) is None:
            failures = self._failures(plan)
            raise RunError(
                f"no run finished; {failures[0]}"
                if failures
                else "no run finished in time; raise the time limit"
            )
        while self._is_complete(plan) and not self.integrable:
            if (following := refinement.refined(self.model, self.asked, plan, found)) is None:
                break
            self._report(plan, found)
            try:
                self.sweep.require_memory(self.model, following.runs())
            except InputError:
                return self._result(plan, found, "the next runs would not fit in memory")
            self._run(following, deadline, self._seconds_to_aim(plan, found))
            if self._failures(following) and (
                other := refinement.instead(self.model, self.asked, plan, following)
            ):
                self._run(following := other, deadline, self._seconds_to_aim(plan, found))
            if not self._is_complete(following):
                return self._result(plan, found, self._why_stopped(plan, found, following))
            plan, found = following, budget.analyse(following, self.sweep.finished) or found
        return self._result(
            plan, found, None if self._is_complete(plan) else self._why_stopped(plan, found, plan)
        )

    def _run(self, plan: Plan, deadline: float, expected: float | None) -> None:
        """``expected`` is the time that this and all further plans should take. The first plan has none."""
        is_first, known = expected is None, 0
        end = time.monotonic() + (
            expected or expected_cost(self.model, self.asked, self.sweep.workers).seconds
        )
        for done in self.sweep.compute(self.model, plan.runs(), deadline):
            if is_first and len(self.sweep.finished) > known:  # until then, every run improves the estimate
                known = len(self.sweep.finished)
                self._report(plan, budget.analyse(plan, self.sweep.finished))
            now = time.monotonic()
            by_clock = (now - self.started) / (min(max(end, now + START_SECONDS), deadline) - self.started)
            self._share = min(max(self._share, by_clock), 1.0)
            if self.progress:
                self.progress(self._share if plan.series_chi else done)

    def _is_complete(self, plan: Plan) -> bool:
        return all(run in self.sweep.finished for run in plan.runs())

    def _failures(self, plan: Plan) -> list[str]:
        return [
            f"the run at {f'ℓ* = {run.ell_star}, ' * (run.gamma > 0)}γ = {run.gamma:g}, χ = {run.chi} "
            f"failed: {why}"
            for run in plan.runs()
            if (why := self.sweep.failed.get(run))
        ]

    def _seconds_to_aim(self, plan: Plan, found: budget.Budget) -> float:
        shares = {source: error / abs(found.value or 1) for source, error in found.errors.items()}
        later = refinement.forecast(self.model, self.asked, plan, shares)
        return _cost(self.model, later, self.sweep.workers, done=plan).seconds

    def _why_stopped(self, plan: Plan, found: budget.Budget, unfinished: Plan) -> str:
        self.notes += self._failures(unfinished)
        if self._failures(unfinished):
            return "some runs failed; repeat the command to compute only those"
        if plan is unfinished or found.signs:
            return "the time limit was reached; repeat the command to go on"
        more = describe_seconds(max(self._seconds_to_aim(plan, found), 1))
        return (
            f"the time limit was reached; {100 * self.asked.aim:g}% would take about {more} more, so "
            f"repeat the command to go on"
        )

    def _report(self, plan: Plan, found: budget.Budget | None) -> None:
        if self.report and found:
            self.report(self._result(plan, found, "stopped early; repeat the command to go on", interim=True))

    def _result(
        self, plan: Plan, found: budget.Budget, stop: str | None, interim: bool = False
    ) -> xr.Dataset:
        """``stop`` says why the estimate ends before it has run its course."""
        assert plan.ell_star
        # Signs that a longer run was about to test prove nothing yet.
        untested = bool(stop and found.signs and not self.integrable)
        objections = [INTEGRABLE] * self.integrable + [f"{sign}, so far" for sign in found.signs if untested]
        binding = stop and (interim or not self._is_complete(plan))
        judged = budget.Budget(found.value, found.measured, found.grid) if untested else found
        name, warnings = verdict.verdict(
            self.asked, plan, judged, objections + ([stop] if stop and binding else [])
        )
        warnings += ([stop] if stop and not binding else []) + self.notes
        if len(plan.ell_star) == 1:
            warnings.append("the spread over ℓ* is not measured; give two or more ell_star")
        if self.sweep.unstored:
            warnings.append(
                f"some runs could not be stored ({self.sweep.unstored}), and would be computed again"
            )
        data = dataset.dataset(plan, self.sweep.finished, found).assign_attrs(
            verdict=name, computed_runs=self.sweep.computed
        )
        widest = max(plan.runs(), key=lambda run: run.chi).resolved(self.model)
        return results.labelled(
            data, "diffusion", self.model, plan.changed(symmetries=widest.symmetries), warnings
        )


def expected_cost(model: Model, asked: Plan, workers: int) -> cost.Cost:
    """With nothing stored, and for a model that converges as most do."""
    first = asked.resolved(model)
    later = refinement.forecast(model, asked, first, TYPICAL_SHARES) if first.series_chi else ()
    return _cost(model, [first, *later], workers, limit=asked.seconds)


def _cost(
    model: Model, plans: Iterable[Plan], workers: int, done: Plan | None = None, limit: float = math.inf
) -> cost.Cost:
    """Of running the plans in turn, for at most ``limit`` seconds. A run that gets longer is continued."""
    spent: dict[object, float] = {}
    seconds, memory = float(START_SECONDS), 0.0
    for plan in (*filter(None, [done]), *plans):
        costs = {
            run.model_copy(update={"t_max": 1}): cost.estimate(model, run.resolved(model), 1)
            for run in plan.runs()
        }
        new = [each.seconds - spent.get(run, 0) for run, each in costs.items()]
        spent |= {run: each.seconds for run, each in costs.items()}
        if plan is not done and seconds < limit:
            seconds += max(sum(new) / workers, *new)
            memory = max(memory, sum(sorted(each.memory for each in costs.values())[-workers:]))
    return cost.Cost(memory, min(seconds, limit) * cost.product_rate(), 1)
