"""Many runs of one model: take what is stored, compute the rest, and store each as it finishes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from daoe.engines.settings import Settings
from daoe.errors import RunError
from daoe.models.model import Model
from daoe.runs import backends, cost, machine, single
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

    def stop_if_abandoned(share: float) -> None:
        if backends.abandoned():
            raise RunError("nobody waits for this run")

    return single.compute(model, settings, progress=stop_if_abandoned)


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
    workers = workers or backends.default_workers()
    if scheduler is None:
        largest = max(costs.values(), key=lambda estimate: estimate.memory)
        largest.require_memory("lower chi")
        workers = min(workers, max(int(machine.available_memory() / largest.memory), 1))

    with backends.opened(workers, scheduler) as backend:
        for settings in missing:
            backend.submit(settings, _task, model, resolved[settings], provenance.numerics_version())
        total, done = sum(estimate.flops for estimate in costs.values()), 0.0
        if progress:
            progress(0.0)
        for settings, value in filter(None, (backend.next_finished() for _ in missing)):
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
