"""Many runs: take what is stored, compute the rest, and store each as it goes.

A run is computed in slices of time. After each, its checkpoint comes back and goes into the store, so that
stopping loses little, a longer run continues a shorter one, and workers need no shared files.
"""

import contextlib
import io
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import xarray as xr

from daoe import engines
from daoe.engines.settings import Settings
from daoe.errors import InputError, RunError
from daoe.models.model import Model
from daoe.runs import backends, cost, machine, single
from daoe.runs.threads import mapper
from daoe.storage import checkpoints, provenance
from daoe.storage.store import Store, key

SLICE_SECONDS = 30.0
#: Slices end this long before a deadline, so that their checkpoints still arrive.
RETURN_SECONDS = 0.5


class Slice(NamedTuple):
    checkpoint: bytes
    share: float  #: of the run that is done
    data: xr.Dataset | None  #: once it is finished


def advance(
    model: Model, settings: Settings, checkpoint: bytes | None, seconds: float, threads: int, numerics: str
) -> Slice:
    """What a worker does."""
    if numerics != provenance.numerics_version():
        raise RunError("the worker has other numerics; install the same daoe everywhere")
    end = time.monotonic() + seconds
    cost.estimate(model, settings, 1).require_memory("lower chi, or give the workers more")
    evolution = engines.start(model, settings)
    if checkpoint:
        with contextlib.suppress(InputError):  # damaged: the run starts again
            evolution.state = checkpoints.decode(io.BytesIO(checkpoint), Path("stored run")).state
    with mapper(threads) as run:
        while not (evolution.done or backends.abandoned()):
            evolution.advance(run)
            if time.monotonic() > end:
                break
    buffer = io.BytesIO()
    checkpoints.encode(evolution, buffer)
    share = min(evolution.state.clock / evolution.operations, 1)
    return Slice(buffer.getvalue(), share, single.dataset(evolution) if evolution.done else None)


class Sweep:
    """Runs of one model at a time.

    Workers start when they are first needed, and stop with the ``with`` block.
    """

    def __init__(self, store: Store, workers: int, scheduler: Any = None) -> None:
        self.store, self.workers, self.scheduler = store, workers, scheduler
        self._backend: backends.Backend | None = None
        self._stack = contextlib.ExitStack()
        self.forget()

    def forget(self) -> None:
        """Before another model."""
        self.finished: dict[Settings, xr.Dataset] = {}
        self.failed: dict[Settings, str] = {}
        self.computed = 0  #: runs that were not in the store
        self.unstored: str | None = None  #: why something could not be stored

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        self._backend = None

    def require_memory(self, model: Model, runs: Sequence[Settings]) -> None:
        if self.scheduler is None:
            costs = (cost.estimate(model, run.resolved(model), 1) for run in runs)
            max(costs, key=lambda each: each.memory).require_memory("lower chi")

    def compute(self, model: Model, runs: Sequence[Settings], deadline: float = math.inf) -> Iterator[float]:
        """Yields the share of the work that is done, after each slice and about once a second."""
        resolved = {run: run.resolved(model) for run in runs if run not in self.finished}
        for run, settings in resolved.items():
            if (data := self.store.get(key(model, settings))) is not None:
                self.finished[run] = data
        costs = {
            run: cost.estimate(model, full, 1) for run, full in resolved.items() if run not in self.finished
        }
        if not costs or time.monotonic() >= deadline:
            return
        backend = self._backend = self._backend or self._stack.enter_context(
            backends.opened(self.workers, self.scheduler)
        )
        fitting = max(int(machine.available_memory() / max(each.memory for each in costs.values())), 1)
        places = min(self.workers, fitting) if self.scheduler is None else len(costs)
        # The first run gives an early result. Then the longest, so that the workers finish together.
        waiting = sorted(costs, key=lambda run: (run != runs[0], -costs[run].flops))
        shares, running = dict.fromkeys(costs, 0.0), set[Settings]()
        latest: dict[Settings, bytes | None] = {}

        while (waiting or running) and (left := deadline - time.monotonic()) > 0:
            while waiting and len(running) < places and left > RETURN_SECONDS:
                run = waiting.pop(0)
                checkpoint = latest.pop(run, None) or self.store.get_checkpoint(
                    _lasting_key(model, resolved[run])
                )
                # Cores that have no run of their own help with the others.
                threads = (
                    max(self.workers // (len(running) + len(waiting) + 1), 1) if self.scheduler is None else 1
                )
                seconds = min(SLICE_SECONDS, left - RETURN_SECONDS)
                backend.submit(
                    run,
                    advance,
                    model,
                    resolved[run],
                    checkpoint,
                    seconds,
                    threads,
                    provenance.numerics_version(),
                )
                running.add(run)
            yield sum(shares[run] * each.flops for run, each in costs.items()) / sum(
                each.flops for each in costs.values()
            )
            if arrived := backend.next_finished(min(left, 1.0)):
                run, value = arrived
                running.remove(run)
                shares[run] = 1.0 if isinstance(value, BaseException) else value.share
                if self._take(model, run, resolved[run], value):
                    latest[run] = value.checkpoint
                    waiting.insert(0, run)
        if running:  # the deadline has passed
            self.__exit__()
        elif not waiting:
            yield 1.0

    def _take(self, model: Model, run: Settings, settings: Settings, value: Slice | BaseException) -> bool:
        """Store what a worker has sent. Returns whether the run needs another slice."""
        if isinstance(value, BaseException):
            self.failed[run] = str(value) or type(value).__name__
            return False
        if value.data is not None:
            self.finished[run] = value.data
            self.computed += 1
        try:
            if value.data is not None:
                self.store.put(key(model, settings), value.data)
            self.store.put_checkpoint(_lasting_key(model, settings), value.checkpoint)
        except OSError as error:
            self.unstored = error.strerror
        return value.data is None


def _lasting_key(model: Model, settings: Settings) -> str:
    """The same for runs that differ only in their length."""
    return key(model, settings.model_copy(update={"t_max": settings.period}))
