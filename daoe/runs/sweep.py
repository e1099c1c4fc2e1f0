"""Many runs: take what is stored, compute the rest in slices, and store each as it goes.

After each slice its checkpoint comes back and goes into the store. So stopping loses little, a longer run
continues a shorter one, and workers need no shared files.
"""

import functools
import io
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import xarray as xr

from daoe.engines.settings import Settings
from daoe.models.model import Model
from daoe.runs import backends, cluster, cost, machine, slices
from daoe.storage import checkpoints, provenance
from daoe.storage.store import Store, key, trajectory

#: Slices end this long before a deadline, and are awaited this long after it, for their checkpoints.
RETURN_SECONDS, GRACE_SECONDS = 0.3, 1.0
#: A run fails if its worker is lost this many times in a row: it is then likely to be the cause.
MOST_LOSSES = 3
#: The workers that one estimate can keep busy: its widest runs come in pairs.
WORKERS_PER_CLIENT = 2
#: The threads that one run of the infinite chain can keep busy.
USEFUL_THREADS = 2


@dataclass
class Outcomes:
    """What has become of the runs of one model."""

    finished: dict[Settings, xr.Dataset] = field(default_factory=dict)
    failed: dict[Settings, BaseException] = field(default_factory=dict)
    computed: int = 0  #: runs that were not in the store
    unstored: str | None = None  #: why something could not be stored


@dataclass(eq=False)
class Batch:
    """Runs that are wanted together. The sweep enters each in ``outcomes``."""

    model: Model
    runs: Sequence[Settings]
    outcomes: Outcomes
    deadline: float = math.inf  #: by ``time.monotonic``
    #: Called with the share of the work that is done, after each slice and about once a second.
    watch: Callable[[float], None] = lambda share: None


#: Asks for one batch after another, and is resumed when each is over.
Client = Iterator[Batch]


@dataclass(eq=False)
class Job:
    """A run that was not in the store."""

    batch: Batch
    run: Settings  #: as it was asked for
    model: Model  #: with the density that the run evolves
    settings: Settings  #: resolved
    cost: cost.Cost
    trajectory: str
    share: float = 0.0
    is_over: bool = False
    losses: int = 0
    checkpoint: bytes | None = None  #: its latest, in case that the store cannot hold it

    @property
    def priority(self) -> float:
        """The first run gives an early result. Then the longest, so that the workers finish together."""
        return 1e30 if self.run == self.batch.runs[0] else self.cost.flops


def prepared(model: Model, run: Settings) -> tuple[Model, Settings]:
    """A run of a batch, as the engine and the store take it."""
    subject = run.subject(model)
    return subject, run.resolved(subject)


class Sweep:
    """Workers start when they are first needed, and stop with the ``with`` block."""

    def __init__(self, store: Store, workers: int, scheduler: Any = None) -> None:
        self.store, self.workers, self.scheduler = store, workers, scheduler
        #: Bytes for all runs together. It is measured once, since later it lacks what the runs hold.
        self.memory = machine.available_memory() if scheduler is None else math.inf
        self.backend: backends.Backend | None = None
        self._running: dict[str, Job] = {}  #: by trajectory

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.backend:
            self.backend.close()

    def require_memory(self, model: Model, runs: Sequence[Settings]) -> None:
        largest = max(cost.estimate(*prepared(model, run), 1).memory for run in runs)
        machine.require_memory(largest - cost.BASE_MEMORY, "lower chi", self.memory)

    def recall(self, model: Model, runs: Sequence[Settings], outcomes: Outcomes) -> bool:
        """Take what the store has of the runs. Returns whether that is all of them."""
        for run in runs:
            if run in outcomes.finished:
                continue
            if (data := self.store.get(key(*prepared(model, run)))) is not None:
                outcomes.finished[run] = data
        return all(run in outcomes.finished for run in runs)

    def time_reached(self, model: Model, run: Settings) -> float:
        """By the checkpoint that the run would go on from."""
        if content := self.store.get_checkpoint(trajectory(*prepared(model, run))):
            state = checkpoints.decode(io.BytesIO(content), Path("stored run")).state
            return (len(state.records["bond_dimension"]) - 1) / run.evolved_intervals * run.t_max
        return 0.0

    def serve(self, clients: Iterable[Client]) -> None:
        """Until all have ended. They are taken in order, and side by side as far as there are workers."""
        waiting = deque(clients)
        active: dict[Client, list[Job]] = {}
        while waiting or active:
            for client in [client for client, jobs in active.items() if self._is_over(jobs)]:
                active[client] = self._next_jobs(client)
                if not active[client]:
                    del active[client]
            while waiting and self._has_room(active):
                client = waiting.popleft()
                if jobs := self._next_jobs(client):
                    active[client] = jobs
                    self._open_backend()
            if active:
                self._work(list(active.values()))

    def _next_jobs(self, client: Client) -> list[Job]:
        """Those of its next batch that has any."""
        for batch in client:
            model, outcomes = batch.model, batch.outcomes
            if self.recall(model, batch.runs, outcomes) or time.monotonic() >= batch.deadline:
                continue
            missing = {run: prepared(model, run) for run in batch.runs if run not in outcomes.finished}
            return [
                Job(batch, run, *each, cost.estimate(*each, 1), trajectory(*each))
                for run, each in missing.items()
            ]
        return []

    def _open_backend(self) -> None:
        if self.backend is None:
            is_local = self.scheduler is None
            self.backend = backends.local(self.workers) if is_local else cluster.Dask(self.scheduler)

    def _is_over(self, jobs: list[Job]) -> bool:
        late = time.monotonic() - jobs[0].batch.deadline
        is_awaited = any(job in self._running.values() for job in jobs)
        return all(job.is_over for job in jobs) or late > (GRACE_SECONDS if is_awaited else -RETURN_SECONDS)

    def _has_room(self, active: dict[Client, list[Job]]) -> bool:
        """For one more client. Its time limit starts with it, so it should not have to wait for workers."""
        if not (active and self.backend):
            return True
        jobs = [job for jobs in active.values() for job in jobs if not job.is_over]
        has_workers = max(len(jobs), WORKERS_PER_CLIENT * len(active)) < self.backend.places
        memories = [job.cost.memory for job in jobs]
        return has_workers and sum(memories) + WORKERS_PER_CLIENT * max(memories) < self.memory

    def _work(self, batches: list[list[Job]]) -> None:
        """Start what can start, and wait for one slice."""
        assert self.backend
        unfinished = [job for jobs in batches for job in jobs if not job.is_over]
        if self.backend.broken:
            for job in unfinished:
                self._fail(job, backends.Lost(self.backend.broken))
            return
        self._start(sorted(unfinished, key=lambda job: -job.priority))
        for jobs in batches:
            done = sum(job.share * job.cost.flops for job in jobs)
            jobs[0].batch.watch(done / sum(job.cost.flops for job in jobs))
        left = min(jobs[0].batch.deadline for jobs in batches) - time.monotonic()
        if arrived := self.backend.next_finished(min(max(left, 0.05), 1.0)):
            name, value = arrived
            self._take(self._running.pop(name), value)

    def _start(self, jobs: list[Job]) -> None:
        """Give the jobs their next slices, in order, as far as the workers and the memory go."""
        assert self.backend
        # Cores that have no run of their own help with the others.
        threads = min(max(self.workers // len(jobs), 1), USEFUL_THREADS) if self.backend.is_local else 1
        for job in jobs:
            left = job.batch.deadline - RETURN_SECONDS - time.monotonic()
            if job.trajectory in self._running or left <= 0:
                continue
            memory = job.cost.memory + sum(each.cost.memory for each in self._running.values())
            is_full = self.backend.is_local and len(self._running) >= self.backend.places
            if self._running and (is_full or memory > self.memory):
                return
            self._running[job.trajectory] = job
            task = slices.Task(
                job.model,
                job.settings,
                threads,
                provenance.numerics_version(),
                slices.SLICE_SECONDS,
                time.time() + left,
            )
            checkpoint = job.checkpoint or self.store.get_checkpoint(job.trajectory)
            self.backend.submit(
                job.trajectory, functools.partial(slices.advance, task), checkpoint, job.priority
            )

    def _fail(self, job: Job, error: BaseException) -> None:
        job.share, job.is_over, job.batch.outcomes.failed[job.run] = 1.0, True, error

    def _take(self, job: Job, value: slices.Slice | BaseException) -> None:
        """Store what a worker has sent."""
        if isinstance(value, BaseException):
            job.losses += value.workers if isinstance(value, backends.Lost) else 0
            if not isinstance(value, backends.Lost) or job.losses >= MOST_LOSSES:
                self._fail(job, value)
            return
        outcomes = job.batch.outcomes
        job.share, job.losses, job.is_over = value.share, 0, value.is_last or value.data is not None
        job.checkpoint = None if job.is_over else value.checkpoint
        try:
            if value.data is not None:
                outcomes.finished[job.run] = value.data
                outcomes.computed += 1
                self.store.put(key(job.model, job.settings), value.data)
            self.store.put_checkpoint(job.trajectory, value.clock, value.checkpoint)
        except OSError as error:
            outcomes.unstored = error.strerror
