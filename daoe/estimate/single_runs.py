"""The points of a scan over χ, γ or ℓ*. Each is one run, and its D is the late value of that run."""

from __future__ import annotations

import math
import time
from collections.abc import Generator

from daoe.curves.late_time import late_time
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimate.plans.first import PERIODS
from daoe.estimate.request import ScanRequest
from daoe.evolve.density import longest_string
from daoe.evolve.physics import Physics
from daoe.evolve.settings import Settings
from daoe.jobs import calls
from daoe.jobs.single import Progress
from daoe.jobs.sweep import Batch, Order, Outcomes
from daoe.lazy import xr
from daoe.models import disorder, dynamics
from daoe.models.model import Model
from daoe.storage.results import RUN_VARIABLES

#: The options that only an estimate has.
OF_AN_ESTIMATE = "tolerance", "effort", "method", "protocol"


def planned(model: Model, asked: ScanRequest, option: str, value: float) -> tuple[Model, Settings]:
    """The run of one point. What is left open is chosen as for the first runs of an estimate."""
    for name in OF_AN_ESTIMATE:
        if getattr(asked, name) != ScanRequest.model_fields[name].default:
            raise InputError(f"a scan of {option} does single runs, which have no {name}; leave it out")
    given = {name: each for name, each in dict(asked).items() if each is not None}
    for name in given.keys() & RUN_VARIABLES:
        given[name], *others = given[name]
        if others:
            raise InputError(f"a scan of {option} takes one value of {name}; give one, or do a scan for each")
    if option == "ell_star" and "gamma" not in given:
        raise InputError("ell_star has no effect without damping; give gamma too")
    model = disorder.for_a_run(model, asked.seed, asked.sites)
    period = asked.period or dynamics.natural_period(model)
    run = {"model": model, "sites": asked.sites, "period": period, **given, option: value}
    run["t_max"] = math.ceil((asked.t_max or PERIODS * period) / period * (1 - 1e-9)) * period
    if run.get("gamma"):
        state = Physics(sites=None, t_max=1, filling=asked.filling, dissipator=asked.dissipator)
        run.setdefault("ell_star", max(longest_string(model, state), 2) + 1)
    settings = calls.prepared(run).settings
    assert isinstance(settings, Settings)
    return model, settings


def computed(
    model: Model, run: Settings, seconds: float | None, progress: Progress
) -> Generator[Batch, None, xr.Dataset]:
    """Asks a sweep for the run. Returns its result, with the numbers that a scan keeps of an estimate.

    The error is how far D(t) may still move. It leaves out the errors from χ and from γ.
    """
    outcomes = Outcomes()
    yield Batch(
        [Order(model, run, outcomes)], deadline=time.monotonic() + (seconds or math.inf), watch=progress
    )
    if failure := outcomes.failed.get(run):
        raise RunError(str(failure) or type(failure).__name__)
    if run not in outcomes.finished:
        raise OutOfTime("the run did not end in time; repeat the command to go on")
    late = late_time(outcomes.finished[run].diffusion.values)
    error = abs(late.value - late.last) + late.error
    numbers = {"D": late.last, "error": error, "budget": xr.DataArray([error], {"source": ["time"]})}
    return outcomes.finished[run].assign(numbers).assign_attrs(verdict="single-run")
