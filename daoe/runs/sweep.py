"""Many runs: take what is stored, compute the rest, and store each as it goes.

A run is computed in slices of time. After each, its checkpoint comes back and goes into the store, so that
stopping loses little, a longer run continues a shorter one, and workers need no shared files.
"""

import contextlib
import functools
import io
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import xarray as xr

from daoe import engines
from daoe.engines.settings import Settings
from daoe.engines.state import State
from daoe.errors import InputError, RunError
from daoe.models.model import Model
from daoe.runs import backends, cost, machine, single
from daoe.runs.threads import mapper
from daoe.storage import checkpoints, provenance
from daoe.storage.store import Store, key

SLICE_SECONDS = 30.0
#: A run that nobody has asked for yet gives its worker back sooner.
SPARE_SLICE_SECONDS = 4.0
#: Slices end this long before a deadline, so that their checkpoints still arrive.
RETURN_SECONDS = 0.5


class Unstable(RunError):
    """The numbers of a run have diverged. Unlike a crash, that happens again if the run is repeated."""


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
    evolution.state = _state(checkpoint) or evolution.state
    with mapper(threads) as run:
        while not (evolution.done or backends.abandoned()):
            try:
                evolution.advance(run)
            except RunError as error:
                raise Unstable(*error.args) from None
            if time.monotonic() > end:
                break
    buffer = io.BytesIO()
    checkpoints.encode(evolution, buffer)
    share = min(evolution.state.clock / evolution.operations, 1)
    return Slice(buffer.getvalue(), share, single.dataset(evolution) if evolution.done else None)


def _state(checkpoint: bytes | None) -> State | None:
    """None if it is missing or damaged: either way the run starts again."""
    try:
        return checkpoints.decode(io.BytesIO(checkpoint), Path("stored run")).state if checkpoint else None
    except InputError:
        return None


def _trajectory(model: Model, settings: Settings) -> str:
    """The name of a run's checkpoint, which is the same for runs that differ only in their length."""
    return key(model, settings.model_copy(update={"t_max": settings.period}))


@dataclass(eq=False)
class Job:
    """A run that is not finished."""

    run: Settings  #: as it was asked for
    settings: Settings  #: resolved
    cost: cost.Cost
    trajectory: str
    share: float = 0.0


class Sweep:
    """Runs of one model at a time.

    Workers start when they are first needed, and stop with the ``with`` block.
    """

    def __init__(self, store: Store, workers: int, scheduler: Any = None) -> None:
        self.store, self.workers, self.scheduler = store, workers, scheduler
        self._backend: backends.Backend | None = None
        self._stack = contextlib.ExitStack()
        self._running: dict[str, Job] = {}  #: by trajectory
        self.forget()

    def forget(self) -> None:
        """Before another model."""
        if self._running:
            self._stop_workers()
        self.finished: dict[Settings, xr.Dataset] = {}
        self.failed: dict[Settings, BaseException] = {}
        self.computed = 0  #: runs that were not in the store
        self.unstored: str | None = None  #: why something could not be stored
        self._unstored_checkpoints: dict[str, bytes] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_workers()

    def _stop_workers(self) -> None:
        self._stack.close()
        self._backend, self._running = None, {}

    def require_memory(self, model: Model, runs: Sequence[Settings]) -> None:
        if self.scheduler is None:
            costs = (cost.estimate(model, run.resolved(model), 1) for run in runs)
            max(costs, key=lambda each: each.memory).require_memory("lower chi")

    def compute(
        self,
        model: Model,
        runs: Sequence[Settings],
        deadline: float = math.inf,
        ahead: Iterable[Settings] = (),
    ) -> Iterator[float]:
        """Yields the share of the work that is done, after each slice and about once a second.

        Workers that ``runs`` leave idle start on ``ahead``: the runs that are likely to be asked for next.
        Nothing waits for those.
        """
        needed = self._jobs(model, runs)
        if not needed or time.monotonic() >= deadline:
            return
        for job in needed:
            self.failed.pop(job.run, None)
        # The first run gives an early result. Then the longest, so that the workers finish together.
        needed.sort(key=lambda job: (job.run != runs[0], -job.cost.flops))
        backend = self._backend = self._backend or self._stack.enter_context(
            backends.opened(self.workers, self.scheduler)
        )
        memory = machine.available_memory() if self.scheduler is None else math.inf
        early = functools.cache(lambda: self._jobs(model, (run for run in ahead if run not in runs)))

        while (wanted := self._open(needed)) and (left := deadline - time.monotonic()) > 0:
            room = backend.places() - len(wanted)
            spare = self._open(needed + early())[len(wanted) :][:room] if room > 0 else []
            if left > RETURN_SECONDS:
                self._start(model, wanted, spare, memory, left - RETURN_SECONDS)
            yield sum(job.share * job.cost.flops for job in needed) / sum(job.cost.flops for job in needed)
            if arrived := backend.next_finished(min(left, 1.0)):
                trajectory, value = arrived
                self._take(model, self._running.pop(trajectory), value)
        if wanted:  # the deadline has passed
            self._stop_workers()
        else:
            yield 1.0

    def recall(self, model: Model, runs: Sequence[Settings]) -> bool:
        """Take what the store has of the runs. Returns whether that is all of them."""
        return not self._jobs(model, runs)

    def time_reached(self, model: Model, run: Settings) -> float:
        """By the checkpoint that the run would go on from."""
        state = _state(self._checkpoint(_trajectory(model, run.resolved(model))))
        return (len(state.records["bond_dimension"]) - 1) * run.spacing if state else 0.0

    def _checkpoint(self, trajectory: str) -> bytes | None:
        return self._unstored_checkpoints.get(trajectory) or self.store.get_checkpoint(trajectory)

    def _jobs(self, model: Model, runs: Iterable[Settings]) -> list[Job]:
        """Those of the runs that are neither finished nor in the store."""
        under_way, jobs = {job.run: job for job in self._running.values()}, []
        for run in dict.fromkeys(run for run in runs if run not in self.finished):
            settings = run.resolved(model)
            if (data := self.store.get(key(model, settings))) is not None:
                self.finished[run] = data
                continue
            trajectory = _trajectory(model, settings)
            jobs.append(
                under_way.get(run) or Job(run, settings, cost.estimate(model, settings, 1), trajectory)
            )
        return jobs

    def _open(self, jobs: Sequence[Job]) -> list[Job]:
        """Those that can go on. Of the runs on one trajectory, that is the first."""
        first: dict[str, Job] = {}
        for job in jobs:
            if job.run not in self.finished and job.run not in self.failed:
                first.setdefault(job.trajectory, job)
        return list(first.values())

    def _start(
        self, model: Model, wanted: list[Job], spare: list[Job], memory: float, seconds: float
    ) -> None:
        """Give the jobs their next slices, in order, as far as the workers and the ``memory`` go."""
        assert self._backend
        is_local = self.scheduler is None
        # Cores that have no run of their own help with the others.
        threads = max(self.workers // len(wanted + spare), 1) if is_local else 1
        for job in wanted + spare:
            if job.trajectory in self._running:
                continue
            taken = sum(each.cost.memory for each in self._running.values())
            is_full = taken + job.cost.memory > memory or (is_local and len(self._running) >= self.workers)
            if self._running and is_full:
                return
            self._running[job.trajectory] = job
            self._backend.submit(
                job.trajectory,
                advance,
                model,
                job.settings,
                self._checkpoint(job.trajectory),
                min(SPARE_SLICE_SECONDS if job in spare else SLICE_SECONDS, seconds),
                threads,
                provenance.numerics_version(),
            )

    def _take(self, model: Model, job: Job, value: Slice | BaseException) -> None:
        """Store what a worker has sent."""
        if isinstance(value, BaseException):
            job.share, self.failed[job.run] = 1.0, value
            return
        job.share = value.share
        self._unstored_checkpoints.pop(job.trajectory, None)
        if value.data is not None:
            self.finished[job.run] = value.data
            self.computed += 1
        try:
            if value.data is not None:
                self.store.put(key(model, job.settings), value.data)
            self.store.put_checkpoint(job.trajectory, value.checkpoint)
        except OSError as error:
            self.unstored, self._unstored_checkpoints[job.trajectory] = error.strerror, value.checkpoint
