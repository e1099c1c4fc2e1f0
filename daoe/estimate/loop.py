"""The one loop of all estimates: from the runs so far, a value with its errors; from those, the next runs.

Which runs come next follows from the results alone, so a faster machine only gets further. Idle workers start
on the runs that are likely to follow. Those count only if they are asked for, or if the time is up.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace

from daoe.caveats import Caveat
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimate.errors import verdict
from daoe.estimate.errors.budget import Budget
from daoe.estimate.plans import forecast, refinement
from daoe.estimate.plans.plan import Plan
from daoe.estimate.question import Answer, Part, Question
from daoe.evolve.settings import Settings
from daoe.jobs import cost
from daoe.jobs.single import Progress
from daoe.jobs.sweep import Batch, Client, Order, Sweep
from daoe.lazy import xr
from daoe.text import describe_seconds

#: Idle workers look so many plans ahead.
FORESIGHT = 3
#: A slow relaxation is not pursued if reaching it would take this many time limits.
HOPELESS = 10
STOPPED = Caveat("incomplete", "stopped early; repeat the command to go on")
NO_MEMORY = Caveat("memory", "the next runs would not fit in memory")


class Estimator:
    """Refines the runs of one question until its tolerance is met or its time is up.

    ``report`` is given the estimate so far, whenever there is a better one.
    """

    def __init__(
        self,
        ask: Callable[[], Question],
        sweep: Sweep,
        progress: Progress | None = None,
        report: Callable[[xr.Dataset], None] | None = None,
    ) -> None:
        self.started, self.question = time.monotonic(), ask()  # which counts towards the time limit
        self.request, self.parts = self.question.request, self.question.parts
        self.sweep, self.progress, self.report = sweep, progress, report
        self.deadline = self.started + self.request.seconds
        self._share, self._reported = 0.0, 0

    def compute(self) -> xr.Dataset:
        found = []

        def client() -> Client:
            found.append((yield from self.rounds()))

        self.sweep.serve([client()])
        return found[0]

    def rounds(self) -> Generator[Batch, None, xr.Dataset]:
        """The runs of one plan after another, for a sweep to compute. Returns the estimate."""
        for part in self.parts:
            self.sweep.require_memory(part.model, part.runs(part.plan))
        answer = None
        while True:
            yield self._batch(answer)
            if not self._is_complete:
                return self._ending(self._why_stopped(answer))
            answer = self.question.answer([part.asked_runs for part in self.parts])
            assert answer is not None
            part, plans = self._following(answer)
            if not plans:
                return self._result(answer, None)
            if isinstance(plan := self._affordable(part, plans), Caveat):
                return self._ending(plan if plan is NO_MEMORY else self._time_is_up(answer))
            part.follow(plan)

    def expected_cost(self) -> cost.Cost:
        """Follows the stored runs as far as they go, and forecasts the rest."""
        answer = None
        while self._recall():
            answer = self.question.answer([part.asked_runs for part in self.parts])
            assert answer is not None
            part, plans = self._following(answer)
            if not plans:
                break
            part.follow(plans[0])
        warnings = [each for part in self.parts for each in part.objections + part.expected_trouble()]
        return replace(
            self._remaining_cost(answer, self.request.seconds), warnings=tuple(dict.fromkeys(warnings))
        )

    # What to run next

    @property
    def _is_complete(self) -> bool:
        return not any(part.missing(part.plan) for part in self.parts)

    def _recall(self) -> bool:
        """Take what the store has of the plans' runs. Returns whether that is all of them."""
        for part in self.parts:
            self.sweep.recall(part.model, part.runs(part.plan), part.outcomes)
        return self._is_complete

    def _following(self, answer: Answer) -> tuple[Part, list[Plan]]:
        """The part that adds most to the error, and the plans that would mend it, the best first."""
        part = self.parts[answer.culprit]
        if answer.is_final or self._is_hopeless(part, answer.own):
            return part, []
        return part, list(refinement.refined(part.plan, answer.own))

    def _is_hopeless(self, part: Part, found: Budget) -> bool:
        if not found.unreached or found.errors["time"] < self.request.aim * abs(found.value):
            return False
        run = part.runs(part.plan)[0]
        longer = run.model_copy(update={"t_max": round(found.unreached / run.period) * run.period})
        return self._seconds(part, [longer]) > HOPELESS * self.request.seconds

    def _affordable(self, part: Part, plans: list[Plan]) -> Plan | Caveat:
        """The first of the plans whose runs fit in the memory and can end in time, or else what is
        lacking."""
        lacking = NO_MEMORY
        for plan in plans:
            try:
                self.sweep.require_memory(part.model, part.runs(plan))
            except InputError:
                continue
            # A command that is repeated must get further, even if its next run takes several such commands.
            is_stuck = not any(each.outcomes.computed for each in self.parts)
            if is_stuck or self._can_end(part, part.missing(plan)):
                return plan
            lacking = STOPPED
        return lacking

    def _can_end(self, part: Part, runs: list[Settings]) -> bool:
        return self.deadline == math.inf or time.monotonic() + self._seconds(part, runs) < self.deadline

    def _seconds(self, part: Part, runs: list[Settings]) -> float:
        return forecast.seconds(part.model, runs, part.outcomes, self.sweep)

    def _later_plans(self, part: Part, before: Answer | None) -> Iterable[Plan]:
        """The plans that are likely to follow. ``before`` is the answer that the latest plan was made to
        mend, if any.
        """
        if (part.is_integrable and not before) or (
            before and (part is not self.parts[before.culprit] or self._is_complete)
        ):
            return []
        return forecast.later_plans(part.plan, before and before.own)

    def _remaining_cost(self, before: Answer | None, limit: float) -> cost.Cost:
        rounds = [
            (part.model, part.missing(plan), part.outcomes)
            for part in self.parts
            for plan in (part.plan, *self._later_plans(part, before))
        ]
        return forecast.remaining_cost(rounds, self.sweep, limit)

    def _batch(self, before: Answer | None) -> Batch:
        def in_turn(runs_of: Callable[[Part], Iterable[Settings]]) -> list[Order]:
            lists = [[Order(part.model, run, part.outcomes) for run in runs_of(part)] for part in self.parts]
            return list(filter(None, itertools.chain(*itertools.zip_longest(*lists))))

        def likely(part: Part) -> list[Settings]:
            plans = itertools.islice(self._later_plans(part, before), FORESIGHT)
            runs = dict.fromkeys(run for plan in plans for run in part.missing(plan) if run not in part.asked)
            return [run for run in runs if self._can_end(part, [run])]

        is_timed = not self._recall() and self.progress and not self.request.is_fixed
        end = time.monotonic() + (
            self._remaining_cost(before, self.request.seconds).seconds if is_timed else 0
        )

        def watch(done: float) -> None:
            self._report()
            now = time.monotonic()
            expected_end = min(max(end, now + forecast.START_SECONDS), self.deadline)
            self._share = min(max(self._share, (now - self.started) / (expected_end - self.started)), 1.0)
            if self.progress:
                self.progress(done if self.request.is_fixed else self._share)

        return Batch(
            in_turn(lambda part: part.missing(part.plan)), lambda: in_turn(likely), self.deadline, watch
        )

    # The result

    def _latest(self) -> Answer | None:
        """The answer from every run that has finished."""
        return self.question.answer([part.outcomes.finished for part in self.parts])

    def _report(self) -> None:
        finished = sum(len(part.outcomes.finished) for part in self.parts)
        if self.report and finished > self._reported and (answer := self._latest()):
            self._reported = finished
            self.report(self._result(answer, STOPPED, interim=True))

    def _failures(self) -> list[Caveat]:
        return [each for part in self.parts for each in part.failures()]

    def _why_stopped(self, before: Answer | None) -> Caveat:
        if any(
            isinstance(part.outcomes.failed.get(run), RunError) for part in self.parts for run in part.asked
        ):
            return Caveat("run-failed", "some runs failed, and would do so again")
        if self._failures():
            return Caveat("incomplete", "some runs failed; repeat the command to compute only those")
        return self._time_is_up(before)

    def _can_forecast(self, answer: Answer) -> bool:
        """Whether more time would bring the tolerance, at the pace at which most models converge."""
        is_usual = all(forecast.is_usual(part.plan) and not part.objections for part in self.parts)
        return is_usual and not (answer.own.fast_transport or answer.budget.unreached)

    def _time_is_up(self, answer: Answer | None) -> Caveat:
        text = "the time limit was reached; repeat the command to go on"
        if answer and self._can_forecast(answer):
            part, plans = self._following(answer)
            plans = [*plans[:1]] if self._is_complete else [part.plan]
            plans += [each for plan in plans for each in forecast.later_plans(plan, answer.own)]
            rounds = [(part.model, part.missing(plan), part.outcomes) for plan in plans]
            more = describe_seconds(forecast.remaining_cost(rounds, self.sweep).seconds)
            text = (
                f"no further run would end within the time limit; {100 * self.request.aim:g}% would take "
                f"about {more} more, so repeat the command to go on"
            )
        return Caveat("time-limit", text)

    def _ending(self, stop: Caveat) -> xr.Dataset:
        if answer := self._latest():
            return self._result(answer, stop)
        if failures := self._failures():
            raise RunError(f"no run finished; {failures[0].text}")
        raise OutOfTime("no run finished in time; repeat the command to go on, or raise the time limit")

    def _result(self, answer: Answer, stop: Caveat | None, interim: bool = False) -> xr.Dataset:
        """The dataset with its verdict. ``stop`` says why the estimate ends before it has run its course."""
        found, objections = answer.budget, [each for part in self.parts for each in part.objections]
        notes = [*self.question.notes, *self._failures(), *found.notes]
        if stop and found.fast_transport and not any(part.is_integrable for part in self.parts):
            # What a longer run was about to test proves nothing yet.
            objections += [
                Caveat("fast-transport", f"{sign}, so far") for sign in found.fast_transport.values()
            ]
            found = replace(found, fast_transport={})
        if stop and (interim or any(part.missing(part.first) for part in self.parts)):
            objections.append(stop)
        if why := next(filter(None, (part.outcomes.unstored for part in self.parts)), None):
            notes.append(
                Caveat("not-stored", f"some runs could not be stored ({why}), and would be computed again")
            )
        name, reasons = verdict.verdict(self.request, found, objections)
        if stop and name != "converged":
            reasons.append(stop)
        computed = sum(part.outcomes.computed for part in self.parts)
        return answer.dataset(list(dict.fromkeys(reasons + notes))).assign_attrs(
            verdict=name, computed_runs=computed
        )
