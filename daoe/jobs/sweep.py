"""Many runs: take what is stored, compute the rest in slices, and store each as it goes.

After each slice its checkpoint comes back and goes into the store. So stopping loses little, a longer run
continues a shorter one, and workers need no shared files.
"""

from __future__ import annotations

import functools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from daoe.evolve.schedule import schedule
from daoe.evolve.settings import Settings
from daoe.jobs import backends, cluster, cost, machine, single, slices
from daoe.jobs.store import Store, key, trajectory
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.storage import checkpoints, provenance

#: Slices end this long before a deadline, and are awaited this long after it, for their checkpoints.
RETURN_SECONDS, GRACE_SECONDS = 0.3, 1.0
#: A run fails if its worker is lost this many times in a row: it is then likely to be the cause.
MOST_LOSSES = 3
#: The workers that one estimate can keep busy: it keeps up its two widest runs.
WORKERS_PER_CLIENT = 2
#: The threads that one run of the infinite chain can keep busy.
USEFUL_THREADS = 2


@dataclass(eq=False)
class Outcomes:
    """What has become of the runs of one model."""

    finished: dict[Settings, xr.Dataset] = field(default_factory=dict)
    failed: dict[Settings, BaseException] = field(default_factory=dict)
    #: The time that each run went on from, and the seconds that it has taken since.
    timed: dict[Settings, tuple[float, float]] = field(default_factory=dict)
    computed: int = 0  #: runs that were not in the store
    unstored: str | None = None  #: why something could not be stored


class Order(NamedTuple):
    """A run that a client wants."""

    model: Model
    run: Settings
    outcomes: Outcomes  #: where the sweep enters it


@dataclass(eq=False)
class Batch:
    """Runs that are wanted together, the most urgent first."""

    orders: Sequence[Order]
    #: Those that are likely to be wanted next. It is called once a worker would else be idle.
    spare: Callable[[], Sequence[Order]] = list
    deadline: float = math.inf  #: by ``time.monotonic``
    #: Called with the share of the work that is done, after each slice and about once a second.
    watch: Callable[[float], None] = lambda share: None


#: Asks for one batch after another, and is resumed when each is over.
Client = Iterator[Batch]


class Job:
    """A run that was not in the store."""

    def __init__(self, order: Order, deadline: float) -> None:
        self.run, self.outcomes, self.deadline = order.run, order.outcomes, deadline
        #: With the density that the run evolves, and resolved.
        self.model, self.settings = prepared(order.model, order.run)
        self.cost = cost.estimate(self.model, self.settings, 1)
        self.trajectory = trajectory(self.model, self.settings)
        self.share, self.losses, self.is_out_of_time = 0.0, 0, False

    @property
    def is_over(self) -> bool:
        return self.is_out_of_time or self.run in self.outcomes.finished or self.run in self.outcomes.failed


@dataclass
class _Open:
    """A batch that is being served."""

    batch: Batch
    jobs: list[Job]
    spare: list[Job] | None = None


def prepared(model: Model, run: Settings) -> tuple[Model, Settings]:
    """A run of a batch, as the engine and the store take it."""
    subject = run.subject(model)
    return subject, run.resolved(subject)


def _time_of(checkpoint: bytes | None, model: Model, run: Settings) -> float:
    if not checkpoint:
        return 0.0
    clock = checkpoints.clock_of(checkpoint)
    return clock / (len(schedule(model, run, run.stops_to_read)) + 1) / run.evolved_intervals * run.t_max


class Sweep:
    """Computes the batches of runs that its clients ask for.

    Its workers start when they are first needed, and stop with the ``with`` block.
    """

    def __init__(self, store: Store, workers: int, scheduler: Any = None) -> None:
        self.store, self.workers, self.scheduler = store, workers, scheduler
        #: Bytes for all runs together. It is measured once, since later it lacks what the runs hold.
        self.memory = machine.available_memory() if scheduler is None else math.inf
        self.backend: backends.Backend | None = None
        self._running: dict[str, Job] = {}  #: by trajectory
        self._unstored: dict[str, bytes] = {}  #: by trajectory: checkpoints that the store could not hold

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.backend:
            self.backend.close()

    def require_memory(self, model: Model, runs: Sequence[Settings]) -> None:
        largest = max(cost.estimate(*prepared(model, run), 1).memory for run in runs) if runs else 0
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
        """The time that the run has reached in the checkpoint that it would go on from."""
        subject, settings = prepared(model, run)
        return _time_of(self.store.get_checkpoint(subject, settings), subject, settings)

    def serve(self, clients: Iterable[Client]) -> None:
        """Computes batches until all clients have ended. Clients are taken in order, and side by side as far
        as there are workers.
        """
        waiting = deque(clients)
        active: dict[Client, _Open] = {}
        while waiting or active:
            for client in [client for client, served in active.items() if self._is_over(served)]:
                if following := self._next_batch(client):
                    active[client] = following
                else:
                    del active[client]
            while waiting and self._has_room(list(active.values())):
                if following := self._next_batch(client := waiting.popleft()):
                    active[client] = following
                    self._open_backend()
            if active:
                self._work(list(active.values()))

    def _next_batch(self, client: Client) -> _Open | None:
        """The client's next batch that has anything to do."""
        for batch in client:
            jobs = self._jobs(batch.orders, batch.deadline)
            if not all(job.is_over for job in jobs) and time.monotonic() < batch.deadline:
                return _Open(batch, jobs)
        return None

    def _jobs(self, orders: Sequence[Order], deadline: float) -> list[Job]:
        return [
            Job(each, deadline) for each in orders if not self.recall(each.model, [each.run], each.outcomes)
        ]

    def _open_backend(self) -> None:
        if self.backend is None:
            is_local = self.scheduler is None
            self.backend = backends.local(self.workers) if is_local else cluster.Dask(self.scheduler)

    def _is_over(self, served: _Open) -> bool:
        late = time.monotonic() - served.batch.deadline
        is_awaited = any(job.trajectory in self._running for job in served.jobs)
        is_late = late > (GRACE_SECONDS if is_awaited else -RETURN_SECONDS)
        return is_late or all(job.is_over for job in served.jobs)

    def _has_room(self, active: list[_Open]) -> bool:
        """Whether there is room for one more client. Its time limit starts with it, so it should not wait for
        workers.
        """
        if not (active and self.backend):
            return True
        jobs = [job for served in active for job in served.jobs if not job.is_over]
        has_workers = max(len(jobs), WORKERS_PER_CLIENT * len(active)) < self.backend.places
        memories = [job.cost.memory for job in jobs]
        return has_workers and sum(memories) + WORKERS_PER_CLIENT * max(memories, default=0) < self.memory

    def _work(self, active: list[_Open]) -> None:
        """Start what can start, and wait for one slice."""
        assert self.backend
        needed = [job for served in active for job in served.jobs if not job.is_over]
        if self.backend.broken:
            for job in needed:
                job.outcomes.failed[job.run] = backends.Lost(self.backend.broken)
            return
        self._start(needed, self._spare(active) if len(needed) < self.backend.places else [])
        for served in active:
            done = sum((1 if job.is_over else job.share) * job.cost.flops for job in served.jobs)
            served.batch.watch(done / sum(job.cost.flops for job in served.jobs))
        left = min(served.batch.deadline for served in active) - time.monotonic()
        if arrived := self.backend.next_finished(min(max(left, 0.05), 1.0)):
            name, value = arrived
            self._take(self._running.pop(name), value)

    def _spare(self, active: list[_Open]) -> list[Job]:
        """The runs for idle workers: at most one for each trajectory, and none on that of a run that is
        needed.
        """
        found: dict[str, Job] = {}
        for served in active:
            if served.spare is None:
                served.spare = self._jobs(served.batch.spare(), served.batch.deadline)
            for job in (job for job in served.spare if not job.is_over):
                found.setdefault(job.trajectory, job)
        taken = {job.trajectory for served in active for job in served.jobs if not job.is_over}
        return [job for name, job in found.items() if name not in taken]

    def _start(self, needed: list[Job], spare: list[Job]) -> None:
        """Give the jobs their next slices, in order, as far as the workers and the memory go."""
        assert self.backend
        jobs, is_local = needed + spare, self.backend.is_local
        # Cores that have no run of their own help with the others.
        threads = min(max(self.workers // max(len(jobs), 1), 1), USEFUL_THREADS) if is_local else 1
        may_get_help = is_local and threads < USEFUL_THREADS <= self.workers and len(needed) <= self.workers
        for place, job in enumerate(jobs):
            left, is_spare = job.deadline - RETURN_SECONDS - time.monotonic(), place >= len(needed)
            if job.trajectory in self._running or left <= 0:
                continue
            memory = job.cost.memory + sum(each.cost.memory for each in self._running.values())
            is_full = (is_local or is_spare) and len(self._running) >= self.backend.places
            if self._running and (is_full or memory > self.memory):
                return
            self._running[job.trajectory] = job
            seconds = min(
                slices.SLICE_SECONDS, slices.SHORT_SLICE_SECONDS if is_spare or may_get_help else math.inf
            )
            task = slices.Task(
                job.model, job.settings, threads, provenance.numerics_version(), seconds, time.time() + left
            )
            checkpoint = self._unstored.get(job.trajectory) or self.store.get_checkpoint(
                job.model, job.settings
            )
            if job.run not in job.outcomes.timed:
                job.outcomes.timed[job.run] = _time_of(checkpoint, job.model, job.settings), 0.0
            self.backend.submit(job.trajectory, functools.partial(slices.advance, task), checkpoint, -place)

    def _take(self, job: Job, value: slices.Slice | BaseException) -> None:
        """Store what a worker has sent."""
        outcomes = job.outcomes
        if isinstance(value, BaseException):
            job.losses += value.workers if isinstance(value, backends.Lost) else 0
            if not isinstance(value, backends.Lost) or job.losses >= MOST_LOSSES:
                outcomes.failed[job.run] = value
            return
        job.share, job.losses, job.is_out_of_time = value.share, 0, value.is_last
        start, seconds = outcomes.timed[job.run]
        outcomes.timed[job.run] = start, seconds + value.seconds
        self._unstored[job.trajectory] = value.checkpoint
        try:
            if value.finished:
                data = outcomes.finished[job.run] = single.dataset(job.model, value.finished)
                outcomes.computed += 1
                self.store.put(key(job.model, job.settings), data)
            self.store.put_checkpoint(job.trajectory, value.clock, value.checkpoint)
            del self._unstored[job.trajectory]
        except OSError as error:
            outcomes.unstored = error.strerror
