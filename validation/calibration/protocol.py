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
#: The reference has this many times the χ and the time of the estimate's widest runs. Its truncation weight
#: lies between their two.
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
    with tempfile.TemporaryDirectory() as folder, Sweep(Store(folder), WORKERS) as sweep:
        sweep.backend = recording.Recorder(WORKERS)
        found = Estimator(case.model, Request(**case.options), sweep, None, None).compute()
    recording.write(name, {"numerics_version": provenance.numerics_version(), "runs": sweep.backend.entries})
    return daoe.Estimate(found)


def record_reference(name, case):
    last = replay(name, case)[0][-1]
    plan = refinement.first_plan(case.model, Request(**case.options))
    changes = {"t_max": LONGER * _t_max(last), "step": last.dataset.attrs["step"]}
    run = plan.run(WIDER * int(last.series_chi[-1]), REFERENCE_WEIGHT).model_copy(update=changes)
    started = time.monotonic()
    entry = recording.as_entry(single.compute(case.model, run), time.monotonic() - started)
    recording.write(name, recording.read(name) | {"reference": entry | {"chi": run.chi}})


def _t_max(estimate):
    return len(estimate.series_interval) * estimate.settings["period"]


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
        plan = tuple(str(settings[key]) for key in ("series_chi", "series_t_max", "step", "gamma", "chi"))
        rounds[plan] = daoe.Estimate(data.assign_attrs(step=settings["step"]))

    request = Request(**case.options | {"time_limit": math.inf} | changes)
    note(_ByRound(case.model, request, sweep, None, note).compute())
    return list(rounds.values()), START_SECONDS + sweep.backend.clock


def rounds(name, case):
    if name not in _ROUNDS:
        _ROUNDS[name] = replay(name, case)[0]
    return _ROUNDS[name]


def reference(name, case, last):
    """The limit of the reference run. Its error from χ continues the two widest χ of the ``last`` round."""
    content = recording.read(name)
    data, period = recording.as_dataset(content["reference"]), content["reference"]["period"]
    curve = data.diffusion.values[: round(data.attrs.get("damped_from", 1e9) / period)]
    amplitude = None
    if "onsager_slope" in data:
        companions = {}
        for text, entry in sorted(
            content["runs"].items(), key=lambda item: len(item[1]["variables"]["diffusion"])
        ):
            if index := int(text.partition("evolved=")[2].split()[0]):
                companions[index] = tail.late_onsager_row(recording.as_dataset(entry), index)
        amplitude = tail.amplitudes(data, [companions[k] for k in sorted(companions)], case.model.group)

    def limit(periods):
        kept = slice(min(periods, len(curve)))
        if "tail" in last.budget:
            return tail.limit(data.interval.values[kept], curve[kept], amplitude[kept])
        late = late_time(curve[kept])
        return tail.Limit(late.value, late.error, 0.0, math.nan, math.nan)

    found, chis = limit(len(curve)), [*last.series_chi.values[-2:], content["reference"]["chi"]]
    at_same_time = [*last.series_limit.mean("weight").values[-2:], limit(len(last.series_interval)).value]
    error = math.hypot(found.time_error, found.tail_error, chi_error(chis, at_same_time))
    return Reference(found.value, error, chis[-1], len(curve) * period, found)
