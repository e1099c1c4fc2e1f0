"""How a model is measured for the calibration, and how the estimator is replayed over its runs."""

import contextlib
import dataclasses
import math
import tempfile
import time
from typing import NamedTuple

import daoe
from daoe.analysis import tail
from daoe.analysis.late_time import late_time
from daoe.estimation import refinement
from daoe.estimation.budget import chi_error
from daoe.estimation.estimate import Estimator
from daoe.estimation.forecast import START_SECONDS
from daoe.estimation.request import Request
from daoe.runs import single
from daoe.runs.sweep import Batch, Outcomes, Sweep
from daoe.storage import provenance, results
from daoe.storage.store import Store
from validation.calibration import recording

WORKERS = 2
#: A reference counts only if it is this many times narrower than the bar that it judges.
NARROWER = 3
#: The *narrow* reference is an estimate with other runs: it starts from these multiples of the answer's χ and
#: of its time, with the truncation weights 1.2 and 1.4 in place of 1.3 and 1.5.
NARROW_CHI, NARROW_TIME, NARROW_WEIGHT = 1.3, 1.5, 1.2
#: The *plain* reference is one run, with these multiples of the answer's χ and of the time for which it
#: evolves. It shares no variational form with the answer.
PLAIN_CHI, PLAIN_TIME, PLAIN_WEIGHT = 2, 2, 1.4
_REPLAYS = {}


class Case(NamedTuple):
    model: daoe.models.Model
    state: dict  #: the filling or β
    limits: dict | None = None  #: tolerance -> the seconds that it may take

    def request(self, tolerance, **options):
        return Request(**self.state, tolerance=tolerance, **{"time_limit": math.inf} | options)


class Replay(NamedTuple):
    rounds: list  #: the estimate after each whole round
    seconds: float  #: that two cores took for all of them
    missing: list  #: the runs that would come next, and were not recorded


class Reference(NamedTuple):
    value: float
    error: float


class _ByRound(Estimator):
    """It does not report after each run of the first round."""

    def _batch(self, plan, before):
        return Batch(self.model, plan.runs(), self.outcomes)


def replay(name, case, tolerance):
    entries, rounds = recording.read(name)["runs"], {}
    sweep = recording.playing(WORKERS, lambda model: entries)

    def note(data):
        settings = results.settings_of(data)
        keys = "series_chi", "series_t_max", "series_step", "gamma", "chi"
        rounds[tuple(str(settings[key]) for key in keys)] = daoe.Estimate(data)

    estimator = _ByRound(case.model, case.request(tolerance), sweep, None, note)
    with contextlib.suppress(daoe.RunError):  # nothing is recorded yet
        note(estimator.compute())
    return Replay(list(rounds.values()), START_SECONDS + sweep.backend.clock, list(estimator.outcomes.failed))


def replayed(name, case, tolerance):
    if (name, tolerance) not in _REPLAYS:
        _REPLAYS[name, tolerance] = replay(name, case, tolerance)
    return _REPLAYS[name, tolerance]


def answer(name, case, tolerance):
    """What a user gets who asks for this tolerance, if that is ``converged`` within the time limit."""
    rounds, seconds, _ = replayed(name, case, tolerance)
    is_given = rounds and rounds[-1].verdict == "converged" and seconds <= case.limits[tolerance]
    return rounds[-1] if is_given else None


def record(name, case, seconds):
    """Compute the runs that its tolerances lack, each until it is met or its time is up."""
    with tempfile.TemporaryDirectory() as folder, Sweep(Store(folder), WORKERS) as sweep:
        sweep.backend = recording.Recorder(WORKERS)
        for tolerance in case.limits:
            limit = min(case.limits[tolerance], seconds)
            while (found := replay(name, case, tolerance)).missing and found.seconds < limit:
                batch = Batch(case.model, found.missing, Outcomes(), time.monotonic() + limit - found.seconds)
                sweep.serve([iter([batch])])
                runs = recording.read(name)["runs"] | sweep.backend.entries
                recording.update(name, runs=runs, numerics_version=provenance.numerics_version())
                if len(batch.outcomes.finished) < len(batch.runs):
                    break
            if found.missing:  # a smaller tolerance would not be met either
                return


def _narrowest(name, case):
    """Its narrowest answer, or its last round if it has none."""
    answers = filter(None, (answer(name, case, tolerance) for tolerance in case.limits))
    return min(
        answers, key=lambda each: each.error, default=replayed(name, case, max(case.limits)).rounds[-1]
    )


def record_narrow_reference(name, case, seconds):
    judged = _narrowest(name, case)
    settings = results.settings_of(judged.dataset)
    request = case.request(
        judged.error / judged.D / NARROWER, time_limit=seconds, truncation_weight=NARROW_WEIGHT
    )
    with Sweep(Store(), WORKERS) as sweep:  # the usual store, so that a second call goes further
        estimator = Estimator(case.model, request, sweep, None, None)
        estimator.first = dataclasses.replace(
            estimator.first,
            chi=tuple(round(NARROW_CHI * chi) for chi in settings["series_chi"]),
            t_max=NARROW_TIME * settings["series_t_max"],
        )
        found = daoe.Estimate(estimator.compute())
    used = results.settings_of(found.dataset)
    narrow = {
        "value": found.D,
        "error": found.error,
        "chi": used["series_chi"][-1],
        "t_max": used["series_t_max"],
    }
    recording.update(name, narrow=narrow)


def record_plain_reference(name, case):
    """Two narrower runs give its error from χ."""
    settings = results.settings_of(_narrowest(name, case).dataset)
    plan = refinement.first_plan(case.model, case.request(min(case.limits)))
    evolved = settings["series_t_max"] / (2 if settings["series_variational"] else 1)
    changes = {"t_max": PLAIN_TIME * evolved, "step": settings["step"], "variational": False}
    chis, limits = [round(PLAIN_CHI * settings["series_chi"][-1] / share) for share in (3, 2, 1)], []
    for chi in chis:
        run, started = plan.run(chi, PLAIN_WEIGHT).model_copy(update=changes), time.monotonic()
        entry = recording.as_entry(single.compute(case.model, run, WORKERS), time.monotonic() - started)
        limits.append(plain_limit(entry, recording.read(name)["runs"], case)[0].value)
    recording.update(name, reference=entry | {"chi": chis[-1], "chi_error": chi_error(chis, limits)})


def references(name, case):
    """By kind, those that were recorded."""
    content, found = recording.read(name), {}
    if entry := content.get("reference"):
        limit = plain_limit(entry, content["runs"], case)[0]
        error = math.hypot(limit.time_error, limit.tail_error, entry["chi_error"])
        found["plain"] = Reference(limit.value, error)
    if entry := content.get("narrow"):
        found["narrow"] = Reference(entry["value"], entry["error"])
    return found


def distances(cases):
    """(model, tolerance) -> D less the best reference, over D's own error, where that reference counts.

    An answer that serves several tolerances counts once.
    """
    found = {}
    for name, case in cases.items():
        best, errors = min(references(name, case).values(), key=lambda each: each.error, default=None), set()
        for tolerance in case.limits if best else ():
            given = answer(name, case, tolerance)
            if given and NARROWER * best.error <= given.error and given.error not in errors:
                found[name, tolerance] = (given.D - best.value) / given.error
                errors.add(given.error)
    return found


def plain_limit(entry, runs, case):
    """Of a plain run, and the time up to which it is used. The estimate's runs give the other densities."""
    data = recording.as_dataset(entry)
    kept = slice(round(data.attrs.get("damped_from", 1e9) / entry["period"]))
    curve = data.diffusion.values[kept]
    t_max = len(curve) * entry["period"]
    if "onsager_slope" not in data:
        late = late_time(curve)
        return tail.Limit(late.value, late.error, 0.0, math.nan, math.nan), t_max
    companions = {}
    for text, run in sorted(runs.items(), key=lambda item: len(item[1]["variables"]["diffusion"])):
        if index := int(text.partition("evolved=")[2].split()[0]):
            companions[index] = tail.late_onsager_row(recording.as_dataset(run), index)
    amplitude = tail.amplitudes(data, [companions[k] for k in sorted(companions)], case.model.group)
    is_confirmed = "beta" not in case.state
    return tail.limit(data.interval.values[kept], curve, amplitude[kept], is_confirmed), t_max
