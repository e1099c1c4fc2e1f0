"""A diffusion estimate: run a plan, weigh the errors, refine the plan, and again."""

import json
import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import xarray as xr

from daoe.analysis.warnings import ensemble_notes
from daoe.errors import InputError, RunError
from daoe.estimation import budget, conserved, dataset, forecast, refinement, verdict
from daoe.estimation.plan import Plan
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.single import Progress
from daoe.runs.sweep import Batch, Client, Outcomes, Sweep
from daoe.storage import results
from daoe.text import describe_seconds

#: An integrable model gets one small plan: enough to tell whether it is ballistic.
INTEGRABLE_CHI = (16, 24, 36)
INTEGRABLE = (
    "the model is integrable: it has a further conserved charge on three sites. Damping and truncation both "
    "break that, so D does not converge; add a term that breaks integrability"
)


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
                f"the density mixes with {partner}, which is conserved too: D is then the conductivity over "
                "the susceptibility, and not an eigenvalue of the diffusion matrix"
            )
        self.outcomes = Outcomes()
        self._share = 0.0

    def compute(self) -> xr.Dataset:
        found = []

        def client() -> Client:
            found.append((yield from self.rounds()))

        self.sweep.serve([client()])
        return found[0]

    def rounds(self) -> Generator[Batch, None, xr.Dataset]:
        """The runs of one plan after another, for a sweep to compute. Returns the estimate."""
        plan = self.plan
        self.sweep.require_memory(self.model, plan.runs())
        yield self._batch(plan, None)
        if (found := budget.analyse(plan, self.outcomes.finished)) is None:
            if failures := self._failures(plan):
                raise RunError(f"no run finished; {failures[0]}")
            raise RunError("no run finished in time; repeat the command to go on, or raise the time limit")
        while following := self._following(plan, found):
            self._report(plan, found)
            try:
                self.sweep.require_memory(self.model, following.runs())
            except InputError:
                return self._result(plan, found, "the next runs would not fit in memory")
            yield self._batch(following, found)
            if not self._is_complete(following):
                return self._result(plan, found, self._why_stopped(plan, found, following))
            plan, found = following, budget.analyse(following, self.outcomes.finished) or found
        return self._result(
            plan, found, None if self._is_complete(plan) else self._why_stopped(plan, found, plan)
        )

    def expected_cost(self) -> cost.Cost:
        """Follows the stored runs as far as they go, and forecasts the rest."""
        plan, found = self.plan, None
        while self.sweep.recall(self.model, plan.runs(), self.outcomes):
            found = budget.analyse(plan, self.outcomes.finished)
            if not (found and (following := self._following(plan, found))):
                return forecast.remaining_cost(self.model, [], self.sweep)
            plan = following
        return self._remaining_cost(plan, found, self.asked.seconds)

    def _following(self, plan: Plan, found: budget.Budget) -> Plan | None:
        if self.integrable or not self._is_complete(plan):
            return None
        return refinement.refined(self.model, self.asked, plan, found)

    def _later_plans(self, plan: Plan, before: budget.Budget | None) -> Iterator[Plan]:
        """Those that are likely to follow ``plan``, which was made to mend the errors ``before``."""
        if plan.series_chi and not self.integrable:
            yield from forecast.later_plans(self.model, self.asked, plan, before)

    def _remaining_cost(self, plan: Plan, before: budget.Budget | None, limit: float = math.inf) -> cost.Cost:
        plans = [plan, *self._later_plans(plan, before)]
        runs = [[run for run in each.runs() if run not in self.outcomes.finished] for each in plans]
        return forecast.remaining_cost(self.model, runs, self.sweep, limit)

    def _batch(self, plan: Plan, before: budget.Budget | None) -> Batch:
        """``before`` is the budget of the last plan. The first has none."""
        known, deadline = 0, self.started + self.asked.seconds
        # A forecast reads checkpoints, so it is made only where the progress bar needs one.
        is_stored = self.sweep.recall(self.model, plan.runs(), self.outcomes)
        is_timed = self.progress and plan.series_chi and not is_stored
        end = time.monotonic() + (self._remaining_cost(plan, before).seconds if is_timed else 0)

        def watch(done: float) -> None:
            nonlocal known
            if before is None and len(self.outcomes.finished) > known:  # every run improves a first estimate
                known = len(self.outcomes.finished)
                self._report(plan, budget.analyse(plan, self.outcomes.finished))
            now = time.monotonic()
            expected_end = min(max(end, now + forecast.START_SECONDS), deadline)
            self._share = min(max(self._share, (now - self.started) / (expected_end - self.started)), 1.0)
            if self.progress:
                self.progress(self._share if plan.series_chi else done)

        return Batch(self.model, plan.runs(), self.outcomes, deadline, watch)

    def _is_complete(self, plan: Plan) -> bool:
        return all(run in self.outcomes.finished for run in plan.runs())

    def _failures(self, plan: Plan) -> list[str]:
        return [
            f"the run at {f'ℓ* = {run.ell_star}, ' * (run.gamma > 0)}γ = {run.gamma:g}, χ = {run.chi} "
            f"failed: {str(why) or type(why).__name__}"
            for run in plan.runs()
            if (why := self.outcomes.failed.get(run))
        ]

    def _why_stopped(self, plan: Plan, found: budget.Budget, unfinished: Plan) -> str:
        self.notes += self._failures(unfinished)
        if any(isinstance(error, RunError) for error in self.outcomes.failed.values()):
            return "some runs failed, and would do so again"
        if self._failures(unfinished):
            return "some runs failed; repeat the command to compute only those"
        if plan is unfinished or found.signs:
            return "the time limit was reached; repeat the command to go on"
        more = describe_seconds(self._remaining_cost(unfinished, found).seconds)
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
        judged = replace(found, signs=[]) if untested else found
        name, warnings = verdict.verdict(
            self.asked, plan, judged, objections + ([stop] if stop and binding else [])
        )
        warnings += ([stop] if stop and not binding else []) + self.notes
        if len(plan.ell_star) == 1:
            warnings.append("the spread over ℓ* is not measured; give two or more ell_star")
        if self.outcomes.unstored:
            warnings.append(
                f"some runs could not be stored ({self.outcomes.unstored}), and would be computed again"
            )
        data = dataset.dataset(plan, self.outcomes.finished, found).assign_attrs(
            verdict=name, computed_runs=self.outcomes.computed, pinned=json.dumps(self.asked.pinned)
        )
        widest = max(plan.runs(), key=lambda run: run.chi).resolved(self.model)
        return results.labelled(
            data, "diffusion", self.model, plan.changed(symmetries=widest.symmetries), warnings
        )
