"""Many runs of one model: take what is stored, compute the rest, and store each as it finishes."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from daoe.engines.settings import Settings
from daoe.errors import RunError
from daoe.models.model import Model
from daoe.runs import backends, cost, single
from daoe.runs.threads import available_cores
from daoe.storage import provenance
from daoe.storage.store import Store, key


@dataclass
class Outcome:
    finished: dict[Settings, xr.Dataset] = field(default_factory=dict)
    failed: dict[Settings, str] = field(default_factory=dict)
    computed: int = 0  #: runs that were not in the store
    unstored: str | None = None  #: why a finished run could not be stored


def _task(model: Model, settings: Settings, numerics_version: str) -> xr.Dataset:
    if numerics_version != provenance.numerics_version():
        raise RunError("the worker has other numerics; install the same daoe everywhere")
    return single.compute(model, settings)


def sweep(
    model: Model,
    runs: Iterable[Settings],
    store: Store,
    workers: int | None = None,
    scheduler: Any = None,
    progress: single.Progress | None = None,
) -> Outcome:
    outcome = Outcome()
    resolved = {settings: settings.resolved(model) for settings in runs}
    keys = {settings: key(model, full) for settings, full in resolved.items()}
    for settings, name in keys.items():
        if (data := store.get(name)) is not None:
            outcome.finished[settings] = data
    costs = {s: cost.estimate(model, full, 1) for s, full in resolved.items() if s not in outcome.finished}
    if not costs:
        return outcome
    # Longest first, so that the workers finish together.
    missing = sorted(costs, key=lambda settings: -costs[settings].flops)
    tasks = [(_task, (model, resolved[settings], provenance.numerics_version())) for settings in missing]

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            largest = max(estimate.memory for estimate in costs.values())
            cost.require_memory(largest, "lower chi")
            fitting = max(int(cost.available_memory() / largest), 1)
            backend = backends.local(min(workers or available_cores(), fitting, len(tasks)))
        else:
            backend = stack.enter_context(backends.dask(scheduler))
        total, done = sum(estimate.flops for estimate in costs.values()), 0.0
        if progress:
            progress(0.0)
        for index, value in stack.enter_context(contextlib.closing(backend(tasks))):
            settings = missing[index]
            if isinstance(value, BaseException):
                outcome.failed[settings] = str(value) or type(value).__name__
            else:
                outcome.finished[settings] = value
                outcome.computed += 1
                try:
                    store.put(keys[settings], value)
                except OSError as error:
                    outcome.unstored = error.strerror
            done += costs[settings].flops
            if progress:
                progress(done / total)
    return outcome
