"""How a model is measured for the calibration, and how the estimator is replayed over its runs."""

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
from daoe.runs.sweep import Batch, Sweep
from daoe.storage import provenance, results
from daoe.storage.store import Store
from validation.calibration import recording

WORKERS = 2
#: The reference is a plain run, with this many times the χ of the estimate's widest runs, and the time for
#: which they evolve. Its truncation weight lies between their two.
WIDER, LONGER, REFERENCE_WEIGHT = 2, 2, 1.4
#: Rounds with a larger relative error claim too little to be tested.
LARGEST_ERROR = 0.1
_ROUNDS = {}


class Case(NamedTuple):
    model: daoe.models.Model
    options: dict  #: of ``daoe.diffusion``


class Reference(NamedTuple):
    value: float
    error: float
    chi: int
    t_max: float
    limit: tail.Limit


def record_estimate(name, case):
    """A reference that is there stays."""
    with tempfile.TemporaryDirectory() as folder, Sweep(Store(folder), WORKERS) as sweep:
        sweep.backend = recording.Recorder(WORKERS)
        found = Estimator(case.model, Request(**case.options), sweep, None, None).compute()
    content = {"numerics_version": provenance.numerics_version(), "runs": sweep.backend.entries}
    recording.write(name, (recording.read(name) if recording.path(name).exists() else {}) | content)
    return daoe.Estimate(found)


def record_reference(name, case):
    """Two narrower runs give its error from χ."""
    settings = replay(name, case)[0][-1].settings
    plan = refinement.first_plan(case.model, Request(**case.options))
    evolved = settings["series_t_max"] / (2 if settings["series_variational"] else 1)
    changes = {"t_max": LONGER * evolved, "step": settings["step"], "variational": False}
    chis, limits = [round(WIDER * settings["series_chi"][-1] / share) for share in (3, 2, 1)], []
    for chi in chis:
        run, started = plan.run(chi, REFERENCE_WEIGHT).model_copy(update=changes), time.monotonic()
        entry = recording.as_entry(single.compute(case.model, run), time.monotonic() - started)
        limits.append(_limit(entry, recording.read(name)["runs"], case.model)[0].value)
    entry |= {"chi": chis[-1], "chi_error": chi_error(chis, limits)}
    recording.write(name, recording.read(name) | {"reference": entry})


class _ByRound(Estimator):
    """It does not report after each run of the first round."""

    def _batch(self, plan, before):
        return Batch(self.model, plan.runs(), self.outcomes)


def replay(name, case, **changes):
    """The estimate after each whole round, and the seconds that two cores took for all of them."""
    entries, rounds = recording.read(name)["runs"], {}
    sweep = recording.playing(WORKERS, lambda model: entries)

    def note(data):
        settings = results.settings_of(data)
        keys = "series_chi", "series_t_max", "series_step", "gamma", "chi"
        rounds[tuple(str(settings[key]) for key in keys)] = daoe.Estimate(data)

    request = Request(**case.options | {"time_limit": math.inf} | changes)
    note(_ByRound(case.model, request, sweep, None, note).compute())
    return list(rounds.values()), START_SECONDS + sweep.backend.clock


def rounds(name, case):
    if name not in _ROUNDS:
        _ROUNDS[name] = replay(name, case)[0]
    return _ROUNDS[name]


def reference(name, case):
    content = recording.read(name)
    entry = content["reference"]
    found, t_max = _limit(entry, content["runs"], case.model)
    error = math.hypot(found.time_error, found.tail_error, entry["chi_error"])
    return Reference(found.value, error, entry["chi"], t_max, found)


def _limit(entry, runs, model):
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
    amplitude = tail.amplitudes(data, [companions[k] for k in sorted(companions)], model.group)
    return tail.limit(data.interval.values[kept], curve, amplitude[kept]), t_max
