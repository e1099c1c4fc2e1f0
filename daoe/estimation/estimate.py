"""A diffusion estimate: run a plan, weigh the errors, refine the plan, and again."""

import json
import math
import time
from collections.abc import Callable, Generator
from dataclasses import replace

import xarray as xr

from daoe.analysis.warnings import ensemble_notes
from daoe.caveats import Caveat
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimation import conserved, forecast, refinement, slow_modes, verdict
from daoe.estimation.budget import Budget
from daoe.estimation.refinement import Plan
from daoe.estimation.request import Record, Request
from daoe.estimation.series import SeriesPlan
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.single import Progress
from daoe.runs.sweep import Batch, Client, Outcomes, Sweep
from daoe.storage import results
from daoe.text import describe_seconds
from daoe.thermal import gibbs

#: An integrable model gets one small plan: enough to tell whether it is ballistic.
INTEGRABLE_CHI = (16, 24, 36)
INTEGRABLE = Caveat(
    "integrable",
    "the model is integrable: it has a further conserved local charge. Damping and truncation both "
    "break that, so D does not converge; add a term that breaks integrability",
)
READ_PLAINLY = Caveat(
    "run-failed", "a variational run broke down, so plain runs give the value; they need a larger χ"
)


class Estimator:
    """``report`` is given the estimate so far, whenever there is a better one."""

    def __init__(
        self,
        model: Model,
        request: Request,
        sweep: Sweep,
        progress: Progress | None,
        report: Callable[[xr.Dataset], None] | None,
    ) -> None:
        self.started = time.monotonic()
        self.model, self.request, self.sweep = model, request, sweep
        self.progress, self.report = progress, report
        self.first = refinement.first_plan(model, request)  # first, since it checks the input
        self.is_integrable = slow_modes.find(model).is_integrable
        if self.is_integrable:
            self.first = refinement.first_plan(model, request, INTEGRABLE_CHI)
        self.objections = [INTEGRABLE] if self.is_integrable else []
        if request.beta and abs(request.beta) > (coldest := gibbs.largest_beta(model)):
            text = (
                f"it is too cold for operator evolution, whose error bar holds up to |beta| = {coldest:.2g}"
            )
            self.objections.append(Caveat("too-cold", text))
        physics = self.first.runs()[0]
        self.notes = ensemble_notes(model, physics)
        if partner := conserved.mixing_partner(model, physics):
            text = (
                f"the density mixes with {partner}, which is conserved too: D is then the conductivity over "
                "the susceptibility, and not an eigenvalue of the diffusion matrix, which --matrix gives"
            )
            self.notes.append(Caveat("densities-mix", text))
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
        self.sweep.require_memory(self.model, self.first.runs())
        yield self._batch(self.first, None)
        if plain := self.fall_back():
            yield self._batch(plain, None)
        plan = self.first
        if (found := plan.analyse(self.outcomes.finished)) is None:
            if failures := self.failures(plan):
                raise RunError(f"no run finished; {failures[0].text}")
            raise OutOfTime("no run finished in time; repeat the command to go on, or raise the time limit")
        while following := self._following(plan, found):
            self._report(plan, found)
            try:
                self.sweep.require_memory(self.model, following.runs())
            except InputError:
                return self._result(plan, found, Caveat("memory", "the next runs would not fit in memory"))
            yield self._batch(following, found)
            if not self.is_complete(following):
                return self._result(plan, found, self._why_stopped(plan, found, following))
            plan, found = following, following.analyse(self.outcomes.finished) or found
        return self._result(
            plan, found, None if self.is_complete(plan) else self._why_stopped(plan, found, plan)
        )

    def fall_back(self) -> SeriesPlan | None:
        """Turn the first plan into a plain one if a variational run of it broke down, and return that.

        The variational value is a sum over strings of any length, and that can diverge where they do not
        decay, as in a chain of nearly free fermions. A plain value needs only the short ones.
        """
        failed = self.outcomes.failed
        broken = [run for run, why in failed.items() if run.variational and isinstance(why, RunError)]
        if not (broken and isinstance(self.first, SeriesPlan)):
            return None
        for run in broken:
            del failed[run]
        self.first = self.first.plain()
        self.notes.append(READ_PLAINLY)
        return self.first

    def expected_cost(self) -> cost.Cost:
        """Follows the stored runs as far as they go, and forecasts the rest."""
        plan, found = self.first, None
        while self.sweep.recall(self.model, plan.runs(), self.outcomes):
            found = plan.analyse(self.outcomes.finished)
            if not (found and (following := self._following(plan, found))):
                return forecast.remaining_cost(self.model, [], self.sweep)
            plan = following
        return self._remaining_cost(plan, found, self.request.seconds)

    def _following(self, plan: Plan, found: Budget) -> Plan | None:
        if self.is_integrable or not self.is_complete(plan):
            return None
        step = refinement.refined(plan, found)
        return step[1] if step else None

    def _remaining_cost(self, plan: Plan, before: Budget | None, limit: float = math.inf) -> cost.Cost:
        """Of ``plan``, which was made to mend the errors ``before``, and of those likely to follow."""
        plans = [plan] if self.is_integrable else [plan, *forecast.later_plans(plan, before)]
        runs = [[run for run in each.runs() if run not in self.outcomes.finished] for each in plans]
        return forecast.remaining_cost(self.model, runs, self.sweep, limit)

    def _batch(self, plan: Plan, before: Budget | None) -> Batch:
        """``before`` is the budget of the last plan. The first has none."""
        known, deadline = 0, self.started + self.request.seconds
        # A forecast reads checkpoints, so it is made only where the progress bar needs one.
        is_stored = self.sweep.recall(self.model, plan.runs(), self.outcomes)
        is_timed = self.progress and not (self.request.is_fixed or is_stored)
        end = time.monotonic() + (self._remaining_cost(plan, before).seconds if is_timed else 0)

        def watch(done: float) -> None:
            nonlocal known
            if before is None and len(self.outcomes.finished) > known:  # every run improves a first estimate
                known = len(self.outcomes.finished)
                self._report(plan, plan.analyse(self.outcomes.finished) if self.report else None)
            now = time.monotonic()
            expected_end = min(max(end, now + forecast.START_SECONDS), deadline)
            self._share = min(max(self._share, (now - self.started) / (expected_end - self.started)), 1.0)
            if self.progress:
                self.progress(done if self.request.is_fixed else self._share)

        return Batch(self.model, plan.runs(), self.outcomes, deadline, watch)

    def is_complete(self, plan: Plan) -> bool:
        return all(run in self.outcomes.finished for run in plan.runs())

    def failures(self, plan: Plan) -> list[Caveat]:
        return [
            Caveat(
                "run-failed",
                f"the run at {f'ℓ* = {run.ell_star}, ' * (run.gamma > 0)}γ = {run.gamma:g}, χ = {run.chi} "
                f"failed: {str(why) or type(why).__name__}",
            )
            for run in plan.runs()
            if (why := self.outcomes.failed.get(run))
        ]

    def _why_stopped(self, plan: Plan, found: Budget, unfinished: Plan) -> Caveat:
        self.notes += self.failures(unfinished)
        if any(isinstance(error, RunError) for error in self.outcomes.failed.values()):
            return Caveat("run-failed", "some runs failed, and would do so again")
        if self.failures(unfinished):
            return Caveat("incomplete", "some runs failed; repeat the command to compute only those")
        if plan is unfinished or found.fast_transport:
            return Caveat("time-limit", "the time limit was reached; repeat the command to go on")
        more = describe_seconds(self._remaining_cost(unfinished, found).seconds)
        return Caveat(
            "time-limit",
            f"the time limit was reached; {100 * self.request.aim:g}% would take about {more} more, so "
            f"repeat the command to go on",
        )

    def _report(self, plan: Plan, found: Budget | None) -> None:
        if self.report and found:
            stop = Caveat("incomplete", "stopped early; repeat the command to go on")
            self.report(self._result(plan, found, stop, interim=True))

    def _result(self, plan: Plan, found: Budget, stop: Caveat | None, interim: bool = False) -> xr.Dataset:
        """``stop`` says why the estimate ends before it has run its course."""
        objections, notes = list(self.objections), self.notes + found.notes
        if stop and found.fast_transport and not self.is_integrable:
            # What a longer run was about to test proves nothing yet.
            objections += [
                Caveat("fast-transport", f"{sign}, so far") for sign in found.fast_transport.values()
            ]
            found = replace(found, fast_transport={})
        if stop and (interim or not self.is_complete(plan)):
            objections.append(stop)
        elif stop:
            notes.insert(0, stop)
        if len(plan.grid.ell_star) == 1:
            text = "the spread over ℓ* is not measured; give two or more ell_star"
            notes.append(Caveat("unmeasured", text))
        if why := self.outcomes.unstored:
            text = f"some runs could not be stored ({why}), and would be computed again"
            notes.append(Caveat("not-stored", text))
        name, reasons = verdict.verdict(self.request, found, objections)

        data = plan.dataset(self.outcomes.finished).assign(
            D=found.value, error=found.error, budget=("source", list(found.errors.values()))
        )
        data = data.assign(self._thermodynamics(plan, found.value)).assign_coords(source=list(found.errors))
        data.attrs = {
            "verdict": name,
            "computed_runs": self.outcomes.computed,
            "pinned": json.dumps(self.request.pinned),
        }
        widest = max(plan.runs(), key=lambda run: run.chi).resolved(self.model)
        record = Record(**plan.record(), symmetries=widest.symmetries)
        return results.labelled(data, "diffusion", self.model, record, reasons + notes)

    def _thermodynamics(self, plan: Plan, value: float) -> dict[str, float]:
        """For one site. The conductivity is β²χD for the energy, and βχD for any other density."""
        runs = self.outcomes.finished
        data = next(runs[run] for run in plan.runs() if run in runs and not run.evolved)
        found = {name: float(data[name]) for name in ("energy", "susceptibility") if name in data}
        power = 2 if conserved.is_energy(self.model) else 1
        return found | {"conductivity": self.request.beta**power * found["susceptibility"] * value}
