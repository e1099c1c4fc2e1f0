"""How a model is measured for the calibration, and how the estimator is replayed over its runs."""

import functools
import math
import tempfile
import time
from dataclasses import replace
from typing import NamedTuple

import daoe
from daoe.estimate.loop import Estimator
from daoe.estimate.question import OneDensity, Part
from daoe.estimate.request import Request
from daoe.jobs.store import Store
from daoe.jobs.sweep import Sweep
from daoe.storage import results
from validation.calibration import recording

WORKERS = 2
#: Tolerance -> the seconds that it may take. The first starts from an empty store, and the others from its.
LIMITS = {0.01: 180, 0.03: 30, 0.15: 30}
#: A reference counts only if it is this many times narrower than the bar that it judges.
NARROWER = 3
#: The *narrow* reference is an estimate with other runs: its ladder starts from this multiple of the
#: narrowest answer's χ, and from this of its time, with the truncation weights 1.2 and 1.4.
NARROW_CHI, NARROW_TIME, NARROW_WEIGHT = 3.1, 1.5, 1.2
#: A model's own answer at a smaller tolerance is a reference too, if it has this many times the χ.
FURTHER_CHI = 2


class Case(NamedTuple):
    model: daoe.models.Model
    state: dict  #: the filling, β or the stepper
    exact: float | None = None  #: D, where it is known
    limits: dict = LIMITS
    by_gates: str | None = None  #: the case that has the same model with gates, whose answers are references

    def question(self, tolerance, **options):
        return OneDensity(self.model, Request(**self.state, tolerance=tolerance, **options))


class Answer(NamedTuple):
    value: float
    error: float
    verdict: str
    chi: int
    t_max: float
    seconds: float
    is_whole: bool  #: whether the time limit played no part in it

    @classmethod
    def of(cls, data, seconds=0.0, is_whole=True):
        settings = results.settings_of(data)
        sizes = settings["series_chi"][-1], settings["series_t_max"]
        return cls(
            float(data.D), float(data.error), data.attrs["verdict"], *sizes, round(seconds, 1), is_whole
        )


def record(name, case):
    """Ask for each tolerance as a user would, and keep the answers and the runs."""
    answers, runs = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for tolerance, limit in case.limits.items():
            with Sweep(Store(folder), WORKERS) as sweep:
                estimator = Estimator(functools.partial(case.question, tolerance, time_limit=limit), sweep)
                answers[tolerance] = Answer.of(estimator.compute(), time.monotonic() - estimator.started)
            outcomes = estimator.parts[0].outcomes
            for run, data in outcomes.finished.items():
                runs.setdefault(
                    recording.label(run), recording.as_entry(data, outcomes.timed.get(run, (0, 0))[1])
                )
    recording.update(name, runs=runs, answers=answers)
    mark_whole(name, case)


def mark_whole(name, case):
    """An answer is whole if a replay over all recorded runs, which has no time limit, ends at it."""
    marked = {}
    for tolerance, given in answers(name).items():
        again = Answer.of(replay(name, case, tolerance))
        marked[tolerance] = given._replace(is_whole=math.isclose(again.error, given.error, rel_tol=1e-3))
    recording.update(name, answers=marked)


def replay(name, case, tolerance):
    """Today's estimate, without a time limit, as far as the recorded runs go."""
    entries = recording.read(name)["runs"]
    sweep = recording.playing(WORKERS, lambda model: entries)
    return Estimator(functools.partial(case.question, tolerance, time_limit=math.inf), sweep).compute()


def answers(name):
    return {float(each): Answer(*fields) for each, fields in recording.read(name).get("answers", {}).items()}


def record_narrow_reference(name, case, seconds):
    """For the narrowest answer that is `converged`, unless a reference counts for that already."""
    given = [each for each in answers(name).values() if each.verdict == "converged"]
    if not given or reference(name, case, judged := min(given, key=lambda each: each.error)):
        return

    def ask():
        aim = judged.error / abs(judged.value) / NARROWER
        question = case.question(aim, time_limit=seconds, truncation_weight=NARROW_WEIGHT)
        chis = tuple(round(NARROW_CHI * judged.chi * 1.5**k) for k in (-2, -1, 0))
        first = replace(question.parts[0].first, chi=chis, t_max=NARROW_TIME * judged.t_max)
        question.parts = [Part(case.model, first)]
        return question

    with Sweep(Store(), WORKERS) as sweep:  # the usual store, so that a second call goes further
        recording.update(name, narrow=Answer.of(Estimator(ask, sweep).compute()))


def reference(name, case, judged):
    """The value of the best one that counts, if there is any."""
    if case.exact is not None:
        return case.exact
    candidates = [each for each in answers(name).values() if each.chi >= FURTHER_CHI * judged.chi]
    candidates += [Answer(*narrow)] if (narrow := recording.read(name).get("narrow")) else []
    candidates += answers(case.by_gates).values() if case.by_gates else []
    best = min(candidates, key=lambda each: each.error, default=None)
    return best.value if best and NARROWER * best.error <= judged.error else None


def distances(cases):
    """(model, tolerance) -> D less its reference, over D's own error, for the answers that are `converged`.

    One that serves several tolerances counts once, for the smallest.
    """
    found = {}
    for name, case in cases.items():
        values = set()
        for tolerance, given in sorted(answers(name).items()):
            if given.verdict == "converged" and given.value not in values:
                values.add(given.value)
                if (right := reference(name, case, given)) is not None:
                    found[name, tolerance] = (given.value - right) / given.error
    return found
